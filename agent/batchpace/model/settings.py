"""The parts of a plant file that say how far the agent may go and how it decides."""

from enum import StrEnum
from typing import Self

from pydantic import Field, model_validator

from batchpace.model.fields import Duration, PositiveDuration, Section


class Mode(StrEnum):
    """How far the agent may go on a unit, from least to most."""

    SHADOW = "shadow"
    ADVISE = "advise"
    AUTO = "auto"


class Follow(StrEnum):
    """How the agent learns what a unit does."""

    HANDSHAKE = "handshake"
    TAGS = "tags"
    OPERATOR = "operator"


class Occupied(Section):
    """A sensor that shows whether a unit holds a batch."""

    signal: str = Field(min_length=1)
    above: float | None = None
    below: float | None = None
    for_s: Duration = Field(0.0, alias="for")
    """How long the signal must stay across the value, either way. The change then counts from the crossing."""

    @model_validator(mode="after")
    def _one_side(self) -> Self:
        if (self.above is None) == (self.below is None):
            raise ValueError("give `above` or `below`, and not both")
        return self

    def holds(self, value: float) -> bool:
        return value > self.above if self.above is not None else self.below is not None and value < self.below


class Band(Section):
    """The least and greatest value of a setpoint."""

    min: float
    max: float

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min > self.max:
            raise ValueError(f"min ({self.min:g}) is above max ({self.max:g})")
        return self

    def holds(self, value: float) -> bool:
        return self.min <= value <= self.max


class Steer(Band):
    """A setpoint that the agent may move within a band to change a running step's rate."""

    setpoint: str
    """One of the step's `setpoints`. Its value there gives the nominal rate."""
    q10: float = Field(gt=0)
    """The rate is multiplied by this for every 10 that the setpoint rises."""
    per_hour: float = Field(gt=0)
    """The most that the setpoint may move in an hour."""
    cost: float = Field(0.0, ge=0)
    """Added to the plan's cost per hour and per unit that the setpoint is off its recipe value."""

    def rate_factor(self, value: float, nominal: float) -> float:
        return float(self.q10 ** ((value - nominal) / 10))


class Control(Section):
    """How the live loop decides."""

    tick: PositiveDuration = 1.0
    """The longest time between two ticks. Any change of a unit's state causes one at once."""
    budget: PositiveDuration = 1.0
    """The time for one solve."""
    solve_every: PositiveDuration | None = None
    """The time between solves when nothing happens that calls for one. By default, the shortest step's duration."""
    risk: float = Field(0.02, gt=0, le=0.5)
    """A step with a `max_wait` is released when the chance of breaching it is below this."""
    on_time: float = Field(0.9, ge=0, le=0.99)
    """An order is held back only for as long as it is on time in this share of its futures. 0 goes by nominal times."""
    frozen: Duration | None = None
    """The solver leaves steps that are to start this soon alone, unless a hold limit is at stake.
    By default 15 minutes, or a quarter of the shortest step if that is less."""
    change_price: float | None = Field(None, ge=0)
    """What one change to a step within the `notice` must gain, in hours of delay to an order of weight 1.
    By default an hour, or the shortest step if less. Where the mean step takes over 12 hours, 8 hours."""
    notice: Duration = 3 * 86400.0
    """People have been told of the steps that are to start this soon. A change to a later one costs a quarter."""
    horizon: int = Field(60, ge=1)
    """How many orders that have not begun are optimised. The rest queue behind them."""
    command_deadline: PositiveDuration = 30.0
    """How long the PLC may act on a command."""
    heartbeat_timeout: PositiveDuration = 10.0
    """How long either side's heartbeat may stand still before the other stops trusting it."""
    settle: Duration | None = None
    """For `follow: tags`: a value that stands for less than this is a flicker. By default a tenth of the shortest step,
    between 1 and 4 s."""
