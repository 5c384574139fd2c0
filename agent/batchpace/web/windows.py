"""The cleaning, downtime, pauses and shifts that lie around the steps of a plan."""

import math
from collections.abc import Iterator, Sequence
from itertools import islice, takewhile
from typing import Literal

from batchpace.control.published import Published, Time
from batchpace.control.step_view import StepView
from batchpace.control.view import View
from batchpace.model.calendars import shifts
from batchpace.model.operations import pause_calendars
from batchpace.model.plant import Plant
from batchpace.model.timeline import UnitStep, timeline

_MARGIN_S, _LONGEST_PAST_S = 7 * 86400.0, 100 * 86400.0
_MOST_SHIFTS = 500
_SHOWN_AS = {"changeover": "cleaning", "downtime": "downtime", "pause": "pause"}


class WindowView(Published):
    kind: Literal["cleaning", "downtime", "maintenance", "shift", "pause"]
    subject: str
    """The unit, or the calendar of a shift."""
    start: Time
    end: Time


def windows(plant: Plant, view: View, steps: Sequence[StepView]) -> Iterator[WindowView]:
    """From a week before the steps, which are in order of start, until a week after them."""
    since = max(min([view.now, *(step.start for step in steps)]) - _MARGIN_S, view.now - _LONGEST_PAST_S)
    until = max([view.now, *(step.end for step in steps)]) + _MARGIN_S
    stays: dict[str, list[UnitStep]] = {unit: [] for unit in plant.units}
    for step in steps:
        record = view.orders[step.order]
        spec = view.operation(plant, (step.order, step.step)).step if record.state == "open" else None
        pauses = pause_calendars(plant, spec, step.units) if spec else ()
        times = step.start, step.start, step.end, step.leaves or math.inf
        for unit in stays.keys() & step.units:
            stays[unit].append(UnitStep(step.order, record.order.recipe, step.step, *times, pauses))
        if record.order.maintains:
            yield WindowView(kind="maintenance", subject=record.order.maintains, start=step.start, end=step.end)
    for unit, own in stays.items():
        for each in timeline(plant, unit, own, (view.now, view.units[unit].batches_since_major or 0)):
            if each.kind in _SHOWN_AS and each.until > since and each.since < until:
                yield WindowView(kind=_SHOWN_AS[each.kind], subject=unit, start=each.since, end=each.until)
    yield from (
        WindowView(kind="cleaning", subject=each.unit, start=each.start, end=each.end) for each in view.cleanings
    )
    for calendar in plant.calendars:
        for start, end in takewhile(lambda w: w[0] < until, islice(shifts(plant, calendar, since), _MOST_SHIFTS)):
            yield WindowView(kind="shift", subject=calendar, start=start, end=end)
