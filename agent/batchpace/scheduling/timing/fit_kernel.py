"""Finds one task its mode and its earliest times, moving nothing that is placed."""

from batchpace.scheduling.graph.tables import EPSILON, NEVER, Tables, Task, TaskMode, UnitRow
from batchpace.scheduling.timing.calendar_kernel import (
    end_in_earnest,
    finish,
    next_downtime,
    past_downtime,
    start_for,
    workable,
)
from batchpace.scheduling.timing.cleaning_kernel import book, change_time, unbook
from batchpace.scheduling.timing.commit_kernel import (
    FAILED,
    PLACED,
    added_cost,
    cleared,
    lateness,
    place_for,
)
from batchpace.scheduling.timing.load_kernel import fit_in_load, may_swap

_IDLE_PRICE = 1e-4
BANNABLE = 62


def ready(t: Tables, task: Task) -> tuple[float, float, float]:
    """By the task's edges: its earliest start, its earliest end, and when turns begin to fill its units.

    The start is NEVER while a task before it is not placed. Also sets the limits that facts put on it.
    """
    start, end, filled = max(task.earliest, task.start_from), task.end_from, NEVER
    task.limit, task.enter_by = task.pinned, NEVER
    for number in range(task.edge, task.edge_end):
        edge, before = t.edges[number], t.tasks[t.edges[number].before]
        if before.absent:
            continue
        if not before.placed:
            return NEVER, NEVER, NEVER
        since = before.start if edge.from_start else before.end
        if edge.to_end:
            end = max(end, since + edge.least)
        else:
            start = max(start, since + edge.least)
        if edge.fills:
            filled = min(filled, since)
        if before.fixed:
            work = t.modes[task.mode_first].duration
            task.limit = min(task.limit, since + edge.most - (work if edge.to_end else 0.0))
            if edge.holds:
                task.limit = min(task.limit, before.room - min(edge.transfer, work))
            if edge.fills:
                task.enter_by = min(task.enter_by, max(since, t.totals.now))
    return start, end, filled


def choose(t: Tables, index: int, at: float, end_from: float, filled: float) -> int:
    """Gives the task its best mode and times. If all come too late for tasks before it, asks those to wait."""
    task = t.tasks[index]
    outcome = _choose(t, index, at, end_from, filled, task.fresh_from)
    # A batch is not kept past a hold limit or a pin for the sake of a fresher product.
    is_pressed = task.fresh_from > at and task.limit < NEVER
    if is_pressed and (outcome == FAILED or (outcome == PLACED and task.start > task.limit + EPSILON)):
        return _choose(t, index, at, end_from, filled, 0.0)
    return outcome


def _choose(t: Tables, index: int, at: float, end_from: float, filled: float, fresh_from: float) -> int:
    task, totals = t.tasks[index], t.totals
    low, high = (task.choice, task.choice + 1) if task.choice >= 0 else (task.mode_first, task.mode_end)
    if task.host >= 0:
        low = task.mode_first + t.tasks[task.host].mode - t.tasks[task.host].mode_first
        high = low + 1
    if high > low + 1 and task.starts_in >= 0:
        at = workable(t, 0, 0, task.starts_in, -1, -1, at, 0.0)
    best, soonest, totals.blocker = NEVER, NEVER, -1
    for number in range(low, high):
        mode = t.modes[number]
        work = max(mode.duration * task.stretch, task.least_work)
        if at + work + mode.toll >= best or (task.banned >> min(number - task.mode_first, BANNABLE)) & 1:
            continue
        beaten, end = best - work - mode.toll, max(end_from, _fresh_end(t, task, mode, fresh_from, work))
        enter, start, work, room, cost, idle = _times(t, index, mode, at, end, work, filled, beaten, high - low)
        if start == NEVER:
            continue
        if start == -NEVER:
            return t.tasks[t.queue[t.units[t.refs[mode.unit_end - 1].index].end - 1].index].position
        end = finish(t, mode.works_in, start, work)
        if _overdue(t, task, mode, enter, start, end, False) == PLACED:
            cost += totals.breach * lateness(task, start, enter)
            cost += task.change_price if task.usual >= 0 and number != task.usual else 0.0
            score = end + mode.toll + cost / totals.second + _IDLE_PRICE * idle
            if score >= best:
                continue
            best = score
        elif best < NEVER or enter + start >= soonest:
            continue
        soonest = enter + start
        task.mode, task.enter, task.start, task.end, task.room = number, enter, start, end, room
    if best < NEVER:
        return PLACED
    if soonest == NEVER:
        return FAILED
    return _overdue(t, task, t.modes[task.mode], task.enter, task.start, task.end, True)


