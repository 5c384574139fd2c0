"""Opens any table that a user brings, and finds its headings. Every reader of tables starts here."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import dropwhile, islice, zip_longest
from pathlib import Path
from typing import BinaryIO

from batchpace.files.inputs import InputFile, open_input
from batchpace.files.tables.cells import is_blank, text_of
from batchpace.files.tables.delimited import Delimited, MisplacedQuote
from batchpace.files.tables.header import Header
from batchpace.files.tables.options import MAX_COLUMNS, Column, Limits, Row, TableOptions
from batchpace.files.tables.parquet import ParquetFile
from batchpace.files.tables.workbook import Workbook
from batchpace.model.errors import InputError
from batchpace.model.wording import listing, quote

_HEAD_ROWS = 60
Book = Delimited | Workbook | ParquetFile
"""A file's rows. It has several *views* if it has several sheets, or may have one of several separators."""
Merit = Callable[[Header], tuple[int, ...]]
"""Ranks a row as the headings. The first number says whether they will do at all."""


@dataclass(frozen=True)
class OpenTable:
    name: str
    book: Book
    view: str
    header: Header

    @property
    def separator(self) -> str | None:
        return self.view if isinstance(self.book, Delimited) else None

    def rows(self) -> Iterator[Row]:
        """Those under the headings."""
        return dropwhile(lambda row: row[0] <= self.header.line, self.book.rows(self.view))


@contextmanager
def open_table(
    source: InputFile, options: TableOptions, limits: Limits, merit: Merit, typed: Sequence[Column]
) -> Iterator[OpenTable]:
    """CSV (also gzipped), xlsx or Parquet. The `typed` columns can show that a table has no headings."""
    name = str(source)
    with open_input(source, limits.bytes) as file:
        book = _open_book(source, file, name, options, limits)
        headers = {view: max(found, key=merit) for view in book.views() if (found := _candidates(book, view, options))}
        if not headers:
            for view in book.views():
                next(book.rows(view), None)  # The first row may have a fault to name.
            cause = "has no headings, or is past the first 60 that are not blank"
            raise InputError(
                f"the line {cause}" if options.heading_row else "the table is empty", name, options.heading_row
            )
        fitting = [view for view, header in headers.items() if merit(header)[0]]
        if isinstance(book, Workbook) and len(fitting) > 1:
            choice = options.hint("sheet", quote(fitting[0]))
            raise InputError(f"the sheets {listing(fitting)} all fit; choose with {choice}", name)
        view = max(headers, key=lambda view: (merit(headers[view]), len(headers[view].headings)))
        if len(headers[view].headings) >= MAX_COLUMNS and headers[view].headings[-1]:
            raise InputError(f"the table reaches the limit of {MAX_COLUMNS:,} columns", name, headers[view].line)
        yield OpenTable(name, book, view, headers[view].without_data(typed))


def _open_book(source: InputFile, file: BinaryIO, name: str, options: TableOptions, limits: Limits) -> Book:
    mark = file.read(4)
    file.seek(0)
    if mark == b"\xd0\xcf\x11\xe0":
        raise InputError("this is an old xls workbook, or one with a password; save it as plain xlsx or CSV", name)
    if mark == b"PAR1":
        return ParquetFile(
            source if isinstance(source, Path) and source.is_file() else file.read(), file, name, options, limits
        )
    if mark == b"PK\x03\x04":
        return Workbook(file, name, options.sheet, limits)
    return Delimited(file, name, options, limits)


def _candidates(book: Book, view: str, options: TableOptions) -> list[Header]:
    """Each of the first rows that are not blank, taken as the headings."""
    rows: list[Row] = []
    with suppress(MisplacedQuote):
        rows.extend(islice((row for row in islice(book.rows(view), 5000) if not is_blank(row[1])), _HEAD_ROWS))
    texts = [[text_of(cell)[:300] for cell in cells[:MAX_COLUMNS]] for _, cells in rows]
    return [
        Header(
            line, _filled(texts[index], above := texts[index - 1] if index else []), rows[index + 1 :], options, above
        )
        for index, (line, _) in enumerate(rows[:1] if isinstance(book, ParquetFile) else rows)
        if options.heading_row in (None, line)
    ]


def _filled(headings: list[str], above: list[str]) -> list[str]:
    """Where two rows share the headings, as `Start` and `End` under each step, the other columns have theirs above."""
    named = list(filter(None, headings))
    if len(set(named)) == len(named) or sum(map(bool, above)) < 2:
        return headings
    return [own or upper for own, upper in zip_longest(headings, above, fillvalue="")]
