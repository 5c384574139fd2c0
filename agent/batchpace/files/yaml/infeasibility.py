"""Finds the keys of a plant file that keep an order from being made, or make it break a limit, in any plan.

They are warnings: most depend on an order's quantity, and the plant may well make its other orders.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cache, partial
from itertools import combinations, pairwise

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
    tried = orders or [Order("", recipe) for recipe in plant.recipes]
    shapes = {(order.recipe, order.quantity, order.step_quantities): order for order in reversed(tried)}
    named, fortnight = set(), usual_fortnight(plant, plant.calendars)
    for order in reversed(shapes.values()):
        steps = [step.name for step in plant.recipes[order.recipe].steps]
        alone = _LoneOrder(plant, order, fortnight)
        for operation in alone.chain.values():
            for key, cause in alone.faults(operation):
                place = ("recipes", order.recipe, "steps", steps.index(operation.step.name), *key)
                if place not in named:
                    named.add(place)
                    yield place, f"for order {order.id}, {cause}" if order.id else cause
    chains = [operations(plant, order) for order in orders]
    for name in plant.materials:
        if trouble := _material_infeasibility(plant, name, chains):
            yield ("materials", name), trouble


class _LoneOrder:
    """An order in an empty plant, in two weeks without holidays."""

    def __init__(self, plant: Plant, order: Order, fortnight: Span) -> None:
        self._plant, self._order, self._fortnight, self.chain = plant, order, fortnight, operations(plant, order)
        self._units = cache(partial(eligible_units, plant, order))
        self._lengths_s, self._starts = cache(self._bound_length), cache(self._find_starts)

    def faults(self, operation: Operation) -> Iterator[Fault]:
        step = operation.step
        if cause := self._deadlock(operation):
            yield ("holds",), cause
        if not (step.fits_in or step.needs or step.fill_within is not None or step.max_wait is not None):
            return
        if not self._starts(operation.name):
            rules = [f"a window of {step.fits_in}"] if step.fits_in else []
            rules += [f"the hours in which there is enough of {listing(step.needs)}"] if step.needs else []
            if rules:
                takes = f"{step.name} takes {spell_duration(self._lengths_s(operation.name)[0])}"
                cause = f"{takes}, and from no allowed start does that fit in {' and '.join(rules)}"
                yield ("needs" if step.needs else "fits_in",), cause
            return
        if step.fill_within is not None and (units := self._units(operation.name)):
            spread_s = (math.ceil(len(operation.turns) / len(units)) - 1) * self._lengths_s(operation.name)[0]
            if spread_s > step.fill_within + _SLACK_S:
                turns = f"the first and last of the {len(operation.turns)} turns of {step.name}"
                yield ("fill_within",), f"{turns} end at least {spell_duration(spread_s)} apart"
        if operation.max_wait_s is not None:
            yield from ((("max_wait",), cause) for cause in self._late_followers(operation, operation.max_wait_s))

    def _late_followers(self, operation: Operation, wait_s: float) -> Iterator[str]:
        step, starts = operation.step, self._starts(operation.name)
        if [starts, *map(self._starts, operation.followers)] == [[self._fortnight]] * 2:
            return  # No calendar binds it or its one follower.
        shortest_s, longest_s = self._lengths_s(operation.name)
        limit = f"within {spell_duration(wait_s)} of the end of {step.name}"
        reach = joined((first + shortest_s + step.min_wait, last + longest_s + wait_s) for first, last in starts)
        for name in operation.followers:
            if (later := self._starts(name)) and not any(shared_spans(reach, later)):
                yield f"their working times never let {name} start {limit}"
        for pair in combinations(operation.followers, 2):
            (one, other), first_s = map(self._units, pair), min(self._lengths_s(name)[0] for name in pair)
            if one == other and len(one) == 1 and step.min_wait + first_s > wait_s + _SLACK_S:
                yield f"{' and '.join(pair)} cannot both start {limit}, since both need {one[0]}"

    def _deadlock(self, held: Operation) -> str | None:
        """The batch keeps its only unit for a step that must wait for other work on that unit."""
        if not held.holds or len(held.followers) < 2 or len(units := self._units(held.name)) != 1:
            return None
        # Each operation after the held one → an earlier one between them that needs the unit.
        blocked_by: dict[str, str | None] = {held.name: None}
        for name, later in self.chain.items():
            if earlier := [blocked_by[each] for each in later.after if each in blocked_by]:
                blocker, (unit,) = next(filter(None, earlier), None), units
                if blocker and name in held.followers:
                    return f"{held.name} holds {unit} until {name} starts, but {blocker} needs {unit} before that"
                blocked_by[name] = blocker or (name if not later.host and self._units(name) == units else None)
        return None

    def _pauses(self, name: str) -> bool:
        return bool(pause_calendars(self._plant, self.chain[name].step, self._units(name)))

    def _bound_length(self, name: str) -> tuple[float, float]:
        """The least and the most time from the operation's start to its end."""
        plant, order, step = self._plant, self._order, self.chain[name].step
        if is_pooled(plant, order, name) and step.units:
            return min(each.duration_s for each in plant.placements(order.recipe, step.name).values()), math.inf
        lengths_s = [duration_s(plant, order, name, on) for on in [[unit] for unit in self._units(name)] or [[]]]
        grows = step.per_quantity or any(choice.per_quantity for choice in step.units.values())
        return min(lengths_s), math.inf if self._pauses(name) or (grows and not order.id) else max(lengths_s)

    def _find_starts(self, name: str) -> list[Span]:
        plant, step, (since, until) = self._plant, self.chain[name].step, self._fortnight
        starts = open_spans(plant, list(filter(None, (step.starts_in, step.works_in))), since, until)
        rooms = [(open_spans(plant, [step.fits_in], since, until), self._lengths_s(name)[0])] if step.fits_in else []
        for resource in (each for each in step.needs if isinstance(plant.resources[each], dict)):
            levels = [*availability(plant, resource, since, until), (until, 0.0)]
            enough = joined((at, end) for (at, count), (end, _) in pairwise(levels) if count >= step.needs[resource])
            rooms.append((enough, 0.0 if self._pauses(name) else self._lengths_s(name)[0]))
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
