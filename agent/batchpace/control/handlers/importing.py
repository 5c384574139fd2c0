"""Makes the order book agree with an ERP's sheet."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Literal

from batchpace.control.effects import Note, Output
from batchpace.control.facts import Branch
from batchpace.control.handlers import orders
from batchpace.control.handlers.checks import Handled, open_order, starting
from batchpace.control.ledger.routes import scaled
from batchpace.control.published import Internal
from batchpace.control.records import OrderRecord
from batchpace.control.requests import ImportOrders, KeepOrder, Refusal
from batchpace.control.state.book import Book
from batchpace.model.orders import Order
from batchpace.model.wording import listing

Action = Literal["add", "change", "close", "cancel", "ask", "leave"]
_DONE: dict[Action, str] = {"add": "added", "change": "changed", "close": "closed", "cancel": "cancelled"}
_MOST_CANCELLED = 0.25


@dataclass(frozen=True, slots=True)
class Difference:
    """Between the sheet and the book, and what is done about it. By `ask`, a person decides."""

    order: str
    action: Action
    text: str
    values: Internal[Order | None] = None
    """What an order that is added or changed gets."""


def compare(book: Book, request: ImportOrders, archived: Mapping[str, OrderRecord]) -> list[Difference]:
    """Raises `Refusal` if the book could not take the result. It changes nothing."""
    begun = {name for name in book.open if book.runs(name)} | starting(book)
    rows = ((row, book.memory.orders.get(row.id) or archived.get(row.id)) for row in request.sheet.orders)
    found = [each for row, record in rows for each in _of_row(book, request, row, record, row.id in begun)]
    found += _of_ended(book, request, begun)
    values = {each.order: each.values for each in found if each.values}
    found = _sparing_awaited(found, book.open | values)
    if values:
        orders.check_orders(book, list(values.values()))
    return found


def doubt_about(book: Book, request: ImportOrders, found: Collection[Difference]) -> str:
    """Why a person must confirm the import first, if they must."""
    ordered = (name for name in book.open if name not in book.maintenance)
    own = [name for name in ordered if not request.followed or book.memory.orders[name].source]
    listed = {order.id for order in request.sheet.orders}
    cancelled = {each.order for each in found if each.action == "cancel"}
    missing = cancelled - request.sheet.ended.keys()
    if len(counted := missing if request.followed else cancelled) > _MOST_CANCELLED * len(own):
        return f"it would cancel {len(counted)} of {len(own)} open orders: {listing(sorted(counted), 5)}"
    # A file that was cut between two rows lacks the latest orders, and brings none.
    newest = sorted(own, key=lambda name: book.memory.orders[name].number)[-1 if request.sheet.unended else -2 :]
    brings_none, may_be_cut = listed <= book.memory.orders.keys(), request.sheet.unended or request.followed
    if may_be_cut and brings_none and missing and missing >= set(newest):
        return f"it may be cut off, since it lacks the latest orders: {listing(sorted(missing), 5)}"
    return ""


def take(book: Book, request: ImportOrders, now: float) -> Handled:
    found, records = compare(book, request, {}), book.memory.orders
    if not request.confirm and (doubt := doubt_about(book, request, found)):
        raise Refusal("doubt", f"nothing was taken from {request.name}, since {doubt}. If that is right, confirm it")
    notes, warnings = list[Output](), list[str]()
    for each in found:
        if each.action in ("close", "cancel"):
            book.mark(each.order, withdrawn=True)
            book.cancel(each.order, now, "closed" if each.action == "close" else "cancelled")
        elif each.values:
            warnings += orders.drop_misfits(book, each.values) if each.action == "change" else ()
            notes += orders.put(book, each.values, request.who, now)
        if each.action in _DONE and each.action != "add":
            notes.append(Note("order", each.text, request.who))
    _keep_marks(book, request, found)
    if request.layout:
        book.memory.layouts.put(*request.layout)
    warnings += [e.text for e in found if e.action == "leave" or (e.action == "ask" and not records[e.order].kept)]
    warnings += orders.misfits(
        book, (each.values for each in found if each.values and each.action in ("add", "change"))
    )
    counts = [(sum(each.action == action for each in found), word) for action, word in _DONE.items()]
    done = ", ".join(f"{count} {word}" for count, word in counts if count)
    if not request.followed and warnings:
        notes.append(Note("order", f"{request.name}: {'. '.join(warnings[:5])}", request.who))
    text = done and f"The orders of {request.name} were taken in: {done}"
    return Handled(text, notes, warnings=warnings, unchanged=f"{request.name} changes nothing", result=found)


def keep(book: Book, request: KeepOrder, now: float) -> Handled:
    if not (record := book.memory.orders[open_order(book, request.order).id]).question:
        raise Refusal("conflict", f"nothing is asked about {request.order}")
    book.mark(request.order, kept=True)
    return Handled(f"{request.order} is kept as it is. The question was: {record.question}", replans=False)


def _keep_marks(book: Book, request: ImportOrders, found: Collection[Difference]) -> None:
    """Which orders are the source's, and what is asked about each. A question that was answered stays so."""
    asked = {each.order: each.text for each in found if each.action == "ask"}
    listed = {order.id for order in request.sheet.orders}
    for name in book.open if request.known == "update" or request.cancel_missing else ():
        record = book.memory.orders[name]
        if request.followed and not record.source and name in listed and name not in asked:
            book.mark(name, source=True)
        is_judged = name in listed or name in asked or (request.cancel_missing and record.source == request.followed)
        if is_judged and record.question != asked.get(name, ""):
            book.mark(name, question=asked.get(name, ""), kept=False)


