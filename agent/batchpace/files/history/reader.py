"""Reads historian exports."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
import polars as pl

from batchpace.diagnostics import note
from batchpace.files.history.layout import ROLES, Layout, ValueColumn, check_one_heading_each, find_layout
from batchpace.files.history.names import (
    QUANTITY,
    USUAL_TAGS,
    Name,
    NameMatch,
    TagNames,
    UnitTag,
    best_names,
    is_status,
    spelt_name,
)
from batchpace.files.history.series import History, Recorded, Spool
from batchpace.files.history.sources import LINE, Block, blocks_of
from batchpace.files.history.timed_rows import TimedRows
from batchpace.files.history.values import EMPTY
from batchpace.files.inputs import InputFile, size_of
from batchpace.files.tables.numbers import SWITCHED
from batchpace.files.tables.options import NO_OPTIONS, TableOptions
from batchpace.files.tables.tally import NO_READING, Tally
from batchpace.model.errors import InputError
from batchpace.model.phases import fold, shows
from batchpace.model.plant import Plant
from batchpace.model.tags import SIGNAL
from batchpace.model.wording import listing, quote

MAX_NAMES = 100_000
_ROLE_NAMES = {role.name for role in ROLES}


def read_history(
    paths: Sequence[InputFile],
    plant: Plant,
    options: TableOptions = NO_OPTIONS,
    *,
    any_signal: bool = False,
    progress: Callable[[float], None] = lambda _: None,
) -> History:
    """The values of the plant's tags in these files. Notes name whatever is left out.

    `options.columns` may map UNIT.TAG to a name. With `any_signal`, a name UNIT.WORD that the plant file does not
    mention is read too, as a signal.
    """
    said = {key: name for key, name in options.columns.items() if key not in _ROLE_NAMES}
    names, options = TagNames(plant, said, any_signal), _roles_only(options)
    spool, texts, sizes = Spool(), {"": 0}, list(map(size_of, paths))

    def read(place: int, given: TableOptions) -> _FileReader:
        file = _FileReader(paths[place], plant, names, given, spool, texts)
        for block in blocks_of(paths[place], given):
            file.add(block)
            progress((sum(sizes[:place]) + block.done * sizes[place]) / max(sum(sizes), 1))
        return file

    files = [read(place, options) for place in range(len(paths))]
    codes = {code for file in files for code in file.values.qualities.codes}
    for place, file in enumerate(files):
        # The last row may be the first to show which quality is good.
        if good := file.values.qualities.settle(file.file, codes):
            files[place] = read(place, replace(options, good_quality=good))
    sources = _assign(files)
    _check_found(sources, names, files)
    start, end = _span(sources, files)
    for file in files:
        file.remark()
    used = {part.name for parts in sources.values() for part in parts}
    unused = [name for name in dict.fromkeys(spelt_name(n) for file in files for n in file.matches) if name not in used]
    if unused := [name for name in unused if name]:
        note(f"these names stand for no tag of the plant, and are not used ({len(unused):,} in all): {listing(unused)}")
    tallies = [file.settled_tally(used) for file in files]
    history = History(sources, list(texts), lambda tag, text: _meaning(plant, tag, text), start, end, tallies)
    _check_instants(history)
    return history


def names_in(path: InputFile, options: TableOptions = NO_OPTIONS, whole: bool = True) -> list[Name]:
    """The names in a file, or in its first block alone."""
    found: dict[Name, None] = {}
    for block in blocks_of(path, _roles_only(options)):
        layout = find_layout(block.header, str(path), _stem(path), lambda _: False)
        owners = _owners(block.read(layout.named_by), layout) if layout.named_by else [()]
        found |= {(*owner, column.heading): None for owner in owners for column in layout.columns}
        if not whole or not layout.named_by or len(found) > MAX_NAMES:
            break
    return list(found)


def has_unit_tags(path: InputFile, plant: Plant, options: TableOptions) -> bool:
    """Whether the file has a unit's own status tag or `occupied` signal. A plain `batch` column is a row's label."""
    if any(key.rpartition(".")[0] in plant.units for key in options.columns):
        return True
    labels = {word for word, tag in USUAL_TAGS.items() if tag != QUANTITY}
    names = [name for name in names_in(path, options, whole=False) if fold(name[-1]) not in labels]
    matcher = TagNames(plant, {})
    occupancy = {(name, SIGNAL + unit.occupied.signal) for name, unit in plant.units.items() if unit.occupied}
    return any(is_status(match.tag) or match.tag in occupancy for name in names for match in matcher.matches(name))


def _stem(path: InputFile) -> str:
    return Path(path.name.removesuffix(".gz")).stem


def _roles_only(options: TableOptions) -> TableOptions:
    return replace(options, columns={key: name for key, name in options.columns.items() if key in _ROLE_NAMES})


def _owners(frame: pl.DataFrame, layout: Layout) -> list[Name]:
    return (
        frame.select(pl.col(*map(str, layout.named_by)).cast(pl.String).fill_null(""))
        .unique(maintain_order=True)
        .rows()
    )


class _FileReader(TimedRows):
    def __init__(
        self, path: InputFile, plant: Plant, names: TagNames, options: TableOptions, spool: Spool, texts: dict[str, int]
    ) -> None:
        super().__init__(str(path), plant.zone, options, texts)
        self._stem, self._names, self._spool = _stem(path), names, spool
        self._plant = plant
        self._counts: Counter[tuple[tuple[Name, ...], bool]] = Counter()
        """The names in some rows, and whether any has a good value → how many such rows there are."""
        self._layout: Layout | None = None
        self._owners: list[Name] = []
        self._last_batch = ""
        self.matches: dict[Name, list[NameMatch]] = {}
        self.recorded: dict[Name, Recorded] = {}

    def add(self, block: Block) -> None:
        if self._layout is None or self._layout.header is not block.header:
            self._layout = find_layout(block.header, self.file, self._stem, lambda t: bool(self._names.unit_named(t)))
        layout = self._layout
        columns = [column for column in layout.columns if layout.named_by or self._wanted((column.heading,))]
        self.count(block)
        if not columns:
            return
        check_one_heading_each(columns, self.file, layout.header.line)
        places = {place for column in columns for place in (*column.values, *column.time, column.quality)}
        qualities = {column.quality for column in layout.columns if column.quality is not None}
        frame = block.read(sorted(p for p in {0, *places, *qualities, *layout.named_by, layout.batch} if p is not None))
        for place in sorted(qualities):
            self.values.see_qualities(layout.header.headings[place], frame[str(place)])
        if layout.batch is not None:
            ids = pl.col(str(layout.batch)).cast(pl.String).forward_fill()
            frame = frame.with_columns(batch=ids.fill_null(self._last_batch))
            self._last_batch = frame["batch"][-1] if frame.height else self._last_batch
        if layout.named_by:
            frame = self._wanted_rows(frame, layout, columns)
        times = dict.fromkeys(column.time for column in columns)
        self.tally.rows += frame.height * (len(times) - 1)  # Tags with times of their own have rows of their own.
        for time in times:
            self._take_timed(frame, layout, [column for column in columns if column.time == time], block.separator)

    def settled_tally(self, used: set[str]) -> Tally:
        """Once it is known which names are `used`."""
        counts = [(good, n) for (names, good), n in self._counts.items() if used.intersection(map(spelt_name, names))]
        self.tally.left_out[NO_READING] = sum(count for good, count in counts if not good)
        self.tally.left_out["a tag that is not used"] = self.tally.used - sum(count for good, count in counts if good)
        return self.tally

    def _is_own(self, tag: UnitTag, text: str) -> bool:
        recipes = self._plant.recipes
        if tag[1] == "step":
            return any(shows(step, text) for recipe in recipes.values() for step in recipe.steps)
        if tag[1] == "state":
            return _meaning(self._plant, tag, text) is not None
        return tag[1] == "recipe" and fold(text) in map(fold, recipes)

    def _wanted(self, name: Name) -> bool:
        if name not in self.matches:
            if len(self.matches) == MAX_NAMES:
                raise InputError(f"the file has more than the limit of {MAX_NAMES:,} tags", self.file)
            self.matches[name] = self._names.matches(name)
        return bool(self.matches[name])

    def _wanted_rows(self, frame: pl.DataFrame, layout: Layout, columns: list[ValueColumn]) -> pl.DataFrame:
        """The rows that hold a wanted value, each with its owner's place in `self._owners`."""
        keys = list(map(str, layout.named_by))
        frame = frame.with_columns(pl.col(keys).cast(pl.String).fill_null(""))
        headings = tuple(layout.header.headings[place] for place in layout.named_by)
        owners = (owner for owner in _owners(frame, layout) if owner != headings)
        self._owners = [owner for owner in owners if sum(self._wanted((*owner, c.heading)) for c in columns)]
        wanted = pl.DataFrame(self._owners, dict.fromkeys(keys, pl.String), orient="row").with_row_index("owner")
        return frame.join(wanted, on=keys, maintain_order="left")

    def _take_timed(
        self, frame: pl.DataFrame, layout: Layout, columns: list[ValueColumn], separator: str | None
    ) -> None:
        """Takes the columns that share a time column."""
        headings, cells = layout.header.headings, {f"v{i}": _merged(column.values) for i, column in enumerate(columns)}
        frame = self.take(frame.with_columns(**cells), layout.header, columns[0].time, list(cells), "batch")
        if not frame.height or not self.clock:
            return
        good = {
            f"q{place}": self.values.is_good(headings[place], frame[str(place)])
            for place in {column.quality for column in columns}
            if place is not None
        }
        frame = frame.select(LINE, *cells, *(["owner"] if layout.named_by else []), "stems", "extra", **good)
        parts = frame.partition_by("owner") if layout.named_by else [frame]
        found = [
            (part, name, part[cell], part.get_column(f"q{column.quality}", default=None))
            for part in parts
            for cell, column in zip(cells, columns, strict=True)
            if self._wanted(name := (*(self._owners[part["owner"][0]] if layout.named_by else ()), column.heading))
        ]
        for _, name, values, _ in found:
            if not is_status(self.matches[name][0].tag):
                self.values.learn_decimal(values, separator)
        times = {id(part): [self._spool.keep(part[key].to_numpy()) for key in ("stems", "extra")] for part in parts}
        usable = {id(part): np.zeros(part.height, bool) for part in parts}
        for part, name, values, is_good in found:
            tag = self.matches[name][0].tag
            codes = partial(self.values.codes, is_own=partial(self._is_own, tag))
            read = codes if is_status(tag) else self.values.numbers
            if is_good is not None and not is_good.all():
                values = values.set(~is_good, None)
            try:
                numbers = read(spelt_name(name), values, part[LINE])
            except InputError:
                if not self.matches[name][0].is_spare:
                    raise
                self.matches[name] = []
                self.recorded.pop(name, None)
                continue
            if is_good is not None:
                numbers[~is_good.to_numpy()] = math.nan
            fresh = Recorded(self.file, spelt_name(name), self.clock, not layout.is_long, [])
            stems_kept, extra_kept = times[id(part)]
            self.recorded.setdefault(name, fresh).pieces.append((stems_kept, extra_kept, self._spool.keep(numbers)))
            usable[id(part)] |= ~np.isnan(numbers) if is_status(tag) else np.isfinite(numbers)
        for part in parts:
            names, count = tuple(name for each, name, *_ in found if each is part), int(usable[id(part)].sum())
            self._counts.update({(names, True): count, (names, False): part.height - count})


