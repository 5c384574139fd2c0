"""Reads an order file."""

import csv
from datetime import datetime
from pathlib import Path

from batchpace.plant.orders import Order
from batchpace.plant.spec import Plant
from batchpace.plant.times import parse_duration


def load_orders(path: Path | str, plant: Plant, start: datetime) -> list[Order]:
    """The orders in a file. Times written as durations count from `start`."""

    def instant(text: str | None) -> float | None:
        return start.timestamp() + parse_duration(text) if text else None

    with Path(path).open(newline="", encoding="utf-8") as file:
        return [
            Order(
                row["order"],
                row["recipe"],
                float(row.get("quantity") or 0),
                instant(row.get("release")),
                instant(row.get("due")),
                float(row.get("weight") or 1),
                tuple((row.get("after") or "").split()),
            )
            for row in csv.DictReader(file)
        ]
