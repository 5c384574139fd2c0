"""One run of one policy against the simulated plant, in virtual time."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial
from itertools import chain
from typing import Literal

from batchpace.control.controller import Controller
from batchpace.control.effects import Effect, Reply
from batchpace.control.planning.pace import first_safety
from batchpace.control.planning.tactics import Tactics
from batchpace.control.requests import AddOrders, AddStarted, CancelOrder
from batchpace.model.calendars import downtime, last_date, unix
from batchpace.model.errors import InputError
from batchpace.model.operations import operations
from batchpace.model.orders import Order
from batchpace.model.plant import Plant
from batchpace.model.recipes import Step
from batchpace.model.settings import Follow, Mode
from batchpace.scheduling.plan import Budget, Key, Started
from batchpace_sim.harness import Harness
from batchpace_sim.opening import fill_plant
from batchpace_sim.operators import Operators
from batchpace_sim.outcome import Outcome
from batchpace_sim.plant import SimulatedPlant
from batchpace_sim.policies.dispatch import Operator
from batchpace_sim.scenario import NO_SCENARIO, Scenario, instant
from batchpace_sim.vessels import Job

POLICIES = ("predictive", "events", "fixed", "dispatch", "clairvoyant")
WORK = 0.02
_REPLANS: dict[str, Literal["always", "step_end", "once"]] = {
    "predictive": "always",
    "events": "step_end",
    "fixed": "once",
}
_WHO = "simulation"
_DAY_S = 86400.0

Script = list[tuple[float, Callable[[], object]]]


@dataclass(frozen=True, slots=True)
class Study:
    """What is simulated. `start` is in the plant's zone, and `work` is the counted budget of one solve."""

    plant: Plant
    orders: tuple[Order, ...]
    start: datetime
    scenario: Scenario = NO_SCENARIO
    work: float = WORK
    started: Mapping[Key, Started] = field(default_factory=dict)

    @property
    def all_orders(self) -> list[Order]:
        return [*self.orders, *(rush.as_order(self.start) for rush in self.scenario.rush_orders)]

    @property
    def counted_orders(self) -> list[Order]:
        """A cancelled order is left out of the figures even where a policy had finished it, so that they compare."""
        cancelled = {cancellation.order for cancellation in self.scenario.cancellations}
        return [order for order in self.all_orders if order.id not in cancelled]

    def order_results(self, trial: "Trial") -> Iterator["OrderResult"]:
        for order, end_s in zip(self.counted_orders, trial.outcome.ends_s, strict=True):
            due_s = None if order.due is None else order.due - self.start.timestamp()
            late_s = None if due_s is None or end_s is None else max(0.0, end_s - due_s)
            yield OrderResult(order.id, due_s, end_s, late_s, None if due_s is None else late_s == 0)


@dataclass(frozen=True, slots=True)
class OrderResult:
    """Times count from the start. An order that was not finished has no end, and is not on time."""

    order: str
    due_s: float | None
    end_s: float | None
    late_s: float | None
    on_time: bool | None


@dataclass(frozen=True, slots=True)
class Trial:
    """The result of a run."""

    outcome: Outcome
    plan_changes: int = 0
    near_changes: int = 0
    standstill: str = ""
    """What the agent gave as the cause, if orders were left unfinished."""


