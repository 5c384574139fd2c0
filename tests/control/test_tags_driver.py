"""Units that are followed by ordinary tags, however untidy those are."""

import math

import pytest

from batchpace.control.requests import AddOrders, LinkBatch, WithdrawReport
from batchpace.messages import Command, Go, Link, Reading, TagValue
from batchpace.model.orders import Order
from batchpace.model.settings import Mode
from tests.control.followed import GRAVITY, HOUR, START, Followed, cellar

WHOLE = {"boil": ("K", 0, 2), "ferment": ("T1", 2, 12), "dryhop": ("T1", 12, 16)}


def boiled(batch="B1", **options):
    plant = Followed(options.pop("text", cellar()), **options)
    plant.run("K", batch, "CHARGE", 2)
    plant.empty("K")
    return plant


@pytest.mark.parametrize("tags", ["batch, step, state", "batch, step", "step", "step, state", "batch, state", "state"])
def test_any_subset_of_tags_gives_the_same_steps(tags):
    plant = boiled(text=cellar(tags=tags))
    plant.run("T1", "B1", "FERMENT", 10)
    plant.show("T1", state="complete")
    plant.run("T1", "B1", "DRY_HOP", 4)
    plant.empty("T1")
    assert (plant.spans("B1"), plant.states(), plant.alarms()) == (WHOLE, {"B1": "finished"}, [])
    assert {run.assumed for run in plant.view.runs.values()} == {() if "batch" in tags else ("batch",)}
    assert not [write for write in plant.writes if isinstance(write, Command | Go)]


def test_shadow_mode_writes_nothing_at_all():
    assert boiled(mode=Mode.SHADOW).writes == []


def test_the_phases_of_a_step_may_come_in_any_order_and_twice():
    plant = Followed(cellar())
    for phase in ("Heat-Up", "charge", "HEAT 2", "30"):
        plant.run("K", "B1", phase, 0.5)
    plant.show("K", state="complete")
    assert plant.spans("B1") == {"boil": ("K", 0, 2)}
    assert plant.still_planned("B1") == ["ferment", "dryhop"]


@pytest.mark.parametrize("late", ["batch", "step", "state"])
def test_a_tag_that_comes_late_changes_nothing(late):
    plant, values = Followed(cellar(), ["B1", "B2"]), {"batch": "B2", "step": "CHARGE", "state": "running"}
    plant.show("K", then_s=20, **{tag: value for tag, value in values.items() if tag != late})
    plant.show("K", then_s=HOUR, **{late: values[late]})
    assert (plant.spans("B1"), plant.spans("B2")) == ({}, {"boil": ("K", 0, None)})
    assert list(plant.states()) == ["B1", "B2"]


@pytest.mark.parametrize("blank_s", [2, 30, 200])
def test_an_id_that_is_blank_between_phases_is_the_same_batch(blank_s):
    plant = boiled()
    plant.run("T1", "B1", "ferment", 10)
    plant.empty("T1", then_s=blank_s)
    assert plant.states() == {"B1": "open"}
    plant.run("T1", "B1", "dryhop", 1)
    assert [(step, end is None) for step, (_, _, end) in plant.spans("B1").items()][1:] == [
        ("ferment", False),
        ("dryhop", True),
    ]
    assert (plant.states(), plant.view.units["T1"].batch) == ({"B1": "open"}, ("B1", "dryhop"))


@pytest.mark.parametrize("flicker", [{"batch": "B2"}, {"batch": ""}, {"step": "dryhop"}, {"state": "complete"}])
def test_a_flicker_leaves_no_trace(flicker):
    plant = boiled(orders=["B1", "B2"])
    plant.run("T1", "B1", "ferment", 1)
    lines = len(plant.audit("step"))
    plant.show("T1", then_s=2, **flicker)
    plant.run("T1", "B1", "ferment", 1)
    assert (plant.spans("B1")["ferment"], plant.spans("B2")) == (("T1", 2, None), {})
    assert len(plant.audit("step")) == lines


def test_a_hold_after_a_flicker_does_not_end_the_step():
    plant = boiled()
    plant.run("T1", "B1", "ferment", 1)
    for state in ("held", "idle", "held"):
        plant.show("T1", state=state, then_s=1)
    plant.wait(60)
    assert (plant.spans("B1")["ferment"], plant.view.units["T1"].state) == (("T1", 2, None), "held")


def test_a_bad_tag_ends_nothing_and_raises_an_alarm():
    plant = boiled()
    plant.run("T1", "B1", "ferment", 1)
    plant.show("T1", step=None, then_s=300)
    assert plant.alarms() == ["T1 cannot be read: its step tag cannot be read: its quality is bad"]
    plant.show("T1", step="ferment")
    assert (plant.spans("B1")["ferment"], plant.alarms()) == (("T1", 2, None), [])


