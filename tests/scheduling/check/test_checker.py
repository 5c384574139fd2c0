"""The checker rejects each broken rule."""

import math
from dataclasses import replace

import pytest

from batchpace.model.orders import Order
from batchpace.scheduling.check.checker import check
from batchpace.scheduling.plan import Breach, Cost, Pin, Plan, Situation, Slot, UnitPast
from batchpace.scheduling.timing.retime import retime
from tests.scheduling.random_plants import HOUR
from tests.scheduling.small_plants import at, problem_of, started, step

PROBLEM = problem_of(
    {
        "r": [
            step("a", {"U": 2, "Small": 2}, holds=True, max_wait="2h"),
            step("b", {"V": 2, "W": 2}, transfer="1h", starts_in="day", needs={"crew": 1}),
            {"name": "c", "same_unit": True, "duration": "1h"},
        ]
    },
    [Order("A", "r", 10, release=at(1)), Order("B", "r", 10)],
    units={
        "U": {"changeover": "wash", "unavailable": [{"from": "2027-03-01 12:00", "to": "2027-03-01 13:00"}]},
        "Small": {"capacity": 5},
    },
    objective={},
    changeovers={"wash": {"same": {"time": "1h"}}},
    calendars={"day": {"days": ["mon"], "from": "03:00", "to": "20:00"}},
    resources={"crew": 1},
)
VALID = {"Aa": ("U", 1, 3, 4), "Ab": ("V", 3, 5, 5), "Ac": ("V", 5, 6, 6)}
VALID |= {"Ba": ("U", 5, 7, 8), "Bb": ("W", 7, 9, 9), "Bc": ("W", 9, 10, 10)}


def plan_of(rows, **fields):
    slots = {tuple(key): Slot(*key, (row[0],), *(h * HOUR for h in row[1:])) for key, row in rows.items() if row}
    ends_s = [max(slot.end_s for slot in slots.values() if slot.order == order) for order in "AB"]
    lead_s = sum(ends_s) - sum(min(slot.start_s for slot in slots.values() if slot.order == order) for order in "AB")
    return Plan(slots, Cost(0, max(ends_s), sum(ends_s), lead_time_s=lead_s), **fields)


def faults(changes, problem=PROBLEM, **fields):
    return "\n".join(check(problem, plan_of(VALID | changes, **fields)))


def test_a_valid_plan_passes():
    assert faults({}) == ""


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"Ab": None}, "A/b: is missing"),
        ({"Ax": ("U", 0, 1, 1)}, "A/x: is not a step of any order"),
        ({"Aa": ("U", math.nan, 3, 4)}, "A/a: has no real time or unit"),
        ({"Aa": ("Small", 1, 3, 4)}, "A/a: cannot run on Small"),
        ({"Aa": ("U", 2, 3, 4)}, "A/a: has the wrong duration"),
        ({"Aa": ("U", 0, 2, 4)}, "A/a: starts before its release"),
        ({"Aa": ("U", 1, 3, 3)}, "A/a: misstates when its batch leaves"),
        ({"Ac": ("V", 4, 5, 5)}, "A/c: starts before b has ended"),
        ({"Ac": ("W", 5, 6, 6)}, "A/c: is not in the unit of b"),
        ({"Ba": ("U", 4, 6, 8)}, "U: B starts before A has left and it is clean"),
        ({"Bb": ("V", 5, 7, 7)}, "V: B starts before A has left"),
        ({"Bb": ("W", 10, 12, 12)}, "B/b: waits too long after a"),
        ({"Bb": ("W", 21, 23, 23)}, "B/b: starts outside day"),
        ({"Bb": ("W", 4, 6, 6)}, "crew: overloaded"),
        ({"Ba": ("U", 9, 11, 13), "Bb": ("W", 12, 14, 14)}, "U: holds B while unavailable"),
    ],
)
def test_a_broken_rule_of_the_plant_is_found(changes, fault):
    assert fault in faults(changes)


@pytest.mark.parametrize(
    ("situation", "fault"),
    [
        (Situation(2 * HOUR), "A/a: starts in the past"),
        (Situation(started={("A", "a"): started("U", 0, 3)}), "A/a: differs from what has happened"),
        (Situation(units={"V": UnitPast(blocked_until_s=4 * HOUR)}), "A/b: starts while V is blocked"),
        (Situation(units={"U": UnitPast("r", HOUR / 2)}), "U: A starts before the last batch has left"),
        (Situation(pins={("A", "b"): Pin(("W",))}), "A/b: is not on its pinned unit"),
        (Situation(pins={("A", "b"): Pin(start_s=4 * HOUR)}), "A/b: does not start at its pinned time"),
        (Situation(not_before_s={("B", "a"): 6 * HOUR}), "B/a: starts while it is held back"),
    ],
)
def test_a_broken_rule_of_the_situation_is_found(situation, fault):
    assert fault in faults({}, PROBLEM.at(situation))


@pytest.mark.parametrize(
    ("link", "fault"), [("after", "A/a: starts before B is finished"), ("after_start", "before B has started")]
)
def test_an_order_that_does_not_wait_for_another_is_found(link, fault):
    first, second = PROBLEM.orders
    assert fault in faults({}, replace(PROBLEM, orders=(replace(first, **{link: ("B",)}), second)))


def test_a_breach_passes_only_if_it_is_owned_up_to_in_full():
    late = {"Ba": ("U", 5, 7, 11), "Bb": ("W", 10, 12, 12), "Bc": ("W", 12, 13, 13)}
    assert faults(late, breaches=(Breach("max_wait", "B", "a", HOUR),)) == ""
    assert "waits too long" in faults(late, breaches=(Breach("max_wait", "B", "a", HOUR / 2),))


def test_a_wrong_cost_is_found():
    plan = plan_of(VALID)
    assert "tardiness_s" in check(PROBLEM, replace(plan, cost=replace(plan.cost, tardiness_s=5)))[0]


def test_a_swap_with_no_transfer_time_is_found():
    recipes = {name: [step("a", {name[0]: 1}, holds=True), step("b", {name[1]: 1})] for name in ("UV", "VU")}
    swap = {"Aa": ("U", 0, 1, 1), "Ab": ("V", 1, 2, 2), "Ba": ("V", 0, 1, 1), "Bb": ("U", 1, 2, 2)}
    problem = problem_of(recipes, ["A UV", "B VU"], objective={})
    assert check(problem, plan_of(swap)) == ["A and B: held batches swap units"]


def test_a_held_step_that_is_dated_after_a_later_one_has_let_its_batch_go():
    steps = [step("a", {"U": 1}, holds=True), step("b", {"V": 1}), step("c", {"W": 1})]
    facts = {("A", "a"): started("U", 2, 2, done=True), ("A", "c"): started("W", 1, 3)}
    problem = problem_of({"r": steps}, ["A r", "B r"]).at(Situation(2 * HOUR, facts))
    plan = retime(problem, Plan())
    assert (check(problem, plan), plan.slots["B", "a"].start_s) == ([], 2 * HOUR)
