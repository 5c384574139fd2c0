"""A quick lower bound on the cost: each order on its own, and the load on each group of units."""

from collections import defaultdict

from batchpace.scheduling.backlog import Backlog
from batchpace.scheduling.decoder import next_shift
from batchpace.scheduling.tables import NEVER

_MOST_GROUPS = 200


class Bounds:
    """What no plan of the backlog can beat."""

    def __init__(self, backlog: Backlog) -> None:
        self._backlog = backlog
        t, tasks = backlog.tables, backlog.tables.tasks[: backlog.size]
        ranges = {(task.way, task.way_end) for task in tasks}
        self._units = {way: backlog.units_of(way) for first, end in ranges for way in range(first, end)}
        free_s = [
            max(t.lines[unit].ready, t.tasks[backlog.past[unit][0]].end) for unit in backlog.unit_numbers.values()
        ]
        shortest = {first: min(way.duration for way in t.ways[first:end]) for first, end in ranges}
        ready = {
            first: min(max(free_s[unit] for unit in self._units[way]) for way in range(first, end))
            for first, end in ranges
        }
        self.durations = [shortest[task.way] for task in tasks]
        """Each task's least duration."""
        self.heads: list[float] = []
        """No task starts before this."""
        for index, task in enumerate(tasks):
            at = max(task.earliest, ready[task.way])
            if task.before >= backlog.size:
                at = max(at, t.tasks[task.before].end)
            elif task.before >= 0:
                at = max(at, self.heads[-1] + self.durations[index - 1])
            for ref in t.refs[task.link : task.link_end]:
                if ref.index < index:
                    at = max(at, self.heads[ref.index] + ref.amount * self.durations[ref.index])
            shift = next_shift(t, task.calendar, at) if task.calendar >= 0 else NEVER
            self.heads.append(shift if shift < NEVER else at)
        self.tails = [0.0] * len(tasks)
        """The least time from each task's end to its order's."""
        for index in range(len(tasks) - 2, -1, -1):
            if tasks[index].after >= 0:
                self.tails[index] = self.tails[index + 1] + self.durations[index + 1]

        ends = [(task, self.heads[i] + self.durations[i]) for i, task in enumerate(tasks) if task.closes]
        self.span_s = max([backlog.least_span_s, *(end for _, end in ends)])
        if t.prices[0].makespan:
            self.span_s = max(self.span_s, self._load_s(ranges))
        self.settled_cost = self._settled_cost()
        """Of the orders that have no open step."""
        sums = sum(task.rate * end + task.late_rate * max(0.0, end - task.due) for task, end in ends)
        self.cost = self.settled_cost + sums + t.prices[0].makespan * self.span_s

    def _settled_cost(self) -> float:
        weights, hours = self._backlog.problem.objective, 0.0
        for route in self._backlog.routes:
            if route.last and not route.modes and not route.obstacle:
                end_s, job = route.last.end_s, route.job
                hours += job.weight * (weights.completion * end_s + weights.tardiness * max(0.0, end_s - job.due_s))
        return hours / 3600

    def _load_s(self, ranges: set[tuple[int, int]]) -> float:
        """Tasks that cannot run outside a group of units share those units' time."""
        backlog = self._backlog
        group_of = {first: frozenset(u for way in range(first, end) for u in self._units[way]) for first, end in ranges}
        members: dict[frozenset[int], list[int]] = defaultdict(list)
        for index, task in enumerate(backlog.tables.tasks[: backlog.size]):
            if not backlog.routes[task.job].obstacle:
                members[group_of[task.way]].append(index)
        sums = {
            group: (
                sum(self.durations[i] for i in ids),
                min(self.heads[i] for i in ids),
                min(self.tails[i] for i in ids),
            )
            for group, ids in members.items()
        }
        longest_s = 0.0
        for group in [*sorted(sums, key=len)[:_MOST_GROUPS], frozenset().union(*sums)] if sums else ():
            loads, heads, tails = zip(*(figures for other, figures in sums.items() if other <= group), strict=True)
            longest_s = max(longest_s, min(heads) + sum(loads) / len(group) + min(tails))
        return longest_s
