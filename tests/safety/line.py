"""A small line under the fault rig, with every write to it kept."""

from batchpace.control.effects import Reply
from batchpace.control.requests import AddOrders, ApproveStart, SetMode
from batchpace.files.yaml.plant_file import parse_plant
from batchpace.messages import Command, Go, Write
from batchpace.model.orders import Order
from batchpace.model.settings import Mode
from batchpace_sim.plant import SimulatedPlant
from tests.faults.disk import MemoryJournal
from tests.faults.rig import Rig

START = 1_803_859_200.0
MODEL = "{kind: first_order, signal: level, initial: 100, done_at: 20, noise: 0.5, sample_every: 5s, batch_spread: 0.2}"


def plant_text(react="", control="heartbeat_timeout: 25s"):
    return f"""
version: 1
name: Test line
objective: {{completion: 1}}
control: {{{control}}}
units:
  M: {{}}
  R1: {{kind: reactor}}
  R2: {{kind: reactor}}
recipes:
  resin:
    steps:
      - {{name: mix, units: {{M: 60s}}, holds: true, setpoints: {{heat: 40}}}}
      - {{name: react, units: {{reactor: 200s}}, setpoints: {{heat: 80}}, model: {MODEL}, {react}}}
"""


class Line(Rig):
    def __init__(self, orders=1, mode=Mode.AUTO, text=None, journal=None, sim=None):
        sim = sim or SimulatedPlant(parse_plant(text or plant_text()), START)
        super().__init__(sim, journal or MemoryJournal(), mode)
        self.effects = []
        self.on_effect = self.effects.append
        self.orders = tuple(Order(f"B{n + 1}", "resin") for n in range(orders))
        self.send(AddOrders(self.orders, "planner"))

    def wait(self, seconds):
        self.run(self.sim.now + seconds, lambda: False)
        return self.controller.view()

    def finish(self):
        """Runs to the end, and gives the steps that the plant ran. No promise may have been broken."""
        self.run(self.sim.now + 7200)
        self.referee.finish(self.controller)
        assert self.referee.violations == []
        return self.ran()

    def ran(self):
        return [(run.job.batch, run.job.step) for run in self.sim.floor.runs]

    def ask(self, request):
        if isinstance(request, ApproveStart | SetMode):
            self.referee.asked(request)
        self.send(request)
        self.settle()
        return next(e for e in reversed(self.effects) if isinstance(e, Reply) and e.request is request)

    def writes(self):
        return [effect for effect in self.effects if isinstance(effect, Write)]

    def commands(self):
        return [effect for effect in self.effects if isinstance(effect, Command | Go)]

    def alarms(self):
        return {alarm.kind: alarm.text for alarm in self.controller.view().alarms}

    def state(self, order):
        return self.controller.view().orders[order].state
