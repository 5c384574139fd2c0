import re
from datetime import UTC, datetime
from pathlib import Path

from batchpace.files.inputs import Fetched
from batchpace.files.order_file import load_sheet
from batchpace.files.yaml.plant_file import parse_plant
from batchpace.model import plant as spec

DOCS = Path(__file__).parents[2] / "docs"
PLANT_PAGE = (DOCS / "reference/plant-file.md").read_text(encoding="utf-8")


def test_the_examples_load():
    plant = parse_plant(re.search(r"```yaml\n(.*?)```", PLANT_PAGE, re.DOTALL)[1])
    table = re.search(r"```csv\n(.*?)```", (DOCS / "reference/tables.md").read_text(encoding="utf-8"), re.DOTALL)[1]
    assert load_sheet(Fetched("orders.csv", table.encode()), plant, datetime(2027, 3, 1, tzinfo=UTC)).orders[
        1
    ].after == ("A1",)


def test_every_key_is_described():
    sections = (spec.Plant, spec.Objective, spec.Unit, spec.Step, spec.Calendar, spec.ChangeoverTable)
    keys = {field.alias or name for section in sections for name, field in section.model_fields.items()}
    assert {key for key in keys if f"`{key}`" not in PLANT_PAGE} == set()
