"""What the API takes. These models both validate requests and describe them in /openapi.json."""

from dataclasses import replace
from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, Json, ValidationInfo

from batchpace.control.effects import NoteKind
from batchpace.control.records import OrderState
from batchpace.files.tables.options import DateOrder, Decimal, RepeatedHour, TableOptions, TimeUnit
from batchpace.model.orders import Order
from batchpace.model.settings import Mode
from batchpace.model.times import parse_time


def _unix(text: object, info: ValidationInfo) -> float:
    if not isinstance(text, str):
        raise ValueError("write the time as ISO 8601 text, like 2027-03-01T08:00")
    assert info.context
    return parse_time(text, info.context["zone"]).timestamp()


Time = Annotated[float, BeforeValidator(_unix, json_schema_input_type=datetime)]
"""ISO 8601 on the wire, on the plant's clock unless it has an offset. A Unix time once it is read."""
Name = Annotated[str, Field(max_length=200)]


class Body(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)


class OrderFields(Body):
    """An order's values. Those left out get their defaults."""

    recipe: Name
    quantity: float = 0.0
    """0 fits any unit."""
    step_quantities: dict[Name, float] | None = Field(None, max_length=200)
    """Step → its own quantity. Left out, those that the order has keep their proportion to its quantity."""
    release: Time | None = None
    """It does not start before this."""
    due: Time | None = None
    latest_end: Time | None = None
    """To end after this is a breach. Left out, it stays as it is."""
    weight: float = 1.0
    """Its importance in the cost."""
    after: list[Name] = Field(default_factory=list, max_length=100)
    """Orders that must be finished first."""
    batch: Name | None = None
    """The id that the plant shows for it, if that is not its own. Left out, it stays as it is."""

    def applied_to(self, order: Order) -> Order:
        times: dict[str, Any] = {}
        for name in ("release", "due", *self.model_fields_set & {"latest_end"}):
            old, new = getattr(order, name), getattr(self, name)
            # Times go out in whole seconds, and one that comes back as it went is no change.
            times[name] = old if old is not None and round(old) == new else new
        after = tuple(self.after)
        if "batch" in self.model_fields_set:
            order = replace(order, batch=self.batch or None)
        if self.step_quantities is not None:
            order = replace(order, step_quantities=tuple(self.step_quantities.items()))
        return replace(order, recipe=self.recipe, quantity=self.quantity, weight=self.weight, after=after, **times)


class NewOrder(OrderFields):
    """One batch to make."""

    id: Name

    @property
    def order(self) -> Order:
        return self.applied_to(Order(self.id, self.recipe))


class NewOrders(Body):
    orders: list[NewOrder] = Field(max_length=1000)


class Approval(Body):
    units: list[Name] = Field(min_length=1, max_length=100)
    """The units that the approver saw in the plan. The approval holds for no others."""


class Postponement(Body):
    for_s: float = Field(3600.0, gt=0)
    """How long the step is kept from starting."""
    units: list[Name] = Field(default_factory=list, max_length=100)
    """Refuses every start on these units instead. It never shortens an outage."""


class NewPin(Body):
    units: list[Name] | None = Field(None, max_length=100)
    start: Time | None = None


class StepReport(Body):
    """What is left out stays as it was reported before. A time that is null is taken back."""

    units: list[Name] | None = Field(None, max_length=100)
    """By default those of the plan."""
    started: Time | None = None
    ended: Time | None = None
    left: Time | None = None
    """When the batch was out of the units."""
    result: Literal["passed", "failed"] | None = None
    """Of a test. It ends the step. A batch that has failed goes no further until it is repeated or dumped."""


class Timed(Body):
    at: Time | None = None
    """When it happened. By default, now."""


class NewMove(Timed):
    to: Name
    swap: bool = False
    """The batch that was in that unit has taken this one's place."""


class NewRepeat(Body):
    first: Name = Field(alias="from")
    """The step from which the route is gone through again."""


