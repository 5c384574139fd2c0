"""The one way from files to batches and steps: batch records, historian exports, sensor logs, samples and journals."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from batchpace.diagnostics import note, note_left_out, notes_to, progress
from batchpace.estimation.filter.replay import BatchLog
from batchpace.files.batch_records.layout import BATCH, RecordLayout, any_merit, as_samples, record_layout
from batchpace.files.batch_records.reader import BatchRecord, read_record
from batchpace.files.batch_records.runs import PhaseRun
from batchpace.files.history.layout import header_merit
from batchpace.files.history.names import path_of
from batchpace.files.history.reader import has_unit_tags, read_history
from batchpace.files.history.series import History
from batchpace.files.history.sources import EXPORT_LIMITS
from batchpace.files.inputs import MB, Fetched, InputFile, read_text, read_whole, size_of
from batchpace.files.sql import database_url, query_csv
from batchpace.files.tables import log_columns
from batchpace.files.tables.header import Header
from batchpace.files.tables.opening import open_table
from batchpace.files.tables.options import USUAL_LIMITS, Column, TableOptions
from batchpace.files.tables.tally import Tally
from batchpace.learning.batch_records import past_of, runs_in
from batchpace.learning.cutting import cut
from batchpace.learning.journals import past_in
from batchpace.learning.past import NoEnd, Past, PastStep, named_apart
from batchpace.learning.phase_runs import runs_shown
from batchpace.learning.samples import add_samples, signal_names
from batchpace.learning.scales import on_scale
from batchpace.learning.sensor_logs import read_log
from batchpace.learning.subject import Subject
from batchpace.model.errors import InputError
from batchpace.model.phases import fold, phases_of
from batchpace.model.plant import Plant
from batchpace.model.scales import Scale
from batchpace.model.times import spell_duration
from batchpace.model.wording import listing, quote
from batchpace_adapters.sqlite_file import recording

SLOW_S = 2.0
_TIMES = (log_columns.TIME, Column("start", "time"), Column("end", "time"))
_MOST_DURATIONS = 6


@dataclass(frozen=True)
class Log:
    """One step's batches, with the readings on its model's scale."""

    file: str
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
    layouts: list[tuple[InputFile, RecordLayout]] = field(default_factory=list)
    sheets: list[tuple[InputFile, TableOptions]] = field(default_factory=list)
    """Of samples, whose rows name their batches."""
    logs: list[InputFile] = field(default_factory=list)
    """Of one step's readings, which are cut by the labels in their own rows."""
    exports: list[InputFile] = field(default_factory=list)
    records: list[BatchRecord] = field(default_factory=list)
    history: History | None = None
    shown: list[PhaseRun] = field(default_factory=list)
    """The rough cut of `history`."""

    @classmethod
    def of(cls, paths: Sequence[Path], plant: Plant, table: TableOptions, of_one_step: bool = False) -> "Histories":
        """It reads each file's first rows, and runs each query."""
        found = cls(table, list(filter(is_journal, paths)))
        files = (_fetched(path, plant) for path in paths if path not in found.journals)
        headers = {file: _header_of(file, table) for file in files}
        layouts = ((file, record_layout(header)) for file, header in headers.items())
        found.layouts = [(file, layout) for file, layout in layouts if layout and not _are_samples(layout, plant)]
        others = {file: header for file, header in headers.items() if file not in dict(found.layouts)}
        for file, header in others.items() if not of_one_step else ():
            if header.places(BATCH) and not header_merit(header)[0]:
                cause = f"none of the headings ({listing(filter(None, header.headings))}) says when work was done"
                hint = "name them like --column start=HEADING --column end=HEADING, or time=HEADING for readings"
                raise InputError(f"{cause}; {hint}", str(file), header.line)
        tagged = [file for file, header in others.items() if has_unit_tags(file, plant, found._meant_for(header))]
        for file, header in others.items():
            # With no other word of when the steps ran, a table of batches and phases is a historian's.
            is_plain = not any(
                map(header.places, (log_columns.STEP, log_columns.UNIT, Column("state", distinctive=False)))
            )
            is_sheet = found.layouts or (is_plain and (tagged or len(plant.units) > 1))
            if file not in tagged and of_one_step and not found.layouts:
                found.logs.append(file)
            elif file not in tagged and is_sheet and (sheet := as_samples(header)).places(log_columns.BATCH):
                found.sheets.append((file, sheet.options))
            else:
                found.exports.append(file)
        owners = {
            name: [file for file, own in headers.items() if name in own.options.columns] for name in table.columns
        }
        left = {k: v for k, v in table.columns.items() if not owners[k] or {*owners[k]} & {*found.exports}}
        for name in left if not found.exports and not found.logs else ():
            raise InputError(f"--column {quote(f'{name}={left[name]}')}: no file has a column with this heading")
        return replace(found, table=replace(table, columns=left))

    def _meant_for(self, header: Header) -> TableOptions:
        """With the names of units' tags, which may stand in a long table's rows."""
        tags = {} if header.places(log_columns.BATCH) else {k: v for k, v in self.table.columns.items() if "." in k}
        return replace(self.table, columns={**header.options.columns, **tags})

    def read_records(self, plant: Plant) -> None:
        phases = {phase for recipe in plant.recipes.values() for s in recipe.steps for phase in (s.name, *phases_of(s))}
        for file, layout in self.layouts if not self.records else ():
            labelled = layout.with_names([*plant.recipes, *plant.erp.names], plant.units, phases)
            self.records.append(read_record(file, labelled, plant.zone))

    def read_exports(self, plant: Plant, any_signal: bool = True) -> None:
        if self.exports and self.history is None:
            with progress("Reading", sum(map(size_of, self.exports)) > 5 * MB) as show:
                self.history = read_history(self.exports, plant, self.table, any_signal=any_signal, progress=show)
            self.shown = runs_shown(self.history, plant.units)

    def past(self, plant: Plant, any_signal: bool = True) -> Past:
        """Reads every file. A batch that both a record and an export have is taken from the record."""
        self.read_records(plant)
        self.read_exports(plant, any_signal)
        runs = runs_in(self.records, plant, self.shown) if self.records else []
        past, recorded = past_of(self.records, runs, plant), {run.batch for run in runs}
        if self.history:
            with (
                progress("Cutting", False, SLOW_S) as show,
                notes_to(lambda _: None) if self.records else nullcontext(),
            ):
                tagged = cut(self.history, plant, self.shown, show)
            steps = [step for step in tagged.steps if step.batch not in recorded]
            past.add(replace(tagged, steps=steps, cleanings=[] if past.cleanings else tagged.cleanings))
        for path in self.journals:
            with recording(path) as journal:
                past.add(past_in(journal, plant))
        for file, options in self.sheets:
            add_samples(past, file, plant, options)
        for tally in past.tallies:
            note(str(tally))
        return past


