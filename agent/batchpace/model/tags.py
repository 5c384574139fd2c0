"""The tags that the agent and a PLC share, and the address of each on its server.

The tables give each tag's IEC 61131-3 type as the simulated plant serves it. A PLC may use any type that holds the
values. A setpoint `x` is the tag `sp_x` (REAL, written), and a signal `x` is `pv_x` (REAL, read).

On OPC UA the agent zeroes `cmd_seq` and `cmd_go`, writes the other command tags and the setpoints, reads them back,
and only then writes `cmd_seq`. Later it writes the same number to `cmd_go`. The PLC acts when
`cmd_go = cmd_seq > ack_seq`, and changes `revision` after the other status tags.
"""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

from batchpace.model.addresses import topic_address
from batchpace.model.connections import Connection
from batchpace.model.plant import Plant
from batchpace.model.protocols import PROTOCOLS
from batchpace.model.settings import Follow

STATUS = {
    "revision": "DINT",
    "state": "INT",
    "manual": "BOOL",
    "batch": "STRING",
    "recipe": "STRING",
    "step": "STRING",
    "started_beat": "DINT",
    "ended_beat": "DINT",
    "left_beat": "DINT",
    "ack_seq": "DINT",
    "answer": "INT",
}
COMMAND = {
    "cmd_seq": "DINT",
    "cmd_action": "INT",
    "cmd_batch": "STRING",
    "cmd_recipe": "STRING",
    "cmd_step": "STRING",
    "cmd_quantity": "REAL",
    "cmd_units": "STRING",  # Every unit of the step, this one first, joined by commas.
    "cmd_deadline": "DINT",
    "cmd_go": "DINT",
}
DISPLAY = {"predicted_end": "DT", "next_batch": "STRING", "planned_start": "DT"}
SETPOINT, SIGNAL = "sp_", "pv_"
FOLLOWED = ("batch", "recipe", "step", "state", "manual")
"""The status tags that a unit which follows `tags` may have."""
SIMULATOR = ("sim_start", "sim_clock")
"""The Unix times at which a simulated plant's clock began, and at which it stands."""

TEMPLATES = {name: protocol.template for name, protocol in PROTOCOLS.items()}
# No template moves these, so no real tag can stand there by accident.
_SIM_START = {"opcua": "nsu=urn:batchpace:simulator;s={unit}.start", "mqtt": "batchpace/simulator/{unit}/start"}
_LOT_SIZE = SETPOINT + "lot_size"
"""Only a plant that runs lots needs it."""
_OPTIONAL = {_LOT_SIZE, *DISPLAY}
_OCCUPIED_EVERY_S = 5.0, 60.0

Place = tuple[str, ...]
"""The keys that lead to a value in the plant file."""


@dataclass(frozen=True, slots=True)
class Tag:
    """One value on a server. `unit` is empty for the connection's own tags."""

    unit: str
    name: str
    type: str
    written: bool
    """By the agent. It reads the others."""
    address: str
    place: Place = field(compare=False)
    optional: bool = False
    followed: bool = False
    """Whether it is a status tag of a unit that follows `tags`."""

    @property
    def signal(self) -> str:
        """The signal that this tag carries, if it carries one."""
        return self.name.removeprefix(SIGNAL) if self.name.startswith(SIGNAL) else ""

    @property
    def topic(self) -> str:
        return topic_address(self.address).topic

    @property
    def path(self) -> str:
        """Where the value stands in the topic's JSON, if the address says so: `tilt/red#SG`."""
        return topic_address(self.address).path

    def __str__(self) -> str:
        return f"{self.unit}.{self.name}" if self.unit else self.name


