"""Picks the orders that are planned, when the book is longer than the horizon.

An order is in the plan whole or not at all, and the choice never looks at the plan. So no solve can gain by pushing
work past the horizon.
"""

import math
from collections.abc import Collection, Sequence

from batchpace.plant.orders import Order, steps_of
from batchpace.plant.spec import Plant


def within_horizon(plant: Plant, orders: Sequence[Order], begun: Collection[str]) -> list[Order]:
    """The begun or pinned orders, the most urgent others, and all that these wait for."""
    waiting = [order for order in orders if order.id not in begun]
    room = plant.control.horizon
    if len(waiting) <= room:
        return list(orders)

    def work_s(order: Order) -> float:
        placements = (plant.placements(order.recipe, step.name).values() for step in steps_of(plant, order))
        return sum(min(placement.duration_s for placement in choices) for choices in placements)

    # Half go by their latest start. The rest go by what can begin soonest, so that the plant is never left idle.
    dated = sorted((order for order in waiting if order.due is not None), key=lambda o: (o.due or 0) - work_s(o))
    chosen = {order.id for order in dated[: room // 2]}
    rest = (order for order in waiting if order.id not in chosen)
    soonest = sorted(rest, key=lambda o: (-math.inf if o.release is None else o.release, -o.weight / work_s(o)))
    chosen |= {order.id for order in soonest[: room - len(chosen)]} | set(begun)

    by_id = {order.id: order for order in orders}
    unvisited = list(chosen)
    while unvisited:
        if order := by_id.get(unvisited.pop()):
            needed = {*order.after, *order.after_start} - chosen
            chosen |= needed
            unvisited += needed
    return [order for order in orders if order.id in chosen]
