"""Each unit's cleanings, as people, tags and PLCs have told of them, and its count towards a major one."""

import math
from collections.abc import Iterator
from dataclasses import replace

from batchpace.control.causes import Cause, Obstacle, Trigger
from batchpace.control.effects import PLC, Note, Output, UnitCleaned
from batchpace.control.records import BatchCount, CleaningRun
from batchpace.control.state.book import Book
from batchpace.control.state.loads import last_load, visit_of
from batchpace.control.state.units import UnitCondition
from batchpace.model.loads import Load, Visit, loads_in
from batchpace.model.orders import Order
from batchpace.model.times import spell_time
from batchpace.ports import OLD_CLEANINGS

_KEPT = 30
_SLACK_S = 60.0
"""People give times in whole minutes."""


def latest(book: Book, unit: str) -> CleaningRun | None:
    return next(reversed(book.memory.cleanings.get(unit, ())), None)


def since_last_batch(book: Book, unit: UnitCondition) -> list[CleaningRun]:
    runs = () if unit.occupied else book.memory.cleanings.get(unit.name, ())
    return [run for run in runs if follows_last_batch(run, unit)]


def dirtied_by(book: Book, unit: str) -> str | None:
    """The order that last left the unit, if the unit needs cleanings and none has ended since."""
    last, runs = book.holdings.last(unit), book.memory.cleanings.get(unit, ())
    if last is None or not book.plant.cleaning_table(unit):
        return None
    return None if any(run.ended and run.ended >= (last.left or 0) for run in runs) else last.order


def follows_last_batch(run: CleaningRun, unit: UnitCondition) -> bool:
    return run.started >= unit.left - _SLACK_S and (run.ended is None or run.ended > unit.left)


def store(book: Book, unit: str, run: CleaningRun | None, anew: bool) -> None:
    """Adds a cleaning, or else replaces or removes the latest."""
    runs = book.memory.cleanings.get(unit, ())
    runs = (*(runs if anew else runs[:-1]), *([run] if run else []))
    for old in runs[:-_KEPT]:
        book.memory.put_away(OLD_CLEANINGS, (unit, old.started), old)
    book.memory.cleanings.put(unit, runs[-_KEPT:]) if runs else book.memory.cleanings.drop(unit)


def next_recipe(book: Book, unit: str) -> str | None:
    """That of the batch which the plan has next in the unit. Of a load, the one that takes the longest cleaning."""
    planned = (
        step for step in book.memory.plans.get("published", ()) if unit in step.units and step.order in book.open
    )
    coming, load = [step for step in planned if step.step not in book.runs(step.order)], last_load(book, unit)
    recipes = (book.open[step.order].recipe for step in coming if step.start == coming[0].start)
    return max(recipes, key=lambda to: book.plant.changeover(unit, load.recipes if load else (), to).time, default=None)


def apply(book: Book, event: UnitCleaned) -> Iterator[Output]:
    known = latest(book, event.unit)
    if event.by_phase:
        running = known is not None and known.ended is None
        is_known = running or bool(known and (known.ended or 0.0) > event.started)
        if is_known if event.ended is None else not (known and running and event.ended > known.started):
            return
    goes_on = known is not None and (known.beat == event.beat if known.beat and event.beat else known.ended is None)
    if known and goes_on and (known.ended is not None or not (event.aborted or event.ended is not None)):
        return
    if event.aborted:
        if not goes_on:
            return
        store(book, event.unit, None, anew=False)
    elif known and goes_on:
        store(book, event.unit, replace(known, ended=max(event.ended or 0.0, known.started)), anew=False)
    else:
        recipe = event.recipe if event.recipe in book.plant.recipes else next_recipe(book, event.unit)
        store(book, event.unit, CleaningRun(event.started, event.ended, recipe, event.beat), anew=True)
    how = "was given up" if event.aborted else "has begun" if event.ended is None else "has ended"
    yield Note("step", f"The cleaning of {event.unit} {how}", PLC)
    yield Cause(Trigger.CLEANING, event.unit, detail=how)


