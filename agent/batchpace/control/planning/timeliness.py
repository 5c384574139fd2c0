"""Keeps a plan from leaving a slow batch no room before its due time.

Where orders are held back, one that is on time in too few futures is planned to end sooner, by its safety time.
Elsewhere the room lies in the sequence, which is chosen as if batches were a bit slow.
"""

from collections.abc import Mapping

import numpy as np

from batchpace.control.planning.draws import StepDraws
from batchpace.estimation.prediction import Prediction
from batchpace.model.operations import duration_s, is_pooled, operations, placements_of, spread_of
from batchpace.scheduling.futures import order_ends, soonest_ends
from batchpace.scheduling.plan import Key, Plan, spans
from batchpace.scheduling.problem import Problem, build_problem
from batchpace.scheduling.timing.retime import retime

_MOST_ROUNDS = 4
_FUTURES_IN_THE_TAIL, _FEWEST_FUTURES, _MOST_FUTURES = 6, 60, 600
_SHORTEST_STEP, _LONGEST_STEP = 0.05, 0.15
"""Of an order's lead time. An hour's gain may save a weekend, so a safety time grows in steps."""
_SLACK_S = 60.0
_SLOW_BY = 0.6
"""Of a step's spread. About seven batches in ten are quicker."""


def slowed(problem: Problem) -> Problem | None:
    """With more time for each step that varies. None if that could not make an order late, or has a safety time."""
    plant, durations = problem.plant, dict[tuple[str, str, str], float]()
    has_due_times = plant.objective.tardiness and any(order.due is not None for order in problem.orders)
    if not (has_due_times and plant.control.on_time) or problem.safety_s is not None or problem.durations:
        return None
    for order in problem.orders:
        for name, operation in operations(plant, order).items():
            choices = placements_of(plant, order, operation.origin) or [""]
            for unit in () if is_pooled(plant, order, name) else choices:
                if spread := spread_of(plant, order, name, units := (unit,) if unit else ()):
                    durations[order.id, name, unit] = (1 + _SLOW_BY * spread) * duration_s(plant, order, name, units)
    built = build_problem(
        plant, problem.orders, problem.start, durations=durations, margins=problem.margins, earlier=problem
    )
    return built if durations else None


def safety_times(problem: Problem, plan: Plan, predictions: Mapping[Key, Prediction]) -> Mapping[str, float] | None:
    """Those under which each order that is held back is on time often enough."""
    share = problem.plant.control.on_time
    if problem.safety_s is None or not share or not plan.held:
        return problem.safety_s
    count = min(_MOST_FUTURES, max(_FEWEST_FUTURES, round(_FUTURES_IN_THE_TAIL / (1 - share))))
    origin, safety_s = problem.start.timestamp(), problem.safety_s
    soonest = soonest_ends(problem, plan)
    for number in range(_MOST_ROUNDS):
        draws, planned, found = StepDraws(predictions, problem, plan, count, 0), spans(plan), dict[str, float]()
        ends = order_ends(problem, [plan], draws.stretch, draws.end, count)
        for order in problem.orders:
            if order.due is None or order.id not in ends or order.id not in soonest:
                continue
            (start_s, end_s), due_s, own_s = planned[order.id], order.due - origin, safety_s.get(order.id, 0.0)
            likely_s = float(np.quantile(ends[order.id], share, method="higher"))
            if likely_s > due_s + _SLACK_S:
                own_s = max(own_s, due_s - end_s + min(likely_s - due_s, _LONGEST_STEP * (end_s - start_s)))
            elif not number and due_s - likely_s > _SHORTEST_STEP * (end_s - start_s):
                # Doubt shrinks as the work ahead of it is done.
                own_s -= (due_s - likely_s) / 2
            # More would not let it go sooner, and would make it jump the queue.
            own_s = min(own_s, due_s - soonest[order.id])
            found |= {order.id: own_s} if own_s > 0 else {}
        if found == safety_s:
            break
        plan = retime(problem := problem.with_safety(safety_s := found), plan)
    return safety_s
