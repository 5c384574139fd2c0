"""Picks the orders that are planned, when the book is longer than the horizon.

An order is in the plan whole or not at all, and the choice never looks at the plan's times. So no solve can gain by
pushing work past the horizon.
"""

import math
from collections.abc import Collection, Sequence

from batchpace.model.operations import placements_of
from batchpace.model.orders import Order, steps_of
from batchpace.model.plant import Plant


def within_horizon(plant: Plant, orders: Sequence[Order], kept: Collection[str], now: float) -> list[Order]:
    """The `kept` orders, which take no room, the most urgent others, and all that these wait for."""
    waiting = [order for order in orders if order.id not in kept]
    room = plant.control.horizon
    if len(waiting) <= room:
        return list(orders)

    def work_s(order: Order) -> float:
        steps = ((step, placements_of(plant, order, step.name).values()) for step in steps_of(plant, order))
        return sum(min((each.duration_s for each in on), default=step.duration or 0.0) for step, on in steps) or 1.0

    def readiness(order: Order) -> tuple[bool, float, float]:
        waits = any(other in by_id for other in order.after)
        return waits, max(order.release or now, now), -order.weight / work_s(order)

    by_id = {order.id: order for order in orders}
    # Half go by their latest start. The rest go by what can begin soonest, so that the plant is never left idle.
    ends = {order.id: min(order.due or math.inf, order.latest_end or math.inf) for order in waiting}
    dated = sorted((order for order in waiting if ends[order.id] < math.inf), key=lambda o: ends[o.id] - work_s(o))
    chosen = {order.id for order in dated[: room // 2]}
    soonest = sorted(waiting, key=readiness)
    chosen |= set([order.id for order in soonest if order.id not in chosen][: room - len(chosen)])
    # A recipe that was crowded out would leave its own units idle.
    chosen |= {*{order.recipe: order.id for order in reversed(soonest)}.values(), *kept}

    unvisited = list(chosen)
    while unvisited:
        if order := by_id.get(unvisited.pop()):
            needed = {*order.after, *order.after_start} - chosen
            chosen |= needed
            unvisited += needed
    return [order for order in orders if order.id in chosen]
