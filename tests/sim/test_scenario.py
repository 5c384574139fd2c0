import re
from dataclasses import replace
from pathlib import Path

import pytest

from batchpace.model.errors import InputError
from batchpace_sim.policies.trial import Study, run_trial
from batchpace_sim.scenario import load_scenario
from tests.cases import case
from tests.sim.bench import HOUR


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "upsets.yaml").write_text(text, encoding="utf-8")
        return Study(*case("resin"), load_scenario(tmp_path / "upsets.yaml", *case("resin")))

    return load


@pytest.mark.parametrize(
    ("key", "entry", "cause"),
    [
        ("slow_steps", "{unit: r1, factor: 2}", "did you mean 'R1'"),
        ("slow_steps", "{unit: R1}", "either `factor` or `duration`"),
        ("slow_steps", "{unit: R1, factor: 0}", "at least 0.01"),
        ("slow_steps", "{unit: R1, factr: 2}", "factor"),
        ("breakdowns", "{unit: R1, at: 30}", "not a duration"),
        ("breakdowns", "{unit: R1, at: 2027-02-30}", "not a time"),
        ("breakdowns", "{unit: R1, at: 2027-02-01 08:00}", "before the start"),
        ("sensor_faults", "{unit: F1, at: 1h, fault: stuck}", "has no sensor"),
        ("sensor_faults", "{unit: R1, at: 1h, fault: odd}", "'silent'"),
        ("rush_orders", "{order: R01, recipe: clear, at: 1h}", "already is an order"),
        ("rush_orders", "{order: X, recipe: claer, at: 1h}", "did you mean 'clear'"),
        ("cancellations", "{order: nothing, at: 1h}", "unknown order"),
    ],
)
def test_a_fault_is_named_with_its_line(load, key, entry, cause):
    with pytest.raises(InputError, match=f"upsets.yaml:3: .*{re.escape(cause)}"):
        load(f"version: 1\n{key}:\n  - {entry}\n")


def test_another_version_and_overlapping_faults_are_refused(load):
    with pytest.raises(InputError, match=":1: version"):
        load("version: 2")
    with pytest.raises(InputError, match=r":3: .*not over"):
        load("version: 1\nbreakdowns:\n- {unit: R1, at: 5h}\n- {unit: R1, at: 2027-03-01 01:00, for: 5h}")


def test_the_scenario_in_the_manual_has_the_effects_that_it_describes(load):
    page = (Path(__file__).parents[2] / "docs/how-to/simulation.md").read_text(encoding="utf-8")
    study = load(re.search(r"```yaml\n(.*?)```", page, re.S)[1])
    plain, upset = (run_trial(each, "dispatch", 0).outcome for each in (Study(*case("resin")), study))

    def hours(outcome, unit):
        return [(step.end_s - step.start_s) / HOUR for step in outcome.steps if step.units == (unit,)]

    assert (upset.orders, upset.orders_completed) == (24, 24)
    assert hours(upset, "R1")[1] == pytest.approx(5 * hours(plain, "R1")[1], rel=0.3)
    assert hours(upset, "R3")[0] == 30
    assert not any(30 < at_s / HOUR < 50 for s in upset.steps if s.units == ("R2",) for at_s in (s.start_s, s.end_s))
    assert min(step.start_s for step in upset.steps if step.order == "X1") >= 24 * HOUR
    assert "R20" not in {step.order for step in upset.steps}


def test_an_order_is_cancelled_only_after_those_that_wait_for_it(tmp_path):
    plant, (first, second, *_), start = case("resin")
    book, file = (first, replace(second, after=(first.id,))), tmp_path / "upsets.yaml"
    file.write_text("version: 1\ncancellations:\n  - {order: R01, at: 2h}\n", encoding="utf-8")
    with pytest.raises(InputError, match="R02 waits for R01"):
        load_scenario(file, plant, book, start)
    file.write_text(file.read_text(encoding="utf-8") + "  - {order: R02, at: 1h}\n", encoding="utf-8")
    assert len(load_scenario(file, plant, book, start).cancellations) == 2
