"""Every order that a journal knows, archived or not, without a controller."""

from collections.abc import Sequence

from batchpace.control.records import ArchivedOrder
from batchpace.control.state.book import Book
from batchpace.control.state.memory import Memory
from batchpace.control.state.stored import Row, from_json
from batchpace.model.plant import Plant
from batchpace.ports import ARCHIVE


def past_book(rows: Sequence[Row], plant: Plant) -> Book:
    book = Book(plant, Memory(row for row in rows if row[0] in ("orders", "facts", "recipes", "runs")))
    book.recall((from_json(ArchivedOrder, value) for table, _, value in rows if table == ARCHIVE and value), 0.0)
    return book
