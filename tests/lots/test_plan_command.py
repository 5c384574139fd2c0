import json
from dataclasses import asdict, replace
from xml.etree import ElementTree

import psutil
import pytest

from batchpace.cli.plan_handover import lots_opening
from batchpace.files.yaml.plant_file import parse_plant
from batchpace.lots.choice import changes, choose
from batchpace.lots.plan import Lot, LotPlan
from batchpace.lots.plan_file import Decision
from batchpace.model.errors import InputError
from tests.lots import plasticiser
from tests.lots.plasticiser import FILES

PLAN = "plan", FILES / "plant.yaml", FILES / "demand.csv", "--period", 24


def front_of(*sizes):
    return [asdict(LotPlan(tuple(Lot("x", "mix", "A", size, 0, 1) for size in sizes), 1, 0, 0))]


def stored(tmp_path, **changed):
    content = Decision(plasticiser.problem(), plasticiser.front(), 2).as_json() | changed
    (tmp_path / "plan.json").write_text(json.dumps(content))
    return tmp_path / "plan.json"


def test_plan_solves_in_a_worker_that_is_gone_afterwards(cli):
    before = set(psutil.Process().children())
    result = cli(*PLAN, "--budget", "0.3s", "--start", "2027-03-01 06:00", "--confidence", 0.8, "--json")
    plan = json.loads(result.out)
    assert (plan["start"], plan["period"], plan["confidence"]) == ("2027-03-01T06:00:00+00:00", 24, 0.8)
    assert plan["front"][0].keys() >= {"makespan_s", "changeover_cost", "storage_cost", "lots"}
    assert plan["front"][0]["lots"][0].keys() >= {"recipe", "step", "unit", "input", "start_s", "end_s"}
    assert set(psutil.Process().children()) <= before


def test_the_next_period_picks_the_nearest_plan(cli, tmp_path, no_worker):
    first = cli(*PLAN, "--pick", 3, "--out", tmp_path / "24.json")
    assert "Lots of plan 3" in first.out
    again = json.loads(cli(*PLAN, "--previous", tmp_path / "24.json", "--json").out)
    assert (again["chosen"], {change["change"] for change in again["changes"]}) == (3, {0})
    cheapest = cli(*PLAN, "--previous", tmp_path / "24.json", "--pick", "cheapest").out
    assert f"Lots of plan {len(again['front'])}" in cheapest
    assert "Changes from the previous period" in cheapest


def test_the_files_are_saved_when_the_output_is_cut_short(cli, tmp_path, no_worker, monkeypatch):
    def closed_pipe(_):
        raise OSError("the pipe is closed")

    monkeypatch.setattr("batchpace.documents.document.Document.as_text", closed_pipe)
    assert cli(*PLAN, "--out", tmp_path / "24.json", "--gantt", tmp_path / "24.svg").code == 1
    assert json.loads((tmp_path / "24.json").read_text())["period"] == 24
    assert (tmp_path / "24.svg").exists()


def test_lots_are_compared_by_their_number_in_their_step():
    def plan(*sizes):
        return LotPlan(tuple(Lot("x", "mix", "A", size, n, n + 1) for n, size in enumerate(sizes)), 0, 0, 0)

    assert [(c.lot, c.change) for c in changes(plan(5, 7), plan(6, 4, 2))] == [(1, 1), (2, -3), (3, 2)]
    assert choose([plan(12), plan(7, 5), plan(4, 8)], "nearest", plan(5, 7)) == 3


def test_the_charts_show_flows_and_stocks_and_keep_names_as_text(cli, tmp_path, no_worker):
    (tmp_path / "plant.yaml").write_text((FILES / "plant.yaml").read_text().replace("DOP", "<b>DOP"))
    (tmp_path / "demand.csv").write_text("recipe,quantity\n<b>dop,7.2\n")
    for name in ("plan.svg", "plan.html"):
        assert cli("plan", tmp_path / "plant.yaml", tmp_path / "demand.csv", "--gantt", tmp_path / name).code == 0
    words = list(ElementTree.parse(tmp_path / "plan.svg").getroot().itertext())
    assert {"<b>DOP", "10 → 9", "9 → 7.2", "<b>DOP after esterify-1", "peak 0 of 16"} <= set(words)
    page = (tmp_path / "plan.html").read_text(encoding="utf-8")
    assert "makespan (h)" in page
    assert "<b>" not in page


