"""Finds each product's usual route: its steps, their order and their units. Reworks are no part of it."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from statistics import median
from typing import Any, NamedTuple

from batchpace.diagnostics import note
from batchpace.files.batch_records.runs import PhaseRun
from batchpace.learning.phase_runs import grouped, phase_key, unit_stem
from batchpace.model.phases import fold
from batchpace.model.wording import listing

_MOST_STEPS = 200


class SharedPhase(NamedTuple):
    """A phase on the units that stand in for each other there. Products share it."""

    phase: str
    kind: str


@dataclass(eq=False)
class DraftStep:
    stage: SharedPhase
    runs: dict[str, list[PhaseRun]]
    """By batch. There are several only if it is done in turns."""
    name: str = ""
    after: list["DraftStep"] = field(default_factory=list)
    same_unit: bool = False
    keys: dict[str, Any] = field(default_factory=dict)
    """Further keys for the plant file."""

    @property
    def every_run(self) -> list[PhaseRun]:
        return [run for own in self.runs.values() for run in own]

    @property
    def has_unit(self) -> bool:
        return bool(self.stage.kind)


Routes = dict[str, list[DraftStep]]


def spelt_as_name(text: str) -> str:
    """A product keeps the record's spelling, so that the plant's order files fit the draft."""
    return " ".join("".join(filter(str.isprintable, text)).split()).encode()[:72].decode(errors="ignore").strip()


def kinds_of(runs: Sequence[PhaseRun], given: Mapping[str, str]) -> dict[str, str]:
    """Units that run much the same phases, and that no batch passes between, are of one kind."""
    phases: dict[str, set[str]] = defaultdict(set)
    batches: dict[str, set[str]] = defaultdict(set)
    for run in runs:
        phases[run.unit].add(phase_key(run.phase))
        batches[run.unit].add(run.batch)
    groups: list[list[str]] = []
    for unit in sorted(phases.keys() - given.keys() - {""}):
        for group in groups:
            is_alike = len(phases[unit] & phases[group[0]]) > len(phases[unit] | phases[group[0]]) / 2
            is_alike &= any(phases[unit]) or unit_stem(unit) == unit_stem(group[0])
            if is_alike and not any(_pass_between(batches[unit], batches[other]) for other in group):
                group.append(unit)
                break
        else:
            groups.append([unit])
    kinds = {"": "", **given}
    for group in groups:
        name = f"{unit_stem(group[0])}-units" if group[1:] else group[0]
        kinds |= dict.fromkeys(group, f"{group[0]}-units" if name in kinds.values() else name)
    return kinds


def _pass_between(ones: set[str], others: set[str]) -> bool:
    """Whether many batches are in both. One may have been moved or reworked."""
    both = len(ones & others)
    return both > max(min(len(ones), len(others)) / 4, 1) or both == len(ones) == len(others)


def routes_of(runs: Sequence[PhaseRun], kinds: Mapping[str, str]) -> Routes:
    stages, batches = _stages(runs, kinds), grouped(runs, lambda run: run.batch)
    passes: dict[SharedPhase, dict[str, list[PhaseRun]]] = defaultdict(dict)
    products: dict[str, list[str]] = defaultdict(list)
    spellings: dict[str, str] = {}
    for batch, own in batches.items():
        name = next((spelt_as_name(run.recipe) for run in own if fold(run.recipe)), "product")
        name = name.lower() if name.isalpha() and name.isupper() else name  # A PLC writes in capitals.
        products[spellings.setdefault(fold(name), name)].append(batch)
        for run in own:
            passes[stages[phase_key(run.phase), kinds[run.unit]]].setdefault(batch, []).append(run)
    sizes = {batch: max(run.quantity or 0.0 for run in own) for batch, own in batches.items()}
    turn_sizes = {stage: _turn_size(own, sizes) for stage, own in passes.items()}
    counts = Counter((stage, n) for stage, own in passes.items() for each in own.values() for n in range(len(each)))
    first, last = min(run.start for run in runs), max(run.end for run in runs)
    # A batch at either end of the history may lack steps for that reason alone.
    whole = {b for b, own in batches.items() if first < own[0].start and all(r.end < last and not r.doubt for r in own)}
    routes: Routes = {}
    for product, names in sorted(products.items()):
        steps, rare = [], []
        for stage, by_batch in passes.items():
            seen = {batch: by_batch[batch] for batch in names if batch in by_batch}
            for n in range(min(max(map(len, seen.values()), default=0), 1 if turn_sizes[stage] else _MOST_STEPS)):
                found = seen if turn_sizes[stage] else {b: each[n : n + 1] for b, each in seen.items() if each[n:]}
                lacking = len((seen.keys() if n else whole.intersection(names)) - found.keys())
                is_common = 2 * counts[stage, n] > (len(by_batch) if n else len(batches)) and counts[stage, n] > n
                if len(found) > max(lacking, bool(n)) or (len(found) >= lacking and is_common):
                    steps.append(
                        DraftStep(stage, found, keys={"turn_size": turn_sizes[stage]} if turn_sizes[stage] else {})
                    )
                elif not n:
                    rare.append(f"{next(iter(found.values()))[0].phase or stage.kind} ({len(found)} of {len(names)})")
        if rare:
            note(f"{product}: these are no part of its usual route, and get no step: {listing(rare)}")
        if steps:
            routes[product] = _in_order(steps[:_MOST_STEPS], batches)
            for step in steps:
                _note_share(step, sizes)
    _note_stays(routes, runs)
    return routes


def _stages(runs: Sequence[PhaseRun], kinds: Mapping[str, str]) -> dict[tuple[str, str], SharedPhase]:
    """One phase on two kinds of unit is one stage, unless batches go through both."""
    batches: dict[str, dict[str, set[str]]] = defaultdict(lambda: defaultdict(set))
    for run in runs:
        batches[phase_key(run.phase)][kinds[run.unit]].add(run.batch)
    stages: dict[tuple[str, str], SharedPhase] = {}
    for phase, by_kind in batches.items():
        groups: dict[str, set[str]] = {}
        for kind, own in sorted(by_kind.items(), key=lambda pair: -len(pair[1])):
            first = next((each for each, others in groups.items() if not _pass_between(own, others)), kind)
            groups.setdefault(first, set()).update(own)
            stages[phase, kind] = SharedPhase(phase, first)
    return stages


def _turn_size(passes: Mapping[str, list[PhaseRun]], sizes: Mapping[str, float]) -> float | None:
    """The `turn_size` that explains how often each batch went through this phase, if one does."""
    seen = Counter((sizes[batch], len(own)) for batch, own in passes.items() if sizes[batch])
    repeated = sum(count for (_, turns), count in seen.items() if turns > 1)
    is_marked = any("#" in run.phase for own in passes.values() for run in own)
    if not repeated or not (is_marked or (repeated >= max(3, seen.total() / 5) and len({n for _, n in seen}) > 1)):
        return None

    def fitting(size: float) -> int:
        return sum(count for (quantity, turns), count in seen.items() if math.ceil(quantity / size - 1e-9) == turns)

    best = max(sorted({quantity / turns for quantity, turns in seen})[-50:], key=fitting)
    return math.ceil(best * 1000) / 1000 if fitting(best) >= 0.8 * seen.total() else None


def _note_share(step: DraftStep, sizes: Mapping[str, float]) -> None:
    shares = [own[0].quantity / sizes[batch] for batch, own in step.runs.items() if own[0].quantity]
    if shares and "turn_size" not in step.keys and 0.01 < (share := round(median(shares), 2)) < 0.8:
        step.keys["share"] = share


def pairs_of(one: DraftStep, other: DraftStep) -> Iterator[tuple[PhaseRun, PhaseRun]]:
    """The runs of two steps, where the second follows the first in one batch."""
    for batch, own in one.runs.items():
        if following := other.runs.get(batch):
            yield from zip(own, following, strict=True) if len(own) == len(following) else [(own[-1], following[0])]


def _in_order(steps: list[DraftStep], batches: Mapping[str, list[PhaseRun]]) -> list[DraftStep]:
    """Each comes `after` the latest of those that have nearly always ended when it starts."""

    def precedes(one: DraftStep, other: DraftStep, share: float) -> float:
        found = [b.start >= a.start + share * (a.end - a.start) and b.end > a.start for a, b in pairs_of(one, other)]
        return sum(found) / len(found) if found else 0.5

    def offset_s(step: DraftStep) -> float:
        return median(own[0].start - batches[batch][0].start for batch, own in step.runs.items())

    steps = sorted(
        steps, key=lambda s: (sum(precedes(other, s, 0) > 0.5 for other in steps if other is not s), offset_s(s))
    )
    earlier: dict[DraftStep, set[DraftStep]] = {}
    for place, step in enumerate(steps):
        earlier[step] = set()
        for before in reversed(steps[:place]):
            if before not in earlier[step] and precedes(before, step, 0.8) >= 0.8:
                step.after.insert(0, before)
                earlier[step] |= {before, *earlier[before]}
        phase = re.sub(r"#\d+$|\*", "", step.every_run[0].phase)
        stem = re.sub(r"[\W_]+", "-", (phase or step.stage.kind.removesuffix("-units")).lower()).strip("-")
        stem = f"step-{stem}" if stem.isdigit() else spelt_as_name(stem) or "step"
        names = (stem if count == 1 else f"{stem}-{count}" for count in range(1, len(steps) + 2))
        step.name = next(name for name in names if all(each.name != name for each in steps))
        step.keys |= {"phases": [phase]} if phase and fold(phase) != fold(step.name) else {}
    return steps


def _note_stays(routes: Routes, runs: Sequence[PhaseRun]) -> None:
    """A step is `same_unit` if its batches were already there, and no other batch came in between."""
    visits: dict[PhaseRun, int] = {}
    for own in grouped(runs, lambda run: run.unit).values():
        inside: dict[str, PhaseRun] = {}
        for run in own:
            if run.batch not in inside:  # Those of its own load stay.
                inside = {batch: each for batch, each in inside.items() if each.end > (run.start + run.end) / 2}
            visits[run], inside[run.batch] = visits[inside[run.batch]] if run.batch in inside else len(visits), run
    for steps in routes.values():
        for place, step in enumerate(steps):
            for host in reversed(steps[:place] if step.has_unit and "turn_size" not in step.keys else []):
                stayed = [visits[one] == visits[other] for one, other in pairs_of(host, step)]
                if host.has_unit and sum(stayed) > 0.7 * len(stayed) and "turn_size" not in host.keys:
                    # Phases that run side by side in one unit are planned one after another.
                    step.same_unit, step.after = True, [host, *(each for each in step.after if each is not host)]
                    host.keys["holds"] = True
                    break
