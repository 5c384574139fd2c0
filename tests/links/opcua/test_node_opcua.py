from time import time

import pytest

from batchpace.messages import Answer, Display, Echo, Go, Heartbeat, Link, Reading, Staged, State, UnitStatus
from batchpace_adapters.links.certificates import make_files
from tests.links.peers import node_plc
from tests.links.rig import START, agent_on, free_port, plant_at, refusal

pytestmark = pytest.mark.peers


async def start_a_batch(agent):
    beat = (await agent.next(Heartbeat)).beat
    agent.send(Echo("plc", beat), Display("R1", time(), "B2", None), START)
    assert await agent.next(Staged) == Staged("R1", 1)
    await agent.next(Heartbeat)
    assert agent.seen(UnitStatus, unit="R1")[-1].state == State.IDLE
    agent.send(Go("R1", 1))
    status = await agent.next(UnitStatus, unit="R1", ack_seq=1)
    assert (status.state, status.batch, status.answer) == (State.RUNNING, "B1 at 85.1", Answer.ACCEPTED)
    first, second = [await agent.next(Reading, unit="R2", good=True) for _ in range(2)]
    assert second.value == first.value + 1
    assert second.at == pytest.approx(time(), abs=20)


async def test_plain_within_its_limits_and_after_a_kill(tmp_path, caplog):
    port = free_port()
    async with agent_on(plant_at(f"opc.tcp://127.0.0.1:{port}", sample_every="0.1s"), wait=False) as agent:
        for _ in range(2):
            async with node_plc(tmp_path, port):
                await start_a_batch(agent)
                assert [found for found in await agent.links["plc"].inspect() if found.fault] == []
            await agent.next(Link, up=False)
    assert len(agent.seen(Link, up=True)) == 2
    assert not caplog.text


async def test_encrypted(tmp_path, pki):
    url = f"opc.tcp://127.0.0.1:{(port := free_port())}"
    async with node_plc(tmp_path, port, pki) as certificate:
        keys = pki.agent | pki.login | {"server_certificate": certificate}
        async with agent_on(plant_at(url, sample_every="0.1s", **keys)) as agent:
            await start_a_batch(agent)
        make_files(new := tmp_path / "new.pem", tmp_path / "new.der", key := tmp_path / "new.key", 1)
        unknown = await refusal(url, **keys | {"certificate": new, "private_key": key})
        assert "add it to the server's trusted clients" in unknown
        (wrong := tmp_path / "wrong").write_text("not it")
        assert "refused the user" in await refusal(url, **keys | {"password_file": wrong})
        assert "is not the one in" in await refusal(url, **keys | {"server_certificate": pki.server})
        assert "wants an encrypted link" in await refusal(url)
