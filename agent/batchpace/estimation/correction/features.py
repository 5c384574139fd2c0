"""What the correction sees of a batch. Times are multiples of the step's duration, and values shares of their range."""

import math
from bisect import bisect_right
from collections.abc import Sequence

import numpy as np

from batchpace.model.arrays import Floats
from batchpace.model.corrections import SignalRange

PITCH = 1 / 64
WINDOW = 14
"""How many points of each signal, `PITCH` apart, are looked at."""
PER_SIGNAL = 4
SLOT = PITCH / 4
"""Of the readings in such a time, only the first counts. So a history and a faster live tag look alike."""
RECENT_BATCHES = 3
_SOFTENING = 0.1
_LEAST_FORECAST, _FORECAST_RANGE = -2.5, 6.0


def softened(left: Floats) -> Floats:
    """The scale on which the time left is learnt: errors are relative, but not ever more so as the end nears."""
    soft: Floats = np.log(np.maximum(left, 0) + _SOFTENING)
    return soft


def time_left(soft: Floats) -> Floats:
    left: Floats = np.maximum(np.exp(soft) - _SOFTENING, 0)
    return left


def forecast_shares(left: Floats) -> Floats:
    """Rows of the 5%, 50% and 95% time left, as a row of middles and a row of standard deviations."""
    low, middle, high = softened(left).T
    shares: Floats = np.array([middle - _LEAST_FORECAST, (high - low) / 3.29]) / _FORECAST_RANGE
    return shares


def forecast_of(shares: Floats) -> tuple[Floats, Floats]:
    return shares[0] * _FORECAST_RANGE + _LEAST_FORECAST, np.maximum(shares[1] * _FORECAST_RANGE, 1e-3)


def levels_at(at: Floats, values: Floats, signal: SignalRange, moments: Floats) -> Floats:
    """The signal just before each moment, from readings in order of time. NaN where it is dead or frozen."""
    is_first = np.diff(at // SLOT, prepend=-math.inf) > 0
    at, shares = at[is_first], (values[is_first] - signal.min) / (signal.max - signal.min)
    is_good = (shares >= -1) & (shares <= 2)
    good_at, good = at[is_good], np.clip(shares[is_good], 0, 1)
    if not len(good):
        return np.full(moments.shape, np.nan)
    since, until = (np.searchsorted(good_at, moments - back + 1e-9, side="right") for back in (PITCH, 0.0))
    last, sums = np.maximum(until - 1, 0), np.append(0, np.cumsum(good))
    levels = np.where(until > since, (sums[until] - sums[since]) / np.maximum(until - since, 1), good[last])
    changed_at = np.maximum.accumulate(np.where(np.diff(shares[is_good], prepend=np.inf) != 0, good_at, -np.inf))
    is_bad = ~is_good[np.searchsorted(at, moments + 1e-9, side="right") - 1] & (moments - good_at[last] > 2 * PITCH)
    return np.where((until == 0) | is_bad | (moments - changed_at[last] > 2 * signal.still), np.nan, levels)


def window_times(moments: Floats) -> Floats:
    times: Floats = np.maximum(moments[:, None] - PITCH * np.arange(WINDOW)[::-1], 0)
    return times


def features_of(moments: Floats, windows: Floats) -> Floats:
    """The time, and each signal's level, two slopes and scatter. `windows` is by moment, signal and point."""
    windows = windows.copy()
    for point in range(WINDOW - 2, -1, -1):
        windows[..., point] = np.where(np.isnan(windows[..., point]), windows[..., point + 1], windows[..., point])
    now, before, long_before = (windows[..., last - 2 : last].mean(axis=2) for last in (WINDOW, WINDOW - 6, 2))
    columns = np.stack([windows[..., -1], now - before, now - long_before, windows[..., -6:].std(axis=2)], axis=2)
    return np.column_stack([moments, columns.reshape(len(moments), -1)])


def recent_of(took: Sequence[float]) -> float | None:
    """The usual duration of the last few batches, which are given oldest first."""
    return float(np.exp(np.log(took[-RECENT_BATCHES:]).mean())) if len(took) else None


def recent_at(at: float, ends: Sequence[tuple[float, float]]) -> float | None:
    """The same for those that had ended by then. `ends` has when each ended and how long it took, in order."""
    count = bisect_right(ends, (at + 1, 0.0))
    return recent_of([took for _, took in ends[max(count - RECENT_BATCHES, 0) : count]])


def facts_of(unit: str, quantity: float | None, first: float | None, recent: float | None) -> dict[str, float]:
    """What is known of a batch as it begins. `recent` is a multiple of the step's duration."""
    known = {"quantity": quantity or None, "first": first, "recent": recent and math.log(recent)}
    return {name: value for name, value in known.items() if value is not None} | ({f"unit {unit}": 1.0} if unit else {})
