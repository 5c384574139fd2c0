"""`batchpace run` as a process of its own, over real sockets."""

import asyncio
import signal
import sys
from contextlib import asynccontextmanager

import pytest

from batchpace.cli.links import serve_plant
from batchpace.files.yaml.plant_file import parse_plant
from batchpace.messages import Go
from batchpace_adapters.sqlite_file import recording
from batchpace_sim.plant import SimulatedPlant
from tests.safety.line import START, plant_text

# Once an agent has been silent for this long, the simulated plant stops waiting for it.
TEXT = plant_text(control="heartbeat_timeout: 600s, budget: 100ms")


@asynccontextmanager
async def agent(folder):
    arguments = ["run", folder / "plant.yaml", "--orders", folder / "orders.csv", "--journal", folder / "line.journal"]
    arguments += ["--mode", "auto", "--until-done", "--listen", "127.0.0.1:0"]
    process = await asyncio.create_subprocess_exec(
        sys.executable, "-m", "batchpace", *arguments, stderr=asyncio.subprocess.PIPE
    )
    try:
        yield process
    finally:
        if process.returncode is None:
            process.kill()
            await process.communicate()


@pytest.mark.long
async def test_an_agent_killed_as_its_go_arrives_restarts_and_a_second_one_is_refused(tmp_path):
    sim = SimulatedPlant(parse_plant(TEXT), START)
    write, gos, going = sim.write, [], asyncio.Event()

    def hold_back_the_first_go(message):
        if isinstance(message, Go) and message.unit != "M" and not killed:
            gos.append(message)
            going.set()
            return []
        return write(message)

    sim.write, killed = hold_back_the_first_go, False
    (tmp_path / "orders.csv").write_text("order,recipe\nB1,resin\nB2,resin\n")
    async with asyncio.timeout(240), serve_plant(sim.plant, sim, None) as served:
        (tmp_path / "plant.yaml").write_text(f"{TEXT}connections: {{plc: {{url: '{served.connections['plc'].url}'}}}}")
        async with agent(tmp_path) as first:
            await going.wait()
            first.send_signal(signal.SIGSTOP)
            async with agent(tmp_path) as second:
                assert b"another agent is running" in (await second.communicate())[1]
                assert second.returncode == 1
            first.kill()
            await first.communicate()
        # The PLC starts the step, and the agent that asked for it never hears so.
        killed = True
        sim.plc.go(gos[0])
        assert len(sim.floor.runs) == 2
        with recording(tmp_path / "line.journal") as left:
            assert [table for table, _, value in left.rows() if '"go":true' in value] == ["commands"]
        async with agent(tmp_path) as third:
            log = (await third.communicate())[1].decode()
    assert third.returncode == 0, log
    assert f"Command {gos[0].seq} to {gos[0].unit} is acknowledged" in log
    assert sorted((run.job.batch, run.job.step) for run in sim.floor.runs) == [
        (order, step) for order in ("B1", "B2") for step in ("mix", "react")
    ]
    assert sim.plc.duplicate_starts == 0
