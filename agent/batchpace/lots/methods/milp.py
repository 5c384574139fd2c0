"""The exact model, and the method `milp`, which traces the front with ε-constraints on the cost.

Each stage has a number of places for lots, used from the first on, which start and deliver in that order. Each unit's
lots form a chain of direct successors, which carries the changeovers. A draw either follows a delivery or does without
its material, and a delivery either follows a draw or does without the room that it makes.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise, permutations
from typing import Any

import numpy as np

from batchpace.highs import LinearProgram, Terms, times
from batchpace.lots.methods.drafts import Draft, make_draft, used
from batchpace.lots.methods.front import Front, timed
from batchpace.lots.methods.tables import LotModel
from batchpace.scheduling.allowance import Allowance

MOST_SUCCESSORS = 12_000
"""Past this many pairs of lots that could follow each other, HiGHS gets nowhere in any usual budget."""
_NODES_PER_WORK = 300
_MOST_EXTRA_LOTS = 3
_FRONT_STEPS = 6
_POLISH_WEIGHTS = (0.0, 0.3, 3.0)


@dataclass(frozen=True, slots=True, eq=False)
class _Place:
    stage: int
    number: int
    on: dict[int, int]
    """Mode → whether the lot runs there."""
    sizes: dict[int, int]
    start: int
    end: int

    def size(self, factor: float = 1.0) -> list[tuple[int, float]]:
        return [(variable, factor) for variable in self.sizes.values()]


class Formulation:
    """The model for `counts` places at each stage, of plans that end by `horizon_s`. Times are in horizons."""

    def __init__(self, model: LotModel, counts: Mapping[int, int], horizon_s: float | None) -> None:
        self.model, self.program = model, LinearProgram()
        self.horizon_s = horizon_s or _serial_s(model, counts)
        self.makespan = self.program.variable(0.0, 1.0)
        self.cost: list[tuple[int, float]] = []
        self._derived: dict[int, Callable[[Any], float]] = {}
        """Variable → its value in a plan, given those of the places' variables."""
        self._links: dict[tuple[int, _Place, _Place], int] = {}
        self._peaks: dict[int, int] = {}
        self.places = {stage: [self._add_place(stage, n) for n in range(size)] for stage, size in counts.items()}
        for stage, places in self.places.items():
            self._add_stage(stage, places)
        on_unit: dict[int, dict[_Place, int]] = defaultdict(dict)
        for place in self._every_place():
            for mode in place.on:
                on_unit[model.modes[mode].unit][place] = mode
        for unit, modes in on_unit.items():
            self._add_unit(unit, modes)

    def _every_place(self) -> Iterator[_Place]:
        return (place for places in self.places.values() for place in places)

    def _length(self, place: _Place, mode: int) -> list[tuple[int, float]]:
        terms = (
            (place.on[mode], self.model.modes[mode].fixed_s),
            (place.sizes[mode], self.model.stages[place.stage].rate_s),
        )
        return times(1 / self.horizon_s, terms)

    def _add_place(self, stage: int, number: int) -> _Place:
        program, modes = self.program, self.model.modes_of(stage)
        on, sizes = {mode: program.binary() for mode in modes}, {mode: program.variable() for mode in modes}
        place = _Place(stage, number, on, sizes, program.variable(0.0, 1.0), program.variable(0.0, 1.0))
        program.row([(chosen, 1) for chosen in on.values()], number < self.model.fewest(stage), 1)
        program.row(
            [(place.start, 1), (place.end, -1), *(t for mode in modes for t in self._length(place, mode))], 0, 0
        )
        program.row([(self.makespan, 1), (place.end, -1)], 0)
        for mode in modes:
            program.row([(sizes[mode], 1), (on[mode], -self.model.modes[mode].least)], low=0)
            program.row([(sizes[mode], 1), (on[mode], -self.model.modes[mode].most)], high=0)
            self._add_closures(place, mode)
        return place

    def _add_closures(self, place: _Place, mode: int) -> None:
        for closure in self.model.closures[self.model.modes[mode].closures : self.model.modes[mode].closures_end]:
            if closure.begins < self.horizon_s:
                begins, ends = max(closure.begins / self.horizon_s, -0.5), min(closure.ends / self.horizon_s, 1.5)
                after = self._flag(lambda values, ends=ends: values[place.start] >= ends - 1e-9)  # type: ignore[misc]
                self.program.row([(place.start, 1), (after, -ends)], 0)
                edge = place.end if closure.reach else place.start
                self.program.row([(edge, 1), (after, -2), (place.on[mode], 2)], high=begins + 2)

    def _flag(self, value: Callable[[Any], float]) -> int:
        variable = self.program.binary()
        self._derived[variable] = value
        return variable

    def _add_stage(self, stage: int, places: list[_Place]) -> None:
        program, spec = self.program, self.model.stages[stage]
        spans = self.model.totals(spec.product)
        for first, second in pairwise(places):
            program.row([*((v, 1) for v in first.on.values()), *((v, -1) for v in second.on.values())], 0)
            program.row([(second.start, 1), (first.start, -1)], 0)
        if stage == spec.tail:
            program.row(_sum(places), spans[0][0], spans[-1][1])
            return
        takers, most = self.places[stage + 1], spans[-1][1]
        program.row([*_sum(places), *_sum(takers, -1)], 0, 0)
        peak = self._peaks[stage] = program.variable(0.0, min(spec.limit, most))
        self.cost.append((peak, spec.price))
        for giver in places:
            for taker in takers:
                self._add_handover(giver, taker, peak, most)

    def _add_handover(self, giver: _Place, taker: _Place, peak: int, most: float) -> None:
        program, givers, takers = self.program, self.places[giver.stage], self.places[taker.stage]
        delivered = self._flag(lambda values: values[giver.end] <= values[taker.start] + 1e-9)
        program.row([(taker.start, 1), (giver.end, -1), (delivered, -1)], -1)
        program.row([*_sum(givers[: giver.number]), *_sum(takers[: taker.number + 1], -1), (delivered, most)], 0)
        if giver.number == 0:
            program.row([(delivered, 1)], 1)
        if self.model.stages[giver.stage].price or self.model.stages[giver.stage].limit < most:
            drawn = self._flag(lambda values: values[taker.start] <= values[giver.end] + 1e-9)
            program.row([(giver.end, 1), (taker.start, -1), (drawn, -1)], -1)
            stock = [*_sum(givers[: giver.number + 1]), *_sum(takers[: taker.number], -1)]
            program.row([*stock, (peak, -1), (drawn, -most)], high=0)

    def _add_unit(self, unit: int, modes: dict[_Place, int]) -> None:
        model, program = self.model, self.program
        into, out_of = ({place: [(place.on[mode], -1.0)] for place, mode in modes.items()} for _ in range(2))
        busy = [term for place, mode in modes.items() for term in self._length(place, mode)]
        for first, second in permutations(modes, 2):
            step = second.number - first.number
            if first.stage == second.stage and (step < 0 or (step > 1 and len(first.on) == 1)):
                continue
            change = model.modes[modes[first]].table, *(model.stages[p.stage].product for p in (first, second))
            link = self._links[unit, first, second] = program.binary()
            gap = float(model.tables.change_s[change]) / self.horizon_s
            program.row([(second.start, 1), (first.end, -1), (link, -1 - gap)], -1)
            self.cost.append((link, float(model.tables.change_cost[change])))
            into[second].append((link, 1.0))
            out_of[first].append((link, 1.0))
            busy.append((link, gap))
        for terms in (*into.values(), *out_of.values()):
            program.row(terms, high=0)
        program.row([term for terms in into.values() for term in terms], low=-1)
        # These follow from the rest, but give the relaxation a bound.
        idle_s = sum(map(min, zip(*(_lead_and_trail_s(model, place.stage) for place in modes), strict=True)))
        is_sure = any(len(place.on) == 1 for place in modes)
        program.row([(self.makespan, 1), *times(-1, busy)], idle_s * is_sure / self.horizon_s)
        for first, second in pairwise(modes):
            if first.stage == second.stage and len(first.on) == 1:
                program.row([(second.start, 1), (first.end, -1)], 0)

    def values_of(self, draft: Draft) -> Any:
        """The draft as a complete start, if it has the places."""
        scratch = timed(self.model, draft)
        if not scratch or any(scratch.shelves["count"][stage] > len(p) for stage, p in self.places.items()):
            return None
        values, slots = np.zeros(len(self.program)), scratch.slots[: len(used(draft))]
        values[self.makespan] = slots["end_s"].max() / self.horizon_s
        for place in self._every_place():
            values[[place.start, place.end]] = values[self.makespan]
        places = [self.places[s][n - scratch.shelves["first"][s]] for n, s in enumerate(slots["stage"].tolist())]
        for place, slot in zip(places, slots, strict=True):
            values[[place.on[slot["mode"]], place.sizes[slot["mode"]]]] = 1.0, slot["size"]
            values[[place.start, place.end]] = slot["start_s"] / self.horizon_s, slot["end_s"] / self.horizon_s
            if slot["before"] >= 0:
                values[self._links[self.model.modes[slot["mode"]].unit, places[slot["before"]], place]] = 1.0
        for stage, peak in self._peaks.items():
            values[peak] = scratch.shelves["peak"][stage]
        for variable, value in self._derived.items():
            values[variable] = value(values)
        return values

    def draft_of(self, values: Any) -> Draft:
        """The solution's lots and their sequence. The decoder works out the times again, exactly."""
        lots = []
        for places in self.places.values():
            start = 0.0
            for place in places:
                start = max(start, values[place.start])
                for mode in (mode for mode, chosen in place.on.items() if values[chosen] > 0.5):
                    lots.append((start, place.number, (place.stage, 0, mode, values[place.sizes[mode]])))
        draft = make_draft(self.model, [row for _, _, row in sorted(lots)])
        for stage, peak in self._peaks.items():
            if self.model.stages[stage].price:
                draft.rooms[stage] = 1, max(0.0, values[peak])
        return draft

    def solve(
        self, objective: Terms, allowance: Allowance, start: Any = None, found: Callable[[Draft], None] | None = None
    ) -> Draft | None:
        """The best draft that the allowance gives. `found` hears of each one on the way."""
        options: dict[str, float] = {"mip_feasibility_tolerance": 1e-9, "mip_rel_gap": 1e-5}
        if allowance.counted:
            options["mip_max_nodes"] = 1 + int(allowance.left * _NODES_PER_WORK)
            allowance.spend(allowance.left)
        else:
            options["time_limit"] = allowance.left
        values = self.program.minimise(objective, options, start, found and (lambda v: found(self.draft_of(v))))
        return None if values is None else self.draft_of(values)

    def any_draft(self, allowance: Allowance) -> Draft | None:
        draft = self.solve([], allowance)
        if draft:
            draft.rooms["strict"], draft.rooms["aim"] = 0, math.inf
        return draft


