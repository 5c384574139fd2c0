"""Whether batches that hold their units can all still get out: the banker's algorithm."""

from collections.abc import Iterable, Sequence, Set
from dataclasses import dataclass


@dataclass(frozen=True, slots=True, eq=False)
class Holder:
    """A batch that will keep these units until it can move on."""

    units: Set[str]
    way_out: Sequence[Set[str]]
    """The units that can run each of its next steps, up to the first after which it may wait in storage."""


def is_safe(holders: Iterable[Holder], lost: Set[str]) -> bool:
    """Whether the batches can leave one after another. A `lost` unit counts only for a step that has no other."""

    def is_stuck(holder: Holder) -> bool:
        taken = {unit for other in waiting if other is not holder for unit in other.units}
        return any((units - lost or units) <= taken for units in holder.way_out)

    waiting = list(holders)
    while len(stuck := list(filter(is_stuck, waiting))) < len(waiting):
        waiting = stuck
    return not waiting
