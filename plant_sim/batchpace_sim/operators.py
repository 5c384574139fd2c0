"""Simulated people, on the units that the agent cannot command. They start what it lists, and report the rest."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from batchpace.control import requests
from batchpace.control.causes import Obstacle, Outage
from batchpace.control.requests import ReportStep, Request
from batchpace.control.view import View
from batchpace.messages import Answer
from batchpace.model.maintenance import STEP
from batchpace.model.operations import operations
from batchpace.model.orders import Order
from batchpace.model.settings import Follow, Mode
from batchpace.model.tags import status_tags
from batchpace_sim.interlocks import can_maintain, cleaning_refusal, fill_refusal, is_valid, refusal
from batchpace_sim.plant import SimulatedPlant
from batchpace_sim.vessels import Job, Run

_NOTICED_AFTER_S = 60.0
"""What tags should have shown is reported by hand once the agent has missed it for this long."""
_DATED_WITHIN_S = 8.0


class _Truth(NamedTuple):
    units: tuple[str, ...]
    started: float | None
    ended: float | None
    left: float | None


class Operators:
    def __init__(self, sim: SimulatedPlant) -> None:
        self._sim, self._plant = sim, sim.plant
        self._untold = 0
        """The runs before this one need no more reports."""
        self._unended: list[Run] = []
        self._ends: list[float] = []
        """Of their cleanings and maintenance."""

    def act(self, view: View) -> list[Request]:
        """Does what is due in the plant, and gives what the agent has to be told."""
        floor = self._sim.floor
        for run in list(floor.running):
            done = floor.now - run.started >= run.process.done_s
            if run.spec.request_finish and done and not self._plant.is_commanded(run.job.units):
                floor.finish(run)
        self._pour(view)
        for name, step, units in self._to_start(view):
            order = view.orders[name].order
            if order.maintains and (work := view.batches[name].order):
                if can_maintain(floor, work):
                    floor.maintain(work)
                continue
            recipe, quantity = self._true_recipe(order), operations(self._plant, order)[step].quantity
            job = Job(units, order.id, recipe, step, quantity, lot=order.lot_step is not None)
            if self._work(job.units) and refusal(floor, job) is None:
                for mate in (job, *self._along_with(job)):
                    floor.begin(mate, self._plant.step(mate.recipe, mate.step).setpoints, by_hand=True)
        for each in view.cleanings:
            due = each.due and not self._is_unknown(view, each.unit)
            if due and self._work([each.unit]) and cleaning_refusal(floor, each.unit) is None:
                floor.clean(each.unit, view.orders[each.before].order.recipe)
        return [*self._reports(view), *self._repairs(view), *self._cleanings(view), *self._confirmations(view)]

    @property
    def have_news(self) -> bool:
        """Whether work of theirs has ended that they have not reported yet."""
        return any(at <= self._sim.now for at in self._ends) or any(run.ended is not None for run in self._unended)

    def _to_start(self, view: View) -> Iterator[tuple[str, str, tuple[str, ...]]]:
        """What the agent lists, and what it has raised an alarm about since it has lost sight of the batch."""
        yield from ((task.order, task.step, task.units) for task in view.tasks if task.advice == "now")
        for key in ((alarm.subject, alarm.topic) for alarm in view.alarms if alarm.kind == "start"):
            if (cause := view.waiting.get(key)) and cause.kind in (Obstacle.OUT_OF_SIGHT, Obstacle.DONE_UNSEEN):
                units = next(step.units for step in view.plan if (step.order, step.step) == key)
                yield from [] if self._plant.is_commanded(units) else [(*key, units)]

    def _along_with(self, job: Job) -> list[Job]:
        """A unit's next step is that of all the batches of its load."""
        floor = self._sim.floor
        stays = self._plant.step(job.recipe, job.step).same_unit and self._plant.shared_units.issuperset(job.units)
        inside = (run.job for run in (floor.vessels[job.units[0]].occupants if stays else ()))
        jobs = (replace(each, step=job.step) for each in inside if each.batch != job.batch)
        return [each for each in jobs if is_valid(self._plant, each) and refusal(floor, each, by_hand=True) is None]

    def _work(self, units: Iterable[str]) -> bool:
        return not any(self._sim.floor.vessels[unit].broken for unit in units)

    def _pour(self, view: View) -> None:
        """Empties each turn into the unit that the agent has taken it to go into, or that has the turns before it."""
        floor = self._sim.floor
        for run in [run for vessel in floor.vessels.values() for run in vessel.occupants]:
            route, name = floor.route(run.job.batch, run.job.recipe), run.job.step
            if run.ended is None or run.poured_at is not None or not route.pours(name):
                continue
            key = run.job.batch, route.fills(name) or ""
            units = next((step.units for step in view.plan if (step.order, step.step) == key), ())
            theirs = not self._plant.is_commanded(units) or any(view.units[unit].mode != Mode.AUTO for unit in units)
            settled = any(view.units[unit].condition.filling == run.job.batch for unit in units)
            if not (units and theirs and settled):
                continue
            if (refused := fill_refusal(floor, replace(run.job, units=units))) is None:
                floor.pour(run, units[0])
            elif refused == Answer.NOT_CLEAN and self._cleans_unasked(units[0]):
                floor.clean(units[0], run.job.recipe)

    def _cleans_unasked(self, unit: str) -> bool:
        """Where nothing shows that a turn is still waiting, only people know that its unit is not clean."""
        floor = self._sim.floor
        is_theirs = self._plant.follows(unit) == Follow.OPERATOR
        return is_theirs and self._work([unit]) and cleaning_refusal(floor, unit) is None

    def _is_unknown(self, view: View, unit: str) -> bool:
        """Whether the unit has had a cleaning that the agent has not heard of."""
        wash = next(reversed(self._sim.floor.vessels[unit].cleanings), None)
        known = (each.start for each in view.cleanings if each.unit == unit and each.state != "planned")
        return wash is not None and not any(start >= wash.started - _DATED_WITHIN_S for start in known)

    def _cleanings(self, view: View) -> Iterator[Request]:
        for name, wash in {wash.unit: wash for wash in self._sim.floor.washes}.items():
            if self._plant.follows(name) == Follow.HANDSHAKE:
                continue
            running = any((each.unit, each.state) == (name, "running") for each in view.cleanings)
            unshown = "step" not in status_tags(self._plant, name) or self._sim.now - wash.ends > _NOTICED_AFTER_S
            if unshown and (self._is_unknown(view, name) or (wash.done and running)):
                yield requests.ReportCleaning(name, "operator", wash.started, wash.ends if wash.done else None)

    def _repairs(self, view: View) -> Iterator[Request]:
        repairs, now = self._sim.floor.repairs, self._sim.now
        washes = (wash for wash in self._sim.floor.washing if self._plant.follows(wash.unit) == Follow.OPERATOR)
        self._ends = [at for at in (*(each.ends for each in repairs), *(each.ends for each in washes)) if at > now]
        for repair in (each for each in repairs if each.order.id in view.orders):
            known, ended = view.runs.get((repair.order.id, STEP)), repair.ends if repair.ends <= now else None
            if known is None or (known.ended is None and ended):
                yield ReportStep(repair.order.id, STEP, "operator", None, repair.started, ended)

    def _true_recipe(self, order: Order) -> str:
        return next((run.job.recipe for run in self._sim.floor.batches.get(order.id, ())), order.recipe)

    def _confirmations(self, view: View) -> Iterator[Request]:
        for name, unit in view.units.items():
            run = self._sim.floor.vessels[name].occupant
            is_asked_about = run and unit.outage and unit.outage.kind == Outage.HOLDS_UNKNOWN
            is_long_done = run and self._sim.now - (run.ended or math.inf) >= _NOTICED_AFTER_S
            if run and is_asked_about and is_long_done and run.job.batch not in view.orders:
                yield requests.AddOrders((Order(run.job.batch, run.job.recipe, run.job.quantity),), "operator")
        for (material, name), amount in view.overdue.items():
            yield requests.SetDelivery(material, name, amount, "operator")
        for name in dict.fromkeys(alarm.subject for alarm in view.alarms if alarm.kind == "deviation"):
            if not view.batches[name].missing:
                yield requests.LinkBatch(name, name, "operator")
        for (name, _), cause in view.waiting.items():
            if cause.kind == Obstacle.ASSUMED:
                order = view.orders[name].order
                yield requests.ChangeOrder(replace(order, recipe=self._true_recipe(order)), "operator")
                yield requests.LinkBatch(name, name, "operator")

    def _reports(self, view: View) -> list[ReportStep]:
        runs, reports = self._sim.floor.runs, []
        self._unended = [run for run in self._sim.floor.running if not self._plant.is_commanded(run.job.units)]
        for run in runs[self._untold :]:
            key = run.job.batch, run.job.step
            if run.job.batch not in view.orders or not self._is_lacking(view, run):
                continue
            if run.host and view.orders[run.job.batch].state == "cancelled" and key not in view.runs:
                # It went on with its load, and the agent takes no new step of it.
                reports.append(ReportStep(run.job.batch, run.host.job.step, "operator", left=_left(run)))
            else:
                # Without a step tag, the agent may have taken it for an earlier step in the same unit.
                steps = self._sim.floor.batches[run.job.batch]
                so_far = steps[: steps.index(run) + 1] if run.job.units else [run]
                for each in (*self._in_the_way(view, run), *(r for r in so_far if r.job.units == run.job.units)):
                    reports.append(ReportStep(each.job.batch, each.job.step, "operator", *self._truth(each)))
        if not reports and all(_is_over(run, self._sim.now) for run in runs[self._untold :]):
            self._untold = len(runs)
        return reports

    def _in_the_way(self, view: View, run: Run) -> Iterator[Run]:
        """Earlier batches that the agent has in the run's unit for too long, so that it would refuse the report."""
        for other in self._sim.floor.runs[: self._sim.floor.runs.index(run)] if run.job.units else ():
            known = view.runs.get((other.job.batch, other.job.step))
            is_before = other.job.batch != run.job.batch and other.left.get(run.job.units[0], math.inf) <= run.started
            if known and is_before and (known.left is None or known.left > run.started + _DATED_WITHIN_S):
                yield other

    def _truth(self, run: Run) -> _Truth:
        """A batch that stays for its next step has not left."""
        stays = any(each.host is run for each in self._sim.floor.batches[run.job.batch])
        return _Truth(run.job.units, run.started, run.ended, None if stays else _left(run))

    def _is_lacking(self, view: View, run: Run) -> bool:
        key, truth = (run.job.batch, run.job.step), self._truth(run)
        known, said = view.runs.get(key), view.reports.get(key)
        told = said and _Truth(said.units, said.started, said.ended, said.left)
        if not run.job.units:
            return told != truth
        unit = run.job.units[0]
        if self._plant.follows(unit) != Follow.TAGS:
            return self._plant.follows(unit) == Follow.OPERATOR and told != truth
        missed = [run.started if known is None else None, None if known and known.ended else run.ended]
        missed += [truth.left] if told and told.left is None and known and known.left is None else []
        no_tag_ends_it = not {"step", "state"} & set(status_tags(self._plant, unit)) and truth.left is None
        wait_s = 0.0 if no_tag_ends_it and known else _NOTICED_AFTER_S
        return any(at is not None and self._sim.now - at >= wait_s for at in missed)


def _left(run: Run) -> float | None:
    return max(run.left.values()) if run.left and len(run.left) == len(run.job.units) else None


def _is_over(run: Run, now: float) -> bool:
    return now - ((_left(run) if run.job.units else run.ended) or now) > _NOTICED_AFTER_S
