"""The rules of a plant beyond recipes whose steps follow each other on units, and which of them lots cannot keep."""

import math
from collections.abc import Callable, Iterable, Iterator

from batchpace.model.orders import Order
from batchpace.model.plant import Plant
from batchpace.model.recipes import Recipe, Step
from batchpace.model.wording import listing

_STEP_RULES: dict[str, Callable[[Step], object]] = {
    "a `duration` with no unit": lambda step: not step.units and not step.same_unit,
    "`share`": lambda step: step.share != 1,
    "`load`": lambda step: step.load,
    "`turn_size`": lambda step: step.turn_size,
    "`min_wait`": lambda step: step.min_wait,
    "`transfer: all`": lambda step: step.transfer == math.inf,
    "`fits_in`": lambda step: step.fits_in,
    "`works_in`": lambda step: step.works_in,
    "`uses` and `makes`": lambda step: step.uses or step.makes,
    "a unit's own `per_quantity`": lambda step: any(choice.per_quantity is not None for choice in step.units.values()),
}
_TIMED_FOR_LOTS = {
    "`min_wait`",
    "`transfer: all`",
    "`fits_in`",
    "`works_in`",
    "cleanings",
    "resources that follow a calendar",
}


def beyond_lots(plant: Plant) -> str | None:
    """What a plan of lots cannot honour, in a sentence, if there is anything."""
    found: dict[str, list[str]] = {}
    for rule, place in _rules_in(plant, ()):
        if rule not in _TIMED_FOR_LOTS:
            found.setdefault(rule, []).append(place)
    parts = [f"{rule} ({listing(places, 2)})" for rule, places in found.items()]
    return f"a plan of lots cannot honour {'; '.join(parts)}" if parts else None


def has_batch_rules(plant: Plant, orders: Iterable[Order] = ()) -> bool:
    return any(_rules_in(plant, orders))


def _is_line(recipe: Recipe) -> bool:
    """Whether each step comes after the one above it, and no other."""
    names = list(recipe.before)
    return all(recipe.before[name] == tuple(names[:place][-1:]) for place, name in enumerate(names))


def _rules_in(plant: Plant, orders: Iterable[Order]) -> Iterator[tuple[str, str]]:
    for name, recipe in plant.recipes.items():
        if not _is_line(recipe):
            yield "`after`", name
        for step in recipe.steps:
            yield from ((rule, f"{name}/{step.name}") for rule, has in _STEP_RULES.items() if has(step))
    for name, unit in plant.units.items():
        if unit.works_in:
            yield "`works_in`", name
        if unit.maintenance:
            yield "`maintenance`", name
        if plant.major_cleaning(name):
            yield "`major`", name
        if plant.cleaning_table(name):
            yield "cleanings", name
    for name, counts in plant.resources.items():
        if isinstance(counts, dict):
            yield "resources that follow a calendar", name
    yield from (("`quantity.STEP`", order.id) for order in orders if order.step_quantities)
