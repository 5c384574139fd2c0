"""A problem as the arrays that compiled code reads.

A stage is one step of one product. A lot's size is the finished product that it becomes, as a share of the product's
least output. So yields drop out, and the sizes of every stage of a product have the same sum, which is 1 or a bit more.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from batchpace.lots.problem import LotProblem
from batchpace.lots.totals import inputs_per_output, possible_outputs, usable_loads
from batchpace.model.calendars import downtime, open_spans
from batchpace.model.changeovers import ChangeoverTable
from batchpace.scheduling.records import records

NEVER = 1e18
_CALENDAR_S = 3 * 366 * 86400.0
_SMALLEST_SHARE = 1e-3
"""On a unit with no least load, a lot is at least this much of the largest one."""


@dataclass(frozen=True, slots=True)
class ProductStep:
    product: int
    head: int
    """The product's first stage. Its last is `tail`, and those between follow each other."""
    tail: int
    modes: int
    """Where its modes begin. They stop before `modes_end`."""
    modes_end: int
    scale: float
    """The input of a lot of size 1."""
    rate_s: float
    limit: float
    price: float
    """Of the peak stock after it, where the cost counts storage."""


@dataclass(frozen=True, slots=True)
class StepOnUnit:
    """A mode: a stage on one of its units."""

    unit: int
    table: int
    fixed_s: float
    least: float
    most: float
    closures: int
    closures_end: int


@dataclass(frozen=True, slots=True)
class Closure:
    """A time in which no lot starts. With a `reach` of 1, none runs into it either."""

    begins: float
    ends: float
    reach: float
    last_end: float
    """Of this closure and the earlier ones of its mode."""


class LotTables(NamedTuple):
    stages: Any
    modes: Any
    closures: Any
    change_s: Any
    """By table, product before and product after."""
    change_cost: Any
    """Likewise, and all 0 where the cost leaves changeovers out."""


class LotModel:
    """A problem's tables, with the names that go with their rows."""

    def __init__(self, problem: LotProblem) -> None:
        self.problem, self.outputs = problem, possible_outputs(problem)
        self.recipes = list(self.outputs)
        self.units = list(problem.plant.units)
        self.steps: list[str] = []
        self.stages: list[ProductStep] = []
        self.modes: list[StepOnUnit] = []
        self.closures: list[Closure] = []
        self._closures_of: dict[tuple[str, str | None], tuple[int, int]] = {}
        self._table_of: dict[str | None, int] = {}
        for product in range(len(self.recipes)):
            self._add_product(product)
        tables = (problem.plant.changeovers[name] if name else ChangeoverTable() for name in self._table_of)
        changes = np.array([_changeovers(table, self.recipes, problem.plant.families) for table in tables])
        rows = records(ProductStep, self.stages), records(StepOnUnit, self.modes), records(Closure, self.closures)
        self.tables = LotTables(*rows, changes[..., 0].copy(), changes[..., 1] * (problem.cost != "storage"))

    def stages_of(self, product: int) -> list[int]:
        return [index for index, stage in enumerate(self.stages) if stage.product == product]

    def modes_of(self, stage: int) -> range:
        return range(self.stages[stage].modes, self.stages[stage].modes_end)

    def totals(self, product: int) -> list[tuple[float, float]]:
        """The spans in which the sum of a stage's sizes may lie."""
        spans = self.outputs[self.recipes[product]]
        return [(low / spans[0][0], high / spans[0][0]) for low, high in spans]

    def fewest(self, stage: int) -> int:
        return max(1, math.ceil(1 / max(self.modes[mode].most for mode in self.modes_of(stage)) - 1e-9))

    def _add_product(self, product: int) -> None:
        problem, recipe = self.problem, self.recipes[product]
        steps, spans = problem.plant.recipes[recipe].steps, self.outputs[recipe]
        head = len(self.stages)
        for step, ratio in zip(steps, inputs_per_output(steps), strict=True):
            scale, first_mode = spans[0][0] * ratio, len(self.modes)
            for unit, (least, most) in usable_loads(problem, recipe, step.name).items():
                table = self._table_of.setdefault(problem.plant.units[unit].changeover, len(self._table_of))
                fixed_s = problem.plant.placements(recipe, step.name)[unit].duration_s
                largest = min(most / scale, spans[-1][1] / spans[0][0])
                sizes = max(least / scale, _SMALLEST_SHARE * min(largest, 1.0)), largest
                if sizes[0] <= largest * (1 + 1e-9):
                    closures = self._closures(unit, step.starts_in)
                    self.modes.append(
                        StepOnUnit(self.units.index(unit), table, fixed_s, min(sizes), largest, *closures)
                    )
            output = scale * step.yield_
            holding_cost = step.storage.cost * output * (problem.cost != "changeover")
            buffer = min(step.storage.limit / output, NEVER), holding_cost
            places = head, head + len(steps) - 1, first_mode, len(self.modes)
            self.stages.append(ProductStep(product, *places, scale, step.per_quantity * scale, *buffer))
            self.steps.append(step.name)

    def _closures(self, unit: str, calendar: str | None) -> tuple[int, int]:
        if (unit, calendar) not in self._closures_of:
            plant, origin = self.problem.plant, self.problem.start.timestamp()
            found = [(a - origin, b - origin, 1.0) for a, b in downtime(plant, unit) if b > origin]
            if calendar:
                open_ = open_spans(plant, [calendar], origin, origin + _CALENDAR_S)
                closes, opens = [-1.0, *(b - origin for _, b in open_)], [*(a - origin for a, _ in open_), NEVER]
                found += [(a, b, 0.0) for a, b in zip(closes, opens, strict=True) if b > max(a, 0)]
            first, last_end = len(self.closures), 0.0
            for begins, ends, reach in sorted(found):
                last_end = max(last_end, ends)
                self.closures.append(Closure(begins, ends, reach, last_end))
            self._closures_of[unit, calendar] = first, len(self.closures)
        return self._closures_of[unit, calendar]


def _changeovers(table: ChangeoverTable, recipes: Sequence[str], families: Mapping[str, str]) -> Any:
    """(time, cost) by product before and after."""
    rows = ((table.between(before, after, families) for after in recipes) for before in recipes)
    return np.array([[(entry.time, entry.cost) for entry in row] for row in rows])
