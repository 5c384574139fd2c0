"""Requests that add, change and cancel orders."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import fields, replace
from graphlib import CycleError, TopologicalSorter

from batchpace.control import requests
from batchpace.control.effects import Note, Output
from batchpace.control.facts import Resize
from batchpace.control.handlers import checks
from batchpace.control.handlers.amending import amend, tried
from batchpace.control.handlers.checks import Handled
from batchpace.control.handlers.linking import confirm, hand_over, why_not_its_batch
from batchpace.control.ledger.routes import scaled
from batchpace.control.records import Commitment, StepOverride
from batchpace.control.requests import Refusal
from batchpace.control.state.book import Book
from batchpace.control.state.loads import goes_on
from batchpace.files.yaml.cautions import why_no_unit
from batchpace.model.operations import fits, operations
from batchpace.model.orders import Order, order_fault
from batchpace.model.times import spell_time
from batchpace.model.wording import listing

MOST_OPEN_ORDERS = 10_000
_SAFE_CHANCE = 0.85


def check_orders(book: Book, orders: Sequence[Order]) -> None:
    """Refuses orders that cannot join the book together."""
    ids = {order.id for order in orders}
    if len(ids) < len(orders):
        raise Refusal("invalid", "an order is listed twice")
    if len(ids | book.open.keys()) > MOST_OPEN_ORDERS:
        raise Refusal("invalid", f"the book holds at most {MOST_OPEN_ORDERS} open orders")
    for order in orders:
        if (known := book.memory.orders.get(order.id)) and known.order.maintains:
            raise Refusal("conflict", f"{order.id} is maintenance, which is changed in the plant file")
        begun = book.order(order.id) if book.runs(order.id) and order.recipe not in book.filed.recipes else None
        has_route = order.route or (begun and begun.recipe == order.recipe)
        if fault := order_fault(book.plant if has_route else book.filed, order):
            raise Refusal("invalid", fault)
        for other in {*order.after, *order.after_start} - ids:
            if other in book.maintenance:
                raise Refusal("invalid", f"{order.id} cannot wait for {other}, which is maintenance; give it a release")
            if (state := book.state(other)) not in ("open", "finished", "closed"):
                raise Refusal("invalid", f"{order.id} waits for {other}, which is {state or 'not an order'}")
        if (found := _found_as(book, order)) and (fault := why_not_its_batch(book, found, order)):
            raise Refusal("conflict", fault)
    together, shown = book.open | {order.id: order for order in orders}, dict[str, str]()
    for order in together.values():
        if order.id in ids or not book.memory.orders[order.id].found:
            other = shown.setdefault(order.batch or order.id, order.id)
            if other != order.id and ids & {other, order.id}:
                raise Refusal(
                    "conflict", f"the plant would show both {other} and {order.id} as {order.batch or order.id}"
                )
    try:
        TopologicalSorter({o.id: (*o.after, *o.after_start) for o in together.values()}).prepare()
    except CycleError as cycle:
        raise Refusal("invalid", f"orders wait for each other: {' → '.join(cycle.args[1])}") from None


def add(book: Book, request: requests.AddOrders, now: float) -> Handled:
    new = []
    for order in request.orders:
        known = book.memory.orders.get(order.id)
        if known is None or is_found_batch_of(book, order):
            new.append(order)
        elif known.order != order and not request.keep_known:
            closed = f". It is {known.state}, and an id is never used twice" if known.state != "open" else ""
            raise Refusal("conflict", f"{order.id} is already in the book with other values{closed}")
    check_orders(book, new)
    notes = [note for order in new for note in put(book, order, request.who, now)]
    for order in new if request.shown else ():
        book.mark(order.id, tried=True)
    if request.keep_known and len(new) < len(request.orders):
        notes.append(_passed_over(book, request, {order.id for order in new}))
    ids, states = [order.id for order in new], ((order.id, book.state(order.id)) for order in request.orders)
    used = [f"{name} is {state}, and an id is never used twice" for name, state in states if state != "open"]
    text = f"{len(ids)} orders were added ({ids[0]} to {ids[-1]})" if ids[1:] else f"{ids[0]} was added" if ids else ""
    return Handled(text, notes, warnings=[*used, *misfits(book, new)], result=ids)


def misfits(book: Book, orders: Iterable[Order]) -> Iterator[str]:
    causes = ((order.id, why_no_unit(book.plant, order)) for order in orders)
    return (f"{name} cannot be made: {cause}" for name, cause in causes if cause)


def is_found_batch_of(book: Book, order: Order) -> bool:
    """Whether the book has its id only because a unit has shown it, with a batch that can be this order's."""
    known = book.memory.orders[order.id]
    is_found = known.found and known.state == "open" and order.recipe in book.filed.recipes
    return is_found and not why_not_its_batch(book, order.id, order)


