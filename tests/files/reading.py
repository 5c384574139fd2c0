"""Short ways to read a table in a test."""

from contextlib import chdir
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from zoneinfo import ZoneInfo

import pytest

from batchpace.diagnostics import notes_to
from batchpace.files.inputs import Fetched
from batchpace.files.tables import log_columns
from batchpace.files.tables.options import Column, TableOptions
from batchpace.files.tables.reader import read_table
from batchpace.files.yaml.plant_file import parse_plant
from batchpace.learning.sensor_logs import read_log
from batchpace.learning.subject import find_subject
from batchpace.model.errors import InputError

ZONE = ZoneInfo("Europe/Amsterdam")
LOG = (log_columns.BATCH, log_columns.TIME, Column("gravity", "number", aliases=("sg", "density")))
CELLAR = parse_plant("""
version: 1
timezone: Europe/Amsterdam
units: {T: {}}
recipes: {ale: {steps: [{name: ferment, units: {T: 7d}, model: {kind: profile, signal: gravity, done_at: 3}}]}}
""")


def unix(text):
    moment = datetime.fromisoformat(text)
    return (moment if moment.tzinfo else moment.replace(tzinfo=ZONE)).timestamp()


def read(data, columns=LOG, tell=lambda note: None, **options):
    data = data.encode() if isinstance(data, str) else data
    with notes_to(tell):
        return read_table(Fetched("t.csv", data), columns, TableOptions(**options))


def log_rows(data, tell=lambda note: None, **options):
    """Batch, time and reading, in the order of the file. A batch without an id is numbered."""
    with TemporaryDirectory() as folder, chdir(folder):
        Path("t.csv").write_bytes(data.encode() if isinstance(data, str) else data)
        subject = find_subject(CELLAR, None, "ale/ferment", None)
        with notes_to(tell):
            steps = read_log(Path("t.csv"), subject, TableOptions(**options)).steps
    rows = (
        (line, step.batch, step.start + at_s, value)
        for step in steps
        for line, at_s, value in zip(
            step.lines, *(a.tolist() for a in vars(step.readings["gravity"]).values()), strict=True
        )
    )
    return [row[1:] for row in sorted(rows)]


def refusal(function, *arguments, **options):
    with pytest.raises(InputError) as caught:
        function(*arguments, **options)
    return str(caught.value)
