"""What goes into `Controller.step` and what comes out, besides the plant's messages and people's requests."""

from typing import Literal

from batchpace.control.causes import Cause
from batchpace.control.events import (
    BatchLeft,
    BatchReturned,
    Steered,
    StepEnded,
    StepStarted,
    UnitCleaned,
    UnitEvent,
    UnitMovedOn,
)
from batchpace.control.records import ArchivedOrder
from batchpace.control.requests import RefusalKind, Request
from batchpace.messages import PlantEvent, Reading, UnitStatus, Write
from batchpace.model.values import value
from batchpace.scheduling.plan import Budget, ChangePrice, Plan
from batchpace.scheduling.problem import Problem


@value
class Solve:
    """Asks for a better plan than `start`. Exactly one `Solved` must answer it."""

    id: int
    problem: Problem
    budget: Budget
    seed: int
    start: Plan
    price: ChangePrice


@value
class Solved:
    """The answer to a `Solve`. With neither a plan nor an error, the solver was not ready."""

    id: int
    plan: Plan | None
    error: str = ""


@value
class ClockJumped:
    """The agent's clock was set forward or back by this much."""

    by_s: float


@value
class JournalHealth:
    """The journal cannot be written, for the reason in `error`, or can be again."""

    error: str


@value
class WebhookHealth:
    """The plant's webhook with this number takes no notices, for the reason in `error`, or does again."""

    number: int
    error: str


@value
class Recalled:
    """The orders in the journal's archive that this tick's other events name."""

    orders: tuple[ArchivedOrder, ...]


@value
class Store:
    """A change to the controller's memory. It must be on disk before any write or reply of the same tick is sent."""

    table: str
    key: object
    value: object | None
    """None removes the row."""


NOTIFIED = "notified"
"""The table of the notices that webhooks have had. The controller does not read it."""

NoteKind = Literal["order", "request", "step", "command", "plan", "alarm", "cleared", "agent"]
AGENT, PLC = "agent", "PLC"


@value
class Note:
    """A line of the audit trail."""

    kind: NoteKind
    text: str
    who: str = AGENT


TagEvent = StepStarted | StepEnded | BatchLeft | BatchReturned | UnitMovedOn
Input = UnitStatus | TagEvent | UnitCleaned | Reading | Request | Steered | ClockJumped


@value
class Seen:
    """An input that changed what the controller knows. Replay feeds these in again."""

    event: Input


@value
class Reply:
    """The answer to a request: done, or refused for the reason in `error`."""

    request: Request
    error: str = ""
    fault: RefusalKind | None = None
    done: str = ""
    """What was done, if anything was."""
    warnings: tuple[str, ...] = ()
    """What the person would not expect of it."""


CommandOutcome = Literal["accepted", "refused", "expired", "withdrawn"]


@value
class Settled:
    """How a command ended, for monitoring."""

    unit: str
    action: str
    outcome: CommandOutcome


Event = PlantEvent | UnitEvent | Request | Solved | ClockJumped | JournalHealth | WebhookHealth | Recalled
"""A `UnitEvent` comes from outside only in a replay."""
Effect = Write | Solve | Store | Note | Seen | Reply | Settled
Output = Effect | Cause
"""What a stage of a tick gives: effects, and causes for a new solve."""
