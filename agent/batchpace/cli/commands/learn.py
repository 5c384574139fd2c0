"""`batchpace learn`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from batchpace.api.logs import learning
from batchpace.charts.lessons import STEP_HEADINGS, cleaning_rows, step_row
from batchpace.cli import step_logs
from batchpace.cli.step_logs import JsonOption, PlantArgument
from batchpace.cli.table_flags import with_table_flags
from batchpace.files.tables.options import TableOptions
from batchpace.learning.lessons import Lessons
from batchpace.model.errors import InputError


@with_table_flags
def learn(
    plant_file: PlantArgument,
    histories: Annotated[list[Path], typer.Argument(metavar="HISTORY...", help="Historian exports, or journals.")],
    out: Annotated[Path, typer.Option(metavar="NEW_PLANT", help="Where to write the new plant file.")],
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Where to write the report. By default, beside NEW_PLANT.")
    ] = None,
    draft: Annotated[bool, typer.Option("--draft", help="Propose units and recipes for a file that has none.")] = False,
    as_json: JsonOption = False,
    *,
    table: TableOptions,
) -> None:
    """Cut a plant's history into batches and steps, and learn their durations, cleanings and models."""
    step_logs.check_target(out, "--out", [plant_file, *histories])
    report = report or out.with_name(f"{out.name if out.suffix == '.html' else out.stem}.html")
    step_logs.check_target(report, "--report", [plant_file, *histories], ".html")
    if report.resolve() == out.resolve():
        raise InputError("--report and --out name the same file", out)
    result = learning.learn(plant_file, histories, draft=draft, table=table)
    out.write_text(result.text, encoding="utf-8")
    report.write_text(result.as_page(), encoding="utf-8")
    if as_json:
        print(json.dumps({"out": str(out), "report": str(report)} | result.as_json()))
    else:
        _print(result.lessons)
        print(f"\nWrote {out} and {report}")


def _print(lessons: Lessons) -> None:
    rows = [list(STEP_HEADINGS), *map(step_row, lessons.steps)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())
    print("\nErrors are of the duration, on batches held out: as learnt, by the recipe time, and by one median.")
    for lesson in lessons.steps:
        if lesson.model:
            print(f"{lesson.name}: {' '.join(lesson.model.validation.verdicts())}")
    for table, entry, count, was, learnt in cleaning_rows(lessons):
        print(f"Changeover {table}, {entry}: {learnt} (was {was}; {count} seen)")
