"""Simulated annealing on the order in which runs of tasks go into the gaps.

A move changes that list, or what a task is told, and only what comes after the change is placed again.
"""

import math
from dataclasses import dataclass

from batchpace.scheduling.compiled import Dice, below, uniform
from batchpace.scheduling.graph.tables import NEVER, Ref, Rows, Tables, Task
from batchpace.scheduling.objective import placed_cost
from batchpace.scheduling.timing.commit_kernel import begin, commit, withdraw
from batchpace.scheduling.timing.holding_kernel import hold_back
from batchpace.scheduling.timing.run_kernel import place

_EARLY_MOVE_PRICE = 1e-6
"""Among equal plans, one that moves held batches on sooner wins."""
_FROZEN_BREACH_S = 30.0
"""Disturbing a frozen step counts as a breach this long."""
_MOST_PASSED = 10

_FURTHEST_MATE = 15
_RETELL_SHARE, _SKIP_SHARE, _SWAP_SHARE, _SINGLE_SHARE = 0.15, 0.7, 0.4, 0.85


@dataclass(slots=True)
class Entry:
    """A place in the list, with the sums up to and including it."""

    run: int
    cost: float = 0.0
    guide: float = 0.0
    """Steers the search across plateaus, and is no part of a plan's worth."""
    cleanings: float = 0.0
    best_run: int = 0
    placed: int = 0
    """The run that is in the queues at this depth."""
    spare: int = 0
    mark: int = 0
    """Of the run that has this row's number."""


@dataclass(slots=True)
class TaskNote:
    """What the search remembers of a task."""

    first_mode: int = -1
    turn: float = 0.0
    """Its mode and its start in the plan that the solve began with."""
    frozen: bool = False
    price: float = 0.0
    """Of a change to all the steps of its stay."""
    frees: bool = False
    """It moves a batch on that is held now."""
    perishes: bool = False
    """What it makes may spoil."""
    mode: int = -1
    enter: float = 0.0
    start: float = 0.0
    end: float = 0.0
    room: float = 0.0
    choice: int = -1
    postponed: float = 0.0
    next_recipe: int = -1
    best_mode: int = -1
    best_start: float = 0.0
    best_postponed: float = 0.0
    best_next_recipe: int = -1
    rise: float = 0.0
    """Scratch for counting turns."""


@dataclass(slots=True)
class WalkState(Dice):
    spread: float
    """The price of each second until a run ends, in `Entry.guide`."""
    slack: float
    """How far a half-placed trial may be behind, in the hope that the rest makes up for it."""
    heat: float = 0.0
    effort: int = 0
    """What the next call may spend."""
    kind: int = 0
    """Which of the walks on a list this is."""
    penalises_changes: bool = False
    reserves: bool = False
    """Some cleanings need room kept for them."""
    size: int = 0
    """Of the list."""
    cursor: int = 0
    value: float = NEVER
    best: float = NEVER
    depth: int = -1
    """How many entries are in the queues."""
    intact: int = 0
    """How many of those lie as in the current plan."""
    trials: int = 0
    stamp: int = 0


@dataclass(slots=True)
class Walk:
    current: list[Entry]
    trial: list[Entry]
    awaits: list[Rows]
    """For each run, those in `links` that must come before it."""
    links: list[Ref]
    notes: list[TaskNote]
    state: WalkState


def anneal(t: Tables, w: Walk) -> float:
    """Moves until the kernel has spent the effort.

    With none, it takes the trial list and what the tasks are told as the current plan. Returns that plan's value.
    """
    state, totals = w.state, t.totals
    if state.depth < 0:
        begin(t)
        state.depth = 0
    stop, fresh = totals.effort + state.effort, state.effort == 0
    while fresh or totals.effort < stop:
        low, high, allowed = 0, totals.runs, NEVER
        if not fresh:
            low, high = _mutate(t, w)
            allowed = -state.heat * math.log(1 - uniform(state))
        state.trials += 1
        totals.effort += 10 + ((t.totals.runs - low) >> 3)
        _rewind(t, w, low)
        value = _decode(t, w, low, high, allowed)
        if value < NEVER and (fresh or value - state.value <= allowed):
            _accept(t, w, low, value)
        else:
            _reject(t, w, low)
        if fresh:
            return value
    return state.value


