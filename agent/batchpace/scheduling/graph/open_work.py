"""The graph in a situation: started tasks are facts, and the rest are open to be planned."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from batchpace.model.calendars import last_date
from batchpace.model.operations import fits, shortest_lead_s
from batchpace.scheduling.graph.loads import link_loads, with_past_loads
from batchpace.scheduling.graph.modes import Units
from batchpace.scheduling.graph.progress import find_obstacles, progress_of
from batchpace.scheduling.graph.routes import mode_on
from batchpace.scheduling.graph.runs import runs_of
from batchpace.scheduling.graph.tables import NEVER, Edge, OrderRow, Ref, TaskMode
from batchpace.scheduling.graph.task_graph import graph_of
from batchpace.scheduling.plan import Breach, Started
from batchpace.scheduling.problem import Problem
from batchpace.scheduling.records import ranges, records, stacked

YEAR_S = 366 * 86400.0
FURTHEST_S = 100 * YEAR_S
"""No shift is looked for further ahead than this."""
_ROOM = 3.0
"""How many times its shortest lead an order is given before its end, until the plan has been timed."""


class OpenWork:
    """Calendars reach a year past `reach_s` and past every time that the problem names.

    Orders in `given_up` get no tasks, for the reason given there. Those in `unpinned` are freed of their pinned units.
    """

    def __init__(
        self,
        problem: Problem,
        given_up: Mapping[str, str] | None = None,
        unpinned: Collection[str] = (),
        reach_s: float = 0.0,
    ) -> None:
        self.problem, self.given_up, self.unpinned, self.reach_s = problem, given_up or {}, unpinned, reach_s
        graph = self.graph = graph_of(problem)
        self.keys, self.mode_units = graph.keys, graph.mode_units
        self.tasks, self.edges = with_past_loads(problem, graph), stacked(Edge, [graph.edges])
        self.modes, self.refs = graph.modes, graph.refs
        self.narrowed: dict[int, Units] = {}
        """The open tasks that a fact or a pin leaves one mode."""
        started = problem.situation.started
        self.facts = dict(sorted((graph.numbers[key], fact) for key, fact in started.items() if key in graph.numbers))
        self._homeless: set[int] = set()
        self._add_progress()
        link_loads(problem, self.facts, self.tasks)
        self.obstacles = find_obstacles(problem, graph, self.progress, self.given_up, self.unit_sets, self._homeless)
        self._drop_unplannable()
        self.open = np.flatnonzero(~(self.tasks["fixed"] | self.tasks["absent"]))
        self.broken_pins: list[Breach] = []
        self._add_wishes()
        self._waive_freshness()
        self.waits = graph.totals.holds_back or bool(self.tasks["fresh_from"].any())
        """Whether an order may have to start later than it could."""
        self.time = graph.catalogue.working_time(self._horizon_s())

    @property
    def has_loads(self) -> bool:
        """Whether any batches may share a unit."""
        return self.graph.totals.largest_load > 1

    @property
    def is_pinned(self) -> bool:
        """Whether every open task's units and start are settled."""
        tasks = self.tasks[self.open]
        has_one = tasks["mode_first"] + 1 + self.modes["joins"][tasks["mode_end"] - 1] == tasks["mode_end"]
        return bool(((tasks["pinned"] < NEVER) & has_one).all())

    @cached_property
    def runs(self) -> list[list[int]]:
        """The open tasks, order by order."""
        graph, materials = self.graph, self.problem.plant.materials.values()
        tight = frozenset(n for n, spec in enumerate(materials) if spec.limit < NEVER or spec.shelf_life)
        return [
            [first + local for local in run]
            for number, (route, state, first) in enumerate(zip(graph.routes, self.progress, graph.firsts, strict=False))
            for run in runs_of(route, self.obstacles.kept.get(number, state.open), tight)
        ]

    @cached_property
    def orders(self) -> Any:
        """The graph's, with when each began. One that has begun is held back only if that gains more than it costs."""
        orders, facts = stacked(OrderRow, [self.graph.orders]), self.tasks[list(self.facts)]
        np.minimum.at(orders["began"], facts["order"], facts["start"])
        orders["aim"][(orders["began"] < NEVER) & ~_gains_by_waiting(orders)] = -NEVER
        return orders

    @cached_property
    def gates(self) -> np.ndarray:
        """The open tasks at which an order is held back: its first, and its last if that gains more than it costs."""
        tasks, edges = self.tasks, self.edges_into_open
        follows = np.zeros(len(tasks), bool)
        follows[
            edges["after"][~edges["to_end"] & (tasks["order"][edges["before"]] == tasks["order"][edges["after"]])]
        ] = 1
        orders = self.orders[tasks["order"][self.open]]
        is_first = ~follows[self.open] & (orders["began"] == NEVER) & orders["is_batch"]
        return np.asarray(self.open[is_first | (tasks["closes"][self.open] & _gains_by_waiting(orders))])

    @cached_property
    def timely(self) -> np.ndarray:
        """For each task, the start from which to look for a gap, so that an order that is far off does not take one."""
        tasks, found = self.tasks, self.tasks["earliest"].copy()
        ends = np.where(self.orders["aim"] > 0, self.orders["aim"], 0.0)
        np.maximum.at(ends, tasks["order"][self.open], tasks["fresh_from"][self.open])
        for index in self.gates.tolist() if self.waits else ():
            if ends[number := tasks["order"][index]] and not self.progress[number].started:
                memo, order = self.graph.routes[number].memo, self.problem.orders[number]
                memo["lead"] = memo.get("lead") or shortest_lead_s(self.problem.plant, order)
                found[index] = max(found[index], ends[number] - _ROOM * memo["lead"])
        # A pin may lie well before that.
        pinned = np.isin(tasks["order"], tasks["order"][tasks["pinned"] < NEVER])
        return np.asarray(np.where(pinned, tasks["earliest"], found))

    @cached_property
    def edges_into_open(self) -> Any:
        """The edges that open tasks wait for, task by task."""
        firsts, counts = self.tasks["edge"][self.open], (self.tasks["edge_end"] - self.tasks["edge"])[self.open]
        return self.edges[ranges(firsts, counts)]

    @cached_property
    def open_edges(self) -> Any:
        """Those of them that come from open tasks."""
        edges = self.edges_into_open
        return edges[~(self.tasks["fixed"] | self.tasks["absent"])[edges["before"]]]

    def flows_of(self, members: np.ndarray, store: int) -> np.ndarray:
        """What these tasks draw from a store, below 0, and put into it."""
        firsts, ends = self.tasks["flow"][members], self.tasks["flow_end"][members]
        refs = self.refs[ranges(firsts, ends - firsts)]
        return np.asarray(refs["amount"][refs["index"] == store])

    @cached_property
    def balances(self) -> list[tuple[float, bool]]:
        """For each material: all that there is or that any step could make, and whether the open tasks need more."""
        found, present = [], np.flatnonzero(~self.tasks["absent"])
        for store, name in enumerate(self.problem.plant.materials):
            most = sum(quantity for _, quantity in self.problem.supplies(name))
            most += float(self.flows_of(present, store).clip(min=0.0).sum())
            found.append((most, bool(-self.flows_of(self.open, store).clip(max=0.0).sum() > most + 1e-4)))
        return found

    def unit_sets(self, index: int) -> Collection[Units]:
        return [self.narrowed[index]] if index in self.narrowed else self.graph.options[index]

    def place_of(self, index: int, units: Units) -> int:
        """Which of an open task's modes is on these units, or -1."""
        if index in self.narrowed:
            return 0 if units == self.narrowed[index] else -1
        return self.graph.options[index].get(units, -1)

    def _add_progress(self) -> None:
        graph, tasks, facts = self.graph, self.tasks, self.facts
        begun: dict[int, list[int]] = defaultdict(list)
        indices = np.fromiter(facts, np.int64)
        for index, number in zip(facts, tasks["order"][indices].tolist(), strict=True):
            begun[number].append(index - graph.firsts[number])
        self.progress = [progress_of(route, frozenset(begun.get(n, ()))) for n, route in enumerate(graph.routes)]
        releases = graph.releases.copy()
        releases[list(begun)] = 0.0
        tasks["earliest"][: len(self.keys)] = np.maximum(self.problem.situation.now_s, releases)[
            tasks["order"][: len(self.keys)]
        ]
        if not facts:
            return
        modes = [self._mode_on(index, fact.units) for index, fact in facts.items()]
        tasks["fixed"][indices], tasks["mode"][indices], tasks["mode_first"][indices] = True, modes, modes
        tasks["mode_end"][indices] = tasks["mode"][indices] + 1
        tasks["start"][indices] = [fact.start_s for fact in facts.values()]
        tasks["end"][indices] = [fact.end_s for fact in facts.values()]
        done = [index for index, fact in facts.items() if fact.done]
        tasks["flow_end"][done] = tasks["flow"][done]
        passed = [graph.firsts[number] + local for number in begun for local in self.progress[number].passed]
        tasks["absent"][passed] = True
        left = {index: fact for index, fact in facts.items() if fact.left_s is not None or not fact.units}
        tasks["empties"][list(left)] = [_stayed_on_s(fact) for fact in left.values()]
        gone = tasks["absent"].copy()
        gone[list(left)] = True
        edges = self.edges
        edges["holds"] &= ~(gone[edges["before"]] | tasks["absent"][edges["after"]])
        tasks["held_for"] = np.bincount(edges["before"][edges["holds"]], minlength=len(tasks))
        self._follow_hosts(gone)
        for index, count in graph.links.items():
            if tasks["order"][index] in begun:
                tasks["edge_end"][index] -= count

    def _follow_hosts(self, gone: np.ndarray) -> None:
        """A `same_unit` task runs where its host did, and is homeless if that is not known."""
        tasks, facts = self.tasks, self.facts
        hosts = tasks["host"]
        guests = np.flatnonzero((hosts >= 0) & (tasks["fixed"] | tasks["absent"])[hosts] & ~tasks["absent"])
        for index, host in zip(guests.tolist(), hosts[guests].tolist(), strict=True):
            units = facts[host].units if host in facts else ()
            if gone[host] or (index in facts and set(facts[index].units) != set(units)):
                tasks["stays"][index] = False
            if units and index not in facts:
                self.narrow(index, units)
            elif index not in facts:
                self._homeless.add(index)

    def _mode_on(self, index: int, units: Units) -> int:
        """The task's mode on any units at all. One that the graph does not list is added."""
        graph = self.graph
        if (place := graph.options[index].get(units)) is None:
            units = tuple(sorted(units, key=graph.catalogue.units.__getitem__))
            place = graph.options[index].get(units)
        if place is not None:
            return graph.first_modes[index] + place
        (order, name), refs = self.keys[index], list[Ref]()
        mode = mode_on(
            self.problem, graph.catalogue, self.problem.orders[graph.order_numbers[order]], name, units, refs
        )
        mode.unit, mode.unit_end = len(self.refs), len(self.refs) + len(refs)
        self.refs = stacked(Ref, [self.refs, records(Ref, refs)])
        self.modes = stacked(TaskMode, [self.modes, records(TaskMode, [mode])])
        self.mode_units = [*self.mode_units, units]
        return len(self.modes) - 1

    def narrow(self, index: int, units: Units) -> None:
        """Leaves the task, and the open ones that run in its units, only these."""
        number = self.tasks["order"][index]
        first = self.graph.firsts[number]
        for member in (index, *(first + guest for guest in self.graph.routes[number].guests[index - first])):
            mode = self._mode_on(member, units)
            end = mode + 1 + int(self.modes["joins"][mode + 1 : mode + 2].sum())
            self.tasks["mode_first"][member], self.tasks["mode_end"][member] = mode, end
            self.narrowed[member] = self.mode_units[mode]

    def _drop_unplannable(self) -> None:
        tasks, edges = self.tasks, self.edges
        for number, kept in self.obstacles.kept.items():
            first, end = self.graph.firsts[number : number + 2]
            tasks["closes"][first:end] = False
            tasks["absent"][[first + local for local in self.progress[number].open if local not in kept]] = True
        if any(self.obstacles.kept.values()):
            for index in edges["before"][edges["holds"] & tasks["absent"][edges["after"]]].tolist():
                while tasks["stays"][index]:
                    index = tasks["host"][index]
                tasks["endless"][index] = True

    def _add_wishes(self) -> None:
        tasks, situation, numbers = self.tasks, self.problem.situation, self.graph.numbers

        def open_task(key: tuple[str, str]) -> int | None:
            index = numbers.get(key)
            return None if index is None or index in self.facts or tasks["absent"][index] else index

        for key, at_s in situation.not_before_s.items():
            if (index := open_task(key)) is not None:
                tasks["earliest"][index] = max(tasks["earliest"][index], at_s)
        for index, pin in sorted((i, p) for key, p in situation.pins.items() if (i := open_task(key)) is not None):
            if pin.start_s is not None:
                tasks["earliest"][index], tasks["pinned"][index] = (
                    max(tasks["earliest"][index], pin.start_s),
                    pin.start_s,
                )
            if pin.units and not self._pin(index, pin.units):
                self.broken_pins.append(Breach("pin", *self.keys[index], 0.0))

    def _waive_freshness(self) -> None:
        """Where a chain of hold limits ties a task to a fact or a pin. The kernel sees only a limit of its own."""
        tasks = self.tasks
        if tasks["fresh_from"].any():
            bound, tied = tasks["fixed"] | (tasks["pinned"] < NEVER), self.edges[self.edges["most"] < NEVER]
            while not bound[pressed := tied["after"][bound[tied["before"]]]].all():
                bound[pressed] = True
            through_open = tied["after"][(bound & ~tasks["fixed"])[tied["before"]]]
            tasks["fresh_from"][through_open] = tasks["fresh_from"][tasks["fixed"]] = 0.0

    def _pin(self, index: int, units: Units) -> bool:
        """A pin may name any set of a pool. One that would stop the order is broken instead."""
        while self.tasks["host"][index] >= 0 and index not in self.narrowed:
            index = int(self.tasks["host"][index])
        if index in self.narrowed:
            return set(units) == set(self.narrowed[index])
        number = self.tasks["order"][index]
        order, route, local = self.problem.orders[number], self.graph.routes[number], index - self.graph.firsts[number]
        all_fit = all(fits(self.problem.plant, order, route.names[n], units) for n in (local, *route.guests[local]))
        if not all_fit or order.id in self.unpinned or self.obstacles.out.intersection(units):
            return False
        self.narrow(index, units)
        return True

    def _horizon_s(self) -> float:
        situation = self.problem.situation
        named = [self.reach_s, float(self.tasks["earliest"][self.open].max(initial=situation.now_s))]
        named += [float(self.tasks["fresh_from"].max()), float(self.graph.orders["aim"].max(initial=0.0))]
        named += [past.blocked_until_s for past in situation.units.values()]
        named.append(last_date(self.problem.plant) - self.graph.catalogue.origin - YEAR_S)
        named += [fact.end_s for fact in self.facts.values()]
        return min(max(at_s for at_s in named if at_s < NEVER) + YEAR_S, situation.now_s + FURTHEST_S)


def _gains_by_waiting(orders: Any) -> Any:
    return (orders["aim"] > -NEVER) & (orders["early_rate"] > orders["rate"] + orders["lead_rate"])


def _stayed_on_s(fact: Started) -> float:
    return 0.0 if fact.left_s is None else max(0.0, fact.left_s - fact.end_s)
