"""`batchpace schedule`."""

from pathlib import Path
from typing import Annotated

import typer

from batchpace.cli import flags
from batchpace.diagnostics import warn
from batchpace.files.tables.options import TableOptions
from batchpace.runtime.worker import SolverWorker
from batchpace.scheduling.plan import Method


def schedule(
    plant_file: Annotated[Path, typer.Argument(metavar="PLANT", help="The plant file, or a job shop in FJSPLIB text.")],
    order_file: Annotated[Path | None, typer.Argument(metavar="ORDERS", help="Orders, as CSV or xlsx.")] = None,
    start: flags.PlanStart = None,
    budget: Annotated[str, typer.Option(metavar="DURATION", help="The time for the solve.")] = "1s",
    seed: Annotated[int, typer.Option(help="For the search's random choices.")] = 0,
    method: Annotated[Method, typer.Option(help="auto uses the search and then the MILP.")] = "auto",
    pins: Annotated[Path | None, typer.Option(metavar="FILE", help="A table of order, step, units, start.")] = None,
    started: flags.StartedFile = None,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the plan as CSV.")] = None,
    gantt: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a Gantt chart, .svg or .html.")] = None,
    as_json: flags.AsJson = False,
    *,
    table: TableOptions,
) -> None:
    """Plan orders on a plant, or solve a flexible job shop."""
    budget_s = flags.budget_s(budget)
    flags.check_outputs({"--csv": csv, "--gantt": gantt}, [plant_file, order_file, pins, started])
    with SolverWorker(lazy=True) as worker:
        # Imported while the solver's process does the same, which saves about half a second.
        from batchpace.api.schedule_result import ScheduleResult
        from batchpace.api.scheduling import read_problem, solved
        from batchpace.cli.output.results import show

        problem = read_problem(plant_file, order_file, start, pins, started, table)
        result = solved(worker, problem, budget_s, seed, method)
    title = problem.plant.name if order_file else plant_file.name
    plan = ScheduleResult(title, problem, result, is_shop=not order_file)
    show(plan, as_json, gantt, plan.chart, (csv, plan.as_csv))
    if as_json:
        warn(plan.warnings())
