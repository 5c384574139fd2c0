"""Moves single tasks on the critical path of whatever costs most: the last order, a late one, or a breach."""

import math

from batchpace.scheduling.compiled import below, uniform
from batchpace.scheduling.graph.tables import EPSILON, Tables
from batchpace.scheduling.search.precedence_kernel import (
    GraphNode,
    Precedence,
    accept,
    evaluate,
    link,
    queue_of,
    rerank,
    sink_cost,
    unlink,
)

_OFF_PATH_SHARE, _NEW_PATH_SHARE, _OTHER_UNIT_SHARE = 0.05, 0.05, 0.6


def shift_task(t: Tables, g: Precedence) -> None:
    """Tries one move."""
    state, nodes = g.state, g.nodes
    state.effort -= 12
    if state.path == 0 or uniform(state) < _NEW_PATH_SHARE:
        _trace(t, g)
    is_critical = state.path > 0 and uniform(state) > _OFF_PATH_SHARE
    index = g.path[below(state, state.path)].index if is_critical else g.ranked[below(state, state.size)].index
    node = nodes[index]
    if node.unit < 0 or node.is_frozen:
        return
    old_mode, old_behind = node.mode, node.behind
    if node.mode_first + 1 < node.mode_end and uniform(state) < _OTHER_UNIT_SHARE:
        mode = node.mode_first + below(state, node.mode_end - node.mode_first - 1)
        mode += mode >= old_mode
        behind, length = _on_other_unit(t, g, index, mode)
    else:
        mode = old_mode
        behind, length = _along_unit(g, index, is_critical)
    if behind < 0 or nodes[behind].is_frozen:
        return
    allowed = -state.heat * math.log(1 - uniform(state))
    # At best, all that is not makespan falls away.
    gain = state.kept_value - t.totals.makespan * length - state.thrift * (t.modes[mode].duration - node.duration)
    if gain + allowed < 0:
        return
    if _move(t, g, index, mode, behind) and evaluate(t, g) <= state.kept_energy + allowed:
        accept(t, g)
    else:
        _move(t, g, index, old_mode, old_behind)


def _move(t: Tables, g: Precedence, index: int, mode: int, behind: int) -> bool:
    """False if tasks then wait for each other in a circle."""
    g.state.effort -= 20
    left = g.nodes[index].behind
    unlink(t, g, index)
    link(t, g, index, mode, behind)
    is_sound = True
    for number in (left, index, behind):
        is_sound &= rerank(g, number)
    return is_sound


def _trace(t: Tables, g: Precedence) -> None:
    """Draws a sink by what it would gain from ending sooner, and lists the tasks that hold it up."""
    state, nodes, total = g.state, g.nodes, 0.0
    for number in range(state.sinks):
        sink, end = g.sinks[number], nodes[g.sinks[number].node].finish
        total += t.totals.makespan * (end >= state.kept_span - EPSILON)
        if number < state.priced_sinks:
            total += sink_cost(t, g, sink, end) - sink_cost(t, g, sink, end - 1.0)
        sink.weight = total
    drawn, number, state.path = uniform(state) * total, 0, 0
    while number < state.sinks and g.sinks[number].weight <= drawn:
        number += 1
    index = g.sinks[number].node if number < state.sinks else state.blank
    while nodes[index].rank >= 0:
        node = nodes[index]
        g.path[state.path].index = index
        state.path += 1
        index, ready = _last_edge(g, node)
        freed = _freed(g, node)
        if freed > ready or (freed == ready and uniform(state) < 0.5):
            index = node.source
        if max(freed, ready) < node.floor:
            index = state.blank
    state.effort -= 2 * state.path + state.sinks


def _last_edge(g: Precedence, node: GraphNode) -> tuple[int, float]:
    """The task of its recipe that it waits for longest, and until when."""
    index, ready = node.before, g.nodes[node.before].finish + node.least
    for number in range(node.arc, node.arc_end):
        arc = g.arcs[number]
        at = (g.nodes[arc.before].finish if arc.by_end else g.nodes[arc.before].start) + arc.least
        if at > ready:
            index, ready = arc.before, at
    return index, ready


def _ready(g: Precedence, node: GraphNode) -> float:
    return max(node.release, _last_edge(g, node)[1])


def _freed(g: Precedence, node: GraphNode) -> float:
    return (g.nodes[node.source].finish if node.by_end else g.nodes[node.source].start) + node.gap


def _queues(g: Precedence, node: GraphNode) -> bool:
    """Whether it is a task that waits for its unit, and for another task there."""
    return node.rank >= 0 and g.nodes[node.ahead].rank >= 0 and _freed(g, node) >= _ready(g, node)


def _on_other_unit(t: Tables, g: Precedence, index: int, mode: int) -> tuple[int, float]:
    """A place there, as the node to go ahead of, and about how long the longest path through the task would be."""
    nodes, node, duration = g.nodes, g.nodes[index], t.modes[mode].duration
    ready = _ready(g, node)
    latest = g.state.kept_span - node.rest - duration if t.totals.makespan else node.finish
    at = ready + uniform(g.state) * max(0.0, latest - ready)
    ahead = queue_of(t, mode)
    if nodes[ahead].unit == node.unit:
        return -1, 0.0
    behind = nodes[ahead].behind
    while nodes[behind].rank >= 0 and nodes[behind].start + nodes[behind].finish < 2 * at + duration:
        ahead, behind = behind, nodes[behind].behind
        g.state.effort -= 1
    rest = max(node.rest, nodes[behind].tail if nodes[behind].rank >= 0 else 0.0)
    return behind, max(ready, nodes[ahead].finish) + duration + rest


def _along_unit(g: Precedence, index: int, is_critical: bool) -> tuple[int, float]:
    """As `_on_other_unit`, for a place within the block of tasks that queue for each other on its own unit."""
    nodes, node = g.nodes, g.nodes[index]
    is_later, reach = uniform(g.state) < 0.5, int(0.7 / (1 - uniform(g.state)) ** 1.5) + 1
    first = last = index
    for step in range(reach):
        if is_later and (_queues(g, nodes[nodes[last].behind]) or not (is_critical or step)):
            last = nodes[last].behind
        elif not is_later and (_queues(g, nodes[first]) or not (is_critical or step)):
            first = nodes[first].ahead
        else:
            break
        g.state.effort -= 4
    if first == last or nodes[first].rank < 0 or nodes[last].rank < 0:
        return -1, 0.0
    at, length, beyond = nodes[nodes[first].ahead].finish, 0.0, nodes[last].behind
    number = node.behind if is_later else index
    while number != beyond:
        at = max(at, _ready(g, nodes[number])) + nodes[number].duration
        length = max(length, at + nodes[number].rest)
        if is_later:
            number = beyond if number == index else index if number == last else nodes[number].behind
        else:
            number = first if number == index else beyond if number == node.ahead else nodes[number].behind
    return beyond if is_later else first, max(length, at + nodes[beyond].tail if nodes[beyond].rank >= 0 else 0.0)
