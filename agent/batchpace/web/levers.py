"""The demo's buttons. Their routes exist only in the demo, and are no part of the API."""

from typing import Literal, Protocol

from batchpace.control.handlers.checks import known_unit
from batchpace.control.published import Name, Published
from batchpace.web.bodies import Body
from batchpace.web.routes import Call, Routes

Pace = Literal["pause", "slow", "normal"]
Mishap = Literal["slow", "break", "repair", "stranger"]


class Levers(Protocol):
    """A hold on the simulated plant."""

    pace: Pace

    def cause(self, mishap: Mishap, unit: str) -> None: ...


class Position(Published):
    pace: Pace | None
    """None outside the demo."""


class Pull(Body):
    pace: Pace | None = None
    mishap: Mishap | None = None
    unit: Name = ""


def lever_routes(levers: Levers | None) -> Routes:
    routes = Routes()

    @routes.add("GET", "/demo", gives=Position)
    async def read_levers(call: Call) -> Position:
        return Position(pace=levers.pace if levers else None)

    if levers is None:
        return routes

    @routes.add("POST", "/demo", takes=Pull, gives=Position)
    async def pull_lever(call: Call) -> Position:
        pull: Pull = call.body
        if pull.mishap:
            levers.cause(pull.mishap, known_unit(call.service.plant, pull.unit))
        levers.pace = pull.pace or levers.pace
        return Position(pace=levers.pace)

    return routes
