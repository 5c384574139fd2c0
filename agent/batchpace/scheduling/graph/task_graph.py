"""The graph of all of a problem's orders, whatever has become of them since."""

from collections import Counter
from dataclasses import replace
from itertools import accumulate
from statistics import NormalDist
from typing import Any

import numpy as np

from batchpace.model.operations import finishing
from batchpace.model.orders import Order, fresh_from
from batchpace.scheduling.graph.catalogue import Catalogue
from batchpace.scheduling.graph.routes import OrderRoute
from batchpace.scheduling.graph.tables import NEVER, Edge, OrderRow, Ref, Task, TaskMode, Totals
from batchpace.scheduling.objective import order_row, prices
from batchpace.scheduling.plan import Key
from batchpace.scheduling.problem import Problem
from batchpace.scheduling.records import records, stacked, unpacked

_MOST_REMEMBERED = 2_000
_CAUTION_S = 900.0
_ORDERS_DELAYED = 10
PAST = records(Task, [Task(fixed=True, placed=True, start=-NEVER, end=-NEVER, out=-NEVER)])


def graph_of(problem: Problem) -> "TaskGraph":
    """It is made once for a problem and all its situations."""
    compiled = problem.compiled
    if compiled.graph is None:
        compiled.catalogue = compiled.catalogue or Catalogue(problem.plant, problem.start.timestamp())
        compiled.graph = TaskGraph(problem, compiled.catalogue)
    graph: TaskGraph = compiled.graph
    return graph


