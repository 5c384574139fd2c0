"""The JSON that `plan` writes, and that the next period's `plan` and `run` read."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, ValidationError

from batchpace.files.inputs import MB, read_text
from batchpace.lots.choice import changes, distance
from batchpace.lots.plan import Lot, LotPlan
from batchpace.lots.problem import Demand, LotProblem
from batchpace.model.errors import InputError
from batchpace.model.plant import Plant
from batchpace.model.units import Wear

VERSION = 1
_MOST_INPUT = 1e30
"""Past any real lot, but small enough to square."""


@dataclass(frozen=True, slots=True)
class Decision:
    """A front, and the plan that was chosen from it."""

    problem: LotProblem
    front: Sequence[LotPlan]
    chosen: int
    """Counted from 1."""
    previous: LotPlan | None = None

    @property
    def plan(self) -> LotPlan:
        return self.front[self.chosen - 1]

    def as_json(self) -> dict[str, Any]:
        problem, previous = self.problem, self.previous
        return {
            "version": VERSION,
            "start": problem.start.isoformat(),
            "period": problem.period,
            "confidence": problem.confidence,
            "cost": problem.cost,
            "demand": [asdict(demand) for demand in problem.demands],
            "wear": {unit: wear.model_dump() for unit, wear in problem.wear.items()},
            "chosen": self.chosen,
            "changes": previous and [asdict(c) | {"change": c.change} for c in changes(previous, self.plan)],
            "front": [
                {
                    "makespan_s": plan.makespan_s,
                    "changeover_cost": plan.changeover_cost,
                    "storage_cost": plan.storage_cost,
                    "distance": previous and distance(previous, plan),
                    "lots": [asdict(lot) | {"output": output_of(problem.plant, lot)} for lot in plan.lots],
                    "cleanings": [asdict(cleaning) for cleaning in plan.cleanings],
                }
                for plan in self.front
            ],
        }


def output_of(plant: Plant, lot: Lot) -> float:
    return lot.input * plant.step(lot.recipe, lot.step).yield_


class _Stored(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    start: AwareDatetime
    period: Annotated[int, Field(ge=0, le=10**9)]
    confidence: Annotated[float, Field(ge=0, le=1)]
    demand: tuple[Demand, ...]
    wear: dict[str, Wear]
    chosen: Annotated[int, Field(ge=1)]
    front: tuple[LotPlan, ...]


def load_chosen(path: Path, plant: Plant) -> tuple[LotProblem, LotPlan]:
    """The plan that a file marks as chosen, and what it was made for. It is not checked against the plant."""
    text = read_text(path, 100 * MB)
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        cause = "this is not JSON; write it with `batchpace plan --out FILE`"
        raise InputError(cause, path, getattr(error, "lineno", None)) from None
    if not isinstance(content, dict) or not {"front", "version"} <= content.keys():
        raise InputError("this is not a plan of lots; write one with `batchpace plan --out FILE`", path)
    if content["version"] != VERSION:
        raise InputError(f"this plan has version {content['version']}, and this Batchpace reads {VERSION}", path)
    try:
        stored = _Stored.model_validate(content)
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(f"{'.'.join(map(str, fault['loc']))}: {fault['msg'].lower()}", path) from None
    if stored.chosen > len(stored.front):
        raise InputError(f"chosen is {stored.chosen}, but the front has only {len(stored.front)}", path)
    plan = stored.front[stored.chosen - 1]
    if not plan.lots:
        raise InputError(f"plan {stored.chosen} has no lots", path)
    for lot in plan.lots:
        if not 0 < lot.input <= _MOST_INPUT:
            raise InputError(f"plan {stored.chosen}: {lot.recipe}/{lot.step} cannot have a lot of {lot.input:g}", path)
    return LotProblem(plant, stored.demand, stored.start, stored.period, stored.confidence, wear=stored.wear), plan
