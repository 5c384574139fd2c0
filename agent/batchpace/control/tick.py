"""The stages of the controller, and the tick that runs them.

It goes one way: requests and drivers → ledger → book → snapshot → predictions → plan → starts → alarms and displays.
"""

import math
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial

from batchpace import messages
from batchpace.control.alarms import conditions
from batchpace.control.alarms.running import StepWatch
from batchpace.control.alarms.standing import Condition, StandingAlarms
from batchpace.control.causes import Cause, Trigger
from batchpace.control.dispatch.displays import Displays
from batchpace.control.dispatch.gate import Gate
from batchpace.control.dispatch.preparations import PreparationDispatcher
from batchpace.control.dispatch.starts import Starts
from batchpace.control.dispatch.steering import Steering
from batchpace.control.effects import (
    ClockJumped,
    Effect,
    Event,
    JournalHealth,
    Note,
    Recalled,
    Reply,
    Seen,
    Solved,
    Store,
    Watched,
)
from batchpace.control.handlers.reloading import check_reload
from batchpace.control.handlers.routing import RequestHandlers
from batchpace.control.intake import Intake
from batchpace.control.own_faults import OwnFaults
from batchpace.control.planning.planner import Planner
from batchpace.control.planning.release import HoldRisk
from batchpace.control.planning.replanner import Replanner
from batchpace.control.planning.tactics import Tactics
from batchpace.control.requests import AddOrders, Refusal, ReloadPlant, Request
from batchpace.control.state import maintenance
from batchpace.control.state.book import Book
from batchpace.control.state.memory import Memory
from batchpace.control.state.outages import Outages
from batchpace.control.state.plant_in_force import misfits
from batchpace.control.state.snapshot import PlantState
from batchpace.control.state.stock import Stock
from batchpace.control.state.stored import Row
from batchpace.control.state.units import Modes
from batchpace.model.errors import InputError
from batchpace.model.plant import Plant
from batchpace.model.settings import Mode
from batchpace.model.times import spell_duration
from batchpace.scheduling.plan import Budget

_PRODUCT = Tactics()
_CLOCK_SLACK_S = 2.0
_FROM_UNITS = messages.UnitStatus, messages.UnitUnreadable, messages.TagValue, messages.Reading


