"""How good predictions of past batches' ends were."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from batchpace.estimation.correction.corrector import replay_corrected
from batchpace.estimation.filter import kernel
from batchpace.estimation.filter.records import Records
from batchpace.estimation.filter.replay import LEVELS, replay
from batchpace.estimation.fitting.past_batches import EndedBatch
from batchpace.estimation.scoring import PredictionScore, covered, score
from batchpace.model.arrays import Floats
from batchpace.model.process_models import Model

STAGES = np.array([0.25, 0.5, 0.75, 0.9])
"""Predictions are judged at these shares of each batch's true duration."""


@dataclass(frozen=True)
class Accuracy:
    """One way of predicting, tried on several batches."""

    misses_s: Floats
    """Predicted minus true end, by batch, stage and level (5%, 50%, 95%)."""
    doubt_s: Floats
    """The standard deviation with which each batch's log shows its true end."""

    @classmethod
    def of(cls, misses_s: Sequence[Floats] | Floats, ended: Sequence[EndedBatch]) -> Self:
        return cls(np.array(misses_s), np.array([0.0 if past.log.ended_s else past.end_sd_s for past in ended]))

    @property
    def errors_s(self) -> Floats:
        """The median's absolute error, by batch and stage."""
        return np.abs(self.misses_s[:, :, 1])

    @property
    def covered(self) -> np.ndarray:
        """Whether the 90% interval held the true end, by batch and stage, as far as the log can tell."""
        return covered(self.misses_s, doubt_s=self.doubt_s[:, None])

    def at(self, stage: int) -> PredictionScore:
        return score(self.misses_s[:, stage], doubt_s=self.doubt_s)

    @property
    def loss(self) -> float:
        """The pinball loss, which only honest quantiles minimise, with more weight on the later stages.

        On few batches it is lenient with intervals that are too narrow, so their shortfall raises it further.
        """
        shortfall = np.maximum(0.85 - self.covered.mean(axis=0), 0).sum()
        pinball = np.maximum(-LEVELS * self.misses_s, (1 - LEVELS) * self.misses_s)
        return float((pinball.sum(axis=2) / np.sqrt(1 - STAGES)).mean() * (1 + shortfall))


def misses(fresh: tuple[Records, Records], past: EndedBatch, model: Model | None = None) -> Floats:
    """A model's predicted minus true end on one batch, by stage and level. With `model`, after its correction."""
    moments_s = STAGES * past.step_end_s
    reports = replay_corrected(fresh, model, past.log, moments_s) if model else replay(fresh, past.log, moments_s)
    return reports[:, kernel.ENDS :] - past.step_end_s
