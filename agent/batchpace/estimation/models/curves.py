"""Every kind of model as a table of its nominal signal against progress."""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from batchpace.model.arrays import Floats
from batchpace.model.plugins import plugin_signal
from batchpace.model.process_models import Model, Yeast

CELLS = 128
"""A curve is tabulated at this many points per unit of progress, from 0 to 2."""
POINTS = 2 * CELLS + 1
GRID = np.arange(POINTS, dtype=np.float64) / CELLS


def tabulate(model: Model) -> Floats | None:
    """The signal at each progress in GRID, or None for a profile that has not been fitted."""
    if model.kind == "profile":
        return tabulate_profile(model.curve) if model.curve else None
    if not model.has_ends:
        return _plugin(model)
    assert model.initial is not None
    span = model.initial - model.final
    return model.final + span * _SHAPES[model.kind](model, (model.done_at - model.final) / span)


def with_end_point(model: Model, duration_s: float) -> Model:
    """The model with `done_at` where a nominal batch of this duration is done by `done_when`."""
    rule = model.done_when
    if rule is None or model.initial is None or not model.has_ends:
        return model
    span = model.initial - model.final
    if rule.steady is None or rule.for_s is None:
        left = np.clip((model.dropped_from(model.initial) - model.final) / span, 1e-3, 0.99)
        return model.model_copy(update={"done_at": model.final + span * float(left)})
    low, high = -11.0, -0.7
    for _ in range(16):
        left = np.exp((low + high) / 2)
        moved = abs(span) * (np.interp(1 - rule.for_s / duration_s, GRID, _SHAPES[model.kind](model, left)) - left)
        low, high = ((low + high) / 2, high) if moved < rule.steady else (low, (low + high) / 2)
    return model.model_copy(update={"done_at": model.final + span * float(left)})


def tabulate_profile(values: Sequence[float]) -> Floats:
    """A learnt curve, which goes on at its last slope."""
    slope = (values[-1] - values[-2]) * (len(values) - 1)
    table: Floats = np.interp(GRID, np.linspace(0, 1, len(values)), values) + slope * np.maximum(GRID - 1, 0)
    return table


def _plugin(model: Model) -> Floats:
    signal = plugin_signal(model)
    return np.array([signal(float(progress)) for progress in GRID])


# A shape is the share of the whole change that is still to come, given the share `left` at progress 1.


def _first_order(_: Model, left: float) -> Floats:
    return np.power(left, GRID)


def _logistic(model: Model, left: float) -> Floats:
    odds = model.onset / (1 - model.onset)
    growth = (1 / (left * (1 - model.onset)) - 1) / odds
    return 1 / ((1 + odds * np.power(growth, GRID)) * (1 - model.onset))


def _yeast(model: Model, left: float) -> Floats:
    times, sugar = _fermentation(model.yeast)
    end = np.interp(-left, -sugar, times)
    return np.interp(GRID * end, times, sugar)


@lru_cache(maxsize=64)
def _fermentation(yeast: Yeast) -> tuple[Floats, Floats]:
    """Times, and the share of the sugar left at each, until all but none is."""
    from scipy.integrate import solve_ivp  # Slow to import, and most plants have no use for it.

    def used_up(_: float, state: Floats) -> float:
        return float(state[2] / yeast.sugar - 1e-6)

    used_up.terminal = True  # type: ignore[attr-defined]
    start = [yeast.active, yeast.lag, yeast.sugar, 0.0]
    run = solve_ivp(
        _yeast_rates(yeast), (0, 1e9), start, "LSODA", dense_output=True, events=used_up, rtol=1e-7, atol=1e-9
    )
    times = np.interp(np.arange(8 * len(run.t) - 7) / 8, np.arange(len(run.t)), run.t)
    return times, np.minimum.accumulate(np.maximum(run.sol(times)[2], 0)) / yeast.sugar


def _yeast_rates(yeast: Yeast) -> Callable[[float, Floats], list[float]]:
    def rates(_: float, state: Floats) -> list[float]:
        active, lag, sugar, ethanol = np.maximum(state, 0)
        growth = yeast.growth * sugar / (yeast.growth_saturation + ethanol)
        return [
            (growth - yeast.death) * active + yeast.activation * lag,
            -yeast.activation * lag,
            -yeast.uptake * active * sugar / (yeast.uptake_saturation + sugar),
            yeast.production * active * sugar / (yeast.production_saturation + sugar),
        ]

    return rates


_SHAPES: dict[str, Callable[[Model, float], Floats]] = {
    "first_order": _first_order,
    "logistic": _logistic,
    "yeast": _yeast,
}