def run_trial(study: Study, policy: str, seed: int, show: Callable[[float], None] = lambda done: None) -> Trial:
    """Runs until every order is finished, or until the plant has stood still for too long to hope that they will be."""
    sensors = policy == "predictive"
    sim = SimulatedPlant(_as_run(study.plant, sensors), study.start.timestamp(), seed, sensors=sensors)
    sim.floor.orders |= {order.id: order for order in study.all_orders}
    fill_plant(sim.floor, study.started)
    for slow in study.scenario.slow_steps:
        if slow.factor:
            sim.slow_down(slow.unit, slow.factor, slow.batch)
        elif slow.duration:
            sim.set_duration(slow.unit, slow.batch, slow.duration)
    if policy == "dispatch":
        _dispatch(study, sim)
        return Trial(sim.outcome(study.counted_orders))
    harness = _harness(study, sim, policy, seed)
    harness.operators, harness.on_effect = Operators(sim), _insist_on_started
    harness.send(AddOrders(study.orders, _WHO), AddStarted.of(study.started, sim.start, _WHO))
    script = _script(
        study,
        sim,
        add=lambda order: harness.send(AddOrders((order,), _WHO)),
        cancel=lambda order: harness.send(CancelOrder(order, _WHO)),
    )
    for moment, action in script:
        harness.at(moment, action)
    ending, steps = _Ending(study, sim, script), sum(len(operations(study.plant, o)) for o in study.all_orders)

    def is_over() -> bool:
        show(min(1.0, len(sim.floor.runs) / steps))
        return ending.has_come()

    harness.run(stop=is_over)
    # The clairvoyant's plan changes as its search goes on, and not because of news.
    changes = (0, 0) if policy == "clairvoyant" else (harness.controller.plan_changes, harness.controller.near_changes)
    stands_still = not sim.has_completed(study.counted_orders)
    return Trial(sim.outcome(study.counted_orders), *changes, _standstill(harness) if stands_still else "")


def _insist_on_started(effect: Effect) -> None:
    if isinstance(effect, Reply) and isinstance(effect.request, AddStarted) and effect.error:
        raise InputError(f"the steps that have begun cannot be so: {effect.error}")


def _standstill(harness: Harness) -> str:
    view = harness.controller.view()
    waits = (f"{order} {step} waits: {cause}" for (order, step), cause in view.waiting.items())
    unplanned = (f"{order} is not planned: {reason}" for order, reason in view.unplanned.items())
    return next(chain(waits, unplanned, (alarm.text for alarm in view.alarms)), "")


def _as_run(plant: Plant, sensors: bool) -> Plant:
    """Every unit is commanded, in auto. Without sensors, someone is taken to see exactly when a step should end."""
    units = {
        name: unit.model_copy(update={"mode": None, "follow": Follow.HANDSHAKE}) for name, unit in plant.units.items()
    }
    recipes = dict(plant.recipes)
    for name, recipe in () if sensors else plant.recipes.items():
        steps = tuple(step.model_copy(update={"request_finish": False}) for step in recipe.steps)
        recipes[name] = recipe.model_copy(update={"steps": steps})
    return plant.with_fields(recipes=recipes, units=units)


def _harness(study: Study, sim: SimulatedPlant, policy: str, seed: int) -> Harness:
    controller = partial(Controller, mode=Mode.AUTO, seed=seed, budget=Budget(work=study.work))
    announced = {(slow.unit, slow.batch) for slow in study.scenario.slow_steps if slow.known}

    def known_ends() -> dict[Key, float]:
        runs = (run for run in sim.floor.running if policy == "clairvoyant" or run.place in announced)
        return {(run.job.batch, run.job.step): run.due for run in runs if run.due < math.inf}

    if policy != "clairvoyant":
        return Harness(sim, controller(sim.plant, tactics=Tactics(_REPLANS[policy], known_ends)))
    # With no quantity a pooled step takes one round, which is what the scheduler multiplies.
    durations = {
        (order.id, step.name, unit): sim.true_duration_s(Job((unit,), order.id, order.recipe, step.name))
        for order in study.all_orders
        for step in sim.plant.recipes[order.recipe].steps
        for unit in sim.plant.placements(order.recipe, step.name)
    }
    # It stands for the best that can be done, so it takes any gain.
    plant = sim.plant.with_fields(control=sim.plant.control.model_copy(update={"change_price": 0.0}))
    return Harness(sim, controller(plant, tactics=Tactics("always", known_ends, durations)))


