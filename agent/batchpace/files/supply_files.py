"""Reads an ERP's tables of stock counts and of deliveries."""

import math
from collections.abc import Callable, Sequence
from datetime import datetime

from batchpace.files.order_file import LIMITS
from batchpace.files.order_status import statuses_in
from batchpace.files.tables.options import Column, TableOptions
from batchpace.files.tables.reader import read_table
from batchpace.files.tables.table import Table
from batchpace.model.errors import InputError
from batchpace.model.fields import MAX_NUMBER
from batchpace.model.plant import Plant
from batchpace.model.sheets import SupplyRow
from batchpace.model.wording import listing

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


def parse_counts(
    data: bytes, name: str, plant: Plant, now: datetime, options: TableOptions, tell: Callable[[str], None]
) -> list[SupplyRow]:
    """A row for each material. Several in the table, as of its lots or bins, are added up."""
    table, materials, quantities = _read(data, name, _COUNTS, plant, options, tell)
    totals: dict[str, SupplyRow] = {}
    for material, quantity, at in zip(materials, quantities, table.times("at", plant.zone, now).tolist(), strict=True):
        known = totals.get(material, SupplyRow(material, 0.0, None))
        latest = known.at if math.isnan(at) else max(at, known.at or at)
        totals[material] = SupplyRow(material, known.quantity + quantity, latest)
    return list(totals.values())


def parse_deliveries(
    data: bytes, name: str, plant: Plant, now: datetime, options: TableOptions, tell: Callable[[str], None]
) -> list[SupplyRow]:
    """One with no name of its own is named after its time, as in a plant file."""
    table, materials, quantities = _read(data, name, _DELIVERIES, plant, options, tell)
    times, statuses = table.times("at", plant.zone, now).tolist(), statuses_in(table, plant.erp.statuses)
    rows = []
    for row, (material, own, at) in enumerate(zip(materials, table.texts("delivery"), times, strict=True)):
        if math.isnan(at):
            raise table.fault(row, f"the delivery of {material} has no date")
        delivery = own or f"{datetime.fromtimestamp(at, plant.zone):%Y%m%d-%H%M}"
        rows.append(SupplyRow(material, quantities[row], at, delivery, statuses[row]))
    return rows


def _read(
    data: bytes, name: str, columns: Sequence[Column], plant: Plant, options: TableOptions, tell: Callable[[str], None]
) -> tuple[Table, list[str], list[float]]:
    """The rows of the plant's own materials. An ERP has many more."""
    table = read_table(data, columns, options, name=name, limits=LIMITS, tell=tell)
    if table.is_cut_off:
        raise table.fault(-1, "the file stops in the middle of this row")
    known = {material.casefold(): material for material in plant.materials}
    written = [plant.erp.names.get(text, text) for text in table.texts("material")]
    rows = [row for row, text in enumerate(written) if text.casefold() in known]
    if others := list(dict.fromkeys(text for text in written if text.casefold() not in known)):
        if not rows:
            raise InputError(f"the plant has none of the materials {listing(others)}; see `erp.names`", name)
        tell(f"{name}: materials that the plant file does not have are left out: {listing(others)}")
    table = table.only(rows)
    for row, quantity in enumerate(quantities := table.numbers("quantity").tolist()):
        if not 0 <= quantity <= MAX_NUMBER:
            raise table.fault(row, f"the quantity must be a number between 0 and {MAX_NUMBER:g}")
    return table, [known[written[row].casefold()] for row in rows], quantities
