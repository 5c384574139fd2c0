"""The example plants, and what a solve owes to the plan that people have seen."""

from dataclasses import replace

import numpy as np
import pytest

from batchpace.model.orders import Order
from batchpace.scheduling.changes import count_changes
from batchpace.scheduling.plan import Budget, ChangePrice, Plan, Situation, Started
from batchpace.scheduling.problem import build_problem
from batchpace.scheduling.search.swarm import inertia
from batchpace.scheduling.solve import solve
from tests.cases import case
from tests.scheduling.random_plants import HOUR
from tests.scheduling.small_plants import problem_of, retimed, solved, started, step, where


@pytest.mark.parametrize(("name", "hours"), [("brewery", 202 * 24), ("chlor-alkali", 51)])
def test_the_papers_plants_are_solved_and_proven(name, hours):
    result = solved(build_problem(*case(name)), "auto", work=30)
    assert (result.plan.cost.total, result.status, result.bound) == (
        pytest.approx(hours),
        "optimal",
        pytest.approx(hours),
    )


@pytest.mark.parametrize(
    ("name", "method", "work", "most"),
    [
        ("chlor-alkali", "pso", 0.5, 54),
        ("resin", "search", 0.05, 1475.5),
        ("cellar", "search", 1, 3030),
        ("brewhouse", "search", 1, 1340),
        ("specialty", "search", 1, 325),
    ],
)
def test_most_seeds_of_the_searches_reach_their_targets(name, method, work, most):
    results = [solved(build_problem(*case(name)), method, work, seed=seed) for seed in range(3)]
    assert sorted(result.plan.cost.total for result in results)[1] <= most
    assert {result.status for result in results} == {"feasible"}


def test_a_long_list_of_orders_is_planned_and_improved():
    plant, orders, start = case("cellar")
    orders = [replace(order, id=f"{order.id}-{copy}") for copy in range(2) for order in orders]
    problem = build_problem(plant, orders, start)
    first = solved(problem, work=0).plan
    assert first == retimed(problem, Plan())
    assert solved(problem, work=0.1).plan.cost.total < 0.9 * first.cost.total


def test_a_live_solve_near_the_end_of_a_long_book_keeps_to_its_few_open_steps():
    problem = build_problem(*case("specialty"))
    plan = solved(problem, work=0).plan
    now_s = sorted(slot.start_s for slot in plan.slots.values())[-4]
    begun = (slot for slot in plan.slots.values() if slot.start_s < now_s)
    facts = {(s.order, s.step): Started(s.units, s.start_s, s.end_s, s.end_s <= now_s) for s in begun}
    later = problem.at(Situation(now_s, facts))
    assert solved(later, work=0.2, start=plan, price=ChangePrice(1)).plan.cost.total <= plan.cost.total + 1e-6


def test_identical_orders_begin_in_the_order_given():
    plant, orders, start = case("resin")
    plan = solved(build_problem(plant, orders, start)).plan
    starts_s = [plan.slots[order.id, "premix"].start_s for order in orders if order.recipe == "clear"]
    assert starts_s == sorted(starts_s)


def test_no_orders_is_an_optimal_plan_of_nothing():
    result = solve(problem_of({"r": [step("s", {"U": 1})]}, []), Budget(seconds=3600))
    assert (result.plan, result.status) == (Plan(), "optimal")


@pytest.mark.parametrize("budget", [Budget(), Budget(1, 1), Budget(-1), Budget(float("nan"))])
def test_a_budget_is_seconds_or_work(budget):
    with pytest.raises(ValueError, match="either seconds or work"):
        solve(build_problem(*case("resin")), budget)


LONG_FIRST = problem_of({"long": [step("s", {"U": 5})], "short": [step("s", {"U": 2})]}, ["A long", "B short"])


