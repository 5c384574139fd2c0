"""Rows of a Parquet file. polars is imported only when there is one, since that takes a while."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from batchpace.files.tables.options import Row
from batchpace.files.tables.workbook import cell_of
from batchpace.model.errors import InputError

if TYPE_CHECKING:
    import polars as pl

_RUN = 100_000


class ParquetFile:
    """Its headings count as line 1."""

    def __init__(self, source: Path | bytes, name: str) -> None:
        import polars as pl

        self._name, self._done = name, 0.0
        with self._reading():
            self._scan = pl.scan_parquet(source.absolute() if isinstance(source, Path) else source, glob=False)
            self.headings = self._scan.collect_schema().names()
            self.length: int = self._scan.select(pl.len()).collect().item()

    def done(self) -> float:
        return self._done

    def views(self) -> list[str]:
        return [""]

    def part(self, first: int, count: int, places: Sequence[int]) -> "pl.DataFrame":
        """The columns at these positions, each named by its position."""
        import polars as pl

        with self._reading():
            return self._scan.slice(first, count).select(pl.nth(place).alias(str(place)) for place in places).collect()

    def rows(self, _: str) -> Iterator[Row]:
        yield 1, list(self.headings)
        first, count = 0, 100  # Few at first, since the headings may be all that is wanted.
        while first < self.length:
            for line, values in enumerate(self.part(first, count, range(len(self.headings))).iter_rows(), first + 2):
                yield line, [cell_of(value) if value == value else "" for value in values]
            first, count = first + count, _RUN
            self._done = min(first / self.length, 1.0)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        import polars as pl

        try:
            yield
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError):
            raise InputError("this Parquet file is damaged or cut short", self._name) from None
