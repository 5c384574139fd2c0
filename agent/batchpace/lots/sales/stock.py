"""A product's stock over time. The oldest is sold first, and a sale that cannot be met at its time is lost."""

from bisect import insort
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field

from batchpace.lots.sales.demand import Sale

CRUMB = 1e-4
SLACK_S = 1.0


@dataclass(frozen=True, slots=True)
class Supply:
    """It can be counted on from a Unix time, at which it may be `age_s` old."""

    at: float
    quantity: float
    age_s: float = 0.0


@dataclass(slots=True)
class StockCourse:
    levels: list[tuple[float, float]] = field(default_factory=list)
    """The stock from each Unix time on."""
    short: list[tuple[Sale, float]] = field(default_factory=list)
    expired: float = 0.0
    held: float = 0.0
    """Stock times seconds."""

    @property
    def last(self) -> float:
        return self.levels[-1][1]


def course(
    supplies: Iterable[Supply], sales: Iterable[Sale], fresh_s: float, since: float, until: float
) -> StockCourse:
    """A sale that is overdue at `since` takes what there is then."""
    found, lots = StockCourse([(since, 0.0)]), deque[list[float]]()
    events: list[tuple[float, Supply | Sale | None]] = [(max(each.at - SLACK_S, since), each) for each in supplies]
    events += [(max(each.at, since), each) for each in sales]

    def note(at: float) -> None:
        before_at, level = found.levels[-1]
        found.held += level * (at - before_at)
        found.levels[len(found.levels) - (at == before_at) :] = [(at, sum(quantity for _, quantity in lots))]

    for at, event in [*sorted((each for each in events if each[0] <= until), key=lambda each: each[0]), (until, None)]:
        while lots and lots[0][0] + fresh_s + 2 * SLACK_S < at:
            made, quantity = lots.popleft()
            found.expired += quantity
            note(max(made + fresh_s, found.levels[-1][0]))
        if isinstance(event, Supply):
            insort(lots, [at - event.age_s, event.quantity])
        elif event:
            lacking = event.quantity
            while lots and lacking > CRUMB:
                taken = min(lacking, lots[0][1])
                lots[0][1], lacking = lots[0][1] - taken, lacking - taken
                if lots[0][1] <= CRUMB:
                    lots.popleft()
            found.short += [(event, lacking)] * (lacking > CRUMB)
        note(at)
    return found
