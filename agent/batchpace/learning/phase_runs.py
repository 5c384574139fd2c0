"""The runs of phases, whether a batch record lists them or a historian's tags show them. No recipe is needed."""

import math
import re
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby, pairwise
from statistics import median
from typing import NamedTuple, TypeVar

from batchpace.files.batch_records.runs import NO_END, NO_START, PhaseRun
from batchpace.files.history.names import QUANTITY
from batchpace.files.history.series import History
from batchpace.learning.past import PastStep
from batchpace.messages import State
from batchpace.model.phases import fold, is_at_rest, is_blank, is_cleaning
from batchpace.model.plant import Plant

_SHOWN = ("batch", "recipe", "step", "state")
_Span = TypeVar("_Span", PhaseRun, PastStep)
NEVER_CLEARED = "its unit shows it until the next batch comes"
_FLICKER_S = 5.0
_ONE_CLEANING_S = 4 * 3600.0
_SURELY_CLEANING = re.compile(r"(?<![a-z])[cs]ip(?![a-z])|clean|sanit|change.?over|reinig|nettoy|limpi", re.IGNORECASE)


def is_cleaning_run(run: PhaseRun) -> bool:
    """Under a batch's id, a wash or a rinse is a part of its recipe."""
    if not run.batch:
        return is_cleaning(f"{run.phase} {run.recipe}")
    return bool(_SURELY_CLEANING.search(f"{run.batch} {run.recipe} {run.phase}"))


def phase_key(phase: str) -> str:
    """`Mash#2` is a turn of `mash`."""
    return fold(re.sub(r"#\d+$", "", phase))


def unit_stem(unit: str) -> str:
    return re.sub(r"[\W_]*\d+\w?$", "", unit) or "unit"


def grouped(runs: Iterable[PhaseRun], key: Callable[[PhaseRun], str]) -> dict[str, list[PhaseRun]]:
    """Each group is in order of time."""
    groups: dict[str, list[PhaseRun]] = {}
    for run in sorted(runs, key=lambda run: (run.start, run.end)):
        groups.setdefault(key(run), []).append(run)
    return groups


def runs_shown(history: History, units: Iterable[str]) -> list[PhaseRun]:
    """A rough cut of the units' tags, with their cleanings. A batch with no id is named after its unit."""
    by_unit = [_runs_on(history, unit) for unit in units]
    runs = [run for own in by_unit for run in own]
    # Tags that are never cleared look like a unit that is never idle, until a batch is seen to have gone on meanwhile.
    unended: list[list[PhaseRun]] = []
    for own in by_unit:
        changes = [(one, other) for one, other in pairwise(own) if one.batch != other.batch]
        replaced = [one for one, other in changes if one.batch and other.batch and one.end == other.start]
        unended += [[*replaced, own[-1]]] if len(replaced) >= max(3, 0.9 * len(changes)) else []
    batches = grouped(runs, lambda run: run.batch)

    def is_overtaken(run: PhaseRun) -> bool:
        return any(run.start < each.start < (run.start + run.end) / 2 for each in batches[run.batch])

    if any(2 * sum(map(is_overtaken, own)) > len(own) for own in unended):
        stale = {run for own in unended for run in own}
        runs = [replace(run, end=run.start, doubt=NEVER_CLEARED) if run in stale else run for run in runs]
    return one_batch_each(runs)


def one_batch_each(runs: Sequence[PhaseRun]) -> list[PhaseRun]:
    """A load's id, such as `P03+P07`, lists batches that are seen alone elsewhere, with their own recipes and sizes."""
    alone, found = grouped(runs, lambda run: run.batch), []
    for run in runs:
        ids = list(filter(None, map(str.strip, re.split("[+,;]", run.batch))))
        if len(ids) < 2 or not any(name in alone for name in ids):
            found.append(run)
            continue
        for name in ids:
            own = min(alone.get(name, [replace(run, quantity=None)]), key=lambda each: abs(run.start - each.end))
            found.append(replace(run, batch=name, recipe=own.recipe, quantity=own.quantity, family=own.family))
    return found


