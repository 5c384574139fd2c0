"""Brings any plan up to date with the situation. It runs on every tick, so nothing here is compiled."""

from batchpace.scheduling.backlog import FURTHEST_S, YEAR_S, Backlog
from batchpace.scheduling.construction import Construction, Run, by_urgency, chains, clear, keep_timed
from batchpace.scheduling.costing import breach_s, read_plan
from batchpace.scheduling.longest_path import LongestPath
from batchpace.scheduling.plan import Plan, Slot
from batchpace.scheduling.problem import Problem
from batchpace.scheduling.tables import EPSILON, NEVER

_WORTH_REORDERING_S = 1.0


def retime(problem: Problem, plan: Plan) -> Plan:
    """The earliest times for the plan's routes and its order on each unit and resource. The result is always valid.

    Orders that the plan lacks go into its gaps. If its order no longer works, or makes a batch that cannot wait queue
    behind one that can, the steps are put in afresh, on their former units where they can be.
    """
    return bring_up(Backlog(problem, reach_s=plan.cost.makespan_s), plan)[1]


def bring_up(backlog: Backlog, plan: Plan) -> tuple[Backlog, Plan]:
    """As `retime`. Also returns the backlog without the orders that found no place."""
    if backlog.size and backlog.is_pinned and (pinned := _as_pinned(backlog)):
        return backlog, pinned
    kept, queue_jump_may_help = _follow(backlog, plan)
    if kept and not queue_jump_may_help:
        return backlog, kept
    rebuilt_backlog, rebuilt = _rebuild(backlog, plan)
    if kept and (len(kept.unplanned), breach_s(kept)) <= (
        len(rebuilt.unplanned),
        breach_s(rebuilt) + _WORTH_REORDERING_S,
    ):
        return backlog, kept
    return rebuilt_backlog, rebuilt


def load(backlog: Backlog, plan: Plan) -> None:
    """Gives each task its way and start from the plan, or no way if the plan has none that it can take."""
    tasks, slots = backlog.tables.tasks, plan.slots
    known: dict[tuple[int, tuple[str, ...]], int] = {}
    for key, task in zip(backlog.keys, tasks, strict=False):
        task.mode = -1
        if slot := slots.get(key):
            way = known.get((task.way, slot.units))
            if way is None:
                way = known[task.way, slot.units] = backlog.way_on(task, slot.units)
            task.mode, task.start = way, slot.start_s
            if task.same_unit and 0 <= task.before < backlog.size:
                before = tasks[task.before]
                task.mode = task.way + before.mode - before.way if before.mode >= 0 else -1


def settle(backlog: Backlog) -> Plan:
    """The plan of tasks that are validly timed, with each started as early as its turn allows."""
    tasks = backlog.tables.tasks
    times = [(task.start, task.end, task.leave) for task in tasks]
    if not LongestPath(backlog).run():
        for task, (start, end, leave) in zip(tasks, times, strict=True):
            task.start, task.end, task.leave = start, end, leave
    return read_plan(backlog)


def _as_pinned(backlog: Backlog) -> Plan | None:
    """The plan that the pins spell out, if it is valid.

    Inserting one order at a time can miss it, as two batches may fit only with a third between them.
    """
    slots = {
        key: Slot(*key, backlog.modes[task.way].units, task.earliest, NEVER, NEVER)
        for key, task in zip(backlog.keys, backlog.tables.tasks, strict=False)
    }
    plan, _ = _follow(backlog, Plan(slots))
    return plan if plan and not breach_s(plan) else None


def _follow(backlog: Backlog, plan: Plan) -> tuple[Plan | None, bool]:
    """The plan with its order kept, if it can be, and whether a step in breach has an open one ahead of it."""
    tasks = backlog.tables.tasks
    load(backlog, plan)
    missing = {task.job for task in tasks[: backlog.size] if task.mode < 0}
    if missing:
        if len(missing) == sum(bool(route.modes) for route in backlog.routes):
            return None, True
        for task in tasks[: backlog.size]:
            if task.job in missing:
                task.choice, task.mode = task.mode, -1
    path = LongestPath(backlog)
    if not path.run():
        return None, True
    if missing:
        keep_timed(backlog)
        runs = [run for run in chains(backlog) if tasks[run[0]].job in missing]
        if Construction(backlog).place(by_urgency(backlog, runs, {})):
            return None, True
        kept = settle(backlog)
        return kept, bool(kept.breaches)
    kept = read_plan(backlog)
    late = [index for index in range(backlog.size) if tasks[index].start > tasks[index].limit + EPSILON]
    return kept, any(_queues(backlog, path, index) for index in late)


def _queues(backlog: Backlog, path: LongestPath, index: int) -> bool:
    """Whether the task, or a step of its order that it is tied to, comes behind another order's open step."""
    tasks = backlog.tables.tasks
    first, last = backlog.first_tasks[tasks[index].job], index
    while tasks[last].after >= 0 and tasks[last].wait < NEVER:
        last += 1
    return any(
        path.shares_resource(step)
        or any(not other.fixed and other.job != tasks[step].job for other, _, _ in path.ahead[step])
        for step in range(first, last + 1)
    )


def _rebuild(backlog: Backlog, plan: Plan) -> tuple[Backlog, Plan]:
    while True:
        left = _insert_all(backlog, plan, keep_units=True)
        if left and plan.slots:
            left = _insert_all(backlog, plan, keep_units=False)
        if not left:
            return backlog, settle(backlog)
        reach_s = max((task.end for task in backlog.tables.tasks if task.mode >= 0), default=0.0)
        furthest_s = backlog.problem.situation.now_s + FURTHEST_S
        if backlog.horizon_s < min(reach_s + YEAR_S / 2, furthest_s):
            backlog = Backlog(backlog.problem, backlog.given_up, 2 * reach_s)
        else:
            backlog = Backlog(backlog.problem, {**backlog.given_up, **_reasons(backlog, left)}, reach_s)


def _insert_all(backlog: Backlog, plan: Plan, keep_units: bool) -> list[Run]:
    tasks = backlog.tables.tasks[: backlog.size]
    load(backlog, plan)
    starts_s = {index: plan.slots[key].start_s for index, key in enumerate(backlog.keys) if key in plan.slots}
    for task in tasks:
        task.choice = task.mode if keep_units else -1
    clear(backlog)
    return Construction(backlog).place(by_urgency(backlog, chains(backlog), starts_s))


def _reasons(backlog: Backlog, left: list[Run]) -> dict[str, str]:
    """Why to give up on some of the orders that found no place. The others may fit once these are gone."""
    t = backlog.tables
    heads = [
        first for first, _ in left if not 0 <= t.tasks[first].before < backlog.size or t.tasks[first - 1].mode >= 0
    ]
    waiting = {
        first
        for first in heads
        if any(t.tasks[ref.index].mode < 0 for ref in t.refs[t.tasks[first].link : t.tasks[first].link_end])
    }
    held = [first for first in heads if t.tasks[first].before >= 0 and t.tasks[t.tasks[first].before].holds]
    if held:
        why = "its batch cannot go on to {}: no unit comes free at a time that its rules allow"
        return {backlog.keys[first][0]: why.format(backlog.keys[first][1]) for first in held[-1:]}
    if unfit := [first for first in heads if first not in waiting]:
        why = "from {} on, no start fits the shifts, the max_wait and the free units together"
        return {backlog.keys[first][0]: why.format(backlog.keys[first][1]) for first in unfit}
    return {backlog.keys[first][0]: "it waits for orders that wait for each other" for first in waiting}
