"""A stronger bound, by Lagrangian relaxation: units and resources get a price for each cell of a time grid.

With prices in place of capacities, each order can be planned alone. What the orders then pay, less what the capacities
would earn if they were sold out, is a bound whatever the prices are. They are raised where too many orders want a cell.

A task counts from the cell in which it starts, and takes a capacity in the cells whose last instant it surely covers.
A material is a capacity too: what has arrived by each cell. A task takes it for good, and its maker gives it.
Only each order's longest chain of tasks counts. Whatever else is left out can only lower the bound.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from batchpace.scheduling import objective
from batchpace.scheduling.allowance import Allowance
from batchpace.scheduling.bounds import Bounds, least_changeover
from batchpace.scheduling.compiled import kernel, share
from batchpace.scheduling.graph.open_work import OpenWork
from batchpace.scheduling.graph.tables import NEVER, Edge, Ref
from batchpace.scheduling.incumbent import Incumbent
from batchpace.scheduling.pointers import WholeProgram
from batchpace.scheduling.pricing import lagrangian_kernel
from batchpace.scheduling.pricing.lagrangian_kernel import Charge, OrderChain, Stage
from batchpace.scheduling.records import blank, records

Grid = NDArray[np.float64]

_CELLS_S = [each * scale for scale in (1, 60) for each in (1, 2, 5, 10, 15, 30)]
_CELLS_S += [3600 * hours for hours in (1, 2, 3, 4, 6, 12, 24, 48)]
_MOST_CELLS, _MOST_STAGE_CELLS, _FEWEST_CELLS = 4_000, 400_000, 200
_MOST_CUT = 0.01
_MOST_WAIT_CELLS, _MOST_CAPACITIES = 16, 40
_CRUMB = 1e-4
_SHIFT_S = 1e-3
"""Cells begin this much early, so that rounding cannot put a start on the grid into the cell before."""
_STAGE_CELLS_PER_WORK = 2e8
_NEWNESS, _FIRST_STRIDE, _MOST_STEPS = 0.2, 5.0, 1500


@cache
def compiled_cheapest() -> Callable[..., float]:
    share(objective)
    cheapest, grid = kernel(lagrangian_kernel.cheapest, pipeline_class=WholeProgram), np.zeros((1, 1))
    cheapest(blank(OrderChain, 0), blank(Stage, 0), blank(Charge, 0), grid > 0, grid, grid, grid)
    return cheapest


def gains_from_prices(work: OpenWork) -> bool:
    """A makespan cannot be shared out among the orders, and a unit's time not among the batches of a load."""
    return (
        bool(objective.slopes(work.graph.orders).any() and work.graph.orders["is_batch"].all()) and not work.has_loads
    )


def raise_by_prices(incumbent: Incumbent, allowance: Allowance) -> None:
    """Prices follow an average of what the orders have taken too much, in steps that shrink to nothing."""
    plan = incumbent.plan
    if plan.breaches or plan.unplanned or not (cell_s := _cell_s(incumbent.bounds, plan.cost.makespan_s)):
        return
    relaxation = _Relaxation(incumbent.bounds, cell_s, int(plan.cost.makespan_s / cell_s) + 2, plan.cost.total)
    prices, way = np.zeros((2, *relaxation.capacities.shape))
    scales = 1 / np.maximum(1.0, relaxation.capacities.max(axis=1, keepdims=True, initial=1.0))
    best, steepness = -NEVER, 0.0
    for step in range(_MOST_STEPS):
        bound, excess = relaxation.at(prices)
        allowance.spend(relaxation.size / _STAGE_CELLS_PER_WORK)
        best, excess = max(best, bound), np.where((prices > 0) | (excess > 0), excess, 0.0)
        latest, gap = float(np.sum(excess * excess * scales)), incumbent.plan.cost.total - best
        if not (latest and allowance.left) or gap <= 0 or incumbent.finished:
            break
        steepness += (latest - steepness) * (_NEWNESS / 2 if step else 1.0)
        way += _NEWNESS * (excess - way)
        stride = _FIRST_STRIDE * (1 - max(allowance.progress, step / _MOST_STEPS))
        prices = np.maximum(0.0, prices + stride * gap / steepness * scales * way)
    incumbent.raise_bound(best)


