"""An export's rows, a block at a time, so that a file of any length takes little memory."""

import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby, islice, pairwise

import polars as pl

from batchpace.files.history.layout import header_merit
from batchpace.files.inputs import MB, InputFile
from batchpace.files.tables import log_columns
from batchpace.files.tables.cells import COMMENT, PADDING, padded, text_of
from batchpace.files.tables.delimited import CELL_END, Delimited, Unquoted
from batchpace.files.tables.header import Header
from batchpace.files.tables.numbers import decimal_evidence
from batchpace.files.tables.opening import OpenTable, open_table
from batchpace.files.tables.options import Limits, TableOptions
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
    height: int
    comments: Sequence[int] = ()
    """The lines among them that are comments, which `read` leaves out."""


def blocks_of(path: InputFile, options: TableOptions, limits: Limits = EXPORT_LIMITS) -> Iterator[Block]:
    """There is always at least one, though it may have no rows."""
    with open_table(path, options, limits, header_merit, [log_columns.TIME]) as table:
        if not isinstance(book := table.book, ParquetFile):
            yield from _text_blocks(table)
            return
        size = 4 * BLOCK_CELLS // max(len(book.headings), 4)
        for first in range(0, book.length or 1, size):
            done, height = min((first + size) / (book.length or 1), 1.0), min(size, book.length - first)
            yield Block(table.header, None, done, partial(_parquet_part, book, first, size), height)


def _parquet_part(book: ParquetFile, first: int, count: int, places: Sequence[int]) -> pl.DataFrame:
    return book.part(first, count, places).with_row_index(LINE, first + 2)


def _text_blocks(table: OpenTable) -> Iterator[Block]:
    header, book = table.header, table.book
    pieces = book.unquoted(table.view, header.line) if isinstance(book, Delimited) else _sheet_pieces(table)
    is_empty = True
    for _, alike in groupby(pieces, key=lambda piece: piece.row_end):
        while some := list(islice(alike, BLOCK_CELLS // 10_000 + 1)):
            rows = _split(some[0]._replace(text="".join(piece.text for piece in some)), len(header.headings))
            rows, is_empty = rows.filter(pl.col(LINE) > header.line) if is_empty else rows, False
            # InfluxDB starts a new table, with new headings, wherever the set of labels changes.
            is_head = pl.arg_where((pl.col("1") == "result") & (pl.col("2") == "table"))
            heads = rows.select(is_head).to_series().to_list() if "_measurement" in header.headings else []
            for above, end in pairwise([-1, *heads, rows.height]):
                if above >= 0:
                    line, *cells = rows.row(above)
                    headings = ",".join(text_of(cell or "") for cell in cells).rstrip(",").split(",")
                    header = Header(line, headings, header.below, header.options)
                yield _block(table, header, rows[above + 1 : end])
    if is_empty:
        yield _block(table, header, _split(Unquoted(0, "\n", ",", "\n"), len(header.headings)))


def _split(piece: Unquoted, width: int) -> pl.DataFrame:
    """`LINE`, and a column for every cell of the widest row."""
    line, text, cell_end, row_end = piece
    if text.count(cell_end) != text.count(row_end) * (width - 1):
        width = max(width, *(row.count(cell_end) + 1 for row in text.split(row_end)))
    names = list(map(str, range(width + 1)))
    rows = pl.read_csv(
        (cell_end.join(names) + row_end + text).encode(errors="replace"),
        separator=cell_end,
        eol_char=row_end,
        quote_char=None,
        schema=dict.fromkeys(names, pl.String),
        truncate_ragged_lines=True,
    ).with_row_index(LINE, line)
    if row_end != "\n" and "\n" in text:
        breaks = pl.sum_horizontal(pl.col(names).str.count_matches("\n"))
        rows = rows.with_columns(pl.col(LINE) + breaks.cum_sum().shift(fill_value=0))
    return rows


def _block(table: OpenTable, header: Header, rows: pl.DataFrame) -> Block:
    width, cells = len(header.headings), pl.exclude(LINE)
    if (rows["0"].str.strip_chars_start(PADDING).fill_null("") == "").any():
        rows = rows.filter(pl.any_horizontal(cells.str.strip_chars_start(PADDING) != ""))
    is_comment = rows["0"].str.contains(COMMENT.pattern).fill_null(False)
    comments = rows[LINE].filter(is_comment).to_list()
    rows = rows.filter(~is_comment) if comments else rows
    is_too_wide = pl.any_horizontal(pl.col(rows.columns[width + 1 :]).str.strip_chars_start(PADDING) != "")
    for line, *texts in rows.filter(is_too_wide).head(1).iter_rows():
        padded([text or "" for text in texts], width, table.name, line)
    return Block(header, table.separator, table.book.done(), partial(_columns, rows), rows.height, comments)


def _columns(rows: pl.DataFrame, places: Sequence[int]) -> pl.DataFrame:
    return rows.select(LINE, pl.col(list(map(str, places))).str.strip_chars(PADDING).replace("", None))


def _sheet_pieces(table: OpenTable) -> Iterator[Unquoted]:
    """A workbook's own numbers get the decimal mark of those that it holds as text, so that both are read alike."""
    rows = table.rows()
    while some := list(islice(rows, BLOCK_CELLS // len(table.header.headings) + 1)):
        shown = decimal_evidence(cell for _, cells in some for cell in cells)
        mark = "," if (table.header.options.decimal or next(filter(None, shown), None)) == "comma" else "."
        texts = (CELL_END.join(c if isinstance(c, str) else text_of(c).replace(".", mark) for c in r) for _, r in some)
        yield Unquoted(some[0][0], "".join(text.replace("\n", " ") + "\n" for text in texts), CELL_END, "\n")
