"""Changeovers, and the cleanings that they take on some units.

Bookings form a stack, so that taking a task out again restores the cleanings that it had displaced.
"""

from batchpace.scheduling.graph.tables import EPSILON, NEVER, Booking, Change, Tables, Task, UnitRow
from batchpace.scheduling.timing.calendar_kernel import take, workable


def change_time(t: Tables, unit: UnitRow, ahead: Task, behind: Task) -> float:
    """The least time on a unit from one batch's leaving to the next one's entering."""
    return _change(t, unit, ahead, behind).time if _changes_over(unit, ahead, behind) else 0.0


def change_cost(t: Tables, unit: UnitRow, ahead: Task, behind: Task) -> float:
    return _change(t, unit, ahead, behind).cost if _changes_over(unit, ahead, behind) else 0.0


def _changes_over(unit: UnitRow, ahead: Task, behind: Task) -> bool:
    return unit.change >= 0 and ahead.recipe >= 0 and (ahead.batch != behind.batch or max(ahead.mate, behind.mate) >= 0)


def _change(t: Tables, unit: UnitRow, ahead: Task, behind: Task) -> Change:
    recipe = behind.recipe if behind.mate < 0 else t.tasks[_hardest(t, unit, ahead, behind.entry)].recipe
    return _change_after(t, unit, ahead, recipe)


def _hardest(t: Tables, unit: UnitRow, ahead: Task, leader: int) -> int:
    """The batch of a load to which the changeover is longest."""
    found, member = leader, t.tasks[leader].mate
    while member >= 0:
        longest = _longest(t, unit, ahead, t.tasks[found].recipe)
        found = member if _is_longer(_longest(t, unit, ahead, t.tasks[member].recipe), longest) else found
        member = t.tasks[member].mate
    return found


def _longest(t: Tables, unit: UnitRow, ahead: Task, recipe: int) -> Change:
    """From any batch of a load to a recipe."""
    found, member = change_between(t, unit, ahead.recipe, recipe), ahead.mate
    while member >= 0:
        other, member = change_between(t, unit, t.tasks[member].recipe, recipe), t.tasks[member].mate
        found = other if _is_longer(other, found) else found
    return found


def _is_longer(one: Change, other: Change) -> bool:
    return one.time > other.time or (one.time == other.time and one.cost > other.cost)


def _change_after(t: Tables, unit: UnitRow, ahead: Task, recipe: int) -> Change:
    own = _longest(t, unit, ahead, recipe)
    if unit.every == 0 or own.time >= t.changes[unit.major].time or (recipe == t.totals.recipes and own.time == 0):
        return own
    return t.changes[unit.major] if t.queue[place_in(t, unit, ahead)].amount >= unit.every else own


def place_in(t: Tables, unit: UnitRow, stay: Task) -> int:
    """Its place in the queue of one of its units, if no stay has gone in ahead of it since."""
    if unit.first < stay.place < unit.end:
        return stay.place
    place = unit.end - 1 if stay.place >= 0 else unit.first
    while place > unit.first and t.tasks[t.queue[place].index].place != stay.place:
        place -= 1
    return place


def batches_with(t: Tables, unit: UnitRow, task: Task, place: int) -> float:
    """The count towards a major cleaning, with the task at this place, the last."""
    last = t.queue[place - 1]
    ahead = t.tasks[last.index]
    if ahead.batch == task.batch and max(ahead.mate, task.mate) < 0:
        return last.amount
    return 1.0 if change_time(t, unit, ahead, task) >= t.changes[unit.major].time else last.amount + 1


def change_between(t: Tables, unit: UnitRow, before: int, after: int) -> Change:
    return t.changes[unit.change + before * (t.totals.recipes + 1) + after]


