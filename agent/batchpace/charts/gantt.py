"""A plan, or what really happened, as a Gantt chart."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from functools import partial
from itertools import takewhile

from batchpace.charts.svg import ALARM, DOWN, GRID, INK, LEAST_WIDTH, Markup, colours_of
from batchpace.charts.time_chart import BAR, ROW, Bar, TimeChart
from batchpace.model.calendars import shifts
from batchpace.model.operations import operations, pause_calendars
from batchpace.model.orders import Order
from batchpace.model.plant import Plant
from batchpace.model.timeline import UnitStep, timeline
from batchpace.model.times import spell_duration, spell_time
from batchpace.scheduling.plan import Breach, Cleaning, Slot

_SHIFT, _MAINTENANCE = "#fff3c4", "#8a8f98"
_HELD_OPACITY, _PAUSE_OPACITY = 0.3, 0.7
_NO_UNIT = "(no unit)"


def gantt(
    plant: Plant,
    orders: Iterable[Order],
    start: datetime,
    slots: Iterable[Slot],
    cleanings: Iterable[Cleaning] = (),
    *,
    breaches: Iterable[Breach] = (),
    until_s: float | None = None,
) -> Markup:
    """A row for each unit, with its steps, holds, pauses, changeovers, shifts and downtime.

    `until_s` fixes the axis's end.
    """
    slots, by_id, origin = sorted(slots, key=lambda slot: slot.start_s), {o.id: o for o in orders}, start.timestamp()
    since_s, until_s = min([0.0, *(s.start_s for s in slots)]), until_s or max((s.end_s for s in slots), default=0.0)
    works, slots = [s for s in slots if by_id[s.order].maintains], [s for s in slots if not by_id[s.order].maintains]
    lanes = _lanes([slot for slot in slots if not slot.units and slot.end_s > slot.start_s])
    chart = TimeChart([*plant.units, *dict.fromkeys(lanes.values())], origin + since_s, origin + until_s, plant.zone)
    stays, loads = defaultdict[str, list[UnitStep]](list), defaultdict[object, dict[str, None]](dict)
    for slot in slots:
        loads[slot.units or slot.order, slot.start_s][slot.order] = None
    troubles = _troubles(plant, by_id, origin, slots, breaches)
    for slot in slots:
        recipe, label = by_id[slot.order].recipe, " + ".join(loads[slot.units or slot.order, slot.start_s])
        pauses = pause_calendars(plant, plant.step(recipe, slot.step), slot.units)
        stay = UnitStep.of(slot, recipe, origin)._replace(pauses_outside=pauses, label=label)
        for row in [lanes[slot]] if slot in lanes else slot.units:
            stays[row].append(stay._replace(trouble=troubles.get((slot.order, slot.step), "")))
    add_timelines(chart, plant, stays)
    for slot in works:
        order, times = by_id[slot.order], (origin + slot.start_s, origin + slot.end_s)
        tip = f"{slot.order}: {spell_time(times[0], plant.zone)}"
        chart.add(str(order.maintains), "maintenance", Bar(*times, _MAINTENANCE, tip, order.recipe))
    add_cleanings(chart, plant, cleanings, origin)
    return chart.draw(plant.name, [chart.rule(origin)] * (since_s < 0))


def add_cleanings(chart: TimeChart, plant: Plant, cleanings: Iterable[Cleaning], origin: float) -> None:
    for each in cleanings:
        tip = f"cleaning before {each.before}: {spell_time(origin + each.start_s, plant.zone)}"
        chart.add(each.unit, "cleaning", Bar(origin + each.start_s, origin + each.end_s, INK, tip, height=12))


def add_timelines(chart: TimeChart, plant: Plant, stays: Mapping[str, Sequence[UnitStep]]) -> None:
    """Each row's periods, over the shifts in which its steps must start."""
    _add_shifts(chart, plant)
    colours = colours_of(plant.recipes)
    for row in chart.rows:
        for kind, since, until, stay, text in timeline(plant, row, stays.get(row, ())):
            bar = partial(Bar, since, until)
            length = "for good" if until == math.inf else spell_duration(until - since)
            if kind == "downtime":
                chart.add(row, "unavailable", bar(DOWN, f"{row} is unavailable", height=ROW))
            elif stay is None:
                chart.add(row, kind, bar(INK, f"{kind} {text}: {length}", height=8))
            elif kind == "filling":
                chart.add(row, kind, bar(colours[stay.recipe], f"{stay.order} fills it, turn by turn", height=BAR / 2))
            elif kind == "held":
                chart.add(row, kind, bar(colours[stay.recipe], f"{stay.order} held {length}", opacity=_HELD_OPACITY))
            elif kind == "pause":
                chart.add(row, "paused", bar(GRID, f"{stay.order} {stay.step} is paused", opacity=_PAUSE_OPACITY))
            else:
                times = " to ".join(spell_time(at, plant.zone) for at in (since, until))
                tip = f"{stay.label} ({stay.recipe}) {stay.step}: {times}{stay.trouble}"
                chart.add(row, f"recipe {stay.recipe}", bar(colours[stay.recipe], tip, stay.label))
                if stay.trouble:
                    chart.add(row, "late or in breach", bar("none", tip, height=BAR + 4, outline=ALARM))


