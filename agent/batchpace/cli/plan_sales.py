"""`batchpace plan`, for a demand with dates."""

from collections.abc import Mapping
from datetime import datetime
from pathlib import Path

from batchpace.api.inputs import load_orders
from batchpace.api.scheduling import problem_of
from batchpace.documents.sales_plan import SalesResult
from batchpace.files.tables.options import TableOptions
from batchpace.lots.sales.demand import Sales
from batchpace.lots.sales.planning import plan_sales
from batchpace.lots.sales.problem import SalesProblem
from batchpace.lots.sales.proving import PROOF_BUDGET
from batchpace.model.plant import Plant
from batchpace.scheduling.plan import Plan, Situation
from batchpace.scheduling.problem import Problem
from batchpace.scheduling.solve import prepare, solve


def plan_from_sales(
    plant: Plant,
    sales: Sales,
    start: datetime,
    files: Mapping[str, Path | None],
    table: TableOptions,
    budget_s: float,
    seed: int,
) -> SalesResult:
    """`files` has the open `orders`, their steps that have `started`, and the `previous` plan's batches."""

    def solver(problem: Problem, plan: Plan) -> Plan:
        return solve(problem, PROOF_BUDGET, seed=seed, method="search", start=plan).plan

    book = (
        load_orders(files["orders"], plant, start, started=files["started"], table=table) if files["orders"] else None
    )
    previous = load_orders(files["previous"], plant, start, table=table) if files["previous"] else ()
    base = problem_of(plant, book or (), start).at(Situation(started=book.started if book else {}))
    prepare()
    problem = SalesProblem(base, solver(base, Plan()) if base.orders else Plan(), sales, previous)
    return SalesResult(plan_sales(problem, solver, budget_s))
