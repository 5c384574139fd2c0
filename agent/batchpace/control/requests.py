"""What people and other systems can ask of the controller. Each request is answered by a `Reply`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field

from batchpace.control.facts import Report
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


class Refusal(Exception):
    """A request cannot be carried out, and has changed nothing."""

    def __init__(self, fault: RefusalKind, text: str) -> None:
        super().__init__(text)
        self.fault = fault


@dataclass(frozen=True, slots=True)
class AddOrders:
    """Adds all of the orders or none. One that is already there, unchanged, is passed over."""

    orders: tuple[Order, ...]
    who: str
    keep_known: bool = False
    """Also pass over a known id whose order differs, as when the order file is read again after a restart."""
    shown: Annotated[Plan | None, Field(exclude=True)] = None
    """The plan that a what-if has shown for them, in Unix times. The journal does not keep it."""


@dataclass(frozen=True, slots=True)
class CommitOrder:
    """Gives a Unix time for the order's end, as in a `Commitment`. With none, it takes that back."""

    order: str
    who: str
    date: float | None = None
    margin_s: float = 0.0
    chance: float = 0.0


@dataclass(frozen=True, slots=True)
class AddStarted:
    """Says which steps had begun before the agent did. Orders of which the journal knows anything are passed over."""

    reports: tuple[Report, ...]
    who: str

    @classmethod
    def of(cls, started: Mapping[Key, Started], origin: float, who: str) -> "AddStarted":
        def report(key: Key, fact: Started) -> Report:
            at, ended = origin + fact.start_s, origin + fact.end_s if fact.done else None
            return Report(order=key[0], at=at, who=who, step=key[1], units=fact.units, started=at, ended=ended)

        return cls(tuple(report(key, fact) for key, fact in started.items()), who)


@dataclass(frozen=True, slots=True)
class ImportOrders:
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


@dataclass(frozen=True, slots=True)
class KeepOrder:
    """Answers an import's question: the order goes on as the book has it."""

    order: str
    who: str


@dataclass(frozen=True, slots=True)
class ImportSupplies:
    """An ERP's table, as it stood at a Unix time."""

    kind: Literal["stock", "deliveries"]
    rows: tuple[SupplyRow, ...]
    at: float
    who: str


@dataclass(frozen=True, slots=True)
class ChangeOrder:
    """Replaces the order with the same id."""

    order: Order
    who: str
    was: Order | None = None
    """The values that the change was made from. It is refused if the order has others by now."""
    at: float | None = None
    """When a batch that has begun came to have its new quantity. By default, now."""


@dataclass(frozen=True, slots=True)
class CancelOrder:
    """Starts no more of the order's steps. A batch that is in a unit stays there until an operator empties it."""

    order: str
    who: str
    empty_at: float | None = None
    """When that is expected to be. Cancelling again corrects it."""


@dataclass(frozen=True, slots=True)
class LinkBatch:
    """Says that the batch which was found in the plant, or assumed to be `order`, is really the order `to`."""

    order: str
    to: str
    who: str


@dataclass(frozen=True, slots=True)
class ReportStep:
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


@dataclass(frozen=True, slots=True)
class WithdrawReport:
    """Takes back all that people have reported of a step."""

    order: str
    step: str
    who: str


@dataclass(frozen=True, slots=True)
class MoveBatch:
    """Says that the batch went on in another unit at a Unix time. With `swap`, the batch there took its place."""

    order: str
    to: str
    who: str
    at: float | None = None
    swap: bool = False


@dataclass(frozen=True, slots=True)
class RepeatSteps:
    """Has the batch go through a step, and those that follow it, again."""

    order: str
    step: str
    who: str


@dataclass(frozen=True, slots=True)
class SplitBatch:
    """Says that a part of the batch went into another unit, where it goes on as the order `new`."""

    order: str
    new: str
    quantity: float
    to: str
    who: str
    recipe: str | None = None
    at: float | None = None


@dataclass(frozen=True, slots=True)
class BlendBatch:
    """Says that all of the batch went into that of another order."""

    order: str
    into: str
    who: str
    at: float | None = None


@dataclass(frozen=True, slots=True)
class DumpBatch:
    """Says that the batch is gone, and makes nothing."""

    order: str
    who: str
    at: float | None = None


@dataclass(frozen=True, slots=True)
class UndoChange:
    """Takes back the change to the order's batch that has this number."""

    order: str
    number: int
    who: str


