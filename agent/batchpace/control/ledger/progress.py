"""A batch on its way along its route, while its facts are taken one by one in order of time."""

import math
from dataclasses import dataclass, field, replace

from batchpace.control.facts import Assumption, Observation, Quantities, Report
from batchpace.control.ledger import routes
from batchpace.control.ledger.batch import Deviation, DeviationKind
from batchpace.control.ledger.tasks import Tasks
from batchpace.control.records import Stay
from batchpace.model.operations import duration_s, operations, placements_of, spread_of
from batchpace.model.orders import Order
from batchpace.model.plant import Plant

_LEAST_SPREAD, _SPREADS = 0.4, 3
"""A step is far short of its time below e to the minus this many spreads, and never above two thirds."""


@dataclass(eq=False, slots=True)
class Execution:
    """A step or turn that has begun, with the facts that tell of it."""

    task: str
    units: tuple[str, ...]
    started: float
    number: int
    """Of the fact that began it."""
    drawn_for: float
    """The quantity for which it drew its materials."""
    assumed: set[Assumption] = field(default_factory=set)
    observations: list[Observation] = field(default_factory=list)
    working: Observation | None = None
    """The latest that showed it at work in its present unit."""
    present: Observation | None = None
    """The latest that showed the batch there."""
    report: Report | None = None
    over_at: float | None = None
    """An end that no observation of its present unit gives: an end point, or an end before a move."""
    guessed: bool = False
    """Its unit showed the batch in a phase that maps to no step."""
    vouched: bool = False
    """A PLC has answered that it is done."""
    delivers: bool = True
    entered: float | None = None
    earlier_stays: list[Stay] = field(default_factory=list)

    @property
    def ended(self) -> float | None:
        if self.report and self.report.ended is not None:
            return self.report.ended
        return self.over_at if self.over_at is not None or not self.working else self.working.ended

    @property
    def left(self) -> float | None:
        said = self.report.left if self.report else None
        return said if said is not None or not self.present else self.present.left

    @property
    def is_complete(self) -> bool:
        """Whether more has shown its end than the batch being gone."""
        said = self.over_at is not None or bool(self.report and self.report.ended is not None)
        return said or bool(self.working and self.working.ending in ("complete", "phase"))


class Progress:
    def __init__(self, plant: Plant, order: Order) -> None:
        self.plant, self.order, self.tasks = plant, order, Tasks.of(plant, order)
        self._first = order
        self.begun: dict[str, Execution] = {}
        self.inherited: set[str] = set()
        """The steps that the batch went through as a part of another."""
        self.deviations: list[Deviation] = []
        self.mismatches: dict[int, str] = {}
        self.fillings: dict[str, Observation] = {}
        """Step → what shows, or else assumes, that its turns are going into a unit."""
        self.repeated_at = 0.0

    def can_run(self, task: str, unit: str) -> bool:
        """A unit that has gone from the plant file is taken to have run what it showed."""
        if unit in placements_of(self.plant, self.order, task) or unit not in self.plant.units:
            return True
        # A step that is repeated in place is planned there, and may still be moved where its recipe allows.
        first = self._first
        return (
            self.order is not first
            and task in operations(self.plant, first)
            and unit in placements_of(self.plant, first, task)
        )

    def latest(self) -> list[Execution]:
        return [each for name, each in self.begun.items() if not self.tasks.is_passed(name, self.begun)]

    def remaining(self) -> list[str]:
        return self.tasks.remaining(self.begun)

    def last_in(self, unit: str) -> Execution | None:
        return next((each for each in reversed(self.begun.values()) if unit in each.units), None)

    def staying_for(self, execution: Execution) -> list[str]:
        """The steps still to come for which the batch stays where it is."""
        later = self.tasks.later[execution.task]
        only_here = [name for name in later if tuple(placements_of(self.plant, self.order, name)) == execution.units]
        return [name for name in self.tasks.staying_for(execution.task, only_here) if name not in self.begun]

    def nominal_s(self, task: str, units: tuple[str, ...]) -> float:
        return duration_s(self.plant, self.order, task, units)

    def share_run(self, execution: Execution, until: float) -> float:
        """Of its recipe time. One whose start was not seen may have had all of it."""
        if "start" in execution.assumed:
            return math.inf
        return (until - execution.started) / (self.nominal_s(execution.task, execution.units) or 1.0)

    def is_far_short(self, execution: Execution, until: float) -> bool:
        spread = spread_of(self.plant, self.order, execution.task, execution.units)
        return self.share_run(execution, until) < math.exp(-max(_LEAST_SPREAD, _SPREADS * spread))

    def begin(self, task: str, units: tuple[str, ...], at: float, number: int) -> Execution:
        execution = Execution(task, units, at, number, self.tasks.operations[task].quantity)
        before = self.last_in(units[0]) if units else None
        if before and before.present and (before.present.left is None or before.present.left > at):
            execution.present = before.present
        self.begun.pop(task, None)
        self.begun[task] = execution
        return execution

    def move(self, execution: Execution, units: tuple[str, ...], at: float, goes_on: bool) -> None:
        """It keeps its start, and so its clock."""
        ended, entered = execution.ended, execution.started if execution.entered is None else execution.entered
        left = max(entered, at if execution.left is None else min(execution.left, at))
        ended = None if goes_on or ended is None or ended > at else ended
        execution.earlier_stays += (
            Stay(self.order.id, self.order.recipe, execution.task, unit, entered, left, ended)
            for unit in execution.units
        )
        if execution.report and execution.report.left is not None and execution.report.left <= at:
            execution.report = replace(execution.report, left=None)
        execution.units, execution.entered, execution.over_at = units, at, ended
        execution.working = execution.present = None

    def repeat(self, step: str, at: float) -> None:
        holding = (each for each in self.begun.values() if self._waits_in_its_unit(each, at))
        inside = next((each.units for each in reversed(list(holding))), ())
        ran_on = {name: each.units for name, each in self.begun.items()}
        order, renamed = routes.repeated(self.plant, self.order, self._first, step, ran_on, inside)
        for old, new in renamed.items():
            execution = self.begun[old]
            execution.task = new
            execution.earlier_stays = [replace(stay, step=new) for stay in execution.earlier_stays]
        self.begun = {each.task: each for each in self.begun.values()}
        self.deviations = [replace(each, step=renamed.get(each.step, each.step)) for each in self.deviations]
        self.fillings = {renamed.get(name, name): each for name, each in self.fillings.items()}
        self.inherited -= {step, *self.tasks.later.get(step, ())}
        self._follow(order)
        self.repeated_at = at

    def resize(self, quantity: float, step_quantities: Quantities, at: float) -> None:
        ended = (name for name, each in self.begun.items() if each.ended is not None and each.ended <= at)
        over = {*ended, *(name for name in self.tasks.steps if self.tasks.is_passed(name, self.begun))}
        self._follow(routes.resized(self.plant, self.order, quantity, step_quantities, self.begun, over))

    def deviate(self, number: int, kind: DeviationKind, step: str, text: str) -> None:
        self.deviations.append(Deviation(number, kind, step, f"{self.order.id} {text}"))

    def _waits_in_its_unit(self, execution: Execution, at: float) -> bool:
        tasks, left = self.tasks, execution.left
        drawn = any(each.units for name in tasks.later[execution.task] if (each := self.begun.get(name)))
        return bool(execution.units) and tasks.holds(execution.task) and not drawn and (left is None or left >= at)

    def _follow(self, order: Order) -> None:
        self.order, self.tasks = order, Tasks.of(self.plant, order)
