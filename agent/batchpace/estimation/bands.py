"""Notices when a running batch's signal leaves the band that past batches kept to, or drifts within it."""

import math

from batchpace.model.arrays import Floats
from batchpace.model.corrections import BAND_POINTS, UsualBand

_PATIENCE = 0.06
"""For what share of the step's duration a signal must stay outside."""
_FAR_READINGS = 3
"""So many in a row are enough, if they are further outside than the band reaches over the whole step."""
_ALLOWANCE, _MOST_OFF = 1.2, 6.0
"""What a cumulative sum lets pass, and the most that one reading counts for, as multiples of the usual scatter."""


class BandWatch:
    """Of one signal in one batch. Progress is the time run, as a multiple of the step's duration."""

    def __init__(self, band: UsualBand) -> None:
        self.band, self._reach = band, max(band.high) - min(band.low)
        self._since, self._far_readings = math.inf, 0
        self.sums = [0.0, 0.0]
        """Page's cumulative sums (CUSUM) of how far it has lain below and above its usual course, over progress."""
        self.latest = (-math.inf, math.nan)
        """The progress and the value of the last reading."""

    def take(self, progress: float, value: float) -> None:
        """NaN is a reading that cannot be used, after which nothing is known."""
        if progress >= self.latest[0]:
            self._sum_up(progress, value)
            low, high = self.band.at(progress)
            beyond, self.latest = max(low - value, value - high), (progress, value)
            self._since = min(self._since, progress) if beyond > 0 else math.inf
            self._far_readings = self._far_readings + 1 if beyond > self._reach else 0

    def is_outside(self, progress: float) -> bool:
        """It needs no new reading, since a tag that stands still may send none."""
        limits = self.band.course.limits if self.band.course else (math.inf, math.inf)
        has_drifted = self.sums[0] > limits[0] or self.sums[1] > limits[1]
        return progress - self._since >= _PATIENCE or self._far_readings >= _FAR_READINGS or has_drifted

    def describe(self, unit: str) -> str:
        """What is unusual about the last reading."""
        progress, value = self.latest
        low, high = self.band.at(progress)
        if self.band.course and low <= value <= high:
            middle, side = self.band.course.middle[self.band.place(progress)], self.sums[1] > self.sums[0]
            return (
                f"has long been {'high' if side else 'low'} in {unit}: it is {value:.4g}, against a usual {middle:.4g}"
            )
        return f"is {value:.4g} in {unit}, and is usually {low:.4g} to {high:.4g} by now"

    def _sum_up(self, progress: float, value: float) -> None:
        if (course := self.band.course) is None or math.isnan(value):
            self.sums = [0.0, 0.0]
            return
        place, span = self.band.place(progress), min(progress - self.latest[0], 1 / BAND_POINTS)
        off = value - course.middle[place]
        off = min(max(off / (course.above if off > 0 else course.below)[place], -_MOST_OFF), _MOST_OFF)
        for side, sign in enumerate((-1, 1)):
            # A sum stops a little past its limit, so that the warning ends soon after the signal is back.
            total = self.sums[side] + (sign * off - _ALLOWANCE) * span
            self.sums[side] = min(max(total, 0.0), course.limits[side] + _PATIENCE)


def first_warning(band: UsualBand, progress: Floats, values: Floats) -> int | None:
    """The reading of a past batch at which a watch would first have warned."""
    watch = BandWatch(band)
    for place, (at, value) in enumerate(zip(progress.tolist(), values.tolist(), strict=True)):
        watch.take(at, value)
        if watch.is_outside(at):
            return place
    return None
