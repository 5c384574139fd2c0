"""Simulated annealing towards one part of the front, which keeps every draft that it meets that no other beats."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from batchpace.lots.methods.decoder_kernel import decode
from batchpace.lots.methods.drafts import Draft, Scratch
from batchpace.lots.methods.moves_kernel import MoveArrays, move
from batchpace.lots.methods.tables import NEVER, LotTables
from batchpace.scheduling.compiled import helper, kernel, uniform

_SAME = 1e-7
_PACE_WEIGHT = 0.1
"""Most moves leave the makespan as it is. The other units' ends tell which of those bring a gain nearer."""


class Archive(NamedTuple):
    """Drafts, one to a row, of which the first `size[0]` are in use, fastest first. The last row is spare."""

    entries: Any
    rooms: Any
    scores: Any
    rows: Any
    """Rank → row."""
    size: Any


@dataclass(frozen=True, slots=True)
class Aim:
    """Energy is the makespan, plus `rate_s` for each unit of cost, plus `excess_s` for each one above `ceiling`."""

    rate_s: float
    ceiling: float
    excess_s: float


@kernel
def anneal(
    t: LotTables,
    now: Draft,
    trial: Draft,
    s: Scratch,
    work: MoveArrays,
    kept: Archive,
    aims: Any,
    spell: tuple[float, float, int],
) -> None:
    """Moves on from `now`, which has its score. `spell` is the temperature, the mixing and the number of moves."""
    aim, (heat_s, mixing, moves) = aims[0], spell
    for _ in range(moves):
        _copy(now, trial)
        bound_s = _energy(now.score[0], aim) - heat_s * math.log(1 - uniform(work.dice[0]))
        if move(t, trial, work, mixing) and decode(t, trial, s, min(bound_s, NEVER), aim.rate_s):
            keep(kept, trial)
            old, new = now.score[0], trial.score[0]
            # Positions that drift to no effect would scatter the campaigns, which then no longer move as one.
            idle = new.pace_s == old.pace_s and new.cost == old.cost and new.tie == old.tie
            if _energy(new, aim) <= bound_s and not idle:
                _copy(trial, now)


@kernel
def keep(kept: Archive, draft: Draft) -> bool:
    """Adds a scored draft unless another is as good, and drops those that it beats."""
    new, size, place = draft.score[0], kept.size[0], 0
    slack_s, slack = _SAME * new.makespan_s, _SAME * new.cost + 1e-9
    for rank in range(size):
        old = kept.scores[kept.rows[rank], 0]
        if old.makespan_s <= new.makespan_s + slack_s and old.cost <= new.cost + slack:
            same = old.makespan_s >= new.makespan_s - slack_s and old.cost >= new.cost - slack
            if not same or old.tie <= new.tie + _SAME:
                return False
    for rank in range(size - 1, -1, -1):
        old = kept.scores[kept.rows[rank], 0]
        if old.makespan_s >= new.makespan_s - slack_s and old.cost >= new.cost - slack:
            _drop(kept, rank)
        elif old.makespan_s < new.makespan_s:
            place += 1
    row = kept.rows[kept.size[0]]
    for rank in range(kept.size[0], place, -1):
        kept.rows[rank] = kept.rows[rank - 1]
    kept.rows[place] = row
    kept.size[0] += 1
    _copy(draft, Draft(kept.entries[row], kept.rooms[row], kept.scores[row]))
    if kept.size[0] == len(kept.rows):
        _drop(kept, _least_useful(kept))
    return True


@helper
def _least_useful(kept: Archive) -> int:
    """The rank of the draft that adds the least area to the front. The two ends stay."""
    least, found = math.inf, 1
    for rank in range(1, kept.size[0] - 1):
        own = kept.scores[kept.rows[rank], 0]
        faster, slower = kept.scores[kept.rows[rank - 1], 0], kept.scores[kept.rows[rank + 1], 0]
        area = (slower.makespan_s - own.makespan_s) * (faster.cost - own.cost)
        if area < least:
            least, found = area, rank
    return found


@helper
def _drop(kept: Archive, rank: int) -> None:
    row = kept.rows[rank]
    kept.size[0] -= 1
    for later in range(rank, kept.size[0]):
        kept.rows[later] = kept.rows[later + 1]
    kept.rows[kept.size[0]] = row


@helper
def _energy(score: Any, aim: Any) -> float:
    cost_s = aim.rate_s * score.cost + aim.excess_s * max(0.0, score.cost - aim.ceiling)
    return score.makespan_s + _PACE_WEIGHT * score.pace_s + cost_s  # type: ignore[no-any-return]


@helper
def _copy(source: Draft, target: Draft) -> None:
    target.score[0] = source.score[0]
    for position in range(source.score[0].count):
        target.entries[position] = source.entries[position]
    for stage in range(len(source.rooms)):
        target.rooms[stage] = source.rooms[stage]
