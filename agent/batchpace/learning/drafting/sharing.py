"""Finds the units that hold several batches at once, and which batches may go in together."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from batchpace.files.batch_records.runs import PhaseRun
from batchpace.learning.drafting.routes import DraftStep, Routes
from batchpace.learning.phase_runs import grouped, loads_of


def room_of_shared(runs: Sequence[PhaseRun], kinds: Mapping[str, str]) -> tuple[set[str], dict[str, int]]:
    """Of the kinds of unit that often hold several batches: those where they start and end together, as in an oven.

    And for the rest, where they come and go one by one as in a cold room, how many batches the kind has held at once.
    """
    room, beside, together, total = (Counter[str]() for _ in range(4))
    for unit, own in grouped((run for run in runs if run.unit and not run.doubt), lambda run: run.unit).items():
        inside, counts = list[PhaseRun](), list[int]()
        for run in own:
            inside = [each for each in inside if each.end - run.start > (run.end - run.start) / 4] + [run]
            counts.append(len({each.batch for each in inside}))
        kind = kinds[unit]
        room[kind], total[kind] = room[kind] + max(counts), total[kind] + len(own)
        beside[kind] += sum(count > 1 for count in counts)
        together[kind] += sum(len({run.batch for run in load}) - 1 for load in loads_of(own))
    shared = [kind for kind in room if beside[kind] >= max(3, total[kind] / 10)]
    loaded = {kind for kind in shared if together[kind] >= 0.8 * beside[kind]}
    return loaded, {kind: room[kind] for kind in shared if kind not in loaded}


def note_loads(routes: Routes, units: set[str]) -> dict[str, dict[str, Any]]:
    """Gives one `load` to the steps that have shared one in these units. Returns the most that each unit took."""
    names = {
        step: f"{product} {step.name}" for product, steps in routes.items() for step in steps if not step.same_unit
    }
    step_of = {run: step for step in names for run in step.every_run if run.unit in units and not run.doubt}
    mates: dict[DraftStep, frozenset[DraftStep]] = {}
    found: dict[str, dict[str, Any]] = {}
    for unit, own in grouped(step_of, lambda run: run.unit).items():
        loads = loads_of(own)
        for steps in ({step_of[run] for run in load} for load in loads if load[1:]):
            mates |= dict.fromkeys(joined := frozenset(steps).union(*(mates.get(step, ()) for step in steps)), joined)
        most = max(sum(run.quantity or 0.0 for run in load) for load in loads)
        found[unit] = {"batches": max(map(len, loads))} | ({"capacity": most} if most else {})
    for step, group in mates.items():
        step.keys["load"] = min(names[each] for each in group)[:72]
    return found
