"""`batchpace check`."""

import json
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import redirect_stdout
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

import typer

from batchpace.cli import flags
from batchpace.diagnostics import warn
from batchpace.files.order_file import load_orders
from batchpace.files.tables.options import TableOptions
from batchpace.files.yaml.cautions import order_cautions, plant_cautions
from batchpace.files.yaml.plant_file import load_plant
from batchpace.model.maintenance import maintenance_orders
from batchpace.model.orders import Order
from batchpace.model.plant import Plant
from batchpace.model.recipes import Step
from batchpace.model.times import instant, spell_duration
from batchpace.model.wording import aligned, listing, printable


def check(
    plant_file: flags.PlantFile,
    order_file: Annotated[Path | None, typer.Argument(metavar="ORDERS", help="Orders, as CSV or xlsx.")] = None,
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="What durations in the orders count from. By default, now.")
    ] = None,
    connect: Annotated[bool, typer.Option("--connect", help="Also try each connection, its tags and the ERP.")] = False,
    test_notice: Annotated[bool, typer.Option("--test-notice", help="Send each webhook a notice.")] = False,
    as_json: flags.AsJson = False,
    *,
    table: TableOptions,
) -> None:
    """Check a plant file and its orders, and show how they were understood."""
    plant = load_plant(plant_file)
    origin = instant(start, plant.zone)
    orders = None if order_file is None else load_orders(order_file, plant, origin, table)
    warnings = [*plant_cautions(plant), *order_cautions(plant, orders or [], origin.timestamp(), plant_file)]
    if orders == []:
        warnings.append(f"{order_file} has headings but no orders")
    for hook in (hook for hook in plant.webhooks if hook.url):
        from batchpace_adapters.webhook import service_of

        service_of(hook)
    if not as_json:
        print("\n".join(_summary(plant, orders)), flush=True)
        warn(warnings)
    tried = dict[str, bool | None](connected=None, notified=None)
    if connect or test_notice:
        from batchpace.cli.output import connections  # The protocol libraries take a second to import.

        with redirect_stdout(sys.stderr if as_json else sys.stdout):
            if connect:
                tried["connected"] = connections.report_connections(plant) & connections.report_sources(plant)
            if test_notice:
                tried["notified"] = connections.send_test_notices(plant)
    if as_json:
        print(json.dumps(_report(plant, orders, origin) | {"warnings": warnings} | tried))
    if False in tried.values():
        raise typer.Exit(1)


def _report(plant: Plant, orders: list[Order] | None, origin: datetime) -> dict[str, Any]:
    def offset_s(instant: float | None) -> float | None:
        return None if instant is None else instant - origin.timestamp()

    def described(order: Order) -> dict[str, Any]:
        kept = {key: value for key, value in asdict(order).items() if key in ("recipe", "quantity", "weight", "after")}
        kept |= {} if order.latest_end is None else {"latest_end_s": offset_s(order.latest_end)}
        return {"order": order.id, **kept, "release_s": offset_s(order.release), "due_s": offset_s(order.due)}

    def durations_s(recipe: str, step: Step) -> dict[str, float]:
        return {unit: placement.duration_s for unit, placement in plant.placements(recipe, step.name).items()}

    return {
        "name": plant.name,
        "timezone": plant.timezone,
        "start": origin.isoformat(),
        "units": list(plant.units),
        "recipes": {
            name: [{"step": step.name, "durations_s": durations_s(name, step)} for step in recipe.steps]
            for name, recipe in plant.recipes.items()
        },
        "orders": None if orders is None else [described(order) for order in orders],
    }


def _summary(plant: Plant, orders: list[Order] | None) -> Iterator[str]:
    name = printable(plant.name)
    yield f"{name}: {_count(len(plant.units), 'unit')}, {_count(len(plant.recipes), 'recipe')}, {plant.timezone}"
    terms = [f"{weight:g} x {term}" for term, weight in plant.objective.model_dump().items() if weight]
    yield f"Cost: {' + '.join(terms) or 0}"
    for recipe, spec in plant.recipes.items():
        yield f"\n{recipe}"
        yield aligned([_step_row(plant, recipe, step) for step in spec.steps], indent="  ")
    if works := [work.id for work in maintenance_orders(plant, 0.0)]:
        yield f"\nMaintenance: {listing(works)}"
    if orders is not None:
        counts = Counter(order.recipe for order in orders)
        yield f"\n{_count(len(orders), 'order')}: {listing(f'{n} {recipe}' for recipe, n in counts.items()) or 'none'}"
        if dues := [datetime.fromtimestamp(order.due, plant.zone) for order in orders if order.due is not None]:
            yield f"Due from {min(dues):%a %d %b %Y %H:%M} to {max(dues):%a %d %b %Y %H:%M}"
    yield "\nNo errors in the files."


def _step_row(plant: Plant, recipe: str, step: Step) -> tuple[str, ...]:
    placements = plant.placements(recipe, step.name)
    durations_s = [placement.duration_s for placement in placements.values()] or [step.duration or 0.0]
    span = " to ".join(dict.fromkeys(map(spell_duration, (min(durations_s), max(durations_s)))))
    grows = step.per_quantity or any(placement.per_quantity_s for placement in placements.values())
    rules = [
        "" if step.after is None else f"after {listing(step.after) or 'nothing'}",
        f"{spell_duration(step.during.at)} into {step.during.step}" if step.during else "",
        "longer with the quantity" if grows else "",
        f"{step.share:g} of the quantity" if step.share != 1 else "",
        f"in turns of {step.turn_size:g}" if step.turn_size else "",
        "pooled" if step.pool else "",
        f"in a load of {step.load}" if step.load else "",
        "holds" if step.holds else "",
        f"waits at least {spell_duration(step.min_wait)}" if step.min_wait else "",
        f"waits at most {spell_duration(step.max_wait)}" if step.max_wait is not None else "",
        f"starts in {step.starts_in}" if step.starts_in else "",
        f"fits in {step.fits_in}" if step.fits_in else "",
        f"works in {step.works_in}" if step.works_in else "",
        f"needs {listing(step.needs)}" if step.needs else "",
        f"uses {listing(step.uses)}" if step.uses else "",
        f"makes {listing(step.makes)}" if step.makes else "",
        f"watches {listing([step.model.signal])}" if step.model else "",
    ]
    where = "same unit" if step.same_unit else listing(placements, 4) or "no unit"
    return step.name, where, span, ", ".join(filter(None, rules))


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"
