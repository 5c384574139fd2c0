"""Keeps a running agent in step with the plant file's `erp`: sources come in, and dates go out."""

import asyncio
import logging
from collections.abc import Callable
from functools import partial
from pathlib import Path

from batchpace.control.effects import Watched
from batchpace.files.sql import database_url, replace_rows
from batchpace.model.erp import SOURCE_NAMES
from batchpace.model.errors import InputError
from batchpace.operating_system import cause_of
from batchpace.runtime.agent import Agent
from batchpace.runtime.sources import Follower, outside
from batchpace.web.dates import COLUMNS, date_rows, dates_csv
from batchpace.web.snapshots import Snapshots

log = logging.getLogger("batchpace")
_DATES = "dates"
_LOOKS_TO_REWRITE = 30
"""Dates that have not changed are written again after so many looks, in case that they have been taken away."""


async def keep_in_step(agent: Agent, snapshots: Snapshots, followers: dict[str, Follower]) -> None:
    """All starts afresh after a reload, since a table that was refused may fit the new plant file."""
    while True:
        erp, reloaded = agent.controller.plant.erp, agent.reloaded
        followers.clear()
        followers.update({name: Follower(agent, name) for name in erp.sources})
        async with asyncio.TaskGroup() as tasks:
            running = [tasks.create_task(each.run()) for each in followers.values()]
            running += [tasks.create_task(_send_dates(agent, snapshots))] if erp.dates_out else []
            await reloaded.wait()
            for task in running:
                task.cancel()
        for name in (*SOURCE_NAMES, _DATES):
            agent.tell(Watched("erp", name, ""))


async def _send_dates(agent: Agent, snapshots: Snapshots) -> None:
    plant, sent, looks = agent.controller.plant, None, 0

    def report(trouble: object) -> None:
        agent.tell(Watched("erp", _DATES, f"The dates do not reach the ERP: {trouble}" if trouble else ""))

    while True:
        await asyncio.sleep(plant.erp.every)
        try:
            await snapshots.update_promises()
            rows, looks = await snapshots.derive(_DATES, partial(date_rows, agent.controller.planned)), looks + 1
            if rows != sent or not looks % _LOOKS_TO_REWRITE:
                sent = None
                await outside(_writer(agent, rows), partial(report, "there is no answer"))
                sent = rows
            report("")
        except InputError as error:
            report(error)
        except OSError as error:
            report(f"{error.filename} cannot be written: {cause_of(error)}")
        except Exception:
            log.exception("The dates could not be sent")
            report("a fault in the agent; see its log")


def _writer(agent: Agent, rows: list[dict[str, object]]) -> Callable[[], None]:
    erp = agent.controller.plant.erp

    def write() -> None:
        assert erp.dates_out
        if file := erp.dates_out.file:
            (unfinished := Path(f"{file}.part")).write_bytes(dates_csv(rows))
            unfinished.replace(file)
        if table := erp.dates_out.table:
            replace_rows(database_url(erp.url_env, erp.url_file), table, COLUMNS, rows)

    return write
