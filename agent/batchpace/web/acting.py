"""The routes that change something other than by adding orders, and the what-ifs."""

from batchpace.control import requests
from batchpace.control.requests import TIMES, Refusal
from batchpace.web import answers, bodies, present
from batchpace.web.answers import Outcome
from batchpace.web.reading import record_of
from batchpace.web.routes import Call, Routes

routes = Routes()
_ORDER, _STEP = "/api/v1/orders/{order}", "/api/v1/orders/{order}/steps/{step}"
_SENSOR = "/api/v1/units/{unit}/sensors/{signal}"


@routes.add("PUT", _ORDER, takes=bodies.OrderFields, query=bodies.Resizing)
async def change_order(call: Call) -> Outcome:
    """Replaces an open order's values. Once it has begun, only its quantities, due times and `weight` may differ.

    With `If-Match` and the order's `etag`, it is refused with 412 if the order has been changed since.
    """
    old = (await record_of(call, await call.view())).order
    tags = [tag.strip().removeprefix("W/").strip('"') for tag in call.headers.get("If-Match", "*").split(",")]
    if "*" not in tags and present.etag(old) not in tags:
        raise Refusal("stale", f"{old.id} has been changed since it was read")
    was = None if "*" in tags else old
    return await call.ask(requests.ChangeOrder(call.body.applied_to(old), call.user.name, was, call.query.at))


@routes.add("DELETE", _ORDER, query=bodies.Cancellation)
async def cancel_order(call: Call) -> Outcome:
    """Starts no more of the order's steps. A batch that is in a unit stays there until an operator empties it."""
    return await call.ask(requests.CancelOrder(call.path["order"], call.user.name, call.query.empty_at))


@routes.add("POST", f"{_ORDER}/samples", takes=bodies.NewSample)
async def enter_sample(call: Call) -> Outcome:
    """Gives the filter of the order's running step a lab value."""
    at = (await call.view()).now if call.body.at is None else call.body.at
    return await call.ask(requests.LabSample(call.path["order"], call.body.value, at, call.user.name, call.body.step))


@routes.add("DELETE", f"{_ORDER}/samples/{{number}}", query=bodies.StepQuery)
async def withdraw_sample(call: Call) -> Outcome:
    """Takes a lab sample out of the filter again. The trend gives each sample's `number`."""
    if not (number := call.path["number"]).isascii() or not number.isdigit() or len(number) > 9:
        raise Refusal("unknown", "a sample is named by its number")
    return await call.ask(requests.WithdrawSample(call.path["order"], int(number), call.user.name, call.query.step))


@routes.add("PUT", f"{_ORDER}/link", takes=bodies.BatchOwner)
async def link_batch(call: Call) -> Outcome:
    """Gives a batch that was found in the plant, or was assumed to be this order's, to the order that it is for."""
    return await call.ask(requests.LinkBatch(call.path["order"], call.body.order, call.user.name))


@routes.add("PUT", f"{_STEP}/report", takes=bodies.StepReport)
async def report_step(call: Call) -> Outcome:
    """Says where a step ran and when it started, ended and left, or corrects that. Not for the handshake's units."""
    body: bodies.StepReport = call.body
    if not body.model_fields_set:
        raise Refusal("invalid", "a report needs any of `units`, `started`, `ended`, `left` and `result`")
    failed = None if body.result is None else body.result == "failed"
    clear = tuple(name for name in TIMES if name in body.model_fields_set and getattr(body, name) is None)
    units = tuple(body.units) if body.units else None
    return await call.ask(
        requests.ReportStep(*_step(call), call.user.name, units, body.started, body.ended, body.left, clear, failed)
    )


@routes.add("DELETE", f"{_STEP}/report")
async def withdraw_report(call: Call) -> Outcome:
    """Takes back all that people have reported of the step. The audit trail keeps it."""
    return await call.ask(requests.WithdrawReport(*_step(call), call.user.name))


@routes.add("PUT", f"{_STEP}/approval", takes=bodies.Approval)
async def approve_start(call: Call) -> Outcome:
    """Lets the step start in advise mode, within the next hour. It also ends a refusal."""
    return await call.ask(requests.ApproveStart(*_step(call), tuple(call.body.units), call.user.name))


@routes.add("PUT", f"{_STEP}/refusal", takes=bodies.Postponement)
async def refuse_start(call: Call) -> Outcome:
    """Keeps the step from starting for a while, in any mode."""
    return await call.ask(requests.RefuseStart(*_step(call), call.user.name, call.body.for_s, tuple(call.body.units)))


