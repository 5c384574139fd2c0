"""Finds the hours in which steps start, and those outside which they pause."""

import math
from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from batchpace.estimation.arrays import Floats
from batchpace.files.batch_records.runs import PhaseRun
from batchpace.learning.drafting.routes import DraftStep, Routes, SharedPhase, pairs_of
from batchpace.model.calendars import open_spans, worked_s
from batchpace.model.plant import Calendar, Plant

_DAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_LUCK, _SOON_S = 0.002, 3600.0
_LEAST_HOURS, _MOST_HOURS = 4, 20


class Shift(NamedTuple):
    days: tuple[int, ...]
    opens_h: float
    closes_h: float
    """Past 24 if it closes on the next day."""

    @property
    def keys(self) -> dict[str, Any]:
        opens, closes = (f"{int(hours % 24):02}:{round(hours % 1 * 60):02}" for hours in self[1:])
        return {"days": [_DAYS[day] for day in self.days], "from": opens, "to": closes}

    @property
    def name(self) -> str:
        days, keys = [_DAYS[day] for day in self.days], self.keys
        is_range = self.days[-1] - self.days[0] + 1 == len(days) > 1
        hours = f" {keys['from']}-{keys['to']}" if keys["from"] != keys["to"] else ""
        return ("-".join([days[0], days[-1]]) if is_range else " ".join(days)) + hours


def note_shifts(routes: Routes, plant: Plant) -> dict[str, dict[str, Any]]:
    """Sets `starts_in` and `works_in`, and gives the calendars."""
    stages: dict[SharedPhase, list[DraftStep]] = defaultdict(list)
    for step in (step for steps in routes.values() for step in steps):
        stages[step.stage].append(step)
    calendars = {}
    for steps in stages.values():
        runs = [run for step in steps for run in step.every_run if not run.doubt]
        starts, ends = [run.start for run in runs], [run.end - 1 for run in runs]
        if (shift := _shift_of(starts + ends, plant.zone)) and _pauses(steps, shift, plant):
            # Nothing may have ended in the last hours of the shift.
            longer = (shift._replace(closes_h=shift.closes_h + n / 2) for n in range(7))
            shift = min(longer, key=lambda each: round(_scatter(steps[:20], each, plant)[1].sum(), 3))
            key = "works_in"
        elif (shift := _shift_of(starts, plant.zone)) and _waits(steps, shift, plant):
            key = "starts_in"
        else:
            continue
        calendars[shift.name] = shift.keys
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


def with_calendars(plant: Plant, calendars: dict[str, dict[str, Any]]) -> Plant:
    return plant.with_fields(calendars={name: (Calendar.model_validate(keys),) for name, keys in calendars.items()})


def _pauses(steps: Sequence[DraftStep], shift: Shift, plant: Plant) -> bool:
    """Whether the times are far more alike without the hours outside the shift."""
    elapsed, worked = _scatter(steps, shift, plant)
    return bool((elapsed > worked + 0.5).sum() >= 2 and worked.sum() < 0.7 * elapsed.sum())


def _scatter(steps: Sequence[DraftStep], shift: Shift, plant: Plant) -> Floats:
    """Each run's log ratio to its step's median: of the time elapsed, and of the time inside the shift."""
    plant, offs = with_calendars(plant, {"shift": shift.keys}), [np.zeros((0, 2))]
    for step in steps:
        runs = [run for run in step.every_run if not run.doubt and run.end > run.start][:100]
        logs = np.log([(run.end - run.start, worked_s(plant, ["shift"], run.start, run.end)) for run in runs])
        offs += [np.abs(logs - np.median(logs, axis=0))] if runs else []
    return np.concatenate(offs).T


def _waits(steps: Sequence[DraftStep], shift: Shift, plant: Plant) -> bool:
    """A step that merely follows one that keeps to a shift has no calendar of its own."""
    if any(not step.after for step in steps):
        return True
    plant, ready = with_calendars(plant, {"shift": shift.keys}), dict[PhaseRun, float]()
    for before, run in (pair for step in steps for each in step.after for pair in pairs_of(each, step)):
        ready[run] = max(ready.get(run, 0.0), before.end)
    waits = [(at, run.start) for run, at in list(ready.items())[:500] if run.start > at + _SOON_S]
    # It was ready outside the shift, and started soon after that had opened.
    inside_s = [sum(b - a for a, b in open_spans(plant, ["shift"], at, start)) for at, start in waits]
    opened = sum(each < min(_SOON_S, start - at - _SOON_S) for each, (at, start) in zip(inside_s, waits, strict=True))
    return opened >= max(2, min(len(ready), 500) / 10)
