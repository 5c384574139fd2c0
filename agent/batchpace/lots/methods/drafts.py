"""A plan as the methods hold it: lots in sequence, with no times yet. The decoder gives them their times."""

from typing import Any, NamedTuple

import numpy as np

from batchpace.lots.methods.tables import NEVER, LotModel


def _layout(whole: str, real: str) -> np.dtype[Any]:
    return np.dtype([(n, np.int64) for n in whole.split()] + [(n, np.float64) for n in real.split()], align=True)


ENTRY = np.dtype([("stage", np.int16), ("lag", np.int16), ("mode", np.int32), ("size", np.float64)], align=True)
"""A lot. It draws at its position, and delivers after the next `lag` lots of its stage, which may overtake it."""
ROOM = _layout("strict", "aim")
"""The stock that a buffer is to stay under: where lots allow it, or with `strict`, or else the draft is not valid."""
SCORE = _layout("count", "makespan_s cost tie pace_s")
"""Of two drafts that are as fast and as cheap, the lower `tie` is better. `pace_s` is the units' mean last end."""
_SLOT = _layout(
    "stage lag mode position giver needs gives_from gives_to waiters next_waiter before bumps",
    "size drawn length_s gap_s floor_s start_s end_s ready_s drawn_s",
)
_SHELF = _layout("first count placed", "peak")


class Draft(NamedTuple):
    entries: Any
    """The first `score[0]["count"]` are in use."""
    rooms: Any
    """One for each stage."""
    score: Any


class Scratch(NamedTuple):
    """The decoder's workings, in which it leaves the times and the peak stocks."""

    slots: Any
    """The lots, stage by stage in the order of their draws."""
    order: Any
    """Position → slot."""
    shelves: Any
    """Stage → where its slots are."""
    last_on: Any
    """Unit → the slot of its last lot."""


def make_draft(model: LotModel, entries: Any, capacity: int = 0) -> Draft:
    """A draft of these entries or (stage, lag, mode, size) rows, with room for `capacity` of them."""
    draft = Draft(np.zeros(max(capacity, len(entries)), ENTRY), np.zeros(len(model.stages), ROOM), np.zeros(1, SCORE))
    draft.entries[: len(entries)] = entries
    draft.rooms["aim"] = NEVER
    draft.score["count"] = len(entries)
    return draft


def used(draft: Draft) -> Any:
    return draft.entries[: draft.score["count"][0]]


def make_scratch(model: LotModel, capacity: int) -> Scratch:
    shelves, last_on = np.zeros(len(model.stages), _SHELF), np.zeros(len(model.units), np.int64)
    return Scratch(np.zeros(capacity, _SLOT), np.zeros(capacity, np.int64), shelves, last_on)
