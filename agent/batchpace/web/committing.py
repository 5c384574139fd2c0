"""The routes by which a person gives a date, and takes it back."""

from dataclasses import replace

from batchpace.control import requests
from batchpace.control.records import Commitment
from batchpace.control.requests import Refusal
from batchpace.web import bodies
from batchpace.web.answers import Outcome
from batchpace.web.reading import record_of
from batchpace.web.routes import Call, Routes

routes = Routes()
_PATH = "/api/v1/orders/{order}/commitment"


class NewCommitment(bodies.Body):
    date: bodies.Time | None = None
    """By default, the order's promise."""


@routes.add("PUT", _PATH, takes=NewCommitment)
async def commit_to_date(call: Call) -> Outcome:
    """Gives a date for the order's end. The agent then protects it, and raises an alarm if its chance falls."""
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


@routes.add("DELETE", _PATH)
async def withdraw_date(call: Call) -> Outcome:
    """Stops protecting the date. The report still has the first that was given."""
    return await call.ask(requests.CommitOrder(call.path["order"], call.user.name))
