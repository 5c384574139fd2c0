"""The one decoder: it gives a draft's lots the earliest times that keep every rule.

A lot starts once its unit is clean and the lots that make its material have ended. It ends no sooner than the draw
that makes room for its output, so it may be put off after later lots have been timed, and timing then goes back to it.
"""

from typing import Any

from batchpace.lots.methods.drafts import Draft, Scratch
from batchpace.lots.methods.tables import NEVER, LotTables
from batchpace.scheduling.compiled import helper, kernel

CRUMB = 1e-10
"""Sizes that differ by less are equal."""
_TICK_S = 1e-4


@kernel
def decode(t: LotTables, draft: Draft, s: Scratch, bound_s: float, rate_s: float) -> bool:
    """Scores the draft, and moves lots up that a lot before them needs. False if it has no valid times.

    It also gives up once makespan + `rate_s` × cost is sure to pass `bound_s`.
    """
    score = draft.score[0]
    if not _shelve(t, draft, s):
        return False
    for stage in range(len(t.stages)):
        if s.shelves[stage].count and stage != t.stages[stage].tail:
            _link_material(s, stage)
            _link_room(s, stage, t.stages[stage].limit, draft.rooms[stage])
    _put_in_sequence(draft, s)
    score.cost = _link_units(t, s, score.count)
    if not _time(t, s, score.count, min(bound_s - rate_s * score.cost, NEVER / 2)):
        return False
    _score(t, s, score)
    return True


@helper
def _shelve(t: LotTables, draft: Draft, s: Scratch) -> bool:
    count = draft.score[0].count
    for shelf in s.shelves:
        shelf.count = shelf.placed = 0
    for position in range(count):
        s.shelves[draft.entries[position].stage].count += 1
    first = 0
    for shelf in s.shelves:
        shelf.first = first
        first += shelf.count
        shelf.count = 0
    for position in range(count):
        entry = draft.entries[position]
        if not t.modes[entry.mode].least - CRUMB <= entry.size <= t.modes[entry.mode].most + CRUMB:
            return False
        shelf = s.shelves[entry.stage]
        index = shelf.first + shelf.count
        slot = s.slots[index]
        slot.stage, slot.lag, slot.mode, slot.size = entry.stage, entry.lag, entry.mode, entry.size
        slot.drawn = entry.size + (s.slots[index - 1].drawn if shelf.count else 0.0)
        slot.length_s = t.modes[entry.mode].fixed_s + t.stages[entry.stage].rate_s * entry.size
        slot.needs = slot.gives_from = slot.gives_to = slot.bumps = 0
        slot.waiters, slot.floor_s, slot.position = -1, 0.0, position
        # `giver` lists the stage's slots in the order of their deliveries.
        place = index
        while (
            place > shelf.first and s.slots[place - 1].giver + s.slots[s.slots[place - 1].giver].lag > index + slot.lag
        ):
            s.slots[place].giver = s.slots[place - 1].giver
            place -= 1
        s.slots[place].giver = index
        shelf.count += 1
    return True


@helper
def _link_material(s: Scratch, stage: int) -> None:
    """Gives each lot of the next stage the deliveries that it is the first to need."""
    here, there = s.shelves[stage], s.shelves[stage + 1]
    place, given, needs = here.first, 0.0, 0
    for index in range(there.first, there.first + there.count):
        taker = s.slots[index]
        taker.gives_from = place
        while given < taker.drawn - CRUMB and place < there.first:
            giver = s.slots[place].giver
            given += s.slots[giver].size
            needs = max(needs, giver - here.first + 1)
            place += 1
        taker.gives_to, taker.needs = place, needs


@helper
def _link_room(s: Scratch, stage: int, limit: float, room: Any) -> None:
    """Lists each lot of the stage among the waiters of the draw that makes room for its output."""
    if room.strict:
        limit = min(limit, room.aim)
    here, there = s.shelves[stage], s.shelves[stage + 1]
    draws, given, taken = 0, 0.0, 0.0
    for place in range(here.first, there.first):
        giver = s.slots[place].giver
        given += s.slots[giver].size
        while draws < there.count:
            taker = s.slots[there.first + draws]
            # An aim waits for no draw that needs a later delivery, and for only one that needs this one.
            aimed = given - taken > room.aim + CRUMB and taker.drawn <= given + CRUMB
            if given - taken <= limit + CRUMB and not (aimed and taken <= given - s.slots[giver].size + CRUMB):
                break
            draws, taken = draws + 1, taker.drawn
        if draws:
            taker = s.slots[there.first + draws - 1]
            s.slots[giver].next_waiter, taker.waiters = taker.waiters, giver


