"""The controller: events in, effects out. The same code runs live, in virtual time and in replay."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from batchpace.control.alarms.standing import Alarm, AlarmKey
from batchpace.control.causes import Obstacle
from batchpace.control.effects import Solve
from batchpace.control.handlers.importing import Difference, compare, doubt_about
from batchpace.control.handlers.orders import check_orders
from batchpace.control.handlers.steps import checked_pin
from batchpace.control.planning.commitments import Commitments
from batchpace.control.planning.outlook import Outlook
from batchpace.control.records import ArchivedOrder
from batchpace.control.requests import ImportOrders, PinStep, Refusal
from batchpace.control.stock_view import MaterialView, stock_views
from batchpace.control.tick import TickStages
from batchpace.control.trends import Trend, past_trend_of, trend_of
from batchpace.control.view import View, view_of
from batchpace.model.orders import Order
from batchpace.model.plant import Plant
from batchpace.model.settings import Mode
from batchpace.scheduling.plan import Key, Pin, Plan
from batchpace.scheduling.problem import Problem


class Controller(TickStages):
    """Only `step` changes anything. The rest answers questions between ticks."""

    def follows(self, unit: str, signal: str) -> bool:
        """Whether a running step reads this sensor."""
        return self._predictor.follows(unit, signal) or (unit, signal) in self._book.memory.sensors

    def keeps_link(self, connection: str) -> bool:
        """Whether the latest reload has left the connection's tags as they were."""
        return connection in self._drivers.kept

    def may_write_to(self, connection: str) -> bool:
        """Whether any unit with a tag on the connection is out of shadow mode."""
        return any(self._modes.of(unit) != Mode.SHADOW for unit in self._drivers.units_on.get(connection, ()))

    def may_be_archived(self, batch: str) -> bool:
        """Whether only the journal can tell if there was an order with this id."""
        return bool(self._book.memory.archived) and self._book.named(batch) not in self._book.memory.orders

    @property
    def planned(self) -> Plant:
        """The plant file with its re-fits, the outages to come, and the recipes that only open orders still have."""
        return self._book.plant

    @property
    def wake_at(self) -> float:
        """When the next start or repeat falls due, if no event comes first."""
        held = (at for at in self._starts.held_back.values() if at > self.now)
        return min(self._planner.wake_at(), self._drivers.wake_at(self.now), self._steering.wake_at(self.now), *held)

    @property
    def alarms(self) -> Mapping[AlarmKey, Alarm]:
        return self._alarms.active

    @property
    def own_faults(self) -> int:
        return self._faults.count

    @property
    def waits_for_people(self) -> bool:
        """Whether a start or a cleaning is due that only a person can make, or a person is asked something."""
        causes = (*self._starts.waiting.values(), *self._preparations.waiting.values())
        is_asked = any(kind in ("delivery", "deviation") for kind, _, _ in self._alarms.active)
        return is_asked or any(cause.kind == Obstacle.BY_HAND for cause in causes)

    @property
    def commanding(self) -> bool:
        """Whether a handshake is under way."""
        return bool(self._drivers.commands.pending)

    @property
    def busy(self) -> bool:
        """Whether a handshake or a solve is under way."""
        return self.commanding or self._replanner.solving is not None

    @property
    def finished(self) -> bool:
        """Whether no order is open but for maintenance."""
        return len(self._book.open) == len(self._book.maintenance)

    @property
    def plan(self) -> Plan:
        """In seconds from the start of its problem."""
        return self._planner.plan

    @property
    def problem(self) -> Problem:
        """What the plan is for."""
        return self._planner.problem

    @property
    def plan_changes(self) -> int:
        return self._replanner.changes

    @property
    def near_changes(self) -> int:
        """Those of the plan's changes that were to steps within the `notice`."""
        return self._replanner.near_changes

    @property
    def solves(self) -> int:
        return self._replanner.solves

    def trial(self, change: Order | PinStep) -> Solve:
        """The solve that a new order or a pin would cause, for a what-if. Raises `Refusal` if it cannot be made."""
        if isinstance(change, PinStep):
            pinned = checked_pin(self._book, change, self.now)
            pin = Pin(pinned.pinned_units, None if change.start is None else change.start - self._planner.origin)
            return self._replanner.trial(self._book.open[change.order], {(change.order, change.step): pin})
        if state := self._book.state(change.id):
            closed = "" if state == "open" else f". It is {state}, and an id is never used twice"
            raise Refusal("conflict", f"{change.id} is already in the book{closed}")
        check_orders(self._book, [change])
        return self._replanner.trial(change, {})

    def preview(self, request: ImportOrders, old: Iterable[ArchivedOrder]) -> tuple[list[Difference], str]:
        """What an import would do, and why it would have to be confirmed. Raises `Refusal` if it cannot be made."""
        found = compare(self._book, request, {o.record.order.id: o.record for o in old})
        return found, doubt_about(self._book, request, found)

    @property
    def commitments(self) -> Commitments:
        """Of the open orders."""
        return self._planner.commitments

    @property
    def known_orders(self) -> frozenset[str]:
        return frozenset(self._book.memory.orders)

    @property
    def layouts(self) -> Mapping[str, str]:
        """The headings of each order file that has been imported → the options that it was read by."""
        return self._book.memory.layouts

    def outlook(self) -> Outlook | None:
        return self._planner.outlook(self._observe())

    def view(self) -> View:
        alarms = tuple(self._alarms.active.values())
        view = view_of(
            self._observe(), self._book, self._modes, self._planner, self._starts, self._preparations, alarms
        )
        return replace(view, overdue=self._stock.overdue(self.now), step_records=dict(self._intake.experience.records))

    def stock(self, view: View) -> dict[str, MaterialView]:
        return stock_views(self._book, self._stock, view)

    def trend(self, key: Key) -> Trend | None:
        """The signal of a step that has a model, and is running or has lately ended."""
        return trend_of(self._predictor, key, self.now) or past_trend_of(self._book, key)
