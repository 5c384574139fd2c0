"""What people and other systems can ask of the controller. Each request is answered by a `Reply`.

Times are Unix times. The HTTP API validates a body against its request's fields, and describes its route with the
request's docstring. The journal keeps the fields by name, so one may only be added, with a default.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Literal, dataclass_transform

from pydantic import Field

from batchpace.control.facts import Report
from batchpace.control.published import GivenTime, Name
from batchpace.model.orders import Order
from batchpace.model.plant import Plant
from batchpace.model.settings import Mode
from batchpace.model.sheets import OrderSheet, SupplyRow
from batchpace.scheduling.plan import Key, Plan, Started

RefusalKind = Literal["invalid", "unknown", "conflict", "doubt", "stale", "unavailable"]
Moment = Literal["started", "ended", "left"]
TIMES: tuple[Moment, ...] = ("started", "ended", "left")
PHONE_AHEAD_S = 60.0
"""A time so little in the future comes from a clock that is a little off, and is taken as now."""
Units = Annotated[tuple[Name, ...], Field(max_length=100)]
When = Annotated[GivenTime | None, Field(description="When it happened. By default, now.")]
KINDS: dict[str, type["Request"]] = {}
"""Each kind of request, by the name that the journal has for it."""


class Refusal(Exception):
    """A request cannot be carried out, and has changed nothing."""

    def __init__(self, fault: RefusalKind, text: str) -> None:
        super().__init__(text)
        self.fault = fault


@dataclass_transform(frozen_default=True)
class Request:
    """Each subclass is a frozen dataclass."""

    who: str

    def __init_subclass__(cls, stored_as: str) -> None:
        KINDS[stored_as] = dataclass(frozen=True)(cls)


class AddOrders(Request, stored_as="add_orders"):
    """Adds all of the orders or none. One that is already there, unchanged, is passed over."""

    orders: tuple[Order, ...]
    who: str
    keep_known: bool = False
    """Also pass over a known id whose order differs, as when the order file is read again after a restart."""
    shown: Annotated[Plan | None, Field(exclude=True)] = None
    """The plan that a what-if has shown for them, in Unix times. The journal does not keep it."""


class CommitOrder(Request, stored_as="commit_order"):
    """Gives a Unix time for the order's end, as in a `Commitment`. With none, it takes that back."""

    order: str
    who: str
    date: GivenTime | None = None
    margin_s: float = 0.0
    chance: float = 0.0


class AddStarted(Request, stored_as="add_started"):
    """Says which steps had begun before the agent did. Orders of which the journal knows anything are passed over."""

    reports: tuple[Report, ...]
    who: str

    @classmethod
    def of(cls, started: Mapping[Key, Started], origin: float, who: str) -> "AddStarted":
        def report(key: Key, fact: Started) -> Report:
            at, ended = origin + fact.start_s, origin + fact.end_s if fact.done else None
            return Report(order=key[0], at=at, who=who, step=key[1], units=fact.units, started=at, ended=ended)

        return cls(tuple(report(key, fact) for key, fact in started.items()), who)


class ImportOrders(Request, stored_as="import_orders"):
    """Takes in all of a sheet or nothing. `known` says what to do where the book has an id with other values."""

    sheet: OrderSheet
    name: str
    who: str
    known: Literal["refuse", "keep", "update"] = "refuse"
    cancel_missing: bool = False
    confirm: bool = False
    """A person has said that it is right to cancel so many."""
    followed: bool = False
    """It comes from the plant file's source, and touches only the orders that came from there."""
    layout: tuple[str, str] | None = None
    """Its headings, and the options by which a file with those is to be read from now on."""


class KeepOrder(Request, stored_as="keep_order"):
    """Answers the order's `question` from an import: it goes on as the book has it, whatever the ERP says."""

    order: str
    who: str


class ImportSupplies(Request, stored_as="import_supplies"):
    """An ERP's table, as it stood at a Unix time."""

    kind: Literal["stock", "deliveries"]
    rows: tuple[SupplyRow, ...]
    at: float
    who: str


class ChangeOrder(Request, stored_as="change_order"):
    """Replaces the order with the same id."""

    order: Order
    who: str
    was: Order | None = None
    """The values that the change was made from. It is refused if the order has others by now."""
    at: float | None = None
    """When a batch that has begun came to have its new quantity. By default, now."""


class CancelOrder(Request, stored_as="cancel_order"):
    """Starts no more of the order's steps. A batch that is in a unit stays there until an operator empties it.

    Until `empty_at` says when that will be, what needs the unit has no date. Cancelling again corrects it.
    """

    order: str
    who: str
    empty_at: GivenTime | None = None


class LinkBatch(Request, stored_as="link"):
    """Gives a batch that was found in the plant, or was assumed to be this order's, to the order that it is for.

    The order's own id confirms all that is assumed of it.
    """

    order: str
    to: Name
    who: str


class ReportStep(Request, stored_as="report"):
    """Says where a step ran, and when it started, ended and left, as Unix times. What is None stays as it was."""

    order: str
    step: str
    who: str
    units: tuple[str, ...] | None = None
    started: float | None = None
    ended: float | None = None
    left: float | None = None
    clear: tuple[Moment, ...] = ()
    """The times of the earlier report that are taken back."""
    failed: bool | None = None
    """Its result, as of a lab test. Giving one ends the step."""


