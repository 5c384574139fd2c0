"""Promises on the live agent."""

import asyncio
import csv
import json
from datetime import datetime

from batchpace.examples import FOLDER
from batchpace.model.settings import Mode

RUSH = {"id": "RUSH", "recipe": "amber", "weight": 1000, "due": "2027-03-02T06:00"}


def short_horizon(plant):
    return plant.model_copy(update={"control": plant.control.model_copy(update={"horizon": 2})})


async def promises(console):
    async def read():
        found = {order["id"]: order["promise"] for order in (await console.get("orders"))["orders"]}
        return all(found.values()) and found

    return await console.until(read)


async def test_every_open_order_has_a_promise_in_the_api_and_the_csv(serve):
    async with serve(orders=10, mode=Mode.SHADOW, change=short_horizon) as console:
        found = await promises(console)
        assert len(found) == 10
        assert all(each["p05"] < each["p50"] < each["p90"] < each["p95"] for each in found.values())
        rows = list(csv.DictReader((await console.get("plan.csv")).splitlines()))
        assert {row["promise"] for row in rows if row["state"] == "queued"} < {each["p90"] for each in found.values()}
        assert all(row["promise"] and row["on_time"] for row in rows)


async def test_a_what_if_asked_twice_gets_one_answer_and_shows_who_pays(serve):
    async with serve(orders=8, mode=Mode.SHADOW) as console:
        end = (await promises(console))["R01"]["p90"]
        await console.do("POST", "orders", {"orders": [{"id": "DUE", "recipe": "amber", "weight": 50, "due": end}]})
        await console.until(lambda: not console.agent.controller.busy)
        first = await console.do("POST", "what-if", RUSH)
        await asyncio.sleep(1.1)
        assert await console.do("POST", "what-if", RUSH) == first
        assert max(first["promise"]["p05"], first["end"]) <= first["promise"]["p90"]
        assert len(first["chances"]) == 9
        assert any(each["after"]["p90"] > each["before"]["p90"] for each in first["chances"])


async def test_orders_behind_an_outage_with_no_end_get_no_date(serve):
    async with serve(orders=3, mode=Mode.SHADOW) as console:
        await promises(console)
        for unit in console.agent.controller.plant.placements("amber", "filter"):
            await console.do("PUT", f"units/{unit}/outage", {})
        found = (await console.get("orders/R01"))["promise"]
        assert (found["p90"], found["on_time"]) == (None, None)
        assert "nobody has said until when" in found["reason"]


async def test_due_times_that_weigh_nothing_are_warned_of(serve):
    async with serve(orders=1, mode=Mode.SHADOW) as console:
        assert (await console.get("state"))["cautions"] == []
        await console.do("POST", "orders", {"orders": [RUSH]})
        assert "`tardiness` no weight" in (await console.get("state"))["cautions"][0]


async def test_the_command_goes_on_from_the_journal_of_a_running_agent(serve, cli, tmp_path):
    async with serve(orders=3) as console:
        await console.run_for(2)
        await asyncio.sleep(0.3)
        live = (await promises(console))["R01"]
        (tmp_path / "more.csv").write_text("order,recipe\nNEW,amber\n")
        files = FOLDER / "resin" / "plant.yaml", tmp_path / "more.csv", "--journal", tmp_path / "agent.journal"
        outcome = await asyncio.to_thread(cli, "promise", *files, "--start", "2027-03-01", "--json")
        found = json.loads(outcome.out)
        orders = {each["order"]: each for each in found["orders"]}
        assert set(orders) == {"R01", "R02", "R03", "NEW"}
        live_s = (datetime.fromisoformat(live["p50"]) - datetime.fromisoformat(found["start"])).total_seconds()
        assert abs(orders["R01"]["p50_s"] - live_s) < 1800
        assert (await console.get("orders"))["total"] == 3
