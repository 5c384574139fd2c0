"""Earliness, lead times, freshness and latest ends."""

from dataclasses import replace

import numpy as np
import pytest

from batchpace.control.planning.draws import StepDraws
from batchpace.control.planning.timeliness import safety_times
from batchpace.model.orders import Order
from batchpace.scheduling.causes import late_orders
from batchpace.scheduling.check.checker import check
from batchpace.scheduling.futures import order_ends
from batchpace.scheduling.plan import Breach, Plan, Situation
from batchpace.scheduling.problem import build_problem
from tests.scheduling.small_plants import HOUR, METHODS, START, at, problem_of, retimed, solved, started, step, where

JUST_IN_TIME = {"objective": {"tardiness": 5, "earliness": 0.1, "lead_time": 0.2}}
WEEKDAYS = {"calendars": {"day": {"days": ["mon", "tue", "wed", "thu", "fri"], "from": "08:00", "to": "16:00"}}}
REACTION = {"kind": "first_order", "signal": "monomer", "initial": 100, "done_at": 20}
LINE = {"a": [step("mix", {"M": 2}, holds=True, max_wait="1h"), step("react", {"R": 10})]}


def fresh_for(problem, hours):
    recipes = {
        name: each.model_copy(update={"fresh_for": hours * HOUR}) for name, each in problem.plant.recipes.items()
    }
    return build_problem(problem.plant.with_fields(recipes=recipes), problem.orders, START)


@pytest.mark.parametrize("method", METHODS)
def test_orders_end_as_near_to_their_due_time_as_the_reactor_allows(method):
    orders = [Order("light", "a", due=at(1000)), Order("heavy", "a", due=at(1000), weight=3)]
    plan = solved(problem_of(LINE, orders, **JUST_IN_TIME), method).plan
    assert [where(plan, name, "mix")[1] for name in ("light", "heavy")] == pytest.approx([978, 988])
    assert (plan.cost.earliness_s / HOUR, plan.cost.lead_time_s / HOUR) == pytest.approx((10, 48))


def test_an_order_due_on_sunday_starts_on_friday_and_comes_forward_with_its_due_time():
    recipes = {"a": [step("mix", {"M": 2}, starts_in="day", max_wait="1h"), step("react", {"R": 10})]}
    plan = retimed(problem_of(recipes, [Order("1", "a", due=at(160))], **JUST_IN_TIME, **WEEKDAYS), Plan())
    assert (where(plan, "1", "mix"), plan.held) == (("M", 4 * 24 + 16), {("1", "mix")})
    sooner = retimed(problem_of(recipes, [Order("1", "a", due=at(46))], **JUST_IN_TIME, **WEEKDAYS), plan)
    assert where(sooner, "1", "mix") == ("M", 34)


def test_a_batch_is_not_finished_before_it_would_keep_and_the_checker_knows():
    problem = problem_of(LINE, [Order("1", "a", due=at(100))])
    assert where(solved(fresh_for(problem, 20)).plan, "1", "react") == ("R", 70)
    assert check(fresh_for(problem, 20), retimed(problem, Plan())) == ["1/react: ends too early to be fresh"]


def test_a_batch_that_cannot_wait_goes_on_and_the_plan_says_that_it_will_be_stale():
    problem = fresh_for(problem_of(LINE, [Order("1", "a", due=at(100))]), 20)
    plan = retimed(problem.at(Situation(started={("1", "mix"): started("M", 0, 2)})), Plan())
    assert plan.breaches == (Breach("fresh_for", "1", "react", 68 * HOUR),)


@pytest.mark.parametrize("method", METHODS)
def test_a_latest_end_goes_before_cost_and_a_miss_is_named(method):
    problem = problem_of(LINE, [Order("heavy", "a", weight=50), Order("bound", "a", latest_end=at(11))])
    plan = solved(problem, method).plan
    assert plan.breaches == (Breach("latest_end", "bound", "react", HOUR),)
    assert check(problem, replace(plan, breaches=())) == ["bound/react: ends after its latest_end"]


def test_an_order_is_held_back_only_while_it_is_on_time_in_nine_futures_of_ten():
    recipes = {"a": [step("react", {"R": 20}, spread=0.2)]}
    problem = problem_of(recipes, [Order("1", "a", due=at(200))], **JUST_IN_TIME).with_safety({})
    problem = problem.with_safety(safety_times(problem, retimed(problem, Plan()), {}))
    plan = retimed(problem, Plan())
    draws = StepDraws({}, problem, plan, 500, 1)
    assert 0.89 <= np.mean(order_ends(problem, [plan], draws.stretch, draws.end, 500)["1"] <= 200 * HOUR) <= 0.93


@pytest.mark.parametrize(
    ("keys", "spread"),
    [
        ({"spread": 0.1}, 0.1),
        ({"model": REACTION | {"batch_spread": 0.1}}, 0.1),
        ({"model": REACTION}, 0.2),
        ({"model": REACTION | {"drift": {"sd": 0.3, "time_constant": "2h30min"}}}, 0.15),
    ],
)
def test_a_live_plan_leaves_a_step_room_to_be_slow_before_the_next_one_needs_it(keys, spread):
    recipes = {"a": [step("react", {"R": 20}, **keys), step("dry", {"O": 5})]}
    problem = problem_of(recipes, [Order("1", "a", due=at(200))], **JUST_IN_TIME)
    starts = [where(retimed(each, Plan()), "1", "react")[1] for each in (problem, problem.with_safety({}))]
    assert starts == pytest.approx([175, 175 - 2.326 * 20 * spread], abs=0.01)


@pytest.mark.parametrize("method", METHODS)
def test_no_order_is_made_late_to_keep_the_safety_time_of_another(method):
    orders = [Order("tight", "a", due=at(10)), Order("safe", "a", due=at(20), weight=3)]
    problem = problem_of({"a": [step("react", {"R": 10})]}, orders, **JUST_IN_TIME).with_safety({"safe": 10 * HOUR})
    plan = solved(problem, method).plan
    assert (where(plan, "tight", "react"), plan.cost.tardiness_s) == (("R", 0), 0)


def test_a_late_order_that_is_held_back_is_not_said_to_wait_for_an_idle_unit():
    recipes = {"a": [step("mix", {"M": 2}), step("pack", {"R": 1}, starts_in="day")]}
    problem = problem_of(recipes, [Order("1", "a", release=at(120), due=at(130))], **JUST_IN_TIME, **WEEKDAYS)
    (late,) = late_orders(problem, retimed(problem, Plan()))
    assert [(wait.step, wait.cause) for wait in late.waits] == [("mix", "held")]


@pytest.mark.parametrize(("due_h", "start_h"), [(7 * 24 + 30, 7 * 24 + 8), (7 * 24 + 10, 4 * 24 + 14)])
def test_a_step_that_pauses_is_not_made_fresh_by_a_last_second_on_monday(due_h, start_h):
    problem = problem_of({"a": [step("keg", {"K": 4}, works_in="day")]}, [Order("1", "a", due=at(due_h))], **WEEKDAYS)
    assert where(solved(fresh_for(problem, 48)).plan, "1", "keg") == ("K", start_h)


def test_a_batch_that_has_begun_waits_to_be_fresh_as_long_as_its_hold_limit_allows():
    problem = fresh_for(problem_of(LINE, [Order("1", "a", due=at(32.5))]), 20)
    plan = retimed(problem.at(Situation(HOUR, {("1", "mix"): started("M", 0, 2)})), Plan())
    assert (where(plan, "1", "react"), plan.breaches) == (("R", 2.5), ())
