"""The rows of one file that hold readings, with their times. Exports and sensor logs are both read by this."""

from collections.abc import Sequence
from zoneinfo import ZoneInfo

import polars as pl

from batchpace.diagnostics import note
from batchpace.files.history.clock import FileClock
from batchpace.files.history.sources import LINE, Block
from batchpace.files.history.values import FileValues
from batchpace.files.tables import log_columns
from batchpace.files.tables.cells import TOTAL
from batchpace.files.tables.header import Header
from batchpace.files.tables.options import TableOptions
from batchpace.files.tables.tally import NO_DATA, Tally
from batchpace.model.errors import InputError
from batchpace.model.wording import listing


class TimedRows:
    def __init__(self, file: str, zone: ZoneInfo, options: TableOptions, texts: dict[str, int]) -> None:
        """`texts` numbers the texts of the status tags, and grows."""
        self.file, self._zone, self._options = file, zone, options
        self.values = FileValues(file, options, texts)
        self.tally = Tally(file)
        self.clock: FileClock | None = None
        self._skipped: list[int] = []

    def count(self, block: Block) -> None:
        self.tally.rows += block.height + len(block.comments)
        self.tally.left_out[NO_DATA] += len(block.comments)
        self._skipped += block.comments[:20]

    def take(
        self, frame: pl.DataFrame, header: Header, time: tuple[int, ...], cells: Sequence[str], batches: str = ""
    ) -> pl.DataFrame:
        """The rows that are data, with the `stems` and `extra` of their times, which `clock` can turn into instants.

        `frame` has the first column, those at `time` and the values under `cells`. Each id under `batches`, if that is
        given, may have a clock of its own.
        """
        names = [str(place) for place in time]
        frame = frame.with_columns(time=pl.col(names) if len(time) == 1 else pl.concat_str(names, separator=" "))
        if not (frame := self._data_rows(frame, cells)).height:
            return frame
        if self.clock is None:
            unit = header.unit(time, header.units_rows({log_columns.TIME: time}))
            self.clock = FileClock(self.file, header.heading(time), unit, self._zone, self._options)
        ids = frame.get_column(batches, default=None)
        stems, extra = self.clock.add(frame["time"], frame[LINE], ids, self.values.decimal)
        return frame.with_columns(stems=stems, extra=extra).drop("time")

    def remark(self) -> None:
        """Notes what was left out or assumed."""
        values = self.values
        found = {"rows of these qualities are not used": values.rejected, "these count as no reading": values.words}
        for what, counts in (pair for pair in found.items() if pair[1]):
            texts = listing(text for text, _ in counts.most_common())
            note(f"{self.file}: {what}: {texts} ({counts.total():,} in all)")
        if self._skipped:
            lines = listing(map(str, sorted(set(self._skipped))))
            note(f"{self.file}: lines skipped as units, headings, comments or totals: {lines}")
        if self.clock and self.clock.guessed_hour:
            cause = "some times lie in the hour that repeats when the clocks go back, and are taken as its first pass"
            note(f"{self.file}: {cause}; --repeated-hour second says otherwise")
        if self.clock and len(self.clock.batch_ends) > 1:
            note(f"{self.file}: each batch has a clock of its own, so they are put one after another")

    def _data_rows(self, frame: pl.DataFrame, cells: Sequence[str]) -> pl.DataFrame:
        """Without the rows that have no time: units, repeated headings, comments, totals and footnotes."""
        time, first, texts = (pl.col(names).cast(pl.String) for names in ("time", "0", cells))
        is_text = frame["time"].dtype == pl.String
        is_comment = first.str.starts_with("# ").fill_null(False)
        is_sure = (time.str.contains(r"^[-+]?[0-9]") if is_text else time.is_not_null()).fill_null(False) & ~is_comment
        if frame.select(is_sure.all()).item():
            return frame
        is_remark = is_comment | first.str.contains(f"(?i)^(?:{TOTAL.pattern})$").fill_null(False)
        has_number = pl.any_horizontal(texts.str.contains(r"^[-+]?[.,]?\d[\d.,]*$")).fill_null(False)
        for line in frame.filter(time.is_null() & has_number & ~is_remark)[LINE].head(1):
            raise InputError("this reading has no time; fill it in, or remove the row", self.file, line)
        is_dated = time.str.contains(r"\d") & ~time.str.starts_with("#") & pl.any_horizontal(texts.is_not_null())
        is_data = (is_sure | (is_dated & ~is_remark)).fill_null(False)
        is_filled = time.is_not_null() | first.is_not_null()
        self._skipped += frame.filter(~is_data & is_filled)[LINE].head(20).to_list()
        self.tally.left_out[NO_DATA] += frame.height - (data := frame.filter(is_data)).height
        return data
