"""A date that was given is kept."""

from datetime import UTC, datetime

import pytest

from batchpace.analysis.promises import promise
from batchpace.control.planning.commitments import favouring
from batchpace.control.records import Commitment
from batchpace.control.requests import AddOrders, CommitOrder
from batchpace.files.yaml.plant_file import parse_plant
from batchpace.model.orders import Order, fresh_from
from batchpace.model.settings import Mode
from batchpace.runtime import commitments
from batchpace.scheduling.problem import build_problem
from tests.control.rig import HOUR, Rig
from tests.web.test_promises import promises, short_horizon

ONE_TANK = """
version: 1
objective: {%s: 1}
control: {frozen: 0s}
units: {T: {}}
recipes: {ale: {steps: [{name: brew, units: {T: 10h}}]}}
"""


def ends(orders):
    return {order["id"]: order["end"] for order in orders if order["end"]}


@pytest.mark.parametrize("term", ["completion", "tardiness"])
def test_a_date_outweighs_rush_orders_across_a_restart_until_it_is_withdrawn(term):
    rig = Rig(ONE_TANK % term, [Order("FIRST", "ale", weight=500), Order("GIVEN", "ale", release=0)])
    rig.run_to(1)
    rig.ask(CommitOrder("GIVEN", "ann", rig.start + 31 * HOUR))
    rig.restart()
    rig.ask(AddOrders(tuple(Order(f"R{n}", "ale", weight=100, due=rig.start) for n in range(3)), "ann"))
    rig.run_to(3)
    assert rig.planned("GIVEN", "brew").end <= rig.start + 31 * HOUR
    rig.ask(CommitOrder("GIVEN", "ann"))
    assert rig.planned("GIVEN", "brew").end > rig.start + 49 * HOUR
    rig.ask(CommitOrder("GIVEN", "ann", rig.start + 21 * HOUR))
    assert rig.planned("GIVEN", "brew").end <= rig.start + 21 * HOUR


@pytest.mark.parametrize("change", [lambda plant: plant, short_horizon])
async def test_adding_takes_the_plan_that_was_shown(serve, change):
    async with serve("cellar", orders=20, mode=Mode.SHADOW, change=change) as console:
        await console.until(lambda: not console.agent.controller.busy)
        recipe = (await console.get("orders"))["orders"][0]["recipe"]
        for number, weight in enumerate((1, 30)):
            order = {"id": f"N{number}", "recipe": recipe, "quantity": 20, "due": "2027-03-25T12:00", "weight": weight}
            before, shown = ends((await console.get("orders"))["orders"]), await console.do("POST", "what-if", order)
            await console.do("POST", "orders", {"orders": [order]})
            await console.until(lambda: not console.agent.controller.busy)
            after = (await console.get("orders"))["orders"]
            expected = (
                before | {move["order"]: move["end_after"] for move in shown["moves"]} | {order["id"]: shown["end"]}
            )
            assert {name: end[:13] for name, end in ends(after).items()} == {n: end[:13] for n, end in expected.items()}
            assert after[-1]["promise"]["on_time"] == pytest.approx(shown["promise"]["on_time"], abs=0.05)
            assert all(each["promise"]["p90"] >= each["end"] for each in after if each["end"])


async def test_an_answer_that_no_longer_holds_is_shown_anew_first(serve):
    async with serve(orders=3, mode=Mode.SHADOW) as console:
        shown = await console.do("POST", "what-if", order := {"id": "NEW", "recipe": "amber"})
        for unit in console.agent.controller.plant.placements("amber", "filter"):
            await console.do("PUT", f"units/{unit}/outage", {"until": "2027-03-04T00:00"})
        refused = await console.send("POST", "orders", {"orders": [order]})
        assert (refused.status, (await console.get("orders"))["total"]) == (409, 3)
        assert refused.body["what_if"]["end"] > "2027-03-04" > shown["end"]
        await console.do("POST", "orders", {"orders": [order]})
        assert (await console.get("orders/NEW"))["end"][:13] == refused.body["what_if"]["end"][:13]


