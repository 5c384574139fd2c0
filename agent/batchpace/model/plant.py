"""A plant, as its file describes it. Every duration is held in seconds."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator, model_validator

from batchpace.model.changeovers import Changeover, ChangeoverTable, MajorCleaning
from batchpace.model.connections import Connection
from batchpace.model.erp import Erp
from batchpace.model.fields import (
    MAX_NUMBER,
    Amount,
    Count,
    Day,
    Duration,
    Moment,
    PositiveDuration,
    Section,
    TimeOfDay,
    Transfer,
    Weekday,
    one_or_more,
)
from batchpace.model.process_models import Model
from batchpace.model.settings import Band, Control, Follow, Mode, Occupied, Steer
from batchpace.model.times import parse_zone
from batchpace.model.webhooks import Webhook

TURN_MARK = "#"
"""The second turn of `mash` is the operation `mash#2`."""
OTHERWISE = "otherwise"
Recipes = str | tuple[str, ...]
"""The recipe of a batch, or those of the batches in a load."""


class Objective(Section):
    """Weights of the cost."""

    makespan: Amount = 0.0
    """Per hour from the start to the end of the last order."""
    completion: Amount = 0.0
    """Per hour from the start to each order's end, times the order's weight."""
    tardiness: Amount = 0.0
    """Per hour that an order ends after it is due, times the order's weight."""
    earliness: Amount = 0.0
    """Per hour that an order ends before it is due, times the order's weight."""
    lead_time: Amount = 0.0
    """Per hour from each order's first start to its end, times the order's weight."""
    changeover: Amount = 0.0
    """Per unit of changeover cost."""


class Calendar(Section):
    """A window of working hours, in local time."""

    days: tuple[Weekday, ...] = ()
    dates: tuple[Day, ...] = ()
    """In place of `days`: the only dates on which it opens."""
    opens: TimeOfDay = Field(alias="from")
    closes: TimeOfDay = Field(alias="to")
    """On the next day, if it is not after `from`."""
    closed_on: tuple[Day, ...] = Field((), alias="except")

    @model_validator(mode="after")
    def _has_days(self) -> "Calendar":
        if bool(self.days) == bool(self.dates):
            raise ValueError("a window needs either `days` or `dates`; for both, give the calendar a list of windows")
        if not all(1970 <= day.year < 2200 for day in self.dates):
            raise ValueError("`dates` must lie between 1970 and 2199")
        return self


Windows = Annotated[tuple[Calendar, ...], Field(min_length=1, max_length=1000), one_or_more(Calendar)]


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


class Delivery(Section):
    """A quantity of a material that arrives from outside."""

    at: Moment
    quantity: Amount


class Material(Section):
    """Something that steps use and make. The oldest is used first."""

    stock: Amount = 0.0
    """What there is at the start, when it counts as new."""
    limit: float = Field(math.inf, ge=0)
    """No step may fill it past this."""
    shelf_life: PositiveDuration | None = None
    """What is older than this is thrown away."""
    deliveries: tuple[Delivery, ...] = Field((), max_length=10_000)


@dataclass(frozen=True, slots=True, kw_only=True)
class Placement:
    """A step as it runs on one unit: its nominal duration there, and its model with that unit's overrides."""

    duration_s: float
    per_quantity_s: float = 0.0
    model: Model | None


