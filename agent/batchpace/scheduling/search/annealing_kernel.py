"""Simulated annealing on the list that the decoder reads.

The list names an order once for each of its runs. A move changes the list, or the way that a task must take, and only
what comes after the change is decoded again.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from batchpace.scheduling.decoder import commit, insert, withdraw
from batchpace.scheduling.search.compiled import Dice, below, helper, kernel, uniform
from batchpace.scheduling.tables import EPSILON, NEVER, Tables

_EARLY_MOVE_PRICE = 1e-6
"""Among equal plans, one that moves held batches on sooner wins."""
_FROZEN_BREACH_S = 30.0
"""Disturbing a frozen step counts as a breach this long."""
_COOLING_RATE = 0.2
_RECHOOSE_SHARE, _SWAP_SHARE, _SINGLE_SHARE = 0.15, 0.4, 0.85


@dataclass(slots=True)
class Entry:
    """A place in the list, with the sums up to and including it."""

    job: int
    run: int = 0
    cost: float = 0.0
    span: float = 0.0
    guide: float = 0.0
    """Steers the search across plateaus, and is no part of a plan's worth."""


@dataclass(slots=True)
class Span:
    """A run of tasks."""

    first: int
    last: int


@dataclass(slots=True)
class Cursor:
    """An order's next run to place."""

    run: int


@dataclass(slots=True)
class Memo:
    """What the search remembers of a task."""

    first_mode: int = -1
    turn: float = 0.0
    """Its way and its start in the plan that the solve began with."""
    frozen: bool = False
    mode: int = -1
    start: float = 0.0
    room: float = 0.0
    choice: int = -1
    best_mode: int = -1
    best_start: float = 0.0
    rise: float = 0.0
    """Scratch for counting turns."""


@dataclass(slots=True)
class State(Dice):
    units: int
    least_span: float
    """The latest end of an order that has no open step."""
    spread: float
    """The price of each second until an order ends, in `Entry.guide`."""
    slack: float
    """How far a half-decoded trial may be behind, in the hope that the rest makes up for it."""
    heat: float
    calm: bool = False
    low: int = 0
    high: int = 0
    """Moves stay within `low:high` of the list."""
    horizon: int = 0
    """Only this many entries are decoded."""
    value: float = NEVER
    best: float = NEVER
    depth: int = 0
    """How many entries are in the queues."""
    intact: int = 0
    """How many of those lie as in the current plan."""
    trials: int = 0


class Walk(NamedTuple):
    current: list[Entry]
    trial: list[Entry]
    runs: list[Span]
    cursors: list[Cursor]
    memos: list[Memo]
    state: list[State]


@kernel
def anneal(t: Tables, w: Walk, effort: int, uphill_share: float) -> float:
    """Moves until the decoder has spent `effort`, accepting about `uphill_share` of the moves that lose.

    With no effort, it takes the trial list and the tasks' choices as the current plan. Returns that plan's value.
    """
    state, prices = w.state[0], t.prices[0]
    stop, fresh = prices.effort + effort, effort == 0
    while fresh or prices.effort < stop:
        low, high, allowed = state.low, state.horizon, NEVER
        if not fresh:
            low, high = _mutate(t, w)
            allowed = -state.heat * math.log(1 - uniform(state))
        state.trials += 1
        prices.effort += 10 + ((state.horizon - low) >> 3)
        _rewind(t, w, low)
        value, reached = _decode(t, w, low, high, allowed)
        loss = value - state.value
        accepted = value < NEVER and (fresh or loss <= allowed)
        if not fresh and reached and loss > 1e-3 * state.heat:
            state.heat *= math.exp(_COOLING_RATE * (uphill_share - accepted))
        if accepted:
            _accept(t, w, low, value)
        else:
            _reject(t, w, low)
        if fresh:
            return value
    return state.value


@helper
def _mutate(t: Tables, w: Walk) -> tuple[int, int]:
    """Changes the trial. Returns the first and last place that this touches."""
    state, trial, width = w.state[0], w.trial, w.state[0].high - w.state[0].low
    here = there = state.low + below(state, width)
    if uniform(state) < _RECHOOSE_SHARE and _rechoose(t, w, here):
        return here, here
    for _ in range(4):
        reach = int(math.exp(uniform(state) * math.log(width)))
        there = min(here + reach, state.high - 1) if uniform(state) < 0.5 else max(here - reach, state.low)
        if trial[there].job != trial[here].job:
            break
    low, high = min(here, there), max(here, there)
    job, other = trial[here].job, trial[there].job
    kind = uniform(state)
    if kind < _SWAP_SHARE:
        trial[here].job, trial[there].job = other, job
    else:
        for _ in range(min(1 if kind < _SINGLE_SHARE else 2 + below(state, 3), high - low)):
            _shift(w, here, there)
    # Ways that were forced for the old list seldom suit the new one.
    extent = uniform(state)
    for place in range(low, state.horizon if extent < 0.6 else high + 1):
        entry = w.current[place]
        if extent < 0.8 or (extent < 0.9 and entry.job in (job, other)):
            for index in range(w.runs[entry.run].first, w.runs[entry.run].last + 1):
                t.tasks[index].choice = -1
    return low, high


@helper
def _rechoose(t: Tables, w: Walk, place: int) -> bool:
    """Forces a task of the run on to another way, or leaves its way to the decoder again."""
    state, run = w.state[0], w.runs[w.current[place].run]
    for _ in range(3):
        index = run.first + below(state, run.last + 1 - run.first)
        task = t.tasks[index]
        if task.way_end > task.way + 1 and not task.same_unit:
            other = task.way + below(state, task.way_end - task.way - 1)
            frees = task.choice >= 0 and uniform(state) < 0.5
            task.choice = -1 if frees else other + (other >= w.memos[index].mode)
            return True
    return False


