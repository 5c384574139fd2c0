"""Runs the search for shops in which no batch can wait. An order is then one rigid job, and only its start is free."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from batchpace.scheduling.allowance import Allowance
from batchpace.scheduling.compiled import kernel_on, seed_for, share
from batchpace.scheduling.graph.open_work import OpenWork
from batchpace.scheduling.graph.tables import NEVER, Rows, Window
from batchpace.scheduling.incumbent import Incumbent
from batchpace.scheduling.records import Packed, blank, records
from batchpace.scheduling.search.shops import no_wait_kernel
from batchpace.scheduling.search.shops.justifying import is_reversible
from batchpace.scheduling.search.shops.no_wait_kernel import RigidJob, RigidShop, Shuffling, Turn
from batchpace.scheduling.timing.timetable import Timetable

EFFORT_PER_WORK = 100_000_000
_SLICE = 0.005
_MOST_CLASHES = 30_000
_WORK_TO_SETTLE, _MOST_ROUNDS = 1.5e-5, 16
_FIRST_HEAT, _LAST_HEAT = 1.5, 0.6
"""In mean durations."""


def is_rigid_shop(work: OpenWork) -> bool:
    """Whether only units bind the orders to each other, and each step starts a fixed time after the one before."""
    return bool(
        is_reversible(work)
        and 1 < len(work.progress) == len(work.runs)
        and len(work.open) == len(work.keys)
        and sum(visits**2 for visits in work.graph.visits.values()) <= _MOST_CLASHES
        and not (work.graph.takes or work.graph.links)
        and (work.edges["least"] == work.edges["most"]).all()
    )


@cache
def compiled_shuffle() -> Callable[..., None]:
    share(no_wait_kernel)
    return kernel_on(no_wait_kernel.shuffle, RigidShop)


def search_rigid_shop(incumbent: Incumbent, allowance: Allowance, seed: int, stream: int) -> None:
    """A few jobs settle soon, and are then shuffled afresh, forwards and backwards in turn."""
    rounds = max(1, int(allowance.left / (_WORK_TO_SETTLE * len(incumbent.work.progress) ** 4)))
    rounds = min(rounds, _MOST_ROUNDS)
    for done in range(rounds):
        if not incumbent.finished:
            _cool(incumbent, allowance.part(1 / (rounds - done)), seed, stream * rounds + done)


def _cool(incumbent: Incumbent, allowance: Allowance, seed: int, stream: int) -> None:
    work, (modes, starts), shuffle = incumbent.work, incumbent.timetable, compiled_shuffle()
    size, jobs = len(work.keys), len(work.progress)
    orders, durations = work.tasks["order"][:size], work.modes["duration"][modes[:size]]
    offsets = starts[:size] - np.minimum.reduceat(starts[:size], work.graph.firsts[:-1])[orders]
    lengths = np.maximum.reduceat(offsets + durations, work.graph.firsts[:-1])
    # A plan that needs many skips may need none when time runs backwards.
    is_mirrored = stream % 2
    begins = lengths[orders] - offsets - durations if is_mirrored else offsets
    turns = [Turn(job) for job in np.random.default_rng(seed_for(seed, stream)).permutation(jobs).tolist()]
    state = records(Shuffling, [Shuffling(seed_for(seed, stream), jobs)])
    shop = Packed(
        RigidShop,
        jobs=records(RigidJob, [RigidJob(length) for length in lengths.tolist()]),
        **_clashes(work, [work.mode_units[mode] for mode in modes[:size]], begins, begins + durations),
        current=records(Turn, turns),
        trial=records(Turn, turns),
        state=state,
    )
    typical_s, offered, is_over = float(np.mean(durations)), NEVER, False
    while not is_over:
        state["effort"] = effort = 1 + int(min(_SLICE, allowance.left) * EFFORT_PER_WORK)
        state["heat"] = typical_s * _FIRST_HEAT ** (1 - allowance.progress) * _LAST_HEAT**allowance.progress
        shuffle(shop)
        allowance.spend((effort - int(state["effort"][0])) / EFFORT_PER_WORK)
        is_over = incumbent.finished or not allowance.left
        if state["best"][0] < offered and (is_over or allowance.time_to_report()):
            offered, found = float(state["best"][0]), starts.copy()
            at = shop.jobs["best_start"]
            found[:size] = (offered - at - lengths if is_mirrored else at)[orders] + offsets
            incumbent.offer_order(Timetable(modes, found), "annealing")


def _clashes(work: OpenWork, units: list[tuple[str, ...]], starts: Any, ends: Any) -> dict[str, Any]:
    """For each pair of jobs, the merged spans of time by which the second cannot lag the first."""
    jobs, orders, found = len(work.progress), work.tasks["order"], list[tuple[int, float, float]]()
    for unit in {unit for each in units for unit in each}:
        on_it = np.flatnonzero([unit in each for each in units])
        one, other = np.repeat(on_it, len(on_it)), np.tile(on_it, len(on_it))
        found += zip(
            (jobs * orders[one] + orders[other]).tolist(),
            (starts[one] - ends[other]).tolist(),
            (ends[one] - starts[other]).tolist(),
            strict=True,
        )
    clashes, pairs, last = list[Window](), blank(Rows, jobs * jobs), -1
    counts = [0] * len(pairs)
    for pair, opens, closes in sorted(found):
        if pair == last and opens < clashes[-1].closes:
            clashes[-1].closes = max(clashes[-1].closes, closes)
        else:
            clashes.append(Window(opens, closes))
            counts[last := pair] += 1
    pairs["end"] = np.cumsum(counts)
    pairs["first"] = pairs["end"] - counts
    return {"pairs": pairs, "clashes": records(Window, clashes)}