class WithdrawReport(Request, stored_as="withdraw_report"):
    """Takes back all that people have reported of the step. The audit trail keeps it."""

    order: str
    step: str
    who: str


class MoveBatch(Request, stored_as="move"):
    """The batch goes on in the unit `to`, with its clock, its filter and its `same_unit` steps.

    With `swap`, the batch that was in that unit has taken this one's place.
    """

    order: str
    to: Name
    who: str
    at: When = None
    swap: bool = False


class RepeatSteps(Request, stored_as="repeat"):
    """The route goes through a step, and those that follow it, again."""

    order: str
    step: Name
    who: str


class SplitBatch(Request, stored_as="split"):
    """A part of the batch goes on in the unit `to` under a new id, by default with the `recipe` of the whole."""

    order: str
    new: Name
    quantity: Annotated[float, Field(gt=0)]
    to: Name
    who: str
    recipe: Name | None = None
    at: When = None


class BlendBatch(Request, stored_as="blend"):
    """All of the batch goes into that of another order, which gains its quantity."""

    order: str
    into: Name
    who: str
    at: When = None


class DumpBatch(Request, stored_as="dump"):
    """The batch is gone. Its unit is empty and dirty, and it makes nothing."""

    order: str
    who: str
    at: When = None


class UndoChange(Request, stored_as="undo"):
    """Takes back one of the order's `changes`. The audit trail keeps it."""

    order: str
    number: int
    who: str


class PlaceSensor(Request, stored_as="place_sensor"):
    """Says that the sensor which the plant file has on `home` is in another unit, or with an order's batch.

    With neither, it is back.
    """

    home: str
    signal: str
    who: str
    unit: Name | None = None
    order: Name | None = None


class ApproveStart(Request, stored_as="approve"):
    """Lets the step start in advise mode within the next hour, on these `units` alone. It also ends a refusal."""

    order: str
    step: str
    units: Units
    who: str


class RefuseStart(Request, stored_as="refuse"):
    """Keeps the step from starting for a while, in any mode.

    With `units`, it refuses every start on those instead. That never shortens an outage.
    """

    order: str
    step: str
    who: str
    for_s: Annotated[float, Field(gt=0)] = 3600.0
    units: Units = ()


class PinStep(Request, stored_as="pin"):
    """Fixes a step's units, its start or both. With neither, it removes the pin."""

    order: str
    step: str
    who: str
    units: Units | None = None
    start: GivenTime | None = None


class TakeOutOfService(Request, stored_as="take_out"):
    """Starts nothing more on the unit, by default from now until further notice. A step that is running goes on."""

    unit: str
    who: str
    until: GivenTime | None = None
    begins: GivenTime | None = None


class ReturnToService(Request, stored_as="put_back"):
    """Ends an outage. If the unit's PLC has lost its memory, this accepts its status as it stands."""

    unit: str
    who: str


class CountBatches(Request, stored_as="count_batches"):
    """Corrects how many batches have entered the unit since its last major cleaning, the latest one included."""

    unit: str
    batches: Annotated[int, Field(ge=0, le=10_000)]
    who: str


class LabSample(Request, stored_as="sample"):
    """Gives the filter of the order's running step a lab `value` of its signal, on the model's scale.

    `at` is when it was taken. `step` is needed only where several steps with a model run at once.
    """

    order: str
    value: float
    at: GivenTime
    who: str
    step: Name | None = None


class WithdrawSample(Request, stored_as="withdraw_sample"):
    """Takes a lab sample out of the filter again. The trend gives each sample's `number`."""

    order: str
    number: int
    who: str
    step: Name | None = None


class ReportCleaning(Request, stored_as="report_cleaning"):
    """Says when an empty unit's cleaning started or ended."""

    unit: str
    who: str
    started: GivenTime | None = None
    ended: GivenTime | None = None
    goes_on: bool = False
    """Takes back the end of the latest."""


class WithdrawCleaning(Request, stored_as="withdraw_cleaning"):
    """Takes back the latest cleaning since the unit's last batch."""

    unit: str
    who: str


class CountStock(Request, stored_as="count"):
    """Corrects the stock `at` a time. What is missing is taken from the oldest, and what is over counts as new."""

    material: str
    quantity: float
    at: GivenTime
    who: str


class SetDelivery(Request, stored_as="delivery"):
    """Gives a delivery a Unix time and a quantity, or with None removes it. One whose time has passed has come."""

    material: str
    delivery: str
    amount: tuple[float, float] | None
    who: str


class SetMode(Request, stored_as="set_mode"):
    """Sets the mode of one unit, or of all, no higher than the plant file and the command line allow."""

    mode: Mode
    who: str
    unit: Name | None = None


class AdoptRefit(Request, stored_as="adopt_refit"):
    """Plans and predicts the step with the re-fit that is on offer, from the next batch to start it.

    With `factor`, nothing is adopted unless the offer is still that.
    """

    recipe: str
    step: str
    who: str
    factor: float | None = None


class UndoRefit(Request, stored_as="undo_refit"):
    """Goes back to the plant file's times for the step."""

    recipe: str
    step: str
    who: str


@dataclass(frozen=True, slots=True)
class ReloadPlant:
    """Goes on with an edited plant file. The journal keeps the file's text, and not this."""

    plant: Plant
    who: str
