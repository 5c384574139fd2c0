"""`batchpace simulate`."""

from pathlib import Path
from typing import Annotated

import typer

from batchpace.api.inputs import load_orders
from batchpace.api.simulation import running
from batchpace.cli import flags
from batchpace.cli.output.results import show
from batchpace.files.csv_text import as_csv
from batchpace.files.tables.options import TableOptions
from batchpace.files.yaml.plant_file import load_plant
from batchpace.operating_system import cores
from batchpace_sim.policies.trial import POLICIES, WORK


def simulate(
    plant_file: flags.PlantFile,
    order_file: flags.OrderFile,
    policy: Annotated[
        str, typer.Option(metavar="A,B", help=f"Any of {', '.join(POLICIES)}. The first is compared with the others.")
    ] = "predictive,dispatch",
    runs: Annotated[int, typer.Option(min=1, max=10_000, help="Runs of each policy.")] = 20,
    seed: flags.RunSeed = 0,
    start: flags.RunStart = None,
    started: flags.StartedFile = None,
    scenario: Annotated[Path | None, typer.Option(metavar="FILE", help="Faults and orders to inject.")] = None,
    report: Annotated[Path | None, typer.Option(metavar="FILE", help="Write an HTML report with Gantt charts.")] = None,
    each_order: Annotated[
        Path | None, typer.Option("--csv", metavar="FILE", help="Write each order's result in each run.")
    ] = None,
    work: flags.Work = WORK,
    jobs: flags.Jobs = None,
    as_json: flags.AsJson = False,
    *,
    table: TableOptions,
) -> None:
    """Compare ways of running a plant, on a simulation of it in virtual time."""
    policies = running.policy_names(policy.split(","))
    flags.check_outputs({"--report": report, "--csv": each_order}, [plant_file, order_file, scenario, started])
    plant = load_plant(plant_file)
    orders = load_orders(order_file, plant, start or flags.midnight(plant.zone), started=started, table=table)
    result = running.simulate(
        plant, orders, policies=policies, runs=runs, seed=seed, scenario=scenario, work=work, jobs=jobs or cores()
    )
    rows = result.order_rows() if each_order else []
    show(result, as_json, report, file=(each_order, lambda: as_csv([[*rows[0]], *([*row.values()] for row in rows)])))
