"""The critical chain of an order: its own waits, and those of the batches that it waited behind."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator
from typing import Literal, NamedTuple

from batchpace.model.operations import pause_calendars, step_of
from batchpace.model.recipes import Step
from batchpace.scheduling.graph.open_work import OpenWork
from batchpace.scheduling.graph.packing import pack
from batchpace.scheduling.graph.tables import EPSILON, NEVER, Tables, Task
from batchpace.scheduling.plan import Plan
from batchpace.scheduling.timing.calendar_kernel import past_downtime, shortage_end, take, workable
from batchpace.scheduling.timing.cleaning_kernel import change_time
from batchpace.scheduling.timing.commit_kernel import begin, commit
from batchpace.scheduling.timing.stock_kernel import tally
from batchpace.scheduling.timing.timetable import in_turn, timetable_of

_OfUnit = Literal["downtime", "maintenance", "unit", "changeover", "load", "turn"]
Cause = Literal["order", "pin", "held", "material", "resource", "shift", _OfUnit]
_MOST_BATCHES = 40
"""How many waits of one order are followed into other batches."""


class Delay(NamedTuple):
    """A time for which a task could not go on."""

    task: int
    cause: Cause
    name: str
    since: float
    until: float
    behind: int = -1
    """The task of another batch that it waited for."""
    ahead_s: float = 0.0
    """How much later than this one's the times of that task count."""


class _Blocker(NamedTuple):
    cause: Cause
    name: str
    until: float
    behind: int = -1


