"""Rows of an xlsx workbook."""

import zipfile
import zlib
from collections.abc import Iterator
from datetime import date, time, timedelta
from decimal import Decimal
from typing import BinaryIO
from unicodedata import normalize
from xml.etree.ElementTree import ParseError

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from batchpace.files.tables.options import USUAL_LIMITS, Cell, Limits, Row
from batchpace.files.tables.workbook_survey import survey
from batchpace.model.errors import InputError
from batchpace.model.wording import unknown

_DAMAGE = (CalamineError, zipfile.BadZipFile, zlib.error, ParseError, LookupError, EOFError, RuntimeError, ValueError)


class Workbook:
    """The worksheets of an xlsx file."""

    def __init__(self, file: BinaryIO, name: str, sheet: str | None, limits: Limits) -> None:
        self._name, self._chosen, self._done = name, sheet, 0.0
        try:
            self._valueless = survey(file, name, min(limits, USUAL_LIMITS, key=lambda each: each.bytes))
            file.seek(0)
            self._book = CalamineWorkbook.from_filelike(file)
        except InputError:
            raise
        except _DAMAGE:
            raise self._damaged() from None

    def done(self) -> float:
        """The fraction of the last sheet asked for that has been read."""
        return self._done

    def views(self) -> list[str]:
        """The sheet that the user chose, or else all that are visible."""
        sheets = [sheet for sheet in self._book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        if (chosen := self._chosen) is None:
            return [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
        if found := [sheet.name for sheet in sheets if sheet.name.casefold() == chosen.casefold()]:
            return found
        raise InputError(unknown("sheet", chosen, (sheet.name for sheet in sheets)), self._name)

    def rows(self, name: str) -> Iterator[Row]:
        try:
            sheet = self._book.get_sheet_by_name(name)
            merged = sheet.merged_cell_ranges or []
        except _DAMAGE:
            raise self._damaged() from None
        if sheet.start is None or sheet.end is None:
            return
        margin: list[Cell] = [""] * sheet.start[1]
        merges: dict[int, list[tuple[int, int]]] = {}
        for (top, left), (bottom, _) in merged:
            merges.setdefault(top, []).append((left, bottom))
        carried: dict[int, tuple[Cell, int]] = {}
        for index, values in enumerate(sheet.iter_rows()):
            cells = margin + [cell_of(value) for value in values]
            for column, text in self._valueless.get(name, {}).get(index, ()):
                cells += [""] * (column + 1 - len(cells))
                cells[column] = text
            # A cell merged downwards speaks for every row that it spans.
            carried = {column: entry for column, entry in carried.items() if entry[1] >= index}
            carried |= {left: (cells[left], bottom) for left, bottom in merges.get(index, ()) if left < len(cells)}
            for column, (cell, _) in carried.items():
                cells[column : column + 1] = [cell]
            self._done = index / (sheet.end[0] + 1)
            yield index + 1, cells

    def _damaged(self) -> InputError:
        return InputError("this is not an xlsx workbook, or it is damaged; save it again as xlsx or CSV", self._name)


def cell_of(value: object) -> Cell:
    if isinstance(value, str | float):
        return normalize("NFC", value) if isinstance(value, str) else value
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | Decimal):
        return float(value)
    if isinstance(value, timedelta):
        return f"{value.total_seconds():f}s"
    return value.isoformat() if isinstance(value, date | time) else "" if value is None else str(value)[:1000]
