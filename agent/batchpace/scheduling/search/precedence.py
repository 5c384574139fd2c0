"""Moves on a plan's precedence graph: single tasks on a critical path, and orders that are taken out and put back."""

from collections.abc import Callable
from typing import Any

import numpy as np

from batchpace.scheduling.allowance import Allowance
from batchpace.scheduling.compiled import kernel_on
from batchpace.scheduling.graph.open_work import OpenWork
from batchpace.scheduling.graph.packing import indices
from batchpace.scheduling.graph.tables import NEVER, Ref, Tables
from batchpace.scheduling.incumbent import Incumbent
from batchpace.scheduling.objective import slopes
from batchpace.scheduling.records import Packed, blank, records, repeated
from batchpace.scheduling.search import critical_kernel, precedence_kernel, reinsertion_kernel
from batchpace.scheduling.search.decoder import SLICE, Candidate
from batchpace.scheduling.search.precedence_kernel import Arc, GraphNode, GraphState, Insertion, Precedence, Sink, Time
from batchpace.scheduling.search.reordering import Reordering
from batchpace.scheduling.timing.runner import MODULES
from batchpace.scheduling.timing.timetable import Timetable

EFFORT_PER_WORK = 200_000_000
MOST_REINSERTED = 1000
"""Tasks. Putting an order back needs the longest path between every two."""
_MOST_FLATTERY = 0.03
_THRIFT, _SPREAD = 0.15, 0.1
_LAST_HEAT, _HOTTER, _COOLER = 0.2, 1.25, 0.85
_FIRST_HEAT, _ORDERS_MOVED = {False: 0.2, True: 1.4}, {False: 12, True: 4}
"""By whether it reinserts. Heat counts in the cost of ending a mean step's time later, for so many orders."""


def compiled_graph_walk() -> Callable[..., None]:
    calls = *MODULES, precedence_kernel, critical_kernel, reinsertion_kernel
    return kernel_on(reinsertion_kernel.walk, (Tables, Precedence), calls)


class GraphMoves:
    """Anneals from the plan that it is given. It starts hotter after it has led back there, and cooler after a loss."""

    def __init__(self, incumbent: Incumbent, judge: Reordering, seed: int, reinserts: bool) -> None:
        self._incumbent, self._judge, self._reinserts, self._seed = incumbent, judge, reinserts, seed
        self._graph: Packed | None = None
        self._heat, self._rng = _FIRST_HEAT[reinserts], np.random.default_rng(seed)

    def improve(self, start: Candidate, allowance: Allowance) -> Candidate | None:
        if not (timed := self._judge.judge(start.timetable, start.source)):
            return None
        work, t, walk = self._incumbent.work, self._judge.decoder.tables, compiled_graph_walk()
        g = self._graph = self._graph or _graph(self._incumbent, t, self._seed, self._reinserts)
        state = g.state
        state["effort"] = 0
        walk(t, g)
        first = float(state["best"][0])
        if abs(first - timed.value) > _MOST_FLATTERY * timed.value or not state["orders"][0]:
            # Rules that the graph leaves out decide this plan, so its estimates would mislead.
            return None
        second = _price_of_a_second(work, t, _ORDERS_MOVED[self._reinserts])
        heat = self._heat * second * float(np.mean(g.nodes["duration"][work.open]))
        state["thrift"] = _THRIFT * _price_of_a_second(work, t, 1) * self._rng.uniform(0.5, 1.5)
        state["spread"] = _SPREAD * work.graph.totals.makespan / len(g.sinks)
        walk(t, g)
        self._cool(t, g, allowance, heat, 0.8)
        if state["best"][0] >= first:
            # What counts then is where the walk settles.
            state["best"] = NEVER
        self._cool(t, g, allowance, heat, 1.0)
        if state["best"][0] >= first:
            self._heat *= _COOLER if state["best"][0] > first else _HOTTER
        if state["best"][0] == NEVER:
            return timed
        found = Timetable(g.nodes["best_mode"][:-1], g.nodes["best_start"][:-1])
        return self._judge.judge(found, "reinsertion" if self._reinserts else "critical path")

    def _cool(self, t: Packed, g: Packed, allowance: Allowance, heat: float, until: float) -> None:
        state, walk = g.state, compiled_graph_walk()
        while allowance.progress < until and not self._incumbent.is_enough(float(state["best"][0])):
            effort = state["effort"] = 1 + int(min(SLICE, allowance.size / 10, allowance.left) * EFFORT_PER_WORK)
            state["heat"] = heat * _LAST_HEAT**allowance.progress
            walk(t, g)
            allowance.spend((effort - int(state["effort"][0])) / EFFORT_PER_WORK)


