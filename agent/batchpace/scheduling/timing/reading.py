"""Reads a plan, its cost and its breaches off timed tables."""

from collections.abc import Iterator

import numpy as np

from batchpace.scheduling import objective
from batchpace.scheduling.graph.open_work import OpenWork
from batchpace.scheduling.graph.tables import NEVER, Booking, Edge
from batchpace.scheduling.plan import Breach, Cleaning, Cost, Key, Plan, Slot
from batchpace.scheduling.records import Packed, unpacked

_SMALLEST_BREACH_S = 1e-3


def read_plan(work: OpenWork, t: Packed) -> Plan:
    """The plan in tables whose open tasks are all placed."""
    keys, units, facts = work.keys, work.mode_units, work.facts
    placed = np.flatnonzero(t.tasks["placed"][: len(keys)])
    columns = (t.tasks[name][placed].tolist() for name in ("mode", "start", "end", "leave", "enter"))
    slots = {}
    for index, mode, start, end, leave, enter in zip(placed.tolist(), *columns, strict=True):
        key, on = keys[index], facts[index].units if index in facts else units[mode]
        slots[key] = Slot(key[0], key[1], on, start, end, leave, enter if enter < start else None)
    names = work.graph.catalogue.unit_names
    bookings = [row for row in unpacked(Booking, t.bookings[: t.totals["booked"][0]]) if row.active and row.behind >= 0]
    bookings.sort(key=lambda row: (row.start, row.unit))
    cleanings = [Cleaning(names[r.unit], keys[r.behind][0], r.start, r.end) for r in bookings if r.end > r.start]
    found = [*_late_starts(work, t, slots), *_late_cleanings(work, t, bookings), *_in_downtime(work, t, slots)]
    found += _untimely_ends(work, t)
    breaches = [breach for breach in found if breach.by_s > _SMALLEST_BREACH_S] + work.broken_pins
    unplanned = {work.problem.orders[number].id: reason for number, reason in sorted(work.obstacles.reasons.items())}
    return Plan(slots, cost_of(work, t), tuple(breaches), unplanned, tuple(cleanings))


def cost_of(work: OpenWork, t: Packed) -> Cost:
    tasks, ends = t.tasks, np.full(len(t.orders), -NEVER)
    closing = tasks["closes"] & tasks["placed"]
    np.maximum.at(ends, tasks["order"][closing], tasks["end"][closing])
    starts, own = np.full(len(ends), NEVER), tasks["placed"] & (tasks["order"] >= 0)
    np.minimum.at(starts, tasks["order"][own], tasks["start"][own])
    spans_s = {n: span for n, span in enumerate(zip(starts.tolist(), ends.tolist(), strict=True)) if span[1] > -NEVER}
    return objective.cost_of(work.problem, spans_s, float(t.totals["changeover_cost"][0]))


def _untimely_ends(work: OpenWork, t: Packed) -> Iterator[Breach]:
    tasks, ends, latest = t.tasks, t.orders["end"], t.orders["latest"]
    for number in np.flatnonzero(ends > latest).tolist():
        first, end = work.graph.firsts[number : number + 2]
        last = first + int(np.argmax(np.where(tasks["closes"] & tasks["placed"], tasks["end"], -NEVER)[first:end]))
        yield Breach("latest_end", *work.keys[last], float(ends[number] - latest[number]))
    early_s = work.graph.tasks["fresh_from"] - tasks["end"][: len(work.graph.tasks)]
    placed = work.open[tasks["placed"][work.open]]
    for index in placed[early_s[placed] > 0].tolist():
        order, step = work.keys[index]
        yield Breach("fresh_for", order, step, float(early_s[index]))


def _late_starts(work: OpenWork, t: Packed, slots: dict[Key, Slot]) -> Iterator[Breach]:
    tasks, edges, keys = t.tasks, t.edges, work.keys
    is_open = tasks["placed"] & ~tasks["fixed"]
    binding = tasks["fixed"][edges["before"]] & is_open[edges["after"]] & ((edges["most"] < NEVER) | edges["fills"])
    worst: dict[tuple[bool, Key], float] = {}
    for edge in unpacked(Edge, edges[binding]):
        before, slot = slots[keys[edge.before]], slots[keys[edge.after]]
        late_s = (slot.end_s if edge.to_end else slot.start_s) - before.end_s - edge.most
        if edge.fills:
            late_s = float(tasks["enter"][edge.after]) - max(before.end_s, work.problem.situation.now_s)
        name = edge.to_end, keys[edge.before]
        worst[name] = max(late_s, worst.get(name, 0.0))
    yield from (Breach("fill_within" if of_turns else "max_wait", *key, s) for (of_turns, key), s in worst.items())
    for index in np.flatnonzero(is_open & (tasks["pinned"] < NEVER)).tolist():
        yield Breach("pin", *keys[index], float(tasks["start"][index] - tasks["pinned"][index]))


def _late_cleanings(work: OpenWork, t: Packed, bookings: list[Booking]) -> Iterator[Breach]:
    """Only the first cleaning after a batch that has left, or that started steps will let go, can be late."""
    seen = set(np.flatnonzero(t.units["cleaned_for"] >= 0).tolist())
    for row in bookings:
        if row.unit not in seen and t.tasks["excused"][row.ahead]:
            latest_s = t.tasks["out"][row.ahead] + t.units["within"][row.unit]
            yield Breach("within", *work.keys[row.behind], row.start - float(latest_s))
        seen.add(row.unit)


def _in_downtime(work: OpenWork, t: Packed, slots: dict[Key, Slot]) -> Iterator[Breach]:
    """Only a batch that is in the plant, or one that can never leave, may be in a unit during its downtime."""
    catalogue, tasks, now_s = work.graph.catalogue, t.tasks[: len(work.keys)], work.problem.situation.now_s
    if not catalogue.downtime:
        return
    may_be = tasks["placed"] & (tasks["leave"] > now_s) & (t.tasks["fixed"][tasks["entry"]] | (tasks["leave"] == NEVER))
    for index in np.flatnonzero(may_be).tolist():
        slot, overlap_s = slots[work.keys[index]], 0.0
        since_s = max(float(tasks["enter"][index]), now_s)
        for unit in (t.units[catalogue.units[name]] for name in slot.units):
            for down in catalogue.downtime[unit["window"] : unit["window_end"]]:
                overlap_s += max(0.0, min(slot.leaves_s, down.closes) - max(since_s, down.opens))
        yield Breach("unavailable", slot.order, slot.step, overlap_s)
