"""Each kind of move on its own, under each objective and from mid-run, and how the search shares its budget out."""

import random
from dataclasses import replace

import pytest

from batchpace.model.orders import Order
from batchpace.scheduling.allowance import Allowance
from batchpace.scheduling.check.checker import check
from batchpace.scheduling.graph.open_work import OpenWork
from batchpace.scheduling.incumbent import Incumbent
from batchpace.scheduling.plan import ChangePrice, Pin, Plan, Situation
from batchpace.scheduling.pricing.relaxation import Relaxation
from batchpace.scheduling.problem import build_problem
from batchpace.scheduling.search.precedence import GraphMoves
from batchpace.scheduling.search.prices import PriceMoves, cell_for_prices
from batchpace.scheduling.search.reordering import Justification, Reordering
from batchpace.scheduling.timing.retime import repair_plan
from tests.cases import case
from tests.scheduling.random_plants import HOUR, part_way, random_graph_problem, random_problem
from tests.scheduling.small_plants import problem_of, retimed, solved, step

OBJECTIVES = [{"makespan": 1}, {"completion": 1}, {"tardiness": 1}]
KINDS = {
    "critical path": lambda incumbent, judge, seed: GraphMoves(incumbent, judge, seed, reinserts=False),
    "reinsertion": lambda incumbent, judge, seed: GraphMoves(incumbent, judge, seed, reinserts=True),
    "justification": lambda incumbent, judge, seed: Justification(incumbent, seed),
    "reordering": lambda incumbent, judge, seed: judge,
    "prices": lambda incumbent, judge, seed: PriceMoves(
        incumbent,
        Relaxation(incumbent.bounds, 900.0, incumbent.plan.cost, nearest=True),
        seed,
        Allowance(1, True),
        lambda: incumbent.value,
    ),
}
WASH = {"changeovers": {"wash": {"other": {"time": "1h"}}}, "units": {"A": {"changeover": "wash"}}}


def shop(seed, held, objective):
    rng = random.Random(seed)

    def drawn(number):
        hours = {unit: rng.randint(1, 6) for unit in rng.sample("ABCD", rng.choice([1, 1, 2]))}
        if not held:
            return step(f"s{number}", hours, after=[f"s{n}" for n in range(number) if rng.random() < 0.5])
        rules = {"holds": not number or rng.random() < 0.8, "min_wait": rng.choice(["0s", "0s", "1h"])}
        return step(f"s{number}", hours, transfer=rng.choice(["0s", "0s", "1h", "all"]), **rules)

    recipes = {name: [drawn(number) for number in range(3)] for name in "xyz"}
    problem = problem_of(recipes, [f"{name} {name}" for name in recipes], objective=objective, **(WASH if held else {}))
    return replace(problem, orders=tuple(replace(o, due=problem.start.timestamp() + 8 * HOUR) for o in problem.orders))


def moved(problem, kind, seed, start=None, rounds=4, work=0.001, first=None):
    """The best plan after a few rounds of one kind of move."""
    seen = start or Plan()
    incumbent = Incumbent(*repair_plan(OpenWork(problem), first or seen), seen, ChangePrice(0.1), lambda _: None, 0.0)
    judge = Reordering(incumbent, seed)
    best = judge.judge(incumbent.timetable, "start") if len(incumbent.work.open) else None
    moves = best and KINDS[kind](incumbent, judge, seed)
    for _ in range(rounds if best else 0):
        if found := moves.improve(best, Allowance(work, counted=True)):
            assert check(problem, found.plan()) == []
            incumbent.offer(found.plan(), found.source)
            best = min(best, found, key=lambda each: each.value)
    return incumbent.plan


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize(("kind", "held"), [("critical path", False), ("reinsertion", True)])
def test_moves_on_the_graph_mostly_reach_the_proven_optimum(kind, held, objective):
    gaps = []
    for seed in range(12):
        problem = shop(seed, held, objective)
        if not (exact := solved(problem, "milp").plan).unplanned:
            gaps.append(moved(problem, kind, seed).cost.total - exact.cost.total)
    assert sum(gap < 1e-6 for gap in gaps) >= 0.8 * len(gaps) >= 5


