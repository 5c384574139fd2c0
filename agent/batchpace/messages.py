"""What passes between the agent and a plant, whatever carries it.

A field called `at` is a Unix time on the plant's clock. A *beat* is a value of a PLC's heartbeat, which counts
seconds and survives a restart. Deadlines are beats, so they hold however the two clocks differ or jump.
"""

from collections.abc import Mapping
from dataclasses import field
from enum import IntEnum, StrEnum
from typing import Literal

from batchpace.model.values import value


class State(StrEnum):
    """A unit's state, by its ISA-88 name."""

    IDLE = "idle"
    """Empty."""
    RUNNING = "running"
    COMPLETE = "complete"
    """The step is done and the batch is still in the unit."""
    PAUSING = "pausing"
    PAUSED = "paused"
    HOLDING = "holding"
    HELD = "held"
    RESTARTING = "restarting"
    STOPPING = "stopping"
    STOPPED = "stopped"
    ABORTING = "aborting"
    ABORTED = "aborted"


class Action(IntEnum):
    """What a command asks of a unit."""

    START = 1
    FINISH = 2
    """End the running step: the filter has seen an end point that the PLC cannot."""
    ADJUST = 3
    """Apply new setpoints to the running step."""
    START_LOT = 4
    """Start one step on `quantity` drawn from the buffer before it."""
    CLEAN = 5
    """Clean the empty unit for `recipe`. Its status then shows `CLEAN_STEP`, with no batch."""
    FILL = 6
    """Take in the turn `step`, which has ended in another unit. Its status then shows `FILL_STEP`."""


CLEAN_STEP, FILL_STEP = "#clean", "#fill"


class Answer(IntEnum):
    """The PLC's answer to a command."""

    NONE = 0
    ACCEPTED = 1
    BUSY = 2
    BATCH_NOT_READY = 3
    EXPIRED = 4
    NOT_IN_AUTO = 5
    NO_HEARTBEAT = 6
    NOT_CLEAN = 7
    INVALID = 8
    INTERLOCK = 9
    ALREADY_DONE = 10
    """The batch has completed the step that it was asked to start, on whichever unit."""


@value
class Link:
    """A connection came up, or went down for `reason`."""

    connection: str
    up: bool
    reason: str = ""


@value
class Heartbeat:
    """A PLC's heartbeat moved. It comes after every earlier status, and from a simulated plant every reading too."""

    connection: str
    beat: int
    clock: float | None = None
    """A simulated plant's Unix time, which the agent then follows in place of its own."""


@value
class UnitStatus:
    """All of a unit's status tags, as they stood together at `beat`.

    It is delivered on every change, and again about once a second. `batch`, `recipe`, `step` and the three beats
    describe the unit's latest step, and stay after the batch has left, so a short state cannot be missed.
    """

    unit: str
    beat: int
    revision: int
    """Rises with every change to the fields below."""
    state: State
    manual: bool = False
    batch: str = ""
    recipe: str = ""
    step: str = ""
    started_beat: int = 0
    ended_beat: int = 0
    """0 until the step is complete. It stays 0 if the step is aborted."""
    left_beat: int = 0
    """0 until the batch has left."""
    ack_seq: int = 0
    """The latest command that the PLC has answered."""
    answer: Answer = Answer.NONE


@value
class UnitUnreadable:
    """A unit's status cannot be read or makes no sense. Its next `UnitStatus` ends this."""

    unit: str
    reason: str


StatusTag = Literal["batch", "recipe", "step", "state", "manual"]


@value
class TagValue:
    """One status tag of a unit that follows `tags`. It is delivered on connecting, and then on every change."""

    unit: str
    tag: StatusTag
    value: str | None
    """As text, without padding, and a whole number without a point. A `state` is the value of a `State`, and `manual`
    is `true` or `false`. None if the tag is Bad, missing or makes no sense."""
    at: float | None
    """When it took this value, by its source. None if that gave no usable time."""
    fault: str = ""
    """Why there is no value."""
    dated: bool = True
    """False if the value may be older than `at`, as the oldest row of a history may be."""


@value
class Reading:
    """A sensor's value. `at` is None when the source gave no usable time, and the time of arrival stands in."""

    unit: str
    signal: str
    value: float
    at: float | None
    good: bool = True


@value
class PastReadings:
    """Readings of units with the handshake from a server's history, oldest first. None gives way to a later one."""

    readings: tuple[Reading, ...]


@value
class Shed:
    """A link that had fallen behind has dropped this many readings, each for a later one of the same sensor."""

    readings: int


@value
class Staged:
    """A command and its setpoints are confirmed to be in the PLC, or are not, for the reason in `error`."""

    unit: str
    seq: int
    error: str = ""


@value
class LinkCaution:
    """A link is up, but a person must look at what it delivers. An empty `text` ends the caution on that `topic`."""

    connection: str
    topic: str
    text: str


PlantEvent = (
    Link | LinkCaution | Heartbeat | UnitStatus | UnitUnreadable | TagValue | Reading | PastReadings | Shed | Staged
)


@value
class Command:
    """Stages a command with its setpoints. The PLC does nothing with either until the `Go` with the same `seq`."""

    units: tuple[str, ...]
    """The first takes the command. The others share a pooled step, and get the setpoints only."""
    seq: int
    """Rises with each command to a unit. The PLC answers a number once, and ignores any that is not higher."""
    action: Action
    batch: str
    recipe: str
    step: str
    quantity: float
    deadline_beat: int
    setpoints: Mapping[str, float] = field(default_factory=dict)

    @property
    def unit(self) -> str:
        return self.units[0]


@value
class Go:
    """Tells the PLC to act on the staged command, if that has this `seq`. Sending it again is harmless."""

    unit: str
    seq: int


@value
class Echo:
    """The agent's heartbeat: the latest beat that the controller has dealt with."""

    connection: str
    beat: int


@value
class Display:
    """What a unit's panel shows. It starts nothing."""

    unit: str
    predicted_end: float | None
    next_batch: str
    planned_start: float | None


@value
class PlanNotice:
    """The plan as a JSON document, for connections that can carry one. Others drop it."""

    connection: str
    json: str


Write = Command | Go | Echo | Display | PlanNotice
