"""What the controller remembers across a restart.

These records, and the `Order`, `Command` and facts in them, are the journal's stored form. A field may be added with
a default. Any other change needs a migration. Every time in them is a Unix time.
"""

from dataclasses import dataclass, field
from typing import Literal

from batchpace.control.facts import Assumption, Quantities, StoredFact
from batchpace.messages import Command
from batchpace.model.orders import Order
from batchpace.model.settings import Mode
from batchpace.model.sheets import SupplyRow
from batchpace.scheduling.plan import Key

OrderState = Literal["open", "finished", "cancelled", "aborted", "blended", "closed"]
"""An order is `closed` if the ERP has it as done, and the agent saw none of its steps."""


@dataclass(frozen=True, slots=True)
class Commitment:
    """A date for an order's end that `who` gave `at` a time."""

    date: float
    at: float
    who: str
    margin_s: float = 0.0
    """How long before it the order then had to be planned to end, for the date to be safe."""
    chance: float = 0.0
    """Of keeping it, at that time."""


@dataclass(frozen=True, slots=True)
class OrderRecord:
    """An order in the book. It is kept after it closes, so that sending it again never makes it twice."""

    order: Order
    number: int
    state: OrderState = "open"
    closed: float | None = None
    found: bool = False
    """Nobody ordered it: a unit showed its batch."""
    guessed: bool = False
    """It was found, and nothing has shown which recipe it is of."""
    route: str = ""
    """Once it has begun: the key, in the table `recipes`, of its recipe as that was then."""
    begun_with: tuple[float, Quantities] | None = None
    """Its quantities at that time, if they have changed since."""
    source: bool = False
    """It came from the plant file's source of orders."""
    withdrawn: bool = False
    """An import has closed or cancelled it, so another may bring it back."""
    question: str = ""
    """What an import has left to a person."""
    kept: bool = False
    """They have answered that it stays as it is."""
    commitment: Commitment | None = None
    first_date: float | None = None
    """The first that was committed to, whatever became of it."""
    tried: bool = False
    """It was added with the plan of its what-if, so it never queues beyond the horizon."""


@dataclass(frozen=True, slots=True)
class Stay:
    """A batch's time in a unit. `step` is empty where it is only known to be there."""

    order: str
    recipe: str
    step: str
    unit: str
    entered: float
    left: float | None = None
    ended: float | None = None
    """When the step's work was over."""
    filling: bool = False
    """Its turns are going in, and the step has not begun."""
    planned: bool = False
    """Only the plan says that they go in here."""


@dataclass(frozen=True, slots=True)
class StepRun:
    """A step that has begun, as the ledger's facts show it.

    One that needs a unit and has no `units` is only known to be done. Nobody saw where or when it ran, and its times
    are the latest that it can have ended.
    """

    order: str
    step: str
    units: tuple[str, ...]
    started: float
    started_beat: int = 0
    ended: float | None = None
    left: float | None = None
    steered_to: float | None = None
    steered_at: float | None = None
    end_unseen: bool = False
    """It may have been aborted: no PLC was seen to call it complete. `ended` is the latest that it can have ended."""
    steerable: bool = False
    """It allows steering, and its setpoints are known: the agent started it, and has not since seen it in manual."""
    assumed: tuple[Assumption, ...] = ()
    entered: float | None = None
    """When the batch came into `units`, if it was moved there."""
    earlier_stays: tuple[Stay, ...] = ()
    """In the units that it was moved out of."""
    held: tuple[tuple[float, float | None], ...] = ()
    """From when to when its unit was held or stopped."""
    failed: bool = False
    """A person has said so, as of a lab test."""
    flows: tuple[tuple[str, float, float], ...] = ()
    """Material, time and amount of what it made, or below 0 used. With those of the steps that it passed over."""

    @property
    def key(self) -> Key:
        return self.order, self.step

    @property
    def skipped(self) -> bool:
        """Its batch left the unit, and nothing had shown this step."""
        return "start" in self.assumed and self.started == self.ended == self.left


@dataclass(frozen=True, slots=True)
class CleaningRun:
    """A cleaning that has begun. It serves any recipe whose changeover is no longer than that to `recipe`."""

    started: float
    ended: float | None = None
    recipe: str | None = None
    beat: int = 0
    """The PLC's heartbeat at its start, if a handshake showed it."""


