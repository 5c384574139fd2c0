"""Writes the draft into the text of a plant file."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from statistics import median
from typing import Any

from batchpace.diagnostics import note
from batchpace.estimation.fitting.fitted import spelt
from batchpace.files.batch_records.runs import PhaseRun
from batchpace.files.history.names import USUAL_TAGS, Name, path_of, spelt_name
from batchpace.files.history.series import History
from batchpace.files.yaml.editing import PlantText, put
from batchpace.learning.drafting.changeovers import ProductChange, families_in, table_of
from batchpace.learning.drafting.holds import Gap, note_holds, prompt_runs, unit_sizes
from batchpace.learning.drafting.routes import DraftStep, Routes, kinds_of, routes_of, spelt_as_name
from batchpace.learning.drafting.sharing import note_loads, room_of_shared
from batchpace.learning.drafting.shifts import note_shifts, with_calendars
from batchpace.learning.phase_runs import handovers, is_cleaning_run
from batchpace.learning.rewrite import put_address
from batchpace.model.calendars import worked_s
from batchpace.model.errors import InputError
from batchpace.model.phases import fold
from batchpace.model.plant import Plant
from batchpace.model.tags import FOLLOWED
from batchpace.model.wording import listing

LONE_UNIT = "U1"
_NEVER_SHOWN = "crews, materials, `max_wait`, `fresh_for`, downtime, costs and the objective"


def with_units(text: str, units: Iterable[str], file: str, follow: str = "tags") -> str:
    """The plant file with these units if it has none, and a stand-in recipe so that it can be read."""
    plant = PlantText(text)
    if not isinstance(plant.root, dict):
        raise InputError("a plant file needs keys and values, and begins with `version: 1`", file)
    if plant.root.get("recipes"):
        raise InputError("--draft is for a plant file without recipes; leave it out, or remove them", file)
    plant.root.setdefault("version", 1)
    plant.root.setdefault("follow", follow)
    if not plant.root.get("units"):
        put(plant.root, "units", {spelt_as_name(unit): {} for unit in sorted(set(units))})
        plant.root["units"].fa.set_block_style()
    plant.root["recipes"] = {"draft": {"steps": [{"name": "draft", "duration": "1h"}]}}
    return str(plant)


def tagged_units(names: Iterable[Name], said: Iterable[str]) -> list[str]:
    """The owners of status tags among a historian's names, and those whose tags the user has mapped."""
    paths = [path for name in names if (path := path_of(spelt_name(name)))]
    shown = (path for path in paths if USUAL_TAGS.get(fold(path[-1])) in ("batch", "step"))
    owners = [path[-2] if path[1:] else LONE_UNIT for path in shown]
    if not (units := [*owners, *(key.rpartition(".")[0] for key in said if "." in key)]):
        cause = f"none of the names ({listing('.'.join(path) for path in paths)}) is like R1.BatchID or R1.Phase"
        raise InputError(f"{cause}; map them like --column R1.step=NAME, or a record's like --column start=HEADING")
    return units


def with_lone_unit(runs: list[PhaseRun], plant: Plant) -> list[PhaseRun]:
    """A record that names no unit is of the plant's only one, if its batches came one at a time."""
    if any(run.unit for run in runs):
        return runs
    ordered = sorted(runs, key=lambda run: run.start)
    overlaps = sum(one.batch != other.batch and other.start < one.end for one, other in pairwise(ordered))
    if len(plant.units) == 1 and overlaps <= len(runs) / 20:
        return [replace(run, unit=next(iter(plant.units))) for run in runs]
    note("no column names the units, so the steps get none; name one with --column unit=HEADING")
    return runs


