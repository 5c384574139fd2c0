"""Hands each request to its handler, and answers it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import assert_never

from batchpace.control import requests
from batchpace.control.causes import Cause, Trigger
from batchpace.control.drivers.plant import Drivers
from batchpace.control.effects import Note, Output, Reply, Seen
from batchpace.control.handlers import (
    batches,
    importing,
    linking,
    orders,
    refits,
    reports,
    samples,
    steps,
    supplies,
    supply_sheets,
    units,
)
from batchpace.control.handlers.checks import Handled, known_unit
from batchpace.control.handlers.opening import add_started
from batchpace.control.requests import Refusal, Request
from batchpace.control.state.book import Book
from batchpace.control.state.experience import Experience
from batchpace.control.state.predictor import Predictor
from batchpace.control.state.stock import Stock
from batchpace.control.state.units import Modes
from batchpace.model.orders import Order, steps_of
from batchpace.model.plant import Step


@dataclass(frozen=True, slots=True)
class RequestHandlers:
    book: Book
    drivers: Drivers
    modes: Modes
    predictor: Predictor
    experience: Experience
    stock: Stock

    def handle(self, request: Request, now: float, journal_error: str) -> Iterator[Output]:
        try:
            # Stepping back from control must work whatever else has failed.
            if journal_error and not isinstance(request, requests.SetMode | requests.TakeOutOfService):
                raise Refusal("unavailable", f"the journal cannot be written: {journal_error}")
            done = self._carry_out(request, now)
        except Refusal as refusal:
            yield Reply(request, str(refusal), refusal.fault)
            return
        if done.text:
            yield from (Note("request", done.text, request.who), Seen(request))
        yield from done.outputs
        if done.text and done.replans:
            yield Cause(Trigger.REQUEST, done.unit, detail=done.text, concerns=self._concerned(request))
        change = (
            (self._concerned(request)[-1 if isinstance(request, requests.LinkBatch) else 0], done.change)
            if done.change
            else None
        )
        yield Reply(
            request, done=done.text or done.unchanged, warnings=tuple(done.warnings), change=change, result=done.result
        )

    def _concerned(self, request: Request) -> tuple[str, ...]:
        book = self.book

        def having(fits: Callable[[Order, Step], object]) -> tuple[str, ...]:
            return tuple(o.id for o in book.open.values() if any(fits(o, step) for step in steps_of(book.plant, o)))

        match request:
            case requests.AddOrders():
                return tuple(order.id for order in request.orders)
            case requests.AddStarted():
                return tuple(each.order for each in request.reports)
            case requests.ImportOrders() | requests.ImportSupplies():
                return tuple(book.open)
            case requests.ChangeOrder():
                return (request.order.id,)
            case requests.CountStock() | requests.SetDelivery():
                return having(lambda _, step: request.material in (*step.uses, *step.makes))
            case requests.AdoptRefit() | requests.UndoRefit():
                return having(lambda order, step: (order.recipe, step.name) == (request.recipe, request.step))
            case requests.LinkBatch():
                return request.order, request.to
        return tuple(name for field in ("order", "new", "into") if (name := getattr(request, field, None)))

    def _carry_out(self, request: Request, now: float) -> Handled:  # noqa: C901
        book, starting = self.book, self.drivers.commands.starting()
        match request:
            case requests.AddOrders():
                return orders.add(book, request, now)
            case requests.AddStarted():
                return add_started(book, request)
            case requests.ImportOrders():
                return importing.take(book, request, starting, now)
            case requests.CommitOrder():
                return orders.commit(book, request, now)
            case requests.KeepOrder():
                return importing.keep(book, request)
            case requests.ImportSupplies():
                return supply_sheets.take(book, self.stock, request, now)
            case requests.ChangeOrder():
                return orders.change(book, request, starting, now)
            case requests.CancelOrder():
                return orders.cancel(book, request, now)
            case requests.LinkBatch():
                return linking.link(book, request, starting, now)
            case requests.ReportStep():
                return reports.report(book, request, now)
            case requests.WithdrawReport():
                return reports.withdraw(book, request)
            case requests.MoveBatch():
                return batches.move(book, request, now)
            case requests.RepeatSteps():
                return batches.repeat(book, request, starting, now)
            case requests.SplitBatch():
                done = batches.split(book, request, starting, self.drivers.conditions(now), now)
                for step in book.runs(request.new):
                    self.predictor.inherit((request.new, step), (request.order, step), now)
                return done
            case requests.BlendBatch():
                return batches.blend(book, request, starting, now)
            case requests.DumpBatch():
                return batches.dump(book, request, starting, now)
            case requests.UndoChange():
                return batches.undo(book, request, starting)
            case requests.PlaceSensor():
                return units.place_sensor(book, request)
            case requests.ApproveStart():
                return steps.approve(book, self.modes, request, now)
            case requests.RefuseStart():
                return steps.refuse(book, request, now)
            case requests.PinStep():
                return steps.pin(book, request, now)
            case requests.LabSample():
                return samples.enter(book, self.predictor, request, now)
            case requests.WithdrawSample():
                return samples.withdraw(book, self.predictor, request, now)
            case requests.AdoptRefit() | requests.UndoRefit():
                return refits.refit(book.filed, self.experience, request)
            case requests.ReportCleaning():
                unit = self.drivers.condition(known_unit(book.plant, request.unit), now)
                return supplies.report_cleaning(book, unit, request, now)
            case requests.WithdrawCleaning():
                return supplies.withdraw_cleaning(
                    book, self.drivers.condition(known_unit(book.plant, request.unit), now)
                )
            case requests.CountStock():
                return supplies.count(book, self.stock, request, now)
            case requests.SetDelivery():
                return supplies.set_delivery(book, request, now)
            case requests.TakeOutOfService():
                return units.take_out(book, request, now)
            case requests.CountBatches():
                return units.count_batches(book, self.drivers, request, now)
            case requests.ReturnToService():
                return units.put_back(book, self.drivers, request, now)
            case requests.SetMode():
                return units.set_mode(book, self.modes, request)
            case _:
                assert_never(request)
