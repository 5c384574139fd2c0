"""What a caller wants from a table, and what a user can say about one."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

from batchpace.files.inputs import MB

DateOrder = Literal["day-first", "month-first", "year-first"]
Decimal = Literal["point", "comma"]
TimeUnit = Literal["ms", "s", "min", "h", "d"]
RepeatedHour = Literal["first", "second"]
Kind = Literal["text", "number", "time"]

Cell = str | float
"""A float is a workbook's own number, which no convention of spelling applies to."""
Row = tuple[int, list[Cell]]
"""The line on which a row begins, and its cells."""

MAX_COLUMNS = 2000


class Limits(NamedTuple):
    rows: int
    bytes: int

    @property
    def size(self) -> str:
        return f"{self.bytes / MB:g} MB"


USUAL_LIMITS = Limits(2_000_000, 500 * MB)


@dataclass(frozen=True, slots=True)
class Column:
    """A column to look for. Letter case, punctuation and a unit in brackets do not count in its heading."""

    name: str
    kind: Kind = "text"
    required: bool = True
    aliases: tuple[str, ...] = ()
    """Other headings that can only mean this column, the best first."""
    distinctive: bool = True
    """Whether a heading that only resembles it must be a misspelling. `Batch size` is no misspelt `batch`."""


@dataclass(frozen=True, slots=True)
class TableOptions:
    """The user's word on what a file leaves open. Each field is the command-line flag of the same name."""

    columns: Mapping[str, str] = field(default_factory=dict)
    """Column name → its heading in the file, `#3` for the third column, or `Date+Time` for two joined."""
    ignore_columns: tuple[str, ...] = ()
    dates: DateOrder | None = None
    decimal: Decimal | None = None
    time_unit: TimeUnit | None = None
    timezone: str | None = None
    repeated_hour: RepeatedHour | None = None
    sheet: str | None = None
    encoding: str | None = None
    heading_row: int | None = None
    """The line of the headings, from 1."""
    good_quality: tuple[str, ...] = ()

    def for_another_file(self) -> "TableOptions":
        """Without the headings, the line and the sheet that were named for a command's main table."""
        return replace(self, columns={}, ignore_columns=(), sheet=None, heading_row=None)

    def hint(self, flag: str, value: str = "") -> str:
        """How this user gives one of the options, for a message. A form in the console has no flags."""
        return f"--{flag} {value}".rstrip()


NO_OPTIONS = TableOptions()
