"""Learns a plant from its history."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from batchpace.api.diagnostics import note, note_left_out, progress
from batchpace.api.logs.records import is_journal, read_exports, read_past
from batchpace.api.results import Record, Tabular
from batchpace.documents.document import Document
from batchpace.documents.lessons import lessons_document
from batchpace.files.history.reader import names_in
from batchpace.files.tables.options import NO_OPTIONS, TableOptions
from batchpace.files.yaml.documents import read_text
from batchpace.files.yaml.plant_file import parse_plant
from batchpace.files.yaml.yaml_tree import parse_tree
from batchpace.learning import drafts
from batchpace.learning.cutting import cut
from batchpace.learning.lessons import Lessons, StepLesson, learn_plant, rewritten
from batchpace.learning.past import PastStep
from batchpace.model.errors import InputError
from batchpace.model.plant import Plant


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
    """Learns durations, cleanings and models from historian exports or journals. It writes no file."""
    plant_file, notes = Path(plant_file), list[str]()
    histories = list(dict.fromkeys(map(Path, [history] if isinstance(history, Path | str) else history)))

    def tell(text: str) -> None:
        notes.append(text)
        note(text)

    if draft:
        if any(map(is_journal, histories)):
            raise InputError("--draft needs a historian's export; a journal has its plant's recipes already")
        text = read_text(plant_file) if plant_file.exists() else ""
        for fault in parse_tree(text, str(plant_file))[1] if text.strip() else ():
            raise fault
        names = (name for path in histories for name in names_in(path, table))
        text = drafts.with_units(text, names, table.columns, str(plant_file))
        exports = read_exports(histories, plant := parse_plant(text, str(plant_file)), table, tell)
        text = drafts.with_recipes(text, plant, exports, tell)
        past = cut(exports, plant := parse_plant(text, f"the draft of {plant_file}"), tell)
    else:
        plant = parse_plant(text := read_text(plant_file), str(plant_file))
        past = read_past(histories, plant, table, tell)
    with progress("Learning", len(past.steps) > 500) as show:
        lessons = learn_plant(plant, past, show)
    text = rewritten(text, plant, lessons, tell)
    _remark(lessons)
    return LearnResult(parse_plant(text, str(plant_file)), text, notes, lessons, plant)


def _remark(lessons: Lessons) -> None:
    note_left_out((f"{step.batch}/{step.step}", step.left_out) for step in lessons.past.steps if step.left_out)
    for lesson in lessons.steps:
        for text in lesson.notes:
            note(f"{lesson.name}: {text}")
    if not any(lesson.durations for lesson in lessons.steps):
        note("the history has too few whole batches to learn any step from")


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
        }

    return {
        "operations": [operation(step) for step in lessons.past.steps if not step.left_out],
        "left_out": [operation(step) | {"why": step.left_out} for step in lessons.past.steps if step.left_out],
        "steps": {lesson.name: _step(lesson) for lesson in lessons.steps},
        "cleanings": [asdict(each) | {"changed": each.is_enough} for each in lessons.cleanings],
    }


def _step(lesson: StepLesson) -> dict[str, Any]:
    timings, durations, learnt = lesson.timings, lesson.durations, lesson.model
    by_unit = {str(unit): timings.took_s[timings.units == unit] for unit in np.unique(timings.units)} if timings else {}
    model = learnt and {
        **{key: getattr(learnt.model, key) for key in ("kind", "signal")},
        "corrected_by": [*learnt.model.correction.signals, *learnt.model.correction.facts]
        if learnt.model.correction
        else [],
        "batches": len(learnt.ended),
        "errors_by_kind_s": learnt.errors_by_kind_s,
        **learnt.validation.figures(),
    }
    return {
        "batches": len(lesson.runs),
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
