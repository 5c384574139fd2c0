"""What a new order or a pin would do to the plan, without making it."""

import asyncio
import math
import sys
import time
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from batchpace.control.effects import Solve
from batchpace.control.planning.commitments import SLACK_S, Commitments, favouring, overrun_s
from batchpace.control.planning.outlook import Outlook
from batchpace.control.planning.plans import planned_steps, shifted
from batchpace.control.records import PlannedStep
from batchpace.control.requests import PinStep, Refusal
from batchpace.model.orders import Order
from batchpace.runtime.agent import Agent
from batchpace.runtime.promising import LivePromises, Promising
from batchpace.scheduling.plan import Breach, Plan
from batchpace.scheduling.problem import Problem
from batchpace.scheduling.timing.retime import retime

_WORTH_NAMING_S = 60.0
_MOST_KEPT = 16
_SAME_END_S, _JUST_TRIED_S = 300.0, 3600.0


@dataclass(frozen=True, slots=True)
class MovedStep:
    """An order that would end at another time, or take another route. Times are Unix times."""

    order: str
    end_before: float
    end_after: float
    rerouted: tuple[PlannedStep, ...]


@dataclass(frozen=True, slots=True)
class WhatIfResult:
    steps: tuple[PlannedStep, ...]
    """Those of the order that is new or pinned."""
    unplanned: str
    """Why that order could not be planned to its end, if so."""
    moves: tuple[MovedStep, ...]
    breaches: tuple[Breach, ...]
    """Those that the present plan does not have."""
    order: str
    promises_before: LivePromises
    promises_after: LivePromises

    @property
    def end(self) -> float | None:
        return None if self.unplanned else max((step.end for step in self.steps), default=None)


@dataclass(frozen=True, slots=True)
class _Answered:
    outlook: Outlook
    problem: Problem
    plan: Plan
    trial: WhatIfResult
    at: float = field(default_factory=time.monotonic)

    def holds_for(self, order: str, problem: Problem, plan: Plan) -> bool:
        """Whether that plan gives this answer: the order's end, and no other order late, unplanned or in breach."""
        (old, old_troubles), (new, troubles) = _outcome(self.problem, self.plan), _outcome(problem, plan)
        ends = old.get(order, 0.0), new.get(order, 0.0)
        to_go_s = ends[0] - problem.start.timestamp() - problem.situation.now_s
        return troubles <= old_troubles and abs(ends[1] - ends[0]) <= max(_SAME_END_S, to_go_s / 100)


def _outcome(problem: Problem, plan: Plan) -> tuple[dict[str, float], set[tuple[str, str]]]:
    slots = sorted(plan.slots.values(), key=lambda slot: slot.end_s)
    ends = {slot.order: problem.start.timestamp() + slot.end_s for slot in slots if slot.order not in plan.unplanned}
    late = (o.id for o in problem.orders if ends.get(o.id, math.inf) > (o.due or sys.float_info.max) + _WORTH_NAMING_S)
    return ends, {*((name, "late") for name in late), *((each.order, each.rule) for each in plan.breaches)}


