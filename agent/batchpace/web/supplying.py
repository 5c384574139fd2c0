"""The routes for cleanings, stock and shared resources."""

from collections.abc import Iterable, Iterator
from itertools import accumulate, groupby

from batchpace.control import requests
from batchpace.control.requests import Refusal
from batchpace.control.stock_view import StockView
from batchpace.control.view import View
from batchpace.model.calendars import availability, open_spans
from batchpace.model.operations import pause_calendars
from batchpace.model.plant import Plant
from batchpace.web import answers, bodies
from batchpace.web.answers import Outcome
from batchpace.web.routes import Call, Routes

routes = Routes()
_CLEANING, _MATERIAL = "/api/v1/units/{unit}/cleaning", "/api/v1/materials/{material}"
_PAST_S, _LONGEST_S, _LONGEST_NAME = 14 * 86400.0, 400 * 86400.0, 80


@routes.add("PUT", _CLEANING, takes=bodies.CleaningReport)
async def report_cleaning(call: Call) -> Outcome:
    """Says when an empty unit's cleaning started or ended."""
    body: bodies.CleaningReport = call.body
    goes_on = "ended" in body.model_fields_set and body.ended is None and body.started is None
    return await call.ask(requests.ReportCleaning(call.path["unit"], call.user.name, body.started, body.ended, goes_on))


@routes.add("DELETE", _CLEANING)
async def withdraw_cleaning(call: Call) -> Outcome:
    """Takes back the latest cleaning since the unit's last batch."""
    return await call.ask(requests.WithdrawCleaning(call.path["unit"], call.user.name))


@routes.add("GET", "/api/v1/supplies", gives=answers.Supplies)
async def read_supplies(call: Call) -> bytes:
    """Each material's stock and deliveries, and each resource's use, over time."""
    service = call.service

    async def make() -> bytes:
        view = service.agent.controller.view()
        stock = service.agent.controller.stock(view)
        return await service.snapshots.in_thread(lambda: service.json(_supplies(service.plant, view, stock)))

    return await service.snapshots.shared("supplies", make)


@routes.add("PUT", f"{_MATERIAL}/count", takes=bodies.NewCount)
async def count_stock(call: Call) -> Outcome:
    """Corrects the stock. What is missing is taken from the oldest, and what is over counts as new."""
    at = call.service.agent.controller.now if call.body.at is None else call.body.at
    return await call.ask(requests.CountStock(call.path["material"], call.body.quantity, at, call.user.name))


@routes.add("PUT", f"{_MATERIAL}/deliveries/{{delivery}}", takes=bodies.NewDelivery)
async def set_delivery(call: Call) -> Outcome:
    """Changes the delivery with this name, or adds one. A time that has passed says that it has come."""
    if len(name := call.path["delivery"]) > _LONGEST_NAME:
        raise Refusal("invalid", f"a delivery's name has at most {_LONGEST_NAME} characters")
    amount = call.body.at or call.service.agent.controller.now, call.body.quantity
    return await call.ask(requests.SetDelivery(call.path["material"], name, amount, call.user.name))


@routes.add("DELETE", f"{_MATERIAL}/deliveries/{{delivery}}")
async def remove_delivery(call: Call) -> Outcome:
    """Says that the delivery will not come, or has not."""
    return await call.ask(requests.SetDelivery(call.path["material"], call.path["delivery"], None, call.user.name))


def _supplies(plant: Plant, view: View, stock: dict[str, StockView]) -> answers.Supplies:
    until = min(max([view.now, *(step.end for step in view.plan)]), view.now + _LONGEST_S)
    materials = [
        answers.Material(
            name=name,
            quantity=round(each.quantity, 6),
            limit=limit if (limit := plant.materials[name].limit) < float("inf") else None,
            levels=_points(each.levels),
            deliveries=[
                answers.Delivery(name=key, at=at, quantity=quantity, received=key not in each.awaited)
                for key, (at, quantity) in each.deliveries.items()
            ],
        )
        for name, each in stock.items()
    ]
    resources = []
    for name in plant.resources:
        changes = sorted(change for a, b, count in _loads(plant, view, name) for change in ((a, count), (b, -count)))
        used = zip((at for at, _ in changes), accumulate(count for _, count in changes), strict=True)
        available = _points(availability(plant, name, view.now - _PAST_S, until))
        resources.append(answers.Resource(name=name, available=available, used=_points(used)))
    return answers.Supplies(materials=materials, resources=resources)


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


def _points(levels: Iterable[tuple[float, float]]) -> list[answers.Point]:
    """The last of each second."""
    lasts = ([*group][-1] for _, group in groupby(levels, key=lambda level: round(level[0])))
    return [answers.Point(at=at, value=round(value, 6) + 0.0) for at, value in lasts]
