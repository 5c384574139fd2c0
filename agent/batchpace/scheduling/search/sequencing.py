"""Moves that change the order in which runs of tasks go into the units' gaps. They keep every rule."""

import math
from bisect import insort
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from batchpace.scheduling.allowance import Allowance
from batchpace.scheduling.graph.open_work import OpenWork
from batchpace.scheduling.graph.tables import NEVER
from batchpace.scheduling.incumbent import Incumbent
from batchpace.scheduling.search.beam import BeamSearch
from batchpace.scheduling.search.decoder import Candidate, Decoder
from batchpace.scheduling.timing.construction import Runs, by_urgency, construct, runs_in
from batchpace.scheduling.timing.timetable import Timetable, is_complete

_TOLLS = (0.0, 0.15, 0.45)
"""Of a step's duration, on the busiest unit. They help on some plants and hurt on others."""
_HEATS, _BEAM_SHARE = (0.1, 0.3), 0.8
_SORTED_BY = (None, 0.0, 0.5, 1.0)
"""The beam's list is the parent's own, or sorted by the time at which each run is this far on."""
_MOST_MEMBERS, _MOST_CHILDREN, _LEAST_LISTS = 4, 12, 60
"""In a solve. Each child gets at least the work of placing so many lists."""
_PULLED_SHARE, _PULLS = 0.7, (0.5, 1.0)
"""At first, so many lists are also moved this far towards the order of due times."""
_MOST_BEHIND = 1.15
_LEAST_FOR_RULES, _WORK_PER_CHILD = 0.1, 5e-4


class _List(NamedTuple):
    """An order of the runs, and what their tasks are told."""

    order: NDArray[np.int64]
    choices: ArrayLike = -1
    postponed: ArrayLike = 0.0
    reserved: Any = None


class Member(NamedTuple):
    value: float
    runs: _List


def whole_orders(work: OpenWork) -> Runs:
    """Each order's runs as one."""
    merged: dict[int, list[int]] = {}
    orders = work.tasks["order"].tolist()
    for members in work.runs:
        merged.setdefault(orders[members[0]], []).extend(members)
    return list(merged.values())


