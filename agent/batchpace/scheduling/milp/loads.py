"""Which tasks are in one load, as variables and constraints."""

from collections import defaultdict

from batchpace.scheduling.milp.linear import NO, YES, Sum, total
from batchpace.scheduling.milp.scope import FREE
from batchpace.scheduling.milp.variables import Variables


class Loads:
    """A load may last longer here than its longest batch, which only loosens the model."""

    def __init__(self, v: Variables) -> None:
        self._v = v
        self._mates: dict[int, dict[int, Sum]] = defaultdict(dict)

    def together(self, one: int, other: int) -> Sum:
        if other not in self._mates[one]:
            self._mates[one][other] = self._mates[other][one] = self._add(one, other)
        return self._mates[one][other]

    def limit(self) -> None:
        """Holds each load to the batches and the quantity that its unit takes."""
        v = self._v
        for index, mates in self._mates.items():
            quantity = total(x * v.tasks[other].quantity for other, x in mates.items()) + v.tasks[index].quantity
            for number in self._shared_units(index):
                unit, is_on = v.t.units[number], v.on[index][number]
                v.program.require((unit.most - 1) - total(mates.values()), is_on)
                if unit.capacity < float("inf"):
                    v.program.require(unit.capacity * (1 + 1e-6) - quantity, is_on)

    def _shared_units(self, index: int) -> set[int]:
        return {unit for unit in self._v.on[index] if self._v.t.units[unit].most > 1}

    def _add(self, one: int, other: int) -> Sum:
        v, program = self._v, self._v.program
        first, second, units = v.tasks[one], v.tasks[other], self._shared_units(one) & self._shared_units(other)
        if not (first.load == second.load >= 0 and first.order != second.order and units):
            return NO
        was = (v.slots[one].units, v.slots[one].start_s) == (v.slots[other].units, v.slots[other].start_s)
        is_free = FREE in (v.scope.parts[one], v.scope.parts[other])
        if not (was or is_free):
            return NO
        x = program.binary(was) if is_free else YES
        program.require(total(v.on[one][unit] for unit in units) - x)
        same = [v.on[one][unit] - v.on[other][unit] for unit in units]
        for difference in (v.starts[one] - v.starts[other], v.ends[one] - v.ends[other], *same):
            program.require(difference, x)
            program.require(difference * -1, x)
        return x
