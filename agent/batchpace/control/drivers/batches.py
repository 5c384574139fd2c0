"""Which batch a unit's tags are about."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import count
from typing import Protocol

from batchpace.control.events import Assumption
from batchpace.control.state.book import Book
from batchpace.model.orders import Order, steps_of
from batchpace.model.phases import shows
from batchpace.model.plant import Plant, Step


@dataclass(frozen=True, slots=True)
class Sighting:
    """What a unit's tags show of a batch that has entered."""

    unit: str
    shown: str
    """Its id, or nothing without a `batch` tag."""
    recipes: Sequence[str]
    """Those that fit the tags, in the plant file's order."""
    phase: str | None
    at: float
    stuck: bool = False
    """The unit is held or stopped."""


@dataclass(frozen=True, slots=True)
class Identified:
    order: Order
    assumed: tuple[Assumption, ...] = ()


class Batches(Protocol):
    def identify(self, sighting: Sighting) -> Identified | None:
        """None if the batch is unknown and no recipe fits it."""

    def may_be(self, order: Order, recipe: str) -> bool:
        """Whether the recipe has the steps that the batch has been through."""

    def steps_ahead(self, order: Order) -> Sequence[Step]:
        """The steps that the batch has still to start."""

    def pool_to_join(self, order: Order, unit: str) -> Step | None:
        """The pooled step that the batch is in elsewhere, if it may have had this unit too."""

    def next_task(self, order: Order, step: Step, at: float) -> str | None:
        """The name under which the step would start at this time: its own, or its next turn's if there is one."""

    def filled_at(self, order: Order, step: Step) -> float:
        """When the last of the turns that fill the step's unit ended. Infinite while some are to come."""


class RecordedBatches:
    """For a history, which has no orders: a batch is what the tags say that it is."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant

    def identify(self, sighting: Sighting) -> Identified | None:
        return _unplanned(sighting, sighting.shown or _name_by_time(self._plant, sighting, "%S"))

    def may_be(self, order: Order, recipe: str) -> bool:
        return True

    def steps_ahead(self, order: Order) -> Sequence[Step]:
        return steps_of(self._plant, order)

    def pool_to_join(self, order: Order, unit: str) -> Step | None:
        return None

    def next_task(self, order: Order, step: Step, at: float) -> str | None:
        return step.name

    def filled_at(self, order: Order, step: Step) -> float:
        return -math.inf


class OrderedBatches:
    """For a live plant: a batch is an order of the book, or else becomes one."""

    def __init__(self, book: Book) -> None:
        self._book, self._plant = book, book.plant

    def identify(self, sighting: Sighting) -> Identified | None:
        book = self._book
        record = book.memory.orders.get(book.named(sighting.shown)) if sighting.shown else None
        if record and not book.misfit(record.order) and not self._is_used_again(record.order, sighting):
            return self._known(record.order, sighting)
        planned = self._next_in_plan(sighting)
        if planned and not sighting.shown:
            return Identified(planned, ("batch",))
        stem = sighting.shown or _name_by_time(self._plant, sighting)
        names = (stem if number == 1 else f"{stem}~{number}" for number in count(1))
        name = next(name for name in names if name not in book.memory.orders)
        return _unplanned(sighting, name, planned.recipe if planned else None)

    def may_be(self, order: Order, recipe: str) -> bool:
        return not self._book.misfit(replace(order, recipe=recipe))

    def steps_ahead(self, order: Order) -> Sequence[Step]:
        return [self._book.tasks(order).steps[name] for name in self._book.remaining(order)]

    def pool_to_join(self, order: Order, unit: str) -> Step | None:
        tasks = self._book.tasks(order)
        for run in self._book.latest(order):
            own = [name for name in tasks.later[run.step] if not tasks.steps[name].same_unit]
            here, *later = (unit in self._plant.placements(order.recipe, name) for name in (run.step, *own))
            # A unit that can run a later step may be drawing the batch for that.
            is_its = here and not any(later)
            if is_its and tasks.steps[run.step].pool and run.left is None and unit not in run.units:
                return tasks.steps[run.step]
        return None

    def next_task(self, order: Order, step: Step, at: float) -> str | None:
        if not step.turn_size:
            return step.name
        steps, told = self._book.tasks(order).steps, self._book.reports(order.id)
        over = {*self._book.shown(order.id), *(name for name, each in told.items() if (each.ended or at) < at)}
        return next((name for name, each in steps.items() if each is step and name not in over), None)

    def filled_at(self, order: Order, step: Step) -> float:
        """Where no turn has been seen at all, the agent has come too late to see any."""
        tasks, runs = self._book.tasks(order), self._book.runs(order.id)
        if step.name not in tasks.before or not tasks.early_turns(step.name) or not runs:
            return -math.inf
        ends = (run.ended if (run := runs.get(name)) else None for name in tasks.before[step.name])
        return max(math.inf if end is None else end for end in ends)

    def _known(self, order: Order, sighting: Sighting) -> Identified:
        """A recipe that was assumed in one unit stays in doubt in the next, unless only one fits there."""
        if not self._book.is_guessed(order.id):
            return Identified(order)
        if len(sighting.recipes) == 1 and self.may_be(order, sighting.recipes[0]):
            return Identified(replace(order, recipe=sighting.recipes[0]))
        return Identified(order, ("recipe",))

    def _is_used_again(self, order: Order, sighting: Sighting) -> bool:
        """Batch numbers wrap around, and a unit that takes a finished batch's id is really full.

        One that is stuck may only be showing its last batch still.
        """
        record = self._book.memory.orders[order.id]
        if sighting.stuck and any(sighting.unit in run.units for run in self._book.runs(order.id).values()):
            return False
        return record.state == "finished" and sighting.at > (record.closed or 0.0)

    def _next_in_plan(self, sighting: Sighting) -> Order | None:
        """The batch that the plan has next on the unit. One that is ready for it goes before one that is not."""
        book, fitting = self._book, list[tuple[bool, bool, int, Order]]()
        for planned in book.memory.plans.get("published", ()):
            order = book.open.get(planned.order)
            if not order or order.recipe not in sighting.recipes:
                continue
            ahead = [book.tasks(order).steps[name] for name in book.remaining(order) if name == planned.step]
            if ahead and sighting.unit in self._plant.placements(order.recipe, planned.step):
                elsewhere = ahead[0].same_unit and not any(sighting.unit in r.units for r in book.latest(order))
                if sighting.phase is None or shows(ahead[0], sighting.phase):
                    ready = book.tasks(order).is_next(planned.step, book.runs(order.id))
                    if not (elsewhere and book.runs(order.id)):
                        fitting.append((not ready, sighting.unit not in planned.units, len(fitting), order))
        return min(fitting)[-1] if fitting else None


def _unplanned(sighting: Sighting, name: str, likely: str | None = None) -> Identified | None:
    if not sighting.recipes:
        return None
    order = Order(name, likely or sighting.recipes[0], batch=None if sighting.shown in ("", name) else sighting.shown)
    doubts: dict[Assumption, bool] = {"batch": not sighting.shown, "recipe": len(sighting.recipes) > 1}
    return Identified(order, tuple(what for what, doubted in doubts.items() if doubted))


def _name_by_time(plant: Plant, sighting: Sighting, more: str = "") -> str:
    return f"{sighting.unit[:50]}-{datetime.fromtimestamp(sighting.at, plant.zone):%Y%m%d-%H%M{more}}"
