"""What an order asks of the plant: its operations, which units fit them, and how long they take there."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

from batchpace.model.orders import QUANTITY_SLACK, Order, portions, quantity_of, recipe_of, steps_of
from batchpace.model.plant import Placement, Plant
from batchpace.model.process_models import Model
from batchpace.model.recipes import TURN_MARK, Step

_MOST_REMEMBERED = 5_000


@dataclass(frozen=True, slots=True)
class Operation:
    """A step of an order, or one turn of it. Operations refer to each other by name."""

    name: str
    """The step's, or like `mash#2` for a turn."""
    step: Step
    quantity: float
    turn: int | None = None
    turns: tuple[str, ...] = ()
    """All turns of the step, if it has a `turn_size`."""
    after: tuple[str, ...] = ()
    """Those that it comes directly after."""
    followers: tuple[str, ...] = ()
    """Those that come directly after it."""
    host: str | None = None
    """For `same_unit`, the one in whose units it runs."""
    origin: str = ""
    """The step whose `units` it runs on: its own, or that of its first host."""
    empties_early: bool = False
    """It is a turn, other than the last, that goes into its follower's unit as soon as it ends."""
    during: str | None = None
    """The one from whose start it counts, if its step has `during`."""

    @property
    def holds(self) -> bool:
        """Whether the batch stays in its units for a follower."""
        return self.step.holds and bool(self.followers)

    @property
    def max_wait_s(self) -> float | None:
        """The longest time until each follower starts, if there is a limit."""
        return self.step.max_wait if self.followers and not self.empties_early else None


def operations(plant: Plant, order: Order) -> Mapping[str, Operation]:
    """The order's operations by name, each after those that it follows. Orders that are alike share the mapping."""
    own = order.route and (order.route.quantities, order.route.undated)
    memo, shape = recipe_of(plant, order).memo, (order.quantity, order.step_quantities, order.lot_step, own)
    found: Mapping[str, Operation] | None = memo.get(shape)
    if found is None:
        if len(memo) >= _MOST_REMEMBERED:
            memo.clear()
        found = memo[shape] = _expand(plant, order)
    return found


def finishing(plant: Plant, order: Order) -> list[str]:
    """The operations that give the product: the last ones, but for those on no unit if there are others."""
    lasts = [each for each in operations(plant, order).values() if not each.followers]
    return [each.name for each in [each for each in lasts if each.step.units or each.host] or lasts]


def step_of(plant: Plant, order: Order, name: str) -> Step:
    """The step of the order's route that has this name, or of which it names a turn."""
    operation = operations(plant, order).get(name)
    return operation.step if operation else recipe_of(plant, order).named[name]


def placements_of(plant: Plant, order: Order, name: str) -> dict[str, Placement]:
    """Every unit on which this step or turn of the order's route can run, whatever the quantity."""
    if order.route is None:
        return plant.placements(order.recipe, name)
    if name in order.route.undated:
        return {}
    return plant.placements_in(order.route.recipe)[step_of(plant, order, name).name]


def eligible_units(plant: Plant, order: Order, name: str) -> list[str]:
    """The units that can take the operation, alone or in a pool. For `same_unit`, those that the batch can be in."""
    chain = operations(plant, order)
    operation = chain[name]
    listed = placements_of(plant, order, operation.origin)
    if is_pooled(plant, order, name):
        return list(listed)
    hosts = eligible_units(plant, order, operation.host) if operation.host else listed
    return [unit for unit in hosts if fits(plant, order, name, (unit,))]


def is_pooled(plant: Plant, order: Order, name: str) -> bool:
    """Whether several units may share the operation."""
    return step_of(plant, order, operations(plant, order)[name].origin).pool


def fits(plant: Plant, order: Order, name: str, units: Collection[str]) -> bool:
    """Whether the operation can run on exactly these units."""
    operation = operations(plant, order)[name]
    listed = placements_of(plant, order, operation.origin)
    if order.lot_unit is not None:
        return tuple(units) == (order.lot_unit,)
    if not listed or not units:
        return not listed and not units
    pooled = is_pooled(plant, order, name)
    if not all(map(listed.__contains__, units)) or (len(units) > 1 and not pooled):
        return False
    if not operation.quantity or (pooled and operation.host):
        return True
    most = sum(plant.units[unit].capacity for unit in units)
    load = operation.quantity / (portions(operation.quantity, most) if pooled else 1)
    return sum(plant.units[unit].min_load for unit in units) - QUANTITY_SLACK <= load <= most * (1 + QUANTITY_SLACK)


def duration_s(plant: Plant, order: Order, name: str, units: Collection[str]) -> float:
    """The operation's nominal working time on these units. Pauses come on top."""
    operation = operations(plant, order)[name]
    step, quantity = operation.step, operation.quantity
    if not step.units:
        return (step.duration or 0.0) + step.per_quantity * quantity
    count, longest_s = rounds(plant, order, operation, units), 0.0
    for unit in units or ("",):
        placement = _placement(plant, order, step, unit)
        longest_s = max(longest_s, placement.duration_s * count + placement.per_quantity_s * quantity)
    return longest_s


