"""The rules of steps and of what they share, and the objective, as constraints: one function each."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations, pairwise, permutations
from typing import NamedTuple

from batchpace.model.calendars import LEAST_WORK_S
from batchpace.scheduling.graph.tables import NEVER, StoreRow
from batchpace.scheduling.milp.linear import NO, YES, Sum, total
from batchpace.scheduling.milp.scope import EARLIER, FREE
from batchpace.scheduling.milp.variables import TooLarge, Variables
from batchpace.scheduling.timing.timetable import alone

_MOST_OVERLOADS, _MOST_PAIRS = 5_000, 20_000
_TOLERANCE = 1e-6


class Claim(NamedTuple):
    """Some of a resource, for a time."""

    start: Sum
    end: Sum
    amount: float
    task: int = -1
    is_free: bool = False
    present: Sum = YES


def lags(v: Variables) -> None:
    """A limit that facts have already broken may not be broken further."""
    require = v.program.require
    for index in v.open:
        for edge in v.t.edges[v.tasks[index].edge : v.tasks[index].edge_end]:
            if edge.before not in v.ends:
                continue
            lag = (v.ends if edge.to_end else v.starts)[index] - (v.starts if edge.from_start else v.ends)[edge.before]
            require(lag - edge.least / v.unit_s)
            if edge.most < NEVER:
                most_s = edge.most - (0.0 if v.tasks[edge.before].fixed else edge.margin)
                require(max(most_s / v.unit_s, v.value(lag)) - lag)


def calendars(v: Variables) -> None:
    for index in v.open:
        task, start, end, near = v.tasks[index], v.starts[index], v.ends[index], v.is_far(index)
        if v.scope.parts[index] == EARLIER:
            continue
        if task.starts_in >= 0:
            v.in_window(task.starts_in, start, start, near=near)
        if task.fits_in >= 0:
            v.in_window(task.fits_in, start, end, near=near)
        if any(v.t.modes[mode].works_in >= 0 for mode in v.modes[index]):
            _pauses(v, index)


def _pauses(v: Variables, index: int) -> None:
    """From start to end, the calendar is open for the task's duration, or in a load for at least that."""
    start, end = v.starts[index], v.ends[index]
    groups: dict[int, dict[int, Sum]] = defaultdict(dict)
    for mode, x in v.modes[index].items():
        groups[v.t.modes[mode].works_in][mode] = x
    for calendar, modes in groups.items():
        when, shut = total(modes.values()) if len(groups) > 1 else YES, NO
        if calendar >= 0:
            shut = v.in_window(calendar, end, end, when, v.is_far(index))
            shut -= v.in_window(calendar, start, start + LEAST_WORK_S / v.unit_s, when, v.is_far(index))
        spare = end - start - shut - total(x * (v.t.modes[mode].duration / v.unit_s) for mode, x in modes.items())
        v.program.require(spare + _TOLERANCE, when)
        if not v.bounds.shares(index):
            v.program.require(_TOLERANCE - spare, when)


def resource(v: Variables, number: int, others: list[Claim]) -> None:
    """Of any claims that together are too much, two must not overlap. Those that overlap in pairs share a time."""
    t, program, row = v.t, v.program, v.t.resources[number]
    claims = list(others)
    for index in v.open:
        working = total(x for mode, x in v.modes[index].items() if t.modes[mode].works_in < 0)
        for ref in t.refs[v.tasks[index].need : v.tasks[index].need_end]:
            if ref.index == number and (working.terms or working.constant):
                present = YES if all(t.modes[mode].works_in < 0 for mode in v.modes[index]) else working
                claims.append(
                    Claim(v.starts[index], v.ends[index], ref.amount, index, v.scope.parts[index] == FREE, present)
                )
    most = max(level.amount for level in t.counts[row.count : row.count_end])
    claims += _shortfalls(v, number, most, max((-program.least(claim.end * -1) for claim in claims), default=0.0))
    if len(claims) ** 2 > 20 * _MOST_PAIRS:
        raise TooLarge
    apart = {pair: x for pair in combinations(range(len(claims)), 2) if (x := _apart(v, *(claims[n] for n in pair)))}
    tried = 0

    def overloads(chosen: list[int], candidates: list[int], spare: float) -> Iterator[list[int]]:
        nonlocal tried
        for place, one in enumerate(candidates):
            if (tried := tried + 1) > 10 * _MOST_OVERLOADS:
                raise TooLarge
            if claims[one].amount > spare + _TOLERANCE:
                yield [*chosen, one]
            else:
                rest = [other for other in candidates[place + 1 :] if (one, other) in apart]
                if sum(claims[other].amount for other in rest) + claims[one].amount > spare + _TOLERANCE:
                    yield from overloads([*chosen, one], rest, spare - claims[one].amount)

    for count, group in enumerate(overloads([], list(range(len(claims))), most)):
        if count > _MOST_OVERLOADS:
            raise TooLarge
        program.require(total(apart[p] for p in combinations(group, 2)) - 1, *(claims[n].present for n in group))


