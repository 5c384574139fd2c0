"""Keeps the solver from trying plans that differ only in the names of identical orders or units.

Names are ranked as they lie in the starting plan, so that this plan stays a solution.
"""

from itertools import combinations, pairwise

from batchpace.scheduling.milp.linear import NO, total
from batchpace.scheduling.milp.variables import Variables


def rank_identical_orders(v: Variables) -> None:
    """They begin in a fixed order."""
    for group in v.incumbent.twins:
        firsts = sorted((v.incumbent.work.graph.firsts[number] for number in group), key=v.turn)
        for first, then in combinations(firsts, 2):
            v.fix_order(first, then)
        for first, then in pairwise(firsts):
            v.program.require(v.starts[then] - v.starts[first])
        for unit in () if v.bounds.shares(firsts[0]) else v.on[firsts[0]]:
            _queue_up(v, firsts, unit)


def _queue_up(v: Variables, firsts: list[int], unit: int) -> None:
    """When an order begins, all but one of its twins so far that chose a unit are through it."""
    shortest = min(v.t.modes[mode].duration for mode in v.modes[firsts[0]] if unit in v.bounds.units[mode]) / v.unit_s
    earliest = v.instant(v.scope.lows[firsts[0]])
    for count, index in enumerate(firsts, 1):
        v.program.require(v.starts[index] - earliest - (total(v.on[i][unit] for i in firsts[:count]) - 1) * shortest)


def rank_identical_units(v: Variables) -> None:
    """Going through the tasks, none is used before the one that is ranked ahead of it."""
    groups: list[list[int]] = []
    for unit in v.users:
        group = next((group for group in groups if _interchangeable(v, group[0], unit)), None)
        if group is None:
            groups.append([unit])
        else:
            group.append(unit)
    for group in groups:
        users = v.users[group[0]]
        group.sort(key=lambda unit: next((i for i in v.users[unit] if v.value(v.on[i][unit]) > 0.5), len(v.tasks)))
        for ahead, behind in pairwise(group):
            so_far = NO
            for index in users:
                so_far += v.on[index][ahead]
                v.program.require(so_far - v.on[index][behind])


def _interchangeable(v: Variables, one: int, other: int) -> bool:
    t = v.t

    def state(number: int) -> object:
        unit, past = t.units[number], v.tasks[t.queue[t.units[number].first].index]
        downtime = t.windows[unit.window : unit.window_end]
        rules = unit.change, unit.most, unit.most > 1 and unit.capacity, downtime
        return rules, unit.ready, unit.cleaned_for, past.order, past.recipe, past.mate, past.out, v.users[number]

    if state(one) != state(other):
        return False
    swap = {one: other, other: one}
    for index in v.open:
        times = {frozenset(v.bounds.units[m]): (t.modes[m].duration, t.modes[m].works_in) for m in v.modes[index]}
        if any(times.get(frozenset(swap.get(unit, unit) for unit in units)) != time for units, time in times.items()):
            return False
    return True
