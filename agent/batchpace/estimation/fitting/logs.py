"""Reads a log of one step: `time`, `batch`, and a column or a tag for each of the model's signals."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from batchpace.estimation.arrays import Floats
from batchpace.estimation.filter.replay import BatchLog
from batchpace.estimation.fitting import log_rows
from batchpace.estimation.fitting.log_rows import Labels, Mask
from batchpace.estimation.fitting.log_scales import on_model_scale
from batchpace.files.tables.header import heading_key
from batchpace.files.tables.options import (
    LOG_BATCH,
    LOG_QUALITY,
    LOG_RECIPE,
    LOG_STEP,
    LOG_TAG,
    LOG_TIME,
    LOG_UNIT,
    LOG_VALUE,
    Column,
    TableOptions,
)
from batchpace.files.tables.reader import read_table
from batchpace.files.tables.table import Table
from batchpace.model.errors import InputError
from batchpace.model.plant import Plant
from batchpace.model.process_models import Model
from batchpace.model.scales import GRAVITY_NAMES, Scale
from batchpace.model.wording import listing, quote

_QUANTITY = Column("quantity", "number", False, ("qty", "batch size"), distinctive=False)
_LABELS = (LOG_RECIPE, LOG_STEP, LOG_UNIT, LOG_TAG, LOG_VALUE, LOG_QUALITY, _QUANTITY)
_EARLIEST_DATE = 1e8


@dataclass(frozen=True)
class Subject:
    """A step as it runs on one unit."""

    plant: Plant
    recipe: str
    step: str
    unit: str
    duration_s: float
    spread: float
    model: Model
    unit_only: bool = False
    """Whether batches on other units are to be left out."""

    @property
    def name(self) -> str:
        return f"{self.recipe}/{self.step}"


@dataclass(frozen=True)
class Log:
    """A log's batches, in order of their first rows."""

    batches: list[BatchLog]
    rows: list[NDArray[np.intp]]
    """For each batch, where its readings stand among the log's rows."""


def read_log(
    path: Path,
    subject: Subject,
    options: TableOptions,
    scale: Scale | None = None,
    progress: Callable[[float], None] | None = None,
) -> Log:
    """The step's rows, with the readings on the model's scale. `scale` is the user's word on the log's own."""
    table, tag_names = _read(path, subject.model, options, progress)
    units, names = log_rows.units_of(table, subject.plant), Labels.of(table, "batch")
    units = units.filled([np.arange(len(table))])
    series = (
        table.texts("batch") if len(units.texts) == 1 else list(map(str, names.codes * len(units.texts) + units.codes))
    )
    times = table.times("time", subject.plant.zone, series=series if names.codes.all() else [""] * len(table))
    names, wanted, batch_of = _batches(table, subject, times, units, names)
    signals = _signals(table, subject, tag_names, wanted, batch_of)
    own, values, column = signals.pop(subject.model.signal)
    values = on_model_scale(
        values, subject.model, table.columns[column].heading, table.unit(column), scale, table.file, table.tell
    )
    kept = np.flatnonzero(_placed_rows(table, own, times, values))
    quantities = (
        table.readings("quantity") if table.has("quantity") and "quantity" not in subject.model.signals else None
    )
    others = {name: (_by_batch(np.flatnonzero(rows), batch_of), read) for name, (rows, read, _) in signals.items()}
    batches, places = list[BatchLog](), []
    for number, group in _by_batch(kept, batch_of).items():
        rows = group[_reading_order(times[group])]
        start = float(times[rows[0]])
        rest = {
            name: (times[by[number]] - start, read[by[number]]) for name, (by, read) in others.items() if number in by
        }
        sizes = [] if quantities is None else quantities[rows][quantities[rows] > 0].tolist()
        batch = BatchLog(
            names.texts[names.codes[rows[0]]] or str(len(batches) + 1), times[rows] - start, values[rows], rest
        )
        unit, started = units.texts[units.codes[rows[0]]], start if start > _EARLIEST_DATE else None
        batches.append(replace(batch, unit=unit, quantity=next(iter(sizes), None), started=started))
        places.append(np.searchsorted(kept, rows))
    if any(group[0] != group.min() for group in places):
        table.tell(f"{table.file}: batches that do not begin with their oldest row are read in order of time")
    if early := sum(int((batch.at_s < 0).sum()) for batch in batches):
        table.tell(f"{table.file}: readings dated long before the rest of their batch are not used ({early:,} in all)")
    return Log(named_apart(batches), places)


