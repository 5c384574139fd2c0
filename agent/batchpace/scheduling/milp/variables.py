"""The variables that every rule of the model speaks of: each task's start and way."""

from collections import defaultdict

from batchpace.scheduling.backlog import Backlog
from batchpace.scheduling.incumbent import Timetable
from batchpace.scheduling.milp.linear import YES, Program, Sum, total
from batchpace.scheduling.milp.scope import FREE, Scope


class Variables:
    """Times count from now, in `unit_s`, so that a typical step takes about ten. Lists are indexed by task."""

    def __init__(self, backlog: Backlog, scope: Scope, best: Timetable) -> None:
        self.backlog, self.scope, self.best = backlog, scope, best
        self.program = Program()
        t = backlog.tables
        self.tasks = t.tasks
        self.origin_s = backlog.problem.situation.now_s
        self.unit_s = max(1.0, sum(t.ways[mode].duration for mode in best.modes) / backlog.size) / 10
        self.starts: list[Sum] = []
        self.ends: list[Sum] = []
        self.ways: list[dict[int, Sum]] = []
        self.on: list[dict[int, Sum]] = []
        """Unit → whether the task is on it."""
        self.users: dict[int, list[int]] = defaultdict(list)
        """Unit → the open tasks that may be on it."""
        self._orders: dict[tuple[int, int], Sum] = {}
        for index in range(backlog.size):
            self._add(index)
        for fact in t.tasks[backlog.size :]:
            self.starts.append(Sum(constant=self.instant(fact.start)))
            self.ends.append(Sum(constant=self.instant(fact.end)))

    def instant(self, at_s: float) -> float:
        return (at_s - self.origin_s) / self.unit_s

    def leave(self, index: int) -> Sum:
        task = self.tasks[index]
        if task.holds and task.after >= 0:
            return self.starts[task.after] + self.tasks[task.after].transfer / self.unit_s
        return Sum(constant=self.instant(task.leave)) if task.fixed else self.ends[index]

    def value(self, expression: Sum) -> float:
        """In the plan that the model starts from."""
        return expression.at(self.program.start)

    def goes_first(self, index: int, other: int) -> Sum:
        """Whether a free task is ahead of another, on any unit that they share."""
        if index > other:
            return 1 - self.goes_first(other, index)
        if (index, other) not in self._orders:
            same_job = self.tasks[index].job == self.tasks[other].job
            was_first = self.turn(index) < self.turn(other)
            self._orders[index, other] = YES if same_job else self.program.binary(was_first)
        return self._orders[index, other]

    def fix_order(self, index: int, other: int) -> None:
        self._orders[min(index, other), max(index, other)] = Sum(constant=float(index < other))

    def turn(self, index: int) -> tuple[float, float, int]:
        """Sorts open tasks as they lie in the plan that the model starts from."""
        return self.best.starts[index], self.backlog.tables.ways[self.best.modes[index]].duration, index

    def read(self, values: list[float]) -> Timetable:
        modes = [max((x.at(values), way) for way, x in ways.items())[1] for ways in self.ways]
        starts = [self.origin_s + start.at(values) * self.unit_s for start in self.starts[: len(modes)]]
        return Timetable(modes, [round(start_s, 4) for start_s in starts])

    def _add(self, index: int) -> None:
        task, scope, ways = self.tasks[index], self.scope, self.backlog.tables.ways
        times = (self.instant(at_s[index]) for at_s in (scope.lows, scope.highs, self.best.starts))
        self.starts.append(self.program.variable(next(times), next(times), next(times)))
        if task.same_unit and 0 <= task.before < self.backlog.size:
            chosen = {task.way + way - self.tasks[task.before].way: x for way, x in self.ways[task.before].items()}
        elif task.way + 1 < task.way_end and self._may_move(index):
            chosen = {way: self.program.binary(way == self.best.modes[index]) for way in range(task.way, task.way_end)}
            self.program.equate(total(chosen.values()), YES)
        else:
            chosen = {self.best.modes[index]: YES}
        self.ways.append(chosen)
        shortest_s = min(ways[way].duration for way in chosen)
        longer = (
            x * ((ways[w].duration - shortest_s) / self.unit_s)
            for w, x in chosen.items()
            if ways[w].duration > shortest_s
        )
        self.ends.append(total([self.starts[index], *longer]) + shortest_s / self.unit_s)
        parts: dict[int, list[Sum]] = defaultdict(list)
        for way, x in chosen.items():
            for unit in self.backlog.units_of(way):
                parts[unit].append(x)
        self.on.append({unit: YES if len(xs) == len(chosen) else total(xs) for unit, xs in parts.items()})
        for unit in parts:
            self.users[unit].append(index)

    def _may_move(self, index: int) -> bool:
        """Whether the task is free, and so are the steps that go on in its unit."""
        while self.scope.parts[index] == FREE:
            index = self.tasks[index].after
            if index < 0 or not self.tasks[index].same_unit:
                return True
        return False