def _mutate(t: Tables, w: Walk) -> tuple[int, int]:
    """Changes the trial. Returns the first and last place that this touches."""
    state, size = w.state, t.totals.runs
    # Going down the list, a move finds all that comes before it still in the queues.
    low = state.cursor = (state.cursor or size) - 1
    if (uniform(state) < _RETELL_SHARE or low + 1 == size) and _retell(t, w, low):
        return low, low
    high = low
    for _ in range(4):
        high = min(low + int(math.exp(uniform(state) * math.log(size))), size - 1)
        if _order_at(t, w, high) != _order_at(t, w, low):
            break
    here, there = (low, high) if uniform(state) < 0.5 else (high, low)
    one, other = w.trial[here].run, w.trial[there].run
    kind = uniform(state)
    if kind < _SWAP_SHARE:
        move_run(w, here, there)
        for place_now in range(low, high + 1):
            if w.trial[place_now].run == other:
                move_run(w, place_now, here)
                break
    else:
        for _ in range(min(1 if kind < _SINGLE_SHARE else 2 + below(state, 3), high - low)):
            move_run(w, here, there)
    # Modes that were forced for the old list seldom suit the new one.
    extent = uniform(state)
    for entry in range(low, size if extent < 0.6 else high + 1):
        number = w.current[entry].run
        if extent < 0.8 or (extent < 0.9 and number in (one, other)):
            for position in range(t.runs[number].first, t.runs[number].end):
                task, note = t.tasks[t.sequence[position].index], w.notes[t.sequence[position].index]
                task.choice, task.postponed = -1, task.postponed if note.perishes or task.load >= 0 else 0.0
    return low, high


def _order_at(t: Tables, w: Walk, entry: int) -> int:
    return t.tasks[t.sequence[t.runs[w.trial[entry].run].first].index].order


def _retell(t: Tables, w: Walk, entry: int) -> bool:
    """Forces a task of the run into another mode or frees it, puts it off, or changes the room kept after it."""
    state, run = w.state, t.runs[w.current[entry].run]
    for _ in range(3):
        index = t.sequence[run.first + below(state, run.end - run.first)].index
        task, note = t.tasks[index], w.notes[index]
        if task.load >= 0 and uniform(state) < 0.5 and _await_mate(t, w, entry, index):
            return True
        if note.perishes and uniform(state) < 0.5:
            shift = (note.end - note.start) * math.exp(6 * uniform(state) - 4) * (1 if uniform(state) < 0.5 else -1)
            task.postponed = 0.0 if task.postponed > 0 and uniform(state) < 0.4 else note.end + shift
            return True
        if state.reserves and not task.stays and uniform(state) < 0.1:
            task.next_recipe = -1 if task.next_recipe >= 0 else t.totals.recipes
            return True
        if task.mode_end > task.mode_first + 1 and task.host < 0:
            other = task.mode_first + below(state, task.mode_end - task.mode_first - 1)
            frees = task.choice >= 0 and uniform(state) < 0.5
            task.choice = -1 if frees else other + (other >= note.mode)
            return True
    return run.end > run.first + 1 and uniform(state) < _SKIP_SHARE and _skip_gap(t, task, note)


def _await_mate(t: Tables, w: Walk, entry: int, index: int) -> bool:
    """Puts a task off until another of its load, from further down the list, is ready. Or lets it go again."""
    task, note, state = t.tasks[index], w.notes[index], w.state
    if task.postponed > 0 and uniform(state) < 0.5:
        task.postponed = 0.0
        return True
    for later in range(entry + 1, min(entry + _FURTHEST_MATE, state.size)):
        run = t.runs[w.current[later].run]
        for position in range(run.first, run.end):
            other = t.tasks[t.sequence[position].index]
            ready = other.earliest
            for number in range(other.edge, other.edge_end if other.load == task.load else other.edge):
                ready = max(ready, w.notes[t.edges[number].before].end + t.edges[number].least)
            if other.load == task.load and ready > note.start and uniform(state) < 0.6:
                task.postponed = ready + t.modes[note.mode].duration
                return True
    return False


