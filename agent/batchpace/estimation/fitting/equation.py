"""Learns a model with an equation: first its curve, then its spreads and noise by the filter's own likelihood."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.optimize import minimize

from batchpace.estimation.filter import kernel
from batchpace.estimation.filter.priors import make_records
from batchpace.estimation.fitting.accuracy import Accuracy, misses
from batchpace.estimation.fitting.fitted import Fitted, decimals_for, end_keys, evenly, rounded, sample_every, spelt
from batchpace.estimation.fitting.past_batches import EndedBatch
from batchpace.estimation.fitting.shape import anchored, fit_shape, used_until_s
from batchpace.model.arrays import Floats
from batchpace.model.process_models import Drift, Model
from batchpace.model.times import parse_duration

_MOST_BATCHES = 60
_MOST_READINGS = 48
_WORTH_KEEPING = 2.0
"""The gain in log-likelihood for which an optional part of the model is kept."""
_OPTIONAL = ("wander", "lag_spread", "final_spread", "initial_spread")

Values = dict[str, float]


def learn_equation(ended: Sequence[EndedBatch], model: Model) -> Fitted:
    """The step's duration and model, from at least two batches."""
    chosen = evenly(sorted(ended, key=lambda past: past.end_s), _MOST_BATCHES)
    shape = fit_shape(chosen, anchored(model, chosen))
    # The schedule plans on the duration, so it comes from the batches' ends, however well or badly the curve fits.
    rates = np.sort([1 / past.end_s for past in ended])
    trimmed = len(rates) // 10
    duration_s = parse_duration(spelt(1 / rates[trimmed : len(rates) - trimmed].mean()))
    likelihood = _Likelihood(chosen, model.overridden(shape), duration_s)
    values = likelihood.maximise(likelihood.guesses)
    for name in _OPTIONAL[: 2 if model.done_when else None]:
        if name in values and not (name == "final_spread" and model.kind == "logistic"):
            fewer = likelihood.maximise({key: value for key, value in values.items() if not key.startswith(name)}, 6)
            if likelihood.of(fewer) > likelihood.of(values) - _WORTH_KEEPING:
                values = fewer
    keys = {**shape, **likelihood.keys(values), "sample_every": sample_every(ended), **end_keys(ended)}
    fitted = Fitted(duration_s, keys)
    fresh = make_records(fitted.model(model), fitted.duration_s)

    def score_at(widen: float) -> Accuracy:
        fresh[0]["widen"] = widen
        return Accuracy.of([misses(fresh, past) for past in chosen], chosen)

    return fitted.widened(score_at)


