"""Links to a plant that has no handshake."""

import asyncio
import json
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from time import time

import pytest
from asyncua import ua

from batchpace.cli.links import make_links, serve_plant
from batchpace.cli.trials import default_journal
from batchpace.files.yaml.plant_file import parse_plant
from batchpace.messages import Display, Echo, Heartbeat, Link, PlanNotice, Reading, TagValue, UnitStatus
from batchpace_adapters.links.event_order import EventOrder
from batchpace_sim.plant import SimulatedPlant
from tests.links.plcs import mqtt_plc, ua_plc
from tests.links.rig import Cable, agent_on, background, eventually, followed, plant_at, plant_text

BEGINS = 1_900_000_000.0
UA, MQTT = followed("s={unit}.{tag}"), followed("batchpace/{unit}/{tag}")


@asynccontextmanager
async def ua_dcs(**keys):
    async with ua_plc(units=UA, **keys) as plc:
        await plc.core.show([TagValue("R1", "batch", "", time() - 500), TagValue("R1", "state", "idle", time() - 500)])
        yield plc


async def test_a_burst_comes_in_the_order_of_its_source_times_and_nothing_is_written():
    async with ua_dcs(states="packml") as plc, Cable(plc.port) as cable:
        plant = plant_at(f"opc.tcp://127.0.0.1:{cable.port}", UA, states="packml")
        async with agent_on(plant, wait=False) as agent:
            assert (await agent.next(TagValue, tag="state")).value == "idle"
            assert agent.events[0] == Link("plc", True)
            agent.send(Echo("plc", 1), Display("R1", time(), "B2", None), PlanNotice("plc", "{}"))
            at = round(time()) - 50
            burst = [
                TagValue("R1", "step", "HEAT", at),
                TagValue("R1", "batch", "B1", at + 1),
                Reading("R1", "monomer", 90.0, at + 1),
                TagValue("R1", "step", "REACT", at + 2),
                TagValue("R1", "state", "running", at + 3),
                TagValue("R1", "step", None, at + 4, "Bad"),
                TagValue("R1", "step", "REACT", at + 5),
            ]
            await plc.core.show(burst)
            await agent.next(TagValue, at=at + 5)
        assert agent.events[-len(burst) :] == burst
        assert not agent.seen(Heartbeat)
        assert b"\x01\x00\xa1\x02" not in cable.upstream  # A WriteRequest's type id.


@pytest.mark.parametrize(
    ("tag", "variant", "value"),
    [
        ("batch", ua.Variant(2710.0, ua.VariantType.Float), "2710"),
        ("batch", ua.Variant(20270301.02), "20270301.02"),
        ("batch", ua.Variant(2710.1, ua.VariantType.Float), "2710.1"),
        ("batch", ua.Variant(None, ua.VariantType.String), ""),
        ("batch", ua.Variant(), None),
        ("batch", ua.Variant(" B7 \0\0"), "B7"),
        ("step", ua.Variant(30, ua.VariantType.Byte), "30"),
        ("step", ua.Variant(ua.LocalizedText("Heat", "en")), "Heat"),
        ("state", ua.Variant(True), "running"),
        ("state", ua.Variant(77, ua.VariantType.Int16), None),
        ("step", ua.Variant([1.5, 2.5]), None),
    ],
)
async def test_a_tag_of_any_type_is_text(tag, variant, value):
    async with ua_dcs() as plc:
        plc.retype("R1", tag, variant)
        async with agent_on(plant_at(plc.url, UA), wait=False) as agent:
            event = await agent.next(TagValue, tag=tag)
    assert (event.value, bool(event.fault)) == (value, value is None)


async def test_a_missing_node_is_named_and_check_tries_only_what_is_used():
    async with ua_dcs() as plc:
        restore = plc.remove("R1", "batch")
        plant = plant_at(plc.url, UA, heartbeat_timeout="0.5s")
        findings = await make_links(plant)["plc"].inspect()
        async with agent_on(plant, wait=False) as agent:
            assert (await agent.next(TagValue, tag="batch")).fault == "the server has no node s=R1.batch"
            restore()
            await agent.next(TagValue, tag="batch", value="")
    assert {str(one.tag) for one in findings if one.tag.unit} == {"R1.batch", "R1.step", "R1.state", "R1.pv_monomer"}
    assert "R1.batch" in [str(one.tag) for one in findings if one.fault]


async def test_a_server_whose_clock_stands_is_down_until_it_moves():
    frozen = ua.DataValue(ua.Variant(datetime.now(UTC)))
    async with ua_dcs() as plc, agent_on(plant_at(plc.url, UA, "0.4s"), wait=False) as agent:
        await agent.next(Link, up=True)
        clock = plc.space[ua.NodeId(ua.ObjectIds.Server_ServerStatus_CurrentTime)].attributes[ua.AttributeIds.Value]
        running, clock.value_callback = clock.value_callback, lambda *_: frozen
        assert "clock and all its tags have stood still" in (await agent.next(Link, up=False)).reason
        await asyncio.sleep(0.8)
        assert len(agent.seen(Link)) == 2
        clock.value_callback = running
        await agent.next(Link, up=True)
        await agent.next(TagValue, tag="batch", value="")


