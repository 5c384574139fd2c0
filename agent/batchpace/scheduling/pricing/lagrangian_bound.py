"""A stronger bound than `bounds`, and a slower one.

The relaxation's cost is a bound whatever the prices are. They are raised where too many orders want a cell.
"""

import numpy as np

from batchpace.scheduling import objective
from batchpace.scheduling.allowance import Allowance
from batchpace.scheduling.bounds import Bounds
from batchpace.scheduling.graph.open_work import OpenWork
from batchpace.scheduling.graph.tables import NEVER
from batchpace.scheduling.incumbent import Incumbent
from batchpace.scheduling.pricing.relaxation import Relaxation, excess_in

_CELLS_S = [each * scale for scale in (1, 60) for each in (1, 2, 5, 10, 15, 30)]
_CELLS_S += [3600 * hours for hours in (1, 2, 3, 4, 6, 12, 24, 48)]
_MOST_CELLS, _MOST_STAGE_CELLS, _FEWEST_CELLS = 4_000, 400_000, 200
_MOST_CUT = 0.01
_NEWNESS, _FIRST_STRIDE, _MOST_STEPS = 0.2, 5.0, 1500


def gains_from_prices(work: OpenWork) -> bool:
    """A makespan cannot be shared out among the orders, and a unit's time not among the batches of a load."""
    return (
        bool(objective.slopes(work.graph.orders).any() and work.graph.orders["is_batch"].all()) and not work.has_loads
    )


def raise_by_prices(incumbent: Incumbent, allowance: Allowance) -> None:
    """Prices follow an average of what the orders have taken too much, in steps that shrink to nothing."""
    plan = incumbent.plan
    span_s = plan.cost.makespan_s - incumbent.work.problem.situation.now_s
    if plan.breaches or plan.unplanned or not (cell_s := _cell_s(incumbent.bounds, span_s)):
        return
    relaxation = Relaxation(incumbent.bounds, cell_s, plan.cost)
    grid, scales = relaxation.grid(), relaxation.scales
    prices, way = grid.prices[:, :-1], np.zeros_like(grid.prices[:, :-1])
    best, steepness = -NEVER, 0.0
    for step in range(_MOST_STEPS):
        bound, excess = relaxation.bound_at(grid), excess_in(grid)
        allowance.spend(relaxation.work_per_round)
        best, excess = max(best, bound), np.where((prices > 0) | (excess > 0), excess, 0.0)
        latest, gap = float(np.sum(excess * excess * scales)), incumbent.plan.cost.total - best
        if not (latest and allowance.left) or gap <= 0 or incumbent.finished:
            break
        steepness += (latest - steepness) * (_NEWNESS / 2 if step else 1.0)
        way += _NEWNESS * (excess - way)
        stride = _FIRST_STRIDE * (1 - max(allowance.progress, step / _MOST_STEPS))
        prices[:] = np.maximum(0.0, prices + stride * gap / steepness * scales * way)
    incumbent.raise_bound(best)


def _cell_s(bounds: Bounds, span_s: float) -> float | None:
    """Prices settle sooner on a coarse grid. It must not cut much off the durations, or be too large to work on."""
    most_cells = min(_MOST_CELLS, _MOST_STAGE_CELLS // max(len(bounds.open), 1))
    lengths_s = np.array([length_s for length_s in bounds.durations if length_s] or [span_s])
    allowed = [each for each in _CELLS_S if _FEWEST_CELLS <= span_s / each <= most_cells]
    fine = (each for each in allowed if span_s / each >= 2 * _FEWEST_CELLS)
    return max(
        (each for each in fine if np.mean(lengths_s % each / lengths_s) <= _MOST_CUT),
        default=min(allowed, default=None),
    )
