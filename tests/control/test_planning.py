"""The plan follows the plant, stays calm, and never depends on the solver."""

import re
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial

import pytest

from batchpace.control.causes import Cause, Trigger
from batchpace.control.effects import Solve, Solved
from batchpace.control.planning import explain
from batchpace.control.planning.horizon import within_horizon
from batchpace.control.requests import AddOrders, ChangeOrder, PinStep
from batchpace.files.yaml.plant_file import parse_plant
from batchpace.model.orders import Order
from batchpace.scheduling.plan import Plan, Situation, Slot, Started
from tests.control.followed import GRAVITY, Followed, cellar
from tests.control.rig import HOUR, REACTION, Rig, line, orders


def test_started_steps_never_move_and_nothing_is_planned_in_the_past():
    rig, begun = Rig(line(), orders(5), seed=3), {}
    for hours in range(1, 22):
        view = rig.run_to(hours)
        for step in view.plan:
            if (step.order, step.step) in view.runs:
                assert begun.setdefault((step.order, step.step), (step.units, step.start)) == (step.units, step.start)
            else:
                assert step.start >= view.now
    assert len(begun) > 10


@pytest.mark.parametrize("answer", ["fails", "never answers", "returns nonsense"])
def test_every_order_is_made_when_the_solver(answer):
    class Broken(Rig):
        def solve(self, task):
            if answer == "fails":
                return Solved(task.id, None, "it died")
            piled_up = {key: replace(slot, start_s=0.0, units=("F",)) for key, slot in task.start.slots.items()}
            return Solved(-1, None) if answer == "never answers" else Solved(task.id, Plan(piled_up))

    rig = Broken(line(), orders(4))
    outcome = rig.finish()
    assert (outcome.orders_completed, outcome.starts_refused) == (4, 0)
    assert any("solver failed" in text for text in rig.notes("alarm")) == (answer == "fails")


def test_a_price_on_changes_calms_the_plan():
    def changes(price):
        rigs = [Rig(line(reactors=3), orders(9), seed, change_price=price, frozen=0.0) for seed in range(2)]
        assert all(rig.finish().orders_completed == 9 for rig in rigs)
        return sum(rig.controller.plan_changes for rig in rigs)

    assert changes(10.0) < changes(0.0) / 4


def test_a_long_book_is_worked_off_through_a_short_horizon_at_no_loss():
    text = line(model=None)
    short = Rig(text, orders(12), horizon=3)
    assert len({step.order for step in short.run_to(0.1).plan}) == 4
    assert "queued" in short.controller.view().unplanned["B12"]
    assert short.finish().completion_s == pytest.approx(Rig(text, orders(12)).finish().completion_s, rel=1e-3)


def test_the_horizon_takes_the_urgent_the_soonest_and_what_they_wait_for():
    plant = parse_plant(line(extra="control: {horizon: 2}"))
    book = [
        Order("late", "resin", release=99 * HOUR),
        Order("soon", "resin"),
        Order("base", "resin", release=50 * HOUR),
        Order("urgent", "resin", release=60 * HOUR, due=70 * HOUR, after=("base",)),
        Order("begun", "resin"),
    ]
    assert [order.id for order in within_horizon(plant, book, {"begun"}, 0)] == ["soon", "base", "urgent", "begun"]


def test_a_rush_order_that_is_already_released_comes_into_the_horizon():
    plant = parse_plant(line(extra="control: {horizon: 1}"))
    book = [*orders(3), Order("rush", "resin", release=HOUR, weight=5)]
    assert [order.id for order in within_horizon(plant, book, (), 2 * HOUR)] == ["rush"]


TWO_LINES = """
version: 1
objective: {completion: 1}
units: {A: {capacity: 10}, B: {}}
recipes:
  short: {steps: [{name: make, units: {A: 1h}}]}
  long: {steps: [{name: make, units: {B: 9h}}]}
"""


def test_a_recipe_is_not_crowded_out_of_the_horizon_while_its_unit_is_idle():
    rig = Rig(TWO_LINES, [*orders(8, "short"), Order("L", "long")], horizon=2)
    rig.finish()
    assert rig.ran("L", "make").start_s == 0


