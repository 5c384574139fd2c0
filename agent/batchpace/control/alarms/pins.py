"""Says what keeps a step from its pin."""

from collections.abc import Iterator

from batchpace.control.planning.planner import Planner
from batchpace.control.state.book import Book
from batchpace.control.state.snapshot import PlantState
from batchpace.model.calendars import downtime, next_shift
from batchpace.model.times import spell_time
from batchpace.scheduling.plan import Key


def why_missed(state: PlantState, book: Book, planner: Planner, key: Key) -> str:
    """Of all that lies past the pinned start, the latest."""
    override, slot = book.memory.override(key), planner.plan.slots.get(key)
    for unit in override.pinned_units or ():
        if unit in state.outages:
            return str(state.outages[unit])
    if override.pinned_start is None or slot is None:
        return ""
    at, cause = max(_bounds(state, book, planner, key, override.pinned_start))
    if at <= override.pinned_start:
        return "a changeover, a resource or a hold limit is in the way"
    return cause.replace("{when}", spell_time(at, book.plant.zone))


def _bounds(state: PlantState, book: Book, planner: Planner, key: Key, pinned: float) -> Iterator[tuple[float, str]]:
    plant, order, origin, slots = book.plant, book.open[key[0]], planner.origin, planner.plan.slots
    slot, tasks = slots[key], book.tasks(order)
    yield state.now, "that time has passed"
    yield order.release or 0.0, "it is not released until {when}"
    yield book.memory.override(key).refused_until or 0.0, "its start is refused until {when}"
    for before in filter(None, (slots.get((order.id, name)) for name in tasks.before[key[1]])):
        yield origin + before.end_s, f"{before.step} does not end until {{when}}"
    if calendar := tasks.steps[key[1]].starts_in:
        opens, _ = next_shift(plant, calendar, min(pinned, origin + slot.start_s))
        yield opens, f"the calendar {calendar} is closed until {{when}}"
    for unit in slot.units:
        for start, end in downtime(plant, unit):
            if start < pinned + slot.end_s - slot.start_s and end <= origin + slot.start_s + 1:
                yield end, f"{unit} is down until {{when}}"
        for other in slots.values():
            if other.order != order.id and unit in other.units and other.leaves_s <= slot.start_s + 1:
                yield origin + other.leaves_s, f"{unit} holds {other.order} until {{when}}"
