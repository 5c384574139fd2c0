"""A plant, as its file describes it. Every duration is held in seconds."""

import math
from datetime import date, datetime, time
from functools import cached_property
from typing import Any, Literal
from zoneinfo import ZoneInfo

from pydantic import Field, model_validator

from batchpace.plant.connections import Connection
from batchpace.plant.fields import Duration, PositiveDuration, Section
from batchpace.plant.models import Model
from batchpace.plant.settings import Band, Control, Mode, Steer


class Objective(Section):
    """Weights of the cost."""

    makespan: float = Field(0.0, ge=0)
    completion: float = Field(0.0, ge=0)
    tardiness: float = Field(0.0, ge=0)
    changeover: float = Field(0.0, ge=0)


class Changeover(Section):
    """What it takes to get a unit from one batch to the next."""

    time: Duration = 0.0
    cost: float = Field(0.0, ge=0)


class ChangeoverPair(Changeover):
    """A changeover between two recipes. A missing end matches any."""

    before: str | None = Field(None, alias="from")
    after: str | None = Field(None, alias="to")


class ChangeoverTable(Section):
    """The changeovers of a unit."""

    same: Changeover = Changeover()
    other: Changeover = Changeover()
    pairs: tuple[ChangeoverPair, ...] = ()

    def between(self, before: str, after: str) -> Changeover:
        if before == after:
            return self.same
        matches = (p for p in self.pairs if p.before in (None, before) and p.after in (None, after))
        return next(matches, self.other)


class Calendar(Section):
    """The hours in which a step may start, in local time."""

    days: tuple[Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"], ...] = Field(min_length=1)
    opens: time = Field(alias="from")
    closes: time = Field(alias="to")
    closed_on: tuple[date, ...] = Field((), alias="except")


class Downtime(Section):
    """A window in which a unit holds no batch."""

    begins: datetime = Field(alias="from")
    ends: datetime = Field(alias="to")


class Wear(Section):
    """How a unit's capacity falls from period to period, along a Weibull curve."""

    factor: float = Field(ge=0)
    scale: float = Field(gt=0)
    shape: float = Field(gt=0)


class Unit(Section):
    """A vessel or machine that holds one batch at a time."""

    kind: str | None = None
    capacity: float = Field(math.inf, gt=0)
    min_load: float = Field(0.0, ge=0)
    changeover: str | None = None
    unavailable: tuple[Downtime, ...] = ()
    wear: Wear | None = None
    connection: str | None = None
    """The connection that reaches this unit. Needed only when there are several."""
    tags: dict[str, str] = Field(default_factory=dict)
    """Addresses for this unit alone, which beat the connection's templates."""
    mode: Mode | None = None
    """The furthest that the agent may go on this unit, whatever `run --mode` says."""
    limits: dict[str, Band] = Field(default_factory=dict)
    """Setpoint name → the values that may be written to this unit."""


class Storage(Section):
    """The buffer after a step, for lots."""

    limit: float = Field(math.inf, ge=0)
    cost: float = Field(0.0, ge=0)


class UnitChoice(Section):
    """A step's duration on a unit or kind, with overrides of the step's model."""

    duration: PositiveDuration
    model: dict[str, Any] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _bare_duration(cls, value: object) -> object:
        return value if isinstance(value, dict | cls) else {"duration": value}


class Step(Section):
    """One step of a recipe."""

    name: str
    units: dict[str, UnitChoice] = Field(default_factory=dict)
    pool: bool = False
    same_unit: bool = False
    duration: PositiveDuration | None = None
    holds: bool = False
    transfer: Duration = 0.0
    max_wait: Duration | None = None
    starts_in: str | None = None
    needs: dict[str, int] = Field(default_factory=dict)
    setpoints: dict[str, float] = Field(default_factory=dict)
    model: Model | None = None
    spread: float = Field(0.0, ge=0)
    """For a step without a model: the standard deviation of its duration, as a fraction of it (log-normal)."""
    steer: Steer | None = None
    request_finish: bool = False
    """The PLC cannot see this step's end point, so the agent asks it to finish when the filter has seen it."""
    per_quantity: Duration = 0.0
    yield_: float = Field(1.0, gt=0, alias="yield")
    storage: Storage = Storage()


class Recipe(Section):
    """The steps of a product, in order."""

    steps: tuple[Step, ...] = Field(min_length=1)


class Placement(Section):
    """A step as it runs on one unit: its nominal duration there, and its model with that unit's overrides."""

    duration_s: float
    model: Model | None


class Plant(Section):
    """A batch plant: its units, its recipes and the rules that bind them."""

    version: Literal[1]
    name: str = "Plant"
    timezone: str = "UTC"
    objective: Objective = Objective(makespan=1)
    units: dict[str, Unit] = Field(min_length=1)
    recipes: dict[str, Recipe] = Field(min_length=1)
    changeovers: dict[str, ChangeoverTable] = Field(default_factory=dict)
    calendars: dict[str, Calendar] = Field(default_factory=dict)
    resources: dict[str, int] = Field(default_factory=dict)
    connections: dict[str, Connection] = Field(default_factory=lambda: {"plc": Connection()})
    control: Control = Control()

    @cached_property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    def step(self, recipe: str, name: str) -> Step:
        return {step.name: step for step in self.recipes[recipe].steps}[name]

    def placements(self, recipe: str, step: str) -> dict[str, Placement]:
        """Every unit on which the step can run, whatever the quantity, in the file's order of units."""
        return self._placements[recipe, step]

    def changeover(self, unit: str, before: str, after: str) -> Changeover:
        """What `unit` needs between two batches of these recipes."""
        table = self.units[unit].changeover
        return self.changeovers[table].between(before, after) if table else _NO_CHANGEOVER

    def connection_of(self, unit: str) -> str:
        return self.units[unit].connection or next(iter(self.connections))

    @cached_property
    def _placements(self) -> dict[tuple[str, str], dict[str, Placement]]:
        found = {}
        for name, recipe in self.recipes.items():
            choices: dict[str, UnitChoice] = {}
            for step in recipe.steps:
                if step.same_unit:
                    choices = dict.fromkeys(choices, UnitChoice.model_construct(duration=step.duration, model={}))
                else:
                    listed = {u: step.units.get(u) or step.units.get(spec.kind or "") for u, spec in self.units.items()}
                    choices = {unit: choice for unit, choice in listed.items() if choice}
                found[name, step.name] = {unit: _place(step, choice) for unit, choice in choices.items()}
        return found


_NO_CHANGEOVER = Changeover()


def _place(step: Step, choice: UnitChoice) -> Placement:
    model = step.model
    if model and choice.model:
        model = model.model_copy()
        for key, value in choice.model.items():
            Model.__pydantic_validator__.validate_assignment(model, key, value)
    return Placement(duration_s=choice.duration, model=model)
