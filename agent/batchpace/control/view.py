"""What the controller knows, as of one tick. The terminal, the metrics and the API all read these values."""

import math
import zlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal

from batchpace.control.alarms.standing import Alarm
from batchpace.control.causes import Cause, Obstacle
from batchpace.control.dispatch.preparations import PreparationDispatcher
from batchpace.control.dispatch.starts import Starts
from batchpace.control.facts import Change, Report
from batchpace.control.ledger.batch import Batch
from batchpace.control.planning.planner import Planner
from batchpace.control.planning.plans import loads_of, planned_steps
from batchpace.control.planning.undated import expected_back
from batchpace.control.published import Internal, NameOrBlank, Reason, Time
from batchpace.control.records import Amount, OrderRecord, PlannedStep, SensorUse, StepOverride, StepRun
from batchpace.control.state import cleanings
from batchpace.control.state.book import Book
from batchpace.control.state.cleanings import batch_count
from batchpace.control.state.experience import StepRecord
from batchpace.control.state.snapshot import PlantState
from batchpace.control.state.units import Modes, UnitCondition
from batchpace.estimation.prediction import Prediction
from batchpace.messages import State
from batchpace.model.operations import Operation, operations
from batchpace.model.plant import Plant
from batchpace.model.refits import StepName
from batchpace.model.settings import Follow, Mode
from batchpace.model.times import spell_time
from batchpace.scheduling.plan import Breach, Key, Plan

_FAR_OFF_S = 30 * 86400.0


@dataclass(frozen=True, slots=True)
class UnitView:
    name: str
    state: str
    """The ISA-88 state, or `unknown` when it cannot be relied on."""
    follow: Follow
    """How the agent learns what it does."""
    manual: bool
    order: NameOrBlank
    """The batch that is in it, or was when it could last be read."""
    step: NameOrBlank
    """That batch's step. There is none while turns are filling the unit."""
    batches: tuple[str, ...]
    """All that are in it, which are several in a load."""
    maintenance: NameOrBlank
    """That which is under way."""
    cleanliness: Literal["clean", "dirty", "cleaning"] | None
    """Of an empty unit whose cleanings are followed."""
    batches_since_major: int | None
    major_every: int | None
    """After so many, a major cleaning is due. Both are null where its table has none."""
    capacity: float | None
    min_load: float
    mode: Mode
    highest_mode: Mode
    """The furthest that the plant file and the command line let the mode go."""
    fault: Reason | None
    """Why it cannot be read, or can take no batch."""
    out_of_service: bool
    out_from: Time | None
    """When an outage that is still to come begins."""
    out_until: Time | None
    """When it is expected back."""
    condition: Internal[UnitCondition]
    outage: Internal[Cause | None]
    """Why the unit can take no batch, if it cannot."""

    @property
    def unreadable(self) -> Cause | None:
        return self.condition.unreadable

    @property
    def batch(self) -> Key | None:
        return (self.order, self.step) if self.order else None


@dataclass(frozen=True, slots=True)
class StartTask:
    """An order's next start on units that the agent cannot command, or in a load."""

    order: str
    step: str
    units: tuple[str, ...]
    advice: Literal["now", "wait", "blocked", "later"]
    """`wait`: it is due, but would risk its hold limit. `blocked`: it is due, but cannot start. `later`: not due."""
    at: Time | None
    """About when to start it, if that is known."""
    reason: Reason | None = None
    load: tuple[str, ...] = ()
    """The orders that go in together, with this one, if there are several."""


@dataclass(frozen=True, slots=True)
class CleaningView:
    """A changeover that is work of its own."""

    unit: str
    state: Literal["done", "running", "planned"]
    start: Time
    end: Time
    before: NameOrBlank = ""
    """The order that a planned one is for."""
    by_hand: bool = False
    """Whether it is for a person to start and to report."""
    due: bool = False
    """Whether a person is to start it now."""
    waiting: Reason | None = None
    """Why it cannot start, if it is due."""


