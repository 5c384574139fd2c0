"""Learns a plant from its history."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from batchpace.api.logs.records import SLOW_S, Histories, is_journal
from batchpace.api.results import Record, Tabular
from batchpace.diagnostics import note, note_left_out, notes_to, progress
from batchpace.documents.document import Document
from batchpace.documents.lessons import lessons_document
from batchpace.files.history.reader import names_in
from batchpace.files.tables.options import NO_OPTIONS, TableOptions
from batchpace.files.yaml.documents import read_text
from batchpace.files.yaml.plant_file import parse_plant
from batchpace.files.yaml.yaml_tree import parse_tree
from batchpace.learning.batch_records import runs_in
from batchpace.learning.drafting.plant_text import LONE_UNIT, tagged_units, with_lone_unit, with_recipes, with_units
from batchpace.learning.lessons import Lessons, StepLesson, learn_plant, rewritten
from batchpace.learning.past import PastStep
from batchpace.learning.phase_runs import told_apart
from batchpace.model.errors import InputError
from batchpace.model.phases import fold
from batchpace.model.plant import Plant
from batchpace.model.wording import listing

_MOST_NOTES = 40


@dataclass(frozen=True, eq=False, repr=False)
class LearnResult(Tabular):
    plant: Plant
    """As learnt."""
    text: str
    """Its plant file, with the old one's comments."""
    notes: list[str]
    lessons: Lessons
    _before: Plant

    def rows(self) -> list[Record]:
        steps = {lesson.name: _step(lesson) for lesson in self.lessons.steps}
        return [
            {"step": name} | {key: step[key] for key in ("batches", "median_s", "spread", "changed")}
            for name, step in steps.items()
        ]

    def as_json(self) -> dict[str, Any]:
        return {"notes": self.notes} | _fields(self._before, self.lessons)

    def document(self) -> Document:
        return lessons_document(self._before, self.lessons, self.notes)


def learn(
    plant_file: Path | str,
    history: Path | str | Iterable[Path | str],
    *,
    draft: bool = False,
    table: TableOptions = NO_OPTIONS,
) -> LearnResult:
    """Learns durations, cleanings and models from records, exports, samples or journals. It writes no file."""
    plant_file, notes = Path(plant_file), list[str]()
    histories = list(dict.fromkeys(map(Path, [history] if isinstance(history, Path | str) else history)))

    with notes_to(notes.append, also_shown=True):
        if draft:
            text, plant, found = _drafted(plant_file, histories, table)
        else:
            plant = parse_plant(text := read_text(plant_file), str(plant_file))
            found = Histories.of(histories, plant, table)
        past = found.past(plant)
    with progress("Learning", False, SLOW_S) as show:
        lessons = learn_plant(plant, past, show)
    _remark(lessons)
    is_learnt = any(each.durations or (draft and each.runs) for each in lessons.steps)
    if not is_learnt and not any(each.is_enough for each in lessons.cleanings):
        raise InputError(f"nothing could be learnt: {_why_nothing(lessons)}")
    with progress("Writing", False, SLOW_S) as show, notes_to(notes.append, also_shown=True):
        text = rewritten(text, plant, lessons, lambda done: show(0.75 * done))
        learnt = parse_plant(text, str(plant_file))
        show(1.0)
    return LearnResult(learnt, text, notes, lessons, plant)


def _drafted(plant_file: Path, paths: list[Path], table: TableOptions) -> tuple[str, Plant, Histories]:
    """The plant file with the units and recipes that the histories show."""
    if any(map(is_journal, paths)):
        raise InputError("--draft needs batch records or an export; a journal has its plant's recipes already")
    given, file = read_text(plant_file) if plant_file.exists() else "", str(plant_file)
    for fault in parse_tree(given, file)[1] if given.strip() else ():
        raise fault
    plant = parse_plant(with_units(given, [LONE_UNIT], file), file)
    found = Histories.of(paths, plant, table)
    found.read_records(plant.with_fields(recipes={}))
    units = {run.unit for record in found.records for run in record.runs} - {""}
    if not units and found.exports:
        names = (name for path in found.exports for name in names_in(path, found.table))
        units = set(tagged_units(names, found.table.columns))
    units = set({fold(unit): unit for unit in sorted(units, reverse=True)}.values())
    text = with_units(given, units or [LONE_UNIT], file, "operator" if found.records else "tags")
    found.read_exports(plant := parse_plant(text, file))
    with progress("Drafting", False, SLOW_S) as show:
        runs = runs_in(found.records, plant, found.shown) if found.records else told_apart(found.shown)
        show(0.25)
        text = with_recipes(text, plant, with_lone_unit(runs, plant), found.history, show)
        plant = parse_plant(text, f"the draft of {file}")
        show(1.0)
    return text, plant, found


