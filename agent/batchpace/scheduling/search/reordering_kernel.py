"""Two annealing walks that change a list of tasks and then place all of it again.

In turn, each task goes behind all that is on its units. That can reach any plan, and disturbs the rest least.
To justify, the list is placed with time running backwards, and then forwards in the order that this gave. That closes
the gaps all over a plan at once.
"""

import math

from batchpace.scheduling.compiled import below, uniform
from batchpace.scheduling.graph.tables import NEVER, Tables
from batchpace.scheduling.objective import order_cost, placed_cost
from batchpace.scheduling.search.beam_kernel import Beam, grow
from batchpace.scheduling.search.queue_kernel import change_queues
from batchpace.scheduling.search.sequencing_kernel import Walk, anneal, change_price, dawdling, move_run
from batchpace.scheduling.timing.commit_kernel import begin
from batchpace.scheduling.timing.holding_kernel import hold_back
from batchpace.scheduling.timing.run_kernel import place

IN_GAPS, IN_TURN, JUSTIFIED = 0, 1, 2
_SEVERAL_SHARE, _SHIFT_SHARE = 0.25, 0.05
_MORE_RETREATS = 3
"""Than the current plan needs. A trial that needs more is nearly always chasing itself, which takes long."""


def walk(t: Tables, mirror: Tables, w: Walk, b: Beam) -> float:
    """Moves until the effort is spent. With none, the trial list becomes the current plan. Returns its value."""
    state, totals = w.state, t.totals
    if state.kind == IN_GAPS:
        return grow(t, w, b) if b.state.reach else anneal(t, w)
    stop, is_first = totals.effort + state.effort, state.effort == 0
    totals.patience = 0 if is_first else totals.patience
    while is_first or totals.effort < stop:
        for _ in range(0 if is_first else 1 + below(state, 3) * (uniform(state) < _SEVERAL_SHARE)):
            if state.kind == JUSTIFIED or uniform(state) < _SHIFT_SHARE or not change_queues(t, w):
                _shift(t, w)
        state.trials += 1
        totals.effort += 10 + state.size
        is_placed = _in_turn(t, w) if state.kind == IN_TURN else _justify(t, mirror, w)
        worth, guide = placed_cost(t) if is_placed else NEVER, 0.0
        for position in range(state.size if is_placed else 0):
            index = t.sequence[t.runs[position].end - 1 if state.kind == JUSTIFIED else position].index
            guide += state.spread * t.tasks[index].end
            worth += dawdling(t, t.tasks[index], w.notes[index])
        worth += change_price(t, w) if is_placed and state.penalises_changes else 0.0
        worth += hold_back(t, -1) if is_placed and totals.holds_back else 0.0
        loss = worth + guide - state.value
        accepted = is_placed and (is_first or loss <= -state.heat * math.log(1 - uniform(state)))
        if accepted:
            state.value = worth + guide
        _settle(t, mirror, w, accepted, worth)
        if is_first:
            return worth + guide
    return state.value


def _settle(t: Tables, mirror: Tables, w: Walk, accepted: bool, worth: float) -> None:
    state, span = w.state, t.totals.span
    is_best = accepted and worth < state.best - 1e-9 * t.totals.second
    state.best = worth if is_best else state.best
    for position in range(state.size):
        entry, trial = w.current[position], w.trial[position]
        entry.best_run = trial.placed if is_best else entry.best_run
        trial.run = entry.run = trial.run if accepted else entry.run
    t.totals.patience = 0 if accepted else t.totals.patience
    for index in range(t.totals.tasks):
        task, note = t.tasks[index], w.notes[index]
        if is_best:
            note.best_mode, note.best_start, note.best_next_recipe = task.mode, task.start, task.next_recipe
        if state.kind == IN_TURN:
            task.choice = note.choice = task.mode if accepted else note.choice
            t.totals.patience = max(t.totals.patience, task.retreats + _MORE_RETREATS if accepted else 0)
        elif accepted and task.closes:
            # Going backwards, an order that would cost more if it ended later keeps its end.
            order = t.orders[task.order]
            keeps_end = order_cost(order, span) > order_cost(order, order.end)
            mirror.tasks[index].earliest = span - order.end if keeps_end else 0.0


def _in_turn(t: Tables, w: Walk) -> bool:
    """Each task is an entry of its own, under its own number."""
    for position in range(w.state.size):
        t.sequence[position].index = w.trial[position].run
    begin(t)
    is_placed = place(t, t.runs[0])
    for position in range(w.state.size):
        w.trial[position].run = w.trial[position].placed = t.sequence[position].index
    return is_placed


def _justify(t: Tables, mirror: Tables, w: Walk) -> bool:
    is_placed = _place_from_the_end(mirror, w) and _place_from_the_end(t, w)
    t.totals.effort, mirror.totals.effort = t.totals.effort + mirror.totals.effort, 0
    return is_placed


def _place_from_the_end(t: Tables, w: Walk) -> bool:
    """Places the trial list from its last run to its first, and then sorts it by when they end."""
    runs = t.totals.runs
    begin(t)
    for number in range(runs):
        w.trial[number].placed = w.trial[runs - 1 - number].run
    for number in range(runs):
        run = t.runs[w.trial[number].placed]
        if not place(t, run):
            return False
        end, at = t.tasks[t.sequence[run.end - 1].index].end, number
        while at > 0 and w.trial[at - 1].cost > end:
            w.trial[at].run, w.trial[at].cost = w.trial[at - 1].run, w.trial[at - 1].cost
            at -= 1
        w.trial[at].run, w.trial[at].cost = w.trial[number].placed, end
        t.totals.effort += (number - at) >> 4
    return True


def _shift(t: Tables, w: Walk) -> None:
    """Moves a task in the list, or all of its order. That also decides who gets a resource or a material first."""
    state, size = w.state, w.state.size
    here = below(state, size)
    task = t.tasks[_task_at(t, w, here)]
    reach, step = int(math.exp(uniform(state) * math.log(size))), 1 if uniform(state) < 0.5 else -1
    is_whole = uniform(state) < 0.5
    for position in range(size - 1 if step > 0 else 0, -1 if step > 0 else size, -step):
        if position == here or (is_whole and t.tasks[_task_at(t, w, position)].order == task.order):
            move_run(w, position, max(0, min(size - 1, position + step * reach)))


def _task_at(t: Tables, w: Walk, position: int) -> int:
    run = w.trial[position].run
    return run if w.state.kind == IN_TURN else t.sequence[t.runs[run].first].index
