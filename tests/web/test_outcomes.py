"""The API says what really happened."""

import base64
import csv
from datetime import datetime

import pytest

from batchpace.control.state import book
from batchpace.messages import UnitUnreadable
from batchpace.model.settings import Mode
from tests.web.processes import TOKENS, VIEWER


def with_unit(name, **values):
    return lambda plant: plant.with_fields(units=plant.units | {name: plant.units[name].model_copy(update=values)})


async def test_a_change_says_what_was_done_and_names_the_capped_units(serve):
    async with serve(change=with_unit("R2", mode=Mode.ADVISE)) as console:
        await console.do("PUT", "mode", {"mode": "shadow"})
        assert await console.do("PUT", "mode", {"mode": "auto"}) == {
            "done": "The mode of 5 of 6 units was set to auto, from shadow",
            "warnings": ["The plant file or the command line keeps R2 at advise"],
            "undo": None,
            "revision": None,
        }


async def test_if_match_refuses_a_stale_change_and_pins_that_still_fit_are_kept(serve):
    async with serve(mode=Mode.SHADOW, change=with_unit("R1", capacity=5)) as console:
        first = await console.send("GET", "orders/R01")
        values, stale = {"recipe": first.body["recipe"], "quantity": 1}, {"If-Match": first.headers["ETag"]}
        await console.do("PUT", "orders/R01", values, headers=stale)
        assert (await console.send("PUT", "orders/R01", values | {"weight": 2}, headers=stale)).status == 412
        await console.do("PUT", "orders/R01/steps/premix/pin", {"units": ["PM2"]})
        await console.do("PUT", "orders/R01/steps/react/pin", {"units": ["R1"]})
        outcome = await console.do("PUT", "orders/R01", values | {"quantity": 9})
        assert outcome["done"].startswith("R01 was changed: quantity from 1 to 9")
        assert outcome["warnings"] == ["The pin of react to R1 is dropped, as it no longer fits there"]
        assert [step["step"] for step in await console.steps(order="R01") if step["pin"]] == ["premix"]


async def test_refusing_a_perishable_batchs_next_step_warns_and_the_breach_stays_marked(serve):
    async with serve(orders=1) as console:
        await console.until(lambda: console.steps(state="running"))
        outcome = await console.do("PUT", "orders/R01/steps/react/refusal", {"for_s": 8 * 3600})
        assert "R01 overruns its hold limit after premix" in outcome["warnings"][0]
        await console.run_for(9)
        (premix,) = await console.steps(step="premix")
        assert premix["overheld_s"] > 3600
        assert (await console.steps(step="react"))[0]["state"] == "running"


async def test_an_early_approval_is_shown_with_its_end_and_its_risk(serve):
    async with serve(mode=Mode.ADVISE) as console:
        step = (await console.steps(step="premix"))[-1]
        outcome = await console.do("PUT", f"orders/{step['order']}/steps/premix/approval", {"units": step["units"]})
        assert "will need a person too" in outcome["warnings"][0]
        assert (await console.steps(order=step["order"], step="premix"))[0]["approved_until"].startswith(
            "2027-03-01T01:0"
        )


@pytest.mark.long
async def test_no_start_is_shown_before_the_predicted_end_of_the_step_before(serve):
    async with serve(orders=6) as console:
        compared = 0
        for _ in range(16):
            await console.run_for(0.7)
            steps = await console.steps()
            for running in (step for step in steps if step["prediction"]):
                later = [s["start"] for s in steps if s["order"] == running["order"] and s["state"] == "planned"]
                early = (datetime.fromisoformat(running["end"]) - datetime.fromisoformat(at) for at in later)
                assert all(by.total_seconds() <= 1 for by in early)
                compared += len(later)
        assert compared > 30


async def test_the_csv_has_the_queued_orders(serve):
    def short(plant):
        return plant.model_copy(update={"control": plant.control.model_copy(update={"horizon": 2})})

    async with serve(orders=12, mode=Mode.SHADOW, change=short) as console:
        rows = list(csv.DictReader((await console.get("plan.csv")).splitlines()))
        assert len({next(iter(row.values())) for row in rows}) == 12
        assert {row["waiting"] for row in rows if row["state"] == "queued"} == {"it is queued beyond the horizon"}


async def test_the_calendar_lists_what_needs_a_person_and_takes_the_token_as_a_password(serve, monkeypatch):
    for name, value in TOKENS.items():
        monkeypatch.setenv(name, value)
    async with serve(orders=2, mode=Mode.ADVISE) as console:
        refused = await console.send("GET", "tasks.ics")
        assert (refused.status, refused.headers["WWW-Authenticate"]) == (401, 'Basic realm="Batchpace"')
        basic = {"Authorization": "Basic " + base64.b64encode(f"any:{VIEWER}".encode()).decode()}
        assert (await console.send("GET", "state", headers=basic)).status == 401
        lines = (await console.do("GET", "tasks.ics", headers=basic)).split("\r\n")
        assert (lines[0], lines.count("BEGIN:VEVENT")) == ("BEGIN:VCALENDAR", 6)
        assert "SUMMARY:Approve R01 premix" in lines


async def test_archived_orders_are_still_listed_found_and_known(serve, monkeypatch):
    monkeypatch.setattr(book, "MOST_CLOSED", 1)
    monkeypatch.setattr(book, "_TIDY_EVERY_S", 0.0)
    async with serve(orders=0, mode=Mode.SHADOW) as console:
        orders = [{"id": name, "recipe": "amber"} for name in "ABCD"]
        await console.do("POST", "orders", {"orders": orders})
        for name in "ACD":
            await console.do("DELETE", f"orders/{name}")
        assert console.agent.controller.view().archived == {"cancelled": 2}
        page = await console.get("orders?offset=1&limit=2")
        assert (page["total"], [order["id"] for order in page["orders"]]) == (4, ["B", "C"])
        assert (await console.get("orders/A"))["state"] == "cancelled"
        monkeypatch.setattr(book, "_TIDY_EVERY_S", 3600.0)
        assert (await console.do("POST", "orders", {"orders": orders[:1]}))["known"] == ["A"]
        assert 'batchpace_orders{state="cancelled"} 3' in await console.get("/metrics")


async def test_readiness_needs_a_unit_that_can_be_read(serve, monkeypatch):
    async with serve(orders=0, mode=Mode.SHADOW) as console:
        assert (await console.send("GET", "/readyz")).status == 200
        monkeypatch.setattr(console.sim, "statuses", list)
        for unit in console.sim.plant.units:
            console.agent.tell(UnitUnreadable(unit, "its state is Bad"))

        async def faults():
            return (await console.send("GET", "/readyz")).body["faults"]

        assert await console.until(faults) == ["no unit can be read"]


@pytest.mark.parametrize("body", [{}, {"started": "2027-03-01T00:00"}])
async def test_a_unit_with_a_handshake_takes_no_report(serve, body):
    async with serve(mode=Mode.SHADOW) as console:
        answer = await console.send("PUT", "orders/R01/steps/premix/report", body)
        assert (answer.status, "handshake" in answer.body["error"]) == ((409, True) if body else (400, False))
