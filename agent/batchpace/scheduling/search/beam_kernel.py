"""Beam search over the lists near a given one: Balas and Simonetti's dynamic programme, with a few plans to a state.

On a full plant an early change upsets all that follows it, so annealing soon gets stuck with the beginning of its list.
Here lists grow from the front, side by side. A run may go ahead of fewer than `reach` others. Only lists that have
placed the same runs compete, so nothing has to be guessed about what the rest will cost.
"""

from dataclasses import dataclass

from batchpace.scheduling.compiled import uniform
from batchpace.scheduling.graph.tables import NEVER, Ref, Tables
from batchpace.scheduling.objective import placed_cost, waiting_cost
from batchpace.scheduling.search.sequencing_kernel import Walk, change_price, take_back
from batchpace.scheduling.timing.holding_kernel import hold_back
from batchpace.scheduling.timing.run_kernel import place

_ANY, _AS_PLANNED = -1, -2
_MOST_FELT = 12


@dataclass(slots=True)
class Prefix:
    """The beginning of a list: that of `parent`, and one more run."""

    parent: int = -1
    run: int = -1
    mode: int = _AS_PLANNED
    """One that a task of the run must take. Or the kernel picks them all, or all are as in the current plan."""
    next: int = 0
    ahead: int = 0
    """The first place in the given list whose run it lacks, and a bit for each place from there on that it has."""
    score: float = 0.0
    settled: float = 0.0
    """The part of the score that comes from earlier runs and is not in the tables."""


@dataclass(slots=True)
class Depth:
    """A place in the lists."""

    now: float
    price: float
    """What the runs that are still to come pay for each second that all units are taken after `now`."""
    prefix: int = -1
    """The one whose run is in the queues at this depth."""


@dataclass(slots=True)
class BeamState:
    reach: int = 0
    width: int = 0
    """How many prefixes are kept for each set of runs."""
    memory: int = 0
    """Prefixes differ only in so many last runs, or going from one to the next would take ever longer."""
    length: int = 0
    first: int = 0
    end: int = 1
    """`prefixes[first:end]` have this length. Those with a common beginning stand together."""


@dataclass(slots=True)
class Beam:
    prefixes: list[Prefix]
    kept: list[Ref]
    """`width` prefixes and their scores for each value of `Prefix.ahead`."""
    depths: list[Depth]
    shares: list[Ref]
    """Of each unit in the plant's work. Units that are alike have the same."""
    state: BeamState


def grow(t: Tables, w: Walk, b: Beam) -> float:
    """Spends the effort on lists near the trial. In the end the best becomes the trial, and gives its score."""
    beam, stop = b.state, t.totals.effort + w.state.effort
    while beam.length < t.totals.runs and beam.first < beam.end and t.totals.effort < stop:
        _lengthen(t, w, b)
    if beam.length < t.totals.runs or beam.first == beam.end:
        return NEVER
    best = beam.first
    for number in range(beam.first, beam.end):
        best = number if b.prefixes[number].score < b.prefixes[best].score else best
    _go_to(t, w, b, best)
    for depth in range(beam.length):
        w.trial[depth].run = b.prefixes[b.depths[depth].prefix].run
    return b.prefixes[best].score


def _lengthen(t: Tables, w: Walk, b: Beam) -> None:
    beam = b.state
    first, end = beam.first, beam.end
    for parent in range(first, end):
        old = b.prefixes[parent]
        for offset in range(min(beam.reach, t.totals.runs - old.next) if _go_to(t, w, b, parent) else 0):
            # The current plan has no rivals, and stays in the beam for as long as `memory` allows.
            if old.mode == _AS_PLANNED and offset == 0:
                _try(t, w, b, parent, offset, old.mode)
            if not old.ahead >> offset & 1 and _try(t, w, b, parent, offset, _ANY):
                other = _other_mode(t, w, b, w.trial[old.next + offset].run)
                if other != _ANY:
                    _try(t, w, b, parent, offset, other)
    tried, beam.length, beam.first, beam.end = beam.end, beam.length + 1, end, end
    best = end
    for number in range(end, tried):
        new, old = b.prefixes[number], b.prefixes[best]
        best = number if new.next > old.next or (new.next == old.next and new.score < old.score) else best
    root = _ancestor(b, best) if tried > end else -1
    for number in range(end, tried):
        old, new = b.prefixes[number], b.prefixes[beam.end]
        for slot in range(beam.width):
            b.kept[(old.ahead >> 1) * beam.width + slot].index = 0
        if old.score < NEVER and _ancestor(b, number) == root:
            new.parent, new.run, new.mode, new.next, new.ahead = old.parent, old.run, old.mode, old.next, old.ahead
            new.score, new.settled = old.score, old.settled
            beam.end += 1


def _ancestor(b: Beam, number: int) -> int:
    for _ in range(min(b.state.memory, b.state.length)):
        number = b.prefixes[number].parent
    return number


