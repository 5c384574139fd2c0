"""The agent's metrics, for Prometheus."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector, disable_created_metrics
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.exposition import generate_latest
from prometheus_client.registry import Collector

_TICK_BUCKETS_S = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5)
_SOLVE_BUCKETS_S = (0.025, 0.05, 0.1, 0.25, 0.5, 1, 1.25, 2.5, 5, 10, 30, 60)


@dataclass(frozen=True, slots=True)
class Figure:
    """A metric that is read off the agent's state at each scrape. It is a counter if its name ends in `_total`."""

    name: str
    meaning: str
    labels: tuple[str, ...]
    values: Mapping[Any, float]
    """By the tuple of the labels' values."""


class _Figures(Collector):
    def __init__(self, figures: Iterable[Figure]) -> None:
        self._figures = figures

    def collect(self) -> Iterator[Metric]:
        for figure in self._figures:
            kind = CounterMetricFamily if figure.name.endswith("_total") else GaugeMetricFamily
            family = kind(f"batchpace_{figure.name}", figure.meaning, labels=figure.labels)
            for labels, value in figure.values.items():
                family.add_metric(labels, value)
            yield family


class PrometheusMonitor:
    def __init__(self, units: Iterable[str] = ()) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        registry = self.registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self._ticks = Histogram(
            "batchpace_tick_duration_seconds",
            "Time of a tick, with its write to the journal.",
            buckets=_TICK_BUCKETS_S,
            registry=registry,
        )
        self._solves = Histogram(
            "batchpace_solve_duration_seconds",
            "Time of a solve, by outcome.",
            ["outcome"],
            buckets=_SOLVE_BUCKETS_S,
            registry=registry,
        )
        self._engine_solves = Counter("batchpace_engine_solves", "Runs of an engine.", ["engine"], registry=registry)
        self._improvements = Counter(
            "batchpace_engine_improvements", "Better plans that an engine found.", ["engine"], registry=registry
        )
        self._commands = Counter(
            "batchpace_commands", "Commands that were settled.", ["unit", "action", "outcome"], registry=registry
        )
        self._shed = Counter("batchpace_readings_shed", "Readings that were dropped under load.", registry=registry)
        # `increase` cannot see a series' first count unless the series was there before, at 0.
        for outcome in ("optimal", "feasible", "failed", "not_ready"):
            self._solves.labels(outcome)
        for name in ("search", "milp"):
            self.engine(name, 0, 0)
        for unit in units:
            for outcome in ("accepted", "refused", "expired", "withdrawn"):
                self._commands.labels(unit, "start", outcome)

    def tick(self, seconds: float) -> None:
        self._ticks.observe(seconds)

    def solve(self, seconds: float, outcome: str) -> None:
        self._solves.labels(outcome).observe(seconds)

    def engine(self, name: str, solves: int, improvements: int) -> None:
        self._engine_solves.labels(name).inc(solves)
        self._improvements.labels(name).inc(improvements)

    def command(self, unit: str, action: str, outcome: str) -> None:
        self._commands.labels(unit, action, outcome).inc()

    def shed(self, readings: int) -> None:
        self._shed.inc(readings)

    def exposition(self, figures: Iterable[Figure]) -> bytes:
        """What it has counted, and the figures, in Prometheus's text format. Safe from any thread."""
        return generate_latest(self.registry) + generate_latest(_Figures(figures))
