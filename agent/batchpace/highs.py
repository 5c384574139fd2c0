"""A mixed-integer linear program, built row by row and solved on HiGHS."""

import logging
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import highspy
import numpy as np

log = logging.getLogger(__name__)

Terms = Iterable[tuple[int, float]]
"""(variable, coefficient) pairs."""


def times(factor: float, terms: Terms) -> list[tuple[int, float]]:
    return [(variable, factor * coefficient) for variable, coefficient in terms]


class LinearProgram:
    """Schedules and lot plans both reach HiGHS through this."""

    def __init__(self) -> None:
        self.columns: list[tuple[float, float, bool]] = []
        self._limits: list[tuple[float, float]] = []
        self._starts, self._variables, self._coefficients = [0], list[int](), list[float]()
        self.proven = False
        """Whether the last solve ended with the best solution, or with the proof that there is none."""
        self.bound, self.nodes = -math.inf, 0

    def __len__(self) -> int:
        return len(self.columns)

    def variable(self, low: float = 0.0, high: float = math.inf, whole: bool = False) -> int:
        self.columns.append((low, high, whole))
        return len(self.columns) - 1

    def binary(self) -> int:
        return self.variable(0.0, 1.0, whole=True)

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
        options: Mapping[str, float],
        start: Any = None,
        on_solution: Callable[[Any], None] | None = None,
        stop: Callable[[], bool] | None = None,
    ) -> Any:
        """The best values found, or None. `start` must give every variable a value, and keep every row."""
        highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        for name, value in {"output_flag": False, "threads": 1, **options}.items():
            if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
                raise ValueError(f"HiGHS refuses the option {name} = {value}")
        highs.passModel(self._model(objective))
        if start is not None:
            highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), np.asarray(start, float))
        if on_solution:
            highs.cbMipImprovingSolution.subscribe(lambda event: on_solution(np.array(event.data_out.mip_solution)))
        if stop:
            highs.cbMipInterrupt.subscribe(lambda event: event.interrupt() if stop() else None)
        if highs.run() == highspy.HighsStatus.kError:
            # HiGHS refuses to run on one thread once a caller's own solve has given it several.
            highs.setOptionValue("threads", 0)
            if highs.run() == highspy.HighsStatus.kError:
                log.warning("HiGHS failed: %s", highs.modelStatusToString(highs.getModelStatus()))
        status, info = highs.getModelStatus(), highs.getInfo()
        self.proven = status in (highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kInfeasible)
        is_found, is_mixed = info.primal_solution_status == 2, any(whole for *_, whole in self.columns)
        self.bound = info.objective_function_value if self.proven else info.mip_dual_bound if is_mixed else -math.inf
        self.nodes = max(0, info.mip_node_count)
        return np.array(highs.getSolution().col_value) if is_found else None

    def _model(self, objective: Terms) -> Any:
        model: Any = highspy.HighsLp()
        model.num_col_, model.num_row_ = len(self.columns), len(self._limits)
        costs = np.zeros(len(self.columns))
        for variable, coefficient in objective:
            costs[variable] += coefficient
        model.col_cost_ = costs
        model.col_lower_, model.col_upper_, whole = zip(*self.columns, strict=True)
        model.row_lower_, model.row_upper_ = zip(*self._limits, strict=True) if self._limits else ((), ())
        if any(whole):
            kinds = highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger
            model.integrality_ = [kinds[flag] for flag in whole]
        matrix = model.a_matrix_
        matrix.format_ = highspy.MatrixFormat.kRowwise
        matrix.start_, matrix.index_, matrix.value_ = self._starts, self._variables, self._coefficients
        return model
