"""Hands a plan of lots to `run`, and makes one for `demo`."""

from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from rich.console import Console

from batchpace.charts.lots import amount
from batchpace.cli.commands.forecast import comparison
from batchpace.cli.plan_lots import checked_fronts
from batchpace.control.requests import AddOrders, Request
from batchpace.diagnostics import note
from batchpace.documents.lot_plan import lots_document
from batchpace.files.tables.options import NO_OPTIONS
from batchpace.lots.checker import check, unkept_rules, unplanned_rules
from batchpace.lots.choice import choose
from batchpace.lots.demand_file import load_demand
from batchpace.lots.forecasting.forecast import forecast
from batchpace.lots.forecasting.history_file import load_history
from batchpace.lots.handover import lot_orders
from batchpace.lots.plan_file import Decision, load_chosen
from batchpace.lots.problem import Demand, LotProblem
from batchpace.model.errors import InputError
from batchpace.model.orders import Order
from batchpace.model.plant import Plant
from batchpace.model.wording import unknown
from batchpace.scheduling.plan import Budget
from batchpace_sim.buffers import BufferRecord

# Counted work, so that a seed gives the same plan on any machine.
_DEMO_BUDGET = Budget(work=1.0)
_DEMO_CONFIDENCE = 0.9


def lots_opening(path: Path, plant: Plant) -> Callable[[float], list[Request]]:
    """Checks the file's chosen plan at once. Its lots count from its start, or from the plant's time if later."""
    problem, plan = load_chosen(path, plant)
    faults = [unknown("recipe", d.recipe, plant.recipes) for d in problem.demands if d.recipe not in plant.recipes]
    if faults := faults or check(problem, plan, strict=False):
        raise InputError(f"the chosen plan does not fit this plant file: {faults[0]}; plan again", path)
    name = f"{problem.period} {problem.start.isoformat()}"
    try:
        lot_orders(plant, plan, 0.0, name)
    except InputError as jam:
        raise InputError(jam.cause, path) from None
    for caveat in (*unplanned_rules(problem), *unkept_rules(problem, plan)):
        note(caveat)

    def read(now: float) -> list[Request]:
        orders = lot_orders(plant, plan, max(now, problem.start.timestamp()), name)
        return [AddOrders(orders, path.name, keep_known=True)]

    return read


def demo_lots(folder: Path, plant: Plant, start: datetime, seed: int, screen: Console) -> tuple[Order, ...]:
    """Forecasts the next period, plans it, and picks the plan that is nearest to the last period's."""
    histories = [load_history(folder / f"{kind}-history.csv", NO_OPTIONS) for kind in ("demand", "wear")]
    demand, wear = forecasts = [forecast(history.series, seed) for history in histories]
    for history, found in zip(histories, forecasts, strict=True):
        screen.out(comparison(history, found), "", sep="\n", highlight=False)
    worn = {unit: spec.wear for unit, spec in plant.units.items() if spec.wear}
    for parameter in wear:
        unit, _, name = parameter.name.rpartition(".")
        worn[unit] = worn[unit].model_copy(update={name: parameter.value})
    period, demands = histories[0].next_period, tuple(Demand(f.name, f.low, f.value, f.high) for f in demand)
    problem = LotProblem(plant, demands, start, period, _DEMO_CONFIDENCE, wear=worn)
    last = LotProblem(plant, load_demand(folder / "demand.csv", plant, NO_OPTIONS)[0], start, period - 1)
    (previous, *_), front = checked_fronts([last, problem], _DEMO_BUDGET, seed, "auto")
    decision = Decision(problem, front, choose(front, "nearest", previous), previous)
    screen.out(lots_document(decision).as_text(), "", sep="\n", highlight=False)
    return lot_orders(plant, decision.plan, start.timestamp(), "demo")


def stock_summary(plant: Plant, stocks: Sequence[BufferRecord]) -> dict[str, Any]:
    """The demo's fields for a run of lots: what was made, and what the buffers held."""
    products = [stock for stock in stocks if stock.step == plant.recipes[stock.recipe].steps[-1].name]
    buffers = [
        {"recipe": s.recipe, "step": s.step, "least": s.least, "peak": s.peak, "final": s.final}
        | {"limit": s.limit if s.limit < float("inf") else None}
        for s in stocks
        if s not in products
    ]
    return {"made": {stock.recipe: stock.final for stock in products}, "buffers": buffers} if stocks else {}


def stock_lines(summary: Mapping[str, Any]) -> dict[str, str]:
    """Those fields for people to read, by label."""
    lines = {f"{recipe} made": amount(quantity) for recipe, quantity in summary.get("made", {}).items()}
    if limited := [buffer for buffer in summary.get("buffers", ()) if buffer["limit"]]:
        fullest = max(limited, key=lambda buffer: buffer["peak"] / buffer["limit"])
        where = f"{fullest['recipe']} after {fullest['step']}"
        lines["Fullest buffer"] = f"{amount(fullest['peak'])} of {fullest['limit']:g}, {where}"
    return lines
