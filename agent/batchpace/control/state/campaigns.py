"""Counts each unit's batches towards its major cleaning."""

import math
from dataclasses import replace

from batchpace.control.records import BatchCount
from batchpace.control.state.book import Book
from batchpace.control.state.loads import visit_of
from batchpace.model.loads import Load, Visit, loads_in


def batch_count(book: Book, unit: str) -> BatchCount:
    """With the latest batch or load that has entered the unit. The journal keeps the count of closed orders."""
    count = book.memory.unit(unit).batch_count
    if not book.plant.major_cleaning(unit):
        return count
    visits = [visit_of(stay) for stay in book.holdings.all_in(unit) if not stay.filling]
    leaves = max((each.leaves for each in visits if each.enters == count.entered), default=-math.inf)
    counted = Load([Visit(count.entered, leaves, count.order, each) for each in count.recipes], count.batches)
    is_settled = True
    for load in loads_in(book.plant, unit, (each for each in visits if each.enters > count.entered), counted):
        last = load.visits[-1]
        mates = tuple(recipe for recipe in load.recipes if recipe != last.recipe)
        count = BatchCount(load.batches, last.order, last.recipe, last.enters, mates)
        is_settled &= all(each.order not in book.open for each in load.visits if each not in counted.visits)
        if is_settled and count != book.memory.unit(unit).batch_count:
            book.memory.units.put(unit, replace(book.memory.unit(unit), batch_count=count))
    return count