@routes.add("PUT", f"{_STEP}/pin", takes=bodies.NewPin)
async def pin_step(call: Call) -> Outcome:
    """Fixes the step's units, its start or both."""
    return await call.ask(_pin(call))


@routes.add("POST", f"{_STEP}/what-if", takes=bodies.NewPin, gives=answers.WhatIf, at_once=1)
async def try_pin(call: Call) -> answers.WhatIf:
    """When the order would be finished and what would move, if the step were pinned so. It changes nothing."""
    trial, view = await call.service.what_ifs.answer(_pin(call)), await call.view()
    return present.what_if(view, (await record_of(call, view)).order.due, trial)


@routes.add("DELETE", f"{_STEP}/pin")
async def unpin_step(call: Call) -> Outcome:
    """Leaves the step to the solver again."""
    return await call.ask(requests.PinStep(*_step(call), call.user.name))


@routes.add("PUT", "/api/v1/units/{unit}/outage", takes=bodies.NewOutage)
async def take_out_of_service(call: Call) -> Outcome:
    """Starts nothing more on the unit. A step that is running goes on."""
    return await call.ask(
        requests.TakeOutOfService(call.path["unit"], call.user.name, call.body.until, call.body.begins)
    )


@routes.add("DELETE", "/api/v1/units/{unit}/outage")
async def return_to_service(call: Call) -> Outcome:
    """Ends an outage. If the unit's PLC has lost its memory, this accepts its status as it stands."""
    return await call.ask(requests.ReturnToService(call.path["unit"], call.user.name))


@routes.add("PUT", "/api/v1/units/{unit}/batch-count", takes=bodies.NewBatchCount)
async def count_batches(call: Call) -> Outcome:
    """Corrects how many batches the unit has had since its last major cleaning."""
    return await call.ask(requests.CountBatches(call.path["unit"], call.body.batches, call.user.name))


@routes.add("PUT", _SENSOR, takes=bodies.SensorPlace)
async def give_sensor(call: Call) -> Outcome:
    """Gives the sensor that the plant file has on this unit to another unit, or to an order's batch."""
    if not (call.body.unit or call.body.order):
        raise Refusal("invalid", "say where the sensor is: in a `unit`, or with an `order`")
    place = call.body.unit, call.body.order
    return await call.ask(requests.PlaceSensor(call.path["unit"], call.path["signal"], call.user.name, *place))


@routes.add("DELETE", _SENSOR)
async def return_sensor(call: Call) -> Outcome:
    """Says that the sensor is back where the plant file has it."""
    return await call.ask(requests.PlaceSensor(call.path["unit"], call.path["signal"], call.user.name))


@routes.add("POST", "/api/v1/plant/reload")
async def reload_plant(call: Call) -> Outcome:
    """Takes in the edited plant file, as SIGHUP does. If that is refused, the agent goes on with the old one."""
    return await call.outcome(call.service.plant_file.reload(call.user.name))


@routes.add("PUT", "/api/v1/mode", takes=bodies.NewMode)
async def set_mode(call: Call) -> Outcome:
    """Sets the mode of one unit or all, no higher than the plant file and the command line allow."""
    return await call.ask(requests.SetMode(call.body.mode, call.user.name, call.body.unit))


@routes.add("PUT", "/api/v1/recipes/{recipe}/steps/{step}/refit", takes=bodies.Adoption)
async def adopt_refit(call: Call) -> Outcome:
    """Plans and predicts the step with the re-fit that is on offer, from the next batch to start it."""
    return await call.ask(requests.AdoptRefit(call.path["recipe"], call.path["step"], call.user.name, call.body.factor))


@routes.add("DELETE", "/api/v1/recipes/{recipe}/steps/{step}/refit")
async def undo_refit(call: Call) -> Outcome:
    """Goes back to the plant file's times for the step."""
    return await call.ask(requests.UndoRefit(call.path["recipe"], call.path["step"], call.user.name))


@routes.add("POST", "/api/v1/what-if", takes=bodies.NewOrder, gives=answers.WhatIf, at_once=1)
async def try_order(call: Call) -> answers.WhatIf:
    """When the order would be finished and what would move, if it were added now. It changes nothing."""
    trial = await call.service.what_ifs.answer(call.body.order)
    return present.what_if(await call.view(), call.body.due, trial)


def _pin(call: Call) -> requests.PinStep:
    if not call.body.units and call.body.start is None:
        raise Refusal("invalid", "a pin needs units, a start or both")
    return requests.PinStep(*_step(call), call.user.name, tuple(call.body.units or ()), call.body.start)


def _step(call: Call) -> tuple[str, str]:
    return call.path["order"], call.path["step"]
