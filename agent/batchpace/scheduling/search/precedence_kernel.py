"""A plan as a precedence graph: each task waits for its recipe's edges, and for the batch ahead of it in its unit.

Longest paths time a move many times faster than the timing kernel does. They keep lags, holds, changeover times,
calendars and downtime. They leave out resources, materials, cleaning crews and `max_wait`, so they can only flatter
a plan, and the timing kernel has the last word on it.
"""

from dataclasses import dataclass

from batchpace.scheduling.compiled import Dice
from batchpace.scheduling.graph.tables import NEVER, Ref, Tables
from batchpace.scheduling.objective import order_cost
from batchpace.scheduling.timing.calendar_kernel import finish, past_downtime, workable
from batchpace.scheduling.timing.cleaning_kernel import change_cost, change_time


@dataclass(slots=True)
class GraphNode:
    """A task. After the tasks comes a node for each unit, whose queue is a ring through it, and then a blank."""

    head: float = -NEVER
    end: float = -NEVER
    """Its times in the plan that is being tried."""
    floor: float = 0.0
    duration: float = 0.0
    before: int = 0
    least: float = 0.0
    """Its first edge. The others are `arcs[arc:arc_end]`."""
    source: int = 0
    gap: float = 0.0
    """It starts this long after `source`, which empties its unit, has ended or else begun."""
    by_end: bool = True
    follows_calendar: bool = False
    leaves_by_end: bool = True
    is_frozen: bool = False
    arc: int = 0
    arc_end: int = 0
    start: float = -NEVER
    finish: float = -NEVER
    """Its times in the current plan."""
    tail: float = 0.0
    rest: float = 0.0
    """The longest path from its start, and the longest from its end that begins with an edge of its recipe."""
    rank: int = -1
    mark: int = 0
    task: int = 0
    mode: int = -1
    unit: int = -1
    ahead: int = 0
    behind: int = 0
    leaver: int = 0
    linger: float = 0.0
    """The batch is out of its unit this long after `leaver` has ended or else begun."""
    release: float = 0.0
    mode_first: int = 0
    mode_end: int = 0
    shortest: float = 0.0
    usual: int = -1
    turn: float = 0.0
    """The mode and the start that people have seen."""
    price: float = 0.0
    """Of its mode, and of following the node ahead."""
    kept_mode: int = -1
    kept_behind: int = 0
    kept_rank: int = 0
    best_mode: int = -1
    best_start: float = 0.0


@dataclass(slots=True)
class Arc:
    before: int
    least: float
    by_end: bool


@dataclass(slots=True)
class Sink:
    """A task whose time has a price: it closes `order`, or with none it must not start after `limit`."""

    node: int
    order: int
    limit: float
    is_last: bool
    """Of its order's sinks."""
    weight: float = 0.0


@dataclass(slots=True)
class Time:
    at: float


@dataclass(slots=True)
class Insertion:
    """While an order is put back: the place that is being tried for one of its tasks, and the best so far."""

    node: int = 0
    mode: int = 0
    behind: int = 0
    source: int = 0
    start: float = 0.0
    end: float = 0.0
    out: float = 0.0
    """When the node `behind` can start."""
    span: float = 0.0
    price: float = 0.0
    best_mode: int = 0
    best_behind: int = 0


@dataclass(slots=True)
class GraphState(Dice):
    size: int
    """How many tasks are open."""
    blank: int
    sinks: int
    priced_sinks: int
    """The first so many cost more than their share in the makespan."""
    orders: int
    calm_until: float
    """No calendar closes, and no downtime begins, before this."""
    reinserts: bool = False
    effort: int = 0
    """What is left to spend. With none, a call reads the plan from the tables."""
    heat: float = 0.0
    thrift: float = 0.0
    spread: float = 0.0
    """What each second of work, and each second until a sink ends, weighs in `energy`."""
    price: float = 0.0
    work: float = 0.0
    span: float = 0.0
    value: float = 0.0
    energy: float = 0.0
    """The value, and what steers the search across plateaus."""
    kept_span: float = 0.0
    kept_value: float = 0.0
    kept_energy: float = 0.0
    best: float = NEVER
    stale: int = 0
    """From this rank on, heads are out of date."""
    path: int = 0
    stamp: int = 0


@dataclass(slots=True)
class Precedence:
    nodes: list[GraphNode]
    arcs: list[Arc]
    sinks: list[Sink]
    ranked: list[Ref]
    """The open tasks, each after all that it waits for."""
    spare: list[Ref]
    path: list[Ref]
    ends: list[Time]
    """A row of the sinks' ends for the plan, and one for each branch."""
    lags: list[Time]
    """By rank: the longest path from each task's start to each other's, or -NEVER."""
    branches: list[Insertion]
    orders: list[Ref]
    """The first open task of each order."""
    state: GraphState


