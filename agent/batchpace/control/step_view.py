"""Each step as the console shows it: done, running or planned."""

from collections.abc import Collection, Sequence
from typing import Annotated, Literal

from pydantic import AfterValidator

from batchpace.control.causes import Cause, Obstacle
from batchpace.control.facts import Assumption
from batchpace.control.ledger.tasks import Tasks
from batchpace.control.published import NameOrBlank, Published, Reason, Time
from batchpace.control.records import PlannedStep, StepOverride, StepRun
from batchpace.control.view import View
from batchpace.model.operations import Operation, operations
from batchpace.model.plant import Plant
from batchpace.scheduling.plan import Key


class PredictionView(Published):
    """The end of a running step lies before each time with that chance, in percent."""

    p05: Time
    p50: Time
    p95: Time
    source: Literal["sensor", "duration"]
    rate: Annotated[float, AfterValidator(lambda rate: round(rate, 3))]
    """The batch's rate over the nominal one."""
    sensor_fault: NameOrBlank
    stalled: bool


class PinView(Published):
    units: list[str] | None
    start: Time | None


class ReportView(Published):
    """What people have said of a step."""

    started: Time | None
    ended: Time | None
    left: Time | None
    failed: bool


class StayView(Published):
    unit: str
    entered: Time
    left: Time | None


class StepView(Published):
    order: str
    step: str
    units: list[str]
    state: Literal["done", "running", "planned"] = "planned"
    start: Time
    end: Time
    leaves: Time | None
    """When the batch is out of the units. Null if that is not known."""
    hold_limit: Time | None = None
    """The next step must start by this time."""
    prediction: PredictionView | None = None
    waiting: Reason | None = None
    """Why it has not started, if it is due or held back."""
    needs_approval: bool = False
    refused_until: Time | None = None
    pin: PinView | None = None
    assumed: Sequence[Assumption] = ()
    """What nothing showed and nobody reported."""
    report: ReportView | None = None
    enters: Time | None = None
    """When turns begin to fill its units, if they do."""
    after: Sequence[str] = ()
    """The order's steps that it comes directly after. A turn is named like `mash#2`."""
    left: bool = False
    """Whether the batch is known to be out of the units."""
    overheld_s: float | None = None
    """By how long the batch waited past its hold limit."""
    approved_until: Time | None = None
    """It has been approved ahead of its start, on these units."""
    moved_from: Sequence[StayView] = ()
    """The units that it was in before, oldest first."""
    quantity: float = 0.0
    stays_on: bool = False
    """Whether the batch stays in these units for its next step."""
    load: Sequence[str] = ()
    """The orders that run in its unit together, with this one, if there are several."""


def step_views(plant: Plant, view: View, of_orders: Collection[str]) -> list[StepView]:
    """In order of start."""
    planned = {(step.order, step.step): step for step in view.plan if step.order in of_orders}
    # A step that is known only to be done has no place or time to show.
    seen = (run for run in view.runs.values() if run.order in of_orders and (run.units or run.key in view.reports))
    listed = [_begun(plant, view, run, planned.get(run.key)) for run in seen]
    listed += [_coming(plant, view, step) for key, step in planned.items() if key not in view.runs]
    return _with_loads(plant, sorted(listed, key=lambda step: step.start))


def _with_loads(plant: Plant, steps: list[StepView]) -> list[StepView]:
    shared = {number: step for number, step in enumerate(steps) if not plant.shared_units.isdisjoint(step.units)}
    loads: dict[tuple[str, ...], list[list[int]]] = {}
    for number, step in shared.items():
        own = loads.setdefault(tuple(step.units), [])
        if not own or step.start >= min(shared[other].end for other in own[-1]) - 1.0:
            own.append([])
        own[-1].append(number)
    for load in (load for own in loads.values() for load in own if load[1:]):
        for number in load:
            steps[number] = steps[number].model_copy(update={"load": [shared[each].order for each in load]})
    return steps


def _begun(plant: Plant, view: View, run: StepRun, planned: PlannedStep | None) -> StepView:
    prediction, operation = view.predictions.get(run.key), _operation(plant, view, run.key)
    end = run.ended or (prediction.p50 if prediction else view.now)
    order, is_open = view.batches[run.order].order, view.orders[run.order].state == "open"
    return StepView.of(
        run,
        state="running" if run.ended is None else "done",
        start=run.started,
        end=end,
        leaves=run.left or (planned.leaves if planned else None),
        left=run.left is not None,
        enters=planned.enters if planned else None,
        overheld_s=operation and _overheld_s(view, operation, run),
        prediction=prediction,
        assumed=[*run.assumed, *(["end"] if run.end_unseen and "end" not in run.assumed else [])],
        report=view.reports.get(run.key),
        moved_from=run.earlier_stays,
        stays_on=bool(order and is_open and run.left is None and Tasks.of(plant, order).staying_for(run.step)),
        **_by_route(operation, end),
    )


def _coming(plant: Plant, view: View, step: PlannedStep) -> StepView:
    decided = view.overrides.get(key := (step.order, step.step)) or StepOverride()
    is_refused, is_pinned = (decided.refused_until or 0.0) > view.now, decided.pinned_units or decided.pinned_start
    is_approved = decided.approved_until > view.now and set(decided.approved_units or ()) == set(step.units)
    return StepView.of(
        step,
        waiting=view.waiting.get(key, Cause(Obstacle.REFUSED) if is_refused else None),
        refused_until=decided.refused_until if is_refused else None,
        needs_approval=key in view.to_approve,
        pin={"units": decided.pinned_units, "start": decided.pinned_start} if is_pinned else None,
        approved_until=decided.approved_until if is_approved else None,
        **_by_route(_operation(plant, view, key), step.end),
    )


def _by_route(operation: Operation | None, end: float) -> dict[str, object]:
    if operation is None:
        return {}
    hold_limit = None if operation.max_wait_s is None else end + operation.max_wait_s
    return {"quantity": round(operation.quantity, 6), "after": operation.after, "hold_limit": hold_limit}


def _operation(plant: Plant, view: View, key: Key) -> Operation | None:
    """A closed order may be of a recipe that the plant file no longer has."""
    order = view.batches[key[0]].order
    return operations(plant, order).get(key[1]) if order else None


def _overheld_s(view: View, operation: Operation, run: StepRun) -> float | None:
    if operation.max_wait_s is None or run.ended is None:
        return None
    waits_on = view.now if view.orders[run.order].state == "open" else run.ended
    starts = (view.runs.get((run.order, name)) for name in operation.followers)
    over_s = max(each.started if each else waits_on for each in starts) - run.ended - operation.max_wait_s
    return round(over_s) if over_s > 1.5 else None
