"""Random changes to a draft. A move may leave it invalid, which the decoder finds out."""

from typing import Any, NamedTuple

from batchpace.lots.methods.decoder_kernel import CRUMB
from batchpace.lots.methods.drafts import Draft
from batchpace.lots.methods.tables import NEVER, LotTables
from batchpace.scheduling.compiled import below, helper, uniform


class MoveArrays(NamedTuple):
    """What the moves work with. Each array has room for every entry."""

    dice: Any
    entries: Any
    positions: Any
    sizes: Any


@helper
def move(t: LotTables, draft: Draft, work: MoveArrays, mixing: float) -> bool:
    """Makes one move. False if the draft is not worth decoding.

    `mixing` is the share of changes of position that may break up a product's campaign.
    """
    dice = work.dice[0]
    position = below(dice, draft.score[0].count)
    stage, choice = t.stages[draft.entries[position].stage], uniform(dice)
    if choice < 0.15 and stage.modes_end - stage.modes > 1:
        return _change_unit(t, draft, work, position)
    if choice > 0.88 and (stage.price > 0 or choice > 0.99):
        _change_room(t, draft, dice, position)
        return True
    choice = uniform(dice)
    if choice < 0.25:
        return _resize(t, draft, work, position)
    if choice < 0.4:
        return _recut(t, draft, work, position)
    _reorder(t, draft, work, position, uniform(dice) >= mixing)
    return True


