"""How orders and steps went, against their dates, their plans, their limits and their predictions."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import fmean

from batchpace.analysis.report.facts import Facts, PastOrder
from batchpace.analysis.report.units import shared_starts
from batchpace.control.ledger.routes import plain_name
from batchpace.control.records import StepRun
from batchpace.control.state.work_clock import WorkClock
from batchpace.estimation.scoring import PLC_SLACK_S, score
from batchpace.model.operations import duration_s
from batchpace.scheduling.plan import Key


@dataclass(frozen=True, slots=True)
class PeriodOrder:
    """An order that ended in the period, or was overdue at its end. Times count from the period's start."""

    order: str
    recipe: str
    due_s: float | None
    planned_end_s: float | None
    """By the plan that stood at the period's start, or else the first that had the order."""
    end_s: float | None
    late_s: float | None
    """None without a due date."""


@dataclass(frozen=True, slots=True)
class PeriodStep:
    """The runs of a recipe's step that ended in the period, and were seen from start to end."""

    step: str
    runs: int
    recipe_s: float
    """In a shared load, that of its longest step."""
    actual_s: float
    """Without pauses and holds, like `recipe_s`. Both are means."""
    start_slip_s: float | None
    """The mean of the actual start minus the planned one."""
    predictions: int
    error_s: float | None
    """The mean absolute error of the end that the agent predicted half-way."""
    coverage: float | None
    """The share of ends within that prediction's 90% interval."""


@dataclass(frozen=True, slots=True)
class PastBreach:
    order: str
    step: str
    rule: str
    """`max_wait` or `fill_within`."""
    at_s: float
    """When the limit ran out."""
    by_s: float
    assumed: bool
    """It rests on a time that nothing showed."""


def period_orders(facts: Facts, since: float, until: float) -> Iterator[PeriodOrder]:
    for past in sorted(facts.orders.values(), key=lambda past: (past.finished or math.inf, past.record.number)):
        order, ended = past.order, past.finished
        if ended is not None and ended > until:
            ended = None
        if ended is None:
            given_up = past.record.state not in ("open", "finished") and (past.record.closed or 0.0) <= until
            if given_up or order.due is None or order.due >= until:
                continue
        elif ended < since:
            continue
        plans = [facts.baseline[key].end for name in past.operations if (key := (order.id, name)) in facts.baseline]
        due_s, planned_s, end_s = (at and at - since for at in (order.due, max(plans, default=None), ended))
        late_s = None if order.due is None else max(0.0, (ended or until) - order.due)
        yield PeriodOrder(order.id, order.recipe, due_s, planned_s, end_s, late_s)


def period_steps(facts: Facts, since: float, until: float) -> Iterator[PeriodStep]:
    plant, groups, places = facts.plant, defaultdict(list), dict[tuple[str, str], int]()
    for past, run in facts.runs():
        if past.operations and run.ended is not None and since <= run.ended <= until and _is_timed(run):
            name = past.order.recipe, past.operations.get(plain_name(run.step), past.operations[run.step]).step.name
            groups[name].append((past.order, run, run.ended))
            places.setdefault(name, list(past.operations).index(run.step))
    longest_s: dict[Key, float] = {}
    for together in shared_starts(facts):
        times_s = {run.key: duration_s(plant, past.order, run.step, run.units) for past, run in together}
        longest_s |= dict.fromkeys(times_s, max(times_s.values(), default=0.0))
    for name, runs in sorted(groups.items(), key=lambda item: (item[0][0], places[item[0]])):
        slips_s = [run.started - facts.baseline[run.key].start for _, run, _ in runs if run.key in facts.baseline]
        misses_s = [[at - end for at in facts.forecasts[run.key]] for _, run, end in runs if run.key in facts.forecasts]
        scored = score(misses_s, PLC_SLACK_S) if misses_s else None
        yield PeriodStep(
            "/".join(name),
            len(runs),
            fmean(longest_s.get(run.key) or duration_s(plant, order, run.step, run.units) for order, run, _ in runs),
            fmean(WorkClock(plant, order, run).worked_s(end) for order, run, end in runs),
            fmean(slips_s) if slips_s else None,
            len(misses_s),
            scored.error_s if scored else None,
            scored.coverage if scored else None,
        )


def _is_timed(run: StepRun) -> bool:
    return not (run.end_unseen or {"start", "end"} & set(run.assumed)) and run.started != run.ended


def past_breaches(facts: Facts, since: float, until: float) -> Iterator[PastBreach]:
    """Those whose limit ran out in the period. One that still went on at its end counts up to there."""
    for past, run in facts.runs():
        if run.ended is None or not past.operations or run.end_unseen:
            continue
        for rule, limit_s, met, assumed in _limits(past, run):
            limit = run.ended + limit_s
            by_s = min(met, past.record.closed or math.inf, until) - limit
            if limit >= since and by_s > PLC_SLACK_S:
                yield PastBreach(run.order, run.step, rule, limit - since, by_s, assumed or "end" in run.assumed)


def _limits(past: PastOrder, run: StepRun) -> Iterator[tuple[str, float, float, bool]]:
    """Each limit that counts from the run's end, when it was met, and whether that time is assumed."""
    operation = past.operations[run.step]
    if operation.max_wait_s is not None:
        met, assumed = max(_begun(past, name) for name in operation.followers)
        yield "max_wait", operation.max_wait_s, met, assumed
    if operation.step.fill_within is not None and operation.turn == 1 and len(operation.turns) > 1:
        last = past.runs.get(operation.turns[-1])
        met, assumed = (last.ended or math.inf, "end" in last.assumed) if last else _begun(past, operation.turns[-1])
        yield "fill_within", operation.step.fill_within, met, assumed


def _begun(past: PastOrder, name: str) -> tuple[float, bool]:
    """A step that nobody saw had begun by the time that one after it did."""
    if run := past.runs.get(name):
        return run.started, "start" in run.assumed
    at = min((_begun(past, later)[0] for later in past.operations[name].followers), default=math.inf)
    return at, math.isfinite(at)
