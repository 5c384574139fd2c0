"""Gives a batch that was found in the plant, or was only assumed to be an order's, to the order that it is for."""

from collections.abc import Collection, Iterable
from dataclasses import replace

from batchpace.control.facts import Confirmation, EndPoint, Fact, Observation, Relink, spell_change
from batchpace.control.handlers.checks import Handled, check_not_awaited, check_not_starting, open_order
from batchpace.control.requests import LinkBatch, Refusal
from batchpace.control.state.book import Book
from batchpace.model.operations import operations
from batchpace.model.orders import Order


def link(book: Book, request: LinkBatch, now: float) -> Handled:
    if (record := book.memory.orders.get(request.order)) is None:
        raise Refusal("unknown", f"{request.order} is not an order")
    name = record.order.id
    if name == request.to:
        read = [each.text for each in book.batch(name).deviations]
        number = confirm(book, name, request.who, now)
        text = f"This was confirmed: {'; '.join(read)}" if read else f"{name} was confirmed as {record.order.recipe}"
        return Handled(text if number or record.guessed else "", change=number)
    to = open_order(book, request.to)
    if not (record.found or _assumed_steps(book, name)):
        raise Refusal("conflict", f"{name} is neither unplanned nor assumed: the plant or a person has named it")
    check_not_starting(book, name, to.id)
    if record.found:
        check_not_awaited(book, name)
    if fault := why_not_its_batch(book, name, to):
        raise Refusal("conflict", fault)
    fact = hand_over(book, name, to, request.who, now)
    return Handled(spell_change(fact), change=fact.number)


def why_not_its_batch(book: Book, name: str, order: Order) -> str:
    """Why what has been seen of `name` cannot be this order's, if it cannot."""
    record, steps = book.memory.orders[name], _steps_to_move(book, name)
    if record.order.recipe != order.recipe and record.found and not record.guessed:
        return f"the plant shows {name} as {record.order.recipe}, and {order.id} is an order for {order.recipe}"
    if missing := [step for step in steps if step not in operations(book.plant, order)]:
        return f"{name} has run {missing[0]}, which is no step of {order.recipe}"
    if name == order.id:
        return ""
    # Two batches that were taken for each other change places.
    swaps = [] if record.found else _assumed_steps(book, order.id)
    if twice := [step for step in book.runs(order.id) if step in steps and step not in swaps]:
        return f"{order.id} has had its {twice[0]} already"
    return ""


def hand_over(book: Book, name: str, order: Order, who: str, now: float) -> Relink:
    record, steps = book.memory.orders[name], _steps_to_move(book, name)
    taken = list(book.ledger.of(name)) if record.found else _assumed_facts(book, name, steps)
    given = [] if record.found else _assumed_facts(book, order.id, set(steps) & set(_assumed_steps(book, order.id)))
    numbers = (tuple(fact.number for fact in each) for each in (taken, given))
    fact = Relink(
        order=order.id,
        at=now,
        who=who,
        number=book.ledger.next_number,
        other=record.order,
        found=record.found,
        guessed=record.guessed,
        taken=next(numbers),
        given=next(numbers),
        batch_before=order.batch,
    )
    _exchange(book, name, taken, order.id, given, [fact])
    if record.found:
        book.remove(name)
        # A batch that has no id tag was named by its unit and time, and the plant shows that nowhere.
        if shown := next((each.shown for each in taken if isinstance(each, Observation) and each.shown), None):
            book.put(replace(order, batch=None if shown == order.id else shown))
    return fact


def unlink(book: Book, fact: Relink) -> None:
    """What units have shown of the batch since goes back with it."""
    name, own = fact.other.id, book.ledger.of(fact.order)
    since = [each for each in own if each.number > fact.number]
    if any(each.who for each in since) or (name in book.memory.orders) == fact.found:
        raise Refusal("conflict", f"more has been said of {fact.order} or {name} since; take that back first")
    taken = [each for each in own if each.number in fact.taken] + since
    given = [each for each in book.ledger.of(name) if each.number in fact.given]
    if fact.found:
        book.put(replace(book.memory.orders[fact.order].order, batch=fact.batch_before))
        book.put(fact.other, found=True, guessed=fact.guessed)
    book.amend(withdrawn=[fact])
    _exchange(book, fact.order, taken, name, given)


def confirm(book: Book, name: str, who: str, now: float) -> int | None:
    """Takes the batch, its recipe and the readings of its deviations as known. Gives the number that undoes it."""
    record, deviations = book.memory.orders[name], book.batch(name).deviations
    if record.guessed:
        book.put(record.order)
    identified = tuple(fact.number for fact in _assumed_facts(book, name, _assumed_steps(book, name)))
    if not (deviations or identified):
        return None
    keys = tuple((each.number, each.kind) for each in deviations)
    return book.record(Confirmation(order=name, at=now, who=who, deviations=keys, identified=identified)).number


def _exchange(book: Book, one: str, its: list[Fact], other: str, theirs: list[Fact], more: Iterable[Fact] = ()) -> None:
    """Lab samples go with their steps."""
    steps = {*book.runs(one), *book.runs(other)}
    before = {(name, step) for name in (one, other) for step in book.runs(name)}
    moved = [replace(fact, order=to) for to, each in ((other, its), (one, theirs)) for fact in each]
    book.amend([*moved, *more], [*its, *theirs])
    samples = book.memory.samples
    for step in steps:
        keys = (one, step), (other, step)
        if theirs or {key for key in keys if step in book.runs(key[0])} != before.intersection(keys):
            for key, taken in zip(keys, [samples.get(key) for key in reversed(keys)], strict=True):
                samples.put(key, taken) if taken else samples.drop(key)


def _assumed_steps(book: Book, name: str) -> list[str]:
    return [step for step, run in book.runs(name).items() if "batch" in run.assumed]


def _assumed_facts(book: Book, name: str, steps: Collection[str]) -> list[Fact]:
    """What was seen or inferred while these steps were in their units."""
    stays = [stay for stay in book.batch(name).stays if stay.step in steps]

    def is_of_them(fact: Fact) -> bool:
        if isinstance(fact, Observation):
            spans = ((stay.entered, stay.left) for stay in stays if stay.unit == fact.unit)
            return "batch" in fact.assumed and any(
                a <= (fact.left or a) and fact.at <= (b or fact.at) for a, b in spans
            )
        return isinstance(fact, EndPoint) and fact.step in steps

    return [fact for fact in book.ledger.of(name) if is_of_them(fact)]


def _steps_to_move(book: Book, name: str) -> list[str]:
    return list(book.runs(name)) if book.memory.orders[name].found else _assumed_steps(book, name)
