"""The ways in which the policies that the product is compared with differ from it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

from batchpace.estimation.prediction import Prediction
from batchpace.scheduling.plan import Key


@dataclass(frozen=True, slots=True)
class Tactics:
    """The defaults are the product. Only a simulation can know the future."""

    replan: Literal["always", "step_end", "once"] = "always"
    known_ends: Callable[[], Mapping[Key, float]] = dict
    """Gives the Unix times at which some of the running steps will end."""
    durations: Mapping[tuple[str, str, str], float] = field(default_factory=dict)
    """(order, step, unit) → how long a step would take there. It has all of them, or none."""

    def foreseen(self, predictions: Mapping[Key, Prediction]) -> Mapping[Key, Prediction]:
        known = ((key, predictions[key], at) for key, at in self.known_ends().items() if key in predictions)
        return {**predictions, **{key: replace(each, ends=(at,) * len(each.ends)) for key, each, at in known}}