Amount = tuple[float, float]
"""A time and a quantity."""


@dataclass(frozen=True, slots=True)
class StockRecord:
    """What a material's stock is worked out from, besides the plant file's deliveries and the steps."""

    declared: float
    """The plant file's `stock`, when it was last read."""
    lots: tuple[Amount, ...]
    """The opening stock, by when it arrived."""
    first: float
    """When the agent began to keep it."""
    since: float | None = None
    """All up to this time is in `lots`."""
    counts: tuple[Amount, ...] = ()
    replaced: Amount | None = None
    """When the plant file's `stock` last changed, and what it had been."""
    deliveries: dict[str, Amount | None] = field(default_factory=dict)
    """Those that people have added, changed or, with None, removed."""
    received: tuple[str, ...] | None = None
    """The deliveries that people have said have come. None until the agent has first kept this record."""
    listed: dict[str, SupplyRow] = field(default_factory=dict)
    """The ERP's rows as they were last taken in: each delivery's by its name, and the count's by none."""


@dataclass(frozen=True, slots=True)
class SampleRecord:
    """A lab sample, on its model's scale. `number` counts a step's samples from 1."""

    number: int
    at: float
    value: float
    used: bool
    """Whether the filter took it in."""
    withdrawn: bool = False


@dataclass(frozen=True, slots=True)
class TrendRecord:
    """Enough times and values to draw a running step's signal."""

    readings: tuple[tuple[float, float], ...]
    estimates: tuple[tuple[float, float], ...]


@dataclass(frozen=True, slots=True)
class ArchivedOrder:
    """An order that closed long ago. It is in the journal and not in memory."""

    record: OrderRecord
    runs: tuple[StepRun, ...]
    facts: tuple[StoredFact, ...] = ()


@dataclass(frozen=True, slots=True)
class StepOverride:
    """What people have decided about a step that has not begun."""

    pinned_units: tuple[str, ...] | None = None
    pinned_start: float | None = None
    refused_until: float | None = None
    approved_units: tuple[str, ...] | None = None
    approved_by: str = ""
    approved_until: float = 0.0


@dataclass(frozen=True, slots=True)
class BatchCount:
    """How many batches a unit has had since its last major cleaning, up to and with this one."""

    batches: int = 0
    order: str = ""
    recipe: str = ""
    entered: float = 0.0
    mates: tuple[str, ...] = ()
    """The other recipes of its load."""

    @property
    def recipes(self) -> tuple[str, ...]:
        return *self.mates, self.recipe


@dataclass(frozen=True, slots=True)
class UnitRecord:
    """What people have said about a unit, and how far its PLC's counters have come."""

    mode: Mode = Mode.AUTO
    out_of_service: bool = False
    out_until: float | None = None
    out_from: float | None = None
    sent_seq: int = 0
    ack_seq: int = 0
    revision: int = 0
    beat: int = 0
    """When the revision was read."""
    foreign_seq: int = 0
    """A command that somebody else sent to the unit. Until a person clears it, no unit is commanded."""
    empty_at: float | None = None
    """When the cancelled batch in it is expected to be out."""
    batch_count: BatchCount = BatchCount()


@dataclass(frozen=True, slots=True)
class SensorUse:
    """Where a sensor is that the plant file has on another unit: in this unit, or wherever this order's batch is."""

    unit: str = ""
    order: str = ""


@dataclass(frozen=True, slots=True)
class PendingCommand:
    """A command that has not been settled. Until `go` is set, the PLC cannot have acted on it."""

    command: Command
    """Its `batch` is the order's id, whatever the plant shows for it."""
    who: str
    why: str
    issued: float
    go: bool = False


@dataclass(frozen=True, slots=True)
class PlannedStep:
    """A step of the published plan. `leaves` is None for a batch that is trapped."""

    order: str
    step: str
    units: tuple[str, ...]
    start: float
    end: float
    leaves: float | None
    enters: float | None = None
    """When turns begin to fill its units, if they do."""


@dataclass(frozen=True, slots=True)
class PlantIdentity:
    """Which plant the memory is about."""

    name: str
    units: tuple[str, ...]
    equipment: str = ""
    """A digest of its units and connections, by which it is known under a new name."""