def _are_samples(layout: RecordLayout, plant: Plant) -> bool:
    """A few samples of each batch may look like a record. But they have a time, and a model's signal beside it."""
    header, signals = layout.header, signal_names(plant, layout.header.options)
    has_signal = any(fold(" ".join(path_of(heading))) in signals for heading in header.headings)
    return (
        has_signal and layout.kind == "steps" and "step" not in layout.labels and bool(header.places(log_columns.TIME))
    )


def _header_of(file: InputFile, options: TableOptions) -> Header:
    """With just those of the user's `columns` that the file has."""
    with open_table(file, options, EXPORT_LIMITS, any_merit, _TIMES) as table:
        return table.header.with_own_flags()


def _fetched(path: Path, plant: Plant) -> InputFile:
    """A `.sql` file stands for the rows of its query. A pipe is read whole, since it can be read only once."""
    if not path.is_file():
        return read_whole(path, USUAL_LIMITS.bytes)
    if path.suffix.lower() != ".sql":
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
    found, logs = Histories.of(paths, subject.plant, table, of_one_step=True), []
    for file in found.logs:
        with progress("Reading", size_of(file) > 5 * MB) as show:
            past = read_log(file, subject, table, show)
        if (tally := past.tallies[0]).used < tally.rows:
            note(str(tally))
        logs.append(_log_of(past, str(file), subject, scale))
    if others := [*found.journals, *dict(found.layouts), *found.exports]:
        logs.append(_log_of(found.past(subject.plant, any_signal=False), str(others[0]), subject, scale))
    return logs


def _log_of(past: Past, path: str, subject: Subject, scale: Scale | None) -> Log:
    runs, model = _usable_runs(past, subject), subject.model
    readings = zip(runs, past.logs(runs, model.signals), strict=True)
    logs = [replace(past.batch_log(run, log, model.signal, model.signals[1:]), ended_s=None) for run, log in readings]
    if not (logs := [log for log in logs if len(log.at_s)]):
        raise InputError(f"there is no batch of {quote(subject.name)} with readings of {quote(model.signal)}", path)
    logs = named_apart(on_scale(logs, model, scale, path, past.columns.get(model.signal)))
    _question_lengths(logs, subject, path)
    # A log's rows keep their places. Otherwise the batches come one after another.
    counts, lines = np.cumsum([len(log.at_s) for log in logs]), [run.lines for run in runs if run.lines is not None]
    places = np.concatenate(lines).argsort().argsort() if lines else np.arange(counts[-1])
    return Log(path, logs, np.split(places, counts[:-1]), past.tallies)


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


def _question_lengths(batches: list[BatchLog], subject: Subject, path: str) -> None:
    """A batch far longer than its step is more likely several batches, or has its times misread."""
    if long := [batch for batch in batches if batch.at_s.max() > _MOST_DURATIONS * subject.duration_s]:
        note(
            f"{path}: batch {quote(long[0].name)} spans {spell_duration(long[0].at_s.max())}, and the step takes "
            f"{spell_duration(subject.duration_s)} ({len(long):,} such in all); if it is several batches, "
            "name their column with --column 'batch=HEADING', or else check its dates and --time-unit"
        )