class Chains:
    """The plan in the kernel's tables, whose rules are asked what stood in a task's way."""

    def __init__(self, work: OpenWork, plan: Plan) -> None:
        self._work, self._plan, catalogue = work, plan, work.graph.catalogue
        self._names = [list(names) for names in (catalogue.unit_names, catalogue.resources, catalogue.stores)]
        timetable = timetable_of(work, plan)
        turns = in_turn(work, timetable, work.open)
        t: Tables = pack(work, [turns]).unpack()
        self._t, t.totals.cleans, t.totals.in_turn = t, False, True
        for unit in t.units:
            unit.cleans = False
        begin(t)
        self._ahead: dict[tuple[int, int], int] = {}
        self._tied: dict[int, list[int]] = defaultdict(list)
        self._freed_by: dict[int, int] = {}
        """Stay → the task that ends it."""
        self._paths: dict[int, list[Delay]] = {}
        for index in turns:
            task, slot = t.tasks[index], plan.slots[work.keys[index]]
            task.mode, task.start, task.end = int(timetable.modes[index]), slot.start_s, slot.end_s
            task.enter = slot.start_s if slot.enters_s is None else slot.enters_s
            commit(t, index)
            for unit_number in () if task.stays else self._units(task):
                self._ahead[index, unit_number] = t.queue[t.units[unit_number].end - 2].index
            self._freed_by[task.entry] = index
            for edge in t.edges[task.edge : task.edge_end]:
                if edge.most < NEVER or edge.fills:
                    self._tied[edge.before].append(index)
                if edge.holds and edge.cleared >= t.tasks[t.tasks[edge.before].entry].out - EPSILON:
                    self._freed_by[t.tasks[edge.before].entry] = index
        self._cleanings: dict[tuple[str, str], list[float]] = defaultdict(list)
        for cleaning in plan.cleanings:
            unit = t.units[catalogue.units[cleaning.unit]]
            take(t, unit.need, unit.need_end, -1, cleaning.start_s, cleaning.end_s, 1.0)
            self._cleanings[cleaning.unit, cleaning.before].append(cleaning.end_s)
        for store in t.stores:
            tally(t, store)

    def of(self, last: int) -> Iterator[tuple[int, Delay]]:
        """Each task that waited on the way to `last`, with the links among which that time is shared out.

        While a batch that is ahead is itself kept waiting, what keeps it is the cause.
        """
        stack, followed = [(link.task, link, frozenset[int]()) for link in self._path(last)], 0
        while stack:
            waiter, link, seen = stack.pop()
            if link.behind < 0 or link.behind in seen or followed >= _MOST_BATCHES:
                yield waiter, link
                continue
            followed, at = followed + 1, link.since
            for other in self._path(link.behind):
                since, until = max(at, other.since - link.ahead_s), min(link.until, other.until - link.ahead_s)
                if since < until:
                    yield waiter, link._replace(since=at, until=since)
                    deeper = other._replace(since=since, until=until, ahead_s=other.ahead_s + link.ahead_s)
                    stack.append((waiter, deeper, seen | {link.behind}))
                    at = until
            yield waiter, link._replace(since=at)

    def _path(self, last: int) -> list[Delay]:
        """In order of time. Walks back from the task, each time to the one that let the next start last."""
        if last not in self._paths:
            t, index, links = self._t, last, list[Delay]()
            while index >= 0 and not t.tasks[index].fixed:
                at, before = self._ready(index)
                links[:0] = [*self._waits(index, max(at, t.totals.now)), *self._pauses(index)]
                index = before
            self._paths[last] = links
        return self._paths[last]

    def _ready(self, index: int) -> tuple[float, int]:
        """When its own order lets the task start, and the task before it that decides this, or -1."""
        t, task = self._t, self._t.tasks[index]
        edges = (e for e in t.edges[task.edge : task.edge_end] if t.tasks[e.before].placed and not e.to_end)
        own = ((e, t.tasks[e.before]) for e in edges if t.tasks[e.before].order == task.order)
        ends = [((it.start if e.from_start else it.end) + e.least, e.before) for e, it in own]
        return max(ends, default=(self._work.graph.releases[task.order], -1))

    def _waits(self, index: int, at: float) -> Iterator[Delay]:
        task, key = self._t.tasks[index], self._work.keys[index]
        turn = _Blocker("turn", ", ".join(self._plan.slots[key].units), NEVER)
        otherwise = _Blocker("held", key[1], NEVER) if key in self._plan.held else turn
        while at < task.start - EPSILON:
            holding = (each for each in self._blockers(index, at) if each[0].until - each[1] > at + 10 * EPSILON)
            blocker, ahead_s = next(holding, (otherwise, 0.0))
            until = min(blocker.until - ahead_s, task.start)
            yield Delay(index, blocker.cause, blocker.name, at, until, blocker.behind, ahead_s)
            at = until

    def _pauses(self, index: int) -> Iterator[Delay]:
        t, task = self._t, self._t.tasks[index]
        if (number := t.modes[task.mode].works_in) >= 0:
            name, at = self._pause_calendar(index), task.start
            for window in t.windows[t.calendars[number].first : t.calendars[number].end]:
                if at < window.opens < task.end:
                    yield Delay(index, "shift", name, at, window.opens)
                if (at := max(at, window.closes)) >= task.end:
                    break

    def _blockers(self, index: int, at: float) -> Iterator[tuple[_Blocker, float]]:
        """A step with a `max_wait` also waits for whatever would hold up the next one, which is the deeper cause."""
        t, task = self._t, self._t.tasks[index]
        for edge in t.edges[task.edge : task.edge_end]:
            if (before := t.tasks[edge.before]).order != task.order and before.placed:
                until = before.start if edge.from_start else before.end
                yield _Blocker("order", self._work.keys[edge.before][0], until, edge.before), 0.0
        tied = [index]
        for member in tied:
            tied += [other for other in self._tied[member] if other not in tied]
        for member in reversed(tied):
            ahead_s = t.tasks[member].start - task.start
            yield from ((blocker, ahead_s) for blocker in self._obstacles(member, at + ahead_s))

    def _obstacles(self, index: int, at: float) -> Iterator[_Blocker]:
        t, task, key = self._t, self._t.tasks[index], self._work.keys[index]
        _, resources, stores = self._names
        if task.pinned < NEVER:
            yield _Blocker("pin", key[1], task.pinned)
        yield _Blocker("held", key[1], self._work.problem.situation.not_before_s.get(key, -NEVER))
        for ref in t.refs[task.flow : task.flow_end]:
            if ref.amount < 0:
                yield _Blocker("material", stores[ref.index], self._stocked(ref.index, -ref.amount, at))
        for ref in t.refs[task.need : task.need_end]:
            free_at = shortage_end(t, t.resources[ref.index], ref.amount, at, at + 1)
            yield _Blocker("resource", resources[ref.index], free_at)
        # The queues for maintenance come last, or it would be blamed for the batches that are ahead of it.
        for number in sorted(self._units(task)):
            yield from self._on_unit(index, number, at)
        step, mode = self._step(index), t.modes[task.mode]
        if step.starts_in:
            yield _Blocker("shift", step.starts_in, workable(t, 0, 0, task.starts_in, -1, -1, at, 0.0))
        if calendar := step.fits_in or (mode.works_in >= 0 and self._pause_calendar(index)):
            yield _Blocker("shift", calendar, workable(t, 0, 0, -1, task.fits_in, mode.works_in, at, mode.duration))
        # The resource is free at this instant, and not for as long as the step takes.
        for ref in t.refs[task.need : task.need_end] if mode.works_in < 0 else ():
            free_at = shortage_end(t, t.resources[ref.index], ref.amount, at, min(task.start, at + mode.duration))
            yield _Blocker("resource", resources[ref.index], free_at)
        member = -1 if task.stays else task.entry
        while member >= 0:
            if member != index:
                yield _Blocker("load", self._work.keys[member][0], self._ready(member)[0])
            member = t.tasks[member].mate

    def _on_unit(self, index: int, number: int, at: float) -> Iterator[_Blocker]:
        t, task, unit, name = self._t, self._t.tasks[index], self._t.units[number], self._names[0][number]
        if task.stays:
            reopens = past_downtime(t, unit, at, task.end - task.start + task.tail, 0.0)
            yield _Blocker("downtime", name, max(unit.blocked, reopens))
            return
        lead_s, stay_s = task.start - task.enter, t.tasks[task.entry].out - task.enter
        yield _Blocker("downtime", name, max(unit.blocked, past_downtime(t, unit, at - lead_s, stay_s, 0.0) + lead_s))
        ahead, freed_by = t.tasks[self._ahead[index, number]], self._freed_by.get(self._ahead[index, number], -1)
        # A batch is not in its own way in the unit that holds it.
        if ahead.order >= 0 and not t.orders[ahead.order].is_batch:
            yield _Blocker("maintenance", name, ahead.out + lead_s)
        elif freed_by != index:
            yield _Blocker("unit", name, ahead.out + lead_s, freed_by)
            ends = self._cleanings[name, self._work.keys[index][0]]
            cleaned = (end for end in ends if end <= task.enter + EPSILON)
            ready = max([ahead.out + change_time(t, unit, ahead, task), unit.cleaned, *cleaned])
            yield _Blocker("changeover", name, ready + lead_s)

    def _step(self, index: int) -> Step:
        problem = self._work.problem
        return step_of(problem.plant, problem.orders[self._t.tasks[index].order], self._work.keys[index][1])

    def _pause_calendar(self, index: int) -> str:
        units = self._plan.slots[self._work.keys[index]].units
        return pause_calendars(self._work.problem.plant, self._step(index), units)[0]

    def _stocked(self, number: int, amount: float, at: float) -> float:
        """When there is next enough in the store."""
        flows, store = self._t.flows, self._t.stores[number]
        row = bisect_right(flows, at + 4 * EPSILON, store.first, store.end, key=lambda flow: flow.at)
        if row > store.first and flows[row - 1].level >= amount - 1e-4:
            return at
        return next((flows[later].at for later in range(row, store.end) if flows[later].level >= amount - 1e-4), NEVER)

    def _units(self, task: Task) -> list[int]:
        mode = self._t.modes[task.mode]
        return [ref.index for ref in self._t.refs[mode.unit : mode.unit_end]]
