"""All that promises go by, as a value that another thread can work on."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime

from batchpace.control.planning.commitments import Commitments
from batchpace.control.planning.situation import barely_differs
from batchpace.control.planning.undated import Undated
from batchpace.estimation.prediction import Prediction
from batchpace.model.orders import Order
from batchpace.scheduling.changes import count_changes
from batchpace.scheduling.plan import Key, Plan
from batchpace.scheduling.problem import Problem, build_problem

_SAME_MOMENT_S = 60.0


@dataclass(frozen=True, slots=True)
class Outlook:
    """A plan, and the orders that queue beyond its horizon."""

    problem: Problem
    plan: Plan
    queued: tuple[Order, ...] = ()
    predictions: Mapping[Key, Prediction] = field(default_factory=dict)
    """Of the running steps."""
    undated: Undated = field(default_factory=Undated)
    left_out: tuple[Order, ...] = ()
    """The orders that cannot even begin until something with no known end is over."""
    commitments: Commitments = field(default_factory=dict)

    @property
    def start(self) -> datetime:
        return self.problem.start

    def has_facts_of(self, later: "Outlook") -> bool:
        """Whether the orders, the plan's units and sequences, and all that has happened or been asked are the same."""
        return self._facts() == later._facts() and not count_changes(self.plan, later.plan, later.problem.situation)

    def stands_for(self, later: "Outlook") -> bool:
        """Whether, besides, no time has moved by enough to give another answer."""
        old, new = self.problem.situation, later.problem.situation
        return 0 <= new.now_s - old.now_s <= _SAME_MOMENT_S and self.has_facts_of(later) and barely_differs(old, new)

    def _facts(self) -> object:
        problem, situation = self.problem, self.problem.situation
        started = {key: (fact.units, fact.done and fact.end_s) for key, fact in situation.started.items()}
        blocked = {
            unit: past.blocked_until_s
            for unit, past in situation.units.items()
            if past.blocked_until_s > situation.now_s + _SAME_MOMENT_S
        }
        asked = situation.pins, situation.not_before_s.keys(), situation.supplies, blocked, self.commitments
        return id(problem.plant), problem.start, problem.orders, self.queued, self.undated, started, asked

    def whole_problem(self) -> Problem:
        """With the queued orders. It shares nothing that the planner may be changing."""
        own = self.problem
        whole = build_problem(own.plant, (*own.orders, *self.queued), own.start, margins=own.margins)
        return whole.with_safety(own.safety_s).at(own.situation)
