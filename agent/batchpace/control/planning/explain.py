"""Says in a sentence why the plan changed."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime

from batchpace.control.causes import Cause
from batchpace.model.times import spell_duration
from batchpace.scheduling.changes import count_changes
from batchpace.scheduling.plan import Key, Plan, Situation, Slot, Started, breach_s
from batchpace.scheduling.problem import Problem
from batchpace.scheduling.timing.retime import retime

_NAMED = 2
_WORTH_NAMING_S = 300.0
_MOST_TRIED, _LEAST_SHARE = 3, 0.1
_FORCED = 1e6


@dataclass(frozen=True, slots=True)
class PlanMove:
    """A step that takes other units, or passes another order."""

    text: str
    orders: frozenset[str]
    units: frozenset[str]
    until_s: float
    """When the step is over, in whichever plan has it later."""


@dataclass(frozen=True, slots=True)
class News:
    """Something that has happened, and what it can have had an effect on."""

    text: str
    orders: frozenset[str] = frozenset()
    units: tuple[tuple[str, float], ...] = ()
    """And from when on."""

    def bears_on(self, move: PlanMove) -> bool:
        """Whether it is about an order that moves, or about what is on the same unit and not wholly behind it."""
        near = any(unit in move.units and at_s <= move.until_s for unit, at_s in self.units)
        return near or bool(self.orders & move.orders)

    def with_uses(self, slots: Iterable[Slot]) -> "News":
        """With the units that its orders take in these slots."""
        uses = ((unit, slot.start_s) for slot in slots if slot.order in self.orders for unit in slot.units)
        return replace(self, units=(*self.units, *uses))


@dataclass(frozen=True, slots=True)
class Surprise:
    """A step that is off the length that it was planned with."""

    news: News
    key: Key
    off_s: float

    def undone(self, situation: Situation) -> Situation:
        """Had it kept its length. What has waited for it could then have started in the past."""
        fact = situation.started[self.key]
        kept = Started(fact.units, fact.start_s, fact.end_s - self.off_s, fact.done)
        return replace(situation, now_s=min(situation.now_s, kept.end_s), started={**situation.started, self.key: kept})


def news_of(cause: Cause, plan: Plan, situation: Situation) -> News:
    """`plan` is still the one from before."""
    orders = frozenset(filter(None, (cause.order, *cause.concerns)))
    to_come = (each for each in plan.slots.values() if each.leaves_s >= situation.now_s)
    return News(str(cause), orders, ((cause.unit, -math.inf),)).with_uses(to_come)


def redated_orders(before: Plan, after: Plan, start: datetime) -> set[str]:
    """Those that now end on another day."""

    def days(plan: Plan) -> dict[str, date]:
        ends_s = {slot.order: slot.end_s for slot in sorted(plan.slots.values(), key=lambda slot: slot.end_s)}
        return {o: datetime.fromtimestamp(start.timestamp() + s, start.tzinfo).date() for o, s in ends_s.items()}

    old = days(before)
    return {order for order, day in days(after).items() if old.get(order) != day}


def moves(
    before: Plan,
    after: Plan,
    started: Mapping[Key, Started],
    out: Collection[str] = (),
    told_until_s: float = math.inf,
    redated: Collection[str] = (),
) -> list[PlanMove]:
    """What differs in units and sequences, once for each order: moves off units that are `out`, then the soonest.

    A step that nobody has been told of counts only if it concerns an order that is `redated`.
    """
    slots = [slot for key, slot in after.slots.items() if key in before.slots and key not in started and slot.units]
    slots.sort(key=lambda slot: slot.start_s)
    found: dict[str, PlanMove] = {}

    def note(slot: Slot, passed: str | None = None) -> None:
        old = before.slots[slot.order, slot.step]
        how = f"goes before {passed} on {slot.units[0]}" if passed else f"moves to {'+'.join(slot.units)}"
        orders, units = frozenset({slot.order, passed or slot.order}), frozenset({*slot.units, *old.units})
        if min(slot.start_s, old.start_s) < told_until_s or not orders.isdisjoint(redated):
            found.setdefault(slot.order, PlanMove(f"{slot.order} {how}", orders, units, max(slot.end_s, old.end_s)))

    for slot in slots:
        if any(unit in out and unit not in slot.units for unit in before.slots[slot.order, slot.step].units):
            note(slot)
    for index, slot in enumerate(slots):
        if slot.order in found:
            continue
        if set(before.slots[slot.order, slot.step].units) != set(slot.units):
            note(slot)
        elif passed := _overtaken(slot, slots[index + 1 :], before):
            note(slot, passed)
    return list(found.values())


def _overtaken(slot: Slot, later: Sequence[Slot], before: Plan) -> str | None:
    was_s, unit = before.slots[slot.order, slot.step].start_s, slot.units[0]
    for other in later:
        if unit in other.units:
            old = before.slots[other.order, other.step]
            if unit in old.units and old.start_s < was_s:
                return other.order
    return None


def surprises(
    expected: Plan,
    started: Mapping[Key, Started],
    known: Mapping[Key, Started],
    nominal_s: Callable[[Key, tuple[str, ...]], float],
) -> list[Surprise]:
    """The steps that are off the length that `expected` gave them, furthest first. Not those `known` to be done."""
    found = []
    for key, fact in started.items():
        slot = expected.slots.get(key)
        if slot is None or not fact.units or (key in known and known[key].done):
            continue
        off_s = (fact.end_s - fact.start_s) - (slot.end_s - slot.start_s)
        if abs(off_s) > _WORTH_NAMING_S:
            late_s = fact.end_s - fact.start_s - nominal_s(key, fact.units)
            news = News(f"{fact.units[0]} {_pace(fact.done, late_s, off_s)}", frozenset(key[:1]))
            found.append(Surprise(news, key, off_s))
    return sorted(found, key=lambda each: -abs(each.off_s))


def _pace(done: bool, late_s: float, off_s: float) -> str:
    """Late and early count from the recipe's time. `off_s` counts from what was last expected."""
    if abs(late_s) <= _WORTH_NAMING_S:
        return "finished on time after all" if done else "is back on time"
    if late_s * off_s < 0:
        return f"has made up {spell_duration(off_s)}" if off_s < 0 else f"has lost {spell_duration(off_s)} of its lead"
    return f"{'finished' if done else 'is running'} {spell_duration(late_s)} {'late' if late_s > 0 else 'early'}"


