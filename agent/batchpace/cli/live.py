"""Puts a live agent together. `run` and `demo` both go through here."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable, Mapping
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from batchpace.cli.links import make_links
from batchpace.control.controller import Controller
from batchpace.control.requests import Request
from batchpace.estimation.estimator import warm_up
from batchpace.files.sql import database_url
from batchpace.files.yaml.plant_file import self_contained
from batchpace.model.plant import Plant
from batchpace.model.settings import Mode
from batchpace.runtime.agent import Agent
from batchpace.runtime.reloading import PlantFile
from batchpace.runtime.worker import SolverWorker
from batchpace.scheduling.plan import Budget
from batchpace.web.access import ConsoleSocket
from batchpace_adapters.links.base import ReconnectingLink
from batchpace_adapters.prometheus import PrometheusMonitor
from batchpace_adapters.sqlite import SqliteJournal

if TYPE_CHECKING:
    from batchpace.web.levers import Levers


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
    links, monitor = links or checked_links(setup.plant), PrometheusMonitor(setup.plant.units)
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
        plant_file = PlantFile(setup.plant_file, setup.plant_text, agent, checked_links)
        async with asyncio.TaskGroup() as tasks:
            running = tasks.create_task(agent.run(_warm_up), name="agent")
            watching = tasks.create_task(plant_file.watch(), name="plant file")
            await agent.ticking.wait()
            from batchpace.cli.outside_services import outside_services

            async with outside_services(agent, monitor, setup.console, setup.levers, plant_file):
                yield agent
            running.cancel()
            watching.cancel()


def checked_links(plant: Plant) -> Mapping[str, ReconnectingLink]:
    """An address that is not set must stop the agent before it has acted."""
    if plant.erp.uses_database:
        database_url(plant.erp.url_env, plant.erp.url_file)
    for webhook in plant.webhooks:
        from batchpace_adapters.webhook import service_of

        service_of(webhook)
    return make_links(plant)


def _warm_up() -> None:
    """The console is slow to import, so that is done while the links wait for a heartbeat."""
    warm_up()
    import_module("batchpace.cli.outside_services")


async def all_done(agent: Agent) -> None:
    """Returns when no order is open."""
    while not agent.controller.finished:
        await asyncio.sleep(0.05)
    # The tick that closed the last order may still be writing the journal.
    ticked_at = agent.ticked_at
    while agent.ticked_at == ticked_at:
        await asyncio.sleep(0.01)
