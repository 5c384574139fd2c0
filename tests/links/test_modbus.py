import asyncio
from contextlib import asynccontextmanager

import pytest
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from batchpace.cli.links import make_links
from batchpace.messages import Link, Reading, TagValue
from batchpace.model.errors import InputError
from batchpace.model.registers import register_address
from batchpace_adapters.polling.registers import blocks_of, value_of
from tests.links.rig import Cable, agent_on, eventually, free_port, plant_at

TAGS = {
    "batch": "holding:0:string4",
    "state": "holding:2",
    "manual": "holding:3.1",
    "pv_monomer": "holding:4:int16*0.1-40",
}


def modbus_plant(port, tags=TAGS, **keys):
    units = {"R1": {"follow": "tags", "tags": tags}, "R2": {"follow": "operator"}}
    return plant_at(f"modbus://127.0.0.1:{port}", units, interval="20ms", **keys)


@asynccontextmanager
async def device(port):
    words = [0x4231, 0x3700, 1, 0b10, 0xFFFF - 122]

    async def live(function, first, address, count, registers, written):
        registers[: len(words)] = words

    data = SimData(0, values=list(words), datatype=DataType.REGISTERS)
    server = ModbusTcpServer(SimDevice(1, [data], action=live), address=("127.0.0.1", port))
    await server.serve_forever(background=True)
    try:
        yield words
    finally:
        await server.shutdown()


async def test_registers_are_followed_through_a_cut_and_never_written():
    async with device(port := free_port()) as words, Cable(port) as cable:
        async with agent_on(modbus_plant(cable.port, timeout="0.3s"), wait=False) as agent:
            await agent.next(Reading, value=-52.3, good=True)
            assert [event.value for event in agent.seen(TagValue)] == ["B17", "running", "true"]
            cable.cut()
            assert (await agent.next(Link, up=False)).reason == "the server did not answer in time"
            words[2] = 2
            cable.mend()
            await agent.next(TagValue, value="complete")
            cable.drop_connection(-1)
            await agent.next(Link, up=False)
            await agent.next(Link, up=True)
        assert set(cable.upstream[7::12]) == {3}  # Each request's function code.


async def test_a_register_that_is_not_there_spoils_only_its_tag_and_a_frozen_device_is_noticed():
    async with device(port := free_port()):
        plant = modbus_plant(port, TAGS | {"step": "holding:5:int32"}, stale_after="0.5s")
        faults = {one.tag.name: one.fault for one in await make_links(plant)["plc"].inspect() if one.fault}
        assert faults == {"step": "the device has no such register; they count from 0"}
        async with agent_on(plant, wait=False) as agent:
            await eventually(lambda: agent.seen(TagValue, value="B17"))
            assert "nothing new has come" in (await agent.next(Link, up=False)).reason


async def test_silent_devices_behind_a_gateway_leave_the_healthy_one_up():
    async def gateway(reader, writer):
        beat = 0
        while request := await reader.read(12):
            if request[6] == 9:
                writer.write(request[:4] + b"\0\x05" + request[6:8] + b"\x02" + (beat := beat + 1).to_bytes(2))
        writer.close()

    tags = {name: f"{n}/holding:0" for n, name in enumerate(["batch", "recipe", "step", "state", "manual"], start=1)}
    units = {"R1": {"follow": "tags", "tags": tags | {"pv_monomer": "9/holding:0*1"}}, "R2": {"follow": "operator"}}
    async with await asyncio.start_server(gateway, "127.0.0.1", 0) as server:
        url = f"modbus://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        plant = plant_at(url, units, "0.5s", timeout="0.2s", interval="20ms", tags={"heartbeat": "9/holding:0"})
        async with agent_on(plant, wait=False) as agent:
            await agent.next(Reading, value=10.0)
    assert agent.seen(Link) == [Link("plc", True)]
    assert [event.fault for event in agent.seen(TagValue)] == [f"the device {n} does not answer" for n in range(1, 6)]


@pytest.mark.parametrize(
    ("address", "words", "value"),
    [
        ("holding:0:float32", [0x42AA, 0x3333], 85.1),
        ("input:0:float32:cdab", [0x3333, 0x42AA], 85.1),
        ("input:0:float32:badc", [0xAA42, 0x3333], 85.1),
        ("input:0:float32:dcba", [0x3333, 0xAA42], 85.1),
        ("7/holding:0:uint32:cdab", [2, 1], 65538),
        ("holding:0:float32", [0x4B3C, 0x614E], 12_345_678),
        ("holding:0:float32", [0x4B3C, 0x614F], 12_345_679),
        ("holding:0:float32", [0x3F80, 0x0001], 1.0000001),
        ("holding:0:string5", [0x4142, 0x4344, 0x4546], "ABCDE"),
        ("holding:0:string3:badc", [0x3142, 0x0037], "B17"),
        ("coil:9", [1], True),
    ],
)
def test_types_word_order_and_scaling(address, words, value):
    assert value_of(register_address(address), b"".join(word.to_bytes(2) for word in words)) == (value, "")


def test_a_request_spans_no_gap_and_no_more_than_a_device_allows():
    blocks = blocks_of(register_address(f"holding:{n}:float32") for n in [*range(0, 130, 2), 131])
    assert [(block.lead.number, block.count) for block in blocks] == [(0, 120), (120, 10), (131, 2)]


@pytest.mark.parametrize(
    ("tags", "cause"),
    [
        (TAGS | {"step": "40001"}, "is not like holding:100"),
        (TAGS | {"step": "holding:400101"}, "400101 is holding:100"),
        (TAGS | {"step": "coil:1:int16"}, "is a single bit"),
        (TAGS | {"next_batch": "holding:9"}, "which the agent only reads"),
        ({"batch": "holding:0"}, "R1.pv_monomer"),
    ],
)
def test_addresses_that_cannot_work_are_refused(tags, cause):
    with pytest.raises(InputError, match=cause):
        modbus_plant(502, tags)


def test_the_handshake_is_refused():
    with pytest.raises(InputError, match="R1, R2 must have `follow: tags`"):
        plant_at("modbus://127.0.0.1")
