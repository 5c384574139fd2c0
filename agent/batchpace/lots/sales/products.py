"""What a recipe makes for sale, in which sizes, and how long a batch takes."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

from batchpace.model.fields import MAX_NUMBER
from batchpace.model.operations import eligible_units, is_pooled, operations, shortest_lead_s
from batchpace.model.orders import QUANTITY_SLACK, Order, order_fault, packages, quantity_of
from batchpace.model.plant import Plant
from batchpace.scheduling.plan import Plan, Situation
from batchpace.scheduling.problem import Problem, build_problem
from batchpace.scheduling.timing.retime import retime

DAY_S = 86400.0
_WORTH_A_BATCH_S = 14 * DAY_S
"""By default, keeping the largest batch in stock for this long costs as much as making one more."""


class Product(NamedTuple):
    recipe: str
    package: str = ""
    """The step that fills it. With none, all that the recipe makes."""

    def __str__(self) -> str:
        return f"{self.recipe}.{self.package}" if self.package else self.recipe


@dataclass(frozen=True, slots=True)
class SizeRange:
    """Sizes that the same units can take."""

    least: float
    most: float
    shortest_s: float
    """No batch of it is through sooner."""
    lead_s: float
    """What one takes on an empty plant, with its calendars."""
    earliest: float
    """The Unix time at which one can have ended there."""
    stays: tuple[tuple[tuple[str, ...], float], ...]
    """For each of its stays there: the units that could take it, and its length."""


class ProductRecipe:
    """How a recipe is made. With `by_package`, each of its packages is a product."""

    def __init__(self, problem: Problem, name: str, by_package: bool, wanted: float) -> None:
        self.name, self.recipe = name, problem.plant.recipes[name]
        self.chains = packages(self.recipe) if by_package else {}
        own = {step.name for chain in self.chains.values() for step in chain}
        self._common = [step for step in self.recipe.steps if step.name not in own]
        common = math.prod(step.yield_ for step in self._common)
        self.yields = {
            Product(name, package): common * math.prod(step.yield_ for step in chain)
            for package, chain in (self.chains or {"": []}).items()
        }
        self.packed = sum(chain[0].share for chain in self.chains.values()) or 1.0
        """The share of a batch that goes into its packages."""
        limits = _size_limits(problem.plant, name, wanted / min(self.yields.values()) / self.packed)
        self.sizes = [_size_range(problem, name, least, most) for least, most in limits]
        self.is_unlimited = not self.recipe.batch_sizes and _fits(problem.plant, name, MAX_NUMBER)
        """Whether nothing limits the size of a batch."""
        self.fresh_s = self.recipe.fresh_for or math.inf
        self.largest = max((size.most for size in self.sizes), default=1.0)
        usual = self.recipe.batch_cost / self.largest / _WORTH_A_BATCH_S
        self.holding = usual if self.recipe.stock_cost is None else self.recipe.stock_cost / DAY_S
        """For one unit of stock and one second."""
        self.earliest = min((size.earliest for size in self.sizes), default=math.inf)

    def size_of(self, quantity: float) -> SizeRange:
        """The smallest that holds it, or else the largest."""
        return next((size for size in self.sizes if quantity <= size.most * (1 + QUANTITY_SLACK)), self.sizes[-1])

    def use_of(self, material: str) -> float:
        """For each unit of a batch, whatever its packages."""
        return sum(step.share * step.uses.get(material, 0.0) for step in self._common)

    def output(self, order: Order) -> dict[Product, float]:
        return {
            product: factor * (quantity_of(order, self.chains[product.package][0]) if self.chains else order.quantity)
            for product, factor in self.yields.items()
        }

    def order(self, quantity: float, filled: dict[Product, float], due: float) -> Order:
        """With no id yet. `filled` is what goes into each package. The largest gets what is left of the batch."""
        parts = {product.package: filled.get(product, 0.0) for product in self.yields}
        parts[max(parts, key=parts.__getitem__)] += quantity * self.packed - sum(parts.values())
        steps = ((step, parts[name] / chain[0].share) for name, chain in self.chains.items() for step in chain)
        own = tuple((step.name, round(whole * step.share, 6) + 0.0) for step, whole in steps)
        return Order("", self.name, quantity, due=due, step_quantities=own)


def _fits(plant: Plant, name: str, quantity: float) -> bool:
    if order_fault(plant, order := Order("trial", name, quantity)):
        return False
    return all(eligible_units(plant, order, op.name) for op in operations(plant, order).values() if op.step.units)


def _size_limits(plant: Plant, name: str, wanted: float) -> list[tuple[float, float]]:
    recipe, fits = plant.recipes[name], partial(_fits, plant, name)
    if recipe.batch_sizes:
        return [(size, size) for size in sorted(set(recipe.batch_sizes)) if fits(size)]
    whole = (step for step in recipe.steps if not step.turn_size)
    units = [(plant.units[unit], step.share) for step in whole for unit in plant.placements(name, step.name)]
    edges = {0.0, *(limit / share for unit, share in units for limit in (unit.min_load, unit.capacity))} - {math.inf}
    if fits(2 * max(edges) + 1e-3):  # No unit limits it.
        edges |= {size for halved in range(4) if (size := wanted / 2**halved) > max(edges)}
    ranges = [(least, most) for least, most in pairwise(sorted(edges)) if fits((least + most) / 2)]
    alone = [(edge, edge) for edge in edges if edge and fits(edge) and not any(edge in each for each in ranges)]
    return sorted(ranges + alone)


def _size_range(problem: Problem, name: str, least: float, most: float) -> SizeRange:
    plant, order = problem.plant, Order("trial", name, most)
    now = problem.start.timestamp() + problem.situation.now_s
    ample = dict.fromkeys(plant.materials, ((problem.situation.now_s, 1e12),))
    unlimited = {
        name: spec.model_copy(update={"limit": math.inf, "shelf_life": None}) for name, spec in plant.materials.items()
    }
    alone = build_problem(plant.with_fields(materials=unlimited), [order], problem.start)
    slots = retime(alone.at(Situation(problem.situation.now_s, supplies=ample)), Plan()).slots.values()
    shortest_s = shortest_lead_s(plant, replace(order, quantity=least or most / 1e3))
    end_s = max((slot.end_s for slot in slots), default=problem.situation.now_s + shortest_s)
    lead_s = max(shortest_s, end_s - min((slot.start_s for slot in slots), default=end_s))
    stays, chain = Counter[tuple[str, ...]](), operations(plant, order)
    for slot in (slot for slot in slots if slot.units and not is_pooled(plant, order, slot.step)):
        since_s = slot.start_s if slot.enters_s is None else slot.enters_s
        until_s = min(slot.leaves_s, *(each.start_s for each in slots if chain[each.step].host == slot.step), math.inf)
        stays.update({tuple(eligible_units(plant, order, slot.step)): until_s - since_s})
    earliest = max(now + shortest_s, problem.start.timestamp() + end_s)
    return SizeRange(least, most, shortest_s, lead_s, earliest, tuple(stays.items()))
