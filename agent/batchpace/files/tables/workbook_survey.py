"""A look inside an xlsx file before calamine opens it.

Calamine lays a sheet out as a full grid and copies each shared text into every cell that uses it, so a file of a few
kilobytes can exhaust the memory. It also reads an error value, or a formula that was never calculated, as a blank.
"""

import zipfile
from collections.abc import Iterator
from functools import lru_cache
from typing import BinaryIO
from xml.etree.ElementTree import Element, fromstring, iterparse

from batchpace.files.tables.options import MAX_COLUMNS, Limits
from batchpace.model.errors import InputError

MAX_CELLS = 10_000_000
Valueless = dict[int, list[tuple[int, str]]]
"""Row → the columns in it whose cell has no value, with the text to stand there. Both count from 0."""


def survey(file: BinaryIO, name: str, limits: Limits) -> dict[str, Valueless]:
    """Refuses a workbook that would not fit in memory. Returns each sheet's cells that have no value."""
    too_large = InputError(f"the workbook unpacks to more than the limit of {limits.size}", name)
    with zipfile.ZipFile(file) as archive:
        if sum(part.file_size for part in archive.infolist()) > limits.bytes:
            raise too_large
        lengths, found, text_bytes = _shared_text_lengths(archive, name), dict[str, Valueless](), 0
        for sheet, part in _sheet_parts(archive).items():
            found[sheet] = {}
            for row, column, cell in _filled_cells(archive, part, name):
                kind, value = cell.get("t"), cell.findtext(cell.tag[:-1] + "v")
                if kind == "s" and value and (text_bytes := text_bytes + lengths[int(value)]) > limits.bytes:
                    raise too_large
                if kind == "e" or (not value and kind != "str" and (formula := cell.findtext("{*}f"))):
                    found[sheet].setdefault(row - 1, []).append(
                        (column - 1, value or "" if kind == "e" else f"={formula}")
                    )
        return found


def _sheet_parts(archive: zipfile.ZipFile) -> dict[str, str]:
    targets = {
        link.get("Id"): link.get("Target", "") for link in fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    }
    parts = {}
    for sheet in fromstring(archive.read("xl/workbook.xml")).iterfind("{*}sheets/{*}sheet"):
        target = targets[next((value for key, value in sheet.items() if key.endswith("}id")), None)].lstrip("/")
        parts[sheet.get("name", "")] = target if target.startswith("xl/") else f"xl/{target}"
    return parts


def _elements(archive: zipfile.ZipFile, part: str, *tags: str) -> Iterator[Element]:
    """Each element with one of these tags. It is emptied afterwards, so that the part is never in memory whole."""
    endings = tuple(f"}}{tag}" for tag in tags)
    with archive.open(part) as stream:
        for _, element in iterparse(stream):
            if element.tag.endswith(endings) or element.tag in tags:
                yield element
                element.clear()


def _shared_text_lengths(archive: zipfile.ZipFile, name: str) -> list[int]:
    lengths: list[int] = []
    for part in (part for part in archive.namelist() if part.lower() == "xl/sharedstrings.xml"):
        for element in _elements(archive, part, "si", "sst"):
            lengths.append(sum(map(len, element.itertext())))
            if max(len(lengths), int(element.get("uniqueCount", 0))) > MAX_CELLS:
                raise InputError(f"the workbook has more than the limit of {MAX_CELLS:,} cells", name)
    return lengths


def _filled_cells(archive: zipfile.ZipFile, part: str, name: str) -> Iterator[tuple[int, int, Element]]:
    """Each with its row and column, from 1. A row or a cell without a place follows the one before it."""
    row = height = width = 0
    for cells in _elements(archive, part, "row"):
        row, column = int(cells.get("r", row + 1)), 0
        for cell in cells:
            letters = (place := cell.get("r", "")).rstrip("0123456789")
            column = _column_number(letters) if letters else column + 1
            if len(cell):
                height, width = max(height, int(place[len(letters) :] or row)), max(width, column)
                yield row, column, cell
        if width > MAX_COLUMNS or height * width > MAX_CELLS:
            span = f"a sheet spans {height:,} rows by {width:,} columns"
            limit = f"past the limit of {MAX_CELLS:,} cells or {MAX_COLUMNS:,} columns"
            raise InputError(f"{span}, {limit}; delete stray cells, or save the table as CSV", name)


@lru_cache(maxsize=MAX_COLUMNS)
def _column_number(letters: str) -> int:
    return sum((ord(letter) - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters[:9].upper())))
