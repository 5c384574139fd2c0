"""Tells the scheduler where the plant stands."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence

from batchpace.control.planning.plans import loads_of
from batchpace.control.planning.tactics import Tactics
from batchpace.control.planning.undated import Undated, expected_back
from batchpace.control.records import Amount, CleaningRun, StepRun
from batchpace.control.state import cleanings
from batchpace.control.state.book import Book
from batchpace.control.state.cleanings import batch_count
from batchpace.control.state.loads import LOADING_S
from batchpace.control.state.outages import next_step_in
from batchpace.control.state.plant_in_force import UNDATED_S
from batchpace.control.state.snapshot import PlantState
from batchpace.control.state.stock import Stock, drawn, flows_of
from batchpace.control.state.units import UnitCondition
from batchpace.messages import Action, State
from batchpace.model.calendars import finish
from batchpace.model.operations import duration_s, pause_calendars, step_of
from batchpace.model.orders import Order
from batchpace.model.plant import Plant
from batchpace.scheduling.plan import Cleaned, Key, Pin, Plan, Situation, Started, UnitPast

_SOON_S = 1.0
_UNLIKELY = 0.2


def head_starts(book: Book) -> dict[str, dict[str, float]]:
    """Order → step → how long it had run before its latest move, where other work counts from its start."""
    found: dict[str, dict[str, float]] = {}
    for order in book.open.values():
        for run in (run for run in book.latest(order) if run.entered):
            if any(each.during == run.step for each in book.tasks(order).operations.values()):
                found.setdefault(order.id, {})[run.step] = (run.entered or 0.0) - run.started
    return found


def still_loading(book: Book, state: PlantState, plan: Plan) -> dict[Key, Key]:
    """The steps that are ready, and were to go in with a batch that has just begun → the step of that batch."""
    found: dict[Key, Key] = {}
    for key, load in loads_of(book.plant, plan).items():
        runs = (book.runs(name).get(step) for name, step in load)
        first = next((run for run in runs if run and run.ended is None and state.now - run.started <= LOADING_S), None)
        if first and (order := book.open.get(key[0])) and first.units == plan.slots[key].units:
            tasks, own = book.tasks(order), book.runs(order.id)
            is_ready = tasks.is_next(key[1], own) and all(run.ended for run in tasks.sources(key[1], own))
            found |= {key: first.key} if is_ready else {}
    return found


class Situations:
    def __init__(self, book: Book, stock: Stock, tactics: Tactics) -> None:
        self._book, self._stock = book, stock
        self._fixed_routes = tactics.replan == "once"
        self._steady: dict[Key, float] = {}
        self._past: dict[Key, tuple[StepRun, float, Started]] = {}
        """The ended runs, each with an origin and what it is as a fact from there."""
        # A later end would keep a perishable step waiting when its risk is already acceptable.
        self._likely = 1 - max(_UNLIKELY, book.plant.control.risk)

    @property
    def _plant(self) -> Plant:
        return self._book.plant

    def of(
        self, state: PlantState, orders: Sequence[Order], origin: float, undated: Undated, loading: Mapping[Key, Key]
    ) -> Situation:
        book, now = self._book, state.now
        self._steady = {key: end for key, end in self._steady.items() if key in state.predictions}
        back_at = self._back_at(state, origin)
        started: dict[Key, Started] = {}
        not_before = {key: at for key, at in state.held_back.items() if at > now}
        past, self._past = self._past, {}
        for order in orders:
            for run in book.runs(order.id).values():
                known = past.get(key := run.key)
                if not (known and known[0] is run and known[1] == origin):
                    known = run, origin, self._started(state, run, origin)
                started[key] = known[2]
                has_ended = run.ended is not None and run.ended <= now
                if has_ended and (self._plant.is_commanded(run.units) or run.left is None):
                    self._past[key] = known
            if back_at:
                not_before.update(self._trapped(state, order, back_at))
            if order.after or order.after_start:
                not_before.update((key, math.inf) for key in never_starting(book, order))
        for key, command in state.starting.items():
            if key not in started and (owner := book.open.get(command.batch)):
                length_s = duration_s(self._plant, owner, command.step, command.units)
                pauses = pause_calendars(self._plant, step_of(self._plant, owner, command.step), command.units)
                started[key] = Started(command.units, now - origin, finish(self._plant, pauses, now, length_s) - origin)
        started |= {key: started[first] for key, first in loading.items() if first in started}
        not_before |= {key: origin + at_s for key, at_s in undated.held_until_s().items()}
        pins = {}
        for key, override in book.memory.overrides.items():
            if override.pinned_units or override.pinned_start is not None:
                start_s = None if override.pinned_start is None else override.pinned_start - origin
                pins[key] = Pin(override.pinned_units, start_s)
            if override.refused_until is not None:
                not_before[key] = max(override.refused_until, not_before.get(key, now))
        pins.update(self._entered(state))
        return Situation(
            now - origin,
            started,
            self._pasts(state, back_at, origin),
            {
                key: pin
                for key, pin in pins.items()
                if key not in started and key[1] not in undated.tasks.get(key[0], ())
            },
            {key: at - origin for key, at in not_before.items() if key not in started},
            {name: self._supplies(state, name, origin, loading) for name in self._plant.materials},
            {name: self._batches(state, name) for name in self._plant.units if self._plant.major_cleaning(name)},
        )

    def _batches(self, state: PlantState, unit: str) -> int:
        """A start that has been commanded counts."""
        book, count = self._book, batch_count(self._book, unit)
        for command in state.starting.values():
            if unit in command.units and command.batch != count.order and command.batch in book.open:
                return self._plant.count_after(unit, count.recipes, book.open[command.batch].recipe, count.batches)
        return count.batches

    def _supplies(self, state: PlantState, material: str, origin: float, loading: Iterable[Key]) -> tuple[Amount, ...]:
        book, lots = self._book, self._stock.lots(material, state.now)
        for name, step in (*state.starting, *loading):
            if name in book.open and step not in book.runs(name):
                flows = flows_of(book, book.open[name], step, state.now, None)
                lots = drawn(lots, -sum(amount for used, (_, amount) in flows if used == material))
        to_come = self._stock.to_come(material, state.now)
        return tuple((at - origin, quantity) for at, quantity in (*lots, *to_come))

    def _started(self, state: PlantState, run: StepRun, origin: float) -> Started:
        """A step that nothing has called complete always ends in the future. One that was moved starts at the move."""
        if run.ended is not None:
            end = min(run.ended, state.now)
        else:
            end = max(self._steady_end(state, run.key), state.now + _SOON_S)
            if state.out_of_service:
                unseen = (state.out_of_service.get(unit) for unit in run.units if not state.units[unit].sees)
                end = max([end, *filter(None, unseen)])
        # Tags and people may say that a batch has left before its next step has begun. With a PLC that is a loss.
        is_out = run.left is not None and not self._plant.is_commanded(run.units) and self._is_said_to_have_left(run)
        left_s = max(run.left or end, end) - origin if is_out else None
        units = run.units if run.left is None or self._is_latest_in_its_units(run) else ()
        return Started(
            units, min(run.entered or run.started, end) - origin, end - origin, run.ended is not None, left_s
        )

    def _is_said_to_have_left(self, run: StepRun) -> bool:
        batch = self._book.batch(run.order)
        return (
            run.step in batch.observed or run.skipped or getattr(batch.reports.get(run.step), "left", None) is not None
        )

    def _is_latest_in_its_units(self, run: StepRun) -> bool:
        """The scheduler orders a unit's facts by their starts, and one that was moved in may have an early one."""
        inside = (stay for unit in run.units for stay in self._book.holdings.inside(unit))
        return self._plant.units.keys() >= set(run.units) and all(
            (stay.ended or math.inf) >= stay.entered for stay in inside
        )

    def _steady_end(self, state: PlantState, key: Key) -> float:
        """The median end, held while it stays likely. A noisy one would hop across shifts, and the plan with it."""
        prediction, held = state.predictions[key], self._steady.get(key)
        is_noisy = prediction.source == "sensor"
        if held and is_noisy and prediction.quantile(_UNLIKELY) <= held <= prediction.quantile(self._likely):
            return held
        self._steady[key] = prediction.p50
        return prediction.p50

    def _entered(self, state: PlantState) -> Iterator[tuple[Key, Pin]]:
        """A batch whose turns or id have come before its first phase runs its next step in the unit that has it."""
        book = self._book
        for command in (each.command for each in book.memory.commands.values()):
            if command.action == Action.FILL and (order := book.open.get(command.batch)):
                yield (order.id, book.tasks(order).after[command.step][0]), Pin(command.units)
        for name, unit in state.units.items():
            if unit.filling in book.open:
                stays = [stay for stay in book.batch(unit.filling).stays if stay.filling and stay.left is None]
                yield from (
                    ((stay.order, stay.step), Pin((name,))) for stay in stays if stay.unit == name and stay.step
                )
            elif unit.occupied and not unit.step and name not in state.outages and (order := book.open.get(unit.order)):
                yield from (((order.id, step), Pin((name,))) for step in [next_step_in(book, order, name)] if step)

    def _trapped(self, state: PlantState, order: Order, back_at: dict[str, float]) -> Iterator[tuple[Key, float]]:
        """The order's next steps and when they can start, if the batch is in a unit that it cannot leave for now."""
        for run in self._book.runs(order.id).values():
            stuck = [
                at for unit in run.units if (at := back_at.get(unit, math.inf)) < math.inf and state.units[unit].stuck
            ]
            if stuck and run.left is None:
                yield from (((order.id, name), max(stuck)) for name in self._book.tasks(order).after[run.step])

    def _pasts(self, state: PlantState, back_at: dict[str, float], origin: float) -> dict[str, UnitPast]:
        pasts = {}
        for name, unit in state.units.items():
            blocked_s, known = back_at.get(name, origin) - origin, unit.recipe in self._plant.recipes
            cleaned = self._cleaned(state, unit, origin) if self._plant.cleaning_table(name) else None
            if unit.cleaning and not cleaned:
                blocked_s = max(blocked_s, state.now + _SOON_S - origin)
            if (known and unit.state == State.IDLE) or cleaned or unit.cleaning:
                pasts[name] = UnitPast(
                    unit.recipe if known else None, unit.left - origin, blocked_s, cleaned, unit.mates
                )
            elif known and unit.order not in self._book.open:
                pasts[name] = UnitPast(unit.recipe, state.now - origin, blocked_s, mates=unit.mates)
            elif name in back_at:
                pasts[name] = UnitPast(blocked_until_s=blocked_s)
        return pasts

    def _cleaned(self, state: PlantState, unit: UnitCondition, origin: float) -> Cleaned | None:
        runs, asked = cleanings.since_last_batch(self._book, unit), self._book.memory.commands.get(unit.name)
        if asked and asked.command.action == Action.CLEAN and not (runs and runs[-1].ended is None):
            runs.append(CleaningRun(state.now, None, asked.command.recipe))
        shown = (stay for stay in self._book.holdings.inside(unit.name) if stay.filling and not stay.planned)
        if unit.filling and (stay := next(shown, None)) and not (runs and runs[-1].ended):
            return Cleaned(stay.entered - origin)  # It is too late for a cleaning, even if none was seen.
        if not runs:
            return None
        *earlier, run = runs
        recipe = run.recipe if run.recipe in self._plant.recipes else None
        end = run.ended or max(
            run.started + cleanings.expected_s(self._book, unit, recipe, earlier), state.now + _SOON_S
        )
        # The plan takes a turn to go in as it ends. Where the plant shows that it has not, the cleaning may expire.
        is_seen_empty = unit.sees and not unit.filling
        if is_seen_empty and cleanings.expired_at(self._book, unit.name, run) < state.now:
            end -= UNDATED_S
        return Cleaned(end - origin, recipe)

    def _back_at(self, state: PlantState, origin: float) -> dict[str, float]:
        """When each unit that is out is planned to be back. A plan that is never made again must wait for it."""
        unknown = origin + UNDATED_S if self._fixed_routes else math.inf
        return {name: expected_back(self._book, state, name) or unknown for name in state.outages}


