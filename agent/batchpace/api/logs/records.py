"""The one way from files to batches and steps: batch records, historian exports, sensor logs, samples and journals."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from batchpace.api.diagnostics import note, note_left_out, progress
from batchpace.estimation.filter.replay import BatchLog
from batchpace.files.batch_records.layout import RecordLayout, as_samples, heading_row, record_layout
from batchpace.files.batch_records.reader import BatchRecord, read_record
from batchpace.files.batch_records.runs import PhaseRun
from batchpace.files.history.reader import has_unit_tags, read_history
from batchpace.files.history.series import History
from batchpace.files.history.sources import TableFile, size_of
from batchpace.files.inputs import MB, Fetched, read_text
from batchpace.files.sql import database_url, query_csv
from batchpace.files.tables.header import Header
from batchpace.files.tables.options import LOG_BATCH, LOG_STEP, LOG_UNIT, USUAL_LIMITS, Column, TableOptions
from batchpace.files.tables.tally import Tally
from batchpace.learning.batch_records import past_of, runs_in
from batchpace.learning.cutting import cut
from batchpace.learning.journals import past_in
from batchpace.learning.past import NoEnd, Past, PastStep, named_apart
from batchpace.learning.phase_runs import runs_shown
from batchpace.learning.samples import add_samples
from batchpace.learning.scales import on_scale
from batchpace.learning.sensor_logs import read_log
from batchpace.learning.subject import Subject
from batchpace.model.errors import InputError
from batchpace.model.plant import Plant
from batchpace.model.scales import Scale
from batchpace.model.times import spell_duration
from batchpace.model.wording import quote
from batchpace_adapters.sqlite_file import recording

Tell = Callable[[str], None]
SLOW_S = 2.0
_MOST_DURATIONS = 6


@dataclass(frozen=True)
class Log:
    """One step's batches, with the readings on its model's scale."""

    batches: list[BatchLog]
    rows: list[np.ndarray]
    """For each batch, where its readings stand among those of all."""
    tallies: list[Tally]


def is_journal(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(16) == b"SQLite format 3\0"


@dataclass
class Histories:
    """The files that a user has given, sorted by kind. Each is read once."""

    table: TableOptions
    """With the `columns` that are meant for the exports."""
    journals: list[Path] = field(default_factory=list)
    layouts: list[tuple[TableFile, RecordLayout]] = field(default_factory=list)
    sheets: list[tuple[TableFile, TableOptions]] = field(default_factory=list)
    """Of samples, whose rows name their batches."""
    exports: list[TableFile] = field(default_factory=list)
    records: list[BatchRecord] = field(default_factory=list)
    history: History | None = None

    @classmethod
    def of(cls, paths: Sequence[TableFile], plant: Plant, table: TableOptions) -> "Histories":
        """It reads the batch records' headings, and runs each query."""
        found, others = (
            cls(table, [path for path in paths if isinstance(path, Path) and is_journal(path)]),
            list[tuple[TableFile, Header]](),
        )
        taken: list[TableOptions] = []
        for file in (_fetched(path, plant) for path in paths if path not in found.journals):
            if layout := record_layout(header := heading_row(file, table)):
                found.layouts.append((file, layout))
                taken.append(header.options)
            else:
                others.append((file, header))
        tagged = [file for file, header in others if has_unit_tags(file, plant, found._meant_for(header))]
        for file, header in others:
            # With no other word of when the steps ran, a table of batches and phases is a historian's.
            is_plain = not any(map(header.places, (LOG_STEP, LOG_UNIT, Column("state", distinctive=False))))
            is_sheet = found.layouts or (is_plain and (tagged or len(plant.units) > 1))
            if is_sheet and file not in tagged and (sheet := as_samples(header)).places(LOG_BATCH):
                found.sheets.append((file, sheet.options))
            else:
                found.exports.append(file)
        taken += [options for _, options in found.sheets]
        kept = {name for file, header in others if file in found.exports for name in header.options.columns}
        left = {k: v for k, v in table.columns.items() if k in kept or all(k not in each.columns for each in taken)}
        for name in left if not found.exports else ():
            raise InputError(f"--column {quote(f'{name}={left[name]}')}: no file has a column with this heading")
        return replace(found, table=replace(table, columns=left))

    def _meant_for(self, header: Header) -> TableOptions:
        """With the names of units' tags, which may stand in a long table's rows."""
        tags = {} if header.places(LOG_BATCH) else {k: v for k, v in self.table.columns.items() if "." in k}
        return replace(self.table, columns={**header.options.columns, **tags})

    def read_records(self, plant: Plant, tell: Tell) -> None:
        for file, layout in self.layouts if not self.records else ():
            labelled = layout.with_labels([*plant.recipes, *plant.erp.names], plant.units)
            self.records.append(read_record(file, labelled, plant.zone, tell))

    def read_exports(self, plant: Plant, tell: Tell, any_signal: bool = True) -> None:
        if self.exports and self.history is None:
            with progress("Reading", sum(map(size_of, self.exports)) > 5 * MB) as show:
                self.history = read_history(
                    self.exports, plant, self.table, any_signal=any_signal, progress=show, tell=tell
                )

    def tagged_runs(self, plant: Plant) -> list[PhaseRun]:
        return [run for unit in plant.units for run in runs_shown(self.history, unit)] if self.history else []

    def past(self, plant: Plant, tell: Tell, any_signal: bool = True) -> Past:
        """A batch record's word counts for more than the tags'."""
        self.read_records(plant, tell)
        self.read_exports(plant, tell, any_signal)
        runs = runs_in(self.records, plant, self.tagged_runs(plant)) if self.records else []
        past, recorded = past_of(self.records, runs, plant), {run.batch for run in runs}
        if self.history:
            with progress("Cutting", False, SLOW_S) as show:
                tagged = cut(self.history, plant, tell if not self.records else lambda _: None, show)
            steps = [step for step in tagged.steps if step.batch not in recorded]
            past.add(replace(tagged, steps=steps, cleanings=[] if past.cleanings else tagged.cleanings))
        for path in self.journals:
            with recording(path) as journal:
                past.add(past_in(journal, plant, tell))
        for file, options in self.sheets:
            add_samples(past, file, plant, options, tell)
        for tally in past.tallies:
            tell(str(tally))
        return past