@helper
def _put_in_sequence(draft: Draft, s: Scratch) -> None:
    """Fills `order`, with each lot after those that make its material, and writes that order back."""
    count, position = draft.score[0].count, 0
    for wish in range(count):
        wished = draft.entries[wish].stage
        shelf = s.shelves[wished]
        while shelf.placed < shelf.count and s.slots[shelf.first + shelf.placed].position <= wish:
            stage = int(wished)
            while (
                stage and s.slots[s.shelves[stage].first + s.shelves[stage].placed].needs > s.shelves[stage - 1].placed
            ):
                stage -= 1
            s.order[position] = s.shelves[stage].first + s.shelves[stage].placed
            s.shelves[stage].placed += 1
            position += 1
    for position in range(count):
        slot, entry = s.slots[s.order[position]], draft.entries[position]
        slot.position = position
        entry.stage, entry.lag, entry.mode, entry.size = slot.stage, slot.lag, slot.mode, slot.size


@helper
def _link_units(t: LotTables, s: Scratch, count: int) -> float:
    """Gives each lot the one before it on its unit. Returns the cost of the changeovers."""
    for unit in range(len(s.last_on)):
        s.last_on[unit] = -1
    cost = 0.0
    for position in range(count):
        slot = s.slots[s.order[position]]
        mode = t.modes[slot.mode]
        slot.before, s.last_on[mode.unit] = s.last_on[mode.unit], s.order[position]
        if slot.before >= 0:
            before, after = t.stages[s.slots[slot.before].stage].product, t.stages[slot.stage].product
            slot.gap_s = t.change_s[mode.table, before, after]
            cost += t.change_cost[mode.table, before, after]
    return cost


@helper
def _time(t: LotTables, s: Scratch, count: int, bound_s: float) -> bool:
    position = 0
    while position < count:
        index = s.order[position]
        slot = s.slots[index]
        follows = index > s.shelves[slot.stage].first
        ready_s = s.slots[index - 1].ready_s if follows else 0.0
        for place in range(slot.gives_from, slot.gives_to):
            ready_s = max(ready_s, s.slots[s.slots[place].giver].end_s)
        start_s = max(ready_s, slot.floor_s)
        if slot.before >= 0:
            start_s = max(start_s, s.slots[slot.before].end_s + slot.gap_s)
        mode = t.modes[slot.mode]
        if mode.closures < mode.closures_end:
            start_s = _past_closures(t.closures, mode.closures, mode.closures_end, start_s, slot.length_s)
        slot.ready_s, slot.start_s, slot.end_s = ready_s, start_s, start_s + slot.length_s
        slot.drawn_s = max(start_s, s.slots[index - 1].drawn_s) if follows else start_s
        if slot.end_s > bound_s:
            return False
        position += 1
        waiting = slot.waiters
        while waiting >= 0:
            waiter = s.slots[waiting]
            waiter.floor_s = slot.drawn_s - waiter.length_s
            if waiter.position < position and waiter.end_s < slot.drawn_s - _TICK_S:
                position = waiter.position
                waiter.bumps += 1
                # A lot that is put off again and again is waiting, in a circle, for itself.
                stage = t.stages[waiter.stage]
                if waiter.bumps > 8 + 2 * (stage.tail - stage.head) + min(len(t.closures), 100):
                    return False
            waiting = waiter.next_waiter
    return True


@helper
def _past_closures(closures: Any, first: int, stop: int, start_s: float, length_s: float) -> float:
    past = stop
    while first < past:
        middle = (first + past) // 2
        if closures[middle].last_end <= start_s:
            first = middle + 1
        else:
            past = middle
    index = first
    while index < stop and closures[index].begins < start_s + length_s:
        closure = closures[index]
        index += 1
        if start_s < closure.ends and start_s + closure.reach * length_s > closure.begins + _TICK_S:
            start_s = closure.ends
            while first < stop and closures[first].last_end <= start_s:
                first += 1
            index = first
    return start_s


@helper
def _score(t: LotTables, s: Scratch, score: Any) -> None:
    makespan_s, ends_s, units, stock = 0.0, 0.0, 0, 0.0
    for last in s.last_on:
        if last >= 0:
            makespan_s, ends_s, units = max(makespan_s, s.slots[last].end_s), ends_s + s.slots[last].end_s, units + 1
    for stage in range(len(t.stages)):
        s.shelves[stage].peak = _peak(s, stage) if stage != t.stages[stage].tail else 0.0
        score.cost += t.stages[stage].price * s.shelves[stage].peak
        stock += s.shelves[stage].peak
    score.makespan_s, score.pace_s, score.tie = makespan_s, ends_s / units, score.count + stock / (1 + stock)


@helper
def _peak(s: Scratch, stage: int) -> float:
    """The greatest stock after the stage. It errs high only where lots overtake each other out of sequence."""
    here, there = s.shelves[stage], s.shelves[stage + 1]
    peak, given, draws = 0.0, 0.0, 0
    for place in range(here.first, there.first):
        giver = s.slots[s.slots[place].giver]
        given += giver.size
        while draws and s.slots[there.first + draws - 1].drawn_s > giver.end_s + 2 * _TICK_S:
            draws -= 1
        while draws < there.count and s.slots[there.first + draws].drawn_s <= giver.end_s + 2 * _TICK_S:
            draws += 1
        peak = max(peak, given - (s.slots[there.first + draws - 1].drawn if draws else 0.0))
    return peak
