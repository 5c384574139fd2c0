"""The `erp` section of a plant file: where orders, stock counts and deliveries come from, and where dates go."""

from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from batchpace.model.connections import File
from batchpace.model.fields import PositiveDuration, Section
from batchpace.model.times import parse_zone

Status = Literal["open", "closed", "cancelled"]
SourceName = Literal["orders", "stock", "deliveries"]
SOURCE_NAMES: tuple[SourceName, ...] = ("orders", "stock", "deliveries")


class Source(Section):
    """A table that the agent reads again and again."""

    file: File | None = None
    """A file, a folder, or a name with `*` in it. Of several files, the newest counts."""
    sql: str | None = None
    """A query, in place of a `file`."""
    stale_after: PositiveDuration | None = None
    """An alarm is raised when the file is older than this, by default 26 h, or a query's rows have not changed."""
    columns: dict[str, str] = Field(default_factory=dict)
    """Column → its heading in the table."""
    ignore_columns: tuple[str, ...] = ()
    dates: Literal["day-first", "month-first", "year-first"] | None = None
    decimal: Literal["point", "comma"] | None = None
    timezone: str | None = None
    """Of the table's times, if it is not the plant's."""
    repeated_hour: Literal["first", "second"] | None = None
    heading_row: int | None = Field(None, ge=1)
    sheet: str | None = None
    encoding: str | None = None

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        return name and parse_zone(name).key

    @model_validator(mode="after")
    def _has_one_place(self) -> Self:
        if (self.file is None) == (self.sql is None):
            raise ValueError("a source needs either `file` or `sql`")
        return self


class DatesOut(Section):
    """Where the agent keeps a row for each order, with its planned times and its promise."""

    file: File | None = None
    """A CSV file, which is replaced whole."""
    table: str | None = Field(None, pattern=r"^([^.]+\.)?[^.]+$")
    """A table of the database, as NAME or SCHEMA.NAME. The agent makes it, and replaces its rows."""

    @model_validator(mode="after")
    def _has_a_place(self) -> Self:
        if self.file is None and self.table is None:
            raise ValueError("give a `file`, a `table` or both")
        return self


class Erp(Section):
    """How the agent stays in step with an ERP."""

    orders: Source | None = None
    stock: Source | None = None
    deliveries: Source | None = None
    dates_out: DatesOut | None = None
    every: PositiveDuration = 10.0
    """The time between two looks at each source."""
    url_env: str | None = None
    """The environment variable that holds the database's URL."""
    url_file: File | None = None
    """The file that holds it."""
    names: dict[str, str] = Field(default_factory=dict)
    """The ERP's name or number for a recipe or a material → the plant file's. It holds for every order file."""
    statuses: dict[str, Status] = Field(default_factory=dict)
    """A status of the ERP's → what it means. It holds for every order file."""

    @property
    def sources(self) -> dict[SourceName, Source]:
        return {name: source for name in SOURCE_NAMES if (source := getattr(self, name))}

    @property
    def uses_database(self) -> bool:
        return any(source.sql for source in self.sources.values()) or bool(self.dates_out and self.dates_out.table)

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if self.uses_database and (self.url_env is None) == (self.url_file is None):
            raise ValueError("a query or a table needs the database's URL, in either `url_env` or `url_file`")
        out = self.dates_out and self.dates_out.file
        for name, source in self.sources.items():
            if out and source.file and (out.parent == source.file or out.match(str(source.file))):
                raise ValueError(f"the file of `dates_out` would be read as the source of {name}; put it elsewhere")
        return self
