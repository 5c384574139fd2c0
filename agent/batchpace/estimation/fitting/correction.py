"""Learns a model's `correction`, and keeps it only if it helps on batches held out."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from batchpace.estimation.correction import features
from batchpace.estimation.correction.corrector import batch_facts, corrector_of, readings_of
from batchpace.estimation.correction.features import PITCH
from batchpace.estimation.filter import kernel
from batchpace.estimation.filter.priors import make_records
from batchpace.estimation.filter.replay import replay
from batchpace.estimation.fitting.fitted import Fitted, rounded
from batchpace.estimation.fitting.past_batches import EndedBatch
from batchpace.estimation.fitting.profile import examples_among, without_example
from batchpace.model.arrays import Floats
from batchpace.model.corrections import MOST_POINTS, Correction, PastCourse, SignalRange
from batchpace.model.process_models import Model

LEAST_TO_CORRECT = 8
_MOST_UNITS = 24


def with_recent(ended: Sequence[EndedBatch]) -> list[EndedBatch]:
    """Tells each dated batch how long those took that had last ended when it began."""
    ends = sorted((past.log.started + past.step_end_s, past.step_end_s) for past in ended if past.log.started)
    logs = (replace(past.log, before_s=features.recent_at(past.log.started or 0.0, ends)) for past in ended)
    return [replace(past, log=log) for past, log in zip(ended, logs, strict=True)]


def with_correction(fitted: Fitted, ended: Sequence[EndedBatch], original: Model) -> Fitted:
    model, duration_s = fitted.model(original), fitted.duration_s
    numbered = [(n, past) for n, past in enumerate(examples_among(ended)) if 0.01 < past.step_end_s / duration_s < 100]
    if len(numbered) < LEAST_TO_CORRECT:
        return fitted
    fresh = make_records(model, duration_s)
    readings = [readings_of(past.log, model, duration_s) for _, past in numbered]
    took = [past.step_end_s / duration_s for _, past in numbered]
    ranges = {name: _range_of([each.get(name) for each in readings], took) for name in model.signals}
    signals = {name: signal for name, signal in ranges.items() if signal}
    facts = [batch_facts(past.log, fresh[0]) for _, past in numbered]
    names = _varying(facts)
    batches = []
    for (number, past), some, known, length in zip(numbered, readings, facts, took, strict=True):
        moments = np.arange(0, length, PITCH)[:MOST_POINTS]
        reports = replay(without_example(fresh, number) if model.examples else fresh, past.log, moments * duration_s)
        rows = [features.levels_at(*some.get(name, (moments[:0],) * 2), s, moments) for name, s in signals.items()]
        forecast = features.forecast_shares(reports[:, kernel.ENDS :] / duration_s - moments[:, None])
        batch: dict[str, Any] = {"took": rounded(length, 4)}
        if values := {name: rounded(known[name], 5) for name in names if name in known}:
            batch["facts"] = values
        batches.append(batch | {"rows": PastCourse.packed(np.array([*rows, *forecast]))})
    keys = {"signals": {name: signal.model_dump() for name, signal in signals.items()}, "batches": batches}
    if not signals or not corrector_of(Correction.model_validate(keys)).blend(np.ones(len(signals), bool)).helps:
        return fitted
    return Fitted(duration_s, {**fitted.keys, "correction": keys})


def _range_of(readings: Sequence[tuple[Floats, Floats] | None], took: Sequence[float]) -> SignalRange | None:
    """None for a signal that most batches lack, or that never moves."""
    parts, stills = [], []
    for pair, length in zip(readings, took, strict=True):
        if pair and (kept := np.isfinite(pair[1]) & (pair[0] <= length)).any():
            parts.append(values := pair[1][kept])
            stills.append(np.diff(pair[0][kept][np.diff(values, prepend=np.inf) != 0], append=length).max())
    if 2 * len(parts) < len(took):
        return None
    # An error value may fill many rows, but it is one value. So the distinct ones show which are usual.
    values = np.concatenate(parts)
    low, high = np.quantile(np.unique(values), [0.02, 0.98], method="nearest")
    usual = values[(values >= 2 * low - high) & (values <= 2 * high - low)]
    low, high = rounded(usual.min(), 6), rounded(usual.max(), 6)
    return (
        SignalRange(min=low, max=high, still=rounded(max(np.quantile(stills, 0.9), 2 * PITCH))) if low < high else None
    )


def _varying(facts: Sequence[dict[str, float]]) -> list[str]:
    names = sorted({name for known in facts for name in known})
    units = [name for name in names if name.startswith("unit ")]
    others = [name for name in names if len({known[name] for known in facts if name in known}) > 1]
    return others + (units if 1 < len(units) <= _MOST_UNITS else [])