class TaskGraph:
    """The arrays are never changed. Whoever times tasks works on a copy."""

    def __init__(self, problem: Problem, catalogue: Catalogue) -> None:
        self.catalogue = catalogue
        orders, routes = problem.orders, _routes(problem, catalogue)
        self.routes = routes
        self.firsts = list(accumulate((len(route.names) for route in routes), initial=0))
        """Each order's first task, and then the number of tasks."""
        self.order_numbers = {order.id: number for number, order in enumerate(orders)}
        self.keys: list[Key] = [(o.id, name) for o, route in zip(orders, routes, strict=True) for name in route.names]
        self.numbers = {key: number for number, key in enumerate(self.keys)}
        self.options = [options for route in routes for options in route.options]
        self.distinct = Counter(routes)
        """Route → how many orders take it."""
        self.mode_units = [units for route in self.distinct for units in route.mode_units]
        self._join_routes()
        own = self.tasks[: len(self.keys)]
        own["batch"] = np.arange(len(own)) if problem.of_lots else own["order"]
        self.first_modes: list[int] = own["mode_first"].tolist()
        self.links: dict[int, int] = {}
        """Task → how many of its edges, the last ones, come from other orders."""
        self._link_orders(orders)
        self.releases = np.array([(order.release or 0.0) - catalogue.origin for order in orders])
        self.orders = records(OrderRow, [order_row(problem, order) for order in orders])
        for order in orders:
            if (at := fresh_from(problem.plant, order)) is not None:
                lasts = [self.numbers[order.id, name] for name in finishing(problem.plant, order)]
                self.tasks["fresh_from"][lasts] = max(0.0, at - catalogue.origin)
        self.totals = self._totals(problem)
        self.visits, self.takes, self.moves = (self._summed(name) for name in ("visits", "takes", "moves"))

    def _summed(self, name: str) -> Counter[Any]:
        total: Counter[Any] = Counter()
        for route, count in self.distinct.items():
            for key, each in getattr(route, name).items():
                total[key] += count * each
        return total

    def _join_routes(self) -> None:
        """Each order gets tasks and edges of its own. Those of one route share its modes and refs."""
        routes, distinct, catalogue = self.routes, list(self.distinct), self.catalogue
        first_mode = dict(zip(distinct, accumulate((len(r.modes) for r in distinct), initial=0), strict=False))
        refs = accumulate((len(route.refs) for route in distinct), initial=len(catalogue.refs))
        first_ref = dict(zip(distinct, refs, strict=False))
        self.refs = stacked(Ref, [catalogue.refs, *(route.refs for route in distinct)])
        self.modes = stacked(TaskMode, (route.modes for route in distinct))
        _shift(self.modes, ("unit", "unit_end"), list(first_ref.values()), [len(route.modes) for route in distinct])
        self.edges = stacked(Edge, (route.edges for route in routes))
        sizes, edge_counts = [len(route.names) for route in routes], [len(route.edges) for route in routes]
        _shift(self.edges, ("before", "after"), self.firsts[:-1], edge_counts)
        self.tasks = stacked(Task, [*(route.tasks for route in routes), *[PAST] * len(catalogue.unit_rows)])
        tasks = self.tasks[: len(self.keys)]
        tasks["order"] = np.repeat(np.arange(len(routes)), sizes)
        tasks["host"] += np.where(tasks["host"] >= 0, np.array(self.firsts)[tasks["order"]], 0)
        _shift(tasks, ("edge", "edge_end"), list(accumulate(edge_counts, initial=0))[:-1], sizes)
        _shift(tasks, ("mode_first", "mode_end"), [first_mode[route] for route in routes], sizes)
        _shift(tasks, ("need", "need_end", "flow", "flow_end"), [first_ref[route] for route in routes], sizes)

    def _link_orders(self, orders: tuple[Order, ...]) -> None:
        added: list[Edge] = []
        for number, order in enumerate(orders):
            finished = [self.order_numbers[other] for other in order.after if other in self.order_numbers]
            begun = [self.firsts[self.order_numbers[o]] for o in order.after_start if o in self.order_numbers]
            lasts = [i for n in finished for i in range(*self.firsts[n : n + 2]) if self.tasks["closes"][i]]
            for index in range(*self.firsts[number : number + 2]) if lasts or begun else ():
                task = self.tasks[index]
                own = unpacked(Edge, self.edges[task["edge"] : task["edge_end"]])
                if all(edge.to_end for edge in own):
                    links = [Edge(last, index) for last in lasts] + [Edge(i, index, from_start=True) for i in begun]
                    task["edge"], self.links[index] = len(self.edges) + len(added), len(links)
                    added += own + links
                    task["edge_end"] = len(self.edges) + len(added)
        if added:
            self.edges = stacked(Edge, [self.edges, records(Edge, added)])

    def _totals(self, problem: Problem) -> Totals:
        catalogue = self.catalogue
        return replace(
            prices(problem.plant.objective, problem.orders, float(catalogue.changes["cost"].max(initial=0.0))),
            recipes=len(catalogue.recipes),
            orders=len(self.orders),
            holds_back=bool(self.orders["lead_rate"].any() or (self.orders["aim"] > -NEVER).any()),
            caution=0.0 if problem.safety_s is None else _CAUTION_S,
            deviations=0.0 if problem.safety_s is None else _deviations(problem.plant.control.on_time),
            tasks=len(self.keys),
            units=len(catalogue.unit_rows),
            largest_load=int(catalogue.unit_rows["most"].max()) if self.modes["joins"].any() else 1,
            resources=len(catalogue.resources),
            stores=len(catalogue.stores),
            cleans=bool(catalogue.unit_rows["cleans"].any()),
        )


def _deviations(on_time: float) -> float:
    """One slow batch delays its load and the queue behind it, so a step may be slow less often than an order late."""
    return NormalDist().inv_cdf(1 - (1 - on_time) / _ORDERS_DELAYED) if on_time else 0.0


def _routes(problem: Problem, catalogue: Catalogue) -> list[OrderRoute]:
    overridden = {order for order, _, _ in problem.durations}
    known: dict[object, OrderRoute] = catalogue.memo.setdefault("routes", {})
    if len(known) > _MOST_REMEMBERED:
        known.clear()
    routes, nominal = [], replace(problem, durations={})
    for order in problem.orders:
        route = known.get(order.shape) or known.setdefault(order.shape, OrderRoute(nominal, catalogue, order))
        routes.append(route.with_own_durations(problem, catalogue, order) if order.id in overridden else route)
    return routes


def _shift(rows: Any, columns: tuple[str, ...], offsets: list[int], counts: list[int]) -> None:
    by = np.repeat(np.array(offsets, np.int64), counts)
    for column in columns:
        rows[column] += by
