"""The past as an agent's own journal tells it."""

from array import array
from functools import partial

import numpy as np

from batchpace.control.ledger.routes import plain_name
from batchpace.control.requests import LabSample
from batchpace.control.state.book import past_book
from batchpace.control.state.experience import why_untimed
from batchpace.control.state.stored import INPUTS, from_json
from batchpace.diagnostics import note
from batchpace.files.history.series import Samples, in_order
from batchpace.learning.past import NoEnd, Past, PastStep, Sensor
from batchpace.messages import Reading
from batchpace.model.plant import Plant
from batchpace.model.recipes import TURN_MARK
from batchpace.ports import Recording


def past_in(recording: Recording, plant: Plant) -> Past:
    """The steps are those that the agent's drivers found, with people's corrections."""
    past, strange = Past(), 0
    book = past_book(recording.rows(), plant)
    for run in book.all_runs():
        order, unit, name = book.memory.orders[run.order].order, next(iter(run.units), ""), plain_name(run.step)
        steps = plant.recipes[order.recipe].before if order.recipe in plant.recipes else {}
        step = name if name in steps else name.rpartition(TURN_MARK)[0]
        if step not in steps or unit not in (plant.placements(order.recipe, step) or [""]):
            strange += not order.maintains
            continue
        end, why = run.started if run.ended is None else run.ended, why_untimed(order, run, book.runs(order.id))
        why = NoEnd(why) if run.ended is None or run.end_unseen or "end" in run.assumed else why
        past.steps.append(PastStep(order.id, order.recipe, step, unit, run.started, end, order.quantity or None, why))
    if strange:
        note(
            f"the journal has steps that the plant file lacks, or has on other units, which are not used ({strange:,})"
        )
    past.steps.sort(key=lambda step: step.start)
    past.sensors = {sensor: partial(_in_order, pairs) for sensor, pairs in _readings(recording, plant, past).items()}
    return past


def _readings(recording: Recording, plant: Plant, past: Past) -> dict[Sensor, "array[float]"]:
    found: dict[Sensor, array[float]] = {}
    sampled = [step for step in past.steps if plant.step(step.recipe, step.step).model]
    for now, kind, content in recording.inputs():
        if INPUTS.get(kind) is Reading:
            reading = from_json(Reading, content)
            pair = reading.at or now, reading.value if reading.good else np.nan
            found.setdefault((reading.unit, reading.signal), array("d")).extend(pair)
        elif INPUTS.get(kind) is LabSample:
            sample = from_json(LabSample, content)
            for run in (run for run in sampled if run.batch == sample.order and run.start <= sample.at <= run.end):
                if sample.step in (None, run.step) and (model := plant.step(run.recipe, run.step).model):
                    found.setdefault((run.unit, model.signal), array("d")).extend((sample.at, sample.value))
    return found


def _in_order(pairs: "array[float]") -> Samples:
    return Samples(*in_order(*np.array(pairs).reshape(-1, 2).T))
