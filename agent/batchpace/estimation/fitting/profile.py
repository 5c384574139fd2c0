"""Learns a `profile`: the typical curve, the past batches to compare with, and how closely to follow them."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from batchpace.estimation.filter.priors import make_records
from batchpace.estimation.filter.records import Records
from batchpace.estimation.filter.replay import BatchLog
from batchpace.estimation.fitting.accuracy import Accuracy, misses
from batchpace.estimation.fitting.fitted import Fitted, decimals_for, end_keys, evenly, rounded, sample_every, spelt
from batchpace.estimation.fitting.past_batches import EndedBatch
from batchpace.model.arrays import Floats
from batchpace.model.process_models import Model
from batchpace.model.times import parse_duration

_POINTS = 41
_MOST_EXAMPLES = 60
_MOST_READINGS = 120
"""The settings are tried on batches averaged down to this many readings, so a dense log takes no longer."""

# Each setting's values to try, the first one to begin with. Those of the signal are multiples of the batches' scatter
# about their typical curve, and those of time are multiples of the duration.
_SETTINGS = {
    "trust": (0.3, 0.03, 0.1, 1.0),
    "wander": (0.3, 0.1, 0.6, 1.2),
    "wander_time": (0.1, 0.3, 1.0),
    "drift": (0.2, 0.03, 0.1, 0.35),
    "drift_time": (0.15, 0.5, 2.0),
    "spread": (0.06, 0.02, 0.15),
    "noise": (0.05, 0.0, 0.3),
}


def learn_profile(ended: Sequence[EndedBatch], model: Model) -> Fitted:
    """Tunes the settings one at a time, by predicting each batch from the others."""
    learner = _Learner(ended, model)
    best = {name: values[0] for name, values in _SETTINGS.items()}
    least = learner.score(best).loss
    for _ in range(2):
        before = best
        for name, values in _SETTINGS.items():
            for trial in [{**best, name: value} for value in values if value != best[name]]:
                # A gain of under 2% is more likely luck than not.
                if (loss := learner.score(trial).loss) < 0.98 * least:
                    best, least = trial, loss
        if best is before:
            break
    return learner.fitted(best).widened(lambda widen: learner.score(best, widen))


def examples_among(ended: Sequence[EndedBatch]) -> list[EndedBatch]:
    return evenly(sorted(ended, key=lambda past: past.end_s), _MOST_EXAMPLES)


def without_example(fresh: tuple[Records, Records], left_out: int) -> tuple[Records, Records]:
    """A profile's records as they would be had one batch not been seen."""
    steps, tracks = fresh[0].copy(), np.delete(fresh[1], 1 + left_out)
    steps["count"] -= 1
    tracks["curve"][0] = np.median(tracks["curve"][1:], axis=0)
    return steps, tracks


class _Learner:
    def __init__(self, ended: Sequence[EndedBatch], model: Model) -> None:
        self.model = model
        self.ended = examples_among(ended)
        self.duration_s = parse_duration(spelt(float(np.median([past.end_s for past in ended]))))
        self.curves = np.array([past.curve(_POINTS, model) for past in self.ended])
        self.typical = np.median(self.curves, axis=0)
        self.way = self.typical[-1] - self.typical[0]
        self.noise = max(float(np.median([past.noise for past in ended])), 1e-3 * abs(self.way))
        self.scatter = max(float(np.sqrt(np.mean((self.curves - self.typical) ** 2))), self.noise / 2)
        self.examples = [
            {"took": rounded(np.clip(past.end_s / self.duration_s, 0.01, 100)), "curve": self._listed(curve)}
            for past, curve in zip(self.ended, self.curves, strict=True)
        ]
        rates = [self.duration_s / past.end_s for past in self.ended]
        self.batch_spread = float(np.clip(np.std(rates, ddof=1), 0.03, 1))
        self.sample_every = sample_every(self.ended)
        parts = [past.averaged(past.end_s, _MOST_READINGS) for past in self.ended]
        self.averaged = [
            replace(past, log=BatchLog(past.log.name, at_s, values, ended_s=past.log.ended_s))
            for past, (at_s, values, _) in zip(self.ended, parts, strict=True)
        ]
        self.averaging = math.sqrt(np.median([counts.mean() for *_, counts in parts]))
        """How many times less noise the averaged readings have."""

    def fitted(self, settings: dict[str, float]) -> Fitted:
        def process(name: str, size: float) -> dict[str, Any]:
            time_constant = spelt(settings[f"{name}_time"] * self.duration_s)
            return {"sd": rounded(settings[name] * size), "time_constant": time_constant}

        keys = {
            "noise": rounded(np.hypot(self.noise, settings["noise"] * self.scatter * self.averaging)),
            "sample_every": self.sample_every,
            "batch_spread": rounded(self.batch_spread),
            "drift": process("drift", 1.0),
            "wander": process("wander", self.scatter),
            **end_keys(self.ended),
            "curve": self._listed(self.typical),
            "examples": {"spread": settings["spread"], "trust": settings["trust"], "batches": self.examples},
        }
        return Fitted(self.duration_s, keys)

    def score(self, settings: dict[str, float], widen: float = 1.0) -> Accuracy:
        fresh = make_records(self.fitted(settings).model(self.model), self.duration_s)
        fresh[0]["widen"] = widen
        fresh[0]["noise"] /= self.averaging
        found = [misses(without_example(fresh, i), past) for i, past in enumerate(self.averaged)]
        return Accuracy.of(found, self.ended)

    def _listed(self, curve: Floats) -> list[float]:
        last = round(float(curve[-1]), decimals_for(self.way)) if self.model.done_when else self.model.done_at
        return [*np.round(curve[:-1], decimals_for(self.way)).tolist(), last]
