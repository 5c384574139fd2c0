"""Batches that share a unit. The first to be placed leads the load, and the others join it at its times."""

from batchpace.model.orders import QUANTITY_SLACK
from batchpace.scheduling.graph.tables import EPSILON, NEVER, Tables, Task, TaskMode, UnitRow
from batchpace.scheduling.timing.calendar_kernel import finish, next_downtime, start_for, workable
from batchpace.scheduling.timing.cleaning_kernel import batches_with, book, change_cost, change_time, unbook


def own_work(t: Tables, task: Task) -> float:
    return t.modes[task.mode].duration * task.stretch


def load_work(t: Tables, task: Task) -> float:
    """For how long a placed task works: as long as the longest of its load."""
    leader = t.tasks[task.leader] if task.leader >= 0 else task
    work, member = own_work(t, leader), leader.mate
    while member >= 0:
        work, member = max(work, own_work(t, t.tasks[member])), t.tasks[member].mate
    return work


def place_of(t: Tables, unit: UnitRow, index: int) -> int:
    place = unit.end - 1
    while place >= unit.first and t.queue[place].index != index:
        place -= 1
    return place


def may_join(t: Tables, task: Task, mode: TaskMode, index: int) -> bool:
    """Whether that task leads a load which has not begun and has room for this one, whatever their times."""
    leader, unit = t.tasks[index], t.units[t.refs[mode.unit_end - 1].index]
    if not (task.load == leader.load >= 0 and leader.position >= 0) or t.modes[leader.mode].works_in != mode.works_in:
        return False
    count, total = 1, task.quantity
    while index >= 0:
        if t.tasks[index].order == task.order or t.tasks[index].endless or task.endless:
            return False
        count, total, index = count + 1, total + t.tasks[index].quantity, t.tasks[index].mate
    return count <= unit.most and total <= unit.capacity * (1 + QUANTITY_SLACK)


def leader_for(t: Tables, task: Task, mode: TaskMode) -> int:
    """The task whose load starts when this one is timed to, or -1."""
    unit = t.units[t.refs[mode.unit_end - 1].index]
    for place in range(unit.end - 1, unit.first, -1):
        index = t.queue[place].index
        if t.tasks[index].start <= task.start:
            return index if t.tasks[index].start == task.start and may_join(t, task, mode, index) else -1
    return -1


def fit_in_load(t: Tables, index: int, mode: TaskMode, first: int, at: float, end_from: float) -> tuple[float, ...]:
    """The start of the first load from this place that takes the task, its work, when it must be out, and the cost.

    In turn, the last load takes it in any case, and is asked to wait and to last longer if it has to. The start is
    then -NEVER. It is NEVER if there is no such load.
    """
    task, unit = t.tasks[index], t.units[t.refs[mode.unit_end - 1].index]
    own = mode.duration * task.stretch
    for place in range(max(first, unit.first + 1), unit.end):
        t.totals.effort += 1
        leader = t.tasks[t.queue[place].index]
        # In a future, a load that has started is as long as it is.
        asks = t.totals.asks and not leader.fixed
        if not (asks or leader.start >= at - EPSILON) or not may_join(t, task, mode, t.queue[place].index):
            continue
        length = max(load_work(t, leader), leader.least_work)
        work = max(length, own)
        if work > length and not (asks or leader.fixed):
            continue
        start = max(at, leader.start, start_for(t, mode.works_in, end_from, work))
        start = workable(t, task.need, task.need_end, task.starts_in, task.fits_in, mode.works_in, start, work)
        clean, room, cost = _with_mate(t, index, mode, t.queue[place].index)
        start, until = max(start, clean), max(task.until, finish(t, mode.works_in, leader.start, work) + task.tail)
        if start <= leader.start + EPSILON and until <= room + EPSILON and (work == length or leader.fixed):
            return leader.start, work, room, cost
        if asks and start < NEVER:
            leader.start_from, leader.least_work = max(leader.start_from, start), work
            leader.until = max(leader.until, until if until > room + EPSILON else 0.0)
            return -NEVER, work, room, cost
    return NEVER, own, NEVER, 0.0


def _with_mate(t: Tables, index: int, mode: TaskMode, first: int) -> tuple[float, float, float]:
    """Were the task in the load: when the unit would be ready for it, when it must be out, and the added cost."""
    leader, totals, height, before = t.tasks[first], t.totals, t.totals.booked, t.totals.cost
    ready, room = leader.start, NEVER
    link(t, index, first, mode, 1.0)
    for ref in range(mode.unit, mode.unit_end):
        unit = t.units[t.refs[ref].index]
        place = place_of(t, unit, first)
        ahead = t.tasks[t.queue[place - 1].index]
        if unit.cleans and totals.cleans:
            ready = max(ready, book(t, t.refs[ref].index, place - 1, first, leader.enter, True))
        elif not (place == unit.first + 1 and unit.cleaned_for >= 0):
            ready = max(ready, ahead.out + change_time(t, unit, ahead, leader))
        if abs(ahead.out - leader.enter) <= EPSILON and may_swap(
            t, t.tasks[index], t.queue[place - 1].index, ahead.out
        ):
            ready = max(ready, leader.enter + 10 * EPSILON)
        room = min(room, next_downtime(t, unit, leader.start))
        if place + 1 < unit.end:
            behind = t.tasks[t.queue[place + 1].index]
            room = min(room, behind.enter - change_time(t, unit, leader, behind))
    cost = totals.cost - before
    unbook(t, height)
    link(t, index, first, mode, -1.0)
    totals.cost = before
    # The task may make the changeover longer, and then those that are in the load already must be out sooner.
    return ready, room if leader.out <= room + EPSILON else -NEVER, cost


def may_swap(t: Tables, task: Task, entry: int, at: float) -> bool:
    """Whether the batch that leaves the stay at this instant could be waiting for the unit that the task empties."""
    if not (t.tasks[entry].holds or t.tasks[entry].mate >= 0) or t.tasks[entry].excused:
        return False
    for number in range(task.edge, task.edge_end):
        edge, before = t.edges[number], t.tasks[t.edges[number].before]
        is_pressed = edge.holds and before.entry != entry and abs(before.room - at) <= EPSILON
        if edge.transfer == 0 and not before.fixed and (is_pressed or edge.fills):
            return True
    return False


def link(t: Tables, index: int, first: int, mode: TaskMode, sign: float) -> None:
    """Adds the task to a load, or with a `sign` of -1 takes it out again. The changeovers around the load follow."""
    task, leader, unit = t.tasks[index], t.tasks[first], t.units[t.refs[mode.unit_end - 1].index]
    place = place_of(t, unit, first)
    t.totals.cost -= _cost_around(t, unit, place)
    task.mate, leader.mate = (leader.mate, index) if sign > 0 else (-1, task.mate)
    if unit.every:
        t.queue[place].amount = batches_with(t, unit, leader, place)
    t.totals.cost += _cost_around(t, unit, place)


def _cost_around(t: Tables, unit: UnitRow, place: int) -> float:
    cost = 0.0
    for then in range(place, min(place + 2, unit.end)):
        cost += change_cost(t, unit, t.tasks[t.queue[then - 1].index], t.tasks[t.queue[then].index])
    return t.totals.changeover * cost
