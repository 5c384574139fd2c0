"""Enters facts and timed tasks in the units' queues, the loads and the stores, and takes them out again."""

from batchpace.scheduling.graph.tables import EPSILON, NEVER, Edge, Tables, Task, TaskMode, UnitRow
from batchpace.scheduling.objective import order_cost
from batchpace.scheduling.timing.calendar_kernel import finish, next_downtime, take
from batchpace.scheduling.timing.cleaning_kernel import batches_with, book, change_cost, unbook
from batchpace.scheduling.timing.load_kernel import leader_for, link, place_of
from batchpace.scheduling.timing.stock_kernel import add_flow, drop_flow, keep_supplies

PLACED, FAILED = 1 << 40, -1
"""What comes of an attempt, unless it is the position in the sequence from which to try again."""


def begin(t: Tables) -> None:
    """Leaves only the facts in the tables."""
    totals = t.totals
    totals.cost = totals.span = totals.cleaning_sum = 0.0
    totals.booked, totals.last = 0, -1
    for number in range(totals.resources):
        resource = t.resources[number]
        resource.end = resource.first + 1
        t.loads[resource.first].at, t.loads[resource.first].amount = -NEVER, 0.0
    for number in range(totals.stores):
        keep_supplies(t, t.stores[number])
    for number in range(totals.units):
        unit = t.units[number]
        unit.end, unit.ready, t.queue[unit.first].index = unit.first + 1, max(unit.blocked, unit.cleaned), unit.past
        t.tasks[unit.past].booking, t.queue[unit.first].amount = -1, unit.batches
        take(t, unit.need, unit.need_end, -1, totals.now, unit.cleaned, 1.0)
    for position in range(t.runs[totals.runs - 1].end if totals.runs else 0):
        task = t.tasks[t.sequence[position].index]
        task.placed, task.position, task.mate, t.orders[task.order].end = False, position, -1, 0.0
    for fact in range(totals.facts):
        task = t.tasks[t.facts[fact].index]
        task.mate, t.orders[task.order].end = -1, 0.0
    for fact in range(totals.facts):
        _enter_fact(t, t.facts[fact].index)
    for fact in range(totals.facts):
        _queue_fact(t, t.tasks[t.facts[fact].index])
    for number in range(totals.units):
        unit = t.units[number]
        head, past = t.tasks[t.queue[unit.first].index], t.tasks[unit.past]
        if (
            past.recipe >= 0
            and head.waiting == 0
            and (past.out > head.out or (past.mate >= 0 and past.out == head.out))
        ):
            t.queue[unit.first].index, head = unit.past, past
        unit.ready, head.excused = max(unit.ready, past.out), head.waiting == 0
        if unit.cleans and head.excused:
            book(t, number, unit.first, -1, 0.0, False)


def _enter_fact(t: Tables, index: int) -> None:
    task = t.tasks[index]
    mode = t.modes[task.mode]
    task.placed, task.enter, task.room = True, task.start, NEVER
    for ref in range(mode.unit, mode.unit_end if task.held_for else mode.unit):
        task.room = min(task.room, next_downtime(t, t.units[t.refs[ref].index], t.totals.now))
    for number in range(task.edge, task.edge_end):
        edge, before = t.edges[number], t.tasks[t.edges[number].before]
        if edge.fills and before.fixed:
            task.enter = min(task.enter, before.end)
    if task.leader >= 0:
        task.mate, t.tasks[task.leader].mate = t.tasks[task.leader].mate, index
    _join(t, index, task.end)
    take(t, task.need, task.need_end, mode.works_in, max(task.start, t.totals.now), task.end, 1.0)
    for ref in range(task.flow, task.flow_end):
        if t.refs[ref].amount > 0:
            add_flow(t, t.stores[t.refs[ref].index], task.end, t.refs[ref].amount, index)
    _charge(t, task)


def _queue_fact(t: Tables, task: Task) -> None:
    """Facts may overlap on a unit. The latest to start counts as the one that is in it."""
    mode = t.modes[task.mode]
    for ref in range(mode.unit, mode.unit_end):
        unit = t.units[t.refs[ref].index]
        head = t.tasks[t.queue[unit.first].index]
        unit.ready = max(unit.ready, t.tasks[task.entry].out)
        if task.start > head.start or (task.start == head.start and task.end >= head.end):
            t.queue[unit.first].index = task.entry


def cleared(t: Tables, edge: Edge, works_in: int, start: float, end: float) -> float:
    """When the batch is out of the units before the edge, if the task after it runs at these times."""
    return end if edge.transfer == NEVER else finish(t, works_in, start, edge.transfer)


