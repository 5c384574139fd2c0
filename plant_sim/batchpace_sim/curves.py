"""The true value of a step's signal against its progress, which is 1 where a nominal batch is done."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from batchpace.model.errors import InputError
from batchpace.model.plugins import plugin_signal
from batchpace.model.process_models import LEAST_OVERSHOOT, Model, Yeast
from batchpace_sim.draws import Draws

Floats = NDArray[np.float64]


@dataclass(frozen=True, slots=True)
class Curve:
    """One batch's signal, and the progress at which it crosses `done_at`."""

    signal: Callable[[Floats], Floats]
    done: float = 1.0


@dataclass(frozen=True, slots=True)
class _Shape:
    """The share of the way from `initial` to `final` against a time of its own, and the inverse."""

    share_at: Callable[[Floats], Floats]
    time_of: Callable[[float], float]


def curve_of(model: Model | None, draws: Draws, duration_s: float) -> Curve | None:
    """The curve of one batch, or None if no sensor shows its progress."""
    if model is None:
        return None
    if model.has_ends:
        return _between_ends(model, draws, duration_s)
    if model.kind == "profile":
        return _through(model.curve) if model.curve else None
    return Curve(np.vectorize(plugin_signal(model), otypes=[float]))


def _between_ends(model: Model, draws: Draws, duration_s: float) -> Curve:
    """The window of `done_when: steady` is taken at the nominal rate."""
    assert model.initial is not None
    shape, rule = _shape_of(model), model.done_when
    first_off, last_off = (np.array(model.end_spreads) * draws.stream("curve").standard_normal(2)).tolist()
    initial, final = _same_side(model.initial, first_off, model.done_at), model.final + last_off
    if rule and rule.steady and rule.for_s:
        times, back = np.linspace(0, 6 * shape.time_of(0.95), 3000), min(rule.for_s / duration_s, 1.0)

        def steady_from(span: float, earlier: Floats) -> float:
            moving = abs(span) * (shape.share_at(times) - shape.share_at(np.maximum(earlier, 0))) >= (rule.steady or 0)
            return float(times[np.flatnonzero(moving)[-1]]) if moving.any() else shape.time_of(0.95)

        nominal_time = steady_from(model.initial - model.final, times * (1 - back))
        done_time = steady_from(initial - final, times - back * nominal_time)
    else:
        level = model.dropped_from(initial) if rule else model.done_at
        final = _same_side(model.final + level - model.done_at if rule else model.final, last_off, level)
        nominal_time = shape.time_of((model.done_at - model.initial) / (model.final - model.initial))
        done_time = shape.time_of((level - initial) / (final - initial))
    return Curve(lambda p: initial + (final - initial) * shape.share_at(p * nominal_time), done_time / nominal_time)


def _same_side(nominal: float, off: float, done_at: float) -> float:
    """A batch's own end, kept on the nominal one's side of `done_at` so that the step has a beginning and an end."""
    return done_at + (nominal - done_at) * max(LEAST_OVERSHOOT, 1 + off / (nominal - done_at))


def _shape_of(model: Model) -> _Shape:
    if model.kind == "first_order":
        return _Shape(lambda time: -np.expm1(-time), lambda share: -math.log1p(-share))
    if model.kind == "logistic":
        odds = (1 - model.onset) / model.onset
        return _Shape(
            lambda time: -np.expm1(-time) / (1 + odds * np.exp(-time)),
            lambda share: math.log((1 + odds * share) / (1 - share)),
        )
    assert model.initial is not None
    times, shares = _fermentation(model.yeast)
    if shares[-1] <= (model.done_at - model.initial) / (model.final - model.initial):
        raise InputError(f"the yeast of the model for {model.signal} dies before it reaches done_at")
    return _Shape(lambda time: np.interp(time, times, shares), lambda share: float(np.interp(share, shares, times)))


@lru_cache(maxsize=32)
def _fermentation(yeast: Yeast) -> tuple[Floats, Floats]:
    """Times, and the share of the sugar that is gone by then, up to where the sugar or the yeast runs out."""
    from scipy.integrate import solve_ivp  # It is slow to import, and few plants need it.

    def change(_: float, state: Floats) -> list[float]:
        active, lag, sugar, ethanol = np.maximum(state, 0.0)
        woken = yeast.activation * lag
        return [
            (yeast.growth * sugar / (yeast.growth_saturation + ethanol) - yeast.death) * active + woken,
            -woken,
            -yeast.uptake * active * sugar / (yeast.uptake_saturation + sugar),
            yeast.production * active * sugar / (yeast.production_saturation + sugar),
        ]

    def spent(_: float, state: Floats) -> float:
        return float(min(state[2] / yeast.sugar - 1e-7, (state[0] + state[1]) / (yeast.active + yeast.lag) - 1e-7))

    spent.terminal = True  # type: ignore[attr-defined]
    first = [yeast.active, yeast.lag, yeast.sugar, 0.0]
    path = solve_ivp(change, (0, 1e9), first, "LSODA", events=spent, dense_output=True, rtol=1e-8, atol=1e-11)
    times = np.interp(np.linspace(0, len(path.t) - 1, 4000), np.arange(len(path.t)), path.t)
    return times, np.maximum.accumulate(1 - path.sol(times)[2] / yeast.sugar)


def _through(values: tuple[float, ...]) -> Curve:
    knots = np.linspace(0, 1, len(values))
    last_slope = (values[-1] - values[-2]) * (len(values) - 1)
    return Curve(lambda progress: np.interp(progress, knots, values) + last_slope * np.maximum(0.0, progress - 1))
