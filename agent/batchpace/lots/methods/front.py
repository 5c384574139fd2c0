"""The drafts that no other beats on both makespan and cost, which every method adds to."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from batchpace.lots.methods.annealing_kernel import Archive, keep
from batchpace.lots.methods.decoder_kernel import decode
from batchpace.lots.methods.drafts import ENTRY, ROOM, SCORE, Draft, Scratch, make_draft, make_scratch, used
from batchpace.lots.methods.tables import NEVER, LotModel
from batchpace.lots.plan import Lot, LotPlan, priced

MOST_PLANS = 24
_BARELY = 1e-5
_ROUNDING_COST = 1e-7


def timed(model: LotModel, draft: Draft, scratch: Scratch | None = None) -> Scratch | None:
    """Scores the draft, and gives its times. None if it has none that are valid."""
    scratch = scratch or make_scratch(model, len(draft.entries))
    return scratch if decode(model.tables, draft, scratch, NEVER, 0.0) else None


class Front:
    def __init__(self, model: LotModel, first: Draft, on_progress: Callable[["Front"], None] | None = None) -> None:
        self.model, self.first, self._on_progress = model, first, on_progress
        self.capacity = 3 * len(used(first)) + 40
        """The most lots in a draft."""
        self.scratch = make_scratch(model, self.capacity)
        rows = MOST_PLANS + 1
        shapes = (self.capacity, ENTRY), (len(model.stages), ROOM), (1, SCORE)
        entries, rooms, scores = (np.zeros((rows, length), layout) for length, layout in shapes)
        self.archive = Archive(entries, rooms, scores, np.arange(rows, dtype=np.int64), np.zeros(1, np.int64))
        self._changeover = cache(model.problem.plant.changeover)
        self.offer(first)

    def __len__(self) -> int:
        return int(self.archive.size[0])

    def offer(self, draft: Draft) -> bool:
        """Scores the draft, and keeps it if it is good enough. False if it is not valid."""
        if valid := self.is_valid(draft):
            keep(self.archive, draft)
        return valid

    def is_valid(self, draft: Draft) -> bool:
        return len(used(draft)) <= self.capacity and timed(self.model, draft, self.scratch) is not None

    def points(self) -> Any:
        """Rows of (makespan, cost), fastest first."""
        scores = self.archive.scores[self.archive.rows[: len(self)], 0]
        return np.column_stack([scores["makespan_s"], scores["cost"]])

    def draft(self, rank: int) -> Draft:
        """A copy of one of the drafts."""
        row = self.archive.rows[rank]
        return Draft(self.archive.entries[row].copy(), self.archive.rooms[row].copy(), self.archive.scores[row].copy())

    def blank(self) -> Draft:
        return make_draft(self.model, [], self.capacity)

    def show_progress(self) -> None:
        """A method calls this before work that may overrun, so that what it has found is not lost."""
        if self._on_progress:
            self._on_progress(self)

    def plans(self) -> list[LotPlan]:
        """The drafts as plans, less any that at their exact prices are beaten, or barely faster or cheaper."""
        kind, found = self.model.problem.cost, list[LotPlan]()
        for plan in map(self._plan, range(len(self))):
            if not found or plan.cost(kind) < found[-1].cost(kind) * (1 - _BARELY) - _ROUNDING_COST:
                if found and math.isclose(plan.makespan_s, found[-1].makespan_s, rel_tol=_BARELY):
                    found.pop()
                found.append(plan)
        return found

    def _plan(self, rank: int) -> LotPlan:
        model, draft = self.model, self.draft(rank)
        timed(model, draft, self.scratch)
        lots = []
        slots = self.scratch.slots[: len(used(draft))]
        for index, mode, size, start_s, end_s in slots[["stage", "mode", "size", "start_s", "end_s"]].tolist():
            stage, unit = model.stages[index], model.units[model.modes[mode].unit]
            amount, instants = float(f"{size * stage.scale:.13g}"), (round(start_s, 3), round(end_s, 3))
            lots.append(Lot(model.recipes[stage.product], model.steps[index], unit, amount, *instants))
        return priced(model.problem.plant, lots, self._changeover)
