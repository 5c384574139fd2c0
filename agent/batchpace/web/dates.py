"""The dates that go back to an ERP: a row for each order."""

from datetime import datetime

from batchpace.model.plant import Plant
from batchpace.web import exports
from batchpace.web.order_view import order_views
from batchpace.web.snapshots import Snapshot

COLUMNS = {
    "order": "text",
    "state": "text",
    "due": "time",
    "planned_start": "time",
    "planned_end": "time",
    "promise": "time",
    "on_time": "number",
    "committed": "time",
    "reason": "text",
}


def date_rows(plant: Plant, snapshot: Snapshot) -> list[dict[str, object]]:
    """Of the orders in memory. A time that has passed is the actual one."""
    view, starts = snapshot.view, dict[str, float]()
    times = [(step.start, step.order) for step in view.plan] + [(run.started, run.order) for run in view.runs.values()]
    for at, name in sorted(times):
        starts.setdefault(name, at)

    def moment(at: float | None) -> datetime | None:
        return None if at is None else datetime.fromtimestamp(round(at), plant.zone)

    return [
        {
            "order": order.id,
            "state": order.state,
            "due": moment(order.due),
            "planned_start": moment(starts.get(order.id)),
            "planned_end": moment(order.end if order.state in ("open", "finished") else None),
            "promise": moment(order.promise.p90 if order.promise else None),
            "on_time": order.promise and order.promise.on_time,
            "committed": moment(order.commitment.date if order.commitment else None),
            "reason": order.question or order.why_late or order.unplanned or (order.promise and order.promise.reason),
        }
        for order in order_views(plant, snapshot, sorted(view.orders.values(), key=lambda record: record.number))
    ]


def dates_csv(rows: list[dict[str, object]]) -> bytes:
    spelt = ({k: v.isoformat() if isinstance(v, datetime) else v for k, v in row.items()} for row in rows)
    return exports.to_csv(list(COLUMNS), spelt)
