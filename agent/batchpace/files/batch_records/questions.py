"""Stops where a record's columns could be read in a way that gives other times, and names the flag that decides."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

from batchpace.files.batch_records.layout import BATCH, RecordLayout
from batchpace.files.batch_records.timings import Place, has_word
from batchpace.files.tables.header import Header, unit_in, words_in
from batchpace.model.errors import InputError
from batchpace.model.times import unit_seconds
from batchpace.model.wording import listing, quote

_NO_TIME = r"id|no|nr|number|seq|sequence|row|code|order|temp|temperature|ph|og|fg|abv|gravity|yield|weight|qty|cost"
_NO_PRODUCT = (
    r"operator|user|by|brewer|crew|team|shift|day|weekday|week|month|site|area|line|unit|tank|vessel|customer|supplier"
    r"|status|state|result|qc|comments?|notes?|remarks?|event|order|volume|weight|size|qty|quantity"
)


def check_layout(layout: RecordLayout, file: str) -> None:
    header = layout.header
    if "batch" not in layout.labels:
        header.locate([replace(BATCH, required=True)], file)
    for question in (*_open_steps(layout), *_open_ends(layout)):
        raise InputError(question, file, header.line)
    for rival in layout.rivals:
        one, other = (header.heading(place) for place in (layout.steps[""][rival.part], rival.place))
        if not has_word("utc", f"{one} {other}"):  # That is one time in two forms.
            number = "+".join(f"#{index + 1}" for index in rival.place)
            choice = header.options.hint("column", quote(f"{rival.part}={number}"))
            cause = f"{quote(one)} and {quote(other)} could each be the {rival.part}"
            raise InputError(f"{cause}; choose one, like {choice} for the second", file, header.line)
    if "recipe" not in layout.labels:
        batches = header.cells(layout.labels["batch"])
        for index in (index for index in layout.spare if may_be_product(header, index, batches, header.cells(index))):
            raise InputError(product_question(header, index, header.cells(index)), file, header.line)


def may_be_product(header: Header, index: int, batches: Sequence[str | None], cells: Sequence[str | None]) -> bool:
    """Whether a column gives each batch one name, and sorts them into groups."""
    pairs = {(batch, cell) for batch, cell in zip(batches, cells, strict=False) if batch and cell}
    names, named = {cell for _, cell in pairs}, {batch for batch, _ in pairs}
    is_text = any(re.search(r"[^\W\d]|^\d{5,}$", name) and ":" not in name for name in names)
    is_grouping = len(pairs) == len(named) >= 0.8 * len(set(filter(None, batches))) and 1 < len(names) <= len(named) / 2
    return is_text and is_grouping and not has_word(_NO_PRODUCT, header.headings[index])


def product_question(header: Header, index: int, cells: Iterable[str]) -> str:
    names = listing(filter(None, dict.fromkeys(cells)), 4)
    return _choice(
        header, f"the column {quote(header.headings[index])} tells batches apart ({names})", "recipe", [index]
    )


def _open_ends(layout: RecordLayout) -> Iterator[str]:
    """A step is taken to last until the next only if no column is left that could say how long it took."""
    header, steps = layout.header, [*layout.steps.items(), ("", dict[str, Place]())]
    for (step, parts), (_, following) in pairwise(steps if layout.kind != "events" else ()):
        if parts.keys() & {"end", "duration"}:
            continue
        cause, lengths = f"no column is known to give the end of {step or 'each row'}", list[int]()
        if "end" in following and not following.keys() & {"start", "duration"}:
            yield _choice(header, cause, f"{step} end", following["end"][-1:])
        for index in layout.spare:
            heading, cells = (
                header.headings[index],
                list(filter(None, header.cells(index))),
            )
            is_measured = has_word(_NO_TIME, heading) or (unit_in(heading) and not unit_seconds(unit_in(heading)))
            is_timed = cells and all(re.fullmatch(r"\d.*\d:\d\d.*|[\d:.,/ -]*\d ?[a-z]{0,7}", cell) for cell in cells)
            lengths += [index] if is_timed and not is_measured and step in words_in(heading) else []
        if lengths:
            part = "end" if len(max(header.cells(lengths[0]), key=len)) > len("100:00:00") else "duration"
            yield _choice(header, cause, f"{step} {part}".strip(), lengths)


def _open_steps(layout: RecordLayout) -> Iterator[str]:
    """A batch that has several rows in one unit has a column that tells them apart."""
    header, labels = layout.header, layout.labels
    if layout.kind != "steps":
        return
    keys = list(
        zip(*(header.cells(labels[name]) for name in ("batch", "step", "unit") if name in labels), strict=False)
    )
    is_open = "step" not in labels or layout.steps[""].keys().isdisjoint(("end", "duration"))
    for index in [*layout.spare, *(labels[name] for name in ["status"] if name in labels)] if is_open else ():
        cells = header.cells(index)
        is_telling = len(set(zip(keys, cells, strict=False))) > 1.25 * len(set(keys)) and 2 * len(set(cells)) <= len(
            cells
        )
        if is_telling and not has_word("operator|user|by|shift", header.headings[index]):
            cause = f"a batch has several rows that differ in {quote(header.headings[index])}"
            yield _choice(header, cause, "event" if "step" in labels else "step", [index])


def _choice(header: Header, cause: str, name: str, indices: Sequence[int]) -> str:
    hint, headings = header.options.hint, [header.heading((index,)) for index in indices]
    use, ignore = hint("column", quote(f"{name}={headings[0]}")), (hint("ignore-column", quote(h)) for h in headings)
    return f"{cause}; say {use} if that is right, or else {' '.join(ignore)}"
