"""The whole plant as the console shows it: its recipes, its plan and its state."""

import heapq
from collections.abc import Iterator

from batchpace.control.alarms.standing import Alarm
from batchpace.control.published import NameOrBlank, Published, Reason, Time
from batchpace.control.records import SensorUse
from batchpace.control.state.sensors import plant_sensors
from batchpace.control.step_view import StepView, step_views
from batchpace.control.view import CleaningView, StartTask, UnitView
from batchpace.files.yaml.cautions import due_cautions
from batchpace.model.plant import Plant
from batchpace.scheduling.plan import Breach
from batchpace.web.order_view import OrderView, late_orders, order_views
from batchpace.web.snapshots import Snapshot
from batchpace.web.tokens import Role, User
from batchpace.web.windows import WindowView, windows

MOST_OPEN, MOST_CLOSED = 500, 100


class RecipeStep(Published):
    name: str
    units: list[str]
    share: float
    """Its quantity, as a fraction of the order's."""
    pool: bool
    same_unit: bool
    calendar: str | None
    """The calendar in which it must start."""
    signal: str | None
    """What its model follows, if it has one."""


class RecipeView(Published):
    name: str
    steps: list[RecipeStep]


class PlantView(Published):
    """What changes only when the plant file is reloaded."""

    name: str
    timezone: str
    recipes: list[RecipeView]
    has_supplies: bool
    """Whether it has materials or resources."""
    user: str
    """The caller, as the audit trail names them."""
    role: Role


class LinkView(Published):
    name: str
    fault: Reason | None


class SensorView(Published):
    home: str
    """The unit that the plant file has it on."""
    signal: str
    unit: NameOrBlank
    order: NameOrBlank
    """The unit or the batch that it has been given to, if any."""


class PlanView(Published):
    now: Time
    steps: list[StepView]
    """Of the open orders, in order of start."""
    cleanings: list[CleaningView]
    breaches: list[Breach]


class RefitOffer(Published):
    """A step's latest batches have drifted from its duration."""

    batches: int
    factor: float
    """By which adopting it multiplies the times now in force."""
    error_s: float
    """The mean error of those batches' planned durations."""
    refitted_error_s: float
    """The same, with each re-fitted to the others."""


class StepScore(Published):
    """How a step's last 20 batches were predicted."""

    recipe: str
    step: str
    batches: int
    error_s: float | None
    """The mean error of the end, as predicted when half the duration had run."""
    coverage: float | None
    """How many of those ends lay in the 90% interval."""
    offer: RefitOffer | None
    adopted: float | None
    """The factor on the plant file's times that is in force."""


class StateView(Published):
    """All that the console shows, as of one tick."""

    now: Time
    ticking: bool
    reloads: int
    """How often the plant file has been reloaded. When it rises, `/plant` may have changed."""
    links: list[LinkView]
    units: list[UnitView]
    sensors: list[SensorView]
    alarms: list[Alarm]
    open_orders: int
    """Without maintenance."""
    late_orders: int
    orders: list[OrderView]
    """At most 500 open orders, those in the plan first, and the last 100 to close."""
    steps: list[StepView]
    """Of those orders, in order of start."""
    tasks: list[StartTask]
    """In order of start."""
    cleanings: list[CleaningView]
    breaches: list[Breach]
    windows: list[WindowView]
    scores: list[StepScore]
    cautions: list[str]
    """Where the plant file and the open orders do not fit together."""


def plant_of(plant: Plant, user: User) -> PlantView:
    recipes = [RecipeView(name=name, steps=list(_recipe_steps(plant, name))) for name in plant.recipes]
    has_supplies = bool(plant.materials or plant.resources)
    return PlantView.of(plant, recipes=recipes, has_supplies=has_supplies, user=user.name, role=user.role)


def _recipe_steps(plant: Plant, recipe: str) -> Iterator[RecipeStep]:
    for step in plant.recipes[recipe].steps:
        units, signal = list(plant.placements(recipe, step.name)), step.model and step.model.signal
        yield RecipeStep.of(step, units=units, calendar=step.starts_in, signal=signal)


def plan_of(plant: Plant, snapshot: Snapshot) -> PlanView:
    view = snapshot.view
    steps = step_views(plant, view, {name for name, entry in view.orders.items() if entry.state == "open"})
    return PlanView.of(view, steps=steps, cleanings=[each for each in view.cleanings if each.state != "done"])


def state_of(plant: Plant, snapshot: Snapshot) -> StateView:
    view = snapshot.view
    waiting = [entry for entry in view.orders.values() if entry.state == "open"]
    closed = (entry for entry in view.orders.values() if entry.state != "open")
    shown = [
        *heapq.nsmallest(MOST_OPEN, waiting, key=lambda entry: (entry.order.id in view.unplanned, entry.number)),
        *heapq.nlargest(MOST_CLOSED, closed, key=lambda entry: entry.closed or 0.0),
    ]
    steps = step_views(plant, view, {entry.order.id for entry in shown})
    sensors = {sensor: view.sensors.get(sensor, SensorUse()) for sensor in plant_sensors(plant)}
    return StateView.of(
        view,
        ticking=snapshot.ticking,
        reloads=snapshot.reloads,
        links=[LinkView(name=name, fault=fault) for name, fault in view.links.items()],
        units=view.units.values(),
        sensors=[SensorView.of(use, home=home, signal=signal) for (home, signal), use in sensors.items()],
        open_orders=sum(not entry.order.maintains for entry in waiting),
        late_orders=len(late_orders(plant, snapshot, view.ends)),
        orders=order_views(plant, snapshot, sorted(shown, key=lambda entry: entry.number)),
        steps=steps,
        windows=list(windows(plant, view, steps)),
        scores=[
            StepScore.of(each, recipe=recipe, step=step, offer=each.drift, adopted=each.adopted and each.adopted.factor)
            for (recipe, step), each in sorted(view.step_records.items())
        ],
        cautions=list(due_cautions(plant, (entry.order.due for entry in waiting))),
    )
