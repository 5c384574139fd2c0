"""`batchpace plan`."""

import json
import re
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from batchpace.charts.lots import lots_chart, stock_chart
from batchpace.cli import flags
from batchpace.cli.output.results import show, write
from batchpace.cli.plan_lots import checked_fronts
from batchpace.cli.plan_sales import plan_from_sales
from batchpace.diagnostics import note, warn
from batchpace.documents.lot_plan import lots_document
from batchpace.files.tables.options import TableOptions
from batchpace.files.yaml.cautions import due_cautions
from batchpace.files.yaml.plant_file import load_plant
from batchpace.lots.checker import ineffective_inputs, unkept_rules, unplanned_rules
from batchpace.lots.choice import PICKS, choose
from batchpace.lots.demand_file import MAX_PERIOD, has_dates, load_demand, load_wear
from batchpace.lots.handover import lot_orders
from batchpace.lots.plan_file import Decision, load_chosen
from batchpace.lots.problem import LotProblem, Method
from batchpace.lots.sales.demand import read_sales
from batchpace.model.batch_rules import beyond_lots
from batchpace.model.errors import InputError
from batchpace.model.times import instant
from batchpace.model.wording import quote
from batchpace.scheduling.plan import Budget


def _dated(text: str) -> Any:
    return typer.Option(metavar="FILE", help=text, rich_help_panel="For a demand with dates")


def plan(
    plant_file: flags.PlantFile,
    demand_file: Annotated[
        Path, typer.Argument(metavar="DEMAND", help="A table of recipe, quantity, and any of due, low, high.")
    ],
    period: Annotated[
        int | None,
        typer.Option(min=0, max=MAX_PERIOD, metavar="N", help="Sets the wear. By default the demand's period, or 0."),
    ] = None,
    confidence: Annotated[
        float, typer.Option(metavar="G", help="From 0 (anything from low to high will do) to 1 (only the quantity).")
    ] = 1.0,
    cost: Annotated[
        Literal["total", "changeover"], typer.Option(help="Changeovers and storage, or changeovers alone.")
    ] = "total",
    budget: Annotated[str, typer.Option(metavar="DURATION", help="The time for the solve.")] = "10s",
    method: Annotated[Method, typer.Option(help="auto anneals, and polishes sizes with linear programs.")] = "auto",
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="For the search's random choices.")] = 0,
    start: flags.PlanStart = None,
    wear: Annotated[Path | None, typer.Option(metavar="FILE", help="Wear parameters from `forecast`.")] = None,
    previous: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The previous plan's --out or --orders-out.")
    ] = None,
    orders_out: Annotated[Path | None, _dated("Write the batches as an order file.")] = None,
    orders: Annotated[Path | None, _dated("The orders that are open.")] = None,
    started: Annotated[Path | None, _dated("Their steps that have begun.")] = None,
    stock: Annotated[Path | None, _dated("What is in stock: recipe, quantity, and any of package, min_stock.")] = None,
    pick: Annotated[
        str | None,
        typer.Option(metavar="PLAN", help="fastest (the default), cheapest, nearest (with --previous) or a number."),
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Save the JSON, for --previous and `run`.")] = None,
    gantt: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the front, lots and stocks (.html), or one plan (.svg).")
    ] = None,
    as_json: flags.AsJson = False,
    *,
    table: TableOptions,
) -> None:
    """Choose the batches that meet a demand with dates, or the lots that meet one period's."""
    seconds, inputs = flags.budget_s(budget), {"orders": orders, "started": started, "stock": stock}
    if not 0 <= confidence <= 1:
        raise InputError(f"--confidence must be between 0 and 1, not {confidence:g}")
    outputs = {"--out": out, "--gantt": gantt, "--orders-out": orders_out}
    flags.check_outputs(outputs, [plant_file, demand_file, wear, previous, *inputs.values()])
    plant = load_plant(plant_file)
    own_table, origin = table.for_another_file(), instant(start, plant.zone)
    worn, wear_period = load_wear(wear, plant, own_table) if wear else ({}, None)
    wears = bool(worn) or any(unit.wear for unit in plant.units.values())
    if has_dates(demand_file, table):
        _refuse({"out": out, "pick": pick, "method": method != "auto", "cost": cost != "total"}, "without")
        if started and not orders:
            raise InputError("--started needs --orders, whose steps it lists")
        sales = read_sales(demand_file, plant, origin, table, confidence, stock)
        period = _period(sales.period, wear_period, wears) if period is None else period
        plant, files = LotProblem(plant, (), origin, period, wear=worn).worn_plant(), inputs | {"previous": previous}
        result = plan_from_sales(plant, sales, origin, files, own_table, seconds, seed)
        show(result, as_json, gantt, partial(stock_chart, result.plan.proof), (orders_out, result.as_csv))
        warn(due_cautions(plant, (order.due for order in result.batches)))
        return
    _refuse(inputs | {"orders-out": orders_out}, "with")
    if cause := beyond_lots(plant):
        raise InputError(f"{cause}. To plan whole batches, give the demand a column `due`", plant_file)
    pick, (demands, demand_period) = _pick(pick, previous), load_demand(demand_file, plant, table)
    before = load_chosen(previous, plant)[1] if previous else None
    period = _period(demand_period, wear_period, wears) if period is None else period
    problem = LotProblem(plant, demands, origin, period, confidence, cost, worn)
    for caveat in (*unplanned_rules(problem), *ineffective_inputs(problem, before)):
        note(caveat)

    [front] = checked_fronts([problem], Budget(seconds=seconds), seed, method)
    decision = Decision(problem, front, choose(front, pick, before), before)
    for caveat in unkept_rules(problem, decision.plan):
        note(caveat)
    stored, document = json.dumps(decision.as_json(), allow_nan=False), lots_document(decision)
    # Neither a closed pipe nor a full disk may lose the plan.
    try:
        if out:
            write(out, stored + "\n")
        if gantt:
            write(gantt, lots_chart(problem, decision.plan) if gantt.suffix.lower() == ".svg" else document.as_page())
    finally:
        _note_jam(decision)
        print(stored if as_json else document.as_text())


def _refuse(given: Mapping[str, object], having: str) -> None:
    for flag in (flag for flag, value in given.items() if value):
        raise InputError(f"--{flag} is for a demand {having} a column `due`")


def _pick(pick: str | None, previous: Path | None) -> str:
    pick = pick or ("nearest" if previous else "fastest")
    if pick not in PICKS and not re.fullmatch("[1-9][0-9]{0,5}", pick):
        raise InputError(f"--pick {quote(pick)}: write {', '.join(PICKS)} or a plan's number")
    if pick == "nearest" and not previous:
        raise InputError("--pick nearest needs --previous")
    return pick


def _period(of_demand: int | None, of_wear: int | None, wears: bool) -> int:
    given = {period for period in (of_demand, of_wear) if period is not None}
    if len(given) > 1:
        raise InputError(f"the demand is for period {of_demand} and the wear for {of_wear}; choose with --period")
    if wears and not given:
        note("without --period the units are taken to be new")
    return max(given, default=0)


def _note_jam(decision: Decision) -> None:
    try:
        lot_orders(decision.problem.plant, decision.plan, 0.0, "")
    except InputError as jam:
        note(f"`run` will refuse plan {decision.chosen}: {jam}")
