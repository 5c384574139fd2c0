"""The times of an export, which may be a hundred million.

Each is split into a *stem*, which is its text without the minutes and seconds, and a number to add. The few distinct
stems go through the reader of all other tables once the whole file has been seen, since the last date in it may be the
first to show which number is the month.
"""

from collections.abc import Sequence
from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
from numpy.typing import NDArray

from batchpace.files.tables.cells import CellError
from batchpace.files.tables.instants import MIXED_TIMES, TimeRules, bare_number_rule, read_clocks, zone_of
from batchpace.files.tables.local_time import AmbiguousHour, to_unix
from batchpace.files.tables.numbers import to_number
from batchpace.files.tables.options import Decimal, TableOptions
from batchpace.model.arrays import Floats
from batchpace.model.errors import InputError
from batchpace.model.times import unit_seconds
from batchpace.model.wording import quote

_BARE = ""
"""The stem of a time that is only a number."""
_MOST_STEMS = 2_000_000
_GAP = 0.1
"""Batches with clocks of their own are put one after another, this share of a usual batch apart."""

Stems = NDArray[np.uint32]


class FileClock:
    """Takes a file's times a block at a time. After `settle`, it turns what `add` gave into Unix times."""

    def __init__(self, file: str, heading: str, unit: str, zone: ZoneInfo, options: TableOptions) -> None:
        self._file, self._heading, self._options = file, heading, options
        self.zone = zone_of(heading, options, zone)
        self._unit_s = unit_seconds(options.time_unit or unit)
        self._numbers: dict[tuple[str, str], int] = {}
        """Each stem, with the batch in whose rows it stands."""
        self._firsts: list[tuple[int, str]] = []
        self._least: list[float] = []
        self._most: list[float] = []
        self._decimal: Decimal | None = None
        self.guessed_hour = False
        """Whether some times lay in the hour that repeats, and nothing showed which pass was meant."""
        self.batch_ends: dict[str, float] = {}
        """When each batch ends, if they have clocks of their own."""
        self.is_elapsed = self._is_serial = False

    def add(
        self, times: pl.Series, lines: pl.Series, batches: pl.Series | None, decimal: Decimal | None
    ) -> tuple[Stems, Floats]:
        """The stems' numbers and what to add to them. There must be a time in every row.

        `decimal` is the mark of the file's numbers, if that is known.
        """
        self._decimal = decimal
        frame = self._split(times).with_columns(
            line=lines, text=times, batch=pl.lit("") if batches is None else batches
        )
        frame = frame.with_columns(pl.col("batch").fill_null(""))
        extra = pl.col("extra")
        stems = frame.group_by("stem", "batch", maintain_order=True).agg(
            pl.first("line"), pl.first("text"), least=extra.min(), most=extra.max()
        )
        numbers = []
        for stem, batch, line, text, least, most in stems.iter_rows():
            numbers.append(number := self._numbers.setdefault((stem, batch), len(self._numbers)))
            if number == len(self._firsts):
                self._firsts.append((line, str(text)))
                self._least.append(least)
                self._most.append(most)
            self._least[number], self._most[number] = min(self._least[number], least), max(self._most[number], most)
        if len(self._numbers) > _MOST_STEMS:
            raise self._fault(
                CellError(0, "begins a column that does not hold times; name the right one with --column")
            )
        stems = stems.select("stem", "batch", number=pl.Series(numbers, dtype=pl.UInt32))
        numbered = frame.select("stem", "batch").join(stems, on=["stem", "batch"], how="left", maintain_order="left")
        return numbered["number"].to_numpy(), frame["extra"].to_numpy()

    def settle(self, after: float) -> None:
        """Reads the stems. Times that are no dates are put after the instant `after`."""
        texts = [stem for stem, _ in self._numbers]
        decimal = self._decimal or "point"
        rules = TimeRules(self.zone, self._options, None, self._unit_s, lambda c: to_number(c, decimal), tuple)
        self._scale, bare = np.ones(len(texts)), np.flatnonzero([text == _BARE for text in texts])
        least, most = np.array(self._least), np.array(self._most)
        try:
            self._base_s, self._offset_s, elapsed_s = read_clocks(texts, len(texts), rules)
            if len(bare):
                rule = bare_number_rule(least[bare].min(), most[bare].max(), rules, int(bare[0]))
                self._scale[bare], self._offset_s[bare] = rule.scale, 0.0 if rule.kind == "unix" else np.nan
                (elapsed_s if rule.kind == "elapsed" else self._base_s)[bare] = rule.zero_s
                self._is_serial = rule.kind == "serial"
            if (elapsed := ~np.isnan(elapsed_s)).any() and not elapsed.all():
                raise CellError(int(elapsed.argmax()), MIXED_TIMES)
        except CellError as error:
            raise self._fault(error) from None
        if elapsed.any():
            self.is_elapsed, self._offset_s[:] = True, 0.0
            self._base_s = self._end_to_end(elapsed_s, least * self._scale, most * self._scale, after)

    def instants(self, stems: Stems, extra: Floats, batches: Sequence[str] | None = None) -> Floats:
        """Unix times. The order of the rows, or of each batch's, can settle a time in the hour that repeats."""
        wall_s = self._base_s[stems] + extra * self._scale[stems]
        wall_s = np.round(wall_s, 0 if self._is_serial else 6)
        offset_s = self._offset_s[stems]
        if not (is_local := np.isnan(offset_s)).any():
            return wall_s - offset_s
        local_s, series = np.where(is_local, wall_s, np.nan), batches or [""] * len(stems)
        try:
            try:
                unix_s = to_unix(local_s, self.zone, self._options, series)
            except AmbiguousHour:  # A tag logged on change often has a single row there. That must not stop a year.
                if batches:
                    raise
                options, self.guessed_hour = replace(self._options, repeated_hour="first"), True
                unix_s = to_unix(local_s, self.zone, options, series)
        except CellError as error:
            raise self._fault(CellError(int(stems[error.row]), error.cause)) from None
        return np.where(is_local, unix_s, wall_s - offset_s)

    def _split(self, times: pl.Series) -> pl.DataFrame:
        time = pl.col("time")
        frame = pl.DataFrame({"time": times.cast(pl.Datetime) if times.dtype == pl.Date else times})
        if isinstance(dtype := frame["time"].dtype, pl.Datetime):
            epoch = "1970-01-01 00:00" + ("Z" if dtype.time_zone else "")
            return frame.select(stem=pl.lit(epoch), extra=time.dt.epoch("us") / 1e6)
        if dtype.is_numeric():
            return frame.select(stem=pl.lit(_BARE), extra=time.cast(pl.Float64))
        # A long table repeats each time for every tag.
        runs = frame.select(time.cast(pl.String).rle()).unnest("time")
        parts = (
            runs.lazy().select(**_stem_and_extra(pl.col("value"), self._unit_s is not None, self._decimal)).collect()
        )
        return parts if parts.height == frame.height else parts[np.repeat(np.arange(runs.height), runs["len"])]

    def _end_to_end(self, elapsed_s: Floats, least_s: Floats, most_s: Floats, after: float) -> Floats:
        names, batch_of = np.unique([batch for _, batch in self._numbers], return_inverse=True)
        begins, ends = np.full(len(names), np.inf), np.full(len(names), -np.inf)
        np.minimum.at(begins, batch_of, elapsed_s + least_s)
        np.maximum.at(ends, batch_of, elapsed_s + most_s)
        by_begin = np.argsort(begins[names != ""])
        if not (begins[names != ""][by_begin][1:] < ends[names != ""][by_begin][:-1]).any() and len(names) > 1:
            return elapsed_s + after
        if len(names) == 1 and not names[0]:
            return elapsed_s
        gap_s, shift_s = max(np.ceil(_GAP * np.median(ends - begins)), 2.0), np.zeros(len(names))
        for batch in dict.fromkeys(batch_of.tolist()):
            shift_s[batch] = after + (gap_s if after else 0.0) - begins[batch]
            after = shift_s[batch] + ends[batch]
            self.batch_ends[str(names[batch])] = after + 1.0
        shifted: Floats = elapsed_s + shift_s[batch_of]
        return shifted

    def _fault(self, error: CellError) -> InputError:
        line, text = self._firsts[error.row]
        return InputError(f"{quote(self._heading)[1:-1]} {quote(text)} {error.cause}", self._file, line)


