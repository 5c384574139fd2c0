"""Moves that change the order in which runs of tasks go into the units' gaps. They keep every rule."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from batchpace.scheduling.allowance import Allowance
from batchpace.scheduling.graph.open_work import OpenWork
from batchpace.scheduling.graph.tables import NEVER
from batchpace.scheduling.incumbent import Incumbent
from batchpace.scheduling.search.beam import BeamSearch
from batchpace.scheduling.search.decoder import Candidate, Decoder
from batchpace.scheduling.search.population import Member, Population, RunList
from batchpace.scheduling.timing.construction import Runs, by_urgency, construct, runs_in
from batchpace.scheduling.timing.timetable import Timetable, is_complete

_TOLLS = (0.0, 0.15, 0.45)
"""Of a step's duration, on the busiest unit. They help on some plants and hurt on others."""
_HEAT, _BEAM_SHARE = 0.1, 0.8
_SORTINGS = (None, (0.0, 0.0), (0.5, 0.0), (1.0, 0.0), (0.0, 1.0), (0.0, 4.0))
"""The beam's list is the parent's own, or sorted by when each run is so far on. Its place by due time may count too,
or an order that an early child has put off would never come back within the beam's reach."""
_MOST_CHILDREN, _LEAST_LISTS = 12, 60
"""In a solve, on each thread. A child gets at least the work of placing so many lists."""
_LEAST_FOR_RULES, _WORK_PER_CHILD = 0.1, 5e-4


def whole_orders(work: OpenWork) -> Runs:
    """Each order's runs as one."""
    merged: dict[int, list[int]] = {}
    orders = work.tasks["order"].tolist()
    for members in work.runs:
        merged.setdefault(orders[members[0]], []).extend(members)
    return list(merged.values())


