"""The rules of a unit as constraints: one function each."""

from collections import defaultdict
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise, permutations, product

from batchpace.scheduling.graph.tables import EPSILON, NEVER, UnitRow
from batchpace.scheduling.milp.linear import YES, Sum, total
from batchpace.scheduling.milp.loads import Loads
from batchpace.scheduling.milp.scope import EARLIER, FREE, LATER
from batchpace.scheduling.milp.step_rules import Claim
from batchpace.scheduling.milp.variables import TooLarge, Variables
from batchpace.scheduling.timing.cleaning_kernel import change_between, change_cost, change_time

Wait = tuple[int, int, tuple[Sum, ...]]
"""(first, then, when): if all of `when` hold, `then` enters a unit after the stay `first`."""
Claims = dict[int, list[Claim]]
"""By resource."""


def unit_rules(v: Variables) -> Claims:
    """Also gives what the cleanings claim."""
    claims: Claims = defaultdict(list)
    _downtime(v)
    loads, waits = Loads(v), list[Wait]()
    for unit, users in v.users.items():
        is_shared = any(map(v.bounds.shares, users)) and (v.t.units[unit].most > 1 or v.t.units[unit].change < 0)
        waits += _one_load_at_a_time(v, unit, loads) if is_shared else _one_batch_at_a_time(v, unit, claims)
    loads.limit()
    _no_swaps(v, waits)
    return claims


def _downtime(v: Variables) -> None:
    t, program = v.t, v.program
    for number, unit in enumerate(t.units):
        head = t.queue[unit.first].index
        for down in t.windows[unit.window : unit.window_end]:
            if v.tasks[head].waiting and head in v.entries.values() and down.closes > t.totals.now:
                program.require(max(v.instant(down.opens), v.value(v.leave(head))) - v.leave(head))
            for index in v.users.get(number, ()):
                before, after = v.instant(down.opens) - v.leave(index), v.enters[index] - v.instant(down.closes)
                if program.least(before) < 0 and program.least(after) < 0:
                    waits = program.binary(v.value(after) >= -EPSILON)
                    program.require(after, waits)
                    program.require(before, 1 - waits, v.on[index][number])


def _one_batch_at_a_time(v: Variables, number: int, claims: Claims) -> Iterator[Wait]:
    """The free tasks on a unit come, in some order, between the last earlier task and the first later one."""
    t, program, unit = v.t, v.program, v.t.units[number]
    by_part: dict[int, list[int]] = defaultdict(list)
    for index in sorted(v.users[number], key=v.turn):
        by_part[v.scope.parts[index]].append(index)
    head, free, later = [t.queue[unit.first].index, *by_part[EARLIER]][-1], by_part[FREE], by_part[LATER]
    on = {head: YES} | {index: v.on[index][number] for index in (*free, *later)}
    for index in (*free, *later[:1]) if unit.ready > -NEVER else ():
        program.require(v.enters[index] - v.instant(unit.ready), on[index])

    def follows(first: int, then: int, gap_s: float, *when: Sum) -> Iterator[Wait]:
        if not (v.tasks[first].fixed and v.tasks[first].out == -NEVER):
            program.require(v.enters[then] - v.leave(first) - gap_s / v.unit_s, *when)
            yield first, then, when

    def gap_s(first: int, then: int) -> float:
        is_begun = v.tasks[first].fixed and unit.cleaned_for >= 0
        return 0.0 if is_begun else change_time(t, unit, v.tasks[first], v.tasks[then])

    for first, then in pairwise(later):
        yield from follows(first, then, gap_s(first, then))
    pairs = [(head, then, YES) for then in (*free, *later[:1])] + [(a, b, YES) for a, b in product(free, later[:1])]
    pairs += [(first, then, v.goes_first(first, then)) for first, then in permutations(free, 2)]
    shortest_s = min((v.bounds.durations[index] for index in free), default=0.0)
    direct = unit.cleaned_for < 0 and _no_shortcuts(v, unit, [head, *free, *later[:1]], shortest_s)
    pairs = [pair for pair in pairs if pair[2].terms or pair[2].constant]
    for first, then, is_ahead in pairs:
        yield from follows(first, then, gap_s(first, then) if direct else 0.0, is_ahead, on[first], on[then])

    costs = [t.totals.changeover * change_cost(t, unit, v.tasks[first], v.tasks[then]) for first, then, _ in pairs]
    cleans = bool(v.incumbent.work.graph.catalogue.unit_rows["cleans"][number]) and v.scope.complete
    if (any(costs) and not v.scope.mends) or not direct or cleans:
        visits = [head, *(index for index in (*free, *later[:1]) if v.value(on[index]) > 0.5)]
        into: dict[int, list[tuple[int, float, Sum]]] = defaultdict(list)
        for (first, then, _), cost, is_next in zip(pairs, costs, _neighbours(v, pairs, on, visits), strict=True):
            program.objective += is_next * cost
            if time_s := gap_s(first, then):
                into[then].append((first, time_s, is_next))
            if not direct:
                yield from follows(first, then, time_s, is_next)
        for then, arcs in into.items() if cleans else ():
            _cleaning(v, number, then, arcs, claims)


