"""A plant whose steps take other times than its file says."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from batchpace.model.plant import Plant
from batchpace.model.recipes import Step

StepName = tuple[str, str]
"""A recipe and one of its steps."""


@dataclass(frozen=True, slots=True)
class Refit:
    """The journal keeps it, so a field may only be added, with a default."""

    factor: float
    """On all the step's times."""
    spread: float
    of_s: float
    """The sum of those times in the plant file, by which an edit to them is noticed."""


def summed_times_s(step: Step) -> float:
    own = sum(choice.duration + (choice.per_quantity or 0.0) for choice in step.units.values())
    return own + (step.duration or 0.0) + step.per_quantity


def refitted(plant: Plant, refits: Mapping[StepName, Refit]) -> Plant:
    recipes = dict(plant.recipes)
    for name in {recipe for recipe, _ in refits}:
        steps = [_scaled(s, refits[name, s.name]) if (name, s.name) in refits else s for s in recipes[name].steps]
        recipes[name] = recipes[name].model_copy(update={"steps": tuple(steps)})
    return plant.with_fields(recipes=recipes) if refits else plant


def _scaled(step: Step, refit: Refit) -> Step:
    def times(part: Any) -> dict[str, float]:
        return {key: value * refit.factor for key in ("duration", "per_quantity") if (value := getattr(part, key))}

    units = {name: choice.model_copy(update=times(choice)) for name, choice in step.units.items()}
    changes = {**times(step), "units": units, "spread": 0.0 if step.model else refit.spread}
    if step.transfer != float("inf"):
        changes["transfer"] = step.transfer * min(refit.factor, 1.0)
    return step.model_copy(update=changes)
