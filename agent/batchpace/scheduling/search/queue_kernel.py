"""Changes to the units' queues, as changes to a list of single tasks that is placed in turn.

A task that changes its place on one unit alone seldom gains, since its order has other steps and the batches hold
their units. So most changes take a whole order to the side of another, or let two orders trade places.
"""

from batchpace.scheduling.compiled import below, uniform
from batchpace.scheduling.graph.tables import Tables, Task
from batchpace.scheduling.search.sequencing_kernel import Walk, move_run

_TRADE_SHARE, _FOLLOW_SHARE, _PART_SHARE, _JOIN_SHARE = 0.25, 0.45, 0.4, 0.8
_ANY = -1


def change_queues(t: Tables, w: Walk) -> bool:
    """Changes the trial list, or the modes that its tasks must take. False if the draw has led to no change."""
    state, here = w.state, below(w.state, w.state.size)
    index, kind, is_later = w.trial[here].run, uniform(state), uniform(state) < 0.5
    task, mode = t.tasks[index], w.notes[index].choice
    if task.stays:
        return False
    if task.host < 0 and uniform(state) < 0.5:
        mode = task.mode_first + below(state, task.mode_end - task.mode_first)
    other = _neighbour(t, w, here, mode, 1 if is_later else -1, 0.5)
    if other >= 0 and kind < _TRADE_SHARE:
        _trade_places(t, w, index, other)
    elif other >= 0 and kind < _TRADE_SHARE + _FOLLOW_SHARE:
        _follow(t, w, index, other, is_later)
    elif other >= 0 or mode != w.notes[index].choice:
        _leave_load(t, w, index)
        if other >= 0 and (mode == w.notes[index].choice or uniform(state) < 0.5):
            _put_beside(w, index, other, is_later)
        _force(t, index, mode)
    else:
        return False
    return True


def _trade_places(t: Tables, w: Walk, index: int, other: int) -> None:
    """Each task of one order takes the turn and the unit of its counterpart. Or only one end of the order does."""
    first, end = _counterparts(t, index, other)
    if uniform(w.state) < _PART_SHARE:
        first, end = (first, 1) if uniform(w.state) < 0.5 else (0, end)
    for offset in range(first, end):
        one, two = index + offset, other + offset
        here, there = _position(w, one), _position(w, two)
        if here >= 0 and there >= 0:
            w.trial[here].run, w.trial[there].run = two, one
            _force(t, one, _mode_like(t, t.tasks[one], w.notes[two].choice))
            _force(t, two, _mode_like(t, t.tasks[two], w.notes[one].choice))


def _follow(t: Tables, w: Walk, index: int, other: int, is_behind: bool) -> None:
    """Each task of one order goes to the side of its counterpart, on the unit that the kernel picks, or in its load."""
    first, end = _counterparts(t, index, other)
    for offset in range(first, end):
        own, guide = index + offset, other + offset
        if _position(w, own) >= 0 and _position(w, guide) >= 0:
            _leave_load(t, w, own)
            _put_beside(w, own, guide, is_behind)
            task, theirs = t.tasks[own], w.notes[guide].choice
            mode = _mode_like(t, task, theirs) if task.load >= 0 else _ANY
            shares = mode != _ANY and task.load == t.tasks[guide].load and uniform(w.state) < _JOIN_SHARE
            _force(t, own, _joining(t, task, mode) if shares and is_behind else mode)
            if shares and not is_behind:
                _force(t, guide, _joining(t, t.tasks[guide], theirs))


def _leave_load(t: Tables, w: Walk, index: int) -> None:
    """If the task leads a load, the next of its batches takes over. It would otherwise join the load before."""
    mode = w.notes[index].choice
    if t.tasks[index].load >= 0 and not t.modes[mode].joins:
        mate = _neighbour(t, w, _position(w, index), mode, 1, 0.0)
        if mate >= 0 and t.modes[w.notes[mate].choice].joins:
            _force(t, mate, w.notes[mate].choice - 1)


def _neighbour(t: Tables, w: Walk, here: int, mode: int, step: int, chance_to_pass: float) -> int:
    """A task of another order on the mode's unit, from this position in the list on. -1 if there is none."""
    order, unit, found = t.tasks[w.trial[here].run].order, _unit(t, mode), -1
    for position in range(here + step, w.state.size if step > 0 else -1, step):
        index = w.trial[position].run
        if _unit(t, w.notes[index].choice) == unit >= 0 and t.tasks[index].order != order and not t.tasks[index].stays:
            found = index
            if uniform(w.state) >= chance_to_pass:
                break
    return found


def _counterparts(t: Tables, index: int, other: int) -> tuple[int, int]:
    """The range of offsets from two tasks that lie within both their orders."""
    first, end = -min(t.tasks[index].depth, t.tasks[other].depth), 1
    while t.tasks[index + end].order == t.tasks[index].order and t.tasks[other + end].order == t.tasks[other].order:
        end += 1
    return first, end


def _position(w: Walk, index: int) -> int:
    """-1 if the task is not open."""
    for position in range(w.state.size):
        if w.trial[position].run == index:
            return position
    return -1


def _put_beside(w: Walk, index: int, other: int, is_behind: bool) -> None:
    here, there = _position(w, index), _position(w, other)
    move_run(w, here, there + is_behind - (here < there))


def _force(t: Tables, index: int, mode: int) -> None:
    """Gives a task a mode, and its like to those that run in its units. They cannot be given one of their own."""
    guest, order = index + 1, t.tasks[index].order
    if t.tasks[index].host < 0:
        t.tasks[index].choice = mode
    while t.tasks[guest].order == order:
        task = t.tasks[guest]
        if task.host >= 0 and not t.tasks[task.host].fixed:
            host = t.tasks[task.host]
            task.choice = task.mode_first + host.choice - host.mode_first if host.choice >= 0 else _ANY
        guest += 1


def _unit(t: Tables, mode: int) -> int:
    row = t.modes[mode]
    return t.refs[row.unit_end - 1].index if row.unit < row.unit_end else -1


def _mode_like(t: Tables, task: Task, mode: int) -> int:
    """The task's own mode that is like this one of another task."""
    for own in range(task.mode_first, task.mode_end):
        if _unit(t, own) == _unit(t, mode) and t.modes[own].joins == t.modes[mode].joins:
            return own
    return _ANY


def _joining(t: Tables, task: Task, mode: int) -> int:
    return mode + (mode + 1 < task.mode_end and t.modes[mode + 1].joins)
