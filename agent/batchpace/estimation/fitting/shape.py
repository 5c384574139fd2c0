"""Finds the curve of a model with an equation, by least squares over all batches at once."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from batchpace.estimation.fitting.fitted import decimals_for, rounded
from batchpace.estimation.fitting.past_batches import EndedBatch
from batchpace.estimation.models.curves import GRID, tabulate, with_end_point
from batchpace.model.arrays import Floats
from batchpace.model.process_models import Model, Yeast

_YEAST_KEYS = ("active", "sugar", "activation")
"""Sugar alone cannot tell all of the yeast's constants apart. These three set the lag and the two bends."""


def used_until_s(past: EndedBatch, model: Model) -> float:
    """An S-curve's level after the end shows where it was heading. Other processes are stopped at the end."""
    return past.end_s * (1.3 if model.kind in ("logistic", "yeast") else 1.0)


def fit_shape(ended: Sequence[EndedBatch], model: Model) -> dict[str, Any]:
    """The keys that shape the model's curve, as near as they can be to the batches, each scaled to its own duration."""
    if not model.has_ends:
        return {}
    parts = [past.averaged(used_until_s(past, model), 40) for past in ended]
    progress = np.concatenate([at_s / past.end_s for (at_s, _, _), past in zip(parts, ended, strict=True)])
    values = np.concatenate([values for _, values, _ in parts])
    way = model.done_at - float(np.median([past.values[0] for past in ended]))
    duration_s = float(np.median([past.end_s for past in ended]))

    def residuals(moves: Floats) -> Floats:
        curve = tabulate(with_end_point(_unchecked(model, _moved(model, way, moves)), duration_s))
        assert curve is not None
        # The weak pull towards the file's values settles whatever the batches leave open.
        return np.concatenate([(np.interp(progress, GRID, curve) - values) / way, 0.005 * moves])

    size = 2 + {"logistic": 1, "yeast": len(_YEAST_KEYS)}.get(model.kind, 0)
    found = least_squares(
        lambda x: residuals(x - 1),
        np.ones(size),
        bounds=(-4, 6),
        loss="soft_l1",
        f_scale=0.05,
        diff_step=1e-3,
        ftol=1e-5,
    )
    keys = _moved(model, way, found.x - 1)
    for end in ("initial", "final"):
        keys[end] = round(keys[end], decimals_for(min(abs(way), 20 * abs(keys[end] - model.done_at))))
    if "yeast" in keys and not _unchecked(model, keys).yeast_lasts:
        keys["yeast"]["death"] = 0.0
    return keys


def anchored(model: Model, ended: Sequence[EndedBatch]) -> Model:
    """With `done_when` the batches' level at the end is open, so the search starts from what they show."""
    if not model.done_when or not model.has_ends:
        return model
    first = float(np.median([past.values[0] for past in ended]))
    last = float(np.median([np.interp(past.end_s, past.at_s, past.values) for past in ended]))
    if model.done_when.drop:
        last = model.dropped_from(first)
    return model.overridden(
        {"initial": first, "final": last + (last - first) * (0.1 if model.done_when.drop else 0.005)}
    )


def _moved(model: Model, way: float, moves: Floats) -> dict[str, Any]:
    """The keys, each moved on a scale on which any value is valid."""
    keys: dict[str, Any] = {
        "initial": model.done_at - way * math.exp(moves[0]),
        "final": model.done_at + (model.final - model.done_at) * math.exp(moves[1]),
    }
    if model.done_when and model.done_when.drop:
        keys["final"] += model.dropped_from(keys["initial"]) - model.done_at
    if model.kind == "logistic":
        odds = model.onset / (1 - model.onset) * math.exp(2 * moves[2])
        keys["onset"] = rounded(min(max(odds / (1 + odds), 1e-6), 0.99), 5)
    if model.kind == "yeast":
        changed = {
            key: rounded(min(getattr(model.yeast, key) * math.exp(move), 100), 5)
            for key, move in zip(_YEAST_KEYS, moves[2:], strict=True)
        }
        keys["yeast"] = {**model.yeast.model_dump(exclude_unset=True), **changed}
    return keys


def _unchecked(model: Model, keys: dict[str, Any]) -> Model:
    return model.model_copy(update={**keys, "yeast": Yeast(**keys["yeast"]) if "yeast" in keys else model.yeast})
