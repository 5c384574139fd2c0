"""Hands each message from a plant to the driver of its unit, and says how each unit stands."""

import math
from collections.abc import Iterator
from dataclasses import replace

from batchpace.control.causes import Cause, Unreadable
from batchpace.control.drivers.batches import Identified, OrderedBatches
from batchpace.control.drivers.commands import Commands
from batchpace.control.drivers.handshake import HandshakeDriver, is_cleaning_status
from batchpace.control.drivers.links import LinkState
from batchpace.control.drivers.settling import Shown
from batchpace.control.drivers.tags import TagsDriver, Visit
from batchpace.control.effects import Seen, TagEvent
from batchpace.control.events import UnitCleaned, UnitEvent
from batchpace.control.records import StepRun
from batchpace.control.state import cleanings
from batchpace.control.state.book import Book
from batchpace.control.state.units import UnitCondition
from batchpace.messages import FILL_STEP, Link, Reading, State, TagValue, UnitStatus, UnitUnreadable
from batchpace.model.orders import Order
from batchpace.model.settings import Follow
from batchpace.model.tags import carrier_of, tag_maps


class Drivers:
    def __init__(self, book: Book) -> None:
        self._book, plant = book, book.plant
        timeout_s, with_plc = plant.control.heartbeat_timeout, set(map(plant.connection_of, plant.handshake_units))
        self.units_on = {name: {unit for unit, _ in tags.tags if unit} for name, tags in tag_maps(plant).items()}
        self.links = {name: LinkState(timeout_s, name in with_plc) for name in self.units_on}
        self.handshake = HandshakeDriver(book, self.links)
        self.commands = Commands(book, self.handshake)
        batches = OrderedBatches(book)
        self.tags = {
            name: TagsDriver(plant, name, batches) for name in plant.units if plant.follows(name) == Follow.TAGS
        }
        self._occupancy = {
            (name, rule.signal): carrier_of(plant, name, rule.signal)
            for name in self.tags
            if (rule := plant.units[name].occupied)
        }
        """A sensor that shows whether its unit is occupied → the connection that carries it."""
        for name in self.tags:
            self.take_up(name)

    def take_up(self, unit: str) -> None:
        """Has a tags driver go on from what the book says is, or was last, in its unit."""
        book, runs = self._book, (run for run in self._book.all_runs() if unit in run.units)
        shown = (book.shown(run.order).get(run.step, run) for run in runs)
        run = max((run for run in shown if not run.skipped), key=lambda run: run.started, default=None)
        order, driver = book.order(run.order) if run else None, self.tags[unit]
        driver.look_again()
        if not (run and order) or book.misfit(order):
            driver.visit = None
            return
        batch = Identified(order, run.without("start", "end"))
        name = book.shown_as(order.id) if "batch" in driver.tags.named else ""
        emptied = None if run.left is None else Shown("", run.left)
        step = book.tasks(order).steps[run.step]
        told = run.step not in book.shown(order.id)
        driver.visit = Visit(
            name, batch, step, run.started, run.ended, run.left, task=run.step, told=told, emptied=emptied
        )
        driver.visit.undated = "start" in run.assumed

    @property
    def simulated(self) -> bool:
        return any(link.simulated for link in self.links.values())

    def take(
        self, event: Link | UnitStatus | UnitUnreadable | TagValue | Reading, now: float
    ) -> Iterator[UnitEvent | Seen]:
        if isinstance(event, Link):
            self._on_link(event)
        elif isinstance(event, UnitStatus | UnitUnreadable):
            if event.unit not in self._book.plant.handshake_units:
                return
            if isinstance(event, UnitUnreadable):
                self.handshake.on_unreadable(event)
            elif self.handshake.on_status(event, now):
                yield Seen(event)
                yield from self.handshake.events_of(event, now)
        elif driver := self.tags.get(event.unit):
            if isinstance(event, TagValue) or (event.unit, event.signal) in self._occupancy:
                yield from _journalled(driver.take(event, now))
            else:
                yield from _journalled(driver.advance(now, event))
            yield from self._cleanings(driver)

    def advance(self, now: float) -> Iterator[UnitEvent | Seen]:
        for driver in self.tags.values():
            yield from _journalled(driver.advance(now))
            yield from self._cleanings(driver)

    def end_point_reached(self, order: Order, run: StepRun, at: float) -> Iterator[UnitEvent | Seen]:
        """A model's signal ends a step only where no tag does."""
        driver = self.tags.get(run.units[0]) if run.units else None
        if (
            driver
            and driver.visit
            and driver.visit.batch.order.id == order.id
            and not driver.shows_end_of(order, run.step)
        ):
            yield from _journalled(driver.end_point_reached(run.step, run.started, at))

    def needs_telling(self, order: Order, run: StepRun) -> bool:
        """Whether the step's end is for a person to report."""
        if not run.units:
            return True
        if driver := self.tags.get(run.units[0]):
            return not driver.shows_end_of(order, run.step)
        return run.units[0] not in self._book.plant.handshake_units

    def orders_changed(self, was_open: dict[str, Order], now: float) -> Iterator[UnitEvent]:
        """A unit may already show the batch of an order that has just been added, changed or closed."""
        book = self._book
        for status in self.handshake.statuses():
            if book.open.get(name := book.named(status.batch)) is not was_open.get(name):
                yield from self.handshake.events_of(status, now)
        for unit, driver in self.tags.items():
            name = driver.visit.batch.order.id if driver.visit else ""
            doubted = driver.visit is None or driver.visit.step is None or driver.visit.batch.assumed
            over = driver.visit and driver.visit.step and book.state(name) in ("finished", "cancelled")
            changed = (doubted or book.open.get(name) is not was_open.get(name)) and not over
            if changed or self._is_overruled(driver):
                self.take_up(unit)

    def _is_overruled(self, driver: TagsDriver) -> bool:
        """Whether a person has reported a step in the unit that its tags had not shown, or has withdrawn one."""
        last, visit = self._book.last_in(driver.unit), driver.visit
        withdrawn = visit and visit.step and visit.task not in self._book.runs(visit.batch.order.id)
        return bool(withdrawn or (last and last.step not in self._book.shown(last.order)))

    def conditions(self, now: float) -> dict[str, UnitCondition]:
        handshake = self._book.plant.handshake_units
        return {
            name: self._by_plc(name, now) if name in handshake else self._condition(name)
            for name in self._book.plant.units
        }

    def wake_at(self, now: float) -> float:
        waits = (at for driver in self.tags.values() if (at := driver.wake_at()) > now)
        return min(self.commands.wake_at(now), min(waits, default=math.inf))

    def shift(self, by_s: float) -> None:
        for link in self.links.values():
            link.moved_at += by_s
        for driver in self.tags.values():
            driver.shift(by_s)
        self.handshake.shift(by_s)
        self.commands.shift(by_s)

    def _on_link(self, event: Link) -> None:
        if (link := self.links.get(event.connection)) is None:
            return
        link.on_link(event)
        if event.up:
            return
        self.handshake.on_link_down(link)
        self.commands.resend_soon()
        fault = "has no value since the link came back"
        for unit, driver in self.tags.items():
            if self._book.plant.connection_of(unit) == event.connection:
                driver.tags.lose_all(fault, sensor=False)
        for (unit, _), carrier in self._occupancy.items():
            if carrier == event.connection:
                self.tags[unit].tags.lose_all(fault, sensor=True)

    def _by_plc(self, name: str, now: float) -> UnitCondition:
        """A cleaning or a filling takes the place of the last batch in the unit's status, so the book tells of that."""
        condition, status = self.handshake.condition(name, now), self.handshake.status(name)
        if status is None or not (status.step == FILL_STEP or is_cleaning_status(status)):
            return condition
        filling = condition.order if status.step == FILL_STEP and condition.occupied else ""
        state = State.IDLE if condition.state in (State.RUNNING, State.COMPLETE) else condition.state
        cleaning, before = condition.occupied and not filling, self._by_book(name)
        if status.step == FILL_STEP and not filling:
            before = replace(condition, step="")  # The turns were dumped, and have soiled it.
        return replace(
            before,
            unreadable=condition.unreadable,
            state=state,
            manual=condition.manual,
            cleaning=cleaning,
            filling=filling,
        )

    def _cleanings(self, driver: TagsDriver) -> Iterator[UnitEvent | Seen]:
        if not (picture := driver.picture) or not picture.step or not self._book.plant.cleaning_table(driver.unit):
            return
        known, since = cleanings.latest(self._book, driver.unit), picture.step.since
        if picture.cleaning and not (known and (known.ended is None or known.ended > since)):
            event = UnitCleaned(driver.unit, since)
        elif not picture.cleaning and known and known.ended is None and since > known.started:
            event = UnitCleaned(driver.unit, known.started, since)
        else:
            return
        yield from (Seen(event), event)

    def _condition(self, name: str) -> UnitCondition:
        """By the book, and for a unit that follows tags by what those show beyond it."""
        condition, driver = self._by_book(name), self.tags.get(name)
        if driver is None:
            return condition
        tags, picture, visit = driver.tags, driver.picture, driver.visit
        if picture and not picture.empty and not condition.occupied:
            known = visit if visit and visit.shown == picture.id else None
            if known and not known.step and self._book.step_to_fill(known.batch.order, name):
                condition = replace(condition, filling=known.batch.order.id)
            elif known and not (known.step and self._book.runs(known.batch.order.id)):
                order = known.batch.order
                condition = UnitCondition(name, None, State.RUNNING, False, order.id, order.recipe, occupied=True)
            elif picture.id and not known and driver.mismatch:
                condition = UnitCondition(name, None, State.RUNNING, False, picture.id, occupied=True)
        elif picture and picture.empty and visit and visit.emptied and condition.order == visit.batch.order.id:
            condition = replace(condition, state=State.IDLE, occupied=False, left=visit.emptied.since)
        # Many machines rest in `stopped` between batches.
        stuck = None if tags.stuck in (State.STOPPING, State.STOPPED) and not condition.occupied else tags.stuck
        state = (stuck or condition.state) if tags.heard else None
        return replace(
            condition,
            unreadable=self._tag_fault(driver),
            state=state,
            manual=tags.manual,
            mismatch=driver.mismatch,
            cleaning=bool(picture and picture.cleaning),
        )

    def _tag_fault(self, driver: TagsDriver) -> Cause | None:
        carriers = [carrier for (unit, _), carrier in self._occupancy.items() if unit == driver.unit]
        carriers += [self._book.plant.connection_of(driver.unit)] if driver.tags.named else []
        if down := next((link.down for name in carriers if (link := self.links.get(name or "")) and link.down), None):
            return down
        return Cause(Unreadable.BAD_TAG, detail=driver.tags.fault) if driver.tags.fault else None

    def _by_book(self, name: str) -> UnitCondition:
        book = self._book
        run = max(book.inside(name), key=lambda run: run.started, default=None) or book.last_in(name)
        if run is None:
            return UnitCondition(name, state=State.IDLE)
        state = State.IDLE if run.left is not None else State.RUNNING if run.ended is None else State.COMPLETE
        recipe = book.memory.orders[run.order].order.recipe
        return UnitCondition(name, None, state, False, run.order, recipe, run.step, run.left is None, run.left or 0.0)


def _journalled(events: list[TagEvent]) -> Iterator[UnitEvent | Seen]:
    for event in events:
        yield from (Seen(event), event)
