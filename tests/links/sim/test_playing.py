"""`sim --play`."""

import asyncio
from contextlib import asynccontextmanager

import pytest

from batchpace.files.history.reader import read_history
from batchpace.files.tables.options import TableOptions
from batchpace.messages import Heartbeat, Reading, TagValue
from batchpace_sim.servers import player
from tests.links.rig import agent_on, eventually, free_port, plant_at, plant_text

START = 1_803_888_000.0
OWN_CLOCKS = "batch,time,monomer\nA,0,100\nA,10,60\nA,20,19\nB,0,99\nB,10,50\nB,20,18\n"


def units(template):
    return {"R1": {"follow": "tags", "tags": {"batch": template}}, "R2": {"follow": "operator"}}


@asynccontextmanager
async def playing(plant, path, speed):
    news = []
    history = read_history([path], plant, TableOptions({"R1.batch": "batch"}, time_unit="min"))
    async with player.Player(plant, history, START, news.append).running(speed, "127.0.0.1", free_ports=False):
        yield news


@pytest.mark.parametrize(("scheme", "template"), [("opc.tcp", "s=Line.Id"), ("mqtt", "line/r1#id")])
async def test_batches_with_their_own_clocks_wait_for_a_client_and_come_end_to_end(
    tmp_path, monkeypatch, scheme, template
):
    monkeypatch.setattr(player, "_STAY_S", 0.5)
    (path := tmp_path / "log.csv").write_text(OWN_CLOCKS.replace("monomer", "R1.monomer"))
    plant = plant_at(f"{scheme}://127.0.0.1:{free_port()}", units(template))
    async with playing(plant, path, 1e4) as news:
        await asyncio.sleep(0.7)
        assert len(news) == 1
        async with agent_on(plant) as agent:
            await eventually(lambda: agent.seen(Heartbeat)[-1].clock > START + 3000)
    ids = [(event.value, event.at - START) for event in agent.seen(TagValue)]
    assert ids == [("", -60), ("A", 0), ("", 1201), ("B", 1320), ("", 2521)]
    readings = [(event.value, event.at - START) for event in agent.seen(Reading)]
    assert readings == [(100, 0), (60, 600), (19, 1200), (99, 1320), (50, 1920), (18, 2520)]


async def test_no_sample_is_lost_at_any_speed(tmp_path, monkeypatch):
    monkeypatch.setattr(player, "_STAY_S", 0.5)
    (path := tmp_path / "log.csv").write_text("batch,time,R1.monomer\n" + "".join(f"A,{n},{n}\n" for n in range(1500)))
    plant = plant_at(f"opc.tcp://127.0.0.1:{free_port()}", units("s=Id"))
    async with playing(plant, path, 1e9), agent_on(plant) as agent:
        await agent.next(Reading, value=1499)
    assert [event.value for event in agent.seen(Reading)] == list(range(1500))


def test_a_plant_with_only_the_handshake_is_told_what_to_change(cli, tmp_path):
    (plant := tmp_path / "plant.yaml").write_text(plant_text({"plc": {}}))
    (log := tmp_path / "log.csv").write_text(OWN_CLOCKS)
    outcome = cli("sim", plant, "--play", log)
    assert outcome.code == 2
    assert "give a unit `follow: tags`" in outcome.err
