"""Each order's cheapest times on a grid, if it had the plant to itself and paid for the time that it takes of it."""

from dataclasses import dataclass
from typing import Any

from batchpace.scheduling.graph.tables import NEVER
from batchpace.scheduling.objective import order_cost


@dataclass(slots=True)
class Stage:
    """A task on an order's chain. Times count in cells, and the last cell stands for all that come after it."""

    low: int
    high: int
    """It starts from `low` to `high`."""
    least: int
    most: int
    """After the start of the stage before it. `most` is -1 if there is no limit."""
    calendar: int
    charge: int
    charge_end: int


@dataclass(slots=True)
class Charge:
    """From `offset` after its stage's start, an order takes `amount` more of a capacity. Below 0, it gives it back."""

    capacity: int
    offset: int
    amount: float


@dataclass(slots=True)
class OrderChain:
    """If its last stage starts in cell n, the order ends no sooner than `soonest`, or than n + `length`."""

    stage: int
    stage_end: int
    soonest: float
    length: float
    rate: float
    late_rate: float
    due: float


def cheapest(chains: Any, stages: Any, charges: Any, is_open: Any, paid: Any, costs: Any, steps: Any) -> float:
    """The sum of the orders' least costs. `paid[c, n]` is the price of a capacity up to cell n.

    The changes in what the orders then take are added to `steps`. `costs` is room to work in.
    """
    total, last = 0.0, paid.shape[1] - 1
    for number in range(len(chains)):
        chain = chains[number]
        for place in range(chain.stage_end - chain.stage):
            stage, row = stages[chain.stage + place], costs[place]
            before, earlier = stages[chain.stage + max(place - 1, 0)], costs[max(place - 1, 0)]
            best, seen = NEVER if place else 0.0, before.low
            for cell in range(stage.low, stage.high + 1):
                until = before.high if cell == last else min(cell - stage.least, before.high)
                if place and stage.most >= 0:
                    best, seen = NEVER, before.low if cell == last else max(cell - stage.most, before.low)
                while place and seen <= until:
                    best, seen = min(best, earlier[seen]), seen + 1
                row[cell] = best if is_open[stage.calendar, cell] else NEVER
            for index in range(stage.charge, stage.charge_end):
                amount, offset, prices = charges[index].amount, charges[index].offset, paid[charges[index].capacity]
                for cell in range(stage.low, stage.high + 1):
                    row[cell] -= amount * prices[min(cell + offset, last)]
        place, stage, start, least = chain.stage_end - chain.stage - 1, stages[chain.stage_end - 1], last, NEVER
        for cell in range(stage.low, stage.high + 1):
            end = max(chain.soonest, cell + chain.length)
            cost = costs[place, cell] + order_cost(chain, end)
            if cost < least:
                start, least = cell, cost
        total += least
        while place >= 0 and least < NEVER:
            stage = stages[chain.stage + place]
            for index in range(stage.charge, stage.charge_end):
                steps[charges[index].capacity, min(start + charges[index].offset, last)] += charges[index].amount
            place -= 1
            before, best = stages[chain.stage + max(place, 0)], NEVER
            low = before.low if stage.most < 0 or start == last else max(start - stage.most, before.low)
            high = before.high if start == last else min(start - stage.least, before.high)
            for cell in range(low, high + 1 if place >= 0 else low):
                if costs[place, cell] < best:
                    start, best = cell, costs[place, cell]
    return total