def _stem_and_extra(text: pl.Expr, has_unit: bool, decimal: Decimal | None) -> dict[str, pl.Expr]:
    halves = text.str.splitn(":", 2)
    hour, rest = halves.struct.field("field_0"), halves.struct.field("field_1")
    clock = rest.str.extract(r"^[0-5][0-9](?::[0-5][0-9](?:[.,][0-9]+)?)?", 0)
    seconds = clock.str.slice(3).str.replace(",", ".", literal=True).cast(pl.Float64, strict=False).fill_null(0.0)
    past_hour_s = clock.str.slice(0, 2).cast(pl.Float64) * 60 + seconds
    number = text.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    is_compact_date = pl.lit(False) if has_unit else number.is_between(1.9e7, 2.2e7) | number.is_between(1.9e13, 2.2e13)
    # `1,250` in a file with decimal points has its digits in groups, and is left to the reader of all other tables.
    group = {"point": ",", "comma": r"\."}.get(decimal or "")
    is_grouped = text.str.contains(rf"^[1-9]\d?\d?{group}\d{{3}}$") if group else pl.lit(False)
    is_number = number.is_finite() & ~is_compact_date & ~is_grouped
    has_clock = clock.is_not_null() & ~hour.str.contains(r"T\d{4}")
    stem = pl.concat_str(hour, pl.lit(":00:00"), rest.str.slice(clock.str.len_chars()))
    return {
        "stem": pl.when(has_clock).then(stem).when(is_number).then(pl.lit(_BARE)).otherwise(text),
        "extra": pl.when(has_clock).then(past_hour_s).when(is_number).then(number).otherwise(0.0),
    }
