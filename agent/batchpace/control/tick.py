"""The stages of the controller, and the tick that runs them.

It goes one way: requests and drivers → book → predictions → plan → starts and steering → alarms and displays.
"""

import math
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial

from batchpace.control.alarms import conditions
from batchpace.control.alarms.running import StepWatch
from batchpace.control.alarms.standing import Condition, StandingAlarms
from batchpace.control.causes import Cause
from batchpace.control.dispatch.chores import Chores
from batchpace.control.dispatch.displays import Displays
from batchpace.control.dispatch.gate import Gate
from batchpace.control.dispatch.starts import Starts
from batchpace.control.dispatch.steering import Steering
from batchpace.control.drivers.plant import Drivers
from batchpace.control.effects import (
    ClockJumped,
    Effect,
    Event,
    JournalHealth,
    Note,
    Output,
    Recalled,
    Reply,
    Seen,
    Solved,
    Store,
    WebhookHealth,
)
from batchpace.control.events import UnitEvent
from batchpace.control.handlers.routing import RequestHandlers
from batchpace.control.own_faults import OwnFaults
from batchpace.control.planning.planner import Planner
from batchpace.control.planning.release import HoldRisk
from batchpace.control.planning.tactics import Tactics
from batchpace.control.requests import Request
from batchpace.control.state.book import Book
from batchpace.control.state.memory import Memory
from batchpace.control.state.outages import Outages
from batchpace.control.state.predictor import Predictor
from batchpace.control.state.progress import Progress
from batchpace.control.state.snapshot import PlantState
from batchpace.control.state.stock import Stock
from batchpace.control.state.stored import Row
from batchpace.control.state.units import Modes
from batchpace.messages import (
    Echo,
    Go,
    Heartbeat,
    Link,
    LinkCaution,
    Reading,
    Staged,
    TagValue,
    UnitStatus,
    UnitUnreadable,
)
from batchpace.model.plant import Plant
from batchpace.model.settings import Mode
from batchpace.model.times import spell_duration
from batchpace.scheduling.plan import Budget, Key

