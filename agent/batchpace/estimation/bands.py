"""Notices when a running batch's signal leaves the band that past batches kept to."""

import math

from batchpace.estimation.arrays import Floats
from batchpace.model.corrections import UsualBand

_PATIENCE = 0.06
"""For what share of the step's duration a signal must stay outside."""
_FAR_READINGS = 3
"""So many in a row are enough, if they are further outside than the band reaches over the whole step."""


class BandWatch:
    """Of one signal in one batch. Progress is the time run, as a multiple of the step's duration."""

    def __init__(self, band: UsualBand) -> None:
        self.band, self._reach = band, max(band.high) - min(band.low)
        self._since, self._far_readings = math.inf, 0
        self.latest = (-math.inf, math.nan)
        """The progress and the value of the last reading."""

    def take(self, progress: float, value: float) -> None:
        """NaN is a reading that cannot be used, after which nothing is known."""
        if progress >= self.latest[0]:
            low, high = self.band.at(progress)
            beyond, self.latest = max(low - value, value - high), (progress, value)
            self._since = min(self._since, progress) if beyond > 0 else math.inf
            self._far_readings = self._far_readings + 1 if beyond > self._reach else 0

    def is_outside(self, progress: float) -> bool:
        """It needs no new reading, since a tag that stands still may send none."""
        return progress - self._since >= _PATIENCE or self._far_readings >= _FAR_READINGS


def first_warning(band: UsualBand, progress: Floats, values: Floats) -> int | None:
    """The reading of a past batch at which a watch would first have warned."""
    watch = BandWatch(band)
    for place, (at, value) in enumerate(zip(progress.tolist(), values.tolist(), strict=True)):
        watch.take(at, value)
        if watch.is_outside(at):
            return place
    return None
