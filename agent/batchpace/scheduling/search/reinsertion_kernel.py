"""Takes a few orders out of the plan, and puts each back where it costs least, pushing the others on as it must.

Where batches hold their units, moving one task at a time nearly always makes them wait for each other in a circle.
"""

import math

from batchpace.scheduling.compiled import below, uniform
from batchpace.scheduling.graph.tables import NEVER, Tables
from batchpace.scheduling.search.critical_kernel import shift_task
from batchpace.scheduling.search.precedence_kernel import (
    GraphNode,
    Precedence,
    accept,
    changeover,
    evaluate,
    find_tails,
    link,
    pair_price,
    queue_of,
    read,
    rerank,
    sinks_cost,
    unlink,
)

_MOST_BRANCHES = 1500
_MOST_TAKEN_OUT = 6


def walk(t: Tables, g: Precedence) -> None:
    """Anneals until the effort is spent."""
    if g.state.effort <= 0:
        read(t, g)
        evaluate(t, g)
        accept(t, g)
    while g.state.effort > 0:
        if g.state.reinserts:
            _reinsert(t, g)
        else:
            shift_task(t, g)


def _reinsert(t: Tables, g: Precedence) -> None:
    state, count = g.state, 2
    while count < _MOST_TAKEN_OUT and uniform(state) < 0.5:
        count += 1
    count, taken = min(count, state.orders), 0
    for rank in range(state.size):
        g.nodes[g.ranked[rank].index].kept_rank = rank
    for place in range(count):
        one, other = g.orders[place], g.orders[place + below(state, state.orders - place)]
        one.index, other.index = other.index, one.index
        for level in range(_list_tasks(t, g, one.index)):
            node = g.nodes[g.branches[level].node]
            node.kept_mode, node.kept_behind, g.path[taken].index = node.mode, node.behind, node.task
            unlink(t, g, node.task)
            taken += 1
    allowed, is_sound, state.stale = state.kept_value - state.heat * math.log(1 - uniform(state)), True, 0
    for place in range(count + 1):
        if is_sound:
            evaluate(t, g)
            is_sound = state.value <= allowed and (place == count or _insert(t, g, g.orders[place].index, allowed))
    if is_sound:
        accept(t, g)
    else:
        _put_back(t, g, taken)


def _put_back(t: Tables, g: Precedence, taken: int) -> None:
    """Restores the current plan. `path` has the tasks in the order in which they were taken out."""
    for place in range(taken):
        if g.nodes[g.path[place].index].unit >= 0:
            unlink(t, g, g.path[place].index)
    for place in range(taken - 1, -1, -1):
        node = g.nodes[g.path[place].index]
        link(t, g, node.task, node.kept_mode, node.kept_behind)
    for index in range(t.totals.tasks):
        node = g.nodes[index]
        if node.rank >= 0:
            node.rank, g.ranked[node.kept_rank].index = node.kept_rank, index
    g.state.effort -= g.state.size + 10 * taken


def _list_tasks(t: Tables, g: Precedence, first: int) -> int:
    """Gives a branch to each of the order's tasks that may move, and counts them."""
    count, index = 0, first
    while index < t.totals.tasks and t.tasks[index].order == t.tasks[first].order:
        node = g.nodes[index]
        if node.mode_first < node.mode_end and not node.is_frozen:
            g.branches[count].node = index
            count += 1
        index += 1
    return count


def _find_lags(g: Precedence) -> None:
    size, lags = g.state.size, g.lags
    for rank in range(size):
        for column in range(rank * size + rank, rank * size + size):
            lags[column].at = -NEVER
        lags[rank * size + rank].at = 0.0
    for rank in range(size - 1, -1, -1):
        node = g.nodes[g.ranked[rank].index]
        for number in range(node.arc - 2, node.arc_end):
            if number >= node.arc:
                index, lag, by_end = g.arcs[number].before, g.arcs[number].least, g.arcs[number].by_end
            elif number == node.arc - 1:
                index, lag, by_end = node.before, node.least, True
            else:
                index, lag, by_end = node.source, node.gap, node.by_end
            before = g.nodes[index]
            lag += before.duration if by_end else 0.0
            theirs, own = before.rank * size, rank * size
            for column in range(rank, size if before.rank >= 0 else 0):
                known, found = lags[theirs + column].at, lags[own + column].at + lag
                lags[theirs + column].at = found if found > known else known
    g.state.effort -= 4 * size + (size * size >> 4)


def _lag(g: Precedence, first: GraphNode, then: GraphNode) -> float:
    return g.lags[first.rank * g.state.size + then.rank].at if 0 <= first.rank <= then.rank else -NEVER


