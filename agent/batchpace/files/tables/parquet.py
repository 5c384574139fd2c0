"""Rows of a Parquet file. polars is imported only when there is one, since that takes a while."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from batchpace.files.inputs import MB
from batchpace.files.tables.options import Limits, Row, TableOptions
from batchpace.files.tables.parquet_footer import chunk_sizes
from batchpace.files.tables.workbook import cell_of
from batchpace.model.errors import InputError
from batchpace.model.wording import quote

if TYPE_CHECKING:
    import polars as pl

_RUN = 100_000
_MOST_PART = 300 * MB
"""How much text the rows that are read at once may hold."""


class ParquetFile:
    """Its headings count as line 1."""

    def __init__(self, source: Path | bytes, file: BinaryIO, name: str, options: TableOptions, limits: Limits) -> None:
        import polars as pl

        self._name, self._options, self._limits, self._done, self._text_bytes = name, options, limits, 0.0, 0
        with self._reading():
            for values, unpacked, packed in chunk_sizes(file):
                if unpacked > MB * max(values, 1) or unpacked > max(100 * MB, 200 * packed):
                    raise self._too_large()
            self._scan = pl.scan_parquet(source.absolute() if isinstance(source, Path) else source, glob=False)
            self._schema = self._scan.collect_schema()
            self.headings = self._schema.names()
            self.length: int = self._scan.select(pl.len()).collect().item()

    def done(self) -> float:
        return self._done

    def views(self) -> list[str]:
        return [""]

    def part(self, first: int, count: int, places: Sequence[int]) -> "pl.DataFrame":
        """The columns at these positions, each named by its position."""
        import polars as pl

        columns, types = {str(place): pl.nth(place) for place in places}, self._schema.dtypes()
        for place in (place for place in places if types[place].is_nested() or types[place] == pl.Binary):
            if (heading := self.headings[place]) not in self._options.ignore_columns:
                hint = self._options.hint("ignore-column", quote(heading))
                cause = f"the column {quote(heading)} holds lists, records or bytes, and not one value a row"
                raise InputError(f"{cause}; leave it out with {hint}", self._name)
            columns[str(place)] = pl.nth(place).is_null().replace_strict({}, default=None, return_dtype=pl.String)
        return self._collected(self._scan.slice(first, count).select(**columns))

    def _collected(self, query: "pl.LazyFrame") -> "pl.DataFrame":
        """A text that many rows share is stored once, and would take its full size in each."""
        import polars as pl

        with self._reading():
            frame = query.collect()
            lengths = pl.col(pl.String, pl.Categorical).cast(pl.String).str.len_bytes().cast(pl.Int64)
            size = sum(column.sum() for column in frame.select(lengths))
        self._text_bytes += int(size)
        if size > _MOST_PART or self._text_bytes > self._limits.bytes:
            raise self._too_large()
        return frame

    def _too_large(self) -> InputError:
        cause = f"its texts unpack to more than the limits of 1 MB a cell, {_MOST_PART // MB} MB at once"
        return InputError(f"{cause} or {self._limits.size} in all", self._name)

    def rows(self, _: str) -> Iterator[Row]:
        yield 1, list(self.headings)
        first, count = 0, 100  # Few at first, since the headings may be all that is wanted.
        while first < self.length:
            for line, values in enumerate(self._collected(self._scan.slice(first, count)).iter_rows(), first + 2):
                yield line, [cell_of(value) if value == value else "" for value in values]
            first, count = first + count, min(10 * count, _RUN)
            self._done = min(first / self.length, 1.0)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        import polars as pl

        try:
            yield
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError, IndexError, KeyError, TypeError):
            raise InputError("this Parquet file is damaged or cut short", self._name) from None