def _remark(lessons: Lessons) -> None:
    note_left_out((f"{step.batch}/{step.step}", step.left_out) for step in lessons.past.steps if step.left_out)
    steps: dict[str, list[str]] = {}
    for lesson in lessons.steps:
        for text in lesson.notes:
            steps.setdefault(text, []).append(lesson.name)
    for text, names in list(steps.items())[:_MOST_NOTES]:
        note(f"{listing(names)}: {text}")
    if len(steps) > _MOST_NOTES:
        note(f"the report has {len(steps) - _MOST_NOTES:,} more notes on single steps")


def _why_nothing(lessons: Lessons) -> str:
    reasons = sum((tally.left_out for tally in lessons.past.tallies), Counter[str]())
    reasons = Counter(step.left_out for step in lessons.past.steps if step.left_out) or reasons
    best = max(lessons.steps, key=lambda lesson: len(lesson.runs))
    cause = f"{best.name} comes nearest, and is {best.notes[0]}" if best.runs else "no step was seen from start to end"
    return cause + "".join(f". Most often left out: {why} ({count:,})" for why, count in reasons.most_common(1))


def _fields(plant: Plant, lessons: Lessons) -> dict[str, Any]:
    def operation(step: PastStep) -> dict[str, Any]:
        start, end = (datetime.fromtimestamp(round(at, 3), plant.zone).isoformat() for at in (step.start, step.end))
        return {
            "batch": step.batch,
            "recipe": step.recipe,
            "step": step.step,
            "unit": step.unit,
            "start": start,
            "end": end,
            "held_s": step.held_s,
        }

    return {
        "operations": [operation(step) for step in lessons.past.steps if not step.left_out],
        "left_out": [operation(step) | {"why": step.left_out} for step in lessons.past.steps if step.left_out],
        "steps": {lesson.name: _step(lesson) for lesson in lessons.steps},
        "cleanings": [asdict(each) | {"changed": each.is_enough} for each in lessons.cleanings],
        "files": [tally.as_json() for tally in lessons.past.tallies],
    }


def _step(lesson: StepLesson) -> dict[str, Any]:
    timings, durations, learnt = lesson.timings, lesson.durations, lesson.model
    by_unit = {str(unit): timings.took_s[timings.units == unit] for unit in np.unique(timings.units)} if timings else {}
    model = learnt and {
        **{key: getattr(learnt.model, key) for key in ("kind", "signal")},
        "corrected_by": [*learnt.model.correction.signals, *learnt.model.correction.facts]
        if learnt.model.correction
        else [],
        "watched": list(learnt.model.bands or ()),
        "batches": len(learnt.ended),
        "errors_by_kind_s": learnt.errors_by_kind_s,
        **learnt.validation.figures(),
    }
    return {
        "batches": len(lesson.runs),
        "reworked": len(lesson.reworked),
        "held_s": sum(run.held_s for run in lesson.runs),
        "median_s": lesson.median_s,
        "spread": durations and round(durations.spread, 4),
        "changed": durations is not None,
        "durations_s": durations.by_entry_s if durations else {},
        "per_quantity_s": durations and durations.per_quantity_s,
        "units": {
            unit: {"batches": len(took_s), "median_s": float(np.median(took_s))} for unit, took_s in by_unit.items()
        },
        "held_out": lesson.held_out and asdict(lesson.held_out),
        "model": model,
        "notes": lesson.notes,
    }
