from time import time

import pytest

from batchpace.messages import Command, Echo, Go, Heartbeat, Link, PlanNotice, Reading, Staged, State, UnitStatus
from tests.links.peers import mosquitto
from tests.links.plcs import mqtt_plc, retained
from tests.links.rig import START, Cable, agent_on, eventually, free_port, plant_at, refusal

pytestmark = pytest.mark.peers


async def start_a_batch(agent, plc):
    agent.send(Echo("plc", (await agent.next(Heartbeat)).beat), START)
    assert await agent.next(Staged) == Staged("R1", 1)
    agent.send(Go("R1", 1))
    await eventually(lambda: plc.written(Command | Go) == [START, Go("R1", 1)])
    await plc.change("R1", state=State.RUNNING, batch="B1")
    await plc.measure("R1", 9.5, at := round(time()))
    await agent.next(UnitStatus, state=State.RUNNING, batch="B1")
    await eventually(lambda: agent.seen(Reading, value=9.5, at=at, good=True))


@pytest.mark.parametrize("status", ["json", "tags"])
async def test_plain_and_after_a_kill(tmp_path, status):
    port = free_port()
    async with agent_on(plant_at(f"mqtt://127.0.0.1:{port}", status=status), wait=False) as agent:
        for _ in range(2):
            async with mosquitto(tmp_path, port), mqtt_plc(on_port=port, status=status) as plc:
                await start_a_batch(agent, plc)
                agent.send(PlanNotice("plc", "[2]"))
                await eventually(lambda: plc.on("plc/plan") and plc.on("plc/agent_status") == ["online"])
                assert [await retained(port, topic) for topic in ("plc/plan", "R1/command")] == ["[2]", None]
            await agent.next(Link, up=False)


async def test_the_will_of_a_lost_connection_does_not_outlast_its_successor(tmp_path):
    async with (
        mosquitto(tmp_path, port := free_port()),
        mqtt_plc(on_port=port) as plc,
        Cable(port) as cable,
        agent_on(plant_at(f"mqtt://127.0.0.1:{cable.port}", timeout="0.7s")) as agent,
    ):
        agent.send(Echo("plc", 1))
        await eventually(lambda: plc.on("plc/agent_status"))
        cable.cut()
        cable.mend()
        await agent.next(Link, up=True)
        agent.send(Echo("plc", 2))
        await eventually(lambda: len(plc.on("plc/agent_status")) == 3)
        assert plc.on("plc/agent_status") == ["online", "offline", "online"]
        assert await retained(port, "plc/agent_status") == "online"


@pytest.mark.parametrize("trust", ["trusted", "server_certificate"])
async def test_tls_with_a_password_and_a_client_certificate(tmp_path, pki, trust):
    port, secure_port = free_port(), free_port()
    keys = pki.agent | pki.login | {trust: pki.authority if trust == "trusted" else pki.server}
    async with (
        mosquitto(tmp_path, port, secure_port, pki, client_certificates=True),
        mqtt_plc(on_port=port) as plc,
        agent_on(plant_at(f"mqtts://127.0.0.1:{secure_port}", **keys)) as agent,
    ):
        await start_a_batch(agent, plc)


async def test_each_refusal_says_what_to_mend(tmp_path, pki):
    url = f"mqtts://127.0.0.1:{(secure_port := free_port())}"
    async with mosquitto(tmp_path, free_port(), secure_port, pki):
        assert "certificate is not trusted" in await refusal(url, **pki.login)
        assert "certificate is not trusted" in await refusal(url, **pki.login, server_certificate=pki.issue("other"))
        assert "is not the one in" in await refusal(url, **pki.login, server_certificate=pki.authority)
        assert "is revoked" in await refusal(url, **pki.login, trusted=pki.revoking_the_server())
        assert "without a `user`" in await refusal(url, trusted=pki.authority)
        (wrong := tmp_path / "wrong").write_text("c0rrect-but-not")
        reason = await refusal(url, trusted=pki.authority, user="agent", password_file=wrong)
        assert reason == "the broker refused the user agent or the password"
        assert "without TLS" in await refusal(url.replace("mqtts", "mqtt"), timeout="0.5s")


async def test_a_command_that_the_acl_swallows_is_not_staged(tmp_path, pki):
    port, secure_port = free_port(), free_port()
    plant = plant_at(f"mqtts://127.0.0.1:{secure_port}", trusted=pki.authority, timeout="1s", **pki.login)
    async with (
        mosquitto(tmp_path, port, secure_port, pki, acl="topic read #"),
        mqtt_plc(on_port=port) as plc,
        agent_on(plant) as agent,
    ):
        agent.send(START)
        assert "did not repeat the command" in (await agent.next(Staged)).error
        assert not plc.heard


async def test_websockets_with_tls_and_alpn(tmp_path, pki):
    port, web_port = free_port(), free_port()
    listener = [f"listener {web_port} 127.0.0.1", "protocol websockets", "socket_domain ipv4", "allow_anonymous true"]
    listener += [f"certfile {pki.server}", f"keyfile {pki.server_key}"]
    async with mosquitto(tmp_path, port, settings=listener), mqtt_plc(on_port=port) as plc, Cable(web_port) as cable:
        plant = plant_at(f"wss://127.0.0.1:{cable.port}/mqtt", trusted=pki.authority, alpn="http/1.1")
        async with agent_on(plant) as agent:
            await start_a_batch(agent, plc)
            await plc.publish("R1/pv_monomer", [7.0] * 9999 + [8.0])
            await agent.next(Reading, value=8.0)
    assert b"\x08http/1.1" in cable.upstream  # The TLS greeting is not encrypted.


async def test_with_a_client_id_every_client_has_it_and_none_ousts_another(tmp_path):
    async with mosquitto(tmp_path, port := free_port()), Cable(port) as cable:
        plant = plant_at(f"mqtt://127.0.0.1:{cable.port}", client_id="line-one")
        async with mqtt_plc(on_port=port) as plc, agent_on(plant) as agent:
            await start_a_batch(agent, plc)
    assert agent.seen(Link) == [Link("plc", True)]
    assert cable.upstream.count(b"\0\4MQTT") == cable.upstream.count(b"line-one") > 0


async def test_a_huge_retained_message_spoils_only_its_tag(tmp_path, caplog):
    async with mosquitto(tmp_path, port := free_port()), mqtt_plc(on_port=port) as plc:
        await plc.client.publish("batchpace/R1/pv_monomer", b"1" * 40_000_000, qos=1, retain=True)
        async with agent_on(plant_at(plc.url)) as agent:
            await eventually(lambda: "the payload is larger" in caplog.text)
            await start_a_batch(agent, plc)
    assert (agent.seen(Link), "is down" in caplog.text) == ([Link("plc", True)], False)