def fits(front: Front) -> bool:
    """Whether the model is small enough to be worth solving."""
    model, places = front.model, np.zeros(len(front.model.units))
    for stage, size in _counts(front.first, model, 0).items():
        places[[model.modes[mode].unit for mode in model.modes_of(stage)]] += size
    return bool((places**2).sum() <= MOST_SUCCESSORS)


def trace(front: Front, allowance: Allowance, polish: Callable[[Draft, float], None]) -> None:
    """Finds the fastest plan, the cheapest, and the fastest under ceilings between; then again with more places.

    `polish` gets each solution with a price of cost in seconds. A price on stock makes the front a curve, and each
    price then finds another point on it.
    """
    is_smooth = bool(front.model.tables.stages["price"].any())
    first_s, first_cost = front.points()[0]

    def found(draft: Draft) -> None:
        if front.offer(draft):
            for weight in _POLISH_WEIGHTS if is_smooth else [0.0]:
                polish(draft, weight * first_s / (first_cost or 1.0))
            front.show_progress()

    for extra in range(_MOST_EXTRA_LOTS + 1):
        sweep, ceiling = allowance.part(1.0 if extra else 0.8), math.inf
        _improve(front, extra, None, sweep.part(0.25), found)
        while sweep.left > 0 and ceiling >= (cheapest := front.points()[-1, 1]):
            _improve(front, extra, ceiling, sweep.part(1.0, sweep.size / 4), found)
            costs = front.points()[:, 1]
            reached = costs[costs <= ceiling + 1e-9][0]
            step = max((costs[0] - cheapest) / _FRONT_STEPS * is_smooth, 1e-5 * reached, 1e-6)
            ceiling = max(reached - step, cheapest) if reached > cheapest else -math.inf
        if allowance.left < allowance.size / 50:
            return


