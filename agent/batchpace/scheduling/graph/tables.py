"""The task graph as flat tables of numbers.

Rows point at each other by index. A pair `x`, `x_end` is a range of rows, and -1 is none. Times are in seconds.
"""

import math
from dataclasses import dataclass

NEVER = math.inf
EPSILON = 1e-6
"""Times closer than this are the same."""


@dataclass(slots=True)
class Task:
    """A step, a turn or a lot.

    Tasks that go on in one unit form a stay, and so do the batches of a load. Only the first, its `entry`, is in the
    unit's queue.
    """

    order: int = -1
    batch: int = -1
    """There is no changeover within one. It is the order, or the lot."""
    recipe: int = -1
    depth: int = 0
    """Its place among the tasks of its order."""
    mode_first: int = 0
    mode_end: int = 0
    edge: int = 0
    edge_end: int = 0
    need: int = 0
    need_end: int = 0
    flow: int = 0
    flow_end: int = 0
    """In `refs`: the stores that it draws on (below 0) and fills."""
    starts_in: int = -1
    fits_in: int = -1
    host: int = -1
    """The task in whose units it runs. Their modes match one for one."""
    stays: bool = False
    """The host holds the batch for it."""
    holds: bool = False
    held_for: int = 0
    """How many edges hold its batch."""
    empties: float = 0.0
    """How long the batch is in its units after its end, whatever follows."""
    tail: float = 0.0
    """The least time for which it is, given what follows."""
    closes: bool = False
    """No task of its order follows it."""
    load: int = -1
    """Tasks that have the same may share a unit."""
    quantity: float = 0.0
    spread: float = 0.0
    """The standard deviation of its time from batch to batch, as a share of it."""

    # From the situation.
    fixed: bool = False
    """It has started."""
    absent: bool = False
    """It ran unseen, or cannot be planned."""
    endless: bool = False
    """Its stay never ends."""
    earliest: float = 0.0
    pinned: float = NEVER
    fresh_from: float = 0.0
    """It does not end before this, or the product would be stale when it is due."""

    # From whoever asks for times.
    choice: int = -1
    """The mode that it must take. With none, the kernel picks."""
    usual: int = -1
    """The mode that people have seen in the plan."""
    change_price: float = 0.0
    """Of another mode, or another place in its unit's queue."""
    postponed: float = 0.0
    """It does not end before this."""
    stretch: float = 1.0
    """Its real over its nominal duration."""
    next_recipe: int = -1
    """After its stay, room is kept for a cleaning towards this recipe."""
    clean_from: float = 0.0
    """That cleaning does not start before this."""

    # The kernel's answer.
    placed: bool = False
    mode: int = -1
    enter: float = 0.0
    """Before `start` if turns fill its units."""
    start: float = 0.0
    end: float = 0.0
    leave: float = 0.0
    entry: int = -1
    opener: int = -1
    """The task with which its own batch came into the stay."""
    leader: int = -1
    """The task whose load it has joined."""
    mate: int = -1
    """The next of the load's batches, in a chain from its leader."""
    place: int = -1
    """Where it went into the queue of the last of its units."""
    limit: float = NEVER
    """To start after this is a breach."""
    enter_by: float = NEVER
    room: float = NEVER
    """When the batch must be out of its units."""

    # The state of the stay that it opens.
    out: float = 0.0
    """When the batch is out, once no edge is `waiting`."""
    waiting: int = 0
    busy: float = 0.0
    """The latest end of a task of its batch in it."""
    booking: int = -1
    """The latest of the cleanings after it."""
    excused: bool = False
    """Facts alone end it, so its cleaning may have to be late."""

    # What later tasks have asked of it while its run is being placed.
    position: int = -1
    start_from: float = 0.0
    end_from: float = 0.0
    until: float = 0.0
    """Its units must stay free up to this."""
    least_work: float = 0.0
    """Its load lasts this long."""
    banned: int = 0
    """A bit for each mode that blocks a later task."""
    retreats: int = 0

    # How late it can run, and what later tasks have told it of that.
    earlier: int = -1
    """The task that starts before it."""
    late_start: float = 0.0
    late_end: float = 0.0
    start_by: float = NEVER
    end_by: float = NEVER
    out_by: float = NEVER
    wanted_from: float = -NEVER
    wanted_by: int = -1
    """That task needs it not to end before then."""
    load_by: float = NEVER
    load_from: int = -1
    """The latest start of the load that it leads, and the first of its batches to have been asked."""

    # To undo its placing.
    previous: int = -1
    """The task that was placed before it."""
    was_out: float = 0.0
    was_busy: float = 0.0
    was_end: float = 0.0
    was_cost: float = 0.0
    was_span: float = 0.0
    was_booked: int = 0


