"""The one way from files to batches and steps, whether they are historian exports, sensor logs or journals."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from batchpace.api.diagnostics import is_long, note, note_left_out, progress
from batchpace.estimation.filter.replay import BatchLog
from batchpace.files.history.reader import has_unit_tags, read_history
from batchpace.files.history.series import History
from batchpace.files.tables.options import TableOptions
from batchpace.learning.cutting import cut
from batchpace.learning.journals import past_in
from batchpace.learning.past import NoEnd, Past, PastStep, named_apart
from batchpace.learning.scales import on_scale
from batchpace.learning.sensor_logs import read_log
from batchpace.learning.subject import Subject
from batchpace.model.errors import InputError
from batchpace.model.plant import Plant
from batchpace.model.scales import Scale
from batchpace.model.times import spell_duration
from batchpace.model.wording import quote
from batchpace_adapters.sqlite_file import recording

_MOST_DURATIONS = 6


@dataclass(frozen=True)
class Log:
    """One step's batches, with the readings on its model's scale."""

    batches: list[BatchLog]
    rows: list[np.ndarray]
    """For each batch, where its readings stand among those of all."""


def is_journal(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(16) == b"SQLite format 3\0"


def read_exports(
    paths: Sequence[Path], plant: Plant, table: TableOptions, tell: Callable[[str], None], any_signal: bool = True
) -> History:
    with progress("Reading", any(map(is_long, paths))) as show:
        return read_history(paths, plant, table, any_signal=any_signal, progress=show, tell=tell)


def read_past(
    paths: Sequence[Path], plant: Plant, table: TableOptions, tell: Callable[[str], None], any_signal: bool = True
) -> Past:
    exports = [path for path in paths if not is_journal(path)]
    past = cut(read_exports(exports, plant, table, tell, any_signal), plant, tell) if exports else Past()
    for path in filter(is_journal, paths):
        with recording(path) as recorded:
            past.add(past_in(recorded, plant, tell))
    return past


def read_step(path: Path, subject: Subject, table: TableOptions, scale: Scale | None) -> Log:
    """The step's batches: as the units' own tags or a journal show them, or else as a log's rows are labelled."""
    if is_journal(path) or has_unit_tags(path, subject.plant, table):
        past = read_past([path], subject.plant, table, note, any_signal=False)
    else:
        with progress("Reading", is_long(path)) as show:
            past = read_log(path, subject, table, note, show)
    runs, model = _usable_runs(past, subject), subject.model
    readings = zip(runs, past.logs(runs, model.signals), strict=True)
    logs = [replace(past.batch_log(run, log, model.signal, model.also), ended_s=None) for run, log in readings]
    if not (logs := [log for log in logs if len(log.at_s)]):
        raise InputError(f"there is no batch of {quote(subject.name)} with readings of {quote(model.signal)}", path)
    logs = named_apart(on_scale(logs, model, note, scale, str(path), past.columns.get(model.signal)))
    _question_lengths(logs, subject, path)
    # A log's rows keep their places. Otherwise the batches come one after another.
    counts, lines = np.cumsum([len(log.at_s) for log in logs]), [run.lines for run in runs if run.lines is not None]
    places = np.concatenate(lines).argsort().argsort() if lines else np.arange(counts[-1])
    return Log(logs, np.split(places, counts[:-1]))


def _usable_runs(past: Past, subject: Subject) -> list[PastStep]:
    """With those whose end is not known, since a batch that is still running is what `predict` is for."""
    runs = [run for run in past.steps if (run.recipe, run.step) == (subject.recipe, subject.step)]
    runs = [run for run in runs if run.unit == subject.unit or run.readings or not subject.unit_only]
    doubted = [run for run in runs if run.left_out and not isinstance(run.left_out, NoEnd)]
    note_left_out((run.batch, run.left_out) for run in doubted)
    return [
        replace(run, read_until=run.read_until or (run.end + 1 if run.left_out else None))
        for run in runs
        if run not in doubted
    ]


def _question_lengths(batches: list[BatchLog], subject: Subject, path: Path) -> None:
    """A batch far longer than its step is more likely several batches, or has its times misread."""
    if long := [batch for batch in batches if batch.at_s.max() > _MOST_DURATIONS * subject.duration_s]:
        note(
            f"{path}: batch {quote(long[0].name)} spans {spell_duration(long[0].at_s.max())}, and the step takes "
            f"{spell_duration(subject.duration_s)} ({len(long):,} such in all); if it is several batches, "
            "name their column with --column 'batch=HEADING', or else check its dates and --time-unit"
        )