def _merged(places: tuple[int, ...]) -> pl.Expr:
    return (
        pl.col(str(places[0]))
        if len(places) == 1
        else pl.coalesce(pl.col(*map(str, places)).cast(pl.String).replace(["NULL", "null"], None))
    )


def _assign(files: list[_FileReader]) -> dict[UnitTag, list[Recorded]]:
    """Gives each tag the values of the name that fits it best. Two names are never merged without a word."""
    candidates: dict[UnitTag, list[tuple[Name, NameMatch]]] = defaultdict(list)
    after = 0.0
    for file in files:
        if file.clock:
            file.clock.settle(after)
            after = max([after, *file.clock.batch_ends.values()])
        for name in file.recorded:
            for match in file.matches[name]:
                candidates[match.tag].append((name, match))
    sources = {}
    for tag, found in candidates.items():
        names = best_names((name, match.likeness) for name, match in found)
        sources[tag] = [file.recorded[name] for file in files for name in names if name in file.recorded]
        if len({part.name for part in sources[tag]}) > 1 and all(match.is_spare for _, match in found):
            choice = f"--column {quote('.'.join(tag) + '=' + spelt_name(names[0]))}"
            note(f"{listing(map(spelt_name, names))} would be one signal, so none is used; choose with {choice}")
            del sources[tag]
        elif len({part.name for part in sources[tag]}) > 1:
            spans = sorted((*part.load()[0][[0, -1]], part.name, part.file) for part in sources[tag])
            for (_, end, first, _), (begin, _, second, where) in pairwise(spans):
                if begin < end and first != second:
                    cause = f"{quote(first)} and {quote(second)} both fit the tag {'.'.join(tag)}"
                    raise InputError(f"{cause}; choose with --column {quote('.'.join(tag) + '=' + first)}", where)
            note(f"{'.'.join(tag)} is read from these in turn: {listing(dict.fromkeys(span[2] for span in spans))}")
    return sources


