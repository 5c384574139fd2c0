"""What the API takes. These models both validate requests and describe them in /openapi.json."""

from dataclasses import MISSING, fields, replace
from typing import Any, Literal, cast

from pydantic import BaseModel, ConfigDict, Field, Json, create_model

from batchpace.control.effects import NoteKind
from batchpace.control.published import GivenTime, Name
from batchpace.control.records import OrderState
from batchpace.control.requests import Request, Units, When
from batchpace.files.tables.options import DateOrder, Decimal, RepeatedHour, TableOptions, TimeUnit
from batchpace.model.orders import Order


class Body(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)


def form_of(kind: type[Request], taken: str) -> type[Body]:
    """The body with these fields of a request. `from:step` is its field `step`, which is `from` on the wire.

    `at` may always be left out.
    """
    own, chosen = {each.name: each for each in fields(cast(Any, kind))}, dict[str, Any]()
    for alias, _, name in (each.rpartition(":") for each in taken.split()):
        default = ... if own[name].default is MISSING else own[name].default
        chosen[name] = (When, None) if name == "at" else (own[name].type, Field(default, alias=alias or None))
    return create_model(kind.__name__, __base__=Body, **chosen)


class OrderFields(Body):
    """An order's values. Those left out get their defaults."""

    recipe: Name
    quantity: float = 0.0
    """0 fits any unit."""
    step_quantities: dict[Name, float] | None = Field(None, max_length=200)
    """Step → its own quantity. Left out, those that the order has keep their proportion to its quantity."""
    release: GivenTime | None = None
    """It does not start before this."""
    due: GivenTime | None = None
    latest_end: GivenTime | None = None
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


class StepReport(Body):
    """What is left out stays as it was reported before. A time that is null is taken back."""

    units: Units | None = None
    """By default those of the plan."""
    started: GivenTime | None = None
    ended: GivenTime | None = None
    left: GivenTime | None = None
    """When the batch was out of the units."""
    result: Literal["passed", "failed"] | None = None
    """Of a test. It ends the step. A batch that has failed goes no further until it is repeated or dumped."""


class NewDelivery(Body):
    quantity: float = Field(ge=0)
    at: GivenTime | None = None
    """When it is to come, or came. By default, now."""


class StepQuery(Body):
    step: Name | None = None
    """Needed only where several of the order's steps with a model run at once."""


class Resizing(Body):
    at: GivenTime | None = None
    """When a batch that has begun came to have its new quantity. By default, now."""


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
