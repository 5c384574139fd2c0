"""The ledger's entries: what was seen or said of a batch. They are recorded whether or not they fit its recipe.

They are the journal's stored form, so a field may only be added, with a default. Every time is a Unix time.
"""

from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal, TypeVar, assert_never

from pydantic import Field

from batchpace.model.orders import Order

Assumption = Literal["batch", "recipe", "start", "end", "route"]
"""What is known of a step only by inference."""
Quantities = tuple[tuple[str, float], ...]
CLOCK_SLACK_S = 60.0
"""A fact that is further ahead than this was dated by a clock that has been set back since."""
_TIMES = ("at", "started", "ended", "left", "steered_at")


@dataclass(frozen=True, slots=True, kw_only=True)
class _Entry:
    order: str
    """The order's id, or the id that a unit showed if no order has it."""
    at: float
    who: str = ""
    """The person who said it."""
    number: int = 0
    """Rises with each entry. The two sides of a split, a blend or a swap share one."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Observation(_Entry):
    """A unit showed the batch in one step or phase, from `at` until it showed something else at `left`."""

    kind: Literal["observation"] = "observation"
    unit: str
    """Empty where a PLC has only answered that the step is done."""
    source: Literal["handshake", "tags", "plan"]
    """By `plan`, nothing showed it. A turn is taken to have gone where it was planned, or a batch to have made room."""
    activity: Literal["working", "resting", "filling"] = "working"
    step: str = ""
    """The step or turn, where the source names it."""
    phase: str | None = None
    """The value of the `step` tag."""
    has_state: bool = False
    """Whether the unit shows its state, as every unit with the handshake does."""
    shown: str = ""
    recipe: str = ""
    """The id and the recipe as the unit showed them, if it did."""
    ended: float | None = None
    ending: Literal["", "complete", "phase", "emptied", "aborted", "unseen"] = ""
    """What showed that the work was over: the state, another phase, or only that the batch was gone."""
    stopped: bool = False
    """The unit was stopped in mid-step, and has not gone on."""
    held: tuple[tuple[float, float | None], ...] = ()
    """From when to when the unit was held or stopped."""
    left: float | None = None
    assumed: tuple[Assumption, ...] = ()
    beat: int = 0
    """The PLC's heartbeat at the start, by which it is known again."""
    commanded: tuple[str, ...] = ()
    """The units of the agent's own command, if that started it."""
    taken_over: bool = False
    """The unit has been in manual, so its setpoints are no longer known."""
    steered_to: float | None = None
    steered_at: float | None = None
    in_load: bool = False
    """Each batch of a load has this observation, under one number. The recipe and the step may be another's."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Report(_Entry):
    """What people have said of a step. It counts for more than what tags showed. `at` tells which pass it is of."""

    kind: Literal["report"] = "report"
    step: str
    units: tuple[str, ...]
    started: float | None = None
    ended: float | None = None
    left: float | None = None
    failed: bool = False


@dataclass(frozen=True, slots=True, kw_only=True)
class EndPoint(_Entry):
    """A model's signal has reached the end point of a step whose end no tag shows."""

    kind: Literal["end point"] = "end point"
    step: str


@dataclass(frozen=True, slots=True, kw_only=True)
class Lost(_Entry):
    """The batch has left a unit where it was to wait, and no PLC shows it. Any later news of it overrules this."""

    kind: Literal["lost"] = "lost"


@dataclass(frozen=True, slots=True, kw_only=True)
class Move(_Entry):
    kind: Literal["move"] = "move"
    step: str
    to: str


@dataclass(frozen=True, slots=True, kw_only=True)
class Repeat(_Entry):
    """The route goes through this step, and those that follow it, again."""

    kind: Literal["repeat"] = "repeat"
    step: str


@dataclass(frozen=True, slots=True, kw_only=True)
class Resize(_Entry):
    """The work that is still ahead is for these quantities."""

    kind: Literal["resize"] = "resize"
    quantity: float
    step_quantities: Quantities = ()


@dataclass(frozen=True, slots=True, kw_only=True)
class Transfer(_Entry):
    """The batch has gained this much from another by a blend or, below 0, given it to another by a split."""

    kind: Literal["transfer"] = "transfer"
    quantity: float
    other: str


@dataclass(frozen=True, slots=True, kw_only=True)
class Branch(_Entry):
    """The batch was split off another into `unit`. It goes on with a step that began, and may have ended, there."""

    kind: Literal["branch"] = "branch"
    other: str
    step: str
    unit: str
    started: float
    ended: float | None = None
    anew: bool = False
    """The whole had not begun the step, and so had drawn nothing for it."""
    done: tuple[str, ...] = ()
    """The steps with no unit, such as a test, that the whole had been through."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Dump(_Entry):
    """The batch is gone: down the drain, or blended into the `other`."""

    kind: Literal["dump"] = "dump"
    other: str = ""


@dataclass(frozen=True, slots=True, kw_only=True)
class Confirmation(_Entry):
    """A person has said that the agent's reading is right."""

    kind: Literal["confirmation"] = "confirmation"
    deviations: tuple[tuple[int, str], ...] = ()
    identified: tuple[int, ...] = ()
    """The observations whose batch was assumed."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Relink(_Entry):
    """What had been seen of another order is this one's. It holds what it takes to undo that."""

    kind: Literal["link"] = "link"
    other: Order
    found: bool
    """The other was found in the plant, and has left the book."""
    guessed: bool = False
    taken: tuple[int, ...]
    given: tuple[int, ...] = ()
    batch_before: str | None = None


Change = Move | Repeat | Resize | Transfer | Branch | Dump | Confirmation | Relink
"""What people decide about a batch. Each can be undone by its number."""
Fact = Observation | Report | EndPoint | Lost | Change
StoredFact = Annotated[Fact, Field(discriminator="kind")]
F = TypeVar("F", bound=Fact)


def latest_time(fact: Fact) -> float:
    return float(max(at for name in _TIMES if (at := getattr(fact, name, None)) is not None))


def shifted(fact: F, by_s: float) -> F:
    times: dict[str, Any] = {name: at + by_s for name in _TIMES if (at := getattr(fact, name, None)) is not None}
    if isinstance(fact, Observation):
        times["held"] = tuple((begins + by_s, ends and ends + by_s) for begins, ends in fact.held)
    return replace(fact, **times)


def spell_change(change: Change) -> str:
    """Says in a sentence what a person has changed about a batch."""
    name = change.order
    match change:
        case Move():
            return f"{name} was moved to {change.to} in {change.step}"
        case Repeat():
            return f"{name} goes through {change.step} and the steps after it again"
        case Resize():
            return f"The quantity of {name} was set to {change.quantity:g}"
        case Transfer() if change.quantity < 0:
            return f"{-change.quantity:g} of {name} was split off as {change.other}"
        case Transfer():
            return f"{change.other} was blended into {name}, which gained {change.quantity:g}"
        case Branch():
            return f"{name} was split off {change.other} into {change.unit}"
        case Dump():
            return f"{name} was blended into {change.other}" if change.other else f"{name} was dumped"
        case Confirmation():
            return f"What the agent had assumed of {name} was confirmed"
        case Relink():
            return f"The batch that was taken for {change.other.id} is that of {name}"
        case _:
            assert_never(change)
