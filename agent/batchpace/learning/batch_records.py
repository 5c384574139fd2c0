"""Matches the phases in batch records to the steps of a plant's recipes."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache

from batchpace.files.batch_records.reader import BatchRecord
from batchpace.files.batch_records.runs import NO_END, REPEAT, PhaseRun
from batchpace.files.history.names import path_of
from batchpace.learning.cleanings import cleanings_between
from batchpace.learning.past import REWORKED, NoEnd, Past, PastStep, recipe_names
from batchpace.learning.phase_runs import (
    grouped,
    is_cleaning_run,
    one_batch_each,
    phase_key,
    pooled_units,
    rejoined,
    told_apart,
)
from batchpace.model.phases import fold, shows
from batchpace.model.plant import Plant
from batchpace.model.recipes import Step
from batchpace.model.wording import quote

_FIRST_DATE = 631152000.0
"""Times before 1990 are times elapsed."""


def runs_in(records: Sequence[BatchRecord], plant: Plant, tagged: Sequence[PhaseRun] = ()) -> list[PhaseRun]:
    """Each once, with the plant's names for its units. A historian's `tagged` runs supply a missing unit or recipe."""
    units, files = {fold(unit): unit for unit in plant.units}, {record.file: record for record in records}
    by_batch, found = grouped(tagged, lambda run: run.batch), defaultdict[tuple[object, ...], list[PhaseRun]](list)
    listed = one_batch_each([run for record in records for run in record.runs])
    for run in sorted(listed, key=lambda run: bool(run.doubt)):
        unit = units.get(fold(run.unit)) or units.get(fold("".join(path_of(run.unit)[-1:])), run.unit)
        seen = [each for each in by_batch.get(run.batch, ()) if each.start <= (run.start + run.end) / 2 <= each.end]
        if seen and run.batch:
            unit, run = unit or seen[-1].unit, replace(run, recipe=run.recipe or seen[-1].recipe)
        earlier = found[run.batch or run.start, phase_key(run.phase), unit]
        why = REPEAT if any(_is_same_pass(run, each) for each in earlier[-200:]) else ""
        if why := why or ("" if run.batch or is_cleaning_run(run) else "no batch"):
            _account(files, [run], why)
        else:
            earlier.append(replace(run, unit=unit))
    runs = [run for own in found.values() for run in own]
    return rejoined(told_apart(runs, shared := pooled_units(plant)), shared)


def _is_same_pass(one: PhaseRun, other: PhaseRun) -> bool:
    """Two systems may have recorded it, each by its own clock."""
    return abs(one.start - other.start) <= min(one.end - one.start, other.end - other.start) / 10


def past_of(records: Sequence[BatchRecord], runs: Sequence[PhaseRun], plant: Plant) -> Past:
    """`runs` are those of the records."""
    files, matcher, past = {record.file: record for record in records}, _StepMatcher(plant, runs), Past()
    washes = {run for run in runs if is_cleaning_run(run) and not matcher.recipes_showing(run.phase)}
    recipes: dict[str, str] = {}
    for batch, own in grouped((run for run in runs if run not in washes), lambda run: run.batch).items():
        recipe, why = matcher.recipe_of(own)
        recipes[batch] = recipe
        for step, parts, reason in matcher.steps_of(recipe, own) if recipe else [(None, own, why)]:
            _account(files, parts, step.left_out if step else reason)
            past.steps += [step] if step else []
    _account(files, list(washes), "")
    named = (replace(run, recipe=recipes.get(run.batch, "")) if run not in washes else run for run in runs)
    past.cleanings = cleanings_between((run for run in named if run.unit in plant.units), washes.__contains__)
    past.steps.sort(key=lambda step: step.start)
    past.has_dates, past.tallies = all(run.start > _FIRST_DATE for run in runs), [each.tally() for each in records]
    return past


def _account(files: dict[str, BatchRecord], runs: Sequence[PhaseRun], why: str) -> None:
    for run in runs:
        for line in run.lines:
            files[run.file].account(line, why)


class _StepMatcher:
    def __init__(self, plant: Plant, runs: Sequence[PhaseRun]) -> None:
        self._plant, self._names = plant, recipe_names(plant)
        sized = {(run.batch, run.quantity) for run in runs if run.batch and run.quantity}
        self._has_step_quantities = len(sized) > 1.2 * len({batch for batch, _ in sized})
        self._showing: Callable[[str, str], list[Step]] = cache(self._steps_showing)
        self.recipes_showing = cache(lambda phase: [name for name in plant.recipes if self._showing(name, phase)])

    def _steps_showing(self, recipe: str, phase: str) -> list[Step]:
        steps, key = self._plant.recipes[recipe].steps, phase_key(phase)
        return [step for step in steps if key and (shows(step, key) or fold(step.name) == key)]

    def recipe_of(self, runs: Sequence[PhaseRun]) -> tuple[str, str]:
        """The batch's recipe, or else why it is not known."""
        if shown := next(filter(None, (run.recipe for run in runs)), ""):
            return self._names.get(fold(shown), ""), f"the recipe {quote(shown)}, which the plant file lacks"
        known = [run for run in runs if not run.phase or self.recipes_showing(run.phase)]
        fitting = [name for name in self._plant.recipes if all(self._candidates(name, run) for run in known)]
        fitting = fitting if len(self._plant.recipes) > 1 else [*self._plant.recipes]
        return "" if len(fitting) != 1 else fitting[
            0
        ], "no column shows its recipe; name one with --column recipe=HEADING"

    def _candidates(self, recipe: str, run: PhaseRun) -> list[Step]:
        steps = self._showing(recipe, run.phase) if run.phase else self._plant.recipes[recipe].steps
        here = [step for step in steps if run.unit in self._plant.placements(recipe, step.name)]
        if not run.unit or (run.phase and run.is_unit_shared):
            return here or list(steps)
        return here or [step for step in steps if run.phase and not self._plant.placements(recipe, step.name)]

    def steps_of(self, recipe: str, runs: Sequence[PhaseRun]) -> Iterator[tuple[PastStep | None, list[PhaseRun], str]]:
        """Each step with its runs. A run that is of no step comes with the reason."""
        groups: list[tuple[Step, list[PhaseRun]]] = []
        has_phases, quantity = any(run.phase for run in runs), max(run.quantity or 0.0 for run in runs) or None
        for run in runs:
            steps = self._candidates(recipe, run) if run.phase or not has_phases else []
            here = next((group for group in reversed(groups) if group[1][0].unit == run.unit), None)
            if not steps or (not run.phase and len(steps) > 1):
                yield None, [run], self._why_none(recipe, run, has_phases, len(steps))
            elif here and here[0] in steps and all(phase_key(each.phase) != phase_key(run.phase) for each in here[1]):
                here[1].append(run)
            else:
                ahead = (step for step in steps if all(step is not begun for begun, _ in groups))
                groups.append((next(ahead, steps[0]), [run]))
        for step, parts in groups:
            passes = [own for each, own in groups if each is step]
            yield self._step(recipe, step, parts, passes, quantity), parts, ""

    def _why_none(self, recipe: str, run: PhaseRun, has_phases: bool, count: int) -> str:
        if not run.phase and (has_phases or count):
            return "no step" if has_phases else "several steps fit; name their column with --column step=HEADING"
        if run.phase and not self._showing(recipe, run.phase):
            return f"the phase {quote(run.phase)}, which maps to no step"
        lacks = "its step does not list" if run.unit in self._plant.units else "the plant file lacks"
        return f"the unit {quote(run.unit)}, which {lacks}"

    def _step(
        self, recipe: str, step: Step, parts: list[PhaseRun], passes: list[list[PhaseRun]], quantity: float | None
    ) -> PastStep:
        first, end, units = parts[0], max(run.end for run in parts), self._plant.placements(recipe, step.name)
        unit = first.unit if first.unit in units else next(iter(units)) if len(units) == 1 else ""
        held_s, is_repeated = sum(run.held_s for run in parts), len(passes) > 1 and not (step.turn_size or step.pool)
        is_moved = is_repeated and passes[1][0].unit != passes[0][0].unit
        reasons = {
            **{NoEnd(NO_END) if run.doubt == NO_END else run.doubt: True for run in parts if run.doubt},
            "it was moved to another unit": is_moved
            and passes[1][0].start - passes[0][-1].end < (end - first.start) / 10,
            REWORKED: is_repeated and parts is not passes[0],
            "it took no time": end - first.start <= held_s,
            "no column shows its unit": not unit and len({choice.duration for choice in step.units.values()}) > 1,
        }
        if first.quantity and self._has_step_quantities and not step.turn_size:
            quantity = first.quantity / step.share
        why = next((reason for reason, holds in reasons.items() if holds), "")
        return PastStep(first.batch, recipe, step.name, unit, first.start, end, quantity, why, held_s=held_s)
