"""How an export is laid out: which columns hold times, names, values and qualities."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from batchpace.files.history.quality import shows_quality
from batchpace.files.tables import log_columns
from batchpace.files.tables.cells import looks_like_value
from batchpace.files.tables.header import Header
from batchpace.files.tables.options import Column
from batchpace.model.errors import InputError
from batchpace.model.phases import fold
from batchpace.model.wording import quote

ROLES = (log_columns.TIME, log_columns.TAG, log_columns.VALUE, log_columns.QUALITY, log_columns.UNIT)
"""The columns that give an export its form. `--column` can name each."""
_TYPED_VALUES = ("intvalue", "floatvalue", "stringvalue", "vvalue", "textvalue", "numericvalue", "boolvalue")
_INFLUX_FIXED = ("", "result", "table", "_start", "_stop", "_time", "_value")
_SUFFIX = re.compile(r"(.+?)[\s._:/(\[-]+(time|timestamp|value[xy]?|quality|status|q)[)\]]?", re.IGNORECASE)


@dataclass(frozen=True)
class ValueColumn:
    """A column of values, and the columns that go with it. All are positions."""

    heading: str
    """The last part of the values' name. It is empty in a long table, whose rows carry all of theirs."""
    values: tuple[int, ...]
    """Several, where each type of value has a column."""
    time: tuple[int, ...]
    """Two, where the date and the time of day stand apart."""
    quality: int | None


@dataclass(frozen=True)
class Layout:
    header: Header
    named_by: tuple[int, ...]
    """The columns whose cells say whose values a row holds: a tag's, or a unit's."""
    columns: list[ValueColumn]
    batch: int | None
    """The column of batch ids, in which case each batch may have a clock of its own."""

    @property
    def is_long(self) -> bool:
        return not self.columns[0].heading


def header_merit(header: Header) -> tuple[bool, bool, int, int]:
    """How much a row is like an export's headings."""
    is_data = any(looks_like_value(heading, "time") for heading in header.headings[:1])
    has_time = not is_data and bool(header.places(log_columns.TIME) or _own_times(header) or _dates_below(header))
    roles = sum(bool(header.places(role)) for role in ROLES)
    return has_time and len(header.headings) > 1, not is_data, len(header.headings) * (roles > 0), roles


def find_layout(header: Header, file: str, lone_name: str, is_unit: Callable[[str], bool]) -> Layout:
    """`lone_name` is the name of the values in a file that has nothing but times and values."""
    if pairs := _paired(header):
        return Layout(header, (), pairs, None)
    time = time_of(header, file)
    tag, value, quality, unit = (_place(header, role, file) for role in ROLES[1:])
    headings = header.headings
    typed = tuple(i for i, heading in enumerate(headings) if fold(heading) in _TYPED_VALUES and i != value)
    values = typed if value is None else (value, *typed)
    labels = [i for i, heading in enumerate(headings) if "_measurement" in headings and heading not in _INFLUX_FIXED]
    is_long = bool(values) and (tag is not None or bool(labels))
    if unit is not None and is_long and not any(map(is_unit, header.cells(unit))):
        unit = unit if not fold(headings[unit]).startswith("unit") else None  # It is the unit of measure.
    if quality is not None and "quality" not in header.options.columns:
        # In a long table a status can only be a quality.
        quality = quality if shows_quality("" if is_long else headings[quality], header.cells(quality)) else None
    if is_long:
        named_by = dict.fromkeys(i for i in (*(i for i in labels if i != tag), unit, tag) if i is not None)
        return Layout(header, tuple(named_by), [ValueColumn("", values, time, quality)], None)
    by_unit = unit if unit is not None else _first_of(header, "tags")
    taken = {*time, quality, by_unit}
    spare = [i for i in header.spare({}) if i not in taken and not (labels and headings[i] in _INFLUX_FIXED)]
    columns = _with_own_quality(header, [ValueColumn(headings[i], (i,), time, quality) for i in spare])
    if not columns:
        raise InputError("there is no column of values beside the times", file, header.line)
    if value is not None:
        columns = [replace(column, heading=lone_name) if column.values == (value,) else column for column in columns]
    batch = header.places(log_columns.BATCH)
    return Layout(header, () if by_unit is None else (by_unit,), columns, batch[0][0] if batch else None)


def _place(header: Header, column: Column, file: str) -> int | None:
    place = header.locate([column], file).get(column.name)
    return place[0] if place else None


def _first_of(header: Header, heading: str) -> int | None:
    return header.headings.index(heading) if heading in header.headings else None


def _dates_below(header: Header) -> bool:
    """Whether the first column holds dates, whatever its heading."""
    cells = header.cells(0)[:3]
    return bool(cells) and all(re.search(r"\d[-/. ]\w+[-/. ]\d.*\d:\d\d", cell) for cell in cells)


def time_of(header: Header, file: str) -> tuple[int, ...]:
    if not header.places(log_columns.TIME) and "time" not in header.options.columns and _dates_below(header):
        return (0,)
    return header.locate([log_columns.TIME], file)["time"]


def _split_suffix(heading: str) -> tuple[str, str]:
    found = _SUFFIX.fullmatch(heading)
    return (found[1], found[2].lower()) if found else (heading, "")


def _own_times(header: Header) -> list[int]:
    """The time columns of a table in which each tag has its own, just before its values."""
    if "time" in header.options.columns:
        return []
    parts = [_split_suffix(heading) for heading in header.headings]
    named = [i for i in range(len(parts) - 1) if parts[i][1].startswith("time") and parts[i][0] == parts[i + 1][0]]
    repeated = [place[0] for place in header.places(log_columns.TIME) if len(place) == 1]
    return named or (repeated if len(repeated) > 1 and repeated[-1] + 1 < len(parts) else [])


def _paired(header: Header) -> list[ValueColumn]:
    columns = []
    for index in _own_times(header):
        name, suffix = _split_suffix(header.headings[index + 1])
        heading = name if suffix.startswith("value") else header.headings[index + 1]
        after = fold("".join(header.headings[index + 2 : index + 3]))
        quality = index + 2 if after.endswith(("quality", "status")) else None
        columns.append(ValueColumn(heading, (index + 1,), (index,), quality))
    return columns


def _with_own_quality(header: Header, columns: list[ValueColumn]) -> list[ValueColumn]:
    """Gives `AI_101` the column `AI_101 Quality`."""
    stems = {column.heading: _split_suffix(column.heading) for column in columns}
    holders = {name if suffix.startswith("value") else heading for heading, (name, suffix) in stems.items()}
    qualities = {}
    for column in columns:
        name, suffix = stems[column.heading]
        is_named_so = suffix in ("quality", "status", "q") and name in holders
        if is_named_so and shows_quality(column.heading, header.cells(column.values[0])):
            qualities[name] = column.values[0]
    return [
        replace(column, quality=qualities.get(column.heading, qualities.get(stems[column.heading][0], column.quality)))
        for column in columns
        if column.values[0] not in qualities.values()
    ]


def check_one_heading_each(columns: Sequence[ValueColumn], file: str, line: int) -> None:
    seen: dict[str, int] = {}
    for column in columns:
        if (first := seen.setdefault(column.heading, column.values[0])) != column.values[0]:
            cause = f"columns {first + 1} and {column.values[0] + 1} are each headed {quote(column.heading)}"
            raise InputError(f"{cause}; leave one out with --ignore-column '#{first + 1}'", file, line)
