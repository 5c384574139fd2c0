"""How good a replay's predictions were."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import fmean

from batchpace.runtime.replay import STAGES, Judged

_BEAT_S = 1.5
"""A PLC dates a start and an end in whole seconds, so an interval that misses by less has not missed."""


@dataclass(frozen=True, slots=True)
class StageScore:
    stage: float
    steps: int
    error_s: float
    """The mean absolute error of the median."""
    bias_s: float
    """The mean of predicted minus actual."""
    coverage: float
    """The share of ends within the 90% interval."""


@dataclass(frozen=True, slots=True)
class Score:
    name: str
    steps: int
    actual_s: float
    recipe_s: float
    recipe_error_s: float
    """The mean absolute error of trusting the recipe's time."""
    stages: tuple[StageScore, ...]


def scores(steps: Sequence[Judged], name_of: Callable[[Judged], str]) -> list[Score]:
    """A score for each group of steps with the same name."""
    groups: dict[str, list[Judged]] = {}
    for step in steps:
        groups.setdefault(name_of(step), []).append(step)
    return [_score(name, group) for name, group in sorted(groups.items())]


def _score(name: str, steps: list[Judged]) -> Score:
    stages = ((stage, [step for step in steps if stage in step.predicted_s]) for stage in STAGES)
    return Score(
        name,
        len(steps),
        fmean(step.actual_s for step in steps),
        fmean(step.recipe_s for step in steps),
        fmean(abs(step.recipe_s - step.actual_s) for step in steps),
        tuple(_stage_score(stage, known) for stage, known in stages if known),
    )


def _stage_score(stage: float, steps: list[Judged]) -> StageScore:
    misses_s = [[end_s - step.actual_s for end_s in step.predicted_s[stage]] for step in steps]
    return StageScore(
        stage,
        len(steps),
        fmean(abs(middle) for _, middle, _ in misses_s),
        fmean(middle for _, middle, _ in misses_s),
        fmean(low <= _BEAT_S and high >= -_BEAT_S for low, _, high in misses_s),
    )
