"""Reads a batch record into the runs of phases, and keeps count of what becomes of its rows."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np

from batchpace.diagnostics import note
from batchpace.files.batch_records.events import Transition, change_in, runs_between
from batchpace.files.batch_records.layout import RecordLayout, any_merit
from batchpace.files.batch_records.questions import check_layout
from batchpace.files.batch_records.runs import ABORTED, NO_END, NO_START, PhaseRun
from batchpace.files.inputs import InputFile
from batchpace.files.tables.cells import BLANKS
from batchpace.files.tables.header import words_in
from batchpace.files.tables.opening import open_table
from batchpace.files.tables.options import USUAL_LIMITS, Column, Kind
from batchpace.files.tables.reader import read_places
from batchpace.files.tables.table import Table
from batchpace.files.tables.tally import NO_DATA, Tally
from batchpace.model.arrays import Floats
from batchpace.model.errors import InputError
from batchpace.model.phases import is_cleaning
from batchpace.model.wording import listing

_DAY_S = 86400.0
_KINDS: dict[str, Kind] = {"duration": "number", "held": "number", "unit": "text"}
_NOT_YET = re.compile(
    r"^[^\d#=]+$|(?<![\d.,:])(?:000[01]|1753|1899|1900|9999)[-/.]\d+[-/.]|\d[-/.]\d+[-/.](?:1899|1900|9999)"
)
"""What stands for a time that has not come: a word, or the first or last date that a database has."""
_NOT_DONE = re.compile(
    r"\b(not|in progress|in process|incomplete|wip|open|plan\w*|sched\w*|created|pending|waiting|queued|ready)\b"
)
_RECIPE_PATH = re.compile(r"^\d+:([^\\]+)(?:\\.*)?$")
"""FactoryTalk Batch writes the batch's number, its recipe, and the way down to the phase."""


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


def read_record(path: InputFile, layout: RecordLayout, zone: ZoneInfo) -> BatchRecord:
    table = _table_of(path, layout)
    record, rows = BatchRecord(table.file, table.skipped, dict.fromkeys(table.lines, "no time")), _labelled(table)
    if layout.kind == "events":
        timed = zip(rows, table.times(" time", zone).tolist(), table.texts("event"), strict=True)
        events = ((replace(row, start=at, end=at), text) for row, at, text in timed if not math.isnan(at))
        record.runs += runs_between(events, table.has("step"), record.account)
    elif layout.kind == "steps":
        record.runs += _step_rows(table, layout, rows, zone)
    else:
        record.runs += _batch_rows(table, layout, rows, zone)
    return record


def _table_of(path: InputFile, layout: RecordLayout) -> Table:
    """A column of times is named by its step, a space and its part."""
    header, name = layout.header, str(path)
    check_layout(layout, name)
    places = {
        Column(label, "number" if label == "quantity" else "text", label == "batch"): (index,)
        for label, index in layout.labels.items()
    } | {
        Column(f"{step} {part}", _KINDS.get(part, "time"), part != "unit"): place
        for step, parts in layout.steps.items()
        for part, place in parts.items()
    }
    read_as = (f"{column.name.strip()}={header.heading(place)}" for column, place in places.items())
    note(f"{name}: read as a record of {layout.kind}, with {listing(read_as, 40)}")
    if unused := header.spare({column.name: place for column, place in places.items()}):
        note(f"{name}:{header.line}: columns not used: {listing((header.headings[index] for index in unused), 30)}")
    with open_table(path, header.options, USUAL_LIMITS, any_merit, ()) as opened:
        table = read_places(replace(opened, header=header), places, USUAL_LIMITS)
    if not len(table):
        raise InputError("the record has no rows", name)
    for column in (column for column in table.columns.values() if column.kind == "time"):
        if any(cells := ["" if _NOT_YET.search(str(cell)) else cell for cell in column.cells]):
            column.cells[:] = cells
    return table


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
    recipes = (_RECIPE_PATH.sub(r"\1", text) for text in _labels(table, "recipe"))
    names = zip(batches, recipes, phases, _labels(table, "unit"), strict=True)
    rest = zip(np.nan_to_num(table.numbers("quantity")).tolist(), _labels(table, "family"), table.lines, strict=True)
    return [
        PhaseRun(*own, 0.0, 0.0, quantity=size if size > 0 else None, family=family, file=table.file, lines=(line,))
        for own, (size, family, line) in zip(names, rest, strict=True)
    ]


