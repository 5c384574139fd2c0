"""`--started`, on the commands that draw futures or run a plant."""

import csv
import json
from datetime import timedelta

import pytest

from batchpace.api.inputs import load_orders
from batchpace.control.requests import AddStarted
from batchpace.examples import FOLDER
from batchpace.scheduling.plan import Budget
from batchpace.scheduling.problem import build_problem
from batchpace.scheduling.solve import solve
from batchpace_sim.policies.trial import Study, run_trial
from tests.cases import case
from tests.control.followed import HOUR, START, Followed
from tests.control.test_deviations import ORDERS, holdings, line

STARTED = "order,step,units,start,end\nB1,cool,R2,2027-02-28 23:00,\nB2,react,R1,2027-02-28 20:00,2027-03-01 10:00\n"


@pytest.fixture
def files(tmp_path):
    texts = {"plant.yaml": line("operator"), "orders.csv": "order,recipe\nB1,A\nB2,A\nB3,A\n", "started.csv": STARTED}
    for name, text in texts.items():
        (tmp_path / name).write_text(text)
    return [tmp_path / name for name in texts]


def test_promises_and_simulations_go_on_from_a_full_plant(cli, files, tmp_path):
    plant, orders, started = files
    flags = "--start", "2027-03-01", "--started", started
    promised = json.loads(cli("promise", plant, orders, *flags, "--json").out)["orders"]
    assert [each["p50_s"] / HOUR for each in promised] == [7, 21, 17]
    runs = "--runs", 1, "--jobs", 1
    assert not cli("simulate", plant, orders, *flags, *runs, "--csv", tmp_path / "each.csv").code
    with (tmp_path / "each.csv").open() as file:
        ends = [round(float(row["end_s"]) / HOUR) for row in csv.DictReader(file)]
    assert ends == [7, 21, 17] * 2
    assert not cli("compare", orders, plant, plant, *flags, *runs).code


def test_an_agent_takes_the_rows_once(files):
    plant = Followed(line("operator"), ORDERS)
    book = load_orders(files[1], plant.plant, "2027-03-01", started=files[2])
    request = AddStarted.of(book.started, START, "started.csv")
    assert not plant.ask(request)
    assert holdings(plant) == {"R1": ("B2", "react"), "R2": ("B1", "cool")}
    plant.wait(hours=2)
    assert not plant.report("B1", "filter", started=2)
    plant.restart(request)
    assert holdings(plant) == {"R1": ("B2", "react"), "F1": ("B1", "filter")}


@pytest.mark.parametrize("policy", ["predictive", "dispatch"])
@pytest.mark.parametrize(("name", "count", "hours"), [("resin", 6, 15), ("brewhouse", 3, 14), ("brewhouse", 3, 200)])
def test_no_step_that_has_begun_is_run_again(name, count, hours, policy, tmp_path):
    plant, orders, start = case(name)
    plan = solve(build_problem(plant, orders[:count], start), Budget(work=0.005)).plan
    now, begun = start + timedelta(hours=hours), [slot for slot in plan.slots.values() if slot.start_s < hours * HOUR]

    def told(at_s):
        return (start + timedelta(seconds=at_s)).isoformat() if at_s <= hours * HOUR else ""

    rows = [f"{s.order},{s.step},{'+'.join(s.units)},{told(s.start_s)},{told(s.end_s)}" for s in begun]
    (tmp_path / "started.csv").write_text("\n".join(["order,step,units,start,end", *rows]))
    book = load_orders(FOLDER / name / "orders.csv", plant, now, started=tmp_path / "started.csv")
    outcome = run_trial(Study(plant, orders[:count], now, started=book.started), policy, 0).outcome
    again = [slot for slot in outcome.steps if (slot.order, slot.step) in book.started and slot.start_s >= 0]
    assert (len(begun) > 2, outcome.orders_completed, again, outcome.starts_refused) == (True, count, [], 0)


def test_a_load_in_its_second_step_and_maintenance_that_is_over_may_be_listed(cli, files):
    plant, orders, started = files
    plant.write_text("""version: 1
units: {K: {batches: 3, maintenance: [{name: check, duration: 1h, from: 2027-02-20, to: 2027-02-28}]}}
recipes: {A: {steps: [{name: fire, units: {K: 4h}, load: hot, holds: true},
  {name: cool, same_unit: true, duration: 2h}]}}
""")
    rows = "order,step,units,start,end\nB1,cool,K,2027-02-28 23:00,\nB2,cool,K,2027-02-28 23:00,\n"
    rows += "K check 2027-02-20,maintenance,K,2027-02-27 20:00,"
    command = "schedule", plant, orders, "--start", "2027-03-01", "--started", started, "--json"
    started.write_text(rows + "2027-02-27 21:00")
    assert json.loads(cli(*command).out)["makespan_s"] == 7 * HOUR
    started.write_text(rows)
    assert "started.csv:4: the window of K check 2027-02-20 has closed" in cli(*command).err
