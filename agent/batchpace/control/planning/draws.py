"""Draws the durations of a plan's steps, for its futures."""

import hashlib
from collections.abc import Mapping
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from batchpace.estimation.durations import stretches
from batchpace.estimation.prediction import Prediction
from batchpace.model.operations import operations, step_of
from batchpace.model.orders import Order
from batchpace.scheduling.futures import Times
from batchpace.scheduling.plan import Key, Plan
from batchpace.scheduling.problem import Problem


class StepDraws:
    """Evenly spaced quantiles, shuffled for each step.

    A step's luck goes by its name, so that two outlooks differ by what has changed and not by chance.
    """

    def __init__(
        self, predictions: Mapping[Key, Prediction], problem: Problem, plan: Plan, runs: int, seed: int
    ) -> None:
        self._predictions, self._problem, self._plan, self._seed = predictions, problem, plan, seed
        self._orders = {order.id: order for order in problem.orders}
        self._levels = (np.arange(runs) + 0.5) / runs
        self._stretches: dict[object, Times] = {}

    def stretch(self, key: Key) -> Times:
        plant, order, units = self._problem.plant, self._orders[key[0]], self._plan.slots[key].units[:1]
        if (shape := (order.recipe, order.route, step_of(plant, order, key[1]).name, units)) not in self._stretches:
            self._stretches[shape] = stretches(plant, order, key[1], units, self._levels)
        return self._shuffled(key, self._stretches[shape])

    def end(self, key: Key) -> Times:
        situation = self._problem.situation
        if prediction := self._predictions.get(key):
            ends_s = self._shuffled(key, prediction.quantiles(self._levels) - self._problem.start.timestamp())
        else:
            fact = situation.started[key]
            ends_s = fact.start_s + (fact.end_s - fact.start_s) * self.stretch(key)
        return np.maximum(ends_s, situation.now_s)

    def unhindered(self, order: Order, ready_s: float) -> Times:
        """When the order ends in each future if it never waits for a unit, a crew or a shift."""
        chain, ends_s = operations(self._problem.plant, order), dict[str, Times]()
        for name, operation in chain.items():
            key, start_s = (order.id, name), np.full(len(self._levels), ready_s)
            for other in operation.after:
                start_s = np.maximum(start_s, ends_s[other] + chain[other].step.min_wait)
            if fact := self._problem.situation.started.get(key):
                ends_s[name] = np.full_like(start_s, fact.end_s) if fact.done else self.end(key)
            else:
                slot = self._plan.slots.get(key)
                ends_s[name] = start_s + (slot.end_s - slot.start_s) * self.stretch(key) if slot else start_s
        return np.asarray(np.max(list(ends_s.values()), axis=0))

    def _shuffled(self, key: Key, ordered: Times) -> Times:
        return ordered if ordered[0] == ordered[-1] else ordered[_luck(self._seed, key, len(ordered))]


@lru_cache(maxsize=512)
def _luck(seed: int, key: Key, runs: int) -> NDArray[np.int64]:
    digest = hashlib.sha256(repr((seed, key)).encode(errors="replace")).digest()
    return np.random.default_rng(int.from_bytes(digest[:8])).permutation(runs)
