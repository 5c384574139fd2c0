"""Takes a step's readings in order of arrival: screens them, and keeps a history so that the filter can be run again.

The history has a fixed size. When it is full, neighbouring readings are averaged, so it always spans the whole step.
"""

import math

from batchpace.estimation.filter import ekf, updates
from batchpace.estimation.filter.records import HISTORY, PROGRESS, RATE, Fault, Record, Records, inner

_LEAST_REPEATS = 5
_CLOCK_SLACK = 0.05
_LEFT_WHOLE = 32
"""The latest readings are never averaged."""


@inner
def receive(step: Record, tracks: Records, at: float, value: float, lab: bool) -> None:
    """One reading. If it is late, the step is left `stale` until `catch_up`."""
    if step.count == 0 or not at >= step.started_at:
        return
    if not step.low <= value <= step.high:
        if not lab and step.fault != Fault.FROZEN.value:
            step.fault = Fault.BAD.value if math.isnan(value) else Fault.RANGE.value
        return
    if not lab and at > step.last_at and _is_frozen(step, tracks, at, value):
        return
    if step.kept == HISTORY:
        catch_up(step, tracks)
        _thin(step)
    place = _keep(step, at, value)
    if place < 0:
        return
    if place < step.kept - 1:
        step.stale = 1
    if not step.stale:
        was_barred = step.barred_from < math.inf
        step.kept_used[place] = updates.absorb(step, tracks, at, value, 1.0)
        if not lab and step.fault != Fault.FROZEN.value:
            step.fault = Fault.NONE.value if step.kept_used[place] else Fault.IMPLAUSIBLE.value
        if not was_barred and step.barred_from < at:
            _forget_slide(step)


@inner
def catch_up(step: Record, tracks: Records) -> None:
    """Runs the filter through the history again, if the past has changed."""
    if step.stale:
        step.stale = 0
        updates.restart(step, tracks)
        for i in range(step.kept):
            step.kept_used[i] = updates.absorb(step, tracks, step.kept_at[i], step.kept_value[i], step.kept_weight[i])


@inner
def drop_future(step: Record, now: float) -> None:
    """Forgets readings stamped well after `now`. They would make every true one after them look late."""
    while step.kept and step.kept_at[step.kept - 1] > now + _CLOCK_SLACK * step.duration_s:
        step.kept -= 1
        step.stale, step.last_at = 1, now


@inner
def _keep(step: Record, at: float, value: float) -> int:
    """Puts a reading in its place in the history and returns the place, or -1 if it is there already."""
    place: int = step.kept
    while place > 0 and step.kept_at[place - 1] > at:
        place -= 1
    for i in range(place - 1, -1, -1):
        if step.kept_at[i] < at:
            break
        if step.kept_value[i] == value:
            return -1
    for i in range(step.kept, place, -1):
        _move(step, i - 1, i)
    step.kept_at[place], step.kept_value[place] = at, value
    step.kept_weight[place] = step.kept_used[place] = 1.0
    step.kept += 1
    return place


@inner
def _move(step: Record, source: int, target: int) -> None:
    step.kept_at[target], step.kept_value[target] = step.kept_at[source], step.kept_value[source]
    step.kept_weight[target], step.kept_used[target] = step.kept_weight[source], step.kept_used[source]


@inner
def _thin(step: Record) -> None:
    """Drops old outliers, and averages the other old readings within equal slices of time."""
    old = HISTORY - _LEFT_WHOLE
    first = step.kept_at[0]
    slice_s = max((step.kept_at[old - 1] - first) / (HISTORY // 2), 1e-9)
    kept, filling = 0, -1.0
    for i in range(HISTORY):
        if i < old and not step.kept_used[i]:
            continue
        number = (step.kept_at[i] - first) // slice_s
        if i < old and number == filling:
            step.kept_weight[kept - 1] += step.kept_weight[i]
            share = step.kept_weight[i] / step.kept_weight[kept - 1]
            step.kept_at[kept - 1] += share * (step.kept_at[i] - step.kept_at[kept - 1])
            step.kept_value[kept - 1] += share * (step.kept_value[i] - step.kept_value[kept - 1])
        else:
            _move(step, i, kept)
            kept, filling = kept + 1, number
    step.kept = kept


@inner
def _is_frozen(step: Record, tracks: Records, at: float, value: float) -> bool:
    """A coarse sensor repeats itself too, so a value is frozen only once the batch should clearly have left it."""
    step.last_at = at
    track = updates.likeliest(step, tracks)
    if value != step.last_value:
        if abs(value - step.last_value) < step.resolution:
            step.resolution = abs(value - step.last_value)
        step.last_value, step.repeats, step.repeat_since, step.fault = value, 0, at, Fault.NONE.value
        step.repeat_rate = track.pace * (1 + track.x[RATE])
        step.repeat_progress = track.x[PROGRESS] + step.repeat_rate * (updates.work_at(step, at) - step.work)
        return False
    step.repeats += 1
    if step.fault != Fault.FROZEN.value and step.repeats >= _LEAST_REPEATS:
        gone = step.repeat_rate * (updates.work_at(step, at) - updates.work_at(step, step.repeat_since))
        change = abs(ekf.nominal(track, step.repeat_progress + gone) - ekf.nominal(track, step.repeat_progress))
        if change > max(updates.GATE * step.noise, 2.5 * min(step.resolution, 4 * step.noise)):
            step.fault = Fault.FROZEN.value
            _forget_repeats(step)
    return bool(step.fault == Fault.FROZEN.value)


@inner
def _forget_slide(step: Record) -> None:
    """The filter has followed the signal on its way to a dropout, so it is run again without those readings."""
    while step.kept and step.kept_at[step.kept - 1] > step.barred_from:
        step.kept -= 1
    step.stale = 1


@inner
def _forget_repeats(step: Record) -> None:
    """The repeats so far have dragged the rate down, so the filter is run again without them."""
    kept = 0
    for i in range(step.kept):
        if step.kept_at[i] <= step.repeat_since or step.kept_value[i] != step.last_value:
            _move(step, i, kept)
            kept += 1
    step.kept, step.stale = kept, 1
