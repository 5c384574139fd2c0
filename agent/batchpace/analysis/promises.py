"""When each order will end, as a distribution, and its chance of being on time."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

import numpy as np

from batchpace.control.planning.draws import StepDraws
from batchpace.control.planning.horizon import within_horizon
from batchpace.control.planning.outlook import Outlook
from batchpace.control.planning.pace import first_safety, hold_margins
from batchpace.control.planning.plans import is_sound
from batchpace.control.planning.timeliness import safety_times, slowed
from batchpace.model.errors import InputError
from batchpace.model.maintenance import maintenance_orders
from batchpace.model.orders import Order, fresh_from, steps_of
from batchpace.model.plant import Plant
from batchpace.scheduling.futures import Times, order_ends
from batchpace.scheduling.plan import Budget, Key, Plan, Situation, Started, spans
from batchpace.scheduling.problem import Problem, build_problem
from batchpace.scheduling.solve import solve
from batchpace.scheduling.timing.retime import retime
from batchpace.scheduling.timing.runner import use_compiled

RUNS = 1000
MOST_DRAWS = 20_000_000
"""Futures times steps."""
PLAN_BUDGET, _PLANS = Budget(work=0.2), 8
_LEVELS = (0.05, 0.5, 0.9, 0.95)
_TIMES = ("due_s", "p05_s", "p50_s", "p90_s", "p95_s")
_ON_TIME_SLACK_S = 1.0
_FORWARD, _MOVE, _GIVES_WAY_EVERY = 0.26, 0.16, 10
"""Shares of an order's waiting and of its time to go, and in which futures it goes back. Fitted to the closed loop."""
_FEWEST_TO_REORDER = 5


@dataclass(frozen=True, slots=True)
class Promise:
    """An order's end, in seconds from the start. A time is None if fewer futures than its level finish the order."""

    order: str
    due_s: float | None
    p05_s: float | None = None
    p50_s: float | None = None
    p90_s: float | None = None
    """The date to promise."""
    p95_s: float | None = None
    on_time: float | None = None
    """The chance that it ends by its due time. With no due time, that it ends. None if nothing can be said."""
    reason: str | None = None
    """Why a time is missing."""


@dataclass(frozen=True, slots=True)
class Promises:
    start: datetime
    orders: tuple[Promise, ...]
    runs: int
    kept: Mapping[str, float] = field(default_factory=dict)
    """Order → the chance that it keeps the date that was given for it."""

    def counted_from(self, start: datetime) -> "Promises":
        """The same dates, in seconds from another start."""
        by_s = self.start.timestamp() - start.timestamp()

        def moved(each: Promise) -> Promise:
            times: dict[str, Any] = {name: at_s + by_s for name in _TIMES if (at_s := getattr(each, name)) is not None}
            return replace(each, **times)

        return replace(self, start=start, orders=tuple(map(moved, self.orders)))


def promise(
    plant: Plant,
    orders: Iterable[Order],
    start: datetime,
    *,
    started: Mapping[Key, Started] | None = None,
    runs: int = RUNS,
    seed: int = 0,
) -> Promises:
    """For orders that are planned as the agent would. The same arguments give the same answer."""
    book = list(orders)
    planned = {
        order.id: order for order in within_horizon(plant, book, {name for name, _ in started or ()}, start.timestamp())
    }
    works = maintenance_orders(plant, start.timestamp())
    problem = build_problem(plant, [*planned.values(), *works], start, margins=hold_margins(plant))
    problem = problem.at(Situation(started=started)) if started else problem
    queued = tuple(order for order in book if order.id not in planned)
    _check_size(Outlook(problem, Plan(), queued).whole_problem(), runs)
    if (safety_s := first_safety(plant)) is not None:
        problem = problem.with_safety(safety_s)
        problem = problem.with_safety(safety_times(problem, solve(problem, PLAN_BUDGET, seed=seed).plan, {}))
    first, *others = _likely_plans(problem, seed)
    found = promises_of(Outlook(problem, first, queued), runs, seed, others)
    by_id = {each.order: each for each in found.orders}
    return replace(found, orders=tuple(by_id[order.id] for order in book))


def _likely_plans(problem: Problem, seed: int) -> list[Plan]:
    """Plans of much the same cost put an order days apart, and it is not known which of them the agent will come to."""
    if (slow := slowed(problem)) and is_sound(retime(slow := slow.at(problem.situation), Plan())):
        problem = slow
    first = solve(problem, PLAN_BUDGET, seed=seed * _PLANS)
    steps = (step for order in problem.orders for step in steps_of(problem.plant, order))
    if first.status == "optimal" or not any(step.model or step.spread for step in steps):
        return [first.plan]
    others = (solve(problem, PLAN_BUDGET, seed=seed * _PLANS + number).plan for number in range(1, _PLANS))
    return sorted([first.plan, *others], key=lambda plan: len(plan.unplanned))


