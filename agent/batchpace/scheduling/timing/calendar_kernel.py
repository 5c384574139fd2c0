"""Working time: when a task may start, when it ends, and whether its resources are there."""

from batchpace.model.calendars import LEAST_WORK_S
from batchpace.scheduling.graph.tables import EPSILON, NEVER, Level, ResourceRow, Tables, UnitRow

_CRUMB = 1e-7
"""Amounts of a resource closer than this are the same."""
_NEAR_ROWS = 6


def window_at(t: Tables, calendar: int, at: float) -> int:
    """The first window that has not closed by `at`, or the calendar's end."""
    row = t.calendars[calendar]
    low, high, near = row.first, row.end, row.last_asked
    if low < near < high and t.windows[near - 1].closes + EPSILON < at <= t.windows[near].closes + EPSILON:
        return near
    while low < high:
        middle = (low + high) >> 1
        if t.windows[middle].closes + EPSILON < at:
            low = middle + 1
        else:
            high = middle
    row.last_asked = low
    return low


def opening(t: Tables, calendar: int, at: float) -> float:
    """The first instant from `at` on that lies in the calendar."""
    if calendar < 0:
        return at
    window = window_at(t, calendar, at)
    return max(at, t.windows[window].opens) if window < t.calendars[calendar].end else NEVER


def _first_work(t: Tables, calendar: int, at: float) -> float:
    """As `opening`, for work that pauses. It cannot begin at the instant at which a window closes."""
    if calendar < 0:
        return at
    for window in range(window_at(t, calendar, at), t.calendars[calendar].end):
        at = max(at, t.windows[window].opens)
        if at + LEAST_WORK_S <= t.windows[window].closes + EPSILON:
            return at
    return NEVER


def finish(t: Tables, calendar: int, start: float, work: float) -> float:
    """When work that pauses outside the calendar is done."""
    if calendar < 0 or work <= 0:
        return start + work
    for window in range(window_at(t, calendar, start), t.calendars[calendar].end):
        start = max(start, t.windows[window].opens)
        if start + work <= t.windows[window].closes + 10 * EPSILON:
            return start + work
        work -= t.windows[window].closes - start
    return NEVER


def start_for(t: Tables, calendar: int, end: float, work: float) -> float:
    """The earliest start from which the work is not done before `end`."""
    if calendar < 0 or end <= 0:
        return end - work
    window = window_at(t, calendar, end)
    if window == t.calendars[calendar].end:
        return NEVER
    end = max(end, t.windows[window].opens + LEAST_WORK_S)
    while work > end - t.windows[window].opens and window > t.calendars[calendar].first:
        work -= end - t.windows[window].opens
        window -= 1
        end = t.windows[window].closes
    return end - work


def end_in_earnest(t: Tables, calendar: int, soonest: float, work: float, latest: float) -> float:
    """An end from `soonest` on that owes nothing to a pause: the work fills its last window, if `latest` allows."""
    window = window_at(t, calendar, soonest)
    if window == t.calendars[calendar].end:
        return soonest
    return max(soonest, min(t.windows[window].opens + work, t.windows[window].closes, latest))


def past_downtime(t: Tables, unit: UnitRow, at: float, length: float, until: float) -> float:
    for window in range(unit.window, unit.window_end):
        if t.windows[window].opens + EPSILON >= max(at + length, until):
            break
        at = max(at, t.windows[window].closes)
    return at


def next_downtime(t: Tables, unit: UnitRow, at: float) -> float:
    """When the first downtime begins that is not over by `at`."""
    for window in range(unit.window, unit.window_end):
        if t.windows[window].closes > at + EPSILON:
            return t.windows[window].opens
    return NEVER


def workable(
    t: Tables, need: int, need_end: int, starts_in: int, fits_in: int, works_in: int, at: float, work: float
) -> float:
    """The earliest start that the calendars and the resources `refs[need:need_end]` allow."""
    while at < NEVER:
        t.totals.effort += 1
        began = at = opening(t, starts_in, at)
        if need == need_end and fits_in < 0 and works_in < 0:
            break
        at = opening(t, fits_in, _first_work(t, works_in, at))
        end = finish(t, works_in, at, work)
        if end == NEVER:
            return NEVER
        closes = t.windows[window_at(t, fits_in, at)].closes if fits_in >= 0 else NEVER
        if end > closes + EPSILON:
            at = opening(t, fits_in, closes + 2 * EPSILON)
        elif at == began:
            at = _with_resources(t, need, need_end, works_in, at, end)
        if at == began:
            break
    return at