@pytest.mark.parametrize(
    ("calm", "changes"),
    [
        (ChangePrice(), 1),
        (ChangePrice(each=2.9), 1),
        (ChangePrice(each=3.1), 0),
        (ChangePrice(frozen_until_s=1), 0),
        (ChangePrice(9, told_until_s=0, untold_share=0.25), 1),
        (ChangePrice(9, told_until_s=3 * 86400, untold_share=0.25), 0),
    ],
)
def test_a_change_is_made_only_if_it_pays_its_price_and_is_not_frozen(calm, changes):
    start = retimed(LONG_FIRST, Plan())
    assert count_changes(start, solved(LONG_FIRST, start=start, price=calm).plan, Situation()) == changes


@pytest.mark.parametrize(("price", "changes"), [(ChangePrice(2.9), 1), (ChangePrice(3.1), 0), (ChangePrice(1, 1), 0)])
def test_highs_knows_the_price_of_a_change_too(price, changes):
    start = retimed(LONG_FIRST, Plan())
    result = solved(LONG_FIRST, "milp", start=start, price=price)
    assert (count_changes(start, result.plan, Situation()), result.engines["milp"]) == (changes, (1, changes))


def test_the_bound_counts_the_queue_for_the_reactors():
    assert 0.9 * 1454.5 < solved(build_problem(*case("resin")), work=0).bound <= 1454.5


def test_a_rush_order_moves_up_to_just_behind_the_frozen_steps():
    plant, orders, origin = case("resin")
    start = solved(build_problem(plant, orders[:8], origin)).plan
    problem = build_problem(plant, [*orders[:8], Order("RUSH", "amber", weight=1000)], origin)
    plan = solved(problem, start=start, price=ChangePrice(1, frozen_until_s=900)).plan
    assert plan.slots["RUSH", "filter"].end_s == 20 * HOUR
    assert all(plan.slots[key] == slot for key, slot in start.slots.items() if slot.start_s == 0)


def test_a_frozen_step_gives_way_to_save_a_batch():
    recipes = {
        "urgent": [step("mix", {"P": 1}, holds=True, max_wait="1h"), step("react", {"R": 1})],
        "held": [step("react", {"R": 1}, holds=True), step("filter", {"F": 1})],
        "other": [step("filter", {"F": 9})],
    }
    problem = problem_of(recipes, ["O other", "H held", "U urgent"])
    start = retimed(problem, Plan())
    problem = problem.at(Situation(0, {("H", "react"): started("R", -1, 0, True), ("U", "mix"): started("P", 0, 1)}))
    plan = solved(problem, start=start, price=ChangePrice(100, 24 * HOUR)).plan
    assert (where(plan, "H", "filter"), plan.breaches) == (("F", 0), ())


def test_among_equal_plans_a_held_batch_moves_on_first():
    recipes = {"held": [step("a", {"U": 1}, holds=True), step("b", {"F": 1})], "other": [step("b", {"F": 1})]}
    problem = problem_of(recipes, [Order("O", "other"), Order("H", "held"), Order("Q", "other")])
    start = retimed(problem, Plan())
    problem = problem.at(Situation(0, {("H", "a"): started("U", -1, 0, done=True)}))
    assert where(retimed(problem, start), "H", "b") == ("F", 1)
    assert where(solved(problem, start=start).plan, "H", "b") == ("F", 0)


def test_one_step_that_jumps_a_queue_is_one_change():
    problem = problem_of({"r": [step("s", {"U": 1})]}, [f"{name} r" for name in "ABCD"])
    before = retimed(problem, Plan())
    after = retimed(problem, Plan({**before.slots, ("D", "s"): replace(before.slots["D", "s"], start_s=-1)}))
    assert count_changes(before, after, Situation()) == 1
    assert count_changes(before, after, Situation(started={("D", "s"): started("U", 0, 1)})) == 0


def test_inertia_rises_from_the_best_particle_to_the_average_one():
    assert inertia(np.array([0.0, 2.0, 4.0, 10.0, np.inf])) == pytest.approx([0.4, 0.65, 0.9, 0.9, 0.9])
