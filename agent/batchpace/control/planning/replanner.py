"""Changes the plan: asks the solver when that may pay, adopts what is worth its price, and tells people why."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

from batchpace.control.causes import Cause, Trigger
from batchpace.control.effects import Note, Solve, Solved
from batchpace.control.planning import explain, pace
from batchpace.control.planning.commitments import SLACK_S, favouring, overrun_s
from batchpace.control.planning.explain import News
from batchpace.control.planning.planner import Planner
from batchpace.control.planning.plans import improves, is_sound, planned_steps, shifted
from batchpace.control.planning.tactics import Tactics
from batchpace.control.planning.timeliness import safety_times, slowed
from batchpace.control.state.book import Book
from batchpace.control.state.snapshot import PlantState
from batchpace.model.operations import duration_s
from batchpace.model.orders import Order
from batchpace.scheduling.changes import changed_steps, count_changes, price_of_changes
from batchpace.scheduling.check.checker import check
from batchpace.scheduling.plan import Budget, ChangePrice, Key, Pin, Plan, Situation, breach_s
from batchpace.scheduling.problem import Problem
from batchpace.scheduling.timing.runner import use_compiled

_FIRST_PLAN_WAIT_S = 5.0
_FIRST_PLAN_SIMULATED_WAIT_S = 3600.0
"""A simulated plant's clock races on until the agent's first echo has reached it."""
_FIRST_PLAN_WORK = 25
"""Counted budgets are tiny, to keep simulations quick. That suffices to mend a plan, and not to make one."""
_TRIAL_WORK = 0.5
"""For each second of the budget."""
_ROUTINE = (Trigger.STEP_ENDED, Trigger.CLEANING)
_ON_TIME_S = 300.0
_MOST_NEWS = 100


class Replanner:
    def __init__(self, book: Book, planner: Planner, tactics: Tactics, budget: Budget, seed: int) -> None:
        self._book, self._planner, self._tactics, self._budget, self.seed = book, planner, tactics, budget, seed
        plant = book.plant
        self._price, self._frozen_s = pace.change_price(plant), pace.frozen_s(plant)
        self._interval_s, self._drift_s = pace.solve_interval_s(plant), pace.drift_s(plant)
        self.changes = self.near_changes = self.solves = 0
        self.solver_error = ""
        self.solving: Solve | None = None
        self.shown: Plan | None = None
        """The plan of a what-if, in Unix times, which the next update takes."""
        self._overtaken: Solve | None = None
        """A solve that was under way when such a plan was taken."""
        self._must_favour = False
        """Whether the solver's latest plan was refused for a commitment."""
        self._published = Plan(), Situation()
        self._asked, self._asked_at, self._asked_origin = (Plan(), Situation()), -math.inf, 0.0
        self._slowed: tuple[object, Problem | None] = None, None
        self._latest_news: list[News] = []
        """What has happened in this tick."""
        self._news: list[News] = []
        """What no solve has been asked about yet."""
        self._asked_news: list[News] = []
        self._step_ended = False
        self._fruitless = 0
        """The solves in a row that found nothing better."""
        self._settled = False
        self._seen = any(step.order in book.open for step in book.memory.plans.get("published", ()))
        """Whether people have seen a plan, in this run or before a restart. From then on a change has a price."""
        self._first_asked_at: float | None = None

    def is_starting_up(self, state: PlantState) -> bool:
        """Whether the very first solve is still out. The first starts commit the most, so they give it a moment.

        After a restart, the plan that was published serves meanwhile.
        """
        if self._seen or self._first_asked_at is None or self.solving is None:
            return False
        wait_s = _FIRST_PLAN_SIMULATED_WAIT_S if state.simulated else _FIRST_PLAN_WAIT_S
        return 0 <= state.now - self._first_asked_at < wait_s

    def notify(self, causes: Sequence[Cause], now: float) -> None:
        """Takes what calls for a new solve. What the plan has foreseen does only if it moves the plan."""
        self._step_ended |= any(cause.kind in _ROUTINE for cause in causes)
        # A person's request is news already, and its effect on the unit is not a second event.
        asked = {cause.unit for cause in causes if cause.kind == Trigger.REQUEST and cause.unit}
        self._latest_news += [
            explain.news_of(cause, self._planner.plan, self._planner.situation)
            for cause in causes
            if cause.kind == Trigger.REQUEST or not (cause.unit in asked or self._is_foreseen(cause, now))
        ]

    def _is_foreseen(self, cause: Cause, now: float) -> bool:
        slot = self._planner.plan.slots.get((cause.order, cause.step)) if cause.kind == Trigger.STARTED else None
        if slot is None:
            return cause.kind in _ROUTINE
        return cause.unit in (slot.units or ("",)) and self._planner.origin + slot.start_s <= now + _ON_TIME_S

    def update(self, state: PlantState, exactly: bool = False) -> Iterator[Note]:
        """Has the plan re-timed, and says so if that has changed a sequence."""
        planner, news, shown, self.shown = self._planner, self._latest_news, self.shown, None
        if (before := planner.update(state, exactly or bool(news or shown), shown)) is None:
            return
        if (news or self._seen) and count_changes(before, planner.plan, planner.situation):
            yield from self._publish(state, before, news, "The former sequence could no longer be kept")
        elif news:
            self._save()
        if shown:  # It is the answer to this news, and another solve would only replace what people have just seen.
            self._latest_news, self._overtaken, self._seen, self._settled = news[:-1], self.solving, True, True
            self._note_asked(state.now)

    def freshen(self, state: PlantState) -> Iterator[Note]:
        """Re-times the plan if this tick has not."""
        if self._planner.situation.now_s != state.now - self._planner.origin:
            yield from self.update(state, exactly=True)

    def ask_if_due(self, state: PlantState) -> Iterator[Note | Solve]:
        planner = self._planner
        if self._latest_news:
            self._news, self._latest_news = (self._news + self._latest_news)[-_MOST_NEWS:], []
            self._asked_at = -math.inf
        if len(planner.plan.slots) == len(planner.situation.started):
            self._news = []
            return
        if self.solving or not self._is_due(state.now):
            return
        yield from self.freshen(state)
        self._step_ended, self._asked_news, self._news = False, self._news, []
        self._note_asked(state.now)
        self._first_asked_at = state.now if self._first_asked_at is None else self._first_asked_at
        self.seed += 1
        work = self._budget.work
        budget = self._budget if self._settled or work is None else Budget(work=_FIRST_PLAN_WORK * work)
        favours = planner.commitments and (self._must_favour or self._overrun_s(planner.plan) > SLACK_S)
        problem, start = (
            (favouring(planner.problem, planner.commitments), planner.plan) if favours else self._as_judged()
        )
        self.solving = Solve(self.seed, problem, budget, self.seed, start, self._change_price())
        yield self.solving

    def trial(self, order: Order, pins: Mapping[Key, Pin]) -> Solve:
        """The solve that adding the order, or these pins, would cause, at counted work so that it has one answer."""
        planner, situation = self._planner, self._planner.situation
        orders = planner.orders if any(each.id == order.id for each in planner.orders) else [*planner.orders, order]
        problem = planner.build(orders).at(replace(situation, pins={**situation.pins, **pins}))
        budget = self._budget if self._budget.seconds is None else Budget(work=_TRIAL_WORK * self._budget.seconds)
        return Solve(0, problem, budget, 0, planner.plan, self._change_price())

    def on_solved(self, solved: Solved, state: PlantState) -> Iterator[Note]:
        """Takes a solver's answer. Call it after `update`."""
        if self.solving is None or solved.id != self.solving.id:
            return
        task, self.solving, self.solver_error = self.solving, None, solved.error
        planner, self._fruitless = self._planner, 0 if solved.plan is None else self._fruitless + 1
        if solved.plan is None:
            self._news[:0] = self._asked_news
            # The timer asks again, so that a failing solver is not hammered.
            self._asked_at = min(self._asked_at, state.now - self._interval_s + 60.0)
            return
        self.solves += 1
        if task is not self._overtaken and solved.plan != task.start:
            yield from self._weigh(state, solved.plan)
        if planner.problem.safety_s is not None and not planner.certain:
            yield from self._leave_room(state)
        if not self._settled:
            self._settled = self._seen = True
            self._published = planner.plan, planner.situation

    def shift(self, by_s: float) -> None:
        """Moves the plan along with a clock that was set."""
        self._planner.origin += by_s
        self._asked_origin += by_s
        self._asked_at = -math.inf

    def _note_asked(self, now: float) -> None:
        planner = self._planner
        self._asked, self._asked_at, self._asked_origin = (planner.plan, planner.situation), now, planner.origin

    def _is_due(self, now: float) -> bool:
        if self._tactics.replan == "once":
            return not self._settled
        since_s = abs(now - self._asked_at)
        if self._tactics.replan == "step_end" or since_s == math.inf:
            return self._step_ended or since_s == math.inf
        rested = since_s >= pace.rest_s(self._book.plant, self._drift_s, self._fruitless)
        return rested or ((self._step_ended or since_s >= self._interval_s / 16) and self._has_drifted())

    def _has_drifted(self) -> bool:
        """Whether a step's end is far enough from where the last solve had it for a change to be worth its price."""
        (then, known), plan, situation = self._asked, self._planner.plan, self._planner.situation
        worth_asking = self._price + pace.cost_per_hour(self._book.plant) * self._drift_s / 3600
        if breach_s(plan) > breach_s(then) + 60.0 or plan.cost.total > then.cost.total + worth_asking:
            return True
        if self._asked_origin != self._planner.origin or self._overrun_s(plan) > self._overrun_s(then) + self._drift_s:
            return True
        for key, fact in situation.started.items():
            was = known.started.get(key) or then.slots.get(key)
            if was is None or abs(fact.end_s - was.end_s) > max(self._drift_s, 0.1 * (fact.end_s - situation.now_s)):
                return True
        return False

    def _as_judged(self) -> tuple[Problem, Plan]:
        """The plan with batches that are a bit slow. Rules and given dates come first, and go by the median times."""
        planner, problem = self._planner, self._planner.problem
        if self._slowed[0] is not problem.compiled:
            self._slowed = problem.compiled, slowed(problem)
        if (slow := self._slowed[1]) and is_sound(planner.plan) and self._overrun_s(planner.plan) <= SLACK_S:
            plan = planner.retimed(slow := slow.at(planner.situation), planner.plan)
            if is_sound(plan):
                return slow, plan
        return problem, planner.plan

    def _weigh(self, state: PlantState, found: Plan) -> Iterator[Note]:
        yield from self.freshen(state)
        planner, problem, before = self._planner, self._planner.problem, self._planner.plan
        found, (judged, present) = shifted(found, self._asked_origin - planner.origin), self._as_judged()
        candidate = planner.retimed(problem, found)
        if judged.compiled is problem.compiled or not is_sound(candidate):
            present, rival = before, candidate
        else:
            rival = planner.retimed(judged, found)
        price = price_of_changes(before, candidate, planner.situation, self._change_price())
        harm_s = self._overrun_s(candidate) - self._overrun_s(before)
        self._must_favour = harm_s > SLACK_S
        if not improves(
            rival, present, math.inf if self._must_favour else -math.inf if -harm_s > self._drift_s else price
        ):
            return
        if faults := check(problem, candidate):
            self.solver_error = f"its plan fails the check: {faults[0]}"
            return
        planner.adopt(problem, candidate)
        self._fruitless, saving = 0, before.cost.total - candidate.cost.total
        if present.cost.total <= rival.cost.total:
            reason = f"A {'date that was given' if harm_s < 0 else 'rule'} was at risk"
        elif saving > 0:
            reason = f"The solver found a way to save {saving / before.cost.total:.2%} of the plan's cost"
        else:
            reason = "The solver found a way to leave a slow batch more room"
        if self._seen:
            yield from self._publish(state, before, self._asked_news, reason)
        else:
            self._save()

    def _leave_room(self, state: PlantState) -> Iterator[Note]:
        """Lets orders go sooner that are held back for too long, if batches may be slow."""
        yield from self.freshen(state)
        use_compiled()  # The solver has compiled it by now.
        planner = self._planner
        problem = planner.problem.with_safety(safety_times(planner.problem, planner.plan, state.predictions))
        if problem.safety_s != planner.problem.safety_s:
            planner.adopt(problem, planner.retimed(problem, planner.plan))
            self._save()

    def _overrun_s(self, plan: Plan) -> float:
        return overrun_s(self._planner.problem, plan, self._planner.commitments)

    def _change_price(self) -> ChangePrice:
        if not self._seen:
            return ChangePrice()
        now_s = self._planner.situation.now_s
        return ChangePrice(
            self._price, now_s + self._frozen_s, now_s + self._book.plant.control.notice, pace.UNTOLD_SHARE
        )

    def _publish(self, state: PlantState, before: Plan, news: list[News], fallback: str) -> Iterator[Note]:
        """Counts, explains and stores a change."""
        planner, (expected, then) = self._planner, self._published
        situation, told_until_s = planner.situation, planner.situation.now_s + self._book.plant.control.notice
        redated = explain.redated_orders(before, planner.dated_plan, planner.problem.start)
        if moves := explain.moves(before, planner.dated_plan, situation.started, state.outages, told_until_s, redated):
            strayed = explain.surprises(expected, situation.started, then.started, self._nominal_s)
            blame = partial(explain.to_blame, strayed, planner.problem, before, planner.plan)
            yield Note("plan", explain.why(moves, news, blame, planner.plan, fallback))
        changed = changed_steps(before, planner.plan, situation)
        self.changes += len(changed)
        self.near_changes += sum(before.slots[key].start_s < told_until_s for key in changed)
        self._published = planner.plan, situation
        self._save()

    def _nominal_s(self, key: Key, units: tuple[str, ...]) -> float:
        return duration_s(self._book.plant, self._book.open[key[0]], key[1], units)

    def _save(self) -> None:
        self._book.memory.plans.put("published", planned_steps(self._planner.dated_plan, self._planner.origin))