@dataclass(frozen=True, slots=True)
class PlaceSensor:
    """Says that the sensor which the plant file has on `home` is in another unit, or with an order's batch.

    With neither, it is back.
    """

    home: str
    signal: str
    who: str
    unit: str | None = None
    order: str | None = None


@dataclass(frozen=True, slots=True)
class ApproveStart:
    """Lets a step start on these units, in advise mode."""

    order: str
    step: str
    units: tuple[str, ...]
    who: str


@dataclass(frozen=True, slots=True)
class RefuseStart:
    """Keeps a step from starting for a while, and any other from starting on the `units`."""

    order: str
    step: str
    who: str
    for_s: float = 3600.0
    units: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class PinStep:
    """Fixes a step's units, its start (a Unix time) or both. With neither, it removes the pin."""

    order: str
    step: str
    who: str
    units: tuple[str, ...] | None = None
    start: float | None = None


@dataclass(frozen=True, slots=True)
class TakeOutOfService:
    """Starts nothing on a unit until a Unix time, or until further notice. It `begins` at once, or at a Unix time."""

    unit: str
    who: str
    until: float | None = None
    begins: float | None = None


@dataclass(frozen=True, slots=True)
class ReturnToService:
    """Ends an outage, and accepts the unit's status as it stands if its PLC has lost its memory."""

    unit: str
    who: str


@dataclass(frozen=True, slots=True)
class CountBatches:
    """Corrects how many batches have entered the unit since its last major cleaning."""

    unit: str
    batches: int
    who: str


@dataclass(frozen=True, slots=True)
class LabSample:
    """A value of the signal of the order's running step, taken at a Unix time."""

    order: str
    value: float
    at: float
    who: str
    step: str | None = None
    """Needed only where several steps with a model run at once."""


@dataclass(frozen=True, slots=True)
class WithdrawSample:
    """Takes a sample of the order's running step out of its filter."""

    order: str
    number: int
    who: str
    step: str | None = None


@dataclass(frozen=True, slots=True)
class ReportCleaning:
    """Says when an empty unit's cleaning started or ended, as Unix times."""

    unit: str
    who: str
    started: float | None = None
    ended: float | None = None
    goes_on: bool = False
    """Takes back the end of the latest."""


@dataclass(frozen=True, slots=True)
class WithdrawCleaning:
    """Takes back the latest cleaning since the unit's last batch."""

    unit: str
    who: str


@dataclass(frozen=True, slots=True)
class CountStock:
    """Says how much of a material there was at a Unix time."""

    material: str
    quantity: float
    at: float
    who: str


@dataclass(frozen=True, slots=True)
class SetDelivery:
    """Gives a delivery a Unix time and a quantity, or with None removes it. One whose time has passed has come."""

    material: str
    delivery: str
    amount: tuple[float, float] | None
    who: str


@dataclass(frozen=True, slots=True)
class SetMode:
    """Sets the mode of one unit, or of all, within what the plant file and the command line allow."""

    mode: Mode
    who: str
    unit: str | None = None


@dataclass(frozen=True, slots=True)
class AdoptRefit:
    """Plans and predicts a step with the re-fit that is on offer. With `factor`, only if the offer is still that."""

    recipe: str
    step: str
    who: str
    factor: float | None = None


@dataclass(frozen=True, slots=True)
class UndoRefit:
    """Goes back to the plant file's times for a step."""

    recipe: str
    step: str
    who: str


@dataclass(frozen=True, slots=True)
class ReloadPlant:
    """Goes on with an edited plant file. The journal keeps the file's text, and not this."""

    plant: Plant
    who: str


Request = (
    AddOrders
    | AddStarted
    | ImportOrders
    | KeepOrder
    | CommitOrder
    | ImportSupplies
    | ChangeOrder
    | CancelOrder
    | LinkBatch
    | ReportStep
    | WithdrawReport
    | MoveBatch
    | RepeatSteps
    | SplitBatch
    | BlendBatch
    | DumpBatch
    | UndoChange
    | PlaceSensor
    | ApproveStart
    | RefuseStart
    | PinStep
    | TakeOutOfService
    | ReturnToService
    | CountBatches
    | LabSample
    | WithdrawSample
    | ReportCleaning
    | WithdrawCleaning
    | CountStock
    | SetDelivery
    | SetMode
    | AdoptRefit
    | UndoRefit
)
