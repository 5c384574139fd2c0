"""The `model` of a step: how a sensor shows its progress."""

from typing import Literal

from pydantic import Field

from batchpace.plant.fields import PositiveDuration, Section


class Drift(Section):
    """How a batch's rate wanders while it runs, as an Ornstein-Uhlenbeck process."""

    sd: float = Field(ge=0)
    time_constant: PositiveDuration


class Model(Section):
    """How a sensor shows a step's progress."""

    kind: Literal["first_order", "logistic", "yeast", "profile"]
    signal: str
    done_at: float
    initial: float | None = None
    final: float = 0.0
    noise: float | None = Field(None, gt=0)
    sample_every: PositiveDuration = 60.0
    batch_spread: float = Field(0.0, ge=0)
    drift: Drift | None = None
