"""How far an order has come: the state of each of its tasks."""

import math
from collections.abc import Mapping
from dataclasses import replace

from batchpace.control.events import Report
from batchpace.control.records import StepRun
from batchpace.model.operations import Operation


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

    def is_passed(self, step: str, runs: Mapping[str, StepRun]) -> bool:
        """Whether a later step has begun. This one is then over, even if nobody saw it."""
        return not runs.keys().isdisjoint(self.later[step])

    def latest(self, runs: Mapping[str, StepRun]) -> list[StepRun]:
        """The runs that no other has followed."""
        return [run for step, run in runs.items() if not self.is_passed(step, runs)]

    def remaining(self, runs: Mapping[str, StepRun]) -> list[str]:
        return [name for name in self.steps if name not in runs and not self.is_passed(name, runs)]

    def is_next(self, step: str, runs: Mapping[str, StepRun]) -> bool:
        """Whether it has not begun, and all that it comes after have."""
        begun = [name in runs or self.is_passed(name, runs) for name in (step, *self.before[step])]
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
        ends = [run.ended for run in last if run and run.ended is not None and not run.end_unseen]
        return max(ends) if len(ends) == len(last) else None


def with_reports(
    order: str, tasks: Tasks, shown: Mapping[str, StepRun], reports: Mapping[str, Report]
) -> dict[str, StepRun]:
    """The runs as units showed them, overlaid with what people have said and with what follows from that.

    Nothing that follows from a report is stored, so withdrawing the report withdraws it too.
    """
    runs = dict(shown)
    for step, report in reports.items():
        runs[step] = _overlaid(order, step, shown.get(step), report)
    for step in reports:
        for name in tasks.earlier[step]:
            if (run := runs.get(name)) and name not in reports and run.ended is None:
                runs[name] = _ended_by(run, runs[step].started)
        run = runs[step]
        following = [runs[name].started for name in tasks.later[step] if name in runs]
        if following and run.ended is None:
            run = _ended_by(run, min(following))
        # A batch that only people report is taken to leave as the recipe says, unless they say otherwise.
        if run.left is None and step not in shown:
            gone = tasks.drawn_at(step, runs) if tasks.holds(step) else run.ended
            run = replace(run, left=gone and max(gone, run.ended or 0.0))
        runs[step] = run
    return {step: runs[step] for step in tasks.steps if step in runs}


def _overlaid(order: str, step: str, run: StepRun | None, report: Report) -> StepRun:
    if run is None:
        known = (at for at in (report.started, report.ended, report.left) if at is not None)
        run = StepRun(order, step, report.units, next(known), assumed=("start",))
    run = replace(run, units=report.units, assumed=run.without("batch"))
    if report.started is not None:
        run = replace(run, started=report.started, assumed=run.without("start"))
    if report.ended is not None:
        run = replace(run, ended=report.ended, end_unseen=False, assumed=run.without("end"))
    if report.left is not None:
        run = replace(run if run.ended is not None else _ended_by(run, report.left), left=report.left)
    if run.ended is not None:
        ended = max(run.ended, run.started)
        run = replace(run, ended=ended, left=None if run.left is None else max(run.left, ended))
    return run


def _ended_by(run: StepRun, at: float) -> StepRun:
    return replace(run, ended=max(at, run.started), assumed=(*run.without("end"), "end"))
