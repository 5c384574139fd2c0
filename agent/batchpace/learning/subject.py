"""The one step that `fit` or `predict` is asked about."""

from dataclasses import dataclass
from pathlib import Path

from batchpace.diagnostics import note
from batchpace.model.errors import InputError
from batchpace.model.plant import Plant
from batchpace.model.process_models import Model
from batchpace.model.wording import listing, quote, unknown


@dataclass(frozen=True)
class Subject:
    """A step as it runs on one unit."""

    plant: Plant
    recipe: str
    step: str
    unit: str
    duration_s: float
    spread: float
    model: Model
    unit_only: bool = False
    """Whether batches on other units are to be left out."""

    @property
    def name(self) -> str:
        return f"{self.recipe}/{self.step}"


def find_subject(plant: Plant, file: Path | None, name: str, unit: str | None) -> Subject:
    """The step that `--step` names, on `--unit` or else on its first unit."""
    steps = {f"{recipe}/{step.name}": (recipe, step) for recipe, spec in plant.recipes.items() for step in spec.steps}
    if name not in steps:
        raise InputError(f"--step: {unknown('step', name, steps)}")
    recipe, step = steps[name]
    placements = plant.placements(recipe, step.name)
    if unit is not None and unit not in placements:
        raise InputError(f"--unit: {quote(name)} does not run on {quote(unit)}; choose from {listing(placements)}")
    chosen = unit or next(iter(placements))
    placement = placements[chosen]
    if placement.model is None:
        example = "model: {kind: profile, signal: COLUMN, done_at: VALUE}"
        raise InputError(f"the step {quote(name)} has no model; the least that it needs is `{example}`", file)
    if unit is None and any(other != placement for other in placements.values()):
        note(f"the step's units differ, and the log is taken to be from {quote(chosen)}; --unit names another")
    return Subject(plant, recipe, step.name, chosen, placement.duration_s, step.spread, placement.model, bool(unit))
