"""OPC UA servers that behave as the vendors' gateways and PLCs do."""

import asyncio
import json
import struct
from datetime import UTC, datetime
from time import time

import pytest
from asyncua import ua

from batchpace.cli.links import make_links
from batchpace.messages import Display, Go, Heartbeat, Link, PastReadings, Reading, Staged, State, UnitStatus
from batchpace_adapters.opcua import session
from batchpace_adapters.opcua.structures import Structures
from tests.links.plcs import commands_and_gos, mqtt_plc, ua_plc
from tests.links.rig import START, agent_on, eventually, plant_at

Type = ua.VariantType


def status(name):
    return ua.StatusCode(getattr(ua.StatusCodes, name))


async def faults_of(plant):
    return {str(one.tag): one.fault for one in await make_links(plant)["plc"].inspect() if one.fault}


async def test_a_heartbeat_that_has_yet_to_be_polled_is_waited_for():
    async with ua_plc() as plc:
        pulse, plc.pulse = plc.pulse, lambda: plc.set("", "heartbeat", 0, quality=status("BadWaitingForInitialData"))
        await plc.pulse()
        asyncio.get_running_loop().call_later(0.6, setattr, plc, "pulse", pulse)
        async with agent_on(plant_at(plc.url), wait=False) as agent:
            assert await faults_of(plant_at(plc.url)) == {}
            await agent.next(Heartbeat)
    assert agent.seen(Link) == [Link("plc", True)]


@pytest.mark.parametrize("answer", ["Good", "GoodCompletesAsynchronously"])
async def test_writes_that_complete_later_are_read_back_until_they_have(answer):
    async with ua_plc() as plc, agent_on(plant_at(plc.url)) as agent:
        take, late = plc.core.take, []

        async def later(request):
            await asyncio.sleep(0.15)
            await take(request)

        async def promise(request):
            late.append(asyncio.create_task(later(request)))
            return status(answer)

        plc.core.take = promise
        agent.send(START, Go("R1", 1))
        assert await agent.next(Staged) == Staged("R1", 1)
        await eventually(lambda: commands_and_gos(plc) == [("Command", 1), ("Go", 1)])


async def test_a_dead_sensor_whose_read_hangs_fails_alone(monkeypatch):
    async with ua_plc() as plc:
        read, dead = session.Session.call, plc.node("R1", "pv_monomer")

        async def hanging(self, request, *rest):
            asked = getattr(request.Parameters, "NodesToRead", ())
            if any(one.NodeId == dead and one.AttributeId == ua.AttributeIds.Value for one in asked):
                raise TimeoutError
            return await read(self, request, *rest)

        monkeypatch.setattr(session.Session, "call", hanging)
        await plc.measure("R2", 42.0, None)
        await plc.set("R1", "pv_monomer", 0.0, quality=status("BadNoCommunication"))
        assert await faults_of(plant_at(plc.url)) == {"R1.pv_monomer": "its quality is BadTimeout"}
        async with agent_on(plant_at(plc.url, sample_every="0.1s")) as agent:
            await eventually(lambda: len(agent.seen(Reading, value=42.0)) > 1)
        assert agent.seen(Link) == [Link("plc", True)]


async def test_a_forced_value_is_no_reading():
    async with ua_plc() as plc, agent_on(plant_at(plc.url)) as agent:
        await plc.set("R1", "pv_monomer", 5.0, quality=status("GoodLocalOverride"))
        assert not (await agent.next(Reading, value=5.0)).good
        assert "forced" in (await faults_of(plant_at(plc.url)))["R1.pv_monomer"]


@pytest.mark.parametrize(
    ("name", "blank", "shown"),
    [
        ("LDT", ua.Variant(0, Type.Int64), 1_800_000_000 * 10**9),
        ("LINT", ua.Variant(0, Type.Int64), 1_800_000_000),
        ("DT", ua.Variant([0] * 8, Type.Byte), [0x27, 0x01, 0x15, 0x08, 0, 0, 0, 0x06]),
    ],
)
async def test_a_time_is_written_in_the_form_of_the_nodes_data_type(name, blank, shown):
    async with ua_plc() as plc:
        type_ = await plc.core.server.nodes.base_data_type.add_data_type(ua.NodeId(3015, 1), name)
        plc.retype("R1", "predicted_end", blank)
        node = plc.node("R1", "predicted_end")
        plc.space[node].attributes[ua.AttributeIds.DataType].value = ua.DataValue(type_.nodeid)
        plc.core.take = lambda request: plc.space.write_attribute_value(request.NodeId, 13, request.Value)
        async with agent_on(plant_at(plc.url)) as agent:
            agent.send(Display("R1", 1.8e9, "", None))
            await eventually(lambda: plc.get("R1", "predicted_end") == shown)


