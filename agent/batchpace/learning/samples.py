"""Gives the readings in a sheet of samples, whose rows name their batches, to those batches' steps."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, time

import numpy as np
import polars as pl

from batchpace.estimation.filter.replay import BatchLog
from batchpace.estimation.fitting.past_batches import find_ends
from batchpace.files.batch_records.runs import NO_END
from batchpace.files.history.layout import time_of
from batchpace.files.history.names import path_of
from batchpace.files.history.series import Samples
from batchpace.files.history.sources import LINE
from batchpace.files.inputs import InputFile
from batchpace.files.tables import log_columns
from batchpace.files.tables.header import Header
from batchpace.files.tables.numbers import is_number, without_unit
from batchpace.files.tables.options import TableOptions
from batchpace.files.tables.tally import NO_READING
from batchpace.learning.log_rows import LABELS, LogRows, carried_down, distinct
from batchpace.learning.past import NoEnd, Past, PastStep, recipe_names
from batchpace.learning.scales import on_scale
from batchpace.model.errors import InputError
from batchpace.model.phases import fold
from batchpace.model.plant import Plant
from batchpace.model.scales import GRAVITY_NAMES

_DAY_S = 86400.0


def add_samples(past: Past, path: InputFile, plant: Plant, options: TableOptions) -> None:
    """If no other kind of file has given steps, a batch's readings are of the step whose model has their signal."""
    log, known = LogRows(path, plant, options), signal_names(plant, options)
    columns = _signal_columns(log.header, log.file, known)
    frame = log.read(columns or {"reading": ("reading",)}).with_columns(carried_down(pl.col("batch")).over("unit"))
    parts = {signal: log.with_values(frame, signal, signal) for signal in columns}
    for tag in distinct(frame["tag"]) if not columns else ():
        signal = known.get(fold(tag), tag)
        parts[signal] = log.with_values(frame.filter(pl.col("tag") == tag), signal, "value")
    parts = {signal: rows.filter(pl.col("reading").is_finite()).sort("at") for signal, rows in parts.items()}
    past.columns |= {signal: log.column_of(signal) for signal in parts}
    if all(step.read_until and not step.unit for step in past.steps):
        log.check_products(frame)
        past.steps, past.has_dates = [*past.steps, *_steps_shown(plant, parts, past)], log.has_dates
    used = {line for signal, rows in parts.items() for line in _join(past, plant, signal, rows, log.has_dates)}
    good = {line for rows in parts.values() for line in rows[LINE]}
    log.tally.left_out.update({NO_READING: frame.height - len(good), "in no step of its batch": len(good - used)})
    past.tallies.append(log.tally)
    log.remark()


def signal_names(plant: Plant, options: TableOptions) -> dict[str, str]:
    """The key of a heading or a tag → the signal of a model that it stands for."""
    models = [step.model for recipe in plant.recipes.values() for step in recipe.steps if step.model]
    names = {fold(name): model.signal for model in models if model.is_gravity for name in GRAVITY_NAMES}
    names |= {fold(signal): signal for model in models for signal in model.signals}
    return names | {fold(said): name for name, said in options.columns.items() if name in names.values()}


def _signal_columns(header: Header, file: str, known: dict[str, str]) -> dict[str, tuple[str, ...]]:
    """Signal → its headings, for each column of numbers. There are none in a long table."""
    if header.places(log_columns.TAG) and header.places(log_columns.VALUE):
        return {}
    labels = {label.name: places[0] for label in LABELS if (places := header.places(label))}
    found: dict[str, tuple[str, ...]] = {}
    for index in header.spare(labels | {"time": time_of(header, file)}):
        heading, cells = header.headings[index], list(filter(None, header.cells(index)))
        name = " ".join(path_of(heading))
        signal = known.get(fold(heading)) or known.get(fold(name))
        if signal or 2 * sum(is_number(without_unit(cell)) for cell in cells) > len(cells):
            found.setdefault(signal or name, (signal or name, heading))
    if not found:
        raise InputError("there is no column of readings beside the batches and times", file, header.line)
    return found


def _join(past: Past, plant: Plant, signal: str, rows: pl.DataFrame, has_dates: bool) -> Iterator[int]:
    """Gives the lines that it has used. Times that are no dates count from the start of a step that has this signal."""
    by_batch = {batch: part for (batch,), part in rows.partition_by("batch", as_dict=True).items()}
    is_daily = all(datetime.fromtimestamp(at, plant.zone).time() == time() for at in rows["at"].head(100))
    for place, step in enumerate(past.steps):
        model = plant.step(step.recipe, step.step).model
        part = by_batch.get(step.batch, by_batch.get(step.batch.rpartition("~")[0]))
        if part is None or not (has_dates or (model and signal in model.signals)):
            continue
        at_s, values = part["at"].to_numpy() - step.start * has_dates, part["reading"].to_numpy()
        until_s = np.inf if isinstance(step.left_out, NoEnd) else (step.read_until or step.end) - step.start
        # A sample with only a date may have been taken at any time of that day.
        if (is_own := (at_s > (1 - _DAY_S if is_daily and has_dates else -1)) & (at_s <= until_s)).any():
            earlier = step.readings.get(signal, Samples(at_s[:0], at_s[:0]))
            joined = earlier.merged(Samples(np.maximum(at_s[is_own], 0), values[is_own]))
            past.steps[place] = replace(step, readings={**step.readings, signal: joined})
            yield from part[LINE].filter(is_own)


def _steps_shown(plant: Plant, parts: dict[str, pl.DataFrame], past: Past) -> Iterator[PastStep]:
    """Each runs from its batch's first reading until its signal reaches the end point."""
    names, batches = recipe_names(plant), defaultdict[str, set[str]](set)
    for batch, text in (row for rows in parts.values() for row in rows.select("batch", "recipe").unique().iter_rows()):
        if recipe := names.get(fold(text)) if text else next(iter(plant.recipes)) * (len(plant.recipes) == 1):
            batches[recipe].add(batch)
    for recipe, own in batches.items():
        modelled = [(s.name, s.model) for s in plant.recipes[recipe].steps if s.model and s.model.signal in parts]
        for name, model in modelled if len(modelled) == 1 else ():
            rows = parts[model.signal].filter(pl.col("batch").is_in(own)).partition_by("batch")
            starts = {part["batch"][0]: part["at"][0] for part in rows}
            logs = [BatchLog(p["batch"][0], p["at"].to_numpy() - p["at"][0], p["reading"].to_numpy()) for p in rows]
            logs = logs and on_scale(logs, model, column=past.columns[model.signal])
            ends_s = {each.log.name: each.end_s for each in find_ends(logs, model)[0]} if logs else {}
            for log in logs:
                start, last_s, why = starts[log.name], log.at_s[-1], "" if log.name in ends_s else NoEnd(NO_END)
                end = start + ends_s.get(log.name, last_s)
                yield PastStep(log.name, recipe, name, "", start, end, None, why, start + last_s + 1)
