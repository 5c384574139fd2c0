"""Reads an order file."""

import math
import re
from collections.abc import Collection, Iterable, Iterator
from datetime import datetime
from graphlib import CycleError, TopologicalSorter
from itertools import islice
from pathlib import Path

from batchpace.diagnostics import note
from batchpace.files.csv_text import known_name
from batchpace.files.inputs import MB, InputFile
from batchpace.files.order_status import statuses_in
from batchpace.files.tables.cells import BLANKS
from batchpace.files.tables.options import NO_OPTIONS, Column, Limits, TableOptions
from batchpace.files.tables.reader import read_headings, read_table
from batchpace.files.tables.table import Table
from batchpace.model.erp import Status
from batchpace.model.errors import InputError, InputErrors
from batchpace.model.orders import Order, order_fault
from batchpace.model.plant import Plant
from batchpace.model.sheets import OrderSheet
from batchpace.model.wording import listing, quote, unknown

MAX_ORDERS = 20_000
MAX_BYTES = 50 * MB
LIMITS = Limits(MAX_ORDERS, MAX_BYTES)
_COLUMNS = (
    Column(
        "order",
        aliases=(
            "order id",
            "order no",
            "order number",
            "order name",
            "production order",
            "process order",
            "work order",
        ),
    ),
    Column("recipe", aliases=("recipe name", "recipe id", "material", "material number", "product", "item", "item no")),
    Column(
        "quantity",
        "number",
        required=False,
        aliases=("qty", "order quantity", "order qty", "total order quantity", "target quantity", "planned quantity"),
    ),
    Column("release", "time", required=False, aliases=("release date", "release time")),
    Column(
        "due",
        "time",
        required=False,
        aliases=("due date", "due time", "deadline", "basic finish date", "basic finish", "delivery date"),
    ),
    Column("latest_end", "time", required=False, aliases=("latest finish", "latest end date", "latest finish date")),
    Column("weight", "number", required=False),
    Column("after", required=False),
    Column("batch", required=False, aliases=("batch id", "batch no", "batch number"), distinctive=False),
    Column("status", required=False, aliases=("order status", "system status", "state"), distinctive=False),
)
_OF_STEP = "quantity."
_MASSES = ("kg", "g", "t", "lb", "lbs", "tonnes", "tons")


def load_orders(path: Path | str, plant: Plant, start: datetime, options: TableOptions = NO_OPTIONS) -> list[Order]:
    """The orders in a file. Times written as durations count from `start`."""
    return list(load_sheet(Path(path), plant, start, options).orders)


def order_headings(file: InputFile, plant: Plant, options: TableOptions) -> tuple[list[str], dict[str, str | None]]:
    """An upload's headings, and each column's among them, for a person to correct."""
    headings, found = read_headings(file, _columns(plant), options, LIMITS)
    return headings, {**dict.fromkeys(column.name for column in _COLUMNS), **found}


def _columns(plant: Plant) -> tuple[Column, ...]:
    of_steps = (Column(_OF_STEP + name, "number", required=False, distinctive=False) for name in _step_names(plant))
    return (*_COLUMNS, *of_steps)


def _step_names(plant: Plant) -> list[str]:
    return list(dict.fromkeys(step.name for recipe in plant.recipes.values() for step in recipe.steps))


def _step_quantities(table: Table, plant: Plant) -> list[tuple[tuple[str, float], ...]]:
    """For each row, what its `quantity.STEP` cells say."""
    given = {s: table.numbers(_OF_STEP + s).tolist() for s in _step_names(plant) if _OF_STEP + s in table.columns}
    return [
        tuple((step, cells[row]) for step, cells in given.items() if not math.isnan(cells[row]))
        for row in range(len(table.lines))
    ]


