"""A scenario file: the faults and changes of orders that a simulation injects."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import Literal, Self
from zoneinfo import ZoneInfo

from pydantic import Field, model_validator

from batchpace.files.yaml.documents import YamlFile, read_text
from batchpace.files.yaml.shaping import Fault
from batchpace.model.fields import Amount, PositiveDuration, Section
from batchpace.model.orders import Order, order_fault
from batchpace.model.plant import Plant
from batchpace.model.times import parse_duration, parse_time
from batchpace.model.wording import quote, unknown
from batchpace_sim.sensors import SensorFault

_MOST_ENTRIES = 1000


class SlowStep(Section):
    """The first step of one batch in a unit runs too slowly."""

    unit: str
    batch: int = Field(1, ge=1, le=1_000_000)
    """Which of the unit's batches, counted from 1."""
    factor: float | None = Field(None, ge=0.01, le=100)
    duration: PositiveDuration | None = None
    known: bool = False
    """The agent is told the true end as the step starts."""

    @model_validator(mode="after")
    def _one_measure(self) -> Self:
        if (self.factor is None) == (self.duration is None):
            raise ValueError("give either `factor` or `duration`")
        return self


class UnitFault(Section):
    """A unit is out of order, for good unless `for` is given. The agent is not told for how long."""

    unit: str
    at: str
    lasts: PositiveDuration | None = Field(None, alias="for")


class SensorOutage(UnitFault):
    """A unit's sensor fails."""

    fault: SensorFault


class CancelledOrder(Section):
    """An order is cancelled. If it has begun, its batch is thrown away."""

    order: str
    at: str


class RushOrder(Section):
    """An order that nobody knows of before `at`."""

    order: str
    recipe: str
    at: str
    quantity: Amount = 0.0
    due: str | None = None
    weight: Amount = 1.0

    def as_order(self, start: datetime) -> Order:
        due = None if self.due is None else instant(self.due, start)
        return Order(self.order, self.recipe, self.quantity, due=due, weight=self.weight)


class Scenario(Section):
    """What happens to the plant besides its own variation. A time is a duration after the start, or ISO 8601."""

    version: Literal[1]
    slow_steps: tuple[SlowStep, ...] = Field((), max_length=_MOST_ENTRIES)
    breakdowns: tuple[UnitFault, ...] = Field((), max_length=_MOST_ENTRIES)
    sensor_faults: tuple[SensorOutage, ...] = Field((), max_length=_MOST_ENTRIES)
    rush_orders: tuple[RushOrder, ...] = Field((), max_length=_MOST_ENTRIES)
    cancellations: tuple[CancelledOrder, ...] = Field((), max_length=_MOST_ENTRIES)


NO_SCENARIO = Scenario(version=1)


def instant(text: str, start: datetime) -> float:
    """The Unix time that a scenario's text stands for. `start` is in the plant's zone."""
    if not (text[:4].isdigit() and text[4:5] == "-"):
        return start.timestamp() + (0.0 if text == "0" else parse_duration(text))
    assert isinstance(start.tzinfo, ZoneInfo)
    return parse_time(text, start.tzinfo).timestamp()


def load_scenario(path: Path | str, plant: Plant, orders: Sequence[Order], start: datetime) -> Scenario:
    """The scenario in a file, checked against the plant and its orders."""
    document, start = YamlFile(read_text(path), str(path), Scenario), start.astimezone(plant.zone)
    if scenario := document.value:
        document.faults += _unit_faults(scenario, plant)
        if bad_times := list(_time_faults(scenario, start)):
            document.faults += bad_times
        else:
            document.faults += [*_order_faults(scenario, plant, orders, start), *_overlaps(scenario, start)]
    return document.result()


def _unit_faults(scenario: Scenario, plant: Plant) -> Iterator[Fault]:
    steps = [(name, step.name) for name, recipe in plant.recipes.items() for step in recipe.steps]
    watched = {unit for step in steps for unit, place in plant.placements(*step).items() if place.model}
    for key in "slow_steps", "breakdowns", "sensor_faults":
        for index, entry in enumerate(getattr(scenario, key)):
            if entry.unit not in plant.units:
                yield (key, index, "unit"), unknown("unit", entry.unit, plant.units)
            elif key == "sensor_faults" and entry.unit not in watched:
                yield (key, index, "unit"), f"no step on {entry.unit} has a model, so it has no sensor"
    slowed = [(slow.unit, slow.batch) for slow in scenario.slow_steps]
    for index, (unit, batch) in enumerate(slowed):
        if (unit, batch) in slowed[:index]:
            yield ("slow_steps", index), f"batch {batch} of {quote(unit)} is slowed twice"


def _time_faults(scenario: Scenario, start: datetime) -> Iterator[Fault]:
    for key in "breakdowns", "sensor_faults", "rush_orders", "cancellations":
        for index, entry in enumerate(getattr(scenario, key)):
            for name in "at", "due":
                try:
                    text = getattr(entry, name, None)
                    if text is not None and instant(text, start) < start.timestamp() and name == "at":
                        yield (key, index, name), f"{quote(text)} is before the start, {start:%Y-%m-%d %H:%M}"
                except ValueError as error:
                    yield (key, index, name), str(error)


def _order_faults(scenario: Scenario, plant: Plant, orders: Sequence[Order], start: datetime) -> Iterator[Fault]:
    known_from = dict.fromkeys((order.id for order in orders), start.timestamp())
    for index, rush in enumerate(scenario.rush_orders):
        if cause := order_fault(plant, rush.as_order(start)):
            yield ("rush_orders", index), cause
        elif rush.order in known_from:
            yield ("rush_orders", index, "order"), f"there already is an order {quote(rush.order)}"
        known_from.setdefault(rush.order, instant(rush.at, start))
    for index, cancellation in enumerate(scenario.cancellations):
        if cancellation.order not in known_from:
            yield ("cancellations", index, "order"), unknown("order", cancellation.order, known_from)
        elif instant(cancellation.at, start) < known_from[cancellation.order]:
            yield ("cancellations", index, "at"), f"{cancellation.order} is cancelled before it is ordered"
        elif follower := _follower(cancellation, scenario, orders, start):
            yield ("cancellations", index, "order"), f"{follower} waits for {cancellation.order}; cancel that earlier"


def _follower(cancellation: CancelledOrder, scenario: Scenario, orders: Sequence[Order], start: datetime) -> str | None:
    """An order that still waits for the cancelled one. The agent refuses such a cancellation."""
    followers = [order.id for order in orders if cancellation.order in order.after]
    earlier = (c for c in scenario.cancellations if instant(c.at, start) < instant(cancellation.at, start))
    gone = {c.order for c in earlier} if followers else set()
    return next((name for name in followers if name not in gone), None)


def _overlaps(scenario: Scenario, start: datetime) -> Iterator[Fault]:
    for key in "breakdowns", "sensor_faults":
        over_at: dict[str, float] = {}
        for index, outage in sorted(enumerate(getattr(scenario, key)), key=lambda pair: instant(pair[1].at, start)):
            begins = instant(outage.at, start)
            if begins < over_at.get(outage.unit, begins):
                yield (key, index, "at"), f"an earlier fault of {quote(outage.unit)} is not over by then"
            over_at[outage.unit] = max(over_at.get(outage.unit, begins), begins + (outage.lasts or float("inf")))