def aborted_before(book: Book, order: Order) -> str | None:
    """An aborted order for which this one waits in vain."""
    awaited = (*order.after, *(other for other in order.after_start if not book.runs(other)))
    return None if book.runs(order.id) else next((o for o in awaited if book.state(o) == "aborted"), None)


def never_starting(book: Book, order: Order) -> list[Key]:
    """The first steps of an order that waits in vain, which would otherwise keep its place and hold up the rest."""
    if not aborted_before(book, order):
        return []
    return [(order.id, name) for name, before in book.tasks(order).before.items() if not before]


def barely_differs(old: Situation, new: Situation) -> bool:
    """Whether the facts are the same, and no time has moved by more than 2% of how far ahead it lies."""

    def near(was_s: float, is_s: float) -> bool:
        return was_s == is_s or abs(is_s - was_s) <= max(0.5, 0.02 * (min(was_s, is_s) - new.now_s))

    if (old.pins, old.not_before_s, old.supplies) != (new.pins, new.not_before_s, new.supplies):
        return False
    if old.batches != new.batches or old.started.keys() != new.started.keys():
        return False
    # Once a start that was commanded shows, the past of its unit has no more to say.
    entered = {unit for fact in new.started.values() if not fact.done for unit in fact.units}
    if old.units.keys() - (entered - new.units.keys()) != new.units.keys():
        return False
    for key, fact in new.started.items():
        if (was := old.started[key]) is fact:
            continue
        if (was.units, was.done, was.left_s) != (fact.units, fact.done, fact.left_s) or not near(was.end_s, fact.end_s):
            return False
    pasts = ((old.units[name], past) for name, past in new.units.items())
    return all(
        (was.recipes, was.cleaned) == (past.recipes, past.cleaned)
        and near(was.left_s, past.left_s)
        and near(was.blocked_until_s, past.blocked_until_s)
        for was, past in pasts
    )
