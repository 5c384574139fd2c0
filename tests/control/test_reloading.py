"""The plant file changes under a running agent."""

import pytest

from batchpace.control.requests import CancelOrder, ReloadPlant
from batchpace.files.yaml.plant_file import parse_plant
from tests.control.followed import HOUR, Followed
from tests.control.test_amending import finish
from tests.control.test_deviations import ORDERS, holdings, line
from tests.control.test_graph_recipes import at, stock


def reload(plant, text):
    if not (error := plant.ask(ReloadPlant(edited := parse_plant(text), "ann"))):
        plant.plant = edited
    return error


@pytest.fixture
def plant():
    """B1 is finished, B2 is in R2, and B3 waits."""
    plant = Followed(line("operator"), ORDERS)
    assert not plant.report("B1", "react", "R1", started=0)
    finish(plant, "B1", 8)
    assert not plant.report("B2", "react", "R2", started=11)
    return plant


def test_only_orders_that_have_not_begun_follow_the_new_recipe(plant):
    assert not reload(plant, line("operator").replace("{F1: 4h}", "{F1: 6h}").replace("feed: 1}", "feed: 2}"))
    assert "recipes.A.steps.react.uses.feed from 1 to 2" in plant.audit("request")[-1]
    for _ in range(2):
        hours = {step.order: (step.end - step.start) / HOUR for step in plant.view.plan if step.step == "filter"}
        assert (hours, stock(plant)["feed"]) == ({"B2": 4, "B3": 6}, 980)
        plant.restart()


@pytest.mark.parametrize(("old", "new"), [("  A:", "  Z:"), ("name: drum", "name: fill"), ("R1:", "R7:")])
def test_no_edit_changes_the_past(plant, old, new):
    assert not plant.ask(CancelOrder("B3", "ann"))
    before = plant.view.runs, stock(plant), plant.states()
    assert not reload(plant, line("operator").replace(old, new))
    plant.restart()
    assert (plant.view.runs, stock(plant), plant.states()) == before
    finish(plant, "B2", 19)
    assert (plant.states()["B2"], stock(plant)["drums"]) == ("finished", 20)


@pytest.mark.parametrize(("old", "new", "cause"), [("R2:", "R7:", "it is in R2"), ("  A:", "  Z:", "B3")])
def test_an_edit_that_an_open_order_cannot_live_with_is_refused(plant, old, new, cause):
    before = at(plant, 12).plan
    assert cause in reload(plant, line("operator").replace(old, new))
    assert plant.view.plan == before


def test_what_tags_have_shown_stays_known():
    plant = Followed(line(), ORDERS)
    plant.run("R1", "B1", "REACT", 3)
    assert not reload(plant, line().replace("{F1: 4h}", "{F1: 6h}"))
    assert (holdings(plant), plant.view.units["R1"].state) == ({"R1": ("B1", "react")}, "running")
    plant.run("R1", "B1", "COOL", 1)
    assert holdings(plant) == {"R1": ("B1", "cool")}
