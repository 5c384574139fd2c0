"""Random numbers that belong to an order's step, so that every policy and every plant meets the same luck."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

_PURPOSES = ("rate", "curve", "noise", "fault")


@dataclass(frozen=True, slots=True)
class Draws:
    """The luck of one step, whichever unit it runs on and whenever."""

    seed: int
    name: str
    number: int = 0

    def stream(self, purpose: Literal["rate", "curve", "noise", "fault"]) -> np.random.Generator:
        """A generator of its own for each purpose, so that drawing more of one leaves the others as they were."""
        key = (_PURPOSES.index(purpose), self.number, 1, *self.name.encode())
        return np.random.default_rng(np.random.SeedSequence(self.seed % 2**64, spawn_key=key))
