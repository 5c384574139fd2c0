"""Keeps a plan that is just in time from leaving a slow batch no room.

An order that is on time in too few futures is planned as if it were due sooner, by its safety time.
"""

from collections.abc import Mapping

import numpy as np

from batchpace.control.planning.draws import StepDraws
from batchpace.estimation.prediction import Prediction
from batchpace.scheduling.futures import order_ends
from batchpace.scheduling.plan import Key, Plan, spans
from batchpace.scheduling.problem import Problem
from batchpace.scheduling.timing.retime import retime

_MOST_ROUNDS = 6
_FUTURES_IN_THE_TAIL, _FEWEST_FUTURES, _MOST_FUTURES = 6, 60, 600
_LONGEST_STEP = 0.25
"""Of an order's lead time. An hour's gain may save a weekend, so a safety time grows in steps."""
_SLACK_S = 60.0


def safety_times(problem: Problem, plan: Plan, predictions: Mapping[Key, Prediction]) -> Mapping[str, float] | None:
    """Those under which each order that is held back is on time often enough. They do not shrink before it begins."""
    share, begun = problem.plant.control.on_time, {order for order, _ in problem.situation.started}
    if problem.safety_s is None or not share:
        return problem.safety_s
    count = min(_MOST_FUTURES, max(_FEWEST_FUTURES, round(_FUTURES_IN_THE_TAIL / (1 - share))))
    origin, safety_s = problem.start.timestamp(), problem.safety_s
    for _ in range(_MOST_ROUNDS if plan.held else 0):
        draws, planned, found = StepDraws(predictions, problem, plan, count, 0), spans(plan), dict[str, float]()
        ends = order_ends(problem, [plan], draws.stretch, draws.end, count)
        for order in problem.orders:
            if order.due is None or order.id not in ends:
                continue
            (start_s, end_s), due_s, own_s = planned[order.id], order.due - origin, safety_s.get(order.id, 0.0)
            likely_s = float(np.quantile(ends[order.id], share, method="higher"))
            # One that misses its aim presses on the plan already.
            if likely_s > due_s + _SLACK_S and end_s <= due_s - own_s + _SLACK_S:
                own_s = due_s - end_s + min(likely_s - due_s, _LONGEST_STEP * (end_s - start_s))
            elif order.id in begun and likely_s <= due_s:
                own_s = min(own_s, max(0.0, due_s - end_s))
            found |= {order.id: own_s} if own_s else {}
        grew, safety_s = any(own_s > safety_s.get(name, 0.0) for name, own_s in found.items()), found
        if not grew:
            break
        plan = retime(problem := problem.with_safety(safety_s), plan)
    return safety_s