def _check_found(sources: dict[UnitTag, list[Recorded]], names: TagNames, files: list[_FileReader]) -> None:
    seen = list(dict.fromkeys(spelt_name(name) for file in files for name in file.matches))
    where = files[0].file if len(files) == 1 else None
    for tag in names.said.keys() - sources.keys():
        raise InputError(f"--column: there is no {quote(names.said[tag])} among the names ({listing(seen)})", where)
    if (not sources and any(match for file in files for match in file.matches.values())) or not seen:
        raise InputError("the history has no rows", where)
    if not sources:
        example = quote(f"{names.units[0]}.batch={seen[0]}")
        cause = f"none of the names ({listing(seen)}) is the address of a unit's tag, or UNIT.TAG"
        raise InputError(f"{cause}; map them like --column {example}", where)


def _check_instants(history: History) -> None:
    """Of the ids and phases at one instant only the last counts, so times that are too coarse would hide the rest."""
    counts: Counter[str] = Counter()
    for part in (part for tag, parts in history.sources.items() if tag[1] in ("batch", "step") for part in parts):
        at, codes = part.load()
        at, changes = at[codes > 0], np.diff(codes[codes > 0]) != 0
        counts[part.name] += (hidden := int((changes & (np.diff(at) == 0)).sum()))
        if hidden > 2 and 3 * hidden > changes.sum() and not (np.diff(at) % 3600).any():
            cause = f"{hidden:,} values of {quote(part.name)} have the same time as another"
            hint = "name the columns of the time of day and of the unit, like --column time=Date+Clock"
            raise InputError(f"{cause}; {hint} and --column unit=Line", part.file)
    if counts := +counts:
        note(f"of several values at one time only the last counts ({counts.total():,} others): {listing(counts)}")


