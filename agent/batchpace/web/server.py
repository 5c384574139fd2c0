"""The one listener: the page, the API, its description, the metrics and the health checks."""

import asyncio
import contextlib
import json
import socket
from collections.abc import AsyncIterator
from functools import cache
from pathlib import Path

from aiohttp import web

from batchpace.web import acting, importing, plant_editing, proposing, reading, reporting
from batchpace.web.guard import guard
from batchpace.web.levers import Levers, lever_routes
from batchpace.web.openapi import describe
from batchpace.web.routes import JSON, Call, Endpoint, Service

API = [route for part in (reading, importing, proposing, acting, reporting, plant_editing) for route in part.routes]
MOST_CONNECTIONS = 200
_STATIC = Path(__file__).with_name("static")
_MEDIA = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}


@contextlib.asynccontextmanager
async def serving(service: Service, listener: socket.socket, levers: Levers | None = None) -> AsyncIterator[None]:
    app = web.Application(middlewares=[guard(service.access)])
    description = Endpoint("GET", "/openapi.json", _description, JSON, open=True)
    for route in [*API, *lever_routes(levers), description]:
        route.mount(app.router, service)
    for file in _STATIC.iterdir():
        if file.suffix in _MEDIA:
            _mount_file(app.router, file)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.5, keepalive_timeout=30, auto_decompress=False)
    await runner.setup()

    def accept() -> web.RequestHandler:
        # Connections that say nothing must neither use up the agent's file descriptors nor lock others out.
        assert runner.server
        for oldest in runner.server.connections[: 1 - MOST_CONNECTIONS]:
            if oldest.transport:
                oldest.transport.abort()
        return runner.server()

    tls = service.access.tls
    loop, handshake_s = asyncio.get_running_loop(), 5.0 if tls else None
    server = await loop.create_server(accept, sock=listener, ssl=tls, ssl_handshake_timeout=handshake_s)
    try:
        yield
    finally:
        server.close()
        await runner.cleanup()


def _mount_file(router: web.UrlDispatcher, file: Path) -> None:
    content = file.read_bytes()

    async def serve(request: web.Request) -> web.Response:
        return web.Response(body=content, content_type=_MEDIA[file.suffix], charset="utf-8")

    router.add_get("/" if file.name == "index.html" else f"/static/{file.name}", serve)


async def _description(call: Call) -> bytes:
    return await call.service.snapshots.in_thread(_described)


@cache
def _described() -> bytes:
    return json.dumps(describe(API)).encode()