def shortest_lead_s(plant: Plant, order: Order) -> float:
    """Along its longest chain of steps, each on its quickest unit, and with no wait but `min_wait`."""
    chain, starts_s, ends_s = operations(plant, order), dict[str, float](), dict[str, float]()
    for name, operation in chain.items():
        units = eligible_units(plant, order, name) if operation.step.units else []
        choices = [units] if operation.step.pool else [[unit] for unit in units]
        ready_s = max((ends_s[other] + chain[other].step.min_wait for other in operation.after), default=0.0)
        if operation.during and operation.step.during:
            ready_s = starts_s[operation.during] + operation.step.during.at
        starts_s[name] = ready_s
        ends_s[name] = ready_s + min(duration_s(plant, order, name, each) for each in choices or [[]])
    return max(ends_s.values())


def rounds(plant: Plant, order: Order, operation: Operation, units: Collection[str]) -> int:
    """How often a pool must be filled for the whole quantity to go through."""
    if not (operation.step.pool and operation.step.units and units):
        return 1
    return portions(operation.quantity, sum(plant.units[u].capacity if u in plant.units else math.inf for u in units))


def model_of(plant: Plant, order: Order, name: str, units: tuple[str, ...]) -> Model | None:
    """The step's model on the first of the units, whose sensor stands for a pool."""
    step = step_of(plant, order, name)
    return _placement(plant, order, step, units[0] if units else "").model if step.units else step.model


def spread_of(plant: Plant, order: Order, name: str, units: tuple[str, ...]) -> float:
    """How much its time varies from batch to batch, by its model or else its step."""
    if (model := model_of(plant, order, name, units)) is None:
        return step_of(plant, order, name).spread
    if model.drift is None:
        return model.rate_spread
    # A drift that is quick beside the step evens out within it.
    lasting = min(1.0, 2 * model.drift.time_constant / (duration_s(plant, order, name, units) or 1.0))
    return max(model.rate_spread, model.drift.sd * math.sqrt(lasting))


def pause_calendars(plant: Plant, step: Step, units: Collection[str]) -> tuple[str, ...]:
    """The calendars that must all be open for the step to work on these units."""
    if step.works_in:
        return (step.works_in,)
    if plant.pausing_units.isdisjoint(units):
        return ()
    return tuple(
        sorted({name for unit in units if unit in plant.pausing_units and (name := plant.units[unit].works_in)})
    )


def _placement(plant: Plant, order: Order, step: Step, unit: str) -> Placement:
    # An operator can start a step on a unit that the recipe does not list. It is then taken to be the slowest.
    placements = placements_of(plant, order, step.name)
    if not placements:  # Its units have gone from the plant file since it ran.
        return Placement(duration_s=max(choice.duration for choice in step.units.values()), model=step.model)
    return placements.get(unit) or max(placements.values(), key=lambda placement: placement.duration_s)


def _expand(plant: Plant, order: Order) -> dict[str, Operation]:
    recipe, kept = recipe_of(plant, order), {step.name: step for step in steps_of(plant, order)}
    found: dict[str, Operation] = {}
    followers: dict[str, list[str]] = {}
    # A step's turns, or those that it came after if it is left out.
    stands_for: dict[str, list[list[Operation]]] = {}
    for step in (kept.get(each.name, each) for each in recipe.steps):
        earlier = [turns for name in recipe.before[step.name] for turns in stands_for[name]]
        if step.name not in kept:
            stands_for[step.name] = list({id(turns): turns for turns in earlier}.values())
            continue
        stands_for[step.name] = [turns := _turns(step, quantity_of(order, step), earlier)]
        if step.during and step.during.step in kept:
            turns[0] = replace(turns[0], during=stands_for[step.during.step][0][0].name)
        for operation in stands_for[step.name][0]:
            found[operation.name], followers[operation.name] = operation, []
            for name in operation.after:
                followers[name].append(operation.name)
    for name, operation in found.items():
        if later := followers[name]:
            fills = operation.step.holds and len(later) == 1 and found[later[0]].step.units
            early = bool(fills and found[later[0]].turn is None and operation.turns and name != operation.turns[-1])
            found[name] = replace(operation, followers=tuple(later), empties_early=early)
    return _left_open(found, order.route.undated) if order.route else found


def _left_open(chain: dict[str, Operation], undated: frozenset[str]) -> dict[str, Operation]:
    """A batch waits for its undated operations where it is, and no limit counts to a start that has no date."""
    for name, each in chain.items():
        if name in undated:
            moment = Step.model_construct(name=name, duration=1.0)
            chain[name] = Operation(name, moment, 0.0, after=each.after, followers=each.followers, origin=name)
        elif not undated.isdisjoint(each.followers):
            chain[name] = replace(each, step=each.step.model_copy(update={"max_wait": None}), empties_early=False)
    return chain


def _turns(step: Step, quantity: float, earlier: list[list[Operation]]) -> list[Operation]:
    count = portions(quantity, step.turn_size) if step.turn_size else 1
    names = tuple(f"{step.name}{TURN_MARK}{turn}" for turn in range(1, count + 1)) if step.turn_size else ()
    own = step.turn_size, quantity / count, count
    found = []
    for place, name in enumerate(names or (step.name,)):
        followed = [
            [turns[place]] if (turns[0].step.turn_size, turns[0].quantity, len(turns)) == own else turns
            for turns in earlier
        ]
        host = followed[0][-1] if step.same_unit and followed else None
        after = tuple(dict.fromkeys(other.name for turns in followed for other in turns))
        turn, origin = place + 1 if names else None, host.origin if host else step.name
        found.append(Operation(name, step, own[1], turn, names, after, (), host.name if host else None, origin))
    return found
