"""The routes that add orders."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from datetime import datetime

from batchpace.control import requests
from batchpace.control.records import OrderRecord
from batchpace.control.view import View
from batchpace.files.order_file import order_headings, parse_orders
from batchpace.model.errors import InputError
from batchpace.model.orders import Order
from batchpace.runtime.archive import archived
from batchpace.web import answers, bodies
from batchpace.web.routes import Call, Routes

routes = Routes()
MOST_PREVIEWED = 100


@routes.add("POST", "/api/v1/orders", takes=bodies.NewOrders, gives=answers.Receipt)
async def add_orders(call: Call) -> answers.Receipt:
    """Adds all of the orders or none. One that the book has with the same values is passed over; with others, 409."""
    return await _add(call, [new.order for new in call.body.orders], keep_known=False, notes=[])


@routes.add("POST", "/api/v1/order-files", takes="file", query=bodies.FileQuery, gives=answers.Receipt, at_once=1)
async def import_orders(call: Call) -> answers.Receipt:
    """Adds the orders in a CSV file or workbook, all or none. The body is the file itself."""
    notes = list[str]()
    return await _add(call, await _read(call, await call.view(), notes), call.query.known == "keep", notes)


@routes.add(
    "POST", "/api/v1/order-files/preview", takes="file", query=bodies.FileQuery, gives=answers.FilePreview, at_once=1
)
async def preview_orders(call: Call) -> answers.FilePreview:
    """How the file would be read, or why it cannot be. It changes nothing."""
    view, query, service = await call.view(), call.query, call.service
    headings, columns, orders, notes, error = list[str](), dict[str, str | None](), list[Order](), list[str](), None
    with suppress(InputError):  # Reading the orders meets the same fault.
        headings, columns = await service.snapshots.in_thread(
            lambda: order_headings(call.body, query.name, service.plant, query.options)
        )
    try:
        orders = await _read(call, view, notes)
    except InputError as fault:
        error = str(fault)
    known = await _known(call, view, [order.id for order in orders])
    return answers.FilePreview(
        headings=headings,
        columns=columns,
        count=len(orders),
        orders=[answers.FileOrder.model_validate(order, from_attributes=True) for order in orders[:MOST_PREVIEWED]],
        notes=notes + _of_known(orders, known),
        error=error,
    )


async def _read(call: Call, view: View, notes: list[str]) -> list[Order]:
    plant, query = call.service.plant, call.query
    now = datetime.fromtimestamp(view.now, plant.zone)
    return await call.service.snapshots.in_thread(
        lambda: parse_orders(call.body, query.name, plant, now, query.options, view.orders, notes.append)
    )


async def _known(call: Call, view: View, ids: Collection[str]) -> dict[str, OrderRecord]:
    old = await call.service.snapshots.in_thread(lambda: archived(call.service.agent.journal, ids))
    records = (*(view.orders[name] for name in ids if name in view.orders), *(each.record for each in old))
    return {record.order.id: record for record in records if not (record.found and record.state == "open")}


def _of_known(orders: Sequence[Order], known: dict[str, OrderRecord]) -> list[str]:
    notes = []
    for order in orders:
        if (record := known.get(order.id)) and record.state != "open":
            notes.append(f"{order.id} is {record.state}, and an id is never used twice: give the order a new one")
        elif record and record.order != order:
            notes.append(f"{order.id} is in the book with other values")
    return notes if len(notes) <= 10 else [*notes[:10], f"The same goes for {len(notes) - 10} more orders"]


async def _add(call: Call, orders: Sequence[Order], keep_known: bool, notes: list[str]) -> answers.Receipt:
    ids = [order.id for order in orders]
    known = await _known(call, await call.view(), ids)
    await call.ask(requests.AddOrders(tuple(orders), call.user.name, keep_known))
    added, passed_over = [name for name in ids if name not in known], [name for name in ids if name in known]
    return answers.Receipt(added=added, known=passed_over, notes=notes + _of_known(orders, known))
