"""Every kind of model as a table of its nominal signal against progress."""

from collections.abc import Callable, Sequence

import numpy as np

from batchpace.estimation.records import CELLS, POINTS, Floats
from batchpace.plant.models import Model, Yeast
from batchpace.plant.plugins import plugin_signal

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
    from scipy.integrate import solve_ivp  # Slow to import, and most plants have no use for it.

    yeast = model.yeast

    def done(_: float, state: Floats) -> float:
        return float(state[2] - left * yeast.sugar)

    done.terminal = True  # type: ignore[attr-defined]
    start = [yeast.active, yeast.lag, yeast.sugar, 0.0]
    options = {"args": None, "method": "LSODA", "rtol": 1e-8, "atol": 1e-10}
    end = solve_ivp(_yeast_rates(yeast), (0, 1e12), start, events=done, **options).t[-1]
    sugar: Floats = solve_ivp(_yeast_rates(yeast), (0, GRID[-1] * end), start, t_eval=GRID * end, **options).y[2]
    return np.maximum(sugar, 0) / yeast.sugar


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
