"""A plant's units, resources, stores and calendars, numbered and as tables."""

import math
from collections.abc import Iterable
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

from batchpace.model.calendars import availability, downtime, open_spans
from batchpace.model.changeovers import ChangeoverTable
from batchpace.model.plant import Plant
from batchpace.model.recipes import Memo
from batchpace.scheduling.graph.tables import NEVER, CalendarRow, Change, Level, Ref, UnitRow, Window
from batchpace.scheduling.records import records

_QUARTER_S = 92 * 86400.0


class WorkingTime(NamedTuple):
    """Downtime, calendars and the resources' counts, up to `horizon_s`."""

    horizon_s: float
    windows: Any
    calendars: Any
    counts: Any
    count_ranges: list[tuple[int, int]]


class Catalogue:
    """What all problems of one plant and start have in common."""

    def __init__(self, plant: Plant, origin: float) -> None:
        self.plant, self.origin = plant, origin
        self.units, self.recipes = _numbered(plant.units), _numbered(plant.recipes)
        self.resources, self.stores = _numbered(plant.resources), _numbered(plant.materials)
        maintained = [name for name, unit in plant.units.items() if unit.maintenance]
        self.second_queues = {name: len(self.units) + place for place, name in enumerate(maintained)}
        """See `TaskMode`."""
        self.unit_names = [*self.units, *maintained]
        self.resources |= {_access_to(name): len(self.resources) + place for place, name in enumerate(maintained)}
        self.memo = Memo()
        self._loads: dict[str, int] = {}
        self._calendars: dict[tuple[str, ...], int] = {}
        self.downtime: list[Window] = []
        refs: list[Ref] = []
        changes: list[Change] = []
        tables: dict[str | None, int] = {None: -1}
        units = []
        for name, unit in plant.units.items():
            if unit.changeover and unit.changeover not in tables:
                tables[unit.changeover] = len(changes)
                changes += self._changes(plant.changeovers[unit.changeover])
            row = UnitRow(len(self.downtime), change=tables[unit.changeover], most=unit.batches, capacity=unit.capacity)
            if major := plant.major_cleaning(name):
                row.every, row.major = major.every, row.change + len(self.recipes) * (len(self.recipes) + 1)
            self.downtime += [Window(begins - origin, ends - origin) for begins, ends in downtime(plant, name)]
            row.window_end = len(self.downtime)
            if table := plant.cleaning_table(name):
                row.cleans, row.need, row.starts_in = True, len(refs), self.calendar(table.starts_in)
                refs += self.needs(table.needs, name)
                row.need_end, row.within, row.valid_for = len(refs), limit(table.within), limit(table.valid_for)
            units.append(row)
        units += [UnitRow() for _ in maintained]
        self.unit_rows, self.refs = records(UnitRow, units), records(Ref, refs)
        self.changes = records(Change, changes)

    def needs(self, counts: dict[str, float], inside: str | None = None) -> list[Ref]:
        """A cleaning and maintenance cannot be at work `inside` one unit together."""
        counts = counts | {_access_to(inside): 1.0} if inside in self.second_queues else counts
        return [Ref(self.resources[name], count) for name, count in counts.items() if count > 0]

    def load(self, name: str | None) -> int:
        if name and name not in self._loads:
            self._loads = {**self._loads, name: len(self._loads)}
        return self._loads.get(name or "", -1)

    def calendar(self, *names: str | None) -> int:
        """The number of the time in which these are all open, or -1 for none."""
        key = tuple(filter(None, names))
        if key and key not in self._calendars:
            # A new dictionary, since another thread may be pickling the old one.
            self._calendars = {**self._calendars, key: len(self._calendars)}
        return self._calendars.get(key, -1)

    def calendars_with(self, name: str) -> list[int]:
        """The numbers of the times that this calendar is part of."""
        return [number for names, number in self._calendars.items() if name in names]

    def working_time(self, until_s: float) -> WorkingTime:
        """At least up to `until_s`. The horizon is NEVER where nothing follows a calendar."""
        plant, origin, calendars = self.plant, self.origin, self._calendars
        has_shifts = calendars or any(isinstance(counts, dict) for counts in plant.resources.values())
        horizon_s = math.ceil(until_s / _QUARTER_S) * _QUARTER_S if has_shifts else NEVER
        known: WorkingTime | None = self.memo.get(question := f"time {horizon_s} {len(calendars)}")
        if known:
            return known
        windows, rows, counts = list(self.downtime), [], []
        for names in calendars:
            spans = open_spans(plant, names, origin, origin + horizon_s)
            rows.append(CalendarRow(len(windows), len(windows) + len(spans)))
            windows += [Window(opens - origin, closes - origin) for opens, closes in spans]
        for name, spec in plant.resources.items():
            first, *later = availability(plant, name, origin, origin + horizon_s)
            unknown = [Level(horizon_s, 0.0)] if isinstance(spec, dict) else []
            counts.append([Level(-NEVER, first[1]), *(Level(at - origin, count) for at, count in later), *unknown])
        counts += [[Level(-NEVER, 1.0)]] * len(self.second_queues)
        ranges = list(pairwise(accumulate(map(len, counts), initial=0)))
        levels = records(Level, [level for levels in counts for level in levels])
        found = self.memo[question] = WorkingTime(
            horizon_s, records(Window, windows), records(CalendarRow, rows), levels, ranges
        )
        return found

    def _changes(self, table: ChangeoverTable) -> Iterable[Change]:
        for before in self.recipes:
            row = [table.between(before, after, self.plant.families) for after in self.recipes]
            yield from (Change(entry.time, entry.cost) for entry in row)
            # Only a cleaning that cannot wait needs room before it is known what comes next.
            yield Change(0.0 if table.within is None else max(entry.time for entry in row), 0.0)
        if table.major:
            yield Change(table.major.time, table.major.cost)


def limit(seconds: float | None) -> float:
    return NEVER if seconds is None else seconds


def _access_to(unit: str | None) -> str:
    return f"access to {unit}"


def _numbered(names: Iterable[str]) -> dict[str, int]:
    return {name: number for number, name in enumerate(names)}
