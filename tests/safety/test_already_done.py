"""Steps that operators ran while the agent was away, of which no tag shows a trace."""

import json
from contextlib import closing
from functools import partial

import pytest

from batchpace.control.effects import Note, Settled
from batchpace.control.planning.explain import surprises
from batchpace.control.requests import AddOrders, CancelOrder
from batchpace.messages import Action, Answer, Command, Staged, State, UnitUnreadable
from batchpace.model.orders import Order
from batchpace.runtime.promising import LivePromises
from batchpace.scheduling.plan import Plan, Slot, Started
from batchpace.web import plant_view
from batchpace.web.snapshots import Snapshot
from batchpace_adapters.sqlite import SqliteJournal
from batchpace_sim.draws import Draws
from batchpace_sim.vessels import Job
from tests.faults.rig import Moment
from tests.faults.storm import run_storm
from tests.safety.line import Line, plant_text
from tests.safety.scripted import Scripted

HOLDS = plant_text()
FREE = HOLDS.replace("holds: true, ", "")
MIX = {"batch": "B1", "recipe": "resin", "step": "mix"}


def away(*steps, text=FREE, order=None, journal=None):
    """A line whose agent is about to come back. B1 has run each (units, step), and no tag shows that."""
    line = Line(orders=0, text=text, journal=journal)
    sim, order = line.sim, order or Order("B1", "resin")
    for unit in sim.plant.units:
        sim.set_manual(unit, True)
    line.ask(AddOrders((order,), "planner"))
    line.crash(1000)
    for units, step in steps:
        sim.floor.begin(Job(units, "B1", "resin", step, order.quantity, bool(order.lot_step)), {}, by_hand=True)
        line.wait(400)
    if any(v.occupant and v.occupant.job.batch == "B1" for v in sim.floor.vessels.values()):
        sim.discard("B1")
    for unit, step in [(unit, step) for units, step in steps for unit in units]:
        assert sim.start_by_hand(unit, f"X{unit}", "resin", step) == Answer.ACCEPTED
        sim.discard(f"X{unit}")
    for unit in sim.plant.units:
        sim.set_manual(unit, False)
    return line


def asked(line):
    return [write.step for write in line.commands() if isinstance(write, Command)]


def notes(line):
    return [effect.text for effect in line.effects if isinstance(effect, Note)]


def test_the_order_goes_on_with_its_next_step():
    line = away((("M",), "mix"))
    assert line.finish() == [("B1", "mix"), ("XM", "mix"), ("B1", "react")]
    assert (line.state("B1"), asked(line)) == ("finished", ["mix", "react"])
    assert "B1 mix is taken as done on the PLC's word: its end was not seen" in notes(line)
    assert not any(isinstance(e, Note) and e.kind == "alarm" and "refused" in e.text for e in line.effects)


def test_several_steps_in_a_row_finish_the_order_and_free_the_one_that_waits_for_it():
    line = away((("M",), "mix"), (("R2",), "react"))
    line.run(stop=lambda: line.alive)
    line.ask(AddOrders((Order("B2", "resin", after=("B1",)),), "planner"))
    assert line.finish()[4:] == [("B2", "mix"), ("B2", "react")]
    assert (line.state("B1"), "B1 is finished" in notes(line)) == ("finished", True)


def test_a_pooled_step_is_done_on_all_of_its_units():
    text = FREE.replace("kind: reactor", "kind: reactor, capacity: 5").replace("200s}", "200s}, pool: true")
    line = away((("M",), "mix"), (("R1", "R2"), "react"), text=text, order=Order("B1", "resin", 10))
    assert (line.finish().count(("B1", "react")), line.state("B1")) == (1, "finished")


def test_a_lot_is_finished():
    line = away((("M",), "mix"), order=Order("B1", "resin", 5, lot_step="mix"))
    line.wait(700)
    assert (line.state("B1"), line.sim.plc.answers) == ("finished", {(Action.START_LOT, Answer.ALREADY_DONE): 1})


@pytest.mark.parametrize("down_s", [0, 120])
@pytest.mark.parametrize("moment", Moment)
def test_the_answer_survives_a_kill(moment, down_s):
    line = away((("M",), "mix"))
    line.crash_at(Settled, moment, down_s)
    line.finish()
    assert (line.state("B1"), line.crashes.total()) == ("finished", 1)
    assert line.sim.plc.answers[Action.START, Answer.ALREADY_DONE] == 1


