"""A controller that is told tags and reports by a test, at the times that the test chooses."""

from datetime import UTC, datetime

from batchpace.control.controller import Controller
from batchpace.control.effects import Reply, Solve, Solved
from batchpace.control.requests import AddOrders, ReportStep
from batchpace.files.yaml.plant_file import parse_plant
from batchpace.messages import Link, Reading, TagValue, Write
from batchpace.model.orders import Order
from batchpace.model.settings import Mode
from batchpace.model.tags import status_tags
from batchpace.runtime.archive import recall
from batchpace.runtime.recorder import Recorder
from tests.faults.disk import MemoryJournal

START, HOUR = datetime(2027, 3, 1, tzinfo=UTC).timestamp(), 3600.0
GRAVITY = "{kind: first_order, signal: gravity, initial: 12, done_at: 3, noise: 0.05, batch_spread: 0.2}"


def cellar(follow="tags", tags="batch, step, state", tank="", ferment="", extra=""):
    """A kettle, and two tanks in which beer ferments and is then dry-hopped."""
    named = ", ".join(f"{tag}: 's={{unit}}.{tag}'" for tag in tags.replace(",", " ").split())
    return f"""
version: 1
follow: {follow}
objective: {{completion: 1}}
{f"connections: {{plc: {{url: 'opc.tcp://127.0.0.1:4840', tags: {{{named}}}}}}}" if follow == "tags" else ""}
{extra}
units:
  K: {{}}
  T1: {{kind: tank, {tank}}}
  T2: {{kind: tank, {tank}}}
recipes:
  pale:
    steps:
      - {{name: boil, units: {{K: 2h}}, holds: true, phases: [CHARGE, 'HEAT*', 30]}}
      - {{name: ferment, units: {{tank: 10h}}, holds: true, {ferment}}}
      - {{name: dryhop, same_unit: true, duration: 4h}}
"""


class Followed:
    def __init__(self, text, orders=("B1",), mode=Mode.AUTO, idle=True):
        self.plant, self.mode, self.now = parse_plant(text), mode, START
        self.journal, self.writes, self.values = MemoryJournal(), [], {}
        for unit in self.plant.units if idle else ():
            for tag in status_tags(self.plant, unit):
                value = {"state": "idle", "manual": "false"}.get(tag, "")
                self.values[unit, tag] = TagValue(unit, tag, value, START - HOUR)
        self.restart(AddOrders(tuple(Order(o, "pale") if isinstance(o, str) else o for o in orders), "planner"))

    def restart(self, *events):
        self.controller = Controller(self.plant, self.mode, stored=self.journal.rows())
        self._recorder = Recorder(self.journal)
        self.reconnect(*events)

    def reconnect(self, *events):
        self.tick(*events, *(Link(name, True) for name in self.plant.connections), *self.values.values())
        self.wait(10)

    def tick(self, *events):
        events = [*events, *recall(self.journal, self.controller, events)]
        effects = self.controller.step(self.now, events)
        self._recorder.add(self.now, effects)
        self._recorder.flush()
        self.writes += [effect for effect in effects if isinstance(effect, Write)]
        if answers := [Solved(effect.id, effect.start) for effect in effects if isinstance(effect, Solve)]:
            self.tick(*answers)
        return effects

    def wait(self, seconds=0.0, hours=0.0):
        until = self.now + seconds + hours * HOUR
        while self.now < until:
            self.now = min(until, max(self.controller.wake_at, self.now + 1))
            self.tick()
        return self.view

    def show(self, unit, heard=True, then_s=10, **values):
        """Tags that the unit does not have are left out. `heard=False` changes them behind the agent's back."""
        changed = [TagValue(unit, tag, value, self.now) for tag, value in values.items()]
        changed = [each for each in changed if each.tag in status_tags(self.plant, unit)]
        self.values |= {(unit, each.tag): each for each in changed}
        if heard:
            self.tick(*changed)
            self.wait(then_s)

    def run(self, unit, batch, step, hours, **more):
        self.show(unit, batch=batch, step=step, state="running", then_s=hours * HOUR, **more)

    def empty(self, unit, **more):
        self.show(unit, batch="", step="", state="idle", **more)

    def read(self, unit, signal, value):
        self.tick(Reading(unit, signal, value, self.now))

    def ask(self, request):
        return next(effect for effect in self.tick(request) if isinstance(effect, Reply)).error

    def report(self, order, step, units=None, **hours):
        times = {name: START + at * HOUR for name, at in hours.items()}
        return self.ask(ReportStep(order, step, "ann", units and (units,), **times))

    @property
    def view(self):
        return self.controller.view()

    def spans(self, order):
        """Step → its unit, and its start and end in hours."""

        def hours(at):
            return None if at is None else round((at - START) / HOUR, 1)

        runs = (run for run in self.view.runs.values() if run.order == order)
        return {run.step: (run.units[0], hours(run.started), hours(run.ended)) for run in runs}

    def still_planned(self, order):
        view = self.view
        return [step.step for step in view.plan if step.order == order and (order, step.step) not in view.runs]

    def states(self):
        return {name: record.state for name, record in self.view.orders.items()}

    def alarms(self):
        return [alarm.text for alarm in self.view.alarms]

    def audit(self, kind):
        return [line.text for line in self.journal.lines if line.kind == kind]