@dataclass(frozen=True, slots=True)
class View:
    now: float
    halted: bool
    """Whether a fault in the agent stops starts."""
    links: Mapping[str, Cause | None]
    """Connection → what is wrong with it."""
    units: Mapping[str, UnitView]
    orders: Mapping[str, OrderRecord]
    archived: Mapping[str, int]
    """State → how many more orders are in the journal's archive."""
    runs: Mapping[Key, StepRun]
    """What has happened, and what is running."""
    reports: Mapping[Key, Report]
    predictions: Mapping[Key, Prediction]
    """For the running steps."""
    plan: tuple[PlannedStep, ...]
    """The steps of the open orders within the horizon, begun or not, in order of start."""
    breaches: tuple[Breach, ...]
    unplanned: Mapping[str, str]
    """Open order → why it is not in the plan, or not all of it."""
    waiting: Mapping[Key, Cause]
    """Step that is due or held back → why it has not started."""
    tasks: tuple[StartTask, ...]
    cleanings: tuple[CleaningView, ...]
    """In order of start."""
    overrides: Mapping[Key, StepOverride]
    alarms: tuple[Alarm, ...]
    batches: Mapping[str, Batch]
    changes: tuple[Change, ...]
    """What people have changed about batches, and can undo."""
    sensors: Mapping[tuple[str, str], SensorUse]
    """Those that are not where the plant file has them."""
    overdue: Mapping[tuple[str, str], Amount] = field(default_factory=dict)
    """By material and name, the deliveries that are due and have not been said to have come."""
    step_records: Mapping[StepName, StepRecord] = field(default_factory=dict)

    def operation(self, plant: Plant, key: Key) -> Operation:
        """Of a step that is planned, or is in its order's route."""
        return operations(plant, self.batches[key[0]].order or self.orders[key[0]].order)[key[1]]

    @property
    def ends(self) -> dict[str, float]:
        """When each order is planned to be finished, if that has a date."""
        by_end = sorted(self.plan, key=lambda step: step.end)
        return {step.order: step.end for step in by_end if step.order not in self.unplanned}

    def revisions(self, names: Iterable[str]) -> dict[str, str]:
        """Order → a mark that changes with all that people can say of it."""
        records = (self.orders[name] for name in names if name in self.orders)
        said: dict[str, list[object]] = {each.order.id: [each.order, each.state] for each in records}
        told = (*self.overrides.items(), *self.reports.items(), *(((f.order, ""), f.number) for f in self.changes))
        emptied = (((unit.order, ""), unit.out_until) for unit in self.units.values() if unit.out_until)
        for key, value in (*told, *emptied):
            said.get(key[0], []).append((key[1], value))
        return {name: f"{zlib.crc32(repr(each).encode(errors='replace')):x}" for name, each in said.items()}

    @property
    def to_approve(self) -> tuple[Key, ...]:
        return tuple(key for key, cause in self.waiting.items() if cause.kind == Obstacle.NEEDS_APPROVAL)


def view_of(
    state: PlantState,
    book: Book,
    modes: Modes,
    planner: Planner,
    starts: Starts,
    preparations: PreparationDispatcher,
    alarms: tuple[Alarm, ...],
) -> View:
    planned, memory = {order.id for order in planner.orders}, book.memory
    queued = {order: "it is queued beyond the horizon" for order in book.open if order not in planned}
    risky = {key: Cause(Obstacle.RISKY, detail=f"{each.risk:.0%}") for key, each in starts.postponed.items()}
    # The plan is from before an order left memory only while a fault keeps it from being re-timed.
    shown = planner.shown_plan(state)
    early = {
        key: Cause(Obstacle.EARLY, detail=spell_time(planner.origin + shown.slots[key].start_s, book.plant.zone))
        for key in shown.held & shown.slots.keys()
    }
    plan = tuple(step for step in planned_steps(shown, planner.origin) if step.order in memory.orders)
    loads = loads_of(book.plant, shown)
    early |= _awaiting_mates(book, shown, loads)
    batches = {name: book.batch(name) for name in memory.orders}
    return View(
        state.now,
        state.halted,
        state.link_faults,
        {name: _unit(state, book, modes, unit) for name, unit in state.units.items()},
        dict(memory.orders.rows),
        dict(memory.archived.rows),
        {run.key: run for run in book.all_runs()},
        {(name, step): told for name, batch in batches.items() for step, told in batch.reports.items()},
        dict(state.predictions),
        plan,
        tuple(replace(each, by_s=round(each.by_s)) for each in planner.dated_plan.breaches),
        queued | dict(shown.unplanned),
        early | risky | starts.waiting,
        tuple(_tasks(state, book, starts, plan, loads, early)),
        tuple(sorted(_cleanings(state, book, preparations, shown, planner.origin), key=lambda each: each.start)),
        dict(memory.overrides.rows),
        alarms,
        batches,
        tuple(fact for fact in memory.facts.values() if isinstance(fact, Change)),
        dict(memory.sensors.rows),
    )


