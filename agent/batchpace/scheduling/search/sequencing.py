"""Moves that change the order in which runs of tasks go into the units' gaps. They keep every rule."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from batchpace.scheduling.allowance import Allowance
from batchpace.scheduling.graph.open_work import OpenWork
from batchpace.scheduling.graph.tables import NEVER
from batchpace.scheduling.incumbent import Incumbent
from batchpace.scheduling.objective import slopes
from batchpace.scheduling.search.decoder import Candidate, Decoder
from batchpace.scheduling.timing.construction import Runs, by_urgency, construct, runs_in
from batchpace.scheduling.timing.timetable import Timetable, is_complete

_TOLLS = (0.0, 0.15, 0.45)
"""Of a step's duration, on the busiest unit. They help on some plants and hurt on others."""
_HEATS, _FINISHING_HEAT = (0.12, 0.3, 0.7, 1.6), 0.1
_NEW_HABIT_SHARE, _ROLLING_SHARE, _CUT_SHARE, _CROSSOVER_SHARE = 0.3, 0.6, 0.6, 0.5
_MOST_CHILDREN, _CHILDREN_PER_MEMBER, _LISTS_PER_RUN = 40, 4, 4
"""In a solve. Each child gets at least the work of placing so many lists for each run in it."""
_WORSE_KEPT = 1.005
_LONG_LIST, _FIRST_PASS_SHARE = 50, 0.4
_LEAST_FOR_RULES, _WORK_PER_CHILD = 0.1, 5e-4


class _List(NamedTuple):
    """An order of the runs, and what their tasks are told."""

    order: NDArray[np.int64]
    choices: ArrayLike = -1
    postponed: ArrayLike = 0.0
    reserved: Any = None


class _Member(NamedTuple):
    """A list, and how it was annealed. Its children mostly keep to that."""

    value: float
    runs: _List
    toll: float = 0.0
    heat: float = 0.3
    rolls: bool = False


def whole_orders(work: OpenWork) -> Runs:
    """Each order's runs as one."""
    merged: dict[int, list[int]] = {}
    orders = work.tasks["order"].tolist()
    for members in work.runs:
        merged.setdefault(orders[members[0]], []).extend(members)
    return list(merged.values())


