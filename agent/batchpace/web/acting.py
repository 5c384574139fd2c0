"""The routes that change something other than by adding orders, and the what-ifs."""

from dataclasses import replace

from batchpace.control import requests
from batchpace.control.records import Commitment
from batchpace.control.requests import TIMES, Refusal
from batchpace.runtime.what_if import WhatIf
from batchpace.web import bodies
from batchpace.web.order_view import etag
from batchpace.web.reading import record_of
from batchpace.web.routes import Call, OutcomeView, Routes

routes = Routes()
_ORDER, _STEP = "/api/v1/orders/{order}", "/api/v1/orders/{order}/steps/{step}"
_UNIT, _MATERIAL = "/api/v1/units/{unit}", "/api/v1/materials/{material}"
_SENSOR, _DELIVERY = _UNIT + "/sensors/{signal}", _MATERIAL + "/deliveries/{delivery}"
_REFIT = "/api/v1/recipes/{recipe}/steps/{step}/refit"
_PIN = bodies.form_of(requests.PinStep, "units start")
_LONGEST_NAME = 80

routes.ask("DELETE", _ORDER, requests.CancelOrder, "empty_at")
routes.ask("POST", f"{_ORDER}/keep", requests.KeepOrder)
routes.ask("PUT", f"{_ORDER}/link", requests.LinkBatch, "order:to")
routes.ask("POST", f"{_ORDER}/moves", requests.MoveBatch, "to at swap")
routes.ask("POST", f"{_ORDER}/repeats", requests.RepeatSteps, "from:step")
routes.ask("POST", f"{_ORDER}/splits", requests.SplitBatch, "order:new quantity to recipe at")
routes.ask("POST", f"{_ORDER}/blends", requests.BlendBatch, "into at")
routes.ask("POST", f"{_ORDER}/dump", requests.DumpBatch, "at")
routes.ask("DELETE", f"{_ORDER}/changes/{{number}}", requests.UndoChange)
routes.ask("POST", f"{_ORDER}/samples", requests.LabSample, "value at step", name="enter_sample")
routes.ask("DELETE", f"{_ORDER}/samples/{{number}}", requests.WithdrawSample, "step")
routes.ask("DELETE", f"{_STEP}/report", requests.WithdrawReport)
routes.ask("PUT", f"{_STEP}/approval", requests.ApproveStart, "units")
routes.ask("PUT", f"{_STEP}/refusal", requests.RefuseStart, "for_s units")
routes.ask("PUT", f"{_UNIT}/outage", requests.TakeOutOfService, "from:begins until")
routes.ask("DELETE", f"{_UNIT}/outage", requests.ReturnToService)
routes.ask("PUT", f"{_UNIT}/batch-count", requests.CountBatches, "batches")
routes.ask("DELETE", f"{_UNIT}/cleaning", requests.WithdrawCleaning)
routes.ask("PUT", f"{_MATERIAL}/count", requests.CountStock, "quantity at")
routes.ask("PUT", "/api/v1/mode", requests.SetMode, "mode unit")
routes.ask("PUT", _REFIT, requests.AdoptRefit, "factor")
routes.ask("DELETE", _REFIT, requests.UndoRefit)


@routes.add("PUT", _ORDER, takes=bodies.OrderFields, query=bodies.Resizing)
async def change_order(call: Call) -> OutcomeView:
    """Replaces an open order's values. Once it has begun, only its quantities, due times and `weight` may differ.

    With `If-Match` and the order's `etag`, it is refused with 412 if the order has been changed since.
    """
    old = (await record_of(call, await call.view())).order
    tags = [tag.strip().removeprefix("W/").strip('"') for tag in call.headers.get("If-Match", "*").split(",")]
    if "*" not in tags and etag(old) not in tags:
        raise Refusal("stale", f"{old.id} has been changed since it was read")
    was = None if "*" in tags else old
    return await call.ask(requests.ChangeOrder(call.body.applied_to(old), call.user.name, was, call.query.at))


@routes.add("PUT", f"{_STEP}/report", takes=bodies.StepReport)
async def report_step(call: Call) -> OutcomeView:
    """Says where a step ran and when it started, ended and left, or corrects that. Not for the handshake's units."""
    body: bodies.StepReport = call.body
    if not body.model_fields_set:
        raise Refusal("invalid", "a report needs any of `units`, `started`, `ended`, `left` and `result`")
    failed = None if body.result is None else body.result == "failed"
    clear = tuple(name for name in TIMES if name in body.model_fields_set and getattr(body, name) is None)
    told = body.units or None, body.started, body.ended, body.left, clear, failed
    return await call.ask(requests.ReportStep(call.path["order"], call.path["step"], call.user.name, *told))


@routes.add("PUT", f"{_STEP}/pin", takes=_PIN)
async def pin_step(call: Call) -> OutcomeView:
    """Fixes the step's units, its start or both."""
    return await call.ask(_pin(call))


