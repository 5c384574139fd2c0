"""Tells a batch record from a table of readings by its first rows, and finds its columns."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from batchpace.files.batch_records.events import Transition, change_in
from batchpace.files.batch_records.timings import Place, Timing, has_word, timings_in
from batchpace.files.history.layout import header_merit
from batchpace.files.tables import log_columns
from batchpace.files.tables.cells import BLANKS
from batchpace.files.tables.header import Header
from batchpace.files.tables.numbers import is_number
from batchpace.files.tables.options import Column
from batchpace.model.phases import fold, is_at_rest


def _also(column: Column, aliases: str) -> Column:
    return replace(column, aliases=(*column.aliases, *aliases.split(", ")), distinctive=False)


BATCH = _also(
    log_columns.BATCH,
    "batch nr, batch code, sublot, lot, lot id, lot no, lot number, brew, brew no, gyle, charge, chargennummer, "
    "order, order no, order number, process order, production order, manufacturing order, work order",
)
_RECIPE = _also(
    log_columns.RECIPE,
    "product id, product cd, beer, brand, material, material number, article, item, sku, formula, grade, rezept, "
    "produkt, artikel",
)
_UNIT = _also(
    log_columns.UNIT,
    "unit id, work unit, equipment id, equipment name, equip name, machine, primary element, resource, work center, "
    "work centre, teilanlage, line, anlage",
)
_STEP = _also(
    log_columns.STEP,
    "phase module, operation name, operation short text, operation description, step description, process step, "
    "process, stage, activity, operation activity, task, unit procedure, schritt, phase id",
)
_QUANTITY = _also(log_columns.QUANTITY, "batch quantity, batch qty, size, volume, amount, menge")
_FAMILY = log_columns.optional("family", "product family, product group")
_STATUS = log_columns.optional("status", "state, result, outcome, end state, phase status, batch status")
_EVENT_HEADINGS = ("event", "eventtype", "eventname", "action", "transition", "newstate", "message", "ereignis")
_MEASURE = re.compile(r"k?g|t|lbs?|[hm]?l|m[3³]|gal|bbl|ea|pcs?|st", re.IGNORECASE)
_TIME_KEYS = {fold(name) for name in (log_columns.TIME.name, *log_columns.TIME.aliases)}


@dataclass(frozen=True)
class RecordLayout:
    kind: Literal["steps", "events", "batches"]
    """What it has a row for."""
    header: Header
    labels: dict[str, int]
    """`batch`, `recipe`, `unit`, `step`, `quantity`, `family`, `status` or `event` → its position."""
    steps: dict[str, dict[str, Place]]
    """Step → part → its place, as in a `Timing`. The step has no name, unless there is a row for each batch."""
    plans: list[Place]
    """The columns of times that are not those of work."""
    rivals: Sequence[Timing] = ()
    """Those that fit a row's start, end or duration as well as the one that is taken."""

    @property
    def spare(self) -> list[int]:
        places = [*((index,) for index in self.labels.values()), *self.plans]
        places += [place for parts in self.steps.values() for place in parts.values()]
        return self.header.spare({str(place): place for place in places})

    def with_names(self, recipes: Collection[str], units: Collection[str], phases: Collection[str]) -> "RecordLayout":
        """A column that holds the plant's recipes, units or phases is theirs, whatever its heading."""
        layout = self
        for label, names in {
            "recipe": recipes,
            "unit": units,
            "step": phases if self.kind != "batches" else (),
        }.items():
            own = [layout.labels[label]] if label in layout.labels else []
            index = self.header.holding(names, own + layout.spare)
            if label not in self.header.options.columns and index is not None:
                layout = replace(layout, labels=layout.labels | {label: index})
        return layout


def as_samples(header: Header) -> Header:
    """A sheet that comes with a record may head its batches as a record does."""
    if header.places(log_columns.BATCH) or not (places := header.places(BATCH)):
        return header
    said = {**header.options.columns, "batch": header.headings[places[0][0]]}
    return replace(header, options=replace(header.options, columns=said))


