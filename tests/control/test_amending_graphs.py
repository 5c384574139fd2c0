"""Moves, repeats, splits and undos where they meet side steps, tests, cleanings and an edited plant file."""

import inspect

import pytest

from batchpace.control import requests as r
from batchpace.control.handlers import routing
from batchpace.model.orders import Order
from tests.control.followed import HOUR, START, Followed
from tests.control.test_amending import undo
from tests.control.test_deviations import holdings
from tests.control.test_graph_recipes import at, planned, stock
from tests.control.test_reloading import reload

CELLAR = """
version: 1
follow: operator
objective: {completion: 1}
materials: {malt: {stock: 1000}, hops: {stock: 1000}}
changeovers: {cip: {same: {time: 1h}, other: {time: 1h}, valid_for: 30d}}
units:
  MT: {}
  FV1: {kind: fv, capacity: 60, changeover: cip}
  FV2: {kind: fv, capacity: 60, changeover: cip}
  FV3: {kind: fv, capacity: 60, changeover: cip}
  BBT1: {kind: bbt}
  BBT2: {kind: bbt}
  KEG: {}
recipes:
  pale:
    steps:
      - {name: brew, units: {MT: 3h}, holds: true, uses: {malt: 1}}
      - {name: ferment, units: {fv: 47h}, holds: true}
      - {name: hop, duration: 1h, during: {step: ferment, at: 24h}, uses: {hops: 1}}
      - {name: crash, same_unit: true, duration: 10h, holds: true}
      - {name: bright, units: {bbt: 10h}, holds: true}
      - {name: lab, duration: 2h}
      - {name: keg, after: [bright, lab], units: {KEG: 2h}}
"""
ON_TIME = [
    ("brew", "MT", 0, 3),
    ("ferment", "FV1", 3, 50),
    ("hop", None, 27, 28),
    ("crash", "FV1", 50, 60),
    ("bright", "BBT1", 60, 70),
    ("lab", None, 70, 72),
    ("keg", "KEG", 74, 76),
]


def cellar_at(hour):
    plant = Followed(CELLAR, [Order("A", "pale", 40)])
    at(plant, hour)
    for step, unit, started, ended in (each for each in ON_TIME if each[2] <= hour):
        assert not plant.report("A", step, unit, started=started, **{"ended": ended} if ended <= hour else {})
    return plant


def fail(plant, step):
    assert not plant.ask(r.ReportStep("A", step, "ann", failed=True))


def test_every_request_has_a_handler():
    source = inspect.getsource(routing)
    assert [name for name, kind in r.KINDS.items() if f"requests.{kind.__name__}" not in source] == []


def test_work_during_a_step_keeps_its_time_through_a_move_and_a_split():
    plant = cellar_at(20)
    assert not plant.ask(r.MoveBatch("A", "FV2", "ann"))
    assert not plant.ask(r.SplitBatch("A", "A2", 10, "FV3", "ann"))
    assert planned(plant, "A", "hop") == planned(plant, "A2", "hop") == 27


@pytest.mark.parametrize(("hour", "to", "ahead"), [(30, "FV2", "crash bright lab keg"), (73, "BBT2", "keg")])
def test_a_part_does_not_do_again_what_the_whole_has_done(hour, to, ahead):
    plant = cellar_at(hour)
    assert not plant.ask(r.SplitBatch("A", "A2", 10, to, "ann"))
    assert (list(plant.still_planned("A2")), holdings(plant)[to][0]) == (ahead.split(), "A2")
    assert (stock(plant), plant.view.alarms) == ({"malt": 960, "hops": 960}, ())


def test_a_part_is_drawn_off_for_the_next_step_once_this_one_is_over():
    plant = cellar_at(55)
    assert "BBT1 cannot take 10 of pale in crash" in plant.ask(r.SplitBatch("A", "A2", 10, "BBT1", "ann"))
    assert not plant.report("A", "crash", ended=55)
    assert not plant.ask(r.SplitBatch("A", "A2", 10, "BBT1", "ann"))
    assert holdings(plant) == {"FV1": ("A", "crash"), "BBT1": ("A2", "bright")}
    assert planned(plant, "A2", "lab") == 65


