"""`batchpace promise`."""

from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console

from batchpace.analysis.promises import RUNS
from batchpace.api import promising
from batchpace.api.inputs import load_orders
from batchpace.cli import flags
from batchpace.cli.output.results import show
from batchpace.diagnostics import warn
from batchpace.files.tables.options import TableOptions
from batchpace.files.yaml.cautions import due_cautions
from batchpace.files.yaml.plant_file import load_plant
from batchpace.model.errors import InputError
from batchpace.model.times import instant


def promise(
    plant_file: flags.PlantFile,
    order_file: Annotated[
        Path | None, typer.Argument(metavar="ORDERS", help="Orders, as CSV or xlsx. They join those of a journal.")
    ] = None,
    start: flags.PlanStart = None,
    started: flags.StartedFile = None,
    journal: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Go on from an agent's journal, which is only read.")
    ] = None,
    runs: Annotated[int, typer.Option(min=1, max=100_000, help="How many futures are drawn.")] = RUNS,
    seed: Annotated[int, typer.Option(min=0, max=2**31 - 1, help="For the plan and the draws.")] = 0,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the dates as CSV.")] = None,
    as_json: flags.AsJson = False,
    *,
    table: TableOptions,
) -> None:
    """Give each open order the date that can be promised, and its chance of being on time."""
    if order_file is None and journal is None:
        raise InputError("there is nothing to promise: give an order file, --journal, or both")
    if started and not order_file:
        raise InputError("--started needs the order file whose steps it lists")
    flags.check_outputs({"--csv": csv}, [plant_file, order_file, journal, started])
    plant = load_plant(plant_file)
    origin = instant(start, plant.zone)
    orders = load_orders(order_file, plant, origin, started=started, table=table) if order_file else ()
    with Console(stderr=True).status("Drawing futures. The first time after installation, that compiles for a minute"):
        found = promising.promise(
            plant, orders, origin if start or not journal else None, journal=journal, runs=runs, seed=seed
        )
    show(found, as_json, file=(csv, found.as_csv))
    warn(due_cautions(plant, (each.due_s for each in found.orders)))