def _fetched(path: TableFile, plant: Plant) -> TableFile:
    """A `.sql` file stands for the rows of its query."""
    if isinstance(path, Fetched) or path.suffix.lower() != ".sql":
        return path
    if not (plant.erp.url_env or plant.erp.url_file):
        raise InputError("a query needs the database's URL; put `erp: {url_env: NAME}` in the plant file", path)
    query, url = read_text(path, MB), database_url(plant.erp.url_env, plant.erp.url_file)
    try:
        return Fetched(str(path), query_csv(url, query, USUAL_LIMITS))
    except InputError as error:
        raise InputError(error.cause, path) from None


def read_step(paths: Sequence[Path], subject: Subject, table: TableOptions, scale: Scale | None) -> list[Log]:
    """The step's batches: as records, the units' own tags or a journal show them, or as a log's rows are labelled."""
    plant, files = subject.plant, {path: _fetched(path, subject.plant) for path in paths}
    if any(not is_journal(path) and record_layout(heading_row(file, table)) for path, file in files.items()):
        return [
            _log_of(Histories.of([*files.values()], plant, table).past(plant, note, False), paths[0], subject, scale)
        ]
    logs = []
    for path, file in files.items():
        if is_journal(path):
            past = Histories(table, journals=[path]).past(plant, note)
        elif has_unit_tags(file, plant, table):
            past = Histories(table, exports=[file]).past(plant, note, any_signal=False)
        else:
            with progress("Reading", size_of(file) > 5 * MB) as show:
                past = read_log(file, subject, table, note, show)
            if (tally := past.tallies[0]).used < tally.rows:
                note(str(tally))
        logs.append(_log_of(past, path, subject, scale))
    return logs


def _log_of(past: Past, path: Path, subject: Subject, scale: Scale | None) -> Log:
    runs, model = _usable_runs(past, subject), subject.model
    readings = zip(runs, past.logs(runs, model.signals), strict=True)
    logs = [replace(past.batch_log(run, log, model.signal, model.signals[1:]), ended_s=None) for run, log in readings]
    if not (logs := [log for log in logs if len(log.at_s)]):
        raise InputError(f"there is no batch of {quote(subject.name)} with readings of {quote(model.signal)}", path)
    logs = named_apart(on_scale(logs, model, note, scale, str(path), past.columns.get(model.signal)))
    _question_lengths(logs, subject, path)
    # A log's rows keep their places. Otherwise the batches come one after another.
    counts, lines = np.cumsum([len(log.at_s) for log in logs]), [run.lines for run in runs if run.lines is not None]
    places = np.concatenate(lines).argsort().argsort() if lines else np.arange(counts[-1])
    return Log(logs, np.split(places, counts[:-1]), past.tallies)


def _usable_runs(past: Past, subject: Subject) -> list[PastStep]:
    """With those whose end is not known, since a batch that is still running is what `predict` is for."""
    runs = [run for run in past.steps if (run.recipe, run.step) == (subject.recipe, subject.step)]
    runs = [run for run in runs if run.unit == subject.unit or run.lines is not None or not subject.unit_only]
    runs = [replace(run, left_out=run.left_out or "it was held") if run.is_interrupted else run for run in runs]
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