async def test_a_vendors_structure_is_decoded_from_its_definition():
    def field(name, type_, rank=-1, optional=False):
        return ua.StructureField(Name=name, DataType=type_, ValueRank=rank, IsOptional=optional)

    node, outer, inner, word = (ua.NodeId(n, 3) for n in range(4))
    answers = {
        node: outer,
        inner: ua.StructureDefinition(Fields=[field("Raw", word), field("Values", ua.NodeId(10), rank=1)]),
        outer: ua.StructureDefinition(
            StructureType=ua.StructureType.StructureWithOptionalFields,
            Fields=[field("Note", ua.NodeId(12), optional=True), field("Id", ua.NodeId(12)), field("Probe", inner)],
        ),
    }

    class Server:
        async def read_nodes(self, nodes, attribute):
            return [ua.DataValue(answers.get(nodes[0]))]

        async def browse(self, nodes, *_):
            return [[ua.ReferenceDescription(NodeId=ua.NodeId(ua.ObjectIds.UInt16))]]

    structures = Structures(Server())
    await structures.learn(node)
    value = ua.ExtensionObject(ua.NodeId(99, 3), Body=struct.pack("<Ii2sHi2f", 0, 2, b"B7", 513, 2, 1.5, 2.5))
    leaves = {"Id": "B7", "Probe.Raw": 513, "Probe.Values.0": 1.5, "Probe.Values.1": 2.5}
    assert dict(structures.leaves(node, value, 9)) == leaves
    assert structures.member(node, value, "Probe.Values.1") == 2.5
    with pytest.raises(ValueError, match="does not fit"):
        structures.member(node, ua.ExtensionObject(value.TypeId, Body=value.Body[:-2]), "Id")


@pytest.mark.parametrize("scheme", ["opc.tcp", "mqtt"])
async def test_a_peer_that_hangs_up_is_not_called_silent(scheme):
    async with await asyncio.start_server(lambda _, writer: writer.close(), "127.0.0.1", 0) as server:
        plant = plant_at(f"{scheme}://127.0.0.1:{server.sockets[0].getsockname()[1]}", timeout="2s")
        async with agent_on(plant, wait=False) as agent:
            assert "closed the connection" in (await agent.next(Link)).reason


async def test_what_browse_lists_can_be_pasted_into_a_plant_file(cli):
    async with ua_plc() as plc:
        await plc.measure("R2", 42.5, None)
        row = (await asyncio.to_thread(cli, "browse", plc.url, "r2*MONO")).out.splitlines()[1].split()
        assert row == ["'nsu=urn:batchpace:plc;s=R2.pv_monomer'", "42.5", "Float", "Good"]
        assert await faults_of(plant_at(plc.url, {"R1": {"tags": {"pv_monomer": row[0][1:-1]}}})) == {}
    async with mqtt_plc() as plc:
        await plc.publish("tilt", {"SG": 1.05, "at": [7]}, retain=True)
        outcome = await asyncio.to_thread(cli, "browse", plc.url + "/batchpace", "tilt", "--wait", "0.3s", "--json")
    listed = [(one["address"], one["value"]) for one in json.loads(outcome.out)["tags"]]
    assert listed == [("batchpace/tilt#SG", 1.05), ("batchpace/tilt#at.0", 7)]
    refused = await asyncio.to_thread(cli, "browse", plc.url)
    assert (refused.code, refused.err) == (1, f"error: {plc.url}: connection refused\n")


def test_browse_names_its_flags_where_a_plant_file_has_keys(cli):
    outcome = cli("browse", "opc.tcp://127.0.0.1:4840", "--certificate", "agent.der")
    assert outcome.err == "error: --certificate and --private-key go together\n"
    outcome = cli("browse", "opc.tcp://127.0.0.1:4840", "--client-id", "one")
    assert outcome.err == "error: --client-id has no meaning on OPC UA\n"


async def test_a_start_in_mid_step_reads_the_steps_history_back_to_its_started_beat():
    async with ua_plc() as plc:
        node, now = plc.node("R1", "pv_monomer"), round(time())
        history = plc.core.server.iserver.history_manager.storage
        await history.new_historized_node(node, None)
        for n in range(1200):
            stamp = datetime.fromtimestamp(now - 60 * (1200 - n), UTC)
            await history.save_node_value(node, ua.DataValue(ua.Variant(float(n)), SourceTimestamp=stamp))
        plc.space[node].attributes[ua.AttributeIds.AccessLevel].value = ua.DataValue(ua.Variant(5, Type.Byte))
        plc.beat = 100_000
        await plc.pulse()
        await plc.change("R1", state=State.RUNNING, batch="B1", started_beat=100_000 - 60 * 700 - 30)
        async with agent_on(plant_at(plc.url)) as agent:
            (past,) = agent.seen(PastReadings)
    assert [reading.value for reading in past.readings] == list(range(500, 1200))
    assert agent.events.index(agent.seen(UnitStatus, batch="B1")[0]) < agent.events.index(past)
