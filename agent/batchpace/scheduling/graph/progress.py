"""What has become of each order: which tasks are open, and why any cannot be planned."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field

from batchpace.scheduling.graph.modes import Units
from batchpace.scheduling.graph.routes import OrderRoute
from batchpace.scheduling.graph.tables import NEVER, Edge, Task
from batchpace.scheduling.graph.task_graph import TaskGraph
from batchpace.scheduling.problem import Problem
from batchpace.scheduling.records import unpacked


@dataclass(frozen=True, slots=True)
class OrderProgress:
    """How far an order has come. Tasks count from its first."""

    started: frozenset[int]
    passed: tuple[int, ...]
    """Those that ran unseen, since one after them has started."""
    open: tuple[int, ...]


def progress_of(route: OrderRoute, started: frozenset[int]) -> OrderProgress:
    if started not in route.memo:
        behind = set(started)
        for edge in reversed(unpacked(Edge, route.edges) if started else ()):
            if edge.after in behind and not (edge.to_end or edge.from_start):
                behind.add(edge.before)
        rest = tuple(index for index in range(len(route.names)) if index not in behind)
        route.memo[started] = OrderProgress(started, tuple(sorted(behind - started)), rest)
    state: OrderProgress = route.memo[started]
    return state


@dataclass(slots=True)
class Obstacles:
    """The orders that cannot be finished."""

    reasons: dict[int, str] = field(default_factory=dict)
    kept: dict[int, tuple[int, ...]] = field(default_factory=dict)
    """Their tasks that are planned even so."""
    out: set[str] = field(default_factory=set)
    """The units that take no batch any more."""


def find_obstacles(
    problem: Problem,
    graph: TaskGraph,
    progress: list[OrderProgress],
    given_up: Mapping[str, str],
    unit_sets: Callable[[int], Collection[Units]],
    homeless: Collection[int],
) -> Obstacles:
    """A batch that can never move on keeps its unit, which may stop further orders."""
    situation = problem.situation
    found = Obstacles(out={unit for unit, past in situation.units.items() if past.blocked_until_s == NEVER})
    trapped = {graph.numbers.get(key) for key, at_s in situation.not_before_s.items() if at_s == NEVER}
    stopped = {graph.order_numbers[order]: reason for order, reason in given_up.items()}
    if not (found.out or trapped or homeless or stopped or any(route.obstacles for route in graph.distinct)):
        return found

    def obstacle(index: int, route: OrderRoute, local: int) -> str:
        if index in trapped:
            return f"its batch cannot move on to {route.names[local]}"
        if index in homeless:
            return f"it is not known which unit its batch is in for {route.names[local]}"
        if local in route.obstacles:
            return route.obstacles[local]
        if found.out and not any(found.out.isdisjoint(units) for units in unit_sets(index)):
            return f"every unit that could run {route.names[local]} is out of use"
        return ""

    known = None
    while known != (len(found.out), len(stopped)):
        known = len(found.out), len(stopped)
        for number, (route, state, first) in enumerate(zip(graph.routes, progress, graph.firsts, strict=False)):
            if number in stopped:
                blocked = dict.fromkeys(state.open, stopped[number])
            else:
                blocked = {local: why for local in state.open if (why := obstacle(first + local, route, local))}
            if blocked:
                found.reasons[number] = next(iter(blocked.values()))
                found.kept[number], holders = _must_go_on(route, state, blocked)
                for fact in (situation.started[graph.keys[first + local]] for local in holders):
                    found.out.update(fact.units if fact.left_s is None else ())
        _stop_dependants(problem, graph, progress, found.reasons, stopped)
    return found


def _must_go_on(route: OrderRoute, state: OrderProgress, blocked: Collection[int]) -> tuple[tuple[int, ...], set[int]]:
    """How far to plan a batch that cannot be finished: only out of the reach of a `max_wait`, and within its unit.

    Also gives the started tasks that then hold it for good.
    """
    kept: list[int] = []
    holders: set[int] = set()
    tasks, edges = (unpacked(Task, route.tasks), unpacked(Edge, route.edges)) if state.started else ([], [])
    for local in state.open if state.started else ():
        own = edges[tasks[local].edge : tasks[local].edge_end]
        can_go = local not in blocked and all(edge.before in kept or edge.before not in state.open for edge in own)
        if can_go and (tasks[local].host >= 0 or any(edge.most < NEVER for edge in own)):
            kept.append(local)
        else:
            holders.update(edge.before for edge in own if edge.holds and edge.before in state.started)
    return tuple(kept), holders


def _stop_dependants(
    problem: Problem, graph: TaskGraph, progress: list[OrderProgress], reasons: dict[int, str], stopped: dict[int, str]
) -> None:
    unfinished = {problem.orders[number].id for number in reasons}
    waiting = [(n, o) for n, o in enumerate(problem.orders) if (o.after or o.after_start) and not progress[n].started]
    known = None
    while known != len(unfinished):
        known = len(unfinished)
        for number, order in waiting:
            unbegun = (o for o in order.after_start if o in unfinished and not progress[graph.order_numbers[o]].started)
            causes = [*(other for other in order.after if other in unfinished), *unbegun]
            if causes and order.id not in unfinished:
                stopped[number] = f"it waits for {causes[0]}, which is not planned"
                unfinished.add(order.id)
