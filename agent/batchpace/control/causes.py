"""Why things are as they are. Code compares the kinds; only people read the sentences that they spell."""

from enum import Enum, unique

from batchpace.model.values import value


@unique
class Unreadable(Enum):
    """Why what a unit or a link shows cannot be relied on."""

    LINK_DOWN = "{detail}"
    NO_HEARTBEAT = "the PLC's heartbeat stands still"
    NOT_HEARD = "no status yet"
    NOT_HEARD_AGAIN = "no status since the link came back"
    BAD_STATUS = "{detail!s}"
    BAD_TAG = "its {detail}"
    MISDATED = "its started_beat, ended_beat or left_beat is not a value of its PLC's heartbeat"
    LOST_COUNTERS = "its PLC has lost its counters; check what is in the unit, then return it to service"
    WENT_BACK = "its latest status is older than the one before"
    STALE = "its status is stale"


@unique
class Outage(Enum):
    """Why a unit can take no batch."""

    MANUAL = "{unit} is in manual"
    NOT_WORKING = "{unit} is {detail}"
    CONTESTED = "{unit} has been commanded by somebody else"
    OUT_OF_SERVICE = "{unit} is out of service"
    UNREADABLE = "{unit} cannot be read"
    HOLDS_CLOSED = "{unit} holds {order}, which is {detail}"
    HOLDS_UNKNOWN = "{unit} holds {order}, which matches no open order"
    HOLDS_STRAY = "{unit} shows {order}, in no step that it can be in"


@unique
class Obstacle(Enum):
    """Why a command may not be sent, or a step that is due has not started."""

    NOT_OPEN = "{order} is not an open order"
    ORDER_CHANGED = "{order} has changed"
    IN_SHADOW = "its unit is in shadow mode"
    IN_ADVISE = "its unit is in advise mode"
    BY_HAND = "it is for a person to start"
    NEEDS_APPROVAL = "it needs approval"
    ASSUMED = "the {detail} of {order} is only assumed; confirm it, or link the batch to its order"
    DEVIATED = "{order} has departed from its route; confirm or correct that first"
    WRONG_UNIT = "{step} cannot run on {unit}"
    WRONG_ACTION = "{step} does not allow {detail}"
    WRONG_SETPOINT = "{detail} is not a setpoint of {step}"
    OUTSIDE_LIMITS = "{detail} is outside its limits"
    TOO_FAST = "{detail} an hour at most"
    CONTESTED = "somebody else is writing commands"
    UNREADABLE = "{unit} cannot be read: {detail}"
    NOT_NEXT = "{step} is not the next step of {order}"
    NOT_RUNNING = "{order} is not running {step} there"
    NOT_STEERABLE = "an operator may have set the setpoints of {order} {step}"
    STEP_UNFINISHED = "{step} has not finished"
    DONE_UNSEEN = "{order} has done {step}, and no unit shows it"
    OUT_OF_SIGHT = "{order} is no longer in {unit}, and has not shown up elsewhere"
    NOT_RELEASED = "it is not released until {detail}"
    ORDER_UNFINISHED = "{order} has not finished"
    ORDER_UNSTARTED = "{order} has not started"
    NOT_HEARD = "{unit} has not been heard from; take it out of service to go on without it"
    ELSEWHERE = "{order} is not in {unit}"
    NOT_EMPTY = "{unit} is not empty"
    BEING_CLEANED = "{unit} is being cleaned"
    IN_MAINTENANCE = "{unit} is being maintained"
    LOAD_NOT_READY = "its load waits for {order}{detail}"
    NOT_CLEAN = "{unit} has not been cleaned for {order}"
    CLEANING_EXPIRED = "the cleaning of {unit} expired at {detail}"
    TOO_SOON = "it must wait until {detail} after {step}"
    SIGHTED = "{unit} shows {order} already, in a step that cannot be matched to it"
    REFUSED = "its start was refused"
    NO_JOURNAL = "the journal cannot be written"
    UNANSWERED = "{unit} has not answered yet"
    FAILED = "{detail}"
    FIRST_PLAN = "the first plan is being made"
    BAD_PLAN = "the plan fails its check"
    AGENT_FAULT = "a fault in the agent stops all starts"
    TOO_EARLY_IN_STEP = "{step} has not run for long enough until {detail}"
    EARLY = "not before {detail}, or it is early"
    RISKY = "the chance of breaching its hold limit is {detail}"
    UNJUDGED = "a fault in the agent keeps its risk from being judged (see the log); pin its start to release it"


@unique
class Trigger(Enum):
    """What calls for a new solve. So does an `Outage` that begins."""

    REQUEST = "{detail}"
    STEP_ENDED = "{order} finished {step}"
    STARTED_BY_HAND = "{order} was started by hand on {unit}"
    STARTED = "{order} began {step}{detail}"
    RETURNED = "{order} is back in {unit}"
    DEVIATED = "{detail!s}"
    ALREADY_DONE = "{order} had already done {step}"
    ABORTED = "{order} was aborted"
    CLEANING = "The cleaning of {unit} {detail}"
    UNIT_BACK = "{unit} is back"


@value
class Cause:
    kind: Unreadable | Outage | Obstacle | Trigger
    unit: str = ""
    order: str = ""
    step: str = ""
    detail: str = ""
    concerns: tuple[str, ...] = ()
    """The orders that a request bears on."""

    def __str__(self) -> str:
        template: str = self.kind.value
        return template.format(unit=self.unit, order=self.order, step=self.step, detail=self.detail)


def no_end_known(outage: Cause) -> str:
    return f"{outage}, and nobody has said until when"
