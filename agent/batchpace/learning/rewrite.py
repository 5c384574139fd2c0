"""Puts what has been learnt of a step into the text of a plant file."""

from collections.abc import Iterable, Mapping
from typing import Any

from batchpace.estimation.fitting.fitted import LEARNT_KEYS, Fitted, spelt
from batchpace.files.yaml.editing import PlantText, key_in, own, put
from batchpace.model.plant import Plant

_NEUTRAL = {
    "initial_spread": 0,
    "final_spread": 0,
    "lag_spread": 0,
    "end_spread": 0,
    "wander": {"sd": 0, "time_constant": "1h"},
    "widen": 1,
    "correction": None,
    "bands": None,
}
"""A unit's override cannot remove a key of the step's model, so what its fit does without is set to have no effect."""


_OF_ONE_KIND = ("initial", "final", "onset", "yeast", "parameters")


def rewrite(text: str, plant: Plant, recipe: str, step: str, fitted: Fitted, unit: str, unit_only: bool) -> str:
    """The file with the step as fitted on `unit`.

    With `unit_only`, that unit gets its own duration and model overrides. Otherwise the step's model changes, and the
    durations on its other units keep their ratios to that on `unit`.
    """
    file, spec, placement = PlantText(text), plant.step(recipe, step), plant.placements(recipe, step)[unit]
    if unit_only:
        assert placement.model
        inherited = spec.units.get(unit) or spec.units[plant.units[unit].kind or ""]
        undone = {key: value for key, value in _NEUTRAL.items() if key in placement.model.model_fields_set}
        overrides = {**inherited.model, **undone, **fitted.keys}
        units = own(file.step(recipe, step, "units"), "units")
        units.fa.set_block_style()
        put(units, key_in(units, unit), {"duration": spelt(fitted.duration_s), "model": overrides})
        return str(file)
    put_model(file, plant, recipe, step, fitted.keys)
    ratio = fitted.duration_s / placement.duration_s
    durations = {name: choice.duration * ratio for name, choice in spec.units.items()} or {"": fitted.duration_s}
    put_durations(file, plant, recipe, step, durations)
    return str(file)


def put_model(file: PlantText, plant: Plant, recipe: str, step: str, keys: Mapping[str, Any]) -> None:
    """Also drops the units' overrides of what has been fitted, which would hide it."""
    spec, node = plant.step(recipe, step), file.step(recipe, step, "model")
    node.fa.set_block_style()
    if spec.model is None:
        put(node, "model", dict(keys))
        file.remove(recipe, step, "spread")
        return
    stale = {*LEARNT_KEYS, *(_OF_ONE_KIND if keys.get("kind", spec.model.kind) != spec.model.kind else ())}
    model = own(node, "model")
    model.fa.set_block_style()
    for key in stale & set(model) - set(keys):
        del model[key]
    for key, value in keys.items():
        put(model, key, value)
    for name in [name for name, choice in spec.units.items() if choice.model]:
        _drop_overrides(own(own(file.step(recipe, step, "units"), "units"), name), {*stale, *keys})


def put_durations(file: PlantText, plant: Plant, recipe: str, step: str, durations_s: Mapping[str, float]) -> None:
    """By entry of the step's `units`, or by a unit that is to get an entry of its own. Else by no name."""
    if "" in durations_s:
        file.step(recipe, step, "duration")["duration"] = spelt(durations_s[""])
        return
    units = own(file.step(recipe, step, "units"), "units")
    for name, duration_s in durations_s.items():
        if (key := key_in(units, name)) not in units:
            of_kind = units[key_in(units, plant.units[name].kind)]
            put(units, key, dict(of_kind) if isinstance(of_kind, dict) else of_kind)
        if isinstance(units[key], dict):
            own(units, name)["duration"] = spelt(duration_s)
        else:
            units[key] = spelt(duration_s)


def put_address(file: PlantText, plant: Plant, unit: str, tag: str, name: str) -> str | None:
    """Gives a tag the historian's name as its address, unless it has one. Returns what it has put."""
    connection = plant.connections[plant.connection_of(unit)]
    if tag in connection.tags or tag in (tags := file.section("units", unit, "tags")):
        return None
    tags[tag] = address = f"s={name}" if connection.protocol == "opcua" and "=" not in name else name
    return address


def _drop_overrides(choice: Any, keys: Iterable[str]) -> None:
    overrides = own(choice, "model")
    for key in set(keys) & set(overrides):
        del overrides[key]
    if not overrides:
        del choice["model"]
