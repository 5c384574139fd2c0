"""How good a replay's predictions were."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from statistics import fmean

from batchpace.estimation.scoring import PLC_SLACK_S, PredictionScore, score
from batchpace.runtime.replay import STAGES, Judged


@dataclass(frozen=True, slots=True)
class StageScore(PredictionScore):
    stage: float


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
    return StageScore(stage=stage, **asdict(score(misses_s, PLC_SLACK_S)))