def _join(t: Tables, index: int, cleared_by: float) -> None:
    """Lets the task draw the batches that are held for it, and open a stay or go on in one."""
    task = t.tasks[index]
    for number in range(task.edge, task.edge_end):
        edge = t.edges[number]
        if edge.holds:
            source = t.tasks[t.tasks[edge.before].entry]
            edge.cleared = min(cleared(t, edge, t.modes[task.mode].works_in, task.start, task.end), cleared_by)
            edge.was_out, source.out = source.out, max(source.out, edge.cleared)
            source.waiting -= 1
    if task.stays:
        task.entry, task.opener = t.tasks[task.host].entry, t.tasks[task.host].opener
    else:
        task.entry, task.opener = task.leader if task.leader >= 0 else index, index
        task.out, task.busy, task.waiting, task.booking = -NEVER, -NEVER, 0, -1
    stay, opener = t.tasks[task.entry], t.tasks[task.opener]
    task.was_out, task.was_busy = stay.out, opener.busy
    stay.out, opener.busy = max(stay.out, task.end + task.empties), max(opener.busy, task.end)
    stay.waiting += task.held_for


def _charge(t: Tables, task: Task) -> None:
    order, totals = t.orders[task.order], t.totals
    task.was_end = order.end
    if task.closes and task.end > order.end:
        totals.cost += order_cost(order, task.end) - order_cost(order, order.end)
        if task.end > order.latest:
            totals.cost += totals.breach * (task.end - max(order.end, order.latest))
        order.end, totals.span = task.end, max(totals.span, task.end if order.is_batch else 0.0)


def commit(t: Tables, index: int) -> int:
    """Enters a task whose mode and times are set. Unless it returns PLACED, a cleaning does not fit behind it."""
    task, totals = t.tasks[index], t.totals
    mode = t.modes[task.mode]
    task.placed, task.was_cost, task.was_span, task.was_booked = True, totals.cost, totals.span, totals.booked
    totals.effort += 1
    task.previous, totals.last = totals.last, index
    task.leader = leader_for(t, task, mode) if mode.joins else -1
    _join(t, index, NEVER)
    if task.need < task.need_end:
        take(t, task.need, task.need_end, mode.works_in, task.start, task.end, 1.0)
    for ref in range(task.flow, task.flow_end):
        amount = t.refs[ref].amount
        add_flow(t, t.stores[t.refs[ref].index], task.end if amount > 0 else task.start, amount, index)
    for ref in range(mode.unit, mode.unit_end if task.entry == index else mode.unit):
        _enqueue(t, t.refs[ref].index, index)
    if task.leader >= 0:
        _enter_load(t, index, mode)
    _charge(t, task)
    totals.cost += totals.breach * lateness(task, task.start, task.enter)
    if task.usual >= 0 and task.mode != task.usual:
        totals.cost += task.change_price
    if not totals.cleans:
        return PLACED
    outcome = _clean_after(t, task, task, task.end + task.empties)
    for number in range(task.edge, task.edge_end):
        edge = t.edges[number]
        if edge.holds and t.tasks[edge.before].entry != task.entry:
            outcome = min(outcome, _clean_after(t, t.tasks[edge.before], task, edge.cleared))
    return outcome


def lateness(task: Task, start: float, enter: float) -> float:
    return max(0.0, start - task.limit - EPSILON) + max(0.0, enter - task.enter_by - EPSILON)


def place_for(t: Tables, unit: UnitRow, at: float) -> int:
    """The first place in the queue whose stay enters after `at`, or then and for some time."""
    low, high = unit.first + 1, unit.end
    if t.totals.in_turn or unit.every or low == high or t.tasks[t.queue[high - 1].index].enter < at - EPSILON:
        return high
    while low < high:
        middle = (low + high) >> 1
        stay = t.tasks[t.queue[middle].index]
        if stay.enter < at - EPSILON or (stay.out <= at + EPSILON and stay.waiting == 0):
            low = middle + 1
        else:
            high = middle
    return low


def added_cost(t: Tables, unit: UnitRow, task: Task, place: int) -> float:
    """Of the changeovers, if the task goes in at this place."""
    ahead = t.tasks[t.queue[place - 1].index]
    cost = change_cost(t, unit, ahead, task)
    if place < unit.end:
        behind = t.tasks[t.queue[place].index]
        cost += change_cost(t, unit, task, behind) - change_cost(t, unit, ahead, behind)
    return cost


