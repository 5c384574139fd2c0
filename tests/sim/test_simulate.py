import json
from xml.etree import ElementTree

import pytest
from scipy import stats

from batchpace_sim.harness import Harness
from batchpace_sim.policies.comparison import interval
from batchpace_sim.policies.trial import POLICIES
from tests.sim.bench import HOUR

PLANT = """
version: 1
name: <b>Line</b> [red]
objective: {completion: 1}
units: {M: {mode: shadow}, R1: {kind: reactor}, R2: {kind: reactor}}
recipes:
  resin:
    steps:
      - {name: mix, units: {M: 4h}, holds: true, max_wait: 3h}
      - name: react
        units: {reactor: 12h}
        model: {kind: first_order, signal: x, initial: 100, done_at: 20, sample_every: 10min, batch_spread: 0.2}
"""


@pytest.fixture
def simulate(cli, tmp_path):
    def run(*flags, plant=PLANT, orders="A B <i>C D", scenario=None):
        (tmp_path / "plant.yaml").write_text(plant)
        (tmp_path / "orders.csv").write_text("order,recipe\n" + "".join(f"{name},resin\n" for name in orders.split()))
        if scenario:
            (tmp_path / "upsets.yaml").write_text(f"version: 1\n{scenario}")
            flags += "--scenario", tmp_path / "upsets.yaml"
        defaults = "--start", "2027-03-01", "--runs", 1, "--jobs", 1, "--work", 0.002
        return cli("simulate", tmp_path / "plant.yaml", tmp_path / "orders.csv", *defaults, *flags)

    return run


def test_every_policy_finishes_and_prediction_beats_waiting_for_a_free_reactor(simulate):
    done = simulate("--policy", ",".join(POLICIES), "--runs", 2, "--json")
    result = json.loads(done.out)
    means = result["policies"]
    assert (done.code, done.err, list(means)) == (0, "", list(POLICIES))
    assert all(figures["orders_completed"] == 4 for figures in means.values())
    assert means["predictive"].keys() >= {"cost", "makespan_s", "tardiness_s", "hold_breaches", "plan_changes"}
    assert means["clairvoyant"]["cost"] <= means["predictive"]["cost"] < means["dispatch"]["cost"]
    assert means["fixed"]["plan_changes"] == means["clairvoyant"]["hold_breaches"] == 0
    gap = result["differences"]["dispatch"]["completion_s"]
    assert gap["mean"] == pytest.approx(means["predictive"]["completion_s"] - means["dispatch"]["completion_s"])


def test_the_clairvoyant_knows_the_durations_from_its_first_solve(simulate, monkeypatch):
    known, solve = [], Harness.solve

    def watched(harness, task):
        known.append(bool(task.problem.durations))
        return solve(harness, task)

    monkeypatch.setattr(Harness, "solve", watched)
    assert simulate("--policy", "clairvoyant").code == 0
    assert set(known) == {True}


@pytest.mark.long
def test_a_seed_gives_one_result_on_any_number_of_cores(simulate):
    alone, shared = (simulate("--runs", 2, "--seed", 5, "--jobs", jobs, "--json").out for jobs in (1, 2))
    assert alone == shared
    second = json.loads(simulate("--seed", 6, "--json").out)["policies"]["predictive"]["cost"]
    first, repeated = json.loads(alone)["each_run"]["predictive"]["cost"]
    assert first != repeated == second


def test_with_no_variation_the_figures_are_the_recipes(simulate):
    steady = PLANT.replace(", batch_spread: 0.2", "")
    means = json.loads(simulate("--policy", "events,dispatch", "--json", plant=steady, orders="A B").out)["policies"]
    assert [figures["completion_s"] for figures in means.values()] == [(16 + 20) * HOUR] * 2


def test_every_policy_comes_through_a_scenario(simulate):
    scenario = """
slow_steps: [{unit: R1, factor: 2, known: true}]
breakdowns: [{unit: R2, at: 10h, for: 5h}]
sensor_faults: [{unit: R1, at: 8h, fault: impossible}]
rush_orders: [{order: X, recipe: resin, at: 20h, weight: 5}]
cancellations: [{order: A, at: 6h}]
"""
    result = json.loads(simulate("--policy", ",".join(POLICIES), "--json", orders="A B C", scenario=scenario).out)
    assert {figures["orders_completed"] for figures in result["policies"].values()} == {result["orders"]} == {3}


