"""The adaptive-weight particle swarm of Gao, Luan and Gao, on the shared decoder."""

import numpy as np
from numpy.typing import NDArray

from batchpace.scheduling.allowance import Allowance
from batchpace.scheduling.compiled import seed_for
from batchpace.scheduling.incumbent import Incumbent
from batchpace.scheduling.search.decoder import Decoder

_PARTICLES = 20
_LEAST_INERTIA, _MOST_INERTIA = 0.4, 0.9
_PULL = 2.0
_TOP_SPEED = 1.0
_GENERATIONS, _PATIENCE = 500, 25
_FLIGHTS_PER_TASK = 10
_WORK_PER_PARTICLE = 3e-5


def inertia(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Rises from its least at the best particle to its most at the average one, and stays there beyond."""
    valid = values[np.isfinite(values)]
    if not len(valid) or valid.mean() <= valid.min():
        return np.full(len(values), _MOST_INERTIA)
    share = np.minimum((values - valid.min()) / (valid.mean() - valid.min()), 1.0)
    return np.asarray(_LEAST_INERTIA + (_MOST_INERTIA - _LEAST_INERTIA) * share)


def search_by_swarm(incumbent: Incumbent, allowance: Allowance, seed: int) -> None:
    """Lets one swarm after another settle, while the allowance lasts."""
    decoder = Decoder(incumbent, queues=incumbent.work.graph.totals.holds_back, runs=incumbent.work.runs)
    rng = np.random.default_rng(seed_for(seed, 0))
    for _ in range(_FLIGHTS_PER_TASK * len(incumbent.work.open)):
        if not allowance.left or incumbent.finished:
            break
        _flight(decoder, allowance, rng)
        best = decoder.take_best("pso")
        if best and best.value < incumbent.value and (plan := best.plan()):
            incumbent.offer(plan, "pso")


def _flight(decoder: Decoder, allowance: Allowance, rng: np.random.Generator) -> None:
    positions = rng.random((_PARTICLES, len(decoder.runs) + len(decoder.tables.tasks)))
    speeds = rng.uniform(-_TOP_SPEED, _TOP_SPEED, positions.shape)
    own_bests, own_values = positions.copy(), np.full(_PARTICLES, np.inf)
    improved_at = 0
    for generation in range(_GENERATIONS):
        if not allowance.left or generation > improved_at + _PATIENCE:
            return
        values = _values(decoder, allowance, positions)
        if values.min() < own_values.min():
            improved_at = generation
        better = values < own_values
        own_bests[better], own_values[better] = positions[better], values[better]
        own, shared = _PULL * rng.random((2, *positions.shape))
        speeds *= inertia(values)[:, None]
        speeds += own * (own_bests - positions) + shared * (own_bests[own_values.argmin()] - positions)
        np.clip(speeds, -_TOP_SPEED, _TOP_SPEED, out=speeds)
        positions = np.clip(positions + speeds, 0.0, 1.0)


def _values(decoder: Decoder, allowance: Allowance, positions: NDArray[np.float64]) -> NDArray[np.float64]:
    """A particle has a key for each run, which ranks it, and one for each task, which picks its mode."""
    runs, firsts = len(decoder.runs), decoder.tables.tasks["mode_first"]
    counts = decoder.tables.tasks["mode_end"] - firsts
    # A key stands for its order's next run, so that any order of the keys is one in which runs can be placed.
    orders = decoder.tables.tasks["order"][[members[0] for members in decoder.runs]]
    lists = np.argsort(np.argsort(orders[np.argsort(positions[:, :runs], axis=1)], axis=1, kind="stable"), axis=1)
    choices = firsts + np.minimum((positions[:, runs:] * counts).astype(np.int64), counts - 1)
    values = np.full(_PARTICLES, np.inf)
    for particle in range(_PARTICLES):
        if allowance.left:
            before = decoder.work
            values[particle] = decoder.decode(lists[particle], choices[particle])
            allowance.spend(decoder.work - before + _WORK_PER_PARTICLE)
    return values
