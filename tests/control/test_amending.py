"""What people say of a running batch, rightly and wrongly."""

from dataclasses import replace

import pytest

from batchpace.control import requests as r
from batchpace.control.effects import Reply
from batchpace.model.orders import Order
from tests.control.followed import GRAVITY, HOUR, START, Followed, cellar
from tests.control.test_deviations import ORDERS, advised, holdings, line, predicted_end
from tests.control.test_graph_recipes import at, brewery, stock


@pytest.fixture
def plant():
    plant = Followed(line("operator"), ORDERS)
    assert not plant.report("B1", "react", "R1", started=0)
    at(plant, 4)
    return plant


def finish(plant, order, hour):
    for step in plant.still_planned(order):
        at(plant, hour + 1)
        assert not plant.report(order, step, started=hour, ended=hour + 1)
        hour += 1


def picture(plant):
    view = plant.view
    return holdings(plant), view.runs, {name: each.order for name, each in view.orders.items()}, stock(plant)


def undo(plant, order):
    return plant.ask(r.UndoChange(order, max(each.number for each in plant.view.changes), "ann"))


CHANGES = [
    r.MoveBatch("B1", "R2", "ann"),
    r.RepeatSteps("B1", "react", "ann"),
    r.SplitBatch("B1", "B1a", 4, "R2", "ann"),
    r.DumpBatch("B1", "ann"),
    r.ChangeOrder(Order("B1", "A", 25), "ann"),
]


@pytest.mark.parametrize("change", CHANGES, ids=lambda change: type(change).__name__)
def test_each_change_survives_a_restart_and_can_be_undone(plant, change):
    before = picture(plant)
    assert not plant.ask(change)
    after = picture(plant)
    plant.restart()
    assert picture(plant) == after != before
    assert not undo(plant, "B1")
    assert picture(plant) == before
    assert plant.audit("request")[-1].startswith("This was undone: ")


def test_a_move_keeps_the_clock_and_takes_the_same_unit_steps_along(plant):
    assert not plant.ask(r.MoveBatch("B1", "R2", "ann"))
    assert (holdings(plant), predicted_end(plant, "B1", "react")) == ({"R2": ("B1", "react")}, 8)
    assert next(step.units for step in plant.view.plan if (step.order, step.step) == ("B1", "cool")) == ("R2",)
    assert {task[2] for task in advised(plant)} == {"R1"}


def test_a_full_unit_takes_a_batch_only_by_a_swap_or_a_blend(plant):
    assert not plant.report("B2", "react", "R2", started=1)
    assert "R2 is full" in plant.ask(r.MoveBatch("B1", "R2", "ann"))
    assert "F1 cannot take B1" in plant.ask(r.MoveBatch("B1", "F1", "ann"))
    assert not plant.ask(r.MoveBatch("B1", "R2", "ann", swap=True))
    assert holdings(plant) == {"R1": ("B2", "react"), "R2": ("B1", "react")}
    at(plant, 5)
    assert not plant.ask(r.BlendBatch("B1", "B2", "ann"))
    assert (holdings(plant), plant.states()["B1"]) == ({"R1": ("B2", "react")}, "blended")
    finish(plant, "B2", 9)
    assert stock(plant) == {"feed": 980, "seed": 2, "drums": 20}


def test_a_blend_must_fit(plant):
    assert not plant.ask(r.ChangeOrder(Order("B2", "A", 35), "ann"))
    assert not plant.report("B2", "react", "R2", started=1)
    assert "45" in plant.ask(r.BlendBatch("B1", "B2", "ann"))


def test_the_parts_of_a_split_add_up(plant):
    assert not plant.ask(r.SplitBatch("B1", "B1a", 4, "R2", "ann"))
    assert predicted_end(plant, "B1a", "react") == 8
    finish(plant, "B1", 8)
    finish(plant, "B1a", 12)
    assert stock(plant) == pytest.approx({"feed": 990, "seed": 1, "drums": 10})


def test_a_batch_that_is_cut_makes_less_and_one_that_is_dumped_nothing(plant):
    assert not plant.report("B2", "react", "R2", started=1)
    assert not plant.ask(r.ChangeOrder(Order("B1", "A", 5), "ann"))
    assert not plant.ask(r.DumpBatch("B2", "ann"))
    finish(plant, "B1", 8)
    assert (stock(plant), plant.states()["B2"]) == ({"feed": 980, "seed": 0.5, "drums": 5}, "aborted")


def test_a_dump_leaves_the_earlier_units_as_they_were(plant):
    at(plant, 15)
    for step, started in ("cool", 8), ("filter", 10):
        assert not plant.report("B1", step, started=started)
    assert not plant.report("B2", "react", "R1", started=11)
    assert not plant.ask(r.DumpBatch("B1", "ann"))
    assert (holdings(plant), plant.view.runs["B1", "cool"].left) == ({"R1": ("B2", "react")}, START + 10 * HOUR)


@pytest.fixture
def brewing():
    plant = Followed(brewery(), [Order("B1", "pale", 40), Order("B2", "pale", 10)])
    at(plant, 5)
    return plant


def test_a_failed_test_stops_the_batch_until_it_is_repeated(brewing):
    at(brewing, 12)
    assert not brewing.report("B1", "ferment", "T1", started=4, ended=10)
    assert not brewing.ask(r.ReportStep("B1", "test", "ann", started=START + 10 * HOUR, failed=True))
    assert "has failed test" in brewing.view.unplanned["B1"]
    assert "behind B1 in T1" in brewing.view.unplanned["B2"]
    assert not brewing.ask(r.RepeatSteps("B1", "ferment", "ann"))
    assert (brewing.still_planned("B1"), brewing.view.unplanned) == (["ferment", "test", "can"], {})
    assert ("B1", "ferment", "T1") in advised(brewing)