def test_justification_finds_the_proven_optimum_of_small_projects():
    for seed in range(8):
        rng = random.Random(seed)
        steps = [
            {"name": f"s{n}", "duration": f"{rng.randint(1, 6)}h", "needs": {"crew": rng.randint(1, 3)}}
            | {"after": [f"s{other}" for other in range(n) if rng.random() < 0.2], "min_wait": rng.choice(["0s", "1h"])}
            for n in range(8)
        ]
        problem = problem_of({"r": steps}, ["A r"], units={"U": {}}, objective={"makespan": 1}, resources={"crew": 4})
        exact = solved(problem, "milp")
        assert (moved(problem, "justification", seed).cost.total, exact.status) == (exact.plan.cost.total, "optimal")


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_move_takes_every_rule_from_any_situation(kind):
    gains = 0
    for seed in range(30):
        problem = (random_graph_problem if seed % 2 else random_problem)(seed)
        first = retimed(problem, Plan())
        gains += moved(problem, kind, seed, rounds=1).cost.total < first.cost.total
        moved(part_way(problem, first, seed), kind, seed, first, rounds=1)
    assert gains >= 3


def job_shop(**plant):
    rng = random.Random(1)
    routes = {f"j{n}": rng.sample("ABCDEFGH", 8) for n in range(10)}
    recipes = {name: [step(unit, {unit: rng.randint(1, 9)}) for unit in route] for name, route in routes.items()}
    return problem_of(recipes, [Order(name, name) for name in recipes], objective={"makespan": 1}, **plant)


def test_a_harmless_outage_pin_or_change_price_leaves_the_search_as_strong():
    plain = job_shop()
    best = solved(plain, work=0.15).plan
    last = max(best.slots.values(), key=lambda slot: slot.start_s)
    outage = {"A": {"unavailable": [{"from": "2030-01-01 00:00", "to": "2030-01-02 00:00"}]}}
    plans = [
        solved(job_shop(units=outage), work=0.15).plan,
        solved(plain.at(Situation(pins={(last.order, last.step): Pin(start_s=last.start_s)})), work=0.15).plan,
        solved(plain, work=0.15, start=retimed(plain, Plan()), price=ChangePrice(1e-4)).plan,
    ]
    assert [(plan.cost.total <= 1.02 * best.cost.total, plan.breaches) for plan in plans] == [(True, ())] * 3


def line_of_stages(objective):
    rng = random.Random(2)
    pools = [[f"{stage}{number}" for number in range(3)] for stage in "ABCDEFGH"]
    routes = {f"j{n}": [step(p[0], dict.fromkeys(p, rng.randint(1, 50))) for p in pools] for n in range(40)}
    return problem_of(routes, [Order(name, name) for name in routes], objective=objective)


@pytest.mark.parametrize("objective", [{"makespan": 1}, {"completion": 1}])
@pytest.mark.parametrize("now_s", [0.0, 5000 * HOUR])
def test_prices_plan_a_line_of_stages_better_than_the_other_moves_do(objective, now_s, monkeypatch):
    problem = line_of_stages(objective).at(Situation(now_s))
    priced = solved(problem, "search", work=0.4).plan
    monkeypatch.setattr("batchpace.scheduling.search.adaptive.cell_for_prices", lambda incumbent, budget: 0.0)
    other = solved(problem, "search", work=0.4).plan
    waited = now_s / HOUR * (40 if "completion" in objective else 1)
    assert priced.cost.total - waited < 0.99 * (other.cost.total - waited)


def test_reordering_alone_takes_an_eighth_off_the_first_plan_of_a_plant_with_loads():
    problem = build_problem(*case("pharma"))
    first = solved(problem, "search", work=0.02).plan
    assert moved(problem, "reordering", 0, work=0.25, first=first).cost.total < 0.875 * first.cost.total


def test_a_long_budget_does_not_buy_a_grid_of_millions_of_cells():
    problem = line_of_stages({"completion": 1})
    far_off = replace(problem.orders[0], release=problem.start.timestamp() + 50_000 * HOUR)
    work, plan = repair_plan(OpenWork(replace(problem, orders=(far_off, *problem.orders[1:]))), Plan())
    incumbent = Incumbent(work, plan, Plan(), ChangePrice(), lambda _: None, 0.0)
    assert plan.cost.makespan_s / cell_for_prices(incumbent, budget=3600) == pytest.approx(10_000)
