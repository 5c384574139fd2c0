"""Learns a step's duration on each of its units, its time per quantity and its spread."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from batchpace.estimation.fitting.validation import LEAST_BATCHES
from batchpace.estimation.scoring import score
from batchpace.learning.past import PastStep
from batchpace.learning.phase_runs import loads_of
from batchpace.model.arrays import Floats
from batchpace.model.calendars import worked_s
from batchpace.model.operations import pause_calendars
from batchpace.model.orders import portions
from batchpace.model.plant import Plant
from batchpace.model.recipes import Step

_LEAST_FOR_SLOPE = 6
_LEAST_DIFFERENCE = 0.05
_FOLDS = 5


@dataclass(frozen=True)
class Timings:
    """Past runs of one step, a row for each."""

    units: np.ndarray
    entries: np.ndarray
    """The entry of the step's `units` that applies, or the empty name if it has none."""
    took_s: Floats
    """Without pauses."""
    sizes: Floats
    """The step's quantity, or NaN."""
    duration_s: Floats
    per_quantity_s: Floats
    """These two are the plant file's."""

    @classmethod
    def of(cls, plant: Plant, runs: Sequence[PastStep]) -> "Timings":
        spec, placements = plant.step(runs[0].recipe, runs[0].step), plant.placements(runs[0].recipe, runs[0].step)
        rows, entries = [], pooled_entries(plant, spec)
        for run in runs:
            unit = run.unit or next(iter(placements), "")  # Where a record names none, they all take the same time.
            entry = "" if not spec.units else entries.get(unit) or plant.units[unit].kind
            pauses = pause_calendars(plant, spec, (unit,))
            # A record may show a pause outside the working time as a hold.
            took_s = min(worked_s(plant, pauses, run.start, run.end), run.end - run.start - run.held_s)
            size = run.quantity * spec.share if run.quantity else math.nan
            size /= portions(size, spec.turn_size) if run.quantity and spec.turn_size else 1
            placement = placements.get(unit)
            nominal = (
                (placement.duration_s, placement.per_quantity_s) if placement else (spec.duration, spec.per_quantity)
            )
            rows.append((run.unit, entry, took_s, size, *nominal))
        return cls(*map(np.array, zip(*rows, strict=True)))

    def only(self, rows: np.ndarray) -> "Timings":
        return Timings(*(column[rows] for column in vars(self).values()))

    @property
    def recipe_s(self) -> Floats:
        return self.duration_s + self.per_quantity_s * np.nan_to_num(self.sizes)


@dataclass(frozen=True)
class Durations:
    by_entry_s: dict[str, float]
    """Entries of `units` with too few batches are missing. A unit that differs from its kind has one of its own."""
    per_quantity_s: float | None
    """None leaves it as it is."""
    spread: float = 0.0

    def nominal_s(self, runs: Timings) -> Floats:
        rows = zip(runs.units, runs.entries, runs.duration_s, strict=True)
        base_s = np.array([self.by_entry_s.get(unit, self.by_entry_s.get(entry, old)) for unit, entry, old in rows])
        slope_s = runs.per_quantity_s if self.per_quantity_s is None else self.per_quantity_s
        nominal_s: Floats = base_s + slope_s * np.nan_to_num(runs.sizes)
        return nominal_s


@dataclass(frozen=True)
class HeldOut:
    """The mean error of three ways to tell a duration beforehand, on batches that they had not seen."""

    learnt_s: float
    recipe_time_s: float
    median_s: float
    coverage: float
    """How many fell inside the learnt 90% interval."""


def without_shorter_load_mates(plant: Plant, steps: Sequence[PastStep]) -> list[PastStep]:
    """A load takes as long as its longest step, so it says nothing of the others. They are marked as left out."""
    timed = [step for step in steps if step.unit in plant.shared_units and not step.left_out]
    loads = [load for unit in plant.shared_units for load in loads_of(step for step in timed if step.unit == unit)]
    alone_s, most_s = defaultdict[tuple[str, str], list[float]](list), dict[tuple[str, str], float]()
    for load in loads:
        for step in load:
            key, took_s = (step.recipe, step.step), step.end - step.start
            alone_s[key] += [took_s] * all((each.recipe, each.step) == key for each in load)
            most_s[key] = min(took_s, most_s.get(key, plant.placements(*key)[step.unit].duration_s))
    own_s = {key: float(np.median(alone_s[key])) if alone_s[key] else most_s[key] for key in most_s}
    shorter = {
        step
        for load in loads
        for step in load
        if max(own_s[each.recipe, each.step] for each in load) > (1 + _LEAST_DIFFERENCE) * own_s[step.recipe, step.step]
    }
    return [replace(s, left_out="it shared a load with a longer step") if s in shorter else s for s in steps]


def pooled_entries(plant: Plant, spec: Step) -> dict[str, str]:
    """Entry of `units` → what it is learnt under. Units of one kind that are listed alike are learnt together."""
    kinds = {name: plant.units[name].kind if name in plant.units else None for name in spec.units}
    alike = {kind: [spec.units[name] for name in kinds if kinds[name] == kind] for kind in kinds.values()}
    pooled = {kind for kind, own in alike.items() if kind not in spec.units and all(each == own[0] for each in own)}
    return {name: kind if kind and kind in pooled else name for name, kind in kinds.items()}


