"""Puts a log's readings on the scale of the model."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from batchpace.diagnostics import note
from batchpace.estimation.filter.replay import BatchLog
from batchpace.model.arrays import Floats
from batchpace.model.errors import InputError
from batchpace.model.process_models import Model
from batchpace.model.scales import HEAVIEST_SG, LIGHTEST_SG, QUANTITY, Scale, convert
from batchpace.model.wording import quote

_SPELLINGS: dict[Scale, str] = {
    "sg": r"sg|specificgravity",
    "plato": r"p|plato",
    "celsius": r"c|celsius",
    "fahrenheit": r"f|fahrenheit",
}


def on_scale(
    logs: Sequence[BatchLog],
    model: Model,
    said: Scale | None = None,
    file: str = "history",
    column: tuple[str, str] | None = None,
) -> list[BatchLog]:
    """`column` is the heading and the unit of measure of the readings, where a log gives them."""
    heading, unit = column or (model.signal, "")
    values = _converted(np.concatenate([log.values for log in logs]), model, heading, unit, said, file)
    parts = np.split(values, np.cumsum([len(log.values) for log in logs])[:-1])
    return [replace(log, values=part) for log, part in zip(logs, parts, strict=True)]


def _converted(values: Floats, model: Model, heading: str, unit: str, said: Scale | None, file: str) -> Floats:
    """Converts by the user's word, else by what the column shows, else as the plant file says its sensor reports."""
    source = said or _spelt_scale(unit) or (_spelt_scale(heading) if len(heading) > 1 else None)
    target = model.scale
    if model.is_gravity or (source and QUANTITY[source] == "gravity"):
        is_sg = LIGHTEST_SG < model.done_at < HEAVIEST_SG and (model.initial or 0) < HEAVIEST_SG
        if model.done_when and not model.has_ends and not model.curve:  # Nothing in the model shows its scale.
            is_sg = _mostly_within(values, LIGHTEST_SG, HEAVIEST_SG) or _mostly_within(
                values / 1000, LIGHTEST_SG, HEAVIEST_SG
            )
        target = target or ("sg" if is_sg else "plato")
        if _mostly_within(values / 1000, LIGHTEST_SG, HEAVIEST_SG) and model.done_at < 100:
            values = values / 1000  # Gravity points, or a density in kg/m³.
        if not source and _mostly_within(values, LIGHTEST_SG, HEAVIEST_SG):
            source = "sg"
        elif not source and _mostly_within(values, HEAVIEST_SG, 40):
            source = "plato"
    source = source or model.sensor_scale
    if source is None or source == target:
        return values
    if target is None and said:
        raise InputError(f"--scale {said}: add `scale` to the step's model, to say what to convert the log to")
    if target is None:
        note(f"{file}: the model gives no `scale`, so it is taken to be in {source}, like the log")
        return values
    if QUANTITY[source] != QUANTITY[target]:
        raise InputError(f"{quote(heading)} is in {source}, which cannot be converted to {target}", file)
    note(f"{file}: {quote(heading)} is converted from {source} to {target}")
    return convert(np.clip(values, -1e30, 1e30), source, target)


def _spelt_scale(text: str) -> Scale | None:
    word = re.sub(r"^deg(rees?)?", "", re.sub(r"[^a-z]", "", text.casefold()))
    return next((scale for scale, spelling in _SPELLINGS.items() if re.fullmatch(spelling, word)), None)


def _mostly_within(values: Floats, low: float, high: float) -> bool:
    """Each distinct value votes with the square root of its count.

    So neither one error value that fills most rows, nor many spikes that each come once, can decide.
    """
    distinct, counts = np.unique(values[values > 0], return_counts=True)
    votes = np.sqrt(counts)
    return bool(len(votes) and votes[(distinct > low) & (distinct < high)].sum() >= votes.sum() / 2)
