"""What a running agent shows to others than the plant: its console, its webhooks and its signs of life."""

import asyncio
import socket
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager

from batchpace.cli.output.metrics import figures
from batchpace.runtime.agent import Agent
from batchpace.runtime.notices import Notifier
from batchpace.runtime.watchdog import notify_systemd
from batchpace.web.access import Access
from batchpace.web.levers import Levers
from batchpace.web.routes import Service
from batchpace.web.server import serving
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
) -> AsyncIterator[None]:
    plant = agent.controller.plant
    async with asyncio.TaskGroup() as tasks, AsyncExitStack() as stack:
        if console:
            access, listener = console
            service = Service(agent, access, lambda now: monitor.exposition(figures(plant, now)), journal.recording)
            await stack.enter_async_context(serving(service, listener, levers))
        notifiers = (Notifier(agent, number, post) for number in range(len(plant.webhooks)))
        beside = [tasks.create_task(notifier.run(), name="webhook") for notifier in notifiers]
        beside.append(tasks.create_task(notify_systemd(agent), name="systemd"))
        yield
        for task in beside:
            task.cancel()
