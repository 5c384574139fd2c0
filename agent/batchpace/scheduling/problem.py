"""What is to be planned. Recipes, lots and job shop files all come in this form. Times count from its start."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from types import MappingProxyType
from typing import Any

from batchpace.model.calendars import unix
from batchpace.model.loads import Visit, loads_in
from batchpace.model.operations import duration_s, operations, rounds
from batchpace.model.orders import Order
from batchpace.model.plant import Plant
from batchpace.model.values import value
from batchpace.scheduling.plan import Situation

RISK_SHARE = 0.1
"""Of the price of being late, for an hour of an order's safety time that the plan uses up."""
_NOTHING: Mapping[Any, float] = MappingProxyType({})


@dataclass(slots=True)
class Compiled:
    """Where the graph of a problem is kept, once it has been made. All its situations share one."""

    graph: Any = None
    catalogue: Any = None


@value
class Problem:
    """Orders to plan on a plant, from a situation."""

    plant: Plant
    orders: tuple[Order, ...]
    start: datetime
    durations: Mapping[tuple[str, str, str], float]
    margins: Mapping[tuple[str, str], float]
    of_lots: bool = False
    """Each step is a batch of its own, so that a unit changes over between two of one order too."""
    situation: Situation = field(default_factory=Situation)
    compiled: Compiled = field(default_factory=Compiled, compare=False, repr=False)
    safety_s: Mapping[str, float] | None = None
    """Where a plan is to be run just in time: how long before they are due some orders are planned to end."""

    def at(self, situation: Situation) -> "Problem":
        """The same problem, from another state of the plant."""
        return replace(self, situation=situation)

    def with_safety(self, safety_s: Mapping[str, float] | None) -> "Problem":
        if safety_s == self.safety_s:
            return self
        return replace(self, safety_s=safety_s, compiled=Compiled(catalogue=self.compiled.catalogue))

    def due_s(self, order: Order) -> float:
        """Infinite if it has no due date."""
        return math.inf if order.due is None else order.due - self.start.timestamp()

    def wanted_s(self, order: Order) -> float:
        """Its due date less its safety time. Earliness counts up to this."""
        return self.due_s(order) - (self.safety_s.get(order.id, 0.0) if self.safety_s else 0.0)

    @property
    def size(self) -> int:
        """The number of operations."""
        return sum(len(operations(self.plant, order)) for order in self.orders)

    def duration_s(self, order: Order, name: str, units: Collection[str]) -> float:
        """The working time for which an operation is planned."""
        if self.durations:
            keys = [(order.id, name, unit) for unit in units or ("",)]
            if all(key in self.durations for key in keys):
                count = rounds(self.plant, order, operations(self.plant, order)[name], units)
                return count * max(self.durations[key] for key in keys)
        return duration_s(self.plant, order, name, units)

    def batches(self, unit: str) -> int:
        """As `Situation.batches`."""
        if unit in self.situation.batches or not self.plant.major_cleaning(unit):
            return self.situation.batches.get(unit, 0)
        recipes = {order.id: order.recipe for order in self.orders}
        started = ((order, fact) for (order, _), fact in self.situation.started.items() if order in recipes)
        visits = (Visit(f.start_s, f.end_s, order, recipes[order]) for order, f in started if unit in f.units)
        return sum(load.batches for load in loads_in(self.plant, unit, visits)[-1:])

    def supplies(self, material: str) -> list[tuple[float, float]]:
        """As `Situation.supplies`, oldest first. By default, what the started steps have left of the plant file's."""
        if material in self.situation.supplies:
            return sorted(self.situation.supplies[material])
        spec, origin, started = self.plant.materials[material], self.start.timestamp(), self.situation.started
        lots = [[0.0, spec.stock], *([unix(self.plant, d.at) - origin, d.quantity] for d in spec.deliveries)]
        draws = []
        for order in self.orders if started else ():
            for name, operation in operations(self.plant, order).items():
                if fact := started.get((order.id, name)):
                    if fact.done and fact.end_s > 0:
                        lots.append([fact.end_s, operation.quantity * operation.step.makes.get(material, 0.0)])
                    if fact.start_s >= 0:
                        draws.append((fact.start_s, operation.quantity * operation.step.uses.get(material, 0.0)))
        lots.sort()
        for at_s, wanted in sorted(draws):
            for lot in lots if wanted else ():
                if lot[0] <= at_s + 1e-3 and (spec.shelf_life is None or at_s - 1e-3 <= lot[0] + spec.shelf_life):
                    taken = min(wanted, lot[1])
                    lot[1], wanted = lot[1] - taken, wanted - taken
        return [(at_s, quantity) for at_s, quantity in lots if quantity > 0]


def build_problem(
    plant: Plant,
    orders: Iterable[Order],
    start: datetime,
    *,
    durations: Mapping[tuple[str, str, str], float] = _NOTHING,
    margins: Mapping[tuple[str, str], float] = _NOTHING,
    earlier: Problem | None = None,
    of_lots: bool = False,
) -> Problem:
    """The problem of making `orders` on an empty plant.

    `durations` overrides the nominal time of (order, step, unit). `margins` plans a (recipe, step) as if its
    `max_wait` were that much shorter. An `earlier` problem lends what it has worked out, where that still holds.
    """
    problem = Problem(plant, tuple(orders), start, dict(durations), dict(margins), of_lots)
    if earlier and earlier.plant is plant and (earlier.start, earlier.margins) == (start, problem.margins):
        problem.compiled.catalogue = earlier.compiled.catalogue
    return problem
