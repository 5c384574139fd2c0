"""Requests that correct predictions: lab samples, and the re-fit that is on offer for a step."""

from dataclasses import replace

from batchpace.control import requests
from batchpace.control.handlers.checks import Handled, check_among, known_order, open_order
from batchpace.control.records import SampleRecord, StepRun
from batchpace.control.requests import PHONE_AHEAD_S, AdoptRefit, Refusal, UndoRefit
from batchpace.control.state.book import Book
from batchpace.control.state.experience import Experience
from batchpace.control.state.predictor import Predictor, RunningStep
from batchpace.model.operations import step_of
from batchpace.model.plant import Plant
from batchpace.model.times import spell_duration, spell_time
from batchpace.model.wording import listing

_FRESH_S = 120.0


def enter_sample(book: Book, predictor: Predictor, request: requests.LabSample, now: float) -> Handled:
    if over := _finished_step(book, predictor, request.order, request.step, request.at):
        return _keep(book, over, request, now)
    step = _modelled_step(book, predictor, request.order, request.step)
    run, model, zone = step.run, step.model, book.plant.zone
    assert model
    low, high = predictor.possible_values(run.key)
    if not low <= request.value <= high:
        scale = f" on the {model.scale} scale" if model.scale else ""
        raise Refusal("invalid", f"a sample of {model.signal} must be a number from {low:.4g} to {high:.4g}{scale}")
    if not run.started <= request.at <= now + PHONE_AHEAD_S:
        since = spell_time(run.started, zone)
        raise Refusal("invalid", f"a sample of {run.step} must have been taken between {since} and now")
    before = predictor.predict(now)[run.key]
    used = predictor.on_sample(run.key, min(request.at, now), request.value, now)
    text = f"{run.order} had {model.signal} {request.value:g} at {spell_time(request.at, zone)}"
    if not used:
        is_fresh = before.value is not None and now - request.at < _FRESH_S
        known = f"its estimate of {before.value:.4g}" if is_fresh else "the course of the batch at that time"
        warning = f"The filter has set the sample aside, as it lies too far from {known}"
        return Handled(f"{text}, which the filter set aside", warnings=[warning], replans=False)
    return Handled(f"{text}; {_moved(predictor.predict(now)[run.key].p50 - before.p50)}", replans=False)


def _keep(book: Book, run: StepRun, request: requests.LabSample, now: float) -> Handled:
    zone, known = book.plant.zone, book.memory.samples.get(run.key, ())
    if not run.started <= request.at <= now + PHONE_AHEAD_S:
        raise Refusal("invalid", f"{run.step} began at {spell_time(run.started, zone)}; give a time from then to now")
    if all((each.at, each.value) != (request.at, request.value) or each.withdrawn for each in known):
        book.memory.samples.put(run.key, (*known, SampleRecord(len(known) + 1, request.at, request.value, False)))
    text = f"{run.order} had {request.value:g} at {spell_time(request.at, zone)}"
    return Handled(f"{text}; {run.step} is over, so it is only kept on record", replans=False)


def withdraw_sample(book: Book, predictor: Predictor, request: requests.WithdrawSample, now: float) -> Handled:
    if over := _finished_step(book, predictor, request.order, request.step, now):
        known = book.memory.samples.get(over.key, ())
        if not any(each.number == request.number and not each.withdrawn for each in known):
            raise Refusal("unknown", f"{request.order} {over.step} has no sample {request.number}")
        marked = (replace(each, withdrawn=True) if each.number == request.number else each for each in known)
        book.memory.samples.put(over.key, tuple(marked))
        return Handled(f"Sample {request.number} of {request.order} {over.step} was withdrawn", replans=False)
    key = _modelled_step(book, predictor, request.order, request.step).run.key
    sample = next((each for each in predictor.samples(key) if each.number == request.number), None)
    if sample is None:
        raise Refusal("unknown", f"{request.order} {key[1]} has no sample {request.number}")
    before = predictor.predict(now)[key].p50
    predictor.withdraw_sample(key, sample, now)
    text = (
        f"The sample of {request.order} from {spell_time(sample.at, book.plant.zone)} ({sample.value:g}) was withdrawn"
    )
    return Handled(f"{text}; {_moved(predictor.predict(now)[key].p50 - before)}", replans=False)


def _moved(by_s: float) -> str:
    if abs(by_s) < 60:
        return "its predicted end stays as it was"
    return f"its predicted end is now {spell_duration(by_s)} {'later' if by_s > 0 else 'sooner'}"


def _finished_step(book: Book, predictor: Predictor, name: str, step: str | None, at: float) -> StepRun | None:
    """The step with a model that is over, if that is the one named, or ran at that time."""
    order, runs = known_order(book, name), book.runs(name).values()
    over = (run for run in runs if run.ended and run.key not in predictor.running)
    meant = (run for run in over if run.step == step or (step is None and run.started <= at < (run.ended or 0.0)))
    return next((run for run in meant if step_of(book.plant, order, run.step).model), None)


def _modelled_step(book: Book, predictor: Predictor, order: str, name: str | None) -> RunningStep:
    runs = (run for run in book.latest(open_order(book, order)) if name in (None, run.step))
    found = [step for run in runs if (step := predictor.running.get(run.key)) and step.model]
    if not found:
        raise Refusal("conflict", f"{order} is not running a step that has a model")
    if len(found) > 1:
        raise Refusal("invalid", f"{order} is running {listing(each.run.step for each in found)}; name the `step`")
    return found[0]


def refit(plant: Plant, experience: Experience, request: AdoptRefit | UndoRefit) -> Handled:
    key, name = (request.recipe, request.step), f"{request.recipe}/{request.step}"
    check_among("step", request.step, plant.recipes[check_among("recipe", request.recipe, plant.recipes)].named)
    record = experience.records.get(key)
    if isinstance(request, UndoRefit):
        if not (record and record.adopted):
            return Handled(unchanged=f"{name} has no re-fit to undo")
        experience.undo(key)
        return Handled(f"The re-fit of {name} was undone, and the plant file's times apply again")
    if not (record and (drift := record.drift)):
        raise Refusal("conflict", f"no re-fit of {name} is on offer")
    if request.factor is not None and request.factor != drift.factor:
        raise Refusal("conflict", f"the offer for {name} has changed to a factor of {drift.factor:g}")
    experience.adopt(key, drift)
    errors = f"{spell_duration(drift.error_s)} to {spell_duration(drift.refitted_error_s)}"
    return Handled(
        f"A re-fit of {name} was adopted: its times × {drift.factor:g}, which cuts the error held out from {errors}"
    )
