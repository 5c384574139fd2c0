"""Keeps the plant file's maintenance in the order book."""

from collections.abc import Iterator
from dataclasses import replace

from batchpace.control.causes import Cause, Trigger
from batchpace.control.effects import Note, Output
from batchpace.control.state.book import Book
from batchpace.model.maintenance import STEP, maintenance_orders


def take_in(book: Book, now: float) -> Iterator[Output]:
    """What has begun stays as it is. What was overlooked stays open after its window, while the file lists it."""
    listed = {order.id: order for order in maintenance_orders(book.filed, 0.0)}
    for name in [name for name in book.maintenance if name not in listed and not book.runs(name)]:
        book.remove(name)
        yield from _news(name, "is no longer in the plant file")
    for name, order in listed.items():
        if (record := book.memory.orders.get(name)) is None and (order.latest_end or 0.0) > now:
            book.put(order)
            yield from _news(name, "is taken into the plan")
        elif record and name in book.maintenance and not book.runs(name):
            known = book.open[name]
            if replace(known, route=None) != replace(order, route=None) or known.route != order.route:
                book.put(order)
                yield from _news(name, "has changed in the plant file")


def under_way(book: Book) -> dict[str, str]:
    """Unit → the maintenance that has begun in it."""
    return {unit: name for name, unit in book.maintenance.items() if STEP in book.runs(name)}


def _news(name: str, what: str) -> Iterator[Output]:
    yield Note("order", f"The maintenance {name} {what}")
    yield Cause(Trigger.REQUEST, detail=f"The maintenance {name} {what}", concerns=(name,))
