"""Runs policies on the simulated plant, and sets their results side by side."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Any

from batchpace.api.inputs import LoadedOrders, Time, checked
from batchpace.api.results import Record, Tabular
from batchpace.charts.gantt import gantt
from batchpace.diagnostics import progress, warn
from batchpace.documents.document import Document, Passage, Rows
from batchpace.files.yaml.cautions import order_cautions
from batchpace.model.batch_rules import has_batch_rules
from batchpace.model.errors import InputError
from batchpace.model.orders import Order
from batchpace.model.plant import Plant
from batchpace.model.times import spell_duration
from batchpace.model.wording import unknown
from batchpace_sim.policies.comparison import FIGURES, Comparison, Interval, Runs, run_all
from batchpace_sim.policies.trial import POLICIES, WORK, Study
from batchpace_sim.scenario import NO_SCENARIO, load_scenario

_COLUMNS = (
    ("Cost", "cost", "{:,.1f}", 1),
    ("Completion h", "completion_s", "{:,.1f}", 3600),
    ("Makespan h", "makespan_s", "{:,.1f}", 3600),
    ("Tardiness h", "tardiness_s", "{:,.1f}", 3600),
    ("Breaches", "hold_breaches", "{:,.2f}", 1),
    ("Changes", "plan_changes", "{:,.1f}", 1),
    ("Near", "near_changes", "{:,.1f}", 1),
)
_QUIET_S = 20.0


class SimulateResult(Comparison, Tabular):
    """Policies on one plant."""

    def rows(self) -> list[Record]:
        return [
            {"policy": policy, "seed": seed} | dict(zip(FIGURES, figures, strict=True))
            for policy, runs in self.runs.items()
            for seed, figures in enumerate(zip(*map(runs.each, FIGURES), strict=True), self.seed)
        ]

    def order_rows(self) -> list[Record]:
        """Each order's result in each run."""
        return [
            {"policy": policy, "seed": seed} | asdict(result)
            for policy, runs in self.runs.items()
            for seed, trial in enumerate(runs.trials, self.seed)
            for result in runs.study.order_results(trial)
        ]

    def as_json(self) -> dict[str, Any]:
        (compared, first), *others = every = self.runs.items()
        return {
            "start": first.study.start.isoformat(),
            "runs": len(first.trials),
            "seed": self.seed,
            "orders": len(first.study.counted_orders),
            "policies": {policy: {name: runs.mean(name) for name in FIGURES} for policy, runs in every},
            "compared": compared,
            "differences": {
                policy: {name: asdict(first.less(runs, name)) for name in FIGURES} for policy, runs in others
            },
            "each_order": {policy: _each_order(runs) for policy, runs in every},
            "each_run": {policy: {name: runs.each(name) for name in FIGURES} for policy, runs in every},
        }

    def document(self) -> Document:
        (compared, first), *others = self.runs.items()
        means: Rows = [["Policy", *(title for title, *_ in _COLUMNS)]]
        for policy, runs in self.runs.items():
            means.append([policy, *(form.format(runs.mean(name) / unit) for _, name, form, unit in _COLUMNS)])
        against: Rows = [["Against", "Cost", "Completion", "Breaches", "Cost is"]]
        for policy, runs in others:
            percents = (spell_interval(first.percent_less(runs, name), "%") for name in ("cost", "completion_s"))
            against.append([policy, *percents, spell_interval(first.less(runs, "hold_breaches")), first.verdict(runs)])
        study, intervals = first.study, ", with 95% intervals" if len(first.trials) > 1 else ""
        return Document(
            f"{study.plant.name}, {len(study.counted_orders)} orders from {study.start:%Y-%m-%d %H:%M}",
            [
                Passage(self.method, means),
                Passage(f"{compared} against the others on the same draws{intervals}", against),
            ],
            warnings=self.warnings(),
            details=self._charts,
        )

    def _charts(self) -> Iterator[Passage]:
        """Each policy in one run."""
        (compared, first), study = next(iter(self.runs.items())), self.first.study
        by_cost = sorted(range(len(first.trials)), key=first.each("cost").__getitem__)
        run = by_cost[len(by_cost) // 2]
        outcomes = {policy: runs.trials[run].outcome for policy, runs in self.runs.items()}
        until_s = max((step.end_s for outcome in outcomes.values() for step in outcome.steps), default=None)
        choice = f"the run with seed {self.seed + run}, in which {compared} had its median cost"
        yield Passage(lines=["Breaches are waits beyond a hold limit. They are not priced in the cost."])
        yield Passage(lines=[f"The charts show what the simulated plant did in {choice}."])
        draw = partial(gantt, study.plant, study.all_orders, study.start, until_s=until_s)
        for policy, outcome in outcomes.items():
            breaches: Rows = [("Order", "Step", "Breached", "By")]
            breaches += [(each.order, each.step, each.rule, spell_duration(each.by_s)) for each in outcome.breaches]
            title = f"{policy}: cost {outcome.cost:,.1f}, finished after {spell_duration(outcome.makespan_s)}"
            yield Passage(
                title, breaches, figure=partial(draw, outcome.steps, outcome.cleanings, breaches=outcome.breaches)
            )


def _each_order(runs: Runs) -> list[dict[str, Any]]:
    return [
        {"order": results[0].order, "due_s": results[0].due_s, "end_s": [each.end_s for each in results]}
        | {"on_time": None if results[0].due_s is None else fmean(bool(each.on_time) for each in results)}
        for results in zip(*map(runs.study.order_results, runs.trials), strict=True)
    ]


def spell_interval(interval: Interval | None, unit: str = "") -> str:
    if interval is None:
        return "n/a"
    half = "" if interval.high is None else f" ± {interval.high - interval.mean:.2f}"
    return f"{interval.mean:+.2f}{unit}{half}"


def simulate(
    plant: Plant,
    orders: Iterable[Order],
    start: Time | None = None,
    *,
    policies: Sequence[str] = ("predictive", "dispatch"),
    runs: int = 20,
    seed: int = 0,
    scenario: Path | str | None = None,
    work: float = WORK,
    jobs: int = 1,
) -> SimulateResult:
    """Runs each policy on the same draws. `jobs` is the number of processes, and does not change the result."""
    study = study_of(plant, checked(plant, orders, start), names := policy_names(policies), scenario, work)
    warn(order_cautions(plant, study.all_orders, study.start.timestamp()))
    return SimulateResult(seed, run_study({name: (study, name) for name in names}, runs, seed, jobs))


def policy_names(policies: Sequence[str]) -> list[str]:
    listed = policies.split(",") if isinstance(policies, str) else policies
    names = list(dict.fromkeys(name.strip().lower() for name in listed if name.strip()))
    for name in names or [""]:
        if name not in POLICIES:
            raise InputError(f"--policy: {unknown('policy', name, POLICIES)}")
    return names


def study_of(
    plant: Plant, book: LoadedOrders, policies: Sequence[str], scenario: Path | str | None, work: float
) -> Study:
    if not 0 < work <= 100:
        raise InputError(f"--work must be above 0 and at most 100, not {work:g}")
    if "clairvoyant" in policies and has_batch_rules(plant, book.orders):
        raise InputError("--policy clairvoyant cannot foresee merges, turns, pauses, cleanings or materials")
    start = book.start.astimezone(plant.zone).replace(microsecond=0)
    events = load_scenario(scenario, plant, book.orders, start) if scenario else NO_SCENARIO
    study = Study(plant, book.orders, start, events, work, book.started)
    if not study.counted_orders:
        raise InputError("there are no orders to simulate")
    return study


def run_study(entries: Mapping[str, tuple[Study, str]], runs: int, seed: int, jobs: int) -> dict[str, Runs]:
    """The runs of each study under its policy."""
    if runs < 1 or jobs < 1 or seed < 0:
        raise InputError("runs and jobs must be at least 1, and the seed at least 0")
    with progress("Simulating", False, _QUIET_S) as show:
        return run_all(entries, range(seed, seed + runs), jobs, show)
