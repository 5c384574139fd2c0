"""Seeded fault runs, and proof that their checks can fail."""

from collections import Counter
from dataclasses import replace

import pytest

from batchpace.control.dispatch.gate import Gate
from batchpace.control.drivers.commands import Commands
from batchpace.control.drivers.handshake import HandshakeDriver
from batchpace.control.drivers.tag_reading import Patience
from batchpace.control.drivers.tags import TagsDriver
from batchpace.control.effects import Store
from batchpace.control.ledger.observing import Observer
from batchpace.control.state.book import Book
from batchpace.control.state.units import Modes, UnitCondition
from batchpace.model.settings import Mode
from batchpace.runtime.recorder import Recorder
from tests.faults import storm
from tests.faults.graph_storm import run_graph_storm
from tests.faults.hurried import Hurried
from tests.faults.load_storm import run_load_storm
from tests.faults.mixed_storm import run_mixed_storm
from tests.faults.rig import CRASH_TICKS, Moment
from tests.faults.storm import run_storm
from tests.faults.untidy_storm import run_untidy_storm


def weathered(run, seeds):
    """What the runs went through, none of which may break a promise."""
    verdicts = {seed: run(seed) for seed in seeds}
    assert {seed: verdict.violations for seed, verdict in verdicts.items() if verdict.violations} == {}
    return sum((verdict.counts for verdict in verdicts.values()), Counter())


@pytest.mark.parametrize(
    ("run", "runs"), [(run_storm, 20), (run_mixed_storm, 6), (run_graph_storm, 3), (run_load_storm, 3)]
)
def test_no_promise_is_broken_in_a_few_storms(run, runs):
    assert weathered(run, range(runs))["start accepted"]


@pytest.mark.long
def test_no_promise_is_broken_in_two_hundred_storms():
    counts = weathered(run_storm, range(200))
    assert all(counts[f"crash in a {tick.__name__} tick, {moment}"] for tick in CRASH_TICKS for moment in Moment)
    assert all(counts[answer] for answer in ("start accepted", "start refused", "adjust accepted", "finish accepted"))


@pytest.mark.long
def test_no_promise_is_broken_where_tags_and_people_tell_what_runs():
    counts = weathered(run_mixed_storm, (*range(40), 109, 225, 321, 326, 379, 1335, 1417, 4388, 4934, 7977))
    assert all(counts[what] for what in ("flickering tags", "bad tag", "cut link", "start accepted"))


@pytest.mark.long
def test_no_promise_is_broken_on_plants_with_turns_merges_and_cleanings():
    counts = weathered(run_graph_storm, (*range(8), 16, 25, 265, 347, 358, 642, 670))
    assert all(counts[what] for what in ("start accepted", "clean accepted", "fill accepted"))


@pytest.mark.long
def test_no_promise_is_broken_on_plants_with_loads_maintenance_and_campaigns():
    assert all(weathered(run_load_storm, range(16))[what] for what in ("start accepted", "clean accepted"))


@pytest.mark.parametrize("seed", range(3))
def test_no_run_of_wrong_buttons_breaks_the_agent(seed):
    people = Hurried(seed)
    assert (people.run(), len(people.accepted) > 20) == ("", True)


def test_the_picture_stays_true_on_an_untidy_plant():
    counts = weathered(
        run_untidy_storm,
        (*range(20), 73, 93, 174, 202, 236, 244, 1044, 1464, 1509, 1609, 2445, 2911, 3468, 3945, 4005, 4563),
    )
    assert all(counts[f"{what}, by {way}"] for what in ("move", "dump") for way in ("tags", "operator"))


@pytest.mark.parametrize(
    ("owner", "name", "stand_in", "promise"),
    [
        (Observer, "_take_from_elsewhere", lambda *_: True, "disagreement"),
        (TagsDriver, "_stop_of", lambda *_: None, "not empty"),
    ],
)
def test_the_referee_catches_an_agent_that_drops_what_it_does_not_expect(owner, name, stand_in, promise, monkeypatch):
    monkeypatch.setattr(owner, name, stand_in)
    found = (violation for seed in range(244, 294) for violation in run_untidy_storm(seed).violations)
    assert any(violation.startswith(f"{promise}:") for violation in found)


