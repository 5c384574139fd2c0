"""The one scorer of predicted ends: for a fit, a learnt duration, a replay, a report and the running agent."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from batchpace.model.arrays import Floats

PLC_SLACK_S = 1.5
"""A PLC dates a start and an end in whole seconds, so an interval that misses by less has not missed."""


@dataclass(frozen=True, slots=True)
class PredictionScore:
    steps: int
    error_s: float
    """The mean absolute error of the median."""
    bias_s: float
    """The mean of predicted minus actual."""
    coverage: float
    """The share of ends within the 90% interval."""


def score(
    misses_s: Floats | Sequence[Sequence[float]], slack_s: float = 0.0, doubt_s: Floats | float = 0.0
) -> PredictionScore:
    """`misses_s` has a row for each step: its predicted 5%, 50% and 95% ends, less the true one."""
    rows = np.asarray(misses_s, float)
    error_s, bias_s = np.abs(rows[:, 1]).mean(), rows[:, 1].mean()
    return PredictionScore(len(rows), float(error_s), float(bias_s), float(covered(rows, slack_s, doubt_s).mean()))


def covered(misses_s: Floats, slack_s: float = 0.0, doubt_s: Floats | float = 0.0) -> np.ndarray:
    """Whether each 90% interval held the true end, which is itself known with the standard deviation `doubt_s`."""
    low, middle, high = np.moveaxis(misses_s, -1, 0)
    reach_s = np.hypot(np.where(middle > 0, middle - low, high - middle), 1.645 * doubt_s)
    inside: np.ndarray = np.abs(middle) <= reach_s + slack_s
    return inside
