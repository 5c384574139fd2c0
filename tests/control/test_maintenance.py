"""A unit's maintenance in a running agent."""

from batchpace.control.requests import (
    AddOrders,
    CancelOrder,
    ChangeOrder,
    CommitOrder,
    MoveBatch,
    PinStep,
    ReloadPlant,
    ReportStep,
)
from batchpace.files.yaml.plant_file import parse_plant
from batchpace.model.orders import Order
from batchpace_sim.operators import Operators
from tests.control.rig import HOUR, Rig, orders

NAME = "R check 2027-03-01"
PLANT = """version: 1
objective: {completion: 1}
units:
  R: {maintenance: [{name: check, duration: 3h, from: 2027-03-01 01:00, to: 2027-03-01 08:00}]}
recipes: {resin: {steps: [{name: react, units: {R: 2h}}]}}
"""


def test_it_is_a_task_when_the_unit_is_empty_and_no_batch_starts_until_it_is_done():
    rig = Rig(PLANT, orders(3))
    (task,) = rig.run_to(4.01).tasks
    assert (task.order, task.advice) == (NAME, "now")
    rig.ask(ReportStep(NAME, "maintenance", "ann", started=rig.sim.now))
    rig.restart()
    view = rig.run_to(9)
    assert (view.units["R"].maintenance, len(rig.sim.floor.runs)) == (NAME, 2)
    assert "misses its latest end" not in str(rig.notes("order"))
    rig.ask(ReportStep(NAME, "maintenance", "ann", ended=rig.sim.now))
    assert rig.finish().orders_completed == 3
    rig.restart()
    assert rig.controller.view().orders[NAME].state == "finished"
    assert [note for note in rig.notes("order") if "The maintenance" in note] == [
        f"The maintenance {NAME} is taken into the plan"
    ]


def test_simulated_people_do_it_in_time():
    rig = Rig(PLANT, orders(4))
    rig.operators = Operators(rig.sim)
    outcome = rig.finish()
    assert (outcome.orders_completed, outcome.breaches, outcome.starts_refused) == (4, (), 0)
    assert [round((each.started - rig.start) / HOUR) for each in rig.sim.floor.repairs] == [4]


def test_it_follows_the_plant_file_and_cannot_be_changed_as_an_order():
    rig = Rig(PLANT, orders(1))
    rig.run_to(0.5)
    assert "plant file" in rig.ask(ChangeOrder(Order(NAME, "resin"), "ann")).error
    assert not rig.ask(ReloadPlant(parse_plant(PLANT.replace("3h", "4h")), "ann")).error
    assert rig.planned(NAME, "maintenance").end == rig.start + 6 * HOUR
    assert not rig.ask(ReloadPlant(parse_plant(PLANT.replace("check", "test")), "ann")).error
    assert sorted(rig.controller.view().orders) == ["B1", "R test 2027-03-01"]


def test_one_that_is_overlooked_raises_an_alarm_and_one_that_is_cancelled_stays_so():
    rig = Rig(PLANT, orders(3))
    rig.run_to(9)
    assert any("misses its latest end" in alarm.text for alarm in rig.controller.view().alarms)
    assert not rig.ask(CancelOrder(NAME, "ann")).error
    rig.restart()
    assert rig.finish().orders_completed == 3
    assert rig.controller.view().orders[NAME].state == "cancelled"


def test_it_cannot_fail_be_awaited_be_promised_or_be_pinned_to_a_unit():
    rig = Rig(PLANT, orders(1))
    rig.run_to(3)
    assert "cannot fail" in rig.ask(ReportStep(NAME, "maintenance", "ann", failed=True)).error
    assert "cannot wait for" in rig.ask(AddOrders((Order("X", "resin", after=(NAME,)),), "ann")).error
    assert "no date to promise" in rig.ask(CommitOrder(NAME, "ann", rig.sim.now + HOUR)).error
    assert rig.ask(PinStep(NAME, "maintenance", "ann", ("R",))).error.endswith("runs on no unit")


def test_a_batch_that_is_put_into_the_unit_meanwhile_is_warned_of():
    rig = Rig(PLANT.replace("units:\n", "follow: operator\nunits:\n  S:\n").replace("R: 2h", "R: 2h, S: 2h"), orders(2))
    rig.run_to(2)
    rig.ask(ReportStep(NAME, "maintenance", "ann", started=rig.sim.now))
    assert "R is being maintained" in rig.ask(ReportStep("B1", "react", "ann", ("R",), started=rig.sim.now)).warnings
    assert not rig.ask(ReportStep("B1", "react", "ann", ("S",), started=rig.sim.now)).warnings
    rig.run_to(2.5)
    assert "R is being maintained" in rig.ask(MoveBatch("B1", "R", "ann")).warnings
