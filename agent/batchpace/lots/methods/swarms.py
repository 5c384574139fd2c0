"""Tang and Wang's two particle swarms, for two objectives over the unit cube.

Each takes a function from rows of genes to rows of objectives, and yields its archive after every generation.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

Evaluate = Callable[[Any], Any]

_INERTIA, _OWN_PULL, _LEADER_PULL = 0.4, 1.5, 2.0
_CROSSOVER, _MUTATION, _INFLATION, _PRESSURE = 0.6, 0.06, 0.25, 4.0
_GRID, _NEIGHBOURS = 10, 10


class Particles(NamedTuple):
    genes: Any
    scores: Any

    def take(self, rows: Any) -> "Particles":
        return Particles(self.genes[rows], self.scores[rows])

    def join(self, other: "Particles") -> "Particles":
        return Particles(np.vstack([self.genes, other.genes]), np.vstack([self.scores, other.scores]))

    def replace(self, rows: Any, other: "Particles") -> None:
        self.genes[rows], self.scores[rows] = other.genes[rows], other.scores[rows]


def smopso(evaluate: Evaluate, width: int, size: int, rng: np.random.Generator) -> Iterator[Particles]:
    """SMOPSO-II: a flight towards leaders from a grid, then a generation of NSGA-II, then one of SPEA2."""

    def scored(genes: Any) -> Particles:
        return Particles(genes, evaluate(genes))

    swarm, speeds = scored(rng.random((size, width))), np.zeros((size, width))
    best, archive = swarm.take(np.arange(size)), _undominated(swarm, size)
    while True:
        yield archive
        speeds = _accelerate(speeds, swarm.genes, best.genes, archive.genes[_grid_leaders(archive, size, rng)], rng)
        flown = scored(np.clip(swarm.genes + speeds, 0, 1))
        best.replace(~_beats(best.scores, flown.scores), flown)
        pool = flown.join(scored(_breed(flown.genes, flown.genes[rng.permutation(size)], rng)))
        elite = pool.take(np.lexsort((-_crowding(pool.scores, ranks := _ranks(pool.scores)), ranks))[:size]).join(
            archive
        )
        elite = elite.take(np.argsort(_strength_fitness(elite.scores))[:size])
        # The elite is in order of fitness, so the lower of two rows wins a tournament.
        mothers, fathers = elite.genes[rng.integers(size, size=(2, 2, size)).min(axis=0)]
        last = elite.join(scored(_breed(mothers, fathers, rng)))
        swarm = last.take(rng.permutation(np.argsort(_strength_fitness(last.scores))[:size]))
        best.replace(_beats(swarm.scores, best.scores), swarm)
        archive = _undominated(archive.join(pool).join(last), size)


def imopso(evaluate: Evaluate, width: int, size: int, rng: np.random.Generator) -> Iterator[Particles]:
    """IMOPSO: a flight towards leaders drawn by roulette, then crossing among neighbours as in MOEA/D."""
    shares = np.linspace(1e-3, 1 - 1e-3, size)
    weights = np.column_stack([shares, 1 - shares])
    near = np.argsort(abs(shares[:, None] - shares), axis=1, kind="stable")[:, :_NEIGHBOURS]
    genes, speeds = rng.random((size, width)), np.zeros((size, width))
    swarm = Particles(genes, evaluate(genes))
    best, archive = swarm.take(np.arange(size)), _undominated(swarm, size)

    def chebyshev(scores: Any, rows: Any = slice(None)) -> Any:
        ideal, span = archive.scores.min(axis=0), np.ptp(archive.scores, axis=0)
        return (weights[rows] * (scores - ideal) / np.where(span > 0, span, np.maximum(abs(ideal), 1))).max(axis=-1)

    while True:
        yield archive
        gaps = np.minimum(_crowding(archive.scores, np.zeros(len(archive.scores))), 1.0) + 1e-9
        leaders = archive.genes[rng.choice(len(gaps), size, p=gaps / gaps.sum())]
        speeds = _accelerate(speeds, swarm.genes, best.genes, leaders, rng)
        genes = np.clip(swarm.genes + speeds, 0, 1)
        swarm = Particles(genes, evaluate(genes))
        best.replace(chebyshev(swarm.scores) <= chebyshev(best.scores), swarm)
        mothers, fathers = best.genes[near[np.arange(size), rng.integers(near.shape[1], size=(2, size))]]
        children = Particles(genes := _breed(mothers, fathers, rng), evaluate(genes))
        archive = _undominated(archive.join(swarm).join(children), size)
        for child, score, rows in zip(*children, near, strict=True):
            won = rows[chebyshev(score, rows) < chebyshev(swarm.scores[rows], rows)]
            swarm.genes[won], swarm.scores[won] = child, score
        best.replace(chebyshev(swarm.scores) < chebyshev(best.scores), swarm)


def _accelerate(speeds: Any, genes: Any, own: Any, leaders: Any, rng: np.random.Generator) -> Any:
    first, second = rng.random((2, *genes.shape))
    return np.clip(
        _INERTIA * speeds + _OWN_PULL * first * (own - genes) + _LEADER_PULL * second * (leaders - genes), -0.5, 0.5
    )


def _breed(mothers: Any, fathers: Any, rng: np.random.Generator) -> Any:
    """One-point crossover, then a swap of two genes, as in the paper; and a nudge to about one gene."""
    size, width = mothers.shape
    cuts = np.where(rng.random(size) < _CROSSOVER, rng.integers(width, size=size), width)
    children = np.where(np.arange(width) < cuts[:, None], mothers, fathers)
    rows = np.flatnonzero(rng.random(size) < _MUTATION)
    first, second = rng.integers(width, size=(2, len(rows)))
    children[rows, first], children[rows, second] = children[rows, second], children[rows, first]
    # Crossing and swapping only deal out the values that there are.
    nudged = rng.random(children.shape) < 1 / width
    children[nudged] += rng.normal(0, 0.2, nudged.sum())
    return np.clip(children, 0, 1)


def _beats(first: Any, second: Any) -> Any:
    (a, b), (c, d) = np.moveaxis(first, -1, 0), np.moveaxis(second, -1, 0)
    return (a <= c) & (b <= d) & ((a < c) | (b < d))


def _ranks(scores: Any) -> Any:
    """The number of each row's front, by non-dominated sorting."""
    beats, ranks, left = _beats(scores[:, None], scores), np.zeros(len(scores)), np.ones(len(scores), bool)
    while (left := left & beats[left].any(axis=0)).any():
        ranks += left
    return ranks