def _one_load_at_a_time(v: Variables, number: int, loads: Loads) -> Iterator[Wait]:
    """Any two tasks on the unit are in one load, or one follows the other. Only their changeover's time counts."""
    t, unit, parts = v.t, v.t.units[number], v.scope.parts
    users, head = sorted(v.users[number], key=v.turn), t.queue[unit.first].index
    free, near = [index for index in users if parts[index] == FREE], 2 * t.totals.largest_load
    stuck = [index for index in users if parts[index] != FREE]
    edge = sum(parts[index] == EARLIER for index in stuck)
    pairs = [(one, other) for place, one in enumerate(stuck) for other in stuck[place + 1 : place + near]]
    pairs = [pair for pair in pairs if parts[pair[1]] == LATER]
    pairs += [*product(stuck[max(0, edge - near) : edge], free), *product(free, stuck[edge : edge + near])]
    shortest_s = min(v.bounds.durations[index] for index in users)
    direct = unit.cleaned_for < 0 and _no_shortcuts(v, unit, [head, *users], shortest_s)
    order = [(one, other, YES) for one, other in pairs] + [(*p, v.goes_first(*p)) for p in permutations(free, 2)]
    for first, then, is_ahead in [*((head, index, YES) for index in (*free, *stuck[edge : edge + near])), *order]:
        if first == head and unit.ready > -NEVER:
            v.program.require(v.enters[then] - v.instant(unit.ready), v.on[then][number])
        if first != head or v.tasks[head].out > -NEVER:
            gap_s = change_time(t, unit, v.tasks[first], v.tasks[then]) if direct else 0.0
            when: tuple[Sum, ...] = (is_ahead, v.on[then][number])
            when += () if first == head else (v.on[first][number], 1 - loads.together(first, then))
            v.program.require(v.enters[then] - v.leave(first) - gap_s / v.unit_s, *when)
            yield first, then, when


