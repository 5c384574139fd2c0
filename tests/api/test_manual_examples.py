"""The Python API, by the examples in its manual."""

import json
import re
from datetime import datetime
from pathlib import Path
from xml.etree import ElementTree

import pytest

import batchpace

PAGE = (Path(__file__).parents[2] / "docs/reference/python.md").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def names(tmp_path_factory):
    found = {"folder": tmp_path_factory.mktemp("notebook")}
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(found["folder"])
        for block in re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL):
            exec(block, found)
    return found


@pytest.mark.parametrize(
    ("name", "rows"),
    [("orders", 3), ("plan", 6), ("dates", 3), ("runs", 4), ("compared", 2), ("learnt", 2), ("predicted", 16)],
)
def test_each_result_is_a_frame_and_draws_itself(names, name, rows):
    result = names[name]
    assert type(result).__name__ in batchpace.__all__
    assert result.to_frame().height == rows
    tags = {node.tag.rpartition("}")[2] for node in ElementTree.fromstring(result._repr_html_()).iter()}
    assert ("table" if name == "orders" else "svg") in tags
    assert tags.isdisjoint({"style", "body"})


def test_every_public_name_loads_and_is_in_the_manual():
    assert all(getattr(batchpace, name) for name in batchpace.__all__)
    assert [name for name in batchpace.__all__ if f"`{name}" not in PAGE] == ["__version__"]


def test_the_command_gives_what_the_function_does(names, cli):
    folder = names["folder"]
    names["orders"].to_frame().write_csv(folder / "orders.csv")
    outcome = cli("promise", folder / "plant.yaml", folder / "orders.csv", "--start", "2027-03-01 06:00", "--json")
    assert json.loads(outcome.out) == names["dates"].as_json()
    assert names["tank"]["start"][0] == datetime.fromisoformat("2027-03-01 08:00Z")


def test_bad_arguments_are_input_errors(names):
    plant, orders = names["plant"], names["orders"]
    for call, cause in [
        (lambda: batchpace.schedule(plant, [*orders, *orders]), "two orders with the id 'B1'"),
        (lambda: batchpace.schedule(plant, orders, method="best"), "unknown method"),
        (lambda: batchpace.promise(plant, orders, "soon"), "not a time"),
        (lambda: batchpace.simulate(plant, orders, runs=0), "at least 1"),
        (lambda: batchpace.load_orders(names["book"].drop("recipe"), plant), "the data frame"),
    ]:
        with pytest.raises(batchpace.InputError, match=cause):
            call()
