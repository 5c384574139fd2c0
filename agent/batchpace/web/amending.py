"""The routes that amend a running batch."""

from batchpace.control import requests
from batchpace.control.requests import Refusal
from batchpace.web import bodies
from batchpace.web.answers import Outcome
from batchpace.web.routes import Call, Routes

routes = Routes()
_ORDER = "/api/v1/orders/{order}"


@routes.add("POST", f"{_ORDER}/moves", takes=bodies.NewMove)
async def move_batch(call: Call) -> Outcome:
    """The batch goes on in another unit, with its clock, its filter and its `same_unit` steps."""
    body: bodies.NewMove = call.body
    return await call.ask(requests.MoveBatch(call.path["order"], body.to, call.user.name, body.at, body.swap))


@routes.add("POST", f"{_ORDER}/repeats", takes=bodies.NewRepeat)
async def repeat_steps(call: Call) -> Outcome:
    """The route goes through a step, and those that follow it, again."""
    return await call.ask(requests.RepeatSteps(call.path["order"], call.body.first, call.user.name))


@routes.add("POST", f"{_ORDER}/splits", takes=bodies.NewSplit)
async def split_batch(call: Call) -> Outcome:
    """A part of the batch goes on in another unit, as an order of its own."""
    body: bodies.NewSplit = call.body
    part = body.order, body.quantity, body.to
    return await call.ask(requests.SplitBatch(call.path["order"], *part, call.user.name, body.recipe, body.at))


@routes.add("POST", f"{_ORDER}/blends", takes=bodies.NewBlend)
async def blend_batch(call: Call) -> Outcome:
    """All of the batch goes into that of another order, which gains its quantity."""
    return await call.ask(requests.BlendBatch(call.path["order"], call.body.into, call.user.name, call.body.at))


@routes.add("POST", f"{_ORDER}/dump", takes=bodies.Timed)
async def dump_batch(call: Call) -> Outcome:
    """The batch is gone. Its unit is empty and dirty, and it makes nothing."""
    return await call.ask(requests.DumpBatch(call.path["order"], call.user.name, call.body.at))


@routes.add("DELETE", f"{_ORDER}/changes/{{number}}")
async def undo_change(call: Call) -> Outcome:
    """Takes back one of the order's `changes`. The audit trail keeps it."""
    if not (number := call.path["number"]).isascii() or not number.isdigit() or len(number) > 15:
        raise Refusal("unknown", "a change is named by its number")
    return await call.ask(requests.UndoChange(call.path["order"], int(number), call.user.name))
