"""Sets plants side by side, on the same orders and the same luck."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, astuple, dataclass
from typing import Any

from batchpace.api.inputs import Time, checked
from batchpace.api.results import Record, Tabular
from batchpace.api.simulation.running import policy_names, run_study, study_of
from batchpace.charts import svg
from batchpace.charts.intervals import Estimate, interval_chart
from batchpace.diagnostics import warn
from batchpace.documents.document import Document, Passage, Rows
from batchpace.files.yaml.cautions import order_cautions
from batchpace.model.errors import InputError
from batchpace.model.orders import Order
from batchpace.model.plant import Plant
from batchpace_sim.policies.comparison import Comparison, Runs
from batchpace_sim.policies.trial import WORK, Study


@dataclass(frozen=True, slots=True)
class ComparedPlant:
    """Means over the runs. Differences are this plant less the first, with 95% intervals if there are two runs."""

    name: str
    cost: float
    on_time: float | None
    """The share of the orders with a due time that meet it."""
    difference: float
    """Of the cost."""
    low: float | None
    high: float | None
    on_time_difference: float | None
    on_time_low: float | None
    on_time_high: float | None
    makespan_s: float
    tardiness_s: float
    hold_breaches: float
    orders_completed: float
    comparable: bool
    """False if it or the first plant left orders unfinished, which flatters a cost, or if their objectives differ."""


class CompareResult(Tabular):
    def __init__(self, comparison: Comparison, policy: str) -> None:
        self._comparison, self._policy = comparison, policy
        self.plants = tuple(_against(name, runs, comparison.first) for name, runs in comparison.runs.items())
        self.warnings = tuple(comparison.warnings())

    def rows(self) -> list[Record]:
        return [asdict(plant) for plant in self.plants]

    def as_json(self) -> dict[str, Any]:
        first = self._comparison.first
        return {
            "start": first.study.start.isoformat(),
            "runs": len(first.trials),
            "seed": self._comparison.seed,
            "policy": self._policy,
            "orders": len(first.study.orders),
            "plants": self.rows(),
            "warnings": self.warnings,
        }

    def document(self) -> Document:
        comparison, study = self._comparison, self._comparison.first.study
        rows: Rows = [["Plant", "Cost", "Difference", "95% interval", "Cost is", "On time", "Makespan h", "Breaches"]]
        for plant in self.plants:
            spread = "" if plant.low is None else f"{plant.low:+,.1f} to {plant.high:+,.1f}"
            verdict = comparison.runs[plant.name].verdict(comparison.first)
            against = [f"{plant.difference:+,.1f}", spread, verdict] if len(rows) > 1 else [""] * 3
            on_time = "" if plant.on_time is None else f"{plant.on_time:.0%}"
            rest = f"{plant.makespan_s / 3600:,.1f}", f"{plant.hold_breaches:,.2f}"
            rows.append([plant.name, f"{plant.cost:,.1f}", *against, on_time, *rest])
        title = f"{len(study.orders)} orders from {study.start:%Y-%m-%d %H:%M}, policy {self._policy}"
        return Document(title, [Passage(comparison.method, rows, figure=self.chart)], warnings=self.warnings)

    def chart(self) -> svg.Markup:
        first, *others = self.plants
        panels = {f"Cost against {first.name}": [Estimate(p.name, p.difference, p.low, p.high) for p in others]}
        if first.on_time is not None:
            shares = ((p.name, (p.on_time_difference, p.on_time_low, p.on_time_high)) for p in others)
            panels["Orders on time, in percentage points"] = [
                Estimate(name, *(None if share is None else 100 * share for share in three)) for name, three in shares
            ]
        return interval_chart("Differences, with 95% intervals", panels)


def compare(
    plants: Mapping[str, Plant],
    orders: Iterable[Order],
    start: Time | None = None,
    *,
    policy: str = "predictive",
    runs: int = 10,
    seed: int = 0,
    work: float = WORK,
    jobs: int = 1,
) -> CompareResult:
    """Runs the orders on each named plant, and sets each against the first."""
    if len(plants) < 2:
        raise InputError("it takes at least two plants to compare")
    (policy,), first = policy_names([policy]), next(iter(plants.values()))
    if policy == "clairvoyant":
        raise InputError("--policy clairvoyant is no way to run a plant, so plants are not compared by it")
    book, studies = checked(first, orders, start), dict[str, Study]()
    for name, plant in plants.items():
        try:
            checked(plant, book, None)
        except InputError as error:
            raise InputError(f"{name} cannot make these orders: {error}") from None
        studies[name] = study_of(plant, book, [policy], None, work)
        warn([f"{name}: {each}" for each in order_cautions(plant, book.orders, book.start.timestamp())])
    entries = {name: (study, policy) for name, study in studies.items()}
    return CompareResult(Comparison(seed, run_study(entries, runs, seed, jobs)), policy)


def _against(name: str, runs: Runs, first: Runs) -> ComparedPlant:
    is_dated = any(order.due is not None for order in runs.study.orders)
    means = map(runs.mean, ("makespan_s", "tardiness_s", "hold_breaches", "orders_completed"))
    differences = astuple(runs.less(first, "cost")) + (
        astuple(runs.less(first, "on_time")) if is_dated else (None,) * 3
    )
    fields: list[Any] = [runs.mean("cost"), runs.mean("on_time") if is_dated else None, *differences, *means]
    return ComparedPlant(name, *[*fields, runs.is_comparable(first)])
