"""The cleaning, downtime, pauses and shifts that lie around the steps of a plan."""

import math
from collections.abc import Iterator, Sequence
from itertools import islice, pairwise, takewhile
from typing import Literal

from batchpace.control.published import Published, Time
from batchpace.control.step_view import StepView
from batchpace.control.view import View
from batchpace.model.calendars import downtime, open_spans, shifts
from batchpace.model.loads import Load, Visit, loads_in
from batchpace.model.operations import pause_calendars
from batchpace.model.plant import Plant

_MARGIN_S, _LONGEST_PAST_S = 7 * 86400.0, 100 * 86400.0
_MOST_SHIFTS = 500


class WindowView(Published):
    kind: Literal["cleaning", "downtime", "maintenance", "shift", "pause"]
    subject: str
    """The unit, or the calendar of a shift."""
    start: Time
    end: Time


def windows(plant: Plant, view: View, steps: Sequence[StepView]) -> Iterator[WindowView]:
    """`steps` are in order of start."""
    since = max(min([view.now, *(step.start for step in steps)]) - _MARGIN_S, view.now - _LONGEST_PAST_S)
    until = max([view.now, *(step.end for step in steps)]) + _MARGIN_S
    yield from _cleaning(plant, view, steps)
    yield from _pauses(plant, view, steps)
    yield from (
        WindowView(kind="cleaning", subject=each.unit, start=each.start, end=each.end) for each in view.cleanings
    )
    for step in steps:
        if unit := view.orders[step.order].order.maintains:
            yield WindowView(kind="maintenance", subject=unit, start=step.start, end=step.end)
    for unit in plant.units:
        for start, end in downtime(plant, unit):
            if end > since and start < until:
                yield WindowView(kind="downtime", subject=unit, start=start, end=end)
    for calendar in plant.calendars:
        for start, end in takewhile(lambda w: w[0] < until, islice(shifts(plant, calendar, since), _MOST_SHIFTS)):
            yield WindowView(kind="shift", subject=calendar, start=start, end=end)


def _pauses(plant: Plant, view: View, steps: Sequence[StepView]) -> Iterator[WindowView]:
    for step in (step for step in steps if view.orders[step.order].state == "open"):
        spec = view.operation(plant, (step.order, step.step)).step
        if calendars := pause_calendars(plant, spec, step.units):
            for (_, start), (end, _) in pairwise(open_spans(plant, calendars, step.start, step.end)):
                yield from (WindowView(kind="pause", subject=unit, start=start, end=end) for unit in step.units)


def _cleaning(plant: Plant, view: View, steps: Sequence[StepView]) -> Iterator[WindowView]:
    """A changeover that nobody reports is shown from the moment that the batch before has left."""
    visits: dict[str, list[Visit]] = {unit: [] for unit in plant.units if not plant.cleaning_table(unit)}
    for step in steps:
        visit = Visit(step.start, step.leaves or math.inf, step.order, view.orders[step.order].order.recipe)
        for unit in visits.keys() & step.units:
            visits[unit].append(visit)
    for unit, own in visits.items():
        begun = loads_in(plant, unit, (visit for visit in own if visit.enters <= view.now))
        # Only the count of the latest is known, and so a major cleaning is shown only ahead.
        counted = [Load(load.visits, 0) for load in begun[:-1]]
        latest = Load(begun[-1].visits if begun else [], view.units[unit].batches_since_major or 0)
        loads = [*counted, *loads_in(plant, unit, (visit for visit in own if visit.enters > view.now), latest)]
        for load, then in pairwise(load for load in loads if load.visits):
            time_s = plant.changeover(unit, load.recipes, then.recipes, load.batches).time
            if (end := min(load.leaves + time_s, then.visits[0].enters)) > load.leaves:
                yield WindowView(kind="cleaning", subject=unit, start=load.leaves, end=end)
