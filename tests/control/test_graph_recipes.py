"""Merges, turns, pauses, cleanings and stock, live."""

import pytest

from batchpace.control import requests
from batchpace.control.state import book
from batchpace.messages import CLEAN_STEP, FILL_STEP, Action, Answer, Command, Go, Heartbeat, Staged, State, UnitStatus
from batchpace.model.orders import Order
from tests.control.followed import HOUR, START, Followed


def brewery(follow="operator", tags="batch, step, state"):
    """Two turns fill a tank. A lab test releases the beer, and canning pauses at night."""
    named = ", ".join(f"{tag}: 's={{unit}}.{tag}'" for tag in tags.split(", "))
    return f"""
version: 1
follow: {follow}
objective: {{completion: 1}}
connections: {{plc: {{url: 'opc.tcp://127.0.0.1:4840', tags: {{{named if follow == "tags" else ""}}}}}}}
calendars: {{day: {{days: [mon, tue, wed, thu, fri], from: '08:00', to: '16:00'}}}}
resources: {{skid: 1}}
materials:
  malt: {{stock: 50, deliveries: [{{at: 2027-03-04 10:00, quantity: 100}}]}}
  yeast: {{shelf_life: 2d}}
changeovers: {{cip: {{same: {{time: 1h}}, other: {{time: 2h}}, needs: {{skid: 1}}, valid_for: 12h}}}}
units:
  K: {{capacity: 20}}
  T1: {{capacity: 40, changeover: cip}}
  CAN: {{works_in: day}}
recipes:
  pale:
    steps:
      - {{name: boil, units: {{K: 2h}}, turn_size: 20, holds: true, uses: {{malt: 1}}}}
      - {{name: ferment, units: {{T1: 6h}}, holds: true, makes: {{yeast: 0.1}}}}
      - {{name: test, duration: 1h}}
      - {{name: can, after: [ferment, test], units: {{CAN: 10h}}, transfer: all}}
"""


ORDERS = [Order("B1", "pale", 40), Order("B2", "pale", 40, release=START + 40 * HOUR)]


def at(plant, hours):
    plant.now = START + hours * HOUR
    plant.tick()
    return plant.view


def stock(plant):
    return {name: each.quantity for name, each in plant.controller.stock(plant.view).items()}


def planned(plant, order, step):
    return next((s.start - START) / HOUR for s in plant.view.plan if (s.order, s.step) == (order, step))


def cleanings(plant):
    return [(each.state, round((each.start - START) / HOUR, 1)) for each in plant.view.cleanings]


@pytest.fixture
def canning():
    """At 11 h, B1 has begun canning."""
    plant = Followed(brewery(), ORDERS)
    at(plant, 11)
    for step, started, ended in [("boil#1", 0, 2), ("boil#2", 2, 4), ("ferment", 4, 10), ("test", 10, 11)]:
        assert not plant.report("B1", step, started=started, ended=ended)
    assert not plant.report("B1", "can", started=11)
    return plant


@pytest.fixture
def emptied(canning):
    at(canning, 37)
    assert not canning.report("B1", "can", ended=37)
    return canning


def test_a_paused_steps_forecast_allows_for_the_night_and_it_keeps_its_tank(canning):
    for hours in (11, 20, 33):
        view = at(canning, hours)
        assert view.predictions["B1", "can"].p50 == pytest.approx(START + 37 * HOUR, abs=60)
        assert (view.units["T1"].batch, [a for a in view.alarms if a.kind == "stalled"]) == (("B1", "ferment"), [])
    assert "T1 is full" in canning.ask(requests.ReportCleaning("T1", "ann", canning.now))


def test_two_turns_cannot_share_a_unit():
    plant = Followed(brewery(), ORDERS)
    at(plant, 3)
    assert not plant.report("B1", "boil#1", started=0, ended=2)
    assert plant.report("B1", "boil#2", started=1) == "K runs boil#1 of B1 at that time"
    assert plant.view.units["T1"].batch == ("B1", "")


