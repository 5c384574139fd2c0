"""The live loop keeps the order that the fault runs assume: the journal first, and without it nothing."""

import asyncio
from contextlib import suppress
from unittest.mock import Mock

import pytest

from batchpace.control.controller import Controller
from batchpace.control.requests import AddOrders, ApproveStart, SetMode
from batchpace.files.yaml.plant_file import parse_plant
from batchpace.messages import Action, Answer, Link, Write
from batchpace.model.orders import Order
from batchpace.model.settings import Mode
from batchpace.runtime import agent as agent_module
from batchpace.runtime import clock
from batchpace.runtime.agent import Agent
from batchpace_sim.plant import SimulatedPlant
from tests.faults.disk import MemoryJournal
from tests.faults.referee import Referee
from tests.safety.line import START, plant_text


class DirectLink:
    """A link to a plant whose clock stands still. A referee sees each write as it leaves."""

    def __init__(self, journal):
        self.sim = SimulatedPlant(parse_plant(plant_text()), START)
        self.referee, self.writes = Referee(self.sim, journal, Mode.AUTO), list[Write]()

    async def run(self, deliver):
        self._deliver = deliver
        self.tell([Link("plc", up=True), *self.sim.statuses(), *self.sim.heartbeats()])
        await asyncio.Event().wait()

    def tell(self, events):
        self.referee.hear(events)
        for event in events:
            self._deliver(event)

    def send(self, write):
        self.writes.append(write)
        self.referee.judge([write])
        self.tell(self.sim.write(write))


@pytest.fixture
async def live():
    journal = MemoryJournal()
    link, no_solver = DirectLink(journal), Mock(**{"wait_ready.return_value": False})
    agent = Agent(Controller(link.sim.plant, Mode.AUTO), {"plc": link}, no_solver, journal, Mock())
    running = asyncio.create_task(agent.run())
    await agent.ticking.wait()
    yield agent, link
    running.cancel()
    with suppress(asyncio.CancelledError):
        await running


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():
            await asyncio.sleep(0.01)


async def test_a_full_disk_holds_back_the_reply_and_the_start_until_there_is_room(live):
    agent, link = live
    agent.journal.full, link.writes[:] = True, []
    reply = await agent.ask(AddOrders((Order("B1", "resin"),), "planner"))
    await until(lambda: any(alarm.kind == "journal" for alarm in agent.controller.view().alarms))
    assert (reply.fault, link.writes) == ("unavailable", [])
    agent.journal.full = False
    await until(lambda: link.sim.floor.runs)
    assert link.referee.violations == []
    assert ("orders", '"B1"') in agent.journal.stored


async def test_a_start_is_not_issued_into_a_simulated_stride_that_outlasts_its_deadline(live, monkeypatch):
    agent, link = live
    await agent.ask(SetMode(Mode.ADVISE, "ann"))
    await agent.ask(AddOrders((Order("B1", "resin"),), "planner"))
    await until(lambda: agent.controller.view().to_approve)
    monkeypatch.setattr(agent_module, "_STRIDE_WAIT_S", 3600)
    stride = link.sim.advance(START + 300)
    asking = asyncio.create_task(agent.ask(ApproveStart("B1", "mix", ("M",), "ann")))
    await asyncio.wait([asking], timeout=0.2)
    link.tell(stride)
    await asking
    await until(lambda: link.sim.plc.answers)
    assert link.sim.plc.answers == {(Action.START, Answer.ACCEPTED): 1}


def test_a_setting_of_the_wall_clock_is_reported_once(monkeypatch):
    watch, wall = clock.Clock(parse_plant(plant_text())), clock.time.time
    assert watch.jump() is None
    monkeypatch.setattr(clock.time, "time", lambda: wall() - 3600)
    assert watch.jump().by_s == pytest.approx(-3600, abs=2)
    assert watch.jump() is None
