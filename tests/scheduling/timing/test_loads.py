"""Batches that share a unit."""

from dataclasses import replace

import pytest

from batchpace.model.orders import Order
from batchpace.scheduling.causes import late_orders, unit_uses
from batchpace.scheduling.changes import count_changes
from batchpace.scheduling.check.checker import check
from batchpace.scheduling.plan import Pin, Plan, Situation, UnitPast
from tests.scheduling.random_plants import HOUR
from tests.scheduling.small_plants import METHODS, at, problem_of, retimed, solved, started, step, where

OVEN = {"OVEN": {"batches": 3, "capacity": 100}}
RECIPES = {
    "short": [step("dry", {"OVEN": 4}, load="low")],
    "long": [step("dry", {"OVEN": 6}, load="low")],
    "hot": [step("dry", {"OVEN": 4}, load="high")],
    "plain": [step("dry", {"OVEN": 4})],
}
COOL = {"name": "cool", "same_unit": True, "duration": "2h"}
WIPE = {"same": {"time": "1h"}, "other": {"time": "2h", "cost": 1}}
WIPE |= {"pairs": [{"from": "long", "to": "hot", "time": "5h", "cost": 7}]}


def oven(orders, unit=None, recipes=RECIPES, **sections):
    return problem_of(recipes, orders, units={"OVEN": OVEN["OVEN"] | (unit or {})}, **sections)


def times(plan):
    return sorted((s.start_s / HOUR, s.end_s / HOUR, s.order) for s in plan.slots.values() if "OVEN" in s.units)


@pytest.mark.parametrize("method", [method for method in METHODS if method != "pso"])
def test_a_load_starts_together_and_ends_after_its_longest_batch(method):
    result = solved(oven(["A short", "B long"]), method)
    assert times(result.plan) == [(0, 6, "A"), (0, 6, "B")]
    assert method != "milp" or result.status == "optimal"


@pytest.mark.parametrize(
    "orders",
    [
        ["A short", "B hot"],
        ["A plain", "B plain"],
        [Order("A", "short", 60), Order("B", "short", 41)],
    ],
)
def test_batches_share_only_the_same_load_and_within_the_capacity(orders):
    assert [start for start, *_ in times(solved(oven(orders)).plan)] == [0, 4]


def test_a_load_has_no_more_batches_than_the_unit_takes():
    assert [start for start, *_ in times(solved(oven([f"{n} short" for n in "ABCD"])).plan)] == [0, 0, 0, 4]


@pytest.mark.parametrize(("release_h", "starts"), [(1, [1, 1]), (3, [0, 4])])
def test_a_load_waits_for_one_more_batch_only_where_that_pays(release_h, starts):
    plan = solved(oven(["A short", Order("B", "short", release=at(release_h))])).plan
    assert [start for start, *_ in times(plan)] == starts


def test_the_changeover_between_loads_is_the_longest_of_any_two_batches():
    orders = ["A short", "B long", Order("C", "hot", release=at(6))]
    problem = oven(orders, {"changeover": "wipe"}, changeovers={"wipe": WIPE})
    pins = {(name, "dry"): Pin(start_s=0.0) for name in "AB"}
    plan = solved(problem.at(Situation(pins=pins))).plan
    assert (where(plan, "C", "dry"), plan.cost.changeover_cost) == (("OVEN", 11), 7)


def test_so_is_the_changeover_after_a_load_that_has_left():
    problem = oven(["C hot"], {"changeover": "wipe"}, changeovers={"wipe": WIPE})
    past = UnitPast("short", 0.0, mates=("long",))
    assert where(retimed(problem.at(Situation(units={"OVEN": past})), Plan()), "C", "dry") == ("OVEN", 5)


def test_a_load_counts_once_towards_a_major_cleaning():
    table = {"major": {"every": 2, "time": "10h"}}
    plan = solved(oven([f"O{n} short" for n in range(9)], {"changeover": "wipe"}, changeovers={"wipe": table})).plan
    assert sorted({start for start, *_ in times(plan)}) == [0, 4, 18]


