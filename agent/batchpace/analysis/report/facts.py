"""What a report reads from a journal. Every time is a Unix time."""

import json
import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from batchpace.control.effects import ClockJumped, UnitDown
from batchpace.control.facts import Change
from batchpace.control.ledger.batch import stays_of
from batchpace.control.records import CleaningRun, OrderRecord, StepRun
from batchpace.control.requests import ReturnToService, TakeOutOfService
from batchpace.control.state.book import past_book
from batchpace.control.state.memory import TABLES
from batchpace.control.state.stored import INPUT_NAMES, from_json
from batchpace.messages import State, UnitStatus
from batchpace.model.calendars import Span
from batchpace.model.operations import Operation, operations
from batchpace.model.orders import Order
from batchpace.model.plant import Plant
from batchpace.ports import ADVISED, OLD_CLEANINGS, OLD_FORECASTS, Recording
from batchpace.scheduling.plan import Key

_KINDS = {INPUT_NAMES[kind]: kind for kind in (UnitStatus, UnitDown, TakeOutOfService, ReturnToService, ClockJumped)}
_SOUND = (State.IDLE, State.RUNNING, State.COMPLETE)
_DUE_WITHIN_S = 1.0
_SOLVED_WITHIN_S = 60.0
"""A new order is first put in by a quick rule. The plan that people go by follows within this time."""


@dataclass(frozen=True, slots=True)
class PastOrder:
    record: OrderRecord
    order: Order
    """With its own route."""
    runs: dict[str, StepRun]
    operations: Mapping[str, Operation]
    """Empty if it closed before routes were kept, and the plant file no longer has its recipe or steps."""
    changes: tuple[Change, ...] = ()

    @property
    def finished(self) -> float | None:
        if self.record.state != "finished":
            return None
        return max((run.ended for run in self.runs.values() if run.ended is not None), default=self.record.closed)


@dataclass(frozen=True, slots=True)
class Planned:
    """A step in a plan that was published `at` a time."""

    at: float
    units: tuple[str, ...]
    start: float
    end: float


@dataclass(slots=True)
class Facts:
    plant: Plant
    orders: dict[str, PastOrder]
    cleanings: dict[str, list[CleaningRun]] = field(default_factory=lambda: defaultdict(list))
    forecasts: dict[Key, tuple[float, float, float]] = field(default_factory=dict)
    stopped: dict[str, list[Span]] = field(default_factory=lambda: defaultdict(list))
    out_of_service: dict[str, list[Span]] = field(default_factory=lambda: defaultdict(list))
    fell_due: dict[Key, tuple[tuple[str, ...], float]] = field(default_factory=dict)
    clock_set: list[float] = field(default_factory=list)
    baseline: dict[Key, Planned] = field(default_factory=dict)
    """Each step in the plan that stood when the period began, or else in the first that had it."""
    advice: dict[Key, Planned] = field(default_factory=dict)
    """Each step as it fell due before it began, or else in the last plan before that."""

    def runs(self) -> list[tuple[PastOrder, StepRun]]:
        """In order of start."""
        pairs = ((past, run) for past in self.orders.values() for run in past.runs.values())
        return sorted(pairs, key=lambda pair: (pair[1].started, pair[1].ended or math.inf))


def read_facts(recording: Recording, plant: Plant) -> Facts:
    """All but the plans."""
    rows, facts, held = recording.rows(), Facts(plant, {}), defaultdict[str, list[Span]](list)
    book = past_book(rows, plant)
    for name, record in book.memory.orders.items():
        order, runs = book.order(name) or record.order, book.runs(name)
        if order.maintains:
            spans = ((run.started, run.ended or record.closed or math.inf) for run in runs.values())
            facts.out_of_service[order.maintains] += spans
            continue
        known = operations(plant, order) if book.order(name) else {}
        changes = tuple(fact for fact in book.ledger.of(name) if isinstance(fact, Change))
        facts.orders[name] = PastOrder(record, order, runs, known if known.keys() >= runs.keys() else {}, changes)
        for stay in (stay for run in runs.values() for stay in stays_of(run, "")):
            spans = ((begins, ends or math.inf) for begins, ends in runs[stay.step].held)
            held[stay.unit] += (span for span in spans if stay.entered <= span[0] < (stay.left or math.inf))
    for table, *texts in rows:
        if table in ("cleanings", OLD_CLEANINGS, "forecasts", OLD_FORECASTS, ADVISED):
            key, value = (from_json(kind, text) for kind, text in zip(TABLES[table], texts, strict=True))
            if table == "cleanings":
                facts.cleanings[key] += value
            elif table == OLD_CLEANINGS:
                facts.cleanings[key[0]].append(value)
            elif table == ADVISED:
                facts.fell_due[key] = value
            else:
                facts.forecasts[key] = value
    maintained, facts.out_of_service = facts.out_of_service, defaultdict(list)
    _read_downtime(recording, facts)
    for unit, repairs in maintained.items():
        facts.out_of_service[unit] += repairs
    for unit in held.keys() - plant.handshake_units:
        facts.stopped[unit] = sorted({*facts.stopped[unit], *held[unit]})
    return facts


def _read_downtime(recording: Recording, facts: Facts) -> None:
    for at, kind, content in recording.inputs_of(_KINDS):
        match event := from_json(_KINDS[kind], content):
            case UnitStatus():
                _switch(facts.stopped[event.unit], at, None if event.state in _SOUND else math.inf)
            case UnitDown():
                _switch(facts.stopped[event.unit], event.at, math.inf if event.is_down else None)
            case TakeOutOfService():
                _switch(facts.out_of_service[event.unit], at, None)
                facts.out_of_service[event.unit].append((max(at, event.begins or at), event.until or math.inf))
            case ReturnToService():
                _switch(facts.out_of_service[event.unit], at, None)
            case ClockJumped():
                facts.clock_set.append(at)


def _switch(spans: list[Span], at: float, until: float | None) -> None:
    """Ends the span that is under way, and begins one if there is an `until`."""
    if spans and spans[-1][1] > at:
        spans[-1] = min(spans[-1][0], at), at
    if until is not None:
        spans.append((at, until))


def read_plans(recording: Recording, facts: Facts, since: float, until: float) -> None:
    starts = {run.key: run.started for past in facts.orders.values() for run in past.runs.values()}
    first_at: dict[Key, float] = {}
    for at, text in recording.plans(since, until):
        steps: list[dict[str, Any]] = json.loads(text)
        for step in steps:
            key, planned = (step["order"], step["step"]), Planned(at, tuple(step["units"]), step["start"], step["end"])
            begun = at > starts.get(key, math.inf) - 1e-3
            if at - first_at.setdefault(key, at) <= _SOLVED_WITHIN_S and (key not in facts.baseline or not begun):
                facts.baseline[key] = planned
            if begun or key not in starts:
                continue
            old = facts.advice.get(key)
            slid = old and old.start <= planned.start <= at + _DUE_WITHIN_S and set(old.units) == set(planned.units)
            if not slid:
                facts.advice[key] = planned
    # Plans are not kept each time that they are re-timed, so this says more.
    for key, (units, at) in facts.fell_due.items():
        if at <= starts.get(key, -math.inf) + _DUE_WITHIN_S:
            facts.advice[key] = Planned(at, units, at, at)
