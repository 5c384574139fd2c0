"""The Lagrangian relaxation: units and resources get a price for each cell of a time grid.

With prices in place of capacities, each order can be planned alone.

A task counts from the cell in which it starts, and takes a capacity in the cells whose last instant it surely covers.
A material is a capacity too: what has arrived by each cell. A task takes it for good, and its maker gives it.
Only each order's longest chain of tasks counts. Whatever else is left out can only lower the cost.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from batchpace.scheduling import objective
from batchpace.scheduling.bounds import Bounds, least_changeover
from batchpace.scheduling.compiled import kernel_on
from batchpace.scheduling.graph.packing import indices
from batchpace.scheduling.graph.tables import NEVER, Edge, Ref
from batchpace.scheduling.plan import Cost
from batchpace.scheduling.pricing import lagrangian_kernel
from batchpace.scheduling.pricing.lagrangian_kernel import Charge, Grid, GridState, OrderChain, Stage
from batchpace.scheduling.records import Packed, records

ByCell = NDArray[np.float64]
"""A row for each capacity."""

_MOST_WAIT_CELLS, _MOST_CAPACITIES = 16, 40
_CRUMB = 1e-4
_SHIFT_S = 1e-3
"""Cells begin this much early, so that rounding cannot put a start on the grid into the cell before."""
_CELLS_PER_WORK = 2e8


def compiled_plan_orders() -> Callable[..., float]:
    return kernel_on(lagrangian_kernel.plan_orders, (Grid,), (objective, lagrangian_kernel))


def excess_in(grid: Packed) -> ByCell:
    """How much more of each capacity the orders take, as they were last planned, than there is."""
    return np.cumsum(grid.steps[:, :-1], axis=1)


class _Group(NamedTuple):
    units: frozenset[int]
    gap_s: float
    """The least changeover, for which a unit is taken after each batch."""


class Relaxation:
    """The capacities are those of the groups of units, then of the resources, and then of the materials.

    The grid reaches from now to the end of a `known` plan. Times are rounded down, as a bound needs, or else to the
    `nearest` cell.
    """

    def __init__(self, bounds: Bounds, cell_s: float, known: Cost, nearest: bool = False) -> None:
        self._bounds, self._t, self.cell_s, self._rounding = bounds, bounds.tables, cell_s, 0.5 * nearest
        self.origin_s = bounds.tables.totals.now // cell_s * cell_s
        self._last = int(max(0.0, known.makespan_s - self.origin_s) / cell_s) + 1
        t, self._spare = bounds.tables, known.total - bounds.cost_apart
        sets = sorted({units for index in bounds.open if (units := bounds.group_of(index))}, key=sorted)
        self._groups = [_Group(units, least_changeover(t, units).time) for units in sets[:_MOST_CAPACITIES]]
        self._stages, self._charges, self._calendars = (
            list[Stage](),
            list[Charge](),
            dict[tuple[int, ...], int]({(-1,): 0}),
        )
        self._makers = {index for index in bounds.open if t.tasks[index].flow < t.tasks[index].flow_end}
        """Those whose materials no chain accounts for."""
        draws = [ref for index in self._makers for ref in self._flows(index) if ref.amount < 0]
        self._scales = [max((-r.amount for r in draws if r.index == n), default=1.0) for n in range(len(t.stores))]
        lasts = {t.tasks[index].order: index for index in sorted(bounds.open, key=bounds.ends.__getitem__)}
        lasts = {order: index for order, index in sorted(lasts.items()) if order in bounds.order_ends}
        chains = [self._chain(order, index) for order, index in lasts.items()]
        self._settled = bounds.cost_apart - sum(objective.order_cost(t.orders[n], bounds.order_ends[n]) for n in lasts)
        self._settled += self.origin_s * sum(t.orders[n].rate for n in lasts)
        self._chains, self.stages = records(OrderChain, chains), records(Stage, self._stages)
        self._charge_rows = records(Charge, self._charges)
        self._closed = np.where([np.all([*map(self._open_cells, each)], axis=0) for each in self._calendars], 0, NEVER)
        self._capacities = np.array([*self._capacities_by_cell()]).reshape(-1, self._last)
        self.scales = 1 / np.maximum(1.0, self._capacities.max(axis=1, keepdims=True, initial=1.0))
        size = sum(stage.high - stage.low for stage in self._stages) + 20 * self._capacities.size
        self.work_per_round = size / _CELLS_PER_WORK

    def grid(self, seed: int = 0) -> Packed:
        """Tables for `plan_orders`, with no prices and no order planned yet."""
        count, cells = len(self._chains), self._last + 1
        prices, paid, steps = np.zeros((3, len(self._capacities), cells))
        steps[:, :-1] = -np.diff(self._capacities, prepend=0.0)
        longest = (self._chains["stage_end"] - self._chains["stage"]).max(initial=1)
        return Packed(
            Grid,
            chains=self._chains.copy(),
            stages=self.stages.copy(),
            charges=self._charge_rows,
            turns=indices(np.arange(count)),
            closed=self._closed,
            prices=prices,
            paid=paid,
            steps=steps,
            costs=np.zeros((longest, cells)),
            state=records(GridState, [GridState(seed, count, cells)]),
        )

    def bound_at(self, grid: Packed) -> float:
        """Plans the orders at the grid's prices. Gives their cost, less what the capacities would earn if sold out."""
        prices = grid.prices[:, :-1]
        np.cumsum(prices, axis=1, out=grid.paid[:, 1:])
        return self._settled + compiled_plan_orders()(grid) - float(np.vdot(prices, self._capacities))

    def _cells(self, length_s: float) -> int:
        return int(min(max(length_s, 0.0) / self.cell_s + self._rounding, self._last))

    def _cell_at(self, at_s: float) -> int:
        return self._cells(at_s - self.origin_s)

    def _chain(self, order: int, last: int) -> OrderChain:
        bounds, row, first = self._bounds, self._t.orders[order], len(self._stages)
        path: list[tuple[Edge | None, int]] = []
        while not path or path[-1][0]:
            path.append((edge := self._critical_edge(last), last))
            last = edge.before if edge else last
        path.reverse()
        soonest_s = bounds.order_ends[order]
        # A plan in which the order ends any later costs more than the one that is known.
        latest_s = objective.latest_end(row, soonest_s, self._spare)
        members, carried, seen = [index for _, index in path], defaultdict[int, list[Charge]](list), set[int]()
        for place, (edge, index) in enumerate(path):
            charge = len(self._charges)
            self._charges += carried[index]
            self._charge(index, members[place + 1 :], carried)
            self._charge_materials(index, seen)
            low = self._cell_at(bounds.heads[index] + _SHIFT_S)
            high = max(low, self._cell_at(latest_s - bounds.tails[index] - bounds.durations[index] + 2 * _SHIFT_S))
            calendar = self._calendars.setdefault(self._starts_in(index), len(self._calendars))
            self._stages.append(Stage(index, low, high, *self._lags(edge), calendar, charge, len(self._charges)))
        cell_s, length_s = self.cell_s, bounds.durations[path[-1][1]] - _SHIFT_S
        times, due = ((soonest_s - self.origin_s) / cell_s, length_s / cell_s), (row.due - self.origin_s) / cell_s
        return OrderChain(first, len(self._stages), *times, row.rate * cell_s, row.late_rate * cell_s, due)

    def _starts_in(self, index: int) -> tuple[int, ...]:
        task = self._t.tasks[index]
        pauses = {mode.works_in for mode in self._t.modes[task.mode_first : task.mode_end]}
        return task.starts_in, task.fits_in, pauses.pop() if len(pauses) == 1 else -1

    def _critical_edge(self, index: int) -> Edge | None:
        t, task = self._t, self._t.tasks[index]
        plain = (
            edge
            for edge in t.edges[task.edge : task.edge_end]
            if self._bounds.delays_start(edge) and not edge.from_start
        )
        own = (e for e in plain if (it := t.tasks[e.before]).order == task.order and not (it.fixed or it.absent))
        return max(own, key=lambda edge: self._bounds.ends[edge.before] + edge.least, default=None)

    def _lags(self, edge: Edge | None) -> tuple[int, int]:
        if edge is None:
            return 0, -1
        least = self._cells(self._bounds.durations[edge.before] + edge.least)
        most = (self._longest_s(edge.before) + edge.most) / self.cell_s
        return least, math.ceil(most) if most - least <= _MOST_WAIT_CELLS else -1

    def _longest_s(self, index: int) -> float:
        modes = self._t.modes[self._t.tasks[index].mode_first : self._t.tasks[index].mode_end]
        return max(mode.duration if mode.works_in < 0 else NEVER for mode in modes)

    def _charge(self, index: int, later: list[int], carried: dict[int, list[Charge]]) -> None:
        """Adds what the task takes. What it gives back only once a later one has started is `carried` to that."""
        bounds, t, task = self._bounds, self._t, self._t.tasks[index]
        length_s, units = bounds.durations[index], bounds.group_of(index)
        modes = bounds.units[task.mode_first : task.mode_end]
        count = bounds.least_share(index) * min(len(units.intersection(each)) for each in modes)
        edges = (edge for other in later for edge in t.edges[t.tasks[other].edge : t.tasks[other].edge_end])
        holds = [edge for edge in edges if edge.holds and edge.before == index]
        for number, group in enumerate(self._groups):
            if not (count and units <= group.units):
                continue
            # There is no changeover between two stays of one batch.
            gap_s = group.gap_s if all(units.isdisjoint(bounds.group_of(other)) for other in later) else 0.0
            self._charges.append(Charge(number, 0, count))
            stays_on = [edge for edge in holds if t.tasks[edge.after].stays and t.tasks[edge.after].host == index]
            if onward := next(iter(stays_on or holds[::-1]), None):
                drawn_s = min(onward.transfer, bounds.durations[onward.after])
                carried[onward.after].append(Charge(number, self._cells(drawn_s + gap_s), -count))
            else:
                has_guests = any(t.tasks[other].stays for other in later if units & bounds.group_of(other))
                tail_s = 0.0 if has_guests else task.tail
                self._charges.append(Charge(number, self._cells(length_s + tail_s + gap_s), -count))
        for need in self._t.refs[task.need : task.need_end] if self._longest_s(index) < NEVER else ():
            number = len(self._groups) + need.index
            self._charges += [Charge(number, 0, need.amount), Charge(number, self._cells(length_s), -need.amount)]

    def _flows(self, index: int) -> list[Ref]:
        return self._t.refs[self._t.tasks[index].flow : self._t.tasks[index].flow_end]

    def _charge_materials(self, index: int, seen: set[int]) -> None:
        """Adds what the task makes, and what has been drawn when it starts: by itself and by all that it waits for."""
        t, unvisited = self._t, [index]
        self._makers.discard(index)
        while unvisited:
            task = t.tasks[other := unvisited.pop()]
            if other in seen or task.fixed or task.absent or task.order != t.tasks[index].order:
                continue
            seen.add(other)
            unvisited += [edge.before for edge in t.edges[task.edge : task.edge_end] if self._bounds.delays_start(edge)]
            for ref in (ref for ref in self._flows(other) if ref.amount < 0 or other == index):
                number, amount = len(self._groups) + len(t.resources) + ref.index, ref.amount / self._scales[ref.index]
                offset = self._cells(self._bounds.durations[index]) if amount > 0 else 0
                self._charges += [Charge(number, offset, -amount), Charge(number, self._last, amount)]

    def _open_cells(self, calendar: int) -> NDArray[np.bool_]:
        t, cells = self._t, np.full(self._last + 1, calendar < 0)
        for number in range(t.calendars[calendar].first, t.calendars[calendar].end) if calendar >= 0 else ():
            window = t.windows[number]
            if window.opens > self.origin_s + self._last * self.cell_s:
                break
            cells[self._cell_at(window.opens + _SHIFT_S / 2) : self._cell_at(window.closes + 2 * _SHIFT_S) + 1] = True
        cells[-1] = True
        return cells

    def _capacities_by_cell(self) -> Iterator[ByCell]:
        t, instants = self._t, self.origin_s + np.arange(1, self._last + 1) * self.cell_s - _SHIFT_S
        for group in self._groups:
            there = np.full(len(instants), float(len(group.units)))
            # A changeover may lie in a downtime.
            for unit in () if group.gap_s else (t.units[number] for number in group.units):
                is_down = np.zeros(len(instants), bool)
                for window in t.windows[unit.window : unit.window_end]:
                    is_down |= (window.opens < instants - _SHIFT_S / 2) & (instants + _SHIFT_S / 2 < window.closes)
                there -= is_down
            yield there
        for resource in t.resources:
            levels = t.counts[resource.count : resource.count_end]
            places = np.searchsorted([level.at for level in levels], instants, side="right") - 1
            yield np.array([level.amount for level in levels])[places]
        for number, store in enumerate(t.stores):
            arrivals = [(flow.at, flow.amount) for flow in t.flows[store.first : store.end]]
            made = ((index, ref) for index in self._makers for ref in self._flows(index) if ref.index == number)
            arrivals += [(self._bounds.ends[index], ref.amount) for index, ref in made if ref.amount > 0]
            there = np.zeros(len(instants))
            for at_s, amount in arrivals:
                there[instants + 2 * _SHIFT_S >= at_s] += amount
            yield there / self._scales[number] + _CRUMB
