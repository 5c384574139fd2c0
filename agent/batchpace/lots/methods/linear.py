"""A mixed-integer linear program, built row by row and solved on HiGHS."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import highspy
import numpy as np

Terms = Iterable[tuple[int, float]]
"""(variable, coefficient) pairs."""


def times(factor: float, terms: Terms) -> list[tuple[int, float]]:
    return [(variable, factor * coefficient) for variable, coefficient in terms]


class LotProgram:
    def __init__(self) -> None:
        self._columns: list[tuple[float, float, bool]] = []
        self._limits: list[tuple[float, float]] = []
        self._starts, self._variables, self._coefficients = [0], list[int](), list[float]()
        self.proven = False
        """Whether the last solve ended with the best solution, or with the proof that there is none."""

    def __len__(self) -> int:
        return len(self._columns)

    def variable(self, low: float = 0.0, high: float = math.inf) -> int:
        self._columns.append((low, high, False))
        return len(self._columns) - 1

    def binary(self) -> int:
        self._columns.append((0.0, 1.0, True))
        return len(self._columns) - 1

    def row(self, terms: Terms, low: float = -math.inf, high: float = math.inf) -> None:
        summed: dict[int, float] = {}
        for variable, coefficient in terms:
            summed[variable] = summed.get(variable, 0.0) + coefficient
        self._variables += summed
        self._coefficients += summed.values()
        self._starts.append(len(self._variables))
        self._limits.append((low, high))

    def minimise(
        self,
        objective: Terms,
        options: dict[str, float],
        start: Any = None,
        on_solution: Callable[[Any], None] | None = None,
    ) -> Any:
        """The best values found, or None. `start` must give every variable a value, and keep every row."""
        highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        for name, value in {"output_flag": False, "threads": 1, **options}.items():
            if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
                raise ValueError(f"HiGHS refuses the option {name} = {value}")
        highs.passModel(self._model(objective))
        if start is not None:
            highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
        if on_solution:
            highs.cbMipImprovingSolution.subscribe(lambda event: on_solution(np.array(event.data_out.mip_solution)))
        highs.run()
        status = highs.getModelStatus()
        self.proven = status in (highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kInfeasible)
        return np.array(highs.getSolution().col_value) if highs.getInfo().primal_solution_status == 2 else None

    def _model(self, objective: Terms) -> Any:
        model: Any = highspy.HighsLp()
        model.num_col_, model.num_row_ = len(self._columns), len(self._limits)
        costs = np.zeros(len(self._columns))
        for variable, coefficient in objective:
            costs[variable] += coefficient
        model.col_cost_ = costs
        model.col_lower_, model.col_upper_, whole = zip(*self._columns, strict=True)
        model.row_lower_, model.row_upper_ = zip(*self._limits, strict=True)
        if any(whole):
            kinds = highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger
            model.integrality_ = [kinds[flag] for flag in whole]
        matrix = model.a_matrix_
        matrix.format_ = highspy.MatrixFormat.kRowwise
        matrix.start_, matrix.index_, matrix.value_ = self._starts, self._variables, self._coefficients
        return model
