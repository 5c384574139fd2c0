"""The best plan so far. Every engine hands its plans in here, where they are timed exactly, checked and ranked."""

import logging
import math
from collections.abc import Callable
from threading import RLock
from time import perf_counter
from typing import NamedTuple

from batchpace.scheduling.backlog import Backlog
from batchpace.scheduling.bounds import Bounds
from batchpace.scheduling.changes import count_changes, count_disturbed
from batchpace.scheduling.checker import check
from batchpace.scheduling.costing import breach_s
from batchpace.scheduling.plan import Calm, Plan, Result, Source
from batchpace.scheduling.problem import Problem
from batchpace.scheduling.tables import NEVER
from batchpace.scheduling.timing import bring_up, settle
from batchpace.scheduling.twins import twins

log = logging.getLogger(__name__)

_TIES = (1e-3, 0.5, 1e-7, 1e-3)
"""Differences in each part of a rank that count as none."""


class Timetable(NamedTuple):
    """Each open task's way and start."""

    modes: list[int]
    starts: list[float]


class Incumbent:
    """Safe to share between threads. Whoever else uses the backlog's mutable fields takes `lock`."""

    def __init__(
        self, backlog: Backlog, first: Plan, seen: Plan, calm: Calm, report: Callable[[Result], None], began: float
    ) -> None:
        self.backlog, self.plan, self._first, self._seen = backlog, first, first, seen
        self.calm = calm if seen.slots else Calm()
        self.source: Source = "start" if seen.slots else "construction"
        self.lock = RLock()
        self.bounds = Bounds(backlog)
        self.bound = self.bounds.cost
        self.stopped = False
        """Set to end every search."""
        self._report, self._began = report, began
        slots = [first.slots[key] for key in backlog.keys]
        modes = [backlog.way_on(task, slot.units) for task, slot in zip(backlog.tables.tasks, slots, strict=False)]
        self.timetable = Timetable(modes, [slot.start_s for slot in slots])
        before = [seen.slots.get(key) for key in backlog.keys]
        kept = [old is not None and old.units == new.units for old, new in zip(before, slots, strict=True)]
        self.usual = [mode if is_kept else -1 for mode, is_kept in zip(modes, kept, strict=True)]
        """For each task, the way that people have seen, if it is still on it."""
        self.first_timetable = self.timetable
        until_s = self.calm.frozen_until_s
        self.frozen = [bool(k and old and old.start_s < until_s) for k, old in zip(kept, before, strict=True)]
        self._frozen_keys = [key for key, is_frozen in zip(backlog.keys, self.frozen, strict=True) if is_frozen]
        self.is_calm = bool(self.calm.price or self._frozen_keys)
        self._rank = self._rank_of(first, self.timetable)
        if backlog.is_pinned:
            self.stopped, self.bound = True, self.bound if first.breaches else first.cost.total
        report(self.result())

    @property
    def proven(self) -> bool:
        late = breach_s(self.plan) > 0
        return not late and not self.backlog.given_up and self._reaches(self.plan.cost.total, self.bound)

    @property
    def finished(self) -> bool:
        """Whether there is nothing left to look for."""
        return self.stopped or self.proven

    def offer(self, timetable: Timetable, source: Source) -> bool:
        """Takes the plan if it is better."""
        with self.lock:
            if timetable == self.timetable:
                return False
            timetable = self._twins_in_order(timetable)
            plan = settled(self.backlog, timetable)
            timetable = timetable._replace(
                starts=[task.start for task in self.backlog.tables.tasks[: self.backlog.size]]
            )
            rank = self._rank_of(plan, timetable)
            gains = (old - new for old, new, tie in zip(self._rank, rank, _TIES, strict=True) if abs(old - new) > tie)
            if next(gains, 0.0) <= 0:
                return False
            if faults := check(self.backlog.problem, plan):
                log.warning("dropped a plan from %s: %s", source, faults[0])
                return False
            self.plan, self.timetable, self.source, self._rank = plan, timetable, source, rank
            self._report(self.result())
            return True

    def raise_bound(self, bound: float) -> None:
        """Takes a bound, unless a plan in hand shows that it is wrong."""
        with self.lock:
            if self._reaches(bound, self.plan.cost.total):
                self.bound = max(self.bound, bound)
                self._report(self.result())

    def result(self) -> Result:
        with self.lock:
            total, solve_s = self.plan.cost.total, perf_counter() - self._began
            # A step that is off its pinned unit is a breach of no seconds.
            if self.proven and not self.plan.breaches:
                return Result(self.plan, "optimal", total, solve_s, self.source)
            return Result(self.plan, "feasible", min(self.bound, total), solve_s, self.source)

    def _twins_in_order(self, timetable: Timetable) -> Timetable:
        """The same plan, with identical orders begun in the order given. Where changes count, only new ones move."""
        backlog, modes, starts = self.backlog, list(timetable.modes), list(timetable.starts)
        tasks = backlog.tables.tasks
        for group in twins(backlog):
            firsts = [first for first in group if not (self.is_calm and backlog.keys[first] in self._seen.slots)]
            for first, source in zip(firsts, sorted(firsts, key=timetable.starts.__getitem__), strict=True):
                for step in range(len(backlog.routes[tasks[first].job].modes)):
                    new, old = first + step, source + step
                    modes[new], starts[new] = (
                        tasks[new].way + timetable.modes[old] - tasks[old].way,
                        timetable.starts[old],
                    )
        return Timetable(modes, starts)

    @staticmethod
    def _reaches(cost: float, bound: float) -> bool:
        return cost <= bound or math.isclose(cost, bound, rel_tol=1e-7, abs_tol=1e-6)

    def _rank_of(self, plan: Plan, timetable: Timetable) -> tuple[float, int, float, float]:
        """Breaches first, then frozen steps, then the cost with its changes, then how soon held batches move on."""
        tasks, size = self.backlog.tables.tasks, self.backlog.size
        changes = count_changes(self._seen, plan, self.backlog.problem.situation) if self.calm.price else 0
        disturbed = 0 if plan is self._first else count_disturbed(self._first, plan, self._frozen_keys)
        moves_s = sum(timetable.starts[task.after] for task in tasks[size:] if task.holds and task.after >= 0)
        return breach_s(plan), disturbed, plan.cost.total + self.calm.price * changes, moves_s


def without_search(problem: Problem) -> Result | None:
    """The result of a problem that leaves nothing to choose, which needs no solver."""
    began, backlog = perf_counter(), Backlog(problem)
    if not backlog.is_pinned:
        return None
    backlog, plan = bring_up(backlog, Plan())
    return Incumbent(backlog, plan, Plan(), Calm(), lambda result: None, began).result()


def settled(backlog: Backlog, timetable: Timetable) -> Plan:
    """The plan with these ways and this order, at its earliest times."""
    tasks, ways = backlog.tables.tasks, backlog.tables.ways
    for task, mode, start in zip(tasks, timetable.modes, timetable.starts, strict=False):
        task.mode, task.start, task.end = mode, start, start + ways[mode].duration
        task.leave = NEVER if task.holds else task.end
        if task.before >= 0 and tasks[task.before].holds:
            tasks[task.before].leave = start + task.transfer
    return settle(backlog)