class WhatIfs:
    """A search that starts a second later may end on another plan. So a question keeps its plan while the facts do."""

    def __init__(self, agent: Agent, promising: Promising) -> None:
        self._agent, self._promising = agent, promising
        self._answered: dict[Order | PinStep, _Answered] = {}

    async def answer(self, change: Order | PinStep) -> WhatIfResult:
        """Raises `Refusal` if the change could not be made, or the solver gives no plan."""
        controller, order = self._agent.controller, change.order if isinstance(change, PinStep) else change.id
        if (outlook := controller.outlook()) is None:
            raise Refusal("unavailable", "the agent is still starting")
        solve, question = controller.trial(change), replace(change, who="") if isinstance(change, PinStep) else change
        known = self._answered.get(question)
        if known and known.outlook.stands_for(outlook):
            return known.trial
        is_known = known and known.outlook.has_facts_of(outlook)
        plan = known.plan if known and is_known else await self._protecting(solve, outlook.commitments)
        plan = await asyncio.to_thread(retime, solve.problem, plan)
        changed = replace(
            outlook,
            problem=solve.problem.at(replace(outlook.problem.situation, pins=solve.problem.situation.pins)),
            plan=plan,
            queued=tuple(each for each in outlook.queued if each.id != order),
        )
        dated = replace(solve, start=outlook.undated.dated(solve.start)), outlook.undated.dated(plan)
        trial = _trial(order, *dated, await self._promising.of(outlook), await self._promising.of(changed))
        answered = _Answered(outlook, solve.problem, plan, trial)
        self._answered = {**dict(list(self._answered.items())[-_MOST_KEPT:]), question: answered}
        return trial

    async def shown_for(self, order: Order) -> Plan | WhatIfResult | None:
        """For an order that was just tried: its plan in Unix times, or the new answer if that is another by now."""
        known, controller = self._answered.get(order), self._agent.controller
        if not known or time.monotonic() - known.at > _JUST_TRIED_S or order.id in controller.known_orders:
            return None
        problem = controller.trial(order).problem
        if set(problem.orders) <= set(known.problem.orders) and controller.commitments == known.outlook.commitments:
            plan = shifted(known.plan, known.problem.start.timestamp() - problem.start.timestamp())
            if known.holds_for(order.id, problem, plan := await asyncio.to_thread(retime, problem, plan)):
                return shifted(plan, problem.start.timestamp())
        self._answered.pop(order, None)
        trial, fresh = await self.answer(order), self._answered[order]
        is_same = known.holds_for(order.id, fresh.problem, fresh.plan)
        return shifted(fresh.plan, fresh.problem.start.timestamp()) if is_same else trial

    async def _protecting(self, solve: Solve, commitments: Commitments) -> Plan:
        """The solver's plan, if it harms no date that was given. Else the order goes into the present plan's gaps."""
        allowed_s = overrun_s(solve.problem, solve.start, commitments) + SLACK_S
        for favours in (False, True):
            plan = await self._solved(
                replace(solve, problem=favouring(solve.problem, commitments)) if favours else solve
            )
            if overrun_s(solve.problem, plan, commitments) <= allowed_s:
                return plan
        return solve.start

    async def _solved(self, solve: Solve) -> Plan:
        solved = await self._agent.solving.answer(solve)
        if solved.plan is None:
            raise Refusal("unavailable", f"the solver gave no plan: {solved.error or 'it is still starting'}")
        return solved.plan


def _trial(order: str, solve: Solve, plan: Plan, without: LivePromises, with_it: LivePromises) -> WhatIfResult:
    origin = solve.problem.start.timestamp()
    before, after = (_by_order(planned_steps(each, origin)) for each in (solve.start, plan))
    moves = (_move(before[name], steps) for name, steps in after.items() if name in before and name != order)
    known = {(breach.rule, breach.order, breach.step) for breach in solve.start.breaches}
    return WhatIfResult(
        tuple(after.get(order, ())),
        plan.unplanned.get(order, ""),
        tuple(sorted(filter(None, moves), key=lambda move: move.end_before - move.end_after)),
        tuple(breach for breach in plan.breaches if (breach.rule, breach.order, breach.step) not in known),
        order,
        without,
        with_it,
    )


def _by_order(steps: Iterable[PlannedStep]) -> dict[str, list[PlannedStep]]:
    found: dict[str, list[PlannedStep]] = {}
    for step in steps:
        found.setdefault(step.order, []).append(step)
    return found


def _move(before: list[PlannedStep], after: list[PlannedStep]) -> MovedStep | None:
    routes = {step.step: set(step.units) for step in before}
    rerouted = tuple(step for step in after if routes.get(step.step) != set(step.units))
    move = MovedStep(after[0].order, max(step.end for step in before), max(step.end for step in after), rerouted)
    return move if rerouted or abs(move.end_after - move.end_before) >= _WORTH_NAMING_S else None
