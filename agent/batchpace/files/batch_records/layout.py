"""Tells a batch record from a historian's export by its headings, and finds its columns."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Literal

from batchpace.files.batch_records.events import Transition, change_in
from batchpace.files.history.layout import header_merit
from batchpace.files.history.sources import EXPORT_LIMITS, TableFile, content_of
from batchpace.files.tables.cells import looks_like_value
from batchpace.files.tables.header import Header, heading_key, unit_in
from batchpace.files.tables.opening import open_table
from batchpace.files.tables.options import (
    LOG_BATCH,
    LOG_QUANTITY,
    LOG_RECIPE,
    LOG_STEP,
    LOG_TIME,
    LOG_UNIT,
    Column,
    TableOptions,
    optional,
)


def _also(column: Column, aliases: str) -> Column:
    return replace(column, aliases=(*column.aliases, *aliases.split(", ")), distinctive=False)


def _instant(name: str, words: str, others: str) -> Column:
    forms: tuple[str, ...] = (
        "{}",
        "{} time",
        "{} date",
        "{} date time",
        "{} timestamp",
        "{} time utc",
        "{} utc",
        "{} at",
        "{} on",
    )
    forms += ("actual {}", "actual {} time", "actual {} date", "time {}", "date {}")
    forms += tuple(f"{of} {form}" for of in ("phase", "step", "operation", "batch") for form in forms[:2])
    spellings = (form.format(word) for form in forms for word in words.split("|"))
    return optional(name, ", ".join([*spellings, others]), "time")


_STARTS, _ENDS = "start|started|begin|began", "end|ended|finish|finished|stop|complete|completed|done"
BATCH = _also(LOG_BATCH, "batch nr, batch code, lot, lot id, lot no, lot number, brew, brew no, gyle, charge, order")
RECIPE = _also(LOG_RECIPE, "product id, beer, brand, material, article, item, sku, formula, grade, rezept, produkt")
UNIT = _also(LOG_UNIT, "unit id, equipment id, equipment name, machine, resource, work center, line, anlage")
STEP = _also(LOG_STEP, "phase id, operation name, process step, stage, activity, task, unit procedure, schritt")
_QUANTITY = _also(LOG_QUANTITY, "batch quantity, batch qty, size, volume, amount, menge")
_FAMILY = optional("family", "product family, product group")
_START = _instant("start", _STARTS, "from, time in, beginn, startzeit, anfang")
_END = _instant("end", _ENDS, "to, until, time out, ende, endzeit, endezeit")
_LEFT = optional("left", "left at, emptied, emptied at, vacated, unit released, unit free", "time")
_MEASURES = ("s", "sec", "secs", "seconds", "min", "mins", "minutes", "h", "hr", "hrs", "hours", "days", "ms")
_DURATION = optional(
    "duration", ", ".join(["actual duration, run time, dauer, minutes, hours", *(f"duration {m}" for m in _MEASURES)])
)
_HELD = optional("held", ", ".join(["held time, hold time, hold duration", *(f"held {m}" for m in _MEASURES)]))
_STATUS = optional("status", "state, result, outcome, end state, phase status, batch status")
_EVENT = optional("event", "event type, event name, action, transition, new state, state, status, message, ereignis")
_LABELS = (BATCH, RECIPE, UNIT, _QUANTITY, _FAMILY)

_PARTS = {"start": _STARTS, "end": _ENDS, "duration": "duration|days|hours|minutes", "unit": "unit|tank|vessel"}
_NO_STEP = re.compile(r"(plan(ned)?|sched(uled)?|target|due|expected|actual|batch|total|date|time|shift)\b.*|")


@dataclass(frozen=True)
class RecordLayout:
    kind: Literal["steps", "events", "batches"]
    """What it has a row for."""
    header: Header
    columns: list[Column]
    steps: dict[str, dict[str, str]]
    """With a row for each batch: step → `start`, `end`, `duration` or `unit` → the name of that column."""

    def with_labels(self, recipes: Collection[str], units: Collection[str]) -> "RecordLayout":
        """A column that holds the plant's recipes or units is theirs, whatever its heading."""
        header, columns = self.header, list(self.columns)
        for column, names in (RECIPE, recipes), (UNIT, units):
            own = [place[0] for place in header.places(column)]
            spare = header.spare({each.name: places[0] for each in columns if (places := header.places(each))})
            if column.name not in header.options.columns and (index := header.holding(names, own + spare)) is not None:
                said = {**header.options.columns, column.name: header.headings[index]}
                header = replace(header, options=replace(header.options, columns=said))
        return replace(self, header=header, columns=columns)


def as_samples(header: Header) -> Header:
    """A sheet that comes with a record may head its batches as a record does."""
    if header.places(LOG_BATCH) or not (places := header.places(BATCH)):
        return header
    said = {**header.options.columns, "batch": header.headings[places[0][0]]}
    return replace(header, options=replace(header.options, columns=said))


def heading_row(path: TableFile, options: TableOptions) -> Header:
    """Of a batch record, a log or an export. It has just those of the user's `columns` that the file has."""

    def merit(header: Header) -> tuple[int, ...]:
        fits, *rest = header_merit(own := header.with_own_flags())
        is_record = record_layout(own) is not None
        return fits or is_record, is_record, *rest

    with open_table(content_of(path), str(path), options, EXPORT_LIMITS, merit, [LOG_TIME]) as table:
        return table.header.with_own_flags()