@helper
def _shift(w: Walk, here: int, there: int) -> None:
    job, step = w.trial[here].job, 1 if there > here else -1
    for place in range(here, there, step):
        w.trial[place].job = w.trial[place + step].job
    w.trial[there].job = job


@helper
def _rewind(t: Tables, w: Walk, depth: int) -> None:
    """Leaves just the current plan's first `depth` entries in the queues."""
    state = w.state[0]
    while state.depth > min(depth, state.intact):
        state.depth -= 1
        entry = w.trial[state.depth]
        withdraw(t, w.runs[entry.run].first, w.runs[entry.run].last, True)
        w.cursors[t.tasks[w.runs[entry.run].first].job].run -= 1
    while state.depth < depth:
        entry = w.current[state.depth]
        run = w.runs[entry.run]
        for index in range(run.first, run.last + 1):
            task, memo = t.tasks[index], w.memos[index]
            task.mode, task.start, task.room = memo.mode, memo.start, memo.room
        commit(t, run.first, run.last)
        w.trial[state.depth].run = entry.run
        w.cursors[entry.job].run += 1
        state.depth += 1
    state.intact = depth


@helper
def _decode(t: Tables, w: Walk, low: int, high: int, allowed: float) -> tuple[float, bool]:
    """The trial's value, or NEVER once it is hopeless, and whether it is valid as far as it went.

    Past `high`, the trial and the current plan have placed the same runs, so their sums can be compared.
    """
    state, prices, size = w.state[0], t.prices[0], w.state[0].horizon
    cost, span, guide, differs = 0.0, state.least_span, 0.0, allowed == NEVER
    if low:
        cost, span, guide = w.current[low - 1].cost, w.current[low - 1].span, w.current[low - 1].guide
    for place in range(low, size):
        entry = w.trial[place]
        cursor = w.cursors[entry.job]
        run = w.runs[cursor.run]
        added = insert(t, run.first, run.last)
        if added == NEVER:
            return NEVER, False
        entry.run = cursor.run
        cursor.run += 1
        state.depth += 1
        cost += added * prices.changeover
        for index in range(run.first, run.last + 1):
            task, memo = t.tasks[index], w.memos[index]
            differs |= task.mode != memo.mode or task.start != memo.start
            cost += prices.breach * max(0.0, task.start - task.limit - EPSILON)
            if task.usual >= 0 and task.mode != task.usual:
                cost += prices.change
        head, tail = t.tasks[run.first], t.tasks[run.last]
        if head.before >= 0 and t.tasks[head.before].fixed and t.tasks[head.before].holds:
            cost += prices.second * _EARLY_MOVE_PRICE * (head.start - head.earliest)
        if tail.closes:
            cost += tail.rate * tail.end + tail.late_rate * max(0.0, tail.end - tail.due)
            span = max(span, tail.end)
        guide += state.spread * tail.end
        entry.cost, entry.span, entry.guide = cost, span, guide
        if high <= place < size - 1:
            if not differs:
                return state.value, True
            was = w.current[place]
            behind = cost - was.cost + guide - was.guide + prices.makespan * (span - was.span)
            if behind > allowed + 2 * state.heat + state.slack:
                return NEVER, True
    value = cost + prices.makespan * span + guide
    if state.calm and value - state.value <= allowed:
        value += _unrest(t, w)
    return value, True


@helper
def _unrest(t: Tables, w: Walk) -> float:
    """The price of the steps that are out of their turn, and of the frozen ones that are disturbed."""
    prices = t.prices[0]
    moved = disturbed = 0
    for unit in range(w.state[0].units):
        line = t.lines[unit]
        length, latest = 0, -1.0
        for place in range(line.first + 1, line.end):
            task, memo = t.tasks[t.queue[place]], w.memos[t.queue[place]]
            stays = task.mode == memo.first_mode
            disturbed += memo.frozen and (not stays or latest > memo.turn)
            latest = max(latest, memo.turn if stays else NEVER)
            if task.mode == task.usual:
                rank = length
                while rank and w.memos[rank - 1].rise > memo.turn:
                    rank -= 1
                w.memos[rank].rise = memo.turn
                moved += rank < length
                length = max(length, rank + 1)
    prices.effort += len(w.memos) >> 2
    return moved * prices.change + disturbed * _FROZEN_BREACH_S * prices.breach


@helper
def _accept(t: Tables, w: Walk, low: int, value: float) -> None:
    state, size = w.state[0], w.state[0].horizon
    for place in range(low, size):
        entry, new = w.current[place], w.trial[place]
        if place < state.depth:
            entry.job, entry.run, entry.cost, entry.span, entry.guide = new.job, new.run, new.cost, new.span, new.guide
        for index in range(w.runs[entry.run].first, w.runs[entry.run].last + 1):
            task, memo = t.tasks[index], w.memos[index]
            if place < state.depth:
                memo.mode, memo.start, memo.room, memo.choice = task.mode, task.start, task.room, task.choice
            else:
                task.choice = memo.choice
    state.value, state.intact = value, state.depth
    worth = value - w.current[size - 1].guide
    if size == len(w.trial) and worth < state.best - 1e-9 * t.prices[0].second:
        state.best = worth
        for index in range(len(w.memos)):
            memo = w.memos[index]
            memo.best_mode, memo.best_start = memo.mode, memo.start


@helper
def _reject(t: Tables, w: Walk, low: int) -> None:
    for place in range(low, w.state[0].horizon):
        entry = w.current[place]
        w.trial[place].job = entry.job
        for index in range(w.runs[entry.run].first, w.runs[entry.run].last + 1):
            t.tasks[index].choice = w.memos[index].choice
