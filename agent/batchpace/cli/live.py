"""Puts a live agent together. `run` and `demo` both go through here."""

import asyncio
import contextlib
import signal
from collections.abc import AsyncIterator, Callable, Coroutine
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from batchpace.cli.links import make_links
from batchpace.control.controller import Controller
from batchpace.control.requests import Request
from batchpace.estimation.estimator import warm_up
from batchpace.plant.settings import Mode
from batchpace.plant.spec import Plant
from batchpace.runtime.agent import Agent
from batchpace.runtime.worker import SolverWorker
from batchpace.scheduling.plan import Budget
from batchpace_adapters.prometheus import PrometheusMonitor
from batchpace_adapters.sqlite import SqliteJournal

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class Setup:
    plant: Plant
    plant_text: str
    """The plant file, which the journal keeps for replay."""
    journal: Path
    mode: Mode
    opening: Callable[[float], list[Request]]
    seed: int = 0
    budget: Budget | None = None


@contextlib.asynccontextmanager
async def live_agent(setup: Setup, worker: SolverWorker) -> AsyncIterator[tuple[Agent, PrometheusMonitor]]:
    """An agent that is running, from after its first tick."""
    links, monitor = make_links(setup.plant), PrometheusMonitor()
    with contextlib.closing(SqliteJournal(setup.journal, setup.plant_text)) as journal:
        controller = Controller(setup.plant, setup.mode, setup.seed, setup.budget, stored=journal.rows())
        await asyncio.to_thread(warm_up)
        agent = Agent(controller, links, worker, journal, monitor, setup.opening)
        async with asyncio.TaskGroup() as tasks:
            running = tasks.create_task(agent.run(), name="agent")
            await agent.ticking.wait()
            yield agent, monitor
            running.cancel()


async def all_done(agent: Agent) -> None:
    """Returns when no order is open."""
    while not agent.controller.finished:
        await asyncio.sleep(0.05)


def until_stopped(work: Coroutine[Any, Any, T]) -> T | None:
    """Runs `work`. Ctrl-C or SIGTERM winds it down, and gives None."""

    async def guarded() -> T:
        task = asyncio.current_task()
        assert task
        with contextlib.suppress(NotImplementedError):
            asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, task.cancel)
        return await work

    try:
        return asyncio.run(guarded())
    except (KeyboardInterrupt, asyncio.CancelledError):
        return None
    except ExceptionGroup as group:
        # Task groups wrap an error, and the command line reports a bare one without a traceback.
        error: Exception = group
        while isinstance(error, ExceptionGroup) and len(error.exceptions) == 1:
            error = error.exceptions[0]
        raise error from error.__cause__
