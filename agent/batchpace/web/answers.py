"""What the API gives. These models both serialise answers and describe them in /openapi.json."""

from typing import Literal

from pydantic import BaseModel, ConfigDict

from batchpace.control.alarms.standing import Alarm
from batchpace.control.facts import Assumption
from batchpace.control.published import Reason, Time
from batchpace.control.records import OrderState
from batchpace.control.view import CleaningView, StartTask, UnitView
from batchpace.web.tokens import Role


class Answer(BaseModel):
    model_config = ConfigDict(
        frozen=True, use_attribute_docstrings=True, json_schema_serialization_defaults_required=True
    )


class Problem(Answer):
    error: str
    """The cause, for people to read."""


class Outcome(Answer):
    """What a change did."""

    done: str
    warnings: list[str]
    """What the caller may not expect of it."""
    undo: str | None = None
    """For a change to a batch: the path under /api/v1 that takes it back, by DELETE."""
    revision: str | None = None
    """For a change to an order: its `revision` now."""


class Health(Answer):
    faults: list[str]
    """Empty when all is well."""


class RecipeStep(Answer):
    name: str
    units: list[str]
    share: float
    """Its quantity, as a fraction of the order's."""
    pool: bool
    same_unit: bool
    calendar: str | None
    """The calendar in which it must start."""
    signal: str | None
    """What its model follows, if it has one."""


class Recipe(Answer):
    name: str
    steps: list[RecipeStep]


class Plant(Answer):
    """What changes only when the plant file is reloaded."""

    name: str
    timezone: str
    recipes: list[Recipe]
    has_supplies: bool
    """Whether it has materials or resources."""
    user: str
    """The caller, as the audit trail names them."""
    role: Role


class Link(Answer):
    name: str
    fault: Reason | None


class Sensor(Answer):
    home: str
    """The unit that the plant file has it on."""
    signal: str
    unit: str | None
    order: str | None
    """The unit or the batch that it has been given to, if any."""


class Promise(Answer):
    """The times by which an order has ended in 5%, 50%, 90% and 95% of the futures."""

    p05: Time | None
    p50: Time | None
    p90: Time | None
    """The date to promise."""
    p95: Time | None
    on_time: float | None
    """The chance that it ends by its due time. With no due time, that it ends."""
    reason: str | None
    """Why a time is missing."""


class Commitment(Answer):
    """A date that a person has given for an order's end."""

    date: Time
    who: str
    chance: float | None
    """That an open order keeps it."""


class Change(Answer):
    """What a person has changed about a batch."""

    number: int
    at: Time
    who: str
    text: str


class Order(Answer):
    id: str
    recipe: str
    quantity: float
    step_quantities: dict[str, float]
    """The steps whose quantity is not their share of the order's."""
    release: Time | None
    due: Time | None
    latest_end: Time | None
    weight: float
    after: list[str]
    number: int
    """Its place in the book, from 0."""
    state: OrderState
    end: Time | None
    """When it closed, or is planned to be finished."""
    unplanned: str | None
    """Why an open order has no planned end."""
    late: bool
    """It is open, and is planned to be late, or has no planned end and is bound to be."""
    why_late: str | None
    """What keeps an open order from its due date."""
    promise: Promise | None
    """Of an open order, once it has been worked out."""
    batch: str | None
    """The id that the plant shows for it, if that is not its own."""
    found: bool
    """Nobody ordered it: a unit showed its batch. It can be linked to an order."""
    from_erp: bool
    """It came from the plant file's source of orders."""
    question: str | None
    """What an import has left to a person: to change, cancel or keep it."""
    commitment: Commitment | None
    deviations: list[str]
    """Where it has departed from its route, and what the agent assumes. It gets no command until that is confirmed."""
    changes: list[Change]
    """Oldest first. Each can be undone."""
    came_from: list[str]
    """The orders that it was split off, or that were blended into it."""
    went_to: list[str]
    """The orders that were split off it, or that it was blended into."""
    etag: str
    """Changes with its values. For `If-Match`."""
    revision: str
    """Changes also with its state, pins, reports and changes. For `If-Unchanged`."""


class Orders(Answer):
    total: int
    """How many match, on all pages."""
    orders: list[Order]


class Receipt(Answer):
    """The orders are in the journal."""

    added: list[str]
    known: list[str]
    """Those that the book had already."""
    notes: list[str]
    """What was left out of a file, which ids are not made again, and what a person must decide."""


class FileReceipt(Receipt):
    changed: list[str]
    closed: list[str]
    cancelled: list[str]


class Difference(Answer):
    """Between a file and the book."""

    order: str
    action: Literal["add", "change", "close", "cancel", "ask", "leave"]
    """What the import does about it. By `ask`, it puts the order to a person."""
    text: str


class FileOrder(Answer):
    id: str
    recipe: str
    quantity: float
    release: Time | None
    due: Time | None
    weight: float


class FilePreview(Answer):
    headings: list[str]
    columns: dict[str, str | None]
    """Column → the heading that it is read from."""
    count: int
    orders: list[FileOrder]
    """The first hundred."""
    differences: list[Difference]
    notes: list[str]
    doubt: str | None
    """Why the import would need `confirm`."""
    error: str | None
    """Why the file would be refused."""


class Prediction(Answer):
    """The end of a running step lies before each time with that chance, in percent."""

    p05: Time
    p50: Time
    p95: Time
    source: Literal["sensor", "duration"]
    rate: float
    """The batch's rate over the nominal one."""
    sensor_fault: str | None
    stalled: bool


class Pin(Answer):
    units: list[str] | None
    start: Time | None


class Report(Answer):
    """What people have said of a step."""

    started: Time | None
    ended: Time | None
    left: Time | None
    failed: bool