@pytest.mark.parametrize(
    ("owner", "name", "stand_in", "promise"),
    [
        (Patience, "of", lambda _: Patience(0.0, 0.0), ("misdated", "too early")),
        (TagsDriver, "_is_left_over", lambda *_: True, "planned again"),
    ],
)
def test_the_checks_catch_a_broken_driver(monkeypatch, owner, name, stand_in, promise):
    monkeypatch.setattr(owner, name, stand_in)
    monkeypatch.setattr(storm, "_CALM_S", 0.0)
    assert any(each.startswith(promise) for seed in range(100) for each in run_mixed_storm(seed).violations)


def test_a_fault_that_the_agent_contains_fails_the_run(monkeypatch):
    monkeypatch.setattr(TagsDriver, "_observed", lambda *_: 1 / 0)
    with pytest.raises(RuntimeError, match="contained a fault"):
        run_mixed_storm(1417)


def test_a_seed_gives_one_run():
    first, second = storm.Storm(7), storm.Storm(7)
    assert first.run() == second.run()
    assert first.journal.lines == second.journal.lines


def forgets(table):
    def sabotage(patch):
        add = Recorder.add

        def add_others(self, now, effects):
            add(self, now, [e for e in effects if not (isinstance(e, Store) and e.table == table)])

        patch.setattr(Recorder, "add", add_others)

    return sabotage


def retries_without_an_answer(patch):
    settle = Commands.settle

    def impatient(self, objection, now):
        yield from settle(self, objection, now)
        for pending in [each for each in self.pending.values() if each.go and now > each.issued]:
            yield from self.abandon(pending.command.unit)

    patch.setattr(Commands, "settle", impatient)


def overheats(patch):
    draft = Commands.draft
    patch.setattr(Commands, "draft", lambda *arguments: replace(draft(*arguments), setpoints={"heat": 56.0}))
    patch.setattr(Gate, "_limit_objection", lambda *_: "")


def patched(owner, name, stand_in):
    return lambda patch: patch.setattr(owner, name, stand_in)


# The promise that each fault must be seen to break, and a seed from which to look.
SABOTAGE = {
    "retries without an answer": (retries_without_an_answer, "double start", 63),
    "ignores the mode": (patched(Modes, "of", lambda *_: Mode.AUTO), "mode", 0),
    "ignores the limits": (overheats, "limits", 0),
    "ignores manual": (patched(UnitCondition, "stuck", None), "manual", 10),
    "trusts old data": (patched(HandshakeDriver, "unreadable", lambda *_: None), "stale", 0),
    "sends on a full disk": (patched(Recorder, "release", lambda _, effects: effects), "journal", 35),
    "does not store commands": (forgets("commands"), "journal", 0),
    "does not store orders": (forgets("orders"), "order lost", 0),
    "sends on a dumped batch": (patched(Book, "out_of_sight", lambda *_: False), "no batch", 0),
    "takes itself for another": (patched(HandshakeDriver, "_is_foreign", lambda *_: True), "false alarm", 0),
    "never settles a command": (patched(Commands, "settle", lambda *_: ()), "unfinished", 0),
}


@pytest.mark.parametrize("fault", SABOTAGE)
def test_the_checks_catch_a_controller_that(fault, monkeypatch):
    sabotage, promise, first = SABOTAGE[fault]
    sabotage(monkeypatch)
    if promise != "unfinished":
        monkeypatch.setattr(storm, "_CALM_S", 0.0)  # A broken controller may never finish, which takes long.
    found = (violation for seed in range(first, first + 200) for violation in run_storm(seed).violations)
    assert any(violation.startswith(f"{promise}:") for violation in found)


@pytest.mark.parametrize("seed", [603, 954, 1406])
def test_a_clock_that_is_set_back_after_a_step_has_ended_does_not_hold_up_the_next(seed):
    assert run_storm(seed).violations == ()
