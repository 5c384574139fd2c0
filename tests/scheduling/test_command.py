"""`batchpace schedule`."""

import csv
import json
from xml.etree import ElementTree

import pytest

from batchpace.examples import FOLDER
from batchpace.runtime.worker import SolverWorker
from batchpace.scheduling.plan import Budget
from batchpace.scheduling.solve import solve

CELLAR = FOLDER / "cellar" / "plant.yaml"
ORDERS = "order,recipe,quantity,due\nA,pale,20,5d\n=B<i>,stout,40,\nhuge,pale,99,\n"


@pytest.fixture
def schedule(cli, tmp_path, monkeypatch):
    """Runs the command on the cellar, with the solver in this process. Keywords are tables for those flags."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(SolverWorker, "start", lambda *_: None)
    monkeypatch.setattr(SolverWorker, "prepare", lambda *_: None)
    monkeypatch.setattr(SolverWorker, "solve", lambda _, problem, __, **k: solve(problem, Budget(work=0.01), **k))

    def run(*flags, orders=ORDERS, **tables):
        for name, text in {"orders": orders, **tables}.items():
            (tmp_path / f"{name}.csv").write_text(text)
        files = [part for name in tables for part in (f"--{name}", f"{name}.csv")]
        return cli("schedule", CELLAR, "orders.csv", "--start", "2027-03-01", *files, *flags)

    return run


def operation(outcome, order, step):
    return next(op for op in json.loads(outcome.out)["operations"] if (op["order"], op["step"]) == (order, step))


def test_a_job_shop_is_solved_in_the_worker(cli, tmp_path):
    (tmp_path / "shop.fjs").write_text("2 2\n2 1 0 3 1 1 3\n2 1 0 3 1 1 1\n")
    outcome = cli("schedule", tmp_path / "shop.fjs", "--json", "--budget", "1min", "--gantt", tmp_path / "shop.svg")
    result = json.loads(outcome.out)
    assert (result["status"], result["cost"], result["bound"], result["makespan_s"]) == ("optimal", 7, 7, 7)
    assert result["operations"][0] == {
        "order": "J1",
        "step": "O1",
        "units": ["M0"],
        "start_s": 0,
        "end_s": 3,
        "leaves_s": 3,
    }
    assert "J2 O2: 6 to 7" in (tmp_path / "shop.svg").read_text()


def test_the_text_names_the_late_and_the_unplanned(schedule):
    outcome = schedule()
    assert outcome.code == 0
    assert "before brew for brew days to open" in outcome.out
    assert "huge is not planned: no unit for brew takes its quantity" in outcome.out


def test_the_json_has_its_fields(schedule):
    result = json.loads(schedule("--json").out)
    assert result["start"] == "2027-03-01T00:00:00+01:00"
    assert {"status", "bound", "solve_s", "cost", "makespan_s", "completion_s", "tardiness_s", "changeover_cost"} < set(
        result
    )
    assert [len(result[key]) for key in ("operations", "unplanned", "late", "utilisation")] == [10, 1, 1, 17]


def test_names_stay_text_in_the_csv_the_chart_and_the_page(schedule, tmp_path):
    schedule("--csv", "plan.csv", "--gantt", "plan.svg")
    schedule("--gantt", "plan.html")
    assert {row["order"] for row in csv.DictReader((tmp_path / "plan.csv").read_text().splitlines())} == {"A", "'=B<i>"}
    assert "=B<i>" in set(ElementTree.parse(tmp_path / "plan.svg").getroot().itertext())
    assert "<i>" not in (tmp_path / "plan.html").read_text()


def test_the_chart_shows_holds_changeovers_and_shifts(schedule, tmp_path):
    schedule("--gantt", "plan.svg", pins="order,step,unit\nA,ferment,FV08\n=B<i>,ferment,FV08\n")
    words = set(ElementTree.parse(tmp_path / "plan.svg").getroot().itertext())
    assert {"held", "changeover", "shift", "unavailable", "day shift", "changeover from pale to stout: 4 h"} < words


@pytest.mark.parametrize("name", ["brewhouse", "specialty"])
def test_a_plan_with_turns_and_cleanings_comes_back_from_its_own_csv(cli, schedule, tmp_path, name):
    files = FOLDER / name / "plant.yaml", FOLDER / name / "orders.csv", "--start", "2027-03-01", "--json"
    first = json.loads(cli("schedule", *files, "--csv", "plan.csv", "--gantt", "plan.svg").out)
    again = json.loads(cli("schedule", *files, "--pins", "plan.csv").out)
    assert (again["operations"], again["breaches"]) == (first["operations"], [])
    assert (bool(first["cleanings"]), first["operations"][0].get("turn")) == (True, 1 if name == "brewhouse" else None)
    assert all(word in (tmp_path / "plan.svg").read_text() for word in ("cleaning before", "(no unit)"))


def test_the_milp_says_which_rules_it_leaves_out(cli, schedule):
    done = cli("schedule", FOLDER / "brewhouse/plant.yaml", FOLDER / "brewhouse/orders.csv", "--method", "milp")
    assert "does not model `shelf_life` or the `needs` of a step that pauses" in done.err


def test_a_plan_pinned_in_full_comes_back_without_a_solver(schedule, tmp_path, monkeypatch):
    before = json.loads(schedule("--csv", "plan.csv", "--json").out)
    monkeypatch.delattr(SolverWorker, "solve")
    after = json.loads(schedule("--json", pins=(tmp_path / "plan.csv").read_text()).out)
    assert (after["operations"], after["status"]) == (before["operations"], "optimal")
    assert json.loads(schedule("--json", orders="order,recipe\n").out)["operations"] == []


def test_a_plan_goes_on_from_steps_that_have_started(schedule):
    outcome = schedule("--json", started="order,step,unit,start,end\nA,ferment,FV03,2027-02-26 00:00,\n")
    crash = operation(outcome, "A", "crash")
    assert (crash["units"], crash["start_s"]) == (["FV03"], 4 * 86400)


def test_a_started_step_with_no_end_is_over_when_the_next_has_begun(schedule):
    rows = "A,brew,BH,2027-02-26 00:00\nA,ferment,FV03,2027-02-26 06:30\n"
    brew = operation(schedule("--json", started=f"order,step,unit,start\n{rows}"), "A", "brew")
    assert (brew["end_s"], brew["leaves_s"]) == (-65.5 * 3600, -64.5 * 3600)


@pytest.mark.parametrize(
    ("flag", "rows", "message"),
    [
        ("pins", "Z,brew,BH,", "2: unknown order 'Z'"),
        ("pins", "A,brw,BH,", "2: unknown step 'brw'; did you mean 'brew'?"),
        ("pins", "A,brew,CAN,", "2: A/brew cannot run on CAN; the units that take it are BH"),
        ("pins", "A,brew,,", "2: a pin needs units, a start, or both"),
        ("pins", "A,brew,BH,\nA,brew,,2d", "3: A/brew is already on line 2"),
        ("pins", "A,brew,,2027-02-01", "2: the pinned start is before the plan's"),
        ("started", "A,brew,BH,2027-02-28\nA,ferment,FV01,2027-02-20", "3: A/ferment starts before brew"),
        ("started", "A,brew,BH,2d", "2: the start is after the plan's"),
        ("started", "A,brew,BH,2027-02-28\n=B<i>,brew,BH,2027-02-28", "3: BH still has A/brew in it"),
    ],
)
def test_a_bad_row_is_refused_with_its_line(schedule, flag, rows, message):
    outcome = schedule(**{flag: f"order,step,units,start\n{rows}\n"})
    assert outcome.code == 2
    assert f"{flag}.csv:{message}" in outcome.err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--budget", "fast"], "--budget"),
        (["--budget", "0s"], "--budget"),
        (["--start", "soon"], "--start"),
        (["--gantt", "plan.png"], ".svg or .html"),
        (["--csv", "orders.csv"], "would overwrite"),
        (["--csv", "nowhere/plan.csv"], "a folder that exists"),
    ],
)
def test_a_bad_flag_is_refused(schedule, tmp_path, flags, message):
    outcome = schedule(*flags)
    assert (outcome.code, (tmp_path / "orders.csv").read_text()) == (2, ORDERS)
    assert message in outcome.err