def _fresh_end(t: Tables, task: Task, mode: TaskMode, fresh_from: float, work: float) -> float:
    """A batch that is done on Friday, but for a second, must not count as made on Monday."""
    if fresh_from <= 0 or mode.works_in < 0:
        return fresh_from
    order = t.orders[task.order]
    return end_in_earnest(t, mode.works_in, fresh_from, work, min(order.wanted, order.latest))


def _times(
    t: Tables, index: int, mode: TaskMode, at: float, end: float, work: float, filled: float, beaten: float, modes: int
) -> tuple[float, ...]:
    """As `_fit`, with the work after the start. The start is -NEVER if a load has been asked to wait for the task."""
    task = t.tasks[index]
    if mode.joins and task.load >= 0:
        first = place_for(t, t.units[t.refs[mode.unit_end - 1].index], at) - 1
        start, shared, room, cost = fit_in_load(t, index, mode, first, at, end)
        # In a load of its own it would be as the mode before.
        if start < NEVER or modes > 1:
            return start, start, shared, room, cost, 0.0
    since = max(at, start_for(t, mode.works_in, end, work)) if end > at else at
    if task.stays:
        enter, start, room, cost, idle = _fit_in_stay(t, task, mode, since, work)
    else:
        enter, start, room, cost, idle = _fit(t, index, mode, since, work, filled, beaten)
    return enter, start, work, room, cost, idle


def _overdue(t: Tables, task: Task, mode: TaskMode, enter: float, start: float, end: float, asks: bool) -> int:
    """The first position whose task these times come too late for, or PLACED. Facts make no demands."""
    position = PLACED
    for number in range(task.edge, task.edge_end):
        edge, before = t.edges[number], t.tasks[t.edges[number].before]
        if before.fixed or before.absent:
            continue
        end_from = enter if edge.fills else (end if edge.to_end else start) - edge.most + edge.margin
        until = 0.0
        if edge.holds:
            goes_on = task.stays and edge.before == task.host
            until = max(end + task.tail, task.until) if goes_on else cleared(t, edge, mode.works_in, start, end)
        if end_from > before.end + EPSILON or until > before.room + EPSILON:
            position = min(position, before.position)
            if asks:
                before.end_from, before.until = max(before.end_from, end_from), max(before.until, until)
    return position


def _fit_in_stay(t: Tables, task: Task, mode: TaskMode, at: float, work: float) -> tuple[float, ...]:
    """As `_fit`, for a batch that is in the units. If it is there for a fact, the task waits for a downtime to pass."""
    host = t.tasks[task.host]
    at = max(at, t.tasks[host.opener].busy)
    while True:
        at = workable(t, task.need, task.need_end, task.starts_in, task.fits_in, mode.works_in, at, work)
        began, room = at, NEVER if host.fixed else host.room
        for ref in range(mode.unit, mode.unit_end if at < NEVER else mode.unit):
            unit = t.units[t.refs[ref].index]
            at = max(at, unit.blocked)
            if host.fixed:
                until = max(finish(t, mode.works_in, at, work) + task.tail, task.until)
                at = past_downtime(t, unit, at, work, until)
                room = min(room, next_downtime(t, unit, at))
        if at == began:
            return at, at, room, 0.0, 0.0