@dataclass(frozen=True)
class TagMap:
    """Everything on one connection."""

    name: str
    connection: Connection
    units: tuple[str, ...]
    """The units that this connection's PLC runs by the handshake. Without any, it needs no heartbeat."""
    watched: frozenset[str]
    """The other units that have a tag here."""
    tags: Mapping[tuple[str, str], Tag]
    """By unit and name."""
    signals: Mapping[Tag, float]
    """The signal tags, each with the shortest `sample_every` of the models that use it."""
    steered: frozenset[Tag]
    """The setpoint tags that a step may steer."""

    @cached_property
    def used(self) -> tuple[Tag, ...]:
        """What the agent reads or writes. It does not look for a simulator's tags where it would not follow one."""
        looks = self.connection.may_be_simulated
        return tuple(tag for tag in self.tags.values() if looks or tag.unit or tag.name not in SIMULATOR)


def status_tags(plant: Plant, unit: str) -> tuple[str, ...]:
    """Those of `FOLLOWED` that the unit has. Only a unit that follows `tags` has any."""
    follows = plant.follows(unit) == Follow.TAGS
    return tuple(name for name in FOLLOWED if follows and _is_named(plant, unit, name))


def tag_maps(plant: Plant) -> dict[str, TagMap]:
    """The tags of each connection that has any."""
    setpoints: dict[str, dict[str, str]] = {unit: {_LOT_SIZE: "REAL"} for unit in plant.units}
    steered: set[tuple[str, str]] = set()
    for recipe, spec in plant.recipes.items():
        for step in (step for step in spec.steps if step.setpoints):
            for unit in plant.placements(recipe, step.name):
                setpoints[unit] |= {SETPOINT + name: "REAL" for name in step.setpoints}
                if step.steer:
                    steered.add((unit, SETPOINT + step.steer.setpoint))
    signals = unit_signals(plant)
    found: dict[str, list[Tag]] = {name: [] for name in plant.connections}
    for unit in plant.units:
        found[plant.connection_of(unit)] += _unit_tags(plant, unit, setpoints[unit])
    for unit, names in signals.items():
        for name in names:
            if carrier := carrier_of(plant, unit, name):
                found[carrier].append(_tag(plant, carrier, unit, name, "REAL"))
    maps = (_tag_map(plant, name, tags, signals, steered) for name, tags in found.items())
    return {tags.name: tags for tags in maps if any(name not in SIMULATOR for _, name in tags.tags)}


def unit_signals(plant: Plant) -> dict[str, dict[str, float]]:
    """Unit → signal tag → how often it should be sampled, in seconds."""
    signals: dict[str, dict[str, float]] = {unit: {} for unit in plant.units}
    for unit, signal, every_s in _signals(plant):
        signals[unit][SIGNAL + signal] = min(every_s, signals[unit].get(SIGNAL + signal, math.inf))
    return signals


def _signals(plant: Plant) -> Iterator[tuple[str, str, float]]:
    for recipe, spec in plant.recipes.items():
        for step in (step for step in spec.steps if step.model):
            for unit, placement in plant.placements(recipe, step.name).items():
                if model := placement.model:
                    yield from ((unit, signal, model.sample_every) for signal in model.signals)
    least_s, most_s = _OCCUPIED_EVERY_S
    for unit, keys in plant.units.items():
        if keys.occupied:
            yield unit, keys.occupied.signal, min(max(keys.occupied.for_s / 4, least_s), most_s)


def carrier_of(plant: Plant, unit: str, tag: str) -> str | None:
    """The connection of a signal tag. A unit that people report on has only the sensors that the file names."""
    for name, connection in plant.connections.items():
        if tag in connection.sensors.get(unit, ()):
            return name
    is_wired = plant.follows(unit) != Follow.OPERATOR or plant.units[unit].connection or _is_named(plant, unit, tag)
    return plant.connection_of(unit) if is_wired else None


def possible_tags(connection: Connection, handshake: bool) -> Iterator[tuple[str, str, bool]]:
    """The name and type of a unit's tags, but for signals and setpoints, and whether the agent writes each."""
    mqtt, read, written = connection.protocol == "mqtt", dict[str, str](), dict[str, str]()
    if handshake and mqtt:
        read = (STATUS if connection.status == "tags" else {"status": "JSON"}) | {"staged": "JSON"}
        written = {"command": "JSON", "cmd_go": "DINT"}
    elif handshake:
        read, written = STATUS, COMMAND
    else:
        read = {name: STATUS[name] for name in FOLLOWED}
    yield from ((name, type_, False) for name, type_ in read.items())
    yield from ((name, type_, True) for name, type_ in (written | ({"display": "JSON"} if mqtt else DISPLAY)).items())


