"""Constructs a first valid draft. It plans each product alone, and runs the products one after another."""

import math
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

import numpy as np

from batchpace.lots.methods.drafts import Draft, make_draft, used
from batchpace.lots.methods.front import timed
from batchpace.lots.methods.milp import Formulation
from batchpace.lots.methods.tables import NEVER, LotModel
from batchpace.lots.totals import MAX_LOTS
from batchpace.model.errors import InputError, InputErrors
from batchpace.model.wording import listing
from batchpace.scheduling.allowance import Allowance

_RANDOM_CUTS = 200
_MOST_EXACT_LOTS = 120

Rows = list[tuple[int, int, int, float]]


def first_draft(model: LotModel, allowance: Allowance) -> Draft:
    """Raises InputError for each product that it cannot make, with the step that is in the way."""
    parts, faults = [], []
    for product in range(len(model.recipes)):
        stages = model.stages_of(product)
        try:
            draft, proven = _draft_of(model, stages, allowance)
            if draft is None:
                raise InputError(_obstacle(model, stages, proven, allowance))
            parts.append(used(draft))
        except InputError as fault:
            faults.append(fault)
    if faults:
        raise InputErrors(faults)
    draft = make_draft(model, np.concatenate(parts))
    if not timed(model, draft):
        raise InputError("no plan was found in which every lot starts within its calendar in the next three years")
    return draft


def spread_draft(model: LotModel, first: Draft) -> Draft:
    """Like `first`, but in lots that are small enough to keep every parallel unit busy, where a product allows it."""
    parts = []
    for product in range(len(model.recipes)):
        stages = model.stages_of(product)
        smallest = min(model.modes[mode].most for stage in stages for mode in model.modes_of(stage))
        count = min(math.ceil(1 / smallest - 1e-9), 2 * max(map(model.fewest, stages)))
        rows = _equal_lots(model, stages, [count] * len(stages), 1.0)
        if rows and timed(model, draft := make_draft(model, rows[::-1])):
            parts.append(used(draft))
        else:
            parts.append(used(first)[np.isin(used(first)["stage"], stages)])
    return make_draft(model, np.concatenate(parts))


def fill(total: float, weights: Any, least: Any, most: Any) -> Any:
    """Sizes within their limits that add up to `total`, if any do, and are near the weights' shares of it."""
    sizes = np.clip(total * weights / weights.sum(axis=-1, keepdims=True), least, most)
    missing = total - sizes.sum(axis=-1, keepdims=True)
    room = np.where(missing > 0, most - sizes, sizes - least)
    return sizes + missing * room / np.maximum(room.sum(axis=-1, keepdims=True), 1e-300)


def _draft_of(model: LotModel, stages: list[int], allowance: Allowance) -> tuple[Draft | None, bool]:
    """A valid draft of one product; if there is none, whether the exact model has ruled out those with few lots."""
    for rows in chain(_even_cuts(model, stages), islice(_random_cuts(model, stages), _RANDOM_CUTS)):
        # With the last stage first, the decoder brings in each lot just before it is needed.
        if rows and timed(model, draft := make_draft(model, rows[::-1])):
            return draft, False
    proven = False
    for extra in (1, 4, 10):
        counts = {stage: max(model.fewest(each) for each in stages) + extra for stage in stages}
        if sum(counts.values()) > _MOST_EXACT_LOTS or allowance.left == 0:
            break
        formulation = Formulation(model, counts, None)
        found = formulation.any_draft(allowance.part(0.4))
        if found and timed(model, found):
            return found, False
        proven = formulation.program.proven and found is None
    return None, proven


def _even_cuts(model: LotModel, stages: list[int]) -> Iterator[Rows]:
    """Equal lots: first as few as each step can do with, then as many at every step, which needs no storage."""
    spans = model.totals(model.stages[stages[0]].product)
    fewest = [model.fewest(stage) for stage in stages]
    yield _equal_lots(model, stages, fewest, 1.0)
    largest = min(max(model.modes[mode].most for mode in model.modes_of(stage)) for stage in stages)
    sizes = sorted({model.modes[mode].least for stage in stages for mode in model.modes_of(stage)})
    for low, high in spans[:5]:
        least_count = math.ceil(low / largest - 1e-9)
        for count in range(least_count, min(least_count + 30, 2 * MAX_LOTS // len(stages))):
            for total in (low, *(count * size for size in sizes if low < count * size <= high)):
                yield _equal_lots(model, stages, [count] * len(stages), total)


def _equal_lots(model: LotModel, stages: list[int], counts: list[int], total: float) -> Rows:
    rows: Rows = []
    for stage, count in zip(stages, counts, strict=True):
        size = total / count
        modes = [
            mode
            for mode in model.modes_of(stage)
            if model.modes[mode].least - 1e-11 <= size <= model.modes[mode].most + 1e-11
        ]
        if not modes:
            return []
        busy_s = {mode: model.modes[mode].fixed_s + model.stages[stage].rate_s * size for mode in modes}
        ends = sorted((busy_s[mode] * (n + 1), mode) for mode in modes for n in range(count))
        rows += [(stage, 0, mode, size) for _, mode in ends[count - 1 :: -1]]
    return rows


def _random_cuts(model: LotModel, stages: list[int]) -> Iterator[Rows]:
    rng, spans = np.random.default_rng(0), model.totals(model.stages[stages[0]].product)
    while True:
        low, high = spans[rng.integers(len(spans))]
        total, rows = rng.choice([low, rng.uniform(low, high)]), Rows()
        for stage in stages:
            for _ in range(10):
                count = round(model.fewest(stage) * total * rng.uniform(1, 1.5)) + rng.integers(3)
                modes = rng.choice(rng.choice(model.modes_of(stage), rng.integers(1, 4)), min(count, MAX_LOTS))
                least, most = model.tables.modes["least"][modes], model.tables.modes["most"][modes]
                if least.sum() - 1e-11 <= total <= most.sum() + 1e-11:
                    sizes = fill(total, np.ones(len(modes)), least, most)
                    rows += [(stage, 0, mode, size) for mode, size in zip(modes, sizes, strict=True)]
                    break
        yield rows if len({row[0] for row in rows}) == len(stages) else []


def _obstacle(model: LotModel, stages: list[int], proven: bool, allowance: Allowance) -> str:
    """Names the first buffer without whose limit, and that of the later ones, simple lots would do."""
    limits, blamed = model.tables.stages["limit"], stages[0]
    recipe, kept = model.recipes[model.stages[blamed].product], limits.copy()
    timetabled = [step for step in model.problem.plant.recipes[recipe].steps if step.starts_in]
    calendars = listing(dict.fromkeys(str(step.starts_in) for step in timetabled))
    hours = f" and the next three years of `starts_in` ({calendars})" if timetabled else ""
    try:
        for blamed in reversed([stage for stage in stages[:-1] if limits[stage] < NEVER] or stages[:1]):
            limits[blamed] = NEVER
            if _draft_of(model, stages, allowance.part(0.0))[0]:
                break
        else:
            step = timetabled[0].name if timetabled else model.steps[blamed]
            return f"{recipe}, step {step}: no lots were found that suit the units' loads{hours}"
    finally:
        limits[:] = kept
    limit = model.problem.plant.step(recipe, model.steps[blamed]).storage.limit
    advice = "raise the limit or change the demand" + ("" if proven else ", or search longer with --budget")
    return (
        f"{recipe}, step {model.steps[blamed]}: no lots were found that pass to {model.steps[blamed + 1]} within the "
        f"storage limit of {limit:g}, given the loads of the two steps' units{hours}; {advice}"
    )
