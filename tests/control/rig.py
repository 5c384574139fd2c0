"""The controller against a simulated plant in virtual time, with all that it did kept for a test to read."""

from dataclasses import replace
from datetime import datetime

from batchpace.control.controller import Controller
from batchpace.control.effects import Note, Reply, Store
from batchpace.control.requests import AddOrders
from batchpace.control.state.memory import encode
from batchpace.files.yaml.plant_file import parse_plant
from batchpace.messages import Heartbeat
from batchpace.model.orders import Order
from batchpace.model.settings import Mode
from batchpace.scheduling.plan import Budget
from batchpace_sim.harness import Harness
from batchpace_sim.plant import SimulatedPlant

HOUR = 3600.0
REACTION = "{kind: first_order, signal: monomer, initial: 100, done_at: 20, noise: 0.5, batch_spread: 0.2}"


def line(premix="", react="", reactors=2, extra="", model=REACTION):
    """A small resin line: a 2 h premix that keeps for 30 min, a 6 h reaction, and a 30 min filter."""
    return f"""
version: 1
objective: {{completion: 1}}
{extra}
units:
  PM: {{}}
  {"".join(f"R{n + 1}: {{kind: reactor}}{chr(10)}  " for n in range(reactors))}F: {{}}
recipes:
  resin:
    steps:
      - {{name: premix, units: {{PM: 2h}}, holds: true, max_wait: 30min, {premix}}}
      - {{name: react, units: {{reactor: 6h}}, holds: true, {f"model: {model}," if model else ""} {react}}}
      - {{name: filter, units: {{F: 30min}}}}
"""


def orders(count, recipe="resin"):
    return tuple(Order(f"B{n + 1}", recipe) for n in range(count))


class Rig(Harness):
    def __init__(self, text, book=(), seed=0, mode=Mode.AUTO, **control):
        plant = parse_plant(text)
        self.plant = plant.model_copy(update={"control": plant.control.model_copy(update=control)})
        self.start = datetime(2027, 3, 1, tzinfo=plant.zone).timestamp()
        self.book, self.effects = list(book), []
        controller = Controller(self.plant, mode, seed, Budget(work=0.002))
        super().__init__(SimulatedPlant(self.plant, self.start, seed), controller, self.effects.append)
        self.send(AddOrders(tuple(book), "test"))

    def run_to(self, hours):
        self.run(until=self.start + hours * HOUR, stop=lambda: False)
        return self.controller.view()

    def finish(self, within_hours=500):
        self.run(until=self.start + within_hours * HOUR)
        return self.sim.outcome(self.book)

    def ask(self, request):
        self.send(request)
        self.settle()
        return next(e for e in reversed(self.effects) if isinstance(e, Reply) and e.request is request)

    def restart(self):
        rows = {row[:2]: row for row in (encode(effect) for effect in self.effects if isinstance(effect, Store))}
        self.controller = Controller(self.plant, Mode.AUTO, 1, Budget(work=0.002), stored=rows.values())
        self.connect()
        self.settle()

    def notes(self, kind):
        return [effect.text for effect in self.effects if isinstance(effect, Note) and effect.kind == kind]

    def planned(self, order, step):
        return next(s for s in self.controller.view().plan if (s.order, s.step) == (order, step))

    def ran(self, order, step):
        return next(s for s in self.sim.outcome(self.book).steps if (s.order, s.step) == (order, step))

    def alarms(self):
        return {(alarm.kind, alarm.subject): alarm.text for alarm in self.controller.view().alarms}


QUICK = line(model=None, premix="spread: 0.1").replace("2h", "2min").replace("6h", "6min").replace("30min", "1min")


class RealRig(Rig):
    """Its heartbeats come every few seconds and carry no clock, as a real PLC's do."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.sim.lead_s = self._longest_stride_s = 4

    def step(self, events):
        events = [replace(event, clock=None) if isinstance(event, Heartbeat) else event for event in events]
        return super().step([*events, *self.sim.statuses()])
