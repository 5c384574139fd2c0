"""What goes into `Controller.step` and what comes out, besides the plant's messages and people's requests."""

from typing import Literal

from batchpace.control.causes import Cause
from batchpace.control.facts import Observation
from batchpace.control.records import ArchivedOrder
from batchpace.control.requests import RefusalKind, ReloadPlant, Request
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
class Watched:
    """What is wrong with something that is watched outside the controller. With no text, nothing is."""

    kind: Literal["erp", "commitment", "link", "plant"]
    subject: str
    text: str
    topic: str = ""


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


@value
class UnitDown:
    """A unit's own tags show that it is held or aborted from this time on, or no longer."""

    unit: str
    at: float
    is_down: bool


@value
class Steered:
    """A PLC has taken a new value of the setpoint that steers a step."""

    order: str
    step: str
    value: float


@value
class UnitCleaned:
    """A unit shows a cleaning that has begun, or is over. `recipe` is what it is for, if that is known."""

    unit: str
    started: float
    ended: float | None = None
    by_phase: bool = False
    """It is only a change of phase, into a cleaning or out of one."""
    recipe: str = ""
    beat: int = 0
    """The PLC's heartbeat at its start, by which it is known again."""
    aborted: bool = False


Input = UnitStatus | Observation | Reading | Request | UnitDown | Steered | ClockJumped


@value
class Seen:
    """An input that changed what the controller knows. Replay and reports read these."""

    event: Input


@value
class Reply:
    """The answer to a request: done, or refused for the reason in `error`."""

    request: Request | ReloadPlant
    error: str = ""
    fault: RefusalKind | None = None
    done: str = ""
    """What was done, if anything was."""
    warnings: tuple[str, ...] = ()
    """What the person would not expect of it."""
    change: tuple[str, int] | None = None
    """The order and the number by which it can be undone, if it changed a batch."""
    result: object = None


CommandOutcome = Literal["accepted", "refused", "expired", "withdrawn"]


@value
class Settled:
    """How a command ended, for monitoring."""

    unit: str
    action: str
    outcome: CommandOutcome


Event = PlantEvent | Request | ReloadPlant | Solved | ClockJumped | JournalHealth | Watched | Recalled
Effect = Write | Solve | Store | Note | Seen | Reply | Settled
Output = Effect | Cause
"""What a stage of a tick gives: effects, and causes for a new solve."""