def _dispatch(study: Study, sim: SimulatedPlant) -> None:
    operator = Operator(sim)
    operator.add(study.orders)
    script = _script(study, sim, add=lambda order: operator.add([order]), cancel=operator.cancel)
    ending, to_come = _Ending(study, sim, script), script[::-1]
    while not ending.has_come():
        while to_come and to_come[-1][0] <= sim.now:
            to_come.pop()[1]()
        wake_at = min(operator.act(), to_come[-1][0] if to_come else math.inf, sim.floor.next_change())
        if wake_at == math.inf:
            return
        sim.advance(sim.floor.whole_second(wake_at))


def _script(study: Study, sim: SimulatedPlant, add: Callable[[Order], None], cancel: Callable[[str], None]) -> Script:
    """The scenario's timed actions, in order."""
    scenario, start = study.scenario, study.start
    ends = [
        *((outage, partial(sim.repair, outage.unit)) for outage in scenario.breakdowns),
        *((outage, partial(sim.set_sensor_fault, outage.unit, None)) for outage in scenario.sensor_faults),
    ]
    beginnings: list[tuple[str, Callable[[], object]]] = [
        *((outage.at, partial(sim.break_unit, outage.unit)) for outage in scenario.breakdowns),
        *((outage.at, partial(sim.set_sensor_fault, outage.unit, outage.fault)) for outage in scenario.sensor_faults),
        *((rush.at, partial(add, rush.as_order(start))) for rush in scenario.rush_orders),
        *((entry.at, partial(cancel, entry.order)) for entry in scenario.cancellations),
        *((entry.at, partial(sim.discard, entry.order)) for entry in scenario.cancellations),
    ]
    # Ends go first, so that a fault may begin at the instant at which another is over.
    script: Script = [(instant(outage.at, start) + outage.lasts, action) for outage, action in ends if outage.lasts]
    script += [(instant(at, start), action) for at, action in beginnings]
    return sorted(script, key=lambda entry: entry[0])


def _longest_s(plant: Plant, recipe: str, step: Step) -> float:
    return max(
        (place.duration_s for place in plant.placements(recipe, step.name).values()), default=step.duration or 0.0
    )


class _Ending:
    """Tells when a run is over."""

    def __init__(self, study: Study, sim: SimulatedPlant, script: Script) -> None:
        plant = study.plant
        self._sim, self._orders = sim, study.counted_orders
        releases = [order.release for order in self._orders if order.release]
        releases += [order.due for order in self._orders if order.due and first_safety(plant) is not None]
        releases += [unix(plant, each.at) for material in plant.materials.values() for each in material.deliveries]
        self._hopeful_at = max([sim.start, last_date(plant), *releases, *(moment for moment, _ in script)])
        self._windows = [window for unit in plant.units for window in downtime(plant, unit)]
        routes_s = [
            sum(_longest_s(plant, name, step) + (step.min_wait or 0.0) for step in recipe.steps)
            for name, recipe in plant.recipes.items()
        ]
        washes_s = [table.longest_s for table in plant.changeovers.values()]
        closed_s = [(7 + 7 * sum(len(each.closed_on) for each in own)) * _DAY_S for own in plant.calendars.values()]
        # A step that the agent ends has no end in sight while it runs, and may take five times its duration.
        asked = any(step.request_finish for recipe in plant.recipes.values() for step in recipe.steps)
        self._patience_s = _DAY_S + (6 if asked else 2) * max(routes_s) + max(washes_s, default=0.0) + sum(closed_s)

    def has_come(self) -> bool:
        sim = self._sim
        if sim.has_completed(self._orders):
            return True
        if (next_change := sim.floor.next_change()) < math.inf:
            self._hopeful_at = max(self._hopeful_at, next_change)
            return False
        last_start = sim.floor.runs[-1].started if sim.floor.runs else sim.start
        reopenings = [ends for begins, ends in self._windows if begins < sim.now]
        return sim.now > max(self._hopeful_at, last_start, *reopenings) + self._patience_s