class NewSplit(Timed):
    order: Name
    """A new id, for the part."""
    quantity: float = Field(gt=0)
    to: Name
    recipe: Name | None = None
    """By default that of the whole."""


class NewBlend(Timed):
    into: Name


class SensorPlace(Body):
    unit: Name | None = None
    order: Name | None = None
    """The sensor then follows this batch from unit to unit."""


class CleaningReport(Body):
    """A start after the latest cleaning's end is that of another. Anything else adds to the latest or corrects it.

    An `ended` of null, alone, takes its end back.
    """

    started: Time | None = None
    ended: Time | None = None


class NewCount(Body):
    quantity: float = Field(ge=0)
    at: Time | None = None
    """When it was counted. By default, now."""


class NewDelivery(Body):
    quantity: float = Field(ge=0)
    at: Time | None = None
    """When it is to come, or came. By default, now."""


class BatchOwner(Body):
    order: Name
    """The order that the batch is for. Its own id confirms all that is assumed of it."""


class NewOutage(Body):
    begins: Time | None = Field(None, alias="from")
    """Without it, at once."""
    until: Time | None = None
    """Without it, until further notice."""


class NewBatchCount(Body):
    batches: int = Field(ge=0, le=10_000)
    """With the one that is in the unit, or that has left it last."""


class StepQuery(Body):
    step: Name | None = None
    """Needed only where several of the order's steps with a model run at once."""


class NewSample(StepQuery):
    value: float
    """Of the running step's signal, on the model's scale."""
    at: Time | None = None
    """When it was taken. By default, now."""


class Adoption(Body):
    factor: float | None = None
    """The offer that was seen. If it has changed since, nothing is adopted."""


class NewMode(Body):
    mode: Mode
    unit: Name | None = None
    """Without it, every unit."""


class Resizing(Body):
    at: Time | None = None
    """When a batch that has begun came to have its new quantity. By default, now."""


class Cancellation(Body):
    empty_at: Time | None = None
    """When the unit that holds the batch will be empty. Until that is said, what needs the unit has no date."""


class OrdersQuery(Body):
    state: OrderState | None = None
    offset: int = Field(0, ge=0, le=10**9)
    limit: int = Field(200, ge=1, le=1000)


class AuditQuery(Body):
    kind: NoteKind | None = None
    """`plan` gives the reasons for changes to the plan."""
    before: int | None = Field(None, ge=0, le=2**62)
    """Only lines with a lower number, to get the next page."""
    limit: int = Field(100, ge=1, le=5000)


class FormOptions(TableOptions):
    """Its messages name the fields of the query and of the form, where the command line has flags."""

    def hint(self, flag: str, value: str = "") -> str:
        field = {"ignore-column": "ignore", "column": "columns"}.get(flag, flag.replace("-", "_"))
        return f"{field}: {value}" if value else field


class FileQuery(Body):
    name: Name = "upload"
    """The file's name, for messages."""
    dates: DateOrder | None = None
    decimal: Decimal | None = None
    repeated_hour: RepeatedHour | None = None
    sheet: Name | None = None
    timezone: Name | None = None
    time_unit: TimeUnit | None = None
    encoding: Name | None = None
    heading_row: int | None = Field(None, ge=1)
    columns: Json[dict[Name, Name]] | None = None
    """A JSON object: column → its heading in the file."""
    ignore: Json[list[Name]] | None = None
    """A JSON list of the headings to leave out."""

    @property
    def options(self) -> TableOptions:
        same = self.model_dump(include=FileQuery.model_fields.keys() - {"name", "columns", "ignore"})
        return FormOptions(self.columns or {}, tuple(self.ignore or ()), **same)


class ImportQuery(FileQuery):
    known: Literal["refuse", "keep", "update"] = "refuse"
    """What to do when the book has one of the ids with other values. `update` also ends orders by their status."""
    missing: Literal["keep", "cancel"] = "keep"
    """What to do with the open orders that the file lacks."""
    confirm: bool = False
    """Lets it cancel more than a quarter of the open orders."""
