"""An order is left out only after a search, and its reason claims no more than is proven."""

import random

from batchpace.model.orders import Order
from batchpace.scheduling.plan import Plan
from tests.scheduling.small_plants import at, problem_of, retimed, solved, step, where


def test_a_step_gives_up_its_earliest_unit_when_turns_have_to_fill_that_later():
    steps = [
        step("mix", {"U0": 2, "U3": 2}, holds=True),
        step("filter", {"U1": 2}, turn_size=10, holds=True),
        step("store", {"U0": 4}),
    ]
    plan = solved(problem_of({"r": steps}, [Order("A", "r", 20)]), work=0.05).plan
    assert (plan.unplanned, where(plan, "A", "mix")) == ({}, ("U3", 0))


def test_an_early_step_takes_the_unit_that_a_late_one_could_not_have_cleaned_in_time():
    calendars = {
        "day": {"days": ["mon", "tue", "wed", "thu", "fri"], "from": "08:00", "to": "16:00"},
        "night": {"days": ["mon", "tue", "fri"], "from": "22:00", "to": "06:00"},
    }
    steps = [
        step("s0", {"U0": 2, "U4": 3}, works_in="day"),
        step("s1", {"U1": 1}),
        step("s2", {"U4": 2}, holds=True),
        step("s3", {"U0": 4}, works_in="night"),
    ]
    wash = {"w": {"same": {"time": "1h"}, "starts_in": "day", "valid_for": "2h"}}
    orders = [Order("A", "r", release=at(8), due=at(24), weight=2), Order("B", "r", due=at(100))]
    problem = problem_of({"r": steps}, orders, units={"U0": {"changeover": "w"}}, calendars=calendars, changeovers=wash)
    assert solved(problem, work=0.1).plan.unplanned == {}


def test_steps_are_put_in_the_one_order_in_which_their_material_suffices():
    """Each step needs all that the one before it has left."""
    needs = random.Random(0).sample(range(1, 7), 6)
    steps = [
        {"name": f"s{n}", "duration": "1h", "after": [], "uses": {"x": n}, "makes": {"x": n + 1}, "needs": {"crew": 1}}
        for n in needs
    ]
    steps.insert(0, {"name": "last", "duration": "1h", "after": [], "uses": {"x": 1}})
    problem = problem_of(
        {"r": steps}, [Order("A", "r", 1)], units={"U": {}}, materials={"x": {"stock": 1}}, resources={"crew": 1}
    )
    assert "no plan was found with enough x" in retimed(problem, Plan()).unplanned["A"]
    assert solved(problem, work=0.2).plan.unplanned == {}


def test_only_a_material_that_no_plan_could_have_enough_of_is_said_to_run_out():
    orders = [Order("A", "r", 3), Order("B", "r", 3), Order("C", "r", 9)]
    problem = problem_of({"r": [step("s", {"U": 1}, uses={"x": 1})]}, orders, materials={"x": {"stock": 5}})
    assert solved(problem).plan.unplanned == {
        "B": "x runs out on Mon 01 Mar 00:00",
        "C": "it needs 9 of x, and there is only 5",
    }
