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

_BREACH_HOURS_PER_S = 3.0


def order_row(weights: Objective, order: Order, origin: float) -> OrderRow:
    due_s = NEVER if order.due is None else order.due - origin
    return OrderRow(order.weight * weights.completion / 3600, order.weight * weights.tardiness / 3600, due_s)


def prices(weights: Objective, orders: Sequence[Order], dearest_changeover: float) -> Totals:
    """Of the terms that belong to the whole plan, and of a breach."""
    heaviest = max((order.weight for order in orders), default=1.0)
    dearest_hour = weights.makespan + heaviest * (weights.completion + weights.tardiness)
    hour = max(dearest_hour, weights.changeover * dearest_changeover, 1e-6)
    usual_hour = max(weights.makespan + weights.completion + weights.tardiness / 2, hour / 1000)
    return Totals(weights.makespan / 3600, weights.changeover, usual_hour / 3600, _BREACH_HOURS_PER_S * hour)


def order_cost(order: OrderRow, end: float) -> float:
    """What an order costs if it ends then."""
    return order.rate * end + order.late_rate * max(0.0, end - order.due)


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


def cost_of(
    weights: Objective, orders: Sequence[Order], origin: float, ends_s: Mapping[int, float], changeover_cost: float
) -> Cost:
    """`ends_s` has the orders that are planned to their end, by number."""
    makespan_s = completion_s = tardiness_s = 0.0
    for number, end_s in ends_s.items():
        order = orders[number]
        makespan_s = max(makespan_s, end_s)
        completion_s += order.weight * end_s
        tardiness_s += 0.0 if order.due is None else order.weight * max(0.0, end_s - (order.due - origin))
    hourly = weights.makespan * makespan_s + weights.completion * completion_s + weights.tardiness * tardiness_s
    total = hourly / 3600 + weights.changeover * changeover_cost
    return Cost(total, makespan_s, completion_s, tardiness_s, changeover_cost)
