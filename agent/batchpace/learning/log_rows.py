"""The rows of a sensor log or a sheet of samples, with the labels that say whose readings they are."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import chain

import numpy as np
import polars as pl

from batchpace.diagnostics import note
from batchpace.files.batch_records.questions import may_be_product, product_question
from batchpace.files.history.layout import time_of
from batchpace.files.history.quality import shows_quality
from batchpace.files.history.sources import LINE, blocks_of
from batchpace.files.history.timed_rows import TimedRows
from batchpace.files.inputs import InputFile
from batchpace.files.tables import log_columns
from batchpace.files.tables.cells import BLANKS
from batchpace.files.tables.header import Header
from batchpace.files.tables.options import USUAL_LIMITS, Column, TableOptions
from batchpace.model.errors import InputError
from batchpace.model.phases import fold
from batchpace.model.plant import Plant
from batchpace.model.wording import listing, quote

LABELS = (
    log_columns.BATCH,
    log_columns.RECIPE,
    log_columns.STEP,
    log_columns.UNIT,
    log_columns.TAG,
    log_columns.VALUE,
    log_columns.QUALITY,
    log_columns.QUANTITY,
)
_MOST_LOOKED_AT = 40
"""How many columns that are not used are read all the same, to see whether they tell batches apart."""


class LogRows(TimedRows):
    def __init__(self, path: InputFile, plant: Plant, options: TableOptions) -> None:
        super().__init__(str(path), plant.zone, options, {})
        first = next(blocks := blocks_of(path, options, USUAL_LIMITS))
        self.plant, self.header, self._blocks = plant, first.header, chain([first], blocks)
        self._time, self.has_dates = time_of(first.header, self.file), True

    def _locate(self, header: Header) -> tuple[Header, dict[str, tuple[int, ...]]]:
        """A log is *wide* if the first signal has a column, and else *long*, with a `tag` and a `value`."""
        main, taken = next(iter(self.names)), {fold(name) for each in self.names.values() for name in each}
        columns = [
            replace(label, aliases=tuple(alias for alias in label.aliases if fold(alias) not in taken))
            for label in (*LABELS, replace(log_columns.TIME, required=False, distinctive=False))
            if fold(label.name) not in taken
        ]
        signals = {name: Column(name, "number", name == main, each[1:], False) for name, each in self.names.items()}
        if not header.places(signals[main]) and header.places(log_columns.TAG) and header.places(log_columns.VALUE):
            # `--column SIGNAL=NAME` then names a tag.
            said = header.options.columns
            self.names |= {name: (tag,) for name, tag in said.items() if name in signals}
            roles = {name: heading for name, heading in said.items() if name not in signals}
            header = replace(header, options=replace(header.options, columns=roles))
        else:
            columns += signals.values()
            columns += [Column(f"{s} quality", "text", False, (f"{s} status", f"{s} q"), False) for s in signals]
        return header, header.locate_all(columns, self.file)

    def _sort_out_columns(self, frame: pl.DataFrame) -> None:
        """Finds the qualities, and the recipes under a heading such as `Beer`. A note names the other columns."""
        said, headings, values = self.header.options.columns, self.header.headings, self.values
        for name in [name for name in self.places if name.endswith("quality") and name not in self.names]:
            heading, cells = self.heading(name), frame[str(self.places[name])].cast(pl.String)
            if name in said or shows_quality(heading, distinct(cells) + [""] * cells.has_nulls()):
                values.see_qualities(heading, cells)
            else:
                self._spare.insert(0, self.places.pop(name))
        values.qualities.settle(self.file)
        texts = {place: frame[str(place)].cast(pl.String) for place in self._spare if str(place) in frame.columns}
        known = set(map(fold, [*self.plant.recipes, *self.plant.erp.names]))
        for place, cells in texts.items():
            found = distinct(cells)[:1000]
            if "recipe" not in self.places and any(fold(text) in known and not text.isdigit() for text in found):
                note(f"{self.file}: the column {quote(headings[place])} is taken to hold the recipe")
                self.places["recipe"] = place
        if unused := [headings[place] for place in self._spare if place not in self.places.values()]:
            note(f"{self.file}: columns not used: {listing(unused, 30)}")

    def check_products(self, frame: pl.DataFrame) -> None:
        """Batches are pooled as one product's only if no column is left that could tell products apart."""
        is_open = "recipe" not in self.places and "batch" in self.places
        for place in (place for place in self._spare[:_MOST_LOOKED_AT] if is_open):
            pairs = frame.select(pl.col("batch").forward_fill(), pl.col(str(place)).cast(pl.String))
            batches, cells = (part.to_list() for part in pairs.unique(maintain_order=True).head(10_000))
            if may_be_product(self.header, place, batches, cells):
                raise InputError(product_question(self.header, place, cells), self.file)

    def column_of(self, signal: str) -> tuple[str, str]:
        """The heading and the unit of measure of its readings."""
        name = signal if signal in self.places else "value"
        measure = self.values.units.get((self.heading(name), signal))
        return self.heading(name), measure or self.header.unit(
            (self.places[name],), self.header.units_rows({log_columns.TIME: self._time})
        )

    def read(
        self, names: Mapping[str, tuple[str, ...]], progress: Callable[[float], None] = lambda _: None
    ) -> pl.DataFrame:
        """A frame with `at`, a column for each label, and each column of the file under its position.

        `names` gives each signal's headings or tags. The log must have the first signal.
        """
        self.names, frames = dict(names), list[pl.DataFrame]()
        self.header, found = self._locate(self.header)
        self.places = places = {name: place[0] for name, place in found.items()}
        self._spare = self.header.spare(found | {"time": self._time})
        cells = [str(places[name]) for name in (*self.names, "value") if name in places]
        for block in self._blocks:
            self.count(block)
            frame = block.read(sorted({0, *self._time, *places.values(), *self._spare[:_MOST_LOOKED_AT]}))
            for name in cells:
                self.values.learn_decimal(frame[name], block.separator)
            if (frame := self.take(frame, self.header, self._time, cells)).height:
                frames.append(frame)
            if sum(map(len, frames)) > USUAL_LIMITS.rows:
                raise InputError(f"the table has more than the limit of {USUAL_LIMITS.rows:,} rows", self.file)
            progress(block.done)
        if (clock := self.clock) is None:
            raise InputError("the log has no rows", self.file)
        clock.settle(0.0)
        self.has_dates = not clock.is_elapsed
        self._sort_out_columns(frame := pl.concat(frames))
        frame = frame.with_columns(map(self._label, ("batch", "recipe", "step", "unit", "tag")))
        frame = frame.with_columns(unit=carried_down(self._units(frame)))
        # The order of a batch's own rows can show which pass through a repeated hour is meant.
        series = frame.select(pl.concat_str("batch", "unit", separator="\0", ignore_nulls=True)).to_series()
        by_batch = series.to_list() if not frame["batch"].has_nulls() else [""] * len(frame)
        return frame.with_columns(at=clock.instants(frame["stems"].to_numpy(), frame["extra"].to_numpy(), by_batch))

    def _label(self, name: str) -> pl.Expr:
        if name not in self.places or name in self.names:
            return pl.lit(None, pl.String).alias(name)
        return pl.col(str(self.places[name])).cast(pl.String).replace("", None).alias(name)

    def heading(self, name: str) -> str:
        return self.header.headings[self.places[name]]

    def _units(self, frame: pl.DataFrame) -> pl.Expr:
        """The plant's name for each row's unit. A column `Unit` that names none of them holds units of measure."""
        known, texts = {fold(name): name for name in self.plant.units}, distinct(frame["unit"])
        if not texts or (fold(self.heading("unit")) == "unit" and known.keys().isdisjoint(map(fold, texts))):
            return pl.col("unit").replace(texts, None)
        return pl.col("unit").replace({text: known.get(fold(text), text) for text in texts})

    def with_values(self, rows: pl.DataFrame, signal: str, column: str) -> pl.DataFrame:
        """With a `reading` that is NaN where its quality is bad, and `EMPTY` where its cell is."""
        values, cells, good = self.values, rows[str(self.places[column])], np.ones(len(rows), bool)
        for name in (name for name in ("quality", f"{signal} quality") if name in self.places):
            qualities, heading = rows[str(self.places[name])].cast(pl.String), self.heading(name)
            if name not in self.names:
                good &= values.is_good(heading, qualities).to_numpy()
                if not good.any() and signal == next(iter(self.names)):
                    hint = f"if it is misread, say --ignore-column {quote(heading)}"
                    raise InputError(f"no row has a good {quote(heading)}; {hint}", self.file)
        numbers = np.full(len(rows), np.nan)
        numbers[good] = values.numbers(self.heading(column), cells.filter(good), rows[LINE].filter(good), signal)
        if not np.isfinite(numbers).any() and len(words := np.flatnonzero(np.isnan(numbers) & good)):
            cause = f"{quote(cells[int(words[0])])} is not a number, and nor is anything else in its column"
            raise InputError(f"{self.heading(column)} {cause}", self.file, rows[LINE][int(words[0])])
        return rows.with_columns(reading=numbers)


def distinct(labels: pl.Series) -> list[str]:
    return labels.drop_nulls().unique(maintain_order=True).to_list()


def carried_down(labels: pl.Expr) -> pl.Expr:
    """A label that is written only as it changes goes on in the rows below.

    Where it is written in every row, only the holes in a run of one value are filled.
    """
    above, below = labels.forward_fill(), labels.backward_fill()
    is_sampled = (labels == labels.shift()).sum() > labels.count() / 2
    is_blank = above.str.to_lowercase().is_in(list(BLANKS))
    return pl.when(~is_blank & ~(is_sampled & above.ne_missing(below))).then(above)
