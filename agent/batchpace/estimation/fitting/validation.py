"""Learns a step's model, and finds out by cross-validation whether it beats predicting without a sensor."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtrit

from batchpace.estimation.filter.priors import make_records
from batchpace.estimation.filter.replay import LEVELS
from batchpace.estimation.fitting.accuracy import STAGES, Accuracy, misses
from batchpace.estimation.fitting.correction import with_correction
from batchpace.estimation.fitting.equation import learn_equation
from batchpace.estimation.fitting.fitted import Fitted
from batchpace.estimation.fitting.past_batches import EndedBatch
from batchpace.estimation.fitting.profile import learn_profile
from batchpace.model.arrays import Floats
from batchpace.model.process_models import Model

LEAST_BATCHES = 3
"""Two to learn a spread from, and one to test it on."""
_LEAST_GAIN = 0.05
_FEW_BATCHES = 10
_LEAST_COVERAGE = 0.8


@dataclass(frozen=True)
class Validation:
    """Three ways to predict, each tried on batches that it had not seen."""

    folds: int
    model: Accuracy
    recipe: Accuracy
    """The plant file's duration, with an interval from how far past batches lay from it."""
    past: Accuracy
    """The durations of the past batches that ran at least as long as this one has."""

    @property
    def is_better(self) -> bool:
        """Whether the sensor is worth its while."""
        return self.beats(self.recipe) and self.beats(self.past)

    def beats(self, other: Accuracy) -> bool:
        """Whether the model's error is below the other's, by more than luck would explain."""
        gains = (other.errors_s - self.model.errors_s).mean(axis=1)
        luck = stdtrit(len(gains) - 1, 0.9) * gains.std(ddof=1) / math.sqrt(len(gains))
        return bool(gains.mean() > max(luck, _LEAST_GAIN * other.errors_s.mean()))

    def verdicts(self) -> Iterator[str]:
        if self.is_better:
            yield "The model predicts better than the recipe time, and better than past durations alone."
        elif self.beats(self.recipe):
            yield "The model is no better than past durations alone: the gain is from the new duration, not the sensor."
        else:
            yield "The model is no better than the recipe time. Do not plan on its predictions."
        if (coverage := self.model.covered.mean()) < _LEAST_COVERAGE:
            yield f"Its intervals held only {coverage:.0%} of the ends; raise `widen` before releasing work on them."
        if (count := len(self.model.covered)) < _FEW_BATCHES:
            yield f"With only {count} batches these figures are rough, and the intervals are widened to allow for it."

    def figures(self) -> dict[str, Any]:
        """For JSON."""

        def of(way: Accuracy, stage: int) -> dict[str, float]:
            return {"error_s": round(way.at(stage).error_s, 3), "coverage": round(way.at(stage).coverage, 4)}

        ways = {"model": self.model, "recipe_time": self.recipe, "past_durations": self.past}
        stages = [
            {"at": at, **{name: of(way, n) for name, way in ways.items()}} for n, at in enumerate(STAGES.tolist())
        ]
        return {"folds": self.folds, "held_out": stages, "better": self.is_better, "verdict": " ".join(self.verdicts())}


def learn(ended: Sequence[EndedBatch], model: Model) -> Fitted:
    """The duration and model that describe these batches best."""
    return with_correction(learn_filter(ended, model), ended, model)


def learn_filter(ended: Sequence[EndedBatch], model: Model) -> Fitted:
    return (learn_profile if model.kind == "profile" else learn_equation)(ended, model)


def cross_validate(
    ended: Sequence[EndedBatch],
    model: Model,
    duration_s: float,
    folds: int,
    progress: Callable[[int], None] = lambda _: None,
) -> Validation:
    """Deals the batches into folds, and predicts each fold by a model learnt and tuned on the others alone."""
    folds = min(folds, len(ended))
    found = np.empty((3, len(ended), len(STAGES), len(LEVELS)))
    for fold in range(folds):
        seen = [past for i, past in enumerate(ended) if i % folds != fold]
        fitted = learn(seen, model)
        fresh = make_records(learnt := fitted.model(model), fitted.duration_s)
        ends_s = np.array([past.step_end_s for past in seen])
        for i in range(fold, len(ended), folds):
            end_s = ended[i].step_end_s
            found[0, i] = misses(fresh, ended[i], learnt)
            found[1, i] = [_by_recipe(duration_s, ends_s, stage * end_s) - end_s for stage in STAGES]
            found[2, i] = [_by_past(ends_s, stage * end_s) - end_s for stage in STAGES]
        progress(fold + 1)
    return Validation(folds, *(Accuracy.of(way, ended) for way in found))


def _by_recipe(duration_s: float, ends_s: Floats, now_s: float) -> Floats:
    log_sd = math.sqrt(np.mean(np.log(ends_s / duration_s) ** 2))
    ends: Floats = np.maximum(duration_s * np.exp(log_sd * ndtri(LEVELS)), now_s)
    return ends


def _by_past(ends_s: Floats, now_s: float) -> Floats:
    longer_s = ends_s[ends_s > now_s]
    return np.quantile(longer_s, LEVELS) if len(longer_s) else np.full(len(LEVELS), now_s)