def _skip_gap(t: Tables, task: Task, note: TaskNote) -> bool:
    """Puts a task behind the next batch in its unit. Where waits tie steps, the earliest gap may be a poor one."""
    mode = t.modes[note.mode]
    for ref in range(mode.unit, min(mode.unit + 1, mode.unit_end)):
        unit = t.units[t.refs[ref].index]
        for place_now in range(unit.first + 1, unit.end):
            stay = t.tasks[t.queue[place_now].index]
            if stay.enter > note.start and stay.order != task.order:
                task.postponed = stay.out + mode.duration
                return True
    return False


def move_run(w: Walk, here: int, there: int) -> None:
    """Moves a run in the trial list, and with it those that it could not pass."""
    w.state.stamp += 1
    stamp, step, kept, dragged = w.state.stamp, 1 if there > here else -1, here, 0
    for entry in range(here, there + step, step):
        number = w.trial[entry].run
        goes = entry == here or w.trial[number].mark == stamp
        for link in range(w.awaits[number].first, w.awaits[number].end):
            if step > 0:
                goes |= w.trial[w.links[link].index].mark == stamp
            elif goes:
                w.trial[w.links[link].index].mark = stamp
        if goes:
            w.trial[number].mark, w.trial[dragged].spare = stamp, number
            dragged += 1
        else:
            w.trial[kept].run = number
            kept += step
    for count in range(dragged):
        w.trial[kept + step * count].run = w.trial[count].spare


def take_back(t: Tables, w: Walk, depth: int) -> None:
    """Takes all but the first `depth` runs out of the queues."""
    state = w.state
    state.intact = min(state.intact, depth)
    while state.depth > depth:
        state.depth -= 1
        run = t.runs[w.current[state.depth].placed]
        for position in range(run.end - 1, run.first - 1, -1):
            withdraw(t, t.sequence[position].index)


def _rewind(t: Tables, w: Walk, depth: int) -> None:
    """Leaves just the current plan's first `depth` entries in the queues."""
    state = w.state
    take_back(t, w, min(depth, state.intact))
    while state.depth < depth:
        entry = w.current[state.depth]
        for position in range(t.runs[entry.run].first, t.runs[entry.run].end):
            index = t.sequence[position].index
            task, note = t.tasks[index], w.notes[index]
            task.mode, task.room = note.mode, note.room
            task.enter, task.start, task.end = note.enter, note.start, note.end
            commit(t, index)
            t.totals.cost += dawdling(t, task, note)
        entry.placed = entry.run
        state.depth += 1
    state.intact = depth


def _decode(t: Tables, w: Walk, low: int, high: int, allowed: float) -> float:
    """The trial's value, or NEVER once it is hopeless.

    Past `high`, the trial and the current plan have placed the same runs, so their sums can be compared.
    """
    state, totals = w.state, t.totals
    guide, differs = w.current[low - 1].guide if low else 0.0, allowed == NEVER
    for number in range(low, t.totals.runs):
        entry = w.trial[number]
        reach = _place_next(t, w, number)
        if reach < 0:
            return NEVER
        run, high = t.runs[entry.run], max(high, reach) if reach > number else high
        w.current[number].placed = entry.run
        state.depth += 1
        end = 0.0
        for position in range(run.first, run.end):
            task, note = t.tasks[t.sequence[position].index], w.notes[t.sequence[position].index]
            differs |= task.mode != note.mode or task.start != note.start
            end = max(end, task.end)
            totals.cost += dawdling(t, task, note)
        guide += state.spread * end
        entry.cost, entry.guide = placed_cost(t), guide
        entry.cleanings = totals.cleaning_sum
        if high <= number < t.totals.runs - 1:
            if not differs and abs(entry.cleanings - w.current[number].cleanings) < 1e-3:
                return state.value
            was = w.current[number]
            if entry.cost - was.cost + guide - was.guide > allowed + 2 * state.heat + state.slack:
                return NEVER
    value = placed_cost(t) + guide
    if totals.holds_back and value - state.value <= allowed:
        value += hold_back(t, -1)
    if state.penalises_changes and value - state.value <= allowed:
        value += change_price(t, w)
    return value


