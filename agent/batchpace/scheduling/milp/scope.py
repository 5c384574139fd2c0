"""What a model may change: the whole backlog, or the steps that start in a window of time."""

from dataclasses import dataclass

from batchpace.scheduling.backlog import Backlog
from batchpace.scheduling.bounds import Bounds
from batchpace.scheduling.incumbent import Timetable
from batchpace.scheduling.tables import NEVER

EARLIER, FREE, LATER = -1, 0, 1
_WIDEST = 1e4
"""The longest horizon, in shortest steps, at which big M is still numerically safe."""


@dataclass(frozen=True, slots=True)
class Scope:
    """For each task: its part, and the range of its start. Only free tasks may change their way or their turn."""

    parts: list[int]
    lows: list[float]
    highs: list[float]
    complete: bool = False
    """Whether an optimal plan surely lies within it."""


def whole(backlog: Backlog, bounds: Bounds, best: Timetable, cost: float) -> Scope:
    """Everything, with the latest starts that a plan as cheap as `cost` could have."""
    t = backlog.tables
    tasks, spare = t.tasks[: backlog.size], max(0.0, cost - bounds.cost) + 1e-6
    serial_s = _serial_s(backlog)
    finish_s = max(start + t.ways[mode].duration for mode, start in zip(*best, strict=True))
    now_s = backlog.problem.situation.now_s
    safe_s = max(finish_s, now_s + _WIDEST * max(1.0, min(bounds.durations)))
    has_shifts = any(task.calendar >= 0 for task in tasks)
    highs, complete, end_s = [0.0] * len(tasks), True, NEVER
    for index in range(len(tasks) - 1, -1, -1):
        task = tasks[index]
        if task.after < 0:
            soonest_s = bounds.heads[index] + bounds.durations[index]
            end_s = min(
                NEVER if has_shifts else serial_s,
                bounds.span_s + spare / t.prices[0].makespan if t.prices[0].makespan else NEVER,
                soonest_s + spare / task.rate if task.rate else NEVER,
                max(soonest_s, task.due) + spare / task.late_rate if task.late_rate else NEVER,
            )
            if end_s > min(safe_s, backlog.horizon_s):
                end_s, complete = 2 * finish_s - now_s, False
        end_s = highs[index] = max(best.starts[index], min(end_s - bounds.durations[index], task.limit))
    lows = [min(head, start) for head, start in zip(bounds.heads, best.starts, strict=True)]
    return Scope([FREE] * len(tasks), lows, highs, complete and not any(task.lead for task in tasks))


def window(backlog: Backlog, bounds: Bounds, best: Timetable, first: int, count: int) -> Scope:
    """Frees `count` tasks, from the `first` to start. Earlier ones stand still, and later ones may shift."""
    t = backlog.tables
    by_start = sorted(range(backlog.size), key=best.starts.__getitem__)
    inside = by_start[first : first + count]
    opens_s = best.starts[by_start[max(0, first - 1)]] if first else 0.0
    play_s = max(best.starts[i] + t.ways[best.modes[i]].duration for i in inside) - best.starts[inside[0]]
    parts, lows, highs = [EARLIER] * backlog.size, list(best.starts), list(best.starts)
    for rank, index in enumerate(by_start[first:]):
        start_s = best.starts[index]
        parts[index] = FREE if rank < count else LATER
        lows[index] = min(start_s, max(bounds.heads[index], opens_s, start_s - play_s))
        highs[index] = max(start_s, min(t.tasks[index].limit, start_s + play_s))
    return Scope(parts, lows, highs)


def _serial_s(backlog: Backlog) -> float:
    """With no calendar, no plan that starts each step as early as its turn allows ends later than this."""
    t = backlog.tables
    tasks = t.tasks[: backlog.size]
    known = [task.earliest for task in tasks] + [task.end for task in t.tasks[backlog.size :]]
    known += [line.ready for line in t.lines if line.ready < NEVER]
    known += [down.closes for unit in backlog.problem.units.values() for down in unit.downtime]
    gap_s = max(change.time for change in t.changes)
    longest = (max(way.duration for way in t.ways[task.way : task.way_end]) for task in tasks)
    return max(known) + sum(longest) + sum(gap_s + task.transfer + task.lead for task in tasks)
