"""An order: one batch of one recipe."""

import math
from dataclasses import dataclass, field

from batchpace.model.fields import MAX_NUMBER
from batchpace.model.plant import Plant
from batchpace.model.recipes import Recipe, Step
from batchpace.model.wording import quote, unknown

MAX_ID_BYTES = 80
"""What a PLC's default STRING holds."""
QUANTITY_SLACK = 1e-6
"""Rounding must not make 3 × 1.1 more than 3.3."""
MOST_TURNS = 100
_NOT_FOR_A_LOT = {"pool": False, "load": None, "turn_size": None, "during": None, "share": 1.0}
_LAST_INSTANT = 7_258_118_400  # The year 2200.


@dataclass(frozen=True, slots=True)
class Route:
    """An order's own way through the plant, ISA-88's control recipe."""

    recipe: Recipe = field(hash=False)
    quantities: tuple[tuple[str, float], ...] = ()
    """The steps that went through at another quantity than the order has now."""
    undated: frozenset[str] = frozenset()
    """The operations that wait for something with no known end. They are planned with no unit, time or material."""


@dataclass(frozen=True, slots=True)
class Order:
    """One batch to make. `release`, `due` and `latest_end` are Unix times."""

    id: str
    recipe: str
    quantity: float = 0.0
    release: float | None = None
    due: float | None = None
    weight: float = 1.0
    after: tuple[str, ...] = ()
    """Orders that must be finished first."""
    after_start: tuple[str, ...] = ()
    """Orders that must have started first. A lot may so wait until a buffer has been drawn from."""
    lot_step: str | None = None
    """Makes this a lot, which runs this step alone. A PLC is told to start it by another action than a batch."""
    lot_unit: str | None = None
    """The unit that a lot was sized for, and the only one on which it may run."""
    batch: str | None = None
    """The id that the plant shows for this order, if that is not the order's own."""
    step_quantities: tuple[tuple[str, float], ...] = ()
    """Steps whose quantity is not their `share` of the order's. A 0 leaves the step out."""
    route: Route | None = field(default=None, repr=False)
    """Only the live agent sets it, for a batch that no longer follows the plant file's recipe."""
    latest_end: float | None = None
    """To end after this is a breach."""
    maintains: str | None = None
    """Makes this the maintenance of a unit, and no batch."""

    @property
    def shape(self) -> tuple[object, ...]:
        """Orders of one shape have the same operations, on the same units."""
        bound_to = self.lot_unit or self.maintains
        return self.recipe, self.quantity, self.step_quantities, self.lot_step, bound_to, self.route


def recipe_of(plant: Plant, order: Order) -> Recipe:
    return order.route.recipe if order.route else plant.recipes[order.recipe]


def route_of(plant: Plant, order: Order) -> Route:
    """Its own, or else one that is just its recipe."""
    return order.route or Route(recipe_of(plant, order))


def fresh_from(plant: Plant, order: Order) -> float | None:
    """The order must not end before this, or its batch would be stale when it is due."""
    fresh_s = recipe_of(plant, order).fresh_for
    return order.due - fresh_s if fresh_s and order.due is not None and order.lot_step is None else None


def steps_of(plant: Plant, order: Order) -> tuple[Step, ...]:
    """The steps that the order goes through. A lot's one step comes without the keys that divide or group batches."""
    recipe, own = recipe_of(plant, order), dict(order.step_quantities)
    if order.lot_step is not None:
        return (recipe.named[order.lot_step].model_copy(update=_NOT_FOR_A_LOT),)
    return tuple(step for step in recipe.steps if own.get(step.name) != 0) if own else recipe.steps


def quantity_of(order: Order, step: Step) -> float:
    """What goes through the step, in all its turns together."""
    own = dict(order.step_quantities + (order.route.quantities if order.route else ()))
    return own.get(step.name, order.quantity * step.share)


def portions(quantity: float, size: float) -> int:
    """Into how many parts a quantity must go for none to be above `size`."""
    return max(1, math.ceil(quantity / size - QUANTITY_SLACK))


