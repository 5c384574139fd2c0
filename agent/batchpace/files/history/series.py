"""A history that has been read. Its values wait in a temporary file, and a tag's are loaded when they are asked for."""

import heapq
import weakref
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from itertools import repeat
from tempfile import SpooledTemporaryFile
from typing import Any

import numpy as np
from numpy.typing import NDArray

from batchpace.files.history.clock import FileClock
from batchpace.files.history.names import UnitTag, is_status
from batchpace.files.history.values import EMPTY
from batchpace.files.inputs import MB
from batchpace.files.tables.tally import Tally
from batchpace.model.arrays import Floats

Stored = Callable[[], NDArray[Any]]
_SILENT_GAPS = 2.5


class Spool:
    """Keeps arrays in memory while they are few, and on disk after that."""

    def __init__(self) -> None:
        self._file = SpooledTemporaryFile(64 * MB)  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def keep(self, array: NDArray[Any]) -> Stored:
        place, size, dtype = self._file.seek(0, 2), array.nbytes, array.dtype
        self._file.write(array.tobytes())

        def load() -> NDArray[Any]:
            self._file.seek(place)
            return np.frombuffer(self._file.read(size), dtype)

        return load


@dataclass
class Recorded:
    """The values under one name in one file, in the order of its rows."""

    file: str
    name: str
    clock: FileClock
    is_wide: bool
    pieces: list[tuple[Stored, Stored, Stored]]
    """The stems of the times, what to add to them, and the values."""

    def load(self) -> tuple[Floats, Floats]:
        stems, extra, values = (np.concatenate([load() for load in part]) for part in zip(*self.pieces, strict=True))
        at = self.clock.instants(stems, extra)
        if len(at) and at[0] > at[-1]:
            at, values = at[::-1], values[::-1]
        return in_order(at, values)


@dataclass(frozen=True)
class Samples:
    """A sensor's readings in order of time. NaN is one of bad quality."""

    at: Floats
    values: Floats

    def merged(self, other: "Samples") -> "Samples":
        """Of two readings at one time, this one's counts."""
        at, kept = np.unique(np.append(self.at, other.at), return_index=True)
        return Samples(at, np.append(self.values, other.values)[kept])


