"""The sets of units on which a step can run."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations

_LARGEST_LISTED_POOL = 8
_LARGEST_UNPRUNED_POOL = 3


@dataclass(frozen=True, slots=True)
class Mode:
    """Units that run a step together, in the plant file's order, and the time that they take."""

    units: tuple[str, ...]
    duration_s: float


@dataclass(frozen=True, slots=True)
class Pool:
    """Units that may share a step."""

    durations_s: Mapping[str, float]
    capacities: Mapping[str, float]
    quantity: float
    has_changeovers: bool = False
    """Then even a unit that saves no time may be worth taking, as a batch in between can spare it a changeover."""

    def mode(self, units: Iterable[str]) -> Mode | None:
        """How the step runs on these units, if they are all in the pool."""
        chosen = set(units)
        members = tuple(unit for unit in self.durations_s if unit in chosen)
        if not members or len(members) < len(chosen):
            return None
        rounds = max(1, math.ceil(self.quantity / sum(self.capacities[unit] for unit in members)))
        return Mode(members, rounds * max(self.durations_s[unit] for unit in members))

    @property
    def listed_in_full(self) -> bool:
        """Whether `modes` has every set that could be the best."""
        if self.has_changeovers:
            return len(self.durations_s) <= _LARGEST_UNPRUNED_POOL
        return len(self.durations_s) <= _LARGEST_LISTED_POOL or self.quantity <= min(self.capacities.values())

    def modes(self) -> tuple[Mode, ...]:
        """The sets worth trying. Of a large pool, only runs of units that are alike in size or in speed."""
        candidates = {mode.units: mode for units in self._sets() if (mode := self.mode(units))}
        keep_all = self.has_changeovers and self.listed_in_full
        return tuple(mode for mode in candidates.values() if keep_all or self._needs_every_unit(mode))

    def _sets(self) -> Iterator[tuple[str, ...]]:
        names = list(self.durations_s)
        if len(names) <= _LARGEST_LISTED_POOL:
            for size in range(1, len(names) + 1):
                yield from combinations(names, size)
            return
        for rank in (self.capacities, self.durations_s):
            ranked = sorted(names, key=rank.__getitem__)
            for first in range(len(ranked)):
                room, fewest_rounds = 0.0, math.inf
                for last in range(first, len(ranked)):
                    room += self.capacities[ranked[last]]
                    if (rounds := max(1, math.ceil(self.quantity / room))) < fewest_rounds:
                        fewest_rounds = rounds
                        yield tuple(ranked[first : last + 1])

    def _needs_every_unit(self, mode: Mode) -> bool:
        smaller = (self.mode(set(mode.units) - {unit}) for unit in mode.units)
        return all(other is None or other.duration_s > mode.duration_s for other in smaller)