def _cell_s(bounds: Bounds, span_s: float) -> float | None:
    """Prices settle sooner on a coarse grid. It must not cut much off the durations, or be too large to work on."""
    most_cells = min(_MOST_CELLS, _MOST_STAGE_CELLS // max(len(bounds.open), 1))
    lengths_s = np.array([length_s for length_s in bounds.durations if length_s] or [span_s])
    allowed = [each for each in _CELLS_S if _FEWEST_CELLS <= span_s / each <= most_cells]
    fine = (each for each in allowed if span_s / each >= 2 * _FEWEST_CELLS)
    return max(
        (each for each in fine if np.mean(lengths_s % each / lengths_s) <= _MOST_CUT),
        default=min(allowed, default=None),
    )


class _Group(NamedTuple):
    units: frozenset[int]
    gap_s: float
    """The least changeover, for which a unit is taken after each batch."""


class _Relaxation:
    """The capacities are those of the groups of units, then of the resources, and then of the materials."""

    def __init__(self, bounds: Bounds, cell_s: float, cells: int, known_cost: float) -> None:
        self._bounds, self._t, self._cell_s, self._last = bounds, bounds.tables, cell_s, cells - 1
        t, self._spare = bounds.tables, known_cost - bounds.cost_apart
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
        lasts = {order: index for order, index in lasts.items() if order in bounds.order_ends}
        chains = [self._chain(order, index) for order, index in lasts.items()]
        self._settled = bounds.cost_apart - sum(objective.order_cost(t.orders[n], bounds.order_ends[n]) for n in lasts)
        self._rows = records(OrderChain, chains), records(Stage, self._stages), records(Charge, self._charges)
        self._is_open = np.array([np.all([*map(self._open_cells, each)], axis=0) for each in self._calendars])
        self._costs = np.zeros((max((chain.stage_end - chain.stage for chain in chains), default=1), cells))
        self.capacities = np.array([*self._capacities()]).reshape(-1, cells - 1)
        self.size = sum(stage.high - stage.low for stage in self._stages) + 20 * self.capacities.size

    def at(self, prices: Grid) -> tuple[float, Grid]:
        """The bound, and how much more of each capacity the orders then take than there is."""
        paid, steps = np.zeros((2, len(prices), self._last + 1))
        np.cumsum(prices, axis=1, out=paid[:, 1:])
        cost = compiled_cheapest()(*self._rows, self._is_open, paid, self._costs, steps)
        earned = float(np.vdot(prices, self.capacities))
        return self._settled + cost - earned, np.cumsum(steps[:, :-1], axis=1) - self.capacities

    def _cells(self, length_s: float) -> int:
        return int(min(max(length_s, 0.0) / self._cell_s, self._last))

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
            low = self._cells(bounds.heads[index] + _SHIFT_S)
            high = max(low, self._cells(latest_s - bounds.tails[index] - bounds.durations[index] + 2 * _SHIFT_S))
            calendar = self._calendars.setdefault(self._starts_in(index), len(self._calendars))
            self._stages.append(Stage(low, high, *self._lags(edge), calendar, charge, len(self._charges)))
        cell_s, length_s = self._cell_s, bounds.durations[path[-1][1]] - _SHIFT_S
        times = soonest_s / cell_s, length_s / cell_s
        return OrderChain(first, len(self._stages), *times, row.rate * cell_s, row.late_rate * cell_s, row.due / cell_s)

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
        most = (self._longest_s(edge.before) + edge.most) / self._cell_s
        return least, math.ceil(most) if most - least <= _MOST_WAIT_CELLS else -1

    def _longest_s(self, index: int) -> float:
        modes = self._t.modes[self._t.tasks[index].mode_first : self._t.tasks[index].mode_end]
        return max(mode.duration if mode.works_in < 0 else NEVER for mode in modes)

    def _charge(self, index: int, later: list[int], carried: dict[int, list[Charge]]) -> None:
        """Adds what the task takes. What it gives back only once a later one has started is `carried` to that."""
        bounds, t, task = self._bounds, self._t, self._t.tasks[index]
        length_s, units = bounds.durations[index], bounds.group_of(index)
        count = min(map(len, bounds.units[task.mode_first : task.mode_end]))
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
            if window.opens > self._last * self._cell_s:
                break
            cells[self._cells(window.opens + _SHIFT_S / 2) : self._cells(window.closes + 2 * _SHIFT_S) + 1] = True
        cells[-1] = True
        return cells

    def _capacities(self) -> Iterator[Grid]:
        t, instants = self._t, np.arange(1, self._last + 1) * self._cell_s - _SHIFT_S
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
