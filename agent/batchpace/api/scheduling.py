"""Plans orders, in a solver process of its own."""

import sys
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace
from datetime import datetime
from importlib import import_module
from itertools import count
from pathlib import Path
from typing import get_args
from zoneinfo import ZoneInfo

from batchpace.api.inputs import Time, checked
from batchpace.api.schedule_result import ScheduleResult
from batchpace.diagnostics import note
from batchpace.files.order_file import load_orders
from batchpace.files.tables.options import TableOptions
from batchpace.files.yaml.plant_file import load_plant
from batchpace.model.errors import InputError
from batchpace.model.maintenance import maintenance_orders
from batchpace.model.orders import Order
from batchpace.model.plant import Plant
from batchpace.model.times import instant
from batchpace.model.wording import unknown
from batchpace.runtime.worker import SolverFailed, SolverWorker
from batchpace.scheduling.check.checker import check
from batchpace.scheduling.fjsplib import MOST_OPERATIONS, load_fjsplib
from batchpace.scheduling.incumbent import without_search
from batchpace.scheduling.milp.coverage import left_out
from batchpace.scheduling.plan import Budget, Method, Result, Situation
from batchpace.scheduling.problem import Problem, build_problem
from batchpace.scheduling.situation_files import load_pins, load_started
from batchpace.scheduling.timing.runner import use_compiled

_REPORT_EVERY_S = 5
_MOST_STEPS_UNCOMPILED = 100


def schedule(
    plant: Plant,
    orders: Iterable[Order],
    start: Time | None = None,
    *,
    budget_s: float = 1.0,
    seed: int = 0,
    method: Method = "auto",
) -> ScheduleResult:
    """The best plan that is found in `budget_s` seconds."""
    if not 0 < budget_s <= 86400:
        raise InputError("budget_s must be more than 0 and at most a day")
    if method not in get_args(Method):
        raise InputError(unknown("method", method, get_args(Method)))
    book = checked(plant, orders, start)
    problem = problem_of(plant, book.orders, book.start).at(Situation(started=book.started))
    with SolverWorker(lazy=True) as worker:
        return ScheduleResult(plant.name, problem, solved(worker, problem, budget_s, seed, method))


def problem_of(plant: Plant, orders: Iterable[Order], start: datetime, file: Path | None = None) -> Problem:
    problem = build_problem(plant, [*orders, *maintenance_orders(plant, start.timestamp())], start)
    if (steps := problem.size) > MOST_OPERATIONS:
        raise InputError(f"the orders have {steps} steps, and one plan takes {MOST_OPERATIONS} at most", file)
    return problem


def solved(worker: SolverWorker, problem: Problem, budget_s: float, seed: int, method: Method) -> Result:
    """The plan has passed the checker. Any failure is a `ChildProcessError`."""
    if method == "milp" and (rules := left_out(problem.plant)):
        note(f"the MILP does not model {' or '.join(rules)}; its plans keep every rule, but may not be the best")
    try:
        result = without_search(problem)
        if result is None:
            _prepare(worker, problem)
            result = worker.solve(problem, Budget(seconds=budget_s), seed=seed, method=method)
    except SolverFailed as failure:
        raise ChildProcessError(str(failure)) from None
    if faults := check(problem, result.plan):
        raise ChildProcessError(f"the plan failed its check: {faults[0]}")
    return result


def _prepare(worker: SolverWorker, problem: Problem) -> None:
    pool = ThreadPoolExecutor(2)
    preparing = [pool.submit(worker.prepare)]
    # The reasons of late orders time the plan many times over.
    needs_kernel = problem.size > _MOST_STEPS_UNCOMPILED and any(order.due is not None for order in problem.orders)
    if needs_kernel:
        preparing.append(pool.submit(_import_compiler))
    pool.shutdown(wait=False)
    for waited_s in count(_REPORT_EVERY_S, _REPORT_EVERY_S):
        if not wait(preparing, _REPORT_EVERY_S).not_done:
            break
        print(
            f"Waiting for the solver, which compiles once after installation: {waited_s} s of 10 to 15", file=sys.stderr
        )
    for each in preparing:
        each.result()
    if needs_kernel:
        use_compiled(with_futures=False)


def _import_compiler() -> None:
    """The slow part of loading a kernel. Compiling it is left to the worker."""
    import_module("batchpace.scheduling.compiled")


def read_problem(
    plant_file: Path,
    order_file: Path | None,
    start: str | None,
    pins: Path | None,
    started: Path | None,
    table: TableOptions,
) -> Problem:
    """From the files of `batchpace schedule`. Without orders, `plant_file` is a job shop."""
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
