"""Simulated annealing on the order in which rigid jobs go in. A job takes its earliest gap, or skips some."""

import math
from dataclasses import dataclass

from batchpace.scheduling.compiled import Dice, below, uniform
from batchpace.scheduling.graph.tables import EPSILON, NEVER, Rows, Window

_SKIP_SHARE, _SWAP_SHARE = 0.08, 0.4


@dataclass(slots=True)
class Turn:
    """A place in the list of jobs."""

    job: int
    skips: int = 0
    start: float = 0.0
    span: float = 0.0
    """Of the list up to here."""
    clash: int = 0
    """While a later job is placed: the next clash with this one."""


@dataclass(slots=True)
class RigidJob:
    length: float
    best_start: float = 0.0


@dataclass(slots=True)
class Shuffling(Dice):
    jobs: int
    heat: float = 0.0
    effort: int = 0
    """What is left to spend."""
    value: float = NEVER
    best: float = NEVER


@dataclass(slots=True)
class RigidShop:
    jobs: list[RigidJob]
    pairs: list[Rows]
    """Row `jobs * a + b` has the `clashes` of b with a."""
    clashes: list[Window]
    """Rising spans of time after a's start, strictly within which b cannot start."""
    current: list[Turn]
    trial: list[Turn]
    state: Shuffling


def shuffle(s: RigidShop) -> None:
    state = s.state
    while state.effort > 0:
        low = _mutate(s) if state.value < NEVER else 0
        limit = state.value - state.heat * math.log(1 - uniform(state))
        place, span = low, s.trial[low - 1].span if low else 0.0
        while place < state.jobs and span <= limit:
            turn = s.trial[place]
            turn.start = _gap(s, place)
            turn.span = span = max(span, turn.start + s.jobs[turn.job].length)
            place += 1
        for place in range(low, state.jobs):
            kept, other = (s.trial[place], s.current[place]) if span <= limit else (s.current[place], s.trial[place])
            other.job, other.skips, other.start, other.span = kept.job, kept.skips, kept.start, kept.span
        state.value = span if span <= limit else state.value
        if state.value < state.best - EPSILON:
            state.best = span
            for place in range(state.jobs):
                s.jobs[s.current[place].job].best_start = s.current[place].start


def _mutate(s: RigidShop) -> int:
    """Returns the first place that has changed."""
    state, kind = s.state, uniform(s.state)
    here, there = below(state, state.jobs), below(state, state.jobs - 1)
    there += there >= here
    if kind < _SKIP_SHARE:
        s.trial[here].skips = 0 if s.trial[here].skips else 1 + below(state, 2)
        return here
    moved, step = s.trial[here].job, there - here if kind < _SWAP_SHARE else 1 if there > here else -1
    for place in range(here, there, step):
        s.trial[place].job, s.trial[place].skips = s.trial[place + step].job, s.trial[place + step].skips
    s.trial[there].job, s.trial[there].skips = moved, 0
    return min(here, there)


def _gap(s: RigidShop, place: int) -> float:
    """Goes round the jobs that are in, until none of them is in the way."""
    job, skips, jobs = s.trial[place].job, s.trial[place].skips, s.state.jobs
    for other in range(place):
        s.trial[other].clash = s.pairs[jobs * s.trial[other].job + job].first
    at, clear, other, beyond, effort = 0.0, 0, 0, NEVER, 4
    while clear < place or (skips and beyond < NEVER):
        if clear == place:
            at, clear, skips, beyond = beyond, 0, skips - 1, NEVER
        turn = s.trial[other]
        clash, end = turn.clash, s.pairs[jobs * turn.job + job].end
        while clash < end and turn.start + s.clashes[clash].closes <= at + EPSILON:
            clash += 1
        turn.clash, clear, other, effort = clash, clear + 1, other + 1 if other + 1 < place else 0, effort + 1
        if clash < end:
            beyond = min(beyond, turn.start + s.clashes[clash].closes)
            if turn.start + s.clashes[clash].opens < at - EPSILON:
                at, clear, beyond = turn.start + s.clashes[clash].closes, 0, NEVER
    s.state.effort -= effort
    return at
