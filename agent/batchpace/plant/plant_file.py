"""Reads a plant file."""

from pathlib import Path

from ruamel.yaml import YAML

from batchpace.plant.spec import Plant


def load_plant(path: Path | str) -> Plant:
    """The plant in a file."""
    return parse_plant(Path(path).read_text(encoding="utf-8"), str(path))


def parse_plant(text: str, file: str = "plant.yaml") -> Plant:
    """The plant in a text. `file` names it in errors."""
    return Plant.model_validate(YAML(typ="safe").load(text))
