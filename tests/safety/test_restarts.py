"""Kills, a full disk and a plant that is already at work."""

import pytest

from batchpace.control.controller import Controller
from batchpace.control.effects import Settled
from batchpace.control.requests import AddOrders, PinStep, SetMode
from batchpace.files.yaml.plant_file import parse_plant
from batchpace.messages import Command, Go
from batchpace.model.errors import InputError
from batchpace.model.orders import Order
from batchpace.model.settings import Mode
from batchpace_sim.plant import SimulatedPlant
from tests.faults.rig import Moment
from tests.safety.line import START, Line, plant_text

WHOLE = [("B1", "mix"), ("B1", "react")]


@pytest.mark.parametrize("down_s", [0, 120])
@pytest.mark.parametrize("moment", Moment)
@pytest.mark.parametrize("tick", [Command, Go, Settled])
def test_a_kill_at_any_point_of_the_handshake_starts_the_step_once(tick, moment, down_s):
    line = Line()
    line.wait(10)
    line.crash_at(tick, moment, down_s)
    assert line.finish() == WHOLE
    assert line.crashes == {(tick.__name__, moment): 1}


def test_a_start_that_is_in_doubt_is_not_tried_on_another_unit():
    line = Line()
    line.wait(10)
    line.sim.on_write = lambda write: isinstance(write, Go) and line.cut("plc", 100)
    line.wait(140)
    assert "has not answered" in line.alarms()["command"]
    assert line.finish() == WHOLE
    assert len([write for write in line.commands() if isinstance(write, Command)]) == 2


def test_a_go_that_a_long_cut_swallowed_is_accepted_as_soon_as_the_link_is_back():
    line = Line(text=plant_text(control="heartbeat_timeout: 10s, command_deadline: 2min"))
    transmit = line.transmit

    def swallow_the_first_go(write):
        if not isinstance(write, Go):
            return transmit(write)
        line.transmit = transmit
        line.cut("plc", 15)
        return []

    line.transmit = swallow_the_first_go
    line.run(START + 600, lambda: not line.wires["plc"].up)
    cut_at = line.sim.now
    assert line.finish() == WHOLE
    assert line.sim.floor.runs[0].started <= cut_at + 16
    assert {effect.outcome for effect in line.effects if isinstance(effect, Settled)} == {"accepted"}


def test_pins_modes_and_filters_survive_a_kill():
    line = Line(orders=2, text=plant_text().replace("200s", "2000s"))
    line.ask(SetMode(Mode.ADVISE, "ann", "R2"))
    line.ask(PinStep("B1", "react", "ann", ("R1",)))
    line.ask(PinStep("B2", "react", "ann", ("R1",)))
    before = line.wait(700)
    line.crash(0)
    after = line.wait(1)
    ((key, prediction),) = after.predictions.items()
    assert (after.overrides, after.units["R2"].mode) == (before.overrides, Mode.ADVISE)
    assert prediction.value == pytest.approx(before.predictions[key].value, abs=3)
    assert prediction.rate == pytest.approx(before.predictions[key].rate, abs=0.02)


def test_a_new_agent_takes_over_a_plant_that_is_mid_batch():
    sim = SimulatedPlant(parse_plant(plant_text()), START)
    sim.start_by_hand("R2", "B1", "resin", "react")
    sim.start_by_hand("M", "B2", "resin", "mix")
    sim.advance(START + 45)
    line = Line(orders=3, sim=sim)
    assert line.wait(1).runs["B1", "react"].started == START
    assert line.finish()[2:] == [("B2", "react"), ("B3", "mix"), ("B3", "react")]


@pytest.mark.parametrize("by_s", [-86400.0, 86400.0])
@pytest.mark.parametrize("while_down", [False, True])
def test_a_step_is_still_finished_after_the_clock_is_set(by_s, while_down):
    line = Line(text=plant_text("request_finish: true"))
    line.wait(100)
    if while_down:
        line.crash(10)
    line.set_clock(by_s)
    assert line.finish() == WHOLE
    run = line.sim.floor.runs[-1]
    assert 0 <= run.ended - run.started - run.process.done_s < 60


def test_a_small_correction_of_the_clock_keeps_the_filter():
    line = Line(text=plant_text().replace("200s", "2000s"))
    before = line.wait(700).predictions["B1", "react"]
    line.set_clock(-6.0)
    after = line.wait(1).predictions["B1", "react"]
    assert after.p95 - after.p05 == pytest.approx(before.p95 - before.p05, rel=0.2)


def test_a_full_disk_stops_every_write_until_there_is_room():
    line = Line()
    line.wait(10)
    line.journal.full, line.effects[:] = True, []
    line.wait(200)
    assert line.commands() == []
    assert "disk is full" in line.alarms()["journal"]
    assert line.ask(AddOrders((Order("B2", "resin"),), "planner")).fault == "unavailable"
    line.effects.clear()
    line.wait(100)
    assert line.writes() == []
    line.journal.full = False
    assert line.finish() == WHOLE
    assert any("B1 finished mix" in entry.text for entry in line.journal.lines)


def test_an_order_is_not_acknowledged_by_the_tick_that_finds_the_disk_full():
    line = Line()
    line.wait(10)
    line.journal.full = True
    assert "would not survive a restart" in line.ask(AddOrders((Order("B2", "resin"),), "planner")).error


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"Test line": "Other line", "R2": "R3"}, "belongs to the plant 'Test line'"),
        ({"M:": "N:", "R1": "S1", "R2": "S2"}, "a plant with other units"),
    ],
)
def test_another_plants_journal_is_refused(changes, words):
    line, text = Line(), plant_text()
    line.wait(10)
    for old, new in changes.items():
        text = text.replace(old, new)
    with pytest.raises(InputError, match=words):
        Controller(parse_plant(text), stored=line.journal.rows())


def test_a_plant_that_is_only_renamed_keeps_its_journal():
    line, text = Line(), plant_text().replace("Test line", "Line 2")
    line.wait(10)
    assert not Controller(parse_plant(text), stored=line.journal.rows()).finished
    elsewhere = text + "connections: {plc: {url: 'opc.tcp://127.0.0.1:4999'}}"
    with pytest.raises(InputError, match="start once under the old `name`"):
        Controller(parse_plant(elsewhere), stored=line.journal.rows())


@pytest.mark.parametrize(
    "edits", [{"M:": "N:"}, {"name: mix": "name: stir"}, {"holds: true, ": "", "- {name: react": "#"}], ids=str
)
def test_an_order_that_has_begun_keeps_its_route(edits):
    line, text = Line(), plant_text()
    line.wait(100)
    for old, new in edits.items():
        text = text.replace(old, new)
    controller = Controller(parse_plant(text), stored=line.journal.rows())
    controller.step(START + 100)
    assert {step: run.units[0][0] for (_, step), run in controller.view().runs.items()} == {"mix": "M", "react": "R"}


def test_an_edit_that_removes_a_full_unit_is_refused():
    line = Line()
    line.wait(10)
    with pytest.raises(InputError, match=r"B1.* M"):
        Controller(parse_plant(plant_text().replace("M:", "N:")), stored=line.journal.rows())


def test_a_pin_to_a_removed_unit_is_named_in_an_alarm():
    line = Line(mode=Mode.SHADOW)
    line.ask(PinStep("B1", "react", "ann", ("R2",)))
    controller = Controller(parse_plant(plant_text().replace("R2", "R3")), stored=line.journal.rows())
    controller.step(START + 10)
    assert "B1 react cannot run on the units that it is pinned to" in [a.text for a in controller.view().alarms]
