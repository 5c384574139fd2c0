"""Starts the steps that the plan calls due, or leaves them to people."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from batchpace.control.causes import Cause, Obstacle
from batchpace.control.dispatch.gate import LOT_SIZE, Gate
from batchpace.control.dispatch.readiness import why_not_ready
from batchpace.control.drivers.commands import STARTS, Commands
from batchpace.control.effects import AGENT, Effect
from batchpace.control.own_faults import OwnFaults
from batchpace.control.planning.pace import solve_interval_s
from batchpace.control.planning.planner import Planner
from batchpace.control.planning.plans import loads_of
from batchpace.control.planning.release import HoldRisk, opens_hold_limit
from batchpace.control.state.book import Book
from batchpace.control.state.snapshot import PlantState
from batchpace.messages import Action, Command
from batchpace.model.orders import Order
from batchpace.ports import ADVISED
from batchpace.scheduling.plan import Key, Slot

_RECHECK_S = 120.0
_NOT_KNOWN = (Obstacle.UNREADABLE, Obstacle.NOT_HEARD)
_LEFT_TO_PEOPLE = (Obstacle.NEEDS_APPROVAL, Obstacle.IN_SHADOW, Obstacle.BY_HAND)
"""People act on what is shown as due, so its risk is judged as if the agent were to start it."""


@dataclass(frozen=True, slots=True)
class Postponed:
    """The chance of a breach when a perishable step was last judged, and about when that will be low enough."""

    risk: float
    until: float


class Starts:
    def __init__(
        self, book: Book, gate: Gate, commands: Commands, planner: Planner, risk: HoldRisk, faults: OwnFaults
    ) -> None:
        self._book, self._gate, self._commands = book, gate, commands
        self._planner, self._risk, self._faults = planner, risk, faults
        self.waiting: dict[Key, Cause] = {}
        """Step that is due → why it has not started."""
        self.due_since: dict[Key, float] = {}
        self.held_back: dict[Key, float] = {}
        """Perishable step → when it is next judged."""
        self.postponed: dict[Key, Postponed] = {}
        self.plan_fault = ""

    def start_due(self, state: PlantState) -> Iterator[Effect]:
        planner, now = self._planner, state.now
        situation = planner.situation
        due = [
            s
            for key, s in planner.plan.slots.items()
            if s.start_s <= situation.now_s + 1e-3 and (key not in situation.started or key in planner.loading)
        ]
        loads = loads_of(self._book.plant, planner.plan) if due else {}
        self.waiting = {}
        if self.plan_fault:
            self.check_plan()
        self.postponed = {key: each for key, each in self.postponed.items() if key in self.held_back}
        memory, advised = self._book.memory, set[Key]()
        for slot in sorted(due, key=lambda slot: (slot.end_s, slot.order)):
            key, order = (slot.order, slot.step), self._book.open[slot.order]
            command = self._draft(order, slot)
            objection = self._objection(state, command, loads.get(key, ()))
            if objection is None or objection.kind in _LEFT_TO_PEOPLE:
                if self.held_back.get(key, now) > now:
                    continue
                why: str | Cause | None = Cause(Obstacle.UNJUDGED)
                with self._faults.contained(f"judging {slot.order} {slot.step}", now, state.simulated, halts=False):
                    why = self._why_now(state, order, slot)
                if why is None:
                    continue
                advised.add(key)
                if memory.due.get(key) != slot.units:
                    memory.put_away(ADVISED, key, (slot.units, now))
                    memory.due.put(key, slot.units)
                if isinstance(why, Cause):
                    objection = why
                elif not objection and not self.plan_fault:
                    who = memory.override(key).approved_by or AGENT
                    yield from self._commands.issue(command, why, who, now)
                    planner.count_as_started(slot)
                    continue
            self.waiting[key] = objection or Cause(Obstacle.BAD_PLAN)
        # After a restart, the units have yet to be heard.
        advised |= {key for key, cause in self.waiting.items() if cause.kind in _NOT_KNOWN}
        for key in [key for key in memory.due if key not in advised]:
            memory.due.drop(key)
        self.due_since = {key: self.due_since.get(key, now) for key in self.waiting}

    def check_plan(self) -> None:
        """Call it before a start's `Go`. Staging starts nothing, so it need not wait for the checker."""
        self.plan_fault = next(iter(self._planner.faults()), "")

    def objection_to_go(self, state: PlantState, command: Command) -> Cause | None:
        is_doubted = self.plan_fault and command.action in STARTS
        return self._gate.objection(state, command) or (Cause(Obstacle.BAD_PLAN) if is_doubted else None)

    def _objection(self, state: PlantState, command: Command, load: Iterable[Key]) -> Cause | None:
        if state.starting_up:
            return Cause(Obstacle.FIRST_PLAN)
        if load:
            return self._load_objection(state, command, load)
        return self._commands.in_the_way(command, state.now) or self._gate.objection(state, command)

    def _load_objection(self, state: PlantState, command: Command, load: Iterable[Key]) -> Cause:
        """A command has room for one batch, so a person starts a load, once all of it is ready."""
        book, own = self._book, (command.batch, command.step)
        for name, step in (own, *(key for key in load if key != own and key[1] not in book.runs(key[0]))):
            if cause := why_not_ready(book, state, book.open[name], step, command.units):
                return cause if name == own[0] else Cause(Obstacle.LOAD_NOT_READY, order=name, detail=f": {cause}")
        return Cause(Obstacle.BY_HAND)

    def _draft(self, order: Order, slot: Slot) -> Command:
        setpoints = self._book.tasks(order).steps[slot.step].setpoints
        if order.lot_step is None:
            return self._commands.draft(Action.START, order, slot.step, slot.units, setpoints)
        sized = {**setpoints, LOT_SIZE: order.quantity}
        return self._commands.draft(Action.START_LOT, order, slot.step, slot.units, sized)

    def _why_now(self, state: PlantState, order: Order, slot: Slot) -> str | None:
        """The reason to start the step now, or None if it is held back."""
        tasks, overrides = self._book.tasks(order), self._book.memory.overrides
        is_next = tasks.is_next(slot.step, self._book.runs(order.id))
        if self._planner.certain or not is_next or not opens_hold_limit(tasks.operations, slot.step):
            return "it is due in the plan"
        if self._book.memory.override((order.id, slot.step)).pinned_start is not None:
            return "its start is pinned"
        verdict = self._risk.judge(state, order, slot)
        if not verdict.wait_s:
            self.postponed.pop((order.id, slot.step), None)
            return f"it is due, and the chance of breaching its hold limit is {verdict.risk:.1%}"
        # Predictions sharpen while it waits, so it is judged again well before the wait is over.
        most_s = solve_interval_s(self._book.plant) / 2
        wait_s = min(max(verdict.wait_s / 2, min(verdict.wait_s, _RECHECK_S), 30.0), most_s)
        self.postponed[order.id, slot.step] = Postponed(verdict.risk, state.now + verdict.wait_s)
        # Its twins run the same risk. Holding them too keeps the solver from swapping one in.
        for twin in self._planner.orders:
            key = twin.id, slot.step
            alike = (twin.recipe, twin.quantity) == (order.recipe, order.quantity)
            if twin is order or (alike and key not in overrides):
                self.held_back[key] = state.now + wait_s
        return None
