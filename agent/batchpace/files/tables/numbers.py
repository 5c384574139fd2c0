"""Numbers as people write them: a decimal point or comma, and digits in groups."""

import math
import re
from collections.abc import Iterable
from functools import lru_cache

from batchpace.files.tables.options import Cell, Decimal, TableOptions

_GAP = " '’\xa0\u2009\u202f"
_EXPONENT = r"(?:[eE][-+]?\d{1,3})?"


def _spelling(mark: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{group}{_GAP}]\d{{3}})+|[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}"
    return re.compile(rf"[-+−]?(?:(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+){_EXPONENT}", re.ASCII)


_SPELLINGS = {"point": _spelling(".", ","), "comma": _spelling(",", ".")}
_PLAIN = {
    "point": str.maketrans("−", "-", f",{_GAP}"),
    "comma": str.maketrans("−,", "-.", f".{_GAP}"),
}

# Without a space before it, only a sign makes a unit: `12.5x` is as likely a slip of the finger.
WITH_UNIT = re.compile(r"([-+−]?[\d.,]*\d)(?:\s+((?:[^\W\d]|[°%‰]|1/)[^\s,]{0,11})|([°%‰][^\s\d,]{0,6}))")
SWITCHED = {"true": 1.0, "on": 1.0, "false": 0.0, "off": 0.0}


def is_number(cell: Cell) -> bool:
    return not isinstance(cell, str) or any(spelling.fullmatch(cell) for spelling in _SPELLINGS.values())


@lru_cache(maxsize=2**15)  # A sensor gives the same few values again and again.
def to_number(cell: Cell, decimal: Decimal) -> float | None:
    """The finite number in a cell, if it holds one."""
    if isinstance(cell, str):
        if not _SPELLINGS[decimal].fullmatch(cell):
            return None
        cell = float(cell.translate(_PLAIN[decimal]))
    return cell if math.isfinite(cell) else None


def decimal_evidence(cells: Iterable[Cell]) -> dict[Decimal | None, int]:
    """The first row that can only have a decimal point, the first with a comma, and (None) the first with either."""
    evidence: dict[Decimal | None, int] = {}
    for row, cell in enumerate(cells):
        if isinstance(cell, str) and ("." in cell or "," in cell):
            point, comma = to_number(cell, "point") is not None, to_number(cell, "comma") is not None
            if point or comma:
                evidence.setdefault(None if point and comma else "point" if point else "comma", row)
    return evidence


def without_unit(cell: Cell) -> Cell:
    """`12.5` of `12.5 g/L`."""
    return found[1] if isinstance(cell, str) and (found := WITH_UNIT.fullmatch(cell)) else cell


def either_decimal(cell: Cell, options: TableOptions) -> str:
    point, comma = to_number(cell, "point"), to_number(cell, "comma")
    if point is None or comma is None:
        return "is not a number"
    choices = (f"{n:g} (say {options.hint('decimal', mark)})" for n, mark in ((point, "point"), (comma, "comma")))
    return f"could be {' or '.join(choices)}"


def not_a_number(cell: Cell, decimal: Decimal) -> str:
    is_misspelt = to_number(cell, "comma" if decimal == "point" else "point") is not None
    return f"is not a number{f' with a decimal {decimal}' if is_misspelt else ''}"