def _cleaning(v: Variables, number: int, then: int, arcs: list[tuple[int, float, Sum]], claims: Claims) -> None:
    """Before a task enters: one cleaning, and another if that has run out. Each arc is a batch that may be ahead."""
    t, program, unit, enter = v.t, v.program, v.t.units[number], v.enters[then]
    name, slot = list(v.incumbent.work.graph.catalogue.units)[number], v.slots[then]
    due, length = total(x for _, _, x in arcs), total(x * (time_s / v.unit_s) for _, time_s, x in arcs)
    left = max((v.value(v.leave(first)) for first, _, x in arcs if v.value(x) > 0.5), default=NEVER)
    planned = (v.instant(c.start_s) for c in v.plan.cleanings if (c.unit, c.before) == (name, slot.order))
    starts = [at for at in planned if left - 1e-6 <= at < v.value(enter)]
    last = max(0.0, -program.least(enter * -1))

    def add(start_at: float, length: Sum, present: Sum) -> tuple[Sum, Sum]:
        start = program.variable(0.0, last, start_at)
        program.require(enter - start - length, present)
        if unit.starts_in >= 0:
            v.in_window(unit.starts_in, start, start, present)
        for ref in t.refs[unit.need : unit.need_end]:
            claims[ref.index].append(Claim(start, start + length, ref.amount, is_free=True, present=present))
        return start, start + length

    start, end = add(starts[0] if starts else 0.0, length, due)
    for first, _, is_next in arcs:
        program.require(start - v.leave(first), is_next)
        if unit.within < NEVER and not v.tasks[first].excused:
            program.require(v.leave(first) + unit.within / v.unit_s - start, is_next)
    if unit.valid_for < NEVER:
        valid, same = unit.valid_for / v.unit_s, change_between(t, unit, v.tasks[then].recipe, v.tasks[then].recipe)
        again = program.binary(bool(starts) and v.value(enter - end) > valid + 1e-6)
        program.require(end + valid - enter, due, 1 - again)
        program.require(enter - end - valid, again)
        program.objective += again * (t.totals.changeover * same.cost)
        if same.time:
            second, second_end = add(starts[1] if starts[1:] else 0.0, Sum(constant=same.time / v.unit_s), again)
            program.require(second - end, again)
            program.require(second_end + valid - enter, again)


def _neighbours(v: Variables, pairs: list[tuple[int, int, Sum]], on: dict[int, Sum], visits: list[int]) -> list[Sum]:
    """For each pair, whether the second comes directly after the first. Only then is there a changeover."""
    program, were_next = v.program, set(pairwise(visits))
    arcs, into, out_of = [], defaultdict(list), defaultdict(list)
    for first, then, is_ahead in pairs:
        is_next = program.binary((first, then) in were_next)
        program.require(is_ahead - is_next)
        arcs.append(is_next)
        into[then].append(is_next)
        out_of[first].append(is_next)
    for then, entries in into.items():
        program.equate(total(entries), on[then])
    for first, exits in out_of.items():
        program.require(on[first] - total(exits))
    return arcs


def _no_shortcuts(v: Variables, unit: UnitRow, tasks: list[int], shortest_s: float) -> bool:
    """Whether a batch run in between never shortens the changeover between two others."""
    recipes = {v.tasks[index].recipe for index in tasks} - {-1} if unit.change >= 0 else set()
    times = {(a, b): change_between(v.t, unit, a, b).time for a, b in product(recipes, repeat=2)}
    return all(times[a, c] <= times[a, b] + shortest_s + times[b, c] for a, b, c in product(recipes, repeat=3))


def _no_swaps(v: Variables, waits: list[Wait]) -> None:
    """Moves at one instant need an order in which each finds its unit empty. Ranks give them one."""
    emptied_by: dict[int, list[int]] = defaultdict(list)
    for index in v.open:
        task = v.tasks[index]
        for edge in v.t.edges[task.edge : task.edge_end]:
            if edge.holds and not edge.transfer and not task.stays and v.enters[index] is v.starts[index]:
                emptied_by[v.entries[edge.before]].append(index)
    movers = {index for indices in emptied_by.values() for index in indices}
    waits = [(m, then, when) for first, then, when in waits if then in movers for m in emptied_by[first] if m != then]
    sorter: TopologicalSorter[int] = TopologicalSorter()
    for first, then, when in waits:
        sorter.add(first)
        sorter.add(then, *([first] if all(v.value(condition) > 0.5 for condition in when) else []))
    try:
        ranks = {index: v.program.variable(0, len(movers), rank) for rank, index in enumerate(sorter.static_order())}
    except CycleError:
        raise TooLarge from None
    for first, then, when in waits:
        v.program.require(ranks[then] - ranks[first] - 1, *when)
