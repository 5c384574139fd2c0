"""An export's rows, a block at a time, so that a file of any length takes little memory."""

import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import polars as pl

from batchpace.files.history.layout import header_merit
from batchpace.files.inputs import MB
from batchpace.files.tables.cells import PADDING, is_comment, padded, text_of
from batchpace.files.tables.header import Header
from batchpace.files.tables.numbers import decimal_evidence
from batchpace.files.tables.opening import OpenTable, open_table
from batchpace.files.tables.options import LOG_TIME, Cell, Limits, TableOptions
from batchpace.files.tables.parquet import ParquetFile

EXPORT_LIMITS = Limits(sys.maxsize // 4, 50_000 * MB)
BLOCK_CELLS = 1_200_000
LINE = "line"


@dataclass(frozen=True)
class Block:
    """Some rows of a file."""

    header: Header
    separator: str | None
    done: float
    """The share of the file that has been read with it."""
    read: Callable[[Sequence[int]], pl.DataFrame]
    """Gives the columns at these positions, each named by its position, and `LINE`. An empty cell is null."""


def blocks_of(path: Path, options: TableOptions, limits: Limits = EXPORT_LIMITS) -> Iterator[Block]:
    """There is always at least one, though it may have no rows."""
    with open_table(path, str(path), options, limits, header_merit, [LOG_TIME]) as table:
        if not isinstance(book := table.book, ParquetFile):
            yield from _row_blocks(table)
            return
        size = 4 * BLOCK_CELLS // max(len(book.headings), 4)
        for first in range(0, book.length or 1, size):
            done = min((first + size) / (book.length or 1), 1.0)
            yield Block(table.header, None, done, partial(_parquet_part, book, first, size))


def _parquet_part(book: ParquetFile, first: int, count: int, places: Sequence[int]) -> pl.DataFrame:
    return book.part(first, count, places).with_row_index(LINE, first + 2)


def _row_blocks(table: OpenTable) -> Iterator[Block]:
    """The cells of a block's rows go into one flat list, which is the quickest way to turn rows into columns."""
    header, lines, cells = table.header, list[int](), list[Cell]()
    width, is_influx = len(header.headings), "_measurement" in header.headings

    def block() -> Block:
        texts = cells if table.separator else _as_texts(cells, header.options)
        return Block(header, table.separator, table.book.done(), partial(_frame_of, lines, texts, width))

    for line, row in table.rows():
        # InfluxDB starts a new table, with new headings, wherever the set of labels changes.
        if is_influx and row[:3] == ["", "result", "table"]:
            yield block()
            header, lines, cells = Header(line, list(map(text_of, row)), header.below, header.options), [], []
            width = len(row)
            continue
        if len(row) != width:
            if not row or is_comment(row):
                continue
            row = padded(row, width, table.name, line)
        lines.append(line)
        cells += row
        if len(cells) >= BLOCK_CELLS:
            yield block()
            lines, cells = [], []
    yield block()


def _as_texts(cells: list[Cell], options: TableOptions) -> list[Cell]:
    """A workbook's own numbers get the decimal mark of those that it holds as text, so that both are read alike."""
    mark = "," if (options.decimal or next(filter(None, decimal_evidence(cells)), None)) == "comma" else "."
    return [cell if isinstance(cell, str) else text_of(cell).replace(".", mark) for cell in cells]


def _frame_of(lines: list[int], cells: list[Cell], width: int, places: Sequence[int]) -> pl.DataFrame:
    frame = pl.DataFrame([pl.Series(str(place), cells[place::width], pl.String) for place in places])
    tidy = pl.all().str.strip_chars(PADDING).replace("", None)
    return frame.lazy().select(tidy, pl.Series(LINE, lines, pl.UInt32)).collect()
