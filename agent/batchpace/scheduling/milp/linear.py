"""A mixed-integer program in which every variable has a value to start from."""

import math
from collections.abc import Callable, Iterable

from batchpace.highs import LinearProgram

_NEGLIGIBLE = 1e-9


class Sum:
    """A linear expression."""

    __slots__ = ("constant", "terms")

    def __init__(self, terms: dict[int, float] | None = None, constant: float = 0.0) -> None:
        self.terms, self.constant = terms or {}, constant

    def __add__(self, other: "Sum | float") -> "Sum":
        return total((self, other)) if isinstance(other, Sum) else Sum(self.terms, self.constant + other)

    def __sub__(self, other: "Sum | float") -> "Sum":
        return self + other * -1.0

    def __rsub__(self, other: float) -> "Sum":
        return self * -1.0 + other

    def __mul__(self, factor: float) -> "Sum":
        return Sum({column: factor * weight for column, weight in self.terms.items()}, self.constant * factor)

    def at(self, values: list[float]) -> float:
        return self.constant + sum(weight * values[column] for column, weight in self.terms.items())


YES, NO = Sum(constant=1.0), Sum()


def total(parts: Iterable[Sum]) -> Sum:
    terms: dict[int, float] = {}
    constant = 0.0
    for part in parts:
        constant += part.constant
        for column, weight in part.terms.items():
            terms[column] = terms.get(column, 0.0) + weight
    return Sum(terms, constant)


class Program:
    """Minimises `objective`."""

    def __init__(self) -> None:
        self.objective = Sum()
        self.start: list[float] = []
        self.model = LinearProgram()

    @property
    def binaries(self) -> int:
        return sum(whole for *_, whole in self.model.columns)

    def variable(self, low: float, high: float, start: float, whole: bool = False) -> Sum:
        if high - low < _NEGLIGIBLE:
            return Sum(constant=min(max(start, low), high))
        self.start.append(start)
        return Sum({self.model.variable(low, high, whole): 1.0})

    def binary(self, start: bool) -> Sum:
        return self.variable(0.0, 1.0, float(start), whole=True)

    def least(self, expression: Sum) -> float:
        """The lowest value that the variables' bounds allow."""
        limits = self.model.columns
        return expression.constant + sum(w * limits[c][0 if w > 0 else 1] for c, w in expression.terms.items())

    def require(self, slack: Sum, *when: Sum) -> None:
        """`slack` ≥ 0 if every one of `when` is 1, with the smallest big M that the bounds allow."""
        shortfall = -self.least(slack)
        if shortfall > _NEGLIGIBLE and all(condition.terms or condition.constant for condition in when):
            self._row(slack + (len(when) - total(when)) * shortfall if when else slack, math.inf)

    def equate(self, left: Sum, right: Sum) -> None:
        self._row(left - right, 0.0)

    def _row(self, row: Sum, most: float) -> None:
        if row.terms:
            self.model.row(row.terms.items(), -row.constant, most - row.constant)

    def solve(
        self, options: dict[str, float | int], found: Callable[[list[float]], None], stop: Callable[[], bool]
    ) -> bool:
        """Calls `found` with each better solution. False if HiGHS has gone wrong, and has lost even its start."""
        model, settings = self.model, {"mip_rel_gap": 0.0, "mip_abs_gap": 1e-7, **options}
        best = model.minimise(self.objective.terms.items(), settings, self.start, lambda x: found(x.tolist()), stop)
        if best is not None:
            found(best.tolist())
            model.bound += self.objective.constant
        return best is not None
