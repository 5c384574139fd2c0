"""The best plan so far. Every engine hands its plans in here, where they are timed exactly, checked and ranked."""

import logging
import math
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from threading import RLock
from time import perf_counter

import numpy as np

from batchpace.scheduling.bounds import Bounds
from batchpace.scheduling.changes import count_disturbed, price_of_changes
from batchpace.scheduling.check.checker import check
from batchpace.scheduling.graph.open_work import OpenWork
from batchpace.scheduling.plan import ChangePrice, Plan, Result, Source, breach_s
from batchpace.scheduling.problem import Problem
from batchpace.scheduling.timing.retime import repair_plan
from batchpace.scheduling.timing.timetable import Timetable, best_of, cleanings_between, settled, timed, timetable_of

log = logging.getLogger(__name__)

_TIES = (1e-3, 0.5, 1e-7, 1e-3)
"""Differences in each part of a rank that count as none."""
_LEAST_BUDGET_PER_TASK = 5e-4


class Incumbent:
    """Safe to share between threads."""

    def __init__(
        self,
        work: OpenWork,
        first: Plan,
        seen: Plan,
        price: ChangePrice,
        report: Callable[[Result], None],
        began: float,
        budget: float = math.inf,
    ) -> None:
        self.work, self.plan, self._first, self._seen = work, first, first, seen
        self.price = price if seen.slots else ChangePrice()
        self.source: Source = "start" if seen.slots else "construction"
        self.lock = RLock()
        self.stopped = False
        """Set to end every search."""
        self._report, self._began = report, began
        self.timetable = self.first_timetable = timetable_of(work, first)
        before = timetable_of(work, seen)
        self.usual = np.where(before.modes == self.timetable.modes, before.modes, -1)
        """For each task, the mode that people have seen, if it is still in it."""
        self.seen_starts = before.starts
        self.change_prices = np.array([self.price.of(start_s) for start_s in before.starts.tolist()])
        self.runs, self._gains = Counter[str](), Counter[str]()
        """By engine."""
        self.frozen = (self.usual >= 0) & (before.starts < self.price.frozen_until_s)
        self._frozen_keys = [work.keys[index] for index in np.flatnonzero(self.frozen)]
        self.penalises_changes = bool(self.price.each or self._frozen_keys)
        """Whether changes count."""
        edges, tasks = work.edges, work.tasks
        freeing = edges["after"][edges["holds"] & tasks["fixed"][edges["before"]]]
        self._freeing = [work.keys[index] for index in set(freeing.tolist()) & set(work.open.tolist())]
        # Nobody sees the bound of a solve that mends a plan, so it is worth only a small share of the budget.
        is_hurried = self.penalises_changes and budget < _LEAST_BUDGET_PER_TASK * len(work.open)
        self.bound = -math.inf if is_hurried else self.bounds.cost
        self._rank = self._rank_of(first)
        if work.is_pinned:
            self.stopped, self.bound = True, self.bound if first.breaches else first.cost.total
        report(self.result())

    @cached_property
    def bounds(self) -> Bounds:
        return Bounds(self.work)

    @property
    def proven(self) -> bool:
        late = breach_s(self.plan) > 0
        return not late and not self.work.given_up and self._reaches(self.plan.cost.total, self.bound)

    @property
    def finished(self) -> bool:
        """Whether there is nothing left to look for."""
        soonest_moves_s = (self.bounds.heads[self.work.graph.numbers[key]] for key in self._freeing)
        return self.stopped or (self.proven and self._rank[3] <= sum(soonest_moves_s) + _TIES[3])

    @property
    def missed_pins_s(self) -> list[float]:
        """The pinned starts of the steps that miss them, and could start sooner with the plant to themselves."""
        plan, numbers = self.plan, self.work.graph.numbers
        missed = ((each.order, each.step) for each in plan.breaches if each.rule == "pin" and each.by_s)
        delayed = (key for key in missed if plan.slots[key].start_s > self.bounds.heads[numbers[key]] + _TIES[0])
        return [float(self.work.tasks["pinned"][numbers[key]]) for key in delayed]

    def is_enough(self, value: float) -> bool:
        """Whether a search that has found a plan of this value should hand it in and stop."""
        return self.stopped or (not self._freeing and not self.work.given_up and self._reaches(value, self.bound))

    @property
    def value(self) -> float:
        """The plan's cost, with the price of its changes."""
        return self._rank[2]

    def offer_order(self, timetable: Timetable, source: Source) -> bool:
        """As `offer`, for an engine that decides only the modes and the order on each unit."""
        plan = timed(self.work, timetable)
        if self.work.graph.totals.cleans and (plan is None or breach_s(plan)):
            # A cleaning that starts as soon as it can may take the crew from a step that cannot wait.
            plan = best_of(plan, timed(self.work, timetable, cleanings_between(self.work, timetable)))
        return plan is not None and self._take(plan, source)

    def offer(self, plan: Plan, source: Source) -> bool:
        """Takes the plan if it is better."""
        return self._take(settled(self.work, plan), source)

    def _take(self, plan: Plan, source: Source) -> bool:
        with self.lock:
            plan = self._twins_in_order(plan)
            rank = self._rank_of(plan)
            gains = (old - new for old, new, tie in zip(self._rank, rank, _TIES, strict=True) if abs(old - new) > tie)
            if next(gains, 0.0) <= 0:
                return False
            if faults := check(self.work.problem, plan):
                log.warning("dropped a plan from %s: %s", source, faults[0])
                return False
            self.plan, self.timetable, self.source, self._rank = plan, timetable_of(self.work, plan), source, rank
            self._gains["milp" if source.startswith("milp") else "search"] += 1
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
            engines = {name: (runs, self._gains[name]) for name, runs in self.runs.items()}
            # A step that is off its pinned unit is a breach of no seconds.
            if self.proven and not self.plan.breaches:
                return Result(self.plan, "optimal", total, solve_s, self.source, engines)
            return Result(self.plan, "feasible", min(self.bound, total), solve_s, self.source, engines)

    @cached_property
    def twins(self) -> list[list[int]]:
        """Each group of two or more orders that have not begun and differ in nothing but their names."""
        work, situation = self.work, self.work.problem.situation
        special = {order for order, _ in (*situation.pins, *situation.not_before_s)}
        special.update(other for order in work.problem.orders for other in (*order.after, *order.after_start))
        groups: dict[object, list[int]] = defaultdict(list)
        for number, (order, route) in enumerate(zip(work.problem.orders, work.graph.routes, strict=True)):
            is_plain = order.id not in special and not (order.after or order.after_start)
            if is_plain and not work.progress[number].started and number not in work.obstacles.reasons:
                release_s = max(work.graph.releases[number], situation.now_s)
                groups[
                    route, release_s, order.due, work.problem.wanted_s(order), order.latest_end, order.weight
                ].append(number)
        return [numbers for numbers in groups.values() if len(numbers) > 1]

    def _twins_in_order(self, plan: Plan) -> Plan:
        """The same plan, with identical orders begun in the order given. Where changes count, only new ones move."""
        graph, names = self.work.graph, dict[str, str]()
        for group in self.twins:
            firsts = [graph.keys[graph.firsts[number]] for number in group]
            firsts = [key for key in firsts if not (self.penalises_changes and key in self._seen.slots)]
            by_start = sorted(firsts, key=lambda key: plan.slots[key].start_s)
            names |= {old[0]: new[0] for old, new in zip(by_start, firsts, strict=True) if old != new}
        if not names:
            return plan
        moved = {(names[o], step): replace(s, order=names[o]) for (o, step), s in plan.slots.items() if o in names}
        cleanings = tuple(replace(each, before=names.get(each.before, each.before)) for each in plan.cleanings)
        breaches = tuple(replace(each, order=names.get(each.order, each.order)) for each in plan.breaches)
        held = frozenset((names.get(order, order), step) for order, step in plan.held)
        return replace(plan, slots={**plan.slots, **moved}, cleanings=cleanings, breaches=breaches, held=held)

    @staticmethod
    def _reaches(cost: float, bound: float) -> bool:
        return cost <= bound or math.isclose(cost, bound, rel_tol=1e-7, abs_tol=1e-6)

    def _rank_of(self, plan: Plan) -> tuple[float, int, float, float]:
        """Breaches first, then frozen steps, then the cost with its changes, then how soon held batches move on."""
        changes = price_of_changes(self._seen, plan, self.work.problem.situation, self.price)
        disturbed = 0 if plan is self._first else count_disturbed(self._first, plan, self._frozen_keys)
        moves_s = sum(plan.slots[key].start_s for key in self._freeing)
        return breach_s(plan), disturbed, plan.cost.total + changes, moves_s


def without_search(problem: Problem) -> Result | None:
    """The result of a problem that leaves nothing to choose, which needs no solver."""
    began, work = perf_counter(), OpenWork(problem)
    if not work.is_pinned:
        return None
    work, plan = repair_plan(work, Plan())
    return Incumbent(work, plan, Plan(), ChangePrice(), lambda result: None, began).result()
