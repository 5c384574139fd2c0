"""Shops with a makespan objective whose batches hold their units, or whose orders are graphs."""

import random

import pytest

from batchpace.scheduling.allowance import Allowance
from batchpace.scheduling.graph.open_work import OpenWork
from batchpace.scheduling.incumbent import Incumbent
from batchpace.scheduling.plan import ChangePrice, Plan
from batchpace.scheduling.search.shops.blocking import is_held_shop, search_held_shop
from batchpace.scheduling.search.shops.justifying import is_reversible, search_both_ways
from batchpace.scheduling.search.shops.no_wait import is_rigid_shop, search_rigid_shop
from batchpace.scheduling.search.shops.tabu import is_plain_shop
from batchpace.scheduling.timing.retime import bring_up
from tests.scheduling.small_plants import problem_of, solved, step

WASH = {"changeovers": {"wash": {"other": {"time": "1h"}}}, "units": {"A": {"changeover": "wash"}}}


def shop(seed, held):
    rng = random.Random(seed)

    def drawn(number):
        hours = {unit: rng.randint(1, 6) for unit in rng.sample("ABCD", rng.choice([1, 1, 2]))}
        if not held:
            return step(f"s{number}", hours, after=[f"s{n}" for n in range(number) if rng.random() < 0.5])
        rules = {"holds": not number or rng.random() < 0.8, "min_wait": rng.choice(["0s", "0s", "1h"])}
        return step(f"s{number}", hours, transfer=rng.choice(["0s", "0s", "1h", "all"]), **rules)

    recipes = {name: [drawn(number) for number in range(3)] for name in "xyz"}
    return problem_of(
        recipes, [f"{name} {name}" for name in recipes], objective={"makespan": 1}, **(WASH if held else {})
    )


def test_tabu_search_finds_the_proven_optimum_of_orders_that_are_graphs(caplog):
    for seed in range(15):
        problem = shop(seed, held=False)
        exact = solved(problem, "milp")
        assert (exact.status, is_plain_shop(OpenWork(problem))) == ("optimal", True)
        assert solved(problem, work=0.01).plan.cost.total == pytest.approx(exact.plan.cost.total), seed
    assert caplog.messages == []


def test_reinsertion_gives_valid_plans_that_are_mostly_the_best(caplog):
    gaps = []
    for seed in range(20):
        problem = shop(seed, held=True)
        exact = solved(problem, "milp").plan
        if not exact.unplanned:
            incumbent = Incumbent(*bring_up(OpenWork(problem), Plan()), Plan(), ChangePrice(), lambda result: None, 0.0)
            assert is_held_shop(incumbent.work)
            search_held_shop(incumbent, Allowance(0.005, counted=True), seed, 0)
            gaps.append(incumbent.plan.cost.total - exact.cost.total)
    assert (sum(gap < 1e-6 for gap in gaps) >= 0.8 * len(gaps) >= 8, caplog.messages) == (True, [])


def test_packing_both_ways_finds_the_proven_optimum_of_small_projects(caplog):
    for seed in range(8):
        rng = random.Random(seed)
        steps = [
            {"name": f"s{n}", "duration": f"{rng.randint(1, 6)}h", "needs": {"crew": rng.randint(1, 3)}}
            | {"after": [f"s{other}" for other in range(n) if rng.random() < 0.2], "min_wait": rng.choice(["0s", "1h"])}
            for n in range(8)
        ]
        problem = problem_of({"r": steps}, ["A r"], units={"U": {}}, objective={"makespan": 1}, resources={"crew": 4})
        incumbent = Incumbent(*bring_up(OpenWork(problem), Plan()), Plan(), ChangePrice(), lambda result: None, 0.0)
        assert is_reversible(incumbent.work)
        search_both_ways(incumbent, Allowance(0.01, counted=True), seed, 0)
        exact = solved(problem, "milp")
        assert (incumbent.plan.cost.total, exact.status) == (pytest.approx(exact.plan.cost.total), "optimal"), seed
    assert caplog.messages == []


def test_rigid_jobs_are_put_in_their_proven_best_places(caplog):
    for seed in range(10):
        rng, recipes = random.Random(seed), {}
        for name in "wxyz":
            units, waits = rng.sample("ABCD", 3), [rng.choice(["0s", "0s", "1h"]) for _ in range(2)]
            lags = [*({"min_wait": wait, "max_wait": wait} for wait in waits), {}]
            recipes[name] = [step(f"s{n}", {units[n]: rng.randint(1, 6)}, **lags[n]) for n in range(3)]
        problem = problem_of(recipes, [f"{name} {name}" for name in recipes], objective={"makespan": 1})
        incumbent = Incumbent(*bring_up(OpenWork(problem), Plan()), Plan(), ChangePrice(), lambda result: None, 0.0)
        assert is_rigid_shop(incumbent.work)
        search_rigid_shop(incumbent, Allowance(0.005, counted=True), seed, stream=seed % 2)
        exact = solved(problem, "milp")
        assert (incumbent.plan.cost.total, exact.status) == (pytest.approx(exact.plan.cost.total), "optimal"), seed
    assert caplog.messages == []
