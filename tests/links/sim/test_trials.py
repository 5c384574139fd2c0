"""What tells a simulated plant from a real one, and the journal that each gets."""

import asyncio
import tempfile

import pytest

from batchpace.cli import trials
from batchpace.cli.commands import sim
from batchpace.cli.links import make_links
from batchpace.messages import Heartbeat, Reading
from batchpace_adapters.links.channel import Channel
from batchpace_sim.plant import SimulatedPlant
from tests.links.plcs import mqtt_plc, ua_plc
from tests.links.rig import agent_on, free_port, plant_at, tags_of

START = 1_803_888_000


@pytest.fixture(autouse=True)
def own_temporary_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))


async def test_a_trial_keeps_its_journal_until_the_simulated_plant_is_started_again(tmp_path):
    plant = plant_at(f"mqtt://127.0.0.1:{free_port()}")
    earlier, another = trials.trial_journal(plant, START), trials.trial_journal(plant_at("mqtt://127.0.0.1:1"), START)
    for journal in (earlier, another):
        journal.write_text("finished orders")
    serving = asyncio.create_task(sim._serve(SimulatedPlant(plant, START), 600.0, "127.0.0.1"))
    try:
        async with agent_on(plant) as agent:
            await agent.next(Heartbeat)
        assert [await trials.default_journal(plant, tmp_path / "plant.yaml", make_links(plant)) for _ in range(2)] == [
            earlier
        ] * 2
        assert (earlier.exists(), another.exists()) == (False, True)
    finally:
        serving.cancel()
        await asyncio.wait([serving])


async def test_a_plant_that_is_real_or_silent_gets_the_real_journal_and_silence_a_warning(
    tmp_path, monkeypatch, caplog
):
    async with mqtt_plc() as plc:
        plant, file = plant_at(plc.url), tmp_path / "plant.yaml"
        assert await trials.default_journal(plant, file, make_links(plant)) == tmp_path / "plant.journal"
        assert "batchpace sim" not in caplog.text
        plc.beating = False
        monkeypatch.setattr(trials, "_PROBE_S", 0.0)
        assert await trials.default_journal(plant, file, make_links(plant)) == tmp_path / "plant.journal"
        assert "start `batchpace sim` first" in caplog.text


async def test_a_clock_that_is_no_time_does_not_become_the_agents():
    async with mqtt_plc() as plc, agent_on(plant_at(plc.url, simulated=True)) as agent:
        for count, payload in enumerate([b"NaN", b"inf", b"1e300", b"-1", b"255"]):
            await plc.publish("plc/sim_clock", payload)
            await plc.publish("R1/pv_monomer", count)
            await agent.next(Reading, value=count)
            assert (await agent.next(Heartbeat)).clock is None


async def test_a_clock_byte_neither_sets_the_time_nor_hides_a_stopped_plc():
    async with ua_plc(without=()) as plc:
        await plc.set("", "sim_clock", 255.0)
        async with agent_on(plant_at(plc.url)) as agent:
            assert (await agent.next(Heartbeat)).clock is None
        plc.beating = False
        findings = await make_links(plant_at(plc.url, heartbeat_timeout="0.3s"))["plc"].inspect()
    assert [finding.tag.name for finding in findings if finding.fault] == ["heartbeat"]


def test_a_garbled_clock_leaves_the_last_time_standing():
    channel = Channel(tags_of(plant_at("mqtt://127.0.0.1:1", simulated=True)), 1.0, lambda event: None)
    for value in (START, "soon", None):
        channel.set_clock(value)
    assert channel.clock == START


@pytest.mark.parametrize(
    ("simulated", "marked", "follows"), [(None, False, False), (True, False, True), (False, True, False)]
)
async def test_a_clock_is_followed_only_from_the_simulator_or_when_the_file_says_so(simulated, marked, follows):
    async with ua_plc(without=() if marked else ("sim_start",)) as plc:
        for name in ("sim_start", "sim_clock")[not marked :]:
            await plc.set("", name, float(START))
        async with agent_on(plant_at(plc.url, simulated=simulated)) as agent:
            assert (await agent.next(Heartbeat)).clock == (START if follows else None)


def test_the_simulators_tags_are_not_looked_for_on_another_host():
    tags = tags_of(plant_at("mqtt://plc.invalid", insecure=True))
    assert {tag.name for tag in tags.tags.values()} - {tag.name for tag in tags.used} == {"sim_start", "sim_clock"}
