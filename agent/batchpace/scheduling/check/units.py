"""The rules of a unit: one batch or load at a time, changeovers between them, downtime, maintenance and no swaps."""

import math
from collections import defaultdict
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise, product

from batchpace.model.calendars import downtime
from batchpace.model.changeovers import ChangeoverTable
from batchpace.model.plant import Recipes
from batchpace.scheduling.check.reading import SLACK_S, Occupancy, PlanReading
from batchpace.scheduling.check.steps import is_open
from batchpace.scheduling.plan import Cleaned, Cleaning, Key, Slot, UnitPast

_NO_PAST = UnitPast()


def unit_faults(r: PlanReading) -> Iterator[str]:
    for slot in r.slots.values():
        if not math.isclose(slot.leaves_s, r.leaves_s(slot), abs_tol=SLACK_S):
            yield f"{slot.order}/{slot.step}: misstates when its batch leaves"
    cleanings: dict[str, list[Cleaning]] = defaultdict(list)
    for cleaning in sorted(r.plan.cleanings, key=lambda cleaning: -cleaning.start_s):
        cleanings[cleaning.unit].append(cleaning)
    waits_for: dict[Key, set[Key]] = defaultdict(set)
    by_unit = r.stays()
    yield from _maintenance(r, by_unit)
    for unit, stays in by_unit.items():
        if r.plant.units[unit].unavailable:
            yield from _downtime(r, unit, stays)
        yield from _one_step_at_a_time(r, unit, stays)
        yield from _one_batch_at_a_time(r, unit, _as_loads(r, unit, stays), cleanings[unit], waits_for)
    for unit, rest in cleanings.items():
        yield from (f"{unit}: the cleaning before {cleaning.before} is not called for" for cleaning in rest)
    try:
        TopologicalSorter(waits_for).prepare()
    except CycleError as cycle:
        yield f"{' and '.join(sorted({order for order, _ in cycle.args[1]}))}: held batches swap units"


def _downtime(r: PlanReading, unit: str, stays: list[Occupancy]) -> Iterator[str]:
    windows = downtime(r.plant, unit)
    for slot in (slot for stay in stays for slot in stay.slots):
        since = r.origin + max(slot.start_s if slot.enters_s is None else slot.enters_s, r.situation.now_s)
        overlap_s = sum(max(0.0, min(r.origin + slot.leaves_s, ends) - max(since, begins)) for begins, ends in windows)
        if not r.admits("unavailable", slot, overlap_s):
            yield f"{unit}: holds {slot.order} while unavailable"


def _maintenance(r: PlanReading, stays: dict[str, list[Occupancy]]) -> Iterator[str]:
    works = [(unit, slot) for slot in r.slots.values() if (unit := r.orders[slot.order].maintains)]
    for unit, work in works:
        others = [(each.order.id, each.enters_s, each.leaves_s, each.is_fact) for each in stays.get(unit, ())]
        others += [("a cleaning", each.start_s, each.end_s, False) for each in r.plan.cleanings if each.unit == unit]
        others += [(s.order, s.start_s, s.end_s, r.is_started(s)) for u, s in works if u == unit and s is not work]
        for name, since_s, until_s, is_fact in others:
            if min(until_s, work.end_s) - max(since_s, work.start_s) > SLACK_S and not (is_fact and r.is_started(work)):
                yield f"{unit}: has {name} in it during {work.order}"


def _as_loads(r: PlanReading, unit: str, stays: list[Occupancy]) -> list[Occupancy]:
    """The first batch of each load stands for all of it."""
    loads: list[Occupancy] = []
    for stay in sorted(stays, key=lambda stay: stay.enters_s) if unit in r.plant.shared_units else ():
        if loads and any(_run_together(r, stay.slots[0], each.slots[0]) for each in loads[-1].batches):
            first = loads[-1]
            first.mates.append(stay)
            first.leaves_s, first.is_settled = max(first.leaves_s, stay.leaves_s), first.is_settled and stay.is_settled
        else:
            loads.append(stay)
    return loads or stays


def _run_together(r: PlanReading, one: Slot, other: Slot) -> bool:
    fact, other_fact = (r.started.get((slot.order, slot.step)) for slot in (one, other))
    return fact.runs_with(other_fact) if fact and other_fact else other in r.load_of(one)


def _one_step_at_a_time(r: PlanReading, unit: str, stays: list[Occupancy]) -> Iterator[str]:
    for stay in stays:
        for first, then in pairwise(sorted(stay.slots, key=lambda slot: slot.start_s)) if stay.slots[1:] else ():
            if not r.is_started(then) and then.start_s < first.end_s - SLACK_S:
                yield f"{unit}: {then.order} starts {then.step} while {first.step} runs"


