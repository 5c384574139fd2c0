"""`batchpace predict`."""

import json
import sys
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Annotated, Any

import typer

from batchpace.api.logs import predicting
from batchpace.api.logs.predicting import FIELDS
from batchpace.cli import flags
from batchpace.cli.output.results import write
from batchpace.files.csv_text import as_csv
from batchpace.files.tables.options import TableOptions
from batchpace.files.yaml.plant_file import load_plant


def predict(
    plant_file: flags.PlantFile,
    log_file: Annotated[Path, typer.Argument(metavar="LOG", help="A log of readings, or a history.")],
    step: flags.LogStep,
    unit: Annotated[str | None, typer.Option(metavar="NAME", help="The unit that the log is from.")] = None,
    scale: flags.LogScale = None,
    plot: flags.Plot = None,
    as_json: flags.AsJson = False,
    *,
    table: TableOptions,
) -> None:
    """Replay a log as if it were live, and print each row's predicted end as CSV."""
    plant = load_plant(plant_file)
    flags.check_outputs({"--plot": plot}, [plant_file, log_file])
    result = predicting.predict(plant, log_file, step, unit=unit, scale=scale, table=table)
    if plot:
        write(plot, result.chart())
    if as_json:
        _print_json(result.chunks(), json.dumps(result.unusual))
    else:
        sys.stdout.writelines(as_csv(rows, "\n") for rows in chain([[FIELDS]], result.chunks()))


def _print_json(chunks: Iterator[list[tuple[Any, ...]]], unusual: str) -> None:
    sys.stdout.write('{"predictions": [')
    for number, rows in enumerate(chunks):
        listed = json.dumps([dict(zip(FIELDS, row, strict=True)) for row in rows], allow_nan=False)
        sys.stdout.write((", " if number else "") + listed[1:-1])
    sys.stdout.write(f'], "unusual": {unusual}}}\n')