def _enqueue(t: Tables, number: int, index: int) -> None:
    unit, task = t.units[number], t.tasks[index]
    place = place_for(t, unit, task.enter)
    if unit.change >= 0:
        t.totals.cost += t.totals.changeover * added_cost(t, unit, task, place)
    if unit.cleans and t.totals.cleans:
        book(t, number, place - 1, index, task.enter, False)
    for later in range(unit.end, place, -1):
        t.queue[later].index = t.queue[later - 1].index
    if unit.every:
        t.queue[place].amount = batches_with(t, unit, task, place)
    t.queue[place].index, task.place = index, place
    unit.end += 1


def _enter_load(t: Tables, index: int, mode: TaskMode) -> None:
    first, number = t.tasks[index].leader, t.refs[mode.unit_end - 1].index
    link(t, index, first, mode, 1.0)
    if t.units[number].cleans and t.totals.cleans:
        book(t, number, place_of(t, t.units[number], first) - 1, first, t.tasks[first].enter, False)


def _clean_after(t: Tables, inside: Task, last: Task, out: float) -> int:
    """Books the cleanings after the stay that a task is `inside`, if it is over. `last` has its batch `out` then."""
    stay, opener = t.tasks[inside.entry], t.tasks[inside.opener]
    mode = t.modes[stay.mode]
    for ref in range(mode.unit, mode.unit if stay.waiting else mode.unit_end):
        number = t.refs[ref].index
        unit = t.units[number]
        place = place_of(t, unit, inside.entry) if unit.cleans else -1
        if place < unit.first:
            continue
        behind = t.queue[place + 1].index if place + 1 < unit.end else -1
        wanted = t.tasks[behind].enter if behind >= 0 else 0.0
        ready = book(t, number, place, behind, wanted, False)
        if ready == NEVER:
            last.start_from = last.start + max(1.0, t.totals.leave_from - out)
            return last.position
        if behind >= 0 and ready > wanted + EPSILON:
            opener.until = max(opener.until, opener.room + 1.0)
            return opener.position
    return PLACED


def withdraw(t: Tables, index: int) -> None:
    """Undoes the latest `commit`."""
    task, totals = t.tasks[index], t.totals
    mode, stay = t.modes[task.mode], t.tasks[task.entry]
    totals.last = task.previous
    if totals.booked > task.was_booked:
        unbook(t, task.was_booked)
    if task.leader >= 0:
        link(t, index, task.leader, mode, -1.0)
    for ref in range(mode.unit, mode.unit_end if task.entry == index else mode.unit):
        unit = t.units[t.refs[ref].index]
        for later in range(place_of(t, unit, index), unit.end - 1):
            t.queue[later].index = t.queue[later + 1].index
        unit.end -= 1
    for ref in range(task.flow, task.flow_end):
        drop_flow(t, t.stores[t.refs[ref].index], index)
    if task.need < task.need_end:
        take(t, task.need, task.need_end, mode.works_in, task.start, task.end, -1.0)
    stay.out, t.tasks[task.opener].busy = task.was_out, task.was_busy
    stay.waiting -= task.held_for
    for number in range(task.edge_end - 1, task.edge - 1, -1):
        edge = t.edges[number]
        if edge.holds:
            source = t.tasks[t.tasks[edge.before].entry]
            source.out = edge.was_out
            source.waiting += 1
    task.placed, t.orders[task.order].end, totals.cost, totals.span = False, task.was_end, task.was_cost, task.was_span


def sum_up(t: Tables) -> None:
    """Sets when each task's batch leaves, and the cost of the changeovers ahead of tasks that have not started."""
    totals = t.totals
    for index in range(totals.tasks):
        task = t.tasks[index]
        task.leave = task.end + task.empties
    for index in range(totals.tasks):
        task = t.tasks[index]
        for number in range(task.edge, task.edge_end):
            edge, before = t.edges[number], t.tasks[t.edges[number].before]
            if edge.holds:
                before.leave = max(before.leave, edge.cleared if task.placed else NEVER)
    totals.changeover_cost = 0.0
    for number in range(totals.units):
        unit = t.units[number]
        for place in range(unit.first + 1, unit.end):
            ahead, behind = t.tasks[t.queue[place - 1].index], t.tasks[t.queue[place].index]
            totals.changeover_cost += change_cost(t, unit, ahead, behind)
    for row in range(totals.booked):
        totals.changeover_cost += t.bookings[row].cost if t.bookings[row].active else 0.0
