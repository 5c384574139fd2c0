"""Cuts a sensor log into the batches of one step, by the labels in its rows. Nothing else is pooled with them.

A log has `time`, `batch`, and a column or a tag for each of the model's signals.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np
import polars as pl

from batchpace.estimation.arrays import Floats
from batchpace.files.history.layout import shows_quality, time_of
from batchpace.files.history.names import TagNames, path_of
from batchpace.files.history.series import Samples
from batchpace.files.history.sources import LINE, Block, blocks_of
from batchpace.files.history.timed_rows import TimedRows, units_rows
from batchpace.files.history.values import EMPTY
from batchpace.files.tables.cells import BLANKS
from batchpace.files.tables.header import Header, heading_key
from batchpace.files.tables.options import (
    LOG_BATCH,
    LOG_QUALITY,
    LOG_RECIPE,
    LOG_STEP,
    LOG_TAG,
    LOG_TIME,
    LOG_UNIT,
    LOG_VALUE,
    USUAL_LIMITS,
    Column,
    TableOptions,
)
from batchpace.learning.past import Past, PastStep
from batchpace.learning.subject import Subject
from batchpace.model.errors import InputError
from batchpace.model.phases import fold, phases_of, shows
from batchpace.model.scales import GRAVITY_NAMES
from batchpace.model.wording import listing, quote

_QUANTITY = Column("quantity", "number", False, ("qty", "batch size"), distinctive=False)
_LABELS = (LOG_BATCH, LOG_RECIPE, LOG_STEP, LOG_UNIT, LOG_TAG, LOG_VALUE, LOG_QUALITY, _QUANTITY)
Tell = Callable[[str], None]


def read_log(
    path: Path, subject: Subject, options: TableOptions, tell: Tell, progress: Callable[[float], None] = lambda _: None
) -> Past:
    """A step for each batch, in order of their first rows. Each carries its own readings."""
    blocks = blocks_of(path, options, USUAL_LIMITS)
    first = next(blocks)
    log = _SensorLog(str(path), subject, first, tell)
    return log.past(log.rows_of_step(log.read(chain([first], blocks), progress)))


class _SensorLog:
    """Its frames have `at`, a column for each label, and each column of the file under its position."""

    def __init__(self, file: str, subject: Subject, first: Block, tell: Tell) -> None:
        self._file, self._subject, self._tell, model = file, subject, tell, subject.model
        self._separator, self._time = first.separator, time_of(first.header, file)
        self._rows = TimedRows(file, subject.plant.zone, first.header.options, {})
        self._names = {signal: (signal,) for signal in model.signals} | {
            model.signal: (model.signal, *GRAVITY_NAMES * model.is_gravity)
        }
        """Signal → the headings or tags that it may have."""
        self._header, places = self._locate(first.header)
        self._places = {name: place[0] for name, place in places.items()}

    def _locate(self, header: Header) -> tuple[Header, dict[str, tuple[int, ...]]]:
        """A log is *wide* if the model's signal has a column, and else *long*, with a `tag` and a `value`."""
        main, taken = self._subject.model.signal, {heading_key(name) for each in self._names.values() for name in each}
        columns = [
            replace(label, aliases=tuple(alias for alias in label.aliases if heading_key(alias) not in taken))
            for label in (*_LABELS, replace(LOG_TIME, required=False, distinctive=False))
            if heading_key(label.name) not in taken
        ]
        signals = {name: Column(name, "number", name == main, each[1:], False) for name, each in self._names.items()}
        if not header.places(signals[main]) and header.places(LOG_TAG) and header.places(LOG_VALUE):
            # `--column SIGNAL=NAME` then names a tag.
            said = header.options.columns
            self._names |= {name: (tag,) for name, tag in said.items() if name in signals}
            roles = {name: heading for name, heading in said.items() if name not in signals}
            header = replace(header, options=replace(header.options, columns=roles))
        else:
            columns += signals.values()
            columns += [Column(f"{s} quality", "text", False, (f"{s} status", f"{s} q"), False) for s in signals]
        return header, header.locate_all(columns, self._file, self._tell)

    def read(self, blocks: Iterable[Block], progress: Callable[[float], None]) -> pl.DataFrame:
        places, frames = self._places, list[pl.DataFrame]()
        cells = [str(places[name]) for name in (*self._names, "value") if name in places]
        for block in blocks:
            frame = block.read(sorted({0, *self._time, *places.values()}))
            for name in cells:
                self._rows.values.learn_decimal(frame[name], self._separator)
            if (frame := self._rows.take(frame, self._header, self._time, cells)).height:
                frames.append(frame)
            if sum(map(len, frames)) > USUAL_LIMITS.rows:
                raise InputError(f"the table has more than the limit of {USUAL_LIMITS.rows:,} rows", self._file)
            progress(block.done)
        if (clock := self._rows.clock) is None:
            raise InputError("the log has no rows", self._file)
        clock.settle(0.0)
        frame = pl.concat(frames).with_columns(map(self._label, ("batch", "recipe", "step", "unit", "tag")))
        frame = frame.with_columns(unit=_carried_down(self._units(frame)))
        # The order of a batch's own rows can show which pass through a repeated hour is meant.
        series = frame.select(pl.concat_str("batch", "unit", separator="\0", ignore_nulls=True)).to_series()
        by_batch = series.to_list() if not frame["batch"].has_nulls() else [""] * len(frame)
        return frame.with_columns(at=clock.instants(frame["stems"].to_numpy(), frame["extra"].to_numpy(), by_batch))

    def _label(self, name: str) -> pl.Expr:
        if name not in self._places or name in self._names:
            return pl.lit(None, pl.String).alias(name)
        return pl.col(str(self._places[name])).cast(pl.String).replace("", None).alias(name)

    def _heading(self, name: str) -> str:
        return self._header.headings[self._places[name]]

    def _units(self, frame: pl.DataFrame) -> pl.Expr:
        """Null, unless the column names the plant's units. `Unit` is as often the unit of measure."""
        known, texts = {fold(name): name for name in self._subject.plant.units}, _distinct(frame["unit"])
        if not texts or (heading_key(self._heading("unit")) == "unit" and known.keys().isdisjoint(map(fold, texts))):
            return pl.col("unit").replace(texts, None)
        return pl.col("unit").replace({text: known.get(fold(text), text) for text in texts})

    def rows_of_step(self, frame: pl.DataFrame) -> pl.DataFrame:
        """The rows of the subject's recipe, step and unit, with a `run` that tells their batches apart."""
        subject, plant, at = self._subject, self._subject.plant, frame["at"]
        is_newest_first = at[0] > at[-1] and at.is_sorted(descending=True)
        frame = frame.reverse() if is_newest_first else frame
        frame = frame.with_columns(_carried_down(pl.col(name)).over("unit") for name in ("batch", "recipe", "step"))
        spec, every = plant.step(subject.recipe, subject.step), [s for r in plant.recipes.values() for s in r.steps]
        wanted = self._with_label(
            frame["recipe"],
            subject.recipe,
            fits=lambda text: fold(text) == fold(subject.recipe),
            is_known=lambda text: fold(text) in map(fold, plant.recipes),
        ) & self._with_label(
            frame["step"],
            " or ".join(phases_of(spec)),
            fits=lambda text: shows(spec, text) or fold(text) == fold(subject.step),
            is_known=lambda text: any(shows(each, text) for each in every),
        )
        if subject.unit_only:
            wanted &= self._with_label(frame["unit"], subject.unit, subject.unit.__eq__, plant.units.__contains__)
        # Without a batch column, each unbroken run of the step's rows is a batch.
        run = pl.col("batch") if "batch" in self._places else pl.col("wanted").rle_id().over("unit")
        frame = frame.with_columns(wanted=wanted).with_columns(run=run).filter("wanted").sort(LINE)
        if len(nameless := frame.filter(pl.col("run").is_null())):
            self._tell(f"{self._file}:{nameless[LINE][0]}: rows with no batch are not used ({len(nameless):,} in all)")
        return frame.drop_nulls("run")

    def _with_label(
        self, labels: pl.Series, wanted: str, fits: Callable[[str], bool], is_known: Callable[[str], bool]
    ) -> pl.Series:
        """Which rows have the wanted label. All do, if they have one and the same that the plant file lacks."""
        found, what = _distinct(labels), labels.name
        kept = labels.is_in([text for text in found if fits(text)]).fill_null(not found)
        if kept.any():
            if not kept.all():
                rest = listing(text for text in found if not fits(text)) or "none"
                self._tell(f"{self._file}: rows of another {what} ({rest}) are not used ({(~kept).sum():,} in all)")
            return kept
        if len(found) == 1 and not is_known(found[0]):
            self._tell(f"{self._file}: the {what} {quote(found[0])} is taken to be {quote(wanted)}")
            return ~kept
        heading = quote(self._heading(what))
        cause = f"no row is of the {what} {quote(wanted)}: the column {heading} has {listing(found)}"
        raise InputError(f"{cause}; to use every row all the same, say --ignore-column {heading}", self._file)

    def past(self, frame: pl.DataFrame) -> Past:
        subject, main = self._subject, self._subject.model.signal
        if not frame.height:
            raise InputError("the log has no rows", self._file)
        is_long = main not in self._places or _mixes_tags(frame)
        shared = main if main in self._places else "value"
        signals = {}
        for signal in subject.model.signals:
            rows, column = (self._rows_of_tag(frame, signal), shared) if is_long else (frame, signal)
            if column in self._places and rows.height:
                signals[signal] = self._with_values(rows, signal, column)
            else:
                self._tell(f"{self._file}: there is no {quote(signal)}, so the model does without it")
        used = [tag for rows in signals.values() for tag in _distinct(rows["tag"])]
        if is_long and (unused := [tag for tag in _distinct(frame["tag"]) if tag not in used]):
            self._tell(f"{self._file}: rows of other tags ({listing(unused)}) are not used")
        steps = self._steps(signals.pop(main), signals)
        for note in self._rows.notes():
            self._tell(note)
        place = (self._places[shared],)
        measure = self._rows.values.unit(self._heading(shared), main)
        measure = measure or self._header.unit(place, units_rows(self._header, self._time))
        has_dates = self._rows.clock is not None and not self._rows.clock.is_elapsed
        return Past(steps, has_dates=has_dates, columns={main: (self._heading(shared), measure)})

    def _rows_of_tag(self, frame: pl.DataFrame, signal: str) -> pl.DataFrame:
        """The rows of a long log that hold the signal: by its name, else as UNIT.SIGNAL or by a unit's address."""
        keys, tags = {heading_key(name) for name in self._names[signal]}, _distinct(frame["tag"])
        matcher = TagNames(self._subject.plant, {})

        def is_like(tag: str) -> bool:
            is_address = any(match.tag[1] == f"pv_{signal}" for match in matcher.matches((tag,)))
            return is_address or heading_key("".join(path_of(tag)[-1:])) in keys

        found = [tag for tag in tags if heading_key(tag) in keys] or list(filter(is_like, tags))
        rows = frame.filter(pl.col("tag").is_in(found))
        if signal != self._subject.model.signal or (found and not _mixes_tags(rows)):
            return rows
        cause = f"several tags fit {quote(signal)}" if found else f"no tag is named {quote(signal)}"
        hint = f"choose with --column {quote(signal + '=' + next(iter(found or tags), ''))}"
        if signal in self._places:
            hint = f"keep the rows of one, or to use them all say --ignore-column {quote(self._heading('tag'))}"
        raise InputError(f"{cause} ({listing(found or tags)}); {hint}", self._file)

    def _with_values(self, rows: pl.DataFrame, signal: str, column: str) -> pl.DataFrame:
        """With a `reading` that is NaN where its quality is bad, and `EMPTY` where its cell is."""
        values, cells, good = self._rows.values, rows[str(self._places[column])], np.ones(len(rows), bool)
        for name in (name for name in ("quality", f"{signal} quality") if name in self._places):
            qualities, heading = rows[str(self._places[name])].cast(pl.String), self._heading(name)
            if name not in self._names and shows_quality(heading, _distinct(qualities)):
                good &= values.is_good(heading, qualities).to_numpy()
                if not good.any() and signal == self._subject.model.signal:
                    hint = f"if it is misread, say --ignore-column {quote(heading)}"
                    raise InputError(f"no row has a good {quote(heading)}; {hint}", self._file)
        numbers = np.full(len(rows), np.nan)
        numbers[good] = values.numbers(self._heading(column), cells.filter(good), rows[LINE].filter(good), signal)
        if not np.isfinite(numbers).any() and len(words := np.flatnonzero(np.isnan(numbers) & good)):
            cause = f"{quote(cells[int(words[0])])} is not a number, and nor is anything else in its column"
            raise InputError(f"{self._heading(column)} {cause}", self._file, rows[LINE][int(words[0])])
        return rows.with_columns(reading=numbers)

    def _steps(self, main: pl.DataFrame, others: dict[str, pl.DataFrame]) -> list[PastStep]:
        subject, steps, is_reordered = self._subject, list[PastStep](), False
        size = np.full(len(main), np.nan)
        if "quantity" in self._places and "quantity" not in self._names:
            size = self._rows.values.numbers(self._heading("quantity"), main[str(self._places["quantity"])], main[LINE])
        main = main.with_columns(pl.col("reading").replace(EMPTY, np.nan), size=size)
        # In a wide table, the empty cells of a further signal are the rows of the others.
        further = {
            name: _by_batch(rows.filter(pl.col("reading") != EMPTY), "at", "reading") for name, rows in others.items()
        }
        for (unit, run), (at, values, lines, sizes) in _by_batch(main, "at", "reading", LINE, "size").items():
            order = _reading_order(at)
            start, is_reordered = float(at[order[0]]), is_reordered or order[0] != 0
            readings = {
                name: Samples(by[unit, run][0] - start, by[unit, run][1])
                for name, by in further.items()
                if (unit, run) in by
            }
            readings[subject.model.signal] = Samples(at[order] - start, values[order])
            name, quantity = (
                run if isinstance(run, str) else str(len(steps) + 1),
                next(iter(sizes[sizes > 0].tolist()), None),
            )
            step = PastStep(name, subject.recipe, subject.step, unit or "", start, float(at.max()), quantity)
            steps.append(replace(step, read_until=step.end + 1, readings=readings, lines=lines[order]))
        if is_reordered:
            self._tell(f"{self._file}: batches that do not begin with their oldest row are read in order of time")
        if early := sum(int((step.readings[subject.model.signal].at < 0).sum()) for step in steps):
            self._tell(
                f"{self._file}: readings dated long before the rest of their batch are not used ({early:,} in all)"
            )
        return steps


