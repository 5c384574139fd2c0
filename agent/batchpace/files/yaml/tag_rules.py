"""What is wrong with the tags of a plant that is otherwise sound, and which of its keys the agent cannot honour."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import combinations

from batchpace.model.addresses import metric_address, node_address, topic_address
from batchpace.model.connections import Connection
from batchpace.model.phases import example_phase, phases_of, shows
from batchpace.model.plant import Plant
from batchpace.model.recipes import Step
from batchpace.model.settings import Follow
from batchpace.model.tags import (
    SETPOINT,
    SIGNAL,
    Place,
    Tag,
    TagMap,
    carrier_of,
    own_tags,
    possible_tags,
    status_tags,
    tag_maps,
    unit_signals,
)
from batchpace.model.wording import listing, nearest, quote, unknown

_Fault = tuple[Place, str]


def tag_faults(plant: Plant) -> Iterator[_Fault]:
    maps = tag_maps(plant)
    yield from _misplaced_keys(plant, maps)
    yield from _unknown_names(plant, maps)
    yield from _split_pools(plant)
    taken: dict[object, Tag] = {}
    for tag_map in maps.values():
        connection = tag_map.connection
        server = connection.host, connection.port
        if connection.speaks.polled and tag_map.units:
            cause = f"so {listing(tag_map.units)} must have `follow: tags` or `operator`"
            yield ("connections", tag_map.name), f"the agent only reads {connection.speaks.title}, {cause}"
            continue
        for tag in tag_map.tags.values():
            try:
                spot = _spot(tag, connection)
            except ValueError as fault:
                yield tag.place, f"the address of {tag}, {tag.address!r}, {fault}"
                continue
            first = taken.setdefault((server, spot), tag)
            if connection.protocol == "mqtt" and tag.path and not first.written:
                first = taken.setdefault((server, spot, tag.path), tag)
            if first is not tag and not all(one.signal or one.followed for one in (first, tag)):
                blamed = max(tag.place, first.place, key=len)
                yield blamed, f"{first} and {tag} have the same address, {tag.address!r}; only sensors may share one"


def _spot(tag: Tag, connection: Connection) -> object:
    """What two tags must not share."""
    if any(word not in tag.unit + tag.name for word in re.findall(r"\{\w*\}", tag.address)):
        raise ValueError("has a placeholder other than {unit} and {tag}")
    if connection.protocol == "opcua":
        if (node := node_address(tag.address, connection.namespace)).member and tag.written:
            raise ValueError("has a member, but the agent writes whole nodes")
        return node
    if parse := connection.speaks.polled:
        if tag.written:
            raise ValueError(f"is on {connection.speaks.title}, which the agent only reads")
        return parse(tag.address)
    address = topic_address(tag.address)
    if metric_address(tag.address) and not (tag.signal or tag.followed or tag.name == "heartbeat"):
        raise ValueError("is a Sparkplug metric, which can be a sensor or a tag of a unit with `follow: tags`")
    if tag.written and address.path:
        raise ValueError("has a path, but the agent publishes whole messages")
    if address.scaling and not (tag.signal or tag.followed):
        raise ValueError("has a scale, which only a sensor or a followed tag can have")
    return address.topic


def _misplaced_keys(plant: Plant, maps: Mapping[str, TagMap]) -> Iterator[_Fault]:
    for name, unit in plant.units.items():
        if unit.occupied and plant.follows(name) != Follow.TAGS:
            cause = f"`occupied` is for a unit with `follow: tags`, and {name} follows `{plant.follows(name)}`"
            yield ("units", name, "occupied"), cause
    reached = set(map(plant.connection_of, plant.units))
    for name, connection in plant.connections.items():
        if name not in reached and not connection.sensors:
            yield ("connections", name), f"no unit uses the connection {name}, and it has no `sensors`"
    for name, tags in maps.items():
        if tags.units and not tags.connection.codes_of("complete"):
            yield ("connections", name, "states"), "`states` replaces the whole table, so it needs a code for complete"


def _unknown_names(plant: Plant, maps: Mapping[str, TagMap]) -> Iterator[_Fault]:
    """A tag that the unit would have if it were followed in another way is known, and earns only a warning."""
    signals = unit_signals(plant)
    setpoints = {
        SETPOINT + name for recipe in plant.recipes.values() for step in recipe.steps for name in step.setpoints
    }
    used: dict[str, set[str]] = {unit: set() for unit in plant.units}
    for unit, tag in (key for tags in maps.values() for key in tags.tags if key[0]):
        used[unit].add(tag)
    for name, connection in plant.connections.items():
        here, known = ("connections", name), {"sim_clock", *(tag for tag, *_ in own_tags(connection))}
        spare = {tag for handshake in (True, False) for tag, *_ in possible_tags(connection, handshake)} | setpoints
        for unit in (unit for unit in plant.units if plant.connection_of(unit) == name):
            own = used[unit] if plant.follows(unit) == Follow.HANDSHAKE else used[unit] | spare
            own = {tag for tag in own if tag not in signals[unit] or carrier_of(plant, unit, tag) == name}
            spares = _spare_sensors(plant, unit, signals[unit])
            yield from _not_among(("units", unit, "tags"), plant.units[unit].tags, own | {*spares}, "tag")
            known |= own
        yield from _not_among((*here, "tags"), connection.tags, known | _sensor_tags(connection), "tag")
        yield from _not_among((*here, "sensors"), connection.sensors, plant.units, "unit")
        for unit, listed in connection.sensors.items():
            if unit in plant.units:
                yield from _not_among((*here, "sensors", unit), listed, signals[unit], "signal tag")
                for tag in listed:
                    if (carrier := carrier_of(plant, unit, tag)) != name:
                        yield (*here, "sensors", unit, tag), f"{unit}.{tag} is already among the sensors of {carrier}"


def _spare_sensors(plant: Plant, unit: str, signals: Collection[str]) -> list[str]:
    """The sensors of a followed unit that no model uses yet. One that is nearly the name of a missing one is a slip."""
    if plant.follows(unit) == Follow.HANDSHAKE:
        return []
    named = plant.units[unit].tags
    missing = [tag.removeprefix(SIGNAL) for tag in signals if tag not in named]
    others = (tag for tag in named if tag.startswith(SIGNAL) and tag not in signals)
    return [tag for tag in others if not nearest(tag.removeprefix(SIGNAL), missing)]


def _sensor_tags(connection: Connection) -> set[str]:
    return {tag for listed in connection.sensors.values() for tag in listed}


def _not_among(place: Place, given: Iterable[str], known: Collection[str], what: str) -> Iterator[_Fault]:
    for name in given:
        if name not in known:
            yield (*place, name), unknown(what, name, sorted(known))


def _split_pools(plant: Plant) -> Iterator[_Fault]:
    for recipe, spec in plant.recipes.items():
        for step in (step for step in spec.steps if step.pool):
            units = [unit for unit in plant.placements(recipe, step.name) if plant.follows(unit) == Follow.HANDSHAKE]
            for unit in units:
                if "," in unit:
                    yield ("units", unit), f"{unit!r} shares a pooled step, so its name may hold no comma"
                if plant.connection_of(unit) != plant.connection_of(units[0]):
                    cause = f"{unit} and {units[0]} share the pooled step {step.name}, so they need one connection"
                    yield ("units", unit), cause


def follow_cautions(plant: Plant) -> Iterator[str]:
    """Keys that have no effect, given how each unit is followed."""
    maps = tag_maps(plant)
    yield from _unused_tags(plant, maps)
    yield from _shared_statuses(maps)
    statuses = {unit: status_tags(plant, unit) for unit in plant.units}
    for unit, keys in plant.units.items():
        if plant.follows(unit) == Follow.TAGS and not (keys.occupied or {"batch", "step", "state"} & {*statuses[unit]}):
            yield (
                f"the unit {unit} follows `tags` but has nothing to follow, so people must report its steps; "
                "name `batch`, `step` or `state` in its `tags`, or give it `occupied`"
            )
    for name, recipe in plant.recipes.items():
        phased: list[tuple[Step, set[str]]] = []
        for step in recipe.steps:
            units = plant.placements(name, step.name)
            yield from (f"recipe {name}: {caution}" for caution in _step_cautions(plant, step, units))
            if with_tag := {unit for unit in units if "step" in statuses[unit]}:
                phased.append((step, with_tag))
            elif step.phases:
                yield f"recipe {name}: the `phases` of {step.name} have no effect, since its units have no `step` tag"
        yield from (f"recipe {name}: {caution}" for caution in _shared_phases(phased))


def _unused_tags(plant: Plant, maps: Mapping[str, TagMap]) -> Iterator[str]:
    used = {key for tags in maps.values() for key in tags.tags}
    signals = unit_signals(plant)
    for unit, keys in plant.units.items():
        if spares := _spare_sensors(plant, unit, signals[unit]):
            yield f"no model on the unit {unit} uses its {listing(spares)}, so the agent does not read that"
        if idle := [tag for tag in keys.tags if (unit, tag) not in used and tag not in spares]:
            yield f"the unit {unit} follows `{plant.follows(unit)}`, so the agent does not use its {listing(idle)}"
    for name, connection in plant.connections.items():
        if name in maps:
            here = {tag for _, tag in maps[name].tags}
            if idle := [tag for tag in connection.tags if tag not in here]:
                yield f"no unit on the connection {name} has the handshake, so the agent does not use {listing(idle)}"
        elif "connections" in plant.model_fields_set:
            yield f"the connection {name} is not opened, since no unit has a tag there and it has no `sensors`"


def _shared_statuses(maps: Mapping[str, TagMap]) -> Iterator[str]:
    """One sequencer may run a whole line, but more often a template lacks its {unit}."""
    for tags in maps.values():
        owners: dict[tuple[str, str], list[str]] = {}
        for tag in tags.tags.values():
            if tag.followed and tag.name in ("batch", "step", "state"):
                owners.setdefault((tag.name, tag.address), []).append(tag.unit)
        for (name, address), units in owners.items():
            if len(units) > 1:
                yield f"{listing(units)} all read their `{name}` from {quote(address)}"


def _step_cautions(plant: Plant, step: Step, units: Iterable[str]) -> Iterator[str]:
    for key in (key for key in ("steer", "request_finish") if getattr(step, key)):
        if watched := [unit for unit in units if plant.follows(unit) != Follow.HANDSHAKE]:
            yield f"the `{key}` of {step.name} has no effect on {listing(watched)}, which the agent never commands"


def _shared_phases(steps: list[tuple[Step, set[str]]]) -> Iterator[str]:
    for (first, here), (second, there) in combinations(steps, 2):
        if not here.isdisjoint(there):
            values = (value for step in (first, second) for value in (example_phase(step), *phases_of(step)))
            if both := next((value for value in values if shows(first, value) and shows(second, value)), None):
                yield f"the phase {quote(both)} means both {first.name} and {second.name} on {min(here & there)}"
