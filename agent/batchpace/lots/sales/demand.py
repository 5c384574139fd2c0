"""Reads demand with dates, and what is in stock."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path

from batchpace.files.csv_text import known_name
from batchpace.files.inputs import InputFile
from batchpace.files.tables.options import Column, TableOptions
from batchpace.files.tables.reader import read_table
from batchpace.files.tables.table import Table
from batchpace.lots.demand_file import DEMAND_COLUMNS, DEMAND_LIMITS, DUE, demand_fault, period_of
from batchpace.lots.problem import Demand
from batchpace.lots.sales.products import Product
from batchpace.model.errors import InputError, InputErrors
from batchpace.model.fields import MAX_NUMBER
from batchpace.model.orders import packages
from batchpace.model.plant import Plant
from batchpace.model.wording import unknown

_FURTHEST_S = 5 * 365 * 86400.0
_PACKAGE = Column("package", required=False, aliases=("packaging", "pack", "step"), distinctive=False)
_MINIMUM = Column("min_stock", "number", required=False, aliases=("minimum stock", "safety stock"))
_STOCK = Column("stock", "number", required=False, aliases=("in stock", "on hand"), distinctive=False)


@dataclass(frozen=True, slots=True)
class Sale:
    """`quantity` must be there at a Unix time, and up to `more` besides would be sold too."""

    product: Product
    at: float
    quantity: float
    more: float = 0.0


@dataclass(frozen=True, slots=True)
class Sales:
    rows: tuple[Sale, ...]
    """In order of time."""
    stock: dict[Product, float] = field(default_factory=dict)
    minimum: dict[Product, float] = field(default_factory=dict)
    period: int | None = None

    @property
    def products(self) -> list[Product]:
        return sorted({*(row.product for row in self.rows), *self.stock, *self.minimum})


def read_sales(
    source: InputFile,
    plant: Plant,
    start: datetime,
    options: TableOptions,
    confidence: float = 1.0,
    stock_file: Path | None = None,
) -> Sales:
    """Durations count from `start`. In a `stock_file`, the quantities are what is in stock."""
    names = dict.fromkeys(package for recipe in plant.recipes.values() for package in packages(recipe))
    of_packages = [Column(f"quantity.{package}", "number", required=False, distinctive=False) for package in names]
    recipe, quantity, *shared = DEMAND_COLUMNS
    columns = [recipe, replace(quantity, required=not names), _PACKAGE, _MINIMUM, *of_packages]
    wanted = [*columns, _STOCK, *(replace(each, required=each is DUE) for each in shared)]
    table = read_table(source, wanted, options, limits=DEMAND_LIMITS)
    rows = sorted(_sales(table, plant, start, confidence), key=lambda row: row.at)
    if not rows:
        raise InputError("the table has no demand", table.file)
    stock, minimum = _levels(table, plant, "stock"), _levels(table, plant, "min_stock")
    if stock_file:
        columns[1] = replace(columns[1], aliases=(*quantity.aliases, "stock", *_STOCK.aliases, "unrestricted"))
        own = options.for_another_file()
        counts, counted = read_table(stock_file, columns, own, limits=DEMAND_LIMITS), Counter[Product]()
        for _, product, demand in _quantities(counts, plant):
            counted.update({product: demand.quantity})
        stock, minimum = stock | counted, minimum | _levels(counts, plant, "min_stock")
    return _by_package(plant, Sales(tuple(rows), stock, minimum, period_of(table)))


def _sales(table: Table, plant: Plant, start: datetime, confidence: float) -> Iterator[Sale]:
    dues = table.times("due", plant.zone, start).tolist()
    for row, product, demand in _quantities(table, plant):
        least, most = demand.at(confidence)
        if most and not dues[row] < start.timestamp() + _FURTHEST_S:
            raise table.fault(row, f"{product} needs a `due` within five years of the start")
        if most:
            yield Sale(product, dues[row], least, most - least)


def _products(table: Table, plant: Plant) -> list[Product]:
    """A package may also be written after its recipe, as in `pale.can`."""
    found, faults = [], []
    for row, (written, package) in enumerate(zip(table.texts("recipe"), table.texts("package"), strict=True)):
        recipe = known_name(plant.erp.names.get(written, written), plant.recipes)
        if recipe not in plant.recipes and not package and "." in recipe:
            first, _, package = recipe.rpartition(".")
            recipe = known_name(first, plant.recipes)
        own = packages(plant.recipes[recipe]) if recipe in plant.recipes else None
        if own is None:
            faults.append(table.fault(row, unknown("recipe", written, plant.recipes)))
        elif package and (package := known_name(package, own)) not in own:
            cause = unknown("package", package, own) if own else "no steps divide its batch by their `share`"
            faults.append(table.fault(row, f"{recipe}: {cause}"))
        found.append(Product(recipe, package))
    if faults:
        raise InputErrors(faults)
    return found


def _quantities(table: Table, plant: Plant) -> Iterator[tuple[int, Product, Demand]]:
    """Each row's, or those of its `quantity.PACKAGE` cells, which share the row's range."""
    given = {name.partition(".")[2]: table.numbers(name).tolist() for name in table.columns if "." in name}
    columns = (table.numbers(name).tolist() for name in ("low", "quantity", "high"))
    cells = zip(_products(table, plant), *columns, strict=True)
    has_level, dues = (table.numbers("stock") >= 0) | (table.numbers("min_stock") >= 0), table.texts("due")
    for row, (product, low, quantity, high) in enumerate(cells):
        parts = {Product(product.recipe, name): each[row] for name, each in given.items() if not math.isnan(each[row])}
        if math.isnan(quantity) and has_level[row] and not (parts or dues[row]):
            continue
        total = sum(parts.values()) if parts else quantity
        whole = Demand(product.recipe, total if math.isnan(low) else low, total, total if math.isnan(high) else high)
        own = packages(plant.recipes[product.recipe])
        if strange := [part.package for part, each in parts.items() if each < 0 or (each and part.package not in own)]:
            raise table.fault(row, f"{product.recipe} cannot have this quantity.{strange[0]}")
        if not math.isclose(total, quantity) and parts and not math.isnan(quantity):
            raise table.fault(row, f"its packages add up to {total:g}, and its quantity is {quantity:g}")
        if cause := demand_fault(whole, plant):
            raise table.fault(row, cause)
        for part, each in (parts or {product: total}).items():
            share = each / total if total else float(not parts)
            if part.package in own or not parts:
                yield row, part, Demand(part.recipe, share * whole.low, each, share * whole.high)


def _levels(table: Table, plant: Plant, column: str) -> dict[Product, float]:
    """A product's figure may stand on any of its rows, or be the same on several."""
    found: dict[Product, float] = {}
    for row, (product, level) in enumerate(zip(_products(table, plant), table.numbers(column).tolist(), strict=True)):
        if not math.isnan(level) and not 0 <= level <= MAX_NUMBER:
            raise table.fault(row, f"{column} must be between 0 and {MAX_NUMBER:g}")
        if not math.isnan(level) and found.setdefault(product, level) != level:
            raise table.fault(row, f"{product} has a {column} of {found[product]:g} above, and {level:g} here")
    return found


def _by_package(plant: Plant, sales: Sales) -> Sales:
    """Once a recipe is wanted in a package, what is said of it as a whole is divided by the packages' shares."""
    packed = {product.recipe for product in sales.products if product.package}

    def parts(product: Product) -> dict[Product, float]:
        if product.package or product.recipe not in packed:
            return {product: 1.0}
        shares = {name: chain[0].share for name, chain in packages(plant.recipes[product.recipe]).items()}
        return {Product(product.recipe, name): share / sum(shares.values()) for name, share in shares.items()}

    def divided(levels: dict[Product, float]) -> dict[Product, float]:
        found = Counter[Product]()
        for product, level in levels.items():
            found.update({part: share * level for part, share in parts(product).items()})
        return dict(found)

    rows = ((row, *each) for row in sales.rows for each in parts(row.product).items())
    own = tuple(Sale(part, row.at, share * row.quantity, share * row.more) for row, part, share in rows)
    return Sales(own, divided(sales.stock), divided(sales.minimum), sales.period)
