"""What a new order or a pin would do to the plan, without making it."""

import asyncio
import math
import sys
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

from batchpace.control.effects import Solve
from batchpace.control.planning.commitments import SLACK_S, Commitments, favouring, overrun_s
from batchpace.control.planning.outlook import Outlook
from batchpace.control.planning.plans import planned_steps, shifted
from batchpace.control.published import Published, Time
from batchpace.control.records import PlannedStep
from batchpace.control.requests import PinStep, Refusal
from batchpace.control.step_view import StepView
from batchpace.model.orders import Order
from batchpace.runtime.agent import Agent
from batchpace.runtime.promising import LivePromises, PromiseView, Promising
from batchpace.scheduling.plan import Breach, Plan, spans
from batchpace.scheduling.problem import Problem
from batchpace.scheduling.timing.retime import retime

_WORTH_NAMING_S = 60.0
_MOST_KEPT = 16
_SAME_END_S, _JUST_TRIED_S = 300.0, 3600.0


class MoveView(Published):
    order: str
    due: Time | None
    end_before: Time
    end_after: Time
    rerouted: list[StepView]
    """Its steps that would run on other units."""


class Chance(Published):
    order: str
    due: Time | None
    before: PromiseView
    after: PromiseView


class WhatIf(Published):
    end: Time | None
    """When the order would be finished, if every step took as long as expected."""
    due: Time | None
    unplanned: str | None
    """Why it would have no end."""
    steps: list[StepView]
    moves: list[MoveView]
    """The other orders that would change, first those that would become late, and then the most delayed."""
    breaches: list[Breach]
    """Those that the present plan does not have."""
    promise: PromiseView | None
    chances: list[Chance]
    """Of every other open order, first those whose chance of being on time would fall most."""


@dataclass(frozen=True, slots=True)
class _Answered:
    outlook: Outlook
    problem: Problem
    plan: Plan
    trial: WhatIf
    at: float = field(default_factory=time.monotonic)

    def holds_for(self, order: str, problem: Problem, plan: Plan) -> bool:
        """Whether that plan gives this answer: the order's end, and no other order late, unplanned or in breach."""
        (old, old_troubles), (new, troubles) = _outcome(self.problem, self.plan), _outcome(problem, plan)
        ends = old.get(order, 0.0), new.get(order, 0.0)
        to_go_s = ends[0] - problem.start.timestamp() - problem.situation.now_s
        return troubles <= old_troubles and abs(ends[1] - ends[0]) <= max(_SAME_END_S, to_go_s / 100)


def _outcome(problem: Problem, plan: Plan) -> tuple[dict[str, float], set[tuple[str, str]]]:
    origin = problem.start.timestamp()
    ends = {name: origin + end_s for name, (_, end_s) in spans(plan).items() if name not in plan.unplanned}
    late = (o.id for o in problem.orders if ends.get(o.id, math.inf) > (o.due or sys.float_info.max) + _WORTH_NAMING_S)
    return ends, {*((name, "late") for name in late), *((each.order, each.rule) for each in plan.breaches)}


class WhatIfs:
    """Answers what-ifs. A search that starts a second later may find another plan, so each answer's plan is kept."""

    def __init__(self, agent: Agent, promising: Promising) -> None:
        self._agent, self._promising = agent, promising
        self._answered: dict[Order | PinStep, _Answered] = {}

    async def answer(self, change: Order | PinStep) -> WhatIf:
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

    async def shown_for(self, order: Order) -> Plan | WhatIf | None:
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


def _trial(order: str, solve: Solve, plan: Plan, without: LivePromises, with_it: LivePromises) -> WhatIf:
    origin, dues = solve.problem.start.timestamp(), {each.id: each.due for each in solve.problem.orders}
    before, after = (_by_order(planned_steps(each, origin)) for each in (solve.start, plan))
    moves = (
        _move(dues[name], before[name], steps) for name, steps in after.items() if name in before and name != order
    )
    known = {(breach.rule, breach.order, breach.step) for breach in solve.start.breaches}
    breaches = (breach for breach in plan.breaches if (breach.rule, breach.order, breach.step) not in known)
    steps, unplanned = after.get(order, []), plan.unplanned.get(order)
    end = None if unplanned else max((step.end for step in steps), default=None)
    return WhatIf(
        end=end,
        due=dues[order],
        unplanned=unplanned,
        steps=steps,
        moves=sorted(filter(None, moves), key=lambda move: (not _becomes_late(move), move.end_before - move.end_after)),
        breaches=[replace(breach, by_s=round(breach.by_s)) for breach in breaches],
        promise=with_it.of(order, end),
        chances=sorted(
            _chances(order, without, with_it), key=lambda c: (c.after.on_time or 0) - (c.before.on_time or 0)
        ),
    )


def _by_order(steps: Iterable[PlannedStep]) -> dict[str, list[StepView]]:
    found: dict[str, list[StepView]] = {}
    for step in steps:
        found.setdefault(step.order, []).append(StepView.of(step))
    return found


def _move(due: float | None, before: list[StepView], after: list[StepView]) -> MoveView | None:
    routes = {step.step: set(step.units) for step in before}
    rerouted = [step for step in after if routes.get(step.step) != set(step.units)]
    old, new = (max(step.end for step in steps) for steps in (before, after))
    move = MoveView(order=after[0].order, due=due, end_before=old, end_after=new, rerouted=rerouted)
    return move if rerouted or abs(new - old) >= _WORTH_NAMING_S else None


def _becomes_late(move: MoveView) -> bool:
    return move.due is not None and move.end_before <= move.due < move.end_after


def _chances(order: str, without: LivePromises, with_it: LivePromises) -> Iterator[Chance]:
    for name, was in without.orders.items():
        if name != order and (before := without.of(name)) and (after := with_it.of(name)):
            due = None if was.due_s is None else without.origin + was.due_s
            yield Chance(order=name, due=due, before=before, after=after)
