"""Times tasks whose modes and order are given."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from batchpace.scheduling.graph.open_work import OpenWork
from batchpace.scheduling.graph.packing import pack
from batchpace.scheduling.graph.tables import NEVER, Tables
from batchpace.scheduling.plan import Cleaning, Plan, breach_s
from batchpace.scheduling.records import Packed
from batchpace.scheduling.timing.cleaning_kernel import book, change_time
from batchpace.scheduling.timing.reading import cost_of, read_plan
from batchpace.scheduling.timing.run_kernel import lay_out
from batchpace.scheduling.timing.runner import run

_MOST_TRIES, _SAME_S, _TOGETHER_S = 4, 1.0, 1e-3


class Timetable(NamedTuple):
    """Each task's mode, or -1, and its start."""

    modes: NDArray[np.int64]
    starts: NDArray[np.float64]


def timetable_of(work: OpenWork, plan: Plan) -> Timetable:
    """An open task has no mode if the plan has none that it can take, and a start of NEVER if the plan lacks it."""
    places, starts, out = [], [], work.obstacles.out
    for index in work.open.tolist():
        slot = plan.slots.get(work.keys[index])
        places.append(work.place_of(index, slot.units) if slot and out.isdisjoint(slot.units) else -1)
        starts.append(slot.start_s if slot else NEVER)
    table = Timetable(np.full(len(work.tasks), -1), np.full(len(work.tasks), NEVER))
    table.modes[work.open] = np.where(np.array(places) < 0, -1, work.tasks["mode_first"][work.open] + places)
    table.starts[work.open] = starts
    return with_loads(work, table)


def with_loads(work: OpenWork, timetable: Timetable) -> Timetable:
    """Of the tasks that start together in a shared unit, all but the longest get the mode in which they join it."""
    if not work.has_loads:
        return timetable
    tasks, joins, starts = work.tasks, work.modes["joins"], timetable.starts.tolist()
    modes = alone(work, timetable.modes)
    sharing = work.open[(tasks["load"][work.open] >= 0) & (modes[work.open] >= 0)]
    loads: dict[object, list[list[int]]] = {}
    for index in sorted(sharing[np.append(joins, False)[modes[sharing] + 1]].tolist(), key=starts.__getitem__):
        own = loads.setdefault(work.mode_units[modes[index]], [])
        if not own or starts[index] > starts[own[-1][0]] + _TOGETHER_S:
            own.append([])
        own[-1].append(index)
    together = timetable.starts.copy()
    for members in chain.from_iterable(loads.values()):
        leader = max(sorted(members), key=lambda index: work.modes["duration"][modes[index]])
        together[members] = starts[leader]
        for index in set(members) - {leader}:
            number = tasks["order"][index]
            first = work.graph.firsts[number]
            guests = [first + guest for guest in work.graph.routes[number].guests[index - first]]
            modes[[index, *(guest for guest in guests if modes[guest] >= 0)]] += 1
    return Timetable(modes, together)


def alone(work: OpenWork, modes: NDArray[np.int64]) -> NDArray[np.int64]:
    """In place of each mode that joins a load, the one on the same units that does not."""
    return np.where(modes < 0, -1, modes - work.modes["joins"][modes])


def in_turn(work: OpenWork, timetable: Timetable, members: NDArray[np.intp]) -> list[int]:
    """The tasks by start. One that takes no time goes ahead of one that starts with it, and so does a leader."""
    modes = work.modes[timetable.modes[members]]
    turns: list[int] = members[np.lexsort((modes["joins"], modes["duration"] > 0, timetable.starts[members]))].tolist()
    return turns


