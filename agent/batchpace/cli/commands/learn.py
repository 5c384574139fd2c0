"""`batchpace learn`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from batchpace.api.logs import learning
from batchpace.cli import flags
from batchpace.cli.output.results import write
from batchpace.files.tables.options import TableOptions


def learn(
    plant_file: flags.PlantFile,
    histories: Annotated[
        list[Path],
        typer.Argument(
            metavar="HISTORY...", help="Batch records, historian exports, samples, .sql queries or journals."
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="NEW_PLANT", help="Where to write the new plant file.")],
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Where to write the report. By default, beside NEW_PLANT.")
    ] = None,
    draft: Annotated[bool, typer.Option("--draft", help="Propose units and recipes for a file that has none.")] = False,
    as_json: flags.AsJson = False,
    *,
    table: TableOptions,
) -> None:
    """Cut a plant's history into batches and steps, and learn their durations, cleanings and models."""
    report = report or out.with_name(f"{out.name if out.suffix == '.html' else out.stem}.html")
    flags.check_outputs({"--out": out, "--report": report}, [plant_file, *histories], page="--report")
    result = learning.learn(plant_file, histories, draft=draft, table=table)
    document = result.document()
    out.write_text(result.text, encoding="utf-8")
    write(report, document.as_page())
    if as_json:
        print(json.dumps({"out": str(out), "report": str(report)} | result.as_json()))
    else:
        print(f"{document.as_text()}\n\nWrote {out} and {report}")
