"""A plant file and a scenario file of the first release open whole, and mean what they meant then."""

import json
from datetime import datetime
from pathlib import Path

from batchpace.files.yaml.plant_file import load_plant
from batchpace_sim.scenario import load_scenario

FOLDER = Path(__file__).parent / "released"


def as_far_as(now, then):
    """`now`, without the keys that have been added since `then`."""
    if isinstance(now, dict) and isinstance(then, dict):
        return {key: as_far_as(now[key], then[key]) for key in then if key in now}
    if isinstance(now, list) and isinstance(then, list):
        return [as_far_as(*pair) for pair in zip(now, then, strict=True)]
    # A calendar and the ends of a pair have become lists.
    return as_far_as(*now, then) if isinstance(now, list) and len(now) == 1 else now


def test_every_value_and_default_is_read_as_it_was():
    plant = load_plant(FOLDER / "plant.yaml")
    scenario = load_scenario(FOLDER / "scenario.yaml", plant, [], datetime(2027, 3, 1, tzinfo=plant.zone))
    for name, value in (("plant", plant), ("scenario", scenario)):
        then = json.loads((FOLDER / f"{name}.json").read_text(encoding="utf-8"))
        assert as_far_as(json.loads(value.model_dump_json(by_alias=True)), then) == then