@pytest.mark.parametrize("aborted", [False, True])
def test_orders_that_wait_for_another_do_not_fill_the_horizon(aborted):
    waiting = [Order(name, "short", after=("L",), weight=5) for name in "XY"]
    rig = Rig(TWO_LINES, [Order("L", "long"), *waiting, *orders(5, "short")], horizon=2)
    rig.run_to(0.5)
    if aborted:
        rig.sim.discard("L")
    rig.run_to(8)
    assert rig.sim.outcome(rig.book).orders_completed == 5


def test_an_order_that_waits_for_an_aborted_one_gives_up_its_turn():
    book = [Order("L", "long"), Order("X", "short", after=("L",), weight=9)]
    rig = Rig(TWO_LINES, book)
    rig.run_to(1)
    rig.sim.discard("L")
    rig.run_to(2)
    rig.ask(AddOrders((Order("Y", "short"),), "test"))
    assert rig.run_to(4).orders["Y"].state == "finished"
    assert rig.alarms()["order", "X"] == "X is not planned: it waits for L, which was aborted"


def test_a_restart_keeps_the_price_on_changes_and_the_frozen_window():
    rig = Rig(line(), orders(5))
    rig.run_to(3)
    before = len(rig.effects)
    rig.restart()
    calm = next(effect.price for effect in rig.effects[before:] if isinstance(effect, Solve))
    assert (calm.each, calm.frozen_until_s) == (0.5, 450)


@pytest.mark.parametrize(("notice_h", "near", "notes"), [(72, 1, 1), (0, 0, 0)])
def test_a_change_beyond_the_notice_is_counted_apart_and_needs_no_sentence(notice_h, near, notes):
    rig = Rig(TWO_LINES, orders(6, "short"), frozen=0.0, change_price=0.1, notice=notice_h * HOUR)
    rig.run_to(0.2)
    rig.ask(ChangeOrder(Order("B5", "short", weight=9), "test"))
    rig.run_to(0.3)
    assert rig.controller.plan_changes >= 1
    assert (min(1, rig.controller.near_changes), len(rig.notes("plan"))) == (near, notes)


def test_a_far_change_gets_its_sentence_if_an_order_then_ends_on_another_day():
    def plan(*names):
        slots = [Slot(name, "s", ("U",), *(20 * HOUR * (n + i) for i in (0, 1, 1))) for n, name in enumerate(names)]
        return Plan({(slot.order, slot.step): slot for slot in slots})

    before, after = plan("A", "B"), plan("B", "A")
    redated = explain.redated_orders(before, after, datetime(2027, 3, 1, tzinfo=UTC))
    assert [move.text for move in explain.moves(before, after, {}, (), 0.0, redated)] == ["B goes before A on U"]
    assert explain.moves(before, after, {}, (), 0.0) == []


def test_a_change_is_put_down_to_the_news_that_its_solve_was_asked_about():
    class Slow(Rig):
        def solve(self, task):
            self.at(self.sim.now + 60, partial(self.send, super().solve(task)))
            return Solved(-1, None)

    rig = Slow(TWO_LINES, orders(6, "short"), frozen=0.0, change_price=0.0)
    rig.run_to(0.2)
    rig.ask(PinStep("B6", "make", "test", units=("A",)))
    rig.ask(ChangeOrder(Order("B5", "short", weight=9), "test"))
    rig.run_to(0.3)
    assert rig.notes("plan") == ["B5 was changed: weight from 1 to 9, so B5 goes before B2 on A"]


def test_a_change_that_re_timing_makes_is_counted_and_explained():
    class NoSolver(Rig):
        def solve(self, task):
            return Solved(task.id, task.start)

    text = """
version: 1
units: {A: {}, B: {}, R: {}}
recipes:
  patient: {steps: [{name: one, units: {A: 1h}}, {name: two, units: {R: 1h}}]}
  perishable: {steps: [{name: one, units: {B: 3h}, max_wait: 10min}, {name: two, units: {R: 1h}}]}
"""
    rig = NoSolver(text, [Order("X", "patient"), Order("Y", "perishable")])
    rig.sim.set_duration("A", 1, 9 * HOUR)
    assert rig.finish().hold_breaches == 0
    assert rig.controller.plan_changes == 1
    assert re.fullmatch("A is running .* late, so Y goes before X on R", rig.notes("plan")[0])


