"""The report of a period."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from datetime import datetime
from statistics import fmean
from typing import Any

from batchpace.analysis.report.advice import AdviceKept, advice_kept
from batchpace.analysis.report.facts import Facts, read_facts, read_plans
from batchpace.analysis.report.orders import (
    PastBreach,
    PeriodOrder,
    PeriodStep,
    past_breaches,
    period_orders,
    period_steps,
)
from batchpace.analysis.report.output import DateGiven, ProductOutput, dates_given, product_outputs
from batchpace.analysis.report.units import Bottleneck, bottleneck, parts, periods_of, stays
from batchpace.model.errors import InputError
from batchpace.model.plant import Plant
from batchpace.model.timeline import UnitTime, unit_times
from batchpace.ports import Recording

_WORTH_NOTING_S = 60.0


@dataclass(frozen=True)
class PeriodReport:
    plant: str
    start: datetime
    end: datetime
    units: tuple[UnitTime, ...]
    bottleneck: Bottleneck
    bottlenecks: tuple[Bottleneck, ...]
    """Through the period's hours, days or weeks."""
    orders: tuple[PeriodOrder, ...]
    steps: tuple[PeriodStep, ...]
    breaches: tuple[PastBreach, ...]
    advice: AdviceKept
    products: tuple[ProductOutput, ...]
    dates: tuple[DateGiven, ...]
    notes: tuple[str, ...]
    """What the journal could not tell, and what was assumed in its place."""

    @property
    def on_time(self) -> float | None:
        """The share of the orders with a due date that met it."""
        met = [order.late_s == 0 for order in self.orders if order.late_s is not None]
        return fmean(met) if met else None

    def as_json(self) -> dict[str, Any]:
        times = {name: getattr(self, name).isoformat(timespec="seconds") for name in ("start", "end")}
        return asdict(self) | times | {"on_time": self.on_time, "bottleneck": self.bottleneck.unit}


def report_of(
    recording: Recording, plant: Plant, since: float | None = None, until: float | None = None, now: float | None = None
) -> PeriodReport:
    """By default, of all that the journal knows. `now` is the clock of an agent that is running on it."""
    facts = read_facts(recording, plant)
    first, last = _known(recording, facts, now)
    since, until = first if since is None else since, last if until is None else min(until, now or until)
    if since >= last > first or until <= first < last:
        raise InputError(f"the journal runs from {_spelt(plant, first)} to {_spelt(plant, last)}, outside this period")
    if since > until or since == until != first:
        raise InputError(f"the period must end after its start, which is {_spelt(plant, since)}")
    read_plans(recording, facts, since, until)
    edges = parts(plant, since, until) if since < until else []
    whole, by_part, assumed = [], [], []
    for unit, runs in stays(facts).items():
        periods = periods_of(facts, unit, runs)
        whole += unit_times(plant, unit, periods, [since, until])
        by_part.append(unit_times(plant, unit, periods, edges) if edges else [])
        assumed += [unit] * any(each.kind == "changeover" for each in periods)
    moving = zip(zip(*by_part, strict=True), edges, edges[1:], strict=False)
    return PeriodReport(
        plant.name,
        datetime.fromtimestamp(since, plant.zone),
        datetime.fromtimestamp(until, plant.zone),
        tuple(whole),
        bottleneck(plant, whole, 0.0, until - since),
        tuple(bottleneck(plant, times, begins - since, ends - since) for times, begins, ends in moving),
        tuple(period_orders(facts, since, until)),
        tuple(period_steps(facts, since, until)),
        tuple(past_breaches(facts, since, until)),
        advice_kept(facts, since, until),
        tuple(product_outputs(facts, since, until)),
        tuple(sorted(dates_given(facts, since, until), key=lambda each: each.given_s)),
        (*_of_journal(recording, plant, (first, last), since, until), *_of_facts(facts, assumed, since, until)),
    )


def _known(recording: Recording, facts: Facts, now: float | None) -> tuple[float, float]:
    """People may report steps from before the agent first ran."""
    times = [*(recording.span() or ()), *([now] if now else [])]
    times += [at for _, run in facts.runs() for at in (run.started, run.ended, run.left) if at]
    if not times:
        raise InputError("nothing has happened in this journal yet")
    return min(times), max(times)


def _of_journal(
    recording: Recording, plant: Plant, known: tuple[float, float], since: float, until: float
) -> Iterator[str]:
    if since < known[0] - _WORTH_NOTING_S:
        yield f"The journal begins at {_spelt(plant, known[0])}. The time before that counts as idle."
    if until > known[1] + _WORTH_NOTING_S:
        yield f"The journal ends at {_spelt(plant, known[1])}. Every unit is taken to have stayed as it then was."
    lost = {"inputs": "outages and stops", "plans": "plans and advice"}
    for table, at in recording.pruned_before().items():
        if table in lost and at > since:
            yield f"The journal no longer has the {lost[table]} from before {_spelt(plant, at)}."


def _of_facts(facts: Facts, assumed: list[str], since: float, until: float) -> Iterator[str]:
    runs = [(past, run) for past, run in facts.runs() if run.started <= until and (run.left or until) >= since]
    if count := sum(run.end_unseen or bool({"start", "end"} & set(run.assumed)) for _, run in runs):
        yield f"Steps whose start or end was assumed: {count}. They count in the units' time, and not in durations."
    if count := len({run.order for past, run in runs if not past.operations}):
        yield f"Orders whose recipe or steps the plant file has lost: {count}. Their steps are not judged."
    if assumed:
        yield f"Where nothing showed a cleaning of {', '.join(assumed)}, the plant file's changeover time is counted."
    for at in [at for at in facts.clock_set if since <= at <= until][:3]:
        yield f"The agent's clock was set at {_spelt(facts.plant, at)}, so lengths across that moment may be off."


def _spelt(plant: Plant, at: float) -> str:
    return datetime.fromtimestamp(at, plant.zone).strftime("%Y-%m-%d %H:%M")
