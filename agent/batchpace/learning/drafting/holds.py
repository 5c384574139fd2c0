"""Finds where a batch kept its unit until the next step had drawn it, and how much the units take."""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from statistics import median
from typing import Any, NamedTuple

from batchpace.estimation.fitting.fitted import spelt
from batchpace.files.batch_records.runs import PhaseRun
from batchpace.learning.drafting.routes import DraftStep, Routes, SharedPhase, pairs_of
from batchpace.learning.phase_runs import grouped

SLACK_S = 120.0
"""Two times that a record gives for one moment may be this far apart."""


class Gap(NamedTuple):
    """From something that had to be over until the next work in the unit, which began `at`."""

    length_s: float
    at: float


def recurring_least_s(gaps: Sequence[Gap]) -> float | None:
    """The shortest gap, if work came that soon again and again, and not just by the day's routine."""
    ordered = sorted(gaps)[len(gaps) // 50 :]
    least = [gap for gap in ordered if gap.length_s <= 1.02 * ordered[0].length_s + SLACK_S]
    is_routine = len({round(gap.at % 86400 / 600) for gap in least}) < 3
    is_routine |= len(least) == len(ordered) and all(gap.at % 1800 == 0 for gap in least)
    return None if is_routine or 20 * len(least) < len(gaps) else max(median(gap.length_s for gap in least), 0.0)


def prompt_runs(runs: Sequence[PhaseRun]) -> set[PhaseRun]:
    """Those that began as their batch's work elsewhere ended. They do not show how soon their own unit was free."""
    return {
        run
        for batch, own in grouped(runs, lambda run: run.batch).items()
        for place, run in enumerate(own if batch else ())
        if any(abs(run.start - each.end) < SLACK_S and each.unit != run.unit for each in own[max(place - 5, 0) : place])
    }


def note_holds(routes: Routes, runs: Sequence[PhaseRun]) -> dict[PhaseRun, float]:
    """Sets `holds` and `transfer`, and gives when each held batch left its unit. `runs` include the cleanings."""
    by_unit, prompt = grouped(runs, lambda run: run.unit), prompt_runs(runs)

    def following(run: PhaseRun) -> PhaseRun | None:
        own = by_unit[run.unit]
        place = bisect_left(own, max(run.end - SLACK_S, run.start + 1), key=lambda each: each.start)
        return own[place] if place < len(own) else None

    def freed(run: PhaseRun) -> float:
        """When it left, or at the latest."""
        return run.left or (later.start if (later := following(run)) else math.inf)

    draws: dict[tuple[SharedPhase, SharedPhase], list[tuple[DraftStep, DraftStep]]] = defaultdict(list)
    for steps in routes.values():
        hosts = {step.after[0] for step in steps if step.same_unit}
        for step in (step for step in steps if step.has_unit and not step.same_unit):
            for source in (source for source in _drawn_from(step) if source not in hosts):
                draws[source.stage, step.stage].append((source, step))
    left: dict[PhaseRun, float] = {}
    for links in draws.values():
        pairs = [pair for link in links for pair in pairs_of(*link) if pair[0].unit and not pair[0].doubt]
        if not pairs or sum(freed(one) < other.start - SLACK_S for one, other in pairs) > 0.03 * len(pairs):
            continue
        transfer_s = _transfer_s(
            [(bool(one.left), freed(one), other) for one, other in pairs if one.left or following(one) not in prompt]
        )
        for source, step in links:
            source.keys["holds"] = True
            step.after += [source] * (source not in step.after)
            if transfer_s > SLACK_S / 2:
                is_all = transfer_s >= 0.95 * median(run.end - run.start for run in step.every_run)
                step.keys["transfer"] = "all" if is_all else spelt(transfer_s)
        left |= {one: one.left or max(min(other.start + transfer_s, other.end), one.end) for one, other in pairs}
    return left


def _drawn_from(step: DraftStep) -> Iterator[DraftStep]:
    """A batch may wait in its unit while a test runs on none."""
    for before in list(step.after):
        yield from [before] if before.has_unit else _drawn_from(before)


def _transfer_s(draws: Sequence[tuple[bool, float, PhaseRun]]) -> float:
    """Each has whether the record shows when the batch left, when its unit was free, and the run that drew it."""
    is_shown = 2 * sum(shown for shown, *_ in draws) > len(draws)
    known = [(at, run) for shown, at, run in draws if at < math.inf and shown == is_shown and not run.doubt]
    if not known:
        return 0.0
    if sum(at >= run.end - SLACK_S for at, run in known) >= 0.95 * len(known):
        is_all = is_shown or recurring_least_s([Gap(at - run.end, at) for at, run in known]) is not None
        return math.inf if is_all else 0.0
    gaps = [Gap(at - run.start, at) for at, run in known]
    return median(gap.length_s for gap in gaps) if is_shown else recurring_least_s(gaps) or 0.0


def unit_sizes(routes: Routes, kinds: Mapping[str, str]) -> dict[str, dict[str, Any]]:
    """A `capacity` for each unit whose batches were smaller than those of its kind, beyond luck."""
    seen: dict[str, list[float]] = defaultdict(list)
    for step in (step for steps in routes.values() for step in steps if not step.same_unit):
        for run in step.every_run if "turn_size" not in step.keys else ():
            seen[run.unit] += [run.quantity] if run.quantity and kinds[run.unit] else []
    found = {}
    for unit, own in ((unit, own) for unit, own in seen.items() if own):
        others, most = (
            [size for other, sizes in seen.items() if kinds[other] == kinds[unit] for size in sizes],
            max(own),
        )
        if (sum(size <= 1.1 * most for size in others) / len(others)) ** len(own) < 0.1:
            found[unit] = {"capacity": most}
    return found
