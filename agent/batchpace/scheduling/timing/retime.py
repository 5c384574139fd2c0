"""Brings any plan up to date with the situation."""

import numpy as np

from batchpace.scheduling.graph.open_work import FURTHEST_S, YEAR_S, OpenWork
from batchpace.scheduling.plan import Plan, breach_s
from batchpace.scheduling.problem import Problem
from batchpace.scheduling.timing.construction import by_urgency, construct, runs_in
from batchpace.scheduling.timing.reading import read_plan
from batchpace.scheduling.timing.run_kernel import lay_out
from batchpace.scheduling.timing.runner import run
from batchpace.scheduling.timing.timetable import (
    Timetable,
    cleanings_between,
    early_start_can_harm,
    in_turn,
    in_turn_tables,
    is_complete,
    settled,
    timed,
    timetable_of,
    with_loads,
)
from batchpace.scheduling.timing.unplanned import reasons

_WORTH_REORDERING_S = 1.0


def retime(problem: Problem, plan: Plan) -> Plan:
    """The earliest times for the plan's routes and its order on each unit. The result is always valid.

    Orders that the plan lacks go into its gaps. If its order no longer works, or makes a batch that cannot wait queue
    behind one that can, the steps are put in afresh, on their former units where they can be.
    """
    return repair_plan(OpenWork(problem, reach_s=plan.cost.makespan_s), plan)[1]


def repair_plan(work: OpenWork, plan: Plan, budget: float = 0.0) -> tuple[OpenWork, Plan]:
    """As `retime`. Also returns the work without the orders that no search within the `budget` finds a place for."""
    if work.is_pinned:
        # Inserting one order at a time can miss this plan, as two batches may fit only with a third between them.
        timetable = with_loads(work, Timetable(work.tasks["mode_first"], work.tasks["earliest"]))
        pinned = timed(work, timetable, cleanings_between(work, timetable))
        if pinned and not (breach_s(pinned) and len(work.open)):
            return work, pinned
    kept_work, kept = _keep_order(work, plan)
    if kept and not breach_s(kept) and not (budget and kept_work.given_up):
        return kept_work, kept
    work, rebuilt = _rebuild(work, plan, budget)
    rival = len(rebuilt.unplanned), breach_s(rebuilt) + _WORTH_REORDERING_S
    return (kept_work, kept) if kept and (len(kept.unplanned), breach_s(kept)) <= rival else (work, rebuilt)


def _keep_order(work: OpenWork, plan: Plan) -> tuple[OpenWork, Plan | None]:
    timetable, orders = timetable_of(work, plan), work.tasks["order"]
    lacking = work.open[timetable.modes[work.open] < 0]
    if not len(lacking):
        return work, timed(work, timetable, plan.cleanings)
    missing = set(orders[lacking].tolist())
    turns = in_turn(
        work, timetable, work.open[np.bincount(orders[lacking], minlength=len(work.progress))[orders[work.open]] == 0]
    )
    if not turns and not plan.unplanned:
        return work, None
    others = by_urgency(work, [members for members in work.runs if orders[members[0]] in missing])
    for kept in (None, plan.cleanings)[: 1 + early_start_can_harm(work)]:
        run(lay_out, t := in_turn_tables(work, timetable, turns, others, kept))
        if is_complete(t):
            return work, settled(work, read_plan(work, t))
    # An order that was left out, and still fits no gap, is no reason to tear the plan up on every tick.
    left = {int(orders[members[0]]) for members in runs_in(t, placed=False) if members}
    names = {work.problem.orders[number].id for number in left}
    if t.runs["rank"][0] >= 0 and names <= plan.unplanned.keys() and not any(work.progress[n].started for n in left):
        return _keep_order(OpenWork(work.problem, {**work.given_up, **reasons(work, t)}, reach_s=work.reach_s), plan)
    return work, None


def _rebuild(work: OpenWork, plan: Plan, budget: float) -> tuple[OpenWork, Plan]:
    problem = work.problem
    pinned = {order for (order, _), pin in problem.situation.pins.items() if pin.units}
    while True:
        timetable = timetable_of(work, plan)
        runs = by_urgency(work, work.runs, timetable.starts if plan.slots else None)
        t = construct(work, runs, timetable.modes, budget)
        if is_complete(t):
            return work, settled(work, read_plan(work, t))
        reach_s = max(work.reach_s, float(t.tasks["end"][t.tasks["placed"]].max(initial=0.0)))
        if work.time.horizon_s < min(reach_s + YEAR_S / 2, problem.situation.now_s + FURTHEST_S):
            work = OpenWork(problem, work.given_up, work.unpinned, 2 * reach_s)
            continue
        found, budget = reasons(work, t), budget / 2
        if stopped_by_pins := pinned.intersection(found).difference(work.unpinned):
            work = OpenWork(problem, work.given_up, {*work.unpinned, *stopped_by_pins}, reach_s)
        else:
            work = OpenWork(problem, {**work.given_up, **found}, work.unpinned, reach_s)
