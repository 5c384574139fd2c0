"""Reads the changeover matrices that a plant file names, as if their times had been written in it."""

import re
from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import Path

from batchpace.files.inputs import MB, Fetched, read_whole
from batchpace.files.tables.cells import BLANKS, is_blank, is_comment, padded, text_of
from batchpace.files.tables.header import Header
from batchpace.files.tables.opening import open_table
from batchpace.files.tables.options import Limits, TableOptions
from batchpace.files.yaml.shaping import Shaper
from batchpace.files.yaml.yaml_tree import Node
from batchpace.model.errors import InputError
from batchpace.model.times import parse_duration, unit_seconds
from batchpace.model.wording import quote, unknown

MAX_TIMES = 50_000
_LIMITS = Limits(5_000, 10 * MB)


def expand_matrices(root: Node, shaper: Shaper, folder: Path) -> Node:
    """The plant with its times in place of each `matrix` file's name."""
    if not (section := root.entries.get("changeovers")) or not section.entries:
        return root
    recipes = root.entries["recipes"].entries if "recipes" in root.entries else {}
    families = (recipe.entries["family"].value for recipe in recipes.values() if "family" in recipe.entries)
    names, tables = dict.fromkeys([*recipes, *map(str, families)]), dict(section.entries)
    for name, table in section.entries.items():
        if (node := table.entries.get("matrix")) and isinstance(node.value, str) and not node.is_null:
            rows: dict[str, dict[str, Node]] = {}
            try:
                for count, (before, after, time_s) in enumerate(_times(folder / node.value, node.value, names)):
                    if count == MAX_TIMES:
                        raise InputError(f"it has more than the limit of {MAX_TIMES:,} times", node.value)
                    rows.setdefault(before, {})[after] = Node(node.line, f"{time_s:.3f}s")
            except InputError as error:
                shaper.refuse(("changeovers", name, "matrix"), str(error))
            written = Node(node.line, {before: Node(node.line, row) for before, row in rows.items()})
            tables[name] = replace(table, value=table.entries | {"matrix": written})
    return replace(root, value=root.entries | {"changeovers": replace(section, value=tables)})


def _times(path: Path, file: str, names: Collection[str]) -> Iterator[tuple[str, str, float]]:
    def merit(header: Header) -> tuple[int, int]:
        count = sum(heading in names for heading in header.headings[1:])
        return count > 0, count

    with open_table(Fetched(file, read_whole(path, _LIMITS.bytes).data), TableOptions(), _LIMITS, merit, ()) as table:
        headings, seen = table.header.headings[: table.header.width], set[str]()
        rows = [row for row in table.rows() if not is_blank(row[1]) and not is_comment(row[1])]
        # A sheet may have empty columns on its left.
        first = min((next(n for n, cell in enumerate(cells) if text_of(cell)) for _, cells in rows), default=0)
        if not rows or len(headings) < first + 2:
            raise InputError("a matrix needs a row for each `from`, under a heading for each `to`", file)
        for place, after in enumerate(headings[first + 1 :], first + 1):
            _check_name(after, names, headings[first + 1 : place], file, table.header.line)
        unit_s = next(filter(None, map(unit_seconds, re.findall(r"[^\W\d]+", headings[first]))), None)
        for line, cells in rows:
            before, *texts = map(text_of, padded(cells, len(headings), file, line)[first:])
            _check_name(before, names, seen, file, line)
            seen.add(before)
            for after, text in zip(headings[first + 1 :], texts, strict=True):
                if text.lower() not in BLANKS and (before, text.lower()) != (after, "x"):
                    try:
                        yield before, after, _seconds(text, unit_s)
                    except ValueError as error:
                        raise InputError(f"from {before} to {after}: {error}", file, line) from None


def _check_name(name: str, names: Collection[str], seen: Collection[str], file: str, line: int) -> None:
    if name not in names:
        raise InputError(unknown("recipe or family", name, names), file, line)
    if name in seen:
        raise InputError(f"{quote(name)} is there twice", file, line)


def _seconds(text: str, unit_s: float | None) -> float:
    plain = re.sub(r"(?<=\d),(?=\d\d?(?!\d))", ".", text)
    if clock := re.fullmatch(r"(\d+):([0-5]\d)(?::([0-5]\d))?", plain):
        return parse_duration(f"{clock[1]}h{clock[2]}min{clock[3] or 0}s")
    if not re.fullmatch(r"\d+\.?\d*|\.\d+", plain):
        return parse_duration(plain)
    if unit_s is None and float(plain):
        raise ValueError(f"{quote(text)} has no unit; write it like 2h, or put `hours` in the first heading")
    return parse_duration(f"{float(plain) * (unit_s or 0.0):.3f}s")
