"""Finds the hours in which steps start, and those outside which they pause."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime
from itertools import pairwise
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from batchpace.files.batch_records.runs import PhaseRun
from batchpace.learning.drafting.routes import DraftStep, Routes, SharedPhase, pairs_of
from batchpace.learning.phase_runs import grouped
from batchpace.model.arrays import Floats
from batchpace.model.calendars import open_spans, worked_s
from batchpace.model.plant import Calendar, Plant

_DAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_LUCK, _SOON_S = 0.002, 3600.0
_LEAST_HOURS, _MOST_HOURS = 4, 20
Calendars = dict[str, list[dict[str, Any]]]


class Shift(NamedTuple):
    days: tuple[int, ...]
    opens_h: float
    closes_h: float
    """Past 24 if it closes on the next day."""
    pause_h: tuple[float, ...] = ()
    """When its break begins and ends, if it has one."""
    short_day: tuple[int, float] | None = None
    """A day on which it closes sooner, and when."""

    @property
    def windows(self) -> list[dict[str, Any]]:
        """As in a plant file."""
        days: dict[tuple[float, float], list[str]] = defaultdict(list)
        for day in self.days:
            closes_h = self.short_day[1] if self.short_day and self.short_day[0] == day else self.closes_h
            edges = [self.opens_h, *(hours for hours in self.pause_h if hours < closes_h), closes_h]
            for span in zip(edges[::2], edges[1::2], strict=False):
                days[span].append(_DAYS[day])
        return [{"days": own, "from": _clock(opens), "to": _clock(closes)} for (opens, closes), own in days.items()]

    @property
    def name(self) -> str:
        days = [_DAYS[day] for day in self.days]
        is_range = self.days[-1] - self.days[0] + 1 == len(days) > 1
        hours = f" {_clock(self.opens_h)}-{_clock(self.closes_h)}" if self.closes_h - self.opens_h < 24 else ""
        rest = f", break at {_clock(self.pause_h[0])}" if self.pause_h else ""
        if self.short_day:
            day = _DAYS[self.short_day[0]]
            rest += f", {day} to {[window['to'] for window in self.windows if day in window['days']][-1]}"
        return ("-".join([days[0], days[-1]]) if is_range else " ".join(days)) + hours + rest


def _clock(hours: float) -> str:
    return f"{int(hours % 24):02}:{round(hours % 1 * 60):02}"


def note_shifts(routes: Routes, plant: Plant) -> Calendars:
    """Sets `starts_in` and `works_in`, and gives the calendars."""
    stages: dict[SharedPhase, list[DraftStep]] = defaultdict(list)
    for step in (step for steps in routes.values() for step in steps):
        stages[step.stage].append(step)
    found: list[tuple[list[DraftStep], str, Shift]] = []
    for steps in stages.values():
        runs = [run for step in steps for run in step.every_run if not run.doubt]
        starts, ends = [run.start for run in runs], [run.end - 1 for run in runs]
        if (shift := _shift_of(starts + ends, plant.zone)) and _pauses(steps, shift, plant):
            found.append((steps, "works_in", _refined(steps[:20], shift, starts + ends, plant)))
        elif (shift := _shift_of(starts, plant.zone)) and _waits(steps, shift, plant):
            found.append((steps, "starts_in", shift))
    calendars = {}
    for steps, key, own in found:
        # A plant has few shifts, and one step's times may show only a part of one.
        alike = [each for _, kind, each in found if (kind, *each[:2]) == (key, *own[:2])]
        if key == "works_in":
            shift = min(alike, key=lambda each: round(_scatter(steps[:20], each, plant)[1].sum(), 2))
        else:
            shift = max((each for each in alike if each.closes_h <= own.closes_h + 2), key=lambda each: each.closes_h)
        calendars[shift.name] = shift.windows
        for step in steps:
            step.keys[key] = shift.name
    return calendars


def _shift_of(times: Sequence[float], zone: ZoneInfo) -> Shift | None:
    """The days and hours that hold nearly all these times, if that is beyond luck."""
    moments = [datetime.fromtimestamp(at, zone) for at in times]
    hours = np.array([moment.hour + moment.minute / 60 for moment in moments])
    if len(set(hours)) < 3:  # The record has dates alone, or the plant keeps a timetable.
        return None
    ordered, strays = np.sort(hours), len(hours) // 50
    gaps = np.append(ordered, ordered + 24)[strays + 1 :][: len(hours)] - ordered
    last = int(gaps.argmax())
    opens = math.floor(2 * ordered[(last + strays + 1) % len(hours)]) / 2
    closes = opens + math.ceil(2 * ((ordered[last] - opens) % 24)) / 2
    count = len({(moment.date(), moment.hour // 6) for moment in moments})
    if closes - opens > _MOST_HOURS or count * ((closes - opens) / 24) ** (count - 1) > _LUCK:
        opens, closes = 0.0, 24.0
    closes = max(closes, opens + _LEAST_HOURS)
    weekdays = np.bincount(
        [(m.weekday() - (h < closes - 24)) % 7 for m, h in zip(moments, hours, strict=True)], minlength=7
    )
    days = tuple(np.flatnonzero(weekdays > strays // 2).tolist())
    days = days if (len(days) / 7) ** len({moment.date() for moment in moments}) < 10 * _LUCK else tuple(range(7))
    return Shift(days, opens, closes) if len(days) < 7 or closes - opens < 24 else None


def _refined(steps: Sequence[DraftStep], shift: Shift, times: Sequence[float], plant: Plant) -> Shift:
    """With the closing time, the short day and the break under which the steps' working times agree best."""
    moments = [datetime.fromtimestamp(at, plant.zone) for at in times]
    seen = sorted((moment.hour + moment.minute / 60 + moment.second / 3600, moment.weekday()) for moment in moments)

    def best(present: Shift, others: Iterable[Shift]) -> Shift:
        costs = {each: _scatter(steps, each, plant)[1].sum() + 0.01 for each in (present, *others)}
        return min(costs, key=lambda each: round(costs[each] * (0.85 if each == present else 1), 3))

    # Nothing starts or ends in a break or after closing, but such a gap may also be luck, or be wider than they are.
    gaps = sorted(pairwise(hours for hours, _ in seen), key=lambda gap: gap[0] - gap[1])[:6]
    pauses = [(math.floor(4 * end + 0.1) / 4, end - begin, n / 4) for begin, end in gaps for n in range(1, 7)]
    pauses_h = [(end - length, end) for end, room, length in pauses if length <= room + 0.02 and end < shift.closes_h]
    lasts = {day: math.ceil(2 * hours) / 2 for hours, day in seen if day in shift.days}
    shorts = [(day, last + n / 2) for day, last in lasts.items() for n in range(4) if last + n / 2 < shift.closes_h - 1]
    closings = [shift.closes_h + n / 2 for n in range(7)]
    for _ in range(2):
        shift = best(shift, (shift._replace(short_day=each) for each in shorts if each[1] > shift.opens_h))
        shift = best(shift, (shift._replace(closes_h=each) for each in closings))
        shift = best(shift, (shift._replace(pause_h=each) for each in pauses_h if each[0] > shift.opens_h))
    return shift


