"""Decides when a perishable step may start: when the chance of breaching its `max_wait` is low enough.

The plan is timed on medians, and would spoil about half of such batches. So a step that the plan calls due is first
rehearsed against the predicted distributions of everything that is under way.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from batchpace.control.planning.draws import StepDraws
from batchpace.control.planning.planner import Planner
from batchpace.control.state.book import Book
from batchpace.control.state.snapshot import PlantState
from batchpace.model.calendars import open_spans
from batchpace.model.operations import Operation, step_of
from batchpace.model.orders import Order
from batchpace.scheduling.futures import Times
from batchpace.scheduling.plan import Key, Situation, Slot
from batchpace.scheduling.risk import HoldRiskSimulation
from batchpace.scheduling.timing.runner import is_compiled

_TOLERANCE_S = 1.0
_FOR_EVER_S = 1e12
_WEEK_S = 7 * 86400.0


@dataclass(frozen=True, slots=True)
class Verdict:
    risk: float
    wait_s: float
    """About how much later the step could start at an acceptable risk. 0 if it is to start now."""


def opens_hold_limit(operations: Mapping[str, Operation], name: str) -> bool:
    """Whether the step is the first of a run with hold limits. The later ones cannot be held back."""
    free_to_wait = all(operations[other].max_wait_s is None for other in operations[name].after)
    return free_to_wait and operations[name].max_wait_s is not None


class HoldRisk:
    def __init__(self, book: Book, planner: Planner, keeps_units: bool) -> None:
        self._book, self._planner, self._keeps_units = book, planner, keeps_units
        # About eight futures lie in the tail that is asked about.
        self._futures = min(4000, max(400, round(8 / book.plant.control.risk)))
        self._rest_leaves: tuple[int, dict[Key, float]] = -1, {}
        self._floors: tuple[float, dict[object, float]] = 0.0, {}

    def judge(self, state: PlantState, order: Order, slot: Slot) -> Verdict:
        planner, key, allowed = self._planner, (order.id, slot.step), self._book.plant.control.risk
        unreadable = [name for name, unit in state.units.items() if unit.unreadable]
        at_rest = not unreadable and all(fact.done for fact in planner.situation.started.values())
        problem = planner.problem.at(self._at_rest(order)) if at_rest else planner.problem
        rehearsal = HoldRiskSimulation(problem, planner.plan, key, rivals=not at_rest)
        if not rehearsal.has_way_on:
            return Verdict(1.0, _FOR_EVER_S)
        draws = StepDraws(state.predictions, planner.problem, planner.plan, self._futures, 0)
        overruns = rehearsal.overruns(draws.stretch, draws.end, closed=unreadable, keep_units=self._keeps_units)
        if overruns is None:
            # With nothing left to chance and every unit in reach, the plan knows better.
            return Verdict(0.0, 0.0)
        risk = float(np.mean(overruns.own > _TOLERANCE_S))
        if risk > allowed:
            allowed += self._unavoidable(state, order, slot, draws)
        # At a merge, waiting must not spoil the batch that is already waiting for this one.
        spare_s = -_quantile(overruns.pressure, 1 - self._book.plant.control.risk)
        if risk <= allowed or spare_s <= 2 * self._book.plant.control.command_deadline:
            return Verdict(risk, 0.0)
        return Verdict(risk, max(_TOLERANCE_S, min(_quantile(overruns.own, 1 - allowed), spare_s, _FOR_EVER_S)))

    def _at_rest(self, order: Order) -> Situation:
        """With nothing running, the plan vouches for when the other batches leave their units.

        One may be planned behind the step that is held back, and slide along with it. So the earliest time that the
        plan has given since anything last happened counts, and the wait is sure to end.
        """
        if self._rest_leaves[0] != self._book.records:
            self._rest_leaves = self._book.records, {}
        planner, leaves, started = self._planner, self._rest_leaves[1], dict(self._planner.situation.started)
        for key, fact in started.items():
            if key[0] != order.id and (slot := planner.plan.slots.get(key)) and slot.leaves_s < np.inf:
                leaves[key] = min(leaves.get(key, np.inf), planner.origin + slot.leaves_s)
                started[key] = replace(fact, left_s=leaves[key] - planner.origin)
        return replace(planner.situation, started=started)

    def _unavoidable(self, state: PlantState, order: Order, slot: Slot, draws: StepDraws) -> float:
        """The risk that is left in an empty plant at the best hour of the week, as when a long step ends off shift.

        Waiting cannot remove it, so the allowed risk comes on top.
        """
        # What a week with a holiday in it forces must not be accepted for ever.
        if (week := state.now // _WEEK_S) != self._floors[0]:
            self._floors = week, {}
        planner, floors = self._planner, self._floors[1]
        if (shape := (order.shape, slot.step, slot.units)) not in floors:
            own = {key: fact for key, fact in planner.situation.started.items() if key[0] == order.id}
            alone = planner.problem.at(Situation(planner.situation.now_s, own))
            rehearsal = HoldRiskSimulation(alone, planner.plan, (order.id, slot.step), rivals=False)
            if rehearsal.follows_shifts and not is_compiled():
                # As plain Python a week of futures would stall the tick, so the step waits for the compiler.
                return 0.0
            delays_s = self._hours(state.now, order, slot) if rehearsal.follows_shifts else [0.0]
            overruns = rehearsal.overruns(draws.stretch, draws.end, delays_s=delays_s, ideal=True)
            breached = overruns.own.reshape(len(delays_s), -1) > _TOLERANCE_S if overruns else np.zeros((1, 1))
            floors[shape] = float(breached.mean(axis=1).min())
        return floors[shape]

    def _hours(self, now: float, order: Order, slot: Slot) -> list[float]:
        """How long it is until each hour of the week in which the step could start."""
        step = step_of(self._book.plant, order, slot.step)
        spans = open_spans(self._book.plant, set(filter(None, (step.starts_in, step.fits_in))), now, now + _WEEK_S)
        return [0.0, *(at - now for opens, closes in spans for at in np.arange(opens, closes, 3600.0).tolist())]


def _quantile(values: Times, level: float) -> float:
    return float(np.quantile(values, level, method="higher"))
