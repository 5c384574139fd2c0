"""Finds how late each placed task can run, if all keep their units and turns and no order ends later than it should.

It goes from the last task to the first, and each tells those before it by when it needs them. Its times are a guide:
the timing kernel makes the plan, and holds starts to them.
"""

from batchpace.model.calendars import LEAST_WORK_S
from batchpace.scheduling.graph.tables import EPSILON, NEVER, Booking, Tables, Task, TaskMode, UnitRow
from batchpace.scheduling.objective import waiting_cost
from batchpace.scheduling.timing.calendar_kernel import finish, start_for, take, window_at, workable
from batchpace.scheduling.timing.cleaning_kernel import change_time, place_in
from batchpace.scheduling.timing.load_kernel import load_work

_FIRST_STEP_BACK_S, _MOST_RETREATS = 600.0, 12


def hold_back(t: Tables, stop: int) -> float:
    """For the tasks that were placed after `stop`. Returns what their earliness and lead times would then cost.

    If `totals.moves_loads`, it heeds the resources too, and leaves their loads at the late times.
    """
    totals = t.totals
    _forget(t, stop)
    index = totals.last if totals.in_turn else _sort(t, stop)
    while index != stop:
        task = t.tasks[index]
        totals.effort += 2
        _shift(t, task)
        short, first = task.wanted_from - task.late_end, _with_its_load(t, index)
        if first != index:
            index = first
        elif short > EPSILON:
            # It cannot follow a task that must start soon after it, so that one has to come forward.
            index, later = task.wanted_by, t.tasks[task.wanted_by]
            task.wanted_from = -NEVER
            later.retreats += 1
            later.start_by = later.late_start - short if later.retreats < _MOST_RETREATS else later.start
        else:
            _tell_those_before(t, index)
            index = task.previous if totals.in_turn else task.earlier
    return _cost(t, stop)


def _with_its_load(t: Tables, index: int) -> int:
    """A load starts as late as all of its batches can. Gives the task to go back to, if one of them has to follow."""
    task, stay = t.tasks[index], t.tasks[t.tasks[index].entry]
    if task.stays or stay.mate < 0:
        return index
    is_sooner, stay.load_by = stay.load_from >= 0 and task.late_start < stay.load_by, task.late_start
    stay.load_from = index if stay.load_from < 0 else stay.load_from
    return stay.load_from if is_sooner else index


def _forget(t: Tables, stop: int) -> None:
    totals, index = t.totals, t.totals.last
    for number in range(totals.stores):
        t.stores[number].needed = NEVER
    for number in range(totals.booked if totals.moves_loads else 0):
        t.bookings[number].late_start = t.bookings[number].start
    while index != stop:
        task, order = t.tasks[index], t.orders[t.tasks[index].order]
        task.end_by = max(task.end, order.end, order.aim)
        task.start_by = NEVER if task.limit == NEVER and task.enter_by == NEVER else task.start
        task.late_start, task.late_end, task.wanted_from, task.retreats = task.start, task.end, -NEVER, 0
        stay = t.tasks[task.entry]
        stay.out_by, stay.load_by, stay.load_from = NEVER, NEVER, -1
        for number in range(task.edge, task.edge_end):
            if t.edges[number].holds:
                t.tasks[t.tasks[t.edges[number].before].entry].out_by = NEVER
        index = task.previous


def _sort(t: Tables, stop: int) -> int:
    """Links tasks that went into gaps by their starts, and gives the last. They were placed roughly in that order."""
    for number in range(t.totals.units):
        for place in range(t.units[number].first + 1, t.units[number].end):
            t.tasks[t.queue[place].index].place = place
    first, index, steps = stop, t.totals.last, 0
    # The links point forwards at first.
    while index != stop:
        task, ahead, behind = t.tasks[index], stop, first
        while behind != stop and _turn(t.tasks[behind]) < _turn(task):
            ahead, behind, steps = behind, t.tasks[behind].earlier, steps + 1
        task.earlier = behind
        if ahead == stop:
            first = index
        else:
            t.tasks[ahead].earlier = index
        index = task.previous
    t.totals.effort += steps >> 3
    last = stop
    while first != stop:
        task = t.tasks[first]
        last, first, task.earlier = first, task.earlier, last
    return last