def _price_of_a_second(work: OpenWork, t: Packed, moved: int) -> float:
    """About what the plan in the tables would lose if so many orders ended a second later."""
    total = min(moved, len(t.orders)) * float(slopes(t.orders, t.orders["end"]).mean())
    return work.graph.totals.makespan + total or work.graph.totals.second


def _graph(incumbent: Incumbent, t: Packed, seed: int, reinserts: bool) -> Packed:
    """`t` holds a plan that was timed in turn."""
    work, size = incumbent.work, len(incumbent.work.open)
    nodes = repeated(GraphNode(before=len(t.tasks), source=len(t.tasks)), len(t.tasks) + 1)
    nodes["task"] = nodes["leaver"] = np.arange(len(nodes))
    own = nodes[:-1]
    own["usual"], own["turn"], own["is_frozen"] = incumbent.usual, incumbent.first_timetable.starts, incumbent.frozen
    own["usual"][incumbent.change_prices == 0] = -1
    own["turn"][len(work.keys) :] = 0.0
    _add_modes(work, t, own)
    _add_stays(work, t, own)
    arcs, (sinks, priced) = _add_edges(work, own), _sinks(work, t)
    movable = np.flatnonzero((own["mode_first"] < own["mode_end"]) & ~own["is_frozen"])
    _, firsts, counts = np.unique(t.tasks["order"][movable], return_index=True, return_counts=True)
    depth = int(counts.max(initial=0)) if reinserts else 0
    state = GraphState(seed, size, len(t.tasks), len(sinks), priced, len(firsts), _calm_until(work, t), reinserts)
    return Packed(
        Precedence,
        nodes=nodes,
        arcs=arcs,
        sinks=records(Sink, sinks),
        **{name: blank(Ref, size) for name in ("ranked", "spare", "path")},
        ends=blank(Time, (depth + 1) * len(sinks)),
        lags=blank(Time, size * size * reinserts),
        branches=blank(Insertion, depth),
        orders=indices(movable[firsts]),
        state=records(GraphState, [state]),
    )


def _add_modes(work: OpenWork, t: Packed, nodes: Any) -> None:
    """Only a task that has a place in a queue gets any. One that must come back to a unit keeps the one that it has."""
    tasks, modes, members = t.tasks, t.modes, work.open
    members = members[~tasks["stays"][members] & (modes["unit"] < modes["unit_end"])[tasks["mode"][members]]]
    nodes["mode_first"][members], nodes["mode_end"][members] = tasks["mode_first"][members], tasks["mode_end"][members]
    for index in members[tasks["host"][members] >= 0].tolist():
        for tied in (index, tasks["entry"][tasks["host"][index]]):
            if not tasks["fixed"][tied]:
                nodes["mode_first"][tied], nodes["mode_end"][tied] = tasks["mode"][tied], tasks["mode"][tied] + 1
    ranges = np.column_stack([nodes["mode_first"][members], nodes["mode_end"][members]]).ravel()
    nodes["shortest"][members] = np.minimum.reduceat(np.append(modes["duration"], 0.0), ranges)[::2]


