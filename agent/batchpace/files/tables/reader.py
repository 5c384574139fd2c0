"""Reads a table whose columns are known by name, such as an order file, from a file or an upload."""

from collections.abc import Iterator, Sequence

from batchpace.diagnostics import note
from batchpace.files.inputs import InputFile
from batchpace.files.tables.cells import TOTAL, is_blank, is_comment, padded, text_of
from batchpace.files.tables.delimited import Delimited
from batchpace.files.tables.opening import OpenTable, open_table
from batchpace.files.tables.options import NO_OPTIONS, USUAL_LIMITS, Cell, Column, Kind, Limits, Row, TableOptions
from batchpace.files.tables.table import Found, Table
from batchpace.model.errors import InputError
from batchpace.model.wording import listing

Places = dict[Column, tuple[int, ...]]


def read_table(
    source: InputFile,
    columns: Sequence[Column],
    options: TableOptions = NO_OPTIONS,
    *,
    rest: Kind | None = None,
    mention_rest: bool = True,
    limits: Limits = USUAL_LIMITS,
) -> Table:
    """The wanted columns.

    With `rest`, all other columns are read too, as that kind and under their own headings. Notes name the rows that
    are not data and, with `mention_rest`, the columns that are left out.
    """
    with open_table(source, options, limits, lambda header: header.score(columns), columns) as table:
        header, name = table.header, table.name
        if rest:
            others = dict.fromkeys(header.headings[index] for index in header.spare(header.locate(columns, name)))
            columns = [*columns, *(Column(heading, rest) for heading in others)]
        found = header.locate_all(columns, name)
        if mention_rest and (spare := header.spare(found)):
            note(f"{name}:{header.line}: columns not used: {listing(header.headings[index] for index in spare)}")
        return read_places(table, {c: found[c.name] for c in columns if c.name in found}, limits)


def read_places(table: OpenTable, places: Places, limits: Limits) -> Table:
    """The columns whose places are known."""
    name, header, is_short = table.name, table.header, False
    units_rows, skipped, lines = header.units_rows(places), list[int](), list[int]()
    kept = {c.name: Found(c.kind, header.heading(p), header.unit(p, units_rows), []) for c, p in places.items()}
    for line, cells, is_short in _data_rows(table, places, units_rows, skipped):  # noqa: B007
        if len(lines) == limits.rows:
            raise InputError(f"the table has more than the limit of {limits.rows:,} rows", name, line)
        lines.append(line)
        for column, place in places.items():
            kept[column.name].cells.append(_cell(cells, place))
    if skipped:
        note(f"{name}: lines skipped as units, headings, comments or totals: {listing(map(str, skipped))}")
    is_unended = isinstance(table.book, Delimited) and table.book.is_unended
    is_cut_off = is_unended and is_short
    return Table(name, lines, kept, table.separator, header.options, is_unended, is_cut_off, len(skipped))


def read_headings(
    source: InputFile, columns: Sequence[Column], options: TableOptions, limits: Limits
) -> tuple[list[str], dict[str, str]]:
    """A table's headings, and the one that each of the wanted columns would be read from."""
    with open_table(source, options, limits, lambda header: header.score(columns), columns) as table:
        header = table.header
    places = {column.name: header.places(column) for column in columns}
    found = {name: "+".join(header.headings[i] for i in at[0]) for name, at in places.items() if len(at) == 1}
    return list(filter(None, header.headings)), found


def _cell(cells: list[Cell], place: tuple[int, ...]) -> Cell:
    """A workbook's number stays a number. A date and a time of day are joined."""
    if len(place) == 1 and isinstance(cells[place[0]], float):
        return cells[place[0]]
    return " ".join(text_of(cells[index]) for index in place).strip()


def _data_rows(
    table: OpenTable, places: Places, units_rows: list[Row], skipped: list[int]
) -> Iterator[tuple[int, list[Cell], bool]]:
    """Each with whether it lacked cells. It adds to `skipped` the lines of units, headings, comments and totals."""
    headings, used = table.header.headings, [index for place in places.values() for index in place]
    required = [place[-1] for column, place in places.items() if column.required]
    width, after_gap = max(table.header.width, max(used, default=0) + 1), False
    for line, cells in table.rows():
        if is_blank(cells):
            after_gap = True
            continue
        texts = [text_of(cell) for cell in cells] + [""] * (width - len(cells))
        filled = [text for text in texts if text]
        is_footnote = after_gap and len(filled) == 1 and " " in filled[0] and not filled[0][0].isdigit()
        is_marked = len(filled) == 1 and texts[0].startswith(("#", "```"))
        is_headings = all(texts[index] == headings[index] for index in used)
        is_incomplete = any(texts[index] in ("", headings[index]) for index in required)
        is_aside = is_incomplete and (is_headings or is_footnote or is_marked or TOTAL.fullmatch(filled[0]))
        if is_aside or is_comment(cells) or (units_rows and line <= units_rows[-1][0]):
            skipped.append(line)
        else:
            after_gap = False
            yield line, padded(cells, width, table.name, line), len(cells) < table.header.width