def any_merit(header: Header) -> tuple[int, ...]:
    """How much a row is like the headings of a batch record, a log or an export."""
    fits, *rest = header_merit(own := header.with_own_flags())
    layout = record_layout(own)
    return fits or bool(layout), sum(map(len, layout.steps.values())) if layout else 0, *rest


def record_layout(header: Header) -> RecordLayout | None:
    """None for a table of another kind."""
    is_data = any(re.search(r"\d:\d\d", heading) for heading in header.headings[:60])
    is_data &= not any(said.startswith("#") for said in header.options.columns.values())
    is_named = header.places(BATCH) or header.places(_STEP)
    has_start = any(has_word("start|started", heading) for heading in header.headings[:60])
    is_long = all(map(header.places, (log_columns.TIME, log_columns.TAG, log_columns.VALUE)))
    if is_data or is_long or not (is_named or (has_start and not header_merit(header)[0])):
        return None
    labels, timings = _labels_in(header), timings_in(header)
    plans = [each.place for each in timings if each.part == "plan"]
    # Beside a step, a batch's own start and end say nothing of the row.
    plans += [each.place for each in timings if each.rank > 1 and "step" in labels]
    timings = [each for each in timings if each.place not in plans and each.place[-1] not in labels.values()]
    own = _best(each for each in timings if not each.step and each.part not in ("time", "unit"))
    times = [each for each in timings if each.part == "time"]
    usual = [each.place for each in times if not each.step or fold(header.heading(each.place)) in _TIME_KEYS]
    time = (
        next(iter([*header.places(log_columns.TIME), *usual, *(each.place for each in times)]), None) if times else None
    )
    is_distinct = _are_distinct(header, labels)
    if time and own.keys().isdisjoint(("start", "end")) and (event := _event_column(header, labels)) is not None:
        labels = {name: index for name, index in labels.items() if index != event and name != "status"}
        return RecordLayout("events", header, labels | {"event": event}, {"": {"time": time}}, plans)
    if "step" not in labels and is_distinct and (steps := _step_columns(header, labels, timings, usual)):
        return RecordLayout("batches", header, labels, steps, plans)
    others = header.spare({"": (*labels.values(), *(time or ()))})
    has_readings = any(is_number(cell) for index in others for cell in header.cells(index))
    if (
        (time or header.places(log_columns.TIME))
        and not _are_distinct(header, labels, own.get("start", ()))
        and (has_readings or not _lists_steps(header, labels))
    ):
        return None  # A log of readings, which may repeat its batch's start in every row.
    has_end = not own.keys().isdisjoint(("end", "duration"))
    has_further = any(each.place != time and each.place not in usual for each in times)
    if time and "start" not in own and (has_end or has_further or _lists_steps(header, labels)):
        own["start"] = time
    elif usual and not has_end and "step" not in labels:
        return None
    if "start" in own and "end" in own and any(header.cells(own["end"][-1])):
        own.pop("duration", None)
    is_timed = "start" in own or own.keys() >= {"end", "duration"}
    ranks = {each.part: each.rank for each in timings if own.get(each.part) == each.place}
    rivals = [
        each for each in timings if not each.step and each.rank == ranks.get(each.part) and each.place != own[each.part]
    ]
    return RecordLayout("steps", header, labels, {"": own}, plans, rivals) if is_timed else None


