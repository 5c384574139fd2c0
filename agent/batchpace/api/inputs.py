"""Plants, orders and times, as people give them in Python."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, Protocol

from batchpace.api.results import Record, Tabular
from batchpace.files import order_file
from batchpace.files.inputs import Fetched
from batchpace.files.tables.options import NO_OPTIONS, TableOptions
from batchpace.model.errors import InputError
from batchpace.model.maintenance import maintenance_orders
from batchpace.model.operations import fits, operations
from batchpace.model.orders import Order, order_fault
from batchpace.model.plant import Plant
from batchpace.model.times import instant
from batchpace.model.wording import quote
from batchpace.scheduling.plan import Key, Started
from batchpace.scheduling.problem import build_problem
from batchpace.scheduling.situation_files import load_started

Time = str | datetime
"""ISO 8601 text or a datetime. Without an offset, it is on the plant's clock."""


class Frame(Protocol):
    """A data frame of Polars or pandas."""

    @property
    def columns(self) -> Any: ...


@dataclass(frozen=True, repr=False)
class LoadedOrders(Tabular):
    """Orders, and the time from which their file's durations count."""

    orders: tuple[Order, ...]
    start: datetime
    started: Mapping[Key, Started] = field(default_factory=dict)
    """The steps that have begun by then."""

    def __iter__(self) -> Iterator[Order]:
        return iter(self.orders)

    def __len__(self) -> int:
        return len(self.orders)

    def rows(self) -> list[Record]:
        def when(at: float | None) -> datetime | None:
            return None if at is None else datetime.fromtimestamp(at, self.start.tzinfo)

        any_latest = any(order.latest_end is not None for order in self.orders)
        return [
            {"order": o.id, "recipe": o.recipe, "quantity": o.quantity, "release": when(o.release), "due": when(o.due)}
            | {"weight": o.weight, "after": ";".join(o.after), "batch": o.batch}
            | ({"latest_end": when(o.latest_end)} if any_latest else {})
            | {f"quantity.{step}": quantity for step, quantity in o.step_quantities}
            for o in self.orders
        ]


def load_orders(
    source: Path | str | Frame,
    plant: Plant,
    start: Time | None = None,
    *,
    started: Path | str | None = None,
    table: TableOptions = NO_OPTIONS,
) -> LoadedOrders:
    """The orders in a CSV or xlsx file, or in a data frame with the same columns. `start` is now by default.

    `started` is a table of the steps that have begun by then.
    """
    origin = instant(start, plant.zone)
    if isinstance(source, Path | str):
        orders = order_file.load_orders(source, plant, origin, table)
    else:
        frame: Any = source
        text = frame.write_csv() if hasattr(frame, "write_csv") else frame.to_csv(index=False)
        orders = list(order_file.load_sheet(Fetched("the data frame", text.encode()), plant, origin, table).orders)
    work = [*orders, *maintenance_orders(plant, origin.timestamp())]
    begun = load_started(Path(started), build_problem(plant, work, origin), plant.zone, table) if started else {}
    return LoadedOrders(tuple(orders), origin, begun)


def checked(plant: Plant, orders: Iterable[Order], start: Time | None) -> LoadedOrders:
    """Orders may have been made in Python, or read for another plant."""
    origin = orders.start if isinstance(orders, LoadedOrders) and not start else instant(start, plant.zone)
    book = tuple(orders)
    ids = Counter(order.id for order in book)
    for order in book:
        if fault := order_fault(plant, order):
            raise InputError(fault)
        if ids[order.id] > 1:
            raise InputError(f"there are two orders with the id {quote(order.id)}")
        if missing := [other for other in (*order.after, *order.after_start) if other not in ids]:
            raise InputError(f"order {order.id} comes after {quote(missing[0])}, which is not among the orders")
    works = maintenance_orders(plant, origin.timestamp())
    if taken := [work.id for work in works if work.id in ids]:
        raise InputError(f"the order id {quote(taken[0])} is the name of a unit's maintenance")
    started = orders.started if isinstance(orders, LoadedOrders) else {}
    by_id = {order.id: order for order in (*book, *works)}
    if started and start and isinstance(orders, LoadedOrders) and origin != orders.start:
        raise InputError("the steps that have begun were read for another start; give that to `load_orders`")
    for (name, step), fact in started.items():
        if step not in operations(plant, by_id[name]) or (
            fact.units and not fits(plant, by_id[name], step, fact.units)
        ):
            raise InputError(
                f"{name} has begun {step} on {'+'.join(fact.units) or 'no unit'}, which cannot run it here"
            )
    return LoadedOrders(book, origin, started)
