"""Compares the agent's picture with what is truly in the plant, at every tick."""

from collections.abc import Callable

from batchpace.control.view import View
from tests.faults.untidy_floor import FEED, STEPS, TrueBatch, UntidyFloor

LASTING_S = 330.0
"""Tags may look empty for five lags of a minute between two steps in one unit."""
_SETTLING_S = 5.0


class PictureReferee:
    """`is_untold` says of a unit or a batch that people have yet to report something which nothing else shows."""

    def __init__(self, floor: UntidyFloor, is_untold: Callable[[str], bool]) -> None:
        self._floor, self._is_untold = floor, is_untold
        self.violations: list[str] = []
        self._differs_since: dict[str, float] = {}

    def judge(self, view: View) -> None:
        floor = self._floor
        for task in view.tasks:
            if task.advice == "now":
                self.judge_start(task.order, task.step, task.units[0], "advised")
        for unit, batch in floor.inside.items():
            shown = view.units[unit].batch
            names = {unit, *([batch.id] if batch else ()), *(shown[:1] if shown else ())}
            if self.agrees(view, unit) or view.units[unit].state == "unknown" or self._is_marked(view, names):
                self._differs_since.pop(unit, None)
            elif floor.now - self._differs_since.setdefault(unit, floor.now) > LASTING_S:
                truth = f"{batch.id} in {batch.step}, {batch.state}" if batch else "nothing"
                self._note(f"disagreement: {unit} holds {truth}, and the agent has {shown}, {view.units[unit].state}")

    def agrees(self, view: View, unit: str) -> bool:
        batch, shown = self._floor.inside[unit], view.units[unit].batch
        if batch is None or shown is None:
            return batch is None and shown is None
        run = view.runs.get(shown)
        is_over = run is not None and run.ended is not None
        return (shown[0], shown[1].partition("~")[0], is_over) == (batch.id, batch.step, batch.state == "complete")

    def judge_start(self, name: str, step: str, unit: str, how: str) -> None:
        floor, batch = self._floor, self._floor.batches[name]
        if self._could_not_know(unit, batch):
            return
        start, inside = f"{name} {step} was {how} in {unit}", floor.inside[unit]
        if inside and (inside is not batch or batch.state != "complete"):
            self._note(f"not empty: {start}, which holds {inside.id}, {inside.state}")
        elif batch.step and STEPS.index(step) <= STEPS.index(batch.step) and batch.state != "gone":
            self._note(f"double start: {start}, and the batch has begun {batch.step}")
        elif how == "commanded" and step != batch.next_step:
            self._note(f"too early: {start}, and the batch is {batch.state} in {batch.step}")

    def finish(self, view: View, stock: dict[str, float]) -> None:
        for name, batch in self._floor.batches.items():
            record = view.orders.get(name)
            if record is None:
                self._note(f"order lost: {name}")
            elif record.state == "open" or batch.state not in ("packed", "gone"):
                self._note(f"unfinished: {name} is {record.state}, and truly {batch.state} in {batch.step}")
            elif (record.state == "finished") != (batch.state == "packed"):
                self._note(f"false finish: {name} is {record.state}, and truly {batch.state}")
        if not self.violations and (abs(stock["product"] - self._floor.packed) > 1e-6 or stock["feed"] > FEED):
            self._note(f"quantity: {self._floor.packed:g} was packed, and the agent has {stock['product']:g}")

    def _could_not_know(self, unit: str, batch: TrueBatch) -> bool:
        floor, inside = self._floor, self._floor.inside[unit]
        has_just_changed = (floor.now - floor.changed_at[each] < _SETTLING_S for each in (unit, batch.unit) if each)
        names = unit, batch.id, *([inside.id] if inside else ())
        return any(has_just_changed) or any(map(self._is_untold, names))

    def _is_marked(self, view: View, names: set[str]) -> bool:
        """Only an alarm about the picture itself counts, and only a mark on a step that is in a unit now."""
        kinds = ("deviation",)
        in_units = (view.runs.get(unit.batch) for unit in view.units.values() if unit.batch)
        return (
            any(map(self._is_untold, names))
            or any(alarm.subject in names and alarm.kind in kinds for alarm in view.alarms)
            or any(run and run.order in names and run.assumed for run in in_units)
        )

    def _note(self, violation: str) -> None:
        if violation not in self.violations:
            self.violations.append(violation)