def with_calendars(plant: Plant, calendars: Calendars) -> Plant:
    parsed = {name: tuple(map(Calendar.model_validate, windows)) for name, windows in calendars.items()}
    return plant.with_fields(calendars=parsed)


def _pauses(steps: Sequence[DraftStep], shift: Shift, plant: Plant) -> bool:
    """Whether the times are far more alike without the hours outside the shift."""
    elapsed, worked = _scatter(steps, shift, plant)
    return bool((elapsed > worked + 0.5).sum() >= 2 and worked.sum() < 0.7 * elapsed.sum())


def _scatter(steps: Sequence[DraftStep], shift: Shift, plant: Plant) -> Floats:
    """Each run's log ratio to its step's median: of the time elapsed, and of the time inside the shift."""
    plant, offs = with_calendars(plant, {"shift": shift.windows}), [np.zeros((0, 2))]
    for step in steps:
        runs = [run for run in step.every_run if not run.doubt and run.end > run.start][:100]
        sizes = grouped(runs, lambda run: str(run.quantity))  # The time may grow with the quantity.
        for own in sizes.values() if 2 * len(sizes) <= len(runs) or not runs else [runs]:
            logs = np.log([(run.end - run.start, worked_s(plant, ["shift"], run.start, run.end)) for run in own])
            offs.append(np.abs(logs - np.median(logs, axis=0)))
    return np.concatenate(offs).T


def _waits(steps: Sequence[DraftStep], shift: Shift, plant: Plant) -> bool:
    """A step that merely follows one that keeps to a shift has no calendar of its own."""
    if any(not step.after for step in steps):
        return True
    plant, ready = with_calendars(plant, {"shift": shift.windows}), dict[PhaseRun, float]()
    for before, run in (pair for step in steps for each in step.after for pair in pairs_of(each, step)):
        ready[run] = max(ready.get(run, 0.0), before.end)
    waits = [(at, run.start) for run, at in list(ready.items())[:500] if run.start > at + _SOON_S]
    # It was ready outside the shift, and started soon after that had opened.
    inside_s = [sum(b - a for a, b in open_spans(plant, ["shift"], at, start)) for at, start in waits]
    opened = sum(each < min(_SOON_S, start - at - _SOON_S) for each, (at, start) in zip(inside_s, waits, strict=True))
    return opened >= max(2, min(len(ready), 500) / 10)
