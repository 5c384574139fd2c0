"""What single cells and rows hold."""

import re
from collections.abc import Sequence

from batchpace.files.tables.options import Cell, Kind
from batchpace.model.errors import InputError
from batchpace.model.wording import quote

PADDING = " \t\r\n\xa0\u2007\u2009\u202f\u3000\u200b\u200e\u200f\ufeff"
"""What may stand around a value, seen or unseen."""
BLANKS = frozenset({"", "-", "--", "---", "–", "—", "n/a", "na", "null", "none", "\\n"})
"""What people write in a column of numbers or times for no value, in lower case."""
COMMENT = re.compile(r"^(?:#(?: |group|datatype|default)|\$RT_)")
"""How a line that is no data begins: a remark, one of InfluxDB's annotations, or one of WinCC's markers."""
TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt|totaal):?", re.IGNORECASE)


def text_of(cell: Cell) -> str:
    """A cell as its sheet shows it: a whole number has no decimals."""
    return cell.strip(PADDING) if isinstance(cell, str) else f"{cell:.15g}"


def looks_like_value(text: str, kind: Kind) -> bool:
    """Whether a text is meant as a number or time, and not as a heading or a unit such as `1/h`."""
    is_numeric = re.match(r"[-+−]?[.,]?\d(?!/[^\W\d])", text)
    return kind != "text" and bool(is_numeric or (kind == "time" and re.search(r"\d[-/.:]\d|\d{4}", text)))


def is_blank(cells: Sequence[Cell]) -> bool:
    return not any(map(text_of, cells))


def is_comment(cells: Sequence[Cell]) -> bool:
    return bool(COMMENT.match(str(cells[0])))


def padded(cells: list[Cell], width: int, file: str, line: int) -> list[Cell]:
    """The row with a cell under each heading. It is an error if one beyond them holds anything."""
    for text in filter(None, map(text_of, cells[width:])):
        cause = f"{quote(text)} stands beyond the last heading; give its column one"
        raise InputError(f"{cause}, or put quotes around a cell that holds the separator", file, line)
    return cells[:width] + [""] * (width - len(cells))


class CellError(Exception):
    """A cell that cannot be read. The table adds its file, line, column and value."""

    def __init__(self, row: int, cause: str) -> None:
        super().__init__(row, cause)
        self.row, self.cause = row, cause