def record_layout(header: Header) -> RecordLayout | None:
    """None for a table of another kind."""
    if not header.places(BATCH) and not header.places(STEP):
        return None
    labels = [replace(BATCH, required=True), *_LABELS[1:]]
    if not header.places(STEP) and (steps := _step_columns(header)):
        own = (
            Column(name, "time" if part in ("start", "end") else "text")
            for s in steps.values()
            for part, name in s.items()
        )
        return RecordLayout("batches", header, [*labels, _STATUS, *own], steps)
    starts, ends, lengths = (_with_values(header, column) for column in (_START, _END, _DURATION))
    taken = {index for place in starts + ends for index in place}
    times = [place for place in header.places(LOG_TIME) if not taken.issuperset(place)]
    if times and not starts and not ends and (event := _event_column(header)):
        return RecordLayout("events", header, [*labels, STEP, LOG_TIME, event], {})
    if times and not _are_distinct(header, list(next(iter(starts), ()))):
        return None  # A log of readings, which may repeat its batch's start in every row.
    # Times under a heading that is not known are likely the ends, and a row must not be taken to last until the next.
    lacks_end = not ends and not lengths and _has_further_times(header, [*starts, *times])
    instants = [replace(_START, required=bool(starts)), replace(_END, required=lacks_end or not (starts or times))]
    if times and not starts and (ends or lengths or lacks_end):
        said = {name: heading for name, heading in header.options.columns.items() if name != "time"}
        start = "+".join(header.headings[index] for index in times[0])
        header = replace(header, options=replace(header.options, columns={**said, "start": start}))
    elif not ((starts and (ends or lengths or not times)) or (ends and lengths)):
        return None
    return RecordLayout("steps", header, [*labels, STEP, *instants, _LEFT, _DURATION, _HELD, _STATUS], {})


def _has_further_times(header: Header, known: list[tuple[int, ...]]) -> bool:
    """Loggers write one time in several forms, and a planned time is no end."""
    usual = {heading_key(name) for name in (LOG_TIME.name, *LOG_TIME.aliases, _LEFT.name, *_LEFT.aliases)}
    for index in header.spare({str(place): place for place in known}):
        heading, cells = header.headings[index].lower(), list(filter(None, header.cells(index)))
        is_known = heading_key(heading) in usual or _NO_STEP.fullmatch(heading) or "." in heading
        if cells and not is_known and all(re.search(r"\d:\d\d", cell) for cell in cells):
            return True
    return False


def _with_values(header: Header, column: Column) -> list[tuple[int, ...]]:
    """`From` and `Done` are as often something else."""
    places = header.places(column)
    cells = [cell for place in places for cell in header.cells(place[-1]) if cell]
    is_timed = any(looks_like_value(cell, "time") and (column.kind != "time" or len(cell) > 3) for cell in cells)
    return places if is_timed or not cells or column.name in header.options.columns else []


def _step_columns(header: Header) -> dict[str, dict[str, str]]:
    """Those with headings such as `Ferment start` and `End of crash`, if some hold times."""
    steps: dict[str, dict[str, str]] = {}
    said, is_timed = header.options.columns, False
    usual = {at[-1] for column in (_START, _END, _DURATION, UNIT) for at in header.places(column)}
    names = {at[0][0]: name for name in said if (at := header.places(Column(name)))}
    for index in sorted({*header.spare({}), *names} - usual):
        name = names.get(index, header.headings[index])
        bare = name.removesuffix(f"({unit_in(name)})").removesuffix(f"[{unit_in(name)}]")
        words = " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", bare))).lower()
        for part, marks in _PARTS.items():
            found = re.fullmatch(rf"(.+?) (?:{marks})(?: date| time| at| utc)*|(?:{marks})(?: of)? (.+)", words)
            if found and not _NO_STEP.fullmatch(step := found[1] or found[2]):
                steps.setdefault(step, {}).setdefault(part, name)
                is_timed |= part in ("start", "end") and any(looks_like_value(c, "time") for c in header.cells(index))
    steps = {step: parts for step, parts in steps.items() if parts.keys() - {"unit"}}
    return steps if is_timed and sum(map(len, steps.values())) > 1 and _are_distinct(header, []) else {}


def _event_column(header: Header) -> Column | None:
    """A log of readings may have a state too, but it repeats it, or seldom shows an end."""
    for alias in (_EVENT.name, *_EVENT.aliases, *filter(None, header.headings[:30])):
        column = replace(_EVENT, aliases=(alias,))
        for index, *_ in header.places(column)[:1]:
            whose = [header.cells(at[0][0]) for each in (BATCH, STEP) if (at := header.places(each))]
            seen = {(change_in(cell)[0], *rest) for cell, *rest in zip(header.cells(index), *whose, strict=False)}
            changes = Counter(change for change, *_ in seen)
            starts, ends = changes[Transition.START], changes[Transition.END] + changes[Transition.STOP]
            is_state = alias in ("state", "status") or alias not in (_EVENT.name, *_EVENT.aliases)
            is_filled = sum(map(bool, header.cells(index))) >= 0.8 * len(header.below)
            is_logged = (
                starts and is_filled and (not is_state or (ends >= 0.6 * starts and _are_distinct(header, [index])))
            )
            if is_logged or "event" in header.options.columns:
                return column
    return None


def _are_distinct(header: Header, further: list[int]) -> bool:
    """Whether the first rows mostly differ in their batch, step, unit or these columns."""
    places = [at[0][0] for column in (BATCH, STEP, UNIT) if (at := header.places(column))] + further
    rows = list(zip(*map(header.cells, places), strict=False))
    return 3 * len(set(rows)) >= len(rows)