def _crowding(scores: Any, ranks: Any) -> Any:
    """The gap between each row's two neighbours on its front, which is infinite at the ends."""
    order = np.lexsort((scores[:, 0], ranks))
    line, fronts = scores[order] / np.maximum(np.ptp(scores, axis=0), 1e-12), ranks[order]
    gaps = np.full(len(scores), np.inf)
    gaps[order[1:-1]] = np.where(fronts[2:] == fronts[:-2], abs(line[2:] - line[:-2]).sum(axis=1), np.inf)
    return gaps


def _strength_fitness(scores: Any) -> Any:
    """SPEA2's fitness: the summed strength of those that beat a row, plus its density. Lower is better."""
    beats = _beats(scores[:, None], scores)
    x, y = (scores / np.maximum(np.ptp(scores, axis=0), 1e-12)).T
    nearest = np.partition(np.hypot(x[:, None] - x, y[:, None] - y), 1, axis=1)[:, 1]
    return beats.sum(axis=1) @ beats + 1 / (nearest + 2)


def _undominated(flock: Particles, most: int) -> Particles:
    flock = flock.take(np.lexsort(flock.scores.T[::-1]))
    rows = np.flatnonzero(flock.scores[:, 1] < np.minimum.accumulate(np.r_[np.inf, flock.scores[:-1, 1]]))
    while len(rows) > most:
        rows = np.delete(rows, np.argmin(_crowding(flock.scores[rows], np.zeros(len(rows)))))
    return flock.take(rows)


def _grid_leaders(archive: Particles, size: int, rng: np.random.Generator) -> Any:
    """Rows of the archive, drawn by roulette in favour of the grid's emptier cells."""
    span = np.maximum(np.ptp(archive.scores, axis=0), 1e-12)
    places = ((archive.scores - archive.scores.min(axis=0)) / span + _INFLATION) / (1 + 2 * _INFLATION)
    _, cells, counts = np.unique((places * _GRID).astype(int) @ [_GRID, 1], return_inverse=True, return_counts=True)
    odds = counts[cells] ** -(_PRESSURE + 1)
    return rng.choice(len(odds), size, p=odds / odds.sum())