@routes.add("POST", f"{_STEP}/what-if", takes=_PIN, gives=WhatIf, at_once=1)
async def try_pin(call: Call) -> WhatIf:
    """When the order would be finished and what would move, if the step were pinned so. It changes nothing."""
    return await call.service.what_ifs.answer(_pin(call))


@routes.add("DELETE", f"{_STEP}/pin")
async def unpin_step(call: Call) -> OutcomeView:
    """Leaves the step to the solver again."""
    return await call.ask(call.request(requests.PinStep))


@routes.add("PUT", _SENSOR, takes=bodies.form_of(requests.PlaceSensor, "unit order"))
async def give_sensor(call: Call) -> OutcomeView:
    """Gives the sensor that the plant file has on this unit to another unit, or to a batch that it then follows."""
    if not (call.body.unit or call.body.order):
        raise Refusal("invalid", "say where the sensor is: in a `unit`, or with an `order`")
    place = call.body.unit, call.body.order
    return await call.ask(requests.PlaceSensor(call.path["unit"], call.path["signal"], call.user.name, *place))


@routes.add("DELETE", _SENSOR)
async def return_sensor(call: Call) -> OutcomeView:
    """Says that the sensor is back where the plant file has it."""
    return await call.ask(requests.PlaceSensor(call.path["unit"], call.path["signal"], call.user.name))


@routes.add("PUT", f"{_UNIT}/cleaning", takes=bodies.form_of(requests.ReportCleaning, "started ended"))
async def report_cleaning(call: Call) -> OutcomeView:
    """Says when an empty unit's cleaning started or ended. An `ended` of null, alone, takes its end back.

    A start after the latest cleaning's end is that of another. Anything else adds to the latest or corrects it.
    """
    goes_on = "ended" in call.body.model_fields_set and call.body.ended is None and call.body.started is None
    return await call.ask(call.request(requests.ReportCleaning, goes_on=goes_on))


@routes.add("PUT", _DELIVERY, takes=bodies.NewDelivery)
async def set_delivery(call: Call) -> OutcomeView:
    """Changes the delivery with this name, or adds one. A time that has passed says that it has come."""
    if len(name := call.path["delivery"]) > _LONGEST_NAME:
        raise Refusal("invalid", f"a delivery's name has at most {_LONGEST_NAME} characters")
    amount = call.body.at or call.service.agent.controller.now, call.body.quantity
    return await call.ask(requests.SetDelivery(call.path["material"], name, amount, call.user.name))


@routes.add("DELETE", _DELIVERY)
async def remove_delivery(call: Call) -> OutcomeView:
    """Says that the delivery will not come, or has not."""
    return await call.ask(call.request(requests.SetDelivery, amount=None))


@routes.add("POST", "/api/v1/plant/reload")
async def reload_plant(call: Call) -> OutcomeView:
    """Takes in the edited plant file, as SIGHUP does. If that is refused, the agent goes on with the old one."""
    return await call.outcome(call.service.plant_file.reload(call.user.name))


@routes.add("POST", "/api/v1/what-if", takes=bodies.NewOrder, gives=WhatIf, at_once=1)
async def try_order(call: Call) -> WhatIf:
    """When the order would be finished and what would move, if it were added now. It changes nothing."""
    return await call.service.what_ifs.answer(call.body.order)


@routes.add("PUT", f"{_ORDER}/commitment", takes=bodies.form_of(requests.CommitOrder, "date"))
async def commit_to_date(call: Call) -> OutcomeView:
    """Gives a date for the order's end, by default its promise.

    The agent then protects it, and raises an alarm if its chance falls.
    """
    view, promising = await call.view(), call.service.snapshots.promising
    record, outlook = await record_of(call, view), call.service.agent.controller.outlook()
    name, date = record.order.id, call.body.date
    if record.state != "open":
        raise Refusal("conflict", f"{name} is {record.state}")
    if outlook is None or (promise := (promises := await promising.of(outlook)).orders.get(name)) is None:
        raise Refusal("unavailable", "the agent is still starting")
    ends = [step.end for step in view.plan if step.order == name and name not in view.unplanned]
    if promise.p90_s is None or promise.p50_s is None:
        raise Refusal("conflict", f"no date can be given for {name}: {promise.reason}")
    end = max(ends, default=promises.origin + promise.p50_s)
    safe = max(end, promises.origin + promise.p90_s)
    date = float(round(safe)) if date is None else date
    given = Commitment(date, view.now, call.user.name, max(0.0, min(safe, date) - end))
    chance = (await promising.of(replace(outlook, commitments={name: given}))).kept.get(name, 0.0)
    return await call.ask(requests.CommitOrder(name, call.user.name, date, given.margin_s, chance))


@routes.add("DELETE", f"{_ORDER}/commitment")
async def withdraw_date(call: Call) -> OutcomeView:
    """Stops protecting the date. The report still has the first that was given."""
    return await call.ask(call.request(requests.CommitOrder))


def _pin(call: Call) -> requests.PinStep:
    if not call.body.units and call.body.start is None:
        raise Refusal("invalid", "a pin needs units, a start or both")
    return call.request(requests.PinStep)
