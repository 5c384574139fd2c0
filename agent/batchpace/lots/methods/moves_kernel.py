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
    turns: Any
    sizes: Any


@helper
def move(t: LotTables, draft: Draft, hand: MoveArrays, mixing: float) -> bool:
    """Makes one move. False if the draft is not worth decoding.

    `mixing` is the share of changes of turn that may break up a product's campaign.
    """
    dice = hand.dice[0]
    turn = below(dice, draft.score[0].count)
    stage, choice = t.stages[draft.entries[turn].stage], uniform(dice)
    if choice < 0.15 and stage.ways_end - stage.ways > 1:
        return _change_unit(t, draft, hand, turn)
    if choice > 0.88 and (stage.price > 0 or choice > 0.99):
        _change_room(t, draft, dice, turn)
        return True
    choice = uniform(dice)
    if choice < 0.25:
        return _resize(t, draft, hand, turn)
    if choice < 0.4:
        return _recut(t, draft, hand, turn)
    _reorder(t, draft, hand, turn, uniform(dice) >= mixing)
    return True


@helper
def _reorder(t: LotTables, draft: Draft, hand: MoveArrays, turn: int, campaigns: bool) -> None:
    """Moves some of a product's lots to another turn, or else whole campaigns to between two others."""
    dice, count = hand.dice[0], draft.score[0].count
    own = int(draft.entries[turn].stage)
    head, tail, first, last = t.stages[own].head, t.stages[own].tail, 0, count - 1
    target = below(dice, count + 1)
    if campaigns:
        target = _campaign_start(t, draft, target)
        if uniform(dice) < 0.4:
            head, tail = 0, len(t.stages)
            first = _campaign_start(t, draft, turn)
            last = _campaign_start(t, draft, min(count, turn + 1 + below(dice, count // 2 + 1))) - 1
    else:
        if uniform(dice) < 0.7:
            target = min(max(turn + below(dice, 25) - 12, 0), count)
        reach = below(dice, 3)
        if target <= turn:
            first, last = (turn if reach == 0 else target), turn
            tail = tail if reach == 2 else own
        else:
            first, last = turn, (turn if reach == 0 else target - 1)
            head = head if reach == 2 else own
    filled = 0
    # Those that stay before the target, those that move, and those that stay after it.
    for part in range(3):
        for index in range(target if part == 2 else 0, target if part == 0 else count):
            if (first <= index <= last and head <= draft.entries[index].stage <= tail) == (part == 1):
                hand.entries[filled] = draft.entries[index]
                filled += 1
    for index in range(count):
        draft.entries[index] = hand.entries[index]


@helper
def _campaign_start(t: LotTables, draft: Draft, turn: int) -> int:
    if turn < draft.score[0].count:
        product = t.stages[draft.entries[turn].stage].product
        while turn and t.stages[draft.entries[turn - 1].stage].product == product:
            turn -= 1
    return turn


@helper
def _gather(draft: Draft, hand: MoveArrays, stage: int) -> int:
    """Lists the turns of the stage's lots in `hand.turns`, and says how many there are."""
    found = 0
    for turn in range(draft.score[0].count):
        if draft.entries[turn].stage == stage:
            hand.turns[found] = turn
            found += 1
    return found


@helper
def _resize(t: LotTables, draft: Draft, hand: MoveArrays, turn: int) -> bool:
    """Moves the cut between two lots that follow each other, and perhaps the same cut at the other steps."""
    dice, own = hand.dice[0], int(draft.entries[turn].stage)
    stage = t.stages[own]
    other = own + 1 if own == stage.head or (own < stage.tail and uniform(dice) < 0.5) else own - 1
    other = min(other, stage.tail)
    other_cut = 0.0
    for index in range(1 + below(dice, _gather(draft, hand, other))):
        other_cut += draft.entries[hand.turns[index]].size
    count = _gather(draft, hand, own)
    if count < 2:
        return False
    place, cut = below(dice, count - 1), 0.0
    for index in range(place + 1):
        cut += draft.entries[hand.turns[index]].size
    left, right = draft.entries[hand.turns[place]], draft.entries[hand.turns[place + 1]]
    least = max(t.ways[left.way].least - left.size, right.size - t.ways[right.way].most)
    most = min(t.ways[left.way].most - left.size, right.size - t.ways[right.way].least)
    choice = uniform(dice)
    shift = other_cut - cut if choice < 0.3 else (most - least) * 1.5 * (2 * uniform(dice) - 1) ** 3
    shift = min(max(shift, least), most)
    alone = uniform(dice) < 0.4
    for each in range(own if alone else stage.head, (own if alone else stage.tail) + 1):
        total = 0.0
        for index in range(_gather(draft, hand, each) - 1):
            total += draft.entries[hand.turns[index]].size
            if abs(total - cut) <= CRUMB:
                draft.entries[hand.turns[index]].size += shift
                draft.entries[hand.turns[index + 1]].size -= shift
                break
    return bool(abs(shift) > CRUMB)


@helper
def _recut(t: LotTables, draft: Draft, hand: MoveArrays, turn: int) -> bool:
    """Gives a run of steps one list of sizes: this step's own, or that with a lot more or fewer."""
    dice, own = hand.dice[0], int(draft.entries[turn].stage)
    count, total = _gather(draft, hand, own), 0.0
    for index in range(count):
        hand.sizes[index] = draft.entries[hand.turns[index]].size
        total += hand.sizes[index]
    place, change = below(dice, count), below(dice, 3) - 1
    if not 0 < count + change < len(hand.sizes):
        return False
    if uniform(dice) < 0.5:
        for index in range(count + change):
            hand.sizes[index] = total / (count + change)
    elif change > 0:
        for index in range(count, place, -1):
            hand.sizes[index] = hand.sizes[index - 1]
        part = t.ways[draft.entries[turn].way].least if uniform(dice) < 0.3 else hand.sizes[place] * uniform(dice)
        hand.sizes[place], hand.sizes[place + 1] = part, hand.sizes[place] - part
    elif change < 0:
        place = max(place, 1)
        hand.sizes[place - 1] += hand.sizes[place]
        for index in range(place, count - 1):
            hand.sizes[index] = hand.sizes[index + 1]
    head, tail = t.stages[own].head, t.stages[own].tail
    if uniform(dice) < 0.65:
        head, tail = own - below(dice, own - head + 1), own + below(dice, tail - own + 1)
    lean, fitted = uniform(dice) < 0.5, True
    for stage in range(head, tail + 1):
        fitted = fitted and _fit(t, draft, hand, stage, count + change, place)
        if lean and stage < tail and t.stages[stage].price > 0:
            draft.rooms[stage].aim = 0.0
    return fitted


@helper
def _fit(t: LotTables, draft: Draft, hand: MoveArrays, stage: int, wanted: int, place: int) -> bool:
    """Gives the stage the first `wanted` of `hand.sizes`, by doubling or dropping the lot at `place`."""
    dice, score, spec = hand.dice[0], draft.score[0], t.stages[stage]
    count = _gather(draft, hand, stage)
    if score.count + wanted - count > len(draft.entries):
        return False
    while count != wanted:
        turn = hand.turns[min(place, count - 1)]
        if count < wanted:
            for index in range(score.count, turn, -1):
                draft.entries[index] = draft.entries[index - 1]
            draft.entries[turn].way = spec.ways + below(dice, spec.ways_end - spec.ways)
        else:
            for index in range(turn, score.count - 1):
                draft.entries[index] = draft.entries[index + 1]
        score.count += 1 if count < wanted else -1
        count = _gather(draft, hand, stage)
    for index in range(count):
        entry = draft.entries[hand.turns[index]]
        entry.size = hand.sizes[index]
        for _ in range(spec.ways_end - spec.ways):
            if not t.ways[entry.way].least - CRUMB <= entry.size <= t.ways[entry.way].most + CRUMB:
                entry.way = entry.way + 1 if entry.way + 1 < spec.ways_end else spec.ways
    return True


@helper
def _change_unit(t: LotTables, draft: Draft, hand: MoveArrays, turn: int) -> bool:
    """Puts a lot, or all of its stage's, on another unit. What does not fit there goes to another lot."""
    dice, entry = hand.dice[0], draft.entries[turn]
    stage, count = t.stages[entry.stage], _gather(draft, hand, int(entry.stage))
    way, choice = stage.ways + below(dice, stage.ways_end - stage.ways), uniform(dice)
    other = draft.entries[hand.turns[below(dice, count)]]
    if choice < 0.2:
        for index in range(count):
            draft.entries[hand.turns[index]].way, draft.entries[hand.turns[index]].lag = way, 0
    elif choice < 0.35:
        entry.way, other.way = other.way, entry.way
    else:
        entry.way, entry.lag = way, below(dice, min(count, 8)) if choice > 0.75 else 0
    excess = entry.size - min(max(entry.size, t.ways[entry.way].least), t.ways[entry.way].most)
    entry.size -= excess
    other.size += excess
    return True


@helper
def _change_room(t: LotTables, draft: Draft, dice: Any, turn: int) -> None:
    own, choice = int(draft.entries[turn].stage), uniform(dice)
    aim = 0.0 if choice < 0.4 else NEVER if choice < 0.7 else 1.5 * draft.entries[turn].size * uniform(dice)
    alone, strict = uniform(dice) < 0.7, int(uniform(dice) < 0.1)
    for stage in range(own if alone else t.stages[own].head, (own if alone else t.stages[own].tail) + 1):
        draft.rooms[stage].aim, draft.rooms[stage].strict = aim, strict