@dataclass(frozen=True)
class History:
    """What a plant's tags showed. Times are Unix times, or count from 0 where the files hold no dates."""

    sources: Mapping[UnitTag, list[Recorded]]
    texts: list[str]
    meaning: Callable[[UnitTag, str], str | None]
    """Turns a status tag's text into the value that a link would deliver."""
    start: float
    end: float
    tallies: list[Tally]
    _spool: Spool = field(default_factory=Spool)
    _settled: dict[UnitTag, tuple[Stored, Stored]] = field(default_factory=dict)

    @property
    def tags(self) -> list[UnitTag]:
        return list(self.sources)

    @property
    def has_dates(self) -> bool:
        return not any(part.clock.is_elapsed for parts in self.sources.values() for part in parts)

    def is_guessed(self, unit: str, at: float) -> bool:
        """Whether a time lies in the hour that repeats, and the file did not show which pass was meant."""
        parts = (part for tag, own in self.sources.items() if tag[0] == unit for part in own)
        moments = (datetime.fromtimestamp(at, part.clock.zone) for part in parts if part.clock.guessed_hour)
        return any(moment.replace(fold=1 - moment.fold).utcoffset() != moment.utcoffset() for moment in moments)

    def name_of(self, tag: UnitTag) -> str:
        return self.sources[tag][0].name

    def samples(self, tag: UnitTag) -> Samples:
        """The readings of a signal or a quantity. A row that two files share counts once."""
        if settled := self._settled.get(tag):
            return Samples(settled[0](), settled[1]())
        at, values = _joined([part.load() for part in self.sources[tag]])
        at, values = at[values != EMPTY], values[values != EMPTY]
        is_new = np.ones(len(at), bool)
        is_new[1:] = (at[1:] != at[:-1]) | (values[1:] != values[:-1])
        self._settled[tag] = self._spool.keep(at[is_new]), self._spool.keep(values[is_new])
        return Samples(at[is_new], values[is_new])

    def changes(self, tag: UnitTag) -> list[tuple[float, str | None]]:
        """When a status tag took each value. None is a value that could not be read."""
        at, codes = _joined([self._with_blanks(tag, part) for part in self.sources[tag]])
        is_last = np.append(at[1:] != at[:-1], True)[: len(at)]
        at, codes = at[is_last], np.nan_to_num(codes[is_last], nan=-1).astype(int)
        is_new = np.diff(codes, prepend=-2) != 0
        return [
            (when, None if code < 0 else self.meaning(tag, self.texts[code]))
            for when, code in zip(at[is_new].tolist(), codes[is_new].tolist(), strict=True)
        ]

    def events(self) -> Iterator[tuple[float, UnitTag, float | str | None]]:
        """Every change and reading in order of time. At one instant, status tags come first."""

        def of(tag: UnitTag) -> Iterator[tuple[float, UnitTag, float | str | None]]:
            if is_status(tag):
                return ((at, tag, value) for at, value in self.changes(tag))
            samples = self.samples(tag)
            return zip(map(float, samples.at), repeat(tag), map(float, samples.values))

        by_kind = sorted(self.sources, key=is_status, reverse=True)
        return heapq.merge(*map(of, by_kind), key=lambda event: event[0])

    def _with_blanks(self, tag: UnitTag, part: Recorded) -> tuple[Floats, Floats]:
        """Decides which empty cells are blank ids, which mean no change, and which are a gap in the record."""
        at, codes = part.load()
        blank = float(self.texts.index(""))
        if not part.is_wide:
            return at, np.where(codes == EMPTY, blank, codes)
        filled = np.flatnonzero(codes != EMPTY)
        codes = codes.copy()
        # A column that repeats its value from row to row is sampled, and there a long silence is a blank.
        repeats = (np.diff(filled) == 1) & (np.diff(codes[filled]) == 0)
        if tag[1] in ("batch", "recipe", "step") and repeats.sum() > len(filled) / 2:
            silent = np.diff(at[filled], append=np.inf) > _SILENT_GAPS * np.median(np.diff(at[filled]))
            silent[:-1] |= (np.diff(codes[filled]) != 0) & (np.diff(at[filled]) > 1.5 * np.median(np.diff(at[filled])))
            silent &= codes[np.minimum(filled + 1, len(codes) - 1)] == EMPTY
            is_gap = self._are_gaps(tag[0], at[filled[silent]], np.append(at[filled[1:]], np.inf)[silent])
            codes[filled[silent] + 1] = np.where(is_gap, np.nan, blank)
            codes[0] = blank if codes[0] == EMPTY else codes[0]
        at, codes = at[codes != EMPTY], codes[codes != EMPTY]
        ends = np.array(list(part.clock.batch_ends.values()) if tag[1] in ("batch", "step") else [])
        return in_order(np.append(at, ends), np.append(codes, np.full(len(ends), blank)))

    def _are_gaps(self, unit: str, since: Floats, until: Floats) -> NDArray[np.bool_]:
        """Whether the same batch is there after each silence, or the unit's sensors were unusually silent too."""
        is_same, has_sensors, is_heard = np.zeros(len(since), bool), False, np.zeros(len(since), bool)
        for tag in (tag for tag in self.sources if tag[0] == unit and tag[1] not in ("recipe", "step", "quantity")):
            at, values = _joined([part.load() for part in self.sources[tag]])
            at, values = at[np.isfinite(values)], np.append(values[np.isfinite(values)], np.nan)
            first, last = np.searchsorted(at, since, side="right"), np.searchsorted(at, until)
            if tag[1] == "batch":
                is_same = (first == last) & (values[first - 1] == values[last]) & (values[last] > 0)
            else:
                has_sensors, is_heard = True, is_heard | (first < last)
        return is_same | (~is_heard & (has_sensors and 2 * is_heard.sum() > len(since)))


def _joined(parts: list[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    at, values = (np.concatenate(column) for column in zip(*parts, strict=True))
    return in_order(at, values)


def in_order(at: Floats, values: Floats) -> tuple[Floats, Floats]:
    if (at[1:] >= at[:-1]).all():
        return at, values
    order = np.argsort(at, kind="stable")
    return at[order], values[order]
