"""An order: one batch of one recipe."""

from dataclasses import dataclass

from batchpace.plant.spec import Plant, Step


@dataclass(frozen=True, slots=True)
class Order:
    """One batch to make. `release` and `due` are Unix times."""

    id: str
    recipe: str
    quantity: float = 0.0
    release: float | None = None
    due: float | None = None
    weight: float = 1.0
    after: tuple[str, ...] = ()
    """Orders that must be finished first."""
    after_start: tuple[str, ...] = ()
    """Orders that must have started first. With it, a lot waits until a buffer has been drawn from."""
    lot_step: str | None = None
    """Makes this a lot: it runs this step alone, on `quantity` of input, and takes `per_quantity` longer for it."""


def steps_of(plant: Plant, order: Order) -> tuple[Step, ...]:
    """The steps that the order goes through."""
    if order.lot_step is not None:
        return (plant.step(order.recipe, order.lot_step),)
    return plant.recipes[order.recipe].steps
