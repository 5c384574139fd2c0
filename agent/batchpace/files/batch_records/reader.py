"""Reads a batch record into the runs of phases, and keeps count of what becomes of its rows."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np

from batchpace.files.batch_records.events import Transition, change_in, runs_between
from batchpace.files.batch_records.layout import RecordLayout
from batchpace.files.batch_records.runs import ABORTED, NO_END, NO_START, PhaseRun
from batchpace.files.history.sources import TableFile, content_of
from batchpace.files.tables.cells import BLANKS
from batchpace.files.tables.local_time import Floats
from batchpace.files.tables.reader import read_table
from batchpace.files.tables.table import Table
from batchpace.files.tables.tally import NO_DATA, Tally
from batchpace.model.errors import InputError
from batchpace.model.phases import is_cleaning

_DAY_S = 86400.0


@dataclass
class BatchRecord:
    file: str
    skipped: int
    fates: dict[int, str]
    """Line → why its row is left out, or nothing once some of it is used."""
    runs: list[PhaseRun] = field(default_factory=list)

    def account(self, line: int, why: str) -> None:
        self.fates[line] = self.fates[line] and why

    def tally(self) -> Tally:
        reasons = Counter(filter(None, self.fates.values())) + Counter({NO_DATA: self.skipped})
        return Tally(self.file, len(self.fates) + self.skipped, reasons)


def read_record(path: TableFile, layout: RecordLayout, zone: ZoneInfo, tell: Callable[[str], None]) -> BatchRecord:
    table = read_table(content_of(path), layout.columns, layout.header.options, name=str(path), tell=tell)
    if not len(table):
        raise InputError("the record has no rows", table.file)
    record, rows = BatchRecord(table.file, table.skipped, dict.fromkeys(table.lines, "no time")), _labelled(table)
    if layout.kind == "events":
        timed = zip(rows, table.times("time", zone).tolist(), table.texts("event"), strict=True)
        events = ((replace(row, start=at, end=at), text) for row, at, text in timed if not math.isnan(at))
        record.runs += runs_between(events, table.has("step"), record.account)
    elif layout.kind == "steps":
        record.runs += _step_rows(table, layout, rows, zone, tell)
    else:
        record.runs += _batch_rows(table, layout, rows, zone, tell)
    return record


def _labels(table: Table, name: str) -> list[str]:
    return ["" if text.lower() in BLANKS else text for text in table.texts(name)]


def _labelled(table: Table) -> list[PhaseRun]:
    """Each row, with no times yet."""
    batches, phases = _labels(table, "batch"), _labels(table, "step")
    if table.has("step") and not any(one and one == other for one, other in pairwise(batches)) and "" in batches:
        # The batch is written only where it changes.
        above = ""
        for row, phase in enumerate(phases):
            above = batches[row] or above
            batches[row] = batches[row] if is_cleaning(phase) else above
    names = zip(batches, _labels(table, "recipe"), phases, _labels(table, "unit"), strict=True)
    rest = zip(np.nan_to_num(table.numbers("quantity")).tolist(), _labels(table, "family"), table.lines, strict=True)
    return [
        PhaseRun(*own, 0.0, 0.0, quantity=size if size > 0 else None, family=family, file=table.file, lines=(line,))
        for own, (size, family, line) in zip(names, rest, strict=True)
    ]


def _spans(table: Table, layout: RecordLayout, names: dict[str, str], zone: ZoneInfo) -> tuple[Floats, Floats]:
    """From any two of a start, an end and a duration."""
    start, end = (table.times(names.get(part, ""), zone) for part in ("start", "end"))
    places = [
        layout.header.places(column)
        for column in layout.columns
        if column.name in (names.get("start"), names.get("end"))
    ]
    if len(places) == 2 and all(places) and places[0][0][0] == places[1][0][0]:
        end = np.where(end < start, end + _DAY_S, end)  # They share a column of dates, and the step ran past midnight.
    if np.isnan(start).all() or np.isnan(end).all():
        took_s = table.durations(names.get("duration", ""))
        return np.where(np.isnan(start), end - took_s, start), np.where(np.isnan(end), start + took_s, end)
    return start, end


def _timed(row: PhaseRun, start: float, end: float, status: str) -> Iterator[PhaseRun]:
    change = change_in(status)[0]
    doubts = {
        ABORTED: change in (Transition.ABORT, Transition.STOP),
        NO_START: math.isnan(start),
        NO_END: math.isnan(end) or change not in (None, Transition.END),
        "it ends before it starts": end < start,
    }
    if times := [at for at in (start, end) if not math.isnan(at)]:
        yield replace(
            row, start=times[0], end=max(times), doubt=next((why for why, is_so in doubts.items() if is_so), "")
        )


def _step_rows(
    table: Table, layout: RecordLayout, rows: list[PhaseRun], zone: ZoneInfo, tell: Callable[[str], None]
) -> list[PhaseRun]:
    starts, ends = _spans(table, layout, {part: part for part in ("start", "end", "duration")}, zone)
    if not table.has("end") and not table.has("duration"):
        of = "its batch's next step" if table.has("step") else "the next batch on its unit"
        tell(f"{table.file}: no column gives an end or a duration, so each row is taken to end as {of} starts")
        following: dict[str, float] = {}
        for place in np.argsort(-starts, kind="stable")[: np.isfinite(starts).sum()]:
            key = rows[place].batch if table.has("step") else rows[place].unit
            ends[place], following[key] = following.get(key, math.nan), starts[place]
    lefts, held_s = np.nan_to_num(table.times("left", zone)).tolist(), np.nan_to_num(table.durations("held")).tolist()
    rows = [replace(row, left=left or None, held_s=held) for row, left, held in zip(rows, lefts, held_s, strict=True)]
    columns = zip(rows, starts.tolist(), ends.tolist(), table.texts("status"), strict=True)
    runs = [run for each in columns for run in _timed(*each)]
    return _joined(runs) if "step" in table.options.columns else runs


def _joined(runs: list[PhaseRun]) -> list[PhaseRun]:
    """The user may name a coarser column for the step, such as the unit procedure, which then has several rows."""
    found: list[PhaseRun] = []
    for run in sorted(runs, key=lambda run: (run.batch, run.unit, run.start)):
        last = found[-1] if found else None
        is_same = last and (last.batch, last.unit, last.phase) == (run.batch, run.unit, run.phase)
        if last and is_same and run.start - last.end <= 0.25 * (run.end - last.start) and run.batch:
            whole = replace(last, end=max(last.end, run.end), left=run.left, held_s=last.held_s + run.held_s)
            found[-1] = replace(whole, doubt=last.doubt or run.doubt, lines=last.lines + run.lines)
        else:
            found.append(run)
    return found


def _batch_rows(
    table: Table, layout: RecordLayout, rows: list[PhaseRun], zone: ZoneInfo, tell: Callable[[str], None]
) -> Iterator[PhaseRun]:
    """A step with no column for its start or its end takes that from the step beside it."""
    timed = {step: _spans(table, layout, names, zone) for step, names in layout.steps.items()}
    steps = [(step, layout.steps[step]) for step in _in_order(timed)]
    spans = [timed[step] for step, _ in steps]
    # A batch that is still running has ended its earlier steps.
    statuses = [text if change_in(text)[0] is Transition.ABORT else "" for text in table.texts("status")]
    for place, (step, names) in enumerate(steps):
        starts, ends = spans[place]
        has_own = ~np.isnan(starts) | ~np.isnan(ends) | ("duration" in names)
        if not names.keys() & {"end", "duration"} and steps[place + 1 :]:
            tell(f"{table.file}: no column gives the end of {step}, so it ends as {steps[place + 1][0]} starts")
            ends = spans[place + 1][0]
        if "start" not in names and np.isnan(starts).all() and place:
            tell(f"{table.file}: no column gives the start of {step}, so it starts as {steps[place - 1][0]} ends")
            starts = spans[place - 1][1]
            ends = ends if "end" in names else starts + table.durations(names.get("duration", ""))
        spans[place], units = (starts, ends), _labels(table, names.get("unit", ""))
        for row in np.flatnonzero(has_own):
            run = replace(rows[row], phase=step, unit=units[row] or rows[row].unit, is_unit_shared=not units[row])
            yield from _timed(run, float(starts[row]), float(ends[row]), statuses[row])


def _in_order(spans: dict[str, tuple[Floats, Floats]]) -> list[str]:
    """As their times show, wherever their columns stand. A step that has only a duration stays behind its neighbour."""
    # At one instant, an end comes before a start.
    moments = {step: np.where(np.isnan(starts), ends - 1, starts) for step, (starts, ends) in spans.items()}
    ranks, rank = {}, 0
    for step, own in moments.items():
        if not np.isnan(own).all():
            rank = sum(int((other < own).sum() > (other > own).sum()) for other in moments.values())
        ranks[step] = rank
    return sorted(spans, key=ranks.__getitem__)