class Plant(Section):
    """A batch plant: its units, its recipes and the rules that bind them."""

    version: Literal[1]
    name: str = "Plant"
    timezone: str = "UTC"
    """An IANA name such as Europe/Amsterdam. Calendars, and times without an offset, are in it."""
    objective: Objective = Objective(makespan=1)
    follow: Follow = Follow.HANDSHAKE
    """How the agent learns what a unit does: by the `handshake`, from `tags` that the plant has, or from an
    `operator`."""
    units: dict[str, Unit] = Field(min_length=1, max_length=2000)
    recipes: dict[str, Recipe] = Field(min_length=1, max_length=1000)
    changeovers: dict[str, ChangeoverTable] = Field(default_factory=dict)
    calendars: dict[str, Windows] = Field(default_factory=dict)
    resources: dict[str, Count | dict[str, Count]] = Field(default_factory=dict)
    """Name → how many there are of a shared thing, such as a crew. Or calendar → how many, where the first that is
    open applies, and `otherwise` when none is."""
    materials: dict[str, Material] = Field(default_factory=dict)
    connections: dict[str, Connection] = Field(
        default_factory=lambda: {"plc": Connection()}, min_length=1, max_length=100
    )
    control: Control = Control()
    webhooks: tuple[Webhook, ...] = Field((), max_length=10)
    """Where alarms and tasks are sent."""
    erp: Erp = Erp()

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        return parse_zone(name).key

    @cached_property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @cached_property
    def families(self) -> dict[str, str]:
        """Recipe → its family, if it has one."""
        return {name: recipe.family for name, recipe in self.recipes.items() if recipe.family}

    def step(self, recipe: str, name: str) -> Step:
        """The step of this name, or the one of which it names a turn."""
        steps = self.recipes[recipe].named
        return steps.get(name) or steps[name.rpartition(TURN_MARK)[0]]

    def placements(self, recipe: str, step: str) -> dict[str, Placement]:
        """Every unit on which the step can run, whatever the quantity, in the file's order of units."""
        found = self._placements.get((recipe, step))
        return self._placements[recipe, self.step(recipe, step).name] if found is None else found

    def choices(self, step: Step) -> dict[str, UnitChoice]:
        """The entry of the step's `units` that applies to each unit. A name beats a kind."""
        listed = sorted({pair for entry in step.units for pair in self._members.get(entry, ())})
        return {name: step.units.get(name) or step.units[self.units[name].kind or ""] for _, name in listed}

    def cleaning_table(self, unit: str) -> ChangeoverTable | None:
        """The unit's changeover table, if that lists cleanings."""
        name = self.units[unit].changeover
        return self.changeovers[name] if name and self.changeovers[name].lists_cleanings else None

    def most_of(self, resource: str) -> float:
        """How many there are at the best of times."""
        counts = self.resources[resource]
        return max(counts.values(), default=0.0) if isinstance(counts, dict) else counts

    def major_cleaning(self, unit: str) -> MajorCleaning | None:
        table = self.units[unit].changeover
        return self.changeovers[table].major if table else None

    def changeover(self, unit: str, before: Recipes, after: Recipes, batches: int = 0) -> Changeover:
        """What `unit` needs between two batches or loads, after so many `batches` with no major cleaning."""
        if not (name := self.units[unit].changeover):
            return _NO_CHANGEOVER
        table, pairs = self.changeovers[name], product(self._known(before), self._known(after))
        owns, major = (table.between(*pair, self.families) for pair in pairs), table.major
        own = max(owns, key=lambda each: (each.time, each.cost), default=_NO_CHANGEOVER)
        is_due = major and batches >= major.every and own.time < major.time
        return Changeover.model_construct(time=major.time, cost=major.cost) if major and is_due else own

    def count_after(self, unit: str, before: Recipes, after: Recipes, batches: int) -> int:
        """The batches since the unit's last major cleaning, once one more batch or load has entered."""
        major, is_known = self.major_cleaning(unit), self._known(before) and self._known(after)
        is_major = major and is_known and self.changeover(unit, before, after, batches).time >= major.time
        return 1 if is_major else batches + 1

    def _known(self, recipes: Recipes) -> list[str]:
        return [name for name in ((recipes,) if isinstance(recipes, str) else recipes) if name in self.recipes]

    def with_fields(self, **changes: Any) -> "Plant":
        """A copy that is not checked again."""
        return self.model_copy(update=changes)

    def follows(self, unit: str) -> Follow:
        return self.units[unit].follow or self.follow

    @cached_property
    def handshake_units(self) -> frozenset[str]:
        """The only units that can be commanded."""
        return frozenset(name for name in self.units if self.follows(name) == Follow.HANDSHAKE)

    @cached_property
    def shared_units(self) -> frozenset[str]:
        """Those that take several batches in one load."""
        return frozenset(name for name, unit in self.units.items() if unit.batches > 1)

    @cached_property
    def pausing_units(self) -> frozenset[str]:
        return frozenset(name for name, unit in self.units.items() if unit.works_in)

    def is_commanded(self, units: Collection[str]) -> bool:
        """Whether the agent can start a step on these units. Any other start is a task for a person."""
        return bool(units) and self.handshake_units.issuperset(units)

    @cached_property
    def shortest_step_s(self) -> float:
        placements = (placement for choices in self._placements.values() for placement in choices.values())
        return min((placement.duration_s for placement in placements), default=3600.0)

    def connection_of(self, unit: str) -> str:
        return self.units[unit].connection or next(iter(self.connections))

    @cached_property
    def _members(self) -> dict[str, list[tuple[int, str]]]:
        """Unit name or kind → the units that it stands for, with their places in the file."""
        found: dict[str, list[tuple[int, str]]] = {}
        for place, (name, unit) in enumerate(self.units.items()):
            for entry in (name, unit.kind or name):
                found.setdefault(entry, []).append((place, name))
        return found

    def placements_in(self, recipe: Recipe) -> dict[str, dict[str, Placement]]:
        """Step → its placements, for any recipe, also one that the plant file no longer has."""
        members, known = recipe.memo.get("placements", (None, None))
        found: dict[str, dict[str, Placement]] = known if members is self._members else {}
        if found:
            return found
        for step in recipe.steps:
            if step.same_unit:
                host = found.get(next(iter(recipe.before[step.name]), ""), {})
                choices = dict.fromkeys(host, UnitChoice.model_construct(duration=step.duration or 0.0, model={}))
            else:
                choices = self.choices(step)
            # The units of a kind share one entry, and so one placement.
            entries = {id(choice): choice for choice in choices.values()}
            placed = {key: _place(step, choice) for key, choice in entries.items()}
            found[step.name] = {unit: placed[id(choice)] for unit, choice in choices.items()}
        recipe.memo["placements"] = self._members, found
        return found

    @cached_property
    def _placements(self) -> dict[tuple[str, str], dict[str, Placement]]:
        steps = ((name, self.placements_in(recipe)) for name, recipe in self.recipes.items())
        return {(name, step): units for name, found in steps for step, units in found.items()}


_NO_CHANGEOVER = Changeover()


def _place(step: Step, choice: UnitChoice) -> Placement:
    model = step.model.overridden(choice.model) if step.model and choice.model else step.model
    per_quantity_s = step.per_quantity if choice.per_quantity is None else choice.per_quantity
    return Placement(duration_s=choice.duration, per_quantity_s=per_quantity_s, model=model)
