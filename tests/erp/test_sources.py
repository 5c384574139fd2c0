"""A live agent with uploads, a folder and a database."""

import csv
import io
import json
import os
import time
from pathlib import Path

import pytest
import sqlalchemy

import batchpace
from batchpace.control.requests import ReloadPlant
from batchpace.files.sql import query_csv, replace_rows
from batchpace.files.tables.options import Limits
from batchpace.model.erp import Erp
from batchpace.model.errors import InputError
from batchpace.model.settings import Mode
from batchpace.runtime import sources

MONDAY, TUESDAY = (Path(__file__).with_name(f"{day}.csv").read_bytes() for day in ("monday", "tuesday"))


@pytest.fixture
def following(serve, monkeypatch):
    monkeypatch.setattr(sources, "SETTLE_S", 0.05)

    def start(**erp):
        section = Erp.model_validate({"every": "0.05s", **erp})
        return serve(orders=0, mode=Mode.SHADOW, change=lambda plant: plant.with_fields(erp=section))

    return start


def open_orders(console):
    return {name for name, record in console.agent.controller.view().orders.items() if record.state == "open"}


def troubles(console):
    return " ".join(alarm.text for alarm in console.agent.controller.alarms.values() if alarm.kind == "erp")


async def test_tuesdays_sheet_is_previewed_and_then_taken_in(following):
    async with following() as console:
        await console.do("POST", "order-files", data=MONDAY)
        assert (await console.send("POST", "order-files", data=TUESDAY)).status == 409
        preview = await console.do("POST", "order-files/preview?known=update&missing=cancel", data=TUESDAY)
        actions = {each["order"]: each["action"] for each in preview["differences"]}
        assert actions == {"1002": "change", "1003": "cancel", "1004": "cancel", "1020": "add"}
        assert len(open_orders(console)) == 14
        receipt = await console.do("POST", "order-files?known=update&missing=cancel", data=TUESDAY)
        assert (receipt["added"], receipt["changed"], receipt["cancelled"]) == (["1020"], ["1002"], ["1003", "1004"])
        short = b"".join(TUESDAY.splitlines(keepends=True)[:8])
        assert (await console.send("POST", "order-files?known=update&missing=cancel", data=short)).status == 409
        await console.do("POST", "order-files?known=update&missing=cancel&confirm=true", data=short)
        rows = list(csv.DictReader(io.StringIO((await console.get("dates.csv")).lstrip("\ufeff"))))
        planned = [row for row in rows if row["state"] == "open"]
        assert (len(rows), len(planned)) == (15, 6)
        assert all("" < row["planned_start"] < row["planned_end"] for row in planned)


async def test_a_mapping_is_given_once(following):
    async with following() as console:
        mapping = {"columns": json.dumps({"order": "Auftrag", "recipe": "Sorte", "due": "Ende"}), "dates": "day-first"}
        await console.do("POST", "order-files", params=mapping, data=b"Auftrag;Sorte;Ende\nA;clear;01/04/2027\n")
    async with following() as console:
        await console.do("POST", "order-files", data=b"Auftrag;Sorte;Ende\nB;clear;02/04/2027\n")
        assert (await console.get("orders/B"))["due"].startswith("2027-04-02")


async def test_a_folder_is_followed_and_dates_go_back(following, tmp_path):
    (inbox := tmp_path / "inbox").mkdir()
    async with following(orders={"file": inbox}, dates_out={"file": tmp_path / "dates.csv"}) as console:
        await console.until(lambda: "there is no such file" in troubles(console))
        (inbox / "monday.csv").write_bytes(MONDAY)
        await console.until(lambda: len(open_orders(console)) == 14 and not troubles(console))
        (inbox / "tuesday.csv").write_bytes(b"".join(TUESDAY.splitlines(keepends=True)[:6]))
        await console.until(lambda: "it would cancel 9 of 14" in troubles(console))
        assert len(open_orders(console)) == 14
        await console.do("POST", "erp/confirm")
        assert open_orders(console) == {"1001", "1002", "1005", "1006"}
        (inbox / "tuesday.csv").write_bytes(TUESDAY)
        await console.until(lambda: len(open_orders(console)) == 13 and not troubles(console))
        await console.until(lambda: '"1020","open"' in (tmp_path / "dates.csv").read_text(encoding="utf-8"))
        (inbox / "monday.csv").unlink()
        os.utime(inbox / "tuesday.csv", (0, time.time() - 2 * 86400))
        await console.until(lambda: "is stale: tuesday.csv is 2 d old" in troubles(console))
        await console.agent.ask(ReloadPlant(console.agent.controller.plant.with_fields(erp=Erp()), "ann"))
        await console.until(lambda: not troubles(console))


