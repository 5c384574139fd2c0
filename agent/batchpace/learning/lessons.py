"""Learns each step of a plant from its past batches, and writes the results into the plant file."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from batchpace.diagnostics import note, notes_to
from batchpace.estimation.fitting.fitted import rounded, spelt
from batchpace.estimation.fitting.validation import LEAST_BATCHES
from batchpace.files.yaml.editing import PlantText
from batchpace.learning.cleanings import LearntCleaning, learn_cleanings, put_cleaning
from batchpace.learning.durations import (
    Durations,
    HeldOut,
    Timings,
    far_out,
    held_out,
    learn_durations,
    pooled_entries,
    without_shorter_load_mates,
)
from batchpace.learning.past import REWORKED, Past, PastStep
from batchpace.learning.rewrite import put_address, put_durations, put_model
from batchpace.learning.step_models import LearntModel, learn_model
from batchpace.model.plant import Plant
from batchpace.model.recipes import Step
from batchpace.model.tags import SIGNAL, unit_signals
from batchpace.model.wording import listing

_BATCHES_IN_ALL, _LEAST_EACH, _MOST_EACH = 720, 24, 90
"""How many batches the models are fitted to, which bounds the time that it takes and the size of the new file."""


@dataclass
class StepLesson:
    recipe: str
    step: str
    runs: list[PastStep]
    timings: Timings | None = None
    durations: Durations | None = None
    """None if nothing of the step changes."""
    held_out: HeldOut | None = None
    model: LearntModel | None = None
    notes: list[str] = field(default_factory=list)
    reworked: set[str] = field(default_factory=set)
    """The batches that went through it again."""

    @property
    def name(self) -> str:
        return f"{self.recipe}/{self.step}"

    @property
    def median_s(self) -> float | None:
        return float(np.median(self.timings.took_s)) if self.timings else None


@dataclass(frozen=True)
class Lessons:
    past: Past
    steps: list[StepLesson]
    cleanings: list[LearntCleaning]


def learn_plant(plant: Plant, past: Past, progress: Callable[[float], None] = lambda _: None) -> Lessons:
    past = replace(past, steps=without_shorter_load_mates(plant, past.steps))
    lessons = {(r, step.name): StepLesson(r, step.name, []) for r, spec in plant.recipes.items() for step in spec.steps}
    for run in past.steps:
        if not run.left_out:
            lessons[run.recipe, run.step].runs.append(run)
        elif run.left_out == REWORKED:
            lessons[run.recipe, run.step].reworked.add(run.batch)
    sensed = {unit for unit, _ in past.sensors}
    count = sum(any(run.unit in sensed or bool(run.readings) for run in lesson.runs) for lesson in lessons.values())
    most = int(np.clip(_BATCHES_IN_ALL // max(count, 1), _LEAST_EACH, _MOST_EACH))
    for done, lesson in enumerate(lessons.values(), 1):
        with notes_to(lesson.notes.append):
            _learn_step(plant, past, lesson, most)
        progress(done / len(lessons))
    return Lessons(past, list(lessons.values()), list(learn_cleanings(plant, past.cleanings)))


def rewritten(text: str, plant: Plant, lessons: Lessons, progress: Callable[[float], None]) -> str:
    file, is_changed = PlantText(text), any(each.is_enough for each in lessons.cleanings)
    for done, lesson in enumerate(lessons.steps, 1):
        progress(done / len(lessons.steps))
        if (durations := lesson.durations) is None:
            continue
        recipe, step, is_changed = lesson.recipe, lesson.step, True
        if lesson.model:
            put_model(file, plant, recipe, step, lesson.model.keys)
            _put_sensors(file, plant, lesson, lessons.past)
        elif plant.step(recipe, step).model is None:
            file.step(recipe, step, "spread")["spread"] = rounded(durations.spread, 2)
        put_durations(file, plant, recipe, step, durations.by_entry_s)
        if durations.per_quantity_s is not None:
            file.step(recipe, step, "per_quantity")["per_quantity"] = spelt(durations.per_quantity_s)
    for cleaning in lessons.cleanings:
        put_cleaning(file, plant, cleaning)
    return str(file) if is_changed else text


def _learn_step(plant: Plant, past: Past, lesson: StepLesson, most: int) -> None:
    spec, runs = plant.step(lesson.recipe, lesson.step), lesson.runs
    if runs:
        lesson.timings = Timings.of(plant, runs)
    if lesson.timings is None or len(runs) < LEAST_BATCHES:
        note(f"unchanged: it takes {LEAST_BATCHES} batches, and the history has {len(runs)}")
        return
    if spec.pool:
        note("unchanged: the time of a `pool` depends on its rounds, which the history does not show")
        return
    known = ~np.isnan(lesson.timings.sizes) | (lesson.timings.per_quantity_s == 0)
    if known.sum() < LEAST_BATCHES:
        note("unchanged: it has a `per_quantity`, and the history has no quantities; map --column UNIT.quantity=NAME")
        return
    is_sized = ~np.isnan(lesson.timings.sizes)
    known = is_sized if is_sized.mean() >= 0.8 and is_sized.sum() >= LEAST_BATCHES else known
    timings, runs = lesson.timings.only(known), [run for run, kept in zip(runs, known, strict=True) if kept]
    may_slope = all(choice.per_quantity is None for choice in spec.units.values()) and bool(is_sized[known].all())
    learnt = _by_entry(plant, spec, timings, may_slope)
    if thin := [name for name in spec.units if name not in learnt.by_entry_s]:
        note(f"unchanged on {listing(thin)}, with fewer than {LEAST_BATCHES} batches there")
    if not learnt.by_entry_s:
        return
    if thin and learnt.per_quantity_s is not None:  # It would be added to the durations that stay.
        learnt = _by_entry(plant, spec, timings, may_slope := False)
    lesson.durations, lesson.held_out = learnt, held_out(timings, may_slope)
    if (is_odd := far_out(timings)).any():
        names = listing(run.batch for run, odd in zip(runs, is_odd, strict=True) if odd)
        note(f"these took far longer or shorter than the rest, and count for the median alone: {names}")
    usual: Sequence[PastStep] = [run for run, odd in zip(runs, is_odd, strict=True) if not odd]
    if plant.placements(lesson.recipe, lesson.step):
        lesson.model = learn_model(plant, past, usual, learnt.nominal_s(timings)[~is_odd], most)


def _by_entry(plant: Plant, spec: Step, timings: Timings, may_slope: bool) -> Durations:
    """Under the names that the step's `units` has. Where a record names no unit, they all get the one duration."""
    learnt, entries = learn_durations(timings, may_slope), pooled_entries(plant, spec)
    found = learnt.by_entry_s
    if spec.units and not any(timings.units):
        return replace(learnt, by_entry_s={name: took_s for name in spec.units for took_s in found.values()})
    pooled = {name: found[kind] for name, kind in entries.items() if kind in found}
    own = {name: took_s for name, took_s in found.items() if name in entries or name not in entries.values()}
    return replace(learnt, by_entry_s=pooled | own)


def _put_sensors(file: PlantText, plant: Plant, lesson: StepLesson, past: Past) -> None:
    """A signal that is new to the plant file gets the historian's name as its address."""
    assert lesson.model
    keys, known = lesson.model.keys, unit_signals(plant)
    for signal in [*filter(None, [keys.get("signal")]), *keys.get("also", ()), *keys.get("bands", ())]:
        tag, units = SIGNAL + signal, plant.placements(lesson.recipe, lesson.step)
        new = (unit for unit in units if (unit, signal) in past.names and tag not in known[unit])
        if added := list(filter(None, (put_address(file, plant, unit, tag, past.names[unit, signal]) for unit in new))):
            note(f"the history's names for {signal} are now its addresses; try check --connect: {listing(added, 4)}")