def _turn(task: Task) -> float:
    """Of two that start together, the one that is further on in its recipe may be making room for the other."""
    return task.start - EPSILON * task.depth


def _shift(t: Tables, task: Task) -> None:
    """Sets the task's latest times, by what it has been told."""
    mode, stay = t.modes[task.mode], t.tasks[task.entry]
    work, end = load_work(t, task), min(task.end_by, stay.out_by - task.empties)
    start = task.start_by if task.stays else min(task.start_by, stay.load_by)
    for number in range(task.edge, task.edge_end):
        edge = t.edges[number]
        if edge.holds and t.tasks[edge.before].entry != task.entry:
            out_by = t.tasks[t.tasks[edge.before].entry].out_by
            start = min(start, _start_by(t, mode.works_in, out_by, min(edge.transfer, work)))
    for ref in range(task.flow, task.flow_end):
        end = min(end, t.stores[t.refs[ref].index].needed if t.refs[ref].amount > 0 else NEVER)
    if task.spread and t.totals.deviations:
        # The room before an order's own end is its safety time.
        needed = stay.out_by - task.empties if task.closes else end
        end = min(end, max(needed - work * task.spread * t.totals.deviations, task.wanted_from))
    start, need_end = min(start, _start_by(t, mode.works_in, end, work)), task.need
    if t.totals.moves_loads:
        need_end = task.need_end
        take(t, task.need, need_end, mode.works_in, task.late_start, task.late_end, -1.0)
    while True:
        start = _latest(t, task.need, need_end, task.starts_in, task.fits_in, mode.works_in, task.start, start, work)
        end = finish(t, mode.works_in, start, work)
        clear = _before_downtime(t, mode, start, task.start - stay.enter, end - start + task.tail)
        for number in range(task.edge, task.edge_end):
            edge = t.edges[number]
            if edge.holds:
                source = t.tasks[t.tasks[edge.before].entry]
                drawn = min(edge.transfer, end - start)
                clear = _before_downtime(t, t.modes[source.mode], clear, task.start - source.enter, drawn)
        if clear == start or start == task.start:
            break
        start = clear
    task.late_start, task.late_end = start, end
    take(t, task.need, need_end, mode.works_in, start, end, 1.0)


def _tell_those_before(t: Tables, index: int) -> None:
    task = t.tasks[index]
    mode, enter = t.modes[task.mode], task.late_start - (task.start - task.enter)
    for number in range(task.edge, task.edge_end):
        edge, before = t.edges[number], t.tasks[t.edges[number].before]
        at = task.late_end if edge.to_end else task.late_start
        if edge.from_start:
            before.start_by = min(before.start_by, at - edge.least)
        else:
            before.end_by = min(before.end_by, at - edge.least)
        wanted = enter if edge.fills else at - edge.most + edge.margin
        if wanted > before.wanted_from or before.wanted_by == index:
            before.wanted_from, before.wanted_by = wanted if task.late_start > task.start else -NEVER, index
    for ref in range(task.flow, task.flow_end):
        store = t.stores[t.refs[ref].index]
        store.needed = min(store.needed, task.late_start if t.refs[ref].amount < 0 else NEVER)
    for ref in range(mode.unit, mode.unit_end if task.entry == index else mode.unit):
        unit = t.units[t.refs[ref].index]
        ahead = t.tasks[t.queue[place_in(t, unit, task) - 1].index]
        time = change_time(t, unit, ahead, task)
        out, row = enter - time, ahead.booking if unit.cleans and time > 0 else -1
        while row >= 0:
            if t.bookings[row].active and t.bookings[row].unit == t.refs[ref].index:
                out = min(out, _clean_late(t, unit, t.bookings[row], enter))
            row = t.bookings[row].earlier
        ahead.out_by = min(ahead.out_by, out)


