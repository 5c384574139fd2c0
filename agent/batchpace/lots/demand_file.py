"""Reads the demand, and forecast wear."""

import math
from pathlib import Path

from pydantic import ValidationError

from batchpace.files.csv_text import known_name
from batchpace.files.inputs import MB
from batchpace.files.tables.options import Column, Limits, TableOptions
from batchpace.files.tables.reader import read_headings, read_table
from batchpace.files.tables.table import Table
from batchpace.lots.problem import Demand
from batchpace.model.errors import InputError, InputErrors
from batchpace.model.fields import MAX_NUMBER
from batchpace.model.plant import Plant
from batchpace.model.units import Wear
from batchpace.model.wording import unknown

MAX_PRODUCTS = 200
MAX_PERIOD = 1_000_000
FORECAST_NOTES = ("method", "error_mean", "error_last", "error_smoothing", "error_elman")
"""The columns in which `forecast` says how it chose."""

DEMAND_LIMITS = Limits(10_000, 5 * MB)
DUE = Column(
    "due", "time", required=False, aliases=("due date", "delivery date", "requirement date", "date"), distinctive=False
)

_SHARED = (
    Column("low", "number", required=False, aliases=("min", "minimum")),
    Column("high", "number", required=False, aliases=("max", "maximum")),
    Column("period", "number", required=False),
    *(Column(name, required=False) for name in FORECAST_NOTES),
)
DEMAND_COLUMNS = (
    Column("recipe", aliases=("recipe name", "recipe id", "product", "product name", "material")),
    Column("quantity", "number", aliases=("qty", "demand", "order quantity")),
    DUE,
    *_SHARED,
)
_WEAR = (Column("parameter"), Column("value", "number"), *_SHARED)


def has_dates(path: Path, options: TableOptions) -> bool:
    return "due" in read_headings(path, DEMAND_COLUMNS, options, DEMAND_LIMITS)[1]


def load_demand(path: Path, plant: Plant, options: TableOptions) -> tuple[tuple[Demand, ...], int | None]:
    """The demand for each product, and the period that it is for, if the file says."""
    table = read_table(path, DEMAND_COLUMNS, options, limits=DEMAND_LIMITS)
    rows: dict[str, int] = {}
    demands, faults = [], []
    columns = (table.numbers(name).tolist() for name in ("low", "quantity", "high"))
    for row, (written, low, quantity, high) in enumerate(zip(table.texts("recipe"), *columns, strict=True)):
        recipe = known_name(written, plant.recipes)
        demand = Demand(recipe, quantity if math.isnan(low) else low, quantity, quantity if math.isnan(high) else high)
        if cause := demand_fault(demand, plant):
            faults.append(table.fault(row, cause))
        elif rows.setdefault(recipe, row) != row:
            faults.append(table.fault(row, f"{recipe} is already on line {table.lines[rows[recipe]]}"))
        demands.append(demand)
    if faults:
        raise InputErrors(faults)
    if not 0 < len(demands) <= MAX_PRODUCTS:
        raise InputError(f"a demand lists 1 to {MAX_PRODUCTS} products, and this one has {len(demands)}", path)
    return tuple(demands), period_of(table)


def load_wear(path: Path, plant: Plant, options: TableOptions) -> tuple[dict[str, Wear], int | None]:
    """Unit → its wear, with the plant file's parameters where the table gives none; and the table's period."""
    table = read_table(path, _WEAR, options, limits=DEMAND_LIMITS)
    given: dict[str, dict[str, float]] = {}
    rows = {}
    for row, (name, value) in enumerate(zip(table.texts("parameter"), table.numbers("value").tolist(), strict=True)):
        written, _, parameter = name.rpartition(".")
        unit, parameter = known_name(written.strip(), plant.units), parameter.strip().lower()
        if parameter not in Wear.model_fields or not unit:
            raise table.fault(row, f"{name!r} is not like UNIT.factor, UNIT.scale or UNIT.shape")
        if unit not in plant.units:
            raise table.fault(row, unknown("unit", unit, plant.units))
        if math.isinf(plant.units[unit].capacity):
            raise table.fault(row, f"wear reduces the capacity, and the plant file gives {unit} none")
        if (unit, parameter) in rows or math.isnan(value):
            raise table.fault(row, f"{name} has no value" if math.isnan(value) else f"{name} is listed twice")
        given.setdefault(unit, {})[parameter], rows[unit, parameter] = value, row
    wear = {}
    for unit, values in given.items():
        usual = plant.units[unit].wear
        try:
            wear[unit] = Wear.model_validate((usual.model_dump() if usual else {}) | values)
        except ValidationError as error:
            parameter, cause = str(error.errors()[0]["loc"][0]), error.errors()[0]["msg"].lower()
            if parameter not in values:
                raise InputError(f"{unit}.{parameter} is neither here nor in the plant file", path) from None
            raise table.fault(rows[unit, parameter], f"{unit}.{parameter}: {cause}") from None
    return wear, period_of(table)


def demand_fault(demand: Demand, plant: Plant) -> str | None:
    if not demand.recipe:
        return "the row has no recipe"
    if demand.recipe not in plant.recipes:
        return unknown("recipe", demand.recipe, plant.recipes)
    if math.isnan(demand.quantity):
        return f"{demand.recipe} has no quantity; write 0 if none is wanted"
    for name, value in (("quantity", demand.quantity), ("low", demand.low), ("high", demand.high)):
        if not 0 <= value <= MAX_NUMBER:
            return f"{demand.recipe}: {name} must be between 0 and {MAX_NUMBER:g}, not {value:g}"
    if not demand.low <= demand.quantity <= demand.high:
        limits = f"low ({demand.low:g}) and high ({demand.high:g})"
        return f"{demand.recipe}: the quantity ({demand.quantity:g}) must lie between {limits}"
    return None


def period_of(table: Table) -> int | None:
    found = None
    for row, period in enumerate(table.numbers("period").tolist()):
        if math.isnan(period):
            continue
        if not (0 <= period <= MAX_PERIOD and period.is_integer()):
            raise table.fault(row, f"the period must be a whole number from 0 to {MAX_PERIOD:,}, not {period:g}")
        if found not in (None, period):
            raise table.fault(row, f"a plan is for one period, but this row has {period:g} and an earlier one {found}")
        found = int(period)
    return found