@pytest.fixture(params=["sqlite", pytest.param("postgres", marks=pytest.mark.tools)])
def database(request, tmp_path, monkeypatch):
    url = f"sqlite:///{tmp_path}/erp.db" if request.param == "sqlite" else request.getfixturevalue("postgres")
    monkeypatch.setenv("ERP_URL", url)
    engine = sqlalchemy.create_engine(url, poolclass=sqlalchemy.NullPool)

    def run(statement):
        with engine.begin() as connection:
            result = connection.execute(sqlalchemy.text(statement))
            return result.all() if result.returns_rows else None

    run("DROP TABLE IF EXISTS jobs")
    run("CREATE TABLE jobs (id real, material text, qty numeric(9, 3), finish timestamp, status text)")
    run("INSERT INTO jobs VALUES (1, 'clear', 12.125, '2027-03-05 12:00', 'REL'), (2, 'amber', 20, NULL, 'REL')")
    return run


@pytest.mark.tools
@pytest.mark.parametrize("times", ['t0 AS "start", t0 + took AS "end"', 't0 AS "start", took AS duration'])
def test_a_plant_is_drafted_from_postgresqls_own_types(postgres, tmp_path, monkeypatch, times):
    monkeypatch.setenv("MES", postgres)
    (plant := tmp_path / "plant.yaml").write_text("erp: {url_env: MES}")
    (query := tmp_path / "phases.sql").write_text(f"""
        WITH phases AS (
            SELECT n::numeric(9, 2) AS lot, timestamptz '2027-03-01 06:00+01' + n * interval '3 days' AS t0,
                interval '26 hours' AS took FROM generate_series(1001, 1004) AS n)
        SELECT gen_random_uuid() AS id, lot, 'pale'::char(9) AS product, 'FV1' AS unit, 'ferment' AS phase, {times}
        FROM phases WHERE 'a' LIKE '%';  -- Each of them.
    """)
    result = batchpace.learn(plant, query, draft=True)
    assert [(row["step"], row["batches"], row["median_s"]) for row in result.rows()] == [("pale/ferment", 4, 26 * 3600)]
    assert result.as_json()["operations"][0]["batch"] == "1001"


async def test_a_query_is_followed_and_dates_go_to_a_table(following, database):
    query = """SELECT id AS "order", material, qty, finish AS due, status FROM jobs WHERE material LIKE '%'"""
    async with following(orders={"sql": query}, url_env="ERP_URL", dates_out={"table": "dates"}) as console:
        await console.until(lambda: open_orders(console) == {"1", "2"})
        first = await console.get("orders/1")
        assert (first["quantity"], first["due"][:16], first["from_erp"]) == (12.125, "2027-03-05T12:00", True)
        database("UPDATE jobs SET status = 'TECO' WHERE id = 2")
        database("INSERT INTO jobs VALUES (3, 'clear', 20, NULL, 'REL')")
        await console.until(lambda: open_orders(console) == {"1", "3"})

        def has_dates():
            try:
                rows = database('SELECT "order", state, planned_end IS NOT NULL FROM dates ORDER BY 1')
            except sqlalchemy.exc.DBAPIError:
                return False
            return rows == [("1", "open", True), ("2", "closed", False), ("3", "open", True)]

        await console.until(has_dates)
        database("DELETE FROM jobs")
        await console.until(lambda: "has no rows" in troubles(console))
        database("DROP TABLE jobs")
        await console.until(lambda: "the database says" in troubles(console))
        assert open_orders(console) == {"1", "3"}


def test_a_query_changes_nothing_and_a_table_of_the_erps_is_left_alone(database):
    url = os.environ["ERP_URL"]
    with pytest.raises(InputError):
        query_csv(url, "DELETE FROM jobs", Limits(10, 1000))
    with pytest.raises(InputError, match="is left alone"):
        replace_rows(url, "jobs", {"status": "text"}, [])
    with pytest.raises(InputError, match="more than the limit of 1 rows"):
        query_csv(url, "SELECT * FROM jobs", Limits(1, 1000))
    assert len(database("SELECT * FROM jobs")) == 2


@pytest.mark.tools
def test_no_message_holds_the_password(postgres):
    with pytest.raises(InputError, match="password authentication failed") as caught:
        query_csv(postgres.replace("s3cret", "wr0ng"), "SELECT 1", Limits(1, 1000))
    assert "wr0ng" not in str(caught.value)


async def test_proposed_batches_are_net_of_the_book_and_can_be_accepted(serve):
    demand = b"recipe,package,quantity,due,stock\npale,can,50,30d,5\npale,keg,20,30d,\n"
    async with serve("brewhouse", orders=1, mode=Mode.SHADOW) as console:
        (order,) = (await console.do("POST", "demand-files", data=demand))["orders"]
        assert (order["quantity"], order["step_quantities"]) == (10, {"can": 10, "keg": 0})
        await console.do("POST", "orders", {"orders": [order]})
        assert (await console.do("POST", "demand-files", data=demand))["orders"] == []