def _clean_late(t: Tables, unit: UnitRow, row: Booking, by: float) -> float:
    """The latest start of a cleaning that is to end by then."""
    time, need_end = row.end - row.start, unit.need_end if t.totals.moves_loads else unit.need
    take(t, unit.need, need_end, -1, row.late_start, row.late_start + time, -1.0)
    row.late_start = _latest(t, unit.need, need_end, unit.starts_in, -1, -1, row.start, by - time, time)
    take(t, unit.need, need_end, -1, row.late_start, row.late_start + time, 1.0)
    return row.late_start


def _latest(
    t: Tables, need: int, need_end: int, starts_in: int, fits_in: int, works_in: int, low: float, at: float, work: float
) -> float:
    """A start from `low` to `at` that the calendars and resources allow. It steps ever further back for resources."""
    step, caution = _FIRST_STEP_BACK_S, t.totals.caution
    while at > low + EPSILON and (need < need_end or starts_in >= 0 or fits_in >= 0 or works_in >= 0):
        if works_in >= 0:
            at = min(at, _last_open(t, works_in, at + caution + LEAST_WORK_S) - caution - LEAST_WORK_S)
        if starts_in >= 0:
            at = min(at, _last_open(t, starts_in, at + caution) - caution)
        if fits_in >= 0:
            at = min(at, _last_open(t, fits_in, at + work + caution) - work - caution)
        if at <= low or workable(t, need, need_end, starts_in, fits_in, works_in, at, work) <= at + EPSILON:
            break
        at, step = at - step, 1.3 * step
    return at if at > low + EPSILON else low


def _last_open(t: Tables, calendar: int, at: float) -> float:
    """The last instant up to `at` that lies in the calendar."""
    window, row = window_at(t, calendar, at), t.calendars[calendar]
    if window < row.end and t.windows[window].opens <= at + EPSILON:
        return at
    return t.windows[window - 1].closes if window > row.first else -NEVER


def _start_by(t: Tables, calendar: int, end: float, work: float) -> float:
    """The latest start from which work that pauses is done by `end`."""
    if calendar < 0 or end == NEVER or work <= 0:
        return end - work
    last = _last_open(t, calendar, end - LEAST_WORK_S)
    return start_for(t, calendar, _last_open(t, calendar, end) if last == end - LEAST_WORK_S else last, work)


def _before_downtime(t: Tables, mode: TaskMode, at: float, before: float, after: float) -> float:
    """The latest time up to `at` around which the mode's units are up for so long."""
    for ref in range(mode.unit, mode.unit_end):
        unit = t.units[t.refs[ref].index]
        for window in range(unit.window_end - 1, unit.window - 1, -1):
            if t.windows[window].opens + EPSILON < at + after and t.windows[window].closes > at - before + EPSILON:
                at = t.windows[window].opens - after
    return at


def _cost(t: Tables, stop: int) -> float:
    totals, index, cost = t.totals, t.totals.last, 0.0
    for number in range(totals.orders):
        t.orders[number].late_start, t.orders[number].late_end = t.orders[number].began, -NEVER
    while index != stop:
        task, order = t.tasks[index], t.orders[t.tasks[index].order]
        order.late_start = min(order.late_start, task.late_start)
        order.late_end = max(order.late_end, task.late_end if task.closes else -NEVER)
        index = task.previous
    for number in range(totals.orders):
        order = t.orders[number]
        if order.late_end > -NEVER:
            end = max(order.late_end, order.end)
            cost += waiting_cost(order, order.late_start, end) + order.rate * (end - order.end)
    totals.effort += totals.orders >> 2
    return cost