def change(book: Book, request: requests.ChangeOrder, now: float) -> Handled:
    record = book.memory.orders[checks.open_order(book, request.order.id).id]
    order, old = request.order, record.order
    if request.was and request.was != old:
        raise Refusal("stale", f"{order.id} has been changed meanwhile: {spell_changes(book, request.was, old)}")
    if order.step_quantities == old.step_quantities and order.recipe == old.recipe:
        order = replace(order, step_quantities=scaled(old, order.quantity))
    if order == old:
        return Handled(unchanged=f"{order.id} had those values already")
    begun = bool(book.runs(order.id))
    allowed = replace(old, due=order.due, latest_end=order.latest_end, weight=order.weight)
    if allowed != order:
        checks.check_not_starting(book, order.id)
    resized = replace(allowed, quantity=order.quantity, step_quantities=order.step_quantities)
    if begun and replace(resized, recipe=order.recipe if record.found else old.recipe) != order:
        raise Refusal("conflict", f"{order.id} has begun, so only its quantities, due date and weight can change")
    check_orders(book, [order])
    text = f"{order.id} was changed: {spell_changes(book, old, order)}"
    if begun and not record.found and order != allowed:
        at = checks.in_past(book, request.at, now)
        fact = Resize(
            order=order.id, at=at, who=request.who, quantity=order.quantity, step_quantities=order.step_quantities
        )
        checks.check_size(book, tried(book, [fact])[order.id])
        number = amend(book, [fact])
        book.put(
            replace(book.memory.orders[order.id].order, due=order.due, latest_end=order.latest_end, weight=order.weight)
        )
        dropped = list(drop_misfits(book, book.open.get(order.id, order)))
        return Handled(". ".join([text, *dropped]), warnings=dropped, change=number)
    # The size of a batch that was found was a guess, and its recipe may have been.
    if begun and record.found and (fault := why_not_its_batch(book, order.id, order)):
        raise Refusal("conflict", fault)
    dropped = list(drop_misfits(book, order)) if order.shape != old.shape else []
    if not begun:
        warnings = dropped + [f"{order.id} comes from the ERP, which sets back the values that it has"] * record.source
        return Handled(". ".join([text, *dropped]), put(book, order, request.who, now), warnings=warnings)
    book.put(order, guessed=record.guessed and order.recipe == old.recipe)
    return Handled(". ".join([text, *dropped]), warnings=dropped)


def cancel(book: Book, request: requests.CancelOrder, now: float) -> Handled:
    name, again = request.order, book.state(request.order) == "cancelled"
    if again and request.empty_at is None:
        return Handled(unchanged=f"{name} was cancelled already")
    if not again:
        checks.open_order(book, name)
    checks.check_not_awaited(book, name, "change or cancel")
    units = [stay.unit for stay in book.batch(name).stays if stay.left is None]
    at = None if request.empty_at is None else checks.in_future(request.empty_at, now, "the emptying of a unit")
    if at is not None and not units:
        raise Refusal("conflict", f"{name} is in no unit, so there is none to empty")
    for unit in units:
        book.memory.units.put(unit, replace(book.memory.unit(unit), empty_at=at))
    if not again:
        book.mark(name, withdrawn=False)
        book.cancel(name, now)
    if at is not None:
        text = f"{'+'.join(units)} is to be empty at {spell_time(at, book.plant.zone)}"
        return Handled(text if again else f"{name} was cancelled, and {text}")
    warnings = [f"Nobody has said when {'+'.join(units)} will be empty, so what needs it has no date"] if units else []
    if any(goes_on(book, unit) for unit in units):
        warnings = [f"{name} is planned to come out of {'+'.join(units)} with its load. Report when it has left"]
    return Handled(f"{name} was cancelled", warnings=warnings)


