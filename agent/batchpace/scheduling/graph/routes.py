"""Compiles one order's operations to tasks, edges and modes. This is where a step's keys take their meaning."""

from collections import Counter
from collections.abc import Iterator, Mapping
from copy import copy
from dataclasses import replace

from batchpace.model.loads import load_of
from batchpace.model.operations import Operation, fits, is_pooled, operations, pause_calendars, spread_of, step_of
from batchpace.model.orders import Order
from batchpace.model.recipes import Memo
from batchpace.scheduling.graph.catalogue import Catalogue, limit
from batchpace.scheduling.graph.modes import Units, unit_sets
from batchpace.scheduling.graph.tables import NEVER, Edge, Ref, Task, TaskMode
from batchpace.scheduling.problem import Problem
from batchpace.scheduling.records import records, unpacked


class OrderRoute:
    """The part of the graph that orders which are alike have in common. Its rows count from 0."""

    def __init__(self, problem: Problem, catalogue: Catalogue, order: Order) -> None:
        chain = operations(problem.plant, order)
        self.names = list(chain)
        self.numbers = {name: number for number, name in enumerate(chain)}
        self.options: list[dict[Units, int]] = []
        """For each task: a set of units → its place among the task's modes."""
        self.guests: list[list[int]] = [[] for _ in chain]
        """For each task: those that run in its units, by `same_unit` or a chain of them."""
        self.lists_every_mode = True
        self.obstacles: dict[int, str] = {}
        """Task → why no plant in any state could run it."""
        self.memo = Memo()
        self.mode_units: list[Units] = []
        tasks: list[Task] = []
        edges: list[Edge] = []
        modes: list[TaskMode] = []
        refs: list[Ref] = []
        for operation, sets in zip(chain.values(), self._unit_sets(problem, order, chain), strict=True):
            task = self._task(catalogue, order, operation, chain)
            task.mode_first, task.load = len(modes), catalogue.load(load_of(problem.plant, order, operation.name))
            task.spread = spread_of(problem.plant, order, operation.name, sets[0]) if sets else operation.step.spread
            self.options.append({})
            # A task that runs in another's units has a mode for each of that one's.
            shares = task.load >= 0 or (task.host >= 0 and any(m.joins for m in _modes_of(tasks[task.host], modes)))
            for units in sets:
                self.options[-1][units] = len(modes) - task.mode_first
                modes.append(mode_on(problem, catalogue, order, operation.name, units, refs))
                if shares and len(units) == 1 and units[0] in problem.plant.shared_units:
                    modes.append(replace(modes[-1], joins=True))
                self.mode_units += [units] * (len(modes) - len(self.mode_units))
            task.mode_end, task.edge = len(modes), len(edges)
            edges += self._edges(problem, order, operation, chain)
            task.edge_end, task.need = len(edges), len(refs)
            refs += catalogue.needs(operation.step.needs, order.maintains)
            task.need_end = task.flow = len(refs)
            for sign, amounts in (
                (-operation.quantity, operation.step.uses),
                (operation.quantity, operation.step.makes),
            ):
                refs += [Ref(catalogue.stores[name], sign * each) for name, each in amounts.items() if sign * each]
            task.flow_end = len(refs)
            if obstacle := _obstacle(problem, operation, sets):
                self.obstacles[len(tasks)] = obstacle
            tasks.append(task)
        _add_tails(tasks, edges, modes)
        self.tasks, self.edges = records(Task, tasks), records(Edge, edges)
        self.modes, self.refs = records(TaskMode, modes), records(Ref, refs)
        self.visits = Counter(unit for options in self.options for unit in {u for units in options for u in units})
        """Unit → how many of the tasks may be on it."""
        self.visits.update(filter(None, [order.maintains]))
        self.takes = Counter(ref.index for task in tasks for ref in refs[task.need : task.need_end])
        self.moves = Counter(ref.index for task in tasks for ref in refs[task.flow : task.flow_end])
        self.widest = max(map(len, self.mode_units), default=0)

    def with_own_durations(self, problem: Problem, catalogue: Catalogue, order: Order) -> "OrderRoute":
        """A copy for an order whose durations the problem overrides."""
        if any(is_pooled(problem.plant, order, name) for name in self.names):
            return OrderRoute(problem, catalogue, order)  # Durations decide which sets of a pool are worth trying.
        route, tasks, modes = copy(self), unpacked(Task, self.tasks), unpacked(TaskMode, self.modes)
        for name, task in zip(self.names, tasks, strict=True):
            task.tail = 0.0
            for number in range(task.mode_first, task.mode_end):
                modes[number].duration = problem.duration_s(order, name, self.mode_units[number])
        _add_tails(tasks, unpacked(Edge, self.edges), modes)
        route.tasks, route.modes = records(Task, tasks), records(TaskMode, modes)
        return route

    def _unit_sets(self, problem: Problem, order: Order, chain: Mapping[str, Operation]) -> list[list[Units]]:
        """Tasks that run in the same units have the same sets: those that fit them all."""
        roots: list[int] = []
        for number, operation in enumerate(chain.values()):
            roots.append(roots[self.numbers[operation.host]] if operation.host else number)
            while operation.host:
                self.guests[self.numbers[operation.host]].append(number)
                operation = chain[operation.host]
        sets = {}
        for root in dict.fromkeys(roots):
            own, is_full = unit_sets(problem, order, self.names[root])
            guests = [self.names[guest] for guest in self.guests[root]]
            sets[root] = [units for units in own if all(fits(problem.plant, order, name, units) for name in guests)]
            self.lists_every_mode &= is_full
        return [sets[root] for root in roots]

    def _task(self, catalogue: Catalogue, order: Order, operation: Operation, chain: Mapping[str, Operation]) -> Task:
        step, host = operation.step, chain.get(operation.host or "")
        return Task(
            recipe=-1 if order.maintains else catalogue.recipes[order.recipe],
            quantity=operation.quantity,
            depth=self.numbers[operation.name],
            starts_in=catalogue.calendar(step.starts_in),
            fits_in=catalogue.calendar(step.fits_in),
            host=self.numbers[host.name] if host else -1,
            stays=bool(host and host.holds),
            holds=operation.holds,
            held_for=len(operation.followers) if operation.holds and not operation.empties_early else 0,
            empties=chain[operation.followers[0]].step.transfer if operation.empties_early else 0.0,
            closes=not operation.followers,
            next_recipe=len(catalogue.recipes),
        )

    def _edges(
        self, problem: Problem, order: Order, operation: Operation, chain: Mapping[str, Operation]
    ) -> Iterator[Edge]:
        here, step = self.numbers[operation.name], operation.step
        for before in (chain[name] for name in operation.after):
            edge = Edge(self.numbers[before.name], here)
            if before.holds and operation.host != before.name:
                edge.transfer = step.transfer
            if before.empties_early:
                edge.fills = True
            else:
                edge.least, edge.most, edge.holds = before.step.min_wait, limit(before.max_wait_s), before.holds
                edge.margin = min(problem.margins.get((order.recipe, before.step.name), 0.0), edge.most - edge.least)
            yield edge
        if operation.during and step.during:
            yield Edge(self.numbers[operation.during], here, step.during.at, from_start=True)
        if operation.turn and operation.turn > 1:
            yield Edge(self.numbers[operation.turns[operation.turn - 2]], here, to_end=True)
            if operation.turn == len(operation.turns) and step.fill_within is not None:
                yield Edge(self.numbers[operation.turns[0]], here, most=step.fill_within, to_end=True)


