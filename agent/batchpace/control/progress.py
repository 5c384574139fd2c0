"""Keeps the book in step with what the PLCs report.

A step has begun or ended when a PLC says so, whoever started it. So a start by the agent, a start by hand, a restart
of the agent and a plant that is already mid-batch all take this one path.
"""

from dataclasses import replace

from batchpace.control.book import Book
from batchpace.control.context import PLC, Context
from batchpace.control.memory import Run
from batchpace.control.units import Units
from batchpace.messages import State, UnitStatus
from batchpace.plant.orders import Order, order_fault


class Progress:
    def __init__(self, context: Context, book: Book, units: Units) -> None:
        self._context, self._book, self._units = context, book, units
        self.steps_ended = 0

    def follow(self, status: UnitStatus) -> None:
        """Takes in a status that has changed."""
        self._lose_replaced(status)
        if not status.started_beat:
            return
        order = self._order_in(status)
        run = self._book.runs(status.batch).get(status.step)
        if order and not run:
            run = self._begin(order, status)
        if not run:
            return
        if status.unit not in run.units and run.ended is None and status.state != State.IDLE:
            run = self._join_pool(run, status)
        if status.unit == run.units[0]:
            self._advance(run, status)

    def stranger(self, unit: str) -> str:
        """Says so if the unit holds something that the plan will not move on."""
        status = self._units.status(unit)
        if status is None or status.state not in (State.RUNNING, State.COMPLETE):
            return ""
        state = self._book.state(status.batch)
        if state in ("cancelled", "aborted"):
            return f"{unit} holds {status.batch}, which is {state}"
        run = self._book.runs(status.batch).get(status.step)
        if run and unit in run.units and (run.left is None or len(run.units) > 1):
            return ""
        return f"{unit} holds {status.batch or 'a batch'}, which matches no open order"

    def _order_in(self, status: UnitStatus) -> Order | None:
        """The open order that the status is about. An unknown batch that is in the unit becomes one."""
        plant, book = self._context.plant, self._book
        recipe = plant.recipes.get(status.recipe)
        if book.state(status.batch) is None and status.state != State.IDLE and recipe:
            order = Order(status.batch, status.recipe)
            if status.step in [step.name for step in recipe.steps] and not order_fault(plant, order):
                # Its size is unknown, so it is taken to fill the unit, as far as every later step has room.
                book.put(replace(order, quantity=self._largest_load(order, status)))
                self._context.note("order", f"{order.id} was found in {status.unit} and is taken into the plan", PLC)
        known = book.open.get(status.batch)
        fits = known and status.recipe in ("", known.recipe) and status.step in [s.name for s in book.steps(known)]
        return known if fits else None

    def _largest_load(self, order: Order, status: UnitStatus) -> float:
        plant = self._context.plant
        rooms = [
            max(plant.units[unit].capacity for unit in plant.placements(order.recipe, step.name))
            for step in self._book.steps(order)
            if not step.pool
        ]
        load = min([plant.units[status.unit].capacity, *rooms])
        return load if load < float("inf") else 0.0

    def _begin(self, order: Order, status: UnitStatus) -> Run:
        context, started = self._context, self._units.time_of(status.unit, status.started_beat)
        commands = (pending.command for pending in context.memory.commands.values() if pending.go)
        ours = next((c for c in commands if (c.batch, c.step) == (order.id, status.step)), None)
        units = ours.units if ours and status.unit in ours.units else (status.unit,)
        run = Run(order.id, status.step, units, started, status.started_beat)
        names = [step.name for step in self._book.steps(order)]
        # Statuses come unit by unit, so the end of the step before may be seen after this start, or never.
        for name in names[: names.index(status.step)]:
            before = self._book.runs(order.id).get(name)
            if before and before.ended is None:
                self._end(before, started)
        if any(name in self._book.runs(order.id) for name in names[names.index(status.step) + 1 :]):
            run = replace(run, ended=self._units.time_of(status.unit, status.ended_beat or status.started_beat))
        self._book.record(run)
        if not ours and status.state != State.IDLE:
            context.news.append(f"{order.id} was started by hand on {status.unit}")
            context.note("step", f"{order.id} {status.step} was started on {status.unit}, not by the agent", PLC)
        return run

    def _join_pool(self, run: Run, status: UnitStatus) -> Run:
        order = self._book.open.get(run.order)
        if order and self._context.plant.step(order.recipe, run.step).pool:
            run = replace(run, units=(*run.units, status.unit))
            self._book.record(run)
        return run

    def _advance(self, run: Run, status: UnitStatus) -> None:
        if status.ended_beat and run.ended is None:
            run = self._end(run, self._units.time_of(status.unit, status.ended_beat))
        if status.state == State.IDLE and run.left is None:
            self._leave(run, self._units.time_of(status.unit, status.left_beat or status.beat))

    def _end(self, run: Run, at: float) -> Run:
        run = replace(run, ended=max(at, run.started))
        self._book.record(run)
        self.steps_ended += 1
        self._context.note("step", f"{run.order} finished {run.step} on {'+'.join(run.units)}", PLC)
        order = self._book.open.get(run.order)
        if order and run.step == self._book.steps(order)[-1].name:
            self._book.close(order.id, "finished")
            self._context.note("order", f"{order.id} is finished", PLC)
        return run

    def _leave(self, run: Run, at: float) -> None:
        if run.ended is None and run.order in self._book.open:
            self._book.close(run.order, "aborted")
            self._context.news.append(f"{run.order} was aborted")
            self._context.note("order", f"{run.order} left {run.units[0]} with {run.step} unfinished: aborted", PLC)
        self._book.record(replace(run, ended=at if run.ended is None else run.ended, left=at))

    def _lose_replaced(self, status: UnitStatus) -> None:
        """Ends any run whose unit has since gone on to another step, as it can while the agent is away."""
        for order in list(self._book.open):
            for run in list(self._book.runs(order).values()):
                if run.left is not None or run.units[0] != status.unit or run.key == (status.batch, status.step):
                    continue
                if status.started_beat:
                    at = self._units.time_of(status.unit, status.started_beat)
                    self._leave(run if run.ended is not None else self._end(run, at), at)
                elif status.state == State.IDLE:
                    self._leave(run, self._context.now)
