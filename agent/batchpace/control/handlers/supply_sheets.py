"""Takes in an ERP's stock counts and deliveries. A row counts once, so what people say afterwards stands."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import count
from operator import attrgetter

from batchpace.control.effects import Note
from batchpace.control.handlers import supplies
from batchpace.control.handlers.checks import Handled
from batchpace.control.requests import CountStock, ImportSupplies
from batchpace.control.state.book import Book
from batchpace.control.state.stock import Stock, awaited_deliveries
from batchpace.model.sheets import SupplyRow
from batchpace.model.times import spell_time


def take(book: Book, stock: Stock, request: ImportSupplies, now: float) -> Handled:
    rows = [row for row in request.rows if row.material in book.plant.materials]
    if request.kind == "stock":
        lines = [text for row in rows for text in _count(book, stock, row, request, now)]
    else:
        lines = [text for name in book.plant.materials if rows for text in _deliveries(book, name, rows, now)]
    notes = [Note("request", text, request.who) for text in lines]
    return Handled(f"The ERP's table of {request.kind} was taken in" if lines else "", notes)


def _count(book: Book, stock: Stock, row: SupplyRow, request: ImportSupplies, now: float) -> Iterator[str]:
    """An ERP books consumption late. Taking the same figure again would undo what steps have used since."""
    record = book.memory.stock[row.material]
    if record.listed.get("") != row:
        at = max(min(row.at or request.at, now), record.since or record.first)
        book.memory.stock.put(row.material, replace(record, listed={**record.listed, "": row}))
        yield supplies.count(book, stock, CountStock(row.material, row.quantity, at, request.who), now).text


def _named(rows: list[SupplyRow], listed: Mapping[str, SupplyRow], received: set[str]) -> dict[str, SupplyRow]:
    """A purchase order may have several lines. Each keeps its name while others come and go."""
    named: dict[str, SupplyRow] = {}
    for fields in (("at", "quantity"), ("at",), ("quantity",), ()):
        key, alike, rest = attrgetter("delivery", *fields), defaultdict[object, list[str]](list), []
        for name in sorted(listed.keys() - named.keys(), key=lambda n: (n in received, listed[n].at or 0.0, n)):
            alike[key(listed[name])].append(name)
        for row in rows:
            names = alike[key(row)]
            # An open line with another date is not the one that has come.
            if names and ("at" in fields or row.status != "open" or names[0] not in received):
                named[names.pop(0)] = row
            else:
                rest.append(row)
        rows = rest
    numbers = defaultdict[str, Iterator[int]](lambda: count(1))
    for row in rows:
        new = (f"{row.delivery}-{n}" if n > 1 else row.delivery for n in numbers[row.delivery])
        named[next(n for n in new if n not in named and (n not in received or row.status != "open"))] = row
    return named


def _deliveries(book: Book, material: str, rows: list[SupplyRow], now: float) -> Iterator[str]:
    record, awaited = book.memory.stock[material], awaited_deliveries(book, material)
    own = _named([row for row in rows if row.material == material], record.listed, set(record.received or ()))
    changed, received = dict(record.deliveries), list(record.received or ())
    # One that is due and no longer listed has most likely come. It stays awaited, so a person is asked.
    for name in record.listed.keys() - own.keys():
        if name in awaited and awaited[name][0] > now:
            changed[name] = None
            yield f"The delivery {name} of {material} is no longer listed, and was removed"
    for name, row in own.items():
        at = row.at or now
        is_history = row.status != "open" and name not in awaited and (row.status == "cancelled" or at < record.first)
        if record.listed.get(name) == row or name in received or is_history:
            continue
        if row.status == "closed":
            at = min(max(at, (record.since or record.first) + 1), now)
            received.append(name)
        changed[name] = None if row.status == "cancelled" else (at, row.quantity)
        state = {"open": "is expected", "closed": "has come", "cancelled": "is cancelled"}[row.status]
        yield f"The delivery {name} of {material} {state}: {row.quantity:g} at {spell_time(at, book.plant.zone)}"
    listed = {name: row for name, row in record.listed.items() if not name} | own
    book.memory.stock.put(material, replace(record, deliveries=changed, received=tuple(received), listed=listed))
