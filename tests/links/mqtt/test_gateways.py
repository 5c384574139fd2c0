"""Gateways that publish plain topics or JSON, as the vendors' do."""

import asyncio
import json
from time import time

import pytest

from batchpace.cli.links import make_links
from batchpace.messages import Link, LinkCaution, Reading, TagValue
from batchpace_adapters.links import base, channel, signs_of_life
from batchpace_adapters.mqtt import reader
from tests.control.followed import Followed, cellar
from tests.links.plcs import mqtt_plc, retained
from tests.links.rig import agent_on, followed, plant_at, plant_text

PLAIN = followed("batchpace/{unit}/{tag}")


@pytest.fixture(autouse=True)
def first_values_come_soon(monkeypatch):
    for module in (base, channel, reader):
        monkeypatch.setattr(module, "FIRST_VALUES_S", 0.4)


def real(plc, units=PLAIN, **keys):
    return plant_at(plc.url, units, simulated=False, **keys)


def entries(**values):
    return {"values": [{"id": f"PLC.R1.{name}", "v": v, "q": True, "t": 1000 * time()} for name, v in values.items()]}


@pytest.mark.parametrize("payload", ["null", {"value": None}])
async def test_null_is_unknown_and_not_an_empty_unit(payload):
    async with mqtt_plc(units=PLAIN) as plc, agent_on(real(plc), wait=False) as agent:
        await agent.next(Link, up=True)
        await plc.publish("R1/batch", "B1")
        await agent.next(TagValue, value="B1")
        await plc.publish("R1/batch", payload)
        assert await agent.next(TagValue, tag="batch") == TagValue("R1", "batch", None, None, "it has no value")


async def test_what_browse_prints_for_a_list_of_changes_follows_each_tag_by_its_id(cli):
    async with mqtt_plc(units=PLAIN) as plc:
        await plc.publish("gw", entries(Batch="B1", Temp=655), retain=True)
        outcome = await asyncio.to_thread(cli, "browse", plc.url, "].v", "--wait", "0.3s", "--json")
        batch, temp = (one["address"] for one in json.loads(outcome.out)["tags"])
        assert batch == "batchpace/gw#values[id=PLC.R1.Batch].v"
        tags = {"batch": batch, "pv_monomer": f"{temp}*0.1-40", "step": "batchpace/gw#values.0.v"}
        async with agent_on(real(plc, PLAIN | {"R1": {"follow": "tags", "tags": tags}}), wait=False) as agent:
            await agent.next(Reading, value=25.5)
            await plc.publish("gw", entries(Temp=700))
            await agent.next(Reading, value=30.0)
    assert [event.value for event in agent.seen(TagValue, tag="batch")] == ["B1"]
    assert [event.fault for event in agent.seen(TagValue, tag="step")] == [
        "the list's entries change places; write [id=NAME] in place of .0"
    ]


async def test_a_blank_that_no_broker_retains_counts_only_while_the_unit_says_that_it_is_idle():
    async with mqtt_plc(units=PLAIN) as plc:
        await plc.publish("R1/state", "idle", retain=True)
        async with agent_on(real(plc), wait=False) as agent:
            await agent.next(TagValue, tag="batch", value="")
            assert not [found.fault for found in await agent.links["plc"].inspect() if found.fault]
            await plc.publish("R1/state", "running")
            assert "keeps no empty payload" in (await agent.next(TagValue, tag="batch", value=None)).fault


ONLY_BATCH = {unit: {"follow": "tags", "tags": {"batch": "batchpace/{unit}/{tag}"}} for unit in PLAIN}


async def test_a_missing_batch_is_unknown_and_the_alarm_and_the_check_name_the_way_on():
    async with (
        mqtt_plc(units=PLAIN) as plc,
        agent_on(real(plc, ONLY_BATCH, heartbeat_timeout="1s"), wait=False) as agent,
    ):
        await agent.next(Link, up=True)
        await plc.measure("R1", 5, time())
        assert "`missing_batch: empty`" in (await agent.next(TagValue, unit="R1", value=None)).fault
        found = {str(one.tag): one.fault for one in await agent.links["plc"].inspect()}
        assert "`missing_batch: empty`" in found["R1.batch"]
        assert not agent.seen(TagValue, value="")


