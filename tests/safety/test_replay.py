"""`batchpace replay`."""

import json
from contextlib import closing
from statistics import fmean

import pytest

from batchpace.control.requests import AddOrders
from batchpace.model.orders import Order
from batchpace_adapters.sqlite import SqliteJournal
from tests.safety.line import START, Line, plant_text

STEER = "steer: {setpoint: heat, min: 70, max: 90, q10: 2, per_hour: 3600}"


def record(path, story, text=None, orders=6, **options):
    text = text or plant_text()
    with closing(SqliteJournal(path, text, **options)) as journal:
        line = Line(orders, text=text, journal=journal)
        story(line)
        line.finish()
    return line


def replayed(cli, *arguments):
    outcome = cli("replay", *arguments, "--json")
    assert outcome.code == 0, outcome.err
    return json.loads(outcome.out)


def durations(report):
    return {(op["order"], op["step"]): round(op["end_s"] - op["start_s"]) for op in report["operations"]}


def true_durations(line):
    return {(run.job.batch, run.job.step): round(run.ended - run.started) for run in line.sim.floor.runs}


@pytest.fixture(scope="module")
def week(tmp_path_factory):
    path = tmp_path_factory.mktemp("replay") / "line.journal"
    return path, record(path, lambda line: None)


def test_it_reports_the_true_ends_and_changes_nothing(cli, week):
    path, line = week
    before = path.read_bytes()
    report = replayed(cli, path)
    assert durations(report) == true_durations(line)
    assert path.read_bytes() == before
    mix, react = report["by_step"]
    errors_s = [abs(took - 200) for (_, step), took in true_durations(line).items() if step == "react"]
    assert (react["name"], react["recipe_error_s"]) == ("resin/react", pytest.approx(fmean(errors_s)))
    assert [stage["stage"] for stage in react["stages"]] == [0.25, 0.5, 0.75]
    assert react["stages"][2]["error_s"] < react["stages"][0]["error_s"] < react["recipe_error_s"] / 2
    assert (mix["stages"][1]["error_s"], mix["stages"][1]["coverage"]) == (pytest.approx(0, abs=0.01), 1)
    assert sum(unit["steps"] for unit in report["by_unit"]) == 12


def test_it_prints_a_table_by_step_and_by_unit(cli, week):
    rows = [row.split() for row in cli("replay", week[0]).out.splitlines()]
    assert ["resin/mix", "6", "1", "min", "1", "min", "0", "s", *["0", "s", "(100%)"] * 3] in rows
    assert [row[0] for row in rows if row and row[0] in ("Unit", "M", "R1", "R2")] == ["Unit", "M", "R1", "R2"]


def test_another_plant_file_gives_its_own_predictions(cli, week, tmp_path):
    (other := tmp_path / "plant.yaml").write_text(plant_text().replace("done_at: 20", "done_at: 10"))
    late = replayed(cli, week[0], "--plant", other)["by_step"][1]["stages"][2]
    assert (late["bias_s"] > 50, late["coverage"]) == (True, 0)


@pytest.mark.parametrize("react", ["", STEER])
def test_it_predicts_what_the_live_agent_did_at_that_moment(cli, tmp_path, react):
    text = plant_text(react, "heartbeat_timeout: 25s, solve_every: 20s").replace("holds: true, ", "")
    live = {}

    def story(line):
        line.ask(AddOrders((Order("B1", "resin", weight=100),), "planner"))
        while not line.controller.finished:
            live[line.sim.now - START] = line.wait(1).predictions.get(("B1", "react"))

    line = record(tmp_path / "j", story, text, orders=0)
    assert (len(line.sim.floor.runs[-1].steered) > 1) == bool(react)
    op = replayed(cli, tmp_path / "j")["operations"][-1]
    for each in op["predictions"]:
        then = live[int(op["start_s"] + each["stage"] * (op["end_s"] - op["start_s"])) - 1]
        assert each["p50_s"] == pytest.approx(then.p50 - START, abs=1)


def test_a_step_that_was_held_is_not_judged(cli, tmp_path):
    def story(line):
        line.wait(30)
        (run,) = line.sim.floor.running[:1]
        line.sim.break_unit(run.job.units[0])
        line.wait(20)
        line.sim.repair(run.job.units[0])
        held.append((run.job.batch, run.job.step))

    held = []
    line = record(tmp_path / "j", story, orders=2)
    assert true_durations(line).keys() - durations(replayed(cli, tmp_path / "j")).keys() == {*held}


def test_it_goes_on_across_restarts_and_settings_of_the_clock(cli, tmp_path):
    def story(line):
        line.wait(100)
        line.crash(10)
        line.wait(100)
        line.set_clock(86400.0)
        line.wait(100)
        line.set_clock(-3600.0)

    line = record(tmp_path / "j", story)
    report = replayed(cli, tmp_path / "j")
    assert durations(report) == true_durations(line)
    record(tmp_path / "calm", lambda line: line.wait(300))
    errors_s = [each["by_step"][1]["stages"][2]["error_s"] for each in (report, replayed(cli, tmp_path / "calm"))]
    assert errors_s[0] == pytest.approx(errors_s[1], abs=2)


def test_it_judges_what_retention_has_left(cli, tmp_path):
    line = record(tmp_path / "j", lambda line: None, history_bytes=35_000)
    report = replayed(cli, tmp_path / "j")
    assert 2 <= len(report["operations"]) < 12
    assert durations(report).items() <= true_durations(line).items()


def test_it_reads_the_journal_of_a_running_agent(cli, tmp_path):
    reports = []
    record(tmp_path / "j", lambda line: (line.wait(70), reports.append(replayed(cli, tmp_path / "j"))), orders=1)
    assert durations(reports[0]) == {("B1", "mix"): 60}


def test_what_is_no_journal_is_refused(cli, tmp_path):
    (tmp_path / "text").write_text(plant_text())
    (tmp_path / "empty").touch()
    SqliteJournal(tmp_path / "unused", "").close()
    for name, words in {"gone": "no such file", "text": "not a Batchpace", "empty": "empty", "unused": "empty"}.items():
        outcome = cli("replay", tmp_path / name)
        assert (outcome.code, words in outcome.err, outcome.out) == (2, True, "")
    assert not (tmp_path / "gone").exists()
