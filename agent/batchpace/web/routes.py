"""How a route is declared and served. The same declaration goes into /openapi.json."""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, TypeVar
from urllib.parse import quote

from aiohttp import web
from pydantic.alias_generators import to_snake

from batchpace.control.alarms.standing import Alarm
from batchpace.control.effects import Reply
from batchpace.control.published import Published
from batchpace.control.requests import PinStep, Refusal, RefuseStart, Request
from batchpace.control.view import View
from batchpace.files.inputs import Fetched
from batchpace.files.tables.options import TableOptions
from batchpace.model.plant import Plant
from batchpace.runtime.agent import Agent
from batchpace.runtime.reloading import PlantFile
from batchpace.runtime.sources import Follower
from batchpace.runtime.what_if import WhatIfs
from batchpace.web.access import Access
from batchpace.web.bodies import Body, form_of
from batchpace.web.guard import Denied, authorise
from batchpace.web.snapshots import Snapshot, Snapshots
from batchpace.web.tokens import Role, User

JSON, CSV, FILE = "application/json", "text/csv", "application/octet-stream"
MOST_JSON_BYTES, MOST_FILE_BYTES = 2**20, 5 * 2**20
MOST_AT_ONCE = 32
_BODY_WAIT_S = 30.0
R = TypeVar("R", bound=Request)
# A page on any site can make a browser send these without asking first.
_FORM_TYPES = ("application/x-www-form-urlencoded", "multipart/form-data", "text/plain")


class ProblemView(Published):
    error: str
    """The cause, for people to read."""


class OutcomeView(Published):
    """What a change did."""

    done: str
    warnings: list[str]
    """What the caller may not expect of it."""
    undo: str | None = None
    """For a change to a batch: the path under /api/v1 that takes it back, by DELETE."""
    revision: str | None = None
    """For a change to an order: its `revision` now."""


@dataclass
class Service:
    """What the routes share."""

    agent: Agent
    access: Access
    metrics: Callable[[Snapshot], bytes]
    plant_file: PlantFile
    draft: Callable[[str, bytes, TableOptions, str], tuple[dict[str, Any], list[str]]]
    """From a history's name, content and options and the plant's zone, it makes a plant's sections and notes."""
    snapshots: Snapshots
    followers: Mapping[str, Follower]

    def __post_init__(self) -> None:
        self.what_ifs, self.serving = WhatIfs(self.agent, self.snapshots.promising), list[Endpoint]()

    @property
    def plant(self) -> Plant:
        return self.agent.controller.planned

    def json(self, answer: Published | bytes) -> bytes:
        """The answer as JSON, with times on the plant's clock. Bytes are passed on as they are."""
        context = {"zone": self.plant.zone}
        return answer if isinstance(answer, bytes) else answer.model_dump_json(context=context).encode()


@dataclass(frozen=True, slots=True)
class Call:
    """One request, validated."""

    service: Service
    user: User
    path: dict[str, str]
    query: Any
    body: Any
    headers: Mapping[str, str]

    @property
    def file(self) -> Fetched:
        """Of a route that takes one."""
        return Fetched(self.query.name, self.body)

    async def derive(self, key: Hashable, work: Callable[[Plant, Snapshot], Published | bytes]) -> bytes:
        """The answer that `work` makes of the present snapshot, in a thread. Calls with the same `key` share it."""
        service = self.service
        return await service.snapshots.derive(key, lambda snapshot: service.json(work(service.plant, snapshot)))

    async def view(self) -> View:
        """The controller's state right now. A change must not start from a snapshot that was kept for readers."""
        self.service.snapshots.forget()
        return (await self.service.snapshots.take()).view

    def request(self, kind: type[R], **more: object) -> R:
        """Made of the path, the query and the body, whose fields have its names."""
        given = {**self.path, **dict(self.query), **dict(self.body or ()), "who": self.user.name}
        numbers = {name: int(text) for name, text in self.path.items() if name == "number"}
        return kind(**given | numbers | more)

    async def ask(self, request: Request) -> OutcomeView:
        """Returns once the request's effect is in the journal."""
        name, expected = self.path.get("order", ""), self.headers.get("If-Unchanged")
        if expected and (await self.view()).revisions([name]).get(name, expected) != expected:
            raise Refusal("stale", f"somebody has changed {name} meanwhile, so nothing was done; look at it again")
        outcome = await self.outcome(self.service.agent.ask(request))
        revision = (await self.view()).revisions([name]).get(name) if name else None
        return outcome.model_copy(update={"revision": revision})

    async def reply(self, request: Request) -> Reply:
        """As `ask`, for a route with an answer of its own."""
        return self._accepted(await self.service.agent.ask(request))

    def _accepted(self, reply: Reply) -> Reply:
        self.service.snapshots.forget()
        if reply.fault:
            raise Refusal(reply.fault, reply.error)
        return reply

    async def outcome(self, replying: Awaitable[Reply]) -> OutcomeView:
        """The alarms that the request has raised are among its warnings."""
        agent = self.service.agent
        before = set(agent.controller.alarms)
        reply = self._accepted(await replying)
        concerns = partial(_is_about, reply.request)
        if isinstance(reply.request, PinStep) and any(map(concerns, agent.controller.alarms.values())):
            await _solved_again(agent)
        raised = (alarm for key, alarm in agent.controller.alarms.items() if key not in before or concerns(alarm))
        troubles = [f"As the plan stands, {alarm.text}" for alarm in raised if alarm.kind in ("hold", "order")]
        undo = reply.change and f"/orders/{quote(reply.change[0], safe='')}/changes/{reply.change[1]}"
        done, warnings = reply.done or "There was nothing to change", [*reply.warnings, *troubles[:5]]
        return OutcomeView(done=done, warnings=warnings, undo=undo)


