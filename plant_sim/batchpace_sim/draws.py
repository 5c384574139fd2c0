"""Random numbers that belong to a place in a unit's history, so that every policy meets the same plant."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

_PURPOSES = ("rate", "curve", "noise", "fault")


@dataclass(frozen=True, slots=True)
class Draws:
    """The luck of one step: the `nth_step` of the `nth_batch` in a unit, both counted from 1."""

    seed: int
    unit: str
    nth_batch: int
    nth_step: int = 1

    def stream(self, purpose: Literal["rate", "curve", "noise", "fault"]) -> np.random.Generator:
        """A generator of its own for each purpose, so that drawing more of one leaves the others as they were."""
        key = (_PURPOSES.index(purpose), self.nth_batch, self.nth_step, *self.unit.encode())
        return np.random.default_rng(np.random.SeedSequence(self.seed % 2**64, spawn_key=key))