@helper
def _reorder(t: LotTables, draft: Draft, work: MoveArrays, position: int, campaigns: bool) -> None:
    """Moves some of a product's lots to another position, or else whole campaigns to between two others."""
    dice, count = work.dice[0], draft.score[0].count
    own = int(draft.entries[position].stage)
    head, tail, first, last = t.stages[own].head, t.stages[own].tail, 0, count - 1
    target = below(dice, count + 1)
    if campaigns:
        target = _campaign_start(t, draft, target)
        if uniform(dice) < 0.4:
            head, tail = 0, len(t.stages)
            first = _campaign_start(t, draft, position)
            last = _campaign_start(t, draft, min(count, position + 1 + below(dice, count // 2 + 1))) - 1
    else:
        if uniform(dice) < 0.7:
            target = min(max(position + below(dice, 25) - 12, 0), count)
        reach = below(dice, 3)
        if target <= position:
            first, last = (position if reach == 0 else target), position
            tail = tail if reach == 2 else own
        else:
            first, last = position, (position if reach == 0 else target - 1)
            head = head if reach == 2 else own
    filled = 0
    # Those that stay before the target, those that move, and those that stay after it.
    for part in range(3):
        for index in range(target if part == 2 else 0, target if part == 0 else count):
            if (first <= index <= last and head <= draft.entries[index].stage <= tail) == (part == 1):
                work.entries[filled] = draft.entries[index]
                filled += 1
    for index in range(count):
        draft.entries[index] = work.entries[index]


@helper
def _campaign_start(t: LotTables, draft: Draft, position: int) -> int:
    if position < draft.score[0].count:
        product = t.stages[draft.entries[position].stage].product
        while position and t.stages[draft.entries[position - 1].stage].product == product:
            position -= 1
    return position


@helper
def _gather(draft: Draft, work: MoveArrays, stage: int) -> int:
    """Lists the positions of the stage's lots in `work.positions`, and says how many there are."""
    found = 0
    for position in range(draft.score[0].count):
        if draft.entries[position].stage == stage:
            work.positions[found] = position
            found += 1
    return found


@helper
def _resize(t: LotTables, draft: Draft, work: MoveArrays, position: int) -> bool:
    """Moves the cut between two lots that follow each other, and perhaps the same cut at the other steps."""
    dice, own = work.dice[0], int(draft.entries[position].stage)
    stage = t.stages[own]
    other = own + 1 if own == stage.head or (own < stage.tail and uniform(dice) < 0.5) else own - 1
    other = min(other, stage.tail)
    other_cut = 0.0
    for index in range(1 + below(dice, _gather(draft, work, other))):
        other_cut += draft.entries[work.positions[index]].size
    count = _gather(draft, work, own)
    if count < 2:
        return False
    place, cut = below(dice, count - 1), 0.0
    for index in range(place + 1):
        cut += draft.entries[work.positions[index]].size
    left, right = draft.entries[work.positions[place]], draft.entries[work.positions[place + 1]]
    least = max(t.modes[left.mode].least - left.size, right.size - t.modes[right.mode].most)
    most = min(t.modes[left.mode].most - left.size, right.size - t.modes[right.mode].least)
    choice = uniform(dice)
    shift = other_cut - cut if choice < 0.3 else (most - least) * 1.5 * (2 * uniform(dice) - 1) ** 3
    shift = min(max(shift, least), most)
    alone = uniform(dice) < 0.4
    for each in range(own if alone else stage.head, (own if alone else stage.tail) + 1):
        total = 0.0
        for index in range(_gather(draft, work, each) - 1):
            total += draft.entries[work.positions[index]].size
            if abs(total - cut) <= CRUMB:
                draft.entries[work.positions[index]].size += shift
                draft.entries[work.positions[index + 1]].size -= shift
                break
    return bool(abs(shift) > CRUMB)


@helper
def _recut(t: LotTables, draft: Draft, work: MoveArrays, position: int) -> bool:
    """Gives a run of steps one list of sizes: this step's own, or that with a lot more or fewer."""
    dice, own = work.dice[0], int(draft.entries[position].stage)
    count, total = _gather(draft, work, own), 0.0
    for index in range(count):
        work.sizes[index] = draft.entries[work.positions[index]].size
        total += work.sizes[index]
    place, change = below(dice, count), below(dice, 3) - 1
    if not 0 < count + change < len(work.sizes):
        return False
    if uniform(dice) < 0.5:
        for index in range(count + change):
            work.sizes[index] = total / (count + change)
    elif change > 0:
        for index in range(count, place, -1):
            work.sizes[index] = work.sizes[index - 1]
        part = t.modes[draft.entries[position].mode].least if uniform(dice) < 0.3 else work.sizes[place] * uniform(dice)
        work.sizes[place], work.sizes[place + 1] = part, work.sizes[place] - part
    elif change < 0:
        place = max(place, 1)
        work.sizes[place - 1] += work.sizes[place]
        for index in range(place, count - 1):
            work.sizes[index] = work.sizes[index + 1]
    head, tail = t.stages[own].head, t.stages[own].tail
    if uniform(dice) < 0.65:
        head, tail = own - below(dice, own - head + 1), own + below(dice, tail - own + 1)
    lean, fitted = uniform(dice) < 0.5, True
    for stage in range(head, tail + 1):
        fitted = fitted and _fit(t, draft, work, stage, count + change, place)
        if lean and stage < tail and t.stages[stage].price > 0:
            draft.rooms[stage].aim = 0.0
    return fitted


@helper
def _fit(t: LotTables, draft: Draft, work: MoveArrays, stage: int, wanted: int, place: int) -> bool:
    """Gives the stage the first `wanted` of `work.sizes`, by doubling or dropping the lot at `place`."""
    dice, score, spec = work.dice[0], draft.score[0], t.stages[stage]
    count = _gather(draft, work, stage)
    if score.count + wanted - count > len(draft.entries):
        return False
    while count != wanted:
        position = work.positions[min(place, count - 1)]
        if count < wanted:
            for index in range(score.count, position, -1):
                draft.entries[index] = draft.entries[index - 1]
            draft.entries[position].mode = spec.modes + below(dice, spec.modes_end - spec.modes)
        else:
            for index in range(position, score.count - 1):
                draft.entries[index] = draft.entries[index + 1]
        score.count += 1 if count < wanted else -1
        count = _gather(draft, work, stage)
    for index in range(count):
        entry = draft.entries[work.positions[index]]
        entry.size = work.sizes[index]
        for _ in range(spec.modes_end - spec.modes):
            if not t.modes[entry.mode].least - CRUMB <= entry.size <= t.modes[entry.mode].most + CRUMB:
                entry.mode = entry.mode + 1 if entry.mode + 1 < spec.modes_end else spec.modes
    return True


@helper
def _change_unit(t: LotTables, draft: Draft, work: MoveArrays, position: int) -> bool:
    """Puts a lot, or all of its stage's, on another unit. What does not fit there goes to another lot."""
    dice, entry = work.dice[0], draft.entries[position]
    stage, count = t.stages[entry.stage], _gather(draft, work, int(entry.stage))
    mode, choice = stage.modes + below(dice, stage.modes_end - stage.modes), uniform(dice)
    other = draft.entries[work.positions[below(dice, count)]]
    if choice < 0.2:
        for index in range(count):
            draft.entries[work.positions[index]].mode, draft.entries[work.positions[index]].lag = mode, 0
    elif choice < 0.35:
        entry.mode, other.mode = other.mode, entry.mode
    else:
        entry.mode, entry.lag = mode, below(dice, min(count, 8)) if choice > 0.75 else 0
    excess = entry.size - min(max(entry.size, t.modes[entry.mode].least), t.modes[entry.mode].most)
    entry.size -= excess
    other.size += excess
    return True


@helper
def _change_room(t: LotTables, draft: Draft, dice: Any, position: int) -> None:
    own, choice = int(draft.entries[position].stage), uniform(dice)
    aim = 0.0 if choice < 0.4 else NEVER if choice < 0.7 else 1.5 * draft.entries[position].size * uniform(dice)
    alone, strict = uniform(dice) < 0.7, int(uniform(dice) < 0.1)
    for stage in range(own if alone else t.stages[own].head, (own if alone else t.stages[own].tail) + 1):
        draft.rooms[stage].aim, draft.rooms[stage].strict = aim, strict
