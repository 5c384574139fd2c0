"""The PLCs of a simulated plant: the command handshake and the status tags of each unit."""

from collections import Counter
from collections.abc import Callable
from functools import partial
from operator import attrgetter

from batchpace.messages import CLEAN_STEP, FILL_STEP, Action, Answer, Command, Go, State, UnitStatus
from batchpace_sim.floor import Floor
from batchpace_sim.interlocks import cleaning_refusal, fill_refusal, is_valid, refusal, within_limits
from batchpace_sim.vessels import Job, Run, Vessel

_LATCHED = attrgetter("batch", "recipe", "step", "started_beat", "ended_beat", "left_beat")


class Plc:
    """Answers commands, and shows what is on the floor."""

    def __init__(self, floor: Floor, patience_s: float) -> None:
        self._floor, self._patience_s = floor, patience_s
        self.actions: dict[Action, Callable[[Command], Answer]] = {
            Action.START: self._start,
            Action.START_LOT: self._start,
            Action.FINISH: self._finish,
            Action.ADJUST: self._adjust,
            Action.CLEAN: self._clean,
            Action.FILL: self._fill,
        }
        """What carries out a command that has come in time, from a live agent, to units in auto."""
        self.answers: Counter[tuple[Action, Answer]] = Counter()
        self.duplicate_starts = 0
        self.staged: dict[str, Command] = {}
        """Unit → its command that is not answered yet."""
        self.echoes: dict[str, int] = {}
        """Connection → the agent's latest heartbeat."""
        self._acks = dict.fromkeys(floor.vessels, (0, Answer.NONE))
        self._shown = {name: UnitStatus(name, 1, 1, State.IDLE) for name in floor.vessels}

    def stage(self, command: Command) -> None:
        if command.seq > self._acks[command.unit][0]:
            self.staged[command.unit] = command
        else:
            self.staged.pop(command.unit, None)

    def go(self, go: Go) -> None:
        command = self.staged.get(go.unit)
        if command is None or command.seq != go.seq:
            return
        del self.staged[go.unit]
        answer = self._answer(command)
        self._acks[go.unit] = command.seq, answer
        self.answers[command.action, answer] += 1
        self._floor.touched.add(go.unit)

    def restart(self) -> None:
        self.staged.clear()
        self.echoes.clear()

    def statuses(self) -> list[UnitStatus]:
        return [self._status(vessel) for vessel in self._floor.vessels.values()]

    def changes(self) -> list[UnitStatus]:
        """The statuses that differ from those last returned here. A unit that has been emptied comes last."""
        if not self._floor.touched:
            return []
        statuses = [self._status(self._floor.vessels[unit]) for unit in sorted(self._floor.touched)]
        self._floor.touched.clear()
        changed = [status for status in statuses if status.revision != self._shown[status.unit].revision]
        self._shown.update({status.unit: status for status in changed})
        return sorted(changed, key=lambda status: status.state is State.IDLE)

    def _answer(self, command: Command) -> Answer:
        floor, beat = self._floor, self._floor.beat_of(self._floor.now)
        echo = self.echoes.get(floor.plant.connection_of(command.unit))
        if beat > command.deadline_beat:
            return Answer.EXPIRED
        if echo is None or not 0 <= beat - echo <= self._patience_s:
            return Answer.NO_HEARTBEAT
        if command.action not in self.actions or not floor.vessels.keys() >= set(command.units):
            return Answer.INVALID
        if any(floor.vessels[unit].manual or floor.vessels[unit].broken for unit in command.units):
            return Answer.NOT_IN_AUTO
        if not within_limits(floor.plant, command.units, command.setpoints):
            return Answer.INVALID
        return self.actions[command.action](command)

    def _start(self, command: Command) -> Answer:
        lot = command.action is Action.START_LOT
        quantity = command.setpoints.get("lot_size", 0.0) if lot else command.quantity
        job = Job(command.units, command.batch, command.recipe, command.step, quantity, lot)
        if not is_valid(self._floor.plant, job):
            return Answer.INVALID
        # It is refused below, but counted: a PLC that does not track batches would have run it.
        earlier = self._floor.batches.get(job.batch, [])
        self.duplicate_starts += any(run.job.step == job.step and not run.by_hand for run in earlier)
        if any(run.job.batch != job.batch for unit in job.units for run in self._floor.vessels[unit].occupants):
            return Answer.BUSY  # Only a person adds to a load.
        if (reason := refusal(self._floor, job)) is not None:
            return reason
        self._floor.begin(job, command.setpoints)
        return Answer.ACCEPTED

    def _clean(self, command: Command) -> Answer:
        if command.recipe not in self._floor.plant.recipes:
            return Answer.INVALID
        if (reason := cleaning_refusal(self._floor, command.unit)) is None:
            self._floor.clean(command.unit, command.recipe)
        return Answer.ACCEPTED if reason is None else reason

    def _fill(self, command: Command) -> Answer:
        job = Job(command.units, command.batch, command.recipe, command.step)
        if (reason := fill_refusal(self._floor, job)) is None:
            self._floor.pour(self._floor.begun(job.batch)[job.step], command.unit)
        return Answer.ACCEPTED if reason is None else reason

    def _finish(self, command: Command) -> Answer:
        if (run := self._running(command)) is None:
            return Answer.BATCH_NOT_READY
        if not run.spec.request_finish:
            return Answer.INVALID
        self._floor.finish(run)
        return Answer.ACCEPTED

    def _adjust(self, command: Command) -> Answer:
        if (run := self._running(command)) is None:
            return Answer.BATCH_NOT_READY
        self._floor.adjust(run, command.setpoints)
        return Answer.ACCEPTED

    def _running(self, command: Command) -> Run | None:
        run = self._floor.vessels[command.unit].run
        named = run and run.ended is None and (run.job.batch, run.job.step) == (command.batch, command.step)
        return run if named else None

    def _status(self, vessel: Vessel) -> UnitStatus:
        shown, (ack_seq, answer) = self._shown[vessel.name], self._acks[vessel.name]
        batch, recipe, step, started, ended, left = self._latched(vessel) or _LATCHED(shown)
        status = partial(
            UnitStatus,
            unit=vessel.name,
            state=_state(vessel),
            manual=vessel.manual,
            batch=batch,
            recipe=recipe,
            step=step,
            started_beat=started,
            ended_beat=ended,
            left_beat=left,
            ack_seq=ack_seq,
            answer=answer,
        )
        has_changed = status(revision=shown.revision, beat=shown.beat) != shown
        return status(revision=shown.revision + has_changed, beat=self._floor.beat_of(self._floor.now))

    def _latched(self, vessel: Vessel) -> tuple[str, str, str, int, int, int] | None:
        """The batch, recipe and step that the unit has or had, and the beats at which that started, ended and left."""
        beat_of = self._floor.beat_of
        if wash := next(reversed(vessel.cleanings), None):
            ended = beat_of(wash.ends) if wash.done else 0
            return "", wash.recipe, CLEAN_STEP, beat_of(wash.started), ended, ended
        if (turn := vessel.filling) and turn.poured_at is not None:
            began, left = beat_of(turn.poured_at), 0 if vessel.dumped_at is None else beat_of(vessel.dumped_at)
            return turn.job.batch, turn.job.recipe, FILL_STEP, began, began, left
        if run := vessel.run:
            # A load shows all its batches, and the step of the one that began last.
            runs = [each for each in vessel.runs if not each.aborted] or vessel.runs
            ends = [each.ended for each in runs if each.ended is not None and not each.aborted]
            ended = beat_of(max(ends)) if len(ends) == len(runs) else 0
            left = 0 if vessel.occupants else beat_of(max(each.left[vessel.name] for each in vessel.runs))
            started = min(each.started for each in run.load or [run])
            batches = "+".join(sorted(each.job.batch for each in runs))
            return batches, run.job.recipe, run.job.step, beat_of(started), ended, left
        return None


def _state(vessel: Vessel) -> State:
    if vessel.broken:
        return State.HELD
    if (run := vessel.occupant) is None:
        return State.RUNNING if vessel.being_cleaned else State.IDLE if vessel.is_empty else State.COMPLETE
    return State.RUNNING if run.ended is None else State.COMPLETE
