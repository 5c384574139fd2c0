"""Places runs of tasks. A task that comes too late for an earlier one asks it to wait, and the run goes on from there.

A whole plan that is to keep its order on each unit is one run, `in_turn`.
"""

from batchpace.scheduling.graph.tables import EPSILON, NEVER, Tables, Task, TaskMode, TaskRun
from batchpace.scheduling.timing.commit_kernel import FAILED, PLACED, begin, commit, sum_up, withdraw
from batchpace.scheduling.timing.fit_kernel import BANNABLE, choose, frees, ready
from batchpace.scheduling.timing.holding_kernel import hold_back
from batchpace.scheduling.timing.load_kernel import may_join
from batchpace.scheduling.timing.stock_kernel import overflow, spoiled_maker, stocked

_MOST_RETREATS_IN_TURN = 60
"""A task that has been put off this often is chasing itself: the order on the units cannot keep its lags."""
_MOST_RETREATS = 150
"""Between gaps, on top of one for each task that may be in the way."""
_MOST_RETRIED = 30


def lay_out(t: Tables) -> int:
    """Places all runs in their order, putting off those that must wait for another. Returns how many found a place."""
    begin(t)
    count, oldest, last_count = 0, 0, -1
    while count > last_count and count < t.totals.runs:
        last_count = count
        for number in range(t.totals.runs):
            if t.runs[number].rank >= 0:
                continue
            if not _place_past_the_full(t, t.runs[number]):
                if t.runs[number].in_turn:
                    return 0
                continue
            t.runs[number].rank, count = count, count + 1
            while oldest < number and t.runs[oldest].rank >= 0:
                oldest += 1
            count = _retry(t, max(oldest, number - _MOST_RETRIED), number, count)
    sum_up(t)
    if t.totals.moves_loads:
        hold_back(t, -1)
    return count


def _retry(t: Tables, first: int, end: int, count: int) -> int:
    """A run that had to wait is tried again as soon as another has moved, so that it keeps its rank."""
    number = first
    while number < end:
        run = t.runs[number]
        number += 1
        if run.rank < 0 and _may_have_waited(t, run) and _place_somehow(t, run):
            run.rank, count, number = count, count + 1, first
    return count


def _may_have_waited(t: Tables, run: TaskRun) -> bool:
    task = t.tasks[t.sequence[run.first].index]
    return run.short_of >= 0 or task.edge < task.edge_end or t.totals.facts > 0


def _place_past_the_full(t: Tables, run: TaskRun) -> bool:
    """Does not look for a gap where the runs that are like it have found none."""
    if run.like < 0:
        return _place_somehow(t, run)
    like, task = t.runs[run.like], t.tasks[t.sequence[run.first].index]
    run.full_from = run.full_until = ready(t, task)[0]
    if like.full_from <= run.full_from <= like.full_until < NEVER and task.pinned == NEVER:
        run.full_from, run.full_until, task.earliest = like.full_from, like.full_until, like.full_until
    is_placed = _place_somehow(t, run)
    run.full_until = task.start if is_placed else run.full_until
    return is_placed


def _place_somehow(t: Tables, run: TaskRun) -> bool:
    """As chosen if that works, else in any mode, else with no room kept for a cleaning."""
    for attempt in range(1 if run.in_turn else 3):
        differs = attempt == 0
        for position in range(run.first, run.end if attempt else run.first):
            task = t.tasks[t.sequence[position].index]
            differs |= task.choice >= 0 if attempt == 1 else t.totals.cleans and task.next_recipe >= 0
            task.choice, task.next_recipe = -1, task.next_recipe if attempt == 1 else -1
        if differs and place(t, run):
            return True
        if t.totals.short_of >= 0 or not _is_due(t, run):
            break
    run.short_of = t.totals.short_of
    for position in range(run.first, run.end):
        t.tasks[t.sequence[position].index].next_recipe = t.totals.recipes
    return False


def _is_due(t: Tables, run: TaskRun) -> bool:
    return ready(t, t.tasks[t.sequence[run.first].index])[0] < NEVER


def place(t: Tables, run: TaskRun) -> bool:
    """Places all of the run's tasks, or none."""
    totals = t.totals
    totals.in_turn, totals.asks, totals.short_of = run.in_turn or totals.queues, run.in_turn, -1
    makes = False
    for position in range(run.first, run.end):
        task = t.tasks[t.sequence[position].index]
        task.start_from, task.end_from, task.until, task.banned, task.retreats = 0.0, task.postponed, 0.0, 0, 0
        task.least_work, makes = 0.0, makes or task.flow < task.flow_end
    for number in range(totals.stores if makes else 0):
        t.stores[number].touched = t.stores[number].end
    patience = _MOST_RETREATS_IN_TURN * totals.largest_load if run.in_turn else _MOST_RETREATS + totals.tasks
    patience = totals.patience or patience
    position = reached = run.first
    while True:
        if position == run.end:
            back = _overflowing(t, run) if makes else PLACED
            if back == PLACED:
                return True
        elif run.in_turn and position == reached and not _bring_forward(t, position, run.end):
            back = FAILED
        else:
            reached = max(reached, position + 1)
            back = _attempt(t, t.sequence[position].index, run)
            if back == PLACED:
                position += 1
                continue
        fails = not run.first <= back <= position or t.tasks[t.sequence[back].index].retreats > patience
        while position > (run.first if fails else back):
            position -= 1
            withdraw(t, t.sequence[position].index)
        if fails:
            return False
        t.tasks[t.sequence[back].index].retreats += 1


