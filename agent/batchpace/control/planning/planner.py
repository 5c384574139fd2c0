"""Keeps a valid plan at all times, by re-timing the same units and sequences against the present."""

import math
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime

from batchpace.control.ledger.routes import with_head_starts
from batchpace.control.planning import pace
from batchpace.control.planning.commitments import Commitments
from batchpace.control.planning.horizon import within_horizon
from batchpace.control.planning.outlook import Outlook
from batchpace.control.planning.plans import restored, shifted
from batchpace.control.planning.situation import (
    Situations,
    aborted_before,
    barely_differs,
    head_starts,
    never_starting,
    still_loading,
)
from batchpace.control.planning.tactics import Tactics
from batchpace.control.planning.undated import DATED_UNTIL_S, Undated, expected_back, find_undated
from batchpace.control.state.book import Book
from batchpace.control.state.snapshot import PlantState
from batchpace.control.state.stock import Stock
from batchpace.model.orders import Order
from batchpace.scheduling.check.checker import check
from batchpace.scheduling.plan import Key, Plan, Situation, Slot, Started
from batchpace.scheduling.problem import Problem, build_problem
from batchpace.scheduling.timing.retime import retime

_REBASE_AFTER_S = 14 * 86400.0


class Planner:
    def __init__(self, book: Book, stock: Stock, tactics: Tactics) -> None:
        self._book, self._tactics, self._situations = book, tactics, Situations(book, stock, tactics)
        self._margins = pace.hold_margins(book.plant)
        self.certain = bool(tactics.durations)
        """Whether every duration is known in advance."""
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
        self.commitments: Commitments = {}
        self._base: Problem | None = None
        self._built_for: object = None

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

    def update(self, state: PlantState, exactly: bool = False, instead: Plan | None = None) -> Plan | None:
        """Re-times the plan, or one in Unix times `instead`, and gives the former. None if it could barely move."""
        base, undated = self._base, self.undated
        self._find_undated(state)
        self._rebuild_if_needed(state.now)
        self.loading = still_loading(self._book, state, self.plan)
        situation = self._situations.of(state, self.orders, self.origin, self.undated, self.loading)
        lenient = not exactly and base is self._base and barely_differs(self.situation, situation)
        if lenient and situation.now_s < min(self._starts_s(), default=math.inf) - 1e-3:
            return None
        self.situation = self._timed_for = situation
        before, self.plan = (
            self.plan,
            self.retimed(self.problem, shifted(instead, -self.origin) if instead else self.plan),
        )
        if self.undated is not undated and self.undated:
            # An order that now queues behind undated work must not keep its place ahead of others on its other units.
            late = {slot.order for slot in self.plan.slots.values() if slot.units and slot.start_s >= DATED_UNTIL_S}
            slots = {key: slot for key, slot in self.plan.slots.items() if key[0] not in late}
            self.plan = self.retimed(self.problem, replace(self.plan, slots=slots)) if late else self.plan
        return before

    def adopt(self, problem: Problem, plan: Plan) -> None:
        """Takes a plan that is timed for the present. Its problem may have other safety times."""
        self._base, self.plan, self._timed_for = problem, plan, problem.situation

    def count_as_started(self, slot: Slot) -> None:
        """Fixes a step whose command has just been issued, for the rest of this tick."""
        fact = Started(slot.units, slot.start_s, slot.end_s)
        self.situation = replace(self.situation, started={**self.situation.started, (slot.order, slot.step): fact})

    def faults(self) -> list[str]:
        """What the independent checker finds wrong with the plan."""
        return check(self._base.at(self._timed_for), self.plan) if self._base else ["there is no plan yet"]

    def outlook(self, state: PlantState) -> Outlook | None:
        """None before the first tick."""
        if self._base is None:
            return None
        planned = {order.id for order in self.orders}
        waiting = (order for order in self._book.open.values() if order.id not in planned)
        queued = tuple(self.undated.planned(self._book.plant, waiting))
        stopped = {key: math.inf for order in queued for key in never_starting(self._book, order)}
        problem = self.problem.at(replace(self.situation, not_before_s={**self.situation.not_before_s, **stopped}))
        left_out = tuple(order for order in self._book.open.values() if order.id in self.undated.left_out)
        return Outlook(problem, self.plan, queued, dict(state.predictions), self.undated, left_out, self.commitments)

    def shown_plan(self, state: PlantState) -> Plan:
        """For people. The plan holds a predicted end steady, but no start is shown before the latest one."""
        started = self.situation.started
        ends_s = {key: each.p50 - self.origin for key, each in state.predictions.items() if key in started}
        later = {key: replace(started[key], end_s=end_s) for key, end_s in ends_s.items() if end_s > started[key].end_s}
        if not later or state.halted or self.certain:
            return self.dated_plan
        situation = replace(self.situation, started={**started, **later})
        return self.undated.dated(self.retimed(self.problem.at(situation), self.plan))

    def wake_at(self) -> float:
        now_s, started = self.situation.now_s, self.situation.started
        starts = (start_s for start_s in self._starts_s() if start_s > now_s)
        # A start that only waits for an overdue step keeps sliding, and that step's end will cause its own tick.
        overdue_s = now_s + 2.0 if any(not s.done and s.end_s < now_s + 2.0 for s in started.values()) else now_s
        return self.origin + min((start_s for start_s in starts if start_s > overdue_s), default=math.inf)

    def retimed(self, problem: Problem, plan: Plan) -> Plan:
        plan = retime(problem, plan)
        awaited = ((o.id, aborted_before(self._book, o)) for o in self.orders if o.id in plan.unplanned)
        reasons = {order: f"it waits for {other}, which was aborted" for order, other in awaited if other}
        return replace(plan, unplanned={**plan.unplanned, **reasons}) if reasons else plan

    def _starts_s(self) -> Iterator[float]:
        started = self.situation.started
        yield from (slot.start_s for key, slot in self.plan.slots.items() if key not in started)
        yield from (cleaning.start_s for cleaning in self.plan.cleanings)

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
        elif not 0 <= now - self.origin < _REBASE_AFTER_S:
            # The scheduler's zero moves up to the present, which keeps its numbers small however long the agent runs.
            self.plan, self.origin = shifted(self.plan, self.origin - math.floor(now)), math.floor(now)
        # Orders that cannot be planned must not crowd out those that can.
        moved = self._head_starts
        question = book.version, pinned, frozenset(self.plan.unplanned), self.origin, self.undated, moved
        if question != self._built_for:
            begun = {order for order in book.open if book.runs(order)} | {key[0] for key in self.situation.started}
            records = [book.memory.orders[name] for name in book.open]
            self.commitments = {each.order.id: each.commitment for each in records if each.commitment}
            begun |= book.maintenance.keys()
            kept = {*begun, *pinned, *self.plan.unplanned, *self.commitments, *(r.order.id for r in records if r.tried)}
            routed = (with_head_starts(book.plant, o, moved[o.id]) if o.id in moved else o for o in book.open.values())
            orders = within_horizon(book.plant, self.undated.planned(book.plant, routed), kept, now)
            base = self._base
            if (
                base is None
                or base.plant is not book.plant
                or (base.start.timestamp(), self.orders) != (self.origin, orders)
            ):
                self.orders, self._base = orders, self.build(orders)
            self._built_for = question

    def build(self, orders: list[Order]) -> Problem:
        plant, durations, base = self._book.plant, self._tactics.durations, self._base
        start = datetime.fromtimestamp(self.origin, plant.zone)
        built = build_problem(plant, orders, start, durations=durations, margins=self._margins, earlier=base)
        return built.with_safety(base.safety_s if base else pace.first_safety(plant))
