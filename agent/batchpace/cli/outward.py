"""What a running agent shows to others than the plant: its console, its webhooks and its signs of life."""

import asyncio
import socket
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, closing

from batchpace.cli.erp import keep_in_step
from batchpace.cli.output.metrics import figures
from batchpace.cli.plant_editing import PlantEditor
from batchpace.cli.reloading import PlantFile
from batchpace.runtime.agent import Agent
from batchpace.runtime.commitments import watch_commitments
from batchpace.runtime.notices import Notifier
from batchpace.runtime.sources import Follower
from batchpace.runtime.watchdog import notify_systemd
from batchpace.web.access import Access
from batchpace.web.levers import Levers
from batchpace.web.routes import Service
from batchpace.web.server import serving
from batchpace.web.snapshots import Snapshot, Snapshots
from batchpace_adapters.prometheus import PrometheusMonitor
from batchpace_adapters.sqlite import SqliteJournal
from batchpace_adapters.webhook import post


@asynccontextmanager
async def facing_outward(
    agent: Agent,
    monitor: PrometheusMonitor,
    journal: SqliteJournal,
    console: tuple[Access, socket.socket] | None,
    levers: Levers | None,
    plant_file: PlantFile,
) -> AsyncIterator[None]:
    def metrics(snapshot: Snapshot) -> bytes:
        return monitor.exposition(figures(agent.controller.planned, snapshot))

    async with asyncio.TaskGroup() as tasks, AsyncExitStack() as stack:
        snapshots, followers = stack.enter_context(closing(Snapshots(agent))), dict[str, Follower]()
        if console:
            access, listener = console
            service = Service(agent, access, metrics, journal.recording, PlantEditor(plant_file), snapshots, followers)
            await stack.enter_async_context(serving(service, listener, levers))
        beside = [
            tasks.create_task(_notify(agent), name="webhooks"),
            tasks.create_task(notify_systemd(agent), name="systemd"),
            tasks.create_task(keep_in_step(agent, snapshots, followers), name="erp"),
            tasks.create_task(watch_commitments(agent, snapshots.promising), name="commitments"),
        ]
        yield
        for task in beside:
            task.cancel()


async def _notify(agent: Agent) -> None:
    """The notifiers start afresh when a reload has changed the webhooks."""
    while True:
        webhooks = agent.controller.plant.webhooks
        async with asyncio.TaskGroup() as tasks:
            notifying = [tasks.create_task(Notifier(agent, number, post).run()) for number in range(len(webhooks))]
            while agent.controller.plant.webhooks == webhooks:
                await agent.reloaded.wait()
            for task in notifying:
                task.cancel()