def _spans(table: Table, layout: RecordLayout, zone: ZoneInfo) -> dict[str, tuple[Floats, Floats]]:
    """Each step's starts and ends, from any two of a start, an end and a duration."""
    spans, latest = {}, dict[int, Floats]()
    clocks = [(index,) for index in layout.header.dates_and_clocks[1]]

    def instants(step: str, part: str) -> Floats:
        """Times of day that share a column of dates go on past midnight."""
        times, place = table.times(f"{step} {part}", zone), layout.steps[step].get(part, ())
        if place[1:]:
            before = latest.get(place[0], times)
            times = times + _DAY_S * np.nan_to_num(np.ceil((before - times) / _DAY_S - 0.5 * (part == "start")).clip(0))
            latest[place[0]] = np.fmax(before, times)
        return times

    for step in layout.steps:
        start, parts = instants(step, "start"), layout.steps[step]
        if parts.get("end") in clocks and "start" in parts and parts["start"] not in clocks:
            # The end is a time of day alone: the first such after the start.
            shown = (datetime.fromtimestamp(at, zone).utcoffset() for at in np.nan_to_num(start).tolist())
            wall_s = start + [offset.total_seconds() if offset else 0.0 for offset in shown]
            end = start + (table.durations(f"{step} end") - wall_s) % _DAY_S
        else:
            end = instants(step, "end")
        if np.isnan(start).all() or np.isnan(end).all():
            took_s = table.durations(f"{step} duration")
            start, end = np.where(np.isnan(start), end - took_s, start), np.where(np.isnan(end), start + took_s, end)
        spans[step] = start, end
    return spans


def _timed(row: PhaseRun, start: float, end: float, status: str) -> Iterator[PhaseRun]:
    change = change_in(status)[0]
    doubts = {
        ABORTED: change in (Transition.ABORT, Transition.STOP),
        NO_START: math.isnan(start),
        NO_END: math.isnan(end) or change in (Transition.START, Transition.HOLD) or _NOT_DONE.search(words_in(status)),
        "it ends before it starts": end < start,
    }
    if times := [at for at in (start, end) if not math.isnan(at)]:
        yield replace(
            row, start=times[0], end=max(times), doubt=next((why for why, is_so in doubts.items() if is_so), "")
        )


def _step_rows(table: Table, layout: RecordLayout, rows: list[PhaseRun], zone: ZoneInfo) -> list[PhaseRun]:
    starts, ends = _spans(table, layout, zone)[""]
    if not table.has(" end") and not table.has(" duration"):
        of = "its batch's next step" if table.has("step") else "the next batch on its unit"
        note(f"{table.file}: no column gives an end or a duration, so each row is taken to end as {of} starts")
        following: dict[str, float] = {}
        for place in np.argsort(-starts, kind="stable")[: np.isfinite(starts).sum()]:
            key = rows[place].batch if table.has("step") else rows[place].unit
            ends[place], following[key] = following.get(key, math.nan), starts[place]
    columns = zip(
        _with_pauses(table, "", rows, zone), starts.tolist(), ends.tolist(), table.texts("status"), strict=True
    )
    return [run for each in columns for run in _timed(*each)]


def _with_pauses(table: Table, step: str, rows: list[PhaseRun], zone: ZoneInfo) -> list[PhaseRun]:
    """With how long the step was held, and when its batch left the unit."""
    lefts, held_s = np.nan_to_num([table.times(f"{step} left", zone), table.durations(f"{step} held")]).tolist()
    return [replace(row, left=left or None, held_s=held) for row, left, held in zip(rows, lefts, held_s, strict=True)]


def _batch_rows(table: Table, layout: RecordLayout, rows: list[PhaseRun], zone: ZoneInfo) -> Iterator[PhaseRun]:
    """A step with no column for its start or its end takes that from the step beside it."""
    timed = _spans(table, layout, zone)
    steps = [(step, layout.steps[step]) for step in _in_order(timed)]
    spans = [timed[step] for step, _ in steps]
    # A batch that is still running has ended its earlier steps.
    statuses = [text if change_in(text)[0] is Transition.ABORT else "" for text in table.texts("status")]
    for place, (step, names) in enumerate(steps):
        starts, ends = spans[place]
        has_own = ~np.isnan(starts) | ~np.isnan(ends) | ("duration" in names)
        if not names.keys() & {"end", "duration"} and steps[place + 1 :]:
            note(f"{table.file}: no column gives the end of {step}, so it ends as {steps[place + 1][0]} starts")
            ends = spans[place + 1][0]
        if "start" not in names and np.isnan(starts).all() and place:
            note(f"{table.file}: no column gives the start of {step}, so it starts as {steps[place - 1][0]} ends")
            starts = spans[place - 1][1]
            ends = ends if "end" in names else starts + table.durations(f"{step} duration")
        spans[place], units = (starts, ends), _labels(table, f"{step} unit")
        own = _with_pauses(table, step, rows, zone)
        for row in np.flatnonzero(has_own):
            run = replace(own[row], phase=step, unit=units[row] or rows[row].unit, is_unit_shared=not units[row])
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