def test_plan_warns_of_a_plan_that_the_line_cannot_run(cli, tmp_path, no_worker):
    steps = [{"name": name, "units": {"A": "1h"}, "storage": {"limit": 0}} for name in ("mix", "dry")]
    (tmp_path / "plant.yaml").write_text(
        json.dumps({"version": 1, "units": {"A": {}}, "recipes": {"x": {"steps": steps}}})
    )
    (tmp_path / "demand.csv").write_text("recipe,quantity\nx,5\n")
    done = cli("plan", tmp_path / "plant.yaml", tmp_path / "demand.csv")
    assert (done.code, "`run` will refuse plan 1" in done.err) == (0, True)


def test_a_plan_that_fails_the_checker_is_not_shown(cli, no_worker, monkeypatch):
    wrong = replace(plasticiser.front()[0], changeover_cost=1)
    monkeypatch.setattr("batchpace.cli.plan_lots.Worker.run", lambda *_, **__: [wrong])
    result = cli(*PLAN)
    assert (result.code, result.out) == (1, "")
    assert "failed its check" in result.err


@pytest.mark.parametrize(
    ("demand", "flags", "message"),
    [
        ("recipe,quantity\nDOP,2", [], "DOP, step esterify-1: a demand of 2 takes an input of 2.77778, less than"),
        ("recipe,quantity\nDOPP,9", [], "demand.csv:2: unknown recipe 'DOPP'"),
        ("recipe,quantity\nDOP,9\ndop,9", [], "demand.csv:3: DOP is already on line 2"),
        ("recipe,quantity\nDOP,", [], "demand.csv:2: DOP has no quantity"),
        ("recipe,quantity\nDOP,-9", [], "demand.csv:2: DOP: quantity must be between 0"),
        ("recipe,quantity,low\nDOP,9,10", [], "demand.csv:2: DOP: the quantity (9) must lie between"),
        ("recipe,quantity,period\nDOP,9,1\nDOA,9,2", [], "demand.csv:3: a plan is for one period"),
        ("recipe,quantity\n", [], "this one has 0"),
        ("recipe,quantity\nDOP,9", ["--period", 70], "no unit can take a lot in period 70"),
        ("recipe,quantity\nDOP,9", ["--confidence", "nan"], "--confidence must be between 0 and 1"),
        ("recipe,quantity\nDOP,9", ["--pick", "nearest"], "needs --previous"),
        ("recipe,quantity\nDOP,9", ["--pick", "0"], "--pick '0'"),
        ("recipe,quantity\nDOP,9", ["--pick", "99"], "the front has only"),
    ],
)
def test_bad_input_is_refused(cli, tmp_path, no_worker, demand, flags, message):
    (tmp_path / "demand.csv").write_text(demand)
    result = cli("plan", FILES / "plant.yaml", tmp_path / "demand.csv", *flags)
    assert (result.code, result.out) == (2, "")
    assert message in result.err


@pytest.mark.parametrize(
    ("row", "message"),
    [("E9.scale,5", "unknown unit"), ("E1.size,5", "not like UNIT.factor"), ("E1.scale,0", "wear.csv:2: E1.scale")],
)
def test_bad_wear_is_refused(cli, tmp_path, row, message):
    (tmp_path / "wear.csv").write_text(f"parameter,value\n{row}\n")
    assert message in cli(*PLAN, "--wear", tmp_path / "wear.csv").err


@pytest.mark.parametrize(
    ("changed", "message"),
    [({"version": 2}, "has version 2"), ({"chosen": 99}, "chosen is 99"), ({"front": [{}]}, "front.0.lots")]
    + [({"chosen": 1, "front": front_of()}, "plan 1 has no lots")]
    + [({"chosen": 1, "front": front_of(size)}, f"x/mix cannot have a lot of {size:g}") for size in (-4, 1e200)],
)
def test_a_bad_stored_plan_is_refused(cli, tmp_path, changed, message):
    result = cli(*PLAN, "--previous", stored(tmp_path, **changed))
    assert result.code == 2
    assert message in result.err


def test_run_takes_the_chosen_plan_with_the_same_ids_after_a_restart(tmp_path):
    problem = plasticiser.problem()
    read, start = lots_opening(stored(tmp_path), problem.plant), problem.start.timestamp()
    [early], [late] = read(start - 100), read(start + 100)
    assert [order.quantity for order in early.orders] == [lot.input for lot in plasticiser.front()[1].lots]
    assert (early.orders[0].release, late.orders[0].release, late.keep_known) == (start, start + 100, True)
    assert [order.id for order in early.orders] == [order.id for order in late.orders]


@pytest.mark.parametrize("edit", [("capacity: 18", "capacity: 12"), ("DOP", "DUP"), ("condense", "distil")])
def test_run_refuses_a_plan_for_another_plant(tmp_path, edit):
    plant = parse_plant((FILES / "plant.yaml").read_text().replace(*edit), "plant.yaml")
    with pytest.raises(InputError, match="does not fit this plant file"):
        lots_opening(stored(tmp_path), plant)
