"""People who press any button on any batch. The agent may refuse, but must neither fail nor forget."""

from dataclasses import replace
from random import Random

from batchpace.control import requests as r
from batchpace.examples import FOLDER
from batchpace.model.operations import operations
from batchpace.model.orders import Order
from tests.control.followed import HOUR, Followed

BREWHOUSE = "follow: operator\n" + (FOLDER / "brewhouse/plant.yaml").read_text(encoding="utf-8")


class Hurried:
    def __init__(self, seed):
        self.draw = Random(seed)
        recipes = self.draw.choices(["pale", "ipa", "lager"], k=3)
        orders = [Order(f"B{n}", recipe, self.draw.choice([20, 40])) for n, recipe in enumerate(recipes)]
        self.plant, self.accepted = Followed(BREWHOUSE, orders), []

    def run(self, presses=90):
        """Gives the first thing that went wrong, if any did."""
        plant = self.plant
        for _ in range(presses):
            plant.now += self.draw.choice([0, 60, HOUR, 3 * HOUR, 30 * HOUR])
            request = self._by_the_plan() if self.draw.random() < 0.5 else self._any_button()
            if request and not plant.ask(request):
                self.accepted.append(request)
            if fault := self._fault():
                return f"{fault}, after {request}"
        before = self._picture()
        plant.restart()
        return "" if self._picture() == before else "a restart changed the picture"

    def _picture(self):
        view = self.plant.view
        return view.runs, view.orders, {name: unit.batch for name, unit in view.units.items()}

    def _fault(self):
        controller, view = self.plant.controller, self.plant.view
        if controller.own_faults:
            return "the agent met a fault of its own"
        inside = {(stay.unit, name) for name, batch in view.batches.items() for stay in batch.stays if not stay.left}
        if len({unit for unit, _ in inside}) < len(inside):
            return f"a unit holds two batches: {sorted(inside)}"
        for task in (task for task in view.tasks if task.advice == "now"):
            if any(unit in task.units and name != task.order for unit, name in inside):
                return f"{task.order} was advised into a full unit"
        return next(iter(controller._planner.faults()), "")

    def _by_the_plan(self):
        view, now = self.plant.view, self.plant.now
        ends = [r.ReportStep(*key, "ann", ended=now) for key, run in view.runs.items() if run.ended is None]
        starts = [r.ReportStep(task.order, task.step, "ann", task.units, started=now) for task in view.tasks]
        return self.draw.choice([*ends, *ends, *starts[:3]] or [None])

    def _any_button(self):
        draw, view, plant = self.draw, self.plant.view, self.plant.plant
        name, other = (draw.choice(list(view.orders)) for _ in range(2))
        order, unit = view.orders[name].order, draw.choice(list(plant.units))
        step = draw.choice(list(operations(plant, view.batches[name].order)))
        if (here := [name for name, each in view.units.items() if each.order == order.id]) and draw.random() < 0.8:
            unit = draw.choice([each for each in plant.units if each[:2] == here[-1][:2]])
        at = self.plant.now - draw.choice([0, 0, HOUR, 40 * HOUR])
        change = draw.choice(view.changes or [None])
        return draw.choice(
            [
                r.MoveBatch(name, unit, "bob", at, swap=draw.random() < 0.3),
                r.RepeatSteps(name, step.partition("#")[0], "bob"),
                r.SplitBatch(name, f"S{len(view.orders)}", draw.choice([10, 20]), unit, "bob", at=at),
                r.BlendBatch(name, other, "bob", at),
                r.DumpBatch(name, "bob", at) if draw.random() < 0.3 else None,
                r.CancelOrder(name, "bob") if draw.random() < 0.1 else None,
                r.ChangeOrder(replace(order, quantity=draw.choice([15, 20, 30, 40, 60])), "bob"),
                r.ReportStep(name, step, "bob", **{draw.choice(r.TIMES): at}),
                r.ReportStep(name, step, "bob", (unit,), started=at),
                r.ReportStep(name, step, "bob", failed=draw.random() < 0.7),
                r.WithdrawReport(name, step, "bob"),
                change and r.UndoChange(change.order, change.number, "bob"),
                r.TakeOutOfService(unit, "bob") if draw.random() < 0.3 else r.ReturnToService(unit, "bob"),
                r.ReportCleaning(unit, "bob", ended=at),
                r.PinStep(name, step, "bob", (unit,)),
            ]
        )
