"""Materials: when there is enough for a task, and room for what it makes. The oldest is used first."""

from batchpace.scheduling.graph.tables import EPSILON, NEVER, StoreRow, Tables

_DRAW_LAG = 2 * EPSILON
"""A draw counts after what arrives at the same instant."""
_INSTANT = 4 * EPSILON
_CRUMB = 1e-4
_SPOILED_S = 2.0


def tally(t: Tables, store: StoreRow) -> float:
    """Brings the flows' sums up to date, as far as the first instant at which the store runs short. Returns that."""
    arrived, gone, spoiled, oldest = 0.0, 0.0, 0.0, store.first
    if store.tallied > store.first:
        flow = t.flows[store.tallied - 1]
        arrived, gone, spoiled, oldest = flow.arrived, flow.gone, flow.spoiled, flow.oldest
    t.totals.effort += 1 + ((store.end - store.tallied) >> 3)
    for row in range(max(store.first, store.tallied), store.end):
        flow = t.flows[row]
        while t.flows[oldest].at + store.life + _INSTANT < flow.at:
            spoiled += max(0.0, t.flows[oldest].amount)
            oldest += 1
        gone = max(gone, spoiled) + max(0.0, -flow.amount)
        arrived += max(0.0, flow.amount)
        flow.arrived, flow.gone, flow.spoiled, flow.oldest, store.tallied = arrived, gone, spoiled, oldest, row
        if arrived - gone < -_CRUMB:
            return flow.at
    return NEVER


def add_flow(t: Tables, store: StoreRow, at: float, amount: float, task: int) -> None:
    row = store.end
    at += _DRAW_LAG if amount < 0 else 0.0
    while row > store.first and t.flows[row - 1].at > at:
        _copy_flow(t, row - 1, row)
        row -= 1
    t.flows[row].at, t.flows[row].amount, t.flows[row].task = at, amount, task
    store.end, store.tallied, store.touched = store.end + 1, min(store.tallied, row), min(store.touched, row)


def drop_flow(t: Tables, store: StoreRow, task: int) -> None:
    row = store.end = store.end - 1
    while t.flows[row].task != task:
        row -= 1
    store.tallied, store.touched = min(store.tallied, row), min(store.touched, row)
    for later in range(row, store.end):
        _copy_flow(t, later + 1, later)


def keep_supplies(t: Tables, store: StoreRow) -> None:
    """Drops the flows of all tasks."""
    end = store.first
    for row in range(store.first, store.end):
        if t.flows[row].task < 0:
            _copy_flow(t, row, end)
            end += 1
    store.end, store.tallied = end, store.first


def _copy_flow(t: Tables, source: int, target: int) -> None:
    old, new = t.flows[source], t.flows[target]
    new.at, new.amount, new.task = old.at, old.amount, old.task


def stocked(t: Tables, index: int, at: float) -> float:
    """The earliest start at which the task can draw its materials, and leave enough for those that are placed."""
    task = t.tasks[index]
    ref = task.flow
    while ref < task.flow_end and at < NEVER:
        store, amount = t.stores[t.refs[ref].index], t.refs[ref].amount
        short = NEVER
        if amount < 0:
            add_flow(t, store, at, amount, index)
            short = tally(t, store)
            drop_flow(t, store, index)
        if short == NEVER:
            ref += 1
        else:
            # No start helps until something more has arrived after that instant.
            t.totals.short_of, ref, at = t.refs[ref].index, task.flow, _next_flow(t, store, short, 1.0)
    return at


def _next_flow(t: Tables, store: StoreRow, at: float, sign: float) -> float:
    first = store.end
    while first > store.first and t.flows[first - 1].at > at:
        first -= 1
    for row in range(first, store.end):
        if t.flows[row].amount * sign > 0:
            return t.flows[row].at
    return NEVER


def spoiled_maker(t: Tables, store: StoreRow, at: float) -> int:
    """The latest task that could be put off, so that what it makes is still good at `at`. -1 if none."""
    for row in range(store.end - 1, store.first - 1, -1):
        flow = t.flows[row]
        is_planned = flow.amount > 0 and flow.task >= 0 and not t.tasks[flow.task].fixed
        if is_planned and flow.at + store.life + _INSTANT < at:
            return flow.task
    return -1


def overflow(t: Tables, store: StoreRow, first: int, end: int) -> tuple[int, float]:
    """The task of `sequence[first:end]` that fills the store past its limit, or -1, and when it could end instead."""
    tally(t, store)
    culprit = -1
    for row in range(store.touched, store.end):
        flow = t.flows[row]
        if flow.amount <= 0 or flow.task < 0 or t.tasks[flow.task].fixed:
            continue
        if first <= t.tasks[flow.task].position < end:
            culprit = flow.task
        last = row
        while last + 1 < store.end and t.flows[last + 1].at <= flow.at + _INSTANT:
            last += 1
        if culprit >= 0 and t.flows[last].arrived - t.flows[last].gone > store.limit + _CRUMB:
            drawn = _next_flow(t, store, flow.at + _INSTANT, -1.0) - _DRAW_LAG
            spoils = _next_flow(t, store, flow.at - store.life - _INSTANT, 1.0)
            # Its own product spoiling makes no room for it.
            is_own = spoils >= t.tasks[culprit].end
            return culprit, drawn if is_own else min(drawn, spoils + store.life + _SPOILED_S)
    return -1, NEVER
