"""Finds a table's heading row, and the wanted columns in it."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import SequenceMatcher
from functools import cached_property
from itertools import takewhile

from batchpace.diagnostics import note
from batchpace.files.tables.cells import looks_like_value, text_of
from batchpace.files.tables.options import Column, Row, TableOptions
from batchpace.model.errors import InputError
from batchpace.model.phases import fold
from batchpace.model.wording import listing, nearest, quote, unknown

_MOST_UNIT_ROWS = 4
_FILLER = re.compile(r"[-–—=_:\s]*|[(\[].*[)\]]")
_UNIT = re.compile(r"[(\[]([^()\[\]]*)[)\]]$")
_PLACEHOLDER = "HEADING"
_CLOCK = re.compile(r"\d{1,2}:\d\d(:\d\d([.,]\d+)?)?\s*([ap]m)?", re.IGNORECASE)
_DAY = re.compile(r"(\d+[-/. ]+\w+[-/., ]+\d+|[^\W\d]+\.? \d+,? \d+|(19|20)\d{6})([ T]00:00[:0.]*)?")
_DATE_WORD = re.compile(r"^(date|datum|fecha)|(date|day|datum|fecha)$")
_CLOCK_WORD = re.compile(r"^(time|heure|hora)|(timeofday|clocktime|time|clock|hour|uhrzeit|zeit|tijd|heure|hora)$")
_LENGTH_WORD = re.compile(r"dura|dauer|elapsed|cycle|run|hold|held|wait|lead|setup|total|down")


def unit_in(heading: str) -> str:
    """The unit of a heading such as `Time (h)`."""
    found = _UNIT.search(heading)
    return found[1].strip() if found else ""


def words_in(text: str) -> str:
    """In lower case with one space between them, also where they were joined as in `StartTime`."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text))).casefold()


def _bare(heading: str) -> str:
    return fold(_UNIT.sub("", heading))


