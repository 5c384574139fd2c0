"""Hands each request to its handler, and answers it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from batchpace.control import requests
from batchpace.control.causes import Cause, Trigger
from batchpace.control.drivers.plant import Drivers
from batchpace.control.effects import Note, Output, Reply, Seen
from batchpace.control.handlers import batches, importing, linking, orders, predictions, reports, steps, supplies, units
from batchpace.control.handlers.checks import Handled, known_unit
from batchpace.control.requests import Refusal, Request
from batchpace.control.state.book import Book
from batchpace.control.state.experience import Experience
from batchpace.control.state.predictor import Predictor
from batchpace.control.state.stock import Stock
from batchpace.control.state.units import Modes
from batchpace.model.orders import Order, steps_of
from batchpace.model.recipes import Step

_HANDLERS: dict[type[Request], Callable[[Book, Any, float], Handled]] = {
    requests.AddOrders: orders.add,
    requests.AddStarted: reports.add_started,
    requests.ImportOrders: importing.take,
    requests.CommitOrder: orders.commit,
    requests.KeepOrder: importing.keep,
    requests.ChangeOrder: orders.change,
    requests.CancelOrder: orders.cancel,
    requests.LinkBatch: linking.link,
    requests.ReportStep: reports.report,
    requests.WithdrawReport: reports.withdraw,
    requests.MoveBatch: batches.move,
    requests.RepeatSteps: batches.repeat,
    requests.BlendBatch: batches.blend,
    requests.DumpBatch: batches.dump,
    requests.UndoChange: batches.undo,
    requests.PlaceSensor: units.place_sensor,
    requests.RefuseStart: steps.refuse,
    requests.PinStep: steps.pin,
    requests.SetDelivery: supplies.set_delivery,
    requests.TakeOutOfService: units.take_out,
}
"""Those that need only the book and the time."""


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
        change = (self._concerned(request)[0], done.change) if done.change else None
        said, warnings = done.text or done.unchanged, tuple(done.warnings)
        yield Reply(request, done=said, warnings=warnings, change=change, result=done.result)

    def _concerned(self, request: Request) -> tuple[str, ...]:
        """The orders that it bears on. A change to a batch is recorded under the first."""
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
                return request.to, request.order
        return tuple(name for field in ("order", "new", "into") if (name := getattr(request, field, None)))

    def _carry_out(self, request: Request, now: float) -> Handled:
        book = self.book
        match request:
            case requests.ImportSupplies():
                return supplies.take_table(book, self.stock, request, now)
            case requests.SplitBatch():
                done = batches.split(book, request, self.drivers.conditions(now), now)
                for step in book.runs(request.new):
                    self.predictor.inherit((request.new, step), (request.order, step), now)
                return done
            case requests.ApproveStart():
                return steps.approve(book, self.modes, request, now)
            case requests.LabSample():
                return predictions.enter_sample(book, self.predictor, request, now)
            case requests.WithdrawSample():
                return predictions.withdraw_sample(book, self.predictor, request, now)
            case requests.AdoptRefit() | requests.UndoRefit():
                return predictions.refit(book.filed, self.experience, request)
            case requests.ReportCleaning():
                unit = self.drivers.condition(known_unit(book.plant, request.unit), now)
                return supplies.report_cleaning(book, unit, request, now)
            case requests.WithdrawCleaning():
                unit = self.drivers.condition(known_unit(book.plant, request.unit), now)
                return supplies.withdraw_cleaning(book, unit)
            case requests.CountStock():
                return supplies.count_stock(book, self.stock, request, now)
            case requests.CountBatches():
                return units.count_batches(book, self.drivers, request, now)
            case requests.ReturnToService():
                return units.put_back(book, self.drivers, request, now)
            case requests.SetMode():
                return units.set_mode(book, self.modes, request)
        return _HANDLERS[type(request)](book, request, now)
