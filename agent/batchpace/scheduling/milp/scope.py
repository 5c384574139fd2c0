"""What a model may change: all open tasks, or those that start in a window of time."""

from dataclasses import dataclass

from batchpace.scheduling.graph.tables import NEVER, Tables
from batchpace.scheduling.incumbent import Incumbent
from batchpace.scheduling.objective import latest_end
from batchpace.scheduling.plan import Plan

EARLIER, FREE, LATER = -1, 0, 1
_WIDEST = 1e4
"""The longest horizon, in shortest steps, at which big M is still numerically safe."""


@dataclass(frozen=True, slots=True)
class Scope:
    """For each open task: its part, and the range of its start. Only free tasks may change their mode or turn."""

    parts: dict[int, int]
    lows: dict[int, float]
    highs: dict[int, float]
    complete: bool = False
    """Whether an optimal plan surely lies within it."""
    mends: bool = False
    """The plan lies outside it, and any that lies within is better."""


def whole(incumbent: Incumbent, plan: Plan) -> Scope:
    """Everything, with the latest starts that a plan as cheap as this one could have."""
    work, bounds = incumbent.work, incumbent.bounds
    t, slots = bounds.tables, {index: plan.slots[work.keys[index]] for index in bounds.open}
    spare = max(0.0, incumbent.value - bounds.cost_apart) + 1e-6
    finish_s, now_s = max(slot.end_s for slot in slots.values()), t.totals.now
    safe_s = max(finish_s, now_s + _WIDEST * max(1.0, min(bounds.durations[index] for index in slots)))
    may_idle = work.time.horizon_s < NEVER or t.stores or work.graph.totals.cleans or work.waits
    serial_s = NEVER if may_idle else _serial_s(t, bounds.open)
    lows, highs, complete = {}, {}, not work.graph.catalogue.unit_rows["every"].any()
    for index, slot in slots.items():
        order, soonest_s = t.orders[t.tasks[index].order], bounds.order_ends[t.tasks[index].order]
        end_s = min(
            serial_s,
            bounds.span_s + spare / t.totals.makespan if t.totals.makespan and order.is_batch else NEVER,
            latest_end(order, soonest_s, spare),
        )
        if end_s > min(safe_s, work.time.horizon_s):
            end_s, complete = 2 * finish_s - now_s, False
        latest_s = min(end_s - bounds.tails[index] - bounds.durations[index], t.tasks[index].pinned)
        lows[index], highs[index] = min(bounds.heads[index], slot.start_s), max(slot.start_s, latest_s)
    return Scope(dict.fromkeys(slots, FREE), lows, highs, complete)


def pinned(incumbent: Incumbent, room: float) -> Scope:
    """Everything, with only starts that can keep every pin, and that leave an order idle for `room` lead times at most.

    A batch seldom waits long between its steps. With that, few pairs of tasks can meet, and the model is small.
    """
    bounds, t = incumbent.bounds, incumbent.bounds.tables
    last_s = max(slot.end_s for slot in incumbent.plan.slots.values())
    lows, highs = dict[int, float](), dict[int, float]()
    for index in bounds.open:
        task, head_s, deadline_s = t.tasks[index], bounds.heads[index], bounds.deadlines[index]
        room_s = room * bounds.lengths[task.order]
        if deadline_s < NEVER:
            lows[index], highs[index] = max(head_s, deadline_s - room_s), max(head_s, deadline_s)
        else:
            edges = (edge for edge in t.edges[task.edge : task.edge_end] if edge.before in highs)
            ready_s = max((highs[e.before] + bounds.durations[e.before] + e.least for e in edges), default=last_s)
            lows[index], highs[index] = head_s, max(ready_s, bounds.ends[index]) + 2 * room_s
    return Scope(dict.fromkeys(lows, FREE), lows, highs, mends=True)


def window(incumbent: Incumbent, plan: Plan, first: int, count: int) -> Scope:
    """Frees `count` tasks, from the `first` to start. Earlier ones stand still, and later ones may shift."""
    bounds = incumbent.bounds
    slots = {index: plan.slots[incumbent.work.keys[index]] for index in bounds.open}
    starts = {index: slot.start_s for index, slot in slots.items()}
    by_start = sorted(starts, key=starts.__getitem__)
    inside = by_start[first : first + count]
    opens_s = starts[by_start[first - 1]] if first else 0.0
    play_s = max(slots[i].end_s for i in inside) - starts[inside[0]] if count else 4 * max(bounds.lengths)
    parts, lows, highs = dict.fromkeys(starts, EARLIER), dict(starts), dict(starts)
    for rank, index in enumerate(by_start[first:]):
        start_s = starts[index]
        parts[index] = FREE if rank < count else LATER
        lows[index] = min(start_s, max(bounds.heads[index], opens_s, start_s - play_s))
        highs[index] = max(start_s, min(bounds.tables.tasks[index].pinned, start_s + play_s))
    return Scope(parts, lows, highs)


def _serial_s(t: Tables, members: list[int]) -> float:
    """With nothing else to wait for, no plan that starts each step as early as its turn allows ends later than this."""
    tasks = [t.tasks[index] for index in members]
    known = [task.earliest for task in tasks] + [task.end for task in t.tasks if task.fixed]
    known += [unit.ready for unit in t.units if unit.ready < NEVER] + [down.closes for down in t.windows]
    gap_s = max((change.time for change in t.changes), default=0.0)
    longest = (max(mode.duration for mode in t.modes[task.mode_first : task.mode_end]) for task in tasks)
    lags = (edge.least + (edge.transfer if edge.transfer < NEVER else 0.0) for edge in t.edges)
    return max(known) + sum(longest) + gap_s * len(tasks) + sum(lags)
