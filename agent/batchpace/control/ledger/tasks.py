"""How far an order has come: the state of each of its tasks."""

import math
from collections.abc import Collection, Mapping

from batchpace.control.records import StepRun
from batchpace.model.operations import Operation, operations
from batchpace.model.orders import Order, recipe_of
from batchpace.model.plant import Plant


class Tasks:
    """An order's operations, and which comes after which. Every list is in the recipe's order."""

    def __init__(self, operations: Mapping[str, Operation]) -> None:
        self.operations, names = operations, list(operations)
        self.steps = {name: operation.step for name, operation in operations.items()}
        self.before = {name: operation.after for name, operation in operations.items()}
        """Task → those that it comes directly after."""
        self.after = {name: operation.followers for name, operation in operations.items()}
        self.earlier: dict[str, list[str]] = {}
        """Task → all that it comes after."""
        for name in names:
            found = {each for other in self.before[name] for each in (other, *self.earlier[other])}
            self.earlier[name] = [other for other in names if other in found]
        self.later: dict[str, list[str]] = {name: [] for name in names}
        for name in names:
            for other in self.earlier[name]:
                self.later[other].append(name)

    @staticmethod
    def of(plant: Plant, order: Order) -> "Tasks":
        """Orders that are alike share one."""
        shared, memo = operations(plant, order), recipe_of(plant, order).memo
        found: Tasks | None = memo.get(id(shared))
        if found is None:
            found = memo[id(shared)] = Tasks(shared)
        return found

    def is_passed(self, step: str, runs: Mapping[str, object]) -> bool:
        """Whether a later step has begun. This one is then over, even if nobody saw it."""
        return not runs.keys().isdisjoint(self.later[step])

    def latest(self, runs: Mapping[str, StepRun]) -> list[StepRun]:
        """The runs that no other has followed."""
        return [run for step, run in runs.items() if not self.is_passed(step, runs)]

    def remaining(self, runs: Mapping[str, object]) -> list[str]:
        return [name for name in self.steps if name not in runs and not self.is_passed(name, runs)]

    def is_next(self, step: str, runs: Mapping[str, object]) -> bool:
        """Whether it has not begun, and all that it comes after have."""
        names = filter(None, (step, *self.before[step], self.operations[step].during))
        begun = [name in runs or self.is_passed(name, runs) for name in names]
        return not begun[0] and all(begun[1:])

    def sources(self, step: str, runs: Mapping[str, StepRun]) -> list[StepRun]:
        """The runs that the step comes directly after."""
        return [runs[name] for name in self.before[step] if name in runs]

    def holds(self, step: str) -> bool:
        """Whether the batch waits in the step's unit for a later step."""
        operation = self.operations[step]
        return operation.holds and not operation.empties_early and bool(operation.step.units or operation.host)

    def early_turns(self, step: str) -> list[str]:
        """The turns that go into the step's unit before it starts."""
        return [name for name in self.before[step] if self.operations[name].empties_early]

    def staying_for(self, step: str, only_here: Collection[str] = ()) -> list[str]:
        """The steps after this one for which the batch stays in its unit. Those `only_here` have no other unit."""
        chain, found = self.operations, list[str]()

        def stays(name: str, before: str) -> bool:
            return chain[name].host == before or (name in only_here and chain[before].holds and not chain[name].turn)

        here = None if chain[step].turn else step
        while here and (here := next((name for name in chain[here].followers if stays(name, here)), None)):
            found.append(here)
        return found

    def drawn_at(self, step: str, runs: Mapping[str, StepRun]) -> float | None:
        """When all that follow the step had begun to draw its batch, or had ended if they draw throughout."""
        times = []
        for name in self.after[step]:
            run, later = runs.get(name), [runs[other].started for other in self.later[name] if other in runs]
            at = None if run is None else run.ended if self.steps[name].transfer == math.inf else run.started
            times.append(min(later, default=None) if at is None else at)
        return None if None in times else max(filter(None, times), default=None)

    def finished_at(self, runs: Mapping[str, StepRun]) -> float | None:
        """When the last steps were known to have ended, if they have."""
        last = [runs.get(name) for name, after in self.after.items() if not after]
        ends = [run.ended for run in last if run and run.ended is not None and not (run.end_unseen or run.failed)]
        return max(ends) if len(ends) == len(last) else None
