"""Warnings about a plant file or its orders: what is allowed, but probably a mistake."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from batchpace.files.yaml.infeasibility import infeasibilities
from batchpace.files.yaml.plant_file import with_lines
from batchpace.files.yaml.recipe_faults import usual_fortnight
from batchpace.files.yaml.tag_rules import follow_cautions
from batchpace.model.calendars import has_run_out, open_spans, unix
from batchpace.model.changeovers import ChangeoverTable
from batchpace.model.loads import why_alone
from batchpace.model.operations import eligible_units, operations
from batchpace.model.orders import Order, fresh_from, portions
from batchpace.model.plant import Plant
from batchpace.model.recipes import Recipe, Storage
from batchpace.model.settings import Mode
from batchpace.model.times import spell_duration, spell_time
from batchpace.model.wording import listing

_LEAST_TIMEOUT_S = 2.0


def plant_cautions(plant: Plant) -> Iterator[str]:
    if not any(plant.objective.model_dump().values()):
        yield "every weight of the objective is 0, so any plan counts as best"
    if plant.control.heartbeat_timeout < _LEAST_TIMEOUT_S:
        yield "a PLC's heartbeat moves once a second, so a heartbeat_timeout under 2 s will lose healthy links"
    yield from follow_cautions(plant)
    setpoints: dict[str, set[str]] = {}
    for name, recipe in plant.recipes.items():
        yield from (f"recipe {name}: {caution}" for caution in _recipe_cautions(recipe))
        yield from (f"recipe {name}: {caution}" for caution in _dead_ends(plant, name))
        yield from (f"recipe {name}: {caution}" for caution in _during_cautions(plant, name))
        for step in recipe.steps:
            for unit in plant.placements(name, step.name):
                setpoints.setdefault(unit, set()).update(step.setpoints)
    for name, spec in plant.units.items():
        if name not in setpoints:
            yield f"no step can run on the unit {name}"
        elif idle := [limit for limit in spec.limits if limit not in setpoints[name]]:
            yield f"the unit {name} has limits for {listing(idle)}, which no step on it sets"
        if spec.mode == Mode.AUTO and name not in plant.handshake_units:
            yield f"the unit {name} follows `{plant.follows(name)}`, so it is never commanded, even with `mode: auto`"
    yield from _load_cautions(plant)
    yield from _unused(plant)
    for name, table in plant.changeovers.items():
        yield from (f"changeover table {name}: {caution}" for caution in _table_cautions(plant, table))
    yield from _overtime(plant)


def _table_cautions(plant: Plant, table: ChangeoverTable) -> Iterator[str]:
    alone = plant.recipes.keys() - plant.families.values()
    for pair in table.pairs:
        if pair.before == pair.after and pair.before and len(pair.before) == 1 and pair.before[0] in alone:
            yield f"the pair from {pair.before[0]} to itself never applies; use `same`"
    if own := [
        name for name, row in table.matrix.items() if name in alone and row.get(name, 0) not in (0, table.same.time)
    ]:
        yield f"the matrix's time from a recipe to itself never applies ({listing(own, 3)}); use `same`"
    if table.matrix and table.other.cost and plant.objective.changeover:
        yield "the changeovers in the matrix cost nothing, while `other` has a cost"
    if table.same_family and not plant.families:
        yield "`same_family` never applies, since no recipe has a `family`"


def _load_cautions(plant: Plant) -> Iterator[str]:
    loaded: dict[str, set[str | None]] = {unit: set() for unit in plant.shared_units}
    for name, recipe in plant.recipes.items():
        # It has two turns of each step that has turns.
        order = Order("", name, 2 * max((step.turn_size or 0.0) / step.share for step in recipe.steps))
        for step in (step for step in recipe.steps if step.load):
            units = plant.shared_units.intersection(plant.placements(name, step.name))
            for unit in units:
                loaded[unit].add(step.load)
            if not units:
                yield f"recipe {name}: the `load` of {step.name} has no effect, since none of its units has `batches`"
            own = (each for each, operation in operations(plant, order).items() if operation.step is step)
            if cause := why_alone(plant, order, next(own)):
                yield f"recipe {name}: {step.name} shares no load, since {cause}"
    for unit in sorted(unit for unit, loads in loaded.items() if not loads):
        yield f"the unit {unit} takes one batch at a time, since no step on it has a `load`"
    pausing = {(step.load, step.works_in) for recipe in plant.recipes.values() for step in recipe.steps if step.load}
    for load in sorted(load for load, count in Counter(load for load, _ in pausing).items() if count > 1):
        yield f"steps with the load {load} differ in `works_in`, and only those that pause alike go in together"


def _overtime(plant: Plant) -> Iterator[str]:
    """A step's own `works_in` takes the place of its unit's, where one may think that both hold."""
    found: dict[tuple[str, str], dict[str, None]] = {}
    for name, recipe in plant.recipes.items():
        for step in recipe.steps:
            for unit in plant.pausing_units.intersection(plant.placements(name, step.name)) if step.works_in else ():
                calendars = str(step.works_in), str(plant.units[unit].works_in)
                found.setdefault(calendars, {})[f"{name}/{step.name}"] = None
    for (own, units), steps in sorted(found.items()):
        span = usual_fortnight(plant, (own, units))
        if not set(open_spans(plant, (own,), *span)) <= set(open_spans(plant, (own, units), *span)):
            yield (
                f"{listing(steps, 3)} works in {own}, in place of its unit's calendar, "
                f"so it can run while {units} is closed"
            )


def _unused(plant: Plant) -> Iterator[str]:
    steps, tables = [step for recipe in plant.recipes.values() for step in recipe.steps], plant.changeovers.values()
    moved = {name for step in steps for name in (*step.uses, *step.makes)}
    yield from (f"no step uses or makes the material {name}" for name in plant.materials if name not in moved)
    used = {unit.changeover for unit in plant.units.values()}
    yield from (f"no unit uses the changeover table {name}" for name in plant.changeovers if name not in used)
    works = [work for unit in plant.units.values() for work in unit.maintenance]
    needed = {name for needs in (each.needs for group in (steps, tables, works) for each in group) for name in needs}
    yield from (f"no step or cleaning needs the resource {name}" for name in plant.resources if name not in needed)
    followed = {name for step in steps for name in (step.starts_in, step.fits_in, step.works_in)}
    followed |= {table.starts_in for table in tables} | {unit.works_in for unit in plant.units.values()}
    followed |= {work.starts_in for work in works}
    followed |= {name for counts in plant.resources.values() if isinstance(counts, dict) for name in counts}
    yield from (f"nothing follows the calendar {name}" for name in plant.calendars if name not in followed)


def _recipe_cautions(recipe: Recipe) -> Iterator[str]:
    steps = {step.name: step for step in recipe.steps}
    followed = {name for earlier in recipe.before.values() for name in earlier}
    for step in recipe.steps:
        earlier = [steps[name] for name in recipe.before[step.name]]
        if step.same_unit and not earlier[0].holds:
            yield (
                f"{step.name} has `same_unit`, but {earlier[0].name} does not hold the unit, "
                f"so another batch may use it in between; add `holds: true` to {earlier[0].name}"
            )
        elif step.transfer and not any(before.holds for before in earlier):
            cause = f"{earlier[0].name} does not hold its unit" if earlier else "no step comes before it"
            yield f"the transfer of {step.name} has no effect, since {cause}"
        later = [other for other in recipe.steps if step.name in recipe.before[other.name]]
        tank = next((other.name for other in later if other.units and not other.turn_size), None)
        if step.turn_size and step.holds and tank and later[1:]:
            others = listing(other.name for other in later if other.name != tank)
            yield (
                f"the turns of {step.name} cannot fill the unit of {tank} one by one, since {others} comes after "
                f"{step.name} too. Each turn keeps its own unit until all have ended, so an order of more turns than "
                f"there are units cannot be planned; put {others} after another step"
            )
        for key, is_set in (("max_wait", step.max_wait is not None), ("min_wait", step.min_wait)):
            if is_set and step.name not in followed:
                yield f"the {key} of {step.name} has no effect, since no step follows it"


def _during_cautions(plant: Plant, name: str) -> Iterator[str]:
    recipe = plant.recipes[name]
    for step, during in ((step, step.during) for step in recipe.steps if step.during):
        host, places = recipe.named[during.step], plant.placements(name, during.step).values()
        longest_s = max((place.duration_s for place in places), default=host.duration or 0.0)
        grows = host.turn_size or host.pool or host.per_quantity or any(place.per_quantity_s for place in places)
        if during.at > longest_s and not grows:
            at, length = spell_duration(during.at), spell_duration(longest_s)
            yield f"{step.name} is to start {at} into {host.name}, which has ended after {length}"
        for later in (later for later in recipe.steps if later.units and recipe.before[later.name] == (step.name,)):
            yield f"{later.name} comes after {step.name} alone, so it may start while {host.name} still runs"


def _dead_ends(plant: Plant, recipe: str) -> Iterator[str]:
    for step in plant.recipes[recipe].steps:
        for name in plant.recipes[recipe].before[step.name] if step.transfer and step.units else ():
            units = {*plant.placements(recipe, name), *plant.placements(recipe, step.name)}
            if plant.step(recipe, name).holds and len(units) == 1:
                yield (
                    f"{step.name} can never start, since its transfer would be from {min(units)} into itself; "
                    "give it `same_unit: true` in place of its units and transfer"
                )


def order_cautions(
    plant: Plant, orders: Sequence[Order], start: float, plant_file: Path | None = None
) -> Iterator[str]:
    """With `plant_file`, a caution that is about one of its keys names the line."""
    for order in orders:
        if cause := why_no_unit(plant, order):
            yield f"order {order.id} cannot be made: {cause}"
        if order.due is not None and order.due < max(order.release or start, start):
            moment = "the start" if order.due < start else "its release"
            yield f"order {order.id} is due on {spell_time(order.due, plant.zone)}, before {moment}"
        soonest = max(order.release or start, start, fresh_from(plant, order) or start)
        if order.latest_end is not None and order.latest_end < soonest:
            yield f"order {order.id} has a latest_end, yet may not end before {spell_time(soonest, plant.zone)}"
    yield from dict.fromkeys(caution for order in orders for caution in _rounds(plant, order))
    if found := list(infeasibilities(plant, orders)):
        yield from with_lines(plant_file, found) if plant_file else (cause for _, cause in found)
    yield from (
        f"the calendar {name} has no date left" for name in plant.calendars if has_run_out(plant, [name], start)
    )
    for unit, spec in plant.units.items():
        for work in (work for work in spec.maintenance if unix(plant, work.ends) <= start):
            yield f"the {work.name} of {unit} is not planned, since its window closed on {work.ends:%Y-%m-%d}"
    yield from _lot_key_cautions(plant, orders)
    yield from due_cautions(plant, (order.due for order in orders))


def due_cautions(plant: Plant, dues: Iterable[float | None]) -> Iterator[str]:
    if not plant.objective.tardiness and any(due is not None for due in dues):
        yield "orders have due times, but the objective gives `tardiness` no weight"


def _lot_key_cautions(plant: Plant, orders: Sequence[Order]) -> Iterator[str]:
    """The keys that size and price lots have no effect on orders."""
    recipes = dict.fromkeys(order.recipe for order in orders)
    steps = [(f"{name}/{step.name}", step) for name in recipes for step in plant.recipes[name].steps]
    if found := [where for where, step in steps if step.storage != Storage()]:
        yield f"`storage` binds lots, and not orders; for a limited tank, use `materials`: {listing(found, 3)}"
    if found := [where for where, step in steps if step.yield_ != 1]:
        yield f"`yield` sizes lots, and not orders; for a step's quantity, use `share`: {listing(found, 3)}"
    if recipes and (found := [name for name, unit in plant.units.items() if unit.wear]):
        yield f"`wear` shrinks lots, and not the capacity for orders: {listing(found, 3)}"


def _rounds(plant: Plant, order: Order) -> Iterator[str]:
    """Rounds take a batch to wait in a buffer. Steps that hold it or spoil it suggest that the plant has none."""
    chain = operations(plant, order)
    for operation in chain.values():
        step, earlier = operation.step, (chain[name].step for name in operation.after)
        tied = step.pool and (step.holds or any(before.holds or before.max_wait is not None for before in earlier))
        if tied and step.units:
            smallest = min(plant.placements(order.recipe, step.name), key=lambda unit: plant.units[unit].capacity)
            if portions(operation.quantity, plant.units[smallest].capacity) > 1:
                yield (
                    f"recipe {order.recipe}: an order larger than {smallest} may go through the pooled step "
                    f"{step.name} in rounds, on units too small to take it at once. No hold or max_wait covers the "
                    "part that waits. If the PLC cannot run rounds, pin the step or split the order"
                )


def why_no_unit(plant: Plant, order: Order) -> str | None:
    for name, operation in operations(plant, order).items():
        listed = [plant.units[unit] for unit in plant.placements(order.recipe, operation.origin)]
        if listed and not eligible_units(plant, order, name):
            step, largest = operation.step.name, max(unit.capacity for unit in listed)
            cause = f"no unit for {step} has that between its min_load and its capacity"
            if operation.quantity > largest:
                cause = f"the largest unit for {step} holds {largest:g}"
            return f"its quantity is {operation.quantity:g}, and {cause}"
    return None
