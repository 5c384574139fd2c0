"""Which steps of a batch come before and after which, as the simulated plant reads its recipe.

It shares no code with the scheduler's graph. A PLC is not told the order, so this also works without one. It then takes
the turns that it has seen for all there are, and allows that a step may have been left out.
"""

import math
from collections.abc import Collection

from batchpace.model.orders import Order
from batchpace.model.plant import Plant
from batchpace.model.recipes import TURN_MARK, Step


def split(name: str) -> tuple[str, int | None]:
    """A step's name, and the number of its turn."""
    step, mark, turn = name.rpartition(TURN_MARK)
    return (step, int(turn)) if mark and turn.isascii() and turn.isdigit() and len(turn) < 5 else (name, None)


class BatchRoute:
    def __init__(self, plant: Plant, recipe: str, order: Order | None) -> None:
        self.known, spec = order is not None, plant.recipes[recipe]
        own = dict(order.step_quantities) if order else {}
        lot = order.lot_step if order else None
        self.steps = {s.name: s for s in spec.steps if own.get(s.name) != 0 and lot in (None, s.name)}
        self._quantities = {n: own.get(n, order.quantity * s.share) if order else 0.0 for n, s in self.steps.items()}
        stands_for: dict[str, list[str]] = {}
        self.before: dict[str, list[str]] = {}
        for step in spec.steps:
            earlier = list(dict.fromkeys(each for name in spec.before[step.name] for each in stands_for[name]))
            # Without the order, nobody tells the plant of a step that needs no unit.
            counts = step.name in self.steps and (self.known or bool(step.units) or step.same_unit)
            stands_for[step.name] = [step.name] if counts else earlier
            if counts:
                self.before[step.name] = earlier
        self.after = {name: [other for other, some in self.before.items() if name in some] for name in self.before}

    def names(self, step: str, begun: Collection[str] = ()) -> list[str]:
        """The step, or each of its turns."""
        if (size := self.steps[step].turn_size) is None:
            return [step]
        seen = (split(name)[1] or 1 for name in begun if split(name)[0] == step)
        count = max(1, math.ceil(self._quantities[step] / size - 1e-9)) if self.known else max(seen, default=1)
        return [f"{step}{TURN_MARK}{turn}" for turn in range(1, count + 1)]

    def all_names(self) -> list[str]:
        return [name for step in self.before for name in self.names(step)]

    def quantity(self, name: str) -> float:
        step = split(name)[0]
        return self._quantities[step] / len(self.names(step))

    def spec(self, name: str) -> Step:
        return self.steps[split(name)[0]]

    def sources(self, name: str, begun: Collection[str] = ()) -> list[str]:
        return self._linked(name, self.before, begun)

    def followers(self, name: str, begun: Collection[str] = ()) -> list[str]:
        return self._linked(name, self.after, begun)

    def fills(self, name: str) -> str | None:
        """The step into whose unit this turn can be poured."""
        step, turn = split(name)
        after = self.after.get(step, [])
        into = self.steps[after[0]] if turn and self.steps[step].holds and len(after) == 1 else None
        return into.name if into and into.units and into.turn_size is None else None

    def pours(self, name: str, begun: Collection[str] = ()) -> bool:
        """Whether it is a turn that goes into the next unit as soon as it ends."""
        return self.fills(name) is not None and name != self.names(split(name)[0], begun)[-1]

    def _linked(self, name: str, links: dict[str, list[str]], begun: Collection[str]) -> list[str]:
        step, turn = split(name)
        found = []
        for other in links.get(step, ()):
            ours, theirs = ((self.steps[each].turn_size, self._quantities[each]) for each in (step, other))
            found += [f"{other}{TURN_MARK}{turn}"] if turn and ours == theirs else self.names(other, begun)
        return found
