"""`batchpace compare`."""

from pathlib import Path
from typing import Annotated

import typer

from batchpace.api.inputs import load_orders
from batchpace.api.simulation import comparing
from batchpace.cli import flags
from batchpace.cli.output.results import show
from batchpace.files.tables.options import TableOptions
from batchpace.files.yaml.plant_file import load_plant
from batchpace.model.plant import Plant
from batchpace.operating_system import cores
from batchpace_sim.policies.trial import WORK


def compare(
    order_file: flags.OrderFile,
    plant_files: Annotated[list[Path], typer.Argument(metavar="PLANT...", help="Each is set against the first.")],
    start: flags.RunStart = None,
    started: flags.StartedFile = None,
    runs: Annotated[int, typer.Option(min=1, max=10_000, help="Runs of each plant.")] = 10,
    seed: flags.RunSeed = 0,
    policy: Annotated[str, typer.Option(metavar="NAME", help="predictive, events, fixed or dispatch.")] = "predictive",
    chart: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a chart, .svg or .html.")] = None,
    work: flags.Work = WORK,
    jobs: flags.Jobs = None,
    as_json: flags.AsJson = False,
    *,
    table: TableOptions,
) -> None:
    """Simulate several plant files on the same orders and the same luck, and give their differences."""
    flags.check_outputs({"--chart": chart}, [order_file, started, *plant_files])
    plants = [load_plant(path) for path in plant_files]
    orders = load_orders(order_file, plants[0], start or flags.midnight(plants[0].zone), started=started, table=table)
    named = dict(zip(_names(plants, plant_files), plants, strict=True))
    result = comparing.compare(named, orders, policy=policy, runs=runs, seed=seed, work=work, jobs=jobs or cores())
    show(result, as_json, chart, result.chart)


def _names(plants: list[Plant], paths: list[Path]) -> list[str]:
    """The first that tell them all apart. A copy of a plant file has usually kept its `name`."""
    choices = [plant.name for plant in plants], [path.name for path in paths], [str(path) for path in paths]
    numbered = [f"{path} ({number})" for number, path in enumerate(paths, 1)]
    return next((names for names in choices if len(set(names)) == len(names)), numbered)
