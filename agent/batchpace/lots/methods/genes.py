"""Turns a particle's genes into a valid draft, so that any optimiser over the unit cube can plan lots.

A product has a gene for its position. A stage has genes for its number of lots, for whether it copies the sizes of the
stage before, and for its stock. A lot has genes for its size, its unit and how far it strays from its product.
The genes lie step by step, so a crossover at one point swaps the later steps.
"""

from typing import Any

import numpy as np

from batchpace.lots.methods.construction import fill
from batchpace.lots.methods.drafts import ENTRY, Draft, make_draft, used
from batchpace.lots.methods.front import Front
from batchpace.lots.methods.tables import NEVER

_SPARE_LOTS = 2


class Genome:
    def __init__(self, front: Front) -> None:
        self._front, model = front, front.model
        first = used(front.first)
        self._safe = [first[first["stage"] == stage] for stage in range(len(model.stages))]
        self._product = model.tables.stages["product"]
        self._spans: dict[int, slice] = {}
        self.width = len(model.recipes)
        self._places = [max(len(self._safe[s]) for s in range(x.head, x.tail + 1)) + _SPARE_LOTS for x in model.stages]
        for stage in sorted(range(len(model.stages)), key=lambda stage: stage - model.stages[stage].head):
            self._spans[stage] = slice(self.width, self.width + 3 + 3 * self._places[stage])
            self.width = self._spans[stage].stop
        self.evaluations = 0

    def evaluate(self, genes: Any) -> Any:
        """Rows of (makespan, cost). Every draft is offered to the front."""
        stages, cuts = self._front.model.stages, list[tuple[Any, Any, Any]]()
        for index, stage in enumerate(stages):
            cuts.append(self._cut(index, genes[:, self._spans[index]], cuts[-1][0] if index > stage.head else None))
        entries, progress, strays = (np.hstack(part) for part in zip(*cuts, strict=True))
        products = self._product[entries["stage"][0]]
        positions = np.argsort(np.argsort(genes[:, : self._product[-1] + 1], axis=1), axis=1)[:, products]
        aims = np.column_stack([genes[:, self._spans[stage].start + 2] for stage in range(len(stages))])
        aims = np.where((aims < 0.6) & (self._front.model.tables.stages["price"] > 0), np.maximum(aims - 0.3, 0), NEVER)
        self.evaluations += len(genes)
        scores = (self._repaired(*row).score[0] for row in zip(entries, positions, progress, strays, aims, strict=True))
        return np.array([(score["makespan_s"], score["cost"]) for score in scores])

    def _cut(self, stage: int, genes: Any, before: Any) -> tuple[Any, Any, Any]:
        """The stage's entries in every particle (unused ones have size 0), how far along each is, and its stray."""
        model, safe, places = self._front.model, self._safe[stage], self._places[stage]
        spec, fewest = model.stages[stage], model.fewest(stage)
        weights, units, strays = np.split(genes[:, 3:], 3, axis=1)
        counts = fewest + np.minimum(genes[:, :1] ** 2 * (places - fewest + 1), places - fewest).astype(int)
        weights = np.where(np.arange(places) < counts, weights + 0.2, 0.0)
        if before is not None:
            weights = np.where(
                (genes[:, 1:2] < 0.5) & ((before["size"] > 0).sum(1, keepdims=True) >= fewest), before["size"], weights
            )
        entries = np.zeros(weights.shape, ENTRY)
        entries["mode"] = spec.modes + np.minimum(
            units * (spec.modes_end - spec.modes), spec.modes_end - spec.modes - 1
        )
        least, most = (model.tables.modes[name][entries["mode"]] * (weights > 0) for name in ("least", "most"))
        total = safe["size"].sum()
        misfit = (least.sum(axis=1) > total) | (most.sum(axis=1) < total)
        entries["size"][~misfit] = fill(total, weights[~misfit], least[~misfit], most[~misfit])
        entries[misfit, : len(safe)] = safe
        entries["stage"] = stage
        progress = (np.cumsum(entries["size"], axis=1) - entries["size"]) / total + 1e-6 * (stage - spec.head)
        return entries, progress, 2 * (2 * strays - 1) ** 5

    def _repaired(self, entries: Any, positions: Any, progress: Any, strays: Any, aims: Any) -> Draft:
        """The particle's own draft; else that with no lot astray; else with safe sizes where a product needs them."""
        front, live = self._front, entries["size"] > 0
        entries, positions, progress, strays = entries[live], positions[live], progress[live], strays[live]
        keys = positions + progress + strays
        # A stage's lots keep their order, and take the positions that the keys give to that stage.
        keys = keys[np.lexsort((keys, entries["stage"]))]
        for order in (np.argsort(keys), np.argsort(positions + 0.99 * progress)):
            draft = make_draft(front.model, entries[order])
            draft.rooms["aim"] = aims
            if front.offer(draft):
                return draft
        products = self._product[draft.entries["stage"]]
        parts = [
            self._valid(draft.entries[products == product], product) for product in dict.fromkeys(products.tolist())
        ]
        draft = make_draft(front.model, np.concatenate(parts))
        return draft if front.offer(draft) else front.first

    def _valid(self, entries: Any, product: int) -> Any:
        if self._front.is_valid(make_draft(self._front.model, entries)):
            return entries
        first = used(self._front.first)
        return first[self._product[first["stage"]] == product]
