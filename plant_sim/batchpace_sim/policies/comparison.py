"""The one study behind `simulate` and `compare`: plants by policies, on the same luck and compared run by run."""

import math
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from statistics import fmean, stdev
from typing import Any

from scipy.special import stdtrit

from batchpace_sim.policies.trial import Study, Trial, run_trial

_SHOW_EVERY_S = 0.2
_shares: list[Any] = []
"""In a worker: the array in which each run says how far it is."""
_CHANGES = ("plan_changes", "near_changes")
FIGURES = ("cost", "completion_s", "makespan_s", "tardiness_s", "hold_breaches", *_CHANGES, "orders_completed")


@dataclass(frozen=True, slots=True)
class Interval:
    """A mean with its 95% confidence interval, which one run cannot give."""

    mean: float
    low: float | None
    high: float | None


def interval(values: Sequence[float]) -> Interval:
    """Student's t interval."""
    mean = fmean(values)
    if len(values) < 2:
        return Interval(mean, None, None)
    half = float(stdtrit(len(values) - 1, 0.975)) * stdev(values) / math.sqrt(len(values))
    return Interval(mean, mean - half, mean + half)


@dataclass(frozen=True, slots=True)
class Runs:
    """One plant under one policy, with a trial for each seed."""

    study: Study
    trials: list[Trial]

    def each(self, figure: str) -> list[float]:
        """One of `FIGURES` in each run, or `on_time`: the share of the orders with a due time that met it."""
        if figure == "on_time":
            results = map(self.study.order_results, self.trials)
            return [fmean(order.on_time for order in orders if order.on_time is not None) for orders in results]
        return [float(getattr(trial if figure in _CHANGES else trial.outcome, figure)) for trial in self.trials]

    def mean(self, figure: str) -> float:
        return fmean(self.each(figure))

    def less(self, other: "Runs", figure: str, scale: float = 1.0) -> Interval:
        """The difference, paired by seed."""
        return interval([scale * (a - b) for a, b in zip(self.each(figure), other.each(figure), strict=True)])

    def percent_less(self, other: "Runs", figure: str) -> Interval | None:
        """The same in percent of the other's mean, unless that is zero."""
        return self.less(other, figure, 100 / other.mean(figure)) if other.mean(figure) else None

    @property
    def standstills(self) -> list[int]:
        """The runs that left orders unfinished, counted from 0."""
        return [run for run, each in enumerate(self.trials) if each.outcome.orders_completed < each.outcome.orders]

    def is_comparable(self, other: "Runs") -> bool:
        """A standstill flatters a cost, and costs by two objectives are not on one scale."""
        return self.study.plant.objective == other.study.plant.objective and not self.standstills + other.standstills

    def verdict(self, other: "Runs") -> str:
        """Of its cost against the other's."""
        cost = self.less(other, "cost")
        if not self.is_comparable(other):
            return "not comparable"
        if cost.low is None or cost.high is None:
            return "unclear"
        return (
            "lower" if cost.high < 0 else "higher" if cost.low > 0 else "unclear" if cost.high > cost.low else "equal"
        )


@dataclass(frozen=True, repr=False)
class Comparison:
    """Runs by name, with seeds that count up from `seed`."""

    seed: int
    runs: dict[str, Runs]

    @property
    def first(self) -> Runs:
        return next(iter(self.runs.values()))

    @property
    def method(self) -> str:
        count = len(self.first.trials)
        return f"Means of {count} runs from seed {self.seed}" if count > 1 else f"One run with seed {self.seed}"

    def warnings(self) -> list[str]:
        found, first = [], self.first.study.plant
        for name, runs in self.runs.items():
            plant, count = runs.study.plant, len(runs.trials)
            if plant.objective != first.objective:
                found.append(f"{name} has another objective than the first plant, so their costs are not on one scale")
            if plant.timezone != first.timezone:
                found.append(f"{name} is in {plant.timezone}, and the orders' times were read in {first.timezone}")
            if short := runs.standstills:
                outcome, cause = runs.trials[short[0]].outcome, runs.trials[short[0]].standstill
                found.append(
                    f"{name} came to a standstill in {len(short)} of {count} runs. With seed {self.seed + short[0]} it "
                    f"finished {outcome.orders_completed} of {outcome.orders} orders; "
                    f"the rest count up to the standstill{cause and f'. {cause}'}"
                )
            if late := sum(any(b.rule == "unavailable" for b in trial.outcome.breaches) for trial in runs.trials):
                found.append(f"{name} left a batch in a unit during its downtime in {late} of {count} runs")
        return found


def run_all(
    entries: Mapping[str, tuple[Study, str]],
    seeds: Sequence[int],
    jobs: int,
    show: Callable[[float], None] = lambda _: None,
) -> dict[str, Runs]:
    """The runs of each named study under its policy. The result does not depend on `jobs`."""
    tasks = {(name, seed): (*entry, seed) for seed in seeds for name, entry in entries.items()}
    trials: dict[tuple[str, int], Trial] = {}
    if min(jobs, len(tasks)) == 1:
        for key, task in tasks.items():
            trials[key] = run_trial(*task, lambda done: show((len(trials) + done) / len(tasks)))
    else:
        shares = multiprocessing.get_context("spawn").RawArray("d", len(tasks))
        with _workers(min(jobs, len(tasks)), shares) as pool:
            futures = {key: pool.submit(_run_in_worker, n, *task) for n, (key, task) in enumerate(tasks.items())}
            for key, future in futures.items():
                while not wait([future], _SHOW_EVERY_S).done:
                    show(sum(shares) / len(tasks))
                trials[key] = future.result()
    show(1.0)
    return {name: Runs(study, [trials[name, seed] for seed in seeds]) for name, (study, _) in entries.items()}


@contextmanager
def _workers(count: int, shares: Any) -> Iterator[ProcessPoolExecutor]:
    """A pool that is ended at once on Ctrl-C or an error, since one run can take minutes."""
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _follow_parent, (shares,)) as pool:
        try:
            yield pool
        except BrokenProcessPool:
            raise ChildProcessError("a simulation's process died; if memory ran out, use fewer --jobs") from None
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.kill()
            raise


def _run_in_worker(number: int, study: Study, policy: str, seed: int) -> Trial:
    trial = run_trial(study, policy, seed, partial(_shares[0].__setitem__, number))
    _shares[0][number] = 1.0
    return trial


def _follow_parent(shares: Any) -> None:
    _shares.append(shares)
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def exit_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=exit_with_parent, daemon=True).start()