def with_recipes(
    text: str,
    plant: Plant,
    runs: Sequence[PhaseRun],
    history: History | None,
    progress: Callable[[float], None],
) -> str:
    """`text` is from `with_units`, and `plant` is read from it."""
    runs = [run for run in runs if run.unit in plant.units or not run.unit]
    if not (work := [run for run in runs if run.batch and not is_cleaning_run(run)]):
        raise InputError("the history shows no batch in a unit of the plant, so there is nothing to draft")
    if any(run.phase for run in work):  # A row for a whole batch, or the moment before its first phase, is no step.
        phased = {run.unit for run in work if run.phase}
        work = [run for run in work if run.phase or (run.unit and run.unit not in phased)]
    file, kinds = PlantText(text), kinds_of(work, {name: unit.kind for name, unit in plant.units.items() if unit.kind})
    routes = _timed(routes_of(work, kinds))
    loaded, room = room_of_shared(work, kinds)
    _put_shared(file, routes, kinds, room)
    sizes = unit_sizes(routes, kinds) | note_loads(routes, {unit for unit, kind in kinds.items() if kind in loaded})
    if loaded:
        note(f"{listing(sorted(loaded))} takes batches in loads; it may take more, and other mixes, than it has so far")
    left = note_holds(routes, runs)
    progress(0.5)
    for name, windows in (calendars := note_shifts(routes, plant)).items():
        put(file.section("calendars"), name, windows if windows[1:] else windows[0])
    families = _put_changeovers(file, plant, routes, kinds, _changes(routes, runs, kinds, left))
    _put_units(file, plant, kinds, sizes, history)
    plant = with_calendars(plant, calendars)
    del file.root["recipes"]
    for name, steps in routes.items():
        listed = [_keys(step, steps[:place], plant, kinds) for place, step in enumerate(steps)]
        put(file.section("recipes"), name, ({"family": families[name]} if name in families else {}) | {"steps": listed})
    progress(0.75)
    if not any(run.left for run in work):
        note("the history does not show when batches left: a step `holds` if its unit never took another batch first")
    note(f"not learnt from any history: {_NEVER_SHOWN}")
    note(f"this is a draft: check its recipes{', and the addresses of its tags,' * bool(history)} before you run on it")
    return str(file)


def _timed(routes: Routes) -> Routes:
    """Without the steps that were never seen from start to end."""
    untimed = [s for steps in routes.values() for s in steps if not any(r.end > r.start for r in s.every_run)]
    if untimed:
        note(
            f"the history never shows how long these take, so they get no step: {listing({s.name: 0 for s in untimed})}"
        )
    for step in (step for steps in routes.values() for step in steps):
        step.same_unit &= not step.after or step.after[0] not in untimed
        step.after = list(
            {each: 0 for before in step.after for each in (before.after if before in untimed else [before])}
        )
    if not (
        routes := {name: kept for name, steps in routes.items() if (kept := [s for s in steps if s not in untimed])}
    ):
        raise InputError("the history shows no step from its start to its end, so there is nothing to draft")
    return routes


def _put_shared(file: PlantText, routes: Routes, kinds: dict[str, str], room: Mapping[str, int]) -> None:
    """A unit in which several batches come and go one by one becomes a resource. It is taken out of `kinds`."""
    for kind, count in room.items():
        file.section("resources")[kind] = count
        note(f"{kind} has held {count} batches at once that came and went one by one, so it is a resource")
    for step in (step for steps in routes.values() for step in steps if step.stage.kind in room):
        step.keys = {key: value for key, value in step.keys.items() if key != "holds"} | {"needs": {step.stage.kind: 1}}
        step.stage, step.same_unit = step.stage._replace(kind=""), False
    kinds |= {unit: "" for unit, kind in kinds.items() if kind in room}


