"""Turns promises into the API's answers, and says which orders are late."""

from collections.abc import Mapping

from batchpace.analysis.promises import Promise
from batchpace.control.records import OrderRecord
from batchpace.model.operations import shortest_lead_s
from batchpace.model.plant import Plant
from batchpace.model.times import spell_duration
from batchpace.runtime.promising import LivePromises
from batchpace.runtime.what_if import WhatIfResult
from batchpace.web import answers
from batchpace.web.snapshots import Snapshot

_LATE_FROM_S = 60.0


def of(promises: LivePromises, entry: OrderRecord, end: float | None) -> answers.Promise | None:
    """None for an order that has closed, or has got another due time since. `end` is its planned one."""
    found, due = promises.orders.get(entry.order.id), entry.order.due
    if found is None or entry.state != "open" or found.due_s != (None if due is None else due - promises.origin):
        return None
    return _promise(promises, found, end)


def commitment(promises: LivePromises, entry: OrderRecord) -> answers.Commitment | None:
    if (given := entry.commitment) is None:
        return None
    is_judged = promises.outlook and promises.outlook.commitments.get(entry.order.id) == given
    chance = promises.kept.get(entry.order.id) if is_judged else given.chance
    return answers.Commitment(date=given.date, who=given.who, chance=chance if entry.state == "open" else None)


def late_orders(plant: Plant, snapshot: Snapshot, ends: Mapping[str, float]) -> dict[str, str]:
    """The open orders that are planned to be late, or have no planned end and are bound to be, each with why."""
    view, found, leads_s = snapshot.view, {}, dict[object, float]()
    begun = {name for name, _ in view.runs}
    for name, entry in view.orders.items():
        order, promise = entry.order, of(snapshot.promises, entry, None) if name not in ends else None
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


def promised_by(trial: WhatIfResult) -> answers.Promise | None:
    found = trial.promises_after.orders.get(trial.order)
    return _promise(trial.promises_after, found, trial.end) if found else None


def chances(trial: WhatIfResult) -> list[answers.Chance]:
    before, after = trial.promises_before, trial.promises_after
    found = [
        answers.Chance(
            order=name,
            due=_at(before, was.due_s),
            before=_promise(before, was, None),
            after=_promise(after, after.orders[name], None),
        )
        for name, was in before.orders.items()
        if name != trial.order and name in after.orders
    ]
    return sorted(found, key=lambda each: (each.after.on_time or 0.0) - (each.before.on_time or 0.0))


def _promise(promises: LivePromises, found: Promise, end: float | None) -> answers.Promise:
    """The plan may have moved since the futures were drawn, and no promise is to stand before its end."""
    p05, p50, p90, p95 = (_at(promises, at_s) for at_s in (found.p05_s, found.p50_s, found.p90_s, found.p95_s))
    p90, p95 = (at and max(at, end or at) for at in (p90, p95))
    return answers.Promise(p05=p05, p50=p50, p90=p90, p95=p95, on_time=found.on_time, reason=found.reason)


def _at(promises: LivePromises, at_s: float | None) -> float | None:
    return None if at_s is None else promises.origin + at_s