def learn_durations(runs: Timings, may_slope: bool) -> Durations:
    """`may_slope` says whether one time per quantity can be written for the whole step."""
    usual = runs.only(~far_out(runs))
    slope_s = _slope(usual) if may_slope else None
    base_s = runs.took_s - (runs.per_quantity_s if slope_s is None else slope_s) * np.nan_to_num(runs.sizes)
    found, usual_rows = {}, ~far_out(runs)
    for entry in dict.fromkeys(runs.entries.tolist()):
        rows = runs.entries == entry
        units = dict.fromkeys(runs.units[rows].tolist()) if entry else {}
        apart = [
            u for u in units if _differs(base_s, usual_rows & (runs.units == u), usual_rows & rows, runs, len(units))
        ]
        apart = apart[1:] if len(apart) == len(units) else apart
        groups = {entry: rows & ~np.isin(runs.units, apart)} | {unit: runs.units == unit for unit in apart}
        for name, group in groups.items():
            if group.sum() >= LEAST_BATCHES:
                found[name] = float(max(np.median(base_s[group]), 0.01 * np.median(runs.took_s[group])))
    learnt = Durations(found, slope_s)
    ratios = np.log(usual.took_s / learnt.nominal_s(usual))[
        np.isin(usual.entries, [*found]) | np.isin(usual.units, [*found])
    ]
    variance = float(ratios @ ratios) / max(len(ratios) - len(found) - (slope_s is not None), 1)
    return replace(learnt, spread=min(math.sqrt(math.expm1(min(variance, 9))), 5.0))


def far_out(runs: Timings) -> np.ndarray:
    """Those that took far longer or shorter than the rest on their entry, as after a breakdown."""
    found = np.zeros(len(runs.took_s), bool)
    for entry in set(runs.entries.tolist()):
        logs = np.log(runs.took_s[rows := runs.entries == entry])
        off = np.abs(logs - np.median(logs))
        found[rows] = (off > max(7 * np.median(off), math.log(1.5))) & (rows.sum() >= _LEAST_FOR_SLOPE)
    return found


def held_out(runs: Timings, may_slope: bool) -> HeldOut:
    count = len(runs.took_s)
    fold_of, found = np.arange(count) % (_FOLDS if count > 12 else count), np.empty((3, count))
    for fold in set(fold_of.tolist()):
        seen, rows = runs.only(fold_of != fold), fold_of == fold
        learnt, median_s = learn_durations(seen, may_slope), np.median(seen.took_s)
        if not learnt.by_entry_s:
            learnt = Durations(
                dict.fromkeys(seen.entries.tolist(), float(median_s)), 0.0, float(seen.took_s.std() / median_s)
            )
        found[0, rows], found[1, rows], found[2, rows] = learnt.nominal_s(runs.only(rows)), median_s, learnt.spread
    ends_s = found[0, :, None] * np.exp(np.outer(np.sqrt(np.log1p(found[2] ** 2)), [-1.645, 0, 1.645]))
    learnt_score = score(ends_s - runs.took_s[:, None], slack_s=1e-3)
    recipe_s, median_s = np.abs([runs.recipe_s, found[1]] - runs.took_s).mean(axis=1).round(3).tolist()
    return HeldOut(round(learnt_score.error_s, 3), recipe_s, median_s, learnt_score.coverage)


def _slope(runs: Timings) -> float | None:
    """The time per quantity within each unit, if it is more than luck would explain."""
    runs = runs.only(~np.isnan(runs.sizes))
    names, unit_of = np.unique(runs.units, return_inverse=True)
    if len(unit_of) - len(names) + 1 < _LEAST_FOR_SLOPE:
        return None
    sizes, took_s = (x - (np.bincount(unit_of, x) / np.bincount(unit_of))[unit_of] for x in (runs.sizes, runs.took_s))
    if sizes.std() < 0.02 * runs.sizes.mean():
        return None
    slope_s, freedom = float(sizes @ took_s / (sizes @ sizes)), len(sizes) - len(names) - 1
    error_s = math.sqrt(((took_s - slope_s * sizes) ** 2).sum() / freedom / (sizes @ sizes))
    most_s = 0.99 * float(np.median(runs.took_s / runs.sizes))
    return min(slope_s, most_s) if slope_s > stdtrit(freedom, 0.995) * error_s + 1e-9 else None


def _differs(base_s: Floats, own: np.ndarray, kind: np.ndarray, runs: Timings, units: int) -> bool:
    """Whether a unit's batches differ from the rest of its kind's by more than luck, and by enough to matter."""
    one, rest = base_s[own], base_s[kind & ~own]
    if min(len(one), len(rest)) < LEAST_BATCHES:
        return False
    freedom = len(one) + len(rest) - 2
    error_s = math.sqrt((len(one) * one.var() + len(rest) * rest.var()) / freedom * (1 / len(one) + 1 / len(rest)))
    least_s = max(stdtrit(freedom, 1 - 0.005 / units) * error_s, _LEAST_DIFFERENCE * np.median(runs.took_s[kind]))
    return bool(abs(one.mean() - rest.mean()) > least_s)
