"""`batchpace replay`."""

import json
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console

from batchpace.cli import flags
from batchpace.files.yaml.plant_file import load_plant, parse_plant
from batchpace.model.errors import InputError
from batchpace.model.plant import Plant
from batchpace.model.times import spell_duration, spell_time
from batchpace.model.wording import aligned
from batchpace.runtime import replay as replaying
from batchpace.runtime.replay import STAGES, Judged, Replayed, Score, scores
from batchpace_adapters.sqlite_file import recording


def replay(
    journal: flags.JournalFile,
    plant_file: Annotated[
        Path | None, typer.Option("--plant", metavar="FILE", help="Predict with this file, not the journal's own.")
    ] = None,
    as_json: flags.AsJson = False,
) -> None:
    """Run a journal again, and compare the predicted ends with the actual ones."""
    with recording(journal) as recorded:
        if plant_file is None and not recorded.plant_text:
            raise InputError("the journal is empty: no agent has run on it", journal)
        plant = load_plant(plant_file) if plant_file else parse_plant(recorded.plant_text, f"{journal}'s plant file")
        with Console(stderr=True).status("Replaying"):
            result = replaying.replay(recorded, plant)
    by_step = scores(result.steps, lambda step: f"{step.recipe}/{step.step}")
    by_unit = scores([step for step in result.steps if step.units], lambda step: step.units[0])
    if as_json:
        print(json.dumps(_document(plant, result, by_step, by_unit)))
    else:
        _print(plant, result, by_step, by_unit)


def _document(plant: Plant, result: Replayed, by_step: list[Score], by_unit: list[Score]) -> dict[str, Any]:
    first, last = result.span or (0.0, 0.0)
    return {
        "plant": plant.name,
        "start": result.span and datetime.fromtimestamp(first, plant.zone).isoformat(timespec="seconds"),
        "span_s": last - first,
        "inputs": result.inputs,
        "by_step": [asdict(score) for score in by_step],
        "by_unit": [asdict(score) for score in by_unit],
        "operations": [_operation(step, first) for step in result.steps],
    }


def _operation(step: Judged, origin: float) -> dict[str, Any]:
    start_s = step.started - origin
    return {
        "order": step.order,
        "recipe": step.recipe,
        "step": step.step,
        "units": step.units,
        "start_s": start_s,
        "end_s": start_s + step.actual_s,
        "recipe_end_s": start_s + step.recipe_s,
        "predictions": [
            {"stage": stage, "p05_s": start_s + low, "p50_s": start_s + middle, "p95_s": start_s + high}
            for stage, (low, middle, high) in step.predicted_s.items()
        ],
    }


def _print(plant: Plant, result: Replayed, by_step: list[Score], by_unit: list[Score]) -> None:
    when = " to ".join(spell_time(at, plant.zone) for at in result.span or ())
    print(f"{plant.name}{when and ', '}{when}: {result.inputs:,} inputs, {len(result.steps):,} steps judged")
    if not result.steps:
        print("No step of this plant has both run and ended in the journal.")
        return
    for heading, group in (("Step", by_step), ("Unit", by_unit)):
        print(f"\n{aligned(_rows(heading, group), 1)}")
    print("\nErrors are mean absolute errors of the end. In brackets: how often the 90% interval held it.")


def _rows(heading: str, group: list[Score]) -> list[list[str]]:
    rows = [[heading, "Runs", "Took", "Recipe", "Its error", *(f"Error at {stage:.0%}" for stage in STAGES)]]
    for score in group:
        cells = {each.stage: f"{spell_duration(each.error_s)} ({each.coverage:.0%})" for each in score.stages}
        times = map(spell_duration, (score.actual_s, score.recipe_s, score.recipe_error_s))
        rows.append([score.name, str(score.steps), *times, *(cells.get(stage, "") for stage in STAGES)])
    return rows
