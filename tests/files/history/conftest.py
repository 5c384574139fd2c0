import pytest

from batchpace.diagnostics import notes_to
from batchpace.files.history.reader import read_history
from batchpace.files.tables.options import TableOptions
from batchpace.files.yaml.plant_file import parse_plant
from tests.files.history.test_layouts import PLANT


@pytest.fixture
def read(tmp_path):
    def run(*contents, plant=PLANT, tell=lambda note: None, **options):
        paths = [tmp_path / f"{number}.csv" for number in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        with notes_to(tell):
            return read_history(paths, parse_plant(plant), TableOptions(**options))

    return run
