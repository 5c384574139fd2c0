"""A learnt model, and what every way of learning one has in common."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from batchpace.estimation.fitting.accuracy import Accuracy
from batchpace.estimation.fitting.past_batches import EndedBatch
from batchpace.model.process_models import Model

LEARNT_KEYS = (
    "initial_spread",
    "final_spread",
    "lag_spread",
    "end_spread",
    "curve",
    "examples",
    "noise",
    "sample_every",
    "batch_spread",
    "drift",
    "wander",
    "widen",
    "correction",
    "bands",
)
"""Keys of a model that a fit replaces or removes, whatever they were."""
_Item = TypeVar("_Item")
_WIDENINGS = (1.0, 1.1, 1.2, 1.35, 1.5, 1.75, 2.0, 2.5, 3.0, 4.0)


@dataclass(frozen=True)
class Fitted:
    """A step's duration and model keys, rounded and spelt as they go into the plant file."""

    duration_s: float
    keys: dict[str, Any]

    def model(self, original: Model) -> Model:
        """The step's model with these keys in it."""
        kept = {key: getattr(original, key) for key in original.model_fields_set.difference(LEARNT_KEYS)}
        return Model.model_validate({**kept, **self.keys})

    def widened(self, score_at: Callable[[float], Accuracy]) -> "Fitted":
        """With intervals just wide enough to hold nine past ends in ten, and more if the batches are few."""
        for widen in _WIDENINGS:
            covered = score_at(widen).covered
            # Some bad luck is allowed: less than a standard error over all stages, and two at the worst one.
            luck = 0.3 / np.sqrt(len(covered))
            if covered.mean() >= 0.9 - min(0.7 * luck, 0.05) and covered.mean(axis=0).min() >= 0.9 - 2 * luck:
                break
        # A spread estimated from n batches is itself uncertain. This is close to what Student's t allows for that.
        widen = round(widen * (1 + 1.5 / max(len(covered) - 1, 1) * (len(covered) < 30)), 2)
        return self if widen == 1 else Fitted(self.duration_s, {**self.keys, "widen": widen})


def rounded(value: float, digits: int = 3) -> float:
    """To so many significant digits."""
    return float(f"{value:.{digits}g}")


def decimals_for(span: float) -> int:
    """How many decimals resolve a signal's values to about a thousandth of their span."""
    return int(np.ceil(3 - np.log10(abs(span))))


def spelt(seconds: float) -> str:
    """A duration as in a plant file, to three digits."""
    unit, size = next(((u, s) for u, s in (("d", 86400), ("h", 3600), ("min", 60)) if seconds >= 2 * s), ("s", 1))
    return np.format_float_positional(rounded(seconds / size), trim="-") + unit


def sample_every(ended: Sequence[EndedBatch]) -> str:
    """The usual time between two readings."""
    return spelt(float(np.median([np.median(np.diff(past.at_s)) for past in ended])))


def end_keys(ended: Sequence[EndedBatch]) -> dict[str, float]:
    """How far the ends that tags showed lay from those of the signal."""
    offs = [past.log.ended_s / past.end_s - 1 for past in ended if past.log.ended_s]
    return {"end_spread": rounded(np.clip(np.quantile(np.abs(offs), 0.9) / 1.645, 0.002, 1), 2)} if offs else {}


def evenly(items: Sequence[_Item], most: int) -> list[_Item]:
    """At most so many of the items, evenly spread and with both ends."""
    return [items[i] for i in np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int)]
