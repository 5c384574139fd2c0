"""Keeps the book in step with the drivers' events.

A step has begun or ended when a driver says so, whoever started it. So a start by the agent, a start by hand, a restart
of the agent and a plant that is already mid-batch all take this one path.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import assert_never

from batchpace.control import events
from batchpace.control.causes import Cause, Trigger
from batchpace.control.effects import PLC, Note, Output
from batchpace.control.records import StepRun
from batchpace.control.state import cleanings
from batchpace.control.state.book import Book
from batchpace.control.state.snapshot import PlantState
from batchpace.model.orders import Order, steps_of

_CLOCK_SLACK_S = 60.0


class Progress:
    def __init__(self, book: Book) -> None:
        self._book, self._plant = book, book.plant

    def apply(self, event: events.UnitEvent, now: float) -> Iterator[Output]:  # noqa: C901
        match event:
            case events.StepStarted():
                yield from self._started(event, now)
            case events.StartRedated():
                if run := self._book.shown(event.batch).get(event.step):
                    self._book.record(replace(run, started=event.at))
            case events.StepEnded():
                yield from self._ended(event, now)
            case events.BatchLeft():
                if (run := self._led_by(event.unit, event.batch, event.step)) and run.left is None:
                    yield from self._leave(run, event.at, now)
            case events.BatchReturned():
                yield from self._returned(event)
            case events.UnitMovedOn():
                yield from self._moved_on(event, now)
            case events.TakenOver():
                yield from self._taken_over(event)
            case events.RanUnseen():
                yield from self._ran_unseen(event, now)
            case events.Steered():
                if run := self._book.shown(event.order).get(event.step):
                    self._book.record(replace(run, steered_to=event.value, steered_at=now))
            case events.UnitCleaned():
                yield from cleanings.apply(self._book, event)
            case events.StepReported():
                self._book.report((event.batch, event.step), event.report)
                yield from self.settle_order(event.batch, now, event.who)
            case _:
                assert_never(event)

    def settle_order(self, name: str, now: float, who: str = PLC) -> Iterator[Output]:
        """Closes the order if its last steps have ended, and opens it again if that has been taken back."""
        book, record = self._book, self._book.memory.orders[name]
        if record.state == "cancelled" or book.misfit(record.order):
            return
        ended = book.tasks(record.order).finished_at(book.runs(name))
        if ended is None and record.state == "finished":
            book.put(record.order)
            yield Note("order", f"{name} is open again", who)
        elif ended is not None and (record.state == "open" or who != PLC):
            # A PLC's word comes at once. Tags and people may tell of an end that lies far back.
            at_once = all(unit in self._plant.handshake_units for r in book.latest(record.order) for unit in r.units)
            book.close(name, "finished", now if at_once else ended)
            if record.state != "finished":
                yield Note("order", f"{name} is finished", who)

    def review(self, state: PlantState) -> Iterator[Output]:
        """Gives up the batches that have left their unit and are nowhere else. Call it on every tick."""
        book = self._book
        for name, since in list(book.left_since.items()):
            order = book.open.get(name)
            run = next((run for run in book.latest(order) if book.out_of_sight(order, run)), None) if order else None
            places = self._where_it_would_be(order, run) if order and run else set()
            # Only a PLC's silence means anything. Tags may show the batch late, and people report it later still.
            if run is None or not places.union(run.units) <= self._plant.handshake_units:
                del book.left_since[name]
            elif since is None or not state.can_see(places) or self._is_commanded(name):
                book.left_since[name] = state.now
            elif state.now - since > self._plant.control.heartbeat_timeout:
                yield from self._abort(name, f"{_how_lost(run)}: taken as aborted", state.now)

    def _where_it_would_be(self, order: Order, run: StepRun) -> set[str]:
        # A step that was not seen may still hold it, in any of its units.
        steps = [*self._book.tasks(order).later[run.step], *(() if run.units else [run.step])]
        return {unit for step in steps for unit in self._plant.placements(order.recipe, step)}

    def _is_commanded(self, name: str) -> bool:
        return any(pending.command.batch == name for pending in self._book.memory.commands.values())

    def _started(self, event: events.StepStarted, now: float) -> Iterator[Output]:
        book = self._book
        yield from self._take_into_book(event)
        order, run = self._order_of(event), book.shown(event.batch).get(event.step)
        if order and not run:
            yield from self._begin(order, event)
        elif not (run and run.units):
            return
        elif event.unit not in run.units:
            if order and run.left is None and event.present and book.tasks(order).steps[run.step].pool:
                book.record(replace(run, units=(*run.units, event.unit)))
        elif "start" in run.assumed and "start" not in event.assumed:
            book.record(replace(run, started=event.at, assumed=run.without("start")))
        # Beats can miss time but never gain it. So the clock was set back while the agent was down.
        elif (
            event.beat and event.unit == run.units[0] and run.ended is None and event.at < run.started - _CLOCK_SLACK_S
        ):
            book.record(replace(run, started=event.at, steered_at=run.steered_at and now))

    def _order_of(self, event: events.StepStarted) -> Order | None:
        order = self._book.open.get(event.batch)
        return order if order and self._fits(order, event) else None

    def _fits(self, order: Order, event: events.StepStarted) -> bool:
        book = self._book
        return event.recipe in ("", order.recipe) and not book.misfit(order) and event.step in book.tasks(order).steps

    def _take_into_book(self, event: events.StepStarted) -> Iterator[Output]:
        """A batch that is unknown, or was given up, becomes an open order."""
        book, record = self._book, self._book.memory.orders.get(event.batch)
        if record is None or (book.is_guessed(event.batch) and "recipe" not in event.assumed):
            order = Order(event.batch, event.recipe, batch=event.shown_as or None)
            if event.present and self._fits(order, event):
                # Its size is unknown, so it is taken to fill the unit, as far as every later step has room.
                book.put(replace(order, quantity=self._largest_load(order, event.unit)), found=True)
                for run in list(book.shown(order.id).values()):
                    book.record(replace(run, assumed=run.without("recipe")))
                how = f"turns out to be {order.recipe}" if record else f"was found in {event.unit}"
                yield Note("order", f"{order.id} {how} and is taken into the plan", PLC)
        elif record.state == "aborted" and self._fits(record.order, event) and self._shows_up(record.order, event):
            book.put(record.order)
            yield Note("order", f"{event.batch} has gone on in {event.unit}, and is open again", PLC)

    def _shows_up(self, order: Order, event: events.StepStarted) -> bool:
        """Whether the batch is in a later step than it was lost after, or still in one whose unit was not known."""
        later = self._book.tasks(order).later
        return any(
            event.step in later[run.step] or (event.step == run.step and not run.units and event.present)
            for run in self._book.latest(order)
        )

    def _largest_load(self, order: Order, unit: str) -> float:
        plant = self._plant
        rooms = [
            max(plant.units[name].capacity for name in plant.placements(order.recipe, step.name))
            for step in steps_of(plant, order)
            if step.units and not (step.pool or step.turn_size or step.share != 1)
        ]
        load = min([plant.units[unit].capacity, *rooms])
        return load if load < math.inf else 0.0

    def _begin(self, order: Order, event: events.StepStarted) -> Iterator[Output]:
        book, tasks = self._book, self._book.tasks(order)
        steerable = bool(event.commanded) and tasks.steps[event.step].steer is not None
        units = event.commanded or (event.unit,)
        run = StepRun(order.id, event.step, units, event.at, event.beat, steerable=steerable, assumed=event.assumed)
        # Units are heard one by one, so the end of the step before may be seen after this start, or never.
        for before in filter(None, map(book.shown(order.id).get, tasks.earlier[event.step])):
            if before.ended is None:
                yield self._end(before, event.at, seen=False)
            elif not before.units:
                book.forget(before)  # Its times may lie after this start.
        if tasks.is_passed(event.step, book.shown(order.id)):
            run = self._ended_unseen(run, event.at)
        book.record(run)
        if event.unit not in self._plant.handshake_units:
            yield Cause(Trigger.STARTED, event.unit, order.id, event.step)
            yield Note("step", f"{order.id} began {event.step} on {event.unit}{_assuming(run)}", PLC)
        elif event.present and not event.commanded:
            yield Cause(Trigger.STARTED_BY_HAND, event.unit, order.id)
            yield Note("step", f"{order.id} {event.step} was started on {event.unit}, not by the agent", PLC)

    def _led_by(self, unit: str, batch: str, step: str) -> StepRun | None:
        """The run as units have shown it, if this unit speaks for it. People may have told of its start."""
        run = self._book.shown(batch).get(step)
        if run is None and (told := self._book.runs(batch).get(step)):
            run = StepRun(batch, step, told.units, told.started)
        return run if run and run.units[:1] == (unit,) else None

    def _ended(self, event: events.StepEnded, now: float) -> Iterator[Output]:
        unplaced = self._book.shown(event.batch).get(event.step)
        run = self._led_by(event.unit, event.batch, event.step)
        if unplaced and not unplaced.units:
            self._book.record(StepRun(event.batch, event.step, (event.unit,), event.started, ended=event.at))
            yield Cause(Trigger.FOUND_DONE, event.unit, event.batch, event.step)
            yield Note("step", f"{event.batch} finished {event.step} on {event.unit}", PLC)
        elif run and (run.ended is None or run.end_unseen or ("end" in run.assumed and not event.assumed)):
            run = replace(run, assumed=(*run.without("end"), "end") if event.assumed else run.without("end"))
            yield self._end(run, event.at, seen=True)
            how = ", at a time that nothing showed" if event.assumed else ""
            yield Note("step", f"{run.order} finished {run.step} on {'+'.join(run.units)}{how}", PLC)
            yield from self.settle_order(run.order, now)

    def _end(self, run: StepRun, at: float, seen: bool) -> Cause:
        ended = replace(run, ended=max(at, run.started), end_unseen=False) if seen else self._ended_unseen(run, at)
        self._book.record(ended)
        return Cause(Trigger.STEP_ENDED, order=run.order, step=run.step)

    def _ended_unseen(self, run: StepRun, at: float) -> StepRun:
        """A PLC says when a step is complete, so without its word the step is in doubt. Plain tags need not."""
        if run.units[0] in self._plant.handshake_units:
            return replace(run, ended=max(at, run.started), end_unseen=True)
        return replace(run, ended=max(at, run.started), assumed=(*run.without("end"), "end"))

    def _leave(self, run: StepRun, at: float, now: float) -> Iterator[Output]:
        if run.ended is not None:
            self._book.record(replace(run, left=at))
            return
        self._book.record(replace(run, ended=max(at, run.started), end_unseen=True, left=at))
        yield Cause(Trigger.STEP_ENDED, order=run.order, step=run.step)
        if run.order in self._book.open and self._book.runs(run.order)[run.step].end_unseen:
            yield from self._abort(
                run.order, f"{run.order} left {run.units[0]} with {run.step} unfinished: aborted", now
            )

    def _moved_on(self, event: events.UnitMovedOn, now: float) -> Iterator[Output]:
        if event.batch:
            yield from cleanings.end_unseen(self._book, event.unit, event.at)
        for inside in self._book.inside(event.unit):
            if inside.key == (event.batch, event.step) or not (run := self._led_by(event.unit, *inside.key)):
                continue
            if run.ended is None:
                run = self._ended_unseen(run, event.at)
                yield Cause(Trigger.STEP_ENDED, order=run.order, step=run.step)
            self._book.record(replace(run, left=event.at))
            yield from self.settle_order(run.order, now)

    def _returned(self, event: events.BatchReturned) -> Iterator[Output]:
        book, order = self._book, self._book.order(event.batch)
        run = self._led_by(event.unit, event.batch, event.step)
        if not (order and run) or book.misfit(order):
            return
        later = [each for each in map(book.shown(order.id).get, book.tasks(order).later[run.step]) if each]
        if not all(each.skipped for each in later):
            return
        for each in later:
            book.forget(each)
        if event.running:
            run = replace(run, ended=None, end_unseen=False, assumed=run.without("end"))
        book.record(replace(run, left=None))
        if book.state(order.id) in ("finished", "aborted") and not book.tasks(order).finished_at(book.runs(order.id)):
            book.put(order)
        yield Cause(Trigger.RETURNED, event.unit, order.id)
        yield Note("step", f"{order.id} is still in {event.unit}{f', and {run.step} goes on' * event.running}", PLC)

    def _taken_over(self, event: events.TakenOver) -> Iterator[Output]:
        run = self._book.shown(event.batch).get(event.step)
        if run and run.steerable and run.ended is None and event.unit in run.units:
            self._book.record(replace(run, steerable=False))
            yield Note("step", f"{run.order} {run.step} is no longer steered: {event.unit} is in manual", PLC)

    def _ran_unseen(self, event: events.RanUnseen, now: float) -> Iterator[Output]:
        book = self._book
        if (order := book.open.get(event.batch)) is None:
            return
        tasks, run = book.tasks(order), book.shown(order.id).get(event.step)
        if event.units:
            # The PLC started it, and the unit has moved on unseen. It must never be started again.
            if run is None:
                book.record(StepRun(order.id, event.step, event.units, now, 0, now, now, end_unseen=True))
            return
        if tasks.is_next(event.step, book.runs(order.id)):
            # It may have run on any unit and at any time, so neither is recorded.
            book.record(StepRun(order.id, event.step, (), now, 0, now, now))
        elif run and run.end_unseen and not tasks.is_passed(run.step, book.runs(order.id)):
            book.record(replace(run, end_unseen=False))
        else:
            return  # A status has shown the step or a later one meanwhile, and statuses say more.
        text = f"{order.id} {event.step} is taken as done on the PLC's word: its end was not seen"
        if tasks.after[event.step] and tasks.steps[event.step].max_wait is not None:
            text += ", so its hold limit may have passed"
        yield Note("step", text, PLC)
        yield Cause(Trigger.ALREADY_DONE, order=order.id, step=event.step)
        yield from self.settle_order(order.id, now)

    def _abort(self, name: str, text: str, now: float) -> Iterator[Output]:
        self._book.close(name, "aborted", now)
        yield Cause(Trigger.ABORTED, order=name)
        yield Note("order", text, PLC)


def _assuming(run: StepRun) -> str:
    return f" ({' and '.join(run.assumed)} assumed)" if run.assumed else ""


def _how_lost(last: StepRun) -> str:
    if not last.units:
        return f"{last.order} has done {last.step} and no unit holds it, so it was dumped or has gone on unseen"
    how = f"{last.step} was not seen to end" if last.end_unseen else "no unit has taken it"
    return f"{last.order} is no longer in {last.units[0]}, and {how}"
