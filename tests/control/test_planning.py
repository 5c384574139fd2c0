"""The plan follows the plant, stays calm, and never depends on the solver."""

from dataclasses import replace

import pytest

from batchpace.control import explain
from batchpace.control.effects import Solved
from batchpace.control.horizon import within_horizon
from batchpace.plant.orders import Order
from batchpace.plant.plant_file import parse_plant
from batchpace.scheduling.plan import Plan, Slot
from tests.control.rig import HOUR, Rig, line, orders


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

    assert changes(1.0) < changes(0.0) / 2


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
    assert [order.id for order in within_horizon(plant, book, {"begun"})] == ["soon", "base", "urgent", "begun"]


def _plan(*turns):
    return Plan({(order, "s"): Slot(order, "s", (unit,), at, at + 1, at + 1) for order, unit, at in turns})


def test_changes_are_named_soonest_first():
    before = _plan(("A", "R1", 0), ("B", "R1", 1), ("C", "R2", 2), ("D", "R2", 3))
    after = _plan(("B", "R1", 0), ("A", "R1", 1), ("C", "R3", 2), ("D", "R3", 3))
    assert explain.sentence("R2 is held", explain.moves(before, after, {})) == (
        "R2 is held, so B goes before A on R1, C moves to R3 and 1 more order changes"
    )