def test_the_planned_end_holds_still_while_a_noisy_prediction_wanders():
    rig, ends, medians = Rig(line(model=REACTION.replace("noise: 0.5", "noise: 5")), orders(1)), set(), set()
    planner = rig.controller._planner
    for minutes in range(130, 330, 5):
        prediction = rig.run_to(minutes / 60).predictions["B1", "react"]
        ends.add(end := planner.origin + planner.plan.slots["B1", "react"].end_s)
        medians.add(prediction.p50)
        assert prediction.p05 < end < prediction.p95
    assert len(ends) < len(medians) / 4


def _plan(*turns):
    return Plan({(order, "s"): Slot(order, "s", (unit,), at, at + 1, at + 1) for order, unit, at in turns})


def test_changes_are_named_soonest_first():
    before = _plan(("A", "R1", 0), ("B", "R1", 1), ("C", "R2", 2), ("D", "R2", 3))
    after = _plan(("B", "R1", 0), ("A", "R1", 1), ("C", "R3", 2), ("D", "R3", 3))
    assert explain.why(explain.moves(before, after, {}), [], lambda: None, after, "R2 is held") == (
        "R2 is held, so B goes before A on R1, C moves to R3 and 1 more order changes"
    )


def test_moves_off_a_unit_that_is_out_are_named_first():
    before, after = _plan(("A", "R1", 0), ("B", "R2", 1)), _plan(("A", "R3", 0), ("B", "R1", 1))
    assert [move.text for move in explain.moves(before, after, {}, {"R2"})] == ["B moves to R1", "A moves to R3"]


@pytest.mark.parametrize(
    ("expected_h", "now_h", "words"),
    [
        (8, 9, "is running 3 h late"),
        (9, 7, "has made up 2 h"),
        (9, 6, "is back on time"),
        (6, 5, "is running 1 h early"),
    ],
)
def test_lateness_counts_from_the_recipes_time(expected_h, now_h, words):
    expected = Plan({("A", "s"): Slot("A", "s", ("R1",), 0, expected_h * HOUR, expected_h * HOUR)})
    started = {("A", "s"): Started(("R1",), 0, now_h * HOUR)}
    assert [s.news.text for s in explain.surprises(expected, started, {}, lambda *_: 6 * HOUR)] == [f"R1 {words}"]


def test_the_last_of_several_events_does_not_take_all_the_blame():
    assert _why([Cause(Trigger.ABORTED, order=name) for name in "AB"]).startswith(
        "B was aborted (after 1 other event),"
    )


def _why(causes):
    """B passes A on R1. X is on a line of its own, and Z comes long after both."""
    others = ("X", "R2", 0), ("Z", "R1", 9)
    before, after = _plan(("A", "R1", 0), ("B", "R1", 1), *others), _plan(("B", "R1", 0), ("A", "R1", 1), *others)
    news = [explain.news_of(cause, before, Situation()) for cause in causes]
    return explain.why(explain.moves(before, after, {}), news, lambda: None, after, "It is cheaper")


@pytest.mark.parametrize(
    "cause",
    [
        Cause(Trigger.REQUEST, detail="X was changed", concerns=("X",)),
        Cause(Trigger.REQUEST, detail="Z was added", concerns=("Z",)),
        Cause(Trigger.UNIT_BACK, "R2"),
    ],
    ids=str,
)
def test_news_that_had_nothing_to_do_with_a_change_is_not_named(cause):
    assert _why([cause]) == "It is cheaper, so B goes before A on R1"
    assert _why([Cause(Trigger.UNIT_BACK, "R1"), cause]) == "R1 is back, so B goes before A on R1"


