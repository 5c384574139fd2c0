"""What is known of a running step's end."""

from statistics import NormalDist
from typing import Literal

import numpy as np
from scipy.special import ndtri

from batchpace.estimation.filter.records import Fault
from batchpace.model.arrays import Floats
from batchpace.model.values import value

LEVELS = np.array([0.001, 0.01, 0.05, 0.2, 0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99, 0.995, 0.999])
"""The quantiles that are worked out exactly. Others are interpolated between them on the normal scale."""
SCORES = np.array([NormalDist().inv_cdf(level) for level in LEVELS])
_PLACES = {level: place for place, level in enumerate(LEVELS.tolist())}
_P05, _P50, _P95 = (_PLACES[level] for level in (0.05, 0.5, 0.95))

FAULT_TEXTS: dict[int, str] = {
    Fault.NONE: "",
    Fault.SILENT: "no readings",
    Fault.BAD: "readings of bad quality",
    Fault.RANGE: "readings out of range",
    Fault.FROZEN: "frozen value",
    Fault.IMPLAUSIBLE: "readings that fit no course of the batch",
    Fault.LEAP: "a jump to the end point that the model cannot explain",
}


@value
class Prediction:
    """The distribution of a step's end, given that it is still running. Times are Unix times, never before now."""

    ends: tuple[float, ...]
    """The end at each of LEVELS."""
    source: Literal["sensor", "duration"] = "duration"
    sensor_fault: str = ""
    """Why the sensor is not being used, or nothing."""
    stalled: bool = False
    """The batch has all but stopped, or is levelling off short of `done_at`."""
    finished: bool = False
    """The signal has passed `done_at` beyond doubt, and has not clearly come back."""
    value: float | None = None
    """The filtered signal at the latest reading, on the model's scale."""
    rate: float = 1.0
    """The batch's own rate relative to nominal, without the effect of steering."""

    @property
    def p05(self) -> float:
        return self.ends[_P05]

    @property
    def p50(self) -> float:
        return self.ends[_P50]

    @property
    def p95(self) -> float:
        return self.ends[_P95]

    def quantile(self, level: float) -> float:
        place = _PLACES.get(level)
        return float(self.quantiles(np.array([level]))[0]) if place is None else self.ends[place]

    def quantiles(self, levels: Floats) -> Floats:
        """The end at each level. Levels outside 0.1% to 99.9% give the end at those limits."""
        ends: Floats = np.interp(ndtri(levels), SCORES, self.ends)
        return ends
