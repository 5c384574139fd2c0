"""Protects the dates that people have given. They rank after the rules, and before the cost."""

import math
from collections.abc import Mapping
from dataclasses import replace

from batchpace.control.records import Commitment
from batchpace.model.orders import Order, fresh_from
from batchpace.scheduling.plan import Plan, spans
from batchpace.scheduling.problem import Problem, build_problem

Commitments = Mapping[str, Commitment]
SLACK_S = 60.0
_FAVOUR = 20.0


def aim(given: Commitment, now: float) -> float:
    """By when the plan is to end the order. The margin shrinks as the doubt does, with the root of the time left."""
    left = min(1.0, max(0.0, given.date - now) / max(given.date - given.at, 1.0))
    return given.date - given.margin_s * math.sqrt(left)


def overrun_s(problem: Problem, plan: Plan, commitments: Commitments) -> float:
    """By how much the committed orders end after their aims, together."""
    origin, planned = problem.start.timestamp(), spans(plan) if commitments else {}
    aims = {name: aim(given, origin + problem.situation.now_s) for name, given in commitments.items()}
    return sum(max(0.0, origin + planned[name][1] - by) for name, by in aims.items() if name in planned)


def favouring(problem: Problem, commitments: Commitments) -> Problem:
    """For a solve in which the committed orders are due at their aims, and outweigh all others."""
    objective, now = problem.plant.objective, problem.start.timestamp() + problem.situation.now_s
    weight = _FAVOUR * max(1.0, *(order.weight for order in problem.orders))

    def ranked(order: Order) -> Order:
        fresh = fresh_from(problem.plant, order)  # It counts from the due time, which must then stay.
        if order.id not in commitments:
            return order if objective.tardiness or fresh else replace(order, due=None)
        by = aim(commitments[order.id], now)
        if fresh:
            return replace(order, latest_end=min(max(by, fresh), order.latest_end or math.inf))
        return replace(order, due=by, weight=weight)

    orders = list(map(ranked, problem.orders))
    tardiness = objective.tardiness or max(objective.model_dump().values()) or 1.0
    plant = problem.plant.with_fields(objective=objective.model_copy(update={"tardiness": tardiness}))
    favoured = build_problem(plant, orders, problem.start, durations=problem.durations, margins=problem.margins)
    return favoured.with_safety(problem.safety_s).at(problem.situation)
