"""Each order's cheapest times on a grid, if it had the plant to itself and paid for the time that it takes of it."""

from dataclasses import dataclass

from batchpace.scheduling.compiled import Dice, below
from batchpace.scheduling.graph.tables import NEVER, Ref
from batchpace.scheduling.objective import order_cost


@dataclass(slots=True)
class Stage:
    """A task on an order's chain. Times count in cells, and the last cell stands for all that come after it."""

    task: int
    low: int
    high: int
    """It starts from `low` to `high`."""
    least: int
    most: int
    """After the start of the stage before it. `most` is -1 if there is no limit."""
    calendar: int
    charge: int
    charge_end: int
    start: int = 0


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
    is_counted: bool = False
    """What its stages take is in `Grid.steps`."""


@dataclass(slots=True)
class Cell:
    value: float


@dataclass(slots=True)
class GridState(Dice):
    chains: int
    cells: int
    penalty: float = 0.0
    """An order pays this much more for a cell, for each unit by which the others leave too little of it."""
    deadline: float = NEVER
    overrun: float = 0.0
    """The price of each cell by which an order ends after the deadline."""


@dataclass(slots=True)
class Grid:
    """A list of cells has a row of `state.cells` for each calendar, capacity or stage of a chain."""

    chains: list[OrderChain]
    stages: list[Stage]
    charges: list[Charge]
    turns: list[Ref]
    """The chains, in the order in which they are planned."""
    closed: list[Cell]
    """By calendar: NEVER where it is closed, and else 0."""
    prices: list[Cell]
    paid: list[Cell]
    """The sum of a capacity's prices ahead of each cell."""
    steps: list[Cell]
    """Their running sum is how much more the orders take of a capacity than there is."""
    costs: list[Cell]
    """The least cost of a chain up to a stage, by that stage's start."""
    state: GridState


def plan_orders(g: Grid) -> float:
    """Gives each order its cheapest times, one after another in a random order. Returns the sum of their costs."""
    total = 0.0
    for turn in range(g.state.chains):
        one, other = g.turns[turn], g.turns[turn + below(g.state, g.state.chains - turn)]
        one.index, other.index = other.index, one.index
        chain = g.chains[one.index]
        if chain.is_counted:
            _count(g, chain, -1.0)
        for number in range(g.stages[chain.stage].charge, g.stages[chain.stage_end - 1].charge_end):
            if g.state.penalty and g.charges[number].amount > 0:
                _add_penalties(g, g.charges[number].capacity * g.state.cells)
        for place in range(chain.stage_end - chain.stage):
            _fill_costs(g, chain, place)
        cost = _pick_starts(g, chain)
        total, chain.is_counted = total + cost, cost < NEVER
        if chain.is_counted:
            _count(g, chain, 1.0)
    return total


def _count(g: Grid, chain: OrderChain, sign: float) -> None:
    cells = g.state.cells
    for place in range(chain.stage, chain.stage_end):
        stage = g.stages[place]
        for number in range(stage.charge, stage.charge_end):
            charge = g.charges[number]
            g.steps[charge.capacity * cells + min(stage.start + charge.offset, cells - 1)].value += sign * charge.amount


def _add_penalties(g: Grid, row: int) -> None:
    """Works out what one more order would pay for the capacity that begins at this cell."""
    excess, paid, penalty = 0.5, 0.0, g.state.penalty
    for cell in range(row, row + g.state.cells):
        g.paid[cell].value = paid
        excess += g.steps[cell].value
        paid += max(0.0, g.prices[cell].value + penalty * excess)


def _fill_costs(g: Grid, chain: OrderChain, place: int) -> None:
    stage, before = g.stages[chain.stage + place], g.stages[chain.stage + max(place - 1, 0)]
    cells, low, high, least, most = g.state.cells, stage.low, stage.high, stage.least, stage.most
    own, earlier, calendar, last = place * cells, (place - 1) * cells, stage.calendar * cells, cells - 1
    best, seen, latest = NEVER if place else 0.0, before.low, before.high if place else -1
    for cell in range(low, high + 1):
        until = latest if cell == last else min(cell - least, latest)
        if most >= 0:
            best, seen = NEVER, before.low if cell == last else max(cell - most, before.low)
        while seen <= until:
            best, seen = min(best, g.costs[earlier + seen].value), seen + 1
        g.costs[own + cell].value = best + g.closed[calendar + cell].value
    for number in range(stage.charge, stage.charge_end):
        amount, offset, row = g.charges[number].amount, g.charges[number].offset, g.charges[number].capacity * cells
        beyond = max(low, min(high + 1, last - offset))
        for cell in range(low, beyond):
            g.costs[own + cell].value -= amount * g.paid[row + offset + cell].value
        for cell in range(beyond, high + 1):
            g.costs[own + cell].value -= amount * g.paid[row + last].value


def _pick_starts(g: Grid, chain: OrderChain) -> float:
    """From the last stage to the first, the earliest of the cheapest. Returns the order's cost."""
    state, count = g.state, chain.stage_end - chain.stage
    stage, own = g.stages[chain.stage_end - 1], (count - 1) * state.cells
    for cell in range(stage.low, stage.high + 1):
        end = max(chain.soonest, cell + chain.length)
        overrun = state.overrun * max(0.0, end - state.deadline)
        g.costs[own + cell].value += order_cost(chain, end) + overrun  # type: ignore[arg-type]  # It has the fields.
    stage.start = _cheapest(g, own, stage.low, stage.high)
    cost = g.costs[own + stage.start].value
    for place in range(count - 2, -1, -1):
        later, stage = stage, g.stages[chain.stage + place]
        is_last = later.start == state.cells - 1
        low = stage.low if later.most < 0 or is_last else max(later.start - later.most, stage.low)
        high = stage.high if is_last else min(later.start - later.least, stage.high)
        stage.start = _cheapest(g, place * state.cells, low, high)
    return cost


def _cheapest(g: Grid, row: int, low: int, high: int) -> int:
    found, least = low, NEVER
    for cell in range(low, high + 1):
        if g.costs[row + cell].value < least:
            found, least = cell, g.costs[row + cell].value
    return found
