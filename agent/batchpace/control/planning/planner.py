"""Keeps a valid plan at all times, asks for better ones, and adopts those that are worth the change."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from functools import partial

from batchpace.control.causes import Cause, Trigger
from batchpace.control.effects import Note, Solve, Solved
from batchpace.control.ledger.routes import with_head_starts
from batchpace.control.planning import explain, pace
from batchpace.control.planning.commitments import SLACK_S, Commitments, favouring, overrun_s
from batchpace.control.planning.explain import News
from batchpace.control.planning.horizon import within_horizon
from batchpace.control.planning.outlook import Outlook
from batchpace.control.planning.plans import improves, planned_steps, restored, shifted
from batchpace.control.planning.situation import (
    Situations,
    aborted_before,
    barely_differs,
    head_starts,
    never_starting,
    still_loading,
)
from batchpace.control.planning.tactics import Tactics
from batchpace.control.planning.timeliness import safety_times
from batchpace.control.planning.undated import DATED_UNTIL_S, Undated, expected_back, find_undated
from batchpace.control.records import PlannedStep
from batchpace.control.state.book import Book
from batchpace.control.state.snapshot import PlantState
from batchpace.control.state.stock import Stock
from batchpace.model.operations import duration_s
from batchpace.model.orders import Order
from batchpace.model.plant import Plant
from batchpace.scheduling.changes import changed_steps, count_changes, price_of_changes
from batchpace.scheduling.check.checker import check
from batchpace.scheduling.plan import Budget, ChangePrice, Key, Pin, Plan, Situation, Slot, Started, breach_s
from batchpace.scheduling.problem import Problem, build_problem
from batchpace.scheduling.timing.retime import retime
from batchpace.scheduling.timing.runner import use_compiled

_FIRST_PLAN_WAIT_S = 5.0
_FIRST_PLAN_SIMULATED_WAIT_S = 3600.0
"""A simulated plant's clock races on until the agent's first echo has reached it."""
_FIRST_PLAN_WORK = 25
"""Counted budgets are tiny, to keep simulations quick. That suffices to mend a plan, and not to make one."""
_TRIAL_WORK = 0.5
"""For each second of the budget."""
_ROUTINE = (Trigger.STEP_ENDED, Trigger.CLEANING)
_MOST_NEWS = 100
_FORCED = 1e6
_REBASE_AFTER_S = 14 * 86400.0


class Planner:
    def __init__(self, book: Book, stock: Stock, tactics: Tactics, budget: Budget, seed: int) -> None:
        self._book, self._tactics, self._budget, self.seed = book, tactics, budget, seed
        self._situations = Situations(book, stock, tactics)
        plant = book.plant
        self._price, self._frozen_s = pace.change_price(plant), pace.frozen_s(plant)
        self.interval_s, self._drift_s = pace.solve_interval_s(plant), pace.drift_s(plant)
        self._margins = pace.hold_margins(plant)
        self._safety_s: Mapping[str, float] | None = pace.first_safety(plant)
        self.origin = math.nan
        self.orders: list[Order] = []
        self.plan, self.situation = Plan(), Situation()
        self._timed_for = self.situation
        """The same, without the starts that have been commanded since."""
        self.loading: dict[Key, Key] = {}
        """The steps that are planned as begun with the first of their load, while people put them in."""
        self.undated = Undated()
        self._head_starts: dict[str, dict[str, float]] = {}
        self._undated_for: object = None
        self._dated = self.plan, self.undated, self.plan
        self.changes = self.near_changes = self.solves = 0
        self.solver_error = ""
        self.certain = False
        """Whether every duration is known in advance, as only a simulation can know it."""
        self.solving: Solve | None = None
        self.shown: Plan | None = None
        """The plan of a what-if, in Unix times, which the next update takes."""
        self.commitments: Commitments = {}
        self._overtaken: Solve | None = None
        """A solve that was under way when such a plan was taken."""
        self._must_favour = False
        """Whether the solver's latest plan was refused for a commitment."""
        self._base: Problem | None = None
        self._base_origin = math.nan
        self._built_for: object = None
        self._published = Plan(), Situation()
        self._asked, self._asked_at, self._asked_origin = (Plan(), Situation()), -math.inf, 0.0
        self._latest_news: list[News] = []
        """What has happened in this tick."""
        self._news: list[News] = []
        """What no solve has been asked about yet."""
        self._asked_news: list[News] = []
        self._step_ended = False
        self._fruitless = 0
        """The solves in a row that had no news, and found nothing better."""
        self._settled = False
        self._seen = False
        """Whether people have seen a plan, in this run or before a restart. From then on a change has a price."""
        self._first_asked_at: float | None = None

    @property
    def _plant(self) -> Plant:
        return self._book.plant

    @property
    def problem(self) -> Problem:
        assert self._base
        return self._base.at(self.situation)

    @property
    def dated_plan(self) -> Plan:
        """The plan without the work that has no date."""
        if self._dated[0] is not self.plan or self._dated[1] is not self.undated:
            self._dated = self.plan, self.undated, self.undated.dated(self.plan)
        return self._dated[2]

    def is_starting_up(self, state: PlantState) -> bool:
        """Whether the very first solve is still out. The first starts commit the most, so they give it a moment.

        After a restart, the plan that was published serves meanwhile.
        """
        if self._seen or self._first_asked_at is None or self.solving is None:
            return False
        wait_s = _FIRST_PLAN_SIMULATED_WAIT_S if state.simulated else _FIRST_PLAN_WAIT_S
        return 0 <= state.now - self._first_asked_at < wait_s

    def notify(self, causes: Sequence[Cause]) -> None:
        """Takes what calls for a new solve. The end of a step or a cleaning does only if it moves the plan."""
        self._step_ended |= any(cause.kind in _ROUTINE for cause in causes)
        # A person's request is news already, and its effect on the unit is not a second event.
        asked = {cause.unit for cause in causes if cause.kind == Trigger.REQUEST and cause.unit}
        self._latest_news += [
            explain.news_of(cause, self.plan, self.situation)
            for cause in causes
            if cause.kind == Trigger.REQUEST or (cause.kind not in _ROUTINE and cause.unit not in asked)
        ]

    def update(self, state: PlantState, exactly: bool = False) -> Iterator[Note]:
        """Re-times the same units and sequences against the present, unless that could barely move them."""
        base, news = self._base, self._latest_news
        undated = self.undated
        self._find_undated(state)
        self._rebuild_if_needed(state.now)
        self.loading = still_loading(self._book, state, self.plan)
        situation = self._situations.of(state, self.orders, self.origin, self.undated, self.loading)
        lenient = not exactly and base is self._base and not news
        if lenient and situation.now_s < self._next_start_s() - 1e-3 and barely_differs(self.situation, situation):
            return
        self.situation = self._timed_for = situation
        shown, self.shown = self.shown and shifted(self.shown, -self.origin), None
        before, self.plan = self.plan, self._retimed(self.problem, shown or self.plan)
        if self.undated is not undated and self.undated:
            # An order that now queues behind undated work must not keep its place ahead of others on its other units.
            late = {slot.order for slot in self.plan.slots.values() if slot.units and slot.start_s >= DATED_UNTIL_S}
            slots = {key: slot for key, slot in self.plan.slots.items() if key[0] not in late}
            self.plan = self._retimed(self.problem, replace(self.plan, slots=slots)) if late else self.plan
        if (news or self._seen) and count_changes(before, self.plan, situation):
            yield from self._publish(state, before, news, "The former sequence could no longer be kept")
        elif news:
            self._save()
        if shown:  # It is the answer to this news, and another solve would only replace what people have just seen.
            self._latest_news, self._overtaken, self._seen, self._settled = news[:-1], self.solving, True, True
            self._asked, self._asked_at = (self.plan, self.situation), state.now

    def count_as_started(self, slot: Slot) -> None:
        """Fixes a step whose command has just been issued, for the rest of this tick."""
        fact = Started(slot.units, slot.start_s, slot.end_s)
        self.situation = replace(self.situation, started={**self.situation.started, (slot.order, slot.step): fact})

    def faults(self) -> list[str]:
        """What the independent checker finds wrong with the plan."""
        return check(self._base.at(self._timed_for), self.plan) if self._base else ["there is no plan yet"]

    def on_solved(self, solved: Solved, state: PlantState) -> Iterator[Note]:
        """Takes a solver's answer. Call it after `update`."""
        if self.solving is None or solved.id != self.solving.id:
            return
        is_overtaken, self.solving, self.solver_error = self.solving is self._overtaken, None, solved.error
        self._fruitless = 0 if solved.plan is None or self._asked_news else self._fruitless + 1
        if solved.plan is None:
            self._news[:0] = self._asked_news
            # The timer asks again, so that a failing solver is not hammered.
            self._asked_at = min(self._asked_at, state.now - self.interval_s + 60.0)
            return
        self.solves += 1
        if not is_overtaken and (self.certain or solved.plan != self._asked[0]):
            yield from self._weigh(state, solved.plan)
        if self._safety_s is not None and not self.certain:
            yield from self._leave_room(state)
        if not self._settled:
            self._settled = self._seen = True
            self._published = self.plan, self.situation

    def _leave_room(self, state: PlantState) -> Iterator[Note]:
        """Lets orders go sooner that are held back for too long, if batches may be slow."""
        yield from self.freshen(state)
        use_compiled()  # The solver has compiled it by now.
        found = safety_times(self.problem, self.plan, state.predictions)
        if self._base and found != self._safety_s:
            self._safety_s, self._base = found, self._base.with_safety(found)
            self.plan = self._retimed(self.problem, self.plan)
            self._save()

    def _weigh(self, state: PlantState, found: Plan) -> Iterator[Note]:
        yield from self.freshen(state)
        # With foresight, a step's duration depends on its position on its unit, so each plan has its own durations.
        base = self._build(self.orders, found) if self.certain else self._base
        assert base
        problem = base.at(self.situation)
        candidate = self._retimed(problem, shifted(found, self._asked_origin - self.origin))
        price = price_of_changes(self.plan, candidate, self.situation, self._change_price())
        harm_s = self._overrun_s(candidate) - self._overrun_s(self.plan)
        self._must_favour = harm_s > SLACK_S
        if improves(
            candidate, self.plan, math.inf if self._must_favour else -math.inf if -harm_s > self._drift_s else price
        ):
            if faults := check(problem, candidate):
                self.solver_error = f"its plan fails the check: {faults[0]}"
            else:
                self._base, self._fruitless = base, 0
                yield from self._adopt(state, candidate)

    def ask_if_due(self, state: PlantState) -> Iterator[Note | Solve]:
        if self._latest_news:
            self._news, self._latest_news = (self._news + self._latest_news)[-_MOST_NEWS:], []
            self._asked_at = -math.inf
        if len(self.plan.slots) == len(self.situation.started):
            self._news = []
            return
        if self.solving or not self._due(state.now):
            return
        if self._tactics.foresight:
            self._built_for = None
            yield from self.update(state)
        yield from self.freshen(state)
        self._step_ended, self._asked_news, self._news = False, self._news, []
        self._asked, self._asked_at, self._asked_origin = (self.plan, self.situation), state.now, self.origin
        self._first_asked_at = state.now if self._first_asked_at is None else self._first_asked_at
        self.seed += 1
        work = self._budget.work
        budget = self._budget if self._settled or work is None else Budget(work=_FIRST_PLAN_WORK * work)
        favours = self.commitments and (self._must_favour or self._overrun_s(self.plan) > SLACK_S)
        problem = favouring(self.problem, self.commitments) if favours else self.problem
        self.solving = Solve(self.seed, problem, budget, self.seed, self.plan, self._change_price())
        yield self.solving

    def trial(self, order: Order, pins: Mapping[Key, Pin]) -> Solve:
        """The solve that adding the order, or these pins, would cause, at counted work so that it has one answer."""
        orders = self.orders if any(each.id == order.id for each in self.orders) else [*self.orders, order]
        problem = self._build(orders).at(replace(self.situation, pins={**self.situation.pins, **pins}))
        budget = self._budget if self._budget.seconds is None else Budget(work=_TRIAL_WORK * self._budget.seconds)
        return Solve(0, problem, budget, 0, self.plan, self._change_price())

    def outlook(self, state: PlantState) -> Outlook | None:
        """None before the first tick."""
        if self._base is None:
            return None
        planned = {order.id for order in self.orders}
        waiting = (order for order in self._book.open.values() if order.id not in planned)
        queued = tuple(self.undated.planned(self._plant, waiting))
        stopped = {key: math.inf for order in queued for key in never_starting(self._book, order)}
        problem = self.problem.at(replace(self.situation, not_before_s={**self.situation.not_before_s, **stopped}))
        left_out = tuple(order for order in self._book.open.values() if order.id in self.undated.left_out)
        return Outlook(problem, self.plan, queued, dict(state.predictions), self.undated, left_out, self.commitments)

    def shift(self, by_s: float) -> None:
        """Moves the plan along with a clock that was set."""
        self.origin += by_s
        self._asked_origin += by_s
        self._asked_at = -math.inf

    def steps(self) -> tuple[PlannedStep, ...]:
        """The plan in Unix times, in order of start."""
        return planned_steps(self.dated_plan, self.origin)

    def shown_plan(self, state: PlantState) -> Plan:
        """For people. The plan holds a predicted end steady, but no start is shown before the latest one."""
        started = self.situation.started
        ends_s = {key: each.p50 - self.origin for key, each in state.predictions.items() if key in started}
        later = {key: replace(started[key], end_s=end_s) for key, end_s in ends_s.items() if end_s > started[key].end_s}
        if not later or state.halted or self.certain:
            return self.dated_plan
        situation = replace(self.situation, started={**started, **later})
        return self.undated.dated(self._retimed(self.problem.at(situation), self.plan))

    def wake_at(self) -> float:
        now_s, started = self.situation.now_s, self.situation.started
        starts = (start_s for start_s in self._starts_s() if start_s > now_s)
        # A start that only waits for an overdue step keeps sliding, and that step's end will cause its own tick.
        overdue_s = now_s + 2.0 if any(not s.done and s.end_s < now_s + 2.0 for s in started.values()) else now_s
        return self.origin + min((start_s for start_s in starts if start_s > overdue_s), default=math.inf)

    def freshen(self, state: PlantState) -> Iterator[Note]:
        """Re-times the plan if this tick has not."""
        if self.situation.now_s != state.now - self.origin:
            yield from self.update(state, exactly=True)

    def _retimed(self, problem: Problem, plan: Plan) -> Plan:
        plan = retime(problem, plan)
        awaited = ((o.id, aborted_before(self._book, o)) for o in self.orders if o.id in plan.unplanned)
        reasons = {order: f"it waits for {other}, which was aborted" for order, other in awaited if other}
        return replace(plan, unplanned={**plan.unplanned, **reasons}) if reasons else plan

    def _overrun_s(self, plan: Plan) -> float:
        return overrun_s(self.problem, plan, self.commitments)

    def _next_start_s(self) -> float:
        return min(self._starts_s(), default=math.inf)

    def _starts_s(self) -> Iterator[float]:
        started = self.situation.started
        yield from (slot.start_s for key, slot in self.plan.slots.items() if key not in started)
        yield from (cleaning.start_s for cleaning in self.plan.cleanings)

    def _change_price(self) -> ChangePrice:
        if not self._seen:
            return ChangePrice()
        return ChangePrice(self._price, self.situation.now_s + self._frozen_s, self._told_until_s, pace.UNTOLD_SHARE)

    @property
    def _told_until_s(self) -> float:
        return self.situation.now_s + self._plant.control.notice

    def _due(self, now: float) -> bool:
        if self._tactics.replan == "once":
            return not self._settled
        since_s = abs(now - self._asked_at)
        if self._tactics.replan == "step_end" or since_s == math.inf:
            return self._step_ended or since_s == math.inf
        rested = since_s >= pace.rest_s(self._plant, self._drift_s, self._fruitless)
        return rested or ((self._step_ended or since_s >= self.interval_s / 16) and self._drifted())

    def _drifted(self) -> bool:
        """Whether a step's end is far enough from where the last solve had it for a change to be worth its price."""
        plan, situation = self._asked
        worth_asking = self._price + pace.cost_per_hour(self._plant) * self._drift_s / 3600
        if breach_s(self.plan) > breach_s(plan) + 60.0 or self.plan.cost.total > plan.cost.total + worth_asking:
            return True
        if self._overrun_s(self.plan) > self._overrun_s(plan) + self._drift_s:
            return True
        for key, fact in self.situation.started.items():
            then = situation.started.get(key) or plan.slots.get(key)
            tolerance_s = max(self._drift_s, 0.1 * (fact.end_s - self.situation.now_s))
            if then is None or abs(fact.end_s - then.end_s) > tolerance_s:
                return True
        return False

    def _adopt(self, state: PlantState, candidate: Plan) -> Iterator[Note]:
        before, self.plan = self.plan, candidate
        if self._seen:
            gain = before.cost.total - candidate.cost.total
            at_risk = "date that was given" if self._overrun_s(candidate) < self._overrun_s(before) else "rule"
            saved = f"The solver found a way to save {gain / (before.cost.total or 1.0):.2%} of the plan's cost"
            fallback = saved if gain > 0 else f"A {at_risk} was at risk"
            yield from self._publish(state, before, self._asked_news, fallback)
        else:
            self._save()

    def _publish(self, state: PlantState, before: Plan, news: list[News], fallback: str) -> Iterator[Note]:
        """Counts, explains and stores a change."""
        (expected, then), started = self._published, self.situation.started
        redated = explain.redated_orders(before, self.dated_plan, self.problem.start)
        if moves := explain.moves(before, self.dated_plan, started, state.outages, self._told_until_s, redated):
            strayed = explain.surprises(expected, started, then.started, self._nominal_s)
            blame = partial(explain.to_blame, strayed, self.situation, partial(self._need_to_leave, before))
            yield Note("plan", explain.why(moves, news, blame, self.plan, fallback))
        changed = changed_steps(before, self.plan, self.situation)
        self.changes += len(changed)
        self.near_changes += sum(before.slots[key].start_s < self._told_until_s for key in changed)
        self._published = self.plan, self.situation
        self._save()

    def _need_to_leave(self, before: Plan, situation: Situation) -> float:
        """What the former plan would lose against the present one. A breach or a forced change weighs far more."""
        problem = self.problem.at(situation)
        old, new = retime(problem, before), retime(problem, self.plan)
        forced = count_changes(before, old, situation) + (breach_s(old) - breach_s(new))
        return old.cost.total - new.cost.total + _FORCED * forced

    def _nominal_s(self, key: Key, units: tuple[str, ...]) -> float:
        return duration_s(self._plant, self._book.open[key[0]], key[1], units)

    def _save(self) -> None:
        self._book.memory.plans.put("published", self.steps())

    def _find_undated(self, state: PlantState) -> None:
        book, known_ends = self._book, [expected_back(self._book, state, unit) for unit in state.outages]
        question = book.version, book.records, state.outages, known_ends
        if question != self._undated_for and self._tactics.replan != "once":
            self._undated_for, found = question, find_undated(book, state)
            self.undated = self.undated if found == self.undated else found
            self._head_starts = head_starts(book)

    def _rebuild_if_needed(self, now: float) -> None:
        book = self._book
        pinned = frozenset(key[0] for key in book.memory.overrides)
        if math.isnan(self.origin):
            self.origin = math.floor(now)
            self.plan = restored(book.memory.plans.get("published", ()), self.origin)
            self._seen = any(order in book.open for order, _ in self.plan.slots)
        elif not 0 <= now - self.origin < _REBASE_AFTER_S:
            self._rebase(math.floor(now))
        # Orders that cannot be planned must not crowd out those that can.
        moved = self._head_starts
        question = book.version, pinned, frozenset(self.plan.unplanned), self.origin, self.undated, moved
        if question != self._built_for:
            begun = {order for order in book.open if book.runs(order)} | {key[0] for key in self.situation.started}
            records = [book.memory.orders[name] for name in book.open]
            self.commitments = {each.order.id: each.commitment for each in records if each.commitment}
            begun |= book.maintenance.keys()
            kept = {*begun, *pinned, *self.plan.unplanned, *self.commitments, *(r.order.id for r in records if r.tried)}
            routed = (with_head_starts(self._plant, o, moved[o.id]) if o.id in moved else o for o in book.open.values())
            orders = within_horizon(self._plant, self.undated.planned(self._plant, routed), kept, now)
            has_new_durations = self._built_for is None or self._base is None or self._base.plant is not book.plant
            if has_new_durations or orders != self.orders or self._base_origin != self.origin:
                self.orders, self._base, self._base_origin = orders, self._build(orders), self.origin
            self._built_for = question

    def _rebase(self, origin: float) -> None:
        """Moves the scheduler's zero up to the present, which keeps its numbers small however long the agent runs."""
        by_s, self.origin = self.origin - origin, origin
        self.plan, self._asked = shifted(self.plan, by_s), (Plan(), Situation())

    def _build(self, orders: list[Order], plan: Plan | None = None) -> Problem:
        plant, foresight = self._plant, self._tactics.foresight
        durations = foresight.durations(plan or self.plan) if foresight else {}
        start = datetime.fromtimestamp(self.origin, plant.zone)
        self.certain = bool(durations)
        built = build_problem(plant, orders, start, durations=durations, margins=self._margins, earlier=self._base)
        return built.with_safety(self._safety_s)
