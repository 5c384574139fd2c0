"""The variables that every rule of the model speaks of: each task's mode and times, and each stay's."""

from collections import defaultdict

from batchpace.scheduling.graph.tables import EPSILON, NEVER
from batchpace.scheduling.incumbent import Incumbent
from batchpace.scheduling.milp.linear import YES, Program, Sum, total
from batchpace.scheduling.milp.scope import FREE, LATER, Scope
from batchpace.scheduling.plan import Plan
from batchpace.scheduling.timing.calendar_kernel import finish, window_at
from batchpace.scheduling.timing.timetable import Timetable, alone, timetable_of, with_loads

_MOST_WINDOWS = 200


class TooLarge(Exception):
    """The model would take longer to build than it is worth."""


class Variables:
    """Times count from now, in `unit_s`, so that a typical step takes about ten. Each starts as `plan` has it."""

    def __init__(self, incumbent: Incumbent, scope: Scope, plan: Plan) -> None:
        self.incumbent, self.scope, self.plan, self.bounds = incumbent, scope, plan, incumbent.bounds
        t = self.t = self.bounds.tables
        self.program, self.tasks, self.open = Program(), t.tasks, self.bounds.open
        modes, starts = timetable_of(incumbent.work, plan)
        self.best = Timetable(alone(incumbent.work, modes), starts)
        """Loads are told by their starts, so no mode here `joins`."""
        self.slots = {index: plan.slots[incumbent.work.keys[index]] for index in self.open}
        self.unit_s = (
            max(1.0, sum(t.modes[self.best.modes[index]].duration for index in self.open) / len(self.open)) / 10
        )
        facts = {index: task for index, task in enumerate(t.tasks) if task.fixed}
        self.starts = {index: Sum(constant=self.instant(task.start)) for index, task in facts.items()}
        self.ends = {index: Sum(constant=self.instant(task.end)) for index, task in facts.items()}
        self.entries = {index: task.entry if task.entry >= 0 else index for index, task in facts.items()}
        """Task → the one that opens its stay."""
        self.enters: dict[int, Sum] = {}
        self.modes: dict[int, dict[int, Sum]] = {}
        self.on: dict[int, dict[int, Sum]] = {}
        """Unit → whether the task is on it."""
        self.users: dict[int, list[int]] = defaultdict(list)
        """Unit → the open tasks that may open a stay in it."""
        self.ancestors: dict[int, int] = defaultdict(int)
        """A bit for each task that has ended when this one starts."""
        self._orders: dict[tuple[int, int], Sum] = {}
        self._outs: dict[int, list[Sum]] = defaultdict(list)
        self._leaves: dict[int, Sum] = {}
        self._longest_s = max((mode.duration for mode in t.modes if mode.joins), default=0.0)
        """Of any load."""
        stuck = {index for index in self.open if scope.parts[index] != FREE}
        for index in reversed(self.open):
            if index in stuck:
                stuck.add(t.tasks[index].host)
        for index in self.open:
            self._add_mode(index, index not in stuck)
            self._add_times(index)

    def instant(self, at_s: float) -> float:
        return (at_s - self.t.totals.now) / self.unit_s

    def value(self, expression: Sum) -> float:
        """In the plan that the model starts from."""
        return expression.at(self.program.start)

    def leave(self, entry: int) -> Sum:
        """When a stay is over."""
        if entry not in self._leaves:
            outs = self._outs[entry] + [Sum(constant=self.instant(self.tasks[entry].out))] * self.tasks[entry].fixed
            self._leaves[entry] = self.latest(outs)
        return self._leaves[entry]

    def latest(self, times: list[Sum]) -> Sum:
        """No sooner than any of these."""
        if len(times) == 1:
            return times[0]
        program = self.program
        low, high = max(map(program.least, times)), max(-program.least(time * -1) for time in times)
        latest = program.variable(low, high, max(map(self.value, times)))
        for time in times:
            program.require(latest - time)
        return latest

    def goes_first(self, index: int, other: int) -> Sum:
        """Whether a free task is ahead of another, on any unit that they share."""
        if index > other:
            return 1 - self.goes_first(other, index)
        if (index, other) not in self._orders:
            was_first = self.turn(index) < self.turn(other)
            is_bound = self.precedes(index, other) or self.precedes(other, index)
            lows, highs = self.scope.lows, self.scope.highs
            if highs[index] < lows[other] or highs[other] < lows[index]:
                was_first, is_bound = lows[index] < lows[other], True
            self._orders[index, other] = Sum(constant=was_first) if is_bound else self.program.binary(was_first)
        return self._orders[index, other]

    def precedes(self, index: int, other: int) -> bool:
        return bool(self.ancestors[other] >> index & 1)

    def fix_order(self, index: int, other: int) -> None:
        self._orders[min(index, other), max(index, other)] = Sum(constant=float(index < other))

    def turn(self, index: int) -> tuple[float, float, int]:
        """Sorts open tasks as they lie in the plan that the model starts from."""
        return self.slots[index].start_s, self.slots[index].end_s, index

    def in_window(self, calendar: int, first: Sum, last: Sum, when: Sum = YES, near: bool = False) -> Sum:
        """Puts the time from `first` to `last` in one window. Gives the time for which it has been shut by then."""
        t, program = self.t, self.program
        low_s, high_s, at_s = (
            t.totals.now + at * self.unit_s
            for at in (program.least(first), -program.least(first * -1), self.value(first))
        )
        low, high, was_in = (window_at(t, calendar, s - 100 * EPSILON) for s in (low_s, high_s, at_s))
        if near:
            low, high = max(low, was_in - 1), min(high, was_in + 1)
        if high - low > _MOST_WINDOWS:
            raise TooLarge
        chosen, shut, worked_s = [], [], 0.0
        for number in range(t.calendars[calendar].first, min(high + 1, t.calendars[calendar].end)):
            window = t.windows[number]
            if number >= low:
                chosen.append((window, program.binary(number == was_in and self.value(when) > 0.5)))
                shut.append(chosen[-1][1] * self.instant(window.opens - worked_s))
            worked_s += window.closes - window.opens
        program.equate(total(x for _, x in chosen), when)
        program.require(first - total(x * self.instant(window.opens) for window, x in chosen), when)
        program.require(total(x * self.instant(window.closes) for window, x in chosen) - last, when)
        return total(shut)

    def is_far(self, index: int) -> bool:
        return self.scope.parts[index] == LATER

    def read(self, values: list[float]) -> Timetable:
        modes, starts = self.best.modes.copy(), self.best.starts.copy()
        for index in self.open:
            modes[index] = max((x.at(values), mode) for mode, x in self.modes[index].items())[1]
            starts[index] = round(self.t.totals.now + self.starts[index].at(values) * self.unit_s, 4)
        return with_loads(self.incumbent.work, Timetable(modes, starts))

    def _time(self, low_s: float, high_s: float, at_s: float) -> Sum:
        return self.program.variable(self.instant(low_s), self.instant(high_s), self.instant(at_s))

    def _add_mode(self, index: int, may_move: bool) -> None:
        task, t, best = self.tasks[index], self.t, int(self.best.modes[index])
        usable = [
            mode
            for mode in range(task.mode_first, task.mode_end)
            if not t.modes[mode].joins and all(t.units[unit].blocked < NEVER for unit in self.bounds.units[mode])
        ]
        if task.host in self.modes:
            offset = task.mode_first - self.tasks[task.host].mode_first
            chosen = {mode + offset: x for mode, x in self.modes[task.host].items()}
        elif may_move and len(usable) > 1:
            chosen = {mode: self.program.binary(mode == best) for mode in usable}
            self.program.equate(total(chosen.values()), YES)
        else:
            chosen = {best: YES}
        self.modes[index] = chosen
        parts: dict[int, list[Sum]] = defaultdict(list)
        for mode, x in chosen.items():
            for unit in self.bounds.units[mode]:
                parts[unit].append(x)
        self.on[index] = {unit: YES if len(xs) == len(chosen) else total(xs) for unit, xs in parts.items()}
        self.entries[index] = self.entries[task.host] if task.stays else index
        for unit in () if task.stays else parts:
            self.users[unit].append(index)

    def _add_times(self, index: int) -> None:
        task, t, slot, chosen = self.tasks[index], self.t, self.slots[index], self.modes[index]
        low_s, high_s = self.scope.lows[index], self.scope.highs[index]
        start = self.starts[index] = self._time(low_s, high_s, slot.start_s)
        modes = {number: t.modes[number] for number in chosen}
        shortest_s = min(mode.duration for mode in modes.values())
        own = total(x * (modes[m].duration / self.unit_s) for m, x in chosen.items())
        if (shares := self.bounds.shares(index)) or any(mode.works_in >= 0 for mode in modes.values()):
            ends_s = (finish(t, m.works_in, high_s, max(m.duration, shares * self._longest_s)) for m in modes.values())
            last_s = min(max(slot.end_s, *ends_s), self.incumbent.work.time.horizon_s)
            stands = low_s == high_s == slot.start_s and len(chosen) == 1 and not shares
            first_s = slot.end_s if stands else low_s + shortest_s
            self.ends[index] = self._time(first_s, last_s, slot.end_s)
            self.program.require(self.ends[index] - start - own + 1e-6)
        else:
            longer = (x * ((modes[m].duration - shortest_s) / self.unit_s) for m, x in chosen.items())
            self.ends[index] = total([start, *(part for part in longer if any(part.terms.values()))])
            self.ends[index] += shortest_s / self.unit_s
        if not task.held_for:
            self._outs[self.entries[index]].append(self.ends[index] + task.empties / self.unit_s)
        self.enters[index] = start
        for edge in reversed(t.edges[task.edge : task.edge_end]):
            if edge.before in self.ends and not (edge.to_end or edge.from_start):
                self.ancestors[index] |= self.ancestors[edge.before] | 1 << edge.before
            if edge.fills and edge.before in self.ends:
                is_past = self.tasks[edge.before].fixed
                entered_s = slot.start_s if slot.enters_s is None else slot.enters_s
                self.enters[index] = Sum(constant=self.instant(entered_s)) if is_past else self.ends[edge.before]
            if edge.holds and not (task.stays and edge.before == task.host):
                drawn = self.ends[index] if edge.transfer == NEVER else start + edge.transfer / self.unit_s
                self._outs[self.entries[edge.before]].append(drawn)
