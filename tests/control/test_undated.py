"""Work that waits for something with no known end has no date."""

import json

import pytest

from batchpace.control import requests as r
from batchpace.model.orders import Order
from tests.control.followed import HOUR, START, Followed
from tests.control.test_deviations import ORDERS, advised, line
from tests.control.test_graph_recipes import at, brewery


@pytest.fixture
def plant():
    text = line("operator").replace("duration: 2h, holds: true", "duration: 2h, holds: true, max_wait: 1h")
    plant = Followed(text, ORDERS)
    assert not plant.report("B1", "react", "R1", started=0)
    at(plant, 4)
    return plant


def test_no_time_is_made_up_while_the_only_filter_is_out(plant):
    assert not plant.ask(r.TakeOutOfService("F1", "ann"))
    view = plant.view
    assert all("F1 is out of service" in view.unplanned[order.id] for order in ORDERS)
    assert max(step.end for step in view.plan) <= START + 12 * HOUR
    assert (view.breaches, {step.step for step in view.plan if step.order != "B1"}) == ((), {"react"})
    assert not [text for text in plant.alarms() if " d " in text]
    assert not plant.ask(r.ReturnToService("F1", "ann"))
    assert plant.view.unplanned == {}


def test_a_batch_in_a_broken_unit_has_no_date_and_is_named_by_those_behind_it(plant):
    at(plant, 11)
    assert not plant.report("B1", "cool", started=8)
    assert not plant.report("B1", "filter", started=10)
    assert not plant.ask(r.TakeOutOfService("F1", "ann"))
    assert "F1" in plant.view.unplanned["B1"]
    assert "drum" not in plant.still_planned("B1")


def test_a_batch_that_is_past_the_broken_unit_goes_on():
    plant = Followed(brewery(), [Order("B1", "pale", 20), Order("B2", "pale", 20)])
    at(plant, 2)
    assert not plant.report("B1", "ferment", "T1", started=2)
    ends = [step.end for step in plant.view.plan if step.order == "B1"]
    assert not plant.ask(r.TakeOutOfService("K", "ann"))
    assert ([step.end for step in plant.view.plan], list(plant.view.unplanned)) == (ends, ["B2"])


@pytest.mark.parametrize("until", [None, START + 50 * HOUR])
def test_a_refusal_does_not_shorten_an_outage(plant, until):
    assert not plant.ask(r.TakeOutOfService("R2", "ann", until))
    assert not plant.ask(r.RefuseStart("B2", "react", "ann", 900, ("R2",)))
    unit = at(plant, 6).units["R2"]
    assert (unit.out_of_service, unit.out_until) == (True, until)


def test_the_plan_goes_around_an_outage_that_is_to_come(plant):
    assert not plant.ask(r.TakeOutOfService("DRUM", "ann", START + 40 * HOUR, begins=START + 15 * HOUR))
    drums = [step.start for step in plant.view.plan if step.step == "drum"]
    assert (plant.view.units["DRUM"].out_of_service, min(drums)) == (False, START + 40 * HOUR)
    assert at(plant, 16).units["DRUM"].out_of_service


def test_orders_beyond_the_horizon_may_have_a_step_with_no_unit():
    steps = [{"name": "make", "units": {"A": "1h"}}, {"name": "test", "duration": "1h"}]
    text = json.dumps({"version": 1, "follow": "operator", "units": {"A": {}}, "recipes": {"pale": {"steps": steps}}})
    plant = Followed(text, [f"B{number}" for number in range(61)])
    assert (len(advised(plant)), plant.view.halted, len(plant.view.unplanned)) == (1, False, 1)
