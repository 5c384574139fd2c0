"""Brings an older journal up to the present format. A step that has been released never changes."""

import json
import sqlite3
import zlib
from collections.abc import Callable, Iterator
from itertools import count
from typing import Any


def crc(name: str, key: str, value: str) -> int:
    """SQLite checks its own structure, but would not notice a changed digit in a command's number."""
    return zlib.crc32(f"{name}\n{key}\n{value}".encode())


def _name_tables_and_inputs(db: sqlite3.Connection) -> None:
    """Version 1 stored inputs under the names of Python classes."""
    for key, value in db.execute("SELECT key, value FROM memory WHERE name = 'wishes'").fetchall():
        change = "UPDATE memory SET name = 'overrides', crc = ? WHERE name = 'wishes' AND key = ?"
        db.execute(change, (crc("overrides", key, value), key))
    kinds = {
        "UnitStatus": "status",
        "Reading": "reading",
        "Steered": "steered",
        "ClockJumped": "clock",
        "AddOrders": "add_orders",
        "ChangeOrder": "change_order",
        "CancelOrder": "cancel_order",
        "ApproveStart": "approve",
        "RefuseStart": "refuse",
        "PinStep": "pin",
        "TakeOutOfService": "take_out",
        "ReturnToService": "put_back",
        "LabSample": "sample",
        "SetMode": "set_mode",
    }
    cases = " ".join(["WHEN ? THEN ?"] * len(kinds))
    db.execute(
        f"UPDATE inputs SET kind = CASE kind {cases} ELSE kind END", [name for pair in kinds.items() for name in pair]
    )


def _keep_facts(db: sqlite3.Connection) -> None:
    """Version 2 had each step as units showed it, and beside it what people had reported. Both become facts."""

    def rows(table: str) -> list[tuple[Any, Any]]:
        found = db.execute("SELECT key, value FROM memory WHERE name = ?", (table,)).fetchall()
        return [(json.loads(key), json.loads(value)) for key, value in found]

    def put(table: str, key: object, value: object) -> None:
        row = table, *(json.dumps(each, ensure_ascii=False, separators=(",", ":")) for each in (key, value))
        db.execute("INSERT OR REPLACE INTO memory VALUES (?, ?, ?, ?)", (*row, crc(*row)))

    numbers, orders = count(1), dict(rows("orders"))
    for name, archived in rows("archive"):
        facts = [_observation(run, archived["record"], next(numbers)) for run in archived["runs"]]
        put("archive", name, archived | {"facts": facts})
    runs = {tuple(key): run for key, run in sorted(rows("runs"), key=lambda row: row[1]["started"])}
    for (name, _), run in runs.items():
        put("facts", [name, number := next(numbers)], _observation(run, orders[name], number))
        if "recipe" in run.get("assumed", ()) and orders[name].get("found"):
            put("orders", name, orders[name] | {"guessed": True})
    for (name, step), report in rows("reports"):
        times: Iterator[float] = filter(None, map(report.get, ("started", "ended", "left")))
        at, number = runs[name, step]["started"] if (name, step) in runs else next(times), next(numbers)
        put(
            "facts",
            [name, number],
            report | {"kind": "report", "order": name, "step": step, "at": at, "who": "somebody", "number": number},
        )
    db.execute("DELETE FROM memory WHERE name = 'reports'")
    put("counters", "fact", next(numbers))


def _observation(run: dict[str, Any], record: dict[str, Any], number: int) -> dict[str, Any]:
    beat, units, assumed = run.get("started_beat", 0), run["units"], run.get("assumed", ())
    was_aborted = record["state"] == "aborted" and run["ended"] == run["left"]
    ending = ("aborted" if was_aborted else "unseen") if run.get("end_unseen") else "complete"
    return {
        "kind": "observation",
        "order": run["order"],
        "at": run["started"],
        "number": number,
        "unit": next(iter(units), ""),
        "source": "handshake" if beat or not units or run.get("end_unseen") else "tags",
        "step": run["step"],
        "shown": "" if "batch" in assumed else record["order"].get("batch") or run["order"],
        "ended": run["ended"],
        "ending": "" if run["ended"] is None else ending,
        "left": run["left"],
        "assumed": [each for each in assumed if each != "recipe"],
        "beat": beat,
        "commanded": units if len(units) > 1 or run.get("steerable") else [],
        "taken_over": not run.get("steerable"),
        "steered_to": run.get("steered_to"),
        "steered_at": run.get("steered_at"),
    }


_STEPS: list[Callable[[sqlite3.Connection], None]] = [_name_tables_and_inputs, _keep_facts]
"""The first goes from version 1 to 2, and so on."""
VERSION = len(_STEPS) + 1


def version_of(db: sqlite3.Connection) -> int:
    return int(db.execute("PRAGMA user_version").fetchone()[0])


def migrate(db: sqlite3.Connection) -> None:
    """In one transaction, so that a power cut leaves either version whole."""
    with db:
        db.execute("BEGIN IMMEDIATE")
        for step in _STEPS[version_of(db) - 1 :]:
            step(db)
        db.execute(f"PRAGMA user_version = {VERSION}")
