"""Which steps of each order are still to be planned, and on which units they can run, given the situation."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from batchpace.scheduling.modes import Mode
from batchpace.scheduling.plan import Breach, Started
from batchpace.scheduling.problem import Job, Operation, Problem

Choices = list[tuple[Mode, ...]]


@dataclass(slots=True)
class Route:
    """What is left of an order."""

    job: Job
    first: int
    """How many of its steps are behind it or running."""
    last: Started | None
    modes: Choices
    """For each step to plan. They stop short of the order's end if there is an `obstacle`."""
    obstacle: str = ""
    broken_pins: tuple[Breach, ...] = ()

    @property
    def held_for_good(self) -> tuple[str, ...]:
        stuck = self.obstacle and not self.modes and self.job.operations[self.first - 1].holds
        return self.last.units if self.last and stuck else ()


def open_routes(problem: Problem, given_up: Mapping[str, str]) -> list[Route]:
    """A route for each order. Those in `given_up` get no steps, for the reason given there."""
    out = {unit for unit, past in problem.situation.units.items() if past.blocked_until_s == math.inf}
    stopped = dict(given_up)
    while True:
        planner = _Planner(problem, out, stopped)
        routes = [planner.route(job) for job in problem.jobs]
        known = len(out) + len(stopped)
        out.update(unit for route in routes if route.obstacle for unit in route.held_for_good)
        _stop_dependants(routes, stopped)
        if len(out) + len(stopped) == known:
            return routes


def _stop_dependants(routes: list[Route], stopped: dict[str, str]) -> None:
    unfinished = {route.job.id for route in routes if route.obstacle}
    unbegun = {route.job.id for route in routes if route.obstacle and not route.first}
    waiting = [route.job for route in routes if not route.first and not route.obstacle] if unfinished else []
    while blocked := {
        job.id: f"it waits for {causes[0]}, which cannot be planned"
        for job in waiting
        if job.id not in stopped
        and (causes := [o for o in job.after if o in unfinished] + [o for o in job.after_start if o in unbegun])
    }:
        stopped.update(blocked)
        unfinished.update(blocked)
        unbegun.update(blocked)