class Sequencing:
    """A small population of lists, which shrinks to one as the solve goes on.

    On a full plant an early change upsets all that follows it, so one long walk would soon be stuck with its beginning.
    """

    def __init__(self, incumbent: Incumbent, runs: Runs, seed: int, whole: Allowance, queues: bool = False) -> None:
        self._queues = queues
        self._incumbent, self._seed, self._rng, self._whole = incumbent, seed, np.random.default_rng(seed), whole
        self._members: list[_Member] = []
        self._known, self._born, orders = NEVER, 0, incumbent.work.graph.orders
        self._has_costly_orders = len(runs) <= len(orders) and slopes(orders).any()
        self._use(runs)

    def _use(self, runs: Runs) -> None:
        self._decoder = Decoder(self._incumbent, runs, self._seed, queues=self._queues)
        self._numbers = {members[0]: number for number, members in enumerate(runs)}
        self._reserved, self._tolls = self._decoder.tables.tasks["next_recipe"].copy(), self._busy_units()
        links = self._decoder.walk.links["index"].tolist()
        self._awaited = [links[first:end] for first, end in self._decoder.walk.awaits[: len(runs)].tolist()]

    def improve(self, start: Candidate, allowance: Allowance) -> Candidate | None:
        found = [self._adopt(start)] if not self._members or start.value < self._known else []
        while self._members and allowance.left and not self._incumbent.is_enough(self._members[0].value):
            # A large problem, or a short solve, has time for only a few children.
            least = _LISTS_PER_RUN * len(self._decoder.runs) * self._work_per_list
            size = max(self._whole.size / _MOST_CHILDREN, least)
            room = max(1, round(self._whole.size / size / _CHILDREN_PER_MEMBER * (1 - self._whole.progress)))
            found.append(self._breed(allowance.part(most=size if allowance.left > 1.5 * size else NEVER), room))
            allowance.spend(_WORK_PER_CHILD + self._work_per_list)
        best = min(filter(None, found), key=lambda each: each.value, default=None)
        self._known = min(start.value, best.value if best else NEVER)
        return best

    def _adopt(self, start: Candidate) -> Candidate | None:
        """Takes the list that comes closest to a plan, or at first a better one by some rule."""
        lists, before = list(self._like(start.timetable)), self._decoder.work
        if not self._members and not (self._incumbent.penalises_changes and self._whole.size < _LEAST_FOR_RULES):
            lists += self._by_rules()
        self._decoder.tables.modes["toll"] = 0.0
        value = min(map(self._decode, lists))
        self._work_per_list = (self._decoder.work - before) / len(lists)
        if value == NEVER and (self._members or not self._untangle(start.timetable)):
            return None
        best = self._decoder.take_best("annealing")
        if best and not (self._members and self._members[0].value <= best.value):
            self._members.insert(0, _Member(best.value, self._best()))
            self._founder = self._members[0]
        return best

    def _breed(self, allowance: Allowance, room: int) -> Candidate | None:
        rng, decoder, members, size = self._rng, self._decoder, self._members, len(self._decoder.runs)
        del members[room:]
        place = int(rng.integers(len(members))) if len(members) == room or not self._born else None
        parent, cut = self._founder if place is None else members[place], 0
        if self._born and (place is None or rng.random() < _NEW_HABIT_SHARE):
            habits = rng.choice(_TOLLS), rng.choice(_HEATS), rng.random() < _ROLLING_SHARE
            parent = _Member(*parent[:2], *habits)
        elif not self._born:
            parent = parent._replace(rolls=size > _LONG_LIST)
            if parent.rolls and self._has_costly_orders and not self._incumbent.penalises_changes:
                # A long list of orders needs one thorough pass, which a round is too short for.
                allowance, parent = self._whole.part(_FIRST_PASS_SHARE), parent._replace(heat=_FINISHING_HEAT)
        decoder.tables.modes["toll"], self._born, runs = parent.toll * self._tolls, self._born + 1, parent.runs
        if place is not None and self._born > 1 and rng.random() < _CUT_SHARE:
            cut = int(rng.integers(1 + size * 2 // 3))
        if cut and len(members) > 1 and rng.random() < _CROSSOVER_SHARE:
            rest = members[rng.integers(len(members))].runs.order
            runs = runs._replace(order=np.concatenate([runs.order[:cut], rest[~np.isin(rest, runs.order[:cut])]]))
        if self._decode(runs) == NEVER and self._decode(runs := parent.runs) == NEVER:
            return None
        if parent.rolls and not self._roll(allowance.part(0.7), cut, parent.heat):
            self._decode(runs)
        decoder.cool(allowance.part(), _FINISHING_HEAT if parent.rolls else parent.heat)
        best = decoder.take_best("annealing")
        if best and (place is None or best.value < parent.value * (_WORSE_KEPT if place else 1 + 1e-9)):
            if place is not None:
                del members[place]
            members.insert(0, parent._replace(value=best.value, runs=self._best()))
            members.sort(key=lambda member: member.value)
        return best

    def _roll(self, allowance: Allowance, first: int, heat: float) -> bool:
        """Anneals one stretch of the list after another, so that a move need not place all that follows it."""
        decoder, size = self._decoder, len(self._decoder.runs)
        per_order = max(1.0, size / len(self._incumbent.work.progress))
        width = int(self._rng.integers(8, 14) * max(1.0, min(2.0, size / per_order / _LONG_LIST)) * min(per_order, 3.0))
        lookahead, lows = int(self._rng.integers(3, 9)), range(first, size - width // 2, max(1, width // 3))
        for number, low in enumerate(lows):
            if not allowance.left or decoder.focus(low, low + width, low + width + lookahead) == NEVER:
                break
            decoder.cool(allowance.part(1 / (len(lows) - number)), heat)
        return self._decode(self._current()) < NEVER

    def _best(self) -> _List:
        walk = self._decoder.walk
        told = (walk.notes[name].copy() for name in ("best_choice", "best_postponed", "best_next_recipe"))
        return _List(walk.current["best_run"][: len(self._decoder.runs)].copy(), *told)

    def _decode(self, option: _List) -> float:
        self._decoder.tables.tasks["next_recipe"] = self._reserved if option.reserved is None else option.reserved
        return self._decoder.decode(*option[:3])

    def _current(self) -> _List:
        tasks, order = self._decoder.tables.tasks, self._decoder.walk.current["run"][: len(self._decoder.runs)]
        return _List(order.copy(), *(tasks[name].copy() for name in ("choice", "postponed", "next_recipe")))

    def _ranked(self, ranks: Any) -> _List:
        return self._listed(by_urgency(self._incumbent.work, self._decoder.runs, ranks))

    def _listed(self, runs: Runs) -> _List:
        """Puts each run off until those that it waits for have come."""
        waiting: dict[int, list[int]] = {}
        done: dict[int, None] = {}
        stack = [self._numbers[members[0]] for members in reversed(runs)]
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
            by_start = sorted(self._decoder.runs, key=lambda members: plan.starts[members[0]])
            yield self._listed(by_start)._replace(choices=plan.modes)
        if work.graph.totals.stores:
            ends = plan.starts + work.modes["duration"][plan.modes]
            postponed = np.where(work.tasks["flow"] < work.tasks["flow_end"], ends, 0.0)
            yield as_planned._replace(choices=plan.modes, postponed=postponed)

    def _by_rules(self) -> Iterator[_List]:
        """By due time; as given; short and weighty first; and by Palmer's rule, with their work late in them first."""
        work, bounds = self._incumbent.work, self._incumbent.bounds
        orders = work.tasks["order"]
        weights = np.array([max(order.weight, 1e-9) for order in work.problem.orders])
        durations = np.array(bounds.durations)[work.open]
        counts = np.bincount(orders[work.open], minlength=len(weights))
        places = work.open - np.array(work.graph.firsts)[orders[work.open]] - (counts[orders[work.open]] - 1) / 2
        leanings = np.bincount(orders[work.open], durations * places, len(weights))
        for ranks in (None, orders.astype(float), (bounds.lengths / weights)[orders], -leanings[orders]):
            yield self._ranked(ranks)

    def _untangle(self, plan: Timetable) -> bool:
        """Held batches are in each other's way, or materials suffice only in some orders."""
        work = self._incumbent.work
        for starts in (plan.starts, None):
            t = construct(work, by_urgency(work, work.runs, starts), budget=self._whole.size)
            if is_complete(t):
                self._use(runs := runs_in(t, placed=True))
                told = (t.tasks[name] for name in ("mode", "postponed", "next_recipe"))
                if self._decode(_List(np.arange(len(runs)), *told)) < NEVER:
                    return True
        return False

    def _busy_units(self) -> NDArray[np.float64]:
        """Tolls that steer a step which has the choice away from the units that other steps need most."""
        t = self._decoder.tables
        modes, tasks = t.modes, t.tasks[self._incumbent.work.open]
        has_unit = modes["unit"] < modes["unit_end"]
        units = t.refs["index"][modes["unit"][has_unit]]
        shares = np.zeros(len(modes) + 1)
        counts = tasks["mode_end"] - tasks["mode_first"]
        np.add.at(shares, tasks["mode_first"], 1 / counts)
        np.add.at(shares, tasks["mode_end"], -1 / counts)
        loads = np.bincount(units, (np.cumsum(shares)[:-1] * modes["duration"])[has_unit])
        tolls = np.zeros(len(modes))
        tolls[has_unit] = modes["duration"][has_unit] * loads[units] / loads.max(initial=1e-9)
        return tolls
