"""Moves by prices: each order in turn takes its cheapest times, and units grow dearer where too many orders want them.

This is the augmented Lagrangian method, or negotiated congestion. The orders' times may overlap, so they only give a
list for the timing kernel. Unlike the other moves, it weighs the whole plan at once, and it sees like units as a pool.
"""

from collections.abc import Callable

import numpy as np

from batchpace.scheduling.allowance import Allowance
from batchpace.scheduling.graph.tables import NEVER
from batchpace.scheduling.incumbent import Incumbent
from batchpace.scheduling.objective import slopes
from batchpace.scheduling.pricing.relaxation import Relaxation, compiled_plan_orders, excess_in
from batchpace.scheduling.search.decoder import Candidate, Decoder
from batchpace.scheduling.search.reordering import justifier

_LEAST_BUDGET, _TASK_CELLS_PER_BUDGET, _MOST_CELLS = 0.1, 800_000, 10_000
_MOST_CELLS_PER_TASK, _FEWEST_CELLS_PER_TASK = 14, 2
_TRIAL_ROUNDS, _FIRST_ROUNDS, _HOPELESS = 10, 100, 1.2
"""Prices show their worth only after the first rounds. Those are cut short if, after a trial, they are far behind."""
_STRIDE = 0.6
"""Of the prices in a round, in penalties."""
_OVERRUN = 4.0
"""An order that ends after the deadline pays this many times what the makespan would cost."""

# Each goes from its first value to its second in the course of a solve.
_PENALTY = 0.3, 4.0
"""For a cell of overlap, in what it costs an order to end a cell later."""
_AMBITION = 0.12, 0.02
"""The deadline is this much before the least makespan so far."""


def cell_for_prices(incumbent: Incumbent, budget: float) -> float:
    """The finest cell that the budget allows, in seconds, or 0 if it would be too coarse to tell tasks apart."""
    work = incumbent.work
    if budget < _LEAST_BUDGET or not work.tasks["closes"][work.open].any():
        return 0.0
    task_s = float(np.mean(work.modes["duration"][work.tasks["mode_first"][work.open]]))
    span_s = incumbent.plan.cost.makespan_s - work.problem.situation.now_s
    cells = min(_MOST_CELLS, _TASK_CELLS_PER_BUDGET * budget / len(work.open))
    cell_s = max(task_s / _MOST_CELLS_PER_TASK, span_s / cells)
    return cell_s if cell_s < task_s / _FEWEST_CELLS_PER_TASK else 0.0


class PriceMoves:
    """It goes on from its own prices, whatever plan it is given. `rival` gives the best value so far."""

    def __init__(
        self, incumbent: Incumbent, relaxation: Relaxation, seed: int, whole: Allowance, rival: Callable[[], float]
    ) -> None:
        work, cell_s, tasks = incumbent.work, relaxation.cell_s, relaxation.stages["task"]
        self._incumbent, self._relaxation, self._whole, self._rival = incumbent, relaxation, whole, rival
        self._grid, self._span_s, self._rounds = relaxation.grid(seed), incumbent.plan.cost.makespan_s, 0
        makespan = work.graph.totals.makespan
        self._grid.state["overrun"] = _OVERRUN * makespan * cell_s
        self._cell_price = cell_s * (float(slopes(work.orders).mean()) + makespan / len(work.orders))
        # Justifying pays only where the makespan counts. It takes runs by their ends, and plain placing by starts.
        self._decoder = justifier(incumbent, seed) if makespan else Decoder(incumbent, work.runs, seed)
        self._lengths = np.round(np.array(incumbent.bounds.durations)[tasks] / cell_s) if makespan else 0
        members = np.array([*map(max if makespan else min, work.runs)])
        self._stages = np.minimum(np.searchsorted(tasks, members), len(tasks) - 1)
        """For each run. One that is off its order's chain goes with the next that is on it."""

    def improve(self, start: Candidate, allowance: Allowance) -> Candidate | None:
        decoder, is_first = self._decoder, not self._rounds
        # A running plant's costs count from long ago, which makes any plan look near.
        hopeless = 1.0 if self._incumbent.penalises_changes else _HOPELESS
        while allowance.left and not self._incumbent.is_enough(float(decoder.state["best"][0])):
            before, self._rounds = decoder.work, self._rounds + 1
            self._negotiate()
            times = self._grid.stages["start"] + self._lengths
            if decoder.decode(decoder.listed_by(times[self._stages]), -1) < NEVER:
                self._span_s = min(self._span_s, float(decoder.tables.totals["span"][0]))
            allowance.spend(self._relaxation.work_per_round + decoder.work - before)
            is_behind = decoder.state["best"][0] >= hopeless * self._rival()
            if is_first and self._rounds >= (_TRIAL_ROUNDS if is_behind else _FIRST_ROUNDS):
                break
        return decoder.take_best("prices")

    def _negotiate(self) -> None:
        relaxation, grid, progress = self._relaxation, self._grid, self._whole.progress
        penalty, ambition = (first * (last / first) ** progress for first, last in (_PENALTY, _AMBITION))
        grid.state["penalty"] = penalty = penalty * self._cell_price
        grid.state["deadline"] = (1 - ambition) * (self._span_s - relaxation.origin_s) / relaxation.cell_s
        compiled_plan_orders()(grid)
        grid.prices[:, :-1] = np.maximum(0.0, grid.prices[:, :-1] + _STRIDE * penalty * excess_in(grid))
