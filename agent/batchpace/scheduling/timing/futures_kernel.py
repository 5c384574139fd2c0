"""Plays the next hours of the plant forward, once for each draw of the durations.

Nobody in a future knows how it will turn out. So each task is a fact as soon as it has started, and the one that can
start first goes next, or of several the one that is nearest its limit. That is what the controller does when a limit
is at stake, whatever the plan said before.
"""

from dataclasses import dataclass

from batchpace.scheduling.graph.tables import NEVER, Level, Tables, Task
from batchpace.scheduling.timing.calendar_kernel import finish
from batchpace.scheduling.timing.commit_kernel import PLACED, begin, commit, lateness
from batchpace.scheduling.timing.fit_kernel import choose, ready
from batchpace.scheduling.timing.stock_kernel import stocked


@dataclass(slots=True)
class Part:
    """A task whose length is drawn. The first is the one that is judged."""

    task: int
    is_running: bool = False
    """It is a fact, and its draw is its end. Otherwise that is its stretch."""
    is_tied: bool = False
    """Limits bind it to the judged task."""
    planned: float = 0.0
    keeps_plan: bool = False
    """It does not start before it is planned to."""
    may_spoil: bool = False
    """It belongs to another order, and has a limit of its own."""
    ready: float = NEVER
    late: float = 0.0


@dataclass(slots=True)
class Future:
    delay: float
    """How long from now the judged task starts."""
    draw: int
    """Where its row of `draws` begins."""
    overrun: float = 0.0
    """By how much the worst limit after the judged task is breached, or another batch's because of it."""
    pressure: float = 0.0
    """The same for limits that are already running, if nothing but the judged task holds them up."""


@dataclass(slots=True)
class Sizes:
    parts: int
    futures: int


@dataclass(slots=True)
class Futures:
    parts: list[Part]
    futures: list[Future]
    draws: list[Level]
    sizes: Sizes


def play(t: Tables, f: Futures) -> None:
    for number in range(f.sizes.futures):
        future = f.futures[number]
        future.overrun = future.pressure = -NEVER
        _play(t, f, future, True)
        spoils = False
        for place in range(f.sizes.parts):
            part = f.parts[place]
            if part.is_tied and not t.tasks[part.task].placed:
                future.overrun = NEVER
            part.late = _late(t, t.tasks[part.task]) if part.may_spoil else 0.0
            spoils = spoils or part.late > 0
        if spoils:
            # The judged task answers only for what would not have happened without it.
            _play(t, f, future, False)
            for place in range(f.sizes.parts):
                part = f.parts[place]
                harm = part.late - _late(t, t.tasks[part.task])
                if harm > 0:
                    future.overrun = max(future.overrun, harm)


def _play(t: Tables, f: Futures, future: Future, with_judged: bool) -> None:
    """Goes on until every task with a limit has started, or none can."""
    left = 0
    for place in range(f.sizes.parts):
        part, task = f.parts[place], t.tasks[f.parts[place].task]
        part.ready, task.fixed, task.excused = NEVER, part.is_running, False
        if part.is_running:
            task.end = f.draws[future.draw + place].amount
        else:
            task.stretch = f.draws[future.draw + place].amount
        left += part.may_spoil or (part.is_tied and with_judged)
    begin(t)
    t.totals.in_turn = True
    judged = t.tasks[f.parts[0].task]
    judged.mode, judged.start = judged.choice, t.totals.now + future.delay
    judged.enter, mode = judged.start, t.modes[judged.mode]
    judged.end = finish(t, mode.works_in, judged.start, mode.duration * judged.stretch)
    place = 0 if with_judged else _next(t, f, judged.start, future.delay)
    while place >= 0:
        part = f.parts[place]
        _start(t, part.task)
        if part.is_tied:
            _measure(t, f, part, future)
        left -= part.is_tied or part.may_spoil
        place = _next(t, f, t.tasks[part.task].start, future.delay) if left else -1


def _late(t: Tables, task: Task) -> float:
    """How long after its limit a task of another order starts, or 0."""
    return lateness(task, task.start, task.enter) if task.placed else NEVER


def _start(t: Tables, index: int) -> None:
    task = t.tasks[index]
    commit(t, index)
    task.fixed, task.room = True, NEVER
    # A cleaning that comes too late still lets the next batch in.
    t.tasks[task.entry].excused = True
    for number in range(task.edge, task.edge_end):
        if t.edges[number].holds:
            t.tasks[t.tasks[t.edges[number].before].entry].excused = True


def _next(t: Tables, f: Futures, clock: float, delay: float) -> int:
    """The part that starts next, with its mode and times set, or -1."""
    first, start, limit = -1, NEVER, NEVER
    for place in range(1, f.sizes.parts):
        part, task = f.parts[place], t.tasks[f.parts[place].task]
        if task.placed or start < part.ready < NEVER:
            continue
        part.ready, end_from, filled = ready(t, task)
        if part.ready == NEVER or part.ready > start:
            continue
        at = max(part.ready, clock, part.planned + delay if part.keeps_plan else 0.0)
        if task.flow < task.flow_end:
            # What orders that have not begun will make is not here.
            stocked_at = stocked(t, part.task, at)
            at = stocked_at if stocked_at < NEVER else max(at, part.planned)
        if choose(t, part.task, at, end_from, filled) == PLACED and _is_sooner(task, start, limit):
            first, start, limit = place, task.start, task.limit
    return first


def _is_sooner(task: Task, start: float, limit: float) -> bool:
    return task.start < start or (task.start == start and task.limit < limit)


def _measure(t: Tables, f: Futures, part: Part, future: Future) -> None:
    task = t.tasks[part.task]
    for number in range(task.edge, task.edge_end if part.task != f.parts[0].task else task.edge):
        edge, before = t.edges[number], t.tasks[t.edges[number].before]
        if before.absent:
            continue
        late = (task.end if edge.to_end else task.start) - before.end - edge.most
        if before.position < 0:
            future.pressure = max(future.pressure, late - (task.start - part.ready))
        elif f.parts[before.position].is_tied:
            future.overrun = max(future.overrun, task.enter - before.end if edge.fills else late)
