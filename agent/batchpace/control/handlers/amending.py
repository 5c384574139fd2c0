"""Puts what a person says into the ledger, unless it cannot have happened."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from batchpace.control.facts import Fact
from batchpace.control.ledger.batch import Batch
from batchpace.control.records import OrderRecord, Stay
from batchpace.control.requests import Refusal
from batchpace.control.state.book import Book
from batchpace.control.state.loads import why_no_room
from batchpace.model.times import spell_time
from batchpace.model.wording import listing

ROUNDING_S = 1.0
"""Times go out in whole seconds."""


def tried(
    book: Book, added: Sequence[Fact], withdrawn: Sequence[Fact] = (), new: Sequence[OrderRecord] = ()
) -> dict[str, Batch]:
    """Each batch as it would be. `new` has the orders that are not in the book yet."""
    numbered = [fact if fact.number else replace(fact, number=book.ledger.next_number) for fact in added]
    records = {fact.order: book.memory.orders.get(fact.order) for fact in (*added, *withdrawn)}
    records |= {record.order.id: record for record in new}
    return {name: book.trial(record, numbered, withdrawn) for name, record in records.items() if record}


def amend(book: Book, added: Sequence[Fact], withdrawn: Sequence[Fact] = (), new: Sequence[OrderRecord] = ()) -> int:
    """The facts that have no number get one together, which is returned."""
    batches, number = tried(book, added, withdrawn, new), book.ledger.next_number
    for name, batch in batches.items():
        if void := set(batch.void) - set(book.batch(name).void):
            if void <= {number, *(fact.number for fact in added)}:
                raise Refusal("conflict", f"that does not fit what had become of {name} by then")
            raise Refusal("conflict", f"what has been said of {name} since depends on it; undo that first")
        if cause := next(_clashes(book, name, batches), None):
            raise Refusal("conflict", cause)
    for record in new:
        book.put(record.order, found=False)
        book.mark(record.order.id, route=record.route)
    book.amend([fact if fact.number else replace(fact, number=number) for fact in added], withdrawn)
    return number


def _clashes(book: Book, name: str, batches: Mapping[str, Batch]) -> Iterator[str]:
    """What units have shown stays a fact. Only an overlap that is new is the person's."""
    old, zone = book.batch(name).stays, book.plant.zone
    for stay in (stay for stay in batches[name].stays if stay not in old and not (stay.filling and stay.left)):
        if stay.left is None and stay.unit not in book.plant.units:
            yield f"{name} would be in {stay.unit}, which is no longer a unit"
        others = [other for other in book.holdings.all_in(stay.unit) if other.order not in batches]
        others += (other for batch in batches.values() for other in batch.stays if other.unit == stay.unit)
        mates = [other for other in others if other.order != name and _overlap(stay, other)]
        if mates and stay.unit in book.plant.shared_units and (order := batches[name].order):
            is_known = any(each.unit == stay.unit and _overlap(each, stay) for each in old)
            if not is_known and (cause := why_no_room(book, order, stay.step, stay.unit, mates)):
                yield f"{name} cannot be in {stay.unit} with {listing(dict.fromkeys(m.order for m in mates))}: {cause}"
            others = [other for other in others if other.order == name]
        for other in others:
            if other.order == name:
                if _run_side_by_side(book, batches[name], stay, other):
                    yield f"{stay.unit} runs {other.step} of {name} at that time"
            elif _overlap(stay, other) and not any(each.unit == stay.unit and _overlap(each, other) for each in old):
                since = spell_time(other.entered, zone)
                if other.left is None:
                    yield f"{stay.unit} is full: it has held {other.order} since {since}"
                else:
                    yield f"{stay.unit} was full: it held {other.order} from {since} to {spell_time(other.left, zone)}"


def _run_side_by_side(book: Book, batch: Batch, stay: Stay, other: Stay) -> bool:
    """Two steps of one order that follow each other are checked as a sequence."""
    if stay.step == other.step or not (batch.order and stay.step in batch.runs and other.step in batch.runs):
        return False
    tasks = book.tasks(batch.order)
    is_related = other.step in (*tasks.earlier[stay.step], *tasks.later[stay.step])
    return not is_related and _overlap(*(replace(each, left=each.ended or each.left) for each in (stay, other)))


def _overlap(one: Stay, other: Stay) -> bool:
    ends = (math.inf if stay.left is None else stay.left for stay in (one, other))
    return min(ends) - max(one.entered, other.entered) > ROUNDING_S