def named_apart(batches: list[BatchLog]) -> list[BatchLog]:
    """An id may come again, on another unit or later on."""
    seen: dict[str, int] = {}
    found = []
    for batch in batches:
        count = seen[batch.name] = seen.get(batch.name, 0) + 1
        found.append(batch if count == 1 else replace(batch, name=f"{batch.name}~{count}"))
    return found


def _read(
    path: Path, model: Model, options: TableOptions, progress: Callable[[float], None] | None
) -> tuple[Table, dict[str, tuple[str, ...]]]:
    """The table, and for each signal the names that its tag may have in a long one."""
    names = {
        signal: (signal, *GRAVITY_NAMES * (signal == model.signal and model.is_gravity)) for signal in model.signals
    }
    taken = {heading_key(name) for each in names.values() for name in each}
    labels = [
        replace(column, aliases=tuple(alias for alias in column.aliases if heading_key(alias) not in taken))
        for column in _LABELS
        if heading_key(column.name) not in taken
    ]
    wide = [Column(name, "number", name == model.signal, each[1:], False) for name, each in names.items()]
    wide += [Column(f"{name} quality", "text", False, (f"{name} status", f"{name} q"), False) for name in names]
    try:
        table = read_table(path, [LOG_BATCH, LOG_TIME, *wide, *labels], options, mention_rest=False, progress=progress)
    except InputError as not_wide:
        if "there is no column" not in str(not_wide):
            raise
        said = {name: (heading,) for name, heading in options.columns.items() if name in names}
        options = replace(options, columns={key: text for key, text in options.columns.items() if key not in said})
        labels = [replace(column, required=column.name in ("tag", "value")) for column in labels]
        try:
            table = read_table(path, [LOG_BATCH, LOG_TIME, *labels], options, mention_rest=False, progress=progress)
        except InputError as not_long:
            raise (not_wide if "there is no column" in str(not_long) else not_long) from None
        names |= said
    return table, names


def _batches(
    table: Table, subject: Subject, times: Floats, units: Labels, names: Labels
) -> tuple[Labels, Mask, NDArray[np.intp]]:
    """Each row's batch id, whether it is of the step, and a number for its batch."""
    rows = np.arange(len(table))
    is_newest_first = len(table) > 1 and times[0] > times[-1] and not (np.diff(times) > 0).any()
    groups = list(_by_batch(rows[::-1] if is_newest_first else rows, units.codes).values())
    names, recipes, steps = (
        labels.filled(groups) for labels in (names, Labels.of(table, "recipe"), Labels.of(table, "step"))
    )
    wanted = log_rows.rows_of_step(table, subject.plant, subject.recipe, subject.step, recipes, steps)
    if subject.unit_only:
        is_unit, is_known = subject.unit.__eq__, subject.plant.units.__contains__
        wanted &= log_rows.chosen(table, "unit", units, subject.unit, is_unit, is_known)
    runs = names.codes.copy()
    if not table.has("batch"):  # Then each unbroken run of the step's rows is a batch.
        for group in groups:
            runs[group] = np.cumsum(np.diff(wanted[group].astype(int), prepend=0) > 0)
    elif (nameless := wanted & (names.codes == 0)).any():
        table.tell(
            str(table.fault(int(nameless.argmax()), f"rows with no batch are not used ({nameless.sum():,} in all)"))
        )
        wanted &= ~nameless
    return names, wanted, runs * len(units.texts) + units.codes


