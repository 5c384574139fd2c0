"""The live loop: gathers events, ticks the controller, writes the journal, and only then sends."""

import asyncio
import contextlib
import gc
import logging
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from copy import copy

from batchpace import __version__
from batchpace.control.controller import Controller
from batchpace.control.effects import Effect, Event, JournalHealth, Note, Reply, Seen, Settled, Solve, Solved, Store
from batchpace.control.requests import ReloadPlant, Request
from batchpace.messages import Display, Echo, Heartbeat, PlanNotice, PlantEvent, Write
from batchpace.model.plant import Plant
from batchpace.ports import Journal, Monitor, PlantLink
from batchpace.runtime.archive import recall
from batchpace.runtime.clock import Clock, Lockstep
from batchpace.runtime.inbox import Inbox
from batchpace.runtime.recorder import Recorder
from batchpace.runtime.solving import Solving
from batchpace.runtime.worker import SolverWorker

log = logging.getLogger("batchpace")

_FIRST_CONTACT_S = 5.0
_LONGEST_REST_S = 0.05
_SOLVED_WAITS_S = 2.0
_STRIDE_WAIT_S = 0.5
_QUICK_WRITE_S = 0.005
"""The loop stands still for a write to the journal that takes no longer. A slow disk must not hold up the links."""
_GC_THRESHOLD = 10_000


