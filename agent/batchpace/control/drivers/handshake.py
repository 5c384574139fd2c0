"""The handshake driver's reading half: what a unit's latched status says, and how far it can be trusted."""

import math
from collections.abc import Iterator
from dataclasses import fields, replace
from operator import attrgetter

from batchpace.control.causes import Cause, Unreadable
from batchpace.control.drivers.driver import Driver, Known, Message, Observed, with_hold
from batchpace.control.drivers.links import LinkState
from batchpace.control.effects import Seen, UnitCleaned
from batchpace.control.facts import CLOCK_SLACK_S, Observation, shifted
from batchpace.control.state.memory import Memory
from batchpace.control.state.units import Signs
from batchpace.messages import CLEAN_STEP, FILL_STEP, Answer, State, UnitStatus, UnitUnreadable
from batchpace.model.phases import is_cleaning
from batchpace.model.plant import Plant

_MOST_AHEAD_BEATS = 86_400
"""No late heartbeat explains a status that leads it by more."""
_WORKING = (State.IDLE, State.RUNNING, State.COMPLETE)
_LOST_COUNTERS, _WENT_BACK, _STALE = map(Cause, (Unreadable.LOST_COUNTERS, Unreadable.WENT_BACK, Unreadable.STALE))

content = attrgetter(*(field.name for field in fields(UnitStatus) if field.name != "beat"))
"""What a status says, apart from when it was read."""


def _occupied(status: UnitStatus) -> bool:
    """An empty unit can be held or stopped too."""
    return status.state in (State.RUNNING, State.COMPLETE) or (status.state != State.IDLE and not status.left_beat)


def _ended_at_beat(status: UnitStatus) -> int:
    """When the step was complete, or 0. The state counts for more than a tag that was left over or left out."""
    beat = status.ended_beat if status.ended_beat >= status.started_beat and status.state != State.RUNNING else 0
    return beat or (status.beat if status.state == State.COMPLETE else 0)


def _is_cleaning(status: UnitStatus) -> bool:
    """A PLC may also clean by itself, and show that as a step with no batch."""
    return not status.batch and bool(status.started_beat) and (status.step == CLEAN_STEP or is_cleaning(status.step))