class TickStages:
    """`mode` is the furthest that it may go on any unit. `stored` holds the rows of its journal, after a restart."""

    def __init__(
        self,
        plant: Plant,
        mode: Mode = Mode.SHADOW,
        seed: int = 0,
        budget: Budget | None = None,
        tactics: Tactics = _PRODUCT,
        stored: Iterable[Row] = (),
    ) -> None:
        self._ceiling, self._budget, self._tactics = mode, budget, tactics
        self.now, self._decided_at, self._journal_error = 0.0, -math.inf, ""
        self._link_cautions: dict[tuple[str, str], str] = {}
        self._watched: dict[tuple[str, str], Watched] = {}
        memory = Memory(stored)
        memory.claim(plant)
        self._faults, self._alarms = OwnFaults(), StandingAlarms(memory.alarms)
        book = Book(plant, memory)
        for fault in misfits(book.plant, book.open.values(), book.batch):
            raise InputError(f"the journal's {fault}. Finish or cancel it under the old plant file first")
        self._assemble(book, seed * 1_000_003, None)

    def _assemble(self, book: Book, seed: int, earlier: Intake | None) -> None:
        self.plant, self._book, self._is_new_plant = book.filed, book, True
        intake = self._intake = Intake(book, earlier)
        drivers, modes = self._drivers, self._modes = intake.drivers, Modes(book.plant, book.memory, self._ceiling)
        self._predictor, self._outages, self._stock = intake.predictor, Outages(book), Stock(book)
        self._handlers = RequestHandlers(book, drivers, modes, intake.predictor, intake.experience, self._stock)
        budget = self._budget or Budget(seconds=book.plant.control.budget)
        planner = self._planner = Planner(book, self._stock, self._tactics)
        self._replanner = Replanner(book, planner, self._tactics, budget, seed)
        gate = self._gate = Gate(book, modes, drivers.links)
        risk = HoldRisk(book, planner, keeps_units=self._tactics.replan == "once")
        self._starts = Starts(book, gate, drivers.commands, planner, risk, self._faults)
        self._steering = Steering(book.plant, gate, drivers.commands, planner, self._replanner)
        self._displays = Displays(book, gate, planner)
        self._preparations = PreparationDispatcher(book, modes, gate, drivers.commands, planner)
        self._step_watch = StepWatch(book, drivers, gate)

    def step(self, now: float, events: Iterable[Event] = ()) -> list[Effect]:
        """One tick, at a Unix time. Every `Store` among the effects must be on disk before any other is acted on."""
        readings, others = self._intake.sorted(events)
        self._set_clock(now, others)
        for request in [event for event in others if isinstance(event, ReloadPlant)]:
            self._reload(request)
        self._intake.take(self._stock.open(self.now))
        if self._is_new_plant:
            self._is_new_plant = False
            self._intake.take(maintenance.take_in(self._book, self.now))
        beats = self._take_in(others)
        with self._contained("predicting"):
            self._intake.effects += self._predictor.on_readings(readings, self.now)
        state = self._carry_commands_on(
            self._observe(), [event for event in others if isinstance(event, messages.Staged)]
        )
        state = state if self._only_passes_on_go(others) else self._decide(state, others)
        echoes = (messages.Echo(connection, beat) for connection, beat in beats.items())
        # Echoes go first: after a cut, the PLC would refuse a `Go` that came before the agent's heartbeat.
        effects = [*(echo for echo in echoes if self._gate.may_show(state, echo)), *self._intake.effects]
        self._intake.effects = []
        return [*self._book.memory.take_changes(), *effects]

    def stop(self) -> list[Store]:
        """What is saved only now and then, for an agent that is stopped in good order."""
        self._predictor.save_all(self.now)
        return self._book.memory.take_changes()

    def _contained(self, doing: str) -> AbstractContextManager[None]:
        return self._faults.contained(doing, self.now, self._drivers.simulated)

    def _observe(self) -> PlantState:
        now, drivers = self.now, self._drivers
        return PlantState(
            now,
            drivers.conditions(now),
            {name: link.fault(now) for name, link in drivers.links.items()},
            self._book.memory.out_of_service(now),
            drivers.commands.contested,
            drivers.simulated,
            self._journal_error,
            self.halted,
            maintenance.under_way(self._book),
            self._tactics.foreseen(self._predictor.predictions),
            self._outages.found,
            drivers.commands.starting(),
            dict(self._starts.held_back),
        )

    def _set_clock(self, now: float, events: list[Event]) -> None:
        jump_s = sum(event.by_s for event in events if isinstance(event, ClockJumped))
        if not jump_s and now < self.now - _CLOCK_SLACK_S:
            jump_s = now - self.now
        self.now = self._intake.now = now if jump_s else max(now, self.now)
        if jump_s:
            way = "forward" if jump_s > 0 else "back"
            self._intake.take([Note("agent", f"The clock was set {way} {spell_duration(jump_s)}")])
            self._intake.shift(jump_s)
            self._replanner.shift(jump_s)
            self._starts.held_back.clear()
            self._outages.restart_timers()

    def _reload(self, request: ReloadPlant) -> None:
        """All that is worked out from the plant file is made anew. The links' state and the alarms carry over."""
        try:
            changes = check_reload(self._book, request.plant, self._journal_error)
        except Refusal as refusal:
            self._intake.take([Reply(request, str(refusal), refusal.fault)])
            return
        self._watched.pop(("plant", ""), None)
        done = f"The plant file was reloaded: {'; '.join(changes) or 'nothing differs'}"
        if changes:
            self._predictor.save_all(self.now)
            memory, before = self._book.memory, self._replanner
            memory.claim(request.plant, is_edit=True)
            self._assemble(Book(request.plant, memory), before.seed, self._intake)
            self._link_cautions = {
                key: text for key, text in self._link_cautions.items() if key[0] in self._drivers.kept
            }
            self._replanner.changes, self._replanner.solves = before.changes, before.solves
            self._intake.take(
                [Cause(Trigger.REQUEST, detail="The plant file was reloaded", concerns=(*self._book.open,))]
            )
        self._intake.take([Note("request", done, request.who), Reply(request, done=done)])

    def _take_in(self, events: list[Event]) -> dict[str, int]:
        """Takes the events in, and gives the beats to echo.

        Heartbeats come first, since they date the rest. Orders come before statuses, so that a batch which is already
        running is matched to its order. Without a handshake, tags and readings keep their order, since one tick may
        bring hours of them.
        """
        now, intake, beats = self.now, self._intake, {}
        for event in (event for event in events if not isinstance(event, _FROM_UNITS)):
            if isinstance(event, messages.Heartbeat) and (link := self._drivers.links.get(event.connection)):
                link.on_heartbeat(event, now)
                beats[event.connection] = link.beat or event.beat
            elif isinstance(event, JournalHealth):
                self._journal_error = event.error
            elif isinstance(event, messages.LinkCaution):
                self._link_cautions[event.connection, event.topic] = event.text
            elif isinstance(event, Watched):
                self._watched[event.kind, event.subject] = event
            elif isinstance(event, Recalled):
                self._book.recall(event.orders, now)
        for request in (e for e in events if not isinstance(e, _FROM_UNITS) and isinstance(e, Request)):
            self._take_request(request)
        waiting = iter(events)
        # After a fault, the rest of the events are still taken.
        for _ in events:
            with self._contained("following the plant"):
                for message in waiting:
                    if isinstance(message, _FROM_UNITS):
                        intake.take_message(message)
                    elif isinstance(message, messages.Link):
                        self._displays.forget()
                        self._drivers.on_link(message)
                break
        with self._contained("following the plant"):
            intake.take(self._drivers.advance(now))
        with self._contained("predicting"):
            intake.follow()
        return beats

    def _take_request(self, request: Request) -> None:
        with self._contained("predicting"):
            self._intake.follow()
        with self._contained("handling a request"):
            known = len(self._book.open)
            self._intake.take(self._handlers.handle(request, self.now, self._journal_error), request.who)
            if isinstance(request, AddOrders) and request.shown and len(self._book.open) > known:
                self._replanner.shown = request.shown
            return
        self._intake.take([Reply(request, "a fault in the agent got in its way; see the log", "unavailable")])

    def _carry_commands_on(self, state: PlantState, staged: list[messages.Staged]) -> PlantState:
        commands, intake, records = self._drivers.commands, self._intake, self._book.records
        intake.take(commands.give_way(self._modes.may_command, self.now))
        state = replace(state, contested=commands.contested) if commands.contested else state
        objection = partial(self._gate.objection, state)
        intake.take(commands.settle(objection, self.now))
        intake.take(intake.lost.review(self._book, state))
        if staged and commands.starting():
            self._starts.plan_fault = "the checker has failed"
            with self._contained("checking the plan"):
                self._starts.check_plan()
        for event in staged:
            intake.take(commands.on_staged(event, partial(self._starts.objection_to_go, state), self.now))
        return state if records == self._book.records else self._observe()

    def _only_passes_on_go(self, events: list[Event]) -> bool:
        """Whether this tick's only news is that a command is staged. Its `Go` then need not wait for a re-timing."""
        effects = self._intake.effects
        return (
            self.now - self._decided_at < self.plant.control.tick
            and any(isinstance(effect, messages.Go) for effect in effects)
            and all(
                isinstance(event, messages.Staged | messages.Heartbeat | messages.UnitStatus | messages.Reading)
                for event in events
            )
            and not any(
                isinstance(e, Note) or (isinstance(e, Seen) and not isinstance(e.event, messages.Reading))
                for e in effects
            )
        )

    def _decide(self, state: PlantState, events: list[Event]) -> PlantState:
        replanner, intake, take, self._decided_at = self._replanner, self._intake, self._intake.take, self.now
        if old := self._book.old_orders(self.now):
            self._stock.fold(self.now, (run for name in old for run in self._book.runs(name).values()))
            for name in old:
                self._book.archive(name)
        records = self._book.records
        with self._contained("predicting"):
            intake.predict()
        state = state if records == self._book.records else self._observe()
        causes, intake.causes = intake.causes + self._outages.update(state), []
        if causes:
            self._starts.held_back.clear()
            replanner.notify(causes, self.now)
        state = self._with_decisions(state)
        with self._contained("re-timing the plan"):
            take(replanner.update(state))
        with self._contained("weighing a new plan"):
            for event in events:
                if isinstance(event, Solved):
                    take(replanner.on_solved(event, state))
            if not replanner.solves:
                take(replanner.ask_if_due(state))
        with self._contained("starting steps"):
            take(self._starts.start_due(self._with_decisions(state)))
        state = self._with_decisions(state)
        with self._contained("starting cleanings"):
            take(self._preparations.act(state))
        with self._contained("steering"):
            take(self._steering.act(state, self._predictor.running))
        with self._contained("asking for a new plan"):
            take(replanner.ask_if_due(state))
        with self._contained("writing displays"):
            take(self._displays.update(state))
        take(self._alarms.update(self._conditions(state), self.now))
        return state

    def _with_decisions(self, state: PlantState) -> PlantState:
        """The same picture of the plant, with what this tick has predicted and decided so far."""
        return replace(
            state,
            predictions=self._tactics.foreseen(self._predictor.predictions),
            outages=self._outages.found,
            starting=self._drivers.commands.starting(),
            held_back=dict(self._starts.held_back),
            halted=self.halted,
            starting_up=self._replanner.is_starting_up(state),
        )

    def _conditions(self, state: PlantState) -> list[Condition]:
        book, planner, found = self._book, self._planner, list[Condition]()
        sources: list[Iterator[Condition]] = [
            conditions.of_agent(state, book, self._replanner.solver_error, self._starts),
            conditions.of_units(state, book, self._drivers.commands),
            conditions.of_deviations(state, book),
            self._step_watch.conditions(state, self._predictor.running),
            conditions.of_starts(state, book, self._modes, planner, self._starts),
            conditions.of_cleanings(state, book, self._modes, self._preparations),
            conditions.of_deliveries(state, book, self._stock),
            conditions.of_drift(self._intake.experience),
            conditions.of_outside(self._link_cautions, self._watched.values()),
            conditions.of_imports(book),
            conditions.of_batches(book, planner.undated),
            conditions.of_plan(state, book, planner),
        ]
        for source in sources:
            with self._contained("raising alarms"):
                found += source
        return [*conditions.of_own_faults(self._faults.standing(self.now)), *found]

    @property
    def halted(self) -> bool:
        """Whether a fault in the agent stops starts."""
        return bool(self._faults.standing(self.now))
