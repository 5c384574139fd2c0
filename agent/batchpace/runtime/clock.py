"""The plant's time: the wall's, or a simulated plant's when there is one."""

import time

from batchpace.control.effects import ClockJumped
from batchpace.messages import Echo, Heartbeat, Link, PlantEvent, Reading, TagValue, UnitStatus
from batchpace.model.plant import Plant
from batchpace.model.tags import tag_maps
from batchpace.operating_system import uptime_s

_JUMP_S = 5.0
_PATIENCE_S = 5.0
"""How long a simulated plant is kept waiting for one handshake or solve, or a tick for the rest of a stride."""
_REMIND_S = 1.0


class Clock:
    def __init__(self, plant: Plant) -> None:
        maps = tag_maps(plant).values()
        self._connection_of = {unit: tags.name for tags in maps for unit in tags.units}
        self._unheard = {tags.name for tags in maps if tags.watched and not tags.units}
        """Connections without a heartbeat that have yet to come up. A simulator's clock comes with that."""
        self._beats: dict[str, Heartbeat] = {}
        self._simulated: float | None = None
        self._ahead_since: float | None = None
        self._offset_s = _offset_s()

    def follow(self, plant: Plant) -> None:
        """The plant file has been reloaded."""
        self._connection_of |= {unit: plant.connection_of(unit) for unit in plant.handshake_units}
        self._beats = {name: beat for name, beat in self._beats.items() if name in plant.connections}

    @property
    def simulated(self) -> bool:
        return self._simulated is not None

    @property
    def heard(self) -> bool:
        """Whether every link has shown which time counts."""
        return not self._unheard and self._beats.keys() >= set(self._connection_of.values())

    @property
    def mid_stride(self) -> bool:
        """Whether a simulated plant has moved on, and its new time has still to arrive."""
        return self._ahead_since is not None and time.monotonic() - self._ahead_since < _PATIENCE_S

    def now(self) -> float:
        return time.time() if self._simulated is None else self._simulated

    def notice(self, event: PlantEvent) -> None:
        if isinstance(event, Heartbeat):
            self._beats[event.connection] = event
            clocks = [beat.clock for beat in self._beats.values() if beat.clock is not None]
            self._simulated = max(clocks, default=None)
            self._ahead_since = time.monotonic() if len(set(clocks)) > 1 else None
        elif isinstance(event, Link) and event.up:
            self._unheard.discard(event.connection)
        elif isinstance(event, Link):
            self._beats.pop(event.connection, None)
            self._ahead_since = None
        elif self._simulated is not None and self._ahead_since is None and self._is_ahead(event, self._simulated):
            self._ahead_since = time.monotonic()

    def _is_ahead(self, event: PlantEvent, clock: float) -> bool:
        if isinstance(event, UnitStatus):
            latest = self._beats.get(self._connection_of[event.unit])
            return latest is None or event.beat > latest.beat
        return isinstance(event, Reading | TagValue) and event.at is not None and event.at > clock + 1

    def jump(self) -> ClockJumped | None:
        """Reports once that the wall clock has been set."""
        offset_s = _offset_s()
        jump_s, self._offset_s = offset_s - self._offset_s, offset_s
        return ClockJumped(jump_s) if abs(jump_s) > _JUMP_S and not self.simulated else None


def _offset_s() -> float:
    """The wall clock's lead on one that nobody sets. Time spent suspended has really passed, and is no jump."""
    return time.time() - uptime_s()


class Lockstep:
    """Holds a simulated plant's clock while the agent is busy, so that a slow machine cannot change a run's outcome.

    The plant moves on when its beat is echoed. Until then it hears the beat before, which shows that the agent lives.
    """

    def __init__(self) -> None:
        self._held: dict[str, int] = {}
        self._since = self._reminded = 0.0
        self._excused: object = None

    @property
    def holding(self) -> bool:
        return bool(self._held)

    def hold(self, echo: Echo) -> None:
        self._held[echo.connection] = echo.beat
        self._since, self._reminded = time.monotonic(), 0.0

    def echoes(self, commanding: bool, solve: object | None) -> list[Echo]:
        """What to send now. A solve that takes too long is not waited for again, so it stops no start."""
        now = time.monotonic()
        if now - self._since > _PATIENCE_S and self._held:
            commanding, self._excused = False, solve
        if not commanding and (solve is None or solve is self._excused):
            released, self._held = self._held, {}
            return [Echo(connection, beat) for connection, beat in released.items()]
        if now - self._reminded < _REMIND_S:
            return []
        self._reminded = now
        return [Echo(connection, beat - 1) for connection, beat in self._held.items()]
