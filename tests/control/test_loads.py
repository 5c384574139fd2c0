"""Shared loads in a running agent, in each way of following a unit."""

import pytest

from batchpace.control.requests import (
    AddOrders,
    BlendBatch,
    CancelOrder,
    ChangeOrder,
    ReloadPlant,
    RepeatSteps,
    ReportStep,
    WithdrawReport,
)
from batchpace.files.yaml.plant_file import parse_plant
from batchpace.model.orders import Order
from batchpace_sim.operators import Operators
from tests.control.rig import HOUR, Rig

OVEN = """version: 1
objective: {completion: 1}
changeovers:
  wipe: {other: {time: 1h}, pairs: [{from: long, to: hot, time: 3h}], major: {every: 9, time: 9h}, within: 2d}
units:
  MIX: {}
  OVEN: {batches: 3, capacity: 100, changeover: wipe, follow: FOLLOW}
  PACK: {}
connections:
  plc: {url: "mqtt://127.0.0.1", tags: {batch: "{unit}/batch", step: "{unit}/step", state: "{unit}/state"}}
recipes:
  short:
    steps:
      - {name: mix, units: {MIX: 1h}}
      - {name: dry, units: {OVEN: 8h}, load: low, holds: true}
      - {name: cool, same_unit: true, duration: 1h, holds: true}
      - {name: pack, units: {PACK: 30min}}
  long: {like: short, change: {dry: {units: {OVEN: 10h}}}}
  hot: {like: short, change: {dry: {load: high}}}
"""
WAYS = ["handshake", "tags", "operator"]


def oven(follow, names="A short,B long,C hot", people=True):
    text = OVEN.replace("FOLLOW", follow)
    rig = Rig(text if follow == "tags" else text.replace("  plc: {url", "  plc: {} #"), _orders(names))
    rig.sim.floor.orders |= {order.id: order for order in rig.book}
    rig.operators = Operators(rig.sim) if people else None
    return rig


def _orders(names):
    return [Order(*each.split(), 30) for each in names.split(",")]


def report(rig, order, step="dry", **times):
    return rig.ask(ReportStep(order, step, "ann", ("OVEN",), **times))


@pytest.mark.parametrize("follow", WAYS)
def test_a_load_goes_through_together_and_is_cleaned_after_for_its_hardest_batch(follow):
    rig = oven(follow)
    view = rig.run_to(6)
    assert sorted(view.units["OVEN"].batches) == ["A", "B"]
    assert (
        view.predictions["A", "dry"].p50
        == view.predictions["B", "dry"].p50
        == pytest.approx(rig.start + 12 * HOUR, abs=60)
    )
    rig.restart()
    outcome = rig.finish()
    assert (outcome.orders_completed, outcome.starts_refused, outcome.breaches) == (3, 0, ())
    assert (rig.ran("A", "cool").start_s, rig.ran("A", "dry").end_s) == (
        rig.ran("B", "cool").start_s,
        rig.ran("B", "dry").end_s,
    )
    assert [round((each.end_s - each.start_s) / HOUR) for each in outcome.cleanings] == [3]
    view = rig.controller.view()
    assert (view.units["OVEN"].batches_since_major, view.alarms) == (2, ())
    assert not any(batch.deviations for batch in view.batches.values())


def test_a_batch_that_is_ready_says_that_it_pays_to_wait_for_one_more():
    view = oven("handshake", "A short,B short", people=False).run_to(1.5)
    (task, later) = sorted(view.tasks, key=lambda task: task.reason is None)
    assert (task.advice, sorted(task.load), str(task.reason)) == (
        "later",
        ["A", "B"],
        f"its load waits for {later.order}",
    )


def test_a_plc_is_never_sent_a_load_and_still_starts_a_single_batch():
    rig = oven("handshake", "A short,B short", people=False)
    assert [task.advice for task in rig.run_to(2.5).tasks] == ["now", "now"]
    assert rig.sim.floor.vessels["OVEN"].is_empty
    assert oven("handshake", "A short", people=False).finish().orders_completed == 1


def test_the_rest_of_a_load_stays_due_for_a_while_and_then_goes_into_the_next():
    rig = oven("operator", "A short,B short", people=False)
    rig.run_to(2.01)
    assert not report(rig, "A", started=rig.sim.now).error
    assert [(task.order, task.advice) for task in rig.run_to(2.2).tasks if task.step == "dry"] == [("B", "now")]
    assert not rig.notes("plan")
    assert [task.advice for task in rig.run_to(2.5).tasks if task.step == "dry"] == ["later"]
    assert rig.planned("B", "dry").start >= rig.start + 11 * HOUR


@pytest.mark.parametrize(
    ("names", "cause"),
    [("A short,B hot", "do not have the same `load`"), ("A short,C short,D short,B short", "OVEN takes 3 at once")],
)
def test_a_report_that_cannot_be_one_load_is_refused(names, cause):
    rig = oven("operator", names, people=False)
    rig.run_to(4.1)
    replies = [report(rig, order.id, started=rig.sim.now) for order in rig.book]
    assert [bool(reply.error) for reply in replies] == [order.id == "B" for order in rig.book]
    assert cause in replies[-1].error


