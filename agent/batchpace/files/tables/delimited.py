"""Rows of a CSV file, which may be gzipped."""

import csv
import gzip
import io
import re
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from typing import BinaryIO, NamedTuple, cast
from unicodedata import normalize

from batchpace.files.inputs import MB, text_encoding
from batchpace.files.tables.options import Limits, Row, TableOptions
from batchpace.model.errors import InputError
from batchpace.model.wording import quote

SEPARATORS = (",", ";", "\t", "|")
GZIP_MARK = b"\x1f\x8b"
_SPACE_AFTER_QUOTE = re.compile(r'("(?:[^"]|"")*+") ++(?=[,;|\t\r\n]|$)|("(?:[^"]|"")*+")')
_BLANK = re.compile(r'[\s,;|"]*+')
_LONGEST_LINE = MB
_MOST_BLANK_LINES = 2**22
"""A spreadsheet may save its whole million blank rows, and some programs double every line end."""
CELL_END, _ROW_END = "\x1f", "\x1e"


class Unquoted(NamedTuple):
    """Whole rows with no quotes left in them, so that they can be split in bulk."""

    line: int
    text: str
    cell_end: str
    row_end: str


class Delimited:
    """A text file that can be read as rows, with any of the separators. It is streamed, and never held whole."""

    def __init__(self, file: BinaryIO, name: str, options: TableOptions, limits: Limits) -> None:
        self._file, self._name, self._options, self._limits = file, name, options, limits
        is_packed = file.read(2) == GZIP_MARK
        self._size = file.seek(0, io.SEEK_END)
        file.seek(0)
        self._bytes = cast(BinaryIO, gzip.GzipFile(fileobj=file)) if is_packed else file
        self._text: io.TextIOWrapper | None = None
        self.is_unended = False
        """Whether what has been read so far stops in mid-line."""

    def done(self) -> float:
        """The fraction of the file that has been read."""
        return self._file.tell() / max(self._size, 1)

    def views(self) -> tuple[str, ...]:
        return SEPARATORS

    def rows(self, separator: str) -> Iterator[Row]:
        with self._reading():
            yield from self._parsed(chain.from_iterable(map(_tidy_lines, self._pieces())), separator, 1)

    def unquoted(self, separator: str, after: int) -> Iterator[Unquoted]:
        """The rows from the line `after` on."""
        line = 1
        with self._reading():
            for piece in self._pieces():
                piece = piece.replace("\r\n", "\n").replace("\r", "\n") if "\r" in piece else piece
                if line < after:
                    *titles, piece = piece.split("\n", after - line)
                    line += len(titles)
                if '"' in piece:
                    rows = (CELL_END.join(cells) for _, cells in self._parsed(_tidy_lines(piece), separator, line))  # type: ignore[arg-type]
                    yield Unquoted(line, _ROW_END.join([*rows, ""]), CELL_END, _ROW_END)
                else:
                    yield Unquoted(line, piece, separator, "\n")
                line += piece.count("\n")

    def _parsed(self, lines: Iterable[str], separator: str, first: int) -> Iterator[Row]:
        reader, line = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True), first
        try:
            for cells in reader:
                yield line, cells  # type: ignore[misc]
                line = reader.line_num + first
        except csv.Error:
            cause = f'a quote (") is not closed where its cell ends, or within {csv.field_size_limit():,} characters'
            raise MisplacedQuote(cause, self._name, line) from None

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (gzip.BadGzipFile, EOFError, zlib.error):
            raise InputError("this gzip file is damaged or cut short", self._name) from None
        except UnicodeError:
            cause = f"the text is not all {self._text and self._text.encoding}; name its encoding"
            example = self._options.hint("encoding", "cp1250" if self._options.encoding == "cp1251" else "cp1251")
            raise InputError(f"{cause}, like {example}", self._name) from None

    def _pieces(self) -> Iterator[str]:
        """The text from its start, some whole rows at a time. Refuses what is not text, or is far too long."""
        text, lines, length, blank = self._rewound(), 0, 0, 0
        while piece := text.read(MB // 8):
            piece += (rest := text.readline(_LONGEST_LINE))
            quotes = piece.count('"') if '"' in piece else 0
            while quotes % 2 and len(piece) < MB // 4 and (rest := text.readline(_LONGEST_LINE)):
                piece, quotes = piece + rest, quotes + rest.count('"')  # A quoted cell may have several lines.
            if "\0" in piece:
                line = lines + piece.count("\n", 0, piece.index("\0")) + 1
                raise InputError("this is not a CSV or xlsx table: it holds a zero byte", self._name, line)
            count = piece.count("\n") or piece.count("\r")
            lines, length, blank = lines + count, length + len(piece), blank + count * bool(_BLANK.fullmatch(piece))
            if blank > _MOST_BLANK_LINES:
                raise InputError(f"the file has more than the limit of {_MOST_BLANK_LINES:,} blank lines", self._name)
            if len(rest) == _LONGEST_LINE:
                raise InputError("a line is longer than the limit of 1 MB", self._name, lines + 1)
            if length > self._limits.bytes:
                raise InputError(f"the file unpacks to more than the limit of {self._limits.size}", self._name)
            if lines > 2 * self._limits.rows + _MOST_BLANK_LINES // 4:
                raise InputError(f"the table has more than the limit of {self._limits.rows:,} rows", self._name)
            self.is_unended = not piece.endswith(("\n", "\r", "\x1a"))
            # Files that were joined have byte-order marks inside them, and DOS has an end mark.
            yield normalize("NFC", piece.replace("\ufeff", "").replace("\x1a", ""))

    def _rewound(self) -> io.TextIOWrapper:
        if self._text is None:
            encoding = self._options.encoding or text_encoding(self._bytes)
            try:
                self._text = io.TextIOWrapper(self._bytes, encoding, newline="")
            except LookupError:
                raise InputError(f"{self._options.hint('encoding')}: unknown encoding {quote(encoding)}") from None
        self._text.seek(0)
        return self._text


class MisplacedQuote(InputError):
    """The rows cannot be split. That is no fault of the file if they were tried with the wrong separator."""


def _tidy_lines(piece: str) -> Iterable[str]:
    """Without the padding after a quoted cell."""
    lines = io.StringIO(piece, newline="")
    return (_SPACE_AFTER_QUOTE.sub(r"\1\2", line) for line in lines) if '" ' in piece else lines
