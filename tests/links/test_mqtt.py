import json
from time import time

import pytest

from batchpace.messages import (
    Display,
    Echo,
    Go,
    Heartbeat,
    Link,
    PlanNotice,
    Reading,
    Staged,
    State,
    UnitStatus,
    UnitUnreadable,
)  # fmt: skip
from batchpace_sim.servers.plc_side import status_values
from tests.links.plcs import mqtt_plc, retained
from tests.links.rig import START, agent_on, eventually, plant_at


async def test_retained_messages_do_not_pass_for_the_present():
    async with mqtt_plc() as plc:
        plc.beating, plc.silent, days_ago = False, {"R1"}, round(time()) - 300_000
        stale = status_values(UnitStatus("R1", 1, 99, State.COMPLETE), plc.tags.connection) | {"beat": 1}
        await plc.publish("R1/status", stale, retain=True)
        await plc.publish("plc/heartbeat", 777, retain=True)
        await plc.publish("R1/pv_monomer", 11.0, retain=True)
        await plc.publish("R2/pv_monomer", {"value": 12.0, "time": days_ago}, retain=True)
        await plc.flush()
        assert await retained(plc.port, "R2/pv_monomer")
        plc.beating = True
        async with agent_on(plant_at(plc.url, heartbeat_timeout="2s")) as agent:
            await agent.next(UnitUnreadable, unit="R1", reason="its status is not being published")
    assert agent.seen(Reading) == [Reading("R2", "monomer", 12.0, days_ago)]
    assert not agent.seen(UnitStatus, unit="R1")
    assert not agent.seen(Heartbeat, beat=777)


async def test_malformed_and_oversized_payloads_spoil_only_their_own_tag():
    junk = [b"\xff\xfe", b"", b"{", b"[" * 50_000, b'{"x": 1}', b'{"value": [1]}', b"NaN", b"1" * 2_000_000]
    async with mqtt_plc() as plc, agent_on(plant_at(plc.url)) as agent:
        for payload in junk:
            for topic in ("R1/pv_monomer", "R1/status", "R1/staged", "plc/heartbeat"):
                await plc.publish(topic, payload)
        await plc.publish("R1/pv_monomer", "3.5")
        await agent.next(Reading, value=3.5, good=True)
        await agent.next(UnitStatus, unit="R1")
        await agent.next(Heartbeat)
        assert [reading.good for reading in agent.seen(Reading)] == [False] * len(junk) + [True]
        assert {event.unit for event in agent.seen(UnitUnreadable)} == {"R1"}
        assert "larger than 65536 bytes" in agent.seen(UnitUnreadable)[-1].reason
        assert len(agent.seen(Link)) == 1


async def test_per_tag_topics_count_only_when_the_revision_commits_them():
    async with mqtt_plc(status="tags") as plc, agent_on(plant_at(plc.url, status="tags")) as agent:
        plc.silent = {"R1"}
        await agent.next(Heartbeat, beat=plc.beat + 2)
        await plc.publish("R1/state", "RUNNING")
        await plc.publish("R1/revision", 1)  # A gateway's periodic repeat, in the middle of the change.
        await plc.publish("R1/batch", "1e3")
        await agent.next(Heartbeat, beat=plc.beat + 2)
        assert not agent.seen(UnitStatus, state=State.RUNNING)
        await plc.publish("R1/revision", 2)
        assert (await agent.next(UnitStatus, state=State.RUNNING)).batch == "1e3"
        await plc.publish("R1/manual", {"value": False, "quality": 0})
        await plc.publish("R1/revision", 3)
        await agent.next(UnitUnreadable, reason="the status has no manual")


@pytest.mark.parametrize(
    ("repeat", "error"),
    [
        (lambda sent: None, "the PLC did not repeat the command on batchpace/R1/staged"),
        (lambda sent: sent | {"seq": 0}, "the PLC did not repeat the command on batchpace/R1/staged"),
        (lambda sent: sent | {"setpoints": {"temperature": 80}}, "temperature: sent 85.1 but the PLC holds 80"),
        (lambda sent: sent | {"batch": "B"}, "batch: sent 'B1' but the PLC holds 'B'"),
        (lambda sent: {"seq": 1, "error": "no such recipe"}, "no such recipe"),
        (lambda sent: sent | {"setpoints": {"temperature": 85.09999847}}, ""),
    ],
)
async def test_a_command_is_staged_only_when_the_plc_repeats_it(repeat, error):
    async with mqtt_plc() as plc, agent_on(plant_at(plc.url, timeout="0.7s")) as agent:
        plc.repeat = repeat
        agent.send(START)
        assert await agent.next(Staged) == Staged("R1", 1, error)


async def test_the_plan_and_the_status_are_retained_and_a_command_is_not():
    async with mqtt_plc() as plc:
        async with agent_on(plant_at(plc.url)) as agent:
            agent.send(
                Echo("plc", 4), START, Go("R1", 1), Display("R1", 1.8e9, "B2", float("inf")), PlanNotice("plc", "[1]")
            )
            await eventually(lambda: plc.on("plc/plan") and plc.on("plc/agent_status"))
            assert await retained(plc.port, "plc/agent_status") == "online"
        assert await retained(plc.port, "plc/agent_status") == "offline"
        assert await retained(plc.port, "plc/plan") == "[1]"
        shown = json.loads(await retained(plc.port, "R1/display"))
        assert shown == {"predicted_end": 1_800_000_000, "next_batch": "B2", "planned_start": None}
        for topic in ("R1/command", "R1/cmd_go", "plc/agent_heartbeat"):
            assert plc.on(topic)
            assert await retained(plc.port, topic) is None


async def test_a_flood_loses_neither_its_newest_reading_nor_a_change_of_state():
    async with mqtt_plc() as plc, agent_on(plant_at(plc.url)) as agent:
        for n in range(1500):
            await plc.publish("R1/pv_monomer", n)
        await plc.change("R2", state=State.HELD)
        await agent.next(UnitStatus, state=State.HELD)
        assert [reading.value for reading in agent.seen(Reading)] == list(range(1500))