def mode_on(problem: Problem, catalogue: Catalogue, order: Order, name: str, units: Units, refs: list[Ref]) -> TaskMode:
    """The operation on these units, which are added to `refs`."""
    plant = problem.plant
    works_in = catalogue.calendar(*pause_calendars(plant, step_of(plant, order, name), units))
    first, seconds = len(refs), catalogue.second_queues
    refs += [Ref(seconds[unit]) for unit in (*units, order.maintains) if unit in seconds]
    refs += [Ref(catalogue.units[unit]) for unit in units]
    return TaskMode(problem.duration_s(order, name, units), first, len(refs), works_in)


def _modes_of(task: Task, modes: list[TaskMode]) -> list[TaskMode]:
    return modes[task.mode_first : task.mode_end]


def _obstacle(problem: Problem, operation: Operation, sets: list[Units]) -> str:
    name = operation.step.name
    if not sets:
        return f"no unit for {name} takes its quantity"
    for resource, count in operation.step.needs.items():
        if count > (most := problem.plant.most_of(resource)):
            return f"{name} needs {count:g} of {resource}, and there are {most:g}"
    return ""


def _add_tails(tasks: list[Task], edges: list[Edge], modes: list[TaskMode]) -> None:
    for task in reversed(tasks):
        task.tail = max(task.tail, task.empties)
        for edge in edges[task.edge : task.edge_end]:
            if edge.holds:
                shortest = min((mode.duration for mode in _modes_of(task, modes)), default=0.0)
                drawn = shortest if edge.transfer == NEVER else edge.transfer
                inside = shortest + task.tail if edge.before == task.host else drawn
                tasks[edge.before].tail = max(tasks[edge.before].tail, edge.least + inside)
