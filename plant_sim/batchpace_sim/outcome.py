"""The figures of a run, from what the simulated plant did and not from what an agent believes."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

from batchpace.messages import Action, Answer
from batchpace.model.calendars import downtime
from batchpace.model.loads import Visit, changeovers_on
from batchpace.model.maintenance import STEP, maintenance_orders
from batchpace.model.orders import Order, fresh_from
from batchpace.scheduling.plan import Breach, Cleaning, Slot
from batchpace_sim.buffers import BufferRecord
from batchpace_sim.floor import Floor
from batchpace_sim.interlocks import SLACK_S
from batchpace_sim.plc import Plc
from batchpace_sim.routes import BatchRoute
from batchpace_sim.vessels import Run

_STARTS = (Action.START, Action.START_LOT)


@dataclass(frozen=True, slots=True)
class Outcome:
    """What happened. Instants count from the start, and an unfinished order counts up to the last start or end."""

    steps: tuple[Slot, ...]
    breaches: tuple[Breach, ...]
    orders: int
    orders_completed: int
    cost: float
    """The plant's objective, and what steering cost."""
    completion_s: float
    makespan_s: float
    tardiness_s: float
    changeover_cost: float
    starts_acknowledged: int
    starts_refused: int
    duplicate_starts: int
    """Starts asked for under a new number, of a step that a command had already started."""
    steered: tuple[tuple[str, str, float, float], ...]
    """(order, step, when, value) of every value given to a setpoint that steers."""
    stocks: tuple[BufferRecord, ...] = ()
    """Of each buffer that lots have gone through."""
    cleanings: tuple[Cleaning, ...] = ()
    """Each `before` is the recipe that it was for."""
    overflows: int = 0
    """How many materials a step has filled past their limit."""
    ends_s: tuple[float | None, ...] = ()
    """Of each order, if it was finished."""
    earliness_s: float = 0.0
    lead_time_s: float = 0.0

    @property
    def hold_breaches(self) -> int:
        return sum(breach.rule == "max_wait" for breach in self.breaches)


def measure(floor: Floor, plc: Plc, orders: Iterable[Order]) -> Outcome:
    """The outcome for these orders. Changeovers, breaches and starts count for every batch that ran."""
    ends = [(order, completed_at(floor, order)) for order in orders]
    last_move = max((run.started if run.ended is None else run.ended for run in floor.runs), default=floor.start)
    until = [(order, last_move if end is None else end) for order, end in ends]
    completion_s = sum(order.weight * (end - floor.start) for order, end in until)
    makespan_s = max((end - floor.start for _, end in until), default=0.0)
    tardiness_s = sum(order.weight * max(0.0, end - order.due) for order, end in until if order.due is not None)
    changeover_cost, weights = _changeover_cost(floor), floor.plant.objective
    timed = weights.completion * completion_s + weights.makespan * makespan_s + weights.tardiness * tardiness_s
    done = [(order, end) for order, end in ends if end is not None]
    earliness_s = sum(order.weight * max(0.0, order.due - end) for order, end in done if order.due is not None)
    begun = ((order, floor.batches[order.id][0].started, end) for order, end in until if floor.batches.get(order.id))
    lead_time_s = sum(order.weight * (end - start) for order, start, end in begun)
    timed += weights.earliness * earliness_s + weights.lead_time * lead_time_s
    starts = [(answer, count) for (action, answer), count in plc.answers.items() if action in _STARTS]
    return Outcome(
        steps=tuple(_slot(floor, run) for run in floor.runs),
        breaches=(
            *_long_waits(floor),
            *_late_cleanings(floor),
            *_stays_in_downtime(floor),
            *_untimely_ends(floor, done),
            *_late_maintenance(floor, last_move),
        ),
        orders=len(ends),
        orders_completed=sum(end is not None for _, end in ends),
        cost=timed / 3600 + weights.changeover * changeover_cost + sum(_steering_cost(floor, r) for r in floor.runs),
        completion_s=completion_s,
        makespan_s=makespan_s,
        tardiness_s=tardiness_s,
        earliness_s=earliness_s,
        lead_time_s=lead_time_s,
        changeover_cost=changeover_cost,
        starts_acknowledged=sum(count for answer, count in starts if answer is Answer.ACCEPTED),
        starts_refused=sum(count for answer, count in starts if answer is not Answer.ACCEPTED),
        duplicate_starts=plc.duplicate_starts,
        steered=tuple(
            (r.job.batch, r.job.step, at - floor.start, value) for r in floor.runs for at, value in r.steered
        ),
        stocks=floor.buffers.stocks(),
        cleanings=tuple(
            Cleaning(w.unit, w.recipe, w.started - floor.start, w.ends - floor.start) for w in floor.washes
        ),
        ends_s=tuple(None if end is None else end - floor.start for _, end in ends),
        overflows=sum(store.overflow > 1e-3 for store in floor.stores.values()),
    )


