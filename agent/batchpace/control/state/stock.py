"""What is in stock. It is worked out from the counts, the deliveries and the steps, so it follows their corrections."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime

from batchpace.control.effects import Note
from batchpace.control.records import Amount, StepRun, StockRecord
from batchpace.control.state.book import Book
from batchpace.model.calendars import unix
from batchpace.model.orders import Order

_NOTHING = 1e-9
_SLACK_S = 2.0
_SOON_S, _AWAITED_S = 1800.0, 86400.0
_TAKEN_BACK_S = 86400.0
"""A figure that is put back in the plant file within this time undoes the edit, and is no count."""
_KEPT_S = 30 * 86400.0
"""What happened before this is folded into the opening stock, while its steps are still in memory."""


@dataclass(frozen=True, slots=True)
class StockHistory:
    lots: list[Amount]
    """What there is at the end, oldest first, each with when it arrived."""
    levels: list[Amount]
    """The stock after each change. Below 0 if steps used more than was known to be there."""


def deliveries(book: Book, material: str) -> dict[str, Amount]:
    """By name: the plant file's, each named after the time that it has there, and what people have changed."""
    plant, found, seen = book.plant, dict[str, Amount | None](), Counter[str]()
    for delivery in plant.materials[material].deliveries:
        at = unix(plant, delivery.at)
        seen[name := f"{datetime.fromtimestamp(at, plant.zone):%Y%m%d-%H%M}"] += 1
        found[name if seen[name] == 1 else f"{name}-{seen[name]}"] = at, delivery.quantity
    found |= book.memory.stock[material].deliveries
    return dict(sorted(((name, each) for name, each in found.items() if each), key=lambda pair: pair[1]))


def awaited_deliveries(book: Book, material: str) -> dict[str, Amount]:
    """Those that nobody has said have come."""
    received = book.memory.stock[material].received or ()
    return {name: each for name, each in deliveries(book, material).items() if name not in received}


def flows_of(
    book: Book, order: Order, step: str, started: float | None, ended: float | None
) -> Iterator[tuple[str, Amount]]:
    """What a step uses as it starts, below 0, and makes as it ends."""
    operation = book.tasks(order).operations[step]
    for amounts, at, sign in ((operation.step.uses, started, -1), (operation.step.makes, ended, 1)):
        if at is not None:
            yield from ((name, (at, sign * each * operation.quantity)) for name, each in amounts.items())