def _with_resources(t: Tables, need: int, need_end: int, works_in: int, start: float, end: float) -> float:
    """`start` if there is enough while the task works, else the next time that is worth trying."""
    since = start
    while need < need_end and since < end - EPSILON:
        since, until = _working_span(t, works_in, since, end)
        for ref in range(need, need_end):
            relief = shortage_end(t, t.resources[t.refs[ref].index], t.refs[ref].amount, since, until)
            if relief > -NEVER:
                return relief
        since = until
    return start


def _working_span(t: Tables, works_in: int, since: float, end: float) -> tuple[float, float]:
    """The first stretch of work from `since` to `end`."""
    if works_in < 0:
        return since, end
    window = window_at(t, works_in, since + 2 * EPSILON)
    if window == t.calendars[works_in].end:
        return end, end
    return min(max(since, t.windows[window].opens), end), min(t.windows[window].closes, end)


def shortage_end(t: Tables, resource: ResourceRow, amount: float, since: float, until: float) -> float:
    """The end of the first time from `since` to `until` in which less than `amount` is free. -NEVER if none."""
    at = since + EPSILON
    count = resource.last_count = _level_at(t.counts, resource.count, resource.count_end, resource.last_count, at)
    load = resource.last_load = _level_at(t.loads, resource.first, resource.end, resource.last_load, at)
    was_short = False
    while at < until - EPSILON or (was_short and at < NEVER):
        t.totals.effort += 1
        short = t.loads[load].amount + amount > t.counts[count].amount + _CRUMB
        if was_short and not short:
            break
        was_short = short
        next_count = t.counts[count + 1].at if count + 1 < resource.count_end else NEVER
        next_load = t.loads[load + 1].at if load + 1 < resource.end else NEVER
        at = min(next_count, next_load)
        count += next_count <= at + EPSILON
        load += next_load <= at + EPSILON
    return at if was_short else -NEVER


def _level_at(levels: list[Level], low: int, high: int, near: int, at: float) -> int:
    """The last row that begins by `at`. The first begins before all time. It is mostly `near` another."""
    near = max(low, min(near, high - 1))
    for _ in range(_NEAR_ROWS):
        if near > low and levels[near].at > at:
            near -= 1
        elif near + 1 < high and levels[near + 1].at <= at:
            near += 1
        else:
            return near
    while low + 1 < high:
        middle = (low + high) >> 1
        if levels[middle].at <= at:
            low = middle
        else:
            high = middle
    return low


def take(t: Tables, need: int, need_end: int, works_in: int, since: float, end: float, sign: float) -> None:
    """Takes the resources while the task works, or with a `sign` of -1 gives them back."""
    while need < need_end and since < end - EPSILON:
        since, until = _working_span(t, works_in, since, end)
        for ref in range(need, need_end):
            resource = t.resources[t.refs[ref].index]
            if resource.end + 2 > resource.full:
                raise OverflowError("a resource has more changes of load than were foreseen")
            first = _split(t, resource, since)
            last = _split(t, resource, until)
            for load in range(first, last):
                t.loads[load].amount += sign * t.refs[ref].amount
            _merge(t, resource, last)
            if first < last:
                _merge(t, resource, first)
            t.totals.effort += 3
        since = until


def _split(t: Tables, resource: ResourceRow, at: float) -> int:
    """The row that begins at `at`, which is made if need be."""
    load = resource.last_load = _level_at(t.loads, resource.first, resource.end, resource.last_load, at)
    if t.loads[load].at < at:
        for row in range(resource.end, load, -1):
            t.loads[row].at, t.loads[row].amount = t.loads[row - 1].at, t.loads[row - 1].amount
        resource.end += 1
        load += 1
        t.loads[load].at = at
    return load


def _merge(t: Tables, resource: ResourceRow, load: int) -> None:
    if abs(t.loads[load].amount - t.loads[load - 1].amount) < _CRUMB / 10:
        resource.end -= 1
        for row in range(load, resource.end):
            t.loads[row].at, t.loads[row].amount = t.loads[row + 1].at, t.loads[row + 1].amount