def _distinct(labels: pl.Series) -> list[str]:
    return labels.drop_nulls().unique(maintain_order=True).to_list()


def _carried_down(labels: pl.Expr) -> pl.Expr:
    """A label that is written only as it changes goes on in the rows below.

    Where it is written in every row, only the holes in a run of one value are filled.
    """
    above, below = labels.forward_fill(), labels.backward_fill()
    is_sampled = (labels == labels.shift()).sum() > labels.count() / 2
    is_blank = above.str.to_lowercase().is_in(list(BLANKS))
    return pl.when(~is_blank & ~(is_sampled & above.ne_missing(below))).then(above)


def _mixes_tags(rows: pl.DataFrame) -> bool:
    """Whether some batch has rows of several tags."""
    return rows.drop_nulls("tag").select("unit", "run", "tag").unique().drop("tag").is_duplicated().any()


def _by_batch(rows: pl.DataFrame, *columns: str) -> dict[tuple[str | None, str | int], list[Floats]]:
    """(unit, run) → these columns of its rows, in order of the batches' first rows."""
    places = rows.with_row_index().group_by("unit", "run", maintain_order=True).agg("index")
    arrays = [rows[name].to_numpy() for name in columns]
    return {(unit, run): [array[index] for array in arrays] for unit, run, index in places.iter_rows()}


def _reading_order(times: Floats) -> np.ndarray:
    """As the rows stand, if that can be the order in which they came. Otherwise by time, with misdated ones last."""
    if times[0] > times.min():
        low, high = np.quantile(times, [0.25, 0.75], method="nearest")
        sound = np.where(times < low - 3 * (high - low), np.inf, times)
        if times[0] > sound.min():
            return np.argsort(sound, kind="stable")
    return np.arange(len(times))
