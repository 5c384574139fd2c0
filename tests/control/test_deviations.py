"""What units show that does not fit the route."""

import pytest

from batchpace.control import requests
from batchpace.messages import State
from batchpace.model.orders import Order
from tests.control.followed import HOUR, START, Followed
from tests.safety.scripted import Scripted


def line(follow="tags", tags="batch, recipe, step, state", extra=""):
    named = ", ".join(f"{tag}: 's={{unit}}.{tag}'" for tag in tags.split(", "))
    return f"""
version: 1
follow: {follow}
objective: {{completion: 1}}
{f"connections: {{dcs: {{url: 'opc.tcp://127.0.0.1:4840', tags: {{{named}}}}}}}" if follow == "tags" else ""}
materials: {{feed: {{stock: 1000}}, seed: {{}}, drums: {{}}}}
units: {{R1: {{kind: reactor, capacity: 40}}, R2: {{kind: reactor, capacity: 40}}, F1: {{}}, DRUM: {{}}}}
recipes:
  A:
    steps:
      - {{name: react, units: {{reactor: 8h}}, holds: true, phases: [CHARGE, REACT],
         uses: {{feed: 1}}, makes: {{seed: 0.1}}}}
      - {{name: cool, same_unit: true, duration: 2h, holds: true}}
      - {{name: filter, units: {{F1: 4h}}}}
      - {{name: drum, units: {{DRUM: 2h}}, makes: {{drums: 1}}}}
{extra}"""


ORDERS = [Order(name, "A", 10) for name in ("B1", "B2", "B3")]


def holdings(plant):
    return {name: unit.batch for name, unit in plant.view.units.items() if unit.batch}


def advised(plant):
    return {(task.order, task.step, *task.units) for task in plant.view.tasks if task.advice == "now"}


def deviations(plant):
    return [alarm.text for alarm in plant.view.alarms if alarm.kind == "deviation"]


def predicted_end(plant, order, step):
    return round((plant.view.predictions[order, step].p50 - START) / HOUR, 1)


@pytest.fixture
def reacting():
    plant = Followed(line(), ORDERS)
    plant.run("R1", "B1", "CHARGE", 1)
    plant.run("R1", "B1", "REACT", 3)
    return plant


def test_a_batch_that_is_moved_in_mid_step_goes_on_there(reacting):
    plant = reacting
    plant.empty("R1", then_s=0.5 * HOUR)
    assert "has not shown up elsewhere" in plant.view.unplanned["B1"]
    assert not [task for task in advised(plant) if task[0] == "B1"]
    plant.run("R2", "B1", "REACT", 1)
    assert (holdings(plant), predicted_end(plant, "B1", "react")) == ({"R2": ("B1", "react")}, 8)
    assert not [task for task in advised(plant) if task[0] == "B1" or "R2" in task]
    assert [(step.step, *step.units) for step in plant.view.plan if step.order == "B1"][1] == ("cool", "R2")
    assert "moved there from R1" in deviations(plant)[0]

    plant.restart()
    assert plant.view.runs["B1", "react"].assumed == ("route",)
    assert not plant.ask(requests.LinkBatch("B1", "B1", "ann"))
    assert (deviations(plant), plant.view.runs["B1", "react"].assumed) == ([], ())


def test_the_unit_that_it_has_left_is_free_at_once(reacting):
    reacting.empty("R1", then_s=1)
    reacting.show("R2", batch="B1", step="REACT", state="running")
    assert (holdings(reacting), [text for text in reacting.audit("alarm") if "R1 shows" in text]) == (
        {"R2": ("B1", "react")},
        [],
    )


def test_two_batches_swap(reacting):
    plant = reacting
    plant.run("R2", "B2", "REACT", 1)
    plant.show("R1", batch="B2", then_s=20)
    plant.show("R2", batch="B1", then_s=600)
    assert holdings(plant) == {"R1": ("B2", "react"), "R2": ("B1", "react")}
    assert (predicted_end(plant, "B1", "react"), predicted_end(plant, "B2", "react"), advised(plant)) == (8, 12, set())


def test_a_batch_that_is_back_in_a_reactor_is_cooled_and_filtered_again(reacting):
    plant = reacting
    plant.wait(hours=4)
    plant.run("R1", "B1", "COOL", 2)
    plant.empty("R1")
    plant.run("F1", "B1", "FILTER", 4)
    plant.empty("F1", then_s=9 * HOUR)
    plant.run("R2", "B1", "REACT", 1)
    assert (holdings(plant), plant.still_planned("B1")) == ({"R2": ("B1", "react")}, ["cool", "filter", "drum"])
    assert list(plant.spans("B1")) == ["react~1", "cool~1", "filter~1", "react"]
    assert not [task for task in advised(plant) if task[0] == "B1" or "R2" in task]


def test_a_phase_of_the_step_before_does_not_end_the_running_step(reacting):
    plant = reacting
    plant.wait(hours=4)
    plant.run("R1", "B1", "COOL", 0.5)
    plant.run("R1", "B1", "REACT", 0.2)
    assert (holdings(plant), plant.spans("B1")["cool"]) == ({"R1": ("B1", "cool")}, ("R1", 8, None))
    plant.run("R1", "B1", "COOL", 0.5)
    assert plant.spans("B1") == {"react": ("R1", 0, 8), "cool": ("R1", 8, None)}


@pytest.mark.parametrize("tags", ["batch, state", "batch, step, state"])
def test_a_stop_and_a_reset_leave_the_batch_unfinished_in_its_unit(tags):
    plant = Followed(line(tags=tags), ORDERS)
    plant.run("R1", "B1", "REACT", 2)
    for state in ("stopping", "stopped", "idle"):
        plant.show("R1", state=state, step="", then_s=HOUR)
    assert (holdings(plant), plant.spans("B1")) == ({"R1": ("B1", "react")}, {"react": ("R1", 0, None)})
    assert not [task for task in advised(plant) if task[0] == "B1" or "R1" in task]
    plant.run("R1", "B1", "REACT", 1)
    assert (predicted_end(plant, "B1", "react"), plant.view.unplanned) == (11, {})


def test_the_forecast_moves_by_the_length_of_a_hold(reacting):
    reacting.show("R1", state="held", then_s=20 * HOUR)
    assert "R1 is held" in reacting.view.unplanned["B1"]
    reacting.show("R1", state="running")
    assert predicted_end(reacting, "B1", "react") == 28


def test_a_batch_that_vanishes_in_mid_step_is_not_called_finished(reacting):
    reacting.empty("R1", then_s=HOUR)
    assert (reacting.states()["B1"], len(deviations(reacting))) == ("open", 1)
    assert not reacting.ask(requests.DumpBatch("B1", "ann"))
    assert (reacting.states()["B1"], deviations(reacting)) == ("aborted", [])
    assert reacting.controller.stock(reacting.view)["seed"].quantity == 0


MIXING = {"batch": "B1", "recipe": "resin", "step": "mix"}


def test_no_command_follows_a_stop_and_a_reset():
    plc = Scripted()
    plc.order()
    plc.say("M", state=State.RUNNING, started_beat=plc.beat, **MIXING)
    for state in (State.STOPPED, State.IDLE):
        plc.say("M", state=state)
        view = plc.tick(seconds=5)
    assert (view.units["M"].batch, view.runs["B1", "mix"].ended) == (("B1", "mix"), None)
    assert "react" not in [command.step for command in plc.commands]
