"""Takes in the steps that had begun before the agent did."""

from dataclasses import replace

from batchpace.control.facts import Report
from batchpace.control.handlers.amending import amend
from batchpace.control.handlers.checks import Handled, known_order
from batchpace.control.requests import AddStarted
from batchpace.control.state.book import Book
from batchpace.model.wording import listing


def add_started(book: Book, request: AddStarted) -> Handled:
    """The file is read again at each restart, so what the journal knows of an order counts for more."""
    known = {each.order for each in request.reports if book.ledger.of(known_order(book, each.order).id)}
    known |= {each.order for each in request.reports if book.state(each.order) != "open"}
    new = [each for each in request.reports if each.order not in known]
    shown = [each for each in new if each.ended is None and book.plant.handshake_units.intersection(each.units)]
    reports: list[Report] = [each for each in new if each not in shown]
    warnings = [f"The journal knows {listing(sorted(known))} already, so their rows are passed over"] * bool(known)
    warnings += [f"{each.order} {each.step} is passed over: only the PLC says what runs there" for each in shown]
    amend(book, [replace(each, number=book.ledger.next_number + ahead) for ahead, each in enumerate(reports)])
    text = f"Steps of {listing(dict.fromkeys(each.order for each in reports))} had begun already" if reports else ""
    return Handled(text, warnings=warnings)