async def test_a_falling_chance_raises_an_alarm_with_its_cause(serve, monkeypatch):
    monkeypatch.setattr(commitments, "EVERY_S", 0.05)

    def alarms():
        return [alarm.text for alarm in console.agent.controller.alarms.values() if alarm.kind == "commitment"]

    async with serve(orders=3, mode=Mode.SHADOW) as console:
        await promises(console)
        assert (await console.send("PUT", "orders/R01/commitment", {"date": "2020-01-01T00:00"})).status == 400
        assert (await console.do("PUT", "orders/R01/commitment"))["warnings"] == []
        assert (await console.get("orders/R01"))["commitment"]["chance"] >= 0.88
        assert alarms() == []
        units = console.agent.controller.plant.placements("amber", "filter")
        for unit in units:
            await console.do("PUT", f"units/{unit}/outage", {"until": "2027-03-04T00:00"})
        await console.until(lambda: any("its chance is 0%" in text and "downtime" in text for text in alarms()))
        await console.do("DELETE", "orders/R01/commitment")
        await console.until(lambda: not alarms())


async def test_orders_that_are_queued_or_unplanned_count_as_late_with_a_reason(serve):
    async with serve(orders=0, mode=Mode.SHADOW, change=short_horizon) as console:
        orders = [{"id": f"L{n}", "recipe": "amber", "due": "2027-03-01T02:00"} for n in range(6)]
        await console.do(
            "POST", "orders", {"orders": [*orders, {"id": "OK", "recipe": "amber", "due": "2027-06-01T00:00"}]}
        )
        await promises(console)
        state = await console.get("state")
        queued = [order["why_late"] for order in state["orders"] if order["late"] and order["end"] is None]
        assert (state["late_orders"], len(queued) >= 3) == (6, True)
        assert all("queued" in why and "late" in why for why in queued)
        for unit in console.agent.controller.plant.placements("amber", "filter"):
            await console.do("PUT", f"units/{unit}/outage", {})
        late = [order["why_late"] for order in (await console.get("orders"))["orders"] if order["late"]]
        assert (len(late), all(late)) == (6, True)


def test_replanning_wins_nothing_back_for_orders_that_wait_for_nothing():
    tanks = ", ".join(f"T{n}: {{kind: tank}}" for n in range(6))
    text = (ONE_TANK % "tardiness").replace("T: {}", tanks).replace("{T: 10h}", "{tank: 10h}, spread: 0.2")
    plant, start = parse_plant(text), datetime(2027, 3, 1, tzinfo=UTC)
    orders = [Order(f"A{n}", "ale", due=start.timestamp() + 10.5 * HOUR) for n in range(6)]
    (alone,) = promise(plant, orders[:1], start).orders
    assert 0.5 < alone.on_time < 0.7
    assert {each.on_time for each in promise(plant, orders, start).orders} == {alone.on_time}


@pytest.mark.parametrize("term", ["completion", "tardiness"])
@pytest.mark.parametrize(("given_h", "latest_h"), [(30, 452), (470, 470), (900, 900)])
def test_the_solve_that_favours_a_date_keeps_every_order_fresh_for_its_due_time(term, given_h, latest_h):
    plant = parse_plant((ONE_TANK % term).replace("{ale: {", "{ale: {fresh_for: 2d, "))
    start = datetime(2027, 3, 1, tzinfo=UTC)
    now = start.timestamp()
    orders = [Order("GIVEN", "ale", due=now + 500 * HOUR), Order("OTHER", "ale", due=now + 100 * HOUR)]
    given = {"GIVEN": Commitment(now + given_h * HOUR, now, "ann", 0.0)}
    favoured = favouring(build_problem(plant, orders, start), given).orders
    assert [(fresh_from(plant, order) - now) / HOUR for order in favoured] == [452, 52]
    assert [order.latest_end for order in favoured] == [now + latest_h * HOUR, None]
