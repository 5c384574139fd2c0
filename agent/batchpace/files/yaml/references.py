"""Checks the names in a plant file. It works on the shaped data, so it can run while other values are still wrong."""

from collections.abc import Collection, Iterator
from typing import Any

from batchpace.files.yaml.shaping import Fault
from batchpace.files.yaml.yaml_tree import Place
from batchpace.model.orders import MAX_ID_BYTES
from batchpace.model.plant import OTHERWISE
from batchpace.model.recipes import TURN_MARK
from batchpace.model.wording import quote, unknown

Data = dict[str, Any]
_NAMED = ("units", "recipes", "changeovers", "calendars", "resources", "materials", "connections")


def name_faults(plant: Data, left_out: Collection[Place]) -> Iterator[Fault]:
    """Names that cannot be used, and references to names that are not defined."""
    names = {section: dict.fromkeys(plant.get(section, ())) for section in _NAMED}
    for section in _NAMED:
        for name in names[section]:
            yield from _bad_name((section, name), name)
    names["connections"] = names["connections"] or {"plc": None}
    names["products"] = names["recipes"] | names["materials"]
    families = {recipe["family"]: None for recipe in plant.get("recipes", {}).values() if recipe.get("family")}
    names["families"] = names["recipes"] | families
    names["units"] |= {unit["kind"]: None for unit in plant.get("units", {}).values() if unit.get("kind")}
    # A name may well be defined by a part that could not be read.
    unsure = {place[0] for place in left_out if len(place) == 1 or place[2:] == ("kind",)}
    unsure |= {"families"} if "recipes" in unsure else set()
    for place, what, name, section in _references(plant):
        if name is not None and name not in names[section] and section not in unsure:
            yield place, unknown(what, name, names[section])
    seen = set()
    in_turns = {(place[1], step.get("name")) for place, step in _steps(plant) if "turn_size" in step}
    for place, step in _steps(plant):
        if (name := step.get("name")) is not None:
            yield from _bad_name((*place, "name"), name)
            if (place[1], name) in seen:
                yield (*place, "name"), f"the recipe already has a step called {quote(name)}"
            if name.rpartition(TURN_MARK)[2].isdigit() and (place[1], name.rpartition(TURN_MARK)[0]) in in_turns:
                yield (*place, "name"), f"{quote(name)} is also the name of a turn of another step"
            seen.add((place[1], name))
        for name in step.get("setpoints", ()):
            yield from _bad_name((*place, "setpoints", name), name)


def _bad_name(place: Place, name: str) -> Iterator[Fault]:
    if not name.strip() or not name.isprintable() or name != name.strip():
        yield place, f"the name {quote(name)} is empty, has space around it, or holds an invisible character"
    elif len(name.encode()) > MAX_ID_BYTES:
        yield place, f"the name is longer than the {MAX_ID_BYTES} bytes that a PLC's string holds"


def _steps(plant: Data) -> Iterator[tuple[Place, Data]]:
    for name, recipe in plant.get("recipes", {}).items():
        for index, step in enumerate(recipe.get("steps", ())):
            yield ("recipes", name, "steps", index), step


def _references(plant: Data) -> Iterator[tuple[Place, str, str | None, str]]:
    """Each use of a name: where it is, what it should name, the name, and the section that defines those."""
    for name, unit in plant.get("units", {}).items():
        yield ("units", name, "changeover"), "changeover table", unit.get("changeover"), "changeovers"
        yield ("units", name, "connection"), "connection", unit.get("connection"), "connections"
        yield ("units", name, "works_in"), "calendar", unit.get("works_in"), "calendars"
        for index, work in enumerate(unit.get("maintenance", ())):
            yield ("units", name, "maintenance", index, "starts_in"), "calendar", work.get("starts_in"), "calendars"
            for need in work.get("needs", ()):
                yield ("units", name, "maintenance", index, "needs", need), "resource", need, "resources"
    renamed = plant.get("erp", {}).get("names", {}).items()
    yield from ((("erp", "names", name), "recipe or material", own, "products") for name, own in renamed)
    for name, counts in plant.get("resources", {}).items():
        for calendar in counts.keys() - {OTHERWISE} if isinstance(counts, dict) else ():
            yield ("resources", name, calendar), "calendar", calendar, "calendars"
    for name, table in plant.get("changeovers", {}).items():
        yield ("changeovers", name, "starts_in"), "calendar", table.get("starts_in"), "calendars"
        for resource in table.get("needs", ()):
            yield ("changeovers", name, "needs", resource), "resource", resource, "resources"
        what = "recipe or family" if any("family" in each for each in plant.get("recipes", {}).values()) else "recipe"
        yield from ((("changeovers", name, *place), what, each, "families") for place, each in _products(table))
    for place, step in _steps(plant):
        for key in ("starts_in", "fits_in", "works_in"):
            yield (*place, key), "calendar", step.get(key), "calendars"
        for key in ("uses", "makes"):
            for name in step.get(key, ()):
                yield (*place, key, name), "material", name, "materials"
        for name in step.get("units", ()):
            yield (*place, "units", name), "unit or kind", name, "units"
        for name in step.get("needs", ()):
            yield (*place, "needs", name), "resource", name, "resources"


def _products(table: Data) -> Iterator[tuple[Place, str | None]]:
    """The recipes and families that a changeover table names."""
    for index, pair in enumerate(table.get("pairs", ())):
        for end in ("from", "to"):
            names = pair[end] if isinstance(pair.get(end), list) else [pair.get(end)]
            yield from ((("pairs", index, end), None if name == {} else name) for name in names)
    for before, row in table.get("matrix", {}).items():
        yield from ((("matrix", before), name) for name in (before, *row))
