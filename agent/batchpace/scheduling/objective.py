"""The objective's terms. The timing kernel, the search's moves, the bounds and a plan's `Cost` all take them from here.

A term that belongs to one order is a field of `OrderRow`, and a line in each function here. The MILP
states it again as linear rows, in `order_costs`.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from batchpace.model.orders import Order
from batchpace.model.plant import Objective
from batchpace.scheduling.graph.tables import NEVER, OrderRow, Tables, Totals
from batchpace.scheduling.plan import Cost
from batchpace.scheduling.problem import RISK_SHARE, Problem

_BREACH_HOURS_PER_S = 3.0


def order_row(problem: Problem, order: Order) -> OrderRow:
    weights, per_s, due_s = problem.plant.objective, order.weight / 3600, problem.due_s(order)
    row = OrderRow(per_s * weights.completion, per_s * weights.tardiness, due_s, lead_rate=per_s * weights.lead_time)
    if order.latest_end is not None:
        row.latest = order.latest_end - problem.start.timestamp()
    if order.maintains:
        # It gives way to the batches that are held back.
        row.is_batch, row.aim = False, row.latest if weights.earliness else -NEVER
    if due_s < NEVER:
        row.early_rate, row.wanted = per_s * weights.earliness, problem.wanted_s(order)
        row.risk_rate = RISK_SHARE * row.late_rate if row.wanted < due_s else 0.0
    if row.early_rate > row.rate + weights.makespan / 3600 / len(problem.orders):
        row.aim = min(row.wanted, row.latest)
    return row


def prices(weights: Objective, orders: Sequence[Order], dearest_changeover: float) -> Totals:
    """Of the terms that belong to the whole plan, and of a breach."""
    heaviest = max((order.weight for order in orders), default=1.0)
    waiting = weights.earliness + weights.lead_time
    dearest_hour = weights.makespan + heaviest * (weights.completion + weights.tardiness + waiting)
    hour = max(dearest_hour, weights.changeover * dearest_changeover, 1e-6)
    # Where orders are held back, most have time to spare.
    timing = max(waiting, weights.tardiness / 10) if waiting else weights.tardiness / 2
    usual_hour = max(weights.makespan + weights.completion + timing, hour / 1000)
    return Totals(weights.makespan / 3600, weights.changeover, usual_hour / 3600, _BREACH_HOURS_PER_S * hour)


def order_cost(order: OrderRow, end: float) -> float:
    """What an order costs if it ends then, in the terms that a later end never lowers."""
    return order.rate * end + order.late_rate * max(0.0, end - order.due)


def waiting_cost(order: OrderRow, start: float, end: float) -> float:
    """Its other terms."""
    off = end - order.wanted if order.wanted < NEVER else 0.0
    return order.lead_rate * (end - start) + max(order.risk_rate * off, -order.early_rate * off)


def slopes(orders: Any, ends: Any = NEVER) -> Any:
    """For a table of orders: what each would pay for a second more, if it ended then. By default, the most."""
    return orders["rate"] + orders["late_rate"] * (ends > orders["due"])


def latest_end(order: OrderRow, soonest: float, spare: float) -> float:
    """An order that ends after this costs over `spare` more than at its `soonest`."""
    return min(
        soonest + spare / order.rate if order.rate else NEVER,
        max(soonest, order.due) + spare / order.late_rate if order.late_rate else NEVER,
    )


def placed_cost(t: Tables) -> float:
    """Of all that the kernel has placed, with the prices of its breaches and of steps on other units than before."""
    return t.totals.cost + t.totals.makespan * t.totals.span


def cost_of(problem: Problem, spans_s: Mapping[int, tuple[float, float]], changeover_cost: float) -> Cost:
    """`spans_s` has the first start and the end of the orders that are planned to their end, by number."""
    makespan_s = completion_s = tardiness_s = earliness_s = lead_time_s = at_risk_s = 0.0
    for number, (start_s, end_s) in spans_s.items():
        order = problem.orders[number]
        makespan_s = makespan_s if order.maintains else max(makespan_s, end_s)
        completion_s += order.weight * end_s
        lead_time_s += order.weight * (end_s - start_s)
        if order.due is not None:
            due_s, wanted_s = problem.due_s(order), problem.wanted_s(order)
            tardiness_s += order.weight * max(0.0, end_s - due_s)
            earliness_s += order.weight * max(0.0, wanted_s - end_s)
            at_risk_s += order.weight * max(0.0, end_s - wanted_s) if wanted_s < due_s else 0.0
    weights = problem.plant.objective
    hourly = weights.makespan * makespan_s + weights.completion * completion_s + weights.tardiness * tardiness_s
    hourly += weights.earliness * earliness_s + weights.lead_time * lead_time_s
    hourly += RISK_SHARE * weights.tardiness * at_risk_s
    total = hourly / 3600 + weights.changeover * changeover_cost
    return Cost(total, makespan_s, completion_s, tardiness_s, changeover_cost, earliness_s, lead_time_s)
