"""Builds a valid plan by inserting one run of steps after another."""

from collections import defaultdict
from collections.abc import Mapping

from batchpace.scheduling.backlog import Backlog
from batchpace.scheduling.decoder import commit, insert, withdraw
from batchpace.scheduling.tables import NEVER

Run = tuple[int, int]
"""The first and last of some tasks of one order that are placed together."""

_MOST_TRIALS = 300


def clear(backlog: Backlog) -> None:
    """Leaves only the facts in the queues, with room for every task that may come."""
    t = backlog.tables
    users = [0] * len(backlog.past)
    units_of: dict[int, set[int]] = {}
    for task in t.tasks[: backlog.size]:
        task.mode = -1
        if task.before >= backlog.size and t.tasks[task.before].holds:
            t.tasks[task.before].leave = NEVER
        if task.way not in units_of:
            units_of[task.way] = {unit for way in range(task.way, task.way_end) for unit in backlog.units_of(way)}
        for number in (*units_of[task.way], *(ref.index for ref in t.refs[task.need : task.need_end])):
            users[number] += 1
    t.queue.clear()
    for line, past, count in zip(t.lines, backlog.past, users, strict=False):
        line.first, line.end = len(t.queue), len(t.queue) + len(past)
        t.queue.extend(sorted(past, key=lambda index: t.tasks[index].start) + [0] * count)
        line.longest = max((t.tasks[index].end - t.tasks[index].start for index in past), default=0.0)


def chains(backlog: Backlog) -> list[Run]:
    """The runs of steps that a hold or a `max_wait` ties together."""
    runs, first = [], 0
    for index, task in enumerate(backlog.tables.tasks[: backlog.size]):
        if task.after < 0 or not (task.holds or task.wait < NEVER):
            runs.append((first, index))
            first = index + 1
    return runs


def by_urgency(backlog: Backlog, runs: list[Run], starts_s: Mapping[int, float]) -> list[Run]:
    """Batches in the plant first, from its far end; then pinned orders; then as `starts_s` has it; then by due time."""
    tasks = backlog.tables.tasks
    pins: dict[int, tuple[float, int]] = {}
    for index, task in enumerate(tasks[: backlog.size]):
        if task.limit < NEVER:
            pins[task.job] = min(task.limit, pins.get(task.job, (NEVER,))[0]), index

    def urgency(run: Run) -> tuple[float, ...]:
        task = tasks[run[0]]
        route = backlog.routes[task.job]
        if task.before >= backlog.size and (tasks[task.before].holds or task.limit < NEVER):
            left = len(route.job.operations) - route.first
            return 0, left, task.limit, starts_s.get(run[0], NEVER), tasks[task.before].end
        if task.job in pins and run[0] <= pins[task.job][1]:
            return 1, pins[task.job][0]
        if run[0] in starts_s:
            return 2, starts_s[run[0]]
        return 3, not route.first, route.job.due_s, route.job.release_s, -route.job.weight

    return _in_precedence(backlog, sorted(runs, key=urgency))


def _in_precedence(backlog: Backlog, runs: list[Run]) -> list[Run]:
    """Puts each run off until those that it waits for have come. Runs that wait in a circle come last."""
    t = backlog.tables
    unplaced = {index for first, last in runs for index in range(first, last + 1)}
    waiting: dict[int, list[Run]] = defaultdict(list)
    ordered, stack = [], runs[::-1]
    while stack:
        run = stack.pop()
        task = t.tasks[run[0]]
        earlier = (task.before, *(ref.index for ref in t.refs[task.link : task.link_end]))
        if missing := unplaced.intersection(earlier):
            waiting[min(missing)].append(run)
            continue
        ordered.append(run)
        for index in range(run[0], run[1] + 1):
            unplaced.remove(index)
            stack += reversed(waiting.pop(index, ()))
    return ordered + [run for stuck in waiting.values() for run in stuck]


def keep_timed(backlog: Backlog) -> None:
    """Enters the tasks that have been timed in the queues, so that others can be inserted around them."""
    tasks = backlog.tables.tasks
    modes = [task.mode for task in tasks[: backlog.size]]
    clear(backlog)
    for index, mode in enumerate(modes):
        if mode >= 0:
            tasks[index].mode = mode
            commit(backlog.tables, index, index)


class Construction:
    """Inserts runs in the given order, putting off those that must wait for another to move."""

    def __init__(self, backlog: Backlog) -> None:
        self._backlog, self._tables = backlog, backlog.tables
        self.placed: list[Run] = []
        """In the order in which they went in. A run may have been split."""
        self._trials = 0

    def place(self, runs: list[Run]) -> list[Run]:
        """Returns the runs that found no place."""
        left = self._place_whole(runs)
        while left and self._untangle(left, depth=3):
            tasks = self._tables.tasks
            unplaced = ([i for i in range(first, last + 1) if tasks[i].mode < 0] for first, last in left)
            left = self._place_whole([(rest[0], rest[-1]) for rest in unplaced if rest])
        return left

    def _place_whole(self, runs: list[Run]) -> list[Run]:
        """A run that has to wait is tried again as soon as a batch has moved, so that it keeps its rank."""
        waiting: list[Run] = []
        for run in runs:
            waiting.append(run)
            moved = self._insert(run)
            if moved:
                waiting.pop()
            while moved and waiting:
                count = len(waiting)
                waiting = [other for other in waiting if not (self._worth_retrying(other) and self._insert(other))]
                moved = len(waiting) < count
        return waiting

    def _worth_retrying(self, run: Run) -> bool:
        task = self._tables.tasks[run[0]]
        return task.before >= 0 or task.link_end > 0 or self._tables.tasks[self.placed[-1][0]].before >= 0

    def _insert(self, run: Run) -> bool:
        """Inserts on the chosen ways if that works, and else on any."""
        tasks = self._tables.tasks[run[0] : run[1] + 1]
        if insert(self._tables, *run) == NEVER:
            choices = [task.choice for task in tasks]
            if max(choices) < 0:
                return False
            for task in tasks:
                task.choice = -1
            if insert(self._tables, *run) == NEVER:
                for task, choice in zip(tasks, choices, strict=True):
                    task.choice = choice
                return False
        self.placed.append(run)
        return True

    def _untangle(self, runs: list[Run], depth: int) -> bool:
        """Moves held batches part of their way, until one of them can finish its run."""
        tasks = self._tables.tasks
        held = [run for run in runs if tasks[run[0]].before >= 0 and tasks[tasks[run[0]].before].leave == NEVER]
        for first, last in held:
            rest = [run for run in held if run[0] != first]
            for stop in range(first, last):
                choice = tasks[stop].choice
                for way in range(tasks[stop].way, tasks[stop].way_end):
                    self._trials += 1
                    if self._trials > _MOST_TRIALS:
                        break
                    tasks[stop].choice = way
                    if insert(self._tables, first, stop) == NEVER:
                        continue
                    self.placed.append((first, stop))
                    others = [*rest, (stop + 1, last)]
                    if any(map(self._insert, others)) or (depth > 1 and self._untangle(others, depth - 1)):
                        return True
                    withdraw(self._tables, *self.placed.pop(), True)
                tasks[stop].choice = choice
        return False
