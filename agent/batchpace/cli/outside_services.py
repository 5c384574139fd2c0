"""What a running agent shows to others than the plant: its console, its webhooks, its ERP and its signs of life."""

import asyncio
import tempfile
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import AsyncExitStack, asynccontextmanager, closing
from pathlib import Path
from typing import Any, Literal

from batchpace.cli.output.metrics import figures
from batchpace.control.effects import Watched
from batchpace.files.tables.options import TableOptions
from batchpace.files.yaml.screen_edits import editable
from batchpace.model.errors import InputError
from batchpace.runtime.agent import Agent
from batchpace.runtime.commitments import watch_commitments
from batchpace.runtime.notices import Notifier
from batchpace.runtime.reloading import PlantFile
from batchpace.runtime.sources import Follower
from batchpace.runtime.watchdog import notify_systemd
from batchpace.web.access import ConsoleSocket
from batchpace.web.exports import DATES, send_dates
from batchpace.web.levers import Levers
from batchpace.web.routes import Service
from batchpace.web.server import serving
from batchpace.web.snapshots import Snapshot, Snapshots
from batchpace_adapters.prometheus import PrometheusMonitor
from batchpace_adapters.webhook import post

_Jobs = dict[str, Coroutine[Any, Any, None]]
"""Each by the subject of its alarm."""


@asynccontextmanager
async def outside_services(
    agent: Agent,
    monitor: PrometheusMonitor,
    console: ConsoleSocket | None,
    levers: Levers | None,
    plant_file: PlantFile,
) -> AsyncIterator[None]:
    def metrics(snapshot: Snapshot) -> bytes:
        return monitor.exposition(figures(agent.controller.planned, snapshot))

    def notifiers() -> _Jobs:
        made = (Notifier(agent, number, post) for number in range(len(agent.controller.plant.webhooks)))
        return {each.name: each.run() for each in made}

    def with_erp() -> _Jobs:
        erp = agent.controller.plant.erp
        followers.clear()
        followers.update({name: Follower(agent, name) for name in erp.sources})
        sending = {DATES: send_dates(agent, snapshots)} if erp.dates_out else {}
        return {name: each.run() for name, each in followers.items()} | sending

    async with asyncio.TaskGroup() as tasks, AsyncExitStack() as stack:
        snapshots, followers = stack.enter_context(closing(Snapshots(agent))), dict[str, Follower]()
        if console:
            service = Service(agent, console.access, metrics, plant_file, _drafted, snapshots, followers)
            await stack.enter_async_context(serving(service, console.listener, levers))
        jobs = {
            "webhooks": _restarted(agent, "link", notifiers, lambda: agent.controller.plant.webhooks),
            "erp": _restarted(agent, "erp", with_erp, lambda: agent.reloads),  # A refused table may fit the new file.
            "systemd": notify_systemd(agent),
            "commitments": watch_commitments(agent, snapshots.promising),
        }
        beside = [tasks.create_task(job, name=name) for name, job in jobs.items()]
        yield
        for task in beside:
            task.cancel()


async def _restarted(
    agent: Agent, kind: Literal["link", "erp"], make: Callable[[], _Jobs], key: Callable[[], object]
) -> None:
    """Runs the jobs until a reload changes `key`. Then it clears their alarms, and makes them anew."""
    while True:
        made_for, jobs = key(), make()
        async with asyncio.TaskGroup() as tasks:
            running = [tasks.create_task(job) for job in jobs.values()]
            while key() == made_for:
                await agent.reloaded.wait()
            for task in running:
                task.cancel()
        for subject in jobs:
            agent.tell(Watched(kind, subject, ""))


def _drafted(name: str, history: bytes, table: TableOptions, zone: str) -> tuple[dict[str, Any], list[str]]:
    from batchpace.api.logs.learning import learn

    with tempfile.TemporaryDirectory() as folder:
        plant, upload = Path(folder, "draft.yaml"), Path(folder, "history").with_suffix(Path(name).suffix[:9])
        plant.write_text(f"version: 1\ntimezone: {zone}\n", encoding="utf-8")
        upload.write_bytes(history)
        try:
            found = learn(plant, upload, draft=True, table=table)
        except InputError as error:
            raise InputError(error.cause, name, error.line) from None
    return editable(found.text, name), found.notes
