"""Finds the families of products, and a changeover table for each kind of unit."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from batchpace.estimation.fitting.fitted import spelt
from batchpace.learning.drafting.holds import SLACK_S, Gap, recurring_least_s

_SHORTER = 1.8
"""A family's changeovers are at least this many times shorter than the rest."""
_OTHER = 1.2
"""A pair gets an entry if its changeovers differ from the rest by this factor."""


class ProductChange(NamedTuple):
    """From one product to the next on a unit."""

    before: str
    after: str
    cleaned_s: float | None
    idle: Gap | None
    """None if the second batch was not waiting for the unit."""


def families_in(changes: Iterable[Sequence[ProductChange]]) -> dict[str, str]:
    """Product → family, where the cleanings of some kind of unit fall into short ones within groups, and long ones."""
    # Product → product → how many more of the cleanings between them were short than long.
    votes: dict[str, Counter[str]] = defaultdict(Counter)
    for own in changes:
        seen = [(each, each.cleaned_s) for each in own if each.before != each.after and each.cleaned_s is not None]
        # Where nearly every change is cleaned, one that is not has only gone unrecorded.
        seen = cleaned if 10 * len(cleaned := [pair for pair in seen if pair[1]]) > 9 * len(seen) else seen
        limit_s = _split_s([took_s for _, took_s in seen])
        for each, took_s in seen if limit_s else ():
            for one, other in (each.before, each.after), (each.after, each.before):
                votes[one][other] += 1 if took_s < limit_s else -1
    groups = {name: frozenset([name]) for name in votes}
    for count, one, other in sorted(((n, a, b) for a, own in votes.items() for b, n in own.items()), reverse=True):
        if count > 0 and other not in groups[one] and sum(votes[a][b] for a in groups[one] for b in groups[other]) > 0:
            groups |= dict.fromkeys(joined := groups[one] | groups[other], joined)
    return {name: f"{min(group)} family" for name, group in groups.items() if 1 < len(group) < len(groups)}


def _split_s(times_s: Sequence[float]) -> float:
    """The time that best parts short ones from long ones, by Otsu's rule, or 0 if they are much alike."""
    if len(times_s) < 3:
        return 0.0
    ordered = np.sort(times_s)
    logs, counts = np.log(ordered + 5 * SLACK_S), np.arange(1, len(ordered))
    apart = (logs.sum() - logs.cumsum()[:-1]) / counts[::-1] - logs.cumsum()[:-1] / counts
    best = int((counts * counts[::-1] * apart**2).argmax())
    return float(ordered[best + 1]) if apart[best] > np.log(_SHORTER) else 0.0


def table_of(changes: Sequence[ProductChange], families: Mapping[str, str]) -> dict[str, Any]:
    """The keys of a changeover table. It has none if no changeover shows."""
    entries: dict[str, list[ProductChange]] = defaultdict(list)
    pairs: dict[tuple[str, str], list[ProductChange]] = defaultdict(list)
    for each in changes:
        before, after = (families.get(name, name) for name in each[:2])
        entries["same" if each.before == each.after else "same_family" if before == after else "other"].append(each)
        pairs[before, after] += [each] * (before != after)
    times_s = {name: _time_s(entries[name]) for name in ("same", "same_family", "other")}
    table: dict[str, Any] = {name: _time(time_s) for name, time_s in times_s.items() if time_s is not None}
    usual_s, odd = times_s["other"] or 0.0, []
    for (before, after), own in sorted(pairs.items()):
        cleaned_s = [each.cleaned_s for each in own if each.cleaned_s is not None]
        is_longer = [took_s > _OTHER * usual_s + SLACK_S for took_s in cleaned_s]
        is_shorter = [took_s < usual_s / _OTHER - SLACK_S for took_s in cleaned_s]
        if max(sum(is_longer), sum(is_shorter) - 1) >= max(2, 0.75 * len(cleaned_s)):
            odd.append({"from": before, "to": after, **_time(median(cleaned_s))})
    return table | ({"pairs": odd} if odd else {}) if odd or any(times_s.values()) else {}


def _time_s(changes: Sequence[ProductChange]) -> float | None:
    if cleaned_s := [each.cleaned_s for each in changes if each.cleaned_s is not None]:
        return median(cleaned_s)
    least_s = recurring_least_s([each.idle for each in changes if each.idle])
    return least_s and least_s * (least_s > SLACK_S)


def _time(seconds: float) -> dict[str, str]:
    return {"time": spelt(seconds)}
