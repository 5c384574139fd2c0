"""Requests about units: their service, their mode and their sensors."""

from dataclasses import replace

from batchpace.control import requests
from batchpace.control.drivers.plant import Drivers
from batchpace.control.effects import Effect
from batchpace.control.handlers.checks import Handled, check_among, in_future, known_unit, open_order
from batchpace.control.records import SensorUse
from batchpace.control.requests import Refusal
from batchpace.control.state.book import Book
from batchpace.control.state.cleanings import batch_count, since_last_batch
from batchpace.control.state.outages import unplanned_batch
from batchpace.control.state.sensors import plant_sensors
from batchpace.control.state.units import Modes
from batchpace.model.settings import Mode
from batchpace.model.times import spell_time
from batchpace.model.wording import listing


def take_out(book: Book, request: requests.TakeOutOfService, now: float) -> Handled:
    unit = known_unit(book.plant, request.unit)
    until = None if request.until is None else in_future(request.until, now, "the end of an outage")
    begins = in_future(request.begins, now, "an outage") if request.begins and request.begins > now else None
    if begins and until and until <= begins:
        raise Refusal("invalid", "the outage would end before it begins")
    if begins and unit in book.memory.out_of_service(now):
        raise Refusal("conflict", f"{unit} is out of service now; return it to service first")
    book.memory.units.put(unit, replace(book.memory.unit(unit), out_of_service=True, out_until=until, out_from=begins))
    book.replan_plant()
    times = {"from": begins, "until": until}
    how_long = "".join(f" {word} {spell_time(at, book.plant.zone)}" for word, at in times.items() if at)
    return Handled(f"{unit} was taken out of service{how_long}", unit=unit)


def put_back(book: Book, drivers: Drivers, request: requests.ReturnToService, now: float) -> Handled:
    """It undoes what people and the agent have done. What the plant itself shows is not theirs to undo."""
    unit, effects = known_unit(book.plant, request.unit), list[Effect]()
    lost, contested = unit in drivers.plcs and drivers.plcs[unit].lost_counters, unit == drivers.commands.contested
    condition, was_out = drivers.condition(unit, now), book.memory.unit(unit).out_of_service
    unreadable = condition.unreadable and not lost and f"{unit} cannot be read: {condition.unreadable}"
    in_the_way = unreadable or condition.stuck or unplanned_batch(book, condition)
    if not (lost or contested or was_out):
        if in_the_way:
            raise Refusal("conflict", f"{in_the_way}. That has to be put right at the plant")
        return Handled(unchanged=f"{unit} was in service already")
    if lost:
        effects += drivers.commands.abandon(unit)
        drivers.plcs[unit].trust_again()
    if contested:
        drivers.commands.end_contest()
    book.memory.units.put(unit, replace(book.memory.unit(unit), out_of_service=False, out_until=None, out_from=None))
    book.replan_plant()
    warnings = [f"It can still take no batch: {in_the_way}"] if in_the_way else []
    return Handled(f"{unit} was returned to service", effects, unit, warnings=warnings)


def count_batches(book: Book, drivers: Drivers, request: requests.CountBatches, now: float) -> Handled:
    unit = known_unit(book.plant, request.unit)
    if not (major := book.plant.major_cleaning(unit)):
        raise Refusal("invalid", f"the plant file gives {unit} no major cleaning")
    if (count := batch_count(book, unit)).batches == request.batches:
        return Handled(unchanged=f"{unit} had that count already")
    # The cleaning would pass for a major one.
    if count.batches < major.every <= request.batches and since_last_batch(book, drivers.condition(unit, now)):
        raise Refusal("conflict", f"an ordinary cleaning of {unit} has begun; do this once its next batch is in")
    book.memory.units.put(unit, replace(book.memory.unit(unit), batch_count=replace(count, batches=request.batches)))
    text = f"The batches in {unit} since its last major cleaning were set to {request.batches}, from {count.batches}"
    return Handled(text, unit=unit)


def place_sensor(book: Book, request: requests.PlaceSensor, now: float) -> Handled:
    plant, sensors, key = book.plant, book.memory.sensors, (request.home, request.signal)
    known_unit(plant, request.home)
    own = [signal for home, signal in plant_sensors(plant) if home == request.home]
    check_among(f"sensor of {request.home}", request.signal, own)
    if request.unit and request.order:
        raise Refusal("invalid", "give a sensor to a `unit` or to an `order`, not to both")
    unit = known_unit(plant, request.unit) if request.unit not in (None, request.home) and request.unit else ""
    use, name = SensorUse(unit, open_order(book, request.order).id if request.order else ""), " ".join(key)
    if use == sensors.get(key, SensorUse()):
        return Handled(unchanged=f"The sensor {name} was there already")
    if use == SensorUse():
        sensors.drop(key)
        return Handled(f"The sensor {name} is back in {request.home}", replans=False)
    if other := next(
        (home for (home, signal), each in sensors.items() if (signal, each) == (request.signal, use)), None
    ):
        raise Refusal(
            "conflict", f"{use.unit or use.order} has the {request.signal} sensor of {other}; take that back first"
        )
    sensors.put(key, use)
    return Handled(f"The sensor {name} was given to {use.unit or use.order}", replans=False)


def set_mode(book: Book, modes: Modes, request: requests.SetMode) -> Handled:
    units = list(book.plant.units) if request.unit is None else [known_unit(book.plant, request.unit)]
    capped = [unit for unit in units if not modes.allows(unit, request.mode)]
    if capped == units:
        which = request.unit or "every unit"
        raise Refusal("conflict", f"the plant file or the command line keeps {which} below {request.mode}")
    before = " or ".join(dict.fromkeys(modes.of(unit) for unit in units if unit not in capped))
    chosen = dict.fromkeys(book.plant.units if book.memory.losses else (), Mode.SHADOW)
    for unit, mode in (chosen | dict.fromkeys(units, request.mode)).items():
        book.memory.units.put(unit, replace(book.memory.unit(unit), mode=mode))
    for loss in list(book.memory.losses):
        book.memory.losses.drop(loss)
    which = request.unit or (f"{len(units) - len(capped)} of {len(units)} units" if capped else "every unit")
    kept = listing(f"{unit} at {modes.of(unit)}" for unit in capped)
    warnings = [f"The plant file or the command line keeps {kept}"] if capped else []
    return Handled(f"The mode of {which} was set to {request.mode}, from {before}", replans=False, warnings=warnings)