def _fit(
    t: Tables, index: int, mode: TaskMode, start: float, work: float, filled: float, beaten: float
) -> tuple[float, ...]:
    """The earliest entry and start in a mode, when the batch must be out, the cost, and the idle time before it.

    From a start at `beaten` on, another mode is better.
    """
    task = t.tasks[index]
    is_simple = mode.unit + 1 >= mode.unit_end and mode.works_in < 0
    has_rules = task.need < task.need_end or task.starts_in >= 0 or task.fits_in >= 0 or mode.works_in >= 0
    enter = min(filled, start)
    while start < beaten:
        asked, room, cost, idle, cleans = enter, NEVER, 0.0, 0.0, False
        until = max(task.until, finish(t, mode.works_in, start, work) + task.tail)
        for ref in range(mode.unit, mode.unit_end):
            unit = t.units[t.refs[ref].index]
            enter, place, its_room = _fit_unit(t, task, unit, enter, work + task.tail, until)
            if enter == NEVER:
                return NEVER, NEVER, NEVER, 0.0, 0.0
            room, cleans = min(room, its_room), cleans or unit.cleans
            ahead = t.tasks[t.queue[place - 1].index]
            idle += enter - max(ahead.out, 0.0)
            if unit.change >= 0:
                cost += t.totals.changeover * added_cost(t, unit, task, place)
            if abs(ahead.out - enter) <= EPSILON and may_swap(t, task, t.queue[place - 1].index, enter):
                enter, is_simple = enter + 10 * EPSILON, False
        is_settled = is_simple or enter == asked
        began = start = max(start, enter)
        if has_rules:
            start = workable(t, task.need, task.need_end, task.starts_in, task.fits_in, mode.works_in, start, work)
        if is_settled and start == began and start < beaten:
            asked, extra = _fit_cleanings(t, index, mode, enter) if cleans else (enter, 0.0)
            if asked == enter:
                return enter, start, room, cost + extra, idle
            enter, start = asked, max(start, asked)
        if filled == NEVER:
            enter = start
    return NEVER, NEVER, NEVER, 0.0, 0.0


def _fit_unit(t: Tables, task: Task, unit: UnitRow, at: float, length: float, until: float) -> tuple[float, int, float]:
    """The earliest entry to a unit, the place in its queue, and when the batch must be out."""
    at = max(at, unit.ready)
    began = unit.end if task.endless else place_for(t, unit, max(at, until - 4 * EPSILON))
    for place in range(began, unit.end + 1):
        t.totals.effort += 2 if place == began else place & 1
        ahead = t.tasks[t.queue[place - 1].index]
        is_own = ahead.order == task.order and ahead.out > at + EPSILON
        if (ahead.waiting or is_own) and _is_in_the_way(t, task, t.queue[place - 1].index):
            t.totals.blocker = t.queue[place - 1].index
            continue
        is_begun = place == unit.first + 1 and unit.cleaned_for >= 0
        at = max(at, ahead.out + (0.0 if is_begun else change_time(t, unit, ahead, task)))
        room = NEVER
        if unit.window < unit.window_end:
            at = past_downtime(t, unit, at, length, until)
            room = next_downtime(t, unit, at)
        if place < unit.end:
            behind = t.tasks[t.queue[place].index]
            room = min(room, behind.enter - change_time(t, unit, task, behind))
        if max(at + length, until) <= room + EPSILON:
            return at, place, room
    return NEVER, unit.end, NEVER


def _is_in_the_way(t: Tables, task: Task, entry: int) -> bool:
    """Whether no waiting gets the task in behind this stay: it is open, or a turn that fills the task's unit."""
    if t.tasks[entry].waiting:
        return not frees(t, task, entry)
    for number in range(task.edge, task.edge_end):
        before = t.tasks[t.edges[number].before]
        if t.edges[number].fills and before.entry == entry and not (before.fixed or before.absent):
            return True
    return False


def frees(t: Tables, task: Task, entry: int) -> bool:
    """Whether the task's start alone ends the stay, so that it can follow in the same unit."""
    waiting = t.tasks[entry].waiting
    for number in range(task.edge, task.edge_end):
        edge = t.edges[number]
        if edge.fills:
            return False
        waiting -= edge.holds and edge.transfer == 0 and t.tasks[edge.before].entry == entry
    return waiting == 0


def _fit_cleanings(t: Tables, index: int, mode: TaskMode, enter: float) -> tuple[float, float]:
    """`enter` if the units can be clean by then, else the next time worth trying. And the cost of second cleanings."""
    height, cost, soonest = t.totals.booked, t.totals.cost, enter
    for ref in range(mode.unit, mode.unit_end):
        unit = t.units[t.refs[ref].index]
        if unit.cleans:
            place = place_for(t, unit, enter)
            clean = book(t, t.refs[ref].index, place - 1, index, enter, ref + 1 == mode.unit_end)
            if place < unit.end:
                clean = min(clean, t.tasks[t.queue[place].index].out)
            soonest = max(soonest, clean)
    extra = t.totals.cost - cost
    unbook(t, height)
    t.totals.cost = cost
    return (soonest if soonest > enter + EPSILON else enter), extra
