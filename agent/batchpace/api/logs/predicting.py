"""Replays a log as if it were live."""

import math
from bisect import insort
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from batchpace.api.logs.records import Log, read_step
from batchpace.api.results import Record, Tabular
from batchpace.charts.prediction import draw_replay
from batchpace.charts.svg import Markup
from batchpace.diagnostics import note, progress
from batchpace.documents.document import Document, Passage
from batchpace.estimation.bands import first_warning
from batchpace.estimation.correction.corrector import readings_of, replay_corrected
from batchpace.estimation.correction.features import recent_at
from batchpace.estimation.filter import kernel
from batchpace.estimation.filter.priors import make_records
from batchpace.estimation.filter.records import Fault, Records
from batchpace.estimation.filter.replay import LEVELS
from batchpace.estimation.prediction import FAULT_TEXTS
from batchpace.files.tables.options import NO_OPTIONS, TableOptions
from batchpace.learning.subject import Subject, find_subject
from batchpace.model.arrays import Floats
from batchpace.model.plant import Plant
from batchpace.model.process_models import Model
from batchpace.model.scales import Scale
from batchpace.model.wording import listing

FIELDS = ("batch", "at_s", "p05_s", "p50_s", "p95_s", "value", "source", "sensor_fault", "stalled", "finished")
_AT_S, _BATCH = -2, -1
"""Two columns after those of the kernel's report."""
_CHUNK, _MANY_ROWS = 10_000, 100_000
_TOO_SOON = 0.1


@dataclass(frozen=True, eq=False, repr=False)
class PredictResult(Tabular):
    """The end that was predicted at each row of a log."""

    unusual: list[Record]
    """Each signal that left its usual band in a batch: `batch`, `signal`, and the `at_s` and `value` of the warning."""
    _subject: Subject
    _log: Log
    _reports: Floats

    def rows(self) -> list[Record]:
        return [dict(zip(FIELDS, row, strict=True)) for rows in self.chunks() for row in rows]

    def chunks(self) -> Iterator[list[tuple[Any, ...]]]:
        return _chunks(self._log, self._reports)

    def chart(self) -> Markup:
        subject, log = self._subject, self._log
        panels = ((batch, self._reports[rows]) for batch, rows in zip(log.batches, log.rows, strict=True))
        return Markup(draw_replay(subject.name, subject.model, subject.duration_s, panels, len(log.batches)))

    def document(self) -> Document:
        return Document(self._subject.name, [Passage(figure=self.chart)])


def predict(
    plant: Plant,
    log: Path | str,
    step: str,
    *,
    unit: str | None = None,
    scale: Scale | None = None,
    table: TableOptions = NO_OPTIONS,
) -> PredictResult:
    """Predicts the end of `step`, written `RECIPE/STEP`, at each row of a log, an export or a journal."""
    subject, path = find_subject(plant, None, step, unit), Path(log)
    (read,) = read_step([path], subject, table, scale)
    fresh = make_records(subject.model, subject.duration_s, subject.spread)
    reports = _replay(read, subject.model, fresh, sum(map(len, read.rows)) > _MANY_ROWS)
    _remark(subject, read, fresh[0], reports)
    unusual = list(_unusual(subject, read, reports))
    for signal in dict.fromkeys(each["signal"] for each in unusual):
        names = [str(each["batch"]) for each in unusual if each["signal"] == signal]
        note(f"{signal} left its usual band in {len(names):,} of {len(read.batches):,} batches: {listing(names)}")
    return PredictResult(unusual, subject, read, reports)


def _unusual(subject: Subject, log: Log, reports: Floats) -> Iterator[Record]:
    for batch, rows in zip(log.batches, log.rows, strict=True):
        readings, until_s = (
            readings_of(batch, subject.model, subject.duration_s),
            reports[rows, kernel.FINISHED_AT].min(),
        )
        for signal, band in (pair for pair in (subject.model.bands or {}).items() if pair[0] in readings):
            progress, values = readings[signal]
            place = first_warning(band, progress, values)
            if place is not None and (at_s := round(float(progress[place]) * subject.duration_s, 3)) <= until_s:
                yield {"batch": batch.name, "signal": signal, "at_s": at_s, "value": float(values[place])}


def _replay(log: Log, model: Model, fresh: tuple[Records, Records], is_slow: bool) -> Floats:
    """A report for each row, in the log's order."""
    reports = np.empty((sum(map(len, log.rows)), kernel.ENDS + len(LEVELS) + 2))
    done, ends = 0, list[tuple[float, float]]()
    with progress("Predicting", is_slow) as show:
        for number in sorted(range(len(log.batches)), key=lambda number: log.batches[number].started or 0.0):
            batch, rows = log.batches[number], log.rows[number]
            batch = replace(batch, before_s=recent_at(batch.started or 0.0, ends))
            reports[rows, :_AT_S] = replay_corrected(fresh, model, batch)
            if batch.started and 0 < (took_s := reports[rows[-1], kernel.FINISHED_AT]) < math.inf:
                insort(ends, (batch.started + took_s, took_s))
            reports[rows, _AT_S], reports[rows, _BATCH] = batch.at_s, number
            done += len(rows)
            show(done / len(reports))
    return reports


def _remark(subject: Subject, log: Log, step: Records, reports: Floats) -> None:
    """Says what of the log the predictions did not use."""
    if not step["count"]:
        note("this profile has no curve yet, so the ends come from the step's duration; `batchpace fit` learns one")
        return
    low, high = step["low"].item(), step["high"].item()
    if outside := sum(int(((batch.values < low) | (batch.values > high)).sum()) for batch in log.batches):
        hint = "; if they are on another scale, say so with --scale" if outside > 0.9 * len(reports) else ""
        note(f"{outside:,} of {len(reports):,} readings lie outside {low:g} to {high:g}, and count as errors{hint}")
    leapt = (reports[:, kernel.FAULT] == Fault.LEAP) & (reports[:, kernel.USED] == 0)
    too_soon = leapt | (reports[:, kernel.FINISHED_AT] < _TOO_SOON * subject.duration_s)
    if count := len(np.unique(reports[too_soon, _BATCH])):
        note(f"{count:,} of {len(log.batches):,} batches are past done_at almost at once; check the column and --scale")
    for column, what in ((kernel.FAULT, f"lost the {subject.model.signal} sensor"), (kernel.STALLED, "stalled")):
        if count := len(np.unique(reports[reports[:, column] > 0, _BATCH])):
            note(f"{count:,} of {len(log.batches):,} batches {what} at some time")


def _chunks(log: Log, reports: Floats) -> Iterator[list[tuple[Any, ...]]]:
    """Rows of FIELDS, a few at a time so that a long log takes little memory."""
    for first in range(0, len(reports), _CHUNK):
        part = reports[first : first + _CHUNK]
        is_sensed = (part[:, kernel.USED] > 0) & (part[:, kernel.FAULT] == 0)
        columns = (
            [log.batches[number].name for number in part[:, _BATCH].astype(int).tolist()],
            *part[:, [_AT_S, *range(kernel.ENDS, kernel.ENDS + len(LEVELS))]].round(3).T.tolist(),
            [None if math.isnan(value) else float(f"{value:.6g}") for value in part[:, kernel.VALUE].tolist()],
            np.where(is_sensed, "sensor", "duration").tolist(),
            [FAULT_TEXTS[fault] for fault in part[:, kernel.FAULT].astype(int).tolist()],
            (part[:, kernel.STALLED] > 0).tolist(),
            np.isfinite(part[:, kernel.FINISHED_AT]).tolist(),
        )
        yield list(zip(*columns, strict=True))
