"""Short ways to read a table in a test."""

from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from batchpace.files.tables.options import LOG_BATCH, LOG_TIME, Column, TableOptions
from batchpace.files.tables.reader import read_table
from batchpace.model.errors import InputError

ZONE = ZoneInfo("Europe/Amsterdam")
LOG = (LOG_BATCH, LOG_TIME, Column("gravity", "number", aliases=("sg", "density")))


def unix(text):
    moment = datetime.fromisoformat(text)
    return (moment if moment.tzinfo else moment.replace(tzinfo=ZONE)).timestamp()


def read(data, columns=LOG, tell=lambda note: None, **options):
    data = data.encode() if isinstance(data, str) else data
    return read_table(data, columns, TableOptions(**options), name="t.csv", tell=tell)


def log_rows(data, **options):
    table = read(data, **options)
    batches = table.texts("batch")
    times = table.times("time", ZONE, series=batches).tolist()
    return list(zip(batches, times, table.readings("gravity").tolist(), strict=True))


def refusal(function, *arguments, **options):
    with pytest.raises(InputError) as caught:
        function(*arguments, **options)
    return str(caught.value)