@dataclass(frozen=True)
class Header:
    """A row taken as the headings, with the first rows under it."""

    line: int
    headings: list[str]
    below: Sequence[Row]
    options: TableOptions
    above: Sequence[str] = ()
    """The row over it, which may group its headings."""

    @property
    def width(self) -> int:
        """Up to the last heading."""
        return max((index + 1 for index, heading in enumerate(self.headings) if heading), default=0)

    def heading(self, place: tuple[int, ...]) -> str:
        return self.headings[place[-1]] or f"#{place[-1] + 1}"

    def unit(self, place: tuple[int, ...], units_rows: Sequence[Row]) -> str:
        """A column's unit of measure: from brackets, or else from a row of units under its heading."""
        texts = [text_of(cells[place[-1]])[:200] for _, cells in reversed(units_rows) if place[-1] < len(cells)]
        units = [*map(unit_in, [*texts, self.headings[place[-1]]]), *(text.strip("-–—=_: ") for text in texts)]
        return next(filter(None, units), "")

    def units_rows(self, places: Mapping[Column, tuple[int, ...]]) -> list[Row]:
        """The rows under the headings that hold no name and no value in these columns, such as `-,kg,h`."""

        def is_data(column: Column, text: str) -> bool:
            is_name = column.required and column.kind == "text" and not _FILLER.fullmatch(text)
            return is_name or looks_like_value(text, column.kind)

        def has_no_data(row: Row) -> bool:
            return not any(is_data(c, text_of(row[1][at[-1]])) for c, at in places.items() if at[-1] < len(row[1]))

        return list(takewhile(has_no_data, self.below[:_MOST_UNIT_ROWS]))

    def places(self, column: Column) -> list[tuple[int, ...]]:
        """Where the column may be: more than one place if its heading is repeated. Two positions are to be joined."""
        if (named := self.options.columns.get(column.name)) is not None:
            parts = [self._find(part.strip()) for part in named.split("+")]
            joined = [tuple(part[0] for part in parts)] if all(len(part) == 1 for part in parts) else []
            return [(index,) for index in self._find(named)] or joined
        spoken_for = (*self.options.ignore_columns, *self.options.columns.values())
        taken = {index for heading in spoken_for for index in self._find(heading)}
        for name in (column.name, *column.aliases):
            if found := [index for index in self._find(name) if index not in taken]:
                return [at for i in found for at in (self.with_clock(i) if column.kind == "time" else [(i,)])]
        return []

    def score(self, columns: Sequence[Column]) -> tuple[bool, int, int]:
        """Whether all required columns are here, how many of the wanted ones are, and else how wide the row is."""
        found = [column for column in columns if self.places(column)]
        complete = all(column in found for column in columns if column.required)
        return complete, len(found), 0 if complete and found else sum(map(bool, self.headings))

    def locate(self, columns: Sequence[Column], file: str) -> dict[str, tuple[int, ...]]:
        """The positions of each column that is here. Stops where going on would be a guess."""
        found: dict[str, tuple[int, ...]] = {}
        for column in columns:
            places = self.places(column)
            if len(places) > 1:
                numbers = " and ".join(str(place[-1] + 1) for place in places)
                cause = f"columns {numbers} are each headed {quote(self.headings[places[0][-1]])}"
                if len(places[0]) > 1:
                    cause = f"columns {numbers} could each be the time of day of {quote(self.headings[places[0][0]])}"
                choice = self.options.hint("column", quote(f"{column.name}={'+'.join(f'#{i + 1}' for i in places[0])}"))
                raise InputError(f"{cause}; choose with {choice}", file, self.line)
            if places:
                found[column.name] = places[0]
        spare = [self.headings[index] for index in self.spare(found)]
        for column in columns:
            if column.name not in found and (need := self._why_needed(column, spare)):
                raise InputError(need, file, self.line)
        return found

    def locate_all(self, columns: Sequence[Column], file: str) -> dict[str, tuple[int, ...]]:
        """As `locate`, where these are all the columns that the user may name."""
        names = [column.name for column in columns]
        for named in self.options.columns.keys() - names:
            raise InputError(f"{self.options.hint('column')}: {unknown('column', named, names)}")
        found = self.locate(columns, file)
        if self.line > 1 or any(heading.startswith("#") for heading in self.options.columns.values()):
            note(f"{file}: the data are taken to begin after line {self.line}")
        return found

    def without_data(self, columns: Sequence[Column]) -> "Header":
        """Columns that are chosen by number fit any row. If this one holds values, the table has no headings."""
        for column in columns:
            if self.options.columns.get(column.name, "").startswith("#"):
                headings = (self.headings[index] for place in self.places(column) for index in place)
                if any(looks_like_value(heading, column.kind) for heading in headings):
                    numbers = [f"#{index + 1}" for index in range(len(self.headings))]
                    return replace(self, line=self.line - 1, headings=numbers)
        return self

    def spare(self, found: dict[str, tuple[int, ...]]) -> list[int]:
        """The headed columns that are neither used nor ignored on purpose."""
        used = {index for place in found.values() for index in place}
        used.update(index for heading in self.options.ignore_columns for index in self._find(heading))
        return [index for index, heading in enumerate(self.headings) if heading and index not in used]

    def _why_needed(self, column: Column, spare: list[str]) -> str | None:
        named, hint = self.options.columns.get(column.name), self.options.hint
        if column.required or named is not None:
            wanted = named or column.name
            choice = hint("column", quote(f"{column.name}={nearest(wanted, spare) or _PLACEHOLDER}"))
            headings = listing(filter(None, self.headings))
            return f"there is no column {quote(wanted)} among the headings ({headings}); name it with {choice}"
        for heading in spare if column.distinctive else ():
            if _resembles(heading, column):
                use, ignore = hint("column", quote(f"{column.name}={heading}")), hint("ignore-column", quote(heading))
                return (
                    f"the column {quote(heading)} looks like {quote(column.name)}; rename it, or say {use} or {ignore}"
                )
        return None

    def _find(self, name: str) -> list[int]:
        if re.fullmatch(r"#\d{1,4}", name):
            return [int(name[1:]) - 1] if 0 < int(name[1:]) <= len(self.headings) else []
        exact, keyed, bare = self._indices
        return exact.get(name.casefold()) or keyed.get(fold(name)) or bare.get(fold(name)) or []

    @cached_property
    def _indices(self) -> list[dict[str, list[int]]]:
        """Heading → positions, under ever looser spellings."""
        indices: list[dict[str, list[int]]] = [{}, {}, {}]
        for index, spelling in zip(indices, (str.casefold, fold, _bare), strict=True):
            for position, heading in enumerate(self.headings):
                if heading and (key := spelling(heading)):
                    index.setdefault(key, []).append(position)
        return indices

    def cells(self, index: int) -> list[str]:
        """The first few under a heading."""
        return [text_of(cells[index]) for _, cells in self.below if index < len(cells)]

    def holding(self, names: Iterable[str], among: Iterable[int]) -> int | None:
        """The first of these columns whose first cells have one of the names, whatever its heading."""
        keys = {fold(name) for name in names if not name.isdigit()} - {""}
        return next((index for index in among if not keys.isdisjoint(map(fold, self.cells(index)))), None)

    def with_own_flags(self) -> "Header":
        """Without what the user has said of the columns of other files."""
        said = self.options.columns.items()
        own = {name: heading for name, heading in said if self.places(Column(name))}
        return self if len(own) == len(said) else replace(self, options=replace(self.options, columns=own))

    def with_clock(self, index: int) -> list[tuple[int, ...]]:
        """Joins a column of dates to its column of times of day, whichever this is. Several may fit."""
        dates, clocks = self.dates_and_clocks
        if index in clocks:
            own = [i for i, stem in dates.items() if stem == clocks[index]] or [i for i in dates if not dates[i]]
            return [(min(own, key=lambda i: (i > index, abs(i - index))), index)] if own else [(index,)]
        if index not in dates:
            return [(index,)]
        own = [i for i, stem in clocks.items() if stem == dates[index]]
        free = [i for i, stem in clocks.items() if stem not in dates.values() and not _LENGTH_WORD.search(stem)]
        beside = [i for i in free if not dates[index] or (i == index + 1 and not clocks[i])]
        return [(index, clock) for clock in own or beside] or [(index,)]

    @cached_property
    def dates_and_clocks(self) -> tuple[dict[int, str], dict[int, str]]:
        """Position → what its heading says that it is the date, or the time of day, of."""
        dates, clocks = {}, {}
        ignored = {index for heading in self.options.ignore_columns for index in self._find(heading)}
        for index, key in ((i, _bare(heading)) for i, heading in enumerate(self.headings) if i not in ignored):
            cells = [cell for cell in self.cells(index)[:12] if any(map(str.isdigit, cell))]
            if any(map(_CLOCK.fullmatch, cells)):
                clocks[index] = _CLOCK_WORD.sub("", key)
            elif key.endswith("date") or (cells and all(map(_DAY.fullmatch, cells))):
                dates[index] = _DATE_WORD.sub("", key)
        return dates, clocks


def _resembles(heading: str, column: Column) -> bool:
    key, name = _bare(heading), fold(column.name)
    names = (name, *map(fold, column.aliases))
    return (
        name in words_in(heading).split()
        or sorted(key) == sorted(name)
        or any(SequenceMatcher(None, key, other).ratio() >= (0.75 if other == name else 0.85) for other in names)
    )