async def test_a_missing_batch_is_declared_empty_only_once_the_gateway_is_heard():
    async with mqtt_plc(units=PLAIN) as plc:
        plant = real(plc, ONLY_BATCH, missing_batch="empty")
        async with agent_on(plant, wait=False) as agent:
            assert "heard publishing" in (await agent.next(TagValue, unit="R1", value=None)).fault
            checking = asyncio.create_task(agent.links["plc"].inspect())
            while not checking.done():
                await plc.measure("R1", 5, time())
                await asyncio.sleep(0.1)
            assert "counts as empty" in next(one.note for one in checking.result() if str(one.tag) == "R1.batch")
            await agent.next(TagValue, unit="R1", value="")
            await plc.publish("R1/batch", "B1", retain=True)
            await agent.next(TagValue, unit="R1", value="B1")


async def test_browse_names_each_json_type(cli):
    async with mqtt_plc(units=PLAIN) as plc:
        await plc.publish("gw", {"a": True, "b": 1, "c": "x", "d": None}, retain=True)
        outcome = await asyncio.to_thread(cli, "browse", plc.url, "gw#", "--wait", "0.3s", "--json")
    assert [one["type"] for one in json.loads(outcome.out)["tags"]] == ["boolean", "number", "text", "null"]


async def test_a_clock_that_is_behind_is_named_and_a_backlog_is_not():
    async with mqtt_plc(units=PLAIN) as plc, agent_on(real(plc), wait=False) as agent:
        await agent.next(Link, up=True)
        for minutes in range(60, -1, -10):
            await plc.measure("R1", minutes, time() - 60 * minutes)
        await agent.next(Reading, value=0)
        assert not agent.seen(LinkCaution)
        checking = asyncio.create_task(make_links(real(plc, heartbeat_timeout="1s"))["plc"].try_out())
        while not checking.done():
            await plc.measure("R1", 1, time() - 3600)
            await asyncio.sleep(0.1)
        caution = await agent.next(LinkCaution)
        assert "The clock that dates R1.pv_monomer is 1 h behind" in caution.text
        assert checking.result() == [caution.text]
        await plc.measure("R1", 1, time())
        ended = await agent.next(LinkCaution, text="")
    plant = Followed(cellar())
    plant.tick(caution)
    assert plant.alarms() == [caution.text]
    plant.tick(ended)
    assert plant.alarms() == []


async def test_by_default_a_batch_at_work_whose_signals_stand_still_raises_an_alarm():
    async with mqtt_plc(units=PLAIN) as plc:
        await plc.publish("R1/state", "idle", retain=True)
        async with agent_on(real(plc, heartbeat_timeout="0.1s", sample_every="0.02s"), wait=False) as agent:
            await agent.next(TagValue, value="idle")
            await asyncio.sleep(0.7)
            assert not agent.seen(LinkCaution)
            await plc.publish("R1/state", "running")
            assert "its PLC may have stopped" in (await agent.next(LinkCaution)).text
            await plc.measure("R1", 5, time())
            await agent.next(LinkCaution, text="")


async def test_retained_values_that_are_days_old_do_not_pass_for_the_present():
    async with mqtt_plc(units=PLAIN) as plc:
        for name, value in {"batch": "", "step": "", "state": "idle"}.items():
            await plc.publish(f"R1/{name}", {"value": value, "time": time() - 3 * 86400}, retain=True)
        while not await retained(plc.port, "R1/state"):
            await asyncio.sleep(0.05)
        async with agent_on(real(plc), wait=False) as agent:
            assert "its values may be old" in (await agent.next(LinkCaution)).text
        assert ["its values may be old" in fault for fault in await agent.links["plc"].try_out()] == [True]
        async with agent_on(real(plc, stale_after="1h"), wait=False) as agent:
            await agent.next(Link, up=False, reason="nothing new has come for 1 h")
            await asyncio.sleep(0.7)
            assert not agent.seen(Link)[-1].up
            await plc.publish("R1/state", {"value": "running", "time": time()}, retain=True)
            await agent.next(Link, up=True)


@pytest.mark.parametrize(("keys", "code"), [({}, 1), ({"stale_after": "1h"}, 0)])
async def test_check_does_not_pass_a_connection_on_which_nothing_would_show_a_dead_plc(cli, tmp_path, keys, code):
    async with mqtt_plc(units=PLAIN) as plc:
        await plc.publish("R1/state", "idle", retain=True)
        document = json.loads(plant_text({"plc": {"url": plc.url} | keys}, PLAIN))
        del document["recipes"]["resin"]["steps"][0]["model"]
        (path := tmp_path / "plant.yaml").write_text(json.dumps(document))
        outcome = await asyncio.to_thread(cli, "check", path, "--connect")
    assert (outcome.code, signs_of_life.NEEDS_A_SIGN in outcome.out) == (code, bool(code))
