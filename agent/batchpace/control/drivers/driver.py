"""What every way of following a unit has in common. Nothing past the drivers asks which way it is."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Protocol

from batchpace.control.effects import Seen, UnitCleaned
from batchpace.control.facts import Observation
from batchpace.control.state.units import Signs
from batchpace.messages import Reading, TagValue, UnitStatus, UnitUnreadable

Message = UnitStatus | UnitUnreadable | TagValue | Reading
Observed = Observation | UnitCleaned | Seen
"""An observation with no number is new. Each must be recorded before the driver is asked for the next."""


class Known(Protocol):
    """What a driver may ask about the batch that it saw last."""

    def latest(self, unit: str) -> Observation | None: ...

    def meaning(self, unit: str, phase: str) -> object: ...

    def stays_on(self, last: Observation) -> bool: ...

    def expects(self, last: Observation, phase: str | None) -> bool: ...

    def share_run(self, last: Observation, at: float) -> float: ...


class Driver:
    """As it stands, it is the driver of a unit that shows nothing. What people report of that is their word."""

    _SIGNS = Signs(sees=False)

    def take(self, message: Message, now: float) -> Iterable[Observed]:
        return ()

    def signs(self, now: float) -> Signs:
        """The same object for as long as nothing has changed."""
        return self._SIGNS

    def on_link_down(self, connection: str) -> None:
        pass

    def go_on_from(self, earlier: "Driver") -> None:
        """Takes over what the unit's driver had heard before a reload, if its links have stayed up."""

    def shift(self, by_s: float) -> None:
        """The agent's clock was set."""

    def shows_end(self, stays_on: bool) -> bool:
        """Whether it will show the end of a step after which the batch stays in the unit, or leaves it."""
        return False


def with_hold(seen: Observation, is_held: bool, at: float) -> Observation:
    """Notes that the unit has been held or stopped since this time, or has gone on."""
    was_held = bool(seen.held) and seen.held[-1][1] is None
    if is_held and not was_held:
        return replace(seen, held=(*seen.held, (max(at, seen.at), None)))
    if was_held and not is_held:
        return replace(seen, held=(*seen.held[:-1], (seen.held[-1][0], max(at, seen.held[-1][0]))))
    return seen