def _signals(
    table: Table, subject: Subject, names: dict[str, tuple[str, ...]], wanted: Mask, batch_of: NDArray[np.intp]
) -> dict[str, tuple[Mask, Floats, str]]:
    """For each signal that the log has: its rows, a value for every row, and the column that those come from."""
    tags, good, main, found = Labels.of(table, "tag"), log_rows.good_rows(table, "quality"), subject.model.signal, {}
    shared = main if table.has(main) else "value"
    is_long = not table.has(main) or (table.has("tag") and _mixes(tags, wanted, batch_of))
    for signal in subject.model.signals:
        column = shared if is_long else signal
        rows = log_rows.rows_of_tag(table, tags, names[signal], subject.plant, signal, wanted) if is_long else wanted
        if signal == main and is_long and wanted.any():
            rows = _one_tag(table, signal, tags, rows, wanted, batch_of)
        if signal != main and not (table.has(column) and rows.any()):
            table.tell(f"{table.file}: there is no {quote(signal)}, so the model does without it")
            continue
        part = table if (rows & good).all() else table.only(np.flatnonzero(rows & good).tolist())
        values = np.full(len(table), np.nan)
        values[rows & good] = part.readings(column)
        table.columns[column] = replace(table.columns[column], unit=part.unit(column))
        values[~log_rows.good_rows(table, f"{signal} quality")] = np.nan
        # In a wide table, the empty cells of a further signal are the rows of the others.
        found[signal] = rows if signal == main or is_long else rows & (~np.isnan(values) | ~good), values, column
    if is_long and (unused := wanted & ~np.any([rows for rows, *_ in found.values()], axis=0)).any():
        table.tell(f"{table.file}: rows of other tags ({listing(tags.among(unused))}) are not used")
    return found


def _mixes(tags: Labels, rows: Mask, batch_of: NDArray[np.intp]) -> bool:
    """Whether some batch has rows of several tags."""
    rows = rows & (tags.codes > 0)
    return len(np.unique(batch_of[rows] * len(tags.texts) + tags.codes[rows])) > len(np.unique(batch_of[rows]))


def _one_tag(table: Table, signal: str, tags: Labels, rows: Mask, wanted: Mask, batch_of: NDArray[np.intp]) -> Mask:
    if rows.any() and not _mixes(tags, rows, batch_of):
        return rows
    found = tags.among(rows if rows.any() else wanted) or [""]
    cause = f"several tags fit {quote(signal)}" if rows.any() else f"no tag is named {quote(signal)}"
    hint = f"choose with --column {quote(f'{signal}={found[0]}')}"
    if table.has(signal):
        hint = f"keep the rows of one, or to use them all say --ignore-column {quote(table.columns['tag'].heading)}"
    raise InputError(f"{cause} ({listing(found)}); {hint}", table.file)


def _by_batch(rows: NDArray[np.intp], batch_of: NDArray[np.intp]) -> dict[int, NDArray[np.intp]]:
    """In order of their first rows."""
    ordered = rows[np.argsort(batch_of[rows], kind="stable")]
    groups = np.split(ordered, np.flatnonzero(np.diff(batch_of[ordered])) + 1) if len(rows) else []
    return {int(batch_of[group[0]]): group for group in sorted(groups, key=lambda group: group[0])}


def _placed_rows(table: Table, rows: Mask, times: Floats, values: Floats) -> Mask:
    """Those with a time. One without is an error if it holds a reading."""
    undated = rows & np.isnan(times)
    for row in np.flatnonzero(undated & ~np.isnan(values))[:1].tolist():
        raise table.fault(row, "this reading has no time; fill it in, or remove the row")
    if not (rows & ~undated).any():
        raise InputError("the log has no rows", table.file)
    if undated.any():
        cause = f"skipped, with no reading and no time ({undated.sum():,} such in all)"
        table.tell(str(table.fault(int(undated.argmax()), cause)))
    return rows & ~undated


def _reading_order(times: Floats) -> NDArray[np.intp]:
    """As the rows stand, if that can be the order in which they came. Otherwise by time, with misdated ones last."""
    if times[0] > times.min():
        low, high = np.quantile(times, [0.25, 0.75], method="nearest")
        sound = np.where(times < low - 3 * (high - low), np.inf, times)
        if times[0] > sound.min():
            return np.argsort(sound, kind="stable")
    return np.arange(len(times))
