"""The cleaning, downtime, pauses and shifts that lie around the steps of a plan."""

from collections.abc import Iterator, Sequence
from itertools import islice, pairwise, takewhile
from typing import Literal

from batchpace.control.published import Published, Time
from batchpace.control.step_view import StepView
from batchpace.control.view import View
from batchpace.model.calendars import downtime, open_spans, shifts
from batchpace.model.operations import pause_calendars
from batchpace.model.plant import Plant

_MARGIN_S, _LONGEST_PAST_S = 7 * 86400.0, 100 * 86400.0
_MOST_SHIFTS = 500


class WindowView(Published):
    kind: Literal["cleaning", "downtime", "shift", "pause"]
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
    latest: dict[str, StepView] = {}
    counts = {unit.name: unit.batches_since_major or 0 for unit in view.units.values()}
    for step in steps:
        for unit in step.units:
            before, latest[unit] = latest.get(unit), step
            count, is_new = counts.get(unit, 0), before is None or before.order != step.order
            last, recipe = (view.orders[each.order].order.recipe if each else "" for each in (before, step))
            if step.state == "planned" and is_new and unit in plant.units:
                counts[unit] = plant.count_after(unit, last, recipe, count)
            if before is None or before.leaves is None or before.order == step.order or unit not in plant.units:
                continue
            if plant.cleaning_table(unit):
                continue
            change = plant.changeover(unit, last, recipe, count if step.state == "planned" else 0)
            end = min(before.leaves + change.time, step.start)
            if end > before.leaves:
                yield WindowView(kind="cleaning", subject=unit, start=before.leaves, end=end)