def test_a_second_turn_that_is_reported_first_implies_the_first(brewing):
    assert not brewing.report("B1", "boil#2", "K", started=3)
    assert (brewing.view.unplanned, brewing.still_planned("B1")) == ({}, ["ferment", "test", "can"])
    assert not brewing.report("B1", "boil#1", "K", started=1, ended=3)
    assert (brewing.spans("B1")["boil#1"], brewing.view.runs["B1", "boil#1"].assumed) == (("K", 1, 3), ())


def test_a_step_that_is_reported_first_draws_what_those_before_it_use(brewing):
    assert not brewing.report("B1", "ferment", "T1", started=4.5)
    assert stock(brewing)["malt"] == 10


def test_a_tank_that_holds_a_first_turn_takes_no_other_batch(brewing):
    assert not brewing.report("B1", "boil#1", "K", started=1, ended=3)
    assert holdings(brewing)["T1"][0] == "B1"
    assert "T1 is full" in brewing.report("B2", "ferment", "T1", started=5)


def test_a_corrected_tank_holds_for_the_steps_that_stay_there_and_none_is_emptied_between():
    plant = Followed(cellar("operator"))
    at(plant, 14)
    assert not plant.report("B1", "ferment", "T1", started=2, ended=12)
    assert "stays in T1 for dryhop" in plant.report("B1", "ferment", left=12)
    assert not plant.report("B1", "dryhop", started=12)
    assert not plant.report("B1", "ferment", "T2")
    assert holdings(plant) == {"T2": ("B1", "dryhop")}


def test_a_wrong_link_is_undone():
    plant = Followed(cellar(), ["B1", "B2"])
    plant.run("K", "X9", "CHARGE", 1)
    assert not plant.ask(r.LinkBatch("X9", "B2", "ann"))
    assert holdings(plant) == {"K": ("B2", "boil")}
    assert not undo(plant, "B2")
    assert (holdings(plant), plant.spans("B2"), plant.view.orders["B2"].order.batch) == (
        {"K": ("X9", "boil")},
        {},
        None,
    )


def test_a_cleaning_that_is_not_due_is_taken_and_its_end_can_be_taken_back(brewing):
    done = r.ReportCleaning("T1", "ann", START + 3 * HOUR, START + 4 * HOUR)
    assert not brewing.ask(done)
    assert not brewing.ask(replace(done, started=None, ended=None, goes_on=True))
    assert brewing.view.cleanings[0].state == "running"


@pytest.fixture
def sensed():
    text = cellar(
        "operator", ferment=f"model: {GRAVITY}", extra="connections: {plc: {url: 'opc.tcp://127.0.0.1:4840'}}"
    )
    plant = Followed(text.replace("T1: {kind: tank, ", "T1: {kind: tank, tags: {pv_gravity: 's=tilt'}"))
    at(plant, 2)
    return plant


@pytest.mark.parametrize("place", [{"unit": "T2"}, {"order": "B1"}], ids=str)
def test_a_sensor_is_given_to_another_unit_or_batch(sensed, place):
    assert not sensed.report("B1", "ferment", "T2", started=2)
    assert not sensed.ask(r.PlaceSensor("T1", "gravity", "ann", **place))
    sensed.restart()
    for minute in range(1, 30):
        sensed.wait(60)
        sensed.read("T1", "gravity", 12 - minute / 40)
    assert sensed.view.predictions["B1", "ferment"].source == "sensor"


def test_a_dead_sensor_on_a_unit_that_people_report_raises_an_alarm(sensed):
    assert not sensed.report("B1", "ferment", "T1", started=2)
    assert "sensor" in [alarm.kind for alarm in at(sensed, 6).alarms]


def test_a_delivery_is_stock_only_once_it_has_come(brewing):
    at(brewing, 90)
    assert (stock(brewing)["malt"], "delivery" in [alarm.kind for alarm in brewing.view.alarms]) == (50, True)
    assert not brewing.ask(r.SetDelivery("malt", "20270304-1000", (brewing.now, 90), "ann"))
    assert (stock(brewing)["malt"], "delivery" in [alarm.kind for alarm in brewing.view.alarms]) == (140, False)


def test_the_minute_that_is_shown_is_accepted(plant):
    plant.now = START + 8 * HOUR + 40
    assert not plant.ask(r.ReportStep("B1", "react", "ann", ended=plant.now))
    assert not plant.report("B1", "cool", started=8)
    assert plant.view.runs["B1", "cool"].started == plant.now


def test_an_alarm_keeps_its_time_across_a_restart(brewing):
    raised = next(alarm for alarm in at(brewing, 90).alarms if alarm.kind == "delivery")
    at(brewing, 95)
    brewing.restart()
    assert raised in brewing.view.alarms


def test_a_step_that_is_over_keeps_its_trend_and_takes_a_late_sample(sensed):
    assert not sensed.report("B1", "ferment", "T1", started=2)
    for minute in range(30):
        sensed.wait(60)
        sensed.read("T1", "gravity", 12 - minute / 40)
    at(sensed, 12)
    assert not sensed.report("B1", "ferment", ended=12)
    assert not sensed.ask(r.LabSample("B1", 3.1, START + 11 * HOUR, "lab"))
    sensed.restart()
    trend = sensed.controller.trend(("B1", "ferment"))
    assert (len(trend.readings) > 3, [each.value for each in trend.samples], trend.forecast) == (True, [3.1], [])


def test_an_order_that_fits_no_unit_is_added_with_a_warning(plant):
    [reply] = [each for each in plant.tick(r.AddOrders((Order("B9", "A", 99),), "ann")) if isinstance(each, Reply)]
    assert reply.warnings[0].startswith("B9 cannot be made: ")
