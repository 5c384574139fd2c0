"""`demo`, `sim` and `run` as a user starts them."""

import contextlib
import json
import os
import signal
import socket
import subprocess
import sys

import psutil
import pytest

from tests.control.rig import line

BATCHPACE = [sys.executable, "-m", "batchpace"]


@contextlib.contextmanager
def started(*arguments, **options):
    command = [*BATCHPACE, *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, text=True, start_new_session=True, **pipes, **options) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.mark.long
@pytest.mark.parametrize(
    ("case", "transport", "orders", "starts"), [("resin", "opcua", 24, 72), ("brewery", "mqtt", 8, 24)]
)
def test_the_demo_finishes_every_order_with_each_start_acknowledged_once(case, transport, orders, starts, tmp_path):
    with started("demo", "--case", case, "--transport", transport, "--fast", "--json", cwd=tmp_path) as demo:
        out, err = demo.communicate(timeout=280)
    assert demo.returncode == 0, err
    summary = json.loads(out)
    assert (summary["orders"], summary["orders_completed"]) == (orders, orders)
    assert (summary["starts_acknowledged"], summary["duplicate_starts"], summary["starts_refused"]) == (starts, 0, 0)
    assert summary["solves"] > orders
    assert summary["milp_solves"] > 0
    assert not list(tmp_path.iterdir())


def test_ctrl_c_leaves_no_process_behind():
    with started("demo") as demo:
        next(text for text in demo.stderr if "orders finished" in text)
        children = psutil.Process(demo.pid).children(recursive=True)
        os.killpg(demo.pid, signal.SIGINT)
        _, err = demo.communicate(timeout=60)
    assert children
    assert not [child for child in children if child.is_running()]
    assert demo.returncode == 130
    assert "Traceback" not in err


def test_sim_and_run_work_together(tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    settings = f"connections: {{plc: {{url: 'opc.tcp://127.0.0.1:{port}', interval: 5ms}}}}\ncontrol: {{budget: 20ms}}"
    plant, orders = tmp_path / "plant.yaml", tmp_path / "orders.csv"
    plant.write_text(line(extra=settings))
    orders.write_text("order,recipe\nA,resin\nB,resin\n")
    flags = ["--orders", orders, "--mode", "auto", "--until-done", "--log-format", "json", "--listen", "127.0.0.1:0"]
    with started("sim", plant, "--speed", 20_000) as sim:
        next(text for text in sim.stderr if "Ctrl-C" in text)
        with started("run", plant, *flags, env={**os.environ, "TMPDIR": str(tmp_path)}) as run:
            _, log = run.communicate(timeout=120)
    assert run.returncode == 0, log
    messages = [json.loads(text)["message"] for text in log.splitlines()]
    assert {"A is finished", "B is finished"} <= set(messages)
    assert sum(message.endswith("is acknowledged") for message in messages) == 6
    assert not (tmp_path / "plant.journal").exists(), "a trial must not touch the real plant's journal"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [(["demo", "--case", "resn"], "resin"), (["demo", "--speed", "0"], "--speed"), (["run", "none.yaml"], "none.yaml")],
)
def test_bad_input_is_named(cli, arguments, cause):
    outcome = cli(*arguments)
    assert outcome.code == 2
    assert cause in outcome.err