def _shortfalls(v: Variables, number: int, most: float, until: float) -> Iterator[Claim]:
    """What calendars and running work keep back."""
    t, row = v.t, v.t.resources[number]
    counts, loads = t.counts[row.count : row.count_end], t.loads[row.first : row.end]
    instants = sorted({at for level in (*counts, *loads) if 0 < (at := v.instant(level.at)) < until} | {0.0, until})
    for since, end in pairwise(instants):
        count, load = (next(x.amount for x in reversed(rows) if v.instant(x.at) <= since) for rows in (counts, loads))
        if (amount := min(most, most - count + load)) > _TOLERANCE:
            yield Claim(Sum(constant=since), Sum(constant=end), amount)


def _apart(v: Variables, one: Claim, other: Claim) -> Sum | None:
    """Whether two claims do not overlap. None if they never do."""
    program = v.program
    gaps = [then.start - first.end for first, then in permutations((one, other))]
    is_bound = min(one.task, other.task) >= 0 and (v.precedes(one.task, other.task) or v.precedes(other.task, one.task))
    if is_bound or any(program.least(gap) >= -_TOLERANCE for gap in gaps):
        return None
    kept = [v.value(gap) >= -_TOLERANCE for gap in gaps]
    kept[1] &= not kept[0]
    if one.is_free or other.is_free:
        clear = [program.binary(is_kept) for is_kept in kept]
        program.require(1 - total(clear))
    else:
        clear = [YES if is_kept else NO for is_kept in kept]
    for gap, is_clear in zip(gaps, clear, strict=True):
        program.require(gap, is_clear)
    return total(clear) if one.is_free or other.is_free or not any(kept) else None


def stock(v: Variables, number: int, store: StoreRow) -> None:
    """At each draw enough has arrived, and at each delivery by a step enough has been drawn. Nothing spoils here."""
    flows = [(Sum(constant=v.instant(flow.at)), flow.amount, -1) for flow in v.t.flows[store.first : store.end]]
    for index in v.open:
        refs = (ref for ref in v.t.refs[v.tasks[index].flow : v.tasks[index].flow_end] if ref.index == number)
        flows += [((v.ends if ref.amount > 0 else v.starts)[index], ref.amount, index) for ref in refs]
    if len(flows) ** 2 > _MOST_PAIRS:
        raise TooLarge
    sooner: dict[tuple[int, int], Sum] = {}

    def is_sooner(one: int, other: int) -> Sum:
        """Two flows at one instant count in the order that helps."""
        if (one, other) not in sooner:
            gap, is_alike = flows[other][0] - flows[one][0], (flows[one][1] > 0) == (flows[other][1] > 0)
            was = v.value(gap) > _TOLERANCE or (v.value(gap) >= -_TOLERANCE and (one < other or not is_alike))
            if v.program.least(gap) > _TOLERANCE or v.program.least(gap * -1) > _TOLERANCE:
                x = Sum(constant=v.program.least(gap) > 0)
            else:
                x = v.program.binary(was) if gap.terms else Sum(constant=was)
            sooner[one, other] = x
            v.program.require(gap + _TOLERANCE, x)
            if is_alike:
                sooner[other, one] = 1 - x
                v.program.require(_TOLERANCE - gap, 1 - x)
        return sooner[one, other]

    for here, (_, amount, task) in enumerate(flows):
        if task >= 0 and (amount < 0 or (store.limit < NEVER and store.life == NEVER)):
            level = (
                total(is_sooner(other, here) * flow[1] for other, flow in enumerate(flows) if other != here) + amount
            )
            v.program.require(level + 1e-4 if amount < 0 else store.limit + 1e-4 - level)