def link(t: Tables, g: Precedence, index: int, mode: int, behind: int) -> None:
    """Puts a task in a mode, and just ahead of `behind` in that unit's queue. Its rank may then be wrong."""
    node, task, row = g.nodes[index], t.tasks[index], t.modes[mode]
    node.mode, node.duration, node.floor = mode, row.duration, node.release
    node.follows_calendar = task.starts_in >= 0 or task.fits_in >= 0 or row.works_in >= 0
    g.state.work += row.duration
    if behind >= 0:
        node.unit, node.ahead, node.behind = g.nodes[behind].unit, g.nodes[behind].ahead, behind
        unit = t.units[node.unit]
        node.floor = max(node.release, unit.ready)
        node.follows_calendar |= unit.window < unit.window_end
        g.nodes[node.ahead].behind = g.nodes[behind].ahead = index
        tie(t, g, index)
        tie(t, g, behind)


def unlink(t: Tables, g: Precedence, index: int) -> None:
    """Takes a task off its unit. It stays in the graph, at its least duration."""
    node, state = g.nodes[index], g.state
    state.work, state.price = state.work - node.duration, state.price - node.price
    node.source, node.price, node.duration, node.floor = state.blank, 0.0, node.shortest, node.release
    node.unit, node.follows_calendar = -1, False
    g.nodes[node.ahead].behind, g.nodes[node.behind].ahead = node.behind, node.ahead
    tie(t, g, node.behind)


def tie(t: Tables, g: Precedence, index: int) -> None:
    """Makes a task wait for the batch that is ahead of it."""
    node = g.nodes[index]
    if index < t.totals.tasks:
        ahead = g.nodes[node.ahead]
        is_own = ahead.leaver == index
        node.source, node.by_end = ahead.leaver, ahead.leaves_by_end
        node.gap = ahead.linger + changeover(t, node.unit, ahead, node)
        if is_own:
            # A batch cannot be drawn from the unit that it goes into.
            node.source, node.gap = node.ahead, NEVER if ahead.linger or ahead.leaves_by_end else 0.0
        price = pair_price(t, node.unit, ahead, node, node.mode)
        g.state.price, node.price = g.state.price + price - node.price, price


def changeover(t: Tables, unit: int, ahead: GraphNode, behind: GraphNode) -> float:
    row = t.units[unit]
    return change_time(t, row, t.tasks[ahead.task], t.tasks[behind.task]) if row.change >= 0 else 0.0


def pair_price(t: Tables, unit: int, ahead: GraphNode, node: GraphNode, mode: int) -> float:
    """Of the changeover between two tasks, and of the second if it is off its usual unit or out of its turn."""
    row, price = t.units[unit], 0.0
    if row.change >= 0:
        price = t.totals.changeover * change_cost(t, row, t.tasks[ahead.task], t.tasks[node.task])
    if node.usual >= 0 and (mode != node.usual or (ahead.mode == ahead.usual and ahead.turn > node.turn)):
        price += t.tasks[node.task].change_price
    return price


def queue_of(t: Tables, mode: int) -> int:
    """The node of the mode's first unit."""
    return t.totals.tasks + t.refs[t.modes[mode].unit].index


def rerank(g: Precedence, index: int) -> bool:
    """Carries a task, and all that waits for it, past its source. False if the source is one of those."""
    state, nodes = g.state, g.nodes
    node = nodes[index]
    low, high = node.rank, nodes[node.source].rank
    if low < 0:
        return True
    state.stale = min(state.stale, low)
    if high < low:
        return True
    state.stamp += 1
    node.mark, write, carried = state.stamp, low, 0
    for rank in range(low, high + 1):
        number = g.ranked[rank].index
        other = nodes[number]
        waits = state.stamp == max(other.mark, nodes[other.before].mark, nodes[other.source].mark)
        for arc in range(other.arc, other.arc_end):
            waits |= nodes[g.arcs[arc].before].mark == state.stamp
        if waits:
            other.mark, g.spare[carried].index = state.stamp, number
            carried += 1
        else:
            other.rank, g.ranked[write].index = write, number
            write += 1
    for place in range(carried):
        g.ranked[write + place].index = g.spare[place].index
        nodes[g.spare[place].index].rank = write + place
    state.effort -= high - low
    return nodes[node.source].mark != state.stamp