def test_a_skipped_step_is_not_planned_again():
    plant = Followed(cellar())
    plant.run("T2", "B1", "ferment", 10)
    assert plant.still_planned("B1") == ["dryhop"]
    plant.empty("T2", then_s=600)
    assert plant.states() == {"B1": "finished"}
    assert plant.view.runs["B1", "dryhop"].assumed == ("start", "end", "route")


def test_a_phase_that_maps_to_no_step_is_named_with_the_nearest():
    plant = boiled()
    plant.run("T1", "B1", "ferment", 10)
    plant.run("T1", "B1", "DRY_HOPPING", 0.1)
    assert "T1 shows the phase 'DRY_HOPPING', which maps to no step; the nearest is 'dryhop'" in plant.alarms()
    assert plant.still_planned("B1") == ["dryhop"]


@pytest.mark.parametrize("dated", [True, False])
def test_an_agent_that_starts_in_mid_batch_takes_the_source_times(dated):
    plant = Followed(cellar(), idle=False)
    values = {"batch": "B1", "step": "ferment", "state": "running"}
    plant.tick(*(TagValue("T1", tag, value, START - 3 * HOUR if dated else None) for tag, value in values.items()))
    run = plant.wait(120).runs["B1", "ferment"]
    assert (round((run.started - START) / HOUR), run.assumed) == ((-3, ()) if dated else (0, ("start",)))
    assert plant.still_planned("B1") == ["dryhop"]


@pytest.mark.parametrize("outage", ["link", "agent"])
def test_a_step_that_ends_unseen_is_ended_once(outage):
    plant = boiled()
    plant.run("T1", "B1", "ferment", 9)
    plant.tick(Link("plc", False))
    plant.now += HOUR
    plant.show("T1", step="dryhop", heard=False)
    plant.now += HOUR
    plant.reconnect() if outage == "link" else plant.restart()
    assert plant.spans("B1") == WHOLE | {"dryhop": ("T1", 12, None)}
    assert plant.still_planned("B1") == []


def test_the_next_batch_in_the_unit_ends_the_one_before():
    plant = boiled(orders=["B1", "B2"])
    plant.run("T1", "B1", "dryhop", 3)
    plant.tick(Link("plc", False))
    plant.now += 2 * HOUR
    plant.show("T1", batch="B2", step="ferment", heard=False)
    plant.now += HOUR
    plant.restart()
    assert plant.states() == {"B1": "finished", "B2": "open"}
    assert "end" in plant.view.runs["B1", "dryhop"].assumed


def test_an_order_is_known_by_its_batch_column():
    plant = boiled("24-117", orders=[Order("B1", "pale", batch="24-117")])
    assert (plant.spans("B1"), list(plant.states())) == ({"boil": ("K", 0, 2)}, ["B1"])
    assert "both B1 and B2 as 24-117" in plant.ask(AddOrders((Order("B2", "pale", batch="24-117"),), "planner"))


@pytest.mark.parametrize("how", [LinkBatch("X9", "B1", "ann"), AddOrders((Order("B2", "pale", batch="X9"),), "ann")])
def test_an_unplanned_batch_can_be_given_to_an_order(how):
    plant = boiled("X9")
    plant.run("T1", "X9", "ferment", 10)
    assert plant.view.orders["X9"].found
    assert not plant.ask(how)
    plant.restart()
    plant.run("T1", "X9", "dryhop", 4)
    plant.empty("T1")
    owner = "B1" if isinstance(how, LinkBatch) else "B2"
    assert (plant.spans(owner), plant.states()[owner]) == (WHOLE, "finished")
    assert "X9" not in plant.states()


def test_a_batch_is_not_linked_to_an_order_that_has_had_the_step():
    plant = boiled()
    plant.run("K", "X9", "CHARGE", 1)
    assert plant.ask(LinkBatch("X9", "B1", "ann")) == "B1 has had its boil already"
    assert "neither unplanned nor assumed" in plant.ask(LinkBatch("B1", "X9", "ann"))


def test_a_wrong_assumption_is_put_right_by_a_link():
    plant = Followed(cellar(tags="step"), ["B1", "B2"])
    plant.run("K", "", "CHARGE", 1)
    (taken,) = {order for order, _ in plant.view.runs}
    (other,) = {"B1", "B2"} - {taken}
    assert not plant.ask(LinkBatch(taken, other, "ann"))
    plant.wait(hours=1)
    plant.empty("K")
    assert (plant.spans(taken), plant.spans(other)) == ({}, {"boil": ("K", 0, 2)})
    assert plant.view.runs[other, "boil"].assumed == ()


