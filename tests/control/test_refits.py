"""The agent scores its predictions, notices a drift, and plans with a re-fit that a person adopts."""

import numpy as np
import pytest

from batchpace.control.requests import AdoptRefit, UndoRefit
from batchpace.estimation.drift import find_drift
from batchpace.estimation.fitting.past_batches import find_ends
from batchpace.estimation.fitting.validation import learn
from batchpace.files.yaml.plant_file import parse_plant
from batchpace.learning.rewrite import rewrite
from batchpace.messages import Reading
from tests.control.followed import HOUR, START, Followed
from tests.estimation.correction import test_correction as heating

PLANT = """
version: 1
follow: operator
units: {K: {}}
recipes: {pale: {steps: [{name: boil, units: {K: 2h}, spread: 0.05}]}}
"""


def boiled(hours):
    rig = Followed(PLANT, [f"B{n}" for n in range(len(hours) + 1)])
    for number, took in enumerate(hours):
        rig.wait(hours=0.1)
        started = (rig.now - START) / HOUR
        assert not rig.report(f"B{number}", "boil", "K", started=started)
        rig.wait(hours=1.1)
        rig.wait(hours=took - 1.09)
        assert not rig.report(f"B{number}", "boil", ended=started + took, left=started + took)
    return rig


def planned_hours(rig):
    step = rig.wait(1).plan[-1]
    return round((step.end - step.start) / HOUR, 2)


def drifts(rig):
    return [alarm.subject for alarm in rig.view.alarms if alarm.kind == "drift"]


def test_a_drift_is_offered_adopted_kept_over_a_restart_and_undone():
    rig = boiled([3.0, 2.9, 3.1, 3.0, 3.05])
    record = rig.view.step_records["pale", "boil"]
    assert (record.error_s / HOUR, record.coverage) == (pytest.approx(1, abs=0.05), 0)
    assert (drifts(rig), planned_hours(rig), record.drift.factor) == (["pale/boil"], 2, 1.5)
    assert "has changed" in rig.ask(AdoptRefit("pale", "boil", "ann", 1.4))
    assert not rig.ask(AdoptRefit("pale", "boil", "ann", 1.5))
    assert (drifts(rig), planned_hours(rig)) == ([], 3)
    rig.restart()
    assert (drifts(rig), planned_hours(rig)) == ([], 3)
    assert not rig.ask(UndoRefit("pale", "boil", "bob"))
    assert (drifts(rig), planned_hours(rig)) == (["pale/boil"], 2)
    assert [line.who for line in rig.journal.lines if line.kind == "request" and "re-fit" in line.text] == [
        "ann",
        "bob",
    ]


def test_a_refit_gives_way_to_an_edit_of_the_plant_file():
    rig = boiled([3.0] * 5)
    rig.ask(AdoptRefit("pale", "boil", "ann"))
    rig.plant = parse_plant(PLANT.replace("2h", "2.9h"))
    rig.restart()
    assert (planned_hours(rig), "was dropped" in rig.audit("agent")[-1]) == (2.9, True)


def test_one_long_batch_is_no_drift_and_nothing_can_be_adopted():
    rig = boiled([2.0, 2.1, 1.9, 2.0, 9.0])
    assert (drifts(rig), rig.ask(AdoptRefit("pale", "boil", "ann"))) == ([], "no re-fit of pale/boil is on offer")
    assert "did you mean 'boil'" in rig.ask(AdoptRefit("pale", "boyl", "ann"))


def test_scatter_alone_seldom_looks_like_a_drift_and_a_real_one_is_found():
    logs = np.random.default_rng(0).normal(0, 0.15, (300, 20))
    found = [np.mean([bool(find_drift(list(np.exp(row) * factor), [1.0] * 20)) for row in logs]) for factor in (1, 1.3)]
    assert (found[0] < 0.015, found[1] > 0.95) == (True, True)


def test_a_further_signal_reaches_the_running_steps_prediction():
    text = heating.PLANT.replace("cake", "pale") + "follow: operator\n"
    fitted = learn(find_ends([heating.drying(n)[0] for n in range(10)], heating.MODEL)[0], heating.MODEL)
    rig = Followed(rewrite(text, parse_plant(text), "pale", "heat", fitted, "D1", unit_only=False))
    (log, end), began = heating.drying(7, wait=60), rig.now
    rig.report("B1", "heat", "D1", started=(began - START) / HOUR)
    for row in range(20):
        values = {"heat": log.values, **{name: pair[1] for name, pair in log.others.items()}}
        rig.tick(*(Reading("D1", name, series[row], rig.now) for name, series in values.items()))
        rig.wait(60)
    assert (rig.view.predictions["B1", "heat"].p50 - began) / 60 == pytest.approx(end, abs=6)
