"""`batchpace simulate`."""

import csv
import json
from pathlib import Path
from typing import Annotated

import typer

from batchpace.api.inputs import load_orders
from batchpace.api.simulation import running
from batchpace.api.simulation.page import SimulateResult
from batchpace.api.simulation.results import heading, titled_tables, warnings_about
from batchpace.api.telling import warn
from batchpace.cli import flags
from batchpace.cli.output.text import aligned, printable
from batchpace.cli.table_flags import with_table_flags
from batchpace.files.formulas import guarded
from batchpace.files.tables.options import TableOptions
from batchpace.files.yaml.plant_file import load_plant
from batchpace.operating_system import cores
from batchpace_sim.policies.trial import POLICIES, WORK


@with_table_flags
def simulate(
    plant_file: Annotated[Path, typer.Argument(metavar="PLANT", help="The plant file.")],
    order_file: Annotated[Path, typer.Argument(metavar="ORDERS", help="Orders, as CSV or xlsx.")],
    policy: Annotated[
        str, typer.Option(metavar="A,B", help=f"Any of {', '.join(POLICIES)}. The first is compared with the others.")
    ] = "predictive,dispatch",
    runs: Annotated[int, typer.Option(min=1, max=10_000, help="Runs of each policy.")] = 20,
    seed: Annotated[int, typer.Option(min=0, max=2**31 - 1, help="The first run's seed. Each next run adds 1.")] = 0,
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="When the runs begin. By default, today at 00:00.")
    ] = None,
    scenario: Annotated[Path | None, typer.Option(metavar="FILE", help="Faults and orders to inject.")] = None,
    report: Annotated[Path | None, typer.Option(metavar="FILE", help="Write an HTML report with Gantt charts.")] = None,
    each_order: Annotated[
        Path | None, typer.Option("--csv", metavar="FILE", help="Write each order's result in each run.")
    ] = None,
    work: Annotated[float, typer.Option(help="Counted work for one solve; 1 takes about a second.")] = WORK,
    jobs: Annotated[int | None, typer.Option(min=1, max=256, help="Processes. By default, one per core.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    *,
    table: TableOptions,
) -> None:
    """Compare ways of running a plant, on a simulation of it in virtual time."""
    policies = running.policy_names(policy.split(","))
    flags.check_outputs({"--report": report, "--csv": each_order}, [plant_file, order_file, scenario])
    plant = load_plant(plant_file)
    orders = load_orders(order_file, plant, start or flags.midnight(plant.zone), table=table)
    result = running.simulate(
        plant, orders, policies=policies, runs=runs, seed=seed, scenario=scenario, work=work, jobs=jobs or cores()
    )
    print(json.dumps(result.as_json()) if as_json else _as_text(result), flush=True)
    warn(warnings_about(result))
    if report:
        report.write_text(result.as_page(), encoding="utf-8")
    if each_order:
        _write_orders(result, each_order)


def _as_text(result: SimulateResult) -> str:
    tables = (f"{title}\n{aligned(rows, 1)}" for title, rows in titled_tables(result))
    return "\n\n".join([printable(heading(result)), *tables])


def _write_orders(result: SimulateResult, path: Path) -> None:
    rows = result.order_rows()
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(row | {"order": guarded(row["order"])} for row in rows)
