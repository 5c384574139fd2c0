"""A unit's maintenance is planned and followed as an order of one step, which makes nothing."""

from batchpace.model.calendars import unix
from batchpace.model.orders import Order, Route
from batchpace.model.plant import Plant
from batchpace.model.recipes import Recipe, Step
from batchpace.model.units import Maintenance

STEP = "maintenance"


def maintenance_orders(plant: Plant, start: float) -> list[Order]:
    """Those whose window has not closed by `start`."""
    listed = (order_for(plant, name, each) for name, unit in plant.units.items() for each in unit.maintenance)
    return [order for order in listed if (order.latest_end or 0.0) > start]


def order_for(plant: Plant, unit: str, work: Maintenance) -> Order:
    """Its step has no unit, since it leaves nothing in one. The order keeps batches out of the unit."""
    step = Step.model_construct(name=STEP, duration=work.duration, needs=work.needs, starts_in=work.starts_in)
    return Order(
        f"{unit} {work.name} {work.begins:%Y-%m-%d}",
        work.name,
        release=unix(plant, work.begins),
        latest_end=unix(plant, work.ends),
        weight=0.0,
        route=Route(Recipe.model_construct(steps=(step,))),
        maintains=unit,
    )
