"""Predicts the next period of each series, by the method that would have done best in the latest periods."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import stdtrit

from batchpace.lots.forecasting import elman

METHODS = ("mean", "last", "smoothing", "elman")
"""Simplest first, which settles a tie."""
LEAST_PERIODS = 3
LEVEL = 0.9
"""The chance that the next value lies between `low` and `high`."""
_MOST_ORIGINS = 12
_ELMAN_PERIODS = 8, 60
"""The network needs this many periods to learn from, and looks back at most this far."""
_SMOOTHINGS = np.linspace(0.05, 0.95, 19)[:, None]


@dataclass(frozen=True, slots=True)
class Forecast:
    name: str
    low: float
    value: float
    high: float
    method: str
    errors: Mapping[str, float]
    """Method → the root mean square of its errors one period ahead."""


def origins_for(periods: int) -> range:
    """The numbers of periods from which each method has to predict the next one."""
    return range(max(periods - _MOST_ORIGINS, periods // 2), periods)


def forecast(series: Mapping[str, Any], seed: int = 0) -> list[Forecast]:
    """A forecast for each series. They are equally long, and never below 0."""
    history = np.column_stack(list(series.values()))
    origins = origins_for(len(history))
    methods = METHODS if origins[0] >= _ELMAN_PERIODS[0] else METHODS[:-1]
    predictions = np.array(
        [[_predict(m, history[:known], seed) for known in (*origins, len(history))] for m in methods]
    )
    errors = np.sqrt(((np.maximum(predictions[:, :-1], 0) - history[origins]) ** 2).mean(axis=1))
    spread = float(stdtrit(len(origins), (1 + LEVEL) / 2))
    forecasts = []
    for column, name in enumerate(series):
        own = errors[:, column]
        best = int(np.argmax(own <= own.min() + 1e-9 * history[:, column].max()))
        value, margin = max(0.0, float(predictions[best, -1, column])), spread * float(own[best])
        table = dict(zip(methods, own.tolist(), strict=True))
        forecasts.append(Forecast(name, max(0.0, value - margin), value, value + margin, methods[best], table))
    return forecasts


def _predict(method: str, history: Any, seed: int) -> Any:
    if method == "elman":
        return elman.predict(history[-_ELMAN_PERIODS[1] :], seed)
    if method == "smoothing":
        return _smoothed(history)
    return history.mean(axis=0) if method == "mean" else history[-1]


def _smoothed(history: Any) -> Any:
    """Simple exponential smoothing, with the constant that fits each series best."""
    levels = np.tile(history[:3].mean(axis=0), (len(_SMOOTHINGS), 1))
    squares = np.zeros_like(levels)
    for values in history:
        squares += (values - levels) ** 2
        levels += _SMOOTHINGS * (values - levels)
    return levels[squares.argmin(axis=0), np.arange(history.shape[1])]
