"""The handshake driver's writing half. It carries each command through: journal, stage, confirm, go, acknowledge.

Once a `Go` may have left, only the PLC can settle the command: by answering it, or by a status from after its deadline
that has not. Until then nothing else is sent for that step or to those units, so nothing starts twice.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

from batchpace.control.causes import Cause, Obstacle
from batchpace.control.drivers.handshake import HandshakeDriver
from batchpace.control.effects import AGENT, PLC, CommandOutcome, Effect, Note, Seen, Settled, Steered
from batchpace.control.facts import Observation
from batchpace.control.ledger.routes import plain_name
from batchpace.control.records import PendingCommand
from batchpace.control.state.book import Book
from batchpace.messages import CLEAN_STEP, FILL_STEP, Action, Answer, Command, Go, Staged, UnitStatus
from batchpace.model.orders import Order
from batchpace.scheduling.plan import Key

STARTS = (Action.START, Action.START_LOT)
PREPARATIONS = (Action.CLEAN, Action.FILL)
_FIRST_RETRY_S = 2.0
_LAST_RETRY_S = 300.0
_REPEATS_PER_DEADLINE, _LONGEST_REPEAT_S = 6, 5.0
_GRACE_BEATS = 3
"""A status is read before the heartbeat that dates it, so it may be a little older than its beat says."""

Objection = Callable[[Command], Cause | None]
"""The write gate."""


@dataclass(frozen=True, slots=True)
class CommandFailure:
    """The latest of `count` commands in a row that failed on a unit."""

    key: Key
    text: str
    count: int
    retry_at: float


class Commands:
    def __init__(self, book: Book, plcs: Mapping[str, HandshakeDriver]) -> None:
        self._book, self._memory, self._plcs = book, book.memory, plcs
        self._deadline_s = book.plant.control.command_deadline
        self.pending = book.memory.commands
        self.failures: dict[str, CommandFailure] = {}
        self.contested = next((name for name in book.plant.units if self._memory.unit(name).foreign_seq), "")
        """The unit that somebody else was seen to command, until a person has cleared that."""
        self.poured: set[Key] = set()
        """The turns that a PLC has agreed to take in. To ask again, as after a restart, does no harm."""
        self.declined: set[tuple[str, Action]] = set()
        """The preparations that a unit's PLC does not know. They are left to people."""
        self._sent_at: dict[str, float] = {}
        self._repeat_s = min(self._deadline_s / _REPEATS_PER_DEADLINE, _LONGEST_REPEAT_S)

    def draft(
        self, action: Action, order: Order, step: str, units: tuple[str, ...], setpoints: Mapping[str, float]
    ) -> Command:
        record = self._memory.unit(units[0] if units else "")
        beat = self._plcs[units[0]].beat if self._book.plant.is_commanded(units) else 0
        seq, deadline = max(record.sent_seq, record.ack_seq) + 1, beat + math.ceil(self._deadline_s)
        operation = self._book.tasks(order).operations.get(step)
        quantity = operation.quantity if operation else 0.0
        return Command(units, seq, action, order.id, order.recipe, step, quantity, deadline, dict(setpoints))

    def draft_preparation(
        self, action: Action, order: Order, units: tuple[str, ...], step: str = CLEAN_STEP
    ) -> Command:
        command = self.draft(action, order, step, units, {})
        return replace(command, batch="") if action == Action.CLEAN else command

    def in_the_way(self, command: Command, now: float) -> Cause | None:
        """An earlier command that this one has to wait for."""
        for other in self.pending.values():
            is_same_batch = command.batch and other.command.batch == command.batch
            if is_same_batch or set(other.command.units) & set(command.units):
                return Cause(Obstacle.UNANSWERED, other.command.unit)
        failure = self.failures.get(command.unit) if command.units else None
        return Cause(Obstacle.FAILED, command.unit, detail=failure.text) if failure and failure.retry_at > now else None

    def issue(self, command: Command, why: str, who: str, now: float) -> Iterator[Effect]:
        """Stages a command that has passed the gate."""
        self._memory.units.put(command.unit, replace(self._memory.unit(command.unit), sent_seq=command.seq))
        self.pending.put(command.unit, PendingCommand(command, who, why, now))
        yield Note("command", f"{_describe(command)}: {why}", who)
        yield self._send(self.pending[command.unit], now)

    def on_staged(self, event: Staged, objection: Objection, now: float) -> Iterator[Effect]:
        pending = self.pending.get(event.unit)
        if pending is None or pending.command.seq != event.seq or pending.go:
            return
        if event.error:
            yield from self._fail(pending, "withdrawn", f"could not be written: {event.error}", now)
        elif (cause := objection(pending.command)) and cause.kind == Obstacle.BAD_PLAN:
            yield from self._fail(pending, "withdrawn", f"is withdrawn: {cause}", now)
        elif cause:
            yield from self._end(pending, "withdrawn", f"is withdrawn: {cause}")
        else:
            self.pending.put(event.unit, replace(pending, go=True))
            yield self._send(self.pending[event.unit], now)

    def give_way(self, may_command: Callable[[], bool], now: float) -> Iterator[Effect]:
        """Stops commanding if somebody else is. An agent that is wholly in shadow is there to watch another."""
        for plc in [plc for plc in self._plcs.values() if plc.foreign_seq]:
            unit, seq, plc.foreign_seq = plc.unit, plc.foreign_seq, 0
            if may_command() and not self.contested:
                self.contested = unit
                self._memory.units.put(unit, replace(self._memory.unit(unit), foreign_seq=seq))
            if pending := self.pending.get(unit):
                yield from self._overtaken(pending, now)

    def end_contest(self) -> None:
        name, self.contested = self.contested, ""
        self._memory.units.put(name, replace(self._memory.unit(name), foreign_seq=0))

    def settle(self, objection: Objection, now: float) -> Iterator[Effect | Observation]:
        """Ends the commands whose outcome is known, and repeats the others."""
        for unit, pending in list(self.pending.items()):
            command, status = pending.command, self._plcs[unit].status
            overdue = status is not None and status.beat > command.deadline_beat + _GRACE_BEATS
            if status and status.ack_seq > command.seq:
                yield from self._overtaken(pending, now)
            elif status and status.ack_seq == command.seq:
                if overdue or not self._yet_to_show(command, status):
                    yield from self._answered(pending, status.answer, now)
            elif overdue:
                yield from self._fail(pending, "expired", "was not acknowledged before its deadline", now)
            elif not pending.go and (cause := objection(command)):
                yield from self._end(pending, "withdrawn", f"is withdrawn: {cause}")
            elif abs(now - self._sent_at.get(unit, -math.inf)) >= self._repeat_s:
                cause = objection(command)
                if self._plcs[unit].beat <= command.deadline_beat and not cause:
                    yield self._send(pending, now)
                # What a lost link has swallowed goes again as soon as the unit can be read.
                elif not (cause and cause.kind == Obstacle.UNREADABLE):
                    self._sent_at[unit] = now
        for unit, failure in list(self.failures.items()):
            if now > failure.retry_at + _LAST_RETRY_S or (failure.key[0] and failure.key[0] not in self._book.open):
                del self.failures[unit]

    def resend_soon(self) -> None:
        """Writes are dropped when a link goes down."""
        self._sent_at = {unit: at for unit, at in self._sent_at.items() if not self._plcs[unit].link.down}

    def abandon(self, unit: str) -> Iterator[Effect]:
        """Gives up a command to a PLC that has lost its memory, once a person has looked at the unit."""
        if pending := self.pending.get(unit):
            yield from self._end(pending, "withdrawn", "is given up")

    def shift(self, by_s: float) -> None:
        self.failures = {unit: replace(each, retry_at=each.retry_at + by_s) for unit, each in self.failures.items()}
        for unit, pending in list(self.pending.items()):
            self.pending.put(unit, replace(pending, issued=pending.issued + by_s))

    def starting(self) -> dict[Key, Command]:
        """The steps whose start is under way."""
        commands = (pending.command for pending in self.pending.values())
        return {(c.batch, c.step): c for c in commands if c.action in STARTS}

    def wake_at(self, now: float) -> float:
        repeats = (self._sent_at.get(unit, -math.inf) + self._repeat_s for unit in self.pending)
        retries = (failure.retry_at for failure in self.failures.values() if failure.retry_at > now)
        return min([*(at if at > now else now + self._repeat_s for at in repeats), *retries], default=math.inf)

    def _send(self, pending: PendingCommand, now: float) -> Command | Go:
        command = pending.command
        self._sent_at[command.unit] = now
        if pending.go:
            return Go(command.unit, command.seq)
        return replace(command, batch=self._book.shown_as(command.batch), step=plain_name(command.step))

    def _yet_to_show(self, command: Command, status: UnitStatus) -> bool:
        """Whether a start is accepted and the step not yet shown, as when a PLC takes a few scans over it."""
        if command.action in PREPARATIONS:
            shown = status.started_beat >= command.deadline_beat - math.ceil(self._deadline_s) - _GRACE_BEATS
            shown = status.step == FILL_STEP if command.action == Action.FILL else shown and status.step == CLEAN_STEP
            return status.answer == Answer.ACCEPTED and not shown
        accepted = command.action in STARTS and status.answer == Answer.ACCEPTED
        return accepted and command.batch in self._book.open and command.step not in self._book.runs(command.batch)

    def _overtaken(self, pending: PendingCommand, now: float) -> Iterator[Effect]:
        return self._fail(pending, "refused", "was overtaken by a command that this agent did not send", now)

    def _answered(self, pending: PendingCommand, answer: Answer, now: float) -> Iterator[Effect | Observation]:
        command, runs = pending.command, self._book.runs(pending.command.batch)
        is_open, is_done = command.batch in self._book.open, answer == Answer.ALREADY_DONE and command.action in STARTS
        told = Observation(order=command.batch, at=now, unit="", source="handshake", step=command.step, left=now)
        if is_done and any(step != command.step == plain_name(step) for step in runs):
            yield from self._fail(pending, "refused", "was refused as already done; start the repeat by hand", now)
        elif is_done and pending.go:
            self.failures.pop(command.unit, None)
            yield from self._end(pending, "refused", "was refused: already done")
            yield from [told] * is_open
        elif answer == Answer.INVALID and command.action in PREPARATIONS:
            self.declined.add((command.unit, command.action))
            yield from self._end(pending, "refused", "was refused as invalid, so from now on that is left to people")
        elif answer != Answer.ACCEPTED:
            yield from self._fail(pending, "refused", f"was refused: {answer.name.lower().replace('_', ' ')}", now)
        else:
            self.failures.pop(command.unit, None)
            yield from self._end(pending, "accepted", "is acknowledged")
            if command.action in STARTS and is_open and command.step not in runs:
                # The PLC started it, and the unit has moved on unseen. It must never be started again.
                yield replace(told, unit=command.unit, commanded=command.units, ended=now, ending="unseen")
            elif command.action == Action.FILL:
                self.poured = {key for key in self.poured if key[0] in self._book.open}
                self.poured.add((command.batch, command.step))
            elif command.action == Action.ADJUST and (seen := self._book.ledger.latest(command.unit)):
                (value,) = command.setpoints.values()
                if (seen.order, seen.step) == (command.batch, plain_name(command.step)):
                    yield replace(seen, steered_to=value, steered_at=now)
                    yield Seen(Steered(command.batch, command.step, value))

    def _fail(self, pending: PendingCommand, outcome: CommandOutcome, text: str, now: float) -> Iterator[Effect]:
        command = pending.command
        count = self.failures[command.unit].count + 1 if command.unit in self.failures else 1
        retry_at = now + min(_LAST_RETRY_S, _FIRST_RETRY_S * 2 ** min(count - 1, 10))
        summary = f"{_describe(command)} {text}"
        self.failures[command.unit] = CommandFailure((command.batch, command.step), summary, count, retry_at)
        yield from self._end(pending, outcome, text)

    def _end(self, pending: PendingCommand, outcome: CommandOutcome, text: str) -> Iterator[Effect]:
        command = pending.command
        self.pending.drop(command.unit)
        yield Settled(command.unit, command.action.name.lower(), outcome)
        who = PLC if outcome in ("accepted", "refused") else AGENT
        yield Note("command", f"Command {command.seq} to {command.unit} {text}", who)


def _describe(command: Command) -> str:
    if command.action == Action.CLEAN:
        return f"Clean {command.unit} for {command.recipe} (command {command.seq})"
    verb = "Start" if command.action in STARTS else command.action.name.capitalize()
    values = "".join(f", {name} {value:g}" for name, value in command.setpoints.items())
    return f"{verb} {command.batch} {command.step} on {'+'.join(command.units)} (command {command.seq}{values})"
