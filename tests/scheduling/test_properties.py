"""What holds on random plants, from an empty start and from part-way through a run."""

import pickle
from collections import Counter

import pytest

from batchpace.scheduling.allowance import Allowance
from batchpace.scheduling.causes import late_orders
from batchpace.scheduling.changes import count_changes
from batchpace.scheduling.check.checker import check
from batchpace.scheduling.graph.open_work import OpenWork
from batchpace.scheduling.incumbent import Incumbent
from batchpace.scheduling.milp.engine import can_model, solve_windows
from batchpace.scheduling.plan import Budget, ChangePrice, Plan, breach_s
from batchpace.scheduling.search.prices import PriceMoves
from batchpace.scheduling.solve import solve
from batchpace.scheduling.timing import runner
from batchpace.scheduling.timing.retime import repair_plan
from tests.scheduling.brute_force import least_cost
from tests.scheduling.random_plants import (
    part_way,
    random_graph_problem,
    random_loads_problem,
    random_planners_problem,
    random_problem,
)
from tests.scheduling.small_plants import METHODS, retimed, solved


@pytest.fixture(autouse=True)
def no_plan_is_dropped(caplog):
    """An engine's invalid plan is caught before it is returned, and would otherwise go unseen."""
    yield
    assert [record.getMessage() for record in caplog.get_records("call")] == []


def test_whatever_is_called_optimal_equals_brute_force():
    statuses = Counter()
    for seed in range(100):
        problem = random_problem(seed, orders=3, steps=2)
        results = [solved(problem, method, work=0.003) for method in METHODS]
        if results[0].plan.unplanned:
            continue
        best = least_cost(problem)
        for method, result in zip(METHODS, results, strict=True):
            assert result.bound - 1e-6 <= best <= result.plan.cost.total + 1e-6, (seed, method)
            assert result.status == "feasible" or result.plan.cost.total == pytest.approx(best), (seed, method)
            statuses[method, result.status] += 1
    assert statuses["milp", "optimal"] > 75
    assert statuses["milp", "feasible"] < 5


def test_on_tiny_plants_with_every_rule_the_search_finds_the_proven_optimum():
    proven = 0
    for seed in range(70, 110):
        problem = random_graph_problem(seed, orders=2, steps=3)
        found, exact = solved(problem, work=0.03).plan, solved(problem, "milp")
        if not found.unplanned:
            assert exact.bound <= found.cost.total + 1e-6, seed
            assert exact.status == "feasible" or found.cost.total == pytest.approx(exact.plan.cost.total), seed
            proven += exact.status == "optimal"
    assert proven >= 30


def test_plans_with_every_rule_are_valid_from_the_start_and_from_mid_run():
    for seed in range(570, 630):
        problem = random_graph_problem(seed)
        plan = solved(problem, work=0.002).plan
        assert plan.breaches == ()
        assert retimed(problem, plan).cost.total <= plan.cost.total + 1e-6 or plan.unplanned
        assert retimed(part_way(problem, plan, seed, upsets=False), plan).unplanned.keys() <= plan.unplanned.keys()
        solved(part_way(problem, plan, seed), work=0.002, start=plan, price=ChangePrice(seed % 2))


@pytest.mark.parametrize("draw", [random_problem, random_graph_problem, random_loads_problem])
def test_plans_are_valid_with_a_budget_that_brings_in_prices(draw, monkeypatch):
    rounds, improve = [], PriceMoves.improve
    monkeypatch.setattr(PriceMoves, "improve", lambda *arguments: rounds.append(1) or improve(*arguments))
    for seed in range(2, 10, 2):
        problem = draw(seed, orders=7)
        plan = solved(problem, work=0.1).plan
        solved(part_way(problem, plan, seed), work=0.1, start=plan, price=ChangePrice(1))
    assert rounds


def test_plans_with_a_planners_rules_are_valid_from_the_start_and_from_mid_run():
    for seed in range(40):
        problem = random_planners_problem(seed)
        plan = solved(problem, work=0.002).plan
        assert {breach.rule for breach in plan.breaches} <= {"latest_end"}
        assert retimed(part_way(problem, plan, seed, upsets=False), plan).unplanned.keys() <= plan.unplanned.keys()
        solved(part_way(problem, plan, seed).with_safety({"O0": 3600.0}), work=0.002, start=plan)


