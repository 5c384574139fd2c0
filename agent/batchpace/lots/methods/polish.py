"""Finds the best sizes for a draft. With the lots' number, units and sequence fixed, that is a linear program."""

import math
from bisect import bisect_left, bisect_right
from typing import Any

import numpy as np

from batchpace.highs import LinearProgram, times
from batchpace.lots.methods.drafts import Draft, Scratch, used
from batchpace.lots.methods.front import timed
from batchpace.lots.methods.tables import NEVER, LotModel

_OPTIONS = {"primal_feasibility_tolerance": 1e-9, "simplex_iteration_limit": 20_000}
_TIE_S = 1e-3
_STOCK_WEIGHT = 1e-6
"""Stock that costs nothing is still kept low, where that takes no time."""


def polished(model: LotModel, draft: Draft, rate_s: float, tight: bool) -> Draft | None:
    """The draft with the sizes and stocks that minimise makespan + `rate_s` × cost. It has no score yet.

    A draw that follows a delivery now still does, which leaves the sizes free. With `tight` it follows only the
    deliveries that it needs now, which leaves the times free.
    """
    scratch = timed(model, draft)
    if scratch is None:
        return None
    sizing = _Sizing(model, scratch, len(used(draft)), float(draft.score["makespan_s"][0]))
    peaks = {index: sizing.add_buffer(index, tight) for index, stage in enumerate(model.stages) if index != stage.tail}
    prices = [(peak, _STOCK_WEIGHT + rate_s * model.stages[i].price / sizing.unit_s) for i, peak in peaks.items()]
    values = sizing.program.minimise([(sizing.makespan, 1.0), *prices], _OPTIONS)
    if values is None:
        return None
    result = Draft(*(part.copy() for part in draft))
    result.entries["size"][sizing.slots["position"]] = values[sizing.sizes]
    for index, peak in peaks.items():
        result.rooms["aim"][index] = values[peak]
    return result


class _Sizing:
    """The program. Times are in makespans."""

    def __init__(self, model: LotModel, scratch: Scratch, count: int, unit_s: float) -> None:
        self.model, self.slots, self.shelves, self.unit_s = model, scratch.slots[:count], scratch.shelves, unit_s
        self.program = program = LinearProgram()
        self.makespan = program.variable()
        self.sizes, self.starts, self.ends = list[int](), list[int](), list[int]()
        for stage, mode, start_s, end_s in self.slots[["stage", "mode", "start_s", "end_s"]].tolist():
            self._add_lot(stage, mode, start_s, end_s)
        for index, (before, gap_s) in enumerate(self.slots[["before", "gap_s"]].tolist()):
            if before >= 0:
                program.row([(self.starts[index], 1), (self.ends[before], -1)], gap_s / unit_s)
        for last in scratch.last_on[scratch.last_on >= 0].tolist():
            program.row([(self.makespan, 1), (self.ends[last], -1)], 0)
        for index, stage in enumerate(model.stages):
            if index == stage.tail:
                spans = model.totals(stage.product)
                program.row([(self.sizes[slot], 1) for slot in self._slots_of(index)], spans[0][0], spans[-1][1])

    def _slots_of(self, stage: int) -> range:
        return range(self.shelves["first"][stage], self.shelves["first"][stage] + self.shelves["count"][stage])

    def _add_lot(self, stage: int, mode_index: int, start_s: float, end_s: float) -> None:
        """The lot stays between the closures that it lies between now."""
        mode, program = self.model.modes[mode_index], self.program
        opens_s, last = 0.0, [NEVER, NEVER]
        for closure in self.model.closures[mode.closures : mode.closures_end]:
            if closure.ends <= start_s + _TIE_S:
                opens_s = max(opens_s, closure.ends)
            else:
                last[int(closure.reach)] = min(last[int(closure.reach)], closure.begins)
                if closure.begins > 2 * self.unit_s:
                    break
        last_start, last_end = (min(at_s / self.unit_s, 2.0) for at_s in last)
        size, start = program.variable(mode.least, mode.most), program.variable(opens_s / self.unit_s, last_start)
        end, fixed = program.variable(0.0, last_end), mode.fixed_s / self.unit_s
        program.row([(end, 1), (start, -1), (size, -self.model.stages[stage].rate_s / self.unit_s)], fixed, fixed)
        self.sizes.append(size)
        self.starts.append(start)
        self.ends.append(end)

    def add_buffer(self, stage: int, tight: bool) -> int:
        """Adds the rows of the buffer after the stage, and gives the variable of its peak."""
        program, limit = self.program, self.model.stages[stage].limit
        takers = list(self._slots_of(stage + 1))
        givers = self.slots["giver"][self._slots_of(stage)].tolist()
        given, taken = self._running_sums(givers), self._running_sums(takers)
        program.row([*given[-1], *times(-1, taken[-1])], 0, 0)
        peak = program.variable(0.0, limit if limit < NEVER else math.inf)
        ended_s, drawn_s = np.maximum.accumulate(self.slots["end_s"][givers]).tolist(), self.slots["drawn_s"][takers]
        ended, drawn = self._latest([self.ends[i] for i in givers]), self._latest([self.starts[i] for i in takers])
        given_now, taken_now = (np.cumsum(self.slots["size"][lots]).tolist() for lots in (givers, takers))
        for place, taker in enumerate(takers):
            needed = bisect_left(given_now, taken_now[place] - 1e-9) + 1
            count = min(len(givers), needed if tight else max(needed, bisect_right(ended_s, self._start(taker))))
            program.row([*given[count], *times(-1, taken[place + 1])], 0)
            program.row([(self.starts[taker], 1), (ended[count - 1], -1)], 0)
        room = self.shelves["peak"][stage] if self.model.stages[stage].price else limit
        for place, giver in enumerate(givers):
            count = bisect_right(drawn_s, self.slots["end_s"][giver] + _TIE_S)
            if tight:
                count = min(count, bisect_left([0.0, *taken_now], given_now[place] - room - 1e-9))
            program.row([(peak, 1), *taken[count], *times(-1, given[place + 1])], 0)
            if count:
                program.row([(self.ends[giver], 1), (drawn[count - 1], -1)], 0)
        return peak

    def _start(self, slot: int) -> Any:
        return self.slots["start_s"][slot] + _TIE_S

    def _running_sums(self, slots: list[int]) -> list[list[tuple[int, float]]]:
        """Terms for the summed sizes of the first 0, 1, 2... of these lots."""
        sums: list[list[tuple[int, float]]] = [[], [(self.sizes[slots[0]], 1.0)]]
        for slot in slots[1:]:
            total = self.program.variable()
            self.program.row([*sums[-1], (self.sizes[slot], 1), (total, -1)], 0, 0)
            sums.append([(total, 1.0)])
        return sums

    def _latest(self, instants: list[int]) -> list[int]:
        """Variables that are no earlier than the first 1, 2, 3... of these."""
        found = instants[:1]
        for instant in instants[1:]:
            latest = self.program.variable()
            self.program.row([(latest, 1), (instant, -1)], 0)
            self.program.row([(latest, 1), (found[-1], -1)], 0)
            found.append(latest)
        return found
