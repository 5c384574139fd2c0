"""What goes into a solve besides the plant and the orders, and what comes out.

Every `_s` instant counts seconds from the problem's `start`.
"""

import math
from collections.abc import Mapping
from dataclasses import field
from typing import Literal

from batchpace.model.values import value

Key = tuple[str, str]
"""An operation's name: (order, step). The second turn of `mash` is the step `mash#2`."""


@value
class Slot:
    """Where and when one step of one order runs."""

    order: str
    step: str
    units: tuple[str, ...]
    start_s: float
    end_s: float
    leaves_s: float
    """When the batch is out of the units: after `end_s` if the step holds it."""
    enters_s: float | None = None
    """When turns begin to fill the units, if they do."""


@value
class Cleaning:
    """A changeover that is work of its own."""

    unit: str
    before: str
    """The order that enters next."""
    start_s: float
    end_s: float


@value
class Breach:
    """A rule that the plan cannot keep, given what has already happened."""

    rule: Literal["max_wait", "fill_within", "within", "unavailable", "pin", "latest_end", "fresh_for"]
    """`within` names the step that the late cleaning is for."""
    order: str
    step: str
    by_s: float


@value
class Cost:
    """The objective and its terms. Neither breaches nor the price of changes are part of it."""

    total: float = 0.0
    makespan_s: float = 0.0
    completion_s: float = 0.0
    tardiness_s: float = 0.0
    changeover_cost: float = 0.0
    earliness_s: float = 0.0
    lead_time_s: float = 0.0


@value
class Plan:
    """Routes, orders and times. Started steps are in it too."""

    slots: Mapping[Key, Slot] = field(default_factory=dict)
    cost: Cost = Cost()
    breaches: tuple[Breach, ...] = ()
    unplanned: Mapping[str, str] = field(default_factory=dict)
    """Order → why its remaining steps are not in the plan."""
    cleanings: tuple[Cleaning, ...] = ()
    """Those that have not begun, in order of start."""
    held: frozenset[Key] = field(default=frozenset(), compare=False)
    """The steps that could start sooner, and wait so that their orders are not early."""


def spans(plan: Plan) -> dict[str, tuple[float, float]]:
    """Each order's start and end."""
    found: dict[str, tuple[float, float]] = {}
    for slot in plan.slots.values():
        start_s, end_s = found.get(slot.order, (math.inf, -math.inf))
        found[slot.order] = min(start_s, slot.start_s), max(end_s, slot.end_s)
    return found


def breach_s(plan: Plan) -> float:
    """The seconds by which the plan breaks rules. An overdue cleaning or an early end is no reason to hold up work."""
    return sum(breach.by_s for breach in plan.breaches if breach.rule not in ("within", "fresh_for"))


@value
class Started:
    """A step that has begun, and so never moves. It is a fact even where it broke a rule."""

    units: tuple[str, ...]
    start_s: float
    end_s: float
    """Actual if `done`, else predicted."""
    done: bool = False
    left_s: float | None = None
    """When its batch was seen to be out of the units, if that was before the rules say."""
    foretold: bool = False
    """Its predicted end is one that a person gave."""

    def runs_with(self, other: "Started") -> bool:
        """Whether they are in the same units at the same time, for longer than a rounded time could explain."""
        is_overlap = min(self.end_s, other.end_s) - max(self.start_s, other.start_s) > 1.0
        return self.units == other.units and (is_overlap or self.start_s == other.start_s)


@value
class Cleaned:
    """The latest cleaning that has begun on a unit since its last batch left."""

    end_s: float
    """Actual or predicted. Until then it takes its table's `needs`."""
    recipe: str | None = None
    """What it was done for. It serves any recipe whose changeover is no longer. With none, it serves all."""


@value
class UnitPast:
    """What a unit's next batch has to wait for, besides the steps in `Situation.started`."""

    recipe: str | None = None
    """Of the last batch that has left it, from which the next changeover counts."""
    left_s: float = 0.0
    blocked_until_s: float = 0.0
    """No step starts on it before this. Infinite for a unit that is out with no known end."""
    cleaned: Cleaned | None = None
    mates: tuple[str, ...] = ()
    """The other recipes of that batch's load."""

    @property
    def recipes(self) -> tuple[str, ...]:
        return (self.recipe, *self.mates) if self.recipe else ()


@value
class Pin:
    """A planner's choice of a step's units, of its start, or of both."""

    units: tuple[str, ...] | None = None
    start_s: float | None = None


@value
class Situation:
    """The state of the plant from which a plan goes on. The default is an empty plant at the start."""

    now_s: float = 0.0
    """Nothing is planned before this."""
    started: Mapping[Key, Started] = field(default_factory=dict)
    units: Mapping[str, UnitPast] = field(default_factory=dict)
    pins: Mapping[Key, Pin] = field(default_factory=dict)
    not_before_s: Mapping[Key, float] = field(default_factory=dict)
    """Steps that the controller holds back. Infinite for a batch that is trapped: the order is then unplanned."""
    supplies: Mapping[str, tuple[tuple[float, float], ...]] = field(default_factory=dict)
    """Material → (when it arrived or will, how much) of what is in stock now and of the deliveries to come.

    What running steps will make is not in it. A material that is left out is counted from the plant file.
    """
    batches: Mapping[str, int] = field(default_factory=dict)
    """Unit → those that have entered it since its last major cleaning. By default, those in `started`."""


@value
class ChangePrice:
    """What it costs to differ from the plan that people have already seen."""

    each: float = 0.0
    """In cost, per change as `count_changes` counts them."""
    frozen_until_s: float = 0.0
    """Steps published to start before this keep their units and their turn, unless that lessens a breach."""
    told_until_s: float = math.inf
    """Nobody has been told of steps that are published to start after this."""
    untold_share: float = 1.0
    """Of `each`, for a change to one of those."""

    def of(self, published_start_s: float) -> float:
        return self.each if published_start_s < self.told_until_s else self.each * self.untold_share


@value
class Budget:
    """Seconds on the wall clock, or counted work, which gives one result on any machine. Set one of them."""

    seconds: float | None = None
    work: float | None = None
    """One unit takes about a second on one core."""


Method = Literal["auto", "milp", "search", "pso"]
Source = Literal[
    "start",
    "construction",
    "annealing",
    "reordering",
    "reinsertion",
    "justification",
    "prices",
    "critical path",
    "milp",
    "milp window",
    "pso",
]


@value
class Result:
    """What a solve found."""

    plan: Plan
    status: Literal["optimal", "feasible"]
    """Optimal only if no valid plan is proven to cost less."""
    bound: float
    """No plan without breaches costs less than this."""
    solve_s: float
    source: Source
    """Which engine made the plan. `start` is the plan that was given, re-timed."""
    engines: Mapping[str, tuple[int, int]] = field(default_factory=dict)
    """`search` or `milp` → how often it was run, and how often it found a better plan."""
