"""Fetches the tables that a plant file's `erp` names, and reads their orders, stock counts and deliveries."""

import math
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

from batchpace.diagnostics import note
from batchpace.files.inputs import Fetched, read_whole
from batchpace.files.order_file import LIMITS, load_sheet
from batchpace.files.order_status import statuses_in
from batchpace.files.sql import database_url, query_csv
from batchpace.files.tables.options import Column, TableOptions
from batchpace.files.tables.reader import read_table
from batchpace.files.tables.table import Table
from batchpace.model.erp import Erp, Source, SourceName
from batchpace.model.errors import InputError
from batchpace.model.fields import MAX_NUMBER
from batchpace.model.plant import Plant
from batchpace.model.sheets import OrderSheet, SupplyRow
from batchpace.model.wording import listing

_UNFINISHED = (".tmp", ".part", ".partial", ".crdownload", ".filepart")
_MATERIAL = Column("material", aliases=("material number", "item", "item number", "article", "product", "sku"))
_COUNTS = (
    _MATERIAL,
    Column("quantity", "number", aliases=("qty", "stock", "on hand", "quantity on hand", "unrestricted")),
    Column("at", "time", required=False, aliases=("counted at", "count date", "as of"), distinctive=False),
)
_DELIVERIES = (
    _MATERIAL,
    Column("quantity", "number", aliases=("qty", "order quantity", "scheduled quantity")),
    Column("at", "time", aliases=("delivery date", "due", "due date", "expected", "date")),
    Column("delivery", required=False, aliases=("purchase order", "purchasing document", "po"), distinctive=False),
    Column("status", required=False, aliases=("state",), distinctive=False),
)


class SourceOptions(TableOptions):
    """Its messages name the keys of the source."""

    def hint(self, flag: str, value: str = "") -> str:
        key = {"column": "columns", "ignore-column": "ignore_columns"}.get(flag, flag.replace("-", "_"))
        if key == "columns" and value:
            value = "{{{}: {}}}".format(*value[1:-1].split("=", 1))
        return f"{key}: {f'[{value}]' if key == 'ignore_columns' else value}" if value else key


def fetch(erp: Erp, source: Source) -> Fetched:
    if source.file is None:
        return Fetched("the query", query_csv(database_url(erp.url_env, erp.url_file), source.sql or "", LIMITS), None)
    try:
        path = _newest(source.file)
        return Fetched(path.name, read_whole(path, LIMITS.bytes).data, path.stat().st_mtime)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", source.file) from None


def read(
    name: SourceName, found: Fetched, plant: Plant, now: float, known: frozenset[str]
) -> OrderSheet | list[SupplyRow]:
    """Durations count from when the file was written. `after` may also name the `known` orders."""
    source = plant.erp.sources[name]
    given = source.model_dump(exclude={"file", "sql", "stale_after"})
    given["decimal"] = source.decimal or ("point" if source.sql else None)
    options = SourceOptions(**given)
    written = datetime.fromtimestamp(round(now - found.age_s), plant.zone)
    if name == "orders":
        return load_sheet(found, plant, written, options, known)
    return (parse_counts if name == "stock" else parse_deliveries)(found, plant, written, options)


def _newest(place: Path) -> Path:
    if place.is_file():
        return place
    files = place.iterdir() if place.is_dir() else place.parent.glob(place.name)
    whole = [f for f in files if f.is_file() and not f.name.startswith((".", "~")) and f.suffix not in _UNFINISHED]
    if not whole:
        raise InputError("there is no such file", place)
    return max(whole, key=lambda file: (file.stat().st_mtime, file.name))


def parse_counts(file: Fetched, plant: Plant, now: datetime, options: TableOptions) -> list[SupplyRow]:
    """A row for each material. Several in the table, as of its lots or bins, are added up."""
    table, materials, quantities = _read(file, _COUNTS, plant, options)
    totals: dict[str, SupplyRow] = {}
    for material, quantity, at in zip(materials, quantities, table.times("at", plant.zone, now).tolist(), strict=True):
        known = totals.get(material, SupplyRow(material, 0.0, None))
        latest = known.at if math.isnan(at) else max(at, known.at or at)
        totals[material] = SupplyRow(material, known.quantity + quantity, latest)
    return list(totals.values())


def parse_deliveries(file: Fetched, plant: Plant, now: datetime, options: TableOptions) -> list[SupplyRow]:
    """One with no name of its own is named after its time, as in a plant file."""
    table, materials, quantities = _read(file, _DELIVERIES, plant, options)
    times, statuses = table.times("at", plant.zone, now).tolist(), statuses_in(table, plant.erp.statuses)
    rows = []
    for row, (material, own, at) in enumerate(zip(materials, table.texts("delivery"), times, strict=True)):
        if math.isnan(at):
            raise table.fault(row, f"the delivery of {material} has no date")
        delivery = own or f"{datetime.fromtimestamp(at, plant.zone):%Y%m%d-%H%M}"
        rows.append(SupplyRow(material, quantities[row], at, delivery, statuses[row]))
    return rows


def _read(
    file: Fetched, columns: Sequence[Column], plant: Plant, options: TableOptions
) -> tuple[Table, list[str], list[float]]:
    """The rows of the plant's own materials. An ERP has many more."""
    table = read_table(file, columns, options, limits=LIMITS)
    if table.is_cut_off:
        raise table.fault(-1, "the file stops in the middle of this row")
    known = {material.casefold(): material for material in plant.materials}
    written = [plant.erp.names.get(text, text) for text in table.texts("material")]
    rows = [row for row, text in enumerate(written) if text.casefold() in known]
    if others := list(dict.fromkeys(text for text in written if text.casefold() not in known)):
        if not rows:
            raise InputError(f"the plant has none of the materials {listing(others)}; see `erp.names`", file.name)
        note(f"{file}: materials that the plant file does not have are left out: {listing(others)}")
    table = table.only(rows)
    for row, quantity in enumerate(quantities := table.numbers("quantity").tolist()):
        if not 0 <= quantity <= MAX_NUMBER:
            raise table.fault(row, f"the quantity must be a number between 0 and {MAX_NUMBER:g}")
    return table, [known[written[row].casefold()] for row in rows], quantities
