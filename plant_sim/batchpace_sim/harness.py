"""Runs the real controller against a simulated plant in virtual time. A seed reproduces a run."""

import heapq
import math
from collections.abc import Callable, Iterable
from itertools import count

from batchpace.control.controller import Controller
from batchpace.control.effects import Effect, Event, Solve, Solved
from batchpace.control.planning.pace import drift_s, solve_interval_s
from batchpace.control.requests import Request
from batchpace.messages import Link, Write
from batchpace.scheduling.solve import solve
from batchpace_sim.operators import Operators
from batchpace_sim.plain_tags import PlainTags
from batchpace_sim.plant import SimulatedPlant

_MOST_ROUNDS = 1000


class Harness:
    """Carries messages both ways with no delay, and solves in process while the clock stands still.

    To put faults in between, override `transmit`, `step` or `solve`. To restart the agent, replace `controller` and
    call `connect`.
    """

    def __init__(
        self, sim: SimulatedPlant, controller: Controller, on_effect: Callable[[Effect], None] | None = None
    ) -> None:
        self.sim, self.controller, self.on_effect = sim, controller, on_effect
        self._inbox: list[Event] = []
        self._actions: list[tuple[float, int, Callable[[], object]]] = []
        self._serial = count()
        self._all_commanded = sim.plant.is_commanded(sim.plant.units)
        self._longest_stride_s = max(solve_interval_s(sim.plant) / 2, drift_s(sim.plant))
        self.tags = PlainTags(sim.plant, sim.start)
        self.operators: Operators | None = None
        """People who do at once what the agent leaves to them."""
        self._asked: tuple[float, list[Request]] = 0.0, []
        self.connect()

    def connect(self) -> None:
        """Tells the controller what a link does when it comes up."""
        links = [Link(connection, up=True) for connection in self.sim.plant.connections]
        self.send(*links, *self.tags.current(), *self.sim.statuses(), *self.sim.heartbeats())

    def send(self, *events: Event) -> None:
        """Queues events, such as requests, for the controller's next step."""
        self._inbox += events

    def at(self, moment: float, action: Callable[[], object]) -> None:
        """Calls `action` at a Unix time, before the controller's step. It may inject a fault or `send`."""
        heapq.heappush(self._actions, (self.sim.floor.whole_second(moment), next(self._serial), action))

    def run(self, until: float = math.inf, stop: Callable[[], bool] | None = None) -> None:
        """Runs up to a Unix time, or to `stop`: by default, when no order is open and no action is left."""
        sim, until = self.sim, self.sim.floor.whole_second(until)
        self.settle()
        while sim.now < until and not (stop() if stop else self.controller.finished and not self._actions):
            wake_at = max(sim.now + 1, sim.floor.whole_second(self.controller.wake_at))
            action_at = self._actions[0][0] if self._actions else math.inf
            events = sim.advance(min(sim.now + self._stride_s(), wake_at, action_at, until))
            self.send(*(sim.statuses() if self.controller.busy else ()), *events)
            self.settle()

    def _stride_s(self) -> int:
        """Whatever ends in the plant ends a stride. Ticks are close only while the plant waits for the agent's word."""
        sim = self.sim
        ripe = (run.started + run.process.done_s for run in sim.floor.running if run.spec.request_finish)
        stride_s = min(min(ripe, default=math.inf) - sim.now, 0.0 if self.controller.busy else self._longest_stride_s)
        return math.ceil(max(sim.lead_s, stride_s))

    def settle(self) -> None:
        """Steps the controller and carries out its effects, until nothing more happens at this instant."""
        for _ in range(_MOST_ROUNDS):
            while self._actions and self._actions[0][0] <= self.sim.now:
                heapq.heappop(self._actions)[2]()
            arrived, self._inbox = [*self._inbox, *self.sim.plc.changes()], []
            events = arrived if self._all_commanded else self.tags.translate(arrived)
            for effect in self.step(events):
                if self.on_effect:
                    self.on_effect(effect)
                if isinstance(effect, Write):
                    self.send(*self.transmit(effect))
                elif isinstance(effect, Solve):
                    self.send(self.solve(effect))
            if self.operators and not self._inbox and (self.controller.waits_for_people or self.operators.have_news):
                self.send(*self._ask_operators())
            if not (self._inbox or (self._actions and self._actions[0][0] <= self.sim.now and not self._all_commanded)):
                return
        raise RuntimeError(f"the controller does not come to rest at beat {self.sim.beat}")

    def _ask_operators(self) -> list[Event]:
        """What was refused is not asked for again at the same instant."""
        assert self.operators
        asked = self.sim.now, self.operators.act(self.controller.view())
        news, self._asked = asked[1] if asked != self._asked else [], asked
        return [*news, *self.sim.plc.changes()]

    def step(self, events: list[Event]) -> Iterable[Effect]:
        return self.controller.step(self.sim.now, events)

    def transmit(self, write: Write) -> Iterable[Event]:
        return self.sim.write(write)

    def solve(self, task: Solve) -> Solved:
        result = solve(task.problem, task.budget, seed=task.seed, start=task.start, price=task.price)
        return Solved(task.id, result.plan)