def order_costs(v: Variables) -> None:
    t, program = v.t, v.program
    lasts: dict[int, list[Sum]] = defaultdict(list)
    for index, end in v.ends.items():
        if v.tasks[index].closes:
            lasts[v.tasks[index].order].append(end)
        if v.tasks[index].fresh_from:
            program.require(end - min(v.instant(v.tasks[index].fresh_from), v.value(end)))
    ends, costs = {number: v.latest(times) for number, times in lasts.items()}, [program.objective]
    pinned = (index for index in v.open if v.tasks[index].pinned < NEVER)
    costs += [(v.starts[i] - v.instant(v.tasks[i].pinned)) * (v.unit_s * t.totals.breach) for i in pinned]
    for number, end in ends.items():
        order = t.orders[number]
        costs.append((end * v.unit_s + t.totals.now) * order.rate)
        for rate, over in (
            (order.late_rate * (order.due < NEVER), end - v.instant(order.due)),
            (order.early_rate, end * -1 + v.instant(order.wanted)),
            (order.risk_rate, end - v.instant(order.wanted)),
            (t.totals.breach * (order.latest < NEVER), end - v.instant(order.latest)),
        ):
            if rate:
                excess = program.variable(max(0.0, program.least(over)), NEVER, max(0.0, v.value(over)))
                program.require(excess - over)
                costs.append(excess * (v.unit_s * rate))
        if order.lead_rate:
            first = v.latest([start * -1 for index, start in v.starts.items() if v.tasks[index].order == number])
            costs.append((end + first) * (v.unit_s * order.lead_rate))
    if t.totals.makespan:
        costs.append(
            (_makespan(v, [ends[n] for n in ends if t.orders[n].is_batch]) * v.unit_s + t.totals.now)
            * t.totals.makespan
        )
    program.objective = total(costs)


def _makespan(v: Variables, ends: list[Sum]) -> Sum:
    program, bounds = v.program, v.bounds
    least = v.instant(bounds.span_s)
    span = program.variable(least, NEVER, max([least, *map(v.value, ends)]))
    for end in ends:
        program.require(span - end)
    # Big M hides from the relaxation that a unit's work takes time. This tells it.
    for unit, users in v.users.items():
        if not (users := [i for i in users if v.t.orders[v.tasks[i].order].is_batch and not bounds.shares(i)]):
            continue
        modes = ((mode, x) for index in users for mode, x in v.modes[index].items() if unit in bounds.units[mode])
        load = total(x * (v.t.modes[mode].duration / v.unit_s) for mode, x in modes)
        around_s = min(bounds.heads[i] for i in users) + min(bounds.tails[i] for i in users)
        program.require(span - load - v.instant(min(around_s, bounds.span_s)))
    return span


def change_price(v: Variables) -> None:
    """Of two steps that trade turns, one has changed. Frozen steps keep their unit and are not overtaken."""
    incumbent, program = v.incumbent, v.program
    usual, turns = alone(incumbent.work, incumbent.usual).tolist(), incumbent.first_timetable.starts.tolist()
    stays = {index: v.modes[index].get(usual[index], NO) for index in v.open if usual[index] >= 0}
    inverted: list[tuple[int, int, Sum]] = []
    for unit, users in v.users.items():
        free = sorted((index for index in users if v.scope.parts[index] == FREE), key=turns.__getitem__)
        for one, other in permutations(free, 2):
            if one not in stays or unit not in v.bounds.units[usual[one]]:
                continue
            was_there = other in stays and unit in v.bounds.units[usual[other]]
            if incumbent.frozen[one] and (not was_there or turns[other] > turns[one]):
                overtakes = v.goes_first(other, one) + v.on[other][unit] - 1
                program.require(max(0.0, v.value(overtakes)) - overtakes)
            if was_there and turns[other] > turns[one]:
                inverted.append((one, other, v.goes_first(other, one)))
    changed = {index for index, x in stays.items() if v.value(x) < 0.5}
    for one, other, x in inverted:
        if v.value(x) > 0.5 and one not in changed:
            changed.add(other)
    moves = {index: program.binary(index in changed) for index in stays if v.scope.parts[index] == FREE}
    for index, x in stays.items():
        if incumbent.frozen[index] and index not in changed:
            program.require(x - 1)
        if index in moves:
            program.require(moves[index] + x - 1)
            if v.tasks[index].stays and v.tasks[index].host in moves and v.tasks[index].host not in changed:
                program.require(moves[index] - moves[v.tasks[index].host])
    for one, other, x in inverted:
        program.require(moves[one] + moves[other] - x)
    program.objective += total(x * float(incumbent.change_prices[index]) for index, x in moves.items())
