"""Reads a history: a row for each period, and a column for each product or wear parameter."""

import re
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from batchpace.diagnostics import note
from batchpace.files.inputs import MB
from batchpace.files.tables.options import Column, Limits, TableOptions
from batchpace.files.tables.reader import read_table
from batchpace.files.tables.table import Table
from batchpace.lots.demand_file import MAX_PERIOD, MAX_PRODUCTS
from batchpace.lots.forecasting.forecast import LEAST_PERIODS
from batchpace.model.errors import InputError
from batchpace.model.fields import MAX_NUMBER
from batchpace.model.wording import quote

MAX_PERIODS = 5000
_PERIOD = Column("period", "number", aliases=("period no", "period number"))
_NUMBER = re.compile(r"[-+−']?[.,]?\d[\d.,'’\s]*(e[-+]?\d+)?(\s?[a-z%]+)?", re.IGNORECASE)
_WEAR = re.compile(r".+\.\s*(factor|scale|shape)", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class PeriodHistory:
    series: dict[str, Any]
    """Heading → its values, oldest first."""
    next_period: int
    is_wear: bool


def load_history(path: Path, options: TableOptions) -> PeriodHistory:
    table = read_table(path, [_PERIOD], options, rest="number", limits=Limits(MAX_PERIODS, 20 * MB))
    rows = _rows_in_order(table)
    series = {}
    for name in (name for name in table.columns if name != "period"):
        if any(map(_NUMBER.fullmatch, table.texts(name))):
            series[name] = table.numbers(name)
        else:
            note(f"{table.file}: the column {quote(name)} holds no numbers, and is left out")
    if not 0 < len(series) <= MAX_PRODUCTS:
        raise InputError(f"a history has 1 to {MAX_PRODUCTS} columns besides period, not {len(series)}", path)
    for name, values in series.items():
        for row in np.flatnonzero(~((values >= 0) & (values <= MAX_NUMBER)))[:1].tolist():
            cause = "is blank; fill it in" if np.isnan(values[row]) else f"must be between 0 and {MAX_NUMBER:g}"
            raise table.fault(row, f"{name} {cause}")
    wear = [name for name in series if _WEAR.fullmatch(name)]
    if wear and (others := [name for name in series if name not in wear]):
        cause = f"{wear[0]} is a wear parameter and {others[0]} is not; keep demand and wear in two files"
        raise InputError(f"{cause}, or leave one out with --ignore-column", path)
    last = int(table.numbers("period")[rows[-1]])
    return PeriodHistory({name: values[rows] for name, values in series.items()}, last + 1, bool(wear))


def _rows_in_order(table: Table) -> list[int]:
    periods = table.numbers("period").tolist()
    for row, period in enumerate(periods):
        if not (0 <= period < MAX_PERIOD and period.is_integer()):
            raise table.fault(row, f"the period must be a whole number from 0 to {MAX_PERIOD - 1:,}")
    if len(periods) < LEAST_PERIODS:
        raise InputError(f"a forecast needs {LEAST_PERIODS} periods or more, and there are {len(periods)}", table.file)
    rows = sorted(range(len(periods)), key=periods.__getitem__)
    for first, second in pairwise(rows):
        if periods[first] == periods[second]:
            cause = f"period {periods[first]:g} is already on line {table.lines[first]}"
            raise table.fault(second, f"{cause}; a history has one row for each period, and a column for each series")
    if missing := [periods[a] + 1 for a, b in pairwise(rows) if periods[b] > periods[a] + 1]:
        note(f"{table.file}: period {missing[0]:g} is missing; the periods are taken to follow each other")
    return rows
