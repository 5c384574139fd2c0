"""Checks the agent's promises against the writes on the wire and what is truly in the plant.

It shares no code with the gate, and asks the controller only what became of each order.
"""

import json
import math
from collections.abc import Iterable, Iterator

from batchpace.control.controller import Controller
from batchpace.control.effects import Effect, Event, Reply
from batchpace.control.records import OrderRecord
from batchpace.control.requests import AddOrders, ApproveStart, CancelOrder, ReportStep, SetMode
from batchpace.messages import Action, Command, Display, Echo, Go, Link, State, UnitStatus
from batchpace.model.orders import Order
from batchpace.model.settings import Follow, Mode
from batchpace.ports import Journal
from batchpace.runtime.archive import archived
from batchpace_sim.outcome import completed_at
from batchpace_sim.plant import SimulatedPlant

_RANK = list(Mode).index


class Referee:
    def __init__(self, sim: SimulatedPlant, journal: Journal, mode: Mode) -> None:
        self._sim, self._plant, self._journal = sim, sim.plant, journal
        self.violations: list[str] = []
        """Each begins with the promise that was broken, and a colon."""
        self.orders: dict[str, Order] = {}
        """Those that the agent has acknowledged."""
        self.cancelled: set[str] = set()
        self.writes = 0
        self._ceilings = {name: min(mode, unit.mode or mode, key=_RANK) for name, unit in sim.plant.units.items()}
        self._modes = dict.fromkeys(sim.plant.units, Mode.AUTO)
        self._saved_modes = dict(self._modes)
        self._approved: set[tuple[str, str, frozenset[str]]] = set()
        self._commands: dict[tuple[str, int], Command] = {}
        self._told: dict[str, tuple[UnitStatus, float]] = {}
        """Unit → the newest status that has reached this life of the agent, and when."""
        self._maintained: dict[str, bool] = {}
        """Order → whether the agent has acknowledged a start of it, and no end."""
        self._down: set[str] = set()
        self._seen_in_manual: set[tuple[str, str]] = set()
        """The batches and steps that this life of the agent has been told were running in manual."""

    def hear(self, events: Iterable[Event]) -> None:
        """Notes what reaches the agent."""
        for event in events:
            if isinstance(event, UnitStatus):
                known = self._told.get(event.unit)
                if known is None or (event.revision, event.beat) >= (known[0].revision, known[0].beat):
                    self._told[event.unit] = event, self._sim.now
                    if event.manual and event.state == State.RUNNING:
                        self._seen_in_manual.add((event.batch, event.step))
            elif isinstance(event, Link):
                (self._down.discard if event.up else self._down.add)(event.connection)

    def judge(self, effects: list[Effect]) -> None:
        """Checks what leaves the agent."""
        for effect in effects:
            if isinstance(effect, Reply):
                self._note(effect)
        for effect in effects:
            if isinstance(effect, Command | Go | Echo | Display):
                self.writes += 1
                self.violations += (f"{fault} at beat {self._sim.beat}" for fault in self._faults(effect))

    def restarted(self, controller: Controller) -> None:
        self._told, self._modes = {}, dict(self._saved_modes)
        self._seen_in_manual.clear()
        self._check_book(controller)

    def finish(self, controller: Controller) -> None:
        """Checks how the run ended."""
        self._check_book(controller)
        floor = self._sim.floor
        if self._sim.plc.duplicate_starts:
            self.violations.append("double start: a step was started again under a new number")
        if any(table == "units" and json.loads(row)["foreign_seq"] for table, _, row in self._journal.rows()):
            self.violations.append("false alarm: the agent has stopped for a second agent")
        repaired = {repair.order.id for repair in floor.repairs if repair.ends <= floor.now}
        for name, entry in self._book(controller).items():
            if entry.order.maintains and entry.state == "open":
                continue
            done = name in repaired or completed_at(floor, entry.order) is not None
            if entry.state == "open":
                self.violations.append(f"unfinished: {name} is still open")
            elif entry.state == "finished" and not done:
                self.violations.append(f"false finish: {name} was not completed")
            elif entry.state == "aborted" and name not in floor.discarded and not self._overwritten(name):
                self.violations.append(f"order lost: {name} was given up for no reason")

    def _overwritten(self, batch: str) -> bool:
        """Whether an operator's start wiped the batch from a unit's tags, so that the agent may have missed its end."""
        runs = self._sim.floor.runs
        return any(
            later.by_hand and later.job.batch != batch and run.job.units[0] in later.job.units
            for run in self._sim.floor.batches.get(batch, ())
            for later in runs[runs.index(run) + 1 :]
        )

    def _book(self, controller: Controller) -> dict[str, OrderRecord]:
        old = (each.record for each in archived(self._journal, self.orders))
        return {**{record.order.id: record for record in old}, **controller.view().orders}

    def _check_book(self, controller: Controller) -> None:
        book = self._book(controller)
        for name, order in self.orders.items():
            if name not in book or book[name].order != order:
                self.violations.append(f"order lost: {name} was acknowledged")
            elif name in self.cancelled and book[name].state != "cancelled":
                self.violations.append(f"order lost: the cancelling of {name} was acknowledged")

    def _note(self, reply: Reply) -> None:
        request, in_effect = reply.request, not reply.error or "has taken effect" in reply.error
        if isinstance(request, AddOrders) and not reply.error:
            self.orders |= {order.id: order for order in request.orders}
        elif isinstance(request, ReportStep) and in_effect:
            self._maintained[request.order] = request.ended is None
        elif isinstance(request, CancelOrder) and not reply.error:
            self.cancelled.add(request.order)
        elif isinstance(request, SetMode) and in_effect and request.unit:
            self._modes[request.unit] = request.mode
            self._saved_modes[request.unit] = Mode.AUTO if reply.error else request.mode

    def asked(self, request: ApproveStart | SetMode) -> None:
        """Notes a leave that was given. It counts even unanswered, since the agent may have stored it and died."""
        if isinstance(request, ApproveStart):
            self._approved.add((request.order, request.step, frozenset(request.units)))
        elif request.unit:
            self._saved_modes[request.unit] = max(self._saved_modes[request.unit], request.mode, key=_RANK)

    def _mode(self, unit: str) -> Mode:
        return min(self._ceilings[unit], self._modes[unit], key=_RANK)

    def _faults(self, write: Command | Go | Echo | Display) -> Iterator[str]:
        if isinstance(write, Echo | Display):
            units = [write.unit] if isinstance(write, Display) else self._units_on(write.connection)
            if all(self._mode(unit) == Mode.SHADOW for unit in units):
                yield f"mode: {type(write).__name__} to {units[0]} in shadow"
            return
        key = write.unit, write.seq
        command = self._commands.setdefault(key, write) if isinstance(write, Command) else self._commands.get(key)
        if command is None:
            yield f"handshake: a go to {write.unit} for nothing staged"
            return
        if isinstance(write, Command) and write != command:
            yield f"handshake: number {write.seq} to {write.unit} was used twice"
        if not self._journalled(write):
            yield f"journal: {type(write).__name__} {write.seq} to {write.unit} left before it was on disk"
        yield from self._unit_faults(command)
        yield from self._batch_faults(command)

    def _units_on(self, connection: str) -> list[str]:
        return [unit for unit in self._plant.units if self._plant.connection_of(unit) == connection]

    def _journalled(self, write: Command | Go) -> bool:
        stored = (json.loads(value) for table, _, value in self._journal.rows() if table == "commands")
        return any(
            (row["command"]["units"][0], row["command"]["seq"]) == (write.unit, write.seq)
            and (row["go"] or isinstance(write, Command))
            for row in stored
        )

    def _unit_faults(self, command: Command) -> Iterator[str]:
        step = None if command.action == Action.CLEAN else self._plant.step(command.recipe, command.step)
        approved = (command.batch, command.step, frozenset(command.units)) in self._approved
        for unit in command.units:
            if self._plant.follows(unit) != Follow.HANDSHAKE:
                yield f"read only: {command.action.name} to {unit}, which has no handshake"
            mode, (status, heard_at) = self._mode(unit), self._told.get(unit, (None, -math.inf))
            if mode == Mode.SHADOW or (mode == Mode.ADVISE and not (approved and command.action == Action.START)):
                yield f"mode: {command.action.name} to {unit} in {mode}"
            if status and (status.manual or status.state == State.HELD):
                yield f"manual: {command.action.name} to {unit}, which was known to be in manual or held"
            silent = self._sim.now - heard_at > self._plant.control.heartbeat_timeout
            if silent or self._plant.connection_of(unit) in self._down:
                yield f"stale: {command.action.name} to {unit}, which could not be seen"
            for name, value in command.setpoints.items():
                bands = [self._plant.units[unit].limits.get(name), step.steer if step else None]
                if (
                    not step
                    or name not in step.setpoints
                    or any(band and not band.min <= value <= band.max for band in bands)
                ):
                    yield f"limits: {name} = {value:g} to {unit}"

    def _steering_faults(self, command: Command) -> Iterator[str]:
        runs = [run for run in self._sim.floor.batches.get(command.batch, ()) if run.job.step == command.step]
        if all(run.by_hand for run in runs) or (command.batch, command.step) in self._seen_in_manual:
            yield f"taken over: {command.batch} {command.step}, whose setpoints an operator may have set"

    def _batch_faults(self, command: Command) -> Iterator[str]:
        if command.batch in self.cancelled:
            yield f"cancelled: {command.action.name} of {command.batch}"
        if command.action == Action.ADJUST:
            yield from self._steering_faults(command)
        if command.action != Action.START:
            return
        floor = self._sim.floor
        for repair in (each for each in floor.repairs if each.order.maintains in command.units):
            # A crash can swallow the reply to the report of its end.
            if self._maintained.get(repair.order.id) and repair.ends > self._sim.now:
                yield f"maintenance: {command.batch} {command.step} in {command.unit}, which was said to be worked on"
        begun = floor.begun(command.batch)
        before = floor.route(command.batch, command.recipe).sources(command.step, begun)
        for name in before:
            if name not in begun or begun[name].ended is None or begun[name].aborted:
                yield f"too early: {command.batch} {command.step} before the plant had completed {name}"
        for status, _ in self._told.values():
            if (status.batch, status.step) == (command.batch, command.step):
                yield f"double start: {command.batch} {command.step}, which {status.unit} was known to have begun"
            run = begun.get(status.step) if status.batch == command.batch and status.step in before else None
            if run and status.left_beat and run.holds and run.poured_at is None and status.unit == run.job.units[0]:
                yield f"no batch: {command.batch} {command.step}, though {status.unit} was known to be empty"