def test_each_batch_keeps_its_own_needs():
    recipes = {"short": [step("dry", {"OVEN": 4}, load="low", needs={"crew": 1})]}
    plan = solved(oven([f"{name} short" for name in "ABC"], recipes=recipes, resources={"crew": 2})).plan
    assert [start for start, *_ in times(plan)] == [0, 0, 4]


def test_the_unit_is_free_when_the_last_batch_has_left():
    recipes = {"short": [step("dry", {"OVEN": 4}, load="low", holds=True), step("pack", {"LINE": 3})]}
    plan = solved(oven([f"{name} short" for name in "ABCD"], {"batches": 2}, recipes)).plan
    assert sorted({start for start, *_ in times(plan)}) == [0, 7]


def test_batches_go_on_side_by_side_in_their_unit():
    recipes = {"short": [step("dry", {"OVEN": 4}, load="low", holds=True), COOL]}
    assert solved(oven(["A short", "B short"], recipes=recipes)).plan.cost.makespan_s == 6 * HOUR


def test_no_batch_joins_a_load_that_has_begun_and_all_its_batches_keep_the_unit():
    recipes = {"short": [step("dry", {"OVEN": 4}, load="low", holds=True), step("pack", {"LINE": 3})]}
    facts = {("A", "dry"): started("OVEN", 0, 4), ("B", "dry"): started("OVEN", 0.1, 4)}
    problem = oven([f"{name} short" for name in "ABC"], recipes=recipes).at(Situation(0.2 * HOUR, facts))
    assert where(retimed(problem, Plan()), "C", "dry") == ("OVEN", 7)


def test_a_load_is_held_back_as_a_whole():
    orders = [Order("A", "short", due=at(50)), Order("B", "short", due=at(51))]
    plan = solved(oven(orders, objective={"tardiness": 10, "earliness": 0.1, "lead_time": 1})).plan
    assert times(plan) == [(46, 50, "A"), (46, 50, "B")]


def test_a_plan_with_loads_is_its_own_when_timed_again_or_pinned_in_full():
    problem = oven(["A short", "B long", Order("C", "short", release=at(1)), "D hot"])
    plan = solved(problem).plan
    assert retimed(problem, plan) == plan
    assert count_changes(plan, plan, Situation()) == 0
    pins = {key: Pin(slot.units, slot.start_s) for key, slot in plan.slots.items()}
    assert retimed(problem.at(Situation(pins=pins)), Plan()).slots == plan.slots


@pytest.mark.parametrize(
    ("orders", "fault"),
    [
        (["A short", "B hot"], "do not have the same `load`"),
        ([Order("A", "short", 60), Order("B", "short", 41)], "OVEN takes 100, and together they have 101"),
        ([f"{name} short" for name in "ABCD"], "OVEN takes 3 at once"),
        (["A short", "B long"], "A/dry: has the wrong duration"),
    ],
)
def test_the_checker_finds_a_load_that_breaks_a_rule(orders, fault):
    problem = oven(orders)
    plan = retimed(problem, Plan())
    length = {order.id: 6 * HOUR if order.recipe == "long" else 4 * HOUR for order in problem.orders}
    slots = {k: replace(s, start_s=0.0, end_s=length[s.order], leaves_s=length[s.order]) for k, s in plan.slots.items()}
    assert any(fault in each for each in check(problem, replace(plan, slots=slots)))


def test_a_late_order_is_told_that_its_load_waited_and_the_unit_runs_once():
    orders = [Order("A", "short", due=at(4)), Order("B", "short", release=at(1), weight=9)]
    plan = solved(problem := oven(orders)).plan
    assert late_orders(problem, plan)[0].reason().startswith("1 h before dry for B to join its load")
    assert unit_uses(problem, plan)[0].running_s == 4 * HOUR
