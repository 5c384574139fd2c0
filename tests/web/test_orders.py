"""Orders through the API."""

import asyncio
import csv
import io
from urllib.parse import quote

from batchpace.control.requests import AddOrders
from batchpace.model.orders import Order
from batchpace.model.settings import Mode
from batchpace.ports import JournalError
from batchpace.web import plant_view

RUSH = {"id": "RUSH", "recipe": "amber", "weight": 9, "due": "2027-03-02T06:00"}


async def test_an_order_is_in_the_journal_when_accepted_and_sending_it_again_is_harmless(serve):
    async with serve() as console:
        assert (await console.do("POST", "orders", {"orders": [RUSH]}))["added"] == ["RUSH"]
        assert ("orders", '"RUSH"') in [row[:2] for row in console.agent.journal.rows()]
        repeats = await asyncio.gather(*(console.do("POST", "orders", {"orders": [RUSH]}) for _ in range(3)))
        assert repeats == [{"added": [], "known": ["RUSH"], "notes": []}] * 3

        clash = await console.send("POST", "orders", {"orders": [{"id": "B", "recipe": "clear"}, RUSH | {"weight": 2}]})
        assert (clash.status, (await console.get("orders"))["total"]) == (409, 5)
        assert [order["id"] for order in (await console.get("orders?offset=3&limit=1"))["orders"]] == ["R04"]


async def test_bad_requests_name_their_cause_and_change_nothing(serve):
    faults = [
        ({"recipe": "ambr"}, "did you mean 'amber'"),
        ({"weight": "9"}, "orders.0.weight"),
        ({"weight": -1}, "weight must be between"),
        ({"due": 1800000000}, "ISO 8601"),
        ({"due": "01/03/2027"}, "is not a time"),
        ({"dew": "2027-03-02"}, "orders.0.dew"),
        ({"id": "a\nb"}, "control character"),
        ({"after": ["nobody"]}, "not an order"),
    ]
    async with serve() as console:
        for change, cause in faults:
            answer = await console.send("POST", "orders", {"orders": [RUSH | change]})
            assert (answer.status, cause in answer.body["error"]) == (400, True), answer.body
        for text in (b"", b"{", b"\xff", b"[" * 10_000, b'{"orders": [{"id": "N", "recipe": "amber", "weight": NaN}]}'):
            answer = await console.send("POST", "orders", data=text, headers={"Content-Type": "application/json"})
            assert answer.status == 400
        for path in ("orders?limit=0", "orders?stat=open", "audit?kind=gossip", f"audit?before={10**30}"):
            assert (await console.send("GET", path)).status == 400
        for method, path in (("GET", "orders/X"), ("DELETE", "orders/X"), ("GET", "orders/X/trend"), ("GET", "/nil")):
            assert (await console.send(method, path)).status == 404
        assert (await console.send("PATCH", "orders")).status == 405
        assert (await console.get("orders"))["total"] == 4


async def test_times_are_on_the_plants_clock_and_a_doubtful_one_is_refused(serve):
    async with serve("cellar", orders=0) as console:
        order = {"id": "A", "recipe": "pale", "release": "2027-03-20T08:00", "due": "2027-04-20T06:00Z"}
        await console.do("POST", "orders", {"orders": [order]})
        stored = await console.get("orders/A")
        assert (stored["release"], stored["due"]) == ("2027-03-20T08:00:00+01:00", "2027-04-20T08:00:00+02:00")
        twice = await console.send("PUT", "orders/A", {"recipe": "pale", "due": "2027-10-31T02:30"})
        assert (twice.status, "happens twice" in twice.body["error"]) == (400, True)


async def test_a_begun_order_takes_a_new_due_date_with_the_values_that_were_read(serve):
    async with serve(orders=0) as console:
        await console.agent.ask(AddOrders((Order("A", "clear", release=console.sim.now - 0.3),), "test"))
        await console.until(lambda: console.steps(state="running"))
        read = await console.get("orders/A")
        values = {name: read[name] for name in ("recipe", "quantity", "release", "weight", "after")}
        await console.do("PUT", "orders/A", values | {"due": "2027-03-05T00:00"})
        assert (await console.get("orders/A"))["due"] == "2027-03-05T00:00:00+00:00"
        assert (await console.send("PUT", "orders/A", values | {"recipe": "amber"})).status == 409


