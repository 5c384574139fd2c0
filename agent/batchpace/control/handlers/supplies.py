"""Requests about cleanings, counts of stock and deliveries, from people and from an ERP."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import count
from operator import attrgetter

from batchpace.control import requests
from batchpace.control.effects import Note
from batchpace.control.handlers.checks import Handled, check_among, in_past
from batchpace.control.records import CleaningRun
from batchpace.control.requests import PHONE_AHEAD_S, Refusal
from batchpace.control.state import cleanings
from batchpace.control.state.book import Book
from batchpace.control.state.stock import Stock, awaited_deliveries, deliveries
from batchpace.control.state.units import UnitCondition
from batchpace.model.sheets import SupplyRow
from batchpace.model.times import spell_time
from batchpace.model.wording import unknown

_MOST_DELIVERIES = 10_000


def report_cleaning(book: Book, unit: UnitCondition, request: requests.ReportCleaning, now: float) -> Handled:
    """A start after the latest cleaning's end is that of another. Anything else adds to the latest or corrects it."""
    zone = book.plant.zone
    started, ended = (None if at is None else in_past(book, at, now) for at in (request.started, request.ended))
    entered = min((stay.entered for stay in book.holdings.inside(unit.name)), default=0.0)
    # That a turn has gone in may be only the plan's guess, and then a person knows better.
    filling = any(stay.filling and not stay.planned for stay in book.holdings.inside(unit.name))
    if (unit.occupied or filling) and not (ended and ended <= entered + 1):
        raise Refusal("conflict", f"{unit.name} is full: it holds {unit.filling or unit.order or 'a batch'}")
    if unit.occupied:  # It is told late, and was done before the batch that is there now.
        last = book.holdings.last(unit.name)
        unit = replace(unit, occupied=False, order=last.order if last else "", left=(last and last.left) or 0.0)
    earlier = cleanings.since_last_batch(book, unit)
    known = earlier[-1] if earlier and not (started and earlier[-1].ended and started >= earlier[-1].ended) else None
    if known:
        run = replace(known, started=started or known.started, ended=None if request.goes_on else ended or known.ended)
    elif started or ended:
        recipe = cleanings.next_recipe(book, unit.name)
        guess = max(unit.left, (ended or now) - cleanings.expected_s(book, unit, recipe, earlier))
        run = CleaningRun(started or min(guess, ended or now), ended, recipe)
    else:
        raise Refusal("invalid", "a cleaning needs a time: `started` or `ended`")
    if run.ended is not None and run.ended < run.started - 1:
        raise Refusal("invalid", f"the cleaning would end before it starts at {spell_time(run.started, zone)}")
    if not cleanings.follows_last_batch(run, unit):
        raise Refusal("conflict", f"{unit.name} held {unit.order} until {spell_time(unit.left, zone)}")
    if run == known:
        return Handled(unchanged=f"That had been reported of the cleaning of {unit.name} already")
    cleanings.store(book, unit.name, run, anew=known is None)
    corrected = known and (known.started != run.started or known.ended is not None)
    text = f"The cleaning of {unit.name} was reported: {_spell(book, run)}"
    return Handled(f"{text}; it had said: {_spell(book, known)}" if known and corrected else text, unit=unit.name)


def withdraw_cleaning(book: Book, unit: UnitCondition) -> Handled:
    if not (runs := cleanings.since_last_batch(book, unit)):
        raise Refusal("unknown", f"{unit.name} has had no cleaning since its last batch")
    if unit.cleaning or runs[-1].beat:
        raise Refusal("conflict", f"the plant itself shows the cleaning of {unit.name}")
    cleanings.store(book, unit.name, None, anew=False)
    return Handled(f"The cleaning of {unit.name} was withdrawn; it had said: {_spell(book, runs[-1])}", unit=unit.name)