class Sequencing:
    """Breeds a small population of lists. A child is a beam search near its parent, and is then annealed."""

    def __init__(
        self,
        incumbent: Incumbent,
        runs: Runs,
        seed: int,
        whole: Allowance,
        population: Population,
        queues: bool = False,
    ) -> None:
        self._incumbent, self._seed, self._rng, self._whole = incumbent, seed, np.random.default_rng(seed), whole
        self._population, self._queues, self._known = population, queues, NEVER
        self._use(runs)

    def _use(self, runs: Runs) -> None:
        self._decoder = Decoder(self._incumbent, runs, self._seed, queues=self._queues)
        self._numbers = {members[0]: number for number, members in enumerate(runs)}
        self._reserved, (loads, self._tolls) = self._decoder.tables.tasks["next_recipe"].copy(), self._busy_units()
        self._beam = BeamSearch(self._decoder, loads, self._rng, self._whole)
        self._places_by_due = np.argsort(self._ranked(None).order)

    def improve(self, start: Candidate, allowance: Allowance) -> Candidate | None:
        is_new = not self._population.members or start.value < min(self._known, self._population.best)
        found, size = [self._adopt(start)] if is_new else [], 0.0
        while self._population.members and allowance.left > size / 2:
            if self._incumbent.is_enough(self._population.best):
                break
            size = allowance.left / max(1, round(allowance.left * _MOST_CHILDREN / self._whole.size))
            size = max(size, min(_LEAST_LISTS * self._decoder.work_per_list, 0.4 * self._whole.size))
            found.append(self._breed(allowance.overdrawn(size)))
            allowance.spend(_WORK_PER_CHILD + self._decoder.work_per_list)
        self._known = min(start.value, self._population.best)
        return min(filter(None, found), key=lambda each: each.value, default=None)

    def _adopt(self, start: Candidate) -> Candidate | None:
        """Takes the list that comes closest to a plan, or at first a better one by some rule."""
        lists, is_first = list(self._like(start.timetable)), not self._population.members
        if is_first and not (self._incumbent.penalises_changes and self._whole.size < _LEAST_FOR_RULES):
            lists += self._by_rules(start.timetable)
        self._decoder.tables.modes["toll"] = 0.0
        if min(map(self._decode, lists)) == NEVER and not (is_first and self._untangle(start.timetable)):
            return None
        best = self._decoder.take_best("annealing")
        if best and best.value < self._population.best:
            self._population.add(Member(best.value, self._best()))
        return best

    def _breed(self, allowance: Allowance) -> Candidate | None:
        decoder, rng = self._decoder, self._rng
        parent = self._population.parent(rng, self._whole.progress)
        decoder.tables.modes["toll"] = rng.choice(_TOLLS) * self._tolls
        if self._decode(parent.runs) == NEVER:
            return None
        order = self._sorted(_SORTINGS[rng.integers(len(_SORTINGS))])
        # The child joins the population even if it is worse than its parent.
        decoder.state["best"] = NEVER
        if not self._beam.run(order, allowance.part(_BEAM_SHARE)):
            self._decode(parent.runs)
        decoder.cool(allowance.part(), _HEAT)
        if best := decoder.take_best("annealing"):
            self._population.add(Member(best.value, self._best()))
        return best

    def _sorted(self, sorting: tuple[float, float] | None) -> NDArray[np.int64]:
        """The current plan's runs, by one of `_SORTINGS`."""
        if sorting is None:
            return np.array(self._decoder.walk.current["run"][: len(self._decoder.runs)])
        (starts, ends), (far_on, pull) = self._decoder.spans(), sorting
        places = np.argsort(np.argsort(starts + far_on * (ends - starts), kind="stable"))
        return self._decoder.listed_by(places + pull * self._places_by_due)

    def _best(self) -> RunList:
        walk = self._decoder.walk
        told = (walk.notes[name].copy() for name in ("best_mode", "best_postponed", "best_next_recipe"))
        return RunList(walk.current["best_run"][: len(self._decoder.runs)].copy(), *told)

    def _decode(self, option: RunList) -> float:
        self._decoder.tables.tasks["next_recipe"] = self._reserved if option.reserved is None else option.reserved
        return self._decoder.decode(*option[:3])

    def _ranked(self, ranks: Any) -> RunList:
        runs = by_urgency(self._incumbent.work, self._decoder.runs, ranks)
        return RunList(self._decoder.listed_by(np.argsort([self._numbers[members[0]] for members in runs])))

    def _like(self, plan: Timetable) -> Iterator[RunList]:
        work = self._incumbent.work
        as_planned = self._ranked(plan.starts)
        yield as_planned
        yield as_planned._replace(choices=plan.modes)
        if work.facts or work.problem.situation.pins:
            yield RunList(self._decoder.listed_by(plan.starts[list(self._numbers)]), plan.modes)
        if work.graph.totals.stores:
            ends = plan.starts + work.modes["duration"][plan.modes]
            postponed = np.where(work.tasks["flow"] < work.tasks["flow_end"], ends, 0.0)
            yield as_planned._replace(choices=plan.modes, postponed=postponed)

    def _by_rules(self, plan: Timetable) -> Iterator[RunList]:
        """By due time; as given; short and weighty first; by Palmer's and Dannenbring's rules; and as pins call for."""
        work, bounds = self._incumbent.work, self._incumbent.bounds
        orders = work.tasks["order"]
        weights = np.array([max(order.weight, 1e-9) for order in work.problem.orders])
        durations = np.array(bounds.durations)[work.open]
        counts = np.bincount(orders[work.open], minlength=len(weights))
        places = work.open - np.array(work.graph.firsts)[orders[work.open]] - (counts[orders[work.open]] - 1) / 2
        leanings = np.bincount(orders[work.open], durations * places, len(weights))
        # Both put orders first whose work comes late in them. Dannenbring's also keeps long ones from either end.
        evenly = np.bincount(orders[work.open], durations, len(weights)) * (counts + 1) / 2
        johnson = np.where(leanings > 0, evenly - leanings, 4 * evenly.max() - evenly - leanings)
        yield self._ranked(None)
        for ranks in (np.arange(len(weights), dtype=float), bounds.lengths / weights, -leanings, johnson):
            yield self._ranked(ranks[orders])
        deadlines, heads = (np.array(times)[list(self._numbers)] for times in (bounds.deadlines, bounds.heads))
        for rest in (heads, plan.starts[list(self._numbers)]) if (deadlines < NEVER).any() else ():
            yield RunList(self._decoder.listed_by(np.where(deadlines < NEVER, deadlines, rest)))

    def _untangle(self, plan: Timetable) -> bool:
        """Held batches are in each other's way, or materials suffice only in some orders."""
        work = self._incumbent.work
        for starts in (plan.starts, None):
            t = construct(work, by_urgency(work, work.runs, starts), budget=self._whole.size)
            if is_complete(t):
                self._population = Population()  # Other threads' lists are of other runs.
                self._use(runs := runs_in(t, placed=True))
                told = (t.tasks[name] for name in ("mode", "postponed", "next_recipe"))
                if self._decode(RunList(np.arange(len(runs)), *told)) < NEVER:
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
