"""The solver's process: it may hang or die, and never outlives its parent."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from batchpace.runtime.worker import SolverFailed, SolverWorker, Worker
from batchpace.scheduling.plan import Budget
from batchpace.scheduling.problem import build_problem
from batchpace.scheduling.solve import solve
from tests.cases import case

ENGINE = "tests.scheduling.scripted_engine"
PATIENT = Budget(seconds=60)


@pytest.fixture(autouse=True)
def _engine_on_path(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[2]), prepend=os.pathsep)


@pytest.fixture
def worker():
    with Worker(ENGINE) as worker:
        yield worker


def test_the_worker_gives_the_same_plan_as_a_solve_in_process():
    problem, budget = build_problem(*case("resin")), Budget(work=0.01)
    with SolverWorker() as worker:
        assert worker.solve(problem, budget, seed=2).plan == solve(problem, budget, seed=2).plan


def test_an_overrun_is_killed_and_gives_the_best_so_far(worker):
    pid = worker.pid
    assert worker.run(["report", "hang"], Budget(seconds=0.05), grace_s=60) == "so far"
    assert not worker.wait_ready(0)
    assert worker.run([], PATIENT) == "final"
    assert not psutil.pid_exists(pid)


def test_a_short_overrun_does_not_cost_the_process(worker, monkeypatch):
    monkeypatch.setattr("batchpace.runtime.worker._LINGER_S", 60)
    assert worker.wait_ready()
    pid = worker.pid
    assert worker.run(["report", "dawdle", "report"], Budget(seconds=0.001), grace_s=60) == "so far"
    assert (worker.run([], PATIENT), worker.pid) == ("final", pid)


@pytest.mark.parametrize(
    ("script", "budget_s", "message"), [("hang", 0.05, "overran"), ("die", 60, "code 7"), ("raise", 60, "KeyError")]
)
def test_a_failure_with_no_plan_is_raised_and_the_next_solve_works(worker, script, budget_s, message):
    with pytest.raises(SolverFailed, match=message):
        worker.run([script], Budget(seconds=budget_s), grace_s=0)
    assert worker.run([], PATIENT) == "final"


def test_a_stopped_process_does_not_block_a_large_request(worker):
    assert worker.wait_ready()
    os.kill(worker.pid, signal.SIGSTOP)
    with pytest.raises(SolverFailed, match="overran"):
        worker.run(["x" * 5_000_000], Budget(seconds=0.05), grace_s=0)


def test_ctrl_c_and_stray_output_do_not_disturb_it(worker):
    assert worker.wait_ready()
    pid = worker.pid
    os.kill(pid, signal.SIGINT)
    assert (worker.run(["print"], PATIENT), worker.pid) == ("final", pid)


def test_closing_ends_the_process_for_good(worker):
    pid = worker.pid
    worker.close()
    assert not psutil.pid_exists(pid)
    assert not worker.wait_ready(0)
    with pytest.raises(SolverFailed, match="closed"):
        worker.run([], PATIENT)


def test_the_process_ends_in_mid_solve_when_its_parent_is_killed():
    program = (
        "from batchpace.runtime.worker import Budget, Worker;"
        f"Worker({ENGINE!r}).run(['print', 'hang'], Budget(seconds=600))"
    )
    with subprocess.Popen([sys.executable, "-c", program], stderr=subprocess.PIPE) as parent:
        assert parent.stderr.readline() == b"noise\n"
        parent.kill()
        # The child shares this pipe, so it closes only when both are gone.
        assert parent.communicate(timeout=60)[1] == b""


def test_a_process_that_dies_while_it_starts_is_a_failure_and_not_a_wait():
    with Worker("no_such_engine") as worker:
        assert not worker.wait_ready(60)
        assert "ended while it was starting" in worker.failure
