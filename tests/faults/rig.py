"""The harness, with a journal, a clock of the agent's own, wires that fail and an agent that can be killed."""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from enum import StrEnum
from functools import partial
from random import Random

from batchpace.control.controller import Controller
from batchpace.control.effects import ClockJumped, Effect, Event, JournalHealth, Reply, Seen, Settled
from batchpace.messages import (
    Command,
    Echo,
    Go,
    Heartbeat,
    Link,
    PastReadings,
    PlanNotice,
    PlantEvent,
    Reading,
    Shed,
    TagValue,
    Write,
)
from batchpace.model.settings import Mode
from batchpace.ports import Journal
from batchpace.runtime.archive import recall
from batchpace.runtime.recorder import Recorder
from batchpace.scheduling.plan import Budget
from batchpace_sim.harness import Harness
from batchpace_sim.plant import SimulatedPlant
from tests.faults.referee import Referee
from tests.faults.wire import Wire

_BUDGET = Budget(work=0.0002)
CRASH_TICKS = (Command, Go, Settled, Reply)
"""A crash is aimed at the tick that stages a command, sends its go, takes its answer or answers a request."""


class Moment(StrEnum):
    """Where in a tick the agent dies."""

    BEFORE_JOURNAL = "before the journal"
    BEFORE_SENDING = "before sending"
    AFTER_SENDING = "after sending"


class Rig(Harness):
    """The PLCs show no clock, as real ones do not, so the agent judges by its own whether their data is fresh."""

    def __init__(self, sim: SimulatedPlant, journal: Journal, mode: Mode = Mode.AUTO, seed: int = 0) -> None:
        self.journal, self.mode = journal, mode
        self.wires = {name: Wire(Random(f"{seed} {name}")) for name in sim.plant.connections}
        self.referee = Referee(sim, journal, mode)
        self.alive, self.skew_s = True, 0.0
        self.lost_writes = False
        """Whether the agent last died while its journal could not be written."""
        self.crashes: Counter[tuple[str, Moment]] = Counter()
        self._aim: tuple[type, Moment, float] | None = None
        self._late: list[Event] = []
        self._recorder = Recorder(journal)
        super().__init__(sim, self._new_controller(sim))

    def connect(self) -> None:
        self.send(*self.sim.plc.changes())
        super().connect()

    def run(self, until: float = math.inf, stop: Callable[[], bool] | None = None) -> None:
        sim, stride_s = self.sim, 0.8 * self.sim.plant.control.heartbeat_timeout
        self.settle()
        while sim.now < until and not (stop() if stop else self.controller.finished and not self._actions):
            wake_at = self.controller.wake_at - self.skew_s if self.alive else math.inf
            action_at = self._actions[0][0] if self._actions else math.inf
            due = sim.floor.whole_second(min(sim.now + stride_s, max(wake_at, sim.now + 1), action_at, until))
            self.send(*sim.advance(due), *sim.statuses())
            self.settle()

    def crash_at(self, tick: type, moment: Moment, down_s: float) -> None:
        """Kills the agent in the next tick that has an effect of this type."""
        self._aim = tick, moment, down_s

    def crash(self, down_s: float) -> None:
        if self.alive:
            self.alive, self.lost_writes = False, bool(self._recorder.error)
            self.at(self.sim.now + down_s, self._restart)

    def calm(self) -> None:
        """Calls off a crash that has not come, and mends the wires."""
        self._aim = None
        for wire in self.wires.values():
            wire.mend()

    def cut(self, connection: str, for_s: float) -> None:
        if self.wires[connection].up:
            self.wires[connection].up = False
            self.send(Link(connection, False, "it is cut"))
            self.at(self.sim.now + for_s, partial(self._join, connection))

    def set_clock(self, by_s: float) -> None:
        """An agent that is down does not see it happen."""
        self.skew_s += by_s
        if self.alive:
            self.send(ClockJumped(by_s))

    def step(self, events: list[Event]) -> Iterable[Effect]:
        arrived = [*self._late, *(copy for event in events for copy in self._carry(event))]
        self._late = []
        if not self.alive:
            return []
        now, recorder = self.sim.now + self.skew_s, self._recorder
        self.referee.hear(arrived)
        effects = self.controller.step(now, arrived + recall(self.journal, self.controller, arrived))
        if self.controller.own_faults:
            raise RuntimeError("the agent has contained a fault of its own; see the log")
        recorder.add(now, [*(Seen(event) for event in arrived if isinstance(event, ClockJumped)), *effects])
        if self._dies(effects, Moment.BEFORE_JOURNAL):
            return []
        if recorder.due(self.sim.now):
            error = recorder.error
            recorder.flush()
            if recorder.error != error:
                self.send(JournalHealth(recorder.error))
        effects = recorder.release(effects)
        if self._dies(effects, Moment.BEFORE_SENDING):
            return []
        self.referee.judge(effects)
        self._dies(effects, Moment.AFTER_SENDING)
        return effects

    def transmit(self, write: Write) -> Iterable[Event]:
        plant, answers = self.sim.plant, list[Event]()
        connection = write.connection if isinstance(write, Echo | PlanNotice) else plant.connection_of(write.unit)
        for delay_s in self.wires[connection].arrivals_s() if isinstance(write, Command | Go | Echo) else ():
            if delay_s:
                self.at(self.sim.now + delay_s, lambda: self.send(*self.sim.write(write)))
            else:
                answers += self.sim.write(write)
        return answers

    def _carry(self, event: Event) -> list[Event]:
        """The copies of the event that reach the agent now."""
        if isinstance(event, Link):
            return [event] if event.up == self.wires[event.connection].up else []
        if not isinstance(event, PlantEvent) or isinstance(event, Shed | PastReadings):
            return [event]
        if isinstance(event, TagValue):
            # A subscription loses nothing and keeps its order, or else its link goes down.
            return [event] if self.wires[self.sim.plant.connection_of(event.unit)].up else []
        if isinstance(event, Heartbeat):
            wire, event = self.wires[event.connection], Heartbeat(event.connection, event.beat)
        else:
            wire = self.wires[self.sim.plant.connection_of(event.unit)]
        if self.skew_s and isinstance(event, Reading) and event.at is not None:
            event = Reading(event.unit, event.signal, event.value, event.at + self.skew_s, event.good)
        arrivals_s = wire.arrivals_s()
        for delay_s in filter(None, arrivals_s):
            self.at(self.sim.now + delay_s, partial(self._arrive, event))
        return [event] * arrivals_s.count(0)

    def _arrive(self, event: Event) -> None:
        self._late.append(event)

    def _dies(self, effects: list[Effect], moment: Moment) -> bool:
        if self._aim is None or self._aim[1] != moment or not any(isinstance(e, self._aim[0]) for e in effects):
            return False
        (tick, _, down_s), self._aim = self._aim, None
        self.crashes[tick.__name__, moment] += 1
        self.crash(down_s)
        return True

    def _join(self, connection: str) -> None:
        self.wires[connection].up = True
        self.connect()

    def _restart(self) -> None:
        self.alive, self._inbox, self._recorder = True, [], Recorder(self.journal)
        self.controller = self._new_controller(self.sim)
        self.referee.restarted(self.controller)
        self.connect()

    def _new_controller(self, sim: SimulatedPlant) -> Controller:
        return Controller(sim.plant, self.mode, self.crashes.total(), _BUDGET, stored=self.journal.rows())
