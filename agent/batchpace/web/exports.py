"""Tables for spreadsheets, and the dates that go back to an ERP."""

import asyncio
import logging
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from functools import partial
from itertools import chain
from pathlib import Path

from batchpace.control.effects import Watched
from batchpace.control.published import Published
from batchpace.files.csv_text import as_csv
from batchpace.files.sql import database_url, replace_rows
from batchpace.model.erp import Erp
from batchpace.model.errors import InputError
from batchpace.model.plant import Plant
from batchpace.operating_system import cause_of
from batchpace.runtime.agent import Agent
from batchpace.runtime.sources import in_daemon_thread
from batchpace.scheduling.situation_files import CLEANING
from batchpace.web.order_view import order_views
from batchpace.web.plant_view import plan_of
from batchpace.web.snapshots import Snapshot, Snapshots

_STEP_COLUMNS = ("order", "step", "units", "state", "start", "end", "leaves", "hold_limit", "waiting")
Row = Mapping[str, object]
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


def plan_csv(plant: Plant, snapshot: Snapshot) -> bytes:
    """An open order with steps that have no date gets a row that says why."""
    view, ends, context = snapshot.view, snapshot.view.ends, {"zone": plant.zone}
    plan, promises = plan_of(plant, snapshot).model_dump(context=context), dict[object, Row]()
    for name, entry in view.orders.items():
        if found := snapshot.promises.standing_for(entry, ends.get(name)):
            promises[name] = {"promise": found.model_dump(context=context)["p90"], "on_time": found.on_time}
    queued = ({"order": name, "state": "queued", "waiting": why} for name, why in view.unplanned.items())
    cleaned = ({**each, "order": each["before"], "step": CLEANING, "units": each["unit"]} for each in plan["cleanings"])
    steps, undated = (({**row, **promises.get(row["order"], {})} for row in rows) for rows in (plan["steps"], queued))
    return _to_csv((*_STEP_COLUMNS, "promise", "on_time"), chain(steps, cleaned, undated))


def audit_csv(plant: Plant, lines: Iterable[Published]) -> bytes:
    rows = (line.model_dump(context={"zone": plant.zone}) for line in lines)
    return _to_csv(("number", "at", "who", "kind", "text"), rows)


def _to_csv(columns: Sequence[str], rows: Iterable[Mapping[str, object]]) -> bytes:
    """With the byte order mark by which Excel knows UTF-8."""

    def spelt(cell: object) -> object:
        return "+".join(cell) if isinstance(cell, list) else cell.isoformat() if isinstance(cell, datetime) else cell

    cells = ([spelt(row.get(name)) for name in columns] for row in rows)
    return as_csv([columns, *cells], quote_all=True).encode("utf-8-sig")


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
    return _to_csv(list(COLUMNS), rows)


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
                await in_daemon_thread(partial(_write, plant.erp, rows), partial(report, "there is no answer"))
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
