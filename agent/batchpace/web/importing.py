"""The routes that add orders, and keep the book in step with an ERP."""

import json
from contextlib import suppress
from datetime import datetime
from functools import partial
from typing import cast

from aiohttp import web

from batchpace.control import requests
from batchpace.control.handlers.importing import Difference
from batchpace.control.published import Published
from batchpace.control.requests import Refusal
from batchpace.diagnostics import notes_to
from batchpace.files.order_file import load_sheet, order_headings
from batchpace.model.errors import InputError
from batchpace.runtime.archive import archived
from batchpace.runtime.what_if import WhatIf
from batchpace.web import bodies
from batchpace.web.order_view import OrderValues
from batchpace.web.routes import JSON, Call, OutcomeView, ProblemView, Routes

routes = Routes()
MOST_PREVIEWED, _MOST_NOTES = 100, 10


class Receipt(Published):
    """The orders are in the journal."""

    added: list[str]
    known: list[str]
    """Those that the book had already."""
    notes: list[str]
    """What was left out of a file, which ids are not made again, and what a person must decide."""


class FileReceipt(Receipt):
    changed: list[str]
    closed: list[str]
    cancelled: list[str]


class FilePreview(Published):
    headings: list[str]
    columns: dict[str, str | None]
    """Column → the heading that it is read from. The other `headings` are not read."""
    count: int
    orders: list[OrderValues]
    """The first hundred."""
    differences: list[Difference]
    notes: list[str]
    doubt: str | None
    """Why the import would need `confirm`."""
    error: str | None
    """Why the file would be refused."""


class PlantChanged(ProblemView):
    what_if: WhatIf


@routes.add("POST", "/api/v1/orders", takes=bodies.NewOrders, gives=Receipt)
async def add_orders(call: Call) -> Receipt | web.Response:
    """Adds all of the orders or none. One that the book has with the same values is passed over; with others, 409.

    A single order that was just tried gets the plan that was shown. If the answer is another by now, that is a 409 with
    the new one in `what_if`.
    """
    orders = tuple(new.order for new in call.body.orders)
    shown = await call.service.what_ifs.shown_for(orders[0]) if len(orders) == 1 else None
    if isinstance(shown, WhatIf):
        error = f"the plant has changed since {orders[0].id} was tried. Look at the new answer, and add it again"
        changed = PlantChanged(error=error, what_if=shown)
        return web.Response(body=call.service.json(changed), status=409, content_type=JSON)
    reply = await call.reply(requests.AddOrders(orders, call.user.name, shown=shown))
    added = cast(list[str], reply.result)
    known = [order.id for order in orders if order.id not in added]
    return Receipt(added=added, known=known, notes=_first(list(reply.warnings)))


@routes.add("POST", "/api/v1/order-files", takes="file", query=bodies.ImportQuery, gives=FileReceipt, at_once=1)
async def import_orders(call: Call) -> FileReceipt:
    """Takes in a CSV file or workbook, whole or not at all. The body is the file itself."""
    notes = list[str]()
    reply = await call.reply(request := await _request(call, await _query(call, notes), notes))
    found = cast(list[Difference], reply.result)
    added = {each.order: None for each in found if each.action == "add"}
    return FileReceipt(
        added=list(added),
        known=[order.id for order in request.sheet.orders if order.id not in added],
        changed=[each.order for each in found if each.action == "change"],
        closed=[each.order for each in found if each.action == "close"],
        cancelled=[each.order for each in found if each.action == "cancel"],
        notes=notes + _first(list(reply.warnings)),
    )


@routes.add("POST", "/api/v1/order-files/preview", takes="file", query=bodies.ImportQuery, gives=FilePreview, at_once=1)
async def preview_orders(call: Call) -> FilePreview:
    """How the file would be read and what it would change, or why it would be refused. It changes nothing."""
    service, notes, found, doubt, error = call.service, list[str](), list[Difference](), "", None
    query, headings, columns, request = await _query(call, notes), list[str](), dict[str, str | None](), None
    with suppress(InputError):  # Reading the orders meets the same fault.
        headings, columns = await _headings(call, query)
    try:
        request = await _request(call, query, notes, mention_rest=False)
        ids = [order.id for order in request.sheet.orders]
        old = await service.snapshots.in_thread(lambda: archived(service.agent.journal, ids))
        found, doubt = service.agent.controller.preview(request, old)
    except (InputError, Refusal) as fault:
        error = str(fault)
    orders = request.sheet.orders if request else ()
    return FilePreview(
        headings=headings,
        columns=columns,
        count=len(orders),
        orders=[OrderValues.of(order) for order in orders[:MOST_PREVIEWED]],
        differences=found,
        notes=notes + _first([each.text for each in found if each.action == "leave"]),
        doubt=doubt or None,
        error=error,
    )


@routes.add("POST", "/api/v1/erp/confirm")
async def confirm_source(call: Call) -> OutcomeView:
    """Takes in the source's sheet of orders that is held back for cancelling so many."""
    follower = call.service.followers.get("orders")
    if not (request := follower and follower.confirmed_by(call.user.name)):
        raise Refusal("conflict", "no sheet of the ERP's waits to be confirmed")
    return await call.ask(request)


async def _headings(call: Call, query: bodies.FileQuery) -> tuple[list[str], dict[str, str | None]]:
    read = partial(order_headings, call.file, call.service.plant, query.options)
    return await call.service.snapshots.in_thread(read)


async def _query(call: Call, notes: list[str]) -> bodies.ImportQuery:
    """What the caller leaves open is read as it was when a file with these headings was last imported."""
    query: bodies.ImportQuery = call.query
    if kept := call.service.agent.controller.layouts.get(await _layout_key(call)):
        given = query.model_fields_set | ({"columns", "ignore"} if query.columns is not None else set())
        if earlier := {name: value for name, value in json.loads(kept).items() if name not in given}:
            notes.append(f"As for the last file with these headings: {json.dumps(earlier, ensure_ascii=False)}")
            return query.model_copy(update=earlier)
    return query


async def _layout_key(call: Call) -> str:
    with suppress(InputError):
        bare = call.query.model_copy(update={"columns": None, "ignore": None})
        return json.dumps(sorted((await _headings(call, bare))[0]))
    return ""


async def _request(
    call: Call, query: bodies.ImportQuery, notes: list[str], mention_rest: bool = True
) -> requests.ImportOrders:
    plant, controller = call.service.plant, call.service.agent.controller
    now, known = datetime.fromtimestamp(controller.now, plant.zone), controller.known_orders
    read = partial(load_sheet, call.file, plant, now, query.options, known, mention_rest)
    with notes_to(notes.append):
        sheet = await call.service.snapshots.in_thread(read)
    options = query.model_dump(include={"columns", "ignore", "dates", "decimal", "timezone", "time_unit"})
    kept = {name: value for name, value in options.items() if value is not None}
    layout = (key, json.dumps(kept)) if kept and (key := await _layout_key(call)) else None
    cancels = query.missing == "cancel"
    return requests.ImportOrders(sheet, query.name, call.user.name, query.known, cancels, query.confirm, layout=layout)


def _first(notes: list[str]) -> list[str]:
    more = [f"There are {len(notes) - _MOST_NOTES} more such notes"] * (len(notes) > _MOST_NOTES)
    return notes[:_MOST_NOTES] + more
