"""Reads a plant file, and reports all its faults together, each with its line."""

import re
from collections.abc import Collection, Iterable, Iterator
from itertools import islice
from pathlib import Path

from pydantic import ValidationError

from batchpace.files.yaml.contradictions import contradictions, size_faults
from batchpace.files.yaml.documents import YamlFile, explain, read_text
from batchpace.files.yaml.inheritance import expand_inherited_recipes
from batchpace.files.yaml.references import name_faults
from batchpace.files.yaml.shaping import Fault, Shaper
from batchpace.files.yaml.tag_rules import tag_faults
from batchpace.files.yaml.yaml_tree import Node, Place, parse_tree
from batchpace.model.errors import InputError
from batchpace.model.plant import Plant

_MOST_FAULTS = 300


def load_plant(path: Path | str) -> Plant:
    return parse_plant(read_text(path), str(path))


def parse_plant(text: str, file: str = "plant.yaml") -> Plant:
    """The plant in a text. `file` names it in errors, and paths in the text are relative to its folder."""
    document = _document(text, file)
    for _, version in document.root.trail(["version"]):
        _refuse_newer(version, file)
    document.faults += islice(name_faults(document.data, document.left_out), _MOST_FAULTS)
    if plant := document.value:
        document.faults += islice(_rule_faults(plant, document.left_out), _MOST_FAULTS)
        # Tags are worked out from everything else, so each check of them needs all before it to have passed.
        if not document.faults:
            document.faults += islice(tag_faults(plant), 1)
    return document.result()


def self_contained(text: str, plant: Plant) -> str:
    """The plant's text with its matrices written out, so that it can be read without the files beside it."""
    if not (tables := {name: table.matrix for name, table in plant.changeovers.items() if table.matrix}):
        return text
    from batchpace.files.yaml.editing import PlantText, put  # It takes long to import.

    document = PlantText(text)
    for name, matrix in tables.items():
        rows = {before: {after: f"{time_s:.3f}s" for after, time_s in row.items()} for before, row in matrix.items()}
        put(document.section("changeovers", name), "matrix", rows)
    return str(document)


def matrix_files(text: str, path: Path) -> list[Path]:
    """Those that a plant file which has loaded names."""
    section = parse_tree(text, str(path))[0].entries.get("changeovers") if "matrix" in text else None
    nodes = (table.entries.get("matrix") for table in (section.entries.values() if section else ()))
    return [path.parent / node.value for node in nodes if node and isinstance(node.value, str) and not node.is_null]


def with_lines(path: Path, findings: Iterable[Fault]) -> list[str]:
    """Findings about a plant file that has loaded, each with its line and path as an error would have them."""
    return [str(each) for each in _document(read_text(path), str(path)).located(findings)]


def _document(text: str, file: str) -> YamlFile[Plant]:
    def expand(root: Node, shaper: Shaper) -> Node:
        root = expand_inherited_recipes(root, shaper)
        if "matrix" not in text:
            return root
        # The table readers take long to import.
        from batchpace.files.yaml.matrices import expand_matrices

        return expand_matrices(root, shaper, Path(file).parent)

    return YamlFile(text, file, Plant, expand)


def _refuse_newer(version: Node, file: str) -> None:
    """A newer file's keys would all look like mistakes, so nothing else is reported."""
    if isinstance(version.value, str) and re.fullmatch(r"[2-9]|[1-9][0-9]{1,3}", version.value):
        cause = f"this is a version {version.value} plant file, and this Batchpace reads version 1; upgrade Batchpace"
        raise InputError(cause, file, version.line)


def _rule_faults(plant: Plant, left_out: Collection[Place]) -> Iterator[Fault]:
    if too_large := list(size_faults(plant)):
        yield from too_large
        return
    # A unit or step with a key that could not be read would seem to contradict itself.
    unsure = {_owner(place) for place in left_out}
    yield from (fault for fault in contradictions(plant) if _owner(fault[0]) not in unsure)
    for name, recipe in plant.recipes.items():
        for index, step in enumerate(recipe.steps):
            for unit, choice in step.units.items():
                try:
                    if step.model and choice.model:
                        step.model.overridden(choice.model)
                except ValidationError as error:
                    yield from explain(error, ("recipes", name, "steps", index, "units", unit, "model"), left_out)


def _owner(place: Place) -> Place:
    return place[: 4 if place[0] == "recipes" else 2]
