"""`batchpace fit`."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from batchpace.api.logs.records import Log, read_step
from batchpace.charts.prediction import draw_fit
from batchpace.cli import flags
from batchpace.diagnostics import note, note_left_out, progress
from batchpace.documents.document import Document, Passage
from batchpace.documents.lessons import validation_rows
from batchpace.estimation.filter.replay import BatchLog
from batchpace.estimation.fitting.bands import with_bands
from batchpace.estimation.fitting.correction import LEAST_TO_CORRECT, with_recent
from batchpace.estimation.fitting.fitted import Fitted
from batchpace.estimation.fitting.past_batches import EndedBatch, find_ends
from batchpace.estimation.fitting.validation import LEAST_BATCHES, Validation, cross_validate, learn
from batchpace.files.history.series import Samples
from batchpace.files.tables.options import TableOptions
from batchpace.files.yaml.documents import read_text
from batchpace.files.yaml.plant_file import parse_plant
from batchpace.learning.rewrite import rewrite
from batchpace.learning.signals import hindsight_note, is_hindsight
from batchpace.learning.subject import Subject, find_subject
from batchpace.model.corrections import Correction
from batchpace.model.errors import InputError
from batchpace.model.times import spell_duration
from batchpace.model.wording import listing, quote


def fit(
    plant_file: flags.PlantFile,
    log_files: Annotated[list[Path], typer.Argument(metavar="LOG...", help="Logs of past batches, or histories.")],
    step: flags.LogStep,
    out: Annotated[Path, typer.Option(metavar="NEW_PLANT", help="Where to write the plant file with the fit.")],
    unit: Annotated[str | None, typer.Option(metavar="NAME", help="Fit this unit alone, from its own log.")] = None,
    folds: Annotated[int, typer.Option(min=3, max=100, help="How many parts to cross-validate in.")] = 5,
    scale: flags.LogScale = None,
    plot: flags.Plot = None,
    as_json: flags.AsJson = False,
    *,
    table: TableOptions,
) -> None:
    """Learn a step's duration and model from past batches, and test them on batches held out."""
    text = read_text(plant_file)
    plant = parse_plant(text, str(plant_file))
    subject = find_subject(plant, plant_file, step, unit)
    if unit and plant.step(subject.recipe, subject.step).same_unit:
        raise InputError(f"--unit: {quote(step)} is a `same_unit` step, which has one duration and model for all units")
    flags.check_outputs({"--out": out, "--plot": plot}, [plant_file, *log_files])
    logs = read_step(log_files := list(dict.fromkeys(log_files)), subject, table, scale)
    ended, left_out = find_ends(_batches_in(logs), subject.model)
    _account_for(ended, left_out, subject, log_files)
    _question_signals(ended, subject)
    ended, folds = with_recent(ended), min(folds, len(ended))
    with progress("Fitting", len(ended) > 30) as shown:
        validation = cross_validate(
            ended, subject.model, subject.duration_s, folds, lambda done: shown(done / (folds + 1))
        )
        fitted = with_bands(learn(ended, subject.model), ended, subject.model)
        shown(1.0)
    if subject.model.also and "correction" not in fitted.keys:
        why = (
            "they did not help on batches held out"
            if len(ended) >= LEAST_TO_CORRECT
            else f"that takes {LEAST_TO_CORRECT} batches"
        )
        note(f"the signals under `also` are not used to predict: {why}")
    text = rewrite(text, plant, subject.recipe, subject.step, fitted, subject.unit, unit_only=unit is not None)
    parse_plant(text, str(out))
    out.write_text(text, encoding="utf-8")
    if plot:
        picture = draw_fit(subject.name, fitted.model(subject.model), fitted.duration_s, ended, validation)
        plot.write_text(picture, encoding="utf-8")
    if as_json:
        report = {"step": subject.name, "out": str(out), "batches": len(ended), "left_out": left_out}
        report["files"] = [tally.as_json() for log in logs for tally in log.tallies]
        learnt = {"recipe_duration_s": subject.duration_s, "duration_s": fitted.duration_s, "model": fitted.keys}
        print(json.dumps(report | learnt | validation.figures(), allow_nan=False))
    else:
        print(f"{_document(subject, len(ended), fitted, validation).as_text()}\n\nWrote {out}")


def _batches_in(logs: list[Log]) -> list[BatchLog]:
    """Two files may use one name for different batches."""
    return [replace(each, name=f"{log.file}:{each.name}") if logs[1:] else each for log in logs for each in log.batches]


def _question_signals(ended: list[EndedBatch], subject: Subject) -> None:
    readings = [{name: Samples(*pair) for name, pair in past.log.others.items()} for past in ended]
    ends_s = np.array([past.log.at_s.max() for past in ended])
    for name in (name for name in subject.model.also if is_hindsight(readings, ends_s, name)):
        note(hindsight_note(name, is_in_model=True))


def _account_for(ended: list[EndedBatch], left_out: dict[str, str], subject: Subject, paths: list[Path]) -> None:
    note_left_out(left_out.items())
    if len(ended) < LEAST_BATCHES:
        key = "done_when" if subject.model.done_when else "done_at"
        goal = "meet done_when" if subject.model.done_when else f"reach done_at ({subject.model.done_at:g})"
        hint = f"check {key} and --scale" if left_out else "give more logs, or one with a `batch` column"
        raise InputError(
            f"a fit needs at least {LEAST_BATCHES} batches that {goal}, "
            f"and {len(ended)} of {len(ended) + len(left_out)} do; {hint}",
            paths[0] if len(paths) == 1 else None,
        )


def _document(subject: Subject, count: int, fitted: Fitted, validation: Validation) -> Document:
    learnt = [f"  duration: {spell_duration(fitted.duration_s)} (was {spell_duration(subject.duration_s)})"]
    learnt += [f"  {key}: {_brief(key, value)}" for key, value in fitted.keys.items()]
    held_out = (
        f"On batches held out ({validation.folds} folds): mean error of the end, and ends inside the 90% interval"
    )
    sections = [
        Passage(f"{subject.name}: a {subject.model.kind} model, from {count} batches", lines=learnt),
        Passage(held_out, validation_rows(validation)),
    ]
    return Document("", sections, list(validation.verdicts()))


def _brief(key: str, value: Any) -> str:
    if key == "curve":
        return f"{len(value)} points, from {value[0]:g} to {value[-1]:g}"
    if key == "correction":
        return f"by {listing([*value['signals'], *Correction.model_validate(value).facts], 20)}"
    if key == "bands":
        return f"of {listing(value, 20)}"
    if key == "examples":
        return f"{len(value['batches'])} past batches"
    return ", ".join(f"{name} {item}" for name, item in value.items()) if isinstance(value, dict) else str(value)