def test_an_id_that_comes_round_again_is_another_batch():
    plant = boiled()
    plant.run("T1", "B1", "dryhop", 1)
    plant.empty("T1", then_s=30 * 24 * HOUR)
    plant.run("K", "B1", "CHARGE", 1)
    assert plant.states() == {"B1": "finished", "B1~2": "open"}


def test_with_a_batch_tag_alone_the_model_ends_the_step():
    plant = boiled(text=cellar(tags="batch", ferment=f"model: {GRAVITY}"))
    plant.show("T1", batch="B1")
    for minute in range(0, 11 * 60, 10):
        plant.read("T1", "gravity", 12 * math.exp(-math.log(4) * minute / 480))
        plant.wait(600)
    spans = plant.spans("B1")
    assert 10 <= spans["ferment"][2] <= 11
    assert spans["dryhop"][1] == spans["ferment"][2]
    assert plant.view.runs["B1", "dryhop"].assumed == ("start",)


def test_a_sensor_shows_a_batch_from_the_crossing_once_it_has_lasted():
    text = cellar(tags="").replace("K: {}", "K: {occupied: {signal: stirrer, above: 5, for: 2min}}")
    plant = Followed(text.replace("kind: tank,", "kind: tank, follow: operator"))
    for level, seconds in [(0, 350), (9, 60), (0, 300), (9, HOUR), (1, 60), (9, HOUR - 60), (0, 300)]:
        plant.read("K", "stirrer", level)
        plant.wait(seconds)
    assert plant.spans("B1") == {"boil": ("K", 0.2, 2.2)}


def test_an_abort_is_not_taken_for_an_end():
    plant = Followed(cellar())
    plant.run("K", "B1", "CHARGE", 1)
    plant.show("K", state="aborted")
    plant.empty("K")
    assert plant.states() == {"B1": "aborted"}


def test_people_correct_what_the_tags_showed_and_can_take_that_back():
    plant = boiled()
    assert not plant.report("B1", "boil", started=0.5)
    assert plant.spans("B1") == {"boil": ("K", 0.5, 2)}
    assert not plant.ask(WithdrawReport("B1", "boil", "ann"))
    assert plant.spans("B1") == {"boil": ("K", 0, 2)}


def test_a_reported_start_stands_until_the_tags_move():
    plant = Followed(cellar())
    assert not plant.report("B1", "boil", started=0)
    plant.wait(hours=1)
    assert plant.spans("B1") == {"boil": ("K", 0, None)}
    plant.run("K", "B1", "CHARGE", 1)
    plant.empty("K")
    assert plant.spans("B1") == {"boil": ("K", 0, 2)}


def test_a_batch_whose_recipe_is_a_guess_gets_no_command():
    text = cellar(tags="", tank="follow: handshake") + "  stout: {like: pale}\n"
    plant = Followed(text.replace("K: {}", "K: {tags: {batch: 's=b', step: 's=s', state: 's=t'}}"), [])
    plant.run("K", "X9", "CHARGE", 0.1)
    plant.show("K", state="complete")
    assert "the recipe of X9 is only assumed" in str(plant.view.waiting["X9", "ferment"])
    assert not plant.ask(LinkBatch("X9", "X9", "ann"))
    assert "cannot be read" in str(plant.view.waiting["X9", "ferment"])


def test_hours_of_history_in_one_tick_give_the_steps_that_they_would_have_live():
    plant = Followed(cellar(), ["B1", "B2"])
    plant.run("K", "B1", "CHARGE", 1)
    plant.tick(Link("plc", False))
    plant.wait(hours=5)
    idle, boiling = {"batch": "", "step": "", "state": "idle"}, {"batch": "B2", "step": "HEAT", "state": "running"}
    changes = [(2, idle), (2.5, idle | {"state": "running"}), (2.5003, idle), (3, boiling), (4.5, idle)]
    past = [TagValue("K", tag, value, START + at * HOUR) for at, values in changes for tag, value in values.items()]
    plant.tick(Link("plc", True), *plant.values.values(), *past)
    plant.wait(10)
    assert (plant.spans("B1"), plant.spans("B2")) == ({"boil": ("K", 0, 2)}, {"boil": ("K", 3, 4.5)})
    assert {run.assumed for run in plant.view.runs.values()} == {()}


