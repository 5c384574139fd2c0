"""The agent's metrics, for Prometheus."""

from prometheus_client import CollectorRegistry, Counter, Histogram


class PrometheusMonitor:
    def __init__(self) -> None:
        registry = self.registry = CollectorRegistry()
        self._ticks = Histogram("batchpace_tick_duration_seconds", "Time of a tick.", registry=registry)
        self._solves = Histogram("batchpace_solve_duration_seconds", "Time of a solve.", ["outcome"], registry=registry)
        self._commands = Counter(
            "batchpace_commands", "Settled commands.", ["unit", "action", "outcome"], registry=registry
        )
        self._shed = Counter("batchpace_readings_shed", "Readings dropped under load.", registry=registry)

    def tick(self, seconds: float) -> None:
        self._ticks.observe(seconds)

    def solve(self, seconds: float, outcome: str) -> None:
        self._solves.labels(outcome).observe(seconds)

    def command(self, unit: str, action: str, outcome: str) -> None:
        self._commands.labels(unit, action, outcome).inc()

    def shed(self, readings: int) -> None:
        self._shed.inc(readings)