def _labels_in(header: Header) -> dict[str, int]:
    """Of the headings that fit each, the first whose cells fit too. `Unit` is as often the unit of measure."""

    def first(column: Column, fits: Collection[int] | None = None) -> int | None:
        names = [column.name] if column.name in header.options.columns else [column.name, *column.aliases]
        found = (place[0] for name in names for place in header.places(Column(name)))
        return next((i for i in found if fits is None or i in fits or column.name in header.options.columns), None)

    cells = {i: [cell for cell in header.cells(i) if cell.lower() not in BLANKS] for i in header.spare({})[:200]}
    numeric = [index for index, own in cells.items() if all(map(is_number, own))]
    named_step = first(_STEP, cells.keys() - numeric)
    found = {column.name: first(column) for column in (BATCH, _RECIPE, _FAMILY, _STATUS)} | {
        "unit": first(_UNIT, [index for index, own in cells.items() if not all(map(_MEASURE.fullmatch, own or "-"))]),
        "step": first(_STEP) if named_step is None else named_step,
        "quantity": first(_QUANTITY, numeric),
    }
    return {name: index for name, index in found.items() if index is not None}


def _best(timings: Iterable[Timing]) -> dict[str, Place]:
    return {each.part: each.place for each in reversed(list(timings))}


def _step_columns(
    header: Header, labels: dict[str, int], timings: Sequence[Timing], usual: Collection[Place]
) -> dict[str, dict[str, Place]]:
    """Those with headings such as `Ferment start` and `End of crash`. One such as `Brew date` is a start too."""
    batches = list(filter(None, header.cells(labels["batch"]))) if "batch" in labels else []
    marked = [each for each in timings if each.step and each.part in ("start", "end")]
    if not marked and (len(set(batches)) < len(batches) or any(e.part == "start" for e in timings)):
        return {}
    named = [each for each in timings if each.step and each.place not in usual]
    named = [each._replace(part="start") if each.part == "time" else each for each in named]
    in_order = dict.fromkeys(each.step for each in sorted(named, key=lambda each: each.place[-1]))
    steps = {step: _best(each for each in named if each.step == step) for step in in_order}
    steps = {step: parts for step, parts in steps.items() if parts.keys() & {"start", "end", "duration"}}
    instants = sum(part in ("start", "end") for parts in steps.values() for part in parts)
    return steps if instants > (not marked) and sum(map(len, steps.values())) > 1 else {}


def _event_column(header: Header, labels: dict[str, int]) -> int | None:
    """The column of events such as `Started`. The state column of a log is none: it repeats, or seldom shows an end."""
    if "event" in header.options.columns:
        return header.places(Column("event"))[0][0]
    keys = {fold(header.headings[index]): index for index in header.spare({})[:30]}
    if {"event", "pvalue"} <= keys.keys():  # FactoryTalk Batch, whose first states may lie far down.
        return keys["pvalue"]
    whose = [header.cells(labels[name]) for name in ("batch", "step") if name in labels]
    for key, index in sorted(keys.items(), key=lambda pair: pair[0] not in _EVENT_HEADINGS):
        seen = {(change_in(cell)[0], *rest) for cell, *rest in zip(header.cells(index), *whose, strict=False)}
        changes = Counter(change for change, *_ in seen)
        starts, ends = changes[Transition.START], changes[Transition.END] + changes[Transition.STOP]
        is_filled = sum(map(bool, header.cells(index))) >= 0.8 * len(header.below)
        is_logged = key in _EVENT_HEADINGS or (ends >= 0.6 * starts and _are_distinct(header, labels, [index]))
        if starts and is_filled and is_logged:
            return index
    return None


def _are_distinct(header: Header, labels: dict[str, int], further: Sequence[int] = ()) -> bool:
    """Whether the first rows mostly differ in their batch, step, unit or these columns."""
    places = [*(labels[name] for name in ("batch", "step", "unit") if name in labels), *further]
    rows = list(zip(*map(header.cells, places), strict=False))
    return 3 * len(set(rows)) >= len(rows)


def _lists_steps(header: Header, labels: dict[str, int]) -> bool:
    """Whether batches go from unit to unit, and no row shows a unit at rest, as some of a historian's would."""
    if not labels.keys() >= {"batch", "step", "unit"}:
        return False
    batches, phases, units = (header.cells(labels[name]) for name in ("batch", "step", "unit"))
    is_at_work = not any(map(is_at_rest, batches + phases))
    return is_at_work and len(set(zip(batches, units, strict=False))) > len(set(batches))
