"""The routes that only look."""

from functools import partial

from aiohttp import web

from batchpace.control.published import Published, Time
from batchpace.control.records import OrderRecord
from batchpace.control.requests import Refusal
from batchpace.control.stock_view import Supplies, resource_views
from batchpace.control.trends import Trend
from batchpace.control.view import View
from batchpace.model.plant import Plant
from batchpace.runtime.archive import archived, first_archived
from batchpace.runtime.watchdog import is_ticking
from batchpace.web import bodies, calendar_feed, exports, plant_view
from batchpace.web.order_view import OrderView, order_views
from batchpace.web.routes import CSV, JSON, Call, Routes
from batchpace.web.snapshots import Snapshot

routes = Routes()
_NOT_TICKING = "the agent has stopped ticking"


class Health(Published):
    faults: list[str]
    """Empty when all is well."""


class Orders(Published):
    total: int
    """How many match, on all pages."""
    orders: list[OrderView]


class AuditLineView(Published):
    number: int
    at: Time
    who: str
    kind: str
    text: str


class Audit(Published):
    lines: list[AuditLineView]
    """Newest first."""


@routes.add("GET", "/healthz", gives=Health, open=True)
async def check_health(call: Call) -> web.Response:
    """200 while the agent ticks, else 503. A restart may mend a failure."""
    return _health(call, [] if is_ticking(call.service.agent) else [_NOT_TICKING])


@routes.add("GET", "/readyz", gives=Health, open=True)
async def check_readiness(call: Call) -> web.Response:
    """200 while the agent ticks, can start steps and write its journal, and reaches every link and a unit."""
    snapshot = await call.service.snapshots.take()
    view = snapshot.view
    # Anyone may ask, so it names no connection and no path.
    faults = {
        _NOT_TICKING: not snapshot.ticking,
        "the journal cannot be written": call.service.agent.journal_error,
        "a fault in the agent stops all starts": view.halted,
        "a link is down": any(view.links.values()),
        "no unit can be read": not any(view.links.values()) and all(unit.unreadable for unit in view.units.values()),
    }
    return _health(call, [fault for fault, found in faults.items() if found])


@routes.add("GET", "/metrics", gives="text/plain; version=0.0.4")
async def read_metrics(call: Call) -> bytes:
    """The metrics, for Prometheus."""
    return await call.service.snapshots.derive("metrics", call.service.metrics)


@routes.add("GET", "/api/v1/plant", gives=plant_view.PlantView)
async def read_plant(call: Call) -> bytes:
    """The plant's recipes and time zone, and who the caller is."""
    return await call.derive(call.user, lambda *_: plant_view.plant_of(call.service.agent.controller.plant, call.user))


@routes.add("GET", "/api/v1/state", gives=plant_view.StateView)
async def read_state(call: Call) -> bytes:
    """Links, units, alarms, orders and steps, as of one tick."""
    call.service.snapshots.promising.refresh()
    return await call.derive("state", plant_view.state_of)


@routes.add("GET", "/api/v1/plan", gives=plant_view.PlanView)
async def read_plan(call: Call) -> bytes:
    """The steps of the open orders: done, running and planned."""
    return await call.derive("plan", plant_view.plan_of)


@routes.add("GET", "/api/v1/plan.csv", gives=CSV)
async def export_plan(call: Call) -> bytes:
    """The plan, for a spreadsheet."""
    await call.service.snapshots.update_promises()
    return await call.derive("plan.csv", exports.plan_csv)


@routes.add("GET", "/api/v1/dates.csv", gives=CSV)
async def export_dates(call: Call) -> bytes:
    """A row for each order, with its state, planned times, promise and reason, for an ERP."""
    await call.service.snapshots.update_promises()
    return await call.derive("dates.csv", lambda plant, now: exports.dates_csv(exports.date_rows(plant, now)))


@routes.add("GET", "/api/v1/tasks.ics", gives=calendar_feed.MEDIA, by_password=True)
async def export_tasks(call: Call) -> bytes:
    """The planned starts that need a person, for a calendar. The token may be sent as the password of any user."""
    return await call.derive("tasks.ics", lambda plant, now: calendar_feed.feed(plant, now.view))