def test_an_end_point_within_a_backlog_ends_the_step_when_it_was_passed():
    plant = boiled(text=cellar(tags="batch", ferment=f"model: {GRAVITY}"))
    began = plant.now
    plant.wait(hours=20)
    curve = [Reading("T1", "gravity", 12 * 0.25 ** (n / 60), began + 600 * n) for n in range(75)]
    risen = [Reading("T1", "gravity", 3.5, began + 600 * n) for n in range(75, 85)]
    plant.tick(TagValue("T1", "batch", "B1", began), *curve, *risen, TagValue("T1", "batch", "", began + 15 * HOUR))
    plant.wait(10)
    assert plant.spans("B1")["ferment"] == ("T1", 2, 12)


def test_an_unplanned_batch_that_is_already_complete_when_it_is_first_seen_fills_its_unit():
    plant = Followed(cellar())
    plant.show("K", heard=False, batch="X9", step="", state="complete")
    plant.restart()
    assert (list(plant.spans("X9")), plant.view.units["K"].state) == (["boil"], "complete")
    assert [task for task in plant.view.tasks if task.order == "B1" and task.advice == "now"] == []


@pytest.mark.parametrize("shown", [None, "pale", "stout"])
def test_a_guessed_recipe_stays_in_doubt_in_the_next_unit_unless_that_shows_it(shown):
    tank = "tags: {recipe: 's={unit}.recipe'}" if shown else ""
    plant = Followed(cellar(tank=tank) + "  stout: {like: pale}\n", [])
    plant.run("K", "X9", "CHARGE", 2)
    plant.empty("K")
    plant.run("T1", "X9", "FERMENT", 1, recipe=shown)
    assert plant.view.orders["X9"].order.recipe == (shown or "pale")
    assert ["recipe" in run.assumed for run in plant.view.runs.values()] == [not shown] * 2


@pytest.mark.parametrize("tags", ["batch, state", "batch, step"])
@pytest.mark.parametrize("is_over", [False, True])
def test_a_unit_that_shows_the_batch_late_joins_its_pool(tags, is_over):
    plant = Followed(cellar(tags=tags, ferment="pool: true"))
    plant.run("K", "B1", "CHARGE", 2)
    plant.empty("K")
    plant.run("T1", "B1", "FERMENT", 1)
    now = {"step": "", "state": "complete"} if is_over else {"step": "FERMENT", "state": "running"}
    plant.show("T1", **now)
    plant.show("T2", batch="B1", then_s=600, **now)
    assert plant.view.runs["B1", "ferment"].units == ("T1", "T2")


@pytest.mark.parametrize("tags", ["batch, state", "batch, step, state"])
def test_a_recipe_that_a_later_unit_shows_replaces_the_guess(tags):
    stout = "  stout: {steps: [{name: mash, units: {K: 2h}, phases: [CHARGE]}, {name: ferment, units: {tank: 9h}}]}\n"
    plant = Followed(cellar(tags=tags, tank="tags: {recipe: 's={unit}.recipe'}") + stout, [])
    plant.run("K", "X9", "CHARGE", 2)
    plant.empty("K")
    plant.run("T1", "X9", "FERMENT", 1, recipe="stout")
    assert (plant.alarms(), plant.view.orders["X9"].order.recipe) == ([], "stout")
    assert plant.spans("X9") == {"mash": ("K", 0, 2), "ferment": ("T1", 2, None)}


def test_a_unit_that_draws_a_pooled_batch_for_its_next_step_does_not_join_the_pool():
    text = cellar(tags="batch, state", ferment="pool: true")
    plant = Followed(text.replace("same_unit: true, duration: 4h", "units: {tank: 4h}, transfer: 30min"))
    plant.run("K", "B1", "CHARGE", 2)
    plant.empty("K")
    plant.run("T1", "B1", "FERMENT", 10)
    plant.run("T2", "B1", "DRYHOP", 0.2)
    assert [run.units for run in plant.view.runs.values()] == [("K",), ("T1",), ("T2",)]


def test_no_start_is_advised_in_a_unit_that_shows_an_unknown_batch_and_no_phase():
    plant = Followed(cellar(tags="batch, step"))
    plant.show("K", batch="X9", then_s=120)
    assert plant.alarms() == ["K holds X9, which matches no open order"]
    assert "now" not in [task.advice for task in plant.view.tasks]


def test_a_start_that_is_dated_by_such_a_row_is_assumed():
    plant = Followed(cellar(), idle=False)
    values = {"batch": "B1", "step": "ferment", "state": "running"}
    plant.tick(*(TagValue("T1", tag, value, START - 10 * HOUR, dated=False) for tag, value in values.items()))
    assert "start" in plant.wait(120).runs["B1", "ferment"].assumed