def _of_row(
    book: Book, request: ImportOrders, row: Order, record: OrderRecord | None, is_begun: bool
) -> Iterator[Difference]:
    name = row.id
    if record is None or (name in book.open and orders.is_found_batch_of(book, row)):
        yield Difference(name, "add", f"{name} is new", row)
        return
    old, wanted = record.order, _merged(record, row, request.sheet.fields)
    if record.withdrawn and record.state != "open" and request.known == "update" and not book.runs(name):
        if "after" not in request.sheet.fields:
            back = {order.id for order in request.sheet.orders} if old.after else set()
            wanted = replace(wanted, after=tuple(o for o in old.after if o in book.open or o in back))
        yield Difference(name, "add", f"{name} was {record.state} by an import, and is open again", wanted)
        return
    if request.known == "refuse" and wanted != old:
        closed = f". It is {record.state}, and an id is never used twice" * (record.state != "open")
        raise Refusal("conflict", f"{name} is already in the book with other values{closed}")
    if record.state != "open":
        yield Difference(name, "leave", f"{name} is {record.state}, and an id is never used twice")
    elif wanted != old and request.known == "keep":
        yield Difference(name, "leave", f"{name} is in the book with other values, and keeps them")
    elif wanted != old and request.followed and not record.source:
        text = f"{name} did not come from the ERP, which has other values: {orders.spell_changes(book, old, wanted)}"
        yield Difference(name, "ask", text)
    elif wanted != old:
        new = replace(old, due=wanted.due, latest_end=wanted.latest_end, weight=wanted.weight) if is_begun else wanted
        if new != old:
            yield Difference(name, "change", f"{name} is changed: {orders.spell_changes(book, old, new)}", new)
        if rest := orders.spell_changes(book, new, replace(wanted, release=new.release, after=new.after)):
            yield Difference(name, "ask", f"{name} has begun, and the ERP has changed it: {rest}")


def _merged(record: OrderRecord, row: Order, fields: Collection[str]) -> Order:
    """The order with the sheet's values. It keeps what a split, a blend or a link has made of it."""
    old, values = record.order, {name: getattr(row, name) for name in fields}
    first = record.begun_with or (old.quantity, old.step_quantities)
    if (values.get("quantity", first[0]), values.get("step_quantities", first[1])) == first:
        values |= {"quantity": old.quantity, "step_quantities": old.step_quantities}
    elif "step_quantities" not in values:
        values["step_quantities"] = scaled(old, values["quantity"])
    if row.recipe != old.recipe and "step_quantities" not in fields:
        values["step_quantities"] = ()
    if record.route and row.batch is None:
        values["batch"] = old.batch
    return replace(old, **values)


def _of_ended(book: Book, request: ImportOrders, begun: Collection[str]) -> Iterator[Difference]:
    sheet, listed = request.sheet, {order.id for order in request.sheet.orders}
    if sheet.cut_off and (request.known == "update" or request.cancel_missing):
        raise Refusal("conflict", f"nothing was taken from {request.name}, since it stops in the middle of a row")
    for name in (name for name in book.open if name not in listed and name not in book.maintenance):
        record, status = book.memory.orders[name], sheet.ended.get(name)
        is_unordered = record.found or any(isinstance(fact, Branch) for fact in book.ledger.of(name))
        if status is None and (not request.cancel_missing or is_unordered or record.source != request.followed):
            continue
        if not (listed or sheet.ended):
            raise Refusal("conflict", f"{request.name} has no rows, so it cancels nothing")
        news = f"the ERP has {status} it" if status else "the ERP no longer lists it"
        if status and request.known != "update" and not request.cancel_missing:
            yield Difference(name, "leave", f"{name} stays open, though {news}. Import with known=update to end it")
        elif name in begun:
            yield Difference(name, "ask", f"{name} has begun, and {news}")
        elif request.followed and not record.source:
            yield Difference(name, "ask", f"{name} did not come from the ERP, and {news}")
        else:
            action: Action = "close" if status == "closed" else "cancel"
            yield Difference(name, action, f"{name} is {_DONE[action]}, since {news}")


def _sparing_awaited(found: list[Difference], book: dict[str, Order]) -> list[Difference]:
    """An order is not ended while one that stays waits for it."""
    ending = {each.order for each in found if each.action in ("close", "cancel")}
    staying, spared = [order for name, order in book.items() if name not in ending], dict[str, str]()
    for order in staying if ending else ():  # It grows on the way.
        for name in ending.intersection((*order.after, *order.after_start)).difference(spared):
            spared[name] = f"The ERP has ended {name}, and {order.id} waits for it"
            staying.append(book[name])
    return [Difference(each.order, "ask", spared[each.order]) if each.order in spared else each for each in found]
