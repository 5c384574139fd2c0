"""Batches that vanish, and PLCs that say less than they should."""

import pytest

from batchpace.control.planning.planner import Planner
from batchpace.control.requests import AddOrders, ReturnToService
from batchpace.messages import Answer, State, UnitStatus
from batchpace.model.orders import Order
from tests.safety.line import START, Line, plant_text
from tests.safety.scripted import Scripted


def test_a_held_batch_that_is_dumped_is_not_sent_on():
    line = Line()
    line.wait(10)
    line.crash(100)
    line.wait(80)
    line.sim.discard("B1")
    assert line.finish() == [("B1", "mix")]
    assert (line.state("B1"), {write.unit for write in line.commands()}) == ("aborted", {"M"})


def test_a_step_whose_end_was_never_seen_does_not_count_as_complete():
    line = Line(text=plant_text().replace("holds: true, ", ""))
    line.wait(10)
    line.crash(30)
    line.sim.discard("B1")
    line.sim.start_by_hand("M", "X9", "resin", "mix")
    assert ("B1", "react") not in line.finish()
    assert line.state("B1") == "aborted"


def test_an_order_that_was_given_up_opens_again_when_its_batch_shows_up():
    line = Line(text=plant_text().replace("holds: true, ", ""))
    line.wait(10)
    line.crash(80)
    line.wait(70)
    line.sim.start_by_hand("M", "X9", "resin", "mix")
    line.wait(55)
    assert line.state("B1") == "aborted"
    line.sim.start_by_hand("R1", "B1", "resin", "react")
    line.finish()
    assert line.state("B1") == "finished"


def test_a_plc_may_acknowledge_a_start_some_scans_before_it_shows_it():
    plc = Scripted()
    plc.start_mix()
    plc.say(ack_seq=8, answer=Answer.ACCEPTED)
    plc.tick(seconds=3)
    plc.say(state=State.RUNNING, batch="B1", recipe="resin", step="mix", started_beat=plc.beat)
    view = plc.tick(seconds=60)
    assert (view.orders["B1"].state, view.runs["B1", "mix"].ended) == ("open", None)
    assert {command.seq for command in plc.commands} == {8}


def test_a_start_that_is_acknowledged_and_never_shown_is_not_made_again():
    plc = Scripted()
    plc.start_mix()
    plc.say(ack_seq=8, answer=Answer.ACCEPTED)
    assert plc.tick(seconds=90).orders["B1"].state == "aborted"
    assert {command.seq for command in plc.commands} == {8}


def test_a_status_dated_just_past_the_deadline_may_predate_the_answer():
    plc = Scripted()
    plc.start_mix()
    plc.tick(seconds=plc.commands[0].deadline_beat + 1 - plc.beat)
    assert plc.controller.commanding
    plc.tick(seconds=3)
    assert not plc.controller.commanding


def test_an_empty_unit_that_is_held_does_not_bring_its_last_batch_back():
    last = {"batch": "old", "recipe": "resin", "step": "mix", "started_beat": 1, "ended_beat": 61, "left_beat": 62}
    assert Scripted(state=State.HELD, **last).tick().orders == {}


def test_an_end_left_over_from_the_last_batch_does_not_end_this_one():
    plc = Scripted(state=State.RUNNING, batch="X", recipe="resin", step="mix", started_beat=990, ended_beat=500)
    assert plc.tick(seconds=10).runs["X", "mix"].ended is None


def test_a_plc_that_lost_its_counters_gets_nothing_until_a_person_has_looked():
    plc = Scripted()
    plc.say(revision=1, ack_seq=0)
    plc.order()
    assert "lost its counters" in str(plc.tick(seconds=60).units["M"].unreadable)
    assert plc.commands == []
    plc.tick(ReturnToService("M", "ann"), seconds=3)
    assert plc.commands[0].batch == "B1"


def test_a_heartbeat_that_starts_again_counts_as_lost_counters():
    plc = Scripted()
    plc.beat = 0
    assert "lost its counters" in str(plc.tick(seconds=60).units["M"].unreadable)


def test_one_late_status_does_not_let_a_person_give_up_a_command_in_doubt():
    plc = Scripted()
    plc.start_mix()
    plc.statuses.clear()
    plc.tick(UnitStatus("M", 900, 3, State.IDLE), seconds=60)
    plc.tick(ReturnToService("M", "ann"))
    assert plc.controller.commanding


@pytest.mark.parametrize("slip", [{"recipe": "Resin"}, {"step": "React"}])
def test_a_batch_that_a_unit_shows_in_a_form_that_makes_no_sense_is_not_started(slip):
    plc = Scripted()
    shown = {"state": State.RUNNING, "batch": "B1", "recipe": "resin", "step": "react", "started_beat": 990}
    plc.say("R1", **shown | slip)
    plc.order()
    assert "R1 shows B1 already" in str(plc.tick().waiting["B1", "mix"])
    assert plc.commands == []


def test_a_step_that_shows_before_its_start_beat_is_one_step():
    plc = Scripted()
    plc.say("R1", state=State.RUNNING, batch="B1", recipe="resin", step="react", started_beat=0)
    plc.order()
    plc.say("R1", started_beat=990)
    view = plc.tick(seconds=5)
    assert (list(view.runs), view.alarms, plc.commands) == ([("B1", "react")], (), [])


@pytest.mark.parametrize("beat", [-(2**53), int(START)])
def test_a_status_that_is_not_dated_in_beats_is_not_believed(beat):
    plc = Scripted(batch="old", recipe="resin", step="mix", started_beat=beat)
    plc.order()
    assert "not a value of its PLC's heartbeat" in str(plc.tick().units["M"].unreadable)
    assert plc.commands == []
    plc.say(started_beat=5, ended_beat=5, left_beat=5)
    plc.tick(seconds=3)
    assert plc.commands[0].deadline_beat <= plc.beat + 30


def test_a_step_without_a_sensor_that_never_ends_raises_an_alarm():
    plc = Scripted()
    plc.say(state=State.RUNNING, batch="X", recipe="resin", step="mix", started_beat=plc.beat - 650)
    assert plc.tick().alarms == ()
    assert [alarm.text for alarm in plc.tick(seconds=15).alarms] == ["X has been in M for over twice its recipe time"]


def test_nothing_starts_by_a_plan_that_fails_its_check(monkeypatch):
    line = Line(orders=0)
    monkeypatch.setattr(Planner, "faults", lambda _: ["M: holds two batches"])
    line.ask(AddOrders((Order("B1", "resin"),), "planner"))
    line.wait(100)
    assert (line.sim.floor.runs, "fails its check" in str(line.controller.alarms)) == ([], True)
    monkeypatch.undo()
    line.wait(10)
    assert [run.job.step for run in line.sim.floor.runs] == ["mix"]
