"""Reads the files of `batchpace schedule`."""

from dataclasses import replace
from pathlib import Path
from zoneinfo import ZoneInfo

from batchpace.api.scheduling import problem_of
from batchpace.files.order_file import load_orders
from batchpace.files.tables.options import TableOptions
from batchpace.files.tables.reader import log_note
from batchpace.files.yaml.plant_file import load_plant
from batchpace.model.errors import InputError
from batchpace.model.times import instant
from batchpace.scheduling.fjsplib import load_fjsplib
from batchpace.scheduling.milp.coverage import left_out
from batchpace.scheduling.plan import Method, Situation
from batchpace.scheduling.problem import Problem
from batchpace.scheduling.situation_files import load_pins, load_started


def read_problem(
    plant_file: Path,
    order_file: Path | None,
    start: str | None,
    pins: Path | None,
    started: Path | None,
    table: TableOptions,
) -> Problem:
    if order_file is None:
        if plant_file.suffix.lower() in (".yaml", ".yml", ".json"):
            raise InputError("a plant needs its orders: batchpace schedule PLANT ORDERS", plant_file)
        plant, zone = None, ZoneInfo("UTC")
        problem = load_fjsplib(plant_file, instant(start, zone))
    else:
        plant = load_plant(plant_file)
        zone, origin = plant.zone, instant(start, plant.zone)
        orders = load_orders(order_file, plant, origin, table)
        problem = problem_of(plant, orders, origin, order_file)

    table = replace(table, time_unit=table.time_unit or (None if plant else "s"))
    if started:
        problem = problem.at(Situation(started=load_started(started, problem, zone, table)))
    if pins:
        problem = problem.at(replace(problem.situation, pins=load_pins(pins, problem, zone, table)))
    return problem


def note_limits(problem: Problem, method: Method) -> None:
    if method == "milp" and (rules := left_out(problem.plant)):
        log_note(f"the MILP does not model {' or '.join(rules)}; its plans keep every rule, but may not be the best")
