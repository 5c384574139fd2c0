"""`batchpace predict`."""

import csv
import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from batchpace.api.logs import predicting
from batchpace.api.logs.predicting import FIELDS
from batchpace.cli import step_logs
from batchpace.cli.step_logs import JsonOption, PlantArgument, PlotOption, ScaleOption, StepOption
from batchpace.cli.table_flags import with_table_flags
from batchpace.files.formulas import guarded
from batchpace.files.tables.options import TableOptions
from batchpace.files.yaml.plant_file import load_plant


@with_table_flags
def predict(
    plant_file: PlantArgument,
    log_file: Annotated[Path, typer.Argument(metavar="LOG", help="A log of readings, or a history.")],
    step: StepOption,
    unit: Annotated[str | None, typer.Option(metavar="NAME", help="The unit that the log is from.")] = None,
    scale: ScaleOption = None,
    plot: PlotOption = None,
    as_json: JsonOption = False,
    *,
    table: TableOptions,
) -> None:
    """Replay a log as if it were live, and print each row's predicted end as CSV."""
    plant = load_plant(plant_file)
    step_logs.check_target(plot, "--plot", [plant_file, log_file], ".svg")
    result = predicting.predict(plant, log_file, step, unit=unit, scale=scale, table=table)
    if plot:
        plot.write_text(result.chart(), encoding="utf-8")
    (_print_json if as_json else _print_csv)(result.chunks())


def _print_json(chunks: Iterator[list[tuple[Any, ...]]]) -> None:
    sys.stdout.write('{"predictions": [')
    for number, rows in enumerate(chunks):
        listed = json.dumps([dict(zip(FIELDS, row, strict=True)) for row in rows], allow_nan=False)
        sys.stdout.write((", " if number else "") + listed[1:-1])
    sys.stdout.write("]}\n")


def _print_csv(chunks: Iterator[list[tuple[Any, ...]]]) -> None:
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(FIELDS)
    for rows in chunks:
        writer.writerows((guarded(name), *rest) for name, *rest in rows)
