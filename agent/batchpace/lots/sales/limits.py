"""What batches compete for: the time of units, and materials that are bought in. The scheduler has the last word."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from batchpace.lots.sales.products import ProductRecipe, SizeRange
from batchpace.lots.sales.proving import Proof
from batchpace.model.operations import operations
from batchpace.model.wording import listing

_BETWEEN = 0.1
"""The share of a batch's stay for which its unit is taken to stand empty afterwards."""
_MOST_TIMES = 30


@dataclass(frozen=True, slots=True)
class Limit:
    """The batches that are due by a time take no more than is `left`."""

    reason: str
    left: float
    takes: Mapping[tuple[str, SizeRange], tuple[float, float, float]]
    """Recipe and size → that time, and what is taken for each batch and for each unit of quantity."""

    def use(self, recipe: str, size: SizeRange, due: float) -> tuple[float, float]:
        until, each, per_unit = self.takes.get((recipe, size), (-math.inf, 0.0, 0.0))
        return (each, per_unit) if due <= until else (0.0, 0.0)


def limits(kept: Proof) -> list[Limit]:
    sizes = [(making, size) for making in kept.sales.makings.values() for size in making.sizes]
    return [*_of_materials(kept, sizes), *_of_units(kept, sizes)]


def _of_materials(kept: Proof, sizes: list[tuple[ProductRecipe, SizeRange]]) -> Iterator[Limit]:
    """Before each delivery, and in the end. What steps also make, as a yeast, is left to the scheduler."""
    problem, plant = kept.problem, kept.problem.plant
    made = {name for recipe in plant.recipes.values() for step in recipe.steps for name in step.makes}
    waiting = [
        (slot.start_s, operation)
        for order in problem.orders
        for name, operation in operations(plant, order).items()
        if (slot := kept.plan.slots.get((order.id, name))) and (order.id, name) not in problem.situation.started
    ]
    for material in (name for name in plant.materials if name not in made):
        lots = problem.supplies(material)
        draws = [(at_s, -each.quantity * each.step.uses.get(material, 0.0)) for at_s, each in waiting]
        for until_s in [*sorted({at_s for at_s, _ in lots if at_s > problem.situation.now_s}), math.inf]:
            left = max(0.0, sum(quantity for at_s, quantity in (*lots, *draws) if at_s < until_s))
            takes = {
                (making.name, size): (kept.sales.origin + until_s + size.shortest_s, 0.0, use)
                for making, size in sizes
                if (use := making.use_of(material))
            }
            yield Limit(f"there is not enough {material}", left, takes)


def _of_units(kept: Proof, sizes: list[tuple[ProductRecipe, SizeRange]]) -> Iterator[Limit]:
    """For each group of units that some batches cannot do without, and each date of the demand."""
    sales = kept.sales
    times = sorted({row.at for row in sales.sales.rows if row.at > sales.now})
    for group in sorted({units for _, size in sizes for units, _ in size.stays}):
        stays_s = {
            (making.name, size): stay_s
            for making, size in sizes
            if (stay_s := sum(each_s for units, each_s in size.stays if set(units) <= set(group)))
        }
        slots = [slot for slot in kept.plan.slots.values() if slot.units and slot.units[0] in group]
        for until in times[:: -max(1, len(times) // _MOST_TIMES)]:
            until_s, now_s = until - sales.origin, sales.now - sales.origin
            taken_s = sum(max(0.0, min(slot.leaves_s, until_s) - max(slot.start_s, now_s)) for slot in slots)
            left_s = len(group) * (until_s - now_s + _BETWEEN * max(stays_s.values(), default=0.0)) - taken_s
            takes = {key: (until, (1 + _BETWEEN) * stay_s / 3600, 0.0) for key, stay_s in stays_s.items()}
            yield Limit(f"there is not enough time on {listing(group, 4)}", max(0.0, left_s / 3600), takes)
