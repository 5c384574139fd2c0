"""Puts a live agent together. `run` and `demo` both go through here."""

import asyncio
import contextlib
import socket
from collections.abc import AsyncIterator, Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from batchpace.cli.links import make_links
from batchpace.cli.reloading import PlantFile, check_secrets
from batchpace.control.controller import Controller
from batchpace.control.requests import Request
from batchpace.estimation.estimator import warm_up
from batchpace.files.yaml.plant_file import self_contained
from batchpace.model.plant import Plant
from batchpace.model.settings import Mode
from batchpace.runtime.agent import Agent
from batchpace.runtime.worker import SolverWorker
from batchpace.scheduling.plan import Budget
from batchpace.web.access import Access
from batchpace_adapters.links.base import ReconnectingLink
from batchpace_adapters.prometheus import PrometheusMonitor
from batchpace_adapters.sqlite import SqliteJournal

if TYPE_CHECKING:
    from batchpace.web.levers import Levers


@dataclass(frozen=True, slots=True)
class ConsoleSocket:
    """Where the console is served. The port is bound first of all, so that a busy one stops nothing halfway."""

    access: Access
    listener: socket.socket

    @property
    def url(self) -> str:
        return self.access.url(self.listener)

    def directions(self, to_terminal: bool) -> str:
        """How to get in. Only a terminal is shown the token, since others may read a file or a service's log."""
        tokens = self.access.tokens
        if tokens.own_file is None:
            return self.url
        if to_terminal:  # A browser sends no server what follows the `#`.
            return f"{self.url}#token={tokens.own} (the token is in {tokens.own_file})"
        return f"{self.url} (sign in with the token in {tokens.own_file})"


@contextlib.contextmanager
def bind_console(access: Access) -> Iterator[ConsoleSocket]:
    with access.bind() as listener:
        yield ConsoleSocket(access, listener)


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
    console: ConsoleSocket | None = None
    levers: "Levers | None" = None
    plant_file: Path | None = None
    """Where the plant file is, if it may be reloaded."""


@contextlib.asynccontextmanager
async def live_agent(
    setup: Setup, worker: SolverWorker, links: Mapping[str, ReconnectingLink] | None = None
) -> AsyncIterator[Agent]:
    """An agent that is running, from after its first tick."""
    check_secrets(setup.plant)
    links, monitor = links or make_links(setup.plant), PrometheusMonitor(setup.plant.units)
    with contextlib.closing(SqliteJournal(setup.journal, self_contained(setup.plant_text, setup.plant))) as journal:
        controller = Controller(setup.plant, setup.mode, setup.seed, setup.budget, stored=journal.rows())

        def connect(plant: Plant, made: Mapping[str, ReconnectingLink] | None = None) -> Mapping[str, ReconnectingLink]:
            for name, link in (made := made or make_links(plant)).items():
                link.may_write = partial(controller.may_write_to, name)
                link.resume_from(journal.latest_input_at())
            return made

        # A recipe that only open orders still have may need tags of its own.
        is_whole = controller.planned.recipes.keys() == setup.plant.recipes.keys()
        links = connect(controller.planned, links if is_whole else None)
        agent = Agent(controller, links, worker, journal, monitor, setup.opening, connect)
        plant_file = PlantFile(setup.plant_file, setup.plant_text, agent, journal)
        async with asyncio.TaskGroup() as tasks:
            running = tasks.create_task(agent.run(_warm_up), name="agent")
            watching = tasks.create_task(plant_file.watch(), name="plant file")
            await agent.ticking.wait()
            from batchpace.cli.outward import facing_outward

            console = (setup.console.access, setup.console.listener) if setup.console else None
            async with facing_outward(agent, monitor, journal, console, setup.levers, plant_file):
                yield agent
            running.cancel()
            watching.cancel()


def _warm_up() -> None:
    """The console is slow to import, so that is done while the links wait for a heartbeat."""
    warm_up()
    import_module("batchpace.cli.outward")


async def all_done(agent: Agent) -> None:
    """Returns when no order is open."""
    while not agent.controller.finished:
        await asyncio.sleep(0.05)
    # The tick that closed the last order may still be writing the journal.
    ticked_at = agent.ticked_at
    while agent.ticked_at == ticked_at:
        await asyncio.sleep(0.01)
