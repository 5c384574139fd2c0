"""Finds the keys of a plant file that keep an order from being made, or make it break a limit, in any plan.

They are warnings: most depend on an order's quantity, and the plant may well make its other orders.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations

from batchpace.files.yaml.recipe_faults import usual_fortnight
from batchpace.files.yaml.shaping import Fault
from batchpace.model.calendars import Span, availability, joined, open_spans, shared_spans
from batchpace.model.operations import Operation, duration_s, eligible_units, is_pooled, operations, pause_calendars
from batchpace.model.orders import QUANTITY_SLACK, Order
from batchpace.model.plant import Plant
from batchpace.model.times import spell_duration
from batchpace.model.wording import listing

_SLACK_S = 1e-3


def infeasibilities(plant: Plant, orders: Sequence[Order]) -> Iterator[Fault]:
    """Each key is named once, with the first order that it stops. Without orders, each recipe is tried."""
    batches = [order for order in orders if order.lot_step is None]
    tried = batches or [Order("", recipe) for recipe in plant.recipes]
    shapes = {(order.recipe, order.quantity, order.step_quantities): order for order in reversed(tried)}
    named = set()
    for order in reversed(shapes.values()):
        steps = [step.name for step in plant.recipes[order.recipe].steps]
        for operation in operations(plant, order).values():
            for key, cause in _step_infeasibilities(plant, order, operation):
                place = ("recipes", order.recipe, "steps", steps.index(operation.step.name), *key)
                if place not in named:
                    named.add(place)
                    yield place, f"for order {order.id}, {cause}" if order.id else cause
    chains = [operations(plant, order) for order in batches]
    for name in plant.materials:
        if trouble := _material_infeasibility(plant, name, chains):
            yield ("materials", name), trouble


def _step_infeasibilities(plant: Plant, order: Order, operation: Operation) -> Iterator[Fault]:
    step = operation.step
    if cause := _deadlock(plant, order, operation):
        yield ("holds",), cause
    if not (step.fits_in or step.needs or step.fill_within is not None or step.max_wait is not None):
        return
    shortest_s, longest_s = _lengths_s(plant, order, operation.name)
    length = spell_duration(shortest_s)
    if not (starts := _starts(plant, order, operation)):
        rules = [f"a window of {step.fits_in}"] if step.fits_in else []
        rules += [f"the hours in which there is enough of {listing(step.needs)}"] if step.needs else []
        if rules:
            cause = f"{step.name} takes {length}, and from no allowed start does that fit in {' and '.join(rules)}"
            yield ("needs" if step.needs else "fits_in",), cause
        return
    if step.fill_within is not None and (units := eligible_units(plant, order, operation.name)):
        spread_s = (math.ceil(len(operation.turns) / len(units)) - 1) * shortest_s
        if spread_s > step.fill_within + _SLACK_S:
            turns = f"the first and last of the {len(operation.turns)} turns of {step.name}"
            yield ("fill_within",), f"{turns} end at least {spell_duration(spread_s)} apart"
    if (wait_s := operation.max_wait_s) is not None:
        limit = f"within {spell_duration(wait_s)} of the end of {step.name}"
        reach = joined((first + shortest_s + step.min_wait, last + longest_s + wait_s) for first, last in starts)
        for name in operation.followers:
            later = _starts(plant, order, operations(plant, order)[name])
            if later and not any(shared_spans(reach, later)):
                yield ("max_wait",), f"their working times never let {name} start {limit}"
        for pair in combinations(operation.followers, 2):
            one, other = (eligible_units(plant, order, name) for name in pair)
            first_s = min(_lengths_s(plant, order, name)[0] for name in pair)
            if one == other and len(one) == 1 and step.min_wait + first_s > wait_s + _SLACK_S:
                yield ("max_wait",), f"{' and '.join(pair)} cannot both start {limit}, since both need {one[0]}"
                break


def _deadlock(plant: Plant, order: Order, held: Operation) -> str | None:
    """The batch keeps its only unit for a step that must wait for other work on that unit."""
    if not held.holds or len(held.followers) < 2 or len(units := eligible_units(plant, order, held.name)) != 1:
        return None
    # Each operation after the held one → an earlier one between them that needs the unit.
    blocked_by: dict[str, str | None] = {held.name: None}
    for name, later in operations(plant, order).items():
        if earlier := [blocked_by[each] for each in later.after if each in blocked_by]:
            blocker = next(filter(None, earlier), None)
            if blocker and name in held.followers:
                return f"{held.name} holds {units[0]} until {name} starts, but {blocker} needs {units[0]} before that"
            needs_it = not later.host and eligible_units(plant, order, name) == units
            blocked_by[name] = blocker or (name if needs_it else None)
    return None


def _pauses(plant: Plant, order: Order, operation: Operation) -> bool:
    return bool(pause_calendars(plant, operation.step, eligible_units(plant, order, operation.name)))


def _lengths_s(plant: Plant, order: Order, name: str) -> tuple[float, float]:
    """Bounds on the time from the operation's start to its end."""
    units = eligible_units(plant, order, name)
    operation = operations(plant, order)[name]
    if is_pooled(plant, order, name) and operation.step.units:
        return min(each.duration_s for each in plant.placements(order.recipe, operation.origin).values()), math.inf
    lengths_s = [duration_s(plant, order, name, (unit,)) for unit in units] or [duration_s(plant, order, name, ())]
    grows = operation.step.per_quantity or any(choice.per_quantity for choice in operation.step.units.values())
    is_open_ended = _pauses(plant, order, operation) or (grows and not order.id)
    return min(lengths_s), math.inf if is_open_ended else max(lengths_s)