def _improve(
    front: Front, extra: int, ceiling: float | None, allowance: Allowance, found: Callable[[Draft], None]
) -> None:
    """Looks for the fastest plan that costs at most `ceiling`, or with None for the cheapest."""
    points = front.points()
    start = front.draft(len(front) - 1 if ceiling is None else int(np.argmax(points[:, 1] <= ceiling + 1e-9)))
    makespan_s = float(start.score["makespan_s"][0])
    formulation = Formulation(front.model, _counts(start, front.model, extra), makespan_s * (1 + (ceiling is None)))
    cost = times(1 / max(points[0, 1], 1e-9), formulation.cost)
    if ceiling is not None and ceiling < math.inf:
        formulation.program.row(formulation.cost, high=ceiling + 1e-9)
    time_weight, cost_weight = (1e-3, 1.0) if ceiling is None else (1.0, 1e-4)
    objective = [(formulation.makespan, time_weight), *times(cost_weight, cost)]
    formulation.solve(objective, allowance, formulation.values_of(start), found)


def _counts(draft: Draft, model: LotModel, extra: int) -> dict[int, int]:
    counts = np.bincount(used(draft)["stage"]).tolist()
    return {stage: max(size, model.fewest(stage) + extra) for stage, size in enumerate(counts)}


def _sum(places: list[_Place], factor: float = 1.0) -> list[tuple[int, float]]:
    return [term for place in places for term in place.size(factor)]


def _lead_and_trail_s(model: LotModel, stage: int) -> tuple[float, float]:
    """The least time that the steps before the stage take, and those after it."""

    def least_s(each: int) -> float:
        return min(
            model.modes[w].fixed_s + model.stages[each].rate_s * model.modes[w].least for w in model.modes_of(each)
        )

    spec = model.stages[stage]
    return sum(map(least_s, range(spec.head, stage))), sum(map(least_s, range(stage + 1, spec.tail + 1)))


def _serial_s(model: LotModel, counts: Mapping[int, int]) -> float:
    """Time enough to run the lots one at a time after all downtime, with a few days for each calendar."""
    total_s, down_s = 0.0, 0.0
    for stage, size in counts.items():
        modes = [model.modes[mode] for mode in model.modes_of(stage)]
        closures = [closure for mode in modes for closure in model.closures[mode.closures : mode.closures_end]]
        longest_s = max(mode.fixed_s + model.stages[stage].rate_s * mode.most for mode in modes)
        total_s += size * (
            longest_s + model.tables.change_s.max() + 3 * 86400 * any(not closure.reach for closure in closures)
        )
        down_s = max([down_s, *(closure.ends for closure in closures if closure.reach)])
    return float(total_s + down_s)