class Agent:
    """`opening` gives the requests of the first tick, such as the order file's, once the plant's time is known.

    `connect` makes the links of a plant file that has been reloaded.
    """

    def __init__(
        self,
        controller: Controller,
        links: Mapping[str, PlantLink],
        worker: SolverWorker,
        journal: Journal,
        monitor: Monitor,
        opening: Callable[[float], list[Request]] = lambda now: [],
        connect: Callable[[Plant], Mapping[str, PlantLink]] = lambda plant: {},
    ) -> None:
        self.controller, self.journal = controller, journal
        self.solving = Solving(worker, monitor)
        self.ticking = asyncio.Event()
        """Set after the first tick. The controller has nothing to show before it."""
        self.ticked_at = time.monotonic()
        self.journal_error = ""
        self.reloads, self.reloaded = 0, asyncio.Event()
        """`reloaded` is set, and replaced, whenever an edited plant file has been taken in."""
        self._links, self._monitor, self._opening, self._connect = dict(links), monitor, opening, connect
        self._plant, self._tasks, self._linking = controller.plant, asyncio.TaskGroup(), dict[str, asyncio.Task[None]]()
        self._inbox = Inbox(controller.follows, self._plant.units.keys() - self._plant.handshake_units)
        self._clock, self._lockstep = Clock(self._plant), Lockstep()
        self._recorder, self._writer = Recorder(journal), ThreadPoolExecutor(1, "journal")
        self._asking: dict[int, asyncio.Future[Reply]] = {}
        self._solves: asyncio.Queue[Solve] = asyncio.Queue()
        self._solve: Solve | None = None
        self._solved: Solved | None = None
        self._solved_at = 0.0
        self._between_strides: list[Request | ReloadPlant] = []
        self._kept: list[Effect] = [Note("agent", f"The agent was started, in version {__version__}")]

    async def run(self, warm_up: Callable[[], None] = lambda: None) -> None:
        """Runs until it is cancelled. `warm_up` runs in a thread before the first tick, while the links connect."""
        # A pass of the collector over all that is imported would hold up a tick for a tenth of a second.
        gc.freeze()
        thresholds = gc.get_threshold()
        gc.set_threshold(_GC_THRESHOLD)
        try:
            async with self._tasks as tasks:
                self._run_links()
                tasks.create_task(self._answer_solves(), name="solves")
                tasks.create_task(self._tick_forever(warm_up), name="ticks")
        finally:
            gc.unfreeze()
            gc.set_threshold(*thresholds)
            self.solving.close()
            for answer in self._asking.values():
                answer.cancel()
            self._writer.shutdown(wait=False)
            if self.ticking.is_set():
                self._recorder.add(
                    self.controller.now, [*self.controller.stop(), Note("agent", "The agent was stopped")]
                )
            self._recorder.flush()

    def tell(self, event: Event) -> None:
        self._inbox.put(event)

    def keep(self, row: Store | Note) -> None:
        """Puts a row or a line in the journal with the next tick."""
        self._kept.append(row)

    async def ask(self, request: Request | ReloadPlant) -> Reply:
        """Carries a request out. What it changed is in the journal by the time it is answered without an error."""
        request = copy(request)  # Its identity finds the reply.
        answer: asyncio.Future[Reply] = asyncio.get_running_loop().create_future()
        self._asking[id(request)] = answer
        if self._clock.simulated and self._plant.handshake_units and not self._lockstep.holding:
            # The plant has leave to take a stride, which can outlast the deadline of a start that is issued now.
            self._between_strides.append(request)
            asyncio.get_running_loop().call_later(_STRIDE_WAIT_S, self._let_requests_in)
        else:
            self._let_requests_in()
            self._inbox.put(request)
        return await asyncio.shield(answer)

    def _run_links(self) -> None:
        for name in self._links.keys() - self._linking.keys():
            self._linking[name] = self._tasks.create_task(self._links[name].run(self._deliver), name=f"link {name}")

    def _follow_reload(self) -> None:
        """Only a connection whose tags have changed is made anew."""
        controller = self.controller
        self._plant, self.reloads = controller.plant, self.reloads + 1
        self._inbox.in_order = self._plant.units.keys() - self._plant.handshake_units
        kept = {name: link for name, link in self._links.items() if controller.keeps_link(name)}
        links = {**self._connect(controller.planned), **kept}
        for name in self._links.keys() - kept.keys():
            self._linking.pop(name).cancel()
        self._clock.follow(self._plant)
        self._links = links
        self._run_links()
        self.reloaded.set()
        self.reloaded = asyncio.Event()

    def _deliver(self, event: PlantEvent) -> None:
        self._clock.notice(event)
        self._inbox.put(event)
        if isinstance(event, Heartbeat):
            self._let_requests_in()

    def _let_requests_in(self) -> None:
        while self._between_strides:
            self._inbox.put(self._between_strides.pop(0))

    async def _answer_solves(self) -> None:
        while True:
            self._solved = await self.solving.answer(await self._solves.get())
            self._solved_at = time.monotonic()
            self._inbox.urgent.set()

    async def _tick_forever(self, warm_up: Callable[[], None]) -> None:
        await asyncio.to_thread(warm_up)
        gc.freeze()
        give_up = time.monotonic() + _FIRST_CONTACT_S
        while not self._clock.heard and time.monotonic() < give_up:
            await self._wait(give_up - time.monotonic())
        await self._tick(list(self._opening(self._clock.now())))
        self.ticking.set()
        while True:
            until_due_s = self.controller.wake_at - self._clock.now()
            period_s = self._plant.control.tick
            await self._wait(min(period_s, 1.0) if self._clock.simulated else min(period_s, max(until_due_s, 0.01)))
            if not self._clock.mid_stride:
                await self._tick([])

    async def _wait(self, seconds: float) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._inbox.urgent.wait()
        self._inbox.urgent.clear()
        await asyncio.sleep(0)  # Even a flood of events must let the links and the console run.

    async def _tick(self, events: list[Event]) -> None:
        began = time.perf_counter()
        solved = self._take_solved()
        arrived, shed = self._inbox.take()
        events += arrived + solved
        now, jump = self._clock.now(), self._clock.jump()
        if jump:
            events.append(jump)
            self._recorder.add(now, [Seen(jump)])
        effects = self.controller.step(now, events + self._recall(events))
        if self.controller.plant is not self._plant:
            self._follow_reload()
        self._recorder.add(now, [*self._kept, *effects])
        self._kept = []
        worked_s = time.perf_counter() - began
        if self._recorder.due(time.monotonic()):
            await self._flush()
        for effect in self._recorder.release(effects):
            self._carry_out(effect, now)
        for echo in () if self.journal_error else self._lockstep.echoes(self.controller.commanding, self._solve):
            self._links[echo.connection].send(echo)
        if self._solved and not self.controller.commanding:
            self._inbox.urgent.set()
        self.ticked_at = time.monotonic()
        self._monitor.shed(shed)
        self._monitor.tick(time.perf_counter() - began)
        if not self._clock.simulated:
            # A handshake takes many rounds of the loop, and ticks that came back to back would leave the links few.
            await asyncio.sleep(min(worked_s / 2, _LONGEST_REST_S))

    def _recall(self, events: list[Event]) -> list[Event]:
        try:
            return recall(self.journal, self.controller, events)
        except OSError as error:
            # An order that cannot be looked up might be made twice, so this tick's requests are refused.
            self.journal_error = str(error)
            return [JournalHealth(self.journal_error)]

    def _take_solved(self) -> list[Event]:
        """The solver's answer, in a tick in which weighing it holds up no start."""
        if self._clock.simulated:
            # Whether a handshake or a solve finishes first must not decide a simulated run's outcome.
            waits = self.controller.commanding
        else:
            busy = self.controller.commanding or self._inbox.has_news
            waits = busy and time.monotonic() - self._solved_at < _SOLVED_WAITS_S
        if waits or self._solved is None:
            return []
        solved, self._solve, self._solved = self._solved, None, None
        return [solved]

    async def _flush(self) -> None:
        writing = self._writer.submit(self._recorder.flush)
        # Once the loop runs again, the writer and the commands queue behind the decoding of samples.
        try:
            writing.result(_QUICK_WRITE_S)
        except TimeoutError:
            await asyncio.wrap_future(writing)
        if self._recorder.error != self.journal_error:
            self.journal_error = self._recorder.error
            self._inbox.put(JournalHealth(self.journal_error))

    def _carry_out(self, effect: Effect, now: float) -> None:
        if isinstance(effect, Write):
            self._send(effect)
        elif isinstance(effect, Solve):
            self._solve = effect
            self._solves.put_nowait(effect)
        elif isinstance(effect, Reply):
            self._reply(effect)
        elif isinstance(effect, Settled):
            self._monitor.command(effect.unit, effect.action, effect.outcome)
        elif isinstance(effect, Note):
            level = logging.WARNING if effect.kind == "alarm" else logging.INFO
            log.log(level, "%s", effect.text, extra={"kind": effect.kind, "who": effect.who, "plant_time": now})

    def _send(self, write: Write) -> None:
        if isinstance(write, Echo) and self._clock.simulated:
            self._lockstep.hold(write)
            return
        name = write.connection if isinstance(write, Echo | PlanNotice) else self._plant.connection_of(write.unit)
        # A unit that people report on may have no link to show anything on.
        if name in self._links or not isinstance(write, Display):
            self._links[name].send(write)

    def _reply(self, reply: Reply) -> None:
        if answer := self._asking.pop(id(reply.request), None):
            answer.set_result(reply)
        elif reply.error:
            log.error("%s was refused: %s", reply.request.who, reply.error)
        else:
            for warning in reply.warnings:
                log.warning("%s: %s", reply.request.who, warning)
