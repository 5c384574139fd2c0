"""A column of times: dates, durations, or bare numbers that stand for either."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import UTC, date, datetime
from typing import Literal, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from batchpace.files.tables.cells import BLANKS, CellError
from batchpace.files.tables.dates import FIRST_YEAR, LAST_YEAR, ORDERS, readings_of, split_clock, usual_orders
from batchpace.files.tables.local_time import to_unix
from batchpace.files.tables.numbers import is_number
from batchpace.files.tables.options import Cell, DateOrder, TableOptions
from batchpace.model.arrays import Floats
from batchpace.model.times import MAX_DURATION_S, duration_in, parse_zone

_EPOCH = date(1970, 1, 1).toordinal()
_SERIAL_EPOCH = 25569  # 1 January 1970, in a spreadsheet's count of days.
_SERIALS = (32874, 73051)  # 1990 to 2100, as are the Unix times below.
_UNIX_S = (631152000, 4102444800)
_DAYS = r"(?:(\d{1,3})(?: days?,? |[. ](?=\d+:\d+:)))?"  # As Python, .NET and PI write them before the hours.
_ELAPSED = re.compile(_DAYS + r"(\d{1,6}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?", re.ASCII)
_ISO_DURATION = re.compile(r"P(?=.*\d)(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:(\d+(?:\.\d+)?)S)?)?", re.ASCII)
_COMPACT_DAY = re.compile(r"(?:19|20)\d\d[01]\d[0-3]\d(?:[0-2]\d[0-5]\d[0-5]\d)?", re.ASCII)
_DURATION = re.compile(r"[\d.,]+\s*[a-zA-Z]+(?:\s*[\d.,]+\s*[a-zA-Z]+)*")
MIXED_TIMES = "is time elapsed, but other rows of the column hold dates"
_NOT_A_TIME = (
    f"is not a time between {FIRST_YEAR} and {LAST_YEAR}, or a duration; write it like 2027-03-01 08:00 or 36h"
)


@dataclass(frozen=True)
class TimeRules:
    """What is known about a column of times besides its cells."""

    zone: ZoneInfo
    options: TableOptions
    start: float | None
    unit_s: float | None
    """The length of 1 in a column of bare numbers, where the user or the heading gives it."""
    number: Callable[[Cell], float | None]
    other_dates: Callable[[], Iterable[Cell]]


def read_instants(cells: Iterable[Cell], count: int, rules: TimeRules) -> Floats:
    """Unix times, with NaN for a blank. Durations count from the start, or from 0 if there is none."""
    wall_s, offset_s, elapsed_s = read_clocks(cells, count, rules)
    is_local, is_elapsed = np.isnan(offset_s), ~np.isnan(elapsed_s)
    local = to_unix(np.where(is_local, wall_s, np.nan), rules.zone, rules.options)
    instants = np.where(is_local, local, wall_s - offset_s)
    if rules.start is None and is_elapsed.any() and not np.isnan(instants).all():
        raise CellError(int(is_elapsed.argmax()), MIXED_TIMES)
    for row in np.flatnonzero(np.abs(elapsed_s) > MAX_DURATION_S)[:1].tolist():
        raise CellError(row, "is longer than the limit of 10 years")
    return np.where(is_elapsed, elapsed_s + (rules.start or 0.0), instants)


def read_clocks(cells: Iterable[Cell], count: int, rules: TimeRules) -> tuple[Floats, Floats, Floats]:
    """What the wall clock showed, its offset from UTC, and the time elapsed. Each is NaN where a cell does not say."""
    column = _Parts(count, rules)
    for row, cell in enumerate(cells):
        column.add(row, cell)
    return column.clocks()


class _Parts:
    """A column's cells, sorted by how they are spelt. Each array has NaN in the rows that are spelt otherwise."""

    def __init__(self, count: int, rules: TimeRules) -> None:
        self._rules = rules
        self._clock_s, self._offset_s, self._elapsed_s, self._bare = np.full((4, count), np.nan)
        self._day_row = np.zeros(count, dtype=np.int32)
        self._days: dict[str, int] = {}
        """A date's text → the first row that has it."""
        self._zone_names: dict[int, str] = {}
        self._clock_only: list[int] = []

    def add(self, row: int, cell: Cell) -> None:
        if not isinstance(cell, str):
            compact = 1e7 <= cell < 1e14 and cell.is_integer() and _COMPACT_DAY.fullmatch(f"{cell:.0f}")
            if not compact:
                self._bare[row] = cell
                return
            cell = compact[0]
        if ":" in cell:
            if (seconds := seconds_in(cell)) is not None:
                self._elapsed_s[row] = seconds
                self._clock_only.append(row)
            else:
                self._add_date(row, cell)
        elif cell.lower() in BLANKS:
            return
        elif is_number(cell) and (self._rules.unit_s or not _COMPACT_DAY.fullmatch(cell)):
            if (number := self._rules.number(cell)) is None:
                raise CellError(row, _NOT_A_TIME)
            self._bare[row] = number
        elif (seconds := seconds_in(cell)) is not None:
            self._elapsed_s[row] = seconds
        else:
            self._add_date(row, cell)

    def _add_date(self, row: int, cell: str) -> None:
        parts = split_clock(cell)
        if parts is None or (parts[0] not in self._days and not readings_of(parts[0])):
            raise CellError(row, _NOT_A_TIME)
        day, self._clock_s[row], zone = parts
        self._day_row[row] = self._days.setdefault(day, row)
        if isinstance(zone, str):
            self._zone_names[row] = zone.upper()
        elif zone is not None:
            self._offset_s[row] = zone

    def clocks(self) -> tuple[Floats, Floats, Floats]:
        rules, wall_s = self._rules, self._wall_s()
        self._place_bare_numbers(wall_s)
        if self._clock_only and not rules.unit_s and self._elapsed_s[self._clock_only].max() < 86400:
            join, unit = rules.options.hint("column", "'NAME=Date+Time'"), rules.options.hint("time-unit", "h")
            raise CellError(
                self._clock_only[0], f"has no date; join one with {join}, or say {unit} if it is time elapsed"
            )
        for row, name in self._zone_names.items():
            self._offset_s[row] = _named_offset_s(name, wall_s[row], rules, row)
        return wall_s, self._offset_s, self._elapsed_s

    def _wall_s(self) -> Floats:
        order = self._rules.options.dates or self._date_order()
        midnight_s = np.zeros(len(self._clock_s))
        for text, row in self._days.items():
            if (day := readings_of(text).get(order)) is None:
                raise CellError(row, f"is not a {order} date")
            midnight_s[row] = (day.toordinal() - _EPOCH) * 86400
        wall_s: Floats = midnight_s[self._day_row] + self._clock_s
        return wall_s

    def _date_order(self) -> DateOrder:
        orders, hint = set(ORDERS), self._rules.options.hint
        for text, row in self._days.items():
            if not orders & (usual := usual_orders(text)):
                cause = "has day and month in another order than the dates above it"
                raise CellError(row, f"{cause}; write them all alike, or say which is right with {hint('dates')}")
            orders &= usual
        doubtful = [(text, row) for text, row in self._days.items() if len({readings_of(text)[o] for o in orders}) > 1]
        if doubtful:
            others = (split_clock(cell) for cell in self._rules.other_dates() if isinstance(cell, str))
            shown = [usual for parts in others if parts and (usual := usual_orders(parts[0]))]
            orders = orders.intersection(*shown) or orders
            if len(orders) > 1:
                text, row = doubtful[0]
                choices = (f"{readings_of(text)[o]:%d %B %Y} (say {hint('dates', o)})" for o in ORDERS if o in orders)
                raise CellError(row, f"could be {' or '.join(choices)}")
        return min(orders)

    def _place_bare_numbers(self, wall_s: Floats) -> None:
        """Reads the numbers as Unix times, as time elapsed in a known unit, or as a spreadsheet's serial dates."""
        rows = np.flatnonzero(~np.isnan(self._bare))
        if not len(rows):
            return
        numbers = self._bare[rows]
        odd = int(rows[((numbers < _SERIALS[0]) | (numbers > _SERIALS[1])).argmax()])
        rule = bare_number_rule(numbers.min(), numbers.max(), self._rules, odd)
        seconds = np.clip(numbers, -1e19, 1e19) * rule.scale + rule.zero_s
        if rule.kind == "unix":
            wall_s[rows], self._offset_s[rows] = seconds, 0.0
        elif rule.kind == "elapsed":
            self._elapsed_s[rows] = seconds
        else:  # A serial date is rarely saved with enough decimals to give the exact second.
            wall_s[rows] = np.round(seconds)