_PRODUCT = Tactics()
_CLOCK_SLACK_S = 2.0
_FROM_UNITS = Link, UnitStatus, UnitUnreadable, TagValue, Reading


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
        self.plant, memory = plant, Memory(stored)
        memory.claim(plant)
        book = self._book = Book(plant, memory)
        drivers, modes = self._drivers, self._modes = Drivers(book), Modes(plant, memory, mode)
        self._progress, self._predictor, self._outages = Progress(book), Predictor(book), Outages(book)
        stock = self._stock = Stock(book)
        self._handlers = RequestHandlers(book, drivers, modes, self._predictor, stock)
        budget = budget or Budget(seconds=plant.control.budget)
        planner = self._planner = Planner(book, stock, tactics, budget, seed * 1_000_003)
        gate, self._faults = Gate(book, modes, drivers.links), OwnFaults()
        risk = HoldRisk(book, planner, tactics)
        self._gate, self._starts = gate, Starts(book, gate, drivers.commands, planner, risk, self._faults)
        self._steering, self._displays = Steering(plant, gate, drivers.commands, planner), Displays(book, gate, planner)
        self._chores = Chores(book, modes, gate, drivers.commands, planner)
        self._step_watch, self._alarms = StepWatch(book, drivers, gate), StandingAlarms()
        self.now, self._decided_at, self._journal_error = 0.0, -math.inf, ""
        self._webhook_errors: dict[int, str] = {}
        self._link_cautions: dict[tuple[str, str], str] = {}
        self._effects: list[Effect] = []
        self._causes: list[Cause] = []

    def step(self, now: float, events: Iterable[Event] = ()) -> list[Effect]:
        """One tick, at a Unix time. Every `Store` among the effects must be on disk before any other is acted on."""
        readings, others, commanded = list[Reading](), list[Event](), self.plant.handshake_units
        for event in events:
            if isinstance(event, Reading) and event.unit in commanded:
                readings.append(event)
            else:
                others.append(event)
        self._set_clock(now, others)
        self._take(self._stock.open(self.now))
        beats = self._take_in(others)
        with self._contained("predicting"):
            self._effects += self._predictor.on_readings(readings, self.now)
        state = self._observe() if self._only_passes_on_go(others) else self._decide(others)
        echoes = (Echo(connection, beat) for connection, beat in beats.items())
        # Echoes go first: after a cut, the PLC would refuse a `Go` that came before the agent's heartbeat.
        effects = [*(echo for echo in echoes if self._gate.may_show(state, echo)), *self._effects]
        self._effects = []
        return [*self._book.memory.take_changes(), *effects]

    def stop(self) -> list[Store]:
        """What is saved only now and then, for an agent that is stopped in good order."""
        self._predictor.save_all(self.now)
        return self._book.memory.take_changes()

    def _take(self, outputs: Iterable[Output | UnitEvent]) -> None:
        """Events go to the book at once, so that the rest of `outputs` is worked out from what they changed."""
        for each in outputs:
            if isinstance(each, Cause):
                self._causes.append(each)
            elif isinstance(each, UnitEvent):
                self._take(self._progress.apply(each, self.now))
            else:
                self._effects.append(each)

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
            self._predictor.predictions,
            self._outages.found,
            drivers.commands.starting(),
            dict(self._starts.held_back),
        )

    def _set_clock(self, now: float, events: list[Event]) -> None:
        jump_s = sum(event.by_s for event in events if isinstance(event, ClockJumped))
        if not jump_s and now < self.now - _CLOCK_SLACK_S:
            jump_s = now - self.now
        self.now = now if jump_s else max(now, self.now)
        if jump_s:
            way = "forward" if jump_s > 0 else "back"
            self._effects.append(Note("agent", f"The clock was set {way} {spell_duration(jump_s)}"))
            for part in (self._drivers, self._book, self._planner):
                part.shift(jump_s)
            self._take(self._drivers.handshake.redate(now))
            self._starts.held_back.clear()
            self._outages.restart_timers()
            self._predictor.clock_was_set()

    def _take_in(self, events: list[Event]) -> dict[str, int]:
        """Takes the events in, and gives the beats to echo.

        Heartbeats come first, since they date the rest. Orders come before statuses, so that a batch which is already
        running is matched to its order. Without a handshake, tags and readings keep their order, since one tick may
        bring hours of them.
        """
        now, drivers, beats = self.now, self._drivers, {}
        for event in events:
            if isinstance(event, Heartbeat) and (link := drivers.links.get(event.connection)):
                link.on_heartbeat(event, now)
                beats[event.connection] = link.beat or event.beat
            elif isinstance(event, JournalHealth):
                self._journal_error = event.error
            elif isinstance(event, WebhookHealth):
                self._webhook_errors[event.number] = event.error
            elif isinstance(event, LinkCaution):
                self._link_cautions[event.connection, event.topic] = event.text
            elif isinstance(event, Recalled):
                self._book.recall(event.orders, now)
        if requests := [event for event in events if isinstance(event, Request)]:
            self._take_requests(requests)
        for event in events:
            if isinstance(event, Link):
                self._displays.forget()
            with self._contained("following the plant"):
                if isinstance(event, _FROM_UNITS):
                    self._take(drivers.take(event, now))
                elif isinstance(event, UnitEvent):
                    self._take([event])
            if isinstance(event, Reading):
                with self._contained("predicting"):
                    self._take_reading(event)
        with self._contained("following the plant"):
            self._take(drivers.advance(now))
        self._carry_commands_on([event for event in events if isinstance(event, Staged)])
        self._follow_book()
        return beats

    def _take_requests(self, requests: list[Request]) -> None:
        was_open = dict(self._book.open)
        for request in requests:
            self._follow_book()
            with self._contained("handling a request"):
                self._take(self._handlers.handle(request, self.now, self._journal_error))
                continue
            self._effects.append(Reply(request, "a fault in the agent got in its way; see the log", "unavailable"))
        with self._contained("following the plant"):
            self._take(self._drivers.orders_changed(was_open, self.now))

    def _carry_commands_on(self, staged: list[Staged]) -> None:
        commands, now = self._drivers.commands, self.now
        self._take(commands.give_way(self._modes.may_command, now))
        if not (commands.pending or commands.failures or self._book.left_since):
            return
        state = self._observe()
        objection = partial(self._gate.objection, state)
        self._take(commands.settle(objection, now))
        self._take(self._progress.review(state))
        for event in staged:
            self._take(commands.on_staged(event, objection, now))

    def _follow_book(self) -> None:
        with self._contained("predicting"):
            self._take(self._predictor.follow_book(self.now))

    def _only_passes_on_go(self, events: list[Event]) -> bool:
        """Whether this tick's only news is that a command is staged. Its `Go` then need not wait for a re-timing."""
        return (
            self.now - self._decided_at < self.plant.control.tick
            and any(isinstance(effect, Go) for effect in self._effects)
            and all(isinstance(event, Staged | Heartbeat | UnitStatus | Reading) for event in events)
            and not any(
                isinstance(effect, Note) or (isinstance(effect, Seen) and not isinstance(effect.event, Reading))
                for effect in self._effects
            )
        )

    def _decide(self, events: list[Event]) -> PlantState:
        planner, self._decided_at = self._planner, self.now
        if old := self._book.old_orders(self.now):
            self._stock.fold(self.now, (run for name in old for run in self._book.runs(name).values()))
            for name in old:
                self._book.archive(name)
        with self._contained("predicting"):
            self._predict()
        state = self._observe()
        causes, self._causes = self._causes + self._outages.update(state), []
        if causes:
            self._starts.held_back.clear()
            planner.notify(causes)
        state = self._refreshed(state)
        with self._contained("re-timing the plan"):
            self._take(planner.update(state))
        with self._contained("weighing a new plan"):
            for event in events:
                if isinstance(event, Solved):
                    self._take(planner.on_solved(event, state))
            if not planner.solves:
                self._take(planner.ask_if_due(state))
        with self._contained("starting steps"):
            self._take(self._starts.start_due(self._refreshed(state)))
        state = self._refreshed(state)
        with self._contained("starting cleanings"):
            self._take(self._chores.act(state))
        with self._contained("steering"):
            self._take(self._steering.act(state, self._predictor.running))
        with self._contained("asking for a new plan"):
            self._take(planner.ask_if_due(state))
        with self._contained("writing displays"):
            self._take(self._displays.update(state))
        self._take(self._alarms.update(self._conditions(state), self.now))
        return state

    def _refreshed(self, state: PlantState) -> PlantState:
        """With what the stages of this tick have changed so far."""
        starting, held_back = self._drivers.commands.starting(), dict(self._starts.held_back)
        changes = self._outages.found, starting, held_back, self.halted
        if changes == (state.outages, state.starting, state.held_back, state.halted):
            return state
        return replace(state, outages=self._outages.found, starting=starting, held_back=held_back, halted=self.halted)

    def _predict(self) -> None:
        predictor, records = self._predictor, self._book.records
        for key, prediction in predictor.predict(self.now).items():
            if prediction.finished:
                self._end_by_model(key)
        if self._book.records != records:
            self._take(predictor.follow_book(self.now))
            predictor.predict(self.now)

    def _take_reading(self, reading: Reading) -> None:
        """Each may be the one that shows an end point, from which the signal has come back by the tick's last."""
        self._take(self._predictor.follow_book(self.now))
        if seen := self._predictor.on_readings([reading], self.now):
            self._effects += seen
            for key in [run.key for run in self._book.inside(reading.unit) if run.key in self._predictor.running]:
                self._end_by_model(key)

    def _end_by_model(self, key: Key) -> None:
        step = self._predictor.running[key]
        unshown = self._drivers.needs_telling(step.order, step.run)
        if unshown and (at := self._predictor.finished_at(key)) is not None:
            self._take(self._drivers.end_point_reached(step.order, step.run, min(at, self.now)))

    def _conditions(self, state: PlantState) -> list[Condition]:
        book, planner, found = self._book, self._planner, list[Condition]()
        sources: list[Iterator[Condition]] = [
            conditions.of_agent(state, book, planner, self._starts),
            conditions.of_units(state, book, self._drivers.commands),
            self._step_watch.conditions(state, self._predictor.running),
            conditions.of_starts(state, book, self._modes, planner, self._starts),
            conditions.of_cleanings(state, book, self._modes, self._chores),
            conditions.of_drift(self._predictor.experience),
            conditions.of_webhooks(self._webhook_errors),
            conditions.of_links(self._link_cautions),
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