def _span(sources: dict[UnitTag, list[Recorded]], files: list[_FileReader]) -> tuple[float, float]:
    """The first and last instant. Going through every series also brings out any fault in its times."""
    start, end, usable = math.inf, -math.inf, False
    parts = [part for found in sources.values() for part in found]
    for part in parts:
        at, values = part.load()
        start, end = min(start, at[0]), max(end, at[-1], *part.clock.batch_ends.values())
        usable = usable or bool((values > EMPTY).any())
    if len({part.clock.is_elapsed for part in parts}) > 1:
        raise InputError("some of the files hold dates, and others time elapsed; give one kind")
    if not usable:
        headings = [heading for file in files for heading in file.values.qualities.headings]
        hint = f"; if the qualities are misread, say --ignore-column {quote(headings[0])}" if headings else ""
        raise InputError(f"no value can be used{hint}", parts[0].file)
    return float(start), float(end)


def _meaning(plant: Plant, tag: UnitTag, text: str) -> str | None:
    unit, name = tag
    if name == "state":
        return plant.connections[plant.connection_of(unit)].state_name(text)
    if name == "manual":
        flag = {"1": 1.0, "-1": 1.0, "0": 0.0, "manual": 1.0, "auto": 0.0, **SWITCHED}.get(text.lower())
        return None if flag is None else str(bool(flag)).lower()
    return text