def evaluate(t: Tables, g: Precedence) -> float:
    """Brings the heads up to date, and gives the plan's energy."""
    state, nodes, calm_until = g.state, g.nodes, g.state.calm_until
    for rank in range(state.stale, state.size):
        node = nodes[g.ranked[rank].index]
        source = nodes[node.source]
        at = max(node.floor, nodes[node.before].end + node.least)
        at = max(at, (source.end if node.by_end else source.head) + node.gap)
        for number in range(node.arc, node.arc_end):
            arc = g.arcs[number]
            at = max(at, (nodes[arc.before].end if arc.by_end else nodes[arc.before].head) + arc.least)
        node.head, node.end = at, at + node.duration
        if node.follows_calendar and node.end > calm_until:
            _keep_calendars(t, g, node)
    state.effort -= state.size - state.stale + state.sinks + 10
    state.stale, span, ends = state.size, 0.0, 0.0
    for number in range(state.sinks):
        end = g.ends[number].at = nodes[g.sinks[number].node].end
        span, ends = max(span, end), ends + end
    state.span, state.value = span, state.price + t.totals.makespan * span + sinks_cost(t, g, 0)
    state.energy = state.value + state.thrift * state.work + state.spread * ends
    return state.energy


def _keep_calendars(t: Tables, g: Precedence, node: GraphNode) -> None:
    task, works_in, at = t.tasks[node.task], t.modes[node.mode].works_in, -NEVER
    g.state.effort -= 5
    while at < node.head < NEVER:
        at = node.head = workable(t, 0, 0, task.starts_in, task.fits_in, works_in, node.head, node.duration)
        node.end = finish(t, works_in, at, node.duration)
        if node.unit >= 0:
            node.head = past_downtime(t, t.units[node.unit], at, node.duration, node.end)


def sinks_cost(t: Tables, g: Precedence, row: int) -> float:
    """Of the orders and the breaches, if the sinks end as the row of `ends` from this place on has it."""
    cost = end = 0.0
    for number in range(g.state.priced_sinks):
        sink = g.sinks[number]
        end = max(end, g.ends[row + number].at)
        if sink.is_last:
            cost, end = cost + sink_cost(t, g, sink, end), 0.0
    return cost


def sink_cost(t: Tables, g: Precedence, sink: Sink, end: float) -> float:
    if sink.order >= 0:
        return order_cost(t.orders[sink.order], end)
    return t.totals.breach * max(0.0, end - g.nodes[sink.node].duration - sink.limit)


def find_tails(g: Precedence) -> None:
    """Also takes the heads as the current plan's times."""
    nodes, size = g.nodes, g.state.size
    for rank in range(size):
        node = nodes[g.ranked[rank].index]
        node.start, node.finish, node.tail, node.rest = node.head, node.end, 0.0, 0.0
    for rank in range(size - 1, -1, -1):
        node = nodes[g.ranked[rank].index]
        tail = node.tail = max(node.tail, node.duration + node.rest)
        before, source = nodes[node.before], nodes[node.source]
        before.rest = max(before.rest, node.least + tail)
        source.tail = max(source.tail, tail + node.gap + (source.duration if node.by_end else 0.0))
        for number in range(node.arc, node.arc_end):
            arc, before = g.arcs[number], nodes[g.arcs[number].before]
            before.rest = max(before.rest, arc.least + tail - (0.0 if arc.by_end else before.duration))
    g.state.effort -= size


def accept(t: Tables, g: Precedence) -> None:
    """Makes the plan that was just evaluated the current one."""
    state = g.state
    find_tails(g)
    state.kept_span, state.kept_value, state.kept_energy, state.path = state.span, state.value, state.energy, 0
    if state.value < state.best - 1e-6 * t.totals.second:
        state.best = state.value
        for rank in range(state.size):
            node = g.nodes[g.ranked[rank].index]
            node.best_mode, node.best_start = node.mode, node.start


def read(t: Tables, g: Precedence) -> None:
    """Takes the plan from tables that were timed in turn."""
    state = g.state
    state.price = state.work = 0.0
    for number in range(t.totals.tasks, state.blank):
        g.nodes[number].ahead = g.nodes[number].behind = number
    for rank in range(state.size):
        index = g.ranked[rank].index = t.sequence[rank].index
        node, task = g.nodes[index], t.tasks[index]
        node.rank, node.price = rank, 0.0
        is_queued = not task.stays and t.modes[task.mode].unit < t.modes[task.mode].unit_end
        link(t, g, index, task.mode, queue_of(t, task.mode) if is_queued else -1)
    state.stale, state.best = 0, NEVER
