"""A table that has been read: its columns as text, numbers or times."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np

from batchpace.files.tables.cells import BLANKS, CellError, text_of
from batchpace.files.tables.instants import TimeRules, read_instants, seconds_in, zone_of
from batchpace.files.tables.numbers import (
    decimal_evidence,
    either_decimal,
    not_a_number,
    to_number,
)
from batchpace.files.tables.options import Cell, Decimal, Kind, TableOptions
from batchpace.model.arrays import Floats
from batchpace.model.errors import InputError
from batchpace.model.times import MAX_DURATION_S, unit_seconds
from batchpace.model.wording import quote


@dataclass(frozen=True)
class Found:
    """A column of the file."""

    kind: Kind
    heading: str
    unit: str
    cells: list[Cell]


@dataclass(frozen=True)
class Table:
    """The wanted columns of a file. An optional column that it lacks reads as blank."""

    file: str
    lines: list[int]
    """The line of the file on which each row begins."""
    columns: dict[str, Found]
    separator: str | None
    options: TableOptions
    is_unended: bool = False
    """It is text whose last line has no line end."""
    is_cut_off: bool = False
    """That line also lacks cells."""
    skipped: int = 0
    """How many more rows there were, of units, headings, comments and totals."""

    def __len__(self) -> int:
        return len(self.lines)

    def has(self, name: str) -> bool:
        return name in self.columns

    def unit(self, name: str) -> str:
        """The column's unit, from brackets in its heading or from a row of units under it; else empty."""
        return self.columns[name].unit if name in self.columns else ""

    def fault(self, row: int, cause: str) -> InputError:
        """An error at a row, counted from 0."""
        return InputError(cause, self.file, self.lines[row])

    def only(self, rows: Sequence[int]) -> "Table":
        """The table with these rows alone. What the others hold is then never looked at."""
        columns = {name: replace(c, cells=[c.cells[row] for row in rows]) for name, c in self.columns.items()}
        return replace(self, lines=[self.lines[row] for row in rows], columns=columns)

    def texts(self, name: str) -> list[str]:
        """The column's texts, without the space around them."""
        return list(map(text_of, self._cells(name)))

    def numbers(self, name: str) -> Floats:
        """The column's numbers, with NaN for a blank. Anything else is an error."""
        decimal = self._decimal(name)
        values = np.full(len(self), np.nan)
        for row, cell in enumerate(self._cells(name)):
            if (number := to_number(cell, decimal)) is not None:
                values[row] = number
            elif text_of(cell).lower() not in BLANKS:
                raise self._cell_fault(name, row, not_a_number(cell, decimal))
        return values

    def times(self, name: str, zone: ZoneInfo, start: datetime | None = None) -> Floats:
        """The column's Unix times, with NaN for a blank.

        Durations count from `start`. Without one they count from 0, and cannot be mixed with dates.
        """
        decimal = cache(lambda: self._decimal(name))
        rules = TimeRules(
            zone=zone_of(self.columns[name].heading if self.has(name) else "", self.options, zone),
            options=self.options,
            start=start.timestamp() if start else None,
            unit_s=unit_seconds(self.options.time_unit or self.unit(name)),
            number=lambda cell: to_number(cell, decimal()),
            other_dates=lambda: self._others(name, "time"),
        )
        try:
            return read_instants(self._cells(name), len(self), rules)
        except CellError as error:
            raise self._cell_fault(name, error.row, error.cause) from None

    def durations(self, name: str) -> Floats:
        """The column's lengths in seconds, with NaN for a blank. `1:30` is 90 min, unless the heading has minutes."""
        heading, decimal = self.columns[name].heading if self.has(name) else "", cache(lambda: self._decimal(name))
        units = (self.options.time_unit or "", self.unit(name), *re.findall(r"[A-Z]?[a-z]+|[A-Z]+", heading)[-1:])
        unit_s, found = next(filter(None, map(unit_seconds, units)), None), np.full(len(self), np.nan)
        is_in_minutes = unit_s == 60 or self.unit(name).lower() in ("mm:ss", "m:ss", "min:sec")
        for row, cell in enumerate(self._cells(name)):
            if (number := to_number(cell, decimal())) is not None and (unit_s or not number):
                found[row] = number * (unit_s or 0.0)
            elif number is not None:
                hint = f"write one, like 90min, or say {self.options.hint('time-unit', 's')}, min, h or d"
                raise self._cell_fault(name, row, f"has no unit; {hint}")
            elif (seconds := seconds_in(text_of(cell))) is not None:
                found[row] = seconds / 60 if is_in_minutes and text_of(cell).count(":") == 1 else seconds
            elif text_of(cell).lower() not in BLANKS:
                raise self._cell_fault(name, row, "is not a duration; write it like 90min or 1:30:00")
            if abs(found[row]) > MAX_DURATION_S:
                raise self._cell_fault(name, row, "is longer than the limit of 10 years")
        return found

    def _cells(self, name: str) -> Sequence[Cell]:
        return self.columns[name].cells if name in self.columns else [""] * len(self)

    def _others(self, name: str, kind: Kind) -> Iterator[Cell]:
        for other, column in self.columns.items():
            if other != name and column.kind == kind:
                yield from column.cells

    def _cell(self, name: str, row: int) -> str:
        return text_of(self._cells(name)[row])

    def _cell_fault(self, name: str, row: int, cause: str) -> InputError:
        return self.fault(row, f"{quote(self.columns[name].heading)[1:-1]} {quote(self._cell(name, row))} {cause}")

    def _decimal(self, name: str) -> Decimal:
        """The column's decimal mark: by the user's word, its own values, the other columns', or the kind of file."""
        if self.options.decimal:
            return self.options.decimal
        evidence = decimal_evidence(self._cells(name))
        marks = [mark for mark in evidence if mark]
        if len(marks) > 1:
            row = evidence[marks[0]]
            other = f"{quote(self._cell(name, row))} on line {self.lines[row]} has a decimal {marks[0]}"
            raise self._cell_fault(name, evidence[marks[1]], f"has a decimal {marks[1]}, but {other}")
        if marks or not evidence:
            return marks[0] if marks else "point"
        marks = [mark for mark in decimal_evidence(self._others(name, "number")) if mark]
        if len(marks) == 1:
            return marks[0]
        row = evidence[None]
        text = self._cell(name, row)
        # Nobody groups thousands with a point in a comma-separated file.
        if "." in text and self.separator == ",":
            return "point"
        raise self._cell_fault(name, row, either_decimal(text, self.options))