def end_unseen(book: Book, unit: str, entered: float) -> Iterator[Output]:
    """A batch has entered the unit, so a cleaning that was not seen to end is over."""
    if (known := latest(book, unit)) and known.ended is None and entered > known.started:
        yield from apply(book, UnitCleaned(unit, known.started, entered, beat=known.beat))


def expired_at(book: Book, unit: str, run: CleaningRun) -> float:
    """When the cleaning must be renewed. A renewal that takes no time is no cleaning."""
    table = book.plant.cleaning_table(unit)
    lasts_s = table.valid_for if table and table.same.time else None
    return math.inf if lasts_s is None or run.ended is None else run.ended + lasts_s


def expected_s(book: Book, unit: UnitCondition, recipe: str | None, earlier: list[CleaningRun]) -> float:
    """How long a cleaning for this recipe takes. One that only renews an `earlier` one is the short kind."""
    table = book.plant.cleaning_table(unit.name)
    if table is None:
        return 0.0
    if not recipe or unit.recipe not in book.plant.recipes:
        return max(table.same.time, table.other.time)
    renews = any(_serves(book, unit, run, recipe) for run in earlier)
    return table.same.time if renews else _needed_s(book, unit, recipe)


def why_not_clean(book: Book, unit: UnitCondition, order: Order, entering: float) -> Cause | None:
    """Why the order's batch may not enter the empty unit at this time."""
    runs, table = since_last_batch(book, unit), book.plant.cleaning_table(unit.name)
    if unit.cleaning or (table and runs and runs[-1].ended is None):
        return Cause(Obstacle.BEING_CLEANED, unit.name)
    if table is None or unit.recipe not in book.plant.recipes or (unit.order == order.id and not unit.mates):
        return None
    if not _needed_s(book, unit, order.recipe):
        return None
    if not runs or not _serves(book, unit, runs[-1], order.recipe):
        return Cause(Obstacle.NOT_CLEAN, unit.name, order.id)
    if entering > (until := expired_at(book, unit.name, runs[-1])) + 1:
        return Cause(Obstacle.CLEANING_EXPIRED, unit.name, detail=spell_time(until, book.plant.zone))
    return None


def _serves(book: Book, unit: UnitCondition, run: CleaningRun, recipe: str) -> bool:
    if run.recipe not in book.plant.recipes:
        return True
    return _needed_s(book, unit, run.recipe) >= _needed_s(book, unit, recipe)


def _needed_s(book: Book, unit: UnitCondition, recipe: str) -> float:
    return book.plant.changeover(unit.name, unit.recipes, recipe, batch_count(book, unit.name).batches).time


def batch_count(book: Book, unit: str) -> BatchCount:
    """With the latest batch or load that has entered the unit. The journal keeps the count of closed orders."""
    count = book.memory.unit(unit).batch_count
    if not book.plant.major_cleaning(unit):
        return count
    visits = [visit_of(stay) for stay in book.holdings.all_in(unit) if not stay.filling]
    leaves = max((each.leaves for each in visits if each.enters == count.entered), default=-math.inf)
    counted = Load([Visit(count.entered, leaves, count.order, each) for each in count.recipes], count.batches)
    is_settled = True
    for load in loads_in(book.plant, unit, (each for each in visits if each.enters > count.entered), counted):
        last = load.visits[-1]
        mates = tuple(recipe for recipe in load.recipes if recipe != last.recipe)
        count = BatchCount(load.batches, last.order, last.recipe, last.enters, mates)
        is_settled &= all(each.order not in book.open for each in load.visits if each not in counted.visits)
        if is_settled and count != book.memory.unit(unit).batch_count:
            book.memory.units.put(unit, replace(book.memory.unit(unit), batch_count=count))
    return count
