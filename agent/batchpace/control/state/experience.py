"""How each step's latest batches went beside what was foreseen, and the re-fits that people have adopted."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

from batchpace.control.effects import Note
from batchpace.control.ledger.routes import plain_name
from batchpace.control.records import StepRun
from batchpace.control.state.book import Book
from batchpace.control.state.loads import has_mates
from batchpace.control.state.plant_in_force import times_s
from batchpace.control.state.work_clock import WorkClock
from batchpace.estimation.correction.features import recent_of
from batchpace.estimation.drift import WINDOWS, DriftFound, find_drift
from batchpace.estimation.scoring import PLC_SLACK_S, score
from batchpace.model.operations import duration_s, step_of
from batchpace.model.orders import Order
from batchpace.model.refits import Refit, StepName
from batchpace.ports import OLD_FORECASTS
from batchpace.scheduling.plan import Key


@dataclass(frozen=True, slots=True)
class StepRecord:
    """Of a step's latest batches."""

    batches: int
    error_s: float | None
    """The mean error of the end as it was predicted when half the duration had run."""
    coverage: float | None
    drift: DriftFound | None
    adopted: Refit | None


@dataclass(frozen=True, slots=True)
class _Timed:
    key: Key
    ended: float
    took_s: float
    nominal_s: float
    """By the plant file."""


def why_untimed(order: Order, run: StepRun, steps: Collection[str] = ()) -> str:
    """Why a run says nothing of how long its step takes, if it does not. `steps` are all that its batch has run."""
    is_reworked = any(step != plain_name(step) == plain_name(run.step) for step in steps)
    reasons = {
        "its end was not seen": run.ended is None or run.end_unseen or "end" in run.assumed,
        "its start was not seen": "start" in run.assumed or run.started >= (run.ended or 0.0),
        "no tag shows its recipe": "recipe" in run.assumed,
        "it was steered": run.steered_to is not None,
        "it was moved": run.entered is not None,
        "it was reworked": is_reworked,
        "it was a lot": order.lot_step is not None,
    }
    return next((reason for reason, holds in reasons.items() if holds), "")


class Experience:
    def __init__(self, book: Book) -> None:
        self._book, self._memory, self._filed = book, book.memory, book.filed
        self._timed: dict[StepName, list[_Timed]] = {}
        self.records: dict[StepName, StepRecord] = {}
        self._outdated = [
            name for name, refit in self._memory.refits.items() if refit.of_s != times_s(self._filed, name)
        ]
        for name in self._outdated:
            self._memory.refits.drop(name)
        for name in self._memory.refits:
            self._judge(name)

    def update(self, changed: Collection[str]) -> Iterator[Note]:
        """Takes in the orders whose steps have changed, corrections too."""
        while self._outdated:
            spelt = "/".join(self._outdated.pop())
            yield Note("agent", f"The re-fit of {spelt} was dropped, since its times in the plant file have changed")
        if not changed:
            return
        fresh: dict[StepName, list[_Timed]] = {}
        for name, timed in (pair for order in sorted(changed) for pair in self._timed_in(order)):
            fresh.setdefault(name, []).append(timed)
        touched = [name for name, old in self._timed.items() if any(timed.key[0] in changed for timed in old)]
        for name in dict.fromkeys([*fresh, *touched]):
            old = self._timed.get(name, [])
            kept = sorted([t for t in old if t.key[0] not in changed] + fresh.get(name, []), key=lambda t: t.ended)
            if kept[-WINDOWS[-1] :] != old:
                self._timed[name] = kept[-WINDOWS[-1] :]
                self._judge(name)
            for timed in kept[: -WINDOWS[-1]]:
                self._put_away(timed.key)
        if gone := {order for order in changed if not self._book.runs(order)}:
            for key in [key for key in self._memory.forecasts if key[0] in gone]:
                self._put_away(key)

    def _put_away(self, key: Key) -> None:
        if forecast := self._memory.forecasts.get(key):
            self._memory.put_away(OLD_FORECASTS, key, forecast)
            self._memory.forecasts.drop(key)

    def recent(self, name: StepName) -> float | None:
        """How long the last few batches took, as a multiple of the duration in force."""
        return recent_of([timed.took_s / timed.nominal_s / self._factor(name) for timed in self._timed.get(name, ())])

    def adopt(self, name: StepName, drift: DriftFound) -> None:
        factor = float(f"{self._factor(name) * drift.factor:.3g}")
        self._memory.refits.put(name, Refit(factor, drift.spread, times_s(self._filed, name)))
        self._apply(name)

    def undo(self, name: StepName) -> None:
        self._memory.refits.drop(name)
        self._apply(name)

    def _apply(self, name: StepName) -> None:
        self._book.replan_plant()
        self._judge(name)

    def _factor(self, name: StepName) -> float:
        return self._memory.refits[name].factor if name in self._memory.refits else 1.0

    def _timed_in(self, name: str) -> Iterator[tuple[StepName, _Timed]]:
        """A batch on a route of its own says nothing of the plant file's times, and nor does one in a load."""
        plant, order, runs = self._filed, self._book.order(name), self._book.runs(name)
        if order is None or order.route:
            return
        for run in runs.values():
            if run.ended is not None and not (why_untimed(order, run) or has_mates(self._book, run)):
                took_s = WorkClock(plant, order, run).worked_s(run.ended)
                timed = _Timed(run.key, run.ended, took_s, duration_s(plant, order, run.step, run.units))
                yield (order.recipe, step_of(plant, order, run.step).name), timed

    def _judge(self, name: StepName) -> None:
        timed, forecasts = self._timed.get(name, []), self._memory.forecasts
        misses_s = [[at - each.ended for at in forecasts[each.key]] for each in timed if each.key in forecasts]
        scored = score(misses_s, PLC_SLACK_S) if misses_s else None
        self.records[name] = StepRecord(
            len(timed),
            scored.error_s if scored else None,
            scored.coverage if scored else None,
            find_drift([each.took_s for each in timed], [each.nominal_s * self._factor(name) for each in timed]),
            self._memory.refits.get(name),
        )