def test_a_batch_that_should_be_held_and_is_in_no_unit_is_not_sent_on():
    line = away((("M",), "mix"), text=HOLDS.replace("holds: true", "holds: true, max_wait: 1h"))
    line.run(stop=lambda: line.alive)
    line.wait(5)
    line.ask(AddOrders((Order("B2", "resin"),), "planner"))
    assert line.finish()[2:] == [("B2", "mix"), ("B2", "react")]
    assert (line.state("B1"), asked(line)) == ("aborted", ["mix", "mix", "react"])
    assert any("it was dumped or has gone on unseen" in note for note in notes(line))


def test_a_step_that_must_follow_in_the_same_unit_is_left_to_a_person():
    cool = "      - {name: cool, same_unit: true, duration: 30s}\n"
    line = away((("M",), "mix"), (("R2",), "react"), text=FREE + cool)
    line.wait(600)
    assert line.alarms() == {"order": "No unit is known for B1 cool: start it by hand"}
    line.sim.start_by_hand("R2", "B1", "resin", "cool")
    line.finish()
    assert (line.state("B1"), asked(line)) == ("finished", ["mix", "react"])


def test_no_unit_or_time_is_shown_and_the_hold_limit_is_in_doubt():
    text = FREE.replace("name: mix,", "name: mix, max_wait: 1h,").replace(
        "kind: reactor", "kind: reactor, mode: advise"
    )
    line = away((("M",), "mix"), text=text)
    view = line.wait(700)
    assert line.alarms()["hold"] == "B1 may be past its hold limit: the end of mix was not seen"
    snapshot = Snapshot(view, True, 0, 0, {}, LivePromises())
    assert [step.step for step in plant_view.plan_of(line.sim.plant, snapshot).steps] == ["react"]
    assert [step.step for step in view.plan] == ["react"]
    line.sim.start_by_hand("R1", "B1", "resin", "react")
    line.wait(10)
    assert "hold" not in line.alarms()


def test_the_unit_that_was_asked_needs_no_changeover_for_it():
    wash = "changeovers: {wash: {same: {time: 100s}, other: {time: 100s}}}\nunits:"
    line = away((("M",), "mix"), text=FREE.replace("\nunits:", "\n" + wash).replace("M: {}", "M: {changeover: wash}"))
    line.run(stop=lambda: line.alive)
    line.wait(5)
    line.ask(AddOrders((Order("B2", "resin"),), "planner"))
    line.wait(5)
    assert line.ran()[-2:] == [("B1", "react"), ("B2", "mix")]


def test_replay_judges_only_the_steps_that_were_seen(cli, tmp_path):
    with closing(SqliteJournal(tmp_path / "j", FREE)) as journal:
        away((("M",), "mix"), journal=journal).finish()
    operations = json.loads(cli("replay", tmp_path / "j", "--json").out)["operations"]
    assert [(op["order"], op["step"]) for op in operations] == [("B1", "react")]


def test_a_storm_that_wipes_a_step_from_the_tags_ends(monkeypatch):
    monkeypatch.setattr("batchpace_sim.floor.Draws", partial(Draws, number=1))  # Durations at which the fault bites.
    verdict = run_storm(8631)
    assert (verdict.violations, verdict.counts["start refused"]) == ((), 1)


def told_done(text):
    """Either of R1 and M can mix. M has just answered that B1 has, and R1 has fallen silent."""
    plc = Scripted(text.replace("{M: 60s}", "{M: 60s, R1: 90s}").replace("reactor: 200s", "R2: 200s"))
    plc.start_mix()
    silent = plc.statuses.pop("R1")
    plc.say(ack_seq=8, answer=Answer.ALREADY_DONE)
    plc.tick(UnitUnreadable("R1", "it is silent"))
    return plc, silent