class Stock:
    def __init__(self, book: Book) -> None:
        self._book, self._plant, self._records = book, book.plant, book.memory.stock
        self._flows: tuple[object, dict[str, list[Amount]]] = None, {}
        self._delivered: dict[str, tuple[StockRecord | None, list[Amount], dict[str, Amount]]] = {}
        self._lots: dict[str, tuple[object, float, float, list[Amount]]] = {}

    def open(self, now: float) -> Iterator[Note]:
        """The plant file's `stock` counts as of the first tick that has it. Another figure there is a new count.

        The deliveries that were due before that tick are taken to have come.
        """
        for name, material in self._plant.materials.items():
            if (record := self._records.get(name)) is None:
                self._records.put(name, StockRecord(material.stock, ((now, material.stock),), first=now))
            elif record.declared != material.stock:
                yield self._declare(name, material.stock, now)
            if (record := self._records[name]).received is None:
                due = (each for each, (at, _) in deliveries(self._book, name).items() if at <= now)
                self._records.put(name, replace(record, received=tuple(due)))

    def _declare(self, name: str, stock: float, now: float) -> Note:
        record = self._records[name]
        if record.replaced and record.replaced[1] == stock and now - record.replaced[0] < _TAKEN_BACK_S:
            counts = tuple(each for each in record.counts if each != (record.replaced[0], record.declared))
            self._records.put(name, replace(record, declared=stock, counts=counts, replaced=None))
            return Note("agent", f"The plant file has {stock:g} of {name} again, so its last count is withdrawn")
        counts = (*record.counts, (now, stock))
        self._records.put(name, replace(record, declared=stock, counts=counts, replaced=(now, record.declared)))
        return Note("agent", f"The plant file now has {stock:g} of {name}, which is taken as a count")

    def lots(self, material: str, now: float) -> list[Amount]:
        """What is in stock. It is worked out again only when something has happened or falls due."""
        question = self._book.records, self._book.version, self._records[material]
        asked, since, until, lots = self._lots.get(material, (None, 0.0, 0.0, []))
        if asked != question or not since <= now < until:
            lots, life_s = self.history(material, now).lots, self._plant.materials[material].shelf_life or math.inf
            changes = [at for at, _ in self._deliveries(material)[0] if at > now]
            until = min([*changes, *(at + life_s for at, _ in lots)], default=math.inf)
            self._lots[material] = question, now, until, lots
        return lots

    def to_come(self, material: str, now: float) -> list[Amount]:
        """One that is overdue is expected within the hour for its first day, and after that has no date."""
        soon = (now // _SOON_S + 2) * _SOON_S
        awaited = self._deliveries(material)[1].values()
        return [(at if at > now else soon, quantity) for at, quantity in awaited if at > now - _AWAITED_S]

    def overdue(self, now: float) -> dict[tuple[str, str], Amount]:
        """By material and name, the deliveries that are due and that nobody has said have come."""
        awaited = (
            (material, self._deliveries(material)[1]) for material in self._plant.materials if material in self._records
        )
        return {(material, name): each for material, own in awaited for name, each in own.items() if each[0] <= now}

    def _deliveries(self, material: str) -> tuple[list[Amount], dict[str, Amount]]:
        """Those that have come, and those that are awaited."""
        record, known = self._records[material], self._delivered.get(material)
        if known is None or known[0] is not record:
            awaited = awaited_deliveries(self._book, material)
            come = [each for name, each in deliveries(self._book, material).items() if name not in awaited]
            known = self._delivered[material] = record, come, awaited
        return known[1], known[2]

    def history(self, material: str, until: float, planned: Iterable[Amount] = ()) -> StockHistory:
        record, life_s = self._records[material], self._plant.materials[material].shelf_life or math.inf
        since = -math.inf if record.since is None else record.since
        # A step that is said to have started before the first count is in that count already.
        flows = [each for each in self._recorded().get(material, ()) if each[0] >= record.first - _SLACK_S]
        changes = [(*each, False) for each in (*self._deliveries(material)[0], *flows, *planned)]
        changes += [(*each, True) for each in record.counts]
        lots, levels, owed = sorted(record.lots), [(record.since or record.first, sum(q for _, q in record.lots))], 0.0

        def expire(by: float) -> None:
            while lots and lots[0][0] + life_s < by:
                levels.append((lots.pop(0)[0] + life_s, sum(quantity for _, quantity in lots)))

        for at, amount, is_count in sorted(changes, key=lambda each: (each[0], each[2], -each[1])):
            if since < at <= until:
                expire(at - _SLACK_S)
                # What is made and what is used at one instant may be told a moment apart.
                owed = owed if at - levels[-1][0] <= _SLACK_S and not is_count else 0.0
                owed = _move(lots, at, amount - sum(q for _, q in lots) if is_count else amount - owed)
                levels.append((max(at, levels[0][0]), sum(quantity for _, quantity in lots) - owed))
        expire(until)
        return StockHistory(lots, levels)

    def fold(self, now: float, leaving: Iterable[StepRun]) -> None:
        """Makes the stock independent of these runs, and of all that is long past."""
        last = max([now - _KEPT_S, *(max(run.started, run.ended or 0.0) for run in leaving)])
        for name in self._plant.materials:
            if last > (record := self._records[name]).first and last > (record.since or 0.0):
                counts = tuple(count for count in record.counts if count[0] > last)
                lots = tuple(self.history(name, last).lots)
                self._records.put(name, replace(record, lots=lots, since=last, counts=counts))

    def _recorded(self) -> dict[str, list[Amount]]:
        book = self._book
        if self._flows[0] != (book.records, book.version):
            found: dict[str, list[Amount]] = {}
            for run in book.all_runs():
                for name, at, amount in run.flows:
                    found.setdefault(name, []).append((at, amount))
            self._flows = (book.records, book.version), found
        return self._flows[1]


def drawn(lots: Iterable[Amount], quantity: float) -> list[Amount]:
    """What is left once this much has been used."""
    left = list(lots)
    _move(left, 0.0, -quantity)
    return left


def _move(lots: list[Amount], at: float, amount: float) -> float:
    """Adds a lot, or takes from the oldest. Gives what was lacking."""
    if amount > _NOTHING:
        lots.append((at, amount))
        lots.sort()
    while amount < -_NOTHING and lots:
        arrived, quantity = lots.pop(0)
        if (amount := amount + quantity) > _NOTHING:
            lots.insert(0, (arrived, amount))
    return max(0.0, -amount)
