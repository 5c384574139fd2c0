"""The simulated plant keeps the batch rules by its own code."""

from datetime import UTC, datetime

import pytest

from batchpace.files.yaml.plant_file import parse_plant
from batchpace.messages import CLEAN_STEP, Action, Answer, State
from batchpace.model.orders import Order
from batchpace_sim.outcome import _changeover_cost
from batchpace_sim.policies.trial import Study, run_trial
from tests.sim.bench import HOUR, LINE, START, Hand

BREWERY = """
version: 1
objective: {completion: 1}
calendars:
  days: {days: [mon, tue, wed, thu, fri], from: "00:00", to: "12:00"}
resources: {skid: 1}
materials:
  malt: {stock: 20, deliveries: [{at: 2027-03-03 00:00, quantity: 100}]}
changeovers:
  cip: {same: {time: 1h}, other: {time: 1h}, needs: {skid: 1}, valid_for: 5h}
units:
  K: {capacity: 10}
  Y: {}
  T1: {kind: tank, changeover: cip}
  T2: {kind: tank, changeover: cip}
  L: {works_in: days}
recipes:
  ale:
    steps:
      - {name: boil, units: {K: 1h}, turn_size: 10, holds: true, uses: {malt: 1}}
      - {name: yeast, after: [], units: {Y: 3h}, share: 0.1, holds: true, max_wait: 2h}
      - {name: ferment, after: [boil, yeast], units: {tank: 8h}, holds: true}
      - {name: can, units: {L: 3h}, transfer: all}
  water: {steps: [{name: soak, units: {tank: 1h}}]}
"""


@pytest.fixture
def hand():
    hand = Hand(BREWERY)
    hand.sim.floor.orders |= {name: Order(name, "ale", 20) for name in "AB"}
    return hand


def brew(hand):
    """Leaves A fermenting in T1 from 03:00."""
    answers = [hand.send("K", "A", "ale", "boil#1", quantity=10), hand.send("Y", "A", "ale", "yeast", quantity=2)]
    hand.wait(HOUR)
    answers += [hand.send("K", "A", "ale", "boil#2", quantity=10)]
    answers += [hand.send("T1", "A", "ale", "boil#1", action=Action.FILL, quantity=10)]
    answers += [hand.send("K", "A", "ale", "boil#2", quantity=10)]
    hand.wait(HOUR)
    answers += [hand.send("T1", "A", "ale", "ferment", quantity=20)]
    hand.wait(HOUR)
    return answers + [hand.send(tank, "A", "ale", "ferment", quantity=20) for tank in ("T2", "T1")]


def test_a_merge_waits_for_every_turn_and_branch_and_starts_where_the_turns_went(hand):
    yes, not_ready = Answer.ACCEPTED, Answer.BATCH_NOT_READY
    assert brew(hand) == [yes, yes, Answer.BUSY, yes, yes, not_ready, not_ready, yes]


def test_a_step_waits_for_its_material(hand):
    brew(hand)
    assert hand.send("K", "B", "ale", "boil#1", quantity=10) == Answer.INTERLOCK
    hand.wait(45 * HOUR)
    assert hand.send("K", "B", "ale", "boil#1", quantity=10) == Answer.ACCEPTED


def test_a_tank_is_kept_through_the_pause_of_the_step_that_draws_on_it(hand):
    brew(hand)
    hand.wait(8 * HOUR)
    assert hand.send("L", "A", "ale", "can", quantity=20) == Answer.ACCEPTED
    hand.wait(14.5 * HOUR)
    assert (hand.status("L").state, hand.status("T1").state) == (State.RUNNING, State.COMPLETE)
    hand.wait(HOUR)
    assert (hand.sim.floor.runs[-1].ended, hand.status("T1").state) == (START + 26 * HOUR, State.IDLE)


def test_a_cleaning_takes_the_skid_and_expires(hand):
    def clean(tank):
        return hand.send(tank, "", "water", CLEAN_STEP, action=Action.CLEAN)

    for tank in ("T1", "T2"):
        hand.send(tank, f"W{tank}", "water", "soak")
    hand.wait(3 * HOUR)
    assert hand.send("T1", "X", "water", "soak") == Answer.NOT_CLEAN
    assert (clean("T1"), clean("T2")) == (Answer.ACCEPTED, Answer.INTERLOCK)
    hand.wait(HOUR)
    assert (hand.send("T1", "X", "water", "soak"), clean("T2")) == (Answer.ACCEPTED, Answer.ACCEPTED)
    hand.wait(7 * HOUR)
    assert hand.send("T2", "Z", "water", "soak") == Answer.NOT_CLEAN


@pytest.mark.parametrize("policy", ["dispatch", "predictive"])
def test_a_policy_works_through_the_orders_and_breaks_no_rule(policy):
    orders = tuple(Order(name, "ale", 20) for name in "ABC")
    outcome = run_trial(Study(parse_plant(BREWERY), orders, datetime.fromtimestamp(START, UTC)), policy, 0).outcome
    assert (outcome.orders_completed, outcome.starts_refused, outcome.breaches) == (3, 0, ())
    assert sorted(slot.start_s for slot in outcome.steps if slot.step == "boil#1")[1] >= 48 * HOUR


def test_a_cleaning_for_another_recipe_costs_what_it_did():
    hand = Hand(LINE.replace("cost: 5}}", "cost: 5}, within: 1d}"))
    hand.send("R1", "A", "rinse", "rinse")
    hand.wait(2 * HOUR)
    assert hand.send("R1", "", "asked", CLEAN_STEP, action=Action.CLEAN) == Answer.ACCEPTED
    hand.wait(3 * HOUR)
    assert hand.send("R1", "B", "rinse", "rinse") == Answer.ACCEPTED
    assert _changeover_cost(hand.sim.floor) == 5
