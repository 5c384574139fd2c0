"""Answers as CSV, for spreadsheets."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import chain

from batchpace.files.csv_text import as_csv
from batchpace.scheduling.situation_files import CLEANING

STEP_COLUMNS = ("order", "step", "units", "state", "start", "end", "leaves", "hold_limit", "waiting")
AUDIT_COLUMNS = ("number", "at", "who", "kind", "text")
Row = Mapping[str, object]
Rows = Sequence[Row]


def plan_csv(steps: Rows, cleanings: Rows, unplanned: Mapping[str, str], promises: Mapping[str, Row]) -> bytes:
    """An open order with steps that have no date gets a row that says why."""
    queued = ({"order": name, "state": "queued", "waiting": why} for name, why in unplanned.items())
    cleaned = ({**each, "order": each["before"], "step": CLEANING, "units": each["unit"]} for each in cleanings)

    def promised(row: Row) -> Row:
        own = promises.get(str(row["order"]), {})
        return {**row, "promise": own.get("p90"), "on_time": own.get("on_time")}

    columns = *STEP_COLUMNS, "promise", "on_time"
    return to_csv(columns, chain(map(promised, steps), cleaned, map(promised, queued)))


def to_csv(columns: Sequence[str], rows: Iterable[Mapping[str, object]]) -> bytes:
    """With the byte order mark by which Excel knows UTF-8."""
    cells = (["+".join(cell) if isinstance(cell, list) else cell for cell in map(row.get, columns)] for row in rows)
    return as_csv([columns, *cells], quote_all=True).encode("utf-8-sig")
