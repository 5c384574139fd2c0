"""Says what has become of each batch: in the audit trail, and as causes for a new solve."""

from collections.abc import Iterator

from batchpace.control.causes import Cause, Trigger
from batchpace.control.effects import PLC, Note, Output
from batchpace.control.facts import Observation
from batchpace.control.ledger.batch import Batch
from batchpace.control.records import OrderState, StepRun
from batchpace.control.state.book import Book


def news_of(book: Book, name: str, old: Batch, was: OrderState | None, who: str = PLC) -> Iterator[Output]:
    """What a person has changed is in the trail already, so only what it does to the order is added."""
    record, new = book.memory.orders.get(name), book.batch(name)
    if record is None:
        return
    if who == PLC:
        if record.found and was is None and new.stays:
            yield Note("order", f"{name} was found in {new.stays[0].unit} and is taken into the plan", PLC)
        elif old.order and old.order.recipe != record.order.recipe:
            yield Note("order", f"{name} turns out to be {record.order.recipe}", PLC)
        known = {(each.number, each.kind) for each in old.deviations}
        for deviation in (each for each in new.deviations if (each.number, each.kind) not in known):
            yield Note("step", deviation.text, PLC)
            yield Cause(Trigger.DEVIATED, order=name, detail=deviation.text)
        for step, run in new.runs.items():
            is_repeat = new.repeated_at > old.repeated_at and run.started >= new.repeated_at
            if step in old.runs or new.repeated_at == old.repeated_at or is_repeat:
                yield from _of_run(book, None if is_repeat else old.runs.get(step), run, new.observed.get(step))
    if record.state != (was or "open") and record.state != "cancelled":
        yield from _of_state(book, name, record.state, who)


def _of_run(book: Book, old: StepRun | None, run: StepRun, seen: Observation | None) -> Iterator[Output]:
    name, step, where = run.order, run.step, "+".join(run.units)
    if old and old.units == run.units and (old.ended is None, old.end_unseen) == (run.ended is None, run.end_unseen):
        return
    if seen is None:
        if not (run.units or run.assumed or old):
            yield from _taken_as_done(book, run)
        return
    if old is None and (seen.source != "handshake" or seen.in_load):
        assuming = f" ({' and '.join(run.assumed)} assumed)" if run.assumed else ""
        yield Cause(Trigger.STARTED, seen.unit, name, step, f" on {seen.unit}")
        yield Note("step", f"{name} began {step} on {seen.unit}{assuming}", PLC)
    elif old is None and run.left is None and not seen.commanded:
        yield Cause(Trigger.STARTED_BY_HAND, seen.unit, name)
        yield Note("step", f"{name} {step} was started on {seen.unit}, not by the agent", PLC)
    if run.ended is not None and (old is None or old.ended is None or old.end_unseen or not old.units):
        yield Cause(Trigger.STEP_ENDED, order=name, step=step)
        if not run.end_unseen:
            how = ", at a time that nothing showed" if "end" in run.assumed else ""
            yield Note("step", f"{name} finished {step} on {where}{how}", PLC)
    elif old and old.ended is not None and run.ended is None:
        yield Cause(Trigger.RETURNED, run.units[0], name)
        yield Note("step", f"{name} goes on with {step} in {where}", PLC)


def _taken_as_done(book: Book, run: StepRun) -> Iterator[Output]:
    text = f"{run.order} {run.step} is taken as done on the PLC's word: its end was not seen"
    order = book.order(run.order)
    if order and book.tasks(order).operations[run.step].max_wait_s is not None:
        text += ", so its hold limit may have passed"
    yield Note("step", text, PLC)
    yield Cause(Trigger.ALREADY_DONE, order=run.order, step=run.step)


def _of_state(book: Book, name: str, state: OrderState, who: str) -> Iterator[Output]:
    if state != "aborted":
        yield Note("order", f"{name} is {'open again' if state == 'open' else state}", who)
        return
    yield Cause(Trigger.ABORTED, order=name)
    batch = book.batch(name)
    last = max(batch.latest, key=lambda run: run.started, default=None)
    if who != PLC or last is None:
        yield Note("order", f"{name} is aborted", who)
    elif not last.units:
        lost = f"has done {last.step} and no unit holds it, so it was dumped or has gone on unseen"
        yield Note("order", f"{name} {lost}: taken as aborted", PLC)
    else:
        how = f"with {last.step} unfinished" if last.end_unseen else "and no unit has taken it"
        yield Note("order", f"{name} left {last.units[0]} {how}: taken as aborted", PLC)
