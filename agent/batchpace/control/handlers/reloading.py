"""Whether the agent can go on with an edited plant file."""

from batchpace.control.handlers.checks import check_size
from batchpace.control.requests import Refusal
from batchpace.control.state.book import Book
from batchpace.control.state.cleanings import batch_count, dirtied_by
from batchpace.control.state.differences import differences
from batchpace.control.state.plant_in_force import misfits
from batchpace.model.errors import InputError
from batchpace.model.plant import Plant
from batchpace.model.wording import listing


def check_reload(book: Book, plant: Plant, journal_error: str) -> list[str]:
    """Gives what differs, or raises `Refusal`. It changes nothing."""
    if journal_error:
        raise Refusal("unavailable", f"the journal cannot be written: {journal_error}")
    memory = book.memory.copy()
    try:
        memory.claim(plant, is_edit=True)
    except InputError as error:
        raise Refusal("conflict", str(error)) from None
    trial = Book(plant, memory)
    faults = list(misfits(trial.plant, trial.open.values(), trial.batch))
    for unit in book.plant.units.keys() - plant.units.keys():
        faults += (
            f"unit {unit} holds {stay.order}" for stay in book.holdings.inside(unit) if stay.order not in book.open
        )
        if plant.units.keys() - book.plant.units.keys() and (state := _state_to_lose(book, unit)):
            faults.append(f"unit {unit} {state}, which it would forget under a new name")
    for unit in book.plant.shared_units.intersection(plant.units):
        if (count := len({stay.order for stay in book.holdings.inside(unit)})) > plant.units[unit].batches:
            faults += [f"unit {unit} holds {count} batches"] * (
                plant.units[unit].batches < book.plant.units[unit].batches
            )
    for unit in (name for name, old in book.plant.units.items() if plant.units.get(name, old).capacity < old.capacity):
        for stay in (stay for stay in trial.holdings.inside(unit) if stay.order in trial.open and not faults):
            check_size(trial, trial.batch(stay.order))
    if faults:
        raise Refusal("conflict", f"the agent goes on with the old plant file, since the {listing(faults, 5)}")
    return differences(book.filed, plant)


def _state_to_lose(book: Book, unit: str) -> str:
    if book.memory.unit(unit).out_of_service:
        return "is out of service"
    if dirtied_by(book, unit) is not None:
        return "is dirty"
    return "is counting batches to a major cleaning" if batch_count(book, unit).batches else ""