def _runs_on(history: History, unit: str) -> list[PhaseRun]:
    shown = {tag: history.changes((unit, tag)) for tag in _SHOWN if (unit, tag) in history.sources}
    changes = sorted((at, tag, text) for tag, own in shown.items() for at, text in own if text is not None)
    now, rows, count = dict.fromkeys(shown, ""), list[tuple[PhaseRun, bool]](), 0
    for (start, tag, text), (end, *_) in pairwise([*changes, (history.end, "", "")]):
        now[tag] = text
        recipe = "" if is_blank(now.get("recipe", "")) else now["recipe"]
        run = PhaseRun(
            "" if is_blank(now.get("batch", "")) else now["batch"], recipe, now.get("step", ""), unit, start, end
        )
        is_resting = is_at_rest(now.get("step", "1")) or now.get("state") in (State.IDLE, State.COMPLETE)
        if end - start < _FLICKER_S or not now.keys() - {"recipe"}:
            continue
        if is_cleaning_run(run) and not is_resting:
            rows.append((replace(run, batch="", phase="cleaning"), True))
        elif "batch" in now:
            rows.append((run, bool(run.batch) and not is_resting))
        else:
            count += is_resting or now.get("state") == ""
            rows.append((replace(run, batch="" if is_resting else f"{unit} {count}"), not is_resting))
    runs = []
    for _, group in groupby(rows, key=lambda row: row[0].batch):
        stay = list(group)
        for (is_work, _), part in groupby(stay, key=lambda row: (row[1], row[0].phase)):
            same = [run for run, _ in part]
            start, end, longest = same[0].start, same[-1].end, max(same, key=lambda run: run.end - run.start)
            # An id that stays until the next one comes does not show when its batch left.
            left = stay[-1][0].end if "batch" in now and stay[-1] is not rows[-1] else None
            doubt = NO_START if start <= history.start else NO_END if end >= history.end else ""
            runs += [replace(longest, start=start, end=end, left=left, doubt=doubt)] * is_work
    is_cleared = 2 * sum(not run.batch for run, _ in rows) >= len({run.batch for run, _ in rows})
    sizes = quantities_at(history, unit, [(run.start + run.end) / 2 for run in runs])
    return [replace(r, quantity=size, left=r.left if is_cleared else None) for r, size in zip(runs, sizes, strict=True)]


def quantities_at(history: History, unit: str, moments: Sequence[float]) -> list[float | None]:
    if (unit, QUANTITY) not in history.sources:
        return [None] * len(moments)
    samples = history.samples((unit, QUANTITY))
    at, values = samples.at.tolist(), [math.nan, *samples.values.tolist()]
    return [size if (size := values[bisect_right(at, moment)]) > 0 else None for moment in moments]


def pooled_units(plant: Plant) -> set[str]:
    """Those of pools and turns."""
    steps = ((name, step) for name, recipe in plant.recipes.items() for step in recipe.steps)
    return {unit for name, step in steps if step.pool or step.turn_size for unit in plant.placements(name, step.name)}


def loads_of(runs: Iterable[_Span]) -> list[list[_Span]]:
    """One unit's runs, in groups that started and ended together, give or take the time to fill and empty it."""
    loads: list[list[_Span]] = []
    for run in sorted(runs, key=lambda run: run.start):
        first = loads[-1][0] if loads else None
        if first and max(run.start - first.start, abs(run.end - first.end)) < (first.end - first.start) / 10:
            loads[-1].append(run)
        else:
            loads.append([run])
    return loads


def rejoined(runs: Iterable[PhaseRun], shared: Collection[str]) -> list[PhaseRun]:
    """One pass through a phase may have several rows, as when a shift ends or work is paused. The gaps count as held.

    Rows that follow each other are one pass if together they are nearer to the usual time than the first alone.
    Otherwise they are turns or a rework, as they always are in the `shared` units.
    """
    batches = grouped(runs, lambda run: run.batch)
    found, usual = batches.pop("", []), defaultdict[str | tuple[str, str], list[float]](list)
    passes = [list(rows) for own in batches.values() for _, rows in groupby(own, lambda r: (r.unit, r.phase, r.file))]
    for run in (run for run, *rest in passes if not rest and not run.doubt):
        for key in run.phase, (run.recipe, run.phase):
            usual[key].append(run.worked_s)
    usual_s = {key: median(times_s) for key, times_s in usual.items() if len(times_s) > 1}
    for first, *rest in passes:
        worked_s = first.worked_s + sum(run.worked_s for run in rest)
        expected_s = usual_s.get((first.recipe, first.phase), usual_s.get(first.phase, math.inf))
        if rest and first.unit not in shared and first.worked_s * worked_s < expected_s**2:
            end, lines = max(run.end for run in rest), sum((run.lines for run in rest), first.lines)
            whole = replace(
                first, end=end, left=rest[-1].left, held_s=max(end - first.start - worked_s, 0), lines=lines
            )
            first, rest = replace(whole, doubt=max(run.doubt for run in (first, *rest))), []
        found += [first, *rest]
    return found