class Stay(Answer):
    unit: str
    entered: Time
    left: Time | None


class Step(Answer):
    order: str
    step: str
    units: list[str]
    state: Literal["done", "running", "planned"]
    start: Time
    end: Time
    leaves: Time | None
    """When the batch is out of the units. Null if that is not known."""
    hold_limit: Time | None = None
    """The next step must start by this time."""
    prediction: Prediction | None = None
    waiting: Reason | None = None
    """Why it has not started, if it is due or held back."""
    needs_approval: bool = False
    refused_until: Time | None = None
    pin: Pin | None = None
    assumed: list[Assumption] = []
    """What nothing showed and nobody reported."""
    report: Report | None = None
    enters: Time | None = None
    """When turns begin to fill its units, if they do."""
    after: list[str] = []
    """The order's steps that it comes directly after. A turn is named like `mash#2`."""
    left: bool = False
    """Whether the batch is known to be out of the units."""
    overheld_s: float | None = None
    """By how long the batch waited past its hold limit."""
    approved_until: Time | None = None
    """It has been approved ahead of its start, on these units."""
    moved_from: list[Stay] = []
    """The units that it was in before, oldest first."""
    quantity: float = 0.0
    stays_on: bool = False
    """Whether the batch stays in these units for its next step."""


class Breach(Answer):
    """A rule that the plan cannot keep."""

    rule: Literal["max_wait", "fill_within", "within", "unavailable", "pin", "latest_end", "fresh_for"]
    order: str
    step: str
    by_s: float


class Plan(Answer):
    now: Time
    steps: list[Step]
    """Of the open orders, in order of start."""
    cleanings: list[CleaningView]
    breaches: list[Breach]


class Window(Answer):
    kind: Literal["cleaning", "downtime", "shift", "pause"]
    subject: str
    """The unit, or the calendar of a shift."""
    start: Time
    end: Time


class RefitOffer(Answer):
    """A step's latest batches have drifted from its duration."""

    batches: int
    factor: float
    """By which adopting it multiplies the times now in force."""
    error_s: float
    """The mean error of those batches' planned durations."""
    refitted_error_s: float
    """The same, with each re-fitted to the others."""


class StepScore(Answer):
    """How a step's last 20 batches were predicted."""

    recipe: str
    step: str
    batches: int
    error_s: float | None
    """The mean error of the end, as predicted when half the duration had run."""
    coverage: float | None
    """How many of those ends lay in the 90% interval."""
    offer: RefitOffer | None
    adopted: float | None
    """The factor on the plant file's times that is in force."""


class State(Answer):
    """All that the console shows, as of one tick."""

    now: Time
    ticking: bool
    reloads: int
    """How often the plant file has been reloaded. When it rises, `/plant` may have changed."""
    links: list[Link]
    units: list[UnitView]
    sensors: list[Sensor]
    alarms: list[Alarm]
    open_orders: int
    late_orders: int
    orders: list[Order]
    """At most 500 open orders, those in the plan first, and the last 100 to close."""
    steps: list[Step]
    """Of those orders, in order of start."""
    tasks: list[StartTask]
    """In order of start."""
    cleanings: list[CleaningView]
    breaches: list[Breach]
    windows: list[Window]
    scores: list[StepScore]
    cautions: list[str]
    """Where the plant file and the open orders do not fit together."""


class Point(Answer):
    at: Time
    value: float


class Delivery(Answer):
    name: str
    at: Time
    quantity: float
    received: bool
    """Whether it has come. Until then it is not in stock."""


class Material(Answer):
    name: str
    quantity: float
    """In stock now."""
    limit: float | None
    levels: list[Point]
    """The stock from each time on: as it has been, and then as the plan has it."""
    deliveries: list[Delivery]


class Resource(Answer):
    name: str
    available: list[Point]
    used: list[Point]


class Supplies(Answer):
    materials: list[Material]
    resources: list[Resource]


class Sample(Point):
    number: int
    used: bool
    """False if the filter has set it aside."""


class Spread(Answer):
    at: Time
    p05: float
    p50: float
    p95: float


class BandPoint(Answer):
    at: Time
    low: float
    high: float


class UsualBand(Answer):
    """Where a signal lay in past batches. Each point holds until the next."""

    signal: str
    outside: bool
    points: list[BandPoint]
    readings: list[Point]
    """Empty for the model's own signal."""


class Trend(Answer):
    """The signal of a running step, on its model's scale."""

    order: str
    step: str
    signal: str
    done_at: float
    scale: str | None
    lowest: float | None
    highest: float | None
    """The range of a lab sample, while the step runs."""
    readings: list[Point]
    samples: list[Sample]
    estimates: list[Point]
    forecast: list[Spread]
    bands: list[UsualBand]


class Move(Answer):
    order: str
    due: Time | None
    end_before: Time
    end_after: Time
    rerouted: list[Step]
    """Its steps that would run on other units."""


class Chance(Answer):
    order: str
    due: Time | None
    before: Promise
    after: Promise


class WhatIf(Answer):
    end: Time | None
    """When the order would be finished, if every step took as long as expected."""
    due: Time | None
    unplanned: str | None
    """Why it would have no end."""
    steps: list[Step]
    moves: list[Move]
    """The other orders that would change, first those that would become late, and then the most delayed."""
    breaches: list[Breach]
    """Those that the present plan does not have."""
    promise: Promise | None
    chances: list[Chance]
    """Of every other open order, first those whose chance of being on time would fall most."""


class AuditLine(Answer):
    number: int
    at: Time
    who: str
    kind: str
    text: str


class Audit(Answer):
    lines: list[AuditLine]
    """Newest first."""