def _keys(step: DraftStep, above: list[DraftStep], plant: Plant, kinds: Mapping[str, str]) -> dict[str, Any]:
    pauses = [step.keys["works_in"]] if "works_in" in step.keys else []

    def duration(runs: list[PhaseRun]) -> str:
        timed = [run for run in runs if run.end > run.start] or [run for run in step.every_run if run.end > run.start]
        timed = [run for run in timed if not run.doubt] or timed
        times_s = (min(worked_s(plant, pauses, r.start, r.end), max(r.worked_s, 1)) for r in timed)
        return spelt(min(times_s) if "load" in step.keys else median(times_s))  # A load takes its longest batch's time.

    keys: dict[str, Any] = {"name": step.name} | (
        {} if step.after == above[-1:] else {"after": [s.name for s in step.after]}
    )
    if step.same_unit or not step.has_unit:
        return (
            keys | ({"same_unit": True} if step.same_unit else {}) | {"duration": duration(step.every_run)} | step.keys
        )
    units: dict[str, str] = {}
    for kind in dict.fromkeys(kinds[run.unit] for run in step.every_run if kinds[run.unit]):
        runs = [run for run in step.every_run if kinds[run.unit] == kind]
        used = sorted({run.unit for run in runs})
        units |= dict.fromkeys([kind] if len(used) == list(kinds.values()).count(kind) else used, duration(runs))
    return keys | ({"units": units} if units else {"duration": duration(step.every_run)}) | step.keys


def _put_units(
    file: PlantText,
    plant: Plant,
    kinds: Mapping[str, str],
    sizes: Mapping[str, dict[str, Any]],
    history: History | None,
) -> None:
    for unit, keys in plant.units.items():
        found = ({"kind": kinds[unit]} if kinds.get(unit, "") not in ("", unit) else {}) | sizes.get(unit, {})
        for key in (key for key in found if key not in keys.model_fields_set):
            file.section("units", unit)[key] = found[key]
        for tag in FOLLOWED:
            if history and (unit, tag) in history.sources:
                put_address(file, plant, unit, tag, history.name_of((unit, tag)))


def _changes(
    routes: Routes, runs: Sequence[PhaseRun], kinds: Mapping[str, str], left: Mapping[PhaseRun, float]
) -> dict[str, list[ProductChange]]:
    """By kind of unit."""
    products = {batch: name for name, steps in routes.items() for step in steps for batch in step.runs}
    changes: dict[str, list[ProductChange]] = defaultdict(list)
    prompt = prompt_runs(runs)
    for each in handovers(runs):
        before, after = each.before, each.after
        if before.batch in products and after.batch in products and after.unit in kinds:
            idle = (
                None if after in prompt else Gap(after.start - left.get(before, before.left or before.end), after.start)
            )
            changes[kinds[after.unit]].append(
                ProductChange(products[before.batch], products[after.batch], each.cleaned_s, idle)
            )
    return changes


def _put_changeovers(
    file: PlantText,
    plant: Plant,
    routes: Routes,
    kinds: Mapping[str, str],
    changes: dict[str, list[ProductChange]],
) -> dict[str, str]:
    """Gives each product's family, as the record names it or as its cleanings show it."""
    named = {name: run.family for name, steps in routes.items() for run in steps[0].every_run if run.family}
    named = {name: spelt_as_name(family) + " family" * (family in routes) for name, family in named.items()}
    families, unseen, guessed = named or families_in(changes.values()), [], []
    for kind in sorted(set(kinds.values()) - {""}):
        units = [unit for unit in plant.units if kinds.get(unit) == kind and not plant.units[unit].changeover]
        if units and (table := table_of(changes[kind], families)):
            for key, entry in table.items():
                put(file.section("changeovers", name := f"{kind}-cleaning"), key, entry)
            for unit in units:
                file.section("units", unit)["changeover"] = name
            guessed += [kind] * all(each.cleaned_s is None for each in changes[kind])
        elif units:
            unseen.append(kind)
    if guessed:
        note(f"no cleaning is on record for {listing(guessed)}, so each changeover is the shortest gap that recurs")
    if unseen:
        note(f"not learnt, since the history shows none: the changeovers of {listing(unseen)}")
    return families
