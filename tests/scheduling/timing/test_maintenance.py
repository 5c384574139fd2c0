"""A unit's maintenance, whose time the plan chooses."""

from dataclasses import replace
from datetime import timedelta

import pytest

from batchpace.model.maintenance import maintenance_orders
from batchpace.model.orders import Order
from batchpace.scheduling.causes import late_orders
from batchpace.scheduling.check.checker import check
from batchpace.scheduling.plan import Plan, Situation
from batchpace.scheduling.problem import build_problem
from tests.scheduling.random_plants import HOUR, START
from tests.scheduling.small_plants import at, plant_of, retimed, solved, started, step, where

KEY = ("R check 2027-03-01", "maintenance")
RECIPES = {"a": [step("react", {"R": 4})], "b": [step("react", {"R": 4})]}


def maintained(orders, window=(0, 24), work=None, unit=None, recipes=RECIPES, **sections):
    begins, ends = (START + timedelta(hours=hours) for hours in window)
    work = {"name": "check", "duration": "3h", "from": begins, "to": ends} | (work or {})
    plant = plant_of(recipes, {"R": {"maintenance": [work]} | (unit or {})}, **sections)
    orders = [Order(*order.split()) if isinstance(order, str) else order for order in orders]
    return build_problem(plant, [*orders, *maintenance_orders(plant, START.timestamp())], START)


def start_h(plan):
    return plan.slots[KEY].start_s / HOUR


@pytest.mark.parametrize("method", ["search", "milp"])
def test_it_goes_where_it_costs_least_and_is_no_part_of_the_makespan(method):
    result = solved(maintained(["A a", "B a"], objective={"makespan": 1}), method)
    assert (start_h(result.plan), result.plan.cost.total, result.status) == (8, 8, "optimal")


@pytest.mark.parametrize("method", ["search", "milp"])
def test_batches_give_way_so_that_it_is_over_in_time(method):
    plan = solved(maintained(["A a", "B a"], (1, 8)), method).plan
    assert (start_h(plan), plan.breaches, plan.cost.makespan_s) == (4, (), 11 * HOUR)


def test_it_waits_for_a_held_batch_to_leave():
    recipes = {"a": [step("react", {"R": 4}, holds=True, min_wait="2h"), step("fill", {"F": 1}, transfer="all")]}
    problem = maintained(["A a"], recipes=recipes).at(Situation(HOUR, {("A", "react"): started("R", 0, 4)}))
    assert start_h(retimed(problem, Plan())) == 7


def test_it_keeps_its_calendar_and_its_needs():
    day = {"day": {"days": ["mon"], "from": "02:00", "to": "20:00"}}
    recipes = RECIPES | {"b": [step("mix", {"M": 5}, needs={"crew": 1})]}
    work = {"needs": {"crew": 1}, "starts_in": "day"}
    assert start_h(solved(maintained([], work=work, calendars=day, resources={"crew": 1})).plan) == 2
    assert (
        start_h(solved(maintained(["B b"], work=work, recipes=recipes, calendars=day, resources={"crew": 1})).plan) == 5
    )


def test_the_changeover_between_the_batches_on_either_side_is_still_due_and_no_cleaning_runs_during_it():
    table = {"wash": {"other": {"time": "2h", "cost": 3}, "within": "9h"}}
    plan = solved(maintained(["A a", "B b"], (4, 8), unit={"changeover": "wash"}, changeovers=table)).plan
    (cleaning,) = plan.cleanings
    assert (start_h(plan), cleaning.start_s / HOUR, plan.cost.changeover_cost) == (4, 7, 3)


def test_one_that_can_no_longer_be_on_time_is_a_breach():
    problem = maintained(["A a"], (0, 6)).at(Situation(HOUR, {("A", "react"): started("R", 0, 5)}))
    assert [(each.rule, each.order, each.by_s) for each in retimed(problem, Plan()).breaches] == [
        ("latest_end", KEY[0], 2 * HOUR)
    ]


def test_while_it_runs_no_batch_goes_in():
    problem = maintained(["A a"]).at(Situation(HOUR, {KEY: replace(started("R", 0, 3), units=())}))
    assert where(retimed(problem, Plan()), "A", "react") == ("R", 3)


def test_the_checker_finds_a_batch_in_the_unit():
    plan = solved(problem := maintained(["A a"])).plan
    moved = replace(plan.slots[KEY], start_s=HOUR, end_s=4 * HOUR, leaves_s=4 * HOUR)
    assert f"R: has A in it during {KEY[0]}" in check(problem, replace(plan, slots={**plan.slots, KEY: moved}))


def test_a_late_order_is_told_of_it():
    plan = solved(problem := maintained([Order("A", "a", due=at(4))], (0, 3))).plan
    wait, remedy = late_orders(problem, plan)[0].reason().split("; ")
    assert wait == "3 h before react for the maintenance of R"
    assert remedy == "it would end 3 h sooner, and on time, without the maintenance of R"


def test_it_is_not_blamed_for_the_batch_that_is_ahead_of_it():
    problem = maintained(["B a", Order("A", "a", due=at(4))], (0, 7))
    problem = problem.at(Situation(0.0, {("B", "react"): started("R", 0, 4)}))
    reason = late_orders(problem, solved(problem).plan)[0].reason()
    assert reason.startswith("4 h before react for R to come free; 3 h before react for the maintenance of R")