def _add_stays(work: OpenWork, t: Packed, nodes: Any) -> None:
    """Finds the task that ends each stay. Of several, the last stands for all. A unit's node is the batch in it now."""
    tasks, edges, entries = t.tasks, t.edges, t.tasks["entry"]
    nodes["linger"] = tasks["empties"]
    for edge in edges[edges["holds"] & (tasks["placed"] & ~tasks["fixed"])[edges["after"]]]:
        stay, after = nodes[entries[edge["before"]]], tasks[edge["after"]]
        is_inside = after["entry"] == entries[edge["before"]]
        if edge["after"] >= stay["leaver"]:
            stay["leaver"], stay["leaves_by_end"] = edge["after"], is_inside or edge["transfer"] == NEVER
            stay["linger"] = after["empties"] if is_inside else 0.0 if stay["leaves_by_end"] else edge["transfer"]
    heads, units = t.queue["index"][t.units["first"]], nodes[len(work.keys) :]
    is_held = nodes["leaver"][heads] != heads
    units["unit"], units["task"] = np.arange(len(units)), heads
    for name in ("leaver", "leaves_by_end", "linger"):
        units[name][is_held] = nodes[name][heads[is_held]]
    for name in ("head", "end", "start", "finish"):
        units[name][~is_held] = tasks["out"][heads[~is_held]]


def _add_edges(work: OpenWork, nodes: Any) -> Any:
    """Gives each node its release and its first edge. Returns the other arcs."""
    tasks, edges = work.tasks, work.edges_into_open
    nodes["release"] = tasks["earliest"]
    past = edges[tasks["fixed"][edges["before"]] & ~edges["to_end"]]
    since = np.where(past["from_start"], tasks["start"][past["before"]], tasks["end"][past["before"]])
    np.maximum.at(nodes["release"], past["after"], since + past["least"])
    edges = work.open_edges
    by_end = ~(edges["from_start"] | edges["to_end"])
    is_first = by_end & (np.diff(edges["after"], prepend=-1) != 0)
    firsts, others = edges[is_first], edges[~is_first]
    nodes["before"][firsts["after"]], nodes["least"][firsts["after"]] = firsts["before"], firsts["least"]
    arcs, numbers = blank(Arc, len(others)), np.arange(len(nodes))
    arcs["before"], arcs["least"], arcs["by_end"] = others["before"], others["least"], by_end[~is_first]
    nodes["arc"], nodes["arc_end"] = (np.searchsorted(others["after"], numbers, side) for side in ("left", "right"))
    return arcs


def _sinks(work: OpenWork, t: Packed) -> tuple[list[Sink], int]:
    """And how many of them, the first, have a price of their own."""
    tasks, members = t.tasks, work.open
    limited, closing = members[tasks["limit"][members] < NEVER], members[tasks["closes"][members]]
    sinks = [Sink(index, -1, float(tasks["limit"][index]), True) for index in limited.tolist()]
    orders = tasks["order"][closing]
    is_priced = slopes(t.orders)[orders] > 0
    rows = zip(closing.tolist(), orders.tolist(), (np.diff(orders, append=-1) != 0).tolist(), is_priced, strict=True)
    sinks += [
        Sink(index, order, NEVER, is_last) for index, order, is_last, _ in sorted(rows, key=lambda row: not row[3])
    ]
    return sinks, len(limited) + int(is_priced.sum())


def _calm_until(work: OpenWork, t: Packed) -> float:
    now_s, until_s = work.problem.situation.now_s, NEVER
    for down in work.graph.catalogue.downtime:
        until_s = min(until_s, down.opens) if down.closes > now_s else until_s
    for first, end, _ in t.calendars.tolist():
        windows = t.windows[first:end]
        closes = windows["closes"][(windows["opens"] <= now_s) & (now_s < windows["closes"])]
        until_s = min(until_s, float(closes.max(initial=now_s)))
    return until_s
