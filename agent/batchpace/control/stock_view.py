"""Each material's stock and each resource's use over time: as it has been, and as the plan has it."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import accumulate, groupby

from batchpace.control.published import Point, Published, Time
from batchpace.control.records import Amount
from batchpace.control.state.book import Book
from batchpace.control.state.stock import Stock, awaited_deliveries, deliveries, flows_of
from batchpace.control.view import View
from batchpace.model.calendars import availability, open_spans
from batchpace.model.operations import pause_calendars
from batchpace.model.plant import Plant

_PAST_S, _LONGEST_S = 14 * 86400.0, 400 * 86400.0


class DeliveryView(Published):
    name: str
    at: Time
    quantity: float
    received: bool
    """Whether it has come. Until then it is not in stock."""


class MaterialView(Published):
    name: str
    quantity: float
    """In stock now."""
    limit: float | None
    levels: list[Point]
    """The stock from each time on: as it has been, and then as the plan has it."""
    deliveries: list[DeliveryView]


class Resource(Published):
    name: str
    available: list[Point]
    used: list[Point]


class Supplies(Published):
    materials: list[MaterialView]
    resources: list[Resource]


def stock_views(book: Book, stock: Stock, view: View) -> dict[str, MaterialView]:
    planned = defaultdict[str, list[Amount]](list)
    for step in view.plan if book.plant.materials else ():
        run = view.runs.get((step.order, step.step))
        if step.order in book.open and not (run and run.ended is not None):
            started = None if run else max(step.start, view.now)
            for name, flow in flows_of(book, book.open[step.order], step.step, started, step.end):
                planned[name].append(flow)

    def material(name: str, limit: float) -> MaterialView:
        awaited, flows = awaited_deliveries(book, name), [*planned[name], *stock.to_come(name, view.now)]
        return MaterialView(
            name=name,
            quantity=round(sum(quantity for _, quantity in stock.lots(name, view.now)), 6),
            limit=limit if limit < math.inf else None,
            levels=_points(stock.history(name, _plan_end(view), flows).levels),
            deliveries=[
                DeliveryView(name=key, at=at, quantity=quantity, received=key not in awaited)
                for key, (at, quantity) in deliveries(book, name).items()
            ],
        )

    return {name: material(name, spec.limit) for name, spec in book.plant.materials.items()}


def resource_views(plant: Plant, view: View) -> Iterator[Resource]:
    for name in plant.resources:
        changes = sorted(change for a, b, count in _loads(plant, view, name) for change in ((a, count), (b, -count)))
        used = zip((at for at, _ in changes), accumulate(count for _, count in changes), strict=True)
        available = availability(plant, name, view.now - _PAST_S, min(_plan_end(view), view.now + _LONGEST_S))
        yield Resource(name=name, available=_points(available), used=_points(used))


def _plan_end(view: View) -> float:
    return max([view.now, *(step.end for step in view.plan)])


def _loads(plant: Plant, view: View, resource: str) -> Iterator[tuple[float, float, float]]:
    """Of the open orders and the cleanings. A step frees what it needs while it pauses."""
    for step in view.plan:
        spec = view.operation(plant, (step.order, step.step)).step
        if count := spec.needs.get(resource):
            spans = open_spans(plant, pause_calendars(plant, spec, step.units), step.start, step.end)
            yield from ((start, end, count) for start, end in spans)
    for cleaning in view.cleanings:
        table = plant.cleaning_table(cleaning.unit) if cleaning.unit in plant.units else None
        if table and (count := table.needs.get(resource)):
            yield cleaning.start, cleaning.end, count


def _points(levels: Iterable[tuple[float, float]]) -> list[Point]:
    """The last of each second."""
    lasts = ([*group][-1] for _, group in groupby(levels, key=lambda level: round(level[0])))
    return [Point(at=at, value=round(value, 6) + 0.0) for at, value in lasts]
