"""What is to be planned: a demand, on a plant as worn as it is in some period."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

from batchpace.model.plant import Plant
from batchpace.model.units import Wear

Cost = Literal["total", "changeover", "storage"]
Method = Literal["auto", "milp", "smopso", "imopso"]


@dataclass(frozen=True, slots=True)
class Demand:
    """A triangular fuzzy quantity of finished product."""

    recipe: str
    low: float
    quantity: float
    high: float

    def at(self, confidence: float) -> tuple[float, float]:
        """The least and the greatest output that meet the demand."""
        doubt = 1 - confidence
        return self.quantity - doubt * (self.quantity - self.low), self.quantity + doubt * (self.high - self.quantity)


@dataclass(frozen=True, slots=True)
class LotProblem:
    """One period's demand on a plant that is empty at `start`."""

    plant: Plant
    demands: tuple[Demand, ...]
    start: datetime
    period: int = 0
    confidence: float = 1.0
    cost: Cost = "total"
    wear: Mapping[str, Wear] = field(default_factory=dict)
    """Unit → the wear to use in place of the plant file's."""

    def capacity(self, unit: str) -> float:
        """What is left of the unit's capacity in this period."""
        spec = self.plant.units[unit]
        wear = self.wear.get(unit, spec.wear)
        if wear is None or self.period == 0:
            return spec.capacity
        # Past e⁵⁰ the unit is as worn as it gets, and the power would overflow.
        age = math.exp(min(wear.shape * math.log(self.period / wear.scale), 50.0))
        left = 1 + wear.factor * math.expm1(-age)
        return spec.capacity * left if left > 0 else 0.0

    def worn_plant(self) -> Plant:
        units = {
            name: unit.model_copy(update={"capacity": self.capacity(name)}) for name, unit in self.plant.units.items()
        }
        return self.plant.with_fields(units=units)

    def loads(self, unit: str) -> tuple[float, float]:
        """The least and the greatest input of a lot on the unit. Limits on the setpoint `lot_size` count too."""
        spec = self.plant.units[unit]
        least, most = spec.min_load, self.capacity(unit)
        band = spec.limits.get("lot_size")
        return (max(least, band.min), min(most, band.max)) if band else (least, most)
