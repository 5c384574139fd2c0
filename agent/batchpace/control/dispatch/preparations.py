"""Cleanings, and the turns that fill a unit. In `auto` the PLC is asked. Otherwise people do it."""

from collections.abc import Iterator

from batchpace.control.causes import Cause, Obstacle, Trigger
from batchpace.control.dispatch.gate import Gate
from batchpace.control.drivers.commands import Commands
from batchpace.control.effects import AGENT, Note, Output
from batchpace.control.facts import Observation
from batchpace.control.planning.planner import Planner
from batchpace.control.records import StepRun
from batchpace.control.state.book import Book
from batchpace.control.state.cleanings import since_last_batch, why_not_clean
from batchpace.control.state.snapshot import PlantState
from batchpace.control.state.units import Modes
from batchpace.messages import Action, Command
from batchpace.model.orders import Order
from batchpace.model.settings import Mode
from batchpace.scheduling.plan import Slot


class PreparationDispatcher:
    def __init__(self, book: Book, modes: Modes, gate: Gate, commands: Commands, planner: Planner) -> None:
        self._book, self._gate, self._commands, self._planner = book, gate, commands, planner
        self._modes = modes
        self.waiting: dict[str, Cause] = {}
        """Unit whose cleaning is due → why it has not begun."""
        self.due_since: dict[str, float] = {}

    def act(self, state: PlantState) -> Iterator[Output | Observation]:
        if state.starting_up:
            return
        yield from self._fill(state)
        planner, self.waiting = self._planner, {}
        for cleaning in planner.plan.cleanings:
            if cleaning.start_s > planner.situation.now_s + 1e-3 or cleaning.unit in self.waiting:
                continue
            order = self._book.open[cleaning.before]
            command = self._commands.draft_preparation(Action.CLEAN, order, (cleaning.unit,))
            if cause := self._objection(state, command):
                self.waiting[cleaning.unit] = cause
            else:
                yield from self._commands.issue(command, f"it is due before {order.id}", AGENT, state.now)
        self.due_since = {unit: self.due_since.get(unit, state.now) for unit in self.waiting}

    def _fill(self, state: PlantState) -> Iterator[Output | Observation]:
        book = self._book
        for key, slot in self._planner.plan.slots.items():
            if slot.enters_s is None or key in self._planner.situation.started:
                continue
            order = book.open[slot.order]
            turns = map(book.runs(order.id).get, book.tasks(order).early_turns(slot.step))
            if not (ended := [run for run in turns if run and run.ended is not None]):
                continue
            if not any(self.is_for_people(unit, Action.FILL) for unit in slot.units):
                yield from self._take_in(state, order, ended, slot.units)
            elif not any(stay.filling and stay.left is None for stay in book.batch(order.id).stays):
                yield from self._assume_filling(state, order, ended, slot)

    def _assume_filling(
        self, state: PlantState, order: Order, turns: list[StepRun], slot: Slot
    ) -> Iterator[Output | Observation]:
        """Nothing may ever show where the turn went, and the unit must take no other batch."""
        unit = state.units[slot.units[0]]
        cleaned = [run.ended or state.now for run in since_last_batch(self._book, unit)]
        at = max(unit.left, *cleaned, min(turn.ended or state.now for turn in turns))
        # A turn that its own unit still shows is waiting there, if this one is not clean.
        waits = all(turn.left is None and turn.step in self._book.batch(order.id).observed for turn in turns)
        if not (unit.occupied or unit.filling or (waits and why_not_clean(self._book, unit, order, at))):
            yield Observation(order=order.id, at=at, unit=unit.name, source="plan", activity="filling")
            text = f"The first turn of {order.id} is taken to have gone into {unit.name}"
            yield Note("step", f"{text}. Report a move if it went elsewhere")
            yield Cause(Trigger.REQUEST, order=order.id, detail=text)

    def _take_in(
        self, state: PlantState, order: Order, turns: list[StepRun], units: tuple[str, ...]
    ) -> Iterator[Output]:
        for turn in turns:
            # Tags and people may have a turn out of its unit before the PLC has heard of it.
            waits = turn.left is None or not (
                self._book.plant.is_commanded(turn.units) or state.units[units[0]].filling
            )
            command = self._commands.draft_preparation(Action.FILL, order, units, turn.step)
            if waits and turn.key not in self._commands.poured and not self._objection(state, command):
                yield from self._commands.issue(command, "that turn has ended", AGENT, state.now)

    def _objection(self, state: PlantState, command: Command) -> Cause | None:
        if any(self.is_for_people(unit, command.action) for unit in command.units):
            return self._gate.preparation_objection(state, command) or Cause(Obstacle.BY_HAND)
        return self._commands.in_the_way(command, state.now) or self._gate.objection(state, command)

    def is_for_people(self, unit: str, action: Action = Action.CLEAN) -> bool:
        commanded = unit in self._book.plant.handshake_units and self._modes.of(unit) == Mode.AUTO
        return not commanded or (unit, action) in self._commands.declined
