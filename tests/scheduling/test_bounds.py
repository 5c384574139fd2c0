"""The bound from prices, which must never pass the best plan."""

from batchpace.scheduling.allowance import Allowance
from batchpace.scheduling.graph.open_work import OpenWork
from batchpace.scheduling.incumbent import Incumbent
from batchpace.scheduling.plan import ChangePrice, Plan
from batchpace.scheduling.pricing.lagrangian_bound import gains_from_prices, raise_by_prices
from batchpace.scheduling.problem import build_problem
from batchpace.scheduling.timing.retime import repair_plan
from tests.cases import case
from tests.scheduling.random_plants import part_way, random_graph_problem, random_problem
from tests.scheduling.small_plants import solved


class Credulous(Incumbent):
    def raise_bound(self, bound):
        self.bound = max(self.bound, bound)


def bounds(problem, plan, work):
    """The quick bound, and the one from prices."""
    incumbent = Credulous(*repair_plan(OpenWork(problem), plan), Plan(), ChangePrice(), lambda result: None, 0.0)
    if gains_from_prices(incumbent.work):
        raise_by_prices(incumbent, Allowance(work, counted=True))
    return incumbent.bounds.cost, incumbent.bound


def test_prices_bring_the_cellars_bound_within_five_percent():
    problem = build_problem(*case("cellar"))
    assert 0.95 * 2999 < bounds(problem, solved(problem, work=0.02).plan, 0.1)[1] < 2999


def test_materials_and_turns_bring_the_brewhouses_bound_within_fifteen_percent():
    problem = build_problem(*case("brewhouse"))
    assert 0.85 * 1311 < bounds(problem, solved(problem, work=0.1).plan, 0.15)[1] < 1311


def test_no_plan_of_a_random_plant_costs_less_than_its_bound():
    raised = 0
    for seed in range(200, 360):
        problem = (random_graph_problem if seed % 2 else random_problem)(seed, orders=3, steps=3)
        if seed % 3 == 0:
            problem = part_way(problem, solved(problem, work=0).plan, seed)
        best = solved(problem, "search", work=0.003).plan
        if not (best.breaches or best.unplanned):
            quick, priced = bounds(problem, Plan(), 0.02)
            assert priced <= best.cost.total + 1e-6, seed
            raised += priced > quick + 1e-6
    assert raised >= 8
