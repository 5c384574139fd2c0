"""The ways in which the policies that the product is compared with differ from it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, Protocol

from batchpace.scheduling.plan import Plan


class Foresight(Protocol):
    """Knowledge of the future, which only a simulation has."""

    def end(self, order: str, step: str) -> float | None:
        """The Unix time at which a running step will end."""

    def durations(self, plan: Plan) -> Mapping[tuple[str, str, str], float]:
        """(order, step, unit) → how long a step that has not begun would take there, at its position in `plan`."""


@dataclass(frozen=True, slots=True)
class Tactics:
    """The defaults are the product."""

    replan: Literal["always", "step_end", "once"] = "always"
    foresight: Foresight | None = None
