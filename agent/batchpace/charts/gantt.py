"""A plan, or what really happened, as a Gantt chart."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from itertools import pairwise, takewhile

from batchpace.charts.svg import ALARM, DOWN, GRID, INK, LEAST_WIDTH, Markup, colours_of, number_ticks
from batchpace.charts.timeline import BAR, ROW, Bar, TimeChart
from batchpace.model.calendars import downtime, open_spans, shifts
from batchpace.model.loads import Visit, changeovers_on
from batchpace.model.operations import operations, pause_calendars
from batchpace.model.orders import Order
from batchpace.model.plant import Plant
from batchpace.model.times import spell_duration, spell_time
from batchpace.scheduling.plan import Breach, Cleaning, Slot

_SHIFT, _CHANGEOVER, _MAINTENANCE = "#fff3c4", INK, "#8a8f98"
_HELD_OPACITY, _PAUSE_OPACITY = 0.3, 0.7
_NO_UNIT = "(no unit)"


def gantt(
    plant: Plant,
    orders: Iterable[Order],
    start: datetime,
    slots: Iterable[Slot],
    cleanings: Iterable[Cleaning] | None = None,
    *,
    breaches: Iterable[Breach] = (),
    until_s: float | None = None,
) -> Markup:
    """A row for each unit, with its steps, holds, pauses, changeovers, shifts and downtime.

    `cleanings` take the place of the changeovers on the units that list them. `until_s` fixes the axis's end.
    """
    slots, by_id, origin = sorted(slots, key=lambda slot: slot.start_s), {o.id: o for o in orders}, start.timestamp()
    works, slots = [s for s in slots if by_id[s.order].maintains], [s for s in slots if not by_id[s.order].maintains]
    lanes = _lanes([slot for slot in slots if not slot.units and slot.end_s > slot.start_s])
    chart = _chart_for([*plant.units, *dict.fromkeys(lanes.values())], slots + works, until_s)
    add_closures(chart, plant, origin)
    colours = colours_of(plant.recipes)
    troubles = _troubles(plant, by_id, origin, slots, breaches)
    visits, loads = defaultdict[str, list[Visit]](list), defaultdict[object, list[str]](list)
    for slot in slots:
        loads[slot.units or slot.order, slot.start_s].append(slot.order)
    for slot in works:
        order, tip = by_id[slot.order], f"{slot.order}: {spell_time(origin + slot.start_s, plant.zone)}"
        chart.add(str(order.maintains), "maintenance", Bar(slot.start_s, slot.end_s, _MAINTENANCE, tip, order.recipe))
    for slot in slots:
        recipe, trouble = by_id[slot.order].recipe, troubles.get((slot.order, slot.step), "")
        times = " to ".join(spell_time(origin + at_s, plant.zone) for at_s in (slot.start_s, slot.end_s))
        label = " + ".join(dict.fromkeys(loads[slot.units or slot.order, slot.start_s]))
        tip = f"{label} ({recipe}) {slot.step}: {times}{trouble}"
        held = f"{slot.order} held " + (
            "for good" if slot.leaves_s == float("inf") else spell_duration(slot.leaves_s - slot.end_s)
        )
        calendars = pause_calendars(plant, plant.step(recipe, slot.step), slot.units)
        working = open_spans(plant, calendars, origin + slot.start_s, origin + slot.end_s)
        for unit in [lanes[slot]] if slot in lanes else slot.units:
            visits[unit] += [Visit(slot.start_s, slot.leaves_s, slot.order, recipe)] * bool(slot.units)
            if slot.enters_s is not None:
                filling = f"{slot.order} fills it, turn by turn"
                chart.add(unit, "filling", Bar(slot.enters_s, slot.start_s, colours[recipe], filling, height=BAR / 2))
            chart.add(unit, "held", Bar(slot.end_s, slot.leaves_s, colours[recipe], held, opacity=_HELD_OPACITY))
            chart.add(unit, f"recipe {recipe}", Bar(slot.start_s, slot.end_s, colours[recipe], tip, label))
            for (_, stops), (resumes, _) in pairwise(working):
                pause = f"{slot.order} {slot.step} is paused"
                chart.add(unit, "paused", Bar(stops - origin, resumes - origin, GRID, pause, opacity=_PAUSE_OPACITY))
            if trouble:
                frame = Bar(slot.start_s, slot.end_s, "none", tip, height=BAR + 4, outline=ALARM)
                chart.add(unit, "late or in breach", frame)
    for unit, stays in visits.items():
        if stays and (cleanings is None or not plant.cleaning_table(unit)):
            for load, then, change in changeovers_on(plant, unit, stays):
                add_changeover(chart, unit, load.leaves, change.time, "+".join(load.recipes), "+".join(then.recipes))
    for cleaning in cleanings or ():
        tip = f"cleaning before {cleaning.before}: {spell_time(origin + cleaning.start_s, plant.zone)}"
        chart.add(cleaning.unit, "cleaning", Bar(cleaning.start_s, cleaning.end_s, _CHANGEOVER, tip, height=12))
    return chart.draw(plant.name, chart.clock_ticks(origin, plant.zone))


def add_changeover(chart: TimeChart, unit: str, at_s: float, time_s: float, before: str, after: str) -> None:
    tip = f"changeover from {before} to {after}: {spell_duration(time_s)}"
    chart.add(unit, "changeover", Bar(at_s, at_s + time_s, _CHANGEOVER, tip, height=8))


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
    chart = _chart_for(units, slots, None)
    colours = colours_of(slot.order for slot in slots)
    for slot in slots:
        tip = f"{slot.order} {slot.step}: {slot.start_s:g} to {slot.end_s:g}"
        chart.add(slot.units[0], "", Bar(slot.start_s, slot.end_s, colours[slot.order], tip, slot.order))
    return chart.draw(title, [(at, f"{at:g}") for at in number_ticks(0, chart.until_s, int(chart.scale.right) // 70)])


def _chart_for(units: Iterable[str], slots: Sequence[Slot], until_s: float | None) -> TimeChart:
    since_s = min([0.0, *(slot.start_s for slot in slots)])
    until_s = until_s or max((slot.end_s for slot in slots), default=0.0)
    return TimeChart(units, since_s, until_s)


def add_closures(chart: TimeChart, plant: Plant, origin: float) -> None:
    """Shifts, on the units whose steps must start in them, and downtime."""
    calendars: dict[str, dict[str, None]] = defaultdict(dict)
    for name, recipe in plant.recipes.items():
        for step in recipe.steps:
            if step.starts_in:
                calendars[step.starts_in].update(dict.fromkeys(plant.placements(name, step.name)))
    # Shifts that would be thinner than a line say nothing.
    days = (chart.until_s - chart.since_s) / 86400
    for calendar, units in calendars.items() if days < LEAST_WIDTH else ():
        windows = shifts(plant, calendar, origin + chart.since_s)
        for opens, closes in takewhile(lambda window: window[0] < origin + chart.until_s, windows):
            for unit in units:
                chart.add(unit, "shift", Bar(opens - origin, closes - origin, _SHIFT, calendar, height=ROW))
    for unit in plant.units:
        for begins, ends in downtime(plant, unit):
            chart.add(
                unit, "unavailable", Bar(begins - origin, ends - origin, DOWN, f"{unit} is unavailable", height=ROW)
            )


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