def promises_of(outlook: Outlook, runs: int = RUNS, seed: int = 0, others: Sequence[Plan] = ()) -> Promises:
    """For every order of the outlook. Queued ones go into the plan's gaps and behind it, the most urgent first.

    The futures are shared out among the outlook's plan and any `others` that finish the same orders.
    """
    problem = outlook.whole_problem()
    _check_size(problem, runs)
    use_compiled()
    plan, *rivals = (retime(problem, each) for each in (outlook.plan, *others))
    plans = [plan, *(each for each in rivals if each.unplanned.keys() == plan.unplanned.keys())]
    draws = StepDraws(outlook.predictions, problem, plan, runs, seed)
    ends = order_ends(problem, plans, draws.stretch, draws.end, runs)
    planned = spans(plan)
    ends |= _replanned(outlook, problem, plan, draws, ends, may_give_way=not rivals)
    undated = outlook.undated.dated(replace(plan, unplanned={})).unplanned

    def of(order: Order) -> Promise:
        due_s = None if order.due is None else order.due - outlook.start.timestamp()
        if order.id in undated:
            return Promise(order.id, due_s, reason=undated[order.id])
        if reason := plan.unplanned.get(order.id):
            return Promise(order.id, due_s, on_time=0.0, reason=outlook.plan.unplanned.get(order.id, reason))
        return _summed_up(order.id, due_s, ends[order.id], 0.0 if rivals else planned[order.id][1])

    kept = {
        name: float(np.mean(ends.get(name, math.inf) < given.date - outlook.start.timestamp() + _ON_TIME_SLACK_S))
        for name, given in outlook.commitments.items()
        if name not in undated
    }
    return Promises(outlook.start, tuple(map(of, (*problem.orders, *outlook.left_out))), runs, kept)


def _replanned(
    outlook: Outlook, problem: Problem, plan: Plan, draws: StepDraws, ends: Mapping[str, Times], may_give_way: bool
) -> dict[str, Times]:
    """A future keeps its sequence, and the agent does not. So an order that queues among others may be moved.

    It comes forward where that saves a due time which the plan meets. In a few futures it gives way, and in as many it
    passes others. Without that, an order far down a queue would have the delay of a slow batch ahead in every future.
    """
    origin, situation, weights, found = outlook.start.timestamp(), problem.situation, problem.plant.objective, {}
    free = {key[0] for key in plan.slots if key not in situation.started} - {name for name, _ in situation.pins}
    waiting, planned = [order for order in problem.orders if order.id in ends and order.id in free], spans(plan)
    for order in waiting if len(waiting) >= _FEWEST_TO_REORDER else ():
        own, end_s = ends[order.id], planned[order.id][1]
        if own.min() == own.max() or order.after:
            continue
        ready_s = max(situation.now_s, (order.release or origin) - origin)
        unhindered, move_s = draws.unhindered(order, ready_s), _MOVE * max(0.0, end_s - ready_s)
        room_s = _FORWARD * np.maximum(0.0, own - unhindered)
        due_s = order.due - origin if order.due is not None and weights.tardiness else math.inf
        forward = np.where((own > due_s) & (own < due_s + room_s) & (end_s <= due_s), due_s, own)
        back = np.where(own <= due_s, np.minimum(due_s, own + move_s), own + move_s)
        gives_way = np.arange(len(own)) % _GIVES_WAY_EVERY == _GIVES_WAY_EVERY - 1
        if not (weights.earliness or weights.lead_time):
            quickest = np.lexsort((unhindered, own, gives_way))[: gives_way.sum()]
            soonest_s = max(end_s - move_s, (fresh_from(problem.plant, order) or origin) - origin)
            forward[quickest] = np.minimum(forward, np.maximum(unhindered, soonest_s))[quickest]
        found[order.id] = np.where(gives_way & (may_give_way and order.id not in outlook.commitments), back, forward)
    return found


def _check_size(problem: Problem, runs: int) -> None:
    if runs < 1:
        raise InputError(f"the number of runs must be at least 1, not {runs}")
    if runs * (steps := problem.size) > MOST_DRAWS:
        raise InputError(f"the orders have {steps:,} steps, which allows {MOST_DRAWS // steps:,} runs at most")


def _summed_up(order: str, due_s: float | None, ends: Times, planned_s: float) -> Promise:
    """No date to promise lies before the planned end."""
    quantiles = np.maximum(np.quantile(ends, _LEVELS, method="higher"), [-math.inf] * 2 + [planned_s] * 2).tolist()
    p05_s, p50_s, p90_s, p95_s = (round(at_s, 3) if at_s < math.inf else None for at_s in quantiles)
    finished = float(np.mean(ends < math.inf))
    on_time = finished if due_s is None else float(np.mean(ends < due_s + _ON_TIME_SLACK_S))
    reason = f"it finds no material or no unit in {1 - finished:.0%} of the futures" if p95_s is None else None
    return Promise(order, due_s, p05_s, p50_s, p90_s, p95_s, on_time, reason)
