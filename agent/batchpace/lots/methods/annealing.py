"""The method `auto`: many runs of annealing, each aimed at another part of the front, with sizes polished after."""

import math
import random

import numpy as np

from batchpace.lots.methods.annealing_kernel import Aim, anneal
from batchpace.lots.methods.construction import spread_draft
from batchpace.lots.methods.drafts import ENTRY, Draft, used
from batchpace.lots.methods.front import Front
from batchpace.lots.methods.moves_kernel import MoveArrays
from batchpace.lots.methods.polish import polished
from batchpace.scheduling.allowance import Allowance
from batchpace.scheduling.compiled import Dice, seed_for
from batchpace.scheduling.records import records

_WORK_PER_LOT_MOVED = 8e-8
_WORK_PER_LOT_POLISHED = 1e-4
_TEMPERATURES = 30
_FIRST_WEIGHTS = (1.0, 0.25, 0.02, 8.0)
"""Of cost against time. The first runs start hot and spread over the front; later ones go on from what they found."""
_FIRST_RUN_SHARE = 0.14
_LATER_RUN_SHARE = 0.04
_SWEEPS = 40
_MIXING, _FIRST_MIX_FROM = 0.65, 0.7
"""The first runs move whole campaigns alone until they are this far along."""
_HOT, _COLD = 0.1, 0.002
"""Temperatures, in a usual lot's time."""


def search(front: Front, allowance: Allowance, seed: int) -> None:
    annealer, rng = _Annealer(front, seed), random.Random(seed)
    front.offer(spread_draft(front.model, front.first))
    runs = allowance.part(0.92)
    for weight in _FIRST_WEIGHTS:
        annealer.run(Aim(weight * annealer.rate_s, 0.0, 0.0), 1.0, _FIRST_MIX_FROM, runs, runs.size * _FIRST_RUN_SHARE)
    while runs.left > 0:
        warmth, mix_from = 10 ** rng.uniform(-1.5, 0.5), rng.choice([0.0, 0.5])
        annealer.run(annealer.next_aim(rng), warmth, mix_from, runs, runs.size * _LATER_RUN_SHARE)
    polish_front(front, allowance)


def polish_front(front: Front, allowance: Allowance) -> None:
    """Polishes each draft along the front's slope beside it, the two ends first."""
    points = front.points()
    ranks = dict.fromkeys([0, len(points) - 1, *range(len(points))])
    for rank, draft in [(rank, front.draft(rank)) for rank in ranks]:
        (fast_s, dear), (slow_s, cheap) = points[max(rank - 1, 0)], points[min(rank + 1, len(points) - 1)]
        polish(front, draft, (slow_s - fast_s) / (dear - cheap) if rank else 0.0, allowance)


def polish(front: Front, draft: Draft, rate_s: float, allowance: Allowance) -> None:
    """Offers the front the draft with better sizes, if there is time."""
    for tight in (False, True):
        work = _WORK_PER_LOT_POLISHED * len(used(draft))
        if allowance.left < 2 * work:
            return
        allowance.spend(work)
        if (better := polished(front.model, draft, rate_s, tight)) and front.offer(better):
            draft = better


class _Annealer:
    def __init__(self, front: Front, seed: int) -> None:
        self._front, self._trial = front, front.blank()
        room, dice = front.capacity, records(Dice, [Dice(seed_for(seed, 0))])
        self._hand = MoveArrays(dice, np.zeros(room, ENTRY), np.zeros(room, np.int64), np.zeros(room))
        tables, lots = front.model.tables, used(front.first)
        stages = tables.stages[lots["stage"]]
        self._lot_s = float(np.mean(tables.modes["fixed_s"][lots["mode"]] + stages["rate_s"] * lots["size"]))
        items = np.r_[tables.change_cost.max(axis=2).ravel(), stages["price"] * lots["size"]]
        self.rate_s = self._lot_s / float(items[items > 0].mean()) if items.any() else 0.0
        """What makes a usual changeover or stock weigh as much as a usual lot's time."""

    def next_aim(self, rng: random.Random) -> Aim:
        """A random weight, or a gap in the front, the wider the likelier: along its slope, or under a ceiling in it."""
        points, choice = self._front.points(), rng.random()
        if choice < 0.3 or len(points) == 1:
            return Aim(self.rate_s * 10 ** rng.uniform(-2, 1.5), 0.0, 0.0)
        slower_s, cheaper = abs(np.diff(points, axis=0)).T
        [gap] = rng.choices(range(len(cheaper)), slower_s * cheaper)
        slope_s = slower_s[gap] / cheaper[gap]
        if choice < 0.5:
            return Aim(slope_s, 0.0, 0.0)
        return Aim(0.1 * slope_s, points[gap + 1, 1] + 0.95 * cheaper[gap] * rng.random(), 3 * slope_s)

    def run(self, aim: Aim, warmth: float, mix_from: float, allowance: Allowance, most: float) -> None:
        """One run, from the draft on the front that suits the aim best."""
        front, points = self._front, self._front.points()
        excess = np.maximum(0.0, points[:, 1] - aim.ceiling)
        now = front.draft(int(np.argmin(points[:, 0] + aim.rate_s * points[:, 1] + aim.excess_s * excess)))
        move_work = _WORK_PER_LOT_MOVED * (len(used(now)) + 10)
        # A small case gains more from many short runs than from a few long ones.
        span = allowance.part(1.0, min(most, move_work * _SWEEPS * (len(used(now)) + 10) ** 2))
        scale_s = self._lot_s * max(1.0, aim.rate_s / (self.rate_s or 1.0))
        hot_s, cold_s = _HOT * warmth * scale_s, _COLD * self._lot_s
        moves = math.ceil(span.size / _TEMPERATURES / move_work)
        fixed = front.model.tables, now, self._trial, front.scratch, self._hand, front.archive, records(Aim, [aim])
        while span.left > 0:
            progress = span.progress
            anneal(*fixed, (hot_s * (cold_s / hot_s) ** progress, _MIXING * (progress >= mix_from), moves))
            span.spend(moves * move_work)
        if len(used(now)) * _WORK_PER_LOT_POLISHED < span.size / 4:
            polish(front, now, aim.rate_s, allowance)
        front.show_progress()
