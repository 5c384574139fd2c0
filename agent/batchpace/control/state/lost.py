"""Gives up the batches that have left a unit where they were to wait, and that no PLC shows."""

from collections.abc import Iterable, Iterator

from batchpace.control.facts import Lost
from batchpace.control.records import StepRun
from batchpace.control.state.book import Book
from batchpace.control.state.snapshot import PlantState
from batchpace.model.operations import placements_of
from batchpace.model.orders import Order


class LostBatches:
    def __init__(self) -> None:
        self.missed: dict[str, float | None] = {}
        """Order whose batch may be out of sight → when it was first missed."""

    def watch(self, names: Iterable[str]) -> None:
        self.missed |= dict.fromkeys(names)

    def review(self, book: Book, state: PlantState) -> Iterator[Lost]:
        for name, since in list(self.missed.items()):
            order = book.open.get(name)
            run = next((run for run in book.latest(order) if book.out_of_sight(order, run)), None) if order else None
            places = _where_it_would_be(book, order, run) if order and run else set()
            is_commanded = any(pending.command.batch == name for pending in book.memory.commands.values())
            # Only a PLC's silence means anything. Tags may show the batch late, and people report it later still.
            if run is None or not places.union(run.units) <= book.plant.handshake_units:
                del self.missed[name]
            elif since is None or not state.can_see(places) or is_commanded:
                self.missed[name] = state.now
            elif state.now - since > book.plant.control.heartbeat_timeout:
                yield Lost(order=name, at=state.now)


def _where_it_would_be(book: Book, order: Order, run: StepRun) -> set[str]:
    # A step that was not seen may still hold it, in any of its units.
    steps = [*book.tasks(order).later[run.step], *(() if run.units else [run.step])]
    return {unit for step in steps for unit in placements_of(book.plant, order, step)}
