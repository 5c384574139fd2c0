"""Siemens S7 and EtherNet/IP, against servers that others wrote."""

import asyncio
import struct

import pytest

from batchpace.messages import Link, Reading, TagValue
from batchpace.model.errors import InputError
from tests.links.peers import logix_plc, s7_plc
from tests.links.rig import Cable, agent_on, eventually, followed, free_port, plant_at, refusal


def plant(url, **tags):
    units = {"R1": {"follow": "tags", "tags": tags}, "R2": {"follow": "operator"}}
    return plant_at(url, units, interval="20ms", timeout="1s")


async def follow_through_a_cut(agent, cable):
    """Gives each tag's value or fault."""
    await agent.next(Link, up=True)
    await eventually(lambda: agent.seen(Reading))
    checked = {one.tag.name: one.fault or one.value for one in await agent.links["plc"].inspect()}
    seen = {event.tag: event.fault or event.value for event in agent.seen(TagValue)}
    assert checked == seen | {"pv_monomer": agent.seen(Reading)[0].value}
    cable.cut()
    await agent.next(Link, up=False)
    cable.mend()
    await agent.next(Link, up=True)
    await agent.next(Reading, good=True)
    return checked


@pytest.mark.peers
async def test_s7():
    data = struct.pack(">BB6sfhB", 6, 3, b"B17xxx", 85.1, -5, 0b100)
    async with s7_plc(port := free_port(), data), Cable(port) as cable:
        tags = {"batch": "DB1.DBB0:string6", "pv_monomer": "DB1.DBD8:real*10", "manual": "%DB1.DBX14.2"}
        tags |= {"step": "MW0:int", "recipe": "DB1.DBB15:char4", "state": "DB2.DBW0:int"}
        async with agent_on(plant(f"s7://127.0.0.1:{cable.port}/0/2", **tags), wait=False) as agent:
            found = await follow_through_a_cut(agent, cable)
    assert ["not be optimized" in found.pop(name) for name in ("recipe", "state")] == [True, True]
    assert found == {"batch": "B17", "pv_monomer": 851.0, "manual": "true", "step": "-5"}
    requests = cable.upstream.split(b"\x02\xf0\x80\x32\x01")[1:]
    assert {request[8] for request in requests} == {0xF0, 0x04}  # Setting up, and reading.


@pytest.mark.peers
async def test_ethernet_ip():
    from pylogix import PLC

    def fill():
        with PLC("127.0.0.1", port=port) as plc:
            plc.conn.msg_socket.close()
            for name, value in {"Batch": 12_345_679, "Phase[1]": -5, "Monomer": 85.1}.items():
                assert plc.Write(name, value).Status == "Success"

    async with logix_plc(port := free_port(), "Batch=DINT", "Phase=INT[3]", "Monomer=REAL"), Cable(port) as cable:
        await asyncio.to_thread(fill)
        tags = {"batch": "Batch", "step": "Phase[1]", "pv_monomer": "Monomer*10-1", "recipe": "Missing"}
        async with agent_on(plant(f"enip://127.0.0.1:{cable.port}", **tags), wait=False) as agent:
            found = await follow_through_a_cut(agent, cable)
    assert found == {"batch": "12345679", "step": "-5", "pv_monomer": 850.0, "recipe": "the controller has no such tag"}


async def test_a_controller_that_hangs_up_in_mid_answer_takes_the_link_down():
    async def half(reader, writer):
        await reader.read(999)
        writer.write(b"\x65\0\x04\0" + bytes(6))
        writer.close()

    async with await asyncio.start_server(half, "127.0.0.1", 0) as server:
        url, units = f"enip://127.0.0.1:{server.sockets[0].getsockname()[1]}", followed("Tag")
        units["R1"]["tags"] = {"pv_monomer": "Tag"}
        assert await refusal(url, units=units, timeout="0.1s") == "the server did not answer in time"


@pytest.mark.parametrize(
    ("url", "address", "cause"),
    [
        ("s7://127.0.0.1", "DB1.DBD4", "needs a type"),
        ("s7://127.0.0.1", "DB1.DBW4:real", "another size"),
        ("s7://127.0.0.1", "DB1.DBX4.1:int", "both a bit and a type"),
        ("s7://127.0.0.1", "DB1.DBB4:string4*2", "is no number"),
        ("s7://127.0.0.1/1", "MW0:int", "RACK/SLOT"),
        ("s7://192.0.2.1", "MW0:int", "Siemens S7 has no encryption"),
        ("enip://127.0.0.1", "N7:0/1", "is not a tag's name"),
    ],
)
def test_what_cannot_work_is_refused_when_the_file_is_read(url, address, cause):
    with pytest.raises(InputError, match=cause):
        plant(url, pv_monomer=address)
