"""Looks up the orders that closed long ago, which are in the journal and not in the controller's memory."""

from collections.abc import Iterable, Iterator

from batchpace.control import requests
from batchpace.control.controller import Controller
from batchpace.control.effects import Event, Recalled
from batchpace.control.records import ArchivedOrder, OrderRecord, OrderState
from batchpace.control.state.stored import from_json, to_json
from batchpace.messages import Reading, TagValue, UnitStatus
from batchpace.ports import Journal


def archived(journal: Journal, names: Iterable[str]) -> list[ArchivedOrder]:
    keys = {to_json(str, name) for name in names}
    return [from_json(ArchivedOrder, value) for value in journal.archived(keys)] if keys else []


def first_archived(journal: Journal, count: int, state: OrderState | None) -> list[OrderRecord]:
    return [from_json(ArchivedOrder, value).record for value in journal.first_archived(count, state)]


def recall(journal: Journal, controller: Controller, events: Iterable[Event]) -> list[Event]:
    """Brings back the orders that a tick's events name, so that none is made twice."""
    named = (name for event in events if not isinstance(event, Reading) for name in _named_in(event))
    names = (name for name in named if name and controller.may_be_archived(name))
    found = archived(journal, names)
    return [Recalled(tuple(found))] if found else []


def _named_in(event: Event) -> Iterator[str]:
    if isinstance(event, UnitStatus):
        yield event.batch
    elif isinstance(event, TagValue) and event.tag == "batch":
        yield event.value or ""
    elif isinstance(event, requests.AddOrders | requests.ChangeOrder):
        for order in event.orders if isinstance(event, requests.AddOrders) else (event.order,):
            yield from (order.id, *order.after, *order.after_start)
    elif isinstance(event, requests.ImportOrders):
        yield from (name for order in event.sheet.orders for name in (order.id, *order.after))
    elif isinstance(event, requests.Request):
        yield from (getattr(event, field, None) or "" for field in ("order", "new", "into"))
