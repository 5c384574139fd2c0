import contextlib
import json
import os

import aiohttp
import pytest

from batchpace.cli import live
from batchpace.cli.console_access import console_access
from batchpace.control.requests import AddOrders
from batchpace.model.settings import Mode
from batchpace.runtime.worker import SolverWorker
from batchpace.scheduling.plan import Budget
from batchpace_sim.plant import SimulatedPlant
from tests.cases import case
from tests.web.browsing import browser, expect, page, playwright, stranger  # noqa: F401
from tests.web.console import Console, DirectLink


@pytest.fixture(autouse=True)
def no_settings_from_outside(monkeypatch):
    for name in [name for name in os.environ if name.startswith("BATCHPACE_") and name != "BATCHPACE_REQUIRE_TOOLS"]:
        monkeypatch.delenv(name)


@pytest.fixture(scope="package")
def worker():
    with SolverWorker() as worker:
        assert worker.wait_ready(600)
        yield worker


@pytest.fixture
def serve(worker, tmp_path, monkeypatch):
    """Serves a live agent on an example's first orders. The plant's clock runs in real time."""

    @contextlib.asynccontextmanager
    async def start(name="resin", orders=4, mode=Mode.AUTO, access=None, tls=True, change=lambda plant: plant):
        plant, book, began = case(name)
        plant = change(plant)
        sim = SimulatedPlant(plant, began.timestamp())
        monkeypatch.setattr(live, "make_links", lambda plant: {"plc": DirectLink(sim)})
        opening, journal = [AddOrders(book[:orders], "test")], tmp_path / "agent.journal"
        access = access or console_access("0", journal)
        with access.bound() as door:
            setup = live.Setup(plant, json.dumps(name), journal, mode, lambda now: opening, 0, Budget(work=0.005), door)
            headers = {"Authorization": f"Bearer {access.tokens.own}"} if access.tokens.own else {}
            session = aiohttp.ClientSession(door.url, headers=headers, connector=aiohttp.TCPConnector(ssl=tls))
            async with session, live.live_agent(setup, worker) as agent:
                console = Console(session, agent, sim, door)
                await console.until(lambda: agent.controller.solves or not orders)
                yield console
                await session.close()

    return start
