"""Each order as the console shows it, with its promise and whether it is late."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated

from pydantic import BeforeValidator

from batchpace.control.facts import Branch, Change, Dump, Transfer, spell_change
from batchpace.control.ledger.batch import Batch
from batchpace.control.published import Published, Time
from batchpace.control.records import OrderRecord, OrderState
from batchpace.model.operations import shortest_lead_s
from batchpace.model.orders import Order
from batchpace.model.plant import Plant
from batchpace.model.times import spell_duration
from batchpace.runtime.promising import LivePromises, PromiseView
from batchpace.web.snapshots import Snapshot

_LATE_FROM_S = 60.0


class CommitmentView(Published):
    """A date that a person has given for an order's end."""

    date: Time
    who: str
    chance: float | None
    """That an open order keeps it."""


class ChangeView(Published):
    """What a person has changed about a batch."""

    number: int
    at: Time
    who: str
    text: str


class OrderValues(Published):
    id: str
    recipe: str
    quantity: float
    step_quantities: Annotated[dict[str, float], BeforeValidator(dict)]
    """The steps whose quantity is not their share of the order's."""
    release: Time | None
    due: Time | None
    weight: float


class OrderView(OrderValues):
    latest_end: Time | None
    maintains: str | None
    """The unit, if this is its maintenance and no batch."""
    after: list[str]
    number: int
    """Its place in the book, from 0."""
    state: OrderState
    end: Time | None
    """When it closed, or is planned to be finished."""
    unplanned: str | None
    """Why an open order has no planned end."""
    late: bool
    """It is open, and is planned to be late, or has no planned end and is bound to be."""
    why_late: str | None
    """What keeps an open order from its due date."""
    promise: PromiseView | None
    """Of an open order, once it has been worked out."""
    batch: str | None
    """The id that the plant shows for it, if that is not its own."""
    found: bool
    """Nobody ordered it: a unit showed its batch. It can be linked to an order."""
    from_erp: bool
    """It came from the plant file's source of orders."""
    question: str | None
    """What an import has left to a person: to change, cancel or keep it."""
    commitment: CommitmentView | None
    deviations: list[str]
    """Where it has departed from its route, and what the agent assumes. It gets no command until that is confirmed."""
    changes: list[ChangeView]
    """Oldest first. Each can be undone."""
    came_from: list[str]
    """The orders that it was split off, or that were blended into it."""
    went_to: list[str]
    """The orders that were split off it, or that it was blended into."""
    etag: str
    """Changes with its values. For `If-Match`."""
    revision: str
    """Changes also with its state, pins, reports and changes. For `If-Unchanged`."""


def order_views(plant: Plant, snapshot: Snapshot, entries: Sequence[OrderRecord]) -> list[OrderView]:
    view, ends = snapshot.view, snapshot.view.ends
    revisions, late = view.revisions(entry.order.id for entry in entries), late_orders(plant, snapshot, ends)
    changes: dict[str, list[Change]] = {}
    for change in sorted(view.changes, key=lambda change: change.number):
        changes.setdefault(change.order, []).append(change)
    return [
        OrderView.of(
            order := entry.order,
            number=entry.number,
            state=entry.state,
            end=ends.get(order.id) if entry.state == "open" else entry.closed,
            unplanned=view.unplanned.get(order.id),
            late=order.id in late,
            why_late=late.get(order.id) or None,
            promise=snapshot.promises.standing_for(entry, ends.get(order.id)),
            found=entry.found,
            from_erp=entry.source,
            question=entry.question if entry.question and entry.state == "open" and not entry.kept else None,
            commitment=_commitment(snapshot.promises, entry),
            deviations=[each.text for each in view.batches.get(order.id, Batch()).deviations],
            changes=[ChangeView.of(each, text=spell_change(each)) for each in changes.get(order.id, ())],
            came_from=_relatives(changes.get(order.id, ()), gained=True),
            went_to=_relatives(changes.get(order.id, ()), gained=False),
            etag=etag(order),
            revision=revisions.get(order.id, ""),
        )
        for entry in entries
    ]


def etag(order: Order) -> str:
    return hashlib.sha256(repr(order).encode(errors="replace")).hexdigest()[:16]


def late_orders(plant: Plant, snapshot: Snapshot, ends: Mapping[str, float]) -> dict[str, str]:
    """The open orders that are planned to be late, or have no planned end and are bound to be, each with why."""
    view, found, leads_s = snapshot.view, {}, dict[object, float]()
    begun = {name for name, _ in view.runs}
    for name, entry in view.orders.items():
        order, promise = entry.order, snapshot.promises.standing_for(entry) if name not in ends else None
        if entry.state != "open" or order.due is None:
            continue
        if name in ends:
            if ends[name] - order.due >= _LATE_FROM_S:
                found[name] = snapshot.why_late.get(name, "")
            continue
        why = view.unplanned.get(name, "it has no planned end")
        if promise and promise.on_time is not None:
            if promise.on_time < 0.5:
                by = promise.p50 and f", and is likely to end {spell_duration(promise.p50 - order.due)} late"
                found[name] = why + (by or (f": {promise.reason}" if promise.reason not in (None, why) else ""))
            continue
        if name not in begun and order.shape not in leads_s:
            leads_s[order.shape] = shortest_lead_s(plant, order)
        soonest = view.now if name in begun else max(view.now, order.release or 0.0) + leads_s[order.shape]
        if soonest - order.due >= _LATE_FROM_S:
            found[name] = f"{why}, and it would be late even if it went on at once"
    return found


def _commitment(promises: LivePromises, entry: OrderRecord) -> CommitmentView | None:
    if (given := entry.commitment) is None:
        return None
    is_judged = promises.outlook and promises.outlook.commitments.get(entry.order.id) == given
    chance = promises.kept.get(entry.order.id) if is_judged else given.chance
    return CommitmentView.of(given, chance=chance if entry.state == "open" else None)


def _relatives(changes: Iterable[Change], gained: bool) -> list[str]:
    """The batches from which it has gained, or else those that have gained from it."""
    linked = (each for each in changes if isinstance(each, Transfer | Branch | Dump) and each.other)
    gains = ((e.other, e.quantity >= 0 if isinstance(e, Transfer) else isinstance(e, Branch)) for e in linked)
    return list(dict.fromkeys(other for other, is_gain in gains if is_gain == gained))