def test_stock_moves_with_the_steps_their_corrections_and_age(canning):
    assert stock(canning) == {"malt": 10, "yeast": 4}
    assert planned(canning, "B2", "boil#1") == 82
    assert not canning.ask(requests.SetDelivery("malt", "20270304-1000", (START + 60 * HOUR, 100), "ann"))
    assert planned(canning, "B2", "boil#1") == 60
    assert not canning.ask(requests.CountStock("malt", 45, START + 1 * HOUR, "ann"))
    canning.restart()
    assert stock(canning)["malt"] == 25
    assert not canning.ask(requests.SetDelivery("malt", "20270304-1000", None, "ann"))
    assert "malt" in canning.view.unplanned["B2"]
    at(canning, 59)
    assert stock(canning) == {"malt": 25, "yeast": 0}


def test_stock_outlives_the_orders_that_moved_it(emptied, monkeypatch):
    monkeypatch.setattr(book, "MOST_CLOSED", 0)
    monkeypatch.setattr(book.Book, "_last_in_units", lambda *_: set())
    at(emptied, 39)
    emptied.restart()
    assert (emptied.view.archived, stock(emptied)) == ({"finished": 1}, {"malt": 10, "yeast": 4})
    at(emptied, 83)
    assert stock(emptied) == {"malt": 10, "yeast": 0}


def test_a_cleaning_is_a_task_and_one_that_has_expired_is_planned_again(emptied):
    plant = emptied
    assert not plant.ask(requests.ReportCleaning("T1", "ann", started=plant.now))
    assert cleanings(plant)[0] == ("running", 37)
    at(plant, 38)
    assert not plant.ask(requests.ReportCleaning("T1", "ann", ended=plant.now))
    (first, (state, second)) = cleanings(plant)
    assert (first, state) == (("done", 37), "planned")
    assert 71 <= second <= 83
    at(plant, second)
    assert plant.view.cleanings[-1].due

    at(plant, 90)
    assert not plant.report("B2", "boil#1", started=86, ended=88)
    assert not plant.report("B2", "boil#2", started=88, ended=90)
    assert ("ferment", "now") not in [(task.step, task.advice) for task in plant.view.tasks]
    at(plant, 91)
    assert not plant.ask(requests.ReportCleaning("T1", "ann", START + 90 * HOUR, plant.now))
    assert ("ferment", "now") in [(task.step, task.advice) for task in plant.view.tasks]


@pytest.mark.parametrize("tags", ["batch, step, state", "batch, state", "step, state"])
def test_tags_show_turns_a_filling_and_a_cleaning(tags):
    plant = Followed(brewery("tags", tags), ORDERS)
    plant.run("K", "B1", "BOIL", 2)
    plant.show("K", step="", state="complete")
    if "batch" in tags:
        plant.show("T1", batch="B1", step="FILL", state="running")
    plant.run("K", "B1", "BOIL", 2)
    assert plant.view.units["T1"].batch == ("B1", "")
    plant.empty("K")
    plant.run("T1", "B1", "FERMENT", 6)
    plant.empty("T1")
    assert plant.spans("B1") == {"boil#1": ("K", 0, 2), "boil#2": ("K", 2, 4), "ferment": ("T1", 4, 10)}
    if "step" in tags:
        for phase in ("CIP_RINSE", "CIP_ACID"):
            plant.show("T1", step=phase, state="running", then_s=0.5 * HOUR)
        plant.empty("T1")
        assert (cleanings(plant)[0], list(plant.states())) == (("done", 10), ["B1", "B2"])
    assert not [text for text in plant.alarms() if "phase" in text]