class _Likelihood:
    """The chance of the batches' readings under a model. Every value is positive, and is searched by its logarithm."""

    def __init__(self, ended: Sequence[EndedBatch], model: Model, duration_s: float) -> None:
        self.model, self.duration_s = model, duration_s
        self.guesses = _guesses(ended, model, duration_s)
        self.readings = np.zeros((3, len(ended), _MOST_READINGS))
        self.counts = np.zeros(len(ended), int)
        for i, past in enumerate(ended):
            columns = past.averaged(max(used_until_s(past, model), past.at_s[1]), _MOST_READINGS)
            self.counts[i] = len(columns[0])
            self.readings[:, i, : self.counts[i]] = columns
        # Averaging hides the noise, so where there were readings enough to average, it is taken as measured.
        self.fixed = {"noise": self.guesses.pop("noise")} if self.readings[2].mean() > 2 else {}
        self.reports = np.array([[i, past.at_s[-1], 0.0, kernel.REPORT] for i, past in enumerate(ended)])

    def of(self, values: Values) -> float:
        """The log-likelihood."""
        values = {**self.fixed, **values}
        step, track = make_records(self.model.model_copy(update=self._fields(values)), self.duration_s)
        steps, tracks = (np.repeat(records, len(self.counts)) for records in (step, track[:1]))
        steps["count"] = 1
        for name, column in zip(("kept_at", "kept_value", "kept_weight"), self.readings, strict=True):
            steps[name][:, :_MOST_READINGS] = column
        steps["kept"], steps["tracks"][:, 0] = self.counts, np.arange(len(steps))
        steps["stale"] = steps["literal"] = 1
        kernel.perform(steps, tracks, self.reports, np.empty(0), np.empty((len(steps), kernel.ENDS)))
        return float(steps["log_likelihood"].sum())

    def maximise(self, start: Values, rounds: int = 30) -> Values:
        """The likeliest values of the keys in `start`. A weak prior about the guesses keeps few batches sane."""
        centre = np.array([self.guesses[name] for name in start])
        # The batches pin these down far more tightly than a spread, so they move in smaller steps.
        scale = np.array([{"way": 0.03, "overshoot": 0.2}.get(name, 1.0) for name in start])

        def values_at(x: Floats) -> Values:
            return dict(zip(start, (centre * np.exp(scale * x)).tolist(), strict=True))

        def cost(x: Floats) -> float:
            return (float(x @ x) / (2 * 1.5**2) - self.of(values_at(x))) / len(self.counts)

        first = np.log(np.array(list(start.values())) / centre) / scale
        # A wild rate could mimic a curve that fits badly, but not the batches' durations, which the guesses come from.
        bounds = [(-4, {"batch_spread": 0.4, "drift": 1.4}.get(name, 3)) for name in start]
        options = {"maxiter": rounds, "eps": 2e-3, "ftol": 1e-4, "maxls": 8}
        return values_at(minimize(cost, first, method="L-BFGS-B", bounds=bounds, options=options).x)

    def keys(self, values: Values) -> dict[str, Any]:
        """The values as keys of a plant file."""
        keys: dict[str, Any] = {}
        for name, value in self._fields({**self.fixed, **values}).items():
            if isinstance(value, Drift):
                keys[name] = {"sd": rounded(value.sd), "time_constant": spelt(value.time_constant)}
            elif name in ("initial", "final"):
                keys[name] = round(value, decimals_for(min(values["way"], 20 * values["overshoot"])))
            elif value or (name in ("initial_spread", "final_spread") and self.model.kind == "logistic"):
                keys[name] = rounded(value)
        return keys

    def _fields(self, values: Values) -> dict[str, Any]:
        fields: dict[str, Any] = {}
        if self.model.has_ends:
            direction = math.copysign(1, self.model.final - self.model.done_at)
            fields["initial"] = self.model.done_at - direction * values["way"]
            fields["final"] = self.model.done_at + direction * values["overshoot"]
            if self.model.done_when and self.model.done_when.drop:
                fields["final"] += self.model.dropped_from(fields["initial"]) - self.model.done_at
            fields |= {name: values.get(name, 0.0) for name in ("initial_spread", "final_spread")}
        fields |= {"noise": values["noise"], "batch_spread": values["batch_spread"]}
        fields["lag_spread"] = values.get("lag_spread", 0.0)
        for name in ("drift", "wander"):
            is_used = name in values
            fields[name] = (
                Drift.model_construct(sd=values[name], time_constant=values[f"{name}_time"]) if is_used else None
            )
        return fields


def _guesses(ended: Sequence[EndedBatch], model: Model, duration_s: float) -> Values:
    ends_s = np.array([past.end_s for past in ended])
    firsts = np.array([past.values[0] for past in ended])
    way = abs(model.done_at - (float(np.median(firsts)) if model.initial is None else model.initial))
    noise = max(float(np.median([past.noise for past in ended])), 1e-3 * way)
    spread = float(np.clip(np.std(duration_s / ends_s, ddof=1), 0.05, 0.5))
    guesses = {"noise": noise, "batch_spread": spread}
    guesses |= {
        "drift": spread / 2,
        "drift_time": duration_s,
        "wander": min(noise, 0.01 * way),
        "wander_time": duration_s / 10,
    }
    if model.has_ends:
        overshoot = abs(model.final - model.done_at)
        guesses |= {"way": way, "initial_spread": max(float(firsts.std()), 0.005 * way)}
        guesses |= {"overshoot": overshoot, "final_spread": min(overshoot / 4, 0.03 * way)}
        if model.done_when and model.done_when.steady:
            guesses["final_spread"] = max(float(np.std([np.interp(p.end_s, p.at_s, p.values) for p in ended])), noise)
    if model.kind in ("logistic", "yeast"):
        guesses["lag_spread"] = 0.03
    return guesses