@pytest.mark.parametrize("follow", ["handshake", "tags"])
def test_batches_that_people_report_end_with_the_one_that_the_unit_shows(follow):
    rig = oven(follow, "A short,B short", people=False)
    rig.run_to(2.01)
    rig.sim.start_by_hand("OVEN", "A", "short", "dry", 30)
    rig.run_to(2.05)
    assert not report(rig, "B", started=rig.sim.now).error
    runs = rig.run_to(10.1).runs
    assert runs["B", "dry"].ended == runs["A", "dry"].ended == pytest.approx(rig.start + 10.01 * HOUR, abs=60)


def test_an_order_that_comes_while_a_load_runs_waits_for_the_next():
    rig = oven("tags", "A short,B short")
    rig.run_to(2.1)
    rig.book += _orders("C short")
    rig.sim.floor.orders["C"] = rig.book[-1]
    rig.ask(AddOrders((rig.book[-1],), "ann"))
    assert rig.finish().orders_completed == 3
    assert rig.ran("C", "dry").start_s >= max(rig.ran(name, "cool").leaves_s for name in "AB")


def loaded(follow="operator", names="A short,B long,C hot"):
    rig = oven(follow, names)
    assert sorted(rig.run_to(6).units["OVEN"].batches) == ["A", "B"]
    return rig


def test_no_resize_or_blend_overfills_a_load():
    rig = loaded()
    assert "together they have 110" in rig.ask(ChangeOrder(Order("A", "short", 80), "ann")).error
    assert not rig.ask(ChangeOrder(Order("A", "short", 70), "ann")).error
    assert "together they have 130" in rig.ask(BlendBatch("C", "A", "ann")).error
    assert not rig.ask(BlendBatch("B", "A", "ann")).error


@pytest.mark.parametrize("follow", WAYS)
@pytest.mark.parametrize(("gone", "stays"), ["AB", "BA"])
def test_the_rest_of_a_load_goes_on_when_one_of_it_is_cancelled(follow, gone, stays):
    rig = loaded(follow)
    assert not rig.ask(CancelOrder(gone, "ann")).error
    assert not rig.run_to(7).unplanned
    assert rig.planned(stays, "cool").start == pytest.approx(rig.start + 12 * HOUR, abs=60)
    rig.restart()
    assert not rig.run_to(8).unplanned
    assert rig.planned(stays, "cool").start == pytest.approx(rig.start + 12 * HOUR, abs=60)
    view = rig.run_to(16)
    assert view.orders[stays].state == "finished"
    assert [alarm.text for alarm in view.alarms] == [f"OVEN holds {gone}, which is cancelled"]


def test_a_load_is_shorter_once_its_longest_batch_is_said_not_to_be_in_it():
    rig = oven("operator", "A short,B long", people=False)
    rig.run_to(2.01)
    for name in "AB":
        assert not report(rig, name, started=rig.sim.now).error
    assert rig.run_to(2.1).predictions["A", "dry"].p50 == pytest.approx(rig.start + 12 * HOUR, abs=60)
    assert not rig.ask(WithdrawReport("B", "dry", "ann")).error
    assert rig.run_to(3).predictions["A", "dry"].p50 == pytest.approx(rig.start + 10 * HOUR, abs=60)


@pytest.mark.parametrize(
    ("old", "new", "cause"), [("batches: 3", "batches: 1", "holds 2 batches"), ("100", "50", "have 60")]
)
def test_no_reload_makes_a_unit_too_small_for_its_load(old, new, cause):
    text = OVEN.replace("FOLLOW", "operator").replace("  plc: {url", "  plc: {} #").replace(old, new)
    assert cause in loaded().ask(ReloadPlant(parse_plant(text), "ann")).error


@pytest.mark.parametrize("names", ["A", "B", "AB"])
def test_batches_of_a_load_are_repeated_where_they_are(names):
    rig = loaded()
    rig.operators = None
    rig.run_to(12.1)
    for name in "AB":
        assert not report(rig, name, ended=rig.sim.now).error
    for name in names:
        assert not rig.ask(RepeatSteps(name, "dry", "ann")).error
    rig.restart()
    view = rig.run_to(12.2)
    assert not view.unplanned
    assert {task.order for task in view.tasks if (task.step, task.advice) == ("dry", "now")} == set(names)
    for name in names:
        assert not report(rig, name, started=rig.sim.now).error
    assert not rig.run_to(13).unplanned
    assert rig.planned(names[0], "cool").start == pytest.approx(
        rig.start + (22.2 if names == "B" else 20.2) * HOUR, abs=60
    )


def test_a_repeat_from_an_earlier_step_does_not_do_an_earlier_pass_again():
    rig = loaded()
    for step in ("dry", "mix"):
        assert not rig.ask(RepeatSteps("A", step, "ann")).error
    rig.run_to(7)
    assert not report(rig, "A", "dry~1", ended=rig.sim.now).error
    view = rig.run_to(7.01)
    assert [each.step for each in view.plan if each.order == "A"] == ["mix~2", "dry~1", "mix", "dry", "cool", "pack"]
