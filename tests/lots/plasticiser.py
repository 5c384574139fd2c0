"""The plasticiser case, and fronts for it that several tests share."""

from functools import cache

from batchpace.examples import FOLDER
from batchpace.files.tables.options import TableOptions
from batchpace.lots.demand_file import load_demand
from batchpace.lots.problem import LotProblem
from batchpace.lots.solve import solve
from batchpace.scheduling.plan import Budget
from tests.cases import case

FILES = FOLDER / "plasticiser"


def problem(demand="demand.csv", **options):
    plant, _, start = case("plasticiser")
    return LotProblem(plant, load_demand(FILES / demand, plant, TableOptions())[0], start, 24, **options)


@cache
def front(cost="changeover"):
    return solve(problem(cost=cost), Budget(work=0.7))