async def test_any_tag_that_keeps_changing_serves_as_a_heartbeat():
    keys = {"tags": {"heartbeat": "s=Seconds"}}
    async with ua_dcs(**keys) as plc, agent_on(plant_at(plc.url, UA, "0.5s", **keys), wait=False) as agent:
        await agent.next(Link, up=True)
        plc.beating = False
        assert "the heartbeat has stood still" in (await agent.next(Link, up=False)).reason
        plc.beating = True
        await agent.next(Link, up=True)


async def test_on_mqtt_a_retained_value_counts_a_repeat_does_not_and_silence_is_noticed():
    async with mqtt_plc(units=MQTT) as plc:
        await plc.publish("R1/batch", "007", retain=True)
        plant = plant_at(plc.url, MQTT, states="isa88", stale_after="1s", simulated=False)
        async with agent_on(plant, wait=False) as agent:
            assert await agent.next(TagValue) == TagValue("R1", "batch", "007", None)
            at = round(time())
            for topic, payload in [("batch", "007"), ("state", {"value": 50, "time": at}), ("batch", "")]:
                await plc.publish(f"R1/{topic}", payload)
            await agent.next(TagValue, value="")
            assert agent.seen(TagValue)[1:] == [
                TagValue("R1", "state", "running", at),
                TagValue("R1", "batch", "", None),
            ]
            assert "nothing new has come" in (await agent.next(Link, up=False)).reason
            await asyncio.sleep(0.5)
            assert len(agent.seen(Link)) == 2
            await plc.publish("R1/step", "HEAT")
            await agent.next(Link, up=True)


def test_a_clock_that_steps_back_leaves_a_tags_latest_value_standing():
    timeline, events = EventOrder(), [TagValue("R1", "step", "A", 9.0), TagValue("R1", "step", "B", 2.0)]
    for event in events:
        timeline.add(event)
    assert list(timeline.take()) == events


@pytest.mark.parametrize("transport", ["opcua", "mqtt"])
@pytest.mark.parametrize("other", ["operator", "handshake"])
async def test_the_simulated_plant_serves_plain_tags_and_its_clock(transport, other):
    units = {"R1": UA["R1"] | {"occupied": {"signal": "stirrer", "above": 5}}, "R2": {"follow": other}}
    plant = parse_plant(plant_text({"plc": {"states": "isa88"}}, units))
    sim = SimulatedPlant(plant, BEGINS)
    async with serve_plant(plant, sim, 600, transport) as served, agent_on(served) as agent:
        beat = agent.seen(Heartbeat)[0]
        assert beat.clock - beat.beat + 1 == BEGINS
        await eventually(lambda: agent.seen(TagValue, tag="state", value="idle"))
        sim.start_by_hand("R1", "B1", "resin", "react")
        await eventually(lambda: agent.seen(Reading, signal="stirrer", value=10.0))
        await eventually(lambda: agent.seen(TagValue, tag="step", value="react"))
    assert agent.seen(TagValue, tag="batch")[-1].value == "B1"
    assert {status.unit for status in agent.seen(UnitStatus)} == ({"R2"} if other == "handshake" else set())


def test_a_plant_that_people_report_on_opens_no_socket(cli, tmp_path):
    document = json.loads(plant_text({})) | {"follow": "operator"}
    del document["connections"]
    (path := tmp_path / "plant.yaml").write_text(json.dumps(document))
    assert make_links(parse_plant(path.read_text())) == {}
    outcome = cli("check", path, "--connect")
    assert (outcome.code, outcome.err) == (0, "")


async def test_a_link_that_has_looked_for_a_simulator_still_reads_what_was_missed(tmp_path):
    async with ua_plc(units=UA) as plc:
        node, now, history = plc.node("R1", "batch"), round(time()), plc.core.server.iserver.history_manager.storage
        await history.new_historized_node(node, None)
        for batch, ago_s in ("B1", 9000), ("", 6000), ("B2", 3000):
            stamp = datetime.fromtimestamp(now - ago_s, UTC)
            await history.save_node_value(node, ua.DataValue(ua.Variant(batch), SourceTimestamp=stamp))
        plc.space[node].attributes[ua.AttributeIds.AccessLevel].value = ua.DataValue(ua.Variant(5, ua.VariantType.Byte))
        await plc.core.show([TagValue("R1", "batch", "B2", now - 3000)])
        plant, events = plant_at(plc.url, UA), []
        links = make_links(plant)
        await default_journal(plant, tmp_path / "plant.yaml", links)
        links["plc"].resume_from(now - 10_000)

        def batches():
            return [each.value for each in events if isinstance(each, TagValue) and each.tag == "batch"]

        async with background(links["plc"].run(events.append)):
            await eventually(lambda: "B2" in batches())
    assert batches()[:3] == ["B1", "", "B2"]
