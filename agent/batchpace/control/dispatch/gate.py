"""The write gate. Nothing reaches a PLC unless it has passed here.

The checks run in this order: the mode, the allow-list, the limits, other agents, fresh data, the journal. They run when
a command is staged, again before its `Go`, and again before either is repeated.
"""

import math
from collections.abc import Iterable

from batchpace.control.causes import Cause, Obstacle
from batchpace.control.dispatch.readiness import why_not_empty, why_not_ready, why_unusable
from batchpace.control.drivers.commands import PREPARATIONS, STARTS
from batchpace.control.state.book import Book
from batchpace.control.state.cleanings import why_not_clean
from batchpace.control.state.snapshot import PlantState
from batchpace.control.state.units import Modes
from batchpace.messages import Action, Command, Display, Echo, PlanNotice
from batchpace.model.operations import fits
from batchpace.model.orders import Order
from batchpace.model.recipes import Step
from batchpace.model.settings import Mode, Steer

LOT_SIZE = "lot_size"
"""The setpoint that carries a lot's input."""


class Gate:
    def __init__(self, book: Book, modes: Modes, connections: Iterable[str]) -> None:
        self._book, self._plant, self._modes = book, book.plant, modes
        self._reached: dict[str, list[str]] = {connection: [] for connection in connections}
        for name in book.plant.units:
            self._reached.get(book.plant.connection_of(name), []).append(name)

    def may_show(self, state: PlantState, write: Display | Echo | PlanNotice) -> bool:
        """Whether a write that starts nothing may go out: not if all that it would reach is in shadow mode."""
        reached = [write.unit] if isinstance(write, Display) else self._reached.get(write.connection, [])
        # An agent that cannot command must not look alive to the PLC.
        return not state.journal_error and any(self._modes.of(unit) != Mode.SHADOW for unit in reached)

    def objection(self, state: PlantState, command: Command) -> Cause | None:
        """Why the command may not be sent now, if it may not."""
        if command.action in PREPARATIONS:
            return (
                (self._mode_objection(command) if self._plant.is_commanded(command.units) else Cause(Obstacle.BY_HAND))
                or (Cause(Obstacle.CONTESTED) if state.contested else None)
                or self.preparation_objection(state, command)
                or (self._doubt_objection(self._book.open[command.batch]) if command.batch else None)
                or (Cause(Obstacle.NO_JOURNAL) if state.journal_error else None)
            )
        order = self._book.open.get(command.batch)
        if order is None:
            return Cause(Obstacle.NOT_OPEN, order=command.batch)
        step = self._book.tasks(order).steps.get(command.step)
        if step is None:
            return Cause(Obstacle.ORDER_CHANGED, order=order.id)
        shared = self._plant.shared_units.intersection(command.units)
        is_in_load = any(stay.order != order.id for unit in shared for stay in self._book.holdings.inside(unit))
        if is_in_load or not self._plant.is_commanded(command.units):
            return self._state_objection(state, command, order) or Cause(Obstacle.BY_HAND)
        return (
            self._mode_objection(command)
            or self._list_objection(command, order, step)
            or self._doubt_objection(order)
            or self._limit_objection(command, step, state.now)
            or (Cause(Obstacle.CONTESTED) if state.contested else None)
            or self._state_objection(state, command, order)
            or (Cause(Obstacle.NO_JOURNAL) if state.journal_error else None)
            or self._approval_objection(command, state.now)
        )

    def preparation_objection(self, state: PlantState, command: Command) -> Cause | None:
        """Why the unit cannot be cleaned or filled now, whoever would do it."""
        if command.action == Action.CLEAN:
            return why_not_empty(state, command.units)
        order = self._book.open.get(command.batch)
        turn = self._book.runs(command.batch).get(command.step)
        if order is None or turn is None or turn.ended is None:
            return Cause(Obstacle.ORDER_CHANGED, order=command.batch)
        (into,) = self._book.tasks(order).after[turn.step]
        if not fits(self._plant, order, into, command.units):
            return Cause(Obstacle.WRONG_UNIT, "+".join(command.units), step=into)
        if cause := why_unusable(state, (*command.units, *(turn.units if turn.left is None else ()))):
            return cause
        empty = tuple(unit for unit in command.units if state.units[unit].filling != order.id)
        unclean = (why_not_clean(self._book, state.units[unit], order, state.now) for unit in empty)
        return why_not_empty(state, empty) or next(filter(None, unclean), None)

    def _mode_objection(self, command: Command) -> Cause | None:
        modes = {self._modes.of(unit) for unit in command.units}
        if Mode.SHADOW in modes:
            return Cause(Obstacle.IN_SHADOW)
        return Cause(Obstacle.IN_ADVISE) if Mode.ADVISE in modes and command.action not in STARTS else None

    def _approval_objection(self, command: Command, now: float) -> Cause | None:
        if all(self._modes.of(unit) == Mode.AUTO for unit in command.units):
            return None
        override = self._book.memory.override((command.batch, command.step))
        approved = set(override.approved_units or ()) == set(command.units) and override.approved_until >= now
        return None if approved else Cause(Obstacle.NEEDS_APPROVAL)

    def _list_objection(self, command: Command, order: Order, step: Step) -> Cause | None:
        if command.action in STARTS:
            if not step.same_unit and not fits(self._plant, order, command.step, command.units):
                return Cause(Obstacle.WRONG_UNIT, "+".join(command.units), step=command.step)
            quantity = self._book.tasks(order).operations[command.step].quantity
            if (command.recipe, command.quantity) != (order.recipe, quantity):
                return Cause(Obstacle.ORDER_CHANGED, order=order.id)
            allowed = {*step.setpoints, LOT_SIZE} if order.lot_step else set(step.setpoints)
        elif command.action == Action.ADJUST and step.steer:
            allowed = {step.steer.setpoint}
        elif command.action == Action.FINISH and step.request_finish:
            allowed = set()
        else:
            return Cause(Obstacle.WRONG_ACTION, step=command.step, detail=command.action.name.lower())
        extra = command.setpoints.keys() - allowed
        return Cause(Obstacle.WRONG_SETPOINT, step=command.step, detail=min(extra)) if extra else None

    def _doubt_objection(self, order: Order) -> Cause | None:
        """The setpoints of a recipe must not reach a batch that may be of another, or at another step."""
        if order.id in self._book.deviating:
            return Cause(Obstacle.DEVIATED, order=order.id)
        doubts = (each for run in self._book.runs(order.id).values() for each in run.assumed)
        doubt = next((each for each in doubts if each in ("batch", "recipe")), None)
        return Cause(Obstacle.ASSUMED, order=order.id, detail=doubt) if doubt else None

    def _limit_objection(self, command: Command, step: Step, now: float) -> Cause | None:
        for name, value in command.setpoints.items():
            bands = [self._plant.units[unit].limits.get(name) for unit in command.units]
            if step.steer and step.steer.setpoint == name:
                bands.append(step.steer)
            if not math.isfinite(value) or not all(band.holds(value) for band in bands if band):
                return Cause(Obstacle.OUTSIDE_LIMITS, detail=f"{name} = {value:g}")
            if command.action == Action.ADJUST and step.steer and self._too_fast(command, step, step.steer, now):
                return Cause(Obstacle.TOO_FAST, detail=f"{name} may move by {step.steer.per_hour:g}")
        return None

    def _too_fast(self, command: Command, step: Step, steer: Steer, now: float) -> bool:
        run = self._book.runs(command.batch).get(command.step)
        if run is None:
            return False
        current = step.setpoints[steer.setpoint] if run.steered_to is None else run.steered_to
        since_s = now - (run.started if run.steered_at is None else run.steered_at)
        return abs(command.setpoints[steer.setpoint] - current) > steer.per_hour * max(since_s, 0.0) / 3600 + 1e-6

    def _state_objection(self, state: PlantState, command: Command, order: Order) -> Cause | None:
        if command.action in STARTS:
            return why_not_ready(self._book, state, order, command.step, command.units)
        # A unit that is out of service takes no new batch, but the one in it must still be ended in time.
        if cause := why_unusable(state, command.units):
            return cause
        run = self._book.runs(order.id).get(command.step)
        if not (run and run.ended is None and run.units == command.units):
            return Cause(Obstacle.NOT_RUNNING, order=order.id, step=command.step)
        if command.action == Action.ADJUST and not run.steerable:
            return Cause(Obstacle.NOT_STEERABLE, order=order.id, step=command.step)
        return None
