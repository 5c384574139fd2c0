"""What the Sparkplug specification allows an edge node and a broker to do."""

import asyncio
import json
from contextlib import asynccontextmanager
from time import time

import pytest

from batchpace.messages import Link, Reading, TagValue
from batchpace_adapters.links.channel import Channel
from batchpace_adapters.mqtt.reader import Reader
from batchpace_adapters.sparkplug import tags
from batchpace_adapters.sparkplug.codec import Payload
from tests.links.peers import mosquitto
from tests.links.plcs import mqtt_plc
from tests.links.rig import agent_on, eventually, free_port, plant_at, refusal, tags_of

NAMES = {"batch": "Batch", "step": "Phase", "pv_monomer": "Monomer"}
UNITS = {
    "R1": {"follow": "tags", "tags": {tag: f"spBv1.0/Site/Line1#{name}" for tag, name in NAMES.items()}},
    "R2": {"follow": "operator"},
}
BIRTH = [
    {"name": b"Batch", "alias": 1, "datatype": 12, "string_value": b"B2"},
    {"name": b"Phase", "alias": 2, "datatype": 3, "int_value": 10},
    {"name": b"Monomer", "alias": 3, "datatype": 9, "float_value": 85.1},
]


def payload(seq, *metrics):
    return Payload(timestamp=round(1000 * time()), seq=seq, metrics=metrics).SerializeToString()


class Node:
    def __init__(self, **keys):
        plant, self.events = plant_at("mqtt://127.0.0.1", UNITS, simulated=False, **keys), []
        channel = Channel(tags_of(plant), 10, self.events.append)
        self.reader = Reader(channel, plant.zone, print)
        self.reader.keep_to(self.reader.topics)
        channel.connected()

    def send(self, kind, seq, *metrics):
        self.reader.handle([(f"spBv1.0/Site/{kind}/Line1", payload(seq, *metrics), False)])

    def values(self, tag):
        self.reader.catch_up()
        return [event.value for event in self.events if isinstance(event, TagValue) and event.tag == tag]

    def readings(self):
        self.reader.catch_up()
        return [event.value if event.good else None for event in self.events if isinstance(event, Reading)]


@pytest.fixture(autouse=True)
def births_are_held_until_the_next_look(monkeypatch):
    monkeypatch.setattr(tags, "_HOLD_S", 0.0)


@pytest.mark.parametrize("minus_five", [{"int_value": 2**32 - 5}, {"int_value": 251}, {"long_value": 2**64 - 5}])
def test_before_a_birth_a_number_that_may_be_negative_is_bad(minus_five):
    node = Node()
    node.send("NDATA", 7, {"name": b"Monomer"} | minus_five)
    node.send("NDATA", 8, {"name": b"Monomer", "int_value": 5})
    node.send("NBIRTH", 0, {"name": b"Monomer", "datatype": 1, "int_value": 0})
    node.send("NDATA", 1, {"name": b"Monomer"} | minus_five)
    assert node.readings() == [None, 5, 0, -5]


def test_a_gap_leaves_no_old_value_good():
    node = Node()
    node.send("NBIRTH", 0, *BIRTH)
    node.send("NDATA", 2, {"alias": 2, "int_value": 20})
    assert (node.values("batch"), node.values("step"), node.readings()) == (["B2", None], ["10", "20"], [85.1, None])


async def test_a_constant_metric_is_a_live_sensor_until_its_node_dies():
    node = Node(sample_every="0.01s")
    node.send("NBIRTH", 0, *BIRTH)
    await eventually(lambda: node.readings()[:3] == [85.1] * 3)
    node.send("NDEATH", None)
    count = len(node.readings())
    with pytest.raises(TimeoutError):
        await eventually(lambda: len(node.readings()) > count, 0.1)
    assert node.readings()[-1] is None


def test_changes_that_were_stored_come_before_the_present_value():
    node, now_ms = Node(), round(1000 * time())
    node.send("NBIRTH", 0, *BIRTH)
    stored = [(b"B2", 1000), (b"B1", 9000), (b"", 5000)]
    for seq, (batch, ago_s) in enumerate(stored, start=1):
        node.send(
            "NDATA", seq, {"alias": 1, "string_value": batch, "timestamp": now_ms - 1000 * ago_s, "is_historical": True}
        )
    assert node.values("batch") == ["B1", "", "B2"]
    assert [event.at for event in node.events if getattr(event, "value", "") == "B2"] == [(now_ms - 10**6) / 1000]
    node.send("NDATA", 4, {"alias": 1, "string_value": b"B0", "timestamp": now_ms - 10**8, "is_historical": True})
    assert node.values("batch")[-1] == "B2"


async def test_a_broker_that_fixes_the_client_id_and_hangs_up_over_unknown_topics():
    """As AWS IoT does under its usual policy."""

    async def strict(reader, writer):
        is_known = (await reader.read(999)).endswith(b"line-one")
        writer.write(b"\x20\x02\0" + (b"\0" if is_known else b"\x02"))
        while is_known and (packet := await reader.read(999)) and b"$" not in packet[4:]:
            writer.write(b"\x90\x03" + packet[2:4] + b"\0" if packet[0] == 0x82 else b"\xd0\0")
        writer.close()

    async with await asyncio.start_server(strict, "127.0.0.1", 0) as server:
        url = f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        assert "give the one that it wants as `client_id`" in await refusal(url, units=UNITS)
        async with agent_on(plant_at(url, UNITS, simulated=False, client_id="line-one"), wait=False) as agent:
            await agent.next(Link, up=True)


@asynccontextmanager
async def aware_broker(folder):
    async with mosquitto(folder, port := free_port()), mqtt_plc(on_port=port, units=UNITS) as plc:
        stored = "$sparkplug/certificates/spBv1.0/Site/NBIRTH/Line1"
        await plc.client.publish(stored, payload(0, *BIRTH), qos=1, retain=True)
        yield plc


@pytest.mark.peers
async def test_in_shadow_mode_a_stored_birth_explains_aliases_and_signs_but_gives_no_values(tmp_path, cli):
    async with aware_broker(tmp_path) as plc, agent_on(plant_at(plc.url, UNITS, simulated=False), wait=False) as agent:
        await agent.next(Link, up=True)
        await plc.client.publish("spBv1.0/Site/NDATA/Line1", payload(77, {"alias": 2, "int_value": 2**32 - 5}))
        await agent.next(TagValue, tag="step", value="-5")
        listed = json.loads((await asyncio.to_thread(cli, "browse", plc.url, "#batch", "--wait", "0.1s", "--json")).out)
    assert not agent.seen(TagValue, value="B2")
    assert [(one["address"], one["note"]) for one in listed["tags"]] == [
        ("spBv1.0/Site/Line1#Batch", "as at its birth")
    ]