def in_turn_tables(
    work: OpenWork,
    timetable: Timetable,
    turns: list[int] | None = None,
    others: Sequence[Sequence[int]] = (),
    kept: Iterable[Cleaning] | None = None,
) -> Packed:
    """Tables on which `lay_out` times `turns`, by default all, in their order on each unit, and then fits `others` in.

    With the cleanings of a plan to be `kept`, nothing moves to before its present time.
    """
    turns = in_turn(work, timetable, work.open) if turns is None else turns
    t = pack(work, [turns, *others])
    t.runs["in_turn"][0], t.tasks["choice"] = True, timetable.modes
    if work.waits and others:
        members = list(chain.from_iterable(others))
        t.tasks["earliest"][members] = work.timely[members]
    if kept is not None:
        t.tasks["earliest"][turns] = np.maximum(t.tasks["earliest"][turns], timetable.starts[turns])
    if work.graph.totals.cleans:
        _foresee_cleanings(work, t, turns, kept or ())
    return t


def _foresee_cleanings(work: OpenWork, t: Packed, turns: list[int], kept: Iterable[Cleaning]) -> None:
    """Tells each stay which cleaning follows it, so that tasks which start in between leave room for that."""
    tasks, numbers = t.tasks, work.graph.catalogue.units
    batches, recipes, stays = (tasks[name].tolist() for name in ("batch", "recipe", "stays"))
    modes, hosts = np.where(tasks["fixed"], tasks["mode"], tasks["choice"]).tolist(), tasks["host"].tolist()
    starts: dict[tuple[str, str], list[float]] = {}
    for cleaning in kept:
        starts.setdefault((cleaning.unit, cleaning.before), []).append(cleaning.start_s)
    last = {name: [len(work.keys) + numbers[name]] for name in numbers if t.units["cleans"][numbers[name]]}
    for index in work.facts:
        while stays[index]:
            index = hosts[index]
        for unit in last.keys() & work.mode_units[modes[index]]:
            last[unit].append(index)
    aheads, joins = dict[str, list[int]](), work.modes["joins"].tolist()
    tasks["next_recipe"][turns] = -1
    tasks["next_recipe"][list(work.facts)] = -1
    for index in turns:
        for unit in () if stays[index] else last.keys() & work.mode_units[modes[index]]:
            times = starts.get((unit, work.keys[index][0]))
            if not joins[modes[index]]:
                aheads[unit], last[unit] = [other for other in last[unit] if batches[other] != batches[index]], [index]
            if (ahead := aheads.get(unit)) and (times or last[unit] == [index]):
                tasks["next_recipe"][ahead] = recipes[index]
            if ahead and times:
                tasks["clean_from"][ahead] = times.pop(0)


def cleanings_between(work: OpenWork, timetable: Timetable) -> list[Cleaning]:
    """Cleanings in the room that tasks at these times leave, the most urgent first. They may not all fit."""
    packed = pack(work, [in_turn(work, timetable, work.open)])
    packed.runs["in_turn"], packed.tasks["choice"], packed.totals["cleans"] = True, timetable.modes, False
    cleaning_units = np.flatnonzero(packed.units["cleans"]).tolist()
    packed.units["cleans"] = False
    if not cleaning_units or not run(lay_out, packed):
        return []
    t: Tables = packed.unpack()
    gaps = []
    for number in cleaning_units:
        for place in range(t.units[number].first, t.units[number].end - 1):
            ahead, behind = t.tasks[t.queue[place].index], t.tasks[t.queue[place + 1].index]
            latest = behind.enter - change_time(t, t.units[number], ahead, behind)
            gaps.append((min(latest, ahead.out + t.units[number].within), number, place, behind.enter))
    for _, number, place, enter in sorted(gaps):
        book(t, number, place, t.queue[place + 1].index, enter, False)
    names, rows = work.graph.catalogue.unit_names, t.bookings[: t.totals.booked]
    return [
        Cleaning(names[r.unit], work.keys[r.behind][0], r.start, r.end) for r in sorted(rows, key=lambda r: r.start)
    ]


def is_complete(t: Packed) -> bool:
    return bool((t.runs["rank"] >= 0).all())