def _try(t: Tables, w: Walk, b: Beam, parent: int, offset: int, mode: int) -> bool:
    """Adds a run to the prefix that is in the queues, and takes it out again. False if it finds no place."""
    old, new = b.prefixes[parent], b.prefixes[b.state.end]
    new.parent, new.run, new.mode = parent, w.trial[old.next + offset].run, mode
    new.next, new.ahead = old.next, old.ahead | 1 << offset
    while new.ahead & 1:
        new.next, new.ahead = new.next + 1, new.ahead >> 1
    if not _place(t, w, new):
        return False
    _score(t, w, b, new)
    take_back(t, w, b.state.length)
    b.state.end += mode == _AS_PLANNED or _keep(b, b.state.end)
    return True


def _go_to(t: Tables, w: Walk, b: Beam, number: int) -> bool:
    """Leaves just this prefix in the queues."""
    depth = b.state.length
    while depth > 0 and (depth > w.state.depth or b.depths[depth - 1].prefix != number):
        depth -= 1
        b.depths[depth].prefix, number = number, b.prefixes[number].parent
    take_back(t, w, depth)
    while depth < b.state.length and _place(t, w, b.prefixes[b.depths[depth].prefix]):
        depth += 1
    return depth == b.state.length


def _place(t: Tables, w: Walk, prefix: Prefix) -> bool:
    run, is_planned = t.runs[prefix.run], prefix.mode == _AS_PLANNED
    for position in range(run.first, run.end):
        task, note = t.tasks[t.sequence[position].index], w.notes[t.sequence[position].index]
        task.choice = note.mode if is_planned else prefix.mode if task.mode_first <= prefix.mode < task.mode_end else -1
        task.postponed, task.next_recipe = note.postponed if is_planned or note.perishes else 0.0, note.next_recipe
    t.totals.effort += 4
    if not place(t, run):
        return False
    w.current[w.state.depth].placed = prefix.run
    w.state.depth += 1
    return True


def _other_mode(t: Tables, w: Walk, b: Beam, number: int) -> int:
    """For a long task of the run that was just tried: a unit of another sort that is free in good time, if any."""
    run, index, longest = t.runs[number], -1, 0.0
    for position in range(run.first, run.end):
        task = t.tasks[t.sequence[position].index]
        if task.host < 0 and task.mode_end > task.mode_first + 1:
            drawn = (task.end - task.start) * uniform(w.state)
            index, longest = (t.sequence[position].index, drawn) if drawn > longest else (index, longest)
    if index < 0:
        return _ANY
    task, best = t.tasks[index], _ANY
    own, soonest = b.shares[t.refs[t.modes[task.mode].unit].index].amount, task.enter + (task.end - task.start) / 2
    for mode in range(task.mode_first, task.mode_end):
        unit = t.refs[t.modes[mode].unit].index
        free = max(task.enter, t.units[unit].ready, _last_out(t, unit)) + uniform(w.state)
        if abs(b.shares[unit].amount - own) > 1e-9 and free < soonest:
            best, soonest = mode, free
    return best


def _last_out(t: Tables, unit: int) -> float:
    return t.tasks[t.queue[t.units[unit].end - 1].index].out


def _score(t: Tables, w: Walk, b: Beam, new: Prefix) -> None:
    """Its cost, and a price for how long it keeps the units from the runs that are still to come."""
    new.settled = b.prefixes[new.parent].settled
    new.settled += 0.1 * w.state.spread * t.tasks[_last_task(t, w, b.state.length)].end
    new.score = placed_cost(t) + new.settled
    if w.state.penalises_changes:
        new.score += change_price(t, w)
    if t.totals.holds_back:
        # What lies far ahead hardly feels this run, so its earliness and lead time count as settled.
        far = b.state.length - _MOST_FELT
        new.score += hold_back(t, _last_task(t, w, far - 1) if far > 0 else -1)
        if far >= 0 and t.tasks[_last_task(t, w, far)].closes:
            order = t.orders[t.tasks[_last_task(t, w, far)].order]
            new.settled += waiting_cost(order, order.late_start, max(order.late_end, order.end))
    depth = b.depths[b.state.length]
    for unit in range(t.totals.units):
        new.score += depth.price * b.shares[unit].amount * max(0.0, _last_out(t, unit) - depth.now)
    t.totals.effort += t.totals.units >> 3


def _last_task(t: Tables, w: Walk, depth: int) -> int:
    return t.sequence[t.runs[w.current[depth].placed].end - 1].index


def _keep(b: Beam, number: int) -> bool:
    """Puts a prefix in the place of the worst with the same runs. Of two with the same score, one is enough."""
    new, first = b.prefixes[number], (b.prefixes[number].ahead >> 1) * b.state.width
    worst = b.kept[first]
    for slot in range(first, first + b.state.width):
        rival = b.kept[slot]
        if rival.index == 0:
            rival.index, rival.amount = number, new.score
            return True
        if abs(rival.amount - new.score) <= 1e-11 * new.score:
            return False
        worst = rival if rival.amount > worst.amount else worst
    if new.score > worst.amount:
        return False
    b.prefixes[worst.index].score = NEVER
    worst.index, worst.amount = number, new.score
    return True