def _lanes(slots: list[Slot]) -> dict[Slot, str]:
    """Rows for the steps that need no unit, as many as run at once."""
    free_s: list[float] = []
    found = {}
    for slot in slots:
        lane = next((number for number, at_s in enumerate(free_s) if at_s <= slot.start_s), len(free_s))
        free_s[lane : lane + 1], found[slot] = [slot.end_s], f"{_NO_UNIT} {lane + 1}" if lane else _NO_UNIT
    return found


def shop_gantt(title: str, units: Iterable[str], slots: Iterable[Slot]) -> Markup:
    """For a job shop, which has no clock and no recipes: plain numbers, and a colour for each order."""
    slots = list(slots)
    chart = TimeChart(units, min([0.0, *(s.start_s for s in slots)]), max((s.end_s for s in slots), default=0.0))
    colours = colours_of(slot.order for slot in slots)
    for slot in slots:
        tip = f"{slot.order} {slot.step}: {slot.start_s:g} to {slot.end_s:g}"
        chart.add(slot.units[0], "", Bar(slot.start_s, slot.end_s, colours[slot.order], tip, slot.order))
    return chart.draw(title, numbered=True)


def _add_shifts(chart: TimeChart, plant: Plant) -> None:
    calendars: dict[str, dict[str, None]] = defaultdict(dict)
    for name, recipe in plant.recipes.items():
        for step in recipe.steps:
            if step.starts_in:
                calendars[step.starts_in].update(dict.fromkeys(plant.placements(name, step.name)))
    # Shifts that would be thinner than a line say nothing.
    days = (chart.until - chart.since) / 86400
    for calendar, units in calendars.items() if days < LEAST_WIDTH else ():
        windows = shifts(plant, calendar, chart.since)
        for opens, closes in takewhile(lambda window: window[0] < chart.until, windows):
            for unit in units:
                chart.add(unit, "shift", Bar(opens, closes, _SHIFT, calendar, height=ROW))


def _troubles(
    plant: Plant, orders: Mapping[str, Order], origin: float, slots: Iterable[Slot], breaches: Iterable[Breach]
) -> dict[tuple[str, str], str]:
    found: dict[tuple[str, str], str] = defaultdict(str)
    for slot in slots:
        order = orders[slot.order]
        operation = operations(plant, order).get(slot.step)
        is_last = operation and not operation.followers
        if is_last and order.due is not None and (late_s := origin + slot.end_s - order.due) >= 1:
            found[slot.order, slot.step] += f"; {spell_duration(late_s)} late"
    for breach in breaches:
        found[breach.order, breach.step] += f"; breaches {breach.rule} by {spell_duration(breach.by_s)}"
    return found