def early_start_can_harm(work: OpenWork) -> bool:
    """Whether starting a task sooner may spoil the plan: by taking a cleaning's crew, or by making something early."""
    materials = work.problem.plant.materials.values()
    return (
        work.graph.totals.cleans
        or work.graph.totals.holds_back
        or any(spec.limit < NEVER or spec.shelf_life for spec in materials)
    )


def timed(work: OpenWork, timetable: Timetable, cleanings: Sequence[Cleaning] = ()) -> Plan | None:
    """The plan with these modes and this order, at its earliest times or just in time. None if the rules forbid it."""
    turns = in_turn(work, timetable, work.open)
    best = None
    for kept in (None, cleanings)[: 1 + early_start_can_harm(work)]:
        run(lay_out, t := in_turn_tables(work, timetable, turns, (), kept))
        if is_complete(t) and not (best and not breach_s(best) and cost_of(work, t).total >= best.cost.total):
            best = best_of(best, read_plan(work, t))
        # If nothing has had to move back, and no cleaning is added, the former times cannot be better.
        is_as_good = best and not (breach_s(best) or work.waits) and len(best.cleanings) <= len(cleanings)
        if is_as_good and (t.tasks["start"][work.open] <= timetable.starts[work.open]).all():
            break
    return _just_in_time(work, timetable, turns, best) if best and work.waits else best


def _just_in_time(work: OpenWork, timetable: Timetable, turns: list[int], plan: Plan) -> Plan:
    """Holds orders back at their gates, and lets them go on from there as soon as they can. Never worse than `plan`."""
    aims, gates, found = work.orders["aim"].copy(), work.gates, list[Plan]()
    for attempt in range(_MOST_TRIES):
        soonest = in_turn_tables(work, timetable, turns)
        soonest.totals["moves_loads"], soonest.orders["aim"] = True, aims
        if not run(lay_out, soonest):
            return plan
        # Work that goes ahead of its time can take a crew from another order. If it has done so, every step waits.
        if not run(lay_out, t := _held_tables(work, soonest, work.open if attempt else gates)):
            continue
        found.append(read_plan(work, t))
        over_s = t.orders["end"] - np.maximum(work.orders["aim"], soonest.orders["end"])
        if not (is_late := over_s > _SAME_S).any():
            break
        # The pass backwards leaves some rules out. An order that one of them makes late is let go that much sooner.
        aims[is_late] -= over_s[is_late] * bool(attempt)
    best, starts = best_of(*found, plan) or plan, soonest.tasks["start"].tolist()
    keys = ((work.keys[index], starts[index]) for index in gates.tolist())
    return replace(best, held=frozenset(key for key, at_s in keys if best.slots[key].start_s > at_s + _SAME_S))


def _held_tables(work: OpenWork, soonest: Packed, held: NDArray[np.intp]) -> Packed:
    """Those tasks wait for their late times, and so do the cleanings that share a crew."""
    late = Timetable(soonest.tasks["mode"], soonest.tasks["late_start"])
    t, rows = in_turn_tables(work, late), soonest.bookings[: soonest.totals["booked"][0]]
    t.tasks["earliest"][held] = late.starts[held]
    shares = (t.units["need"] < t.units["need_end"])[rows["unit"]]
    rows = np.sort(rows[rows["active"] & shares], order="late_start")[::-1]
    t.tasks["clean_from"][rows["ahead"]] = rows["late_start"]
    return t


def settled(work: OpenWork, plan: Plan) -> Plan:
    """A valid plan, with each task started as early as its turn allows, unless that makes it worse."""
    return best_of(timed(work, timetable_of(work, plan), plan.cleanings), plan) or plan


def best_of(*plans: Plan | None) -> Plan | None:
    """The first of those that breach least, and then cost least."""
    return min(filter(None, plans), key=lambda p: (round(breach_s(p), 2), round(p.cost.total, 6)), default=None)