class _Planner:
    def __init__(self, problem: Problem, out: Collection[str], stopped: Mapping[str, str]) -> None:
        self._problem, self._situation, self._out, self._stopped = problem, problem.situation, out, stopped
        self._begun = {order for order, _ in self._situation.started}
        self._special = {order for (order, _), pin in self._situation.pins.items() if pin.units}
        self._special.update(order for (order, _), at_s in self._situation.not_before_s.items() if at_s == math.inf)
        self._shared: dict[int, Route] = {}

    def route(self, job: Job) -> Route:
        first, last = self._progress(job) if job.id in self._begun else (0, None)
        if first == len(job.operations):
            return Route(job, first, last, [])
        if job.id in self._stopped:
            return Route(job, first, last, [], self._stopped[job.id])
        if first or job.id in self._special:
            return self._work_out(job, first, last)
        if id(job.operations) not in self._shared:
            self._shared[id(job.operations)] = self._work_out(job, 0, None)
        twin = self._shared[id(job.operations)]
        return Route(job, 0, None, twin.modes, twin.obstacle)

    def _progress(self, job: Job) -> tuple[int, Started | None]:
        for number in range(len(job.operations), 0, -1):
            if fact := self._situation.started.get((job.id, job.operations[number - 1].step)):
                return number, fact
        return 0, None

    def _work_out(self, job: Job, first: int, last: Started | None) -> Route:
        steps = job.operations[first:]
        modes: Choices = []
        obstacle = ""
        for step in steps:
            usable = self._usable(step, modes, last)
            if obstacle := self._obstacle(job, step, usable):
                break
            modes.append(usable)
        modes = _consistent(steps, modes)
        if not all(modes):
            modes, obstacle = [], "a step can only run on the unit that its batch must be transferred from"
        if obstacle:
            modes = modes[: _must_go_on(job, first, len(modes))]
        route = Route(job, first, last, modes, obstacle)
        if job.id in self._special:
            self._pin(route)
        return route

    def _usable(self, step: Operation, earlier: Choices, last: Started | None) -> tuple[Mode, ...]:
        modes = step.modes
        if step.same_unit and earlier:
            modes = _on_same_units(step, earlier[-1])
        elif step.same_unit and last:
            modes = (mode,) if (mode := step.mode_on(last.units)) else ()
        elif step.transfer_s and last and not earlier:
            modes = _without(modes, last.units)
        return _without(modes, self._out) if self._out else modes

    def _obstacle(self, job: Job, step: Operation, usable: tuple[Mode, ...]) -> str:
        if self._situation.not_before_s.get((job.id, step.step)) == math.inf:
            return f"its batch cannot move on to {step.step}"
        if not step.modes:
            return f"no unit for {step.step} takes its quantity"
        if not usable:
            return f"every unit that could run {step.step} is out of use"
        for resource, count in step.needs:
            if count > self._problem.resources[resource]:
                return f"{step.step} needs {count} of {resource}, and there are {self._problem.resources[resource]}"
        return ""

    def _pin(self, route: Route) -> None:
        """Narrows the route to its pinned units. A pin that would stop the order is broken instead."""
        steps = route.job.operations[route.first :]
        settled: set[int] = set()
        for number, step in enumerate(steps[: len(route.modes)]):
            pin = self._situation.pins.get((route.job.id, step.step))
            if pin is None or not pin.units:
                continue
            head = number
            while head and steps[head].same_unit:
                head -= 1
            mode = steps[head].mode_on(pin.units)
            # A pin may name any set of a pool, also one that is not worth trying unasked.
            any_set = steps[head].pool and not steps[head].same_unit and head not in settled
            narrowed: Choices = [()]
            if mode and (mode in route.modes[head] or (any_set and self._may_enter(route, head, mode))):
                narrowed = _consistent(steps, [*route.modes[:head], (mode,), *route.modes[head + 1 :]])
            if all(narrowed):
                route.modes = narrowed
                settled.add(head)
            else:
                route.broken_pins += (Breach("pin", route.job.id, step.step, 0.0),)

    def _may_enter(self, route: Route, number: int, mode: Mode) -> bool:
        leaving = route.last.units if route.last and not number and route.job.operations[route.first].transfer_s else ()
        return bool(_without((mode,), {*self._out, *leaving}))


def _must_go_on(job: Job, first: int, possible: int) -> int:
    """How far to plan a batch that cannot be finished: only out of the reach of a `max_wait`, and within its unit."""
    count = 0
    while first and count < possible:
        before, step = job.operations[first + count - 1 : first + count + 1]
        if before.max_wait_s == math.inf and not step.same_unit:
            break
        count += 1
    return count


def _without(modes: tuple[Mode, ...], units: Collection[str]) -> tuple[Mode, ...]:
    banned = set(units)
    kept = tuple(mode for mode in modes if banned.isdisjoint(mode.units))
    return modes if len(kept) == len(modes) else kept


def _on_same_units(step: Operation, before: tuple[Mode, ...]) -> tuple[Mode, ...]:
    if len(before) == len(step.modes) and all(a.units == b.units for a, b in zip(before, step.modes, strict=True)):
        return step.modes
    return tuple(mode for other in before if (mode := step.mode_on(other.units)))


def _consistent(steps: tuple[Operation, ...], modes: Choices) -> Choices:
    """Drops the modes from which the batch could not go on, or which it could not reach."""
    modes = list(modes)
    for number in range(len(modes) - 1, 0, -1):
        if steps[number].transfer_s:
            modes[number - 1] = _apart_from(modes[number - 1], modes[number])
        elif steps[number].same_unit and len(modes[number]) < len(modes[number - 1]):
            kept = {mode.units for mode in modes[number]}
            modes[number - 1] = tuple(mode for mode in modes[number - 1] if mode.units in kept)
    for number in range(1, len(modes)):
        if steps[number].transfer_s:
            modes[number] = _apart_from(modes[number], modes[number - 1])
        elif steps[number].same_unit:
            modes[number] = _on_same_units(steps[number], modes[number - 1])
    return modes


def _apart_from(modes: tuple[Mode, ...], others: tuple[Mode, ...]) -> tuple[Mode, ...]:
    if not others:
        return ()
    if _without(modes, others[0].units) is modes:
        return modes
    kept = tuple(mode for mode in modes if _without(others, mode.units))
    return modes if len(kept) == len(modes) else kept
