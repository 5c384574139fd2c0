"""What the PLCs last said, and how far that can be trusted."""

import math
from dataclasses import dataclass, fields, replace
from operator import attrgetter

from batchpace.control.context import Context
from batchpace.messages import Answer, Heartbeat, Link, State, UnitStatus, UnitUnreadable

_WORKING = (State.IDLE, State.RUNNING, State.COMPLETE)
_MOST_AHEAD_BEATS = 86_400
"""No late heartbeat explains a status that leads it by more."""

content = attrgetter(*(field.name for field in fields(UnitStatus) if field.name != "beat"))
"""What a status says, apart from when it was read."""


def occupied(status: UnitStatus) -> bool:
    """An empty unit can be held or stopped too."""
    return status.state in (State.RUNNING, State.COMPLETE) or (status.state != State.IDLE and not status.left_beat)


@dataclass(slots=True)
class LinkState:
    has_plc: bool
    """False for a connection that carries only sensors, and so has no heartbeat."""
    up: bool = False
    reason: str = "not connected yet"
    beat: int | None = None
    moved_at: float = -math.inf
    simulated: bool = False


@dataclass(slots=True)
class _UnitState:
    status: UnitStatus | None = None
    heard_at: float = -math.inf
    unreadable: str = "no status yet"
    regressed: tuple[float, int] | None = None
    """The time and beat of the first of a row of statuses whose counters had gone back."""
    lost_memory: bool = False
    dark_since: float | None = None
    first_heard: tuple[float, int] | None = None
    """The time and beat of its first status."""
    watched: bool = False
    """Whether a status has come from after the deadline of any command that was sent before this agent began."""