def _place_next(t: Tables, w: Walk, number: int) -> int:
    """Places the run at this place, or if it waits for a store the next that can go. Gives where that stood, or -1."""
    for other in range(number, min(number + _MOST_PASSED, t.totals.runs)):
        w.trial[number].run, w.trial[other].run = w.trial[other].run, w.trial[number].run
        if place(t, t.runs[w.trial[number].run]):
            return other
        if other == number and t.totals.short_of < 0:
            break
    return -1


def dawdling(t: Tables, task: Task, note: TaskNote) -> float:
    return t.totals.second * _EARLY_MOVE_PRICE * (task.start - task.earliest) if note.frees else 0.0


def change_price(t: Tables, w: Walk) -> float:
    """The price of the steps that are out of their turn, and of the frozen ones that are disturbed."""
    moved, disturbed = 0.0, 0
    for number in range(t.totals.units):
        unit = t.units[number]
        length, latest = 0, -1.0
        for place_now in range(unit.first + 1, unit.end):
            task, note = t.tasks[t.queue[place_now].index], w.notes[t.queue[place_now].index]
            stays = task.mode == note.first_mode
            disturbed += note.frozen and (not stays or latest > note.turn)
            latest = max(latest, note.turn if stays else NEVER)
            if task.mode == task.usual:
                rank = length
                while rank and w.notes[rank - 1].rise > note.turn:
                    rank -= 1
                w.notes[rank].rise = note.turn
                moved += note.price * (rank < length)
                length = max(length, rank + 1)
    t.totals.effort += t.totals.tasks >> 2
    return moved + disturbed * _FROZEN_BREACH_S * t.totals.breach


def _accept(t: Tables, w: Walk, low: int, value: float) -> None:
    state = w.state
    for number in range(low, t.totals.runs):
        entry, new = w.current[number], w.trial[number]
        if number < state.depth:
            entry.run, entry.cost, entry.guide, entry.cleanings = new.run, new.cost, new.guide, new.cleanings
        for position in range(t.runs[entry.run].first, t.runs[entry.run].end):
            task, note = t.tasks[t.sequence[position].index], w.notes[t.sequence[position].index]
            if number >= state.depth:
                _tell_again(task, note)
                continue
            note.mode, note.room = task.mode, task.room
            note.enter, note.start, note.end = task.enter, task.start, task.end
            note.choice, note.postponed, note.next_recipe = task.choice, task.postponed, task.next_recipe
    state.value, state.intact = value, state.depth
    worth = value - w.current[t.totals.runs - 1].guide
    if worth < state.best - 1e-9 * t.totals.second:
        state.best = worth
        for number in range(t.totals.runs):
            w.current[number].best_run = w.current[number].run
        for index in range(t.totals.tasks):
            note = w.notes[index]
            note.best_mode, note.best_start, note.best_next_recipe = note.mode, note.start, note.next_recipe
            note.best_postponed = note.postponed


def _reject(t: Tables, w: Walk, low: int) -> None:
    for number in range(low, t.totals.runs):
        run = w.trial[number].run = w.current[number].run
        for position in range(t.runs[run].first, t.runs[run].end):
            _tell_again(t.tasks[t.sequence[position].index], w.notes[t.sequence[position].index])


def _tell_again(task: Task, note: TaskNote) -> None:
    task.choice, task.postponed, task.next_recipe = note.choice, note.postponed, note.next_recipe