class BareNumberRule(NamedTuple):
    kind: Literal["unix", "elapsed", "serial"]
    scale: float
    zero_s: float = 0.0


def bare_number_rule(least: float, most: float, rules: TimeRules, row: int) -> BareNumberRule:
    """What a column of numbers in this range stands for. `row` is blamed if that does not show."""
    unit_s = rules.unit_s
    for scale in (1e-9, 1e-6, 1e-3, 1.0):
        if unit_s in (None, scale) and _UNIX_S[0] <= least * scale <= most * scale <= _UNIX_S[1]:
            return BareNumberRule("unix", scale)
    if unit_s:
        return BareNumberRule("elapsed", unit_s)
    if _SERIALS[0] <= least <= most <= _SERIALS[1]:
        return BareNumberRule("serial", 86400, -_SERIAL_EPOCH * 86400)
    raise CellError(
        row, f"has no unit; write one, like 36h, or say {rules.options.hint('time-unit', 's')}, min, h or d"
    )


def zone_of(heading: str, options: TableOptions, plant_zone: ZoneInfo) -> ZoneInfo:
    """The zone of a column's times: the user's word, else UTC if the heading says so, else the plant's."""
    if options.timezone:
        return parse_zone(options.timezone)
    return parse_zone("UTC") if re.search(r"(?<![a-z])(utc|gmt)(?![a-z]|\s*[-+]\s*\d)", heading.lower()) else plant_zone


def seconds_in(text: str) -> float | None:
    """The seconds in a text such as `36:00:00`, `PT36H` or `1,5 h`."""
    if parts := _ELAPSED.fullmatch(text) or _ISO_DURATION.fullmatch(text):
        return sum(float(part) * size for part, size in zip(parts.groups("0"), (86400, 3600, 60, 1), strict=True))
    if len(text) > 100 or not _DURATION.fullmatch(text):
        return None
    # A comma before three digits may group thousands, so it is left to be refused.
    return duration_in(re.sub(r"(?<=\d),(?=\d(?!\d\d(?!\d)))", ".", text))


def _named_offset_s(name: str, wall_s: float, rules: TimeRules, row: int) -> float:
    for fold in (0, 1):
        moment = datetime.fromtimestamp(wall_s, UTC).replace(tzinfo=rules.zone, fold=fold)
        if moment.tzname() == name:
            return wall_s - moment.timestamp()
    cause = f"is in {name}, which {rules.zone.key} does not keep on that day"
    raise CellError(row, f"{cause}; name the zone with {rules.options.hint('timezone')}")
