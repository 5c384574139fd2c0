"""Fits a model to a step's past batches, of the kind that predicts best on batches held out."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from batchpace.diagnostics import note
from batchpace.estimation.correction.features import recent_at
from batchpace.estimation.filter.priors import make_records
from batchpace.estimation.filter.replay import BatchLog
from batchpace.estimation.fitting.accuracy import Accuracy, misses
from batchpace.estimation.fitting.bands import with_bands
from batchpace.estimation.fitting.correction import LEAST_TO_CORRECT
from batchpace.estimation.fitting.fitted import evenly, rounded
from batchpace.estimation.fitting.past_batches import EndedBatch, find_ends
from batchpace.estimation.fitting.validation import LEAST_BATCHES, Validation, cross_validate, learn, learn_filter
from batchpace.learning.past import Past, PastStep, named_apart
from batchpace.learning.scales import on_scale
from batchpace.learning.signals import end_point_signal, hindsight_note, informative_signals, is_hindsight
from batchpace.model.arrays import Floats
from batchpace.model.plant import Plant
from batchpace.model.process_models import KINDS, Model
from batchpace.model.settings import Follow
from batchpace.model.tags import SIGNAL

_WORTH_A_CHANGE = 0.9
"""Another kind must have less than this share of the error of the plant file's."""
_MOST_FOR_KINDS = 30
_KEPT_KEYS = {"signal", "done_at", "done_when", "also", "valid", "scale", "sensor_scale"}


@dataclass(frozen=True)
class LearntModel:
    keys: dict[str, Any]
    """For the plant file."""
    model: Model
    duration_s: float
    ended: list[EndedBatch]
    validation: Validation
    errors_by_kind_s: dict[str, float]


def learn_model(plant: Plant, past: Past, runs: Sequence[PastStep], nominal_s: Floats, most: int) -> LearntModel | None:
    """`nominal_s` is each run's learnt duration. At most `most` runs are used."""
    spec, units = plant.step(runs[0].recipe, runs[0].step), plant.placements(runs[0].recipe, runs[0].step)
    shared = [
        name for unit, name in past.sensors if unit == runs[0].unit and all((u, name) in past.sensors for u in units)
    ]
    sampled = Counter(signal for run in runs for signal in run.readings)
    shared += [name for name, count in sampled.items() if name not in shared and 2 * count > len(runs)]
    if spec.model:
        if any(choice.model.keys() & (_KEPT_KEYS | {"kind"}) for choice in spec.units.values()):
            note("its units differ in their signal, kind or end point, so its model stays; use `fit --unit` for each")
            return None
        shared = list(dict.fromkeys([*spec.model.signals, *shared]))
    elif not shared or len(runs) < LEAST_TO_CORRECT:
        return None
    places = evenly(_with_readings(past, runs, spec.model), most)
    if len(places) < LEAST_BATCHES:
        note(f"its model stays: fewer than {LEAST_BATCHES} batches have readings of {shared[0]}")
        return None
    usual_s = float(np.median(nominal_s[places]))
    ends = sorted(
        (run.end, (run.end - run.start) * usual_s / own_s) for run, own_s in zip(runs, nominal_s, strict=True)
    )
    runs, nominal_s = [runs[i] for i in places], nominal_s[places]
    readings, took_s = past.logs(runs, shared), np.array([run.end - run.start for run in runs])
    given: dict[str, Any] = {}
    if hindsight := [name for name in shared if is_hindsight(readings, took_s, name)]:
        own = spec.model.signals if spec.model else ()
        shared = [name for name in shared if name not in hindsight or name in own]
        for name in hindsight:
            note(hindsight_note(name, name in own))
    if spec.model is None:
        if (found := end_point_signal(readings, took_s, shared)) is None:
            return None
        given = {"kind": "profile", "signal": found[0], "done_at": found[1]}
    model = spec.model or Model.model_validate(given)
    if not model.also and len(runs) >= LEAST_TO_CORRECT:
        others = informative_signals(readings, took_s, nominal_s, [name for name in shared if name != model.signal])
        given |= {"also": others} if others else {}
        model = model.overridden(given)
    watched = [
        name
        for name in shared
        if name != model.signal and (name in model.signals or _is_live(plant, past, units, name))
    ]
    logs = [
        past.batch_log(run, log, model.signal, [*model.also, *watched]) for run, log in zip(runs, readings, strict=True)
    ]
    logs = on_scale(logs, model, column=past.columns.get(model.signal))
    logs = [_stretched(log, ratio) for log, ratio in zip(logs, nominal_s / usual_s, strict=True)]
    logs = [replace(log, before_s=log.started and recent_at(log.started, ends)) for log in logs]
    ended, left_out = find_ends(named_apart(logs), model)
    if len(ended) < max(LEAST_BATCHES, len(logs) / 2):
        if spec.model:
            reason = max(left_out.values(), key=list(left_out.values()).count)
            note(f"its model stays: only {len(ended)} of {len(logs)} batches can be used ({reason})")
        return None
    if left_out:
        note(f"its model does without {len(left_out)} of {len(logs)} batches: {'; '.join(set(left_out.values()))}")
    placed = ((units.get(run.unit) or next(iter(units.values())), run.quantity or 0) for run in runs)
    recipe_s = float(np.median([each.duration_s + each.per_quantity_s * quantity for each, quantity in placed]))
    return _fitted(ended, model, given, usual_s, recipe_s)


