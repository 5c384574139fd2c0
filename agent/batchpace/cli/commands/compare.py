"""`batchpace compare`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from batchpace.api.inputs import load_orders
from batchpace.api.simulation import comparing
from batchpace.api.telling import warn
from batchpace.cli import flags
from batchpace.cli.output.text import aligned
from batchpace.cli.table_flags import with_table_flags
from batchpace.files.tables.options import TableOptions
from batchpace.files.yaml.plant_file import load_plant
from batchpace.model.plant import Plant
from batchpace.operating_system import cores
from batchpace_sim.policies.trial import WORK


@with_table_flags
def compare(
    order_file: Annotated[Path, typer.Argument(metavar="ORDERS", help="Orders, as CSV or xlsx.")],
    plant_files: Annotated[list[Path], typer.Argument(metavar="PLANT...", help="Each is set against the first.")],
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="When the runs begin. By default, today at 00:00.")
    ] = None,
    runs: Annotated[int, typer.Option(min=1, max=10_000, help="Runs of each plant.")] = 10,
    seed: Annotated[int, typer.Option(min=0, max=2**31 - 1, help="The first run's seed. Each next run adds 1.")] = 0,
    policy: Annotated[str, typer.Option(metavar="NAME", help="predictive, events, fixed or dispatch.")] = "predictive",
    chart: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a chart, .svg or .html.")] = None,
    work: Annotated[float, typer.Option(help="Counted work for one solve; 1 takes about a second.")] = WORK,
    jobs: Annotated[int | None, typer.Option(min=1, max=256, help="Processes. By default, one per core.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    *,
    table: TableOptions,
) -> None:
    """Simulate several plant files on the same orders and the same luck, and give their differences."""
    flags.check_outputs({"--chart": chart}, [order_file, *plant_files])
    plants = [load_plant(path) for path in plant_files]
    orders = load_orders(order_file, plants[0], start or flags.midnight(plants[0].zone), table=table)
    named = dict(zip(_names(plants, plant_files), plants, strict=True))
    result = comparing.compare(named, orders, policy=policy, runs=runs, seed=seed, work=work, jobs=jobs or cores())
    text = f"{result.heading}\n\n{aligned(result.table(), 1)}"
    print(json.dumps(result.as_json(), allow_nan=False) if as_json else text, flush=True)
    warn(result.warnings)
    if chart:
        chart.write_text(result.chart() if chart.suffix.lower() == ".svg" else result.as_page(), encoding="utf-8")


def _names(plants: list[Plant], paths: list[Path]) -> list[str]:
    """The first that tell them all apart. A copy of a plant file has usually kept its `name`."""
    choices = [plant.name for plant in plants], [path.name for path in paths], [str(path) for path in paths]
    numbered = [f"{path} ({number})" for number, path in enumerate(paths, 1)]
    return next((names for names in choices if len(set(names)) == len(names)), numbered)
