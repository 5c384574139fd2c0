"""The terminal view, the watchdog, and the API's description."""

import asyncio
import io
import re
import socket
import time
from pathlib import Path
from types import SimpleNamespace

import pytest
from jsonschema import Draft202012Validator
from rich.console import Console

from batchpace.cli.output.terminal import render
from batchpace.files.yaml.plant_file import parse_plant
from batchpace.ports import AuditLine
from batchpace.runtime import watchdog
from batchpace.web.server import API
from tests.cases import case
from tests.control.rig import line


async def test_the_terminal_view_fits_and_cuts_no_word(serve):
    async with serve("cellar", orders=6) as console:
        await console.run_for(hours=40)
        view = console.agent.controller.view()
    reasons = [AuditLine(view.now, "agent", "plan", "[red]FV01\x1b[2J is running late, so C02 moves " * 2)] * 9
    for width in (60, 80, 120):
        screen = Console(file=io.StringIO(), width=width, height=30)
        screen.print(render(case("cellar")[0], view, reasons, screen.size))
        text = screen.file.getvalue()
        assert len(text.splitlines()) < 30
        assert re.search(r"running +C\d\d ferment", text)
        assert [part in text for part in ("…", "\x1b", "[red]", "Next")] == [False, False, True, width >= 80]


async def test_health_fails_when_ticks_stop(serve, monkeypatch):
    async with serve(orders=0) as console:
        assert await console.get("/healthz") == {"faults": []}
        monkeypatch.setattr(watchdog, "_GRACE_S", -1.0)
        assert [(await console.send("GET", path)).status for path in ("/healthz", "/readyz")] == [503, 503]


async def test_the_watchdog_is_fed_only_while_ticks_happen(monkeypatch):
    agent = SimpleNamespace(controller=SimpleNamespace(plant=case("resin")[0]), ticked_at=time.monotonic() - 60)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind("")
        systemd.setblocking(False)
        monkeypatch.setenv("NOTIFY_SOCKET", "@" + systemd.getsockname()[1:].decode())
        monkeypatch.setenv("WATCHDOG_USEC", "20000")
        notifying = asyncio.create_task(watchdog.notify_systemd(agent))
        await asyncio.sleep(0.05)
        assert systemd.recv(100) == b"READY=1"
        with pytest.raises(BlockingIOError):
            systemd.recv(100)
        agent.ticked_at = time.monotonic()
        assert await asyncio.wait_for(asyncio.get_running_loop().sock_recv(systemd, 100), 10) == b"WATCHDOG=1"
        notifying.cancel()


async def test_the_description_is_whole_and_the_manual_lists_every_route(serve):
    async with serve(orders=0) as console:
        description = await console.get("/openapi.json")
    schemas = description["components"]["schemas"]
    assert set(re.findall(r"#/components/schemas/([\w-]+)", str(description))) == schemas.keys()
    for schema in schemas.values():
        Draft202012Validator.check_schema(schema)
    assert schemas["Step"]["properties"]["start"]["format"] == "date-time"
    assert schemas["NewOrder"]["properties"]["due"]["anyOf"][0]["format"] == "date-time"

    manual = (Path(__file__).parents[2] / "docs/reference/api.md").read_text()
    listed = set(re.findall(r"^\| `(GET|PUT|POST|DELETE) (\S+)`", manual, re.MULTILINE))
    assert listed == {(route.method, route.path.removeprefix("/api/v1")) for route in API}


async def test_maintenance_is_listed_but_is_no_open_order(serve):
    text = line().replace("F: {}", "F: {maintenance: [{name: oiling, duration: 1h, from: 2027-03-09, to: 2027-03-19}]}")
    async with serve(orders=0, change=lambda _: parse_plant(text)) as console:
        await console.until(lambda: console.agent.controller.view().orders)
        state = await console.get("state")
    assert ([order["maintains"] for order in state["orders"]], state["open_orders"]) == (["F"], 0)
