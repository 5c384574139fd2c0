"""The `recipes` of a plant file, and their steps. Every duration is held in seconds."""

import math
from functools import cached_property
from typing import Annotated, Any

from pydantic import Field, model_validator

from batchpace.model.fields import (
    MAX_NUMBER,
    Amount,
    Count,
    Duration,
    PositiveDuration,
    Section,
    Transfer,
)
from batchpace.model.process_models import Model
from batchpace.model.settings import Steer

TURN_MARK = "#"
"""The second turn of `mash` is the operation `mash#2`."""


class Storage(Section):
    """The buffer after a step, for lots."""

    limit: float = Field(math.inf, ge=0)
    cost: Amount = 0.0


class UnitChoice(Section):
    """A step's duration on a unit or kind, with overrides of the step's model."""

    duration: PositiveDuration
    per_quantity: Duration | None = None
    """In place of the step's."""
    model: dict[str, Any] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _bare_duration(cls, value: object) -> object:
        return value if isinstance(value, dict | cls) else {"duration": value}


class During(Section):
    """Work that is done while another step runs."""

    step: str
    at: Duration = 0.0
    """The least time from the start of that step."""


class Step(Section):
    """One step of a recipe."""

    name: str
    after: tuple[str, ...] | None = None
    """The steps above it that must have ended first. By default, the one just above."""
    during: During | None = None
    """For a step with a `duration` alone: it is done in another. What comes after that step comes after this too."""
    units: dict[str, UnitChoice] = Field(default_factory=dict)
    """Unit name or kind → the step's duration there."""
    phases: tuple[str, ...] = ()
    """The values of the `step` tag that mean this step, by default its name. `*` matches any text. Letter case and
    punctuation do not count."""
    pool: bool = False
    """Several of the units may share the step."""
    load: str | None = None
    """Steps that have the same name here may go into a unit with `batches` together."""
    same_unit: bool = False
    """The step runs where the first step in `after` did, for `duration`."""
    duration: PositiveDuration | None = None
    """With `same_unit`, or alone for a step that needs no unit."""
    share: float = Field(1.0, gt=0, le=1e6)
    """The step's quantity, as a fraction of the order's."""
    per_quantity: Duration = 0.0
    """The time added for each unit of the step's quantity."""
    turn_size: float | None = Field(None, gt=0, le=MAX_NUMBER)
    """The step is done in as many equal turns as it takes to keep each within this quantity."""
    fill_within: Duration | None = None
    """The longest time from the end of the first turn to the end of the last."""
    holds: bool = False
    """The batch keeps its unit until the steps after it have started and their `transfer` is over."""
    transfer: Transfer = 0.0
    """The first part of the duration, or `all` of it, in which the batch is still leaving the previous unit."""
    min_wait: Duration = 0.0
    """The least time from this step's end to the start of each step after it."""
    max_wait: Duration | None = None
    """The longest time from this step's end to the start of each step after it."""
    starts_in: str | None = None
    """The calendar in which the step must start."""
    fits_in: str | None = None
    """The calendar inside one window of which the whole step must lie."""
    works_in: str | None = None
    """The calendar outside which the step pauses."""
    needs: dict[str, Count] = Field(default_factory=dict)
    """Resource → how many the step takes while it runs."""
    uses: dict[str, Amount] = Field(default_factory=dict)
    """Material → how much the step draws at its start, for each unit of its quantity."""
    makes: dict[str, Amount] = Field(default_factory=dict)
    """Material → how much the step delivers at its end, for each unit of its quantity."""
    setpoints: dict[str, float] = Field(default_factory=dict)
    """Name → value, sent to the unit before the start."""
    model: Model | None = None
    spread: float = Field(0.0, ge=0, le=5)
    """For a step without a model: the standard deviation of its duration, as a fraction of it (log-normal)."""
    steer: Steer | None = None
    request_finish: bool = False
    """The PLC cannot see this step's end point, so the agent asks it to finish when the filter has seen it."""
    yield_: float = Field(1.0, ge=1e-6, le=1e6, alias="yield")
    """For lots: output divided by input."""
    storage: Storage = Storage()


class Recipe(Section):
    """The steps of a product, in order."""

    steps: tuple[Step, ...] = Field(min_length=1, max_length=200)
    like: str | None = None
    """The recipe whose steps this one takes, with the keys under `change` replaced."""
    family: str | None = None
    """A name for recipes that are alike, which a changeover table can list instead of each one."""
    batch_sizes: tuple[Annotated[float, Field(gt=0, le=MAX_NUMBER)], ...] = Field((), max_length=20)
    """The quantities in which `plan` makes it. By default, any that its units can take."""
    fresh_for: PositiveDuration | None = None
    """How long after its end a batch may be sold. An order ends no sooner than this before it is due."""
    batch_cost: float = Field(1.0, gt=0, le=MAX_NUMBER)
    """For `plan`: what it costs to make one more batch, whatever its size."""
    stock_cost: Amount | None = None
    """For `plan`: what it costs to keep one unit in stock for a day. By default, the largest batch kept for 14 days
    costs as much as a batch."""

    @cached_property
    def before(self) -> dict[str, tuple[str, ...]]:
        """Step → the steps that it comes directly after."""
        found: dict[str, tuple[str, ...]] = {}
        above: tuple[str, ...] = ()
        inside: list[tuple[str, str]] = []
        for step in self.steps:
            own = () if step.during else above if step.after is None else step.after
            found[step.name] = (*own, *(name for name, host in inside if host in own and name not in own))
            inside += [(step.name, step.during.step)] if step.during else []
            above = above if step.during else (step.name,)
        return found

    @cached_property
    def named(self) -> dict[str, Step]:
        return {step.name: step for step in self.steps}

    @cached_property
    def memo(self) -> "Memo":
        return Memo()


class Memo(dict[object, Any]):
    """Answers that have been worked out. A pickle leaves them behind."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Memo, ()