def test_a_standstill_ends_the_run_with_a_warning(simulate):
    done = simulate(orders="A B", scenario="breakdowns: [{unit: M, at: 5h}]")
    assert done.code == 0
    assert "predictive came to a standstill" in done.err
    assert "up to the standstill. B is not planned: " in done.err
    assert "dispatch came to a standstill in 1 of 1 runs. With seed 0 it finished 1 of 2 orders" in done.err


def test_a_side_branch_starts_after_its_batch_has_gone_on_in_the_same_unit(simulate):
    steps = """
      - {name: pitch, units: {FV: 30min}, holds: true}
      - {name: ferment, same_unit: true, duration: 9h, holds: true}
      - {name: wait, after: [pitch], duration: 4h}
      - {name: dry hop, after: [wait], duration: 1h}
      - {name: crash, after: [ferment, dry hop], same_unit: true, duration: 3h}
    """
    plant = f"version: 1\nunits: {{FV: {{}}}}\nrecipes:\n  resin:\n    steps:{steps}"
    done = simulate("--policy", "predictive", "--json", plant=plant, orders="A")
    assert json.loads(done.out)["policies"]["predictive"]["orders_completed"] == 1


def test_names_stay_text_in_the_table_and_the_report(simulate, tmp_path):
    done = simulate("--report", tmp_path / "report.html")
    assert done.out.startswith("<b>Line</b> [red], 4 orders")
    html = (tmp_path / "report.html").read_text(encoding="utf-8")
    page = ElementTree.fromstring(html.replace('<meta charset="utf-8">', ""))
    charts = page.findall(".//{http://www.w3.org/2000/svg}svg")
    assert len(charts) == 2
    assert all("<i>C" in "".join(chart.itertext()) for chart in charts)
    assert "<b>Line</b>" in page.find("body/h1").text


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--policy", "events,dispach"), "did you mean 'dispatch'"),
        (("--policy", ","), "unknown policy"),
        (("--runs", 0), "--runs"),
        (("--work", "nan"), "--work"),
        (("--start", "soon"), "--start"),
        (("--scenario", "missing.yaml"), "no such file"),
        (("--report", "missing/report.html"), "folder that exists"),
    ],
)
def test_bad_flags_are_refused(simulate, flags, cause):
    done = simulate(*flags)
    assert (done.code, done.out) == (2, "")
    assert cause in done.err


def test_the_report_does_not_overwrite_an_input(simulate, tmp_path):
    assert simulate("--report", tmp_path / "plant.yaml").code == 2
    assert (tmp_path / "plant.yaml").read_text() == PLANT


def test_an_empty_order_book_is_refused(simulate):
    assert "no orders" in simulate(orders="").err


def test_intervals_are_students():
    ours, theirs = [3.0, 5.0, 4.5, 9.0], [4.0, 5.5, 6.0, 9.2]
    found = interval([a - b for a, b in zip(ours, theirs, strict=True)])
    assert (found.low, found.high) == pytest.approx(tuple(stats.ttest_rel(ours, theirs).confidence_interval()))
    assert interval([2.0]).low is None


def test_a_step_that_the_agent_ends_is_ended_under_every_policy(simulate):
    asked = PLANT.replace("      - name: react\n", "      - name: react\n        request_finish: true\n")
    means = json.loads(simulate("--policy", "predictive,events,dispatch", "--json", plant=asked, orders="A").out)
    sensed, seen, by_hand = (figures["completion_s"] for figures in means["policies"].values())
    assert seen == by_hand < sensed < 1.15 * seen


def test_each_orders_end_adds_up_to_the_runs_completion(simulate, tmp_path):
    done = simulate("--policy", "dispatch", "--runs", 2, "--json", "--csv", tmp_path / "each.csv", orders="A =B")
    result = json.loads(done.out)
    first, second = (order["end_s"] for order in result["each_order"]["dispatch"])
    assert [a + b for a, b in zip(first, second, strict=True)] == result["each_run"]["dispatch"]["completion_s"]
    assert (tmp_path / "each.csv").read_text().splitlines()[2] == f"dispatch,0,'=B,,{second[0]},,"