def completed_at(floor: Floor, order: Order) -> float | None:
    """When the order's last step ended, if it has."""
    if not (begun := floor.begun(order.id)):
        return None
    route = BatchRoute(floor.plant, order.recipe, order) if order.lot_step else floor.route(order.id, order.recipe)
    lasts = [begun.get(name) for step, after in route.after.items() if not after for name in route.names(step, begun)]
    ends = [run.ended for run in lasts if run and run.ended is not None and not run.aborted]
    return max(ends) if len(ends) == len(lasts) else None


def _slot(floor: Floor, run: Run) -> Slot:
    ended = floor.now if run.ended is None else run.ended
    left = max(run.left.get(unit, floor.now) for unit in run.job.units) if run.job.units else ended
    return Slot(run.job.batch, run.job.step, run.job.units, *(at - floor.start for at in (run.started, ended, left)))


def _changeover_cost(floor: Floor) -> float:
    """The cleanings that were made between two batches, and at least the changeover that those needed."""
    visits = defaultdict[str, list[Visit]](list)
    for run, unit in ((each, unit) for each in floor.runs for unit in each.job.units):
        visits[unit].append(Visit(run.started, run.left.get(unit, floor.now), run.job.batch, run.job.recipe))
    cost = 0.0
    for unit, own in visits.items():
        washes = [wash for wash in floor.washes if wash.unit == unit]
        for load, then, change in changeovers_on(floor.plant, unit, own):
            made = (wash for wash in washes if load.visits[0].enters <= wash.started < then.visits[0].enters)
            cost += max(change.cost, sum(wash.cost for wash in made))
    return cost


def _steering_cost(floor: Floor, run: Run) -> float:
    if run.spec.steer is None:
        return 0.0
    nominal = run.spec.setpoints[run.spec.steer.setpoint]
    spans = pairwise([*run.steered, (floor.now if run.ended is None else run.ended, nominal)])
    return run.spec.steer.cost * sum(abs(value - nominal) * (until - at) / 3600 for (at, value), (until, _) in spans)


def _long_waits(floor: Floor) -> Iterator[Breach]:
    for batch in floor.batches:
        begun, until = floor.begun(batch), floor.discarded.get(batch, floor.now)
        for name, run in begun.items():
            route = floor.route(batch, run.job.recipe)
            if run.ended is None or run.job.lot:
                continue
            taken = [begun[later].started if later in begun else until for later in route.followers(name, begun)]
            if run.spec.max_wait is not None and taken and not route.pours(name, begun):
                yield from _breach("max_wait", run, max(taken) - run.ended - run.spec.max_wait)
            turns = route.names(run.spec.name, begun) if run.spec.fill_within is not None else [""]
            if name == turns[0] and (last := begun.get(turns[-1])) and last.ended is not None:
                yield from _breach("fill_within", run, last.ended - run.ended - (run.spec.fill_within or 0.0))


def _untimely_ends(floor: Floor, done: Iterable[tuple[Order, float]]) -> Iterator[Breach]:
    for order, end in done:
        for last in floor.batches.get(order.id, [])[-1:]:
            yield from _breach("latest_end", last, end - (order.latest_end or end))
            yield from _breach("fresh_for", last, (fresh_from(floor.plant, order) or end) - end)


def _late_maintenance(floor: Floor, until: float) -> Iterator[Breach]:
    ends = {repair.order.id: repair.ends for repair in floor.repairs}
    for order in maintenance_orders(floor.plant, floor.start):
        if (late_s := ends.get(order.id, until) - (order.latest_end or 0.0)) > SLACK_S:
            yield Breach("latest_end", order.id, STEP, late_s)


def _breach(
    rule: Literal["max_wait", "fill_within", "latest_end", "fresh_for"], run: Run, by_s: float
) -> Iterator[Breach]:
    if by_s > SLACK_S:
        yield Breach(rule, run.job.batch, run.job.step, by_s)


def _late_cleanings(floor: Floor) -> Iterator[Breach]:
    for wash in floor.washes:
        table = floor.plant.cleaning_table(wash.unit)
        if wash.number == 1 and table and table.within is not None and wash.after_s > table.within + SLACK_S:
            yield Breach("within", "", wash.unit, wash.after_s - table.within)


def _stays_in_downtime(floor: Floor) -> Iterator[Breach]:
    windows = {unit: downtime(floor.plant, unit) for unit in floor.vessels}
    for run in floor.runs:
        for unit in run.job.units:
            for begins, ends in windows[unit]:
                overlap_s = min(ends, run.left.get(unit, floor.now)) - max(begins, run.started)
                if overlap_s > SLACK_S:
                    yield Breach("unavailable", run.job.batch, run.job.step, overlap_s)