@routes.add("GET", "/api/v1/orders", gives=Orders, query=bodies.OrdersQuery)
async def list_orders(call: Call) -> bytes:
    """A page of the order book, oldest first."""
    query: bodies.OrdersQuery = call.query

    def work(plant: Plant, snapshot: Snapshot) -> Orders:
        view, end = snapshot.view, query.offset + query.limit
        records = {name: record for name, record in view.orders.items() if query.state in (None, record.state)}
        in_archive = sum(count for state, count in view.archived.items() if query.state in (None, state))
        old = first_archived(call.service.agent.journal, end, query.state) if in_archive else []
        both = {record.order.id: record for record in old} | records
        page = sorted(both.values(), key=lambda record: record.number)[query.offset : end]
        return Orders(total=len(records) + in_archive, orders=order_views(plant, snapshot, page))

    await call.service.snapshots.update_promises()
    return await call.derive(query, work)


@routes.add("GET", "/api/v1/orders/{order}", gives=OrderView)
async def read_order(call: Call) -> web.Response:
    """One order, with its planned end and its promise."""
    await call.service.snapshots.update_promises()
    snapshot = await call.service.snapshots.take()
    (order,) = order_views(call.service.plant, snapshot, [await record_of(call, snapshot.view)])
    return web.Response(body=call.service.json(order), content_type=JSON, headers={"ETag": f'"{order.etag}"'})


@routes.add("GET", "/api/v1/orders/{order}/trend", gives=Trend, query=bodies.StepQuery)
async def read_trend(call: Call) -> bytes:
    """Readings, estimates and the forecast of the order's running step, or of the `step`. 409 if it has no model."""
    service, order = call.service, call.path["order"]

    async def make() -> bytes:
        view = (await service.snapshots.take()).view
        await record_of(call, view)
        running = (key for key in view.predictions if key[0] == order and call.query.step in (None, key[1]))
        named = [(order, call.query.step)] * ((order, call.query.step) in view.runs)
        for found in filter(None, map(service.agent.controller.trend, (*running, *named))):
            return await service.snapshots.in_thread(partial(service.json, found))
        raise Refusal("conflict", f"{order} is not running a step that has a model")

    return await service.snapshots.shared(("trend", order, call.query.step), make)


@routes.add("GET", "/api/v1/audit", gives=Audit, query=bodies.AuditQuery)
async def read_audit(call: Call) -> bytes:
    """Who did what, and why the plan changed."""
    return await call.derive(call.query, lambda *_: _audit(call))


@routes.add("GET", "/api/v1/audit.csv", gives=CSV, query=bodies.AuditQuery, at_once=2)
async def export_audit(call: Call) -> bytes:
    """The audit trail, for a spreadsheet."""
    return await call.service.snapshots.in_thread(lambda: exports.audit_csv(call.service.plant, _audit(call).lines))


async def record_of(call: Call, view: View) -> OrderRecord:
    """The order in the call's path."""
    name, service = call.path["order"], call.service
    if name in view.orders:
        return view.orders[name]
    for old in await service.snapshots.in_thread(lambda: archived(service.agent.journal, [name])):
        return old.record
    raise Refusal("unknown", f"{name} is not an order")


def _audit(call: Call) -> Audit:
    lines = call.service.agent.journal.audit(call.query.limit, call.query.before, call.query.kind)
    return Audit.of(None, lines=lines)


def _health(call: Call, faults: list[str]) -> web.Response:
    body = call.service.json(Health(faults=faults))
    return web.Response(body=body, status=503 if faults else 200, content_type=JSON)


@routes.add("GET", "/api/v1/supplies", gives=Supplies)
async def read_supplies(call: Call) -> bytes:
    """Each material's stock and deliveries, and each resource's use, over time."""
    controller, plant = call.service.agent.controller, call.service.plant

    async def make() -> bytes:
        materials = controller.stock(view := controller.view()).values()
        supplies = partial(Supplies.of, None, materials=materials, resources=resource_views(plant, view))
        return await call.service.snapshots.in_thread(lambda: call.service.json(supplies()))

    return await call.service.snapshots.shared("supplies", make)
