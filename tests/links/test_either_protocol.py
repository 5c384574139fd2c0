"""What a link promises, whatever carries it."""

import asyncio
from time import time

import numpy as np
import pytest

from batchpace.messages import Answer, Command, Echo, Go, Heartbeat, Link, Reading, Staged, State, UnitStatus
from tests.links.plcs import commands_and_gos, mqtt_plc, ua_plc
from tests.links.rig import START, Cable, agent_on, command, eventually, free_port, plant_at


@pytest.fixture(params=[ua_plc, mqtt_plc], ids=["opcua", "mqtt"])
def serve(request):
    return request.param


async def test_readings_keep_their_order_and_statuses_come_before_the_heartbeat_that_follows_them(serve):
    async with serve() as plc, agent_on(plant_at(plc.url)) as agent:
        assert agent.events[0] == Link("plc", True)
        assert {status.unit for status in agent.seen(UnitStatus)} == {"R1", "R2"}
        plc.beating, at = False, round(time())
        for n in range(20):
            await plc.measure("R1", 50.0 + n, at - 20 + n, good=n != 7)
        await plc.change("R1", state=State.RUNNING, batch="Bräu 1", started_beat=3, ack_seq=4, answer=Answer.BUSY)
        plc.beat = 5000
        heartbeat = await agent.next(Heartbeat, beat=5000, clock=None)
        await eventually(lambda: agent.seen(Reading, value=69.0))
    before = agent.events[: agent.events.index(heartbeat)]
    assert agent.seen(Reading) == [Reading("R1", "monomer", 50.0 + n, at - 20 + n, n != 7) for n in range(20)]
    status = [event for event in before if isinstance(event, UnitStatus) and event.unit == "R1"][-1]
    assert status == UnitStatus("R1", status.beat, 2, State.RUNNING, False, "Bräu 1", "", "", 3, 0, 0, 4, Answer.BUSY)


async def test_a_command_is_staged_and_nothing_more_until_its_go(serve):
    async with serve() as plc, agent_on(plant_at(plc.url)) as agent:
        agent.send(command(quantity=np.float32(2.5), setpoints={"temperature": np.float64(85.1)}, seq=np.int64(1)))
        assert await agent.next(Staged) == Staged("R1", 1)
        assert plc.written(Command | Go) == [START]
        agent.send(Go("R1", 1), command(seq=2), Go("R1", 2))
        await eventually(lambda: len(plc.written(Go)) == 2)
        assert commands_and_gos(plc) == [("Command", 1), ("Go", 1), ("Command", 2), ("Go", 2)]


@pytest.mark.parametrize(
    "unfit", [command(setpoints={"temperature": float("nan")}), command(units=("R1", "R9"))], ids=["nan", "stranger"]
)
async def test_an_unfit_command_never_reaches_the_plc(serve, unfit):
    async with serve() as plc, agent_on(plant_at(plc.url)) as agent:
        agent.send(unfit, command(seq=2))
        assert (await agent.next(Staged, seq=1)).error
        await agent.next(Staged, seq=2, error="")
        assert commands_and_gos(plc) == [("Command", 2)]


async def test_mapped_state_codes(serve):
    states = {"idle": [10, 11], "running": 20, "complete": 0}
    async with serve(states=states | {"idle": 11}) as plc, agent_on(plant_at(plc.url, states=states)) as agent:
        assert agent.seen(UnitStatus)[0].state == State.IDLE
        await plc.change("R2", state=State.COMPLETE)
        await agent.next(UnitStatus, unit="R2", state=State.COMPLETE)


async def test_a_server_that_comes_late_or_restarts_is_found_and_gets_no_old_write(serve):
    port = free_port()
    url = f"{'opc.tcp' if serve is ua_plc else 'mqtt'}://127.0.0.1:{port}"
    async with agent_on(plant_at(url), wait=False) as agent:
        assert await agent.next(Link) == Link("plc", False, "connection refused")
        async with serve(port):
            await agent.next(Heartbeat)
        await agent.next(Link, up=False)
        agent.send(START, Go("R1", 1))
        assert await agent.next(Staged) == Staged("R1", 1, "the link is down")
        async with serve(port) as plc:
            await agent.next(Link, up=True)
            await plc.measure("R2", 42.0, time())
            await agent.next(Reading, unit="R2", value=42.0)
            agent.send(command(seq=2))
            await agent.next(Staged, seq=2, error="")
            assert commands_and_gos(plc) == [("Command", 2)]


async def test_a_half_open_link_is_noticed_and_its_command_is_not_sent_again(serve):
    async with serve() as plc, Cable(plc.port) as cable:
        url = plc.url.replace(str(plc.port), str(cable.port))
        async with agent_on(plant_at(url, timeout="0.7s", heartbeat_timeout="1h")) as agent:
            cable.cut()
            agent.send(START, Go("R1", 1))
            assert await agent.next(Link) == Link("plc", False, "the server did not answer in time")
            cable.mend()
            await agent.next(Link, up=True)
            agent.send(command(seq=2))
            await agent.next(Staged, seq=2, error="")
            assert [bool(staged.error) for staged in agent.seen(Staged, seq=1)] == [True]
            assert commands_and_gos(plc) == [("Command", 2)]


async def test_a_stopped_plc_is_a_dead_link_although_its_server_answers(serve):
    async with serve() as plc, agent_on(plant_at(plc.url, heartbeat_timeout="0.5s")) as agent:
        plc.beating = False
        assert await agent.next(Link) == Link("plc", False, "the heartbeat has stood still for 0.5 s")
        agent.skip_to_now()
        count = len(agent.events)
        await asyncio.sleep(0.7)
        assert [event for event in agent.events[count:] if getattr(event, "up", True)] == []
        plc.beating = True
        await agent.next(Link, up=True)


async def test_a_link_that_is_sent_nothing_writes_nothing(serve):
    async with serve() as plc, Cable(plc.port) as cable:
        url = plc.url.replace(str(plc.port), str(cable.port))
        # An OPC UA WriteRequest's type id; the topic of the will and the status.
        telltale = b"\x01\x00\xa1\x02" if serve is ua_plc else b"agent_status"
        async with agent_on(plant_at(url)) as agent:
            await agent.links["plc"].inspect()
        assert telltale not in cable.upstream
        assert not getattr(plc, "heard", plc.writes)
        async with agent_on(plant_at(url)) as agent:
            agent.send(Echo("plc", 1))
            await eventually(lambda: telltale in cable.upstream)


@pytest.mark.parametrize("scheme", ["opc.tcp", "mqtt"])
async def test_cancelling_a_link_that_is_connecting_leaves_nothing_open(scheme):
    async with Cable(0) as cable:
        cable.cut()
        async with agent_on(plant_at(f"{scheme}://127.0.0.1:{cable.port}", timeout="0.5s"), wait=False) as agent:
            await asyncio.sleep(0.1)
    assert not agent.seen(Link, up=True)