def load_sheet(
    file: InputFile,
    plant: Plant,
    start: datetime,
    options: TableOptions = NO_OPTIONS,
    known: Iterable[str] = (),
    mention_rest: bool = True,
) -> OrderSheet:
    """All that the file says. Its `after` may also name the `known` ids."""
    table = read_table(file, _columns(plant), options, mention_rest=mention_rest, limits=LIMITS)
    if table.unit("weight").lower() in _MASSES and "weight" not in table.options.columns:
        heading = table.columns["weight"].heading
        cause = f"the column {quote(heading)} is a mass, but an order's weight is its importance; say"
        use = table.options.hint("column", quote(f"quantity={heading}"))
        raise InputError(f"{cause} {use} or {table.options.hint('ignore-column', 'weight')}", table.file)
    table, ended = _without_ended(table, plant)
    ids, closed = table.texts("order"), ended.keys()
    every_id = {*ids, *known, *closed}
    recipes = {text: known_name(plant.erp.names.get(text, text), plant.recipes) for text in set(table.texts("recipe"))}
    orders = [
        Order(
            id=order,
            recipe=recipes[recipe],
            quantity=0.0 if math.isnan(quantity) else quantity,
            release=None if math.isnan(release) else release,
            due=None if math.isnan(due) else due,
            latest_end=None if math.isnan(latest) else latest,
            weight=1.0 if math.isnan(weight) else weight,
            after=tuple(other for other in _split_ids(after, every_id) if other not in closed),
            batch=None if batch.lower() in BLANKS else batch,
            step_quantities=own,
        )
        for order, recipe, quantity, release, due, latest, weight, after, batch, own in zip(
            ids,
            table.texts("recipe"),
            table.numbers("quantity").tolist(),
            table.times("release", plant.zone, start).tolist(),
            table.times("due", plant.zone, start).tolist(),
            table.times("latest_end", plant.zone, start).tolist(),
            table.numbers("weight").tolist(),
            table.texts("after"),
            table.texts("batch"),
            _step_quantities(table, plant),
            strict=True,
        )
    ]
    if faults := list(islice(_faults(table, plant, orders, every_id), InputErrors.SHOWN + 1)):
        raise InputErrors(faults)
    sized = {order.recipe for order in orders if order.quantity}
    if unsized := [order.id for order in orders if not order.quantity and order.recipe in sized]:
        note(f"{table.file}: these orders have no quantity, so they fit any unit: {listing(unsized)}")
    given = {"step_quantities" if name.startswith(_OF_STEP) else name for name in table.columns} - {"order", "status"}
    return OrderSheet(tuple(orders), ended, tuple(sorted(given)), table.is_cut_off, table.is_unended)


def _without_ended(table: Table, plant: Plant) -> tuple[Table, dict[str, Status]]:
    """The rows that are still to be made, and what has become of the other orders."""
    ids, texts, statuses = table.texts("order"), table.texts("status"), statuses_in(table, plant.erp.statuses)
    kept = [row for row, status in enumerate(statuses) if status == "open"]
    still_open = {ids[row] for row in kept}
    ended = [row for row, status in enumerate(statuses) if status != "open"]
    if ended:
        named = listing(f"{ids[r]} ({texts[r]}{', but open on another row' * (ids[r] in still_open)})" for r in ended)
        note(f"{table.file}: closed and cancelled orders are not to be made ({len(ended):,} in all): {named}")
    return table.only(kept), {ids[row]: statuses[row] for row in ended if ids[row] not in still_open}


def _split_ids(text: str, ids: Collection[str]) -> tuple[str, ...]:
    """The ids in an `after` cell. Commas and semicolons separate too, unless they are part of an id."""
    if text in ids:
        return (text,) if text else ()
    if text.lower() in ("-", "–", "n/a", "none", "null"):
        return ()
    parts = [part.strip() for part in re.split("[,;]", text)]
    if not all(part in ids for part in parts):
        parts = [part for word in text.split() for part in ([word] if word in ids else re.split("[,;]", word))]
    return tuple(dict.fromkeys(filter(None, parts)))


def _faults(table: Table, plant: Plant, orders: list[Order], ids: Collection[str]) -> Iterator[InputError]:
    rows: dict[str, int] = {}
    shown_as: dict[str, str] = {}
    for row, order in enumerate(orders):
        if cause := order_fault(plant, order):
            yield table.fault(row, cause)
        elif order.id in rows:
            yield table.fault(row, f"order {order.id} is already on line {table.lines[rows[order.id]]}")
        elif (first := shown_as.setdefault(order.batch or order.id, order.id)) != order.id:
            cause = f"orders {first} and {order.id} would both show as batch {quote(order.batch or order.id)}"
            yield table.fault(row, f"{cause}; give each its own, or say {table.options.hint('ignore-column', 'batch')}")
        rows.setdefault(order.id, row)
        for other in order.after:
            if other not in ids:
                yield table.fault(row, f"after: {unknown('order', other, sorted(set(ids) - {order.id}))}")
    try:
        TopologicalSorter({order.id: [o for o in order.after if o != order.id] for order in orders}).prepare()
    except CycleError as error:
        cycle = error.args[1][::-1]
        yield table.fault(rows[cycle[0]], f"these orders each come after the next, in a circle: {listing(cycle)}")
