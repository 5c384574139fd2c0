"""A quick lower bound on the cost: each order on its own, and the queue for each group of units or resource."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from heapq import heappop, heappush
from itertools import chain

import numpy as np

from batchpace.scheduling.graph.open_work import OpenWork
from batchpace.scheduling.graph.packing import pack
from batchpace.scheduling.graph.tables import NEVER, Change, Edge, Tables, Task
from batchpace.scheduling.objective import order_cost
from batchpace.scheduling.timing.calendar_kernel import finish, workable
from batchpace.scheduling.timing.commit_kernel import begin

_MOST_GROUPS = 200


class Bounds:
    """What no plan of the open work can beat. Lists are indexed by task."""

    def __init__(self, work: OpenWork) -> None:
        t: Tables = pack(work, [work.open.tolist()]).unpack(on_demand=("bookings", "loads", "windows", "counts"))
        t.totals.cleans = False
        for unit in t.units:
            if unit.every:
                # Major cleanings are left out, but for the cost that one may save.
                for change in t.changes[unit.change : unit.major]:
                    change.cost = min(change.cost, t.changes[unit.major].cost)
            unit.cleans, unit.every = False, 0
        begin(t)
        self.tables, self.open = t, work.open.tolist()
        """The facts alone are placed in them. They are not to be changed."""
        self.units = [tuple(ref.index for ref in t.refs[mode.unit : mode.unit_end]) for mode in t.modes]
        """For each mode."""
        self._real = frozenset(work.graph.catalogue.units.values())
        self._groups_of: dict[tuple[int, int], frozenset[int]] = {}
        self.durations = [0.0] * len(t.tasks)
        """The least working time."""
        self.heads = [task.start for task in t.tasks]
        self.ends = [task.end for task in t.tasks]
        """No task starts, or ends, before these."""
        self.tails = [0.0] * len(t.tasks)
        """The least time from a task's end to its order's."""
        self.deadlines = [task.pinned for task in t.tasks]
        """To start after this makes the task, or one that follows it, miss its pin."""
        self._add_heads(t)
        for index in reversed(self.open):
            for edge in t.edges[t.tasks[index].edge : t.tasks[index].edge_end]:
                if self.delays_start(edge):
                    lag = edge.least + (0.0 if edge.from_start else self.durations[edge.before])
                    self.deadlines[edge.before] = min(self.deadlines[edge.before], self.deadlines[index] - lag)
                if t.tasks[edge.before].order == t.tasks[index].order and not edge.from_start:
                    tail = edge.least + self.tails[index] + (self.durations[index] if self.delays_start(edge) else 0.0)
                    self.tails[edge.before] = max(self.tails[edge.before], tail)
        self.lengths = np.zeros(len(t.orders))
        """The least time that each order's open tasks take."""
        ends: dict[int, float] = {}
        for index, task in enumerate(t.tasks[: t.totals.tasks]):
            self.lengths[task.order] = max(self.lengths[task.order], self.durations[index] + self.tails[index])
            if task.closes and not task.absent:
                ends[task.order] = max(ends.get(task.order, -NEVER), self.ends[index])
        self.order_ends = ends
        batches = {number: end for number, end in ends.items() if t.orders[number].is_batch}
        self.span_s = max([0.0, *batches.values()])
        counted = [index for index in self.open if t.tasks[index].order in batches]
        if t.totals.makespan:
            self.span_s = max(self.span_s, self._unit_load_s(counted), self._resource_load_s(t, counted))
        self.cost = t.totals.makespan * self.span_s + sum(order_cost(t.orders[n], end) for n, end in ends.items())
        self.cost += t.totals.changeover * self._changeover_cost(t, work) if t.changes else 0.0
        self.cost_apart = self.cost
        """If no order had to queue."""
        self.cost += sum(t.orders[n].lead_rate * self.lengths[n] for n in ends if not work.progress[n].started)
        if any(order.rate for order in t.orders):
            self.cost += max((self._queueing_cost(t, *pair) for pair in self._groups(counted)), default=0.0)

    def delays_start(self, edge: Edge) -> bool:
        """A turn only has to end after the one before it. If both need the same unit, it starts after that too."""
        if not edge.to_end:
            return True
        units = self.group_of(edge.after)
        is_open = not self.tables.tasks[edge.before].fixed
        return is_open and len(units) == 1 and units == self.group_of(edge.before) and self.durations[edge.before] > 0

    def shares(self, index: int) -> bool:
        """Whether an open task may be in a load with others."""
        task = self.tables.tasks[index]
        return any(mode.joins for mode in self.tables.modes[task.mode_first : task.mode_end])

    def group_of(self, index: int) -> frozenset[int]:
        """All the units that the task may be on."""
        modes = self.tables.tasks[index].mode_first, self.tables.tasks[index].mode_end
        if modes not in self._groups_of:
            self._groups_of[modes] = self._real.intersection(chain.from_iterable(self.units[slice(*modes)]))
        return self._groups_of[modes]

    def _add_heads(self, t: Tables) -> None:
        timed: set[int] = set()
        alike: dict[tuple[int, int, float], tuple[float, float, float]] = {}
        for index in self.open:
            task, end = t.tasks[index], t.tasks[index].fresh_from
            at = task.earliest
            for edge in t.edges[task.edge : task.edge_end]:
                if edge.before in timed or t.tasks[edge.before].fixed:
                    since = (self.heads if edge.from_start else self.ends)[edge.before] + edge.least
                    at, end = (max(at, since), end) if self.delays_start(edge) else (at, max(end, since))
            if (key := (-1 - index if task.stays else task.mode_first, task.mode_end, at)) not in alike:
                alike[key] = self._alone(t, task, at)
            self.heads[index], soonest, self.durations[index] = alike[key]
            self.ends[index] = max(end, soonest)
            timed.add(index)

    def _alone(self, t: Tables, task: Task, at: float) -> tuple[float, float, float]:
        """The task's earliest start, its earliest end and its least duration, if no other open task were there."""
        head = soonest = shortest = NEVER
        has_rules = task.need < task.need_end or task.starts_in >= 0 or task.fits_in >= 0
        for number in range(task.mode_first, task.mode_end):
            mode, start = t.modes[number], at
            for unit in self.units[number]:
                start = max(start, t.units[unit].blocked if task.stays else t.units[unit].ready)
            if has_rules or mode.works_in >= 0:
                rules = task.need, task.need_end, task.starts_in, task.fits_in, mode.works_in
                start = workable(t, *rules, start, mode.duration)
            head, shortest = min(head, start), min(shortest, mode.duration)
            soonest = min(soonest, finish(t, mode.works_in, start, mode.duration))
        return (head, soonest, shortest) if soonest < NEVER else (at, at + shortest, shortest)

    def _groups(self, counted: list[int]) -> Iterator[tuple[frozenset[int], list[int]]]:
        """Groups of units, each with the tasks that cannot run outside it."""
        members: dict[frozenset[int], list[int]] = defaultdict(list)
        for index in counted:
            if group := self.group_of(index):
                members[group].append(index)
        for group in dict.fromkeys([*sorted(members, key=len)[:_MOST_GROUPS], frozenset().union(*members)]):
            if group:
                yield group, [index for other, ids in members.items() if other <= group for index in ids]

    def _changeover_cost(self, t: Tables, work: OpenWork) -> float:
        """Of the batches that go through a set of units, all but the first in each unit follow another."""
        batches: dict[frozenset[int], set[int]] = {}
        for group in dict.fromkeys(map(self.group_of, self.open)):
            joined = [other for other in batches if other & group]
            batches = {other: set() for other in batches if other not in joined} | {group.union(*joined): set()}
        homes = {unit: group for group in batches for unit in group}
        for index in self.open:
            may_be_free = work.progress[t.tasks[index].order].started or self.shares(index)
            if (group := self.group_of(index)) and not may_be_free:
                batches[homes[min(group)]].add(t.tasks[index].batch)
        shared = ((group, len(ids) - len(group)) for group, ids in batches.items() if group)
        return sum(count * least_changeover(t, group).cost for group, count in shared if count > 0)

    def _unit_load_s(self, counted: list[int]) -> float:
        loads = ((group, ids, [*map(self.least_share, ids)]) for group, ids in self._groups(counted))
        spreads = ((len(group), *self._spread(ids, shares)) for group, ids, shares in loads)
        return max((head + load / count + tail for count, head, load, tail in spreads), default=0.0)

    def least_share(self, index: int) -> float:
        """The least part of a unit that the task takes."""
        return 1 / self.tables.totals.largest_load if self.shares(index) else 1.0

    def _queueing_cost(self, t: Tables, group: frozenset[int], ids: list[int]) -> float:
        """What orders lose by sharing a group, were it one unit that is so much faster and may be interrupted.

        There, the highest cost per second of work goes first, and a stay's mean busy time is half-way through it.
        """
        gap = least_changeover(t, group).time
        stays: dict[int, tuple[float, int]] = {}
        for index in ids:
            task = t.tasks[index]
            if not task.stays and t.orders[task.order].rate and self.durations[index] and not self.shares(index):
                stays[task.order] = max((self.durations[index] + task.tail + gap, index), stays.get(task.order, (0, 0)))
        coming = sorted(((self.heads[index], order) for order, (_, index) in stays.items()), reverse=True)
        waiting: list[list[float]] = []
        at = cost = 0.0
        while coming or waiting:
            at = at if waiting else max(at, coming[-1][0])
            while coming and coming[-1][0] <= at:
                order = coming.pop()[1]
                (length, index), rate = stays[order], t.orders[order].rate
                heappush(waiting, [-rate / length, length])
                cost += rate * (self.durations[index] + self.tails[index] - length / 2 - self.order_ends[order])
            density, left = waiting[0]
            done = at + left / len(group)
            until = min(done, coming[-1][0] if coming else NEVER)
            cost -= density * (until - at) * len(group) * (at + until) / 2
            waiting[0][1], at = left - (until - at) * len(group), until
            if until == done:
                heappop(waiting)
        return max(0.0, cost)

    def _resource_load_s(self, t: Tables, counted: list[int]) -> float:
        amounts: dict[int, dict[int, float]] = defaultdict(dict)
        for index in counted:
            for ref in t.refs[t.tasks[index].need : t.tasks[index].need_end]:
                amounts[ref.index][index] = ref.amount
        longest_s = 0.0
        for number, taken in amounts.items():
            most = max(level.amount for level in t.counts[t.resources[number].count : t.resources[number].count_end])
            head, load, tail = self._spread(list(taken), list(taken.values()))
            longest_s = max(longest_s, head + load / most + tail)
        return longest_s

    def _spread(self, ids: list[int], amounts: list[float]) -> tuple[float, float, float]:
        load = sum(self.durations[index] * amount for index, amount in zip(ids, amounts, strict=True))
        return min(self.heads[index] for index in ids), load, min(self.tails[index] for index in ids)


def least_changeover(t: Tables, units: Iterable[int]) -> Change:
    """The least time and the least cost between any two batches, on any of these units."""
    width, firsts = t.totals.recipes + 1, {t.units[unit].change for unit in units}
    if min(firsts) < 0:
        return Change(0.0, 0.0)
    rows = (row for first in firsts for row in range(first, first + t.totals.recipes * width, width))
    changes = [change for row in rows for change in t.changes[row : row + width - 1]]
    return Change(min(change.time for change in changes), min(change.cost for change in changes))
