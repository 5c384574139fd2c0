"""The rules that bind one planned step: its units, its length, its calendars and its waits."""

import math
from collections.abc import Iterator

from batchpace.model.calendars import can_begin, next_shift, open_spans
from batchpace.model.loads import why_not_together
from batchpace.model.operations import Operation, finishing, fits, pause_calendars
from batchpace.model.orders import fresh_from
from batchpace.scheduling.check.reading import SLACK_S, PlanReading
from batchpace.scheduling.plan import Slot


def step_faults(r: PlanReading, slot: Slot) -> list[str]:
    operation = r.operation(slot)
    return [fault for rule in _RULES for fault in rule(r, slot, operation)]


def _mode(r: PlanReading, slot: Slot, operation: Operation) -> Iterator[str]:
    order = r.orders[slot.order]
    host = r.slots.get((slot.order, operation.host)) if operation.host else None
    if host and host.units and set(slot.units) != set(host.units):
        yield f"is not in the unit of {host.step}"
    # A batch that was started by hand in a unit that does not suit it has to go on there.
    is_put_there = host and host.units and slot.order in r.begun
    if not is_put_there and not fits(r.plant, order, slot.step, slot.units):
        yield f"cannot run on {', '.join(slot.units) or 'no unit'}"
        return
    members = [(r.orders[each.order], each.step) for each in r.load_of(slot)]
    if members[1:] and (cause := why_not_together(r.plant, slot.units[0], members)):
        yield f"cannot be in its load: {cause}"
    work_s = max(r.problem.duration_s(*member, slot.units) for member in members)
    # Rounding may put the very end of the work on either side of a pause.
    is_off = abs(slot.end_s - r.finish_s(slot, work_s)) > SLACK_S
    if is_off and abs(slot.end_s - r.finish_s(slot, work_s - SLACK_S / 2)) > SLACK_S:
        yield "has the wrong duration"


def _situation(r: PlanReading, slot: Slot, operation: Operation) -> Iterator[str]:
    situation, key, at_s = r.situation, (slot.order, slot.step), slot.start_s + SLACK_S
    if pin := situation.pins.get(key):
        if pin.units and set(pin.units) != set(slot.units) and not r.admits("pin", slot):
            yield "is not on its pinned unit"
        if pin.start_s is not None and not r.admits("pin", slot, abs(slot.start_s - pin.start_s)):
            yield "does not start at its pinned time"
    if at_s < situation.now_s:
        yield "starts in the past"
    if at_s < situation.not_before_s.get(key, 0.0):
        yield "starts while it is held back"
    for unit in slot.units:
        if unit in situation.units and at_s < situation.units[unit].blocked_until_s:
            yield f"starts while {unit} is blocked"


def _calendars(r: PlanReading, slot: Slot, operation: Operation) -> Iterator[str]:
    step, start, end = operation.step, r.origin + slot.start_s, r.origin + slot.end_s
    if step.starts_in and not is_open(r, step.starts_in, slot.start_s):
        yield f"starts outside {step.starts_in}"
    for name in pause_calendars(r.plant, step, slot.units):
        if not can_begin(r.plant, [name], start, SLACK_S):
            yield f"starts outside {name}"
        elif not is_open(r, name, slot.end_s):
            yield f"ends outside {name}"
    if step.fits_in:
        spans = open_spans(r.plant, [step.fits_in], start, end)
        if not any(opens <= start + SLACK_S and closes >= end - SLACK_S for opens, closes in spans):
            yield f"does not fit in {step.fits_in}"


def is_open(r: PlanReading, calendar: str, at_s: float) -> bool:
    return next_shift(r.plant, calendar, r.origin + at_s - SLACK_S)[0] <= r.origin + at_s + SLACK_S


def _waits(r: PlanReading, slot: Slot, operation: Operation) -> Iterator[str]:
    filled_s, enters_s = slot.start_s, slot.start_s if slot.enters_s is None else slot.enters_s
    for name in operation.after:
        if (earlier := r.slots.get((slot.order, name))) is None:
            continue
        before, wait_s = r.operation(earlier), slot.start_s - earlier.end_s
        if wait_s < -SLACK_S:
            yield f"starts before {name} has ended"
        elif before.empties_early:
            filled_s = min(filled_s, earlier.end_s)
            if not r.admits("max_wait", earlier, enters_s - max(earlier.end_s, r.situation.now_s)):
                yield f"does not have its unit when {name} empties into it"
        elif wait_s < before.step.min_wait - SLACK_S:
            yield f"waits too little after {name}"
        elif before.max_wait_s is not None and not r.admits("max_wait", earlier, wait_s - before.max_wait_s):
            yield f"waits too long after {name}"
    if not filled_s - SLACK_S <= enters_s <= slot.start_s + SLACK_S:
        yield "misstates when its batch enters"


def _during(r: PlanReading, slot: Slot, operation: Operation) -> Iterator[str]:
    if (during := operation.step.during) and operation.during and (slot.order, operation.during) not in r.passed:
        host = r.slots.get((slot.order, operation.during))
        if host is None or slot.start_s < host.start_s + during.at - SLACK_S:
            yield f"starts too soon after {operation.during} has begun"


def _turns(r: PlanReading, slot: Slot, operation: Operation) -> Iterator[str]:
    if not operation.turn or operation.turn == 1:
        return
    first, previous = (r.slots.get((slot.order, operation.turns[n])) for n in (0, operation.turn - 2))
    if previous and slot.end_s < previous.end_s - SLACK_S:
        yield "ends before the turn before it"
    limit_s = operation.step.fill_within if slot.step == operation.turns[-1] else None
    if first and limit_s is not None and not r.admits("fill_within", first, slot.end_s - first.end_s - limit_s):
        yield "ends too long after the first turn"


def _order(r: PlanReading, slot: Slot, operation: Operation) -> Iterator[str]:
    order, at_s = r.orders[slot.order], slot.start_s + SLACK_S
    if order.id in r.begun or operation.after:
        return
    if order.release is not None and at_s < order.release - r.origin:
        yield "starts before its release"
    for other in r.orders.keys() & order.after if order.after else ():
        if at_s < end_of(r, other):
            yield f"starts before {other} is finished"
    for other in r.orders.keys() & order.after_start if order.after_start else ():
        slots = (r.slots.get((other, name)) for name in r.chains[other])
        if not any(theirs and theirs.start_s <= at_s for theirs in slots):
            yield f"starts before {other} has started"


def _ends(r: PlanReading, slot: Slot, operation: Operation) -> Iterator[str]:
    order = r.orders[slot.order]
    fresh = fresh_from(r.plant, order) if not operation.followers else None
    gives = fresh is not None and slot.step in finishing(r.plant, order)
    if gives and not r.admits("fresh_for", slot, (fresh or 0.0) - r.origin - slot.end_s):
        yield "ends too early to be fresh"
    if order.latest_end is not None and not operation.followers and (end_s := end_of(r, order.id)) < math.inf:
        lasts = (r.slots[order.id, name] for name, each in r.chains[order.id].items() if not each.followers)
        if not any(r.admits("latest_end", last, r.origin + end_s - order.latest_end) for last in lasts):
            yield "ends after its latest_end"


def end_of(r: PlanReading, order: str) -> float:
    """Infinite if the order is not planned to its end."""
    lasts = (r.slots.get((order, name)) for name, operation in r.chains[order].items() if not operation.followers)
    return max(slot.end_s if slot else math.inf for slot in lasts)


_RULES = _mode, _situation, _calendars, _waits, _during, _turns, _order, _ends