def _is_live(plant: Plant, past: Past, units: Iterable[str], signal: str) -> bool:
    """Whether the agent could read it: by the plant file's address, or on a followed unit by the history's name."""
    return all(
        SIGNAL + signal in plant.units[unit].tags
        or (plant.follows(unit) == Follow.TAGS and (unit, signal) in past.names)
        for unit in units
    )


def _fitted(
    ended: list[EndedBatch],
    model: Model,
    given: dict[str, Any],
    usual_s: float,
    recipe_s: float,
) -> LearntModel | None:
    candidates = _candidates(model, ended)
    errors_s = {each.kind: _trial(ended, each) for each in candidates} if len(candidates) > 1 else {}
    is_new = "signal" in given
    best = min(
        candidates, key=lambda m: errors_s.get(m.kind, 0) * (_WORTH_A_CHANGE if m is model and not is_new else 1)
    )
    validation = cross_validate(ended, best, recipe_s, 5 if len(ended) < 15 else 3)
    if is_new and not validation.is_better:
        note(f"a model on {model.signal} was tried, and is no better than past durations alone")
        return None
    fitted = with_bands(learn(ended, best), ended, best)
    keys = {**given, **({"kind": best.kind} if best.kind != model.kind else {}), **fitted.keys}
    if "correction" not in keys and keys.pop("also", None) is None and model.also:
        note("the signals under `also` are not used to predict: they did not help, or the batches are too few")
    if abs(off := fitted.duration_s / usual_s - 1) > 0.1 and ended[0].log.ended_s:
        # The file has one duration, and the plan needs that of the tags. So the filter must expect another rate.
        keys["batch_spread"] = rounded(min(math.hypot(keys.get("batch_spread", 0), usual_s / fitted.duration_s - 1), 5))
        note(f"{model.signal} reaches its end point at {1 + off:.0%} of the time that the tags show; check it")
    return LearntModel(keys, fitted.model(best), fitted.duration_s, ended, validation, errors_s)


def _candidates(model: Model, ended: Sequence[EndedBatch]) -> list[Model]:
    """The plant file's kind first. A kind is changed only on the evidence of some batches."""
    if model.kind not in KINDS or len(ended) < LEAST_TO_CORRECT:
        return [model]
    kept = {key: getattr(model, key) for key in model.model_fields_set & _KEPT_KEYS}
    first, last = np.median([past.curve(2, model) for past in ended], axis=0).tolist()
    ends = {"initial": first, "final": last + 0.1 * (last - first)}
    others = {"first_order": ends, "logistic": ends, "profile": {}}
    found = [model]
    for kind, keys in others.items():
        if kind != model.kind:
            try:
                found.append(Model.model_validate({**kept, **keys, "kind": kind}))
            except ValueError:
                continue  # The batches do not move as this kind needs.
    return found


def _trial(ended: Sequence[EndedBatch], model: Model) -> float:
    """The mean error on a third of the batches, of a filter learnt on the rest."""
    some = evenly(ended, _MOST_FOR_KINDS)
    fitted = learn_filter([past for i, past in enumerate(some) if i % 3 != 1], model)
    fresh, unseen = make_records(fitted.model(model), fitted.duration_s), some[1::3]
    return float(Accuracy.of([misses(fresh, past) for past in unseen], unseen).errors_s.mean())


def _with_readings(past: Past, runs: Sequence[PastStep], model: Model | None) -> list[int]:
    if model is None:
        return [place for place, run in enumerate(runs) if not run.is_interrupted]
    counts = [len(log[model.signal].at) if model.signal in log else 0 for log in past.logs(runs, [model.signal])]
    return [place for place, count in enumerate(counts) if count >= LEAST_BATCHES and not runs[place].is_interrupted]


def _stretched(log: BatchLog, ratio: float) -> BatchLog:
    """As if it had run on a usual unit with a usual quantity."""
    others = {name: (at_s / ratio, values) for name, (at_s, values) in log.others.items()}
    return replace(log, at_s=log.at_s / ratio, others=others, ended_s=log.ended_s and log.ended_s / ratio)