def _attempt(t: Tables, index: int, run: TaskRun) -> int:
    task = t.tasks[index]
    start, end, filled = ready(t, task)
    if start == NEVER:
        return FAILED
    draws = task.flow < task.flow_end
    stocked_at = stocked(t, index, start) if draws else start
    if stocked_at == NEVER:
        return _keep_fresh(t, start, run)
    outcome = choose(t, index, stocked_at, end, filled)
    if outcome == FAILED:
        return _unblock(t)
    if draws and task.start > stocked_at:
        stocked_at = stocked(t, index, task.start)
    if stocked_at > task.start:
        if stocked_at == NEVER:
            return min(outcome, _keep_fresh(t, task.start, run))
        task.start_from = stocked_at
        return min(outcome, task.position)
    if outcome == PLACED:
        t.totals.short_of = -1
        outcome = commit(t, index)
        if outcome != PLACED:
            withdraw(t, index)
    return outcome


def _unblock(t: Tables) -> int:
    """Sends the stay that was in the way to other units."""
    if t.totals.blocker < 0:
        return FAILED
    stay = t.tasks[t.totals.blocker]
    stay = t.tasks[stay.mate] if stay.mate >= 0 else stay  # The batch that was the last to join is of this run.
    while stay.host >= 0:
        stay = t.tasks[stay.host]
    if stay.mode < stay.mode_first:
        return FAILED  # It is in its unit through a step that was never seen, and so cannot be sent elsewhere.
    stay.banned |= 1 << min(stay.mode - stay.mode_first, BANNABLE)
    return stay.position


def _keep_fresh(t: Tables, at: float, run: TaskRun) -> int:
    """Puts off the task whose product has spoiled by `at`."""
    store = t.stores[t.totals.short_of]
    index = spoiled_maker(t, store, at)
    if index < 0:
        return FAILED
    maker = t.tasks[index]
    if run.first <= maker.position < run.end:
        maker.end_from = at - store.life
        return maker.position
    if t.totals.learns:
        maker.postponed = max(maker.postponed, at - store.life)
    return FAILED


def _overflowing(t: Tables, run: TaskRun) -> int:
    """Limits are looked at last, since a later task of the run may make the room."""
    for number in range(t.totals.stores):
        if t.stores[number].limit < NEVER:
            index, end = overflow(t, t.stores[number], run.first, run.end)
            if index >= 0:
                t.totals.short_of, t.tasks[index].end_from = number, max(end, t.tasks[index].end + 10 * EPSILON)
                return t.tasks[index].position if end < NEVER else FAILED
    return PLACED


def _bring_forward(t: Tables, position: int, end: int) -> bool:
    """Moves the first task that can go next to this position. None overtakes another on a unit."""
    t.totals.stamp += 1
    for later in range(position, end):
        index = t.sequence[later].index
        task = t.tasks[index]
        if _can_go(t, task):
            for moved in range(later, position, -1):
                t.sequence[moved].index = t.sequence[moved - 1].index
                t.tasks[t.sequence[moved].index].position = moved
            t.sequence[position].index, task.position = index, position
            return True
        t.totals.effort += 1
        mode = t.modes[max(task.choice, 0)]
        for ref in range(mode.unit, mode.unit if task.stays or task.choice < 0 else mode.unit_end):
            t.units[t.refs[ref].index].claimed = t.totals.stamp
    return False


def _can_go(t: Tables, task: Task) -> bool:
    for number in range(task.edge, task.edge_end):
        before = t.tasks[t.edges[number].before]
        if not (before.placed or before.absent):
            return False
    for number in range(max(task.choice, task.mode_first), task.choice + 1 if task.choice >= 0 else task.mode_end):
        if task.stays or _is_free(t, task, t.modes[number]):
            return True
    return False


def _is_free(t: Tables, task: Task, mode: TaskMode) -> bool:
    for ref in range(mode.unit, mode.unit_end):
        unit = t.units[t.refs[ref].index]
        last = t.queue[unit.end - 1].index
        is_held = t.tasks[last].waiting and not (frees(t, task, last) or (mode.joins and may_join(t, task, mode, last)))
        if unit.claimed == t.totals.stamp or is_held:
            return False
    return True
