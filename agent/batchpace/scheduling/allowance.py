"""A share of a solve's budget, on the wall clock or in counted work."""

from time import perf_counter
from typing import Self

from batchpace.scheduling.plan import Budget


class Allowance:
    """Sizes are in seconds or in units of work, which are about the same."""

    def __init__(self, size: float, counted: bool, parent: "Allowance | None" = None) -> None:
        self.size, self.counted, self._parent = size, counted, parent
        self._began = perf_counter()
        self._work = self._reported_at = 0.0

    @classmethod
    def of(cls, budget: Budget) -> Self:
        size = budget.work if budget.seconds is None else budget.seconds
        if size is None or not 0 <= size < float("inf") or (budget.seconds is not None and budget.work is not None):
            raise ValueError(f"a budget needs either seconds or work, not {budget}")
        return cls(size, counted=budget.seconds is None)

    @property
    def elapsed_s(self) -> float:
        return perf_counter() - self._began

    @property
    def spent(self) -> float:
        return self._work if self.counted else self.elapsed_s

    @property
    def left(self) -> float:
        return max(0.0, self.size - self.spent)

    @property
    def progress(self) -> float:
        return 1 - self.left / self.size if self.size > 0 else 1.0

    def part(self, share: float = 1.0, most: float = float("inf")) -> "Allowance":
        """A share of what is left. Work spent from it is spent from this one too."""
        return Allowance(min(self.left * share, most), self.counted, self)

    def overdrawn(self, size: float) -> "Allowance":
        """A part that may be larger than what is left of this one, though not of the one that this is a part of."""
        return Allowance(min(size, (self._parent or self).left), self.counted, self)

    def spend(self, work: float) -> None:
        self._work += work
        if self._parent:
            self._parent.spend(work)

    def time_to_report(self, least: float) -> bool:
        """True a few times in all, `least` apart, at which a search hands in its best plan in case it is cut off."""
        if self.spent < max(least, self.size / 10, 2 * self._reported_at) or self.left < max(least, self.size / 8):
            return False
        self._reported_at = self.spent
        return True
