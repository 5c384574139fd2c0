"""Reads whatever records of a plant a command is given: logs of one step, historian exports and journals."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from batchpace.api.telling import is_long, note, progress
from batchpace.estimation.fitting.logs import Log, Subject, named_apart, read_log
from batchpace.files.history.names import TagNames, is_status
from batchpace.files.history.reader import names_in, read_history
from batchpace.files.history.series import History
from batchpace.files.tables.header import heading_key
from batchpace.files.tables.options import LOG_BATCH, LOG_RECIPE, LOG_STEP, TableOptions
from batchpace.learning.cutting import cut
from batchpace.learning.journals import past_in
from batchpace.learning.past import Past
from batchpace.learning.step_models import on_scale
from batchpace.model.errors import InputError
from batchpace.model.plant import Plant
from batchpace.model.scales import Scale
from batchpace.model.tags import SIGNAL
from batchpace.model.wording import listing, quote
from batchpace_adapters.sqlite_file import recording

_LOG_WORDS = {
    heading_key(word) for column in (LOG_BATCH, LOG_RECIPE, LOG_STEP) for word in (column.name, *column.aliases)
}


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
    """The step's batches: as a log's columns name them, or as the units' own tags or a journal show them."""
    if not is_journal(path) and not _has_units_tags(path, subject, table):
        with progress("Reading", is_long(path)) as show:
            return read_log(path, subject, table, scale, show)
    past, model = read_past([path], subject.plant, table, note, any_signal=False), subject.model
    runs = [run for run in past.steps if (run.recipe, run.step) == (subject.recipe, subject.step)]
    runs = [run for run in runs if run.unit == subject.unit or not subject.unit_only]
    # A batch that is still running is what `predict` is for.
    doubted = [run for run in runs if run.left_out and not run.left_out.startswith("its end ")]
    for reason in dict.fromkeys(run.left_out for run in doubted):
        note(f"left out ({reason}): {listing(run.batch for run in doubted if run.left_out == reason)}")
    runs = [
        replace(run, read_until=run.read_until or (run.end + 1 if run.left_out else None))
        for run in runs
        if run not in doubted
    ]
    readings = zip(runs, past.logs(runs, model.signals), strict=True)
    logs = [replace(past.batch_log(run, log, model.signal, model.also), ended_s=None) for run, log in readings]
    if not (logs := [log for log in logs if len(log.at_s)]):
        raise InputError(f"there is no batch of {quote(subject.name)} with readings of {quote(model.signal)}", path)
    counts = np.cumsum([len(log.at_s) for log in logs])
    return Log(named_apart(on_scale(logs, model, note, scale)), np.split(np.arange(counts[-1]), counts[:-1]))


def _has_units_tags(path: Path, subject: Subject, table: TableOptions) -> bool:
    """Whether the file has a unit's own status tag or `occupied` signal. A plain `batch` column is a log's."""
    plant = subject.plant
    if any(key.rpartition(".")[0] in plant.units for key in table.columns):
        return True
    try:
        names = names_in(path, table, whole=False)
    except InputError:
        return False
    names = [name for name in names if heading_key(name[-1]) not in {*_LOG_WORDS, "state", "manual"}]
    matcher = TagNames(plant, {})
    occupancy = {(name, SIGNAL + unit.occupied.signal) for name, unit in plant.units.items() if unit.occupied}
    return any(is_status(match.tag) or match.tag in occupancy for name in names for match in matcher.matches(name))
