"""The dates that go back to an ERP: a row for each order."""

import asyncio
import logging
from datetime import datetime
from functools import partial
from pathlib import Path

from batchpace.control.effects import Watched
from batchpace.files.sql import database_url, replace_rows
from batchpace.model.erp import Erp
from batchpace.model.errors import InputError
from batchpace.model.plant import Plant
from batchpace.operating_system import cause_of
from batchpace.runtime.agent import Agent
from batchpace.runtime.sources import outside
from batchpace.web import exports
from batchpace.web.order_view import order_views
from batchpace.web.snapshots import Snapshot, Snapshots

log = logging.getLogger("batchpace")
DATES = "dates"
_LOOKS_TO_REWRITE = 30
"""Dates that have not changed are written again after so many looks, in case that they have been taken away."""
COLUMNS = {
    "order": "text",
    "state": "text",
    "due": "time",
    "planned_start": "time",
    "planned_end": "time",
    "promise": "time",
    "on_time": "number",
    "committed": "time",
    "reason": "text",
}


def date_rows(plant: Plant, snapshot: Snapshot) -> list[dict[str, object]]:
    """Of the orders in memory. A time that has passed is the actual one."""
    view, starts = snapshot.view, dict[str, float]()
    times = [(step.start, step.order) for step in view.plan] + [(run.started, run.order) for run in view.runs.values()]
    for at, name in sorted(times):
        starts.setdefault(name, at)

    def moment(at: float | None) -> datetime | None:
        return None if at is None else datetime.fromtimestamp(round(at), plant.zone)

    return [
        {
            "order": order.id,
            "state": order.state,
            "due": moment(order.due),
            "planned_start": moment(starts.get(order.id)),
            "planned_end": moment(order.end if order.state in ("open", "finished") else None),
            "promise": moment(order.promise.p90 if order.promise else None),
            "on_time": order.promise and order.promise.on_time,
            "committed": moment(order.commitment.date if order.commitment else None),
            "reason": order.question or order.why_late or order.unplanned or (order.promise and order.promise.reason),
        }
        for order in order_views(plant, snapshot, sorted(view.orders.values(), key=lambda record: record.number))
        if not order.maintains
    ]


def dates_csv(rows: list[dict[str, object]]) -> bytes:
    spelt = ({k: v.isoformat() if isinstance(v, datetime) else v for k, v in row.items()} for row in rows)
    return exports.to_csv(list(COLUMNS), spelt)


async def send_dates(agent: Agent, snapshots: Snapshots) -> None:
    plant, sent, looks = agent.controller.plant, None, 0

    def report(trouble: object) -> None:
        agent.tell(Watched("erp", DATES, f"The dates do not reach the ERP: {trouble}" if trouble else ""))

    while True:
        await asyncio.sleep(plant.erp.every)
        try:
            await snapshots.update_promises()
            rows, looks = await snapshots.derive(DATES, partial(date_rows, agent.controller.planned)), looks + 1
            if rows != sent or not looks % _LOOKS_TO_REWRITE:
                sent = None
                await outside(partial(_write, plant.erp, rows), partial(report, "there is no answer"))
                sent = rows
            report("")
        except InputError as error:
            report(error)
        except OSError as error:
            report(f"{error.filename} cannot be written: {cause_of(error)}")
        except Exception:
            log.exception("The dates could not be sent")
            report("a fault in the agent; see its log")


def _write(erp: Erp, rows: list[dict[str, object]]) -> None:
    assert erp.dates_out
    if file := erp.dates_out.file:
        (unfinished := Path(f"{file}.part")).write_bytes(dates_csv(rows))
        unfinished.replace(file)
    if table := erp.dates_out.table:
        replace_rows(database_url(erp.url_env, erp.url_file), table, COLUMNS, rows)
