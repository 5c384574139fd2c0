"""How much one plan differs from another, for the people who have seen the first."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Collection

from batchpace.scheduling.plan import ChangePrice, Key, Plan, Situation


def count_changes(before: Plan, after: Plan, situation: Situation) -> int:
    return len(changed_steps(before, after, situation))


def price_of_changes(before: Plan, after: Plan, situation: Situation, price: ChangePrice) -> float:
    changed = changed_steps(before, after, situation) if price.each else ()
    return math.fsum(price.of(before.slots[key].start_s) for key in changed)


def changed_steps(before: Plan, after: Plan, situation: Situation) -> set[Key]:
    """The unstarted steps of both plans that are on other units, or out of their turn.

    Turns are counted by the fewest steps that explain the new order, so one step that jumps a queue is one change.
    """
    changed: set[Key] = set()
    queues: dict[str, list[tuple[float, float, Key]]] = defaultdict(list)
    for key, new in after.slots.items():
        old = before.slots.get(key)
        if old is None or key in situation.started:
            continue
        if old.units != new.units:
            changed.add(key)
            continue
        for unit in new.units:
            queues[unit].append((new.start_s, old.start_s, key))
    for queue in queues.values():
        queue.sort()
        if (old_starts_s := [old_start_s for _, old_start_s, _ in queue]) != sorted(old_starts_s):
            in_turn = _longest_rise(old_starts_s)
            changed.update(key for place, (_, _, key) in enumerate(queue) if place not in in_turn)
    return changed


def count_disturbed(before: Plan, after: Plan, frozen: Collection[Key]) -> int:
    """The `frozen` steps that are on other units, or behind a step of `before` that was not ahead of them there."""
    disturbed = 0
    for key in frozen:
        old, new = before.slots[key], after.slots[key]
        units = set(new.units)
        ahead = (
            k for k, slot in after.slots.items() if slot.start_s < new.start_s and not units.isdisjoint(slot.units)
        )
        disturbed += old.units != new.units or any(
            (was := before.slots.get(other)) and (was.start_s > old.start_s or units.isdisjoint(was.units))
            for other in ahead
        )
    return disturbed


def _longest_rise(values: list[float]) -> set[int]:
    """The places of a longest subsequence that never falls. The batches of a load start together."""
    ends: list[int] = []
    previous = []
    for place, value in enumerate(values):
        length = bisect_right(ends, value, key=values.__getitem__)
        previous.append(ends[length - 1] if length else -1)
        ends[length : length + 1] = [place]
    places, place = set(), ends[-1]
    while place >= 0:
        places.add(place)
        place = previous[place]
    return places