def order_fault(plant: Plant, order: Order) -> str | None:
    """Why the order is invalid in itself, if it is. How it stands to other orders is not looked at."""
    if not order.id.strip():
        return "the order has no id"
    if not order.id.isprintable() or order.id != order.id.strip():
        return f"the order id {quote(order.id)} has a control character in it, or space around it"
    if order.id in (".", ".."):
        return f"the order id {quote(order.id)} cannot be part of a web address"
    if len(order.id.encode()) > MAX_ID_BYTES:
        return f"the order id {quote(order.id)} is longer than the {MAX_ID_BYTES} bytes that a PLC's string holds"
    cause = recipe_fault(plant, order) or _number_fault(order) or step_fault(plant, order)
    cause = cause or _division_fault(plant, order)
    if cause is None and order.id in (*order.after, *order.after_start):
        cause = "it cannot come after itself"
    return cause and f"order {order.id}: {cause}"


def recipe_fault(plant: Plant, order: Order) -> str | None:
    """Why the plant file has no way to make the order, if it has none."""
    if not order.recipe:
        return "it has no recipe"
    if order.recipe not in plant.recipes:
        return unknown("recipe", order.recipe, plant.recipes)
    steps = [step.name for step in plant.recipes[order.recipe].steps]
    if order.lot_step is None:
        return None if order.lot_unit is None else "only a lot can be bound to a unit"
    if order.lot_step not in steps:
        return unknown("step", order.lot_step, steps)
    if order.lot_unit is not None and order.lot_unit not in plant.placements(order.recipe, order.lot_step):
        return f"{order.lot_step} cannot run on {quote(order.lot_unit)}"
    return None


def step_fault(plant: Plant, order: Order) -> str | None:
    names = plant.recipes[order.recipe].before
    if strange := [name for name, quantity in order.step_quantities if name not in names and quantity]:
        return f"it has a quantity for the step {quote(strange[0])}, which {order.recipe} does not have"
    if not (steps := steps_of(plant, order)):
        return "it leaves out every step"
    for step in steps:
        if step.during and all(other.name != step.during.step for other in steps):
            return f"it leaves out {step.during.step}, but not {step.name}, which is done in that step"
        if step.turn_size and quantity_of(order, step) > MOST_TURNS * step.turn_size:
            return f"{step.name} would take more than the limit of {MOST_TURNS} turns"
    return None


def drawing_from(recipe: Recipe, source: Step) -> list[Step]:
    """The steps into whose units the batch goes from this one."""
    return [step for step in recipe.steps if step.units and recipe.before[step.name][:1] == (source.name,)]


def packages(recipe: Recipe) -> dict[str, list[Step]]:
    """The steps that divide a batch among them, as canning and kegging do, each with those that follow it alone."""
    for source in reversed(recipe.steps):
        drawing = drawing_from(recipe, source)
        if len(drawing) > 1 and sum(step.share for step in drawing) <= source.share + QUANTITY_SLACK:
            chains = {step.name: [step] for step in drawing}
            for step, chain in ((step, chain) for step in recipe.steps for chain in chains.values()):
                if (before := set(recipe.before[step.name])) and before <= {each.name for each in chain}:
                    chain.append(step)
            return chains
    return {}


def _division_fault(plant: Plant, order: Order) -> str | None:
    """Steps that draw side by side from one step, as canning and kegging do, divide its quantity among them."""
    recipe, own = plant.recipes[order.recipe], dict(order.step_quantities)
    for source in recipe.steps if own and order.quantity else ():
        drawing = drawing_from(recipe, source)
        given = [step.name in own for step in drawing]
        by_share = sum(step.share for step in drawing) <= source.share + QUANTITY_SLACK
        if len(drawing) < 2 or not any(given) or any(step.share > source.share for step in drawing):
            continue
        total, held = sum(quantity_of(order, step) for step in drawing), quantity_of(order, source)
        if (by_share or all(given)) and total > held * (1 + QUANTITY_SLACK) > 0:
            names = " and ".join(step.name for step in drawing)
            return f"{names} take {total:g} together, and {source.name} has only {held:g}"
    return None


def _number_fault(order: Order) -> str | None:
    of_steps = ((f"quantity.{name}", quantity) for name, quantity in order.step_quantities)
    for name, number in (("quantity", order.quantity), ("weight", order.weight), *of_steps):
        if not 0 <= number <= MAX_NUMBER:
            return f"its {name} must be between 0 and {MAX_NUMBER:g}, not {number:g}"
    for name, instant in (("release", order.release), ("due", order.due), ("latest_end", order.latest_end)):
        if instant is not None and not (math.isfinite(instant) and 0 <= instant < _LAST_INSTANT):
            return f"its {name} time must be between 1970 and 2199"
    return None