class Sequencing:
    """A small population of lists, which shrinks to one. A child is a beam search near its parent, then annealed.

    The `members` are shared with other threads.
    """

    def __init__(
        self, incumbent: Incumbent, runs: Runs, seed: int, whole: Allowance, members: list[Member], queues: bool = False
    ) -> None:
        self._queues, self._members = queues, members
        self._incumbent, self._seed, self._rng, self._whole = incumbent, seed, np.random.default_rng(seed), whole
        self._known = NEVER
        self._use(runs)

    def _use(self, runs: Runs) -> None:
        self._decoder = Decoder(self._incumbent, runs, self._seed, queues=self._queues)
        self._numbers = {members[0]: number for number, members in enumerate(runs)}
        self._reserved, (loads, self._tolls) = self._decoder.tables.tasks["next_recipe"].copy(), self._busy_units()
        self._beam = BeamSearch(self._decoder, loads, self._rng, self._whole)
        links = self._decoder.walk.links["index"].tolist()
        self._awaited = [links[first:end] for first, end in self._decoder.walk.awaits[: len(runs)].tolist()]
        self._places_by_due = np.argsort(self._ranked(None).order)

    def improve(self, start: Candidate, allowance: Allowance) -> Candidate | None:
        found = (
            [self._adopt(start)] if not self._members or start.value < min(self._known, self._members[0].value) else []
        )
        while self._members and allowance.left and not self._incumbent.is_enough(self._members[0].value):
            size = allowance.left / max(1, round(allowance.left * _MOST_CHILDREN / self._whole.size))
            size = max(size, min(_LEAST_LISTS * self._decoder.work_per_list, 0.4 * self._whole.size))
            found.append(self._breed(allowance.overdrawn(min(size, self._whole.left))))
            allowance.spend(_WORK_PER_CHILD + self._decoder.work_per_list)
            if allowance.left < size / 2:
                break
        best = min(filter(None, found), key=lambda each: each.value, default=None)
        self._known = min([start.value, *(member.value for member in self._members)])
        return best

    def _adopt(self, start: Candidate) -> Candidate | None:
        """Takes the list that comes closest to a plan, or at first a better one by some rule."""
        lists = list(self._like(start.timetable))
        if not self._members and not (self._incumbent.penalises_changes and self._whole.size < _LEAST_FOR_RULES):
            lists += self._by_rules(start.timetable)
        self._decoder.tables.modes["toll"] = 0.0
        value = min(map(self._decode, lists))
        if value == NEVER and (self._members or not self._untangle(start.timetable)):
            return None
        best = self._decoder.take_best("annealing")
        if best and not (self._members and self._members[0].value <= best.value):
            self._members.insert(0, Member(best.value, self._best()))
        return best

    def _breed(self, allowance: Allowance) -> Candidate | None:
        rng, decoder, members = self._rng, self._decoder, self._members
        del members[max(1, round(_MOST_MEMBERS * (1 - self._whole.progress))) :]
        rivals = [member for member in members if member.value <= _MOST_BEHIND * members[0].value] or members[:1]
        parent = rivals[rng.integers(len(rivals))]
        decoder.tables.modes["toll"] = rng.choice(_TOLLS) * self._tolls
        if self._decode(parent.runs) == NEVER:
            return None
        order, (starts, ends) = decoder.walk.current["run"][: len(decoder.runs)].copy(), decoder.spans()
        if (way := _SORTED_BY[rng.integers(len(_SORTED_BY))]) is not None:
            order = self._listed(np.argsort(starts + way * (ends - starts), kind="stable").tolist()).order
        if rng.random() < _PULLED_SHARE * (1 - self._whole.progress):
            # An order that an early child has put off for good would never come back within the beam's reach.
            pull = rng.choice(_PULLS)
            places = (1 - pull) * np.argsort(order) + pull * self._places_by_due
            order = self._listed(np.argsort(places, kind="stable").tolist()).order
        # The child joins the population even if it is worse than its parent.
        decoder.state["best"] = NEVER
        if not self._beam.run(order, allowance.part(_BEAM_SHARE)):
            self._decode(parent.runs)
        decoder.cool(allowance.part(), rng.choice(_HEATS))
        best = decoder.take_best("annealing")
        if best and not any(math.isclose(best.value, member.value) for member in members):
            insort(members, Member(best.value, self._best()), key=lambda member: member.value)
        return best

    def _best(self) -> _List:
        walk = self._decoder.walk
        told = (walk.notes[name].copy() for name in ("best_mode", "best_postponed", "best_next_recipe"))
        return _List(walk.current["best_run"][: len(self._decoder.runs)].copy(), *told)

    def _decode(self, option: _List) -> float:
        self._decoder.tables.tasks["next_recipe"] = self._reserved if option.reserved is None else option.reserved
        return self._decoder.decode(*option[:3])

    def _ranked(self, ranks: Any) -> _List:
        runs = by_urgency(self._incumbent.work, self._decoder.runs, ranks)
        return self._listed([self._numbers[members[0]] for members in runs])

    def _listed(self, numbers: list[int]) -> _List:
        """Puts each run off until those that it waits for have come."""
        waiting: dict[int, list[int]] = {}
        done: dict[int, None] = {}
        stack = numbers[::-1]
        while stack:
            number = stack.pop()
            if missing := [other for other in self._awaited[number] if other not in done]:
                waiting.setdefault(missing[0], []).append(number)
            else:
                done[number] = None
                stack += reversed(waiting.pop(number, ()))
        return _List(np.array([*done, *(number for stuck in waiting.values() for number in stuck)]))

    def _like(self, plan: Timetable) -> Iterator[_List]:
        work = self._incumbent.work
        as_planned = self._ranked(plan.starts)
        yield as_planned
        yield as_planned._replace(choices=plan.modes)
        if work.facts or work.problem.situation.pins:
            by_start = np.argsort(plan.starts[list(self._numbers)], kind="stable")
            yield self._listed(by_start.tolist())._replace(choices=plan.modes)
        if work.graph.totals.stores:
            ends = plan.starts + work.modes["duration"][plan.modes]
            postponed = np.where(work.tasks["flow"] < work.tasks["flow_end"], ends, 0.0)
            yield as_planned._replace(choices=plan.modes, postponed=postponed)

    def _by_rules(self, plan: Timetable) -> Iterator[_List]:
        """By due time; as given; short and weighty first; by Palmer's rule; and by the starts that pins call for."""
        work, bounds = self._incumbent.work, self._incumbent.bounds
        orders = work.tasks["order"]
        weights = np.array([max(order.weight, 1e-9) for order in work.problem.orders])
        durations = np.array(bounds.durations)[work.open]
        counts = np.bincount(orders[work.open], minlength=len(weights))
        places = work.open - np.array(work.graph.firsts)[orders[work.open]] - (counts[orders[work.open]] - 1) / 2
        leanings = np.bincount(orders[work.open], durations * places, len(weights))
        for ranks in (None, orders.astype(float), (bounds.lengths / weights)[orders], -leanings[orders]):
            yield self._ranked(ranks)
        deadlines, heads = (np.array(times)[list(self._numbers)] for times in (bounds.deadlines, bounds.heads))
        for rest in (heads, plan.starts[list(self._numbers)]) if (deadlines < NEVER).any() else ():
            yield self._listed(np.argsort(np.where(deadlines < NEVER, deadlines, rest), kind="stable").tolist())

    def _untangle(self, plan: Timetable) -> bool:
        """Held batches are in each other's way, or materials suffice only in some orders."""
        work = self._incumbent.work
        for starts in (plan.starts, None):
            t = construct(work, by_urgency(work, work.runs, starts), budget=self._whole.size)
            if is_complete(t):
                self._members = []  # Other threads' lists are of other runs.
                self._use(runs := runs_in(t, placed=True))
                told = (t.tasks[name] for name in ("mode", "postponed", "next_recipe"))
                if self._decode(_List(np.arange(len(runs)), *told)) < NEVER:
                    return True
        return False

    def _busy_units(self) -> tuple[NDArray[Any], NDArray[np.float64]]:
        """The work that each unit can expect, and tolls that steer a step away from the units that others need most."""
        t = self._decoder.tables
        modes, tasks = t.modes, t.tasks[self._incumbent.work.open]
        has_unit = modes["unit"] < modes["unit_end"]
        units = t.refs["index"][modes["unit"][has_unit]]
        shares = np.zeros(len(modes) + 1)
        counts = tasks["mode_end"] - tasks["mode_first"]
        np.add.at(shares, tasks["mode_first"], 1 / counts)
        np.add.at(shares, tasks["mode_end"], -1 / counts)
        loads = np.bincount(units, (np.cumsum(shares)[:-1] * modes["duration"])[has_unit], len(t.units))
        tolls = np.zeros(len(modes))
        tolls[has_unit] = modes["duration"][has_unit] * loads[units] / loads.max(initial=1e-9)
        return loads, tolls
