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
    Shed,
    Staged,
    State,
    UnitStatus,
    UnitUnreadable,
)  # fmt: skip
from batchpace_adapters.links.channel import Channel
from batchpace_adapters.mqtt.reader import Reader
from batchpace_sim.servers.plc_side import status_values
from tests.links.plcs import mqtt_plc, retained
from tests.links.rig import START, Cable, agent_on, eventually, plant_at, tags_of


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
    assert set(agent.seen(Reading)) == {Reading("R2", "monomer", 12.0, days_ago)}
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
        await eventually(lambda: agent.seen(UnitUnreadable) and "larger" in agent.seen(UnitUnreadable)[-1].reason)
        await agent.next(UnitStatus, unit="R1")
        await agent.next(Heartbeat)
        assert [reading.good for reading in agent.seen(Reading)] == [False] * len(junk) + [True]
        assert {event.unit for event in agent.seen(UnitUnreadable)} == {"R1"}
        assert "larger than 1048576 bytes" in agent.seen(UnitUnreadable)[-1].reason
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
        await eventually(lambda: agent.seen(Reading, value=1499))
        assert [reading.value for reading in agent.seen(Reading)] == list(range(1500))


async def test_statuses_and_commands_get_through_while_the_sensors_connection_is_down(caplog):
    async with mqtt_plc() as plc, Cable(plc.port) as cable:
        async with agent_on(plant_at(f"mqtt://127.0.0.1:{cable.port}")) as agent:
            cable.drop_connection(1)
            await eventually(lambda: "plc: the connection for its sensors is down" in caplog.text)
            agent.send(START)
            assert await agent.next(Staged) == Staged("R1", 1)
            await eventually(lambda: "plc: the connection for its sensors works again" in caplog.text)
            await plc.publish("R1/pv_monomer", 3.5)
            await agent.next(Reading, value=3.5)
        assert agent.seen(Link) == [Link("plc", True)]


def test_a_reader_that_has_fallen_behind_keeps_each_sensors_latest_and_every_status():
    plant, events = plant_at("mqtt://127.0.0.1"), []
    channel = Channel(tags_of(plant), 10, events.append)
    channel.up, reader = True, Reader(channel, plant.zone, print)
    reader.keep_to(reader.topics)
    statuses = [UnitStatus("R1", 1, n, State.IDLE, manual=n == 1) for n in (1, 2)]
    texts = [json.dumps(status_values(one, channel.tags.connection) | {"beat": 1}).encode() for one in statuses]
    flood = [(f"batchpace/R{n % 2 + 1}/pv_monomer", b"%d" % n, False) for n in range(3000)]
    reader.handle([*(("batchpace/R1/status", text, False) for text in texts), *flood])
    latest = [Reading("R1", "monomer", 2998, None), Reading("R2", "monomer", 2999, None)]
    assert events == [Shed(2998), *latest, *statuses]


async def test_retained_status_tags_serve_an_agent_that_comes_later_though_empty_ones_cannot_be_retained():
    async with mqtt_plc(status="tags") as plc:
        plc.silent = {"R1"}
        for name, value in status_values(plc.statuses["R1"], plc.tags.connection).items():
            await plc.publish(f"R1/{name}", value, retain=True)
        await plc.flush()
        async with agent_on(plant_at(plc.url, status="tags")) as agent:
            await plc.publish("R1/revision", 1)
            assert (await agent.next(UnitStatus, unit="R1")).batch == ""
            await plc.publish("R1/started_beat", 1)
            await plc.publish("R1/revision", 2)
            await agent.next(UnitUnreadable, reason="the status has no batch")