def test_on_tiny_plants_with_a_planners_rules_no_plan_beats_the_bound_and_the_search_mostly_meets_it():
    proven = met = 0
    for seed in range(30):
        problem = random_planners_problem(seed, orders=2, steps=2)
        found, exact = solved(problem, work=0.01).plan, solved(problem, "milp")
        if not (found.unplanned or found.breaches or exact.plan.breaches):
            assert exact.bound <= found.cost.total + 1e-6, seed
            proven += exact.status == "optimal"
            met += exact.status == "optimal" and found.cost.total <= exact.bound + 1e-3
    assert met >= 0.85 * proven >= 6, (met, proven)


def test_plans_with_loads_and_maintenance_are_valid_from_the_start_and_from_mid_run():
    shared = 0
    for seed in range(100, 160):
        problem = random_loads_problem(seed, orders=8)
        plan = solved(problem, work=0.002).plan
        starts = Counter((slot.units, slot.start_s) for slot in plan.slots.values() if slot.units)
        shared += max(starts.values(), default=0) > 1
        late_orders(problem, plan)
        assert retimed(part_way(problem, plan, seed, upsets=False), plan).unplanned.keys() <= plan.unplanned.keys()
        solved(part_way(problem, plan, seed), work=0.002, start=plan, price=ChangePrice(seed % 2))
    assert shared >= 15


def test_on_tiny_plants_with_loads_and_maintenance_the_search_meets_the_proven_optimum():
    proven = 0
    for seed in range(0, 60, 2):
        problem = random_loads_problem(seed, orders=3, steps=2)
        found, exact = solved(problem).plan, solved(problem, "milp")
        if not (found.unplanned or found.breaches or exact.plan.breaches):
            assert exact.bound <= found.cost.total + 1e-6, seed
            assert exact.status == "feasible" or found.cost.total == pytest.approx(exact.bound, abs=1e-3), seed
            proven += exact.status == "optimal"
    assert proven >= 15


def test_the_kernel_gives_the_same_plans_before_it_is_compiled(monkeypatch):
    runner.use_compiled()
    problems = [random_graph_problem(seed) for seed in range(25)]
    problems += [random_planners_problem(seed) for seed in range(10)]
    problems += [random_loads_problem(seed) for seed in range(10)]
    compiled = [retimed(problem, Plan()) for problem in problems]
    monkeypatch.setattr(runner, "_compiled", {})
    assert [retimed(problem, Plan()) for problem in problems] == compiled


def test_retiming_gives_a_valid_plan_from_any_plan():
    for seed in range(200):
        problem = random_problem(seed, orders=7, margins=seed % 3 == 0)
        plan = retimed(problem, Plan())
        assert plan.breaches == ()
        assert retimed(problem, plan) == plan
        assert retimed(part_way(problem, plan, seed, upsets=False), plan).unplanned.keys() <= plan.unplanned.keys()
        upset = part_way(problem, plan, seed)
        for stale in (plan, Plan(), retimed(random_problem(seed + 1), Plan())):
            repaired = retimed(upset, stale)
            assert breach_s(retimed(upset, repaired)) <= breach_s(repaired) + 1e-6


@pytest.mark.parametrize("method", METHODS)
def test_a_solve_from_mid_run_is_valid_and_no_worse_than_its_start(method):
    for seed in range(40):
        problem = random_problem(seed, margins=seed % 3 == 0)
        start = retimed(problem, Plan())
        problem, calm = part_way(problem, start, seed), ChangePrice(each=seed % 2)
        budget = Budget(work=0.05 if method == "milp" else 0.003)
        plans = solve(problem, budget, method=method, start=start, price=calm).plan, retimed(problem, start)
        assert check(problem, plans[0]) == []
        new, old = (
            (
                round(breach_s(plan), 1),
                round(plan.cost.total + calm.each * count_changes(start, plan, problem.situation), 5),
            )
            for plan in plans
        )
        assert new <= old, seed


def test_windows_of_the_milp_improve_plans_and_keep_them_valid():
    improved = 0
    for seed in range(20):
        problem = random_problem(seed, orders=9)
        work, first = repair_plan(OpenWork(problem), Plan())
        incumbent = Incumbent(work, first, Plan(), ChangePrice(), lambda result: None, 0.0)
        if len(work.open) > 12 and can_model(work):
            solve_windows(incumbent, Allowance(0.06, counted=True), seed)
            assert check(problem, incumbent.plan) == []
            improved += incumbent.plan.cost.total < first.cost.total
    assert improved >= 3


@pytest.mark.parametrize("method", METHODS)
def test_counted_work_gives_the_same_plan_every_time_and_after_pickling(method):
    problem = random_problem(9, orders=8)
    first, second = (
        solve(p, Budget(work=0.2), seed=3, method=method) for p in (problem, pickle.loads(pickle.dumps(problem)))
    )
    assert (first.plan, first.bound) == (second.plan, second.bound)