def told_apart(runs: Sequence[PhaseRun], shared: Collection[str] = (), by_overlap_only: bool = False) -> list[PhaseRun]:
    """With `B7~2` for a second batch under the id `B7`: on a line with its own counter, or once the numbers come round.

    One batch may be in several of the `shared` units at once.
    """
    phases: dict[str, set[str]] = defaultdict(set)
    for run in (run for run in runs if not is_cleaning_run(run)):
        phases[run.unit].add(phase_key(run.phase))

    def are_rivals(one: str, other: str) -> bool:
        is_alike = 2 * len(phases[one] & phases[other]) > len(phases[one] | phases[other])
        return (
            one != other and one not in shared and is_alike and (any(phases[one]) or unit_stem(one) == unit_stem(other))
        )

    def is_another(run: PhaseRun, chain: list[PhaseRun]) -> bool:
        first, last_end = chain[0], max(each.end for each in chain)
        if not by_overlap_only and run.recipe and first.recipe and fold(run.recipe) != fold(first.recipe):
            return run.start >= last_end or are_rivals(run.unit, first.unit)
        if run.phase != first.phase:
            return False
        is_long_after = not by_overlap_only and run.start - last_end > max(3 * (last_end - first.start), 7 * 86400)
        is_beside = are_rivals(run.unit, first.unit) and min(last_end, run.end) - run.start > (run.end - run.start) / 4
        return is_long_after or (is_beside and all(each.unit != run.unit for each in chain))

    def distance(run: PhaseRun, chain: list[PhaseRun]) -> tuple[bool, bool, float]:
        has_rival = any(are_rivals(run.unit, each.unit) for each in chain)
        gap_s = min(abs(run.start - each.end) for each in chain)
        return fold(run.recipe) != fold(chain[0].recipe), has_rival, gap_s

    found = []
    for batch, own in grouped(runs, lambda run: run.batch).items():
        chains: list[list[PhaseRun]] = []
        for run in own if batch and not is_cleaning_run(own[0]) else ():
            fitting = [chain for chain in chains[-4:] if not is_another(run, chain[:1] + chain[1:][-50:])]
            if not fitting:
                chains.append([run])
            else:
                (fitting[0] if len(fitting) == 1 else min(fitting, key=lambda chain: distance(run, chain))).append(run)
        found += chains[0] if chains else own
        found += [replace(run, batch=f"{batch}~{n}") for n, chain in enumerate(chains[1:], 2) for run in chain]
    return found


class Handover(NamedTuple):
    """One batch follows another in a unit."""

    before: PhaseRun
    after: PhaseRun
    cleaned_s: float | None
    """How long it was cleaned in between. None if the record shows no cleaning of this unit."""


def handovers(runs: Iterable[PhaseRun], is_wash: Callable[[PhaseRun], bool] = is_cleaning_run) -> Iterator[Handover]:
    for unit, own in grouped(runs, lambda run: run.unit).items():
        washes = list(map(is_wash, own))
        before, cleanings_s, cleaned_until, is_cleaned = None, [0.0], 0.0, any(washes)
        for run, is_washed in zip(own, washes, strict=True) if unit else ():
            if is_washed:
                # Parts that follow closely are one cleaning. Of several, the longest is the one that the change needed.
                cleanings_s += [0.0] * (run.start - cleaned_until >= _ONE_CLEANING_S)
                cleanings_s[-1] += math.nan if run.doubt else run.worked_s
                cleaned_until = run.end
                continue
            if before and before.batch != run.batch and before.end <= run.start and not math.isnan(sum(cleanings_s)):
                yield Handover(before, run, max(cleanings_s) if is_cleaned else None)
            before, cleanings_s = run, [0.0]
