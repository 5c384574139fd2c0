"""The lists that the sequencing moves go on from."""

import math
from bisect import insort
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

_MOST_MEMBERS, _MOST_BEHIND = 4, 1.15


class RunList(NamedTuple):
    """An order of the runs, and what their tasks are told."""

    order: NDArray[np.int64]
    choices: ArrayLike = -1
    postponed: ArrayLike = 0.0
    reserved: Any = None


class Member(NamedTuple):
    value: float
    runs: RunList


class Population:
    """Threads share it."""

    def __init__(self) -> None:
        self.members: list[Member] = []

    @property
    def best(self) -> float:
        return self.members[0].value if self.members else math.inf

    def add(self, member: Member) -> None:
        if not any(math.isclose(member.value, other.value) for other in self.members):
            insort(self.members, member, key=lambda each: each.value)

    def parent(self, rng: np.random.Generator, progress: float) -> Member:
        """One of the best few, and in the end the best."""
        first, *others = self.members[: max(1, round(_MOST_MEMBERS * (1 - progress)))]
        rivals = [first, *(each for each in others if each.value <= _MOST_BEHIND * first.value)]
        return rivals[rng.integers(len(rivals))]
