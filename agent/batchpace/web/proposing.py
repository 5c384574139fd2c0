"""Proposes batches for a demand, beside the orders of the live book."""

import asyncio
from datetime import datetime

from pydantic import Field

from batchpace.control.effects import Solve
from batchpace.control.published import Published
from batchpace.control.requests import Refusal
from batchpace.diagnostics import notes_to
from batchpace.documents.sales_plan import SalesResult
from batchpace.lots.problem import LotProblem
from batchpace.lots.sales.demand import read_sales
from batchpace.lots.sales.planning import plan_sales
from batchpace.lots.sales.problem import SalesProblem
from batchpace.lots.sales.proving import PROOF_BUDGET
from batchpace.scheduling.plan import ChangePrice, Plan
from batchpace.scheduling.problem import Problem, build_problem
from batchpace.scheduling.timing.retime import retime
from batchpace.scheduling.timing.runner import use_compiled
from batchpace.web import bodies
from batchpace.web.order_view import OrderValues
from batchpace.web.routes import Call, Routes

routes = Routes()
_BUDGET_S = 10.0


class DemandQuery(bodies.FileQuery):
    confidence: float = Field(1.0, ge=0, le=1)
    """From 0, where anything from `low` to `high` will do, to 1."""


class ProposalTable(Published):
    title: str
    rows: list[list[str]]
    """The first holds the headings."""


class Proposal(Published):
    orders: list[OrderValues]
    """As `POST /orders` takes them."""
    summary: list[str]
    tables: list[ProposalTable]
    """For people: the batches in the same order, the stock over time, the demand that is not met, and the costs."""
    notes: list[str]


@routes.add("POST", "/api/v1/demand-files", takes="file", query=DemandQuery, gives=Proposal, at_once=1)
async def propose_batches(call: Call) -> Proposal:
    """The batches that would meet the demand in this file. It changes nothing: add those that you accept."""
    agent, loop, notes = call.service.agent, asyncio.get_running_loop(), list[str]()
    outlook, now, known = agent.controller.outlook(), agent.controller.now, agent.controller.known_orders

    def solver(problem: Problem, plan: Plan) -> Plan:
        solving = agent.solving.answer(Solve(0, problem, PROOF_BUDGET, 0, plan, ChangePrice()))
        return asyncio.run_coroutine_threadsafe(solving, loop).result(6 * _BUDGET_S).plan or plan

    def work() -> SalesResult:
        if outlook is None or not agent.solving.has_compiled():
            raise Refusal("unavailable", "the agent is still starting")
        use_compiled()
        whole, query = outlook.whole_problem(), call.query
        start = datetime.fromtimestamp(now, whole.plant.zone)
        sales = read_sales(call.file, agent.controller.plant, start, query.options, query.confidence)
        plant = LotProblem(whole.plant, (), start, sales.period or 0).worn_plant()
        base = build_problem(plant, whole.orders, whole.start, margins=whole.margins).at(whole.situation)
        return SalesResult(
            plan_sales(SalesProblem(base, retime(base, outlook.plan), sales, (), known), solver, _BUDGET_S)
        )

    with notes_to(notes.append):
        result = await asyncio.to_thread(work)
    document = result.document()
    return Proposal(
        orders=[OrderValues.of(order) for order in result.batches],
        summary=list(document.summary),
        tables=[ProposalTable(title=each.title, rows=list(map(list, each.rows))) for each in document.sections],
        notes=[*notes, *document.warnings],
    )
