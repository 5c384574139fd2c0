"""Calendars and downtime as windows of Unix time."""

import math
from collections.abc import Collection, Iterable, Iterator
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from heapq import merge
from itertools import count, takewhile
from zoneinfo import ZoneInfo

from batchpace.model.plant import OTHERWISE, Calendar, Plant

Span = tuple[float, float]

LEAST_WORK_S = 1.0
"""A step that pauses works at least this long after it starts, and before it ends."""
_FURTHEST_S = 200 * 366 * 86400.0
_ROUNDING_S = 1e-5
_EPOCH = date(1970, 1, 1).toordinal()
_DAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")


def shifts(plant: Plant, calendar: str, since: float) -> Iterator[Span]:
    """The calendar's windows that close at or after `since`, in order of opening. Both ends are included.

    They may overlap. Unless the calendar has only `dates`, they never run out.
    """
    each = [_openings(window, plant.zone, since) for window in plant.calendars[calendar]]
    return merge(*each) if each[1:] else each[0]


def next_shift(plant: Plant, calendar: str, since: float) -> Span:
    """The first of `shifts`. It opens at infinity if there is none."""
    return next(shifts(plant, calendar, since), (math.inf, math.inf))


def _openings(spec: Calendar, zone: ZoneInfo, since: float) -> Iterator[Span]:
    first = (_EPOCH + int(since // 86400) - 2) // 7
    for week in sorted({day.toordinal() // 7 for day in spec.dates}) or count(first):
        for window in _in_week(spec, zone, week) if week >= first else ():
            if window[1] >= since:
                yield window


@lru_cache(maxsize=4096)
def _in_week(spec: Calendar, zone: ZoneInfo, week: int) -> list[Span]:
    """The checker asks about the same few weeks before every start."""
    found = []
    for day in map(date.fromordinal, range(7 * week, 7 * week + 7)):
        if (day in spec.dates or _DAYS[day.weekday()] in spec.days) and day not in spec.closed_on:
            closes = datetime.combine(day + timedelta(days=spec.closes <= spec.opens), spec.closes, zone)
            found.append((datetime.combine(day, spec.opens, zone).timestamp(), closes.timestamp()))
    # A short window that opens in the hour that the clocks skip may be over before it has begun.
    return [(opens, closes) for opens, closes in found if closes >= opens]


def has_run_out(plant: Plant, calendars: Collection[str], at: float) -> bool:
    """Whether one of the calendars has no date left. Work that is under way then goes on without a pause."""
    return any(next_shift(plant, name, at + _ROUNDING_S)[0] == math.inf for name in calendars)


def last_date(plant: Plant) -> float:
    """A time by which all windows with `dates` have closed, or 0."""
    days = [day for windows in plant.calendars.values() for window in windows for day in window.dates]
    return unix(plant, datetime.combine(max(days) + timedelta(days=2), time())) if days else 0.0


def open_spans(plant: Plant, calendars: Collection[str], since: float, until: float) -> list[Span]:
    """When all the calendars are open, from `since` to `until`. Windows that touch count as one."""
    spans = [(since, until)]
    for calendar in calendars:
        windows = joined(takewhile(lambda window: window[0] <= until, shifts(plant, calendar, since)))
        spans = list(shared_spans(spans, windows))
    return spans


def can_begin(plant: Plant, calendars: Collection[str], at: float, slack_s: float) -> bool:
    """Whether work that pauses outside these calendars may start then. The instant at which one closes will not do."""
    spans = open_spans(plant, calendars, at - slack_s, at + slack_s + 2 * LEAST_WORK_S)
    return any(opens <= at + slack_s and closes - max(at, opens) > LEAST_WORK_S / 2 for opens, closes in spans)


def worked_s(plant: Plant, calendars: Collection[str], start: float, end: float) -> float:
    """The time between two instants without its pauses. Work that was all done in a pause counts whole."""
    return sum(closes - opens for opens, closes in open_spans(plant, calendars, start, end)) or end - start


def finish(plant: Plant, calendars: Collection[str], start: float, work_s: float) -> float:
    """When work that pauses outside these calendars is done. Infinite if they are hardly ever open together."""
    if not calendars or work_s <= 0:
        return start + work_s
    reach_s = max(2 * work_s, 86400.0)
    while reach_s < _FURTHEST_S:
        left_s, closes = work_s, start
        for opens, closes in open_spans(plant, calendars, start, start + reach_s):
            if left_s <= closes - opens + _ROUNDING_S:
                return opens + left_s
            left_s -= closes - opens
        if has_run_out(plant, calendars, start + reach_s):
            return closes + left_s
        reach_s *= 4
    return math.inf


def availability(plant: Plant, resource: str, since: float, until: float) -> list[tuple[float, float]]:
    """How many there are of a resource: (from when, how many), beginning at `since`."""
    counts = plant.resources[resource]
    if not isinstance(counts, dict):
        return [(since, counts)]
    changes = {since: dict[str, bool]()}
    for name in counts.keys() - {OTHERWISE}:
        for opens, closes in open_spans(plant, [name], since, until):
            changes.setdefault(opens, {})[name] = True
            changes.setdefault(closes, {})[name] = False
    levels: list[tuple[float, float]] = []
    is_open: dict[str, bool] = {}
    for at in sorted(changes.keys() - {until} | {since}):
        is_open |= changes[at]
        level = next((n for name, n in counts.items() if is_open.get(name)), counts.get(OTHERWISE, 0.0))
        if not levels or level != levels[-1][1]:
            levels.append((at, level))
    return levels


def downtime(plant: Plant, unit: str) -> list[Span]:
    """The windows in which the unit holds no batch, in order and joined."""
    return joined(sorted((unix(plant, w.begins), unix(plant, w.ends)) for w in plant.units[unit].unavailable))


def unix(plant: Plant, moment: datetime) -> float:
    """A time of the plant file as a Unix time."""
    return (moment if moment.tzinfo else moment.replace(tzinfo=plant.zone)).timestamp()


def joined(spans: Iterable[Span]) -> list[Span]:
    """Spans that come in order, with those that touch made one."""
    found: list[Span] = []
    for begins, ends in spans:
        if found and begins <= found[-1][1]:
            found[-1] = found[-1][0], max(found[-1][1], ends)
        else:
            found.append((begins, ends))
    return found


def shared_spans(ones: list[Span], others: list[Span]) -> Iterator[Span]:
    """What two lists of spans, each in order, have in common."""
    one = other = 0
    while one < len(ones) and other < len(others):
        begins, ends = max(ones[one][0], others[other][0]), min(ones[one][1], others[other][1])
        if begins <= ends:
            yield begins, ends
        if ones[one][1] < others[other][1]:
            one += 1
        else:
            other += 1
