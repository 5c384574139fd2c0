"""What fitting has learnt about the end of a step beyond its one signal, as it stands in a plant file."""

import base64
import binascii
from typing import Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PositiveFloat, model_validator

from batchpace.model.fields import Section

MOST_SIGNALS, MOST_BATCHES, MOST_POINTS = 16, 100, 400
FORECAST_ROWS = 2
BAND_POINTS = 16
_NO_VALUE = 65535


class SignalRange(Section):
    """What one signal did in past batches."""

    min: float
    max: float
    still: float = Field(gt=0)
    """The longest that it went without a new value, as a multiple of the step's duration."""


class PastCourse(Section):
    """One past batch."""

    took: float = Field(ge=0.001, le=100)
    """Its duration, as a multiple of the step's."""
    facts: dict[str, float] = Field(default_factory=dict, max_length=8)
    """What was known of it as it began."""
    rows: str = Field(max_length=3 * MOST_POINTS * (MOST_SIGNALS + 1 + FORECAST_ROWS))
    """A row for each signal and two for the filter's forecast, at 64 points per duration: base64 of little-endian
    16-bit numbers, which run from 0 to 65534 over the row's range. 65535 is no value."""

    @staticmethod
    def packed(shares: NDArray[np.float64]) -> str:
        codes = np.nan_to_num(np.round(np.clip(shares, 0, 1) * (_NO_VALUE - 1)), nan=_NO_VALUE)
        return base64.b64encode(codes.astype("<u2").tobytes()).decode()

    def shares(self, signals: int) -> NDArray[np.float64]:
        codes = np.frombuffer(base64.b64decode(self.rows, validate=True), "<u2").reshape(signals + FORECAST_ROWS, -1)
        return np.where(codes == _NO_VALUE, np.nan, codes / (_NO_VALUE - 1))


class Correction(Section):
    """Past batches with all their signals, from which the filter's forecast is corrected."""

    signals: dict[str, SignalRange] = Field(min_length=1, max_length=MOST_SIGNALS + 1)
    batches: tuple[PastCourse, ...] = Field(min_length=5, max_length=MOST_BATCHES)

    @property
    def facts(self) -> list[str]:
        return sorted({name for batch in self.batches for name in batch.facts})

    def __hash__(self) -> int:
        return hash(tuple(batch.rows for batch in self.batches))

    @model_validator(mode="after")
    def _whole(self) -> Self:
        try:
            forecasts = [batch.shares(len(self.signals))[-FORECAST_ROWS:] for batch in self.batches]
        except (ValueError, binascii.Error):
            forecasts = [np.zeros(0)]
        has_gaps = any(not rows.size or np.isnan(rows).any() for rows in forecasts)
        if has_gaps or any(signal.min >= signal.max for signal in self.signals.values()):
            raise ValueError("`correction` is damaged; remove it, and fit the model again")
        return self


class UsualCourse(Section):
    """What a signal's drift is measured from, at the points of its band."""

    middle: tuple[float, ...]
    below: tuple[PositiveFloat, ...]
    above: tuple[PositiveFloat, ...]
    """How far from the middle nine batches in ten have stayed."""
    limits: tuple[PositiveFloat, PositiveFloat]
    """Of the cumulative sums, downwards and upwards."""


class UsualBand(Section):
    """Where a signal lay in past batches, at `BAND_POINTS` points for each duration of the step."""

    low: tuple[float, ...] = Field(min_length=1, max_length=100)
    high: tuple[float, ...] = Field(min_length=1, max_length=100)
    course: UsualCourse | None = None

    def place(self, progress: float) -> int:
        """`progress` is the time run as a multiple of the step's duration. The last point holds from there on."""
        return min(max(round(progress * BAND_POINTS), 0), len(self.low) - 1)

    def at(self, progress: float) -> tuple[float, float]:
        place = self.place(progress)
        return self.low[place], self.high[place]

    @model_validator(mode="after")
    def _whole(self) -> Self:
        if len(self.low) != len(self.high) or any(low > high for low, high in zip(self.low, self.high, strict=True)):
            raise ValueError("`low` and `high` need as many values, and none of `low` may be the higher")
        if (course := self.course) and {*map(len, (course.middle, course.below, course.above))} != {len(self.low)}:
            raise ValueError("`middle`, `below` and `above` need as many values as `low`")
        return self