@dataclass(slots=True)
class Edge:
    """A lag from the end of one task to the start of another."""

    before: int
    after: int
    least: float = 0.0
    most: float = NEVER
    margin: float = 0.0
    """Plans keep this much clear of `most`."""
    from_start: bool = False
    to_end: bool = False
    holds: bool = False
    """`before` keeps its units until `after` has started and worked for `transfer`."""
    transfer: float = 0.0
    """NEVER for all of its duration."""
    fills: bool = False
    """`after` has its units from the end of `before`."""
    cleared: float = 0.0
    """When the transfer is over."""
    was_out: float = 0.0


@dataclass(slots=True)
class TaskMode:
    """One way to run a task: `refs[unit:unit_end]` are its units.

    A unit that has maintenance has a second queue, with no changeovers. Batches go through both, and the maintenance
    through that one alone. Those come first.
    """

    duration: float
    unit: int
    unit_end: int
    works_in: int = -1
    toll: float = 0.0
    """Counts as that much later an end when the kernel picks a mode."""
    joins: bool = False
    """As the mode before it, but in the load of another batch if there is one that can take it."""


@dataclass(slots=True)
class Ref:
    """A unit, or an amount of a resource or a store."""

    index: int
    amount: float = 0.0


@dataclass(slots=True)
class OrderRow:
    """An order's share of the objective."""

    rate: float
    """The cost of each second until it ends."""
    late_rate: float
    due: float
    early_rate: float = 0.0
    lead_rate: float = 0.0
    wanted: float = NEVER
    """Its due date less its safety time. It is early before this, and pays `risk_rate` after it."""
    risk_rate: float = 0.0
    latest: float = NEVER
    """To end after this is a breach."""
    aim: float = -NEVER
    """It is held back for as long as it ends by this."""
    is_batch: bool = True
    """Maintenance is no part of the makespan."""
    began: float = NEVER
    end: float = 0.0
    late_start: float = NEVER
    late_end: float = -NEVER


@dataclass(slots=True)
class UnitRow:
    """`queue[first:end]` are its stays in order of time. The first is a fact, or else its `past`."""

    window: int = 0
    window_end: int = 0
    """Its downtime."""
    change: int = -1
    """Where its table begins in `changes`."""
    every: int = 0
    major: int = -1
    """After `every` batches, that row of `changes` applies. No batch goes into a gap, as that shifts the count."""
    batches: int = 0
    """Since the last major cleaning, up to the first stay. Each later stay has its own count in `queue`."""
    most: int = 1
    capacity: float = NEVER
    """The batches in one load, and their total quantity."""
    cleans: bool = False
    """Its changeovers are work of their own, under the next five fields."""
    need: int = 0
    need_end: int = 0
    starts_in: int = -1
    within: float = NEVER
    valid_for: float = NEVER
    blocked: float = -NEVER
    past: int = -1
    """A stand-in for the last batch that has left it."""
    cleaned: float = -NEVER
    """The end of the latest cleaning that has begun since."""
    cleaned_for: float = -1.0
    """It serves for changeovers up to this long."""
    ready: float = 0.0
    first: int = 0
    end: int = 0
    claimed: int = 0


@dataclass(slots=True)
class Change:
    """A changeover. A table has a row for each recipe, whose last column is the cleaning to keep room for."""

    time: float
    cost: float


@dataclass(slots=True)
class Booking:
    """A cleaning of `unit` after the stay `ahead`, or the record that another was cancelled."""

    unit: int
    ahead: int
    behind: int
    """-1 if it only keeps room."""
    start: float
    end: float
    cost: float
    earlier: int
    """The booking before it after the same stay."""
    cancels: int
    active: bool
    late_start: float = 0.0


@dataclass(slots=True)
class Window:
    """A shift or a downtime."""

    opens: float
    closes: float


@dataclass(slots=True)
class CalendarRow:
    """`windows[first:end]` are in order of time."""

    first: int
    end: int
    last_asked: int = 0


@dataclass(slots=True)
class Rows:
    """A range of rows."""

    first: int
    end: int