class Units:
    """The links and units. Messages may come late, twice or out of order, so only news is taken in."""

    def __init__(self, context: Context) -> None:
        self._context = context
        plant = context.plant
        self._timeout_s = plant.control.heartbeat_timeout
        with_plc = {plant.connection_of(name) for name in plant.units}
        self.links = {name: LinkState(name in with_plc) for name in plant.connections}
        self._units = {name: _UnitState() for name in plant.units}
        self._link_of = {name: self.links[plant.connection_of(name)] for name in plant.units}
        self._watched_after_s = plant.control.command_deadline + self._timeout_s
        self._foreign: dict[str, int] = {}
        self.contested = next((name for name in plant.units if context.memory.unit(name).foreign_seq), "")
        """The unit that somebody else was seen to command, until a person has cleared that."""

    def on_link(self, event: Link) -> None:
        link = self.links[event.connection]
        link.up, link.reason = event.up, event.reason
        if not event.up:
            for name, unit in self._units.items():
                if self._link_of[name] is link:
                    unit.unreadable = "no status since the link came back"

    def on_heartbeat(self, event: Heartbeat) -> None:
        """A lower beat is a late message, unless no higher one comes: then it was reset."""
        link, now = self.links[event.connection], self._context.now
        reset = link.beat is not None and event.beat < link.beat and now - link.moved_at > self._timeout_s
        if link.beat is None or event.beat > link.beat or reset:
            link.beat, link.moved_at, link.simulated = event.beat, now, event.clock is not None

    def on_unreadable(self, event: UnitUnreadable) -> None:
        self._units[event.unit].unreadable = event.reason

    def on_status(self, status: UnitStatus) -> bool:
        """Whether it differs from what was known."""
        unit, memory, now = self._units[status.unit], self._context.memory, self._context.now
        if self._is_misdated(status):
            unit.unreadable = "its started_beat, ended_beat or left_beat is not a value of its PLC's heartbeat"
            return False
        record, before = memory.unit(status.unit), unit.status
        least_beat = before.beat if before and before.revision == status.revision else record.beat
        if status.beat < least_beat or status.revision < record.revision or status.ack_seq < record.ack_seq:
            since, beat = unit.regressed = unit.regressed or (now, status.beat)
            # Late messages stop coming. A PLC that counts from nothing again goes on.
            unit.lost_memory |= min(now - since, abs(status.beat - beat)) > self._timeout_s
            return False
        unit.status, unit.heard_at, unit.unreadable, unit.regressed, unit.lost_memory = status, now, "", None, False
        if not unit.watched:
            since, beat = unit.first_heard = unit.first_heard or (now, status.beat)
            # A new or restored journal does not know what was sent before, and the answers may still be on their way.
            heard_for_s = min(now - since, status.beat - beat)
            unit.watched = heard_for_s > self._watched_after_s and not self.why_dark(status.unit)
        elif status.ack_seq > record.ack_seq and self._is_foreign(status):
            self._foreign[status.unit] = status.ack_seq
        if before and content(before) == content(status):
            return False
        memory.units.put(
            status.unit, replace(record, revision=status.revision, ack_seq=status.ack_seq, beat=status.beat)
        )
        return True

    def _is_foreign(self, status: UnitStatus) -> bool:
        """Whether the answer is to a go that this agent did not send. One that has expired may be of any age."""
        memory = self._context.memory
        pending = memory.commands.get(status.unit)
        only_staged = pending is not None and pending.command.seq == status.ack_seq and not pending.go
        return status.answer != Answer.EXPIRED and (only_staged or status.ack_seq > memory.unit(status.unit).sent_seq)

    def take_foreign(self) -> dict[str, int]:
        """Unit → the number of a command from somebody else that it has answered since the last call."""
        foreign, self._foreign = self._foreign, {}
        return foreign

    def contest(self, name: str, seq: int) -> None:
        memory, self.contested = self._context.memory, name
        memory.units.put(name, replace(memory.unit(name), foreign_seq=seq))

    def end_contest(self) -> None:
        memory, name, self.contested = self._context.memory, self.contested, ""
        memory.units.put(name, replace(memory.unit(name), foreign_seq=0))

    def _is_misdated(self, status: UnitStatus) -> bool:
        """As when a PLC writes the date there. A deadline counted from that would never pass."""
        link, beats = self._link_of[status.unit], (status.started_beat, status.ended_beat, status.left_beat)
        dated = link.beat is not None and not link.simulated
        return min(beats) < 0 or (dated and max(beats) > (link.beat or 0) + _MOST_AHEAD_BEATS)

    def lost_memory(self, name: str) -> bool:
        """Whether the unit's counters have gone back for longer than a late message can explain."""
        return self._units[name].lost_memory

    def trust_again(self, name: str) -> None:
        memory = self._context.memory
        record = memory.unit(name)
        # Should the PLC get its old counters back, they must not look like somebody else's commands.
        sent_seq = max(record.sent_seq, record.ack_seq)
        memory.units.put(name, replace(record, sent_seq=sent_seq, revision=0, ack_seq=0, beat=0))
        self._units[name] = _UnitState()

    def shift(self, by_s: float) -> None:
        for link in self.links.values():
            link.moved_at += by_s
        for unit in self._units.values():
            unit.heard_at += by_s
            unit.dark_since = None
            unit.regressed = unit.regressed and (unit.regressed[0] + by_s, unit.regressed[1])
            unit.first_heard = unit.first_heard and (unit.first_heard[0] + by_s, unit.first_heard[1])

    def status(self, name: str) -> UnitStatus | None:
        return self._units[name].status

    def showing(self, batch: str) -> list[UnitStatus]:
        return [unit.status for unit in self._units.values() if unit.status and unit.status.batch == batch]

    def beat(self, name: str) -> int:
        """The latest beat of the unit's PLC."""
        status = self._units[name].status
        return max(self._link_of[name].beat or 0, status.beat if status else 0)

    def time_of(self, name: str, beat: int) -> float:
        """The Unix time of a beat of the unit's PLC."""
        link, now = self._link_of[name], self._context.now
        if link.beat is not None and not self.link_fault(link):
            return min(now, link.moved_at + beat - link.beat)
        return min(now, now + beat - self.beat(name))

    def link_fault(self, link: LinkState) -> str:
        if not link.up:
            return link.reason or "the link is down"
        # A simulated plant's clock is the agent's, and both stand still together.
        still = link.beat is None or (not link.simulated and self._context.now - link.moved_at > self._timeout_s)
        return "the PLC's heartbeat stands still" if link.has_plc and still else ""

    def why_dark(self, name: str) -> str:
        """Why the unit's status cannot be relied on, if it cannot."""
        unit, link = self._units[name], self._link_of[name]
        if fault := self.link_fault(link):
            return fault
        if unit.lost_memory:
            return "its PLC has lost its counters; check what is in the unit, then return it to service"
        if unit.regressed:
            return "its latest status is older than the one before"
        if unit.unreadable or link.simulated or unit.status is None:
            return unit.unreadable
        # One that was long on its way has only just been heard, but its beat gives it away.
        age_s = max(self._context.now - unit.heard_at, (link.beat or 0) - unit.status.beat)
        return "its status is stale" if age_s > self._timeout_s else ""

    def dark_for_s(self, name: str) -> float:
        """How long the unit has been dark. Ask on every tick."""
        unit, now = self._units[name], self._context.now
        if not self.why_dark(name):
            unit.dark_since = None
            return 0.0
        unit.dark_since = now if unit.dark_since is None else unit.dark_since
        return now - unit.dark_since

    def why_stuck(self, name: str) -> str:
        """Why nothing may be moved into or out of the unit, as in `R1 is held`, if that is so."""
        status = self._units[name].status
        if status is None:
            return ""
        if status.manual:
            return f"{name} is in manual"
        return "" if status.state in _WORKING else f"{name} is {status.state}"

    def why_out(self, name: str) -> str:
        """Why the unit can take no batch, by its PLC's word or a person's, if that is so."""
        if name == self.contested:
            return f"{name} has been commanded by somebody else"
        return self.why_stuck(name) or (f"{name} is out of service" if self.out_of_service(name) else "")

    def out_of_service(self, name: str) -> bool:
        record = self._context.memory.unit(name)
        return record.out_of_service and (record.out_until is None or record.out_until > self._context.now)