def _one_batch_at_a_time(
    r: PlanReading, unit: str, stays: list[Occupancy], cleanings: list[Cleaning], waits_for: dict[Key, set[Key]]
) -> Iterator[str]:
    """Facts may overlap. The latest to start counts as the batch that is in the unit."""
    past, table = r.situation.units.get(unit, _NO_PAST), r.plant.cleaning_table(unit)
    facts = [(slot.start_s, slot.end_s, stay) for stay in stays for slot in _slots_of(stay) if r.is_started(slot)]
    ahead = max(reversed(facts), key=lambda fact: fact[:2])[2] if facts else None
    is_later = ahead and (past.left_s > ahead.leaves_s or (past.mates and past.left_s == ahead.leaves_s))
    if ahead and is_later and past.recipe in r.plant.recipes and ahead.is_settled:
        ahead = None
    busy_s, cleaned = max([-math.inf, *(end_s for _, end_s, _ in facts)]), past.cleaned if table else None
    if unit in r.situation.units:
        busy_s = max(busy_s, past.left_s, cleaned.end_s if cleaned else busy_s)
    batches = r.problem.batches(unit)
    for stay in sorted((stay for stay in stays if not stay.is_fact), key=lambda stay: (stay.enters_s, stay.leaves_s)):
        recipes, left_s = (ahead.recipes, ahead.leaves_s) if ahead else (past.recipes, past.left_s)
        ready_s = max(busy_s, left_s) if ahead else busy_s
        is_another = r.problem.of_lots or not ahead or ahead.order is not stay.order or ahead.mates or stay.mates
        if recipes and recipes[0] in r.plant.recipes and is_another:
            change = r.plant.changeover(unit, recipes, stay.recipes, batches)
            r.changeover_cost += change.cost
            if table and change.time:
                own, entering = [], {each.order.id for each in stay.batches}
                while cleanings and cleanings[-1].start_s < stay.enters_s and cleanings[-1].before in entering:
                    own.append(cleanings.pop())
                gap = _Gap(r, unit, table, stay, left_s, ahead is None or ahead.is_settled)
                faults = gap.faults(change.time, own, cleaned, past.recipes)
                yield from (f"{unit}: the cleaning before {stay.order.id} {fault}" for fault in faults)
            else:
                ready_s = max(ready_s, left_s + change.time)
        if stay.enters_s + SLACK_S < ready_s:
            other = ahead.order.id if ahead else "the last batch"
            yield f"{unit}: {stay.order.id} starts before {other} has left and it is clean"
        if ahead and stay.enters_s <= left_s + SLACK_S:
            for pair in product(ahead.batches, stay.batches):
                _note_swaps(r, *pair, waits_for)
        batches = r.plant.count_after(unit, recipes, stay.recipes, batches) if is_another else batches
        ahead, cleaned = stay, None


def _slots_of(load: Occupancy) -> Iterator[Slot]:
    return (slot for batch in load.batches for slot in batch.slots)


def _note_swaps(r: PlanReading, ahead: Occupancy, stay: Occupancy, waits_for: dict[Key, set[Key]]) -> None:
    """A batch that enters a unit in the instant of another's leaving it has to wait for that one's move."""
    entering = stay.slots[0]
    for slot in ahead.slots:
        for name in r.operation(slot).followers if r.operation(slot).holds else ():
            then = r.slots.get((slot.order, name))
            if then and then not in r.load_of(entering) and not r.is_started(then):
                moves_s = slot.end_s if r.operation(slot).empties_early else then.start_s
                if moves_s >= stay.enters_s - 1e-6 and (then.enters_s is None or then.enters_s >= moves_s):
                    waits_for[entering.order, entering.step].add((then.order, name))


class _Gap:
    """The time before a batch enters a unit whose changeovers are work of their own."""

    def __init__(
        self, r: PlanReading, unit: str, table: ChangeoverTable, stay: Occupancy, left_s: float, is_past: bool
    ) -> None:
        self._r, self._unit, self._table, self._stay, self._left_s, self._is_past = (
            r,
            unit,
            table,
            stay,
            left_s,
            is_past,
        )

    def faults(self, time_s: float, own: list[Cleaning], cleaned: Cleaned | None, before: Recipes) -> Iterator[str]:
        r, table, enters_s = self._r, self._table, self._stay.enters_s
        free_s = max(self._left_s, r.situation.now_s, cleaned.end_s if cleaned else -math.inf)
        for cleaning in own:
            if cleaning.start_s < free_s - SLACK_S or cleaning.end_s > enters_s + SLACK_S:
                yield "needs the unit to itself"
            if table.starts_in and not is_open(r, table.starts_in, cleaning.start_s):
                yield f"starts outside {table.starts_in}"
            free_s = cleaning.end_s
        done_s = math.inf
        if cleaned and cleaned.recipe and before:
            done_s = r.plant.changeover(self._unit, before, cleaned.recipe, r.problem.batches(self._unit)).time
        if cleaned and done_s >= time_s:
            yield from self._second(cleaned.end_s, own)
        elif not own:
            yield "is missing"
        else:
            if abs(own[0].end_s - own[0].start_s - time_s) > SLACK_S:
                yield "has the wrong duration"
            late_s = 0.0 if cleaned or table.within is None else own[0].start_s - self._left_s - table.within
            is_admitted = any(r.admits("within", slot, late_s) for slot in _slots_of(self._stay))
            if late_s > SLACK_S and not (self._is_past and is_admitted):
                yield "starts too late"
            yield from self._second(own[0].end_s, own[1:])

    def _second(self, clean_s: float, more: list[Cleaning]) -> Iterator[str]:
        table, enters_s = self._table, self._stay.enters_s
        valid_s = math.inf if table.valid_for is None else table.valid_for
        over_s = enters_s - clean_s - valid_s
        if more[1:] or (more and (over_s < -SLACK_S or not table.same.time)):
            yield "is repeated without need"
        elif more or (over_s > 1e-6 and not table.same.time):
            self._r.changeover_cost += table.same.cost
            if more and abs(more[0].end_s - more[0].start_s - table.same.time) > SLACK_S:
                yield "has the wrong duration"
            if more and enters_s > more[0].end_s + valid_s + SLACK_S:
                yield "is no longer valid"
        elif over_s > SLACK_S:
            yield "is no longer valid"