class HandshakeDriver(Driver):
    """Messages may come late, twice or out of order, so only news is taken in."""

    def __init__(self, plant: Plant, unit: str, known: Known, link: LinkState, memory: Memory) -> None:
        self.unit, self.known, self.link, self._memory = unit, known, link, memory
        self._connection, self._timeout_s = plant.connection_of(unit), plant.control.heartbeat_timeout
        self._watched_after_s = plant.control.command_deadline + self._timeout_s
        self.foreign_seq = 0
        """The number of a command from somebody else that the unit has answered, until that has been dealt with."""
        self._forget()

    def _forget(self) -> None:
        self.status: UnitStatus | None = None
        self.lost_counters = False
        """Whether its counters have gone back for longer than a late message can explain."""
        self._heard_at = -math.inf
        self._fault: Cause | None = Cause(Unreadable.NOT_HEARD)
        self._regressed: tuple[float, int] | None = None
        """The time and beat of the first of a row of statuses whose counters had gone back."""
        self._first_heard: tuple[float, int] | None = None
        self._watched = False
        """Whether a status has come from after the deadline of any command that was sent before this agent began."""
        self._signs: Signs | None = None

    def take(self, message: Message, now: float) -> Iterator[Observed]:
        if isinstance(message, UnitUnreadable):
            self._fault = Cause(Unreadable.BAD_STATUS, detail=message.reason)
        elif isinstance(message, UnitStatus) and self._is_news(message, now):
            self._signs = None
            yield Seen(message)
            yield from self._observe(message, now)

    def on_link_down(self, connection: str) -> None:
        if connection == self._connection:
            self._fault = Cause(Unreadable.NOT_HEARD_AGAIN)

    def go_on_from(self, earlier: Driver) -> None:
        if isinstance(earlier, HandshakeDriver) and earlier.link is self.link:
            self.status, self._heard_at, self._fault = earlier.status, earlier._heard_at, earlier._fault
            self._first_heard, self._watched = earlier._first_heard, earlier._watched

    def shows_end(self, stays_on: bool) -> bool:
        return True

    def signs(self, now: float) -> Signs:
        unreadable, status = self.unreadable(now), self.status
        if self._signs is None or self._signs.unreadable is not unreadable:
            self._signs = Signs(unreadable, heard=False)
            if status:
                last, stuck = self.known.latest(self.unit), None if status.state in _WORKING else status.state
                was_reset = bool(last and last.left is None and status.state == State.IDLE)
                holds = None if was_reset else _occupied(status) and bool(status.started_beat or not stuck)
                cleaning = _is_cleaning(status) and bool(holds)
                stuck = State.STOPPED if was_reset else stuck
                self._signs = Signs(unreadable, True, stuck, status.manual, cleaning, holds)
        return self._signs

    def unreadable(self, now: float) -> Cause | None:
        """Why the unit's status cannot be relied on, if it cannot."""
        if fault := self.link.fault(now):
            return fault
        if self.lost_counters or self._regressed:
            return _LOST_COUNTERS if self.lost_counters else _WENT_BACK
        if self._fault or self.link.simulated or self.status is None:
            return self._fault
        # One that was long on its way has only just been heard, but its beat gives it away.
        is_stale = now - self._heard_at > self._timeout_s or (self.link.beat or 0) - self.status.beat > self._timeout_s
        return _STALE if is_stale else None

    def trust_again(self) -> None:
        record = self._memory.unit(self.unit)
        # Should the PLC get its old counters back, they must not look like somebody else's commands.
        sent_seq = max(record.sent_seq, record.ack_seq)
        self._memory.units.put(self.unit, replace(record, sent_seq=sent_seq, revision=0, ack_seq=0, beat=0))
        self._forget()

    def shift(self, by_s: float) -> None:
        self._heard_at += by_s
        self._regressed = self._regressed and (self._regressed[0] + by_s, self._regressed[1])
        self._first_heard = self._first_heard and (self._first_heard[0] + by_s, self._first_heard[1])

    def redated(self, now: float) -> Iterator[Observation]:
        """The running step by its beats, since the clock may have been right when it began."""
        last = self.known.latest(self.unit)
        if last and last.ended is None and not self.unreadable(now) and last.beat <= self.beat:
            yield replace(last, at=self._time_of(last.beat, now))

    @property
    def beat(self) -> int:
        """The latest beat of the unit's PLC."""
        return max(self.link.beat or 0, self.status.beat if self.status else 0)

    def _is_news(self, status: UnitStatus, now: float) -> bool:
        before = self.status
        is_repeat = before is not None and content(before) == content(status)
        if not is_repeat and self._is_misdated(status):
            self._fault = Cause(Unreadable.MISDATED)
            return False
        record = self._memory.unit(self.unit)
        least_beat = before.beat if before and before.revision == status.revision else record.beat
        if status.beat < least_beat or status.revision < record.revision or status.ack_seq < record.ack_seq:
            since, beat = self._regressed = self._regressed or (now, status.beat)
            # Late messages stop coming. A PLC that counts from nothing again goes on.
            self.lost_counters |= min(now - since, abs(status.beat - beat)) > self._timeout_s
            return False
        self.status, self._heard_at, self._fault, self._regressed, self.lost_counters = status, now, None, None, False
        if not self._watched:
            since, beat = self._first_heard = self._first_heard or (now, status.beat)
            # A new or restored journal does not know what was sent before, and the answers may still be on their way.
            self._watched = min(now - since, status.beat - beat) > self._watched_after_s and not self.unreadable(now)
        elif status.ack_seq > record.ack_seq and self._is_foreign(status):
            self.foreign_seq = status.ack_seq
        if not is_repeat:
            counted = replace(record, revision=status.revision, ack_seq=status.ack_seq, beat=status.beat)
            self._memory.units.put(self.unit, counted)
        return not is_repeat

    def _observe(self, status: UnitStatus, now: float) -> Iterator[Observed]:
        """All that the status says. It is latched, so a state that came and went is still in it."""
        last, started = self.known.latest(self.unit), self._time_of(status.started_beat or status.beat, now)
        step = "" if status.step == FILL_STEP else status.step
        if last and not last.beat and last.left is None and (last.shown, last.step) == (status.batch, step):
            last = replace(last, beat=status.started_beat)
            yield from [last] * bool(last.beat)
        if last and (last.beat, last.shown, last.step) != (status.started_beat, status.batch, step):
            if last.left is None and (status.started_beat or status.state == State.IDLE):
                at = max(started, last.ended or last.at)
                last = with_hold(last, False, at)
                yield replace(last, ended=last.ended or at, ending=last.ending or "unseen", left=at)
            last = None
        if _is_cleaning(status):
            ended = self._time_of(beat, now) if (beat := _ended_at_beat(status)) else None
            aborted = ended is None and not _occupied(status)
            yield UnitCleaned(self.unit, started, ended, False, status.recipe, status.started_beat, aborted)
        elif status.started_beat or (status.batch and status.state in (State.RUNNING, State.COMPLETE)):
            seen = last or Observation(
                order="",
                at=started,
                unit=self.unit,
                source="handshake",
                activity="filling" if status.step == FILL_STEP else "working",
                step=step,
                has_state=True,
                shown=status.batch,
                recipe=status.recipe,
                assumed=() if status.started_beat else ("start",),
                beat=status.started_beat,
                commanded=self._commanded(status),
            )
            # Beats can miss time but never gain it. So the clock was set back while the agent was down.
            if status.started_beat and started < seen.at - CLOCK_SLACK_S:
                seen = shifted(seen, started - seen.at)
            if (seen := self._brought_up_to_date(seen, status, now)) != last:
                yield seen

    def _brought_up_to_date(self, seen: Observation, status: UnitStatus, now: float) -> Observation:
        """A reset after a stop leads to idle with the batch still in the unit, unless the PLC says that it has left."""
        at, ended_beat = self._time_of(status.beat, now), _ended_at_beat(status)
        # Idle with neither an end nor a leaving is a reset too, whose stop was not seen. After an abort it is empty.
        was_aborted = bool(seen.held) and seen.held[-1][1] is None and not seen.stopped
        was_reset = status.state == State.IDLE and seen.ended is None and not was_aborted
        stopped = status.state in (State.STOPPING, State.STOPPED) or was_reset
        stopped = stopped and not (ended_beat or status.left_beat)
        present = stopped or _occupied(status)
        seen = with_hold(seen, present and (stopped or status.state not in _WORKING), at)
        seen = replace(seen, stopped=stopped, taken_over=seen.taken_over or (status.manual and seen.ended is None))
        if ended_beat and seen.ending != "complete":
            seen = replace(seen, ended=max(seen.at, self._time_of(ended_beat, now)), ending="complete")
        if present and seen.ending == "aborted":
            return replace(seen, ended=None, ending="", left=None)
        if present or seen.left is not None:
            return seen
        left = self._time_of(status.left_beat or status.beat, now)
        return replace(seen, ended=seen.ended or max(left, seen.at), ending=seen.ending or "aborted", left=left)

    def _commanded(self, status: UnitStatus) -> tuple[str, ...]:
        """The units of the agent's command that began this step, if one did."""
        for pending in self._memory.commands.values():
            command, record = pending.command, self._memory.orders.get(pending.command.batch)
            shown = (record.order.batch if record else None) or command.batch
            if pending.go and (shown, command.step) == (status.batch, status.step):
                accepted = (status.ack_seq, status.answer) == (command.seq, Answer.ACCEPTED)
                ours = self.unit in command.units and (accepted or self.unit != command.unit)
                return command.units if ours else ()
        return ()

    def _is_foreign(self, status: UnitStatus) -> bool:
        """Whether the answer is to a go that this agent did not send. One that has expired may be of any age."""
        pending = self._memory.commands.get(self.unit)
        only_staged = pending is not None and pending.command.seq == status.ack_seq and not pending.go
        never_sent = status.ack_seq > self._memory.unit(self.unit).sent_seq
        return status.answer != Answer.EXPIRED and (only_staged or never_sent)

    def _is_misdated(self, status: UnitStatus) -> bool:
        """As when a PLC writes the date there. A deadline counted from that would never pass."""
        beats, link = (status.started_beat, status.ended_beat, status.left_beat), self.link
        dated = link.beat is not None and not link.simulated
        return min(beats) < 0 or (dated and max(beats) > (link.beat or 0) + _MOST_AHEAD_BEATS)

    def _time_of(self, beat: int, now: float) -> float:
        """The Unix time of a beat of the unit's PLC."""
        link = self.link
        if link.beat is not None and not link.fault(now):
            return min(now, link.moved_at + beat - link.beat)
        return min(now, now + beat - self.beat)