def count_stock(book: Book, stock: Stock, request: requests.CountStock, now: float) -> Handled:
    name, at = _material(book, request.material, request.quantity), in_past(book, request.at, now)
    record, zone = book.memory.stock[name], book.plant.zone
    if at < (earliest := record.since or record.first) - 1:
        raise Refusal("invalid", f"the stock of {name} is known only from {spell_time(earliest, zone)} on")
    at = max(at, earliest + 1e-3) if record.since else max(at, earliest)
    was = sum(quantity for _, quantity in stock.history(name, at).lots)
    counts = (*(each for each in record.counts if each[0] != at), (at, request.quantity))
    awaited = [each for each, (due, _) in awaited_deliveries(book, name).items() if due <= at]
    book.memory.stock.put(name, replace(record, counts=counts))
    limit = book.plant.materials[name].limit
    warnings = [f"That is more than its limit of {limit:g}"] if request.quantity > limit else []
    warnings += [f"The delivery {each} is still awaited. If it is in this count, say when it came" for each in awaited]
    text = f"The stock of {name} at {spell_time(at, zone)} was corrected from {was:.6g} to {request.quantity:g}"
    return Handled(text, warnings=warnings)


def set_delivery(book: Book, request: requests.SetDelivery, now: float) -> Handled:
    name, zone = _material(book, request.material, request.amount[1] if request.amount else 0.0), book.plant.zone
    record, known = book.memory.stock[name], deliveries(book, name)
    if (was := known.get(request.delivery)) is None and request.amount is None:
        raise Refusal("unknown", unknown("delivery", request.delivery, known))
    if was is None and len(known) >= _MOST_DELIVERIES:
        raise Refusal("invalid", f"a material has at most {_MOST_DELIVERIES:,} deliveries")
    has_come = bool(request.amount and request.amount[0] <= now + PHONE_AHEAD_S)
    had_come = request.delivery in (record.received or ())
    counted = (was if had_come else None, request.amount)
    if record.since is not None and min((at for at, _ in filter(None, counted)), default=math.inf) <= record.since:
        raise Refusal("conflict", f"what came before {spell_time(record.since, zone)} is settled; correct the count")
    amount = request.amount and (min(request.amount[0], now) if has_come else request.amount[0], request.amount[1])
    if (was, had_come) == (amount, has_come):
        return Handled(unchanged=f"The delivery of {name} had those values already")
    received = (*(each for each in record.received or () if each != request.delivery), *[request.delivery] * has_come)
    changed = {**record.deliveries, request.delivery: amount}
    book.memory.stock.put(name, replace(record, deliveries=changed, received=received))
    before, after = (each and f"{each[1]:g} at {spell_time(each[0], zone)}" for each in (was, amount))
    if has_come and not had_come:
        return Handled(f"A delivery of {name} has come: {after}")
    if before and after:
        return Handled(f"A delivery of {name} was changed from {before} to {after}")
    return Handled(f"A delivery of {name} of {before or after} was {'removed' if before else 'added'}")


def _material(book: Book, name: str, quantity: float) -> str:
    if not 0 <= quantity < math.inf:
        raise Refusal("invalid", "a quantity must be a number from 0 up")
    return check_among("material", name, book.plant.materials)


def _spell(book: Book, run: CleaningRun) -> str:
    times = {"started": run.started, "ended": run.ended}
    return ", ".join(f"{verb} {spell_time(at, book.plant.zone)}" for verb, at in times.items() if at is not None)


def take_table(book: Book, stock: Stock, request: requests.ImportSupplies, now: float) -> Handled:
    """A row of the ERP's counts once, so what people say afterwards stands."""
    rows = [row for row in request.rows if row.material in book.plant.materials]
    if request.kind == "stock":
        lines = [text for row in rows for text in _count(book, stock, row, request, now)]
    else:
        lines = [text for name in book.plant.materials if rows for text in _deliveries(book, name, rows, now)]
    notes = [Note("request", text, request.who) for text in lines]
    return Handled(f"The ERP's table of {request.kind} was taken in" if lines else "", notes)


def _count(book: Book, stock: Stock, row: SupplyRow, request: requests.ImportSupplies, now: float) -> Iterator[str]:
    """An ERP books consumption late. Taking the same figure again would undo what steps have used since."""
    record = book.memory.stock[row.material]
    if record.listed.get("") != row:
        at = max(min(row.at or request.at, now), record.since or record.first)
        book.memory.stock.put(row.material, replace(record, listed={**record.listed, "": row}))
        yield count_stock(book, stock, requests.CountStock(row.material, row.quantity, at, request.who), now).text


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