def test_the_step_that_is_named_is_the_one_without_which_the_plan_would_have_stayed():
    """Z is far later than X, and on its way to the same reactor, but Y would be through before it anyway."""
    text = """
version: 1
objective: {completion: 1}
control: {frozen: 0s, change_price: 0.1}
units: {A: {}, B: {}, C: {}, R: {}}
recipes:
  x: {steps: [{name: one, units: {A: 2h}}, {name: two, units: {R: 1h}}]}
  y: {steps: [{name: one, units: {B: 2h30min}}, {name: two, units: {R: 1h}}]}
  z: {steps: [{name: one, units: {C: 20min}}, {name: two, units: {R: 1h}}]}
"""
    rig = Rig(text, [Order("X", "x"), Order("Y", "y"), Order("Z", "z")])
    rig.sim.set_duration("A", 1, 5 * HOUR)
    rig.sim.set_duration("C", 1, 30 * HOUR)
    rig.finish()
    causes = {note.partition(", so ")[2]: note.split()[0] for note in rig.notes("plan")}
    assert causes["Y goes before X on R"] == "A"


def test_a_reported_start_calls_for_a_solve_only_if_the_plan_did_not_call_for_it():
    plant = Followed(cellar("operator"), ("B1", "B2"))
    solves = plant.controller.solves
    assert not plant.report("B1", "boil", "K", started=0)
    plant.wait(hours=2)
    planned = next(step.units[0] for step in plant.view.plan if (step.order, step.step) == ("B1", "ferment"))
    assert plant.controller.solves == solves
    assert not plant.report("B1", "boil", ended=2)
    assert not plant.report("B1", "ferment", {"T1": "T2", "T2": "T1"}[planned], started=2)
    assert plant.controller.solves == solves + 1


def test_a_prediction_stands_until_a_reading_comes_or_a_minute_has_passed():
    plant = Followed(cellar(ferment=f"model: {GRAVITY}"))
    plant.run("T1", "B1", "ferment", hours=1)
    first = plant.view.predictions["B1", "ferment"]
    assert plant.wait(50).predictions["B1", "ferment"] is first
    later = plant.wait(20).predictions["B1", "ferment"]
    assert later is not first
    plant.read("T1", "gravity", 10.5)
    assert (later.source, plant.view.predictions["B1", "ferment"].source) == ("duration", "sensor")


TIGHT = """
version: 1
objective: {tardiness: 1, completion: 0.05}
units: {M: {}, R: {}}
recipes:
  long: {steps: [{name: mix, units: {M: 2h}}, {name: react, units: {R: 10h}, spread: 0.2}]}
  short: {steps: [{name: mix, units: {M: 2h}}]}
"""


@pytest.mark.parametrize(("on_time", "first"), [(0.9, "tight"), (0, "heavy")])
def test_a_little_is_paid_to_leave_a_slow_batch_room_before_its_due_time(on_time, first):
    """On median times both sequences are on time, and that with the heavy order first is cheaper."""
    due = datetime(2027, 3, 1, 14, 15, tzinfo=UTC).timestamp()
    rig = Rig(TIGHT, [Order("heavy", "short", weight=2), Order("tight", "long", due=due)], on_time=on_time)
    assert list(rig.run_to(1).runs) == [(first, "mix")]
    react = rig.planned("tight", "react")
    assert react.end - react.start == 10 * HOUR


@pytest.mark.parametrize(
    ("weight", "gain"), [(2, "leave a slow batch more room"), (0.5, f"save {1 - 15.5 / 16.5:.2%} of the plan's cost")]
)
def test_a_saving_that_is_told_goes_by_the_median_times(weight, gain):
    """The two end after 3 and 15 h, or with the tight one first after 5 and 13 h."""
    release = datetime(2027, 3, 1, 1, tzinfo=UTC).timestamp()
    other = Order("other", "short", release=release, due=release + 14 * HOUR, weight=weight)
    tight = Order("tight", "long", release=release, due=release + 14.25 * HOUR)
    rig = Rig(TIGHT, [other, tight], change_price=0, frozen=0, solve_every=600)
    rig.solve = lambda task: Solved(task.id, task.start)
    rig.run_to(0.1)
    assert rig.planned("other", "mix").start < rig.planned("tight", "mix").start
    del rig.solve
    rig.run_to(0.5)
    assert rig.notes("plan") == [f"The solver found a way to {gain}, so tight goes before other on M"]