def _insert(t: Tables, g: Precedence, first: int, best: float) -> bool:
    """Branches on each task's unit and gap. False if no place keeps the cost within `best`."""
    find_tails(g)
    _find_lags(g)
    depth, level, found, tried, tie = _list_tasks(t, g, first), 0, False, 0, 1e-6 * t.totals.second
    best += tie
    _begin(t, g, 0)
    while level >= 0 and tried < _MOST_BRANCHES * (1 if found else 20):
        branch = g.branches[level]
        if branch.mode == g.nodes[branch.node].mode_end:
            level -= 1
            if level >= 0:
                _advance(t, g, level, False)
            continue
        tried += 1
        cost, is_hopeless = _try(t, g, level, best)
        if cost < best and level + 1 < depth:
            level += 1
            _begin(t, g, level)
            continue
        if cost < best:
            best, found = cost - tie, True
            for number in range(depth):
                picked = g.branches[number]
                picked.best_mode, picked.best_behind = picked.mode, picked.behind
        _advance(t, g, level, is_hopeless)
    g.state.effort -= tried * (8 + g.state.priced_sinks // 2)
    for number in range(depth if found else 0):
        branch = g.branches[number]
        link(t, g, branch.node, branch.best_mode, branch.best_behind)
        found = found and rerank(g, branch.node) and rerank(g, branch.best_behind)
    return found


def _begin(t: Tables, g: Precedence, level: int) -> None:
    g.branches[level].mode = g.nodes[g.branches[level].node].mode_first - 1
    _advance(t, g, level, True)


def _advance(t: Tables, g: Precedence, level: int, to_next_mode: bool) -> None:
    branch = g.branches[level]
    if to_next_mode or branch.behind >= t.totals.tasks:
        branch.mode += 1
        if branch.mode < g.nodes[branch.node].mode_end:
            branch.behind = g.nodes[queue_of(t, branch.mode)].behind
    else:
        branch.behind = g.nodes[branch.behind].behind


def _try(t: Tables, g: Precedence, level: int, best: float) -> tuple[float, bool]:
    """The least cost with this task in the gap tried, and whether no later gap on the unit can beat `best` either."""
    state, nodes, branch = g.state, g.nodes, g.branches[level]
    node, behind, duration = nodes[branch.node], nodes[branch.behind], t.modes[branch.mode].duration
    ahead = nodes[behind.ahead]
    source, branch.source = nodes[ahead.leaver], ahead.leaver
    if behind.is_frozen or _lag(g, behind, source) > -NEVER:
        return NEVER, False
    lag = ahead.linger + changeover(t, behind.unit, ahead, node) + (source.duration if ahead.leaves_by_end else 0.0)
    start = max(node.head, t.units[behind.unit].ready, source.head + lag)
    for number in range(level - 1, -1, -1):
        earlier = g.branches[number]
        own = nodes[earlier.node]
        if _lag(g, behind, nodes[earlier.source]) > -NEVER:
            return NEVER, False
        path = _lag(g, nodes[earlier.behind], source)
        if own.leaver >= branch.node and path > -NEVER:
            return NEVER, True
        start = max(start, earlier.out + path + lag, earlier.end - own.duration + _lag(g, own, node))
    branch.start, branch.end = start, start + duration
    branch.span = g.branches[level - 1].span if level else state.span
    branch.price = g.branches[level - 1].price if level else state.price
    row = (level + 1) * state.sinks
    for number in range(state.priced_sinks):
        g.ends[row + number].at = g.ends[row - state.sinks + number].at
    _delay(g, level, node, branch.end - node.duration)
    for number in range(level):
        earlier = g.branches[number]
        own, then = nodes[earlier.node], nodes[earlier.behind]
        if own.leaver == branch.node:
            left = (branch.end if own.leaves_by_end else start) + own.linger
            earlier.out = left + changeover(t, then.unit, own, then)
            _delay(g, level, then, earlier.out)
    if _least_cost(t, g, level) >= best:
        return NEVER, True
    branch.out = branch.end + node.linger + changeover(t, behind.unit, node, behind)
    branch.price += pair_price(t, behind.unit, ahead, node, branch.mode)
    if behind.rank >= 0:
        branch.price += pair_price(t, behind.unit, node, behind, behind.mode) - behind.price
    _delay(g, level, behind, branch.out)
    return _least_cost(t, g, level), False


def _delay(g: Precedence, level: int, node: GraphNode, start: float) -> None:
    """Passes a later start on to the branch's sinks."""
    if node.rank >= 0 and start > node.head:
        g.branches[level].span, row = max(g.branches[level].span, start + node.tail), (level + 1) * g.state.sinks
        for number in range(g.state.priced_sinks):
            sink, end = g.nodes[g.sinks[number].node], g.ends[row + number]
            end.at = max(end.at, start + _lag(g, node, sink) + sink.duration)


def _least_cost(t: Tables, g: Precedence, level: int) -> float:
    branch = g.branches[level]
    return branch.price + t.totals.makespan * branch.span + sinks_cost(t, g, (level + 1) * g.state.sinks)