def own_tags(connection: Connection) -> Iterator[tuple[str, str, bool]]:
    """The same for the tags of a connection with a handshake."""
    yield from (("heartbeat", "DINT", False), ("agent_heartbeat", "DINT", True))
    if connection.protocol == "mqtt":
        yield from (("agent_status", "STRING", True), ("plan", "JSON", True))


def _unit_tags(plant: Plant, unit: str, setpoints: Mapping[str, str]) -> Iterator[Tag]:
    here = plant.connection_of(unit)
    connection = plant.connections[here]
    if plant.follows(unit) == Follow.HANDSHAKE:
        rows = list(possible_tags(connection, handshake=True))
        if connection.protocol == "opcua":
            rows[-len(DISPLAY) : -len(DISPLAY)] = [(name, type_, True) for name, type_ in setpoints.items()]
        for name, type_, written in rows:
            yield _tag(plant, here, unit, name, type_, written, optional=name in _OPTIONAL)
        return
    statuses = status_tags(plant, unit)
    for name, type_, written in possible_tags(connection, handshake=False):
        if _is_named(plant, unit, name) if written else name in statuses:
            yield _tag(plant, here, unit, name, type_, written, followed=not written)


def _tag_map(
    plant: Plant, name: str, found: list[Tag], signals: Mapping[str, dict[str, float]], steered: set[tuple[str, str]]
) -> TagMap:
    connection, owners = plant.connections[name], dict.fromkeys(tag.unit for tag in found)
    commanded = [unit for unit in owners if plant.follows(unit) == Follow.HANDSHAKE]
    units = tuple(unit for unit in commanded if plant.connection_of(unit) == name)
    own = [
        _tag(plant, name, "", "sim_start", "LREAL", optional=True),
        _tag(plant, name, "", "sim_clock", "LREAL", optional=not connection.simulated),
    ]
    own = [] if connection.speaks.polled else own
    for tag, type_, written in own_tags(connection):
        if units or (tag in connection.tags and tag != "agent_heartbeat"):
            own.append(_tag(plant, name, "", tag, type_, written))
    tags = {(tag.unit, tag.name): tag for tag in (*own, *found)}
    sampled = {tag: signals[tag.unit][tag.name] for tag in found if tag.signal}
    watched = frozenset(owners.keys() - commanded)
    steered_here = frozenset(tags[key] for key in steered & tags.keys())
    return TagMap(name, connection, units, watched, tags, sampled, steered_here)


def _is_named(plant: Plant, unit: str, tag: str) -> bool:
    return tag in plant.units[unit].tags or tag in plant.connections[plant.connection_of(unit)].tags


def _tag(plant: Plant, name: str, unit: str, tag: str, type_: str, written: bool = False, **flags: bool) -> Tag:
    connection, here = plant.connections[name], ("connections", name)
    choices: list[tuple[str | None, Place]] = [
        (_SIM_START.get(connection.protocol) if tag == "sim_start" else None, here),
        (connection.sensors.get(unit, {}).get(tag), (*here, "sensors", unit, tag)),
        (plant.units[unit].tags.get(tag) if unit else None, ("units", unit, "tags", tag)),
        (connection.tags.get(tag), (*here, "tags", tag)),
        (connection.address, (*here, "address")),
        (TEMPLATES[connection.protocol], here),
    ]
    template, place = next((template, place) for template, place in choices if template is not None)
    words = {"unit": unit or name, "tag": tag}
    if connection.protocol == "mqtt":
        words = {key: re.sub("[+#/]", "_", word) for key, word in words.items()}
    address = re.sub(r"\{(unit|tag)\}", lambda match: words[match[1]], template)
    return Tag(unit, tag, type_, written, address, place, **flags)
