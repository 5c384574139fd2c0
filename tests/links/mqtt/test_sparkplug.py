import asyncio
import json
from random import Random
from time import time

import pytest

from batchpace.messages import Link, Reading, TagValue
from batchpace.model.errors import InputError
from batchpace_adapters.mqtt import listening
from batchpace_adapters.sparkplug.codec import decode, rebirth_request
from tests.links.peers import mosquitto, node_script
from tests.links.rig import Cable, agent_on, eventually, free_port, plant_at

DEVICE = "spBv1.0/Site/Line1/PLC"
TAGS = {
    "batch": f"{DEVICE}#R1/Batch",
    "step": "spBv1.0/Site/DDATA/Line1/PLC#R1/Phase",
    "pv_monomer": f"{DEVICE}#R1/Monomer",
}
UNITS = {"R1": {"follow": "tags", "tags": TAGS}, "R2": {"follow": "operator"}}


@pytest.mark.peers
async def test_births_aliases_gaps_and_deaths_of_another_implementation(tmp_path, caplog, monkeypatch, cli):
    monkeypatch.setattr(listening, "_ASK_AGAIN_S", 0.5)
    async with mosquitto(tmp_path, port := free_port()), Cable(port) as cable:
        plant = plant_at(f"mqtt://127.0.0.1:{cable.port}", UNITS, simulated=False)
        edge = node_script("edge_node.js", "sparkplug-client", tmp_path, port=port)
        tell = await edge.__aenter__()
        async with agent_on(plant, wait=False) as agent:
            try:
                allowed = asyncio.Event()
                agent.links["plc"].may_write = allowed.is_set
                await agent.next(Link, up=True)
                tell("data", 3, 70.5)
                await eventually(lambda: "in shadow mode the agent cannot ask for a birth" in caplog.text)
                assert (b"NCMD" in cable.upstream, agent.seen(Reading)) == (False, [])

                allowed.set()
                assert (await agent.next(Reading, value=70.5)).at == pytest.approx(time(), abs=10)
                assert {event.value for event in agent.seen(TagValue)} - {None} == {"B1", "-3"}
                tell("data", 2, -20)
                await agent.next(TagValue, tag="step", value="-20")

                tell("skip", 1, "B2")
                tell("data", 3, 60.1)
                await agent.next(Reading, value=60.1)
                await agent.next(TagValue, value="B2")

                tell("death")
                await agent.next(TagValue, tag="batch", value=None, fault="its device is offline")
                browsing = asyncio.to_thread(
                    cli, "browse", f"mqtt://127.0.0.1:{port}", "batch", "--wait", "1s", "--json"
                )
                asyncio.get_running_loop().call_later(0.7, tell, "birth")
                listed = json.loads((await browsing).out)["tags"]
                assert [(one["address"], one["value"]) for one in listed] == [(TAGS["batch"], "B2")]
            finally:
                await edge.__aexit__(None, None, None)
            await agent.next(TagValue, tag="batch", value=None, fault="its edge node is offline")
            await eventually(lambda: not agent.seen(Reading)[-1].good)


def test_any_bytes_are_a_payload_or_a_value_error():
    random, sound, refused = Random(1), rebirth_request(), 0
    assert [(one.name, one.raw) for one in decode(sound)[1]] == [("Node Control/Rebirth", True)]
    for _ in range(2000):
        data = bytearray(sound)
        data[random.randrange(len(data))] = random.randrange(256)
        try:
            decode(bytes(data[: random.randrange(20, 60)]))
        except ValueError:
            refused += 1
    assert 0 < refused < 2000


@pytest.mark.parametrize(
    ("units", "cause"),
    [
        ({"R1": {"tags": {"cmd_go": DEVICE + "#Go"}}}, "is a Sparkplug metric, which can be a sensor"),
        ({"R1": {"tags": {"pv_monomer": DEVICE}}}, "is not like spBv1.0/GROUP/NODE#METRIC"),
    ],
)
def test_addresses_that_cannot_work_are_refused(units, cause):
    with pytest.raises(InputError, match=cause):
        plant_at("mqtt://127.0.0.1", units)
