"""Counts each unit's batches towards its major cleaning."""

from dataclasses import replace

from batchpace.control.records import BatchCount, Stay
from batchpace.control.state.book import Book


def batch_count(book: Book, unit: str) -> BatchCount:
    """With the latest batch that has entered the unit. The journal keeps the count of closed orders."""
    count = book.memory.unit(unit).batch_count
    if not book.plant.major_cleaning(unit):
        return count
    stays = (stay for stay in book.holdings.all_in(unit) if stay.entered > count.entered and not stay.filling)
    is_settled = True
    for stay in sorted(stays, key=lambda stay: stay.entered):
        count, is_settled = _with(book, count, stay), is_settled and stay.order not in book.open
        if is_settled:
            book.memory.units.put(unit, replace(book.memory.unit(unit), batch_count=count))
    return count


def _with(book: Book, count: BatchCount, stay: Stay) -> BatchCount:
    if stay.order == count.order:
        return replace(count, entered=stay.entered)
    batches = book.plant.count_after(stay.unit, count.recipe, stay.recipe, count.batches)
    return BatchCount(batches, stay.order, stay.recipe, stay.entered)
