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
    Amount,
    Count,
    Day,
    Moment,
    PositiveDuration,
    Section,
    TimeOfDay,
    Weekday,
    one_or_more,
)
from batchpace.model.process_models import Model
from batchpace.model.recipes import TURN_MARK, Recipe, Step, UnitChoice
from batchpace.model.settings import Control, Follow
from batchpace.model.times import parse_zone
from batchpace.model.units import Unit
from batchpace.model.webhooks import Webhook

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