def test_a_held_batch_is_waited_for_while_its_unit_is_dark_and_then_dated_by_it():
    plc, silent = told_done(HOLDS)
    assert plc.tick(seconds=120).orders["B1"].state == "open"
    assert {command.step for command in plc.commands} == {"mix"}
    plc.statuses["R1"] = silent
    plc.say("R1", state=State.COMPLETE, started_beat=plc.beat - 300, ended_beat=plc.beat - 200, **MIX)
    then = plc.now
    run = plc.tick().runs["B1", "mix"]
    assert (run.units, run.started, run.ended, run.left) == (("R1",), then - 300, then - 200, None)
    assert (plc.commands[-1].step, plc.commands[-1].unit) == ("react", "R2")


@pytest.mark.parametrize("text", [HOLDS, FREE], ids=["holds", "lets go"])
def test_a_late_status_that_shows_the_step_running_delays_the_next(text):
    plc, plc.statuses["R1"] = told_done(text)
    plc.say("R1", state=State.RUNNING, started_beat=plc.beat - 90, **MIX)
    assert plc.tick(seconds=5).runs["B1", "mix"].ended is None
    assert not plc.controller.commanding
    plc.say("R1", state=State.COMPLETE, ended_beat=plc.beat - 6)
    plc.tick()
    assert plc.commands[-1].step == "react"


def test_a_batch_that_was_given_up_opens_again_when_a_unit_turns_out_to_hold_it():
    plc, plc.statuses["R1"] = told_done(HOLDS)
    assert plc.tick(seconds=30).orders["B1"].state == "aborted"
    plc.say("R1", state=State.COMPLETE, started_beat=900, ended_beat=990, **MIX)
    assert (plc.tick().orders["B1"].state, plc.commands[-1].step) == ("open", "react")


def test_a_change_of_plan_is_not_blamed_on_the_length_of_such_a_step():
    expected = Plan({("B1", "mix"): Slot("B1", "mix", ("M",), 0, 3600, 3600)})
    assert not list(surprises(expected, {("B1", "mix"): Started((), 5, 5, done=True)}, {}, lambda *_: 3600))


def test_a_later_step_that_began_before_the_answer_leaves_a_sound_plan():
    plc, plc.statuses["R1"] = told_done(HOLDS + "      - {name: pack, units: {R1: 300s}}\n")
    plc.say("R1", state=State.RUNNING, batch="B1", recipe="resin", step="pack", started_beat=950)
    view = plc.tick(AddOrders((Order("B2", "resin"),), "planner"), seconds=2)
    assert ([alarm.kind for alarm in view.alarms], plc.commands[-1].batch) == (["deviation"], "B2")


def test_a_status_that_comes_with_the_answer_says_more():
    plc = Scripted(FREE.replace("{M: 60s}", "{M: 60s, R1: 90s}"))
    plc.start_mix()
    plc.say(ack_seq=8, answer=Answer.ALREADY_DONE)
    plc.say("R1", state=State.RUNNING, started_beat=990, **MIX)
    run = plc.tick(seconds=3).runs["B1", "mix"]
    assert (run.units, run.ended) == (("R1",), None)


def test_the_answer_vouches_for_an_end_that_the_tags_have_lost():
    plc = Scripted(FREE.replace("{M: 60s}", "{M: 60s, R1: 90s}"))
    plc.start_mix()
    plc.say("R1", state=State.RUNNING, started_beat=990, **MIX)
    plc.tick()
    plc.say("R1", state=State.IDLE, batch="X", started_beat=plc.beat, left_beat=plc.beat)
    plc.say(ack_seq=8, answer=Answer.ALREADY_DONE)
    plc.tick(seconds=2)
    assert plc.commands[-1].step == "react"


def test_an_answer_from_before_the_go_is_about_another_command():
    plc = Scripted(FREE)
    plc.order()
    plc.say(ack_seq=8, answer=Answer.ALREADY_DONE)
    assert (plc.tick(seconds=5).runs, plc.commands[-1].seq, plc.commands[-1].step) == ({}, 9, "mix")


def test_an_order_that_was_cancelled_meanwhile_stays_cancelled():
    plc = Scripted(FREE)
    plc.start_mix()
    plc.say(ack_seq=8, answer=Answer.ALREADY_DONE)
    view = plc.tick(CancelOrder("B1", "ann"), Staged("M", 8))
    assert (view.orders["B1"].state, view.runs, plc.controller.commanding) == ("cancelled", {}, False)