def commit(book: Book, request: requests.CommitOrder, now: float) -> Handled:
    name, zone = request.order, book.plant.zone
    record = book.memory.orders[checks.open_order(book, name).id]
    was = record.commitment and spell_time(record.commitment.date, zone)
    if request.date is None:
        book.mark(name, commitment=None)
        return Handled(f"The date of {name}, {was}, was withdrawn" if was else "", unchanged=f"{name} had no date")
    if record.order.maintains:
        raise Refusal("conflict", f"{name} is maintenance, so it has no date to promise; pin its start instead")
    date = checks.in_future(request.date, now, "the date")
    given = Commitment(date, now, request.who, request.margin_s, request.chance)
    book.mark(name, commitment=given, first_date=record.first_date or given.date)
    text = f"{name} was promised for {spell_time(given.date, zone)}" + f", in place of {was}" * bool(was)
    doubt = f"As the plan stands, its chance is only {given.chance:.0%}"
    return Handled(text, warnings=[doubt] * (given.chance < _SAFE_CHANCE))


def spell_changes(book: Book, old: Order, new: Order) -> str:
    def spell(name: str, value: object) -> str:
        if isinstance(value, float | int):
            return spell_time(value, book.plant.zone) if name in ("release", "due", "latest_end") else f"{value:g}"
        if isinstance(value, tuple):
            return " + ".join(each if isinstance(each, str) else f"{each[0]} {each[1]:g}" for each in value) or "none"
        return str(value or "none")

    pairs = ((field.name, getattr(old, field.name), getattr(new, field.name)) for field in fields(Order))
    return ", ".join(f"{name} from {spell(name, was)} to {spell(name, to)}" for name, was, to in pairs if was != to)


def drop_misfits(book: Book, order: Order) -> Iterator[str]:
    """A pin stays if the changed order can keep it. An approval was for the old values."""
    overrides = book.memory.overrides
    for key, override in [(key, each) for key, each in overrides.items() if key[0] == order.id]:
        step, kept = key[1], replace(override, approved_units=None, approved_by="", approved_until=0.0)
        if step not in operations(book.plant, order):
            kept = StepOverride()
            yield f"What was decided about {step} is dropped, as it is no longer one of its steps"
        elif override.pinned_units and not fits(book.plant, order, step, override.pinned_units):
            kept = replace(kept, pinned_units=None)
            yield f"The pin of {step} to {'+'.join(override.pinned_units)} is dropped, as it no longer fits there"
        elif override.approved_units:
            yield f"The approval of {step} is dropped"
        overrides.drop(key) if kept == StepOverride() else overrides.put(key, kept)


def _found_as(book: Book, order: Order) -> str | None:
    """The batch that a unit has shown under this order's `batch`, before anybody had ordered it."""
    record = book.memory.orders.get(book.named(order.batch or order.id))
    return (
        record.order.id if record and record.found and record.state == "open" and record.order.id != order.id else None
    )


def put(book: Book, order: Order, who: str, now: float) -> list[Output]:
    found = _found_as(book, order)
    book.put(order, found=False)
    if found is None:
        if book.runs(order.id) and "batch" in next(iter(book.runs(order.id).values())).assumed:
            confirm(book, order.id, who, now)
        return []
    hand_over(book, found, order, who, now)
    return [Note("order", f"{found}, which was found in the plant, is the batch of {order.id}", who)]


def _passed_over(book: Book, request: requests.AddOrders, new: set[str]) -> Note:
    """An id that is used again, or a row that was edited, must not go unmade in silence."""
    known = [(order, book.memory.orders[order.id]) for order in request.orders if order.id not in new]
    text = f"Passed over, since the book has them already: {listing((order.id for order, _ in known), 5)}"
    if closed := [order.id for order, record in known if record.state != "open"]:
        text += f". Closed, and not made again: {listing(closed, 5)}"
    if edited := [order.id for order, record in known if order != record.order]:
        text += f". The book keeps its own values for {listing(edited, 5)}"
    return Note("order", text, request.who)
