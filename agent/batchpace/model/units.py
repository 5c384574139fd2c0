"""The `units` of a plant file. Every duration is held in seconds."""

import math

from pydantic import Field

from batchpace.model.fields import (
    MAX_NUMBER,
    Amount,
    Count,
    Moment,
    PositiveDuration,
    Section,
)
from batchpace.model.settings import Band, Follow, Mode, Occupied


class Downtime(Section):
    """A window in which a unit holds no batch."""

    begins: Moment = Field(alias="from")
    ends: Moment = Field(alias="to")


class Maintenance(Section):
    """Work on an empty unit. The plan chooses its time."""

    name: str
    duration: PositiveDuration
    begins: Moment = Field(alias="from")
    ends: Moment = Field(alias="to")
    """It is over by then."""
    needs: dict[str, Count] = Field(default_factory=dict)
    """Resource → how many it takes."""
    starts_in: str | None = None
    """The calendar in which it must start."""


class Wear(Section):
    """How a unit's capacity falls from period to period, along a Weibull curve."""

    factor: Amount
    scale: float = Field(gt=0, le=MAX_NUMBER)
    shape: float = Field(gt=0, le=100)


class Unit(Section):
    """A vessel or machine that holds one batch, or one load of batches, at a time."""

    kind: str | None = None
    """A name for units that are alike, which a step can list instead of each one."""
    capacity: float = Field(math.inf, gt=0)
    """The largest quantity that fits. Without it, any does."""
    min_load: Amount = 0.0
    """The smallest quantity that it takes."""
    batches: int = Field(1, ge=1, le=100)
    """How many batches may go in together, by their steps' `load`. `capacity` bounds their total."""
    changeover: str | None = None
    """One of the tables under `changeovers`."""
    unavailable: tuple[Downtime, ...] = ()
    maintenance: tuple[Maintenance, ...] = Field((), max_length=200)
    works_in: str | None = None
    """The calendar outside which its steps pause, unless they have a `works_in` of their own."""
    wear: Wear | None = None
    follow: Follow | None = None
    """How the agent learns what this unit does. By default, as the plant's `follow` says."""
    occupied: Occupied | None = None
    """For `follow: tags`: the sensor that shows a batch, where no status tag does."""
    connection: str | None = None
    """The connection that reaches this unit. Needed only when there are several."""
    tags: dict[str, str] = Field(default_factory=dict)
    """Addresses for this unit alone, which beat the connection's templates."""
    mode: Mode | None = None
    """The furthest that the agent may go on this unit, whatever `run --mode` says."""
    limits: dict[str, Band] = Field(default_factory=dict)
    """Setpoint name → the values that may be written to this unit."""