def to_blame(strayed: Sequence[Surprise], problem: Problem, before: Plan, after: Plan) -> News | None:
    """The surprise without which there would be the least need for the change, if that is clearly less."""

    def need(situation: Situation) -> float:
        """What the former plan would lose against the present one. A breach or a forced change weighs far more."""
        old, new = retime(problem.at(situation), before), retime(problem.at(situation), after)
        forced = count_changes(before, old, situation) + (breach_s(old) - breach_s(new))
        return old.cost.total - new.cost.total + _FORCED * forced

    if not strayed:
        return None
    least, culprit = (1 - _LEAST_SHARE) * need(problem.situation), None
    for surprise in strayed[:_MOST_TRIED]:
        if (without := need(surprise.undone(problem.situation))) < least:
            least, culprit = without, surprise.news
    return culprit


def why(
    changes: Sequence[PlanMove], news: Sequence[News], blame: Callable[[], News | None], plan: Plan, otherwise: str
) -> str:
    """Names the latest news that bears on a change, or else what `blame` finds."""
    placed = (each.with_uses(plan.slots.values()) for each in news)
    causes = [each for each in placed if any(map(each.bears_on, changes))]
    if not causes and (culprit := blame()):
        causes = [culprit.with_uses(plan.slots.values())]
    if not causes:
        return _sentence(otherwise, [move.text for move in changes])
    # Where there was more, the latest must not take all the blame.
    latest, others = causes[-1], len(causes) - 1
    cause = f"{latest.text} (after {others} other event{'s' * (others > 1)})" if others else latest.text
    return _sentence(cause, [move.text for move in sorted(changes, key=lambda move: not latest.bears_on(move))])


def _sentence(cause: str, changes: Sequence[str]) -> str:
    """As in `R2 is running 1 h 40 min late, so R07 moves to R3`."""
    named, others = list(changes[:_NAMED]), len(changes) - _NAMED
    if others > 0:
        named.append(f"{others} more orders change" if others > 1 else "1 more order changes")
    effect = " and ".join(filter(None, [", ".join(named[:-1]), *named[-1:]]))
    return f"{cause}, so {effect}"
