"""A connection that loses, delays and repeats messages. Delays differ, so it also reorders them."""

from dataclasses import dataclass
from random import Random

_LONGEST_DELAY_S = 70


@dataclass(slots=True)
class Wire:
    """The chances apply to each message, either way. Losing all of them while `up` makes a half-open link."""

    draw: Random
    up: bool = True
    loses: float = 0.0
    delays: float = 0.0
    repeats: float = 0.0

    def arrivals_s(self) -> list[int]:
        """After how long each copy of a message arrives."""
        if not self.up or (self.loses and self.draw.random() < self.loses):
            return []
        first = self._delay_s() if self.delays and self.draw.random() < self.delays else 0
        return [first, self._delay_s()] if self.repeats and self.draw.random() < self.repeats else [first]

    def mend(self) -> None:
        self.loses = self.delays = self.repeats = 0.0

    def _delay_s(self) -> int:
        # In steps, so that late messages share their ticks. Some come just before a deadline, and some after it.
        return 10 * self.draw.randint(1, _LONGEST_DELAY_S // 10)