def test_a_unit_is_not_made_clean_by_a_new_name():
    plant = cellar_at(65)
    assert "unit FV1 is dirty" in reload(plant, CELLAR.replace("FV1", "FV9"))
    assert not reload(plant, CELLAR.replace("FV2", "FV9"))


def test_a_unit_is_not_made_too_small_for_what_it_holds():
    assert "FV1 takes 30, and A would have 40" in reload(cellar_at(20), CELLAR.replace("60", "30", 1))


def test_a_part_that_goes_back_is_not_brewed_anew():
    plant = cellar_at(55)
    assert not plant.ask(r.SplitBatch("A", "A2", 10, "FV2", "ann"))
    assert not plant.ask(r.RepeatSteps("A2", "ferment", "ann"))
    assert list(plant.still_planned("A2")) == ["ferment", "hop", "crash", "bright", "lab", "keg"]
    assert (holdings(plant)["FV2"][0], stock(plant)["malt"]) == ("A2", 960)


@pytest.mark.parametrize("edit", [("47h", "99h"), ("ferment", "primary"), ("pale", "blonde")])
def test_a_part_keeps_the_route_of_the_whole(edit):
    plant = cellar_at(30)
    assert not reload(plant, CELLAR.replace(*edit))
    assert not plant.ask(r.SplitBatch("A", "A2", 10, "FV2", "ann"))
    plant.restart()
    assert planned(plant, "A2", "crash") == planned(plant, "A", "crash") < 60


def test_a_batch_stays_in_its_tank_when_it_goes_back_to_a_step_with_no_unit():
    plant = cellar_at(73)
    assert not plant.ask(r.RepeatSteps("A", "hop", "ann"))
    assert holdings(plant) == {"BBT1": ("A", "bright~1")}
    assert next(each.units for each in plant.view.plan if each.step == "crash")[0].startswith("FV")


@pytest.mark.parametrize("hour", [73, 75, 77])
def test_a_failed_test_stands_however_late_it_comes(hour):
    plant = cellar_at(hour)
    fail(plant, "lab")
    assert "A has failed lab. Repeat a step, or dump it" in [alarm.text for alarm in plant.view.alarms]
    assert plant.states()["A"] == "open"
    assert "has failed lab" in plant.ask(r.SplitBatch("A", "A2", 10, "BBT2", "ann"))


def test_a_move_is_not_undone_into_a_unit_that_is_gone_or_was_cleaned():
    plant = cellar_at(20)
    assert not plant.ask(r.MoveBatch("A", "FV2", "ann", START + 10 * HOUR))
    assert not plant.ask(r.ReportCleaning("FV1", "ann", started=START + 11 * HOUR, ended=START + 12 * HOUR))
    assert "FV1 has been cleaned since" in undo(plant, "A")
    assert not reload(plant, CELLAR.replace("FV1", "FV9"))
    assert "FV1, which is no longer a unit" in undo(plant, "A")


@pytest.mark.parametrize(
    ("since", "refusal"),
    [(r.BlendBatch("B", "A", "ann"), "FV1 takes 60"), (r.ChangeOrder(Order("A", "pale", 5), "ann"), "gone on since")],
)
def test_a_split_is_not_undone_where_the_quantities_would_not_add_up(since, refusal):
    plant = cellar_at(20)
    assert not plant.ask(r.AddOrders((Order("B", "pale", 30),), "ann"))
    assert not plant.report("B", "ferment", "FV3", started=10)
    assert not plant.ask(r.SplitBatch("A", "A2", 10, "FV2", "ann"))
    number = max(each.number for each in plant.view.changes)
    assert not plant.ask(since)
    assert refusal in plant.ask(r.UndoChange("A", number, "ann"))


def test_a_stock_figure_that_is_put_back_is_no_count():
    plant = cellar_at(20)
    assert not reload(plant, CELLAR.replace("malt: {stock: 1000}", "malt: {stock: 500}"))
    at(plant, 21)
    assert stock(plant)["malt"] == 500
    assert not reload(plant, CELLAR)
    assert stock(plant)["malt"] == 960