def _starts(plant: Plant, order: Order, operation: Operation) -> list[Span]:
    """When the operation could start in an empty plant, in two weeks without holidays."""
    step, length_s = operation.step, _lengths_s(plant, order, operation.name)[0]
    varying = [name for name in step.needs if isinstance(plant.resources[name], dict)]
    since, until = usual_fortnight(plant, plant.calendars)
    starts = open_spans(plant, list(filter(None, (step.starts_in, step.works_in))), since, until)
    rooms = [(open_spans(plant, [step.fits_in], since, until), length_s)] if step.fits_in else []
    for name in varying:
        levels = availability(plant, name, since, until)
        ends = [at for at, _ in levels[1:]] + [until]
        enough = joined((at, end) for (at, count), end in zip(levels, ends, strict=True) if count >= step.needs[name])
        rooms.append((enough, 0.0 if _pauses(plant, order, operation) else length_s))
    for spans, stay_s in rooms:
        if spans != [(since, until)]:
            latest = [(opens, closes - stay_s + _SLACK_S) for opens, closes in spans]
            starts = list(shared_spans(starts, [(first, last) for first, last in latest if first <= last]))
    return starts


def _material_infeasibility(plant: Plant, name: str, chains: Sequence[Mapping[str, Operation]]) -> str | None:
    material, every = plant.materials[name], [operation for chain in chains for operation in chain.values()]
    used = sum(operation.quantity * operation.step.uses.get(name, 0.0) for operation in every)
    made = sum(operation.quantity * operation.step.makes.get(name, 0.0) for operation in every)
    bought = material.stock + sum(delivery.quantity for delivery in material.deliveries)
    if used > bought + made + QUANTITY_SLACK:
        return f"orders use {used:g} of {name}, but stock, deliveries and their own output come to {bought + made:g}"
    if used and not bought and not any(_makes_before_using(chain, name) for chain in chains):
        return f"there is no {name} to begin with, and every step that makes it must wait for one that uses it"
    left = material.stock + made - used
    if made and material.shelf_life is None and left > material.limit + QUANTITY_SLACK:
        return f"orders would leave {left:g} of {name}, but its limit is {material.limit:g}"
    return None


def _makes_before_using(chain: Mapping[str, Operation], material: str) -> bool:
    waiting: set[str] = set()
    for name, operation in chain.items():
        if operation.step.uses.get(material) or not waiting.isdisjoint(operation.after):
            waiting.add(name)
        elif operation.step.makes.get(material):
            return True
    return False