async def test_any_id_can_be_reached_and_stays_text_in_a_spreadsheet(serve):
    ids = ["=HYPERLINK(1)", "-2+3", "@x", 'a/b?c#{d}%2F, "é"', "a;=1; @b"]
    async with serve(orders=0) as console:
        for name in ids:
            await console.do("POST", "orders", {"orders": [{"id": name, "recipe": "clear"}]})
        plan, audit = [await console.get(f"{name}.csv") for name in ("plan", "audit")]
        rows = list(csv.DictReader(io.StringIO(plan.removeprefix("\ufeff"))))
        assert {row["order"] for row in rows} == {"'=HYPERLINK(1)", "'-2+3", "'@x", ids[3], "a;'=1;' @b"}
        assert '"\'=HYPERLINK(1) was added"' in audit
        for name in ids:
            await console.do("DELETE", f"orders/{quote(name, safe='')}")
        assert [order["id"] for order in (await console.get("orders?state=cancelled"))["orders"]] == ids


async def test_a_file_is_imported_whole_or_not_at_all(serve):
    async with serve("cellar", orders=1) as console:
        file = b"order;recipe;due;colour\nN1;pale;01/04/2027;red\nC01;stout;02/04/2027;blue\n"
        doubtful = await console.send("POST", "order-files?name=week.csv", data=file)
        assert (doubtful.status, doubtful.body["error"].startswith("week.csv")) == (400, True)
        assert (await console.send("POST", "order-files?dates=day-first", data=file)).status == 409
        receipt = await console.do("POST", "order-files?dates=day-first&known=keep", data=file)
        assert (receipt["added"], receipt["known"], "colour" in receipt["notes"][0]) == (["N1"], ["C01"], True)
        assert (await console.get("orders/N1"))["due"].startswith("2027-04-01")
        assert (await console.get("orders/C01"))["recipe"] == "pale"


async def test_a_what_if_promises_a_date_names_who_pays_and_changes_nothing(serve):
    async with serve(orders=8, mode=Mode.SHADOW) as console:
        trial = await console.do("POST", "what-if", RUSH | {"weight": 1000})
        assert [step["step"] for step in trial["steps"]] == ["premix", "react", "filter"]
        assert trial["end"] == trial["steps"][-1]["end"] < trial["due"]
        assert trial["moves"][0]["end_after"] > trial["moves"][0]["end_before"]
        assert (await console.get("orders"))["total"] == 8
        assert "RUSH" not in str(await console.get("audit"))
        assert (await console.send("POST", "what-if", RUSH | {"id": "R01"})).status == 409
        assert (await console.send("POST", "what-if", RUSH | {"recipe": "x"})).status == 400


async def test_no_order_is_accepted_while_the_journal_fails(serve, monkeypatch):
    def full(batch):
        raise JournalError("the disk is full")

    async with serve() as console:
        monkeypatch.setattr(console.agent.journal, "write", full)
        answer = await console.send("POST", "orders", {"orders": [RUSH]})
        assert (answer.status, "disk is full" in answer.body["error"]) == (503, True)
        ready = await console.send("GET", "/readyz")
        assert (ready.status, ready.body) == (503, {"faults": ["the journal cannot be written"]})
        assert (await console.send("GET", "/healthz")).status == 200


async def test_the_state_is_bounded_however_long_the_book(serve, monkeypatch):
    monkeypatch.setattr(plant_view, "MOST_OPEN", 3)
    monkeypatch.setattr(plant_view, "MOST_CLOSED", 2)
    async with serve(orders=9, mode=Mode.SHADOW) as console:
        for number in range(1, 5):
            await console.do("DELETE", f"orders/R0{number}")
        state = await console.get("state")
        assert sorted(order["state"] for order in state["orders"]) == ["cancelled"] * 2 + ["open"] * 3
        assert (state["open_orders"], len(state["steps"])) == (5, 9)
