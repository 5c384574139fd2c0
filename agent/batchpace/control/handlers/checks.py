"""What the handlers of requests share."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

from batchpace.control.drivers.commands import STARTS
from batchpace.control.effects import Output
from batchpace.control.ledger.batch import Batch
from batchpace.control.requests import PHONE_AHEAD_S, Refusal
from batchpace.control.state.book import Book
from batchpace.control.state.loads import why_no_room
from batchpace.model.orders import QUANTITY_SLACK, Order
from batchpace.model.plant import Plant
from batchpace.model.times import spell_time
from batchpace.model.wording import unknown

_FURTHEST_S = 3650 * 86400.0


@dataclass(frozen=True, slots=True)
class Handled:
    """What a request did, for the audit trail. Without a text it changed nothing."""

    text: str = ""
    outputs: Iterable[Output] = ()
    unit: str = ""
    """The unit whose service or cleaning it changed."""
    replans: bool = True
    warnings: Sequence[str] = ()
    unchanged: str = ""
    """Why there was nothing to do."""
    change: int | None = None
    """The number by which it can be undone, if it changed a batch."""
    result: object = None
    """What the caller is to be shown besides."""


def known_order(book: Book, name: str) -> Order:
    """Open or not."""
    if (order := book.order(name)) is None and book.state(name):
        raise Refusal("conflict", f"the recipe of {name} is no longer in the plant file")
    return order or open_order(book, name)


def open_order(book: Book, name: str) -> Order:
    if (state := book.state(name)) != "open":
        raise Refusal("conflict", f"{name} is {state}") if state else Refusal("unknown", f"{name} is not an order")
    return book.open[name]


def check_among(what: str, name: str, names: Collection[str]) -> str:
    if name not in names:
        raise Refusal("unknown", unknown(what, name, names))
    return name


def known_unit(plant: Plant, name: str) -> str:
    return check_among("unit", name, plant.units)


def check_not_awaited(book: Book, name: str, remedy: str = "change") -> None:
    for follower in (order for order in book.open.values() if name in (*order.after, *order.after_start)):
        raise Refusal("conflict", f"{follower.id} waits for {name}; {remedy} that first")


def in_past(book: Book, at: float | None, now: float, what: str = "that") -> float:
    """By default, now."""
    if at is not None and not 0 < at <= now + PHONE_AHEAD_S:
        raise Refusal("invalid", f"{what} lies in the future: it is {spell_time(now, book.plant.zone)} at the plant")
    return now if at is None else min(at, now)


def starting(book: Book) -> set[str]:
    """The orders of which a start is under way."""
    return {each.command.batch for each in book.memory.commands.values() if each.command.action in STARTS}


def check_not_starting(book: Book, *names: str) -> None:
    for name in sorted(starting(book).intersection(names)):
        raise Refusal("conflict", f"a start of {name} is under way; try again in a moment")


def check_size(book: Book, batch: Batch, gone: str = "") -> None:
    """Refuses a batch that would be too large for the units that it is in, once the order `gone` has left them."""
    assert batch.order
    tasks, places = book.tasks(batch.order), dict[str, list[str]]()
    for stay in (stay for stay in batch.stays if stay.left is None and stay.step in tasks.steps):
        places.setdefault(stay.step, []).append(stay.unit)
    for step, units in places.items():
        room = sum(book.plant.units[unit].capacity for unit in units)
        held = max(tasks.operations[name].quantity for name in (step, *tasks.staying_for(step)))
        if held > room * (1 + QUANTITY_SLACK) and not tasks.steps[step].pool:
            raise Refusal("conflict", f"{'+'.join(units)} takes {room:g}, and {batch.order.id} would have {held:g}")
        for unit in book.plant.shared_units.intersection(units):
            mates = (stay for stay in book.holdings.inside(unit) if stay.order != gone)
            if cause := why_no_room(book, batch.order, step, unit, mates):
                raise Refusal("conflict", f"{batch.order.id} would not fit into its load: {cause}")


def in_future(at: float, now: float, what: str) -> float:
    if not now <= at <= now + _FURTHEST_S:
        raise Refusal("invalid", f"{what} must lie between now and ten years from now")
    return at