class Plc:
    """Answers each command as it is told to, and shows what the test sets."""

    def __init__(self, text, orders):
        self.plant, self.statuses, self.seen = Followed(text, orders), {}, 0
        for unit in self.plant.plant.units:
            self.show(unit, state=State.IDLE)

    @property
    def beat(self):
        return int(self.plant.now - START) + 1

    def show(self, unit, *events, **values):
        old = self.statuses.get(unit, {"revision": 0})
        self.statuses[unit] = old | values | {"revision": old["revision"] + 1}
        beat = Heartbeat("plc", self.beat, self.plant.now)
        self.plant.tick(beat, *events, UnitStatus(unit, self.beat, **self.statuses[unit]))

    def answer(self, unit, answer=Answer.ACCEPTED, **values):
        command = next(w for w in reversed(self.plant.writes) if isinstance(w, Command) and w.unit == unit)
        self.plant.tick(Staged(unit, command.seq))
        assert Go(unit, command.seq) in self.plant.writes
        began = {"state": State.RUNNING, "batch": command.batch, "recipe": command.recipe, "step": command.step}
        began |= {"started_beat": self.beat, "ended_beat": 0, "left_beat": 0}
        self.show(unit, ack_seq=command.seq, answer=answer, **(began | values if answer == Answer.ACCEPTED else {}))
        return command.action, command.step, command.quantity

    def end(self, unit, hours, leaves):
        self.plant.now += hours * HOUR
        state = State.IDLE if leaves else State.COMPLETE
        self.show(unit, state=state, ended_beat=self.beat, left_beat=self.beat * leaves)


@pytest.mark.parametrize("knows_preparations", [True, False])
def test_the_plc_is_asked_to_clean_and_to_fill_or_else_people_are(knows_preparations):
    plc = Plc(brewery("handshake"), [])
    plant, answer = plc.plant, Answer.ACCEPTED if knows_preparations else Answer.INVALID
    plc.show("T1", batch="old", recipe="pale", step="ferment", started_beat=1, ended_beat=2, left_beat=3)
    plant.ask(requests.AddOrders(tuple(ORDERS[:1]), "ann"))
    assert plc.answer("K") == (Action.START, "boil#1", 20)
    assert plc.answer("T1", answer) == (Action.CLEAN, CLEAN_STEP, 0)
    if knows_preparations:
        assert (cleanings(plant), plant.view.units["T1"].outage) == ([("running", 0)], None)
        plc.end("T1", 1, leaves=True)
    else:
        assert [(each.by_hand, each.due) for each in plant.view.cleanings] == [(True, True)]
        plant.now += HOUR
        assert not plant.ask(requests.ReportCleaning("T1", "ann", ended=plant.now))
    plc.end("K", 1, leaves=False)
    assert plc.answer("T1", answer, state=State.COMPLETE, step=FILL_STEP) == (Action.FILL, "boil#1", 20)
    plc.show("K", state=State.IDLE, left_beat=plc.beat)
    assert plc.answer("K") == (Action.START, "boil#2", 20)
    plc.end("K", 2, leaves=False)
    assert plc.answer("T1") == (Action.START, "ferment", 40)
    plc.show("K", state=State.IDLE, left_beat=plc.beat)
    plc.end("T1", 6, leaves=False)
    assert [(task.step, task.advice) for task in plant.view.tasks] == [("test", "now")]
    assert (plant.alarms(), len([w for w in plant.writes if isinstance(w, Go)])) == ([], 5)


def test_a_cleaning_that_was_not_seen_to_end_is_over_once_a_turn_is_in():
    plc = Plc(brewery("handshake"), [])
    plc.show("T1", batch="old", recipe="pale", step="ferment", started_beat=1, ended_beat=2, left_beat=3)
    plc.plant.ask(requests.AddOrders(tuple(ORDERS[:1]), "ann"))
    assert (plc.answer("K")[0], plc.answer("T1")[0]) == (Action.START, Action.CLEAN)
    plc.plant.now += 2 * HOUR
    plc.show("T1", state=State.COMPLETE, batch="B1", step=FILL_STEP, started_beat=plc.beat, ended_beat=plc.beat)
    assert cleanings(plc.plant) == [("done", 0)]


def test_a_turn_that_was_only_reported_is_not_taken_for_the_next_that_tags_show():
    plant = Followed(brewery("tags"), ORDERS)
    at(plant, 3)
    assert not plant.report("B1", "boil#1", started=0, ended=2)
    plant.run("K", "B1", "BOIL", 1)
    assert plant.spans("B1") == {"boil#1": ("K", 0, 2), "boil#2": ("K", 3, None)}
