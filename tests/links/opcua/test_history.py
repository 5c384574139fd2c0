"""Histories that are cut short or slow, and how often a gateway is asked to sample."""

import asyncio
from datetime import UTC, datetime
from time import time

import pytest
from asyncua import ua

from batchpace.messages import Link, TagValue
from batchpace_adapters.opcua import history, session
from tests.control.followed import HOUR
from tests.links.plcs import ua_plc
from tests.links.rig import agent_on, followed, plant_at

UNITS = followed("s={unit}.{tag}")


async def keep(plc, rows):
    node, storage = plc.node("R1", "batch"), plc.core.server.iserver.history_manager.storage
    await storage.new_historized_node(node, None)
    for value, at in rows:
        await storage.save_node_value(
            node, ua.DataValue(ua.Variant(value), SourceTimestamp=datetime.fromtimestamp(at, UTC))
        )
    plc.space[node].attributes[ua.AttributeIds.AccessLevel].value = ua.DataValue(ua.Variant(5, ua.VariantType.Byte))


@pytest.mark.parametrize(
    ("oldest", "stamped_h", "since_h", "dated"),
    [("B1", 0, 10, False), ("B1", 24, 24, True), ("", 0, 9, True)],
    ids=["ring buffer", "ring buffer, and a value that bears its own change", "the change is kept"],
)
async def test_the_oldest_row_of_a_history_is_no_change(oldest, stamped_h, since_h, dated):
    async with ua_plc(units=UNITS) as plc:
        now = round(time())
        await keep(plc, [(oldest if hours == 10 else "B1", now - hours * HOUR) for hours in range(10, 0, -1)])
        await plc.core.show([TagValue("R1", "batch", "B1", now - stamped_h * HOUR)])
        async with agent_on(plant_at(plc.url, UNITS), wait=False) as agent:
            first = await agent.next(TagValue, tag="batch")
    assert first == TagValue("R1", "batch", "B1", now - since_h * HOUR, dated=dated)


async def test_a_history_that_holds_up_every_later_request_does_not_keep_the_link_down(monkeypatch):
    async def never(*_):
        await asyncio.sleep(1.5)
        return []

    monkeypatch.setattr(history, "_BUDGET_S", 0.3)
    async with ua_plc(units=UNITS) as plc:
        await keep(plc, [("B1", time() - 99)])
        await plc.core.show([TagValue("R1", "batch", "B1", time() - 99)])
        plc.core.server.iserver.history_manager.read_history = never
        async with agent_on(plant_at(plc.url, UNITS, timeout="0.5s"), wait=False) as agent:
            await agent.next(TagValue, value="B1")
    assert [(link.up, "history is too slow" in link.reason) for link in agent.seen(Link)] == [
        (False, True),
        (True, False),
    ]


@pytest.mark.parametrize(("keys", "sampled_ms"), [({}, 20_000), ({"stale_after": "20s"}, 5000)])
async def test_a_sensor_is_sampled_as_often_as_its_model_and_stale_after_need(monkeypatch, keys, sampled_ms):
    call, asked = session.Session.call, {}

    async def noting(self, request, *rest):
        for item in getattr(request.Parameters, "ItemsToCreate", ()):
            asked[item.ItemToMonitor.NodeId.Identifier] = item.RequestedParameters.SamplingInterval
        return await call(self, request, *rest)

    monkeypatch.setattr(session.Session, "call", noting)
    async with ua_plc() as plc, agent_on(plant_at(plc.url, sample_every="20s", **keys)):
        assert (asked["R1.pv_monomer"], asked["R1.revision"]) == (sampled_ms, 10)