def book(t: Tables, number: int, place: int, behind: int, enter: float, only_asks: bool) -> float:
    """Books the cleanings after the stay at `place` in a unit's queue, for a task that wants to enter then.

    Returns when it can, or NEVER if the cleaning cannot start in time. With no task, it keeps room for one.
    If it `only_asks`, it adds their cost and takes no resources, and the caller is to `unbook`.
    """
    unit, index = t.units[number], t.queue[place].index
    ahead = t.tasks[index]
    _cancel(t, number, index)
    time = 0.0
    if behind >= 0:
        time = change_time(t, unit, ahead, t.tasks[behind])
    elif ahead.next_recipe >= 0 and ahead.recipe >= 0:
        time = _change_after(t, unit, ahead, ahead.next_recipe).time
    if time == 0:
        return enter
    behind = _hardest(t, unit, ahead, behind) if behind >= 0 else behind
    is_begun = place == unit.first and unit.cleaned_for >= 0
    since = max(ahead.out, t.totals.now, unit.cleaned)
    latest = NEVER if is_begun else ahead.out + unit.within
    is_done = is_begun and unit.cleaned_for >= time
    start = unit.cleaned - time if is_done else _free(t, unit, max(since, min(ahead.clean_from, latest)), time)
    if start > latest + EPSILON and ahead.clean_from > since:
        start = _free(t, unit, since, time)
    if start == NEVER or (start > latest + EPSILON and not ahead.excused):
        t.totals.leave_from = start - unit.within
        return NEVER
    enter = max(enter, start + time)
    if behind >= 0 and enter > start + time + unit.valid_for + EPSILON:
        again = change_between(t, unit, t.tasks[behind].recipe, t.tasks[behind].recipe)
        second = max(start + time, since, enter - unit.valid_for - again.time)
        second = _free(t, unit, second, again.time) if again.time > 0 else enter
        later = NEVER if is_done else _free(t, unit, enter - unit.valid_for - time, time)
        if later < NEVER and later <= latest + EPSILON and later + time <= max(enter, second + again.time):
            start, enter = later, max(enter, later + time)
        elif second < NEVER:
            enter = max(enter, second + again.time)
            if only_asks:
                t.totals.cost += again.cost * t.totals.changeover
            else:
                _push(t, number, index, behind, second, second + again.time, again.cost, -1)
        else:
            t.totals.leave_from = NEVER
            return NEVER
    if not (is_done or only_asks):
        _push(t, number, index, behind, start, start + time, 0.0, -1)
    return enter


def _free(t: Tables, unit: UnitRow, at: float, time: float) -> float:
    return workable(t, unit.need, unit.need_end, unit.starts_in, -1, -1, at, time)


def _cancel(t: Tables, number: int, ahead: int) -> None:
    row = t.tasks[ahead].booking
    while row >= 0:
        if t.bookings[row].active and t.bookings[row].unit == number:
            _push(t, number, ahead, -1, 0.0, 0.0, 0.0, row)
        row = t.bookings[row].earlier


def _push(t: Tables, unit: int, ahead: int, behind: int, start: float, end: float, cost: float, cancels: int) -> None:
    if t.totals.booked == t.totals.most_booked:
        raise OverflowError("there are more cleanings than were foreseen")
    row = t.bookings[t.totals.booked]
    row.unit, row.ahead, row.behind, row.start, row.end, row.cost = unit, ahead, behind, start, end, cost
    row.earlier, row.cancels, row.active = t.tasks[ahead].booking, cancels, False
    t.tasks[ahead].booking = t.totals.booked
    t.totals.booked += 1
    _toggle(t, row if cancels < 0 else t.bookings[cancels])


def unbook(t: Tables, height: int) -> None:
    """Undoes the bookings that lie above this height of the stack."""
    while t.totals.booked > height:
        t.totals.booked -= 1
        row = t.bookings[t.totals.booked]
        t.tasks[row.ahead].booking = row.earlier
        _toggle(t, row if row.cancels < 0 else t.bookings[row.cancels])


def _toggle(t: Tables, row: Booking) -> None:
    unit, sign = t.units[row.unit], -1.0 if row.active else 1.0
    row.active = not row.active
    t.totals.cost += sign * row.cost * t.totals.changeover
    t.totals.cleaning_sum += sign * (row.start + row.end) * (1 + row.unit % 8)
    take(t, unit.need, unit.need_end, -1, row.start, row.end, sign)
