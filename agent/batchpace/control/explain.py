"""Says in a sentence why the plan changed."""

from collections.abc import Mapping, Sequence

from batchpace.plant.times import spell_duration
from batchpace.scheduling.plan import Key, Plan, Slot, Started

_NAMED = 2
_WORTH_NAMING_S = 300.0


def moves(before: Plan, after: Plan, started: Mapping[Key, Started]) -> list[str]:
    """What differs in routes and turns, the soonest first, and once for each order."""
    slots = [slot for key, slot in after.slots.items() if key in before.slots and key not in started]
    slots.sort(key=lambda slot: slot.start_s)
    found: dict[str, str] = {}
    for index, slot in enumerate(slots):
        old = before.slots[slot.order, slot.step]
        if slot.order in found:
            continue
        if set(old.units) != set(slot.units):
            found[slot.order] = f"{slot.order} moves to {'+'.join(slot.units)}"
        elif passed := _overtaken(slot, slots[index + 1 :], before):
            found[slot.order] = f"{slot.order} goes before {passed} on {slot.units[0]}"
    return list(found.values())


def _overtaken(slot: Slot, later: Sequence[Slot], before: Plan) -> str | None:
    was_s, unit = before.slots[slot.order, slot.step].start_s, slot.units[0]
    for other in later:
        if unit in other.units:
            old = before.slots[other.order, other.step]
            if unit in old.units and old.start_s < was_s:
                return other.order
    return None


def surprise(expected: Plan, started: Mapping[Key, Started], known: Mapping[Key, Started]) -> str | None:
    """The step that is furthest from the length that `expected` gave it, leaving out those `known` to be done."""
    worst, worst_s = None, _WORTH_NAMING_S
    for key, fact in started.items():
        slot = expected.slots.get(key)
        if slot is None or (key in known and known[key].done):
            continue
        off_s = (fact.end_s - fact.start_s) - (slot.end_s - slot.start_s)
        if abs(off_s) > worst_s:
            verb = "finished" if fact.done else "is running"
            worst = f"{fact.units[0]} {verb} {spell_duration(off_s)} {'late' if off_s > 0 else 'early'}"
            worst_s = abs(off_s)
    return worst


def sentence(cause: str, changes: Sequence[str]) -> str:
    """As in `R2 is running 1 h 40 min late, so R07 moves to R3`."""
    named, others = list(changes[:_NAMED]), len(changes) - _NAMED
    if others > 0:
        named.append(f"{others} more orders change" if others > 1 else "1 more order changes")
    effect = " and ".join(filter(None, [", ".join(named[:-1]), *named[-1:]]))
    return f"{cause}, so {effect}"
