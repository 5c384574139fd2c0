"""What the people around the agent do as a matter of course, without which a run could not end."""

from batchpace.control.causes import Cause, Obstacle
from batchpace.control.effects import Effect, Reply
from batchpace.control.requests import ApproveStart, DumpBatch, Request, SetMode
from batchpace.control.view import View
from batchpace.model.operations import operations
from batchpace.model.settings import Mode
from tests.faults.rig import Rig

_ROUND_S = 20.0


class People:
    """They ask again until they are answered, approve what is proposed, and run the units that the agent may not."""

    def __init__(self, rig: Rig) -> None:
        self._rig, self._sim = rig, rig.sim
        self.unanswered: list[Request] = []
        rig.on_effect = self._hear
        rig.at(rig.sim.now + 1, self._go_round)

    def ask(self, request: Request) -> None:
        self.unanswered.append(request)
        self._send(request)

    def _send(self, request: Request) -> None:
        if isinstance(request, ApproveStart | SetMode):
            self._rig.referee.asked(request)
        self._rig.send(request)

    def _hear(self, effect: Effect) -> None:
        if isinstance(effect, Reply) and effect.fault != "unavailable" and effect.request in self.unanswered:
            self.unanswered.remove(effect.request)

    def _go_round(self) -> None:
        self._rig.at(self._sim.now + _ROUND_S, self._go_round)
        if not self._rig.alive:
            return
        for request in self.unanswered:
            self._send(request)
        view = self._rig.controller.view()
        self._follow_plan(view)
        for run in list(self._sim.floor.running):
            by_hand = any(view.units[unit].mode != Mode.AUTO for unit in run.job.units)
            if run.spec.request_finish and by_hand and self._sim.now - run.started > run.process.done_s:
                self._sim.floor.finish(run)
        for vessel in self._sim.floor.vessels.values():
            inside = None if vessel.is_empty else vessel.occupant or vessel.filling
            entry = view.orders.get(inside.job.batch) if inside else None
            if entry and entry.state in ("cancelled", "aborted"):
                self._sim.discard(entry.order.id)
        for unit in view.units.values():
            entry = view.orders.get(unit.condition.filling)
            is_emptied = unit.follow == "operator" and self._sim.floor.vessels[unit.name].is_empty
            if entry and entry.state == "cancelled" and is_emptied:
                self._send(DumpBatch(entry.order.id, "operator"))

    def _follow_plan(self, view: View) -> None:
        for step in view.plan:
            key, order = (step.order, step.step), view.orders[step.order].order
            if key in view.to_approve:
                self._send(ApproveStart(*key, step.units, "operator"))
            elif view.waiting.get(key) == Cause(Obstacle.IN_SHADOW):
                self._sim.start_by_hand(
                    step.units,
                    order.id,
                    order.recipe,
                    step.step,
                    operations(self._sim.plant, order)[step.step].quantity,
                )