def _unit(state: PlantState, book: Book, modes: Modes, unit: UnitCondition) -> UnitView:
    name, shown = unit.name, None if unit.unreadable else unit.state
    outage, record = state.outages.get(name), book.memory.unit(name)
    is_coming = record.out_of_service and (record.out_from or 0.0) > state.now
    is_full, spec = unit.occupied and not unit.filling, book.plant.units[name]
    major = book.plant.major_cleaning(name)
    return UnitView(
        name=name,
        state=(State.RUNNING if shown == State.IDLE and (unit.cleaning or unit.filling) else shown) or "unknown",
        follow=book.plant.follows(name),
        manual=unit.manual and not unit.unreadable,
        order=unit.order if is_full else unit.filling,
        step=unit.step if is_full else "",
        batches=tuple(dict.fromkeys(s.order for s in book.holdings.inside(name) if unit.occupied or unit.filling)),
        maintenance=state.maintained.get(name, ""),
        cleanliness=_cleanliness(state, book, unit),
        batches_since_major=batch_count(book, name).batches if major else None,
        major_every=major.every if major else None,
        capacity=spec.capacity if spec.capacity < math.inf else None,
        min_load=spec.min_load,
        mode=modes.of(name),
        highest_mode=modes.ceilings[name],
        fault=outage or unit.unreadable,
        out_of_service=name in state.out_of_service,
        out_from=record.out_from if is_coming else None,
        out_until=expected_back(book, state, name) if outage else record.out_until if is_coming else None,
        condition=unit,
        outage=outage,
    )


def _cleanliness(state: PlantState, book: Book, unit: UnitCondition) -> Literal["clean", "dirty", "cleaning"] | None:
    last = next(reversed(cleanings.since_last_batch(book, unit)), None)
    if unit.cleaning or (last and last.ended is None):
        return "cleaning"
    if unit.occupied or unit.filling or not (last or (unit.order and book.plant.cleaning_table(unit.name))):
        return None
    return "clean" if last and cleanings.expired_at(book, unit.name, last) >= state.now else "dirty"


def _awaiting_mates(book: Book, plan: Plan, loads: Mapping[Key, tuple[Key, ...]]) -> dict[Key, Cause]:
    """The steps that are ready, and for which it pays to wait until another batch of their load is."""

    def ready_s(key: Key) -> float:
        order, runs = book.open[key[0]], book.runs(key[0])
        before = (name for name in book.tasks(order).before[key[1]] if not (name in runs and runs[name].ended))
        return max((slot.end_s for name in before if (slot := plan.slots.get((key[0], name)))), default=-math.inf)

    found: dict[Key, Cause] = {}
    for load in {load for load in loads.values() if all(name in book.open for name, _ in load)}:
        if ready_s(last := max(load, key=ready_s)) > -math.inf:
            ready = (key for key in load if ready_s(key) == -math.inf and key[1] not in book.runs(key[0]))
            found |= dict.fromkeys(ready, Cause(Obstacle.LOAD_NOT_READY, order=last[0]))
    return found


def _tasks(
    state: PlantState,
    book: Book,
    starts: Starts,
    plan: tuple[PlannedStep, ...],
    loads: Mapping[Key, tuple[Key, ...]],
    early: Mapping[Key, Cause],
) -> Iterator[StartTask]:
    """Each order's next starts that are for a person, in the order of the plan."""
    for step in plan:
        key, order = (step.order, step.step), book.open.get(step.order)
        cause, task = starts.waiting.get(key), partial(StartTask, *key, step.units)
        task = partial(task, load=tuple(name for name, _ in loads.get(key, ())))
        is_theirs = key in loads or cause == Cause(Obstacle.BY_HAND) or not book.plant.is_commanded(step.units)
        if not (is_theirs and order and book.tasks(order).is_next(step.step, book.runs(order.id))):
            continue
        if cause:
            yield task("now", step.start) if cause.kind == Obstacle.BY_HAND else task("blocked", None, cause)
        elif postponed := starts.postponed.get(key):
            until, cause = max(postponed.until, step.start), Cause(Obstacle.RISKY, detail=f"{postponed.risk:.0%}")
            yield task("wait", until if until < state.now + _FAR_OFF_S else None, cause)
        else:
            yield task("later", step.start, early.get(key))


def _cleanings(
    state: PlantState, book: Book, preparations: PreparationDispatcher, plan: Plan, origin: float
) -> Iterator[CleaningView]:
    for name, runs in book.memory.cleanings.items():
        current = cleanings.since_last_batch(book, state.units[name]) if name in state.units else []
        yield from (CleaningView(name, "done", run.started, run.ended) for run in runs if run.ended is not None)
        if current and (run := current[-1]).ended is None:
            end = run.started + cleanings.expected_s(book, state.units[name], run.recipe, current[:-1])
            yield CleaningView(
                name, "running", run.started, max(end, state.now), by_hand=not state.units[name].cleaning
            )
    waiting = dict(preparations.waiting)
    for each in plan.cleanings:
        start, end, cause = origin + each.start_s, origin + each.end_s, waiting.pop(each.unit, None)
        by_hand, due = preparations.is_for_people(each.unit), cause == Cause(Obstacle.BY_HAND)
        yield CleaningView(each.unit, "planned", start, end, each.before, by_hand, due, None if due else cause)