async def _solved_again(agent: Agent) -> None:
    """A pin that the present plan misses may be kept by the next. One solve may be under way from before it."""
    solves = agent.controller.solves
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(2 * agent.controller.plant.control.budget + 1):
            while agent.controller.busy and agent.controller.solves < solves + 2:
                await asyncio.sleep(0.05)


def _is_about(request: object, alarm: Alarm) -> bool:
    """A pin that is changed may miss as the old one did."""
    return isinstance(request, PinStep | RefuseStart) and alarm.subject == request.order


Handler = Callable[[Call], Awaitable[Published | bytes | web.Response]]
H = TypeVar("H", bound=Handler)


@dataclass(frozen=True, slots=True)
class Endpoint:
    method: str
    path: str
    handler: Handler
    """Its docstring is the route's description."""
    gives: type[Published] | str = OutcomeView
    """The answer's model, or its media type if that is not JSON."""
    takes: type[Body] | Literal["file"] | None = None
    query: type[Body] = Body
    open: bool = False
    """Needs no token."""
    at_once: int = MOST_AT_ONCE
    by_password: bool = False
    needs: Role | None = None

    @property
    def role(self) -> Role:
        return self.needs or ("viewer" if self.method == "GET" else "operator")

    @property
    def needs_body(self) -> bool:
        if self.takes is None or self.takes == "file":
            return self.takes == "file"
        return any(field.is_required() for field in self.takes.model_fields.values())

    def mount(self, router: web.UrlDispatcher, service: Service) -> None:
        async def serve(request: web.Request) -> web.Response:
            if self.open:
                return await self._answer(request, service, User("", "viewer"))
            user = authorise(request, service.access, self.role, self.by_password)
            # Reads and changes are counted apart, so that no crowd of viewers can keep an operator from stepping in.
            alike = sum(route.role == self.role for route in service.serving)
            if alike >= MOST_AT_ONCE or service.serving.count(self) >= self.at_once:
                raise Denied(429, "the agent is busy with other such requests; try again in a moment")
            service.serving.append(self)
            try:
                return await self._answer(request, service, user)
            finally:
                service.serving.remove(self)

        # An id may hold any character, braces too.
        pattern = self.path.replace("}", ":[^/]+}").replace("{number:[^/]+", "{number:[0-9]{1,15}")
        router.add_route(self.method, pattern, serve)

    async def _answer(self, request: web.Request, service: Service, user: User) -> web.Response:
        query = self.query.model_validate(dict(request.query), context={"zone": service.plant.zone})
        body = await self._body(request, service)
        answer = await self.handler(Call(service, user, dict(request.match_info), query, body, request.headers))
        if isinstance(answer, web.Response):
            return answer
        media = self.gives if isinstance(self.gives, str) else JSON
        return web.Response(body=service.json(answer), headers={"Content-Type": f"{media}; charset=utf-8"})

    async def _body(self, request: web.Request, service: Service) -> Body | bytes | None:
        model = self.takes
        if model is None:
            return None
        if model != "file" and not (request.body_exists or self.needs_body):
            return model()
        if request.content_type in _FORM_TYPES or (model != "file" and request.content_type != JSON):
            raise Denied(415, f"send the body as `Content-Type: {FILE if model == 'file' else JSON}`")
        if model == "file":
            return await _read(request, MOST_FILE_BYTES)
        data, context = await _read(request, MOST_JSON_BYTES), {"zone": service.plant.zone}
        return await service.snapshots.in_thread(lambda: model.model_validate_json(data, strict=True, context=context))


class Routes(list[Endpoint]):
    def add(self, method: str, path: str, **details: Any) -> Callable[[H], H]:
        def declare(handler: H) -> H:
            self.append(Endpoint(method, path, handler, **details))
            return handler

        return declare

    def ask(self, method: str, path: str, kind: type[Request], taken: str = "", name: str = "") -> None:
        """A route that only passes a request on. The fields that are `taken` are its body, or for DELETE its query."""

        async def handler(call: Call) -> OutcomeView:
            is_now = getattr(call.body, "at", 0.0) is None and not hasattr(kind, "at")  # The request has no default.
            return await call.ask(call.request(kind, **{"at": call.service.agent.controller.now} if is_now else {}))

        handler.__name__, handler.__doc__ = name or to_snake(kind.__name__), kind.__doc__
        form = {"query" if method == "DELETE" else "takes": form_of(kind, taken)} if taken else {}
        self.add(method, path, **form)(handler)


async def _read(request: web.Request, most_bytes: int) -> bytes:
    data, too_large = bytearray(), Denied(413, f"the body is larger than the limit of {most_bytes >> 20} MiB")
    if (request.content_length or 0) > most_bytes:
        raise too_large
    try:
        async with asyncio.timeout(_BODY_WAIT_S):
            async for chunk in request.content.iter_any():
                data += chunk
                if len(data) > most_bytes:
                    raise too_large
    except TimeoutError:
        raise Denied(408, f"the body did not arrive within {_BODY_WAIT_S:g} s") from None
    return bytes(data)
