"""Full plants, many pins and steep earliness: where a search can settle on a poor plan."""

import math
import random

import pytest

from batchpace.model.orders import Order
from batchpace.scheduling.allowance import Allowance
from batchpace.scheduling.graph.open_work import OpenWork
from batchpace.scheduling.incumbent import Incumbent
from batchpace.scheduling.plan import ChangePrice, Pin, Plan, Situation, UnitPast
from batchpace.scheduling.problem import build_problem
from batchpace.scheduling.search.decoder import Candidate
from batchpace.scheduling.search.population import Population
from batchpace.scheduling.search.sequencing import Sequencing
from batchpace.scheduling.timing.retime import repair_plan
from tests.cases import case
from tests.scheduling.small_plants import at, problem_of, retimed, solved, step


def test_most_seeds_come_near_the_best_known_plan_of_a_plant_that_has_lost_a_reactor():
    plant, orders, start = case("specialty")
    without_r2 = Situation(units={"R2": UnitPast(blocked_until_s=math.inf)})
    problem = build_problem(plant, orders, start).at(without_r2)
    costs = [solved(problem, work=1, seed=seed).plan.cost.total for seed in range(3)]
    assert sorted(costs)[1] < 1.03 * 427.3


def test_starts_that_are_pinned_without_their_units_are_all_kept():
    for seed in range(3):
        rng = random.Random(seed)
        hours = [[{u: rng.randint(1, 9) for u in rng.sample("ABCDEFGH", 4)} for _ in range(12)] for _ in range(12)]
        recipes = {f"r{n}": [step(f"s{k}", each) for k, each in enumerate(own)] for n, own in enumerate(hours)}
        problem = problem_of(recipes, [f"{name} {name}" for name in recipes], objective={"makespan": 1})
        slots = solved(problem, work=0.05).plan.slots
        pins = {key: Pin(start_s=slot.start_s) for key, slot in slots.items()}
        assert solved(problem.at(Situation(pins=pins)), "auto", work=1).plan.breaches == ()


def crowd(count):
    """Orders of 10 h on one unit, due in pairs. It pays to make one of each pair late."""
    orders = [Order(f"O{n}", "r", due=at(100 + 100 * (n // 2))) for n in range(count)]
    return problem_of({"r": [step("s", {"U": 10})]}, orders, objective={"tardiness": 1, "earliness": 2})


@pytest.mark.parametrize("price", [ChangePrice(), ChangePrice(1)])
def test_highs_makes_an_order_late_where_that_costs_less_than_being_early(price):
    problem = crowd(50)
    plan = solved(problem, "auto", work=0.4, start=retimed(problem, Plan()), price=price).plan
    assert plan.cost.total == pytest.approx(25 * 10)


def test_a_plan_that_is_held_back_costs_what_the_search_took_it_to():
    rng, recipes = random.Random(0), {f"r{n}": [step("s", {"A": 4 + n, "B": 12 - n})] for n in range(8)}
    orders = [Order(f"O{n}", f"r{n % 8}", due=at(rng.randint(15, 200)), weight=rng.randint(1, 3)) for n in range(50)]
    problem = problem_of(recipes, orders, objective={"tardiness": 1, "earliness": 1})
    work, first = repair_plan(OpenWork(problem), Plan())
    incumbent = Incumbent(work, first, Plan(), ChangePrice(), lambda result: None, 0.0)
    allowance = Allowance(0.05, counted=True)
    start = Candidate(math.inf, incumbent.timetable, "start", lambda: first)
    found = Sequencing(incumbent, work.runs, 0, allowance, Population()).improve(start, allowance)
    assert found.plan().cost.total == pytest.approx(found.value)