@dataclass(slots=True)
class Level:
    """An amount, from an instant until the next row's."""

    at: float
    amount: float


@dataclass(slots=True)
class ResourceRow:
    """`counts[count:count_end]` say how many there are, and `loads[first:end]` how many are taken."""

    count: int
    count_end: int
    first: int = 0
    end: int = 0
    full: int = 0
    last_count: int = 0
    last_load: int = 0
    """The rows that were last looked up."""


@dataclass(slots=True)
class Flow:
    """An arrival in a store, or a draw."""

    at: float
    amount: float
    task: int = -1
    arrived: float = 0.0
    gone: float = 0.0
    """In all, up to and including it."""
    spoiled: float = 0.0
    oldest: int = 0
    """What has arrived before this row is past its life."""

    @property
    def level(self) -> float:
        """The stock after it. Kernels cannot call this."""
        return self.arrived - self.gone


@dataclass(slots=True)
class StoreRow:
    """`flows[first:end]` are in order of time."""

    limit: float
    life: float
    first: int = 0
    end: int = 0
    tallied: int = 0
    """The sums of the rows before this one are up to date."""
    touched: int = 0
    """The first row that has changed since the latest run began."""
    needed: float = NEVER
    """The first draw by a task that has been held back."""


@dataclass(slots=True)
class TaskRun:
    """`sequence[first:end]` are placed together, since one may have to wait for another."""

    first: int
    end: int
    in_turn: bool = False
    """Each goes behind all that is on its units. Otherwise it goes into the earliest gap."""
    rank: int = -1
    """How many runs were placed before it, or -1 if it found no place."""
    short_of: int = -1
    """The store that kept it out."""
    like: int = -1
    """In a long list, the run before it that has the same steps."""
    full_from: float = NEVER
    full_until: float = NEVER
    """Between these, runs that are like it have found no gap."""


@dataclass(slots=True)
class Totals:
    """The prices, and what the kernel has run up so far."""

    makespan: float
    changeover: float
    second: float
    """About what it costs to end a step a second later."""
    breach: float
    """The price of a second of breach, which outweighs any likely gain."""
    now: float = 0.0
    recipes: int = 0
    orders: int = 0
    tasks: int = 0
    units: int = 0
    resources: int = 0
    stores: int = 0
    facts: int = 0
    runs: int = 0
    cleans: bool = False
    largest_load: int = 1
    patience: int = 0
    """If set, a run that is placed in turn fails once a task has been put off this often."""
    in_turn: bool = False
    asks: bool = False
    """A load is in the run that is being placed, so that it can be asked to wait for a batch."""
    queues: bool = False
    """Every run goes behind all that is on its units."""
    holds_back: bool = False
    """It can pay to start an order later."""
    moves_loads: bool = False
    """`lay_out` goes on to find how late the tasks can run."""
    caution: float = 0.0
    """A start that is held back stays this far from the end of its shift."""
    deviations: float = 0.0
    """It also leaves the task room to take this many times its `spread` longer."""
    last: int = -1
    """The task that was placed last."""
    learns: bool = False
    """A task whose product spoils before it is needed gets `postponed`."""
    cost: float = 0.0
    span: float = 0.0
    changeover_cost: float = 0.0
    booked: int = 0
    most_booked: int = 0
    cleaning_sum: float = 0.0
    """Of the bookings' times. It tells whether two plans have the same."""
    blocker: int = -1
    """The open stay that was last in a task's way."""
    short_of: int = -1
    leave_from: float = 0.0
    """When a batch would have had to leave, for its cleaning to be in time."""
    stamp: int = 0
    effort: int = 0


@dataclass(slots=True)
class Tables:
    """Each order's tasks stand in a row, each after those that it follows. The units' stand-ins come last."""

    tasks: list[Task]
    edges: list[Edge]
    modes: list[TaskMode]
    refs: list[Ref]
    orders: list[OrderRow]
    units: list[UnitRow]
    queue: list[Ref]
    changes: list[Change]
    bookings: list[Booking]
    windows: list[Window]
    calendars: list[CalendarRow]
    resources: list[ResourceRow]
    counts: list[Level]
    loads: list[Level]
    stores: list[StoreRow]
    flows: list[Flow]
    facts: list[Ref]
    sequence: list[Ref]
    runs: list[TaskRun]
    totals: Totals
