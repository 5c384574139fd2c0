"""Whether promised dates are kept by the closed loop, and how long they take to work out.

    python benchmarks/promises.py [--part speed] [--part cellar ...] [--runs 67] [--first 0] [--keep FOLDER]

A run of the closed loop takes from 4 to 12 s. With `--keep`, each is stored as it ends, and is not made again.
"""

import argparse
import math
import pickle
import time
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np

from batchpace.analysis.promises import PLAN_BUDGET, promise, promises_of
from batchpace.control.controller import Controller
from batchpace.control.planning.outlook import Outlook
from batchpace.control.requests import AddOrders
from batchpace.examples import FOLDER
from batchpace.files.order_file import load_orders
from batchpace.files.yaml.plant_file import load_plant
from batchpace.model.settings import Mode
from batchpace.scheduling.plan import Budget
from batchpace.scheduling.problem import build_problem
from batchpace.scheduling.solve import solve
from batchpace_sim.harness import Harness
from batchpace_sim.operators import Operators
from batchpace_sim.outcome import completed_at
from batchpace_sim.plant import SimulatedPlant
from batchpace_sim.policies.trial import WORK, Trial

DAY = 86400
ASKED_ON_DAY = {"cellar": 14, "brewhouse": 14, "specialty": 3}
LEVELS = ("p05_s", "p50_s", "p90_s", "p95_s")


def example(name):
    plant = load_plant(FOLDER / name / "plant.yaml")
    start = datetime(2027, 3, 1, tzinfo=plant.zone)
    return plant, tuple(load_orders(FOLDER / name / "orders.csv", plant, start)), start


def closed_loop(name, seed):
    """Each order's end as a Unix time, what the agent knew part of the way, and the run's figures."""
    plant, orders, start = example(name)
    sim = SimulatedPlant(plant, start.timestamp(), seed)
    harness = Harness(sim, Controller(plant, Mode.AUTO, seed, Budget(work=WORK)))
    sim.floor.orders |= {order.id: order for order in orders}
    harness.operators = Operators(sim)
    harness.send(AddOrders(orders, "benchmark"))
    harness.run(until=sim.start + ASKED_ON_DAY[name] * DAY)
    outlook = pickle.dumps(harness.controller.outlook())

    def is_over():
        """Orders that are left when nothing has started for so long count as having missed every date."""
        return harness.controller.finished or sim.now - sim.floor.runs[-1].started > 1.5 * ASKED_ON_DAY[name] * DAY

    harness.run(stop=is_over)
    run = Trial(sim.outcome(orders), harness.controller.plan_changes)
    return {order.id: completed_at(sim.floor, order) or math.inf for order in orders}, outlook, run


def kept(name, seed, folder):
    file = folder and folder / f"{name}-{seed}.pickle"
    if file and file.exists():
        return pickle.loads(file.read_bytes())
    found = closed_loop(name, seed)
    if file:
        file.write_bytes(pickle.dumps(found))
    return found


def scores(found, ends):
    """A row for each order: whether it met each date, and with a due time its chance and whether it was on time.

    Last comes whether it ended before the 5% date. An order whose end is all but sure meets that date by ending on it.
    """
    origin, rows = found.start.timestamp(), []
    for each in found.orders:
        end_s, dates = ends[each.order] - origin, (getattr(each, level) for level in LEVELS)
        # A handshake takes a few seconds that no plan counts.
        met = [math.nan if at_s is None else end_s <= at_s + 60 for at_s in dates]
        timely = (math.nan,) * 2 if each.due_s is None else (each.on_time, end_s <= each.due_s + 60)
        rows.append([*met, *timely, math.nan if each.p05_s is None else end_s < each.p05_s - 60])
    return np.array(rows, float)


def calibration(name, seeds, folder):
    runs = [kept(name, seed, folder) for seed in seeds]
    from_files = promise(*example(name))
    for asked, tables in {
        "from files": [scores(from_files, ends) for ends, _, _ in runs],
        f"live, on day {ASKED_ON_DAY[name]}": [scores(promises_of(pickle.loads(o)), ends) for ends, o, _ in runs],
    }.items():
        rows, by_run = np.vstack(tables), [np.nanmean(table[:, 2]) for table in tables]
        shares = [f"{share:.0%}" for share in np.nanmean(rows, axis=0)]
        shares[2] += f" ± {100 * np.std(by_run, ddof=1) / math.sqrt(len(runs)):.0f}" if len(runs) > 1 else ""
        dated = int(np.isfinite(rows[:, 2]).sum())
        print(f"| {name} | {asked} | {len(runs)} | {dated} of {len(rows)} | {' | '.join(shares)} |", flush=True)


def speed():
    """The examples' orders, repeated up to 60, with the stock that these need."""
    print("| Plant | Steps | 1,000 futures of 60 orders, s |\n| --- | --- | --- |")
    for name in ASKED_ON_DAY:
        plant, orders, start = example(name)
        ample = {"stock": 1e6, "limit": math.inf, "shelf_life": None}
        materials = {material: spec.model_copy(update=ample) for material, spec in plant.materials.items()}
        plant = plant.with_fields(materials=materials)
        book = [replace(orders[n % len(orders)], id=f"N{n}", after=()) for n in range(60)]
        problem = build_problem(plant, book, start)
        outlook, times = Outlook(problem, solve(problem, PLAN_BUDGET).plan), []
        for _ in range(4):
            began = time.perf_counter()
            found = promises_of(outlook, 1000)
            times.append(time.perf_counter() - began)
        assert all(each.p90_s for each in found.orders)
        print(f"| {name} | {problem.size} | {np.median(times[1:]):.2f} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", action="append", choices=["speed", *ASKED_ON_DAY])
    parser.add_argument("--runs", type=int, default=67)
    parser.add_argument("--first", type=int, default=0, help="the first run's seed")
    parser.add_argument("--keep", type=Path)
    arguments = parser.parse_args()
    parts = arguments.part or ["speed", *ASKED_ON_DAY]
    if "speed" in parts:
        speed()
    if plants := [part for part in parts if part != "speed"]:
        print(
            "| Plant | Asked | Runs | Orders with a date | 5% | 50% | 90% | 95% | Mean chance | On time | Before 5% |"
        )
        print("| --- " * 11 + "|")
    for part in plants:
        calibration(part, range(arguments.first, arguments.first + arguments.runs), arguments.keep)
