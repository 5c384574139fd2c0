"""Cuts a sensor log into the batches of one step, by the labels in its rows. Nothing else is pooled with them.

A log has `time`, `batch`, and a column or a tag for each of the model's signals.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import polars as pl

from batchpace.diagnostics import note
from batchpace.files.history.names import TagNames, path_of
from batchpace.files.history.series import Samples
from batchpace.files.history.sources import LINE
from batchpace.files.history.values import EMPTY
from batchpace.files.inputs import InputFile
from batchpace.files.tables.options import TableOptions
from batchpace.files.tables.tally import NO_READING
from batchpace.learning.log_rows import LogRows, carried_down, distinct
from batchpace.learning.past import Past, PastStep, recipe_names
from batchpace.learning.subject import Subject
from batchpace.model.arrays import Floats
from batchpace.model.errors import InputError
from batchpace.model.phases import fold, phases_of, shows
from batchpace.model.scales import GRAVITY_NAMES
from batchpace.model.wording import listing, quote


def read_log(
    path: InputFile, subject: Subject, options: TableOptions, progress: Callable[[float], None] = lambda _: None
) -> Past:
    """A step for each batch, in order of their first rows. Each carries its own readings."""
    log, model = _SensorLog(path, subject, options), subject.model
    names: dict[str, tuple[str, ...]] = {signal: (signal,) for signal in model.signals}
    names[model.signal] += GRAVITY_NAMES * model.is_gravity
    log.check_products(frame := log.read(names, progress))
    return log.past(log.rows_of_step(frame))


class _SensorLog(LogRows):
    def __init__(self, path: InputFile, subject: Subject, options: TableOptions) -> None:
        super().__init__(path, subject.plant, options)
        self._subject, self._left_out = subject, self.tally.left_out

    def rows_of_step(self, frame: pl.DataFrame) -> pl.DataFrame:
        """The rows of the subject's recipe, step and unit, with a `run` that tells their batches apart."""
        subject, plant, at = self._subject, self._subject.plant, frame["at"]
        is_newest_first = at[0] > at[-1] and at.is_sorted(descending=True)
        frame = frame.reverse() if is_newest_first else frame
        frame = frame.with_columns(carried_down(pl.col(name)).over("unit") for name in ("batch", "recipe", "step"))
        spec, every = plant.step(subject.recipe, subject.step), [s for r in plant.recipes.values() for s in r.steps]
        recipes = recipe_names(plant)
        wanted = self._with_label(
            frame["recipe"],
            subject.recipe,
            fits=lambda text: recipes.get(fold(text)) == subject.recipe,
            is_known=lambda text: fold(text) in recipes,
        ) & self._with_label(
            frame["step"],
            " or ".join(phases_of(spec)),
            fits=lambda text: shows(spec, text) or fold(text) == fold(subject.step),
            is_known=lambda text: any(shows(each, text) for each in every),
        )
        if subject.unit_only:
            wanted &= self._with_label(frame["unit"], subject.unit, subject.unit.__eq__, plant.units.__contains__)
        # Without a batch column, each unbroken run of the step's rows is a batch.
        run = pl.col("batch") if "batch" in self.places else pl.col("wanted").rle_id().over("unit")
        frame = frame.with_columns(wanted=wanted).with_columns(run=run).filter("wanted").sort(LINE)
        self._left_out.update({"another recipe, step or unit": (~wanted).sum(), "no batch": frame["run"].null_count()})
        if len(nameless := frame.filter(pl.col("run").is_null())):
            note(f"{self.file}:{nameless[LINE][0]}: rows with no batch are not used ({len(nameless):,} in all)")
        return frame.drop_nulls("run")

    def _with_label(
        self, labels: pl.Series, wanted: str, fits: Callable[[str], bool], is_known: Callable[[str], bool]
    ) -> pl.Series:
        """Which rows have the wanted label. All do, if they have one and the same that the plant file lacks."""
        found, what = distinct(labels), labels.name
        kept = labels.is_in([text for text in found if fits(text)]).fill_null(not found)
        if kept.any():
            if not kept.all():
                rest = listing(text for text in found if not fits(text)) or "none"
                note(f"{self.file}: rows of another {what} ({rest}) are not used ({(~kept).sum():,} in all)")
            return kept
        if len(found) == 1 and not is_known(found[0]):
            note(f"{self.file}: the {what} {quote(found[0])} is taken to be {quote(wanted)}")
            return ~kept
        heading = quote(self.heading(what))
        cause = f"no row is of the {what} {quote(wanted)}: the column {heading} has {listing(found)}"
        raise InputError(f"{cause}; to use every row all the same, say --ignore-column {heading}", self.file)

    def past(self, frame: pl.DataFrame) -> Past:
        subject, main = self._subject, self._subject.model.signal
        if not frame.height:
            raise InputError("the log has no rows", self.file)
        is_long = main not in self.places or _mixes_tags(frame)
        shared = main if main in self.places else "value"
        signals = {}
        for signal in subject.model.signals:
            rows, column = (self._rows_of_tag(frame, signal), shared) if is_long else (frame, signal)
            if column in self.places and rows.height:
                signals[signal] = self.with_values(rows, signal, column)
            else:
                note(f"{self.file}: there is no {quote(signal)}, so the model does without it")
        used = [tag for rows in signals.values() for tag in distinct(rows["tag"])]
        if is_long and (unused := [tag for tag in distinct(frame["tag"]) if tag not in used]):
            note(f"{self.file}: rows of other tags ({listing(unused)}) are not used")
        lines = pl.concat(rows.select(LINE, "reading") for rows in signals.values())
        read, good = lines[LINE].n_unique(), lines.filter(pl.col("reading").is_finite())[LINE].n_unique()
        self._left_out.update({"a tag that is not used": frame.height - read, NO_READING: read - good})
        steps = self._steps(signals.pop(main), signals)
        self.remark()
        return Past(steps, has_dates=self.has_dates, columns={main: self.column_of(main)}, tallies=[self.tally])

    def _rows_of_tag(self, frame: pl.DataFrame, signal: str) -> pl.DataFrame:
        """The rows of a long log that hold the signal: by its name, else as UNIT.SIGNAL or by a unit's address."""
        keys, tags = {fold(name) for name in self.names[signal]}, distinct(frame["tag"])
        matcher = TagNames(self._subject.plant, {})

        def is_like(tag: str) -> bool:
            is_address = any(match.tag[1] == f"pv_{signal}" for match in matcher.matches((tag,)))
            return is_address or fold("".join(path_of(tag)[-1:])) in keys

        found = [tag for tag in tags if fold(tag) in keys] or list(filter(is_like, tags))
        rows = frame.filter(pl.col("tag").is_in(found))
        if signal != self._subject.model.signal or (found and not _mixes_tags(rows)):
            return rows
        cause = f"several tags fit {quote(signal)}" if found else f"no tag is named {quote(signal)}"
        hint = f"choose with --column {quote(signal + '=' + next(iter(found or tags), ''))}"
        if signal in self.places:
            hint = f"keep the rows of one, or to use them all say --ignore-column {quote(self.heading('tag'))}"
        raise InputError(f"{cause} ({listing(found or tags)}); {hint}", self.file)

    def _steps(self, main: pl.DataFrame, others: dict[str, pl.DataFrame]) -> list[PastStep]:
        subject, steps, is_reordered = self._subject, list[PastStep](), False
        size = np.full(len(main), np.nan)
        if "quantity" in self.places and "quantity" not in self.names:
            size = self.values.numbers(self.heading("quantity"), main[str(self.places["quantity"])], main[LINE])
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
            note(f"{self.file}: batches that do not begin with their oldest row are read in order of time")
        if early := sum(int((step.readings[subject.model.signal].at < 0).sum()) for step in steps):
            note(f"{self.file}: readings dated long before the rest of their batch are not used ({early:,} in all)")
        return steps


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
