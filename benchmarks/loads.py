"""Shared loads: generated ovens beside CP-SAT, and the pharma example. Prints a Markdown table for each part.

python benchmarks/loads.py [--part ovens pharma size] [--peer-budget 10]
"""

import argparse
import random
import statistics
import time
from dataclasses import replace
from datetime import UTC, datetime
from itertools import product

import psutil
from scheduling import Runner, table, verdict
from scheduling_instances import example
from scheduling_peer import WORKERS, cp_model

from batchpace.model.orders import Order
from batchpace.model.plant import Plant
from batchpace.runtime.worker import SolverWorker
from batchpace.scheduling.problem import build_problem

START, HOUR = datetime(2027, 3, 1, tzinfo=UTC), 3600
OVENS, BATCHES, CAPACITY = ("O1", "O2"), 4, 100


def ovens_of(count, term, seed=0):
    """Two ovens, nine recipes in three kinds of load, and releases that keep the ovens busy if loads are full."""
    rng = random.Random(seed)
    steps = ({"name": "dry", "units": {"oven": f"{rng.randint(8, 20)}h"}, "load": f"L{n % 3}"} for n in range(9))
    recipes = {f"P{n}": {"steps": [step]} for n, step in enumerate(steps)}
    units = {name: {"kind": "oven", "batches": BATCHES, "capacity": CAPACITY} for name in OVENS}
    plant = Plant.model_validate({"version": 1, "objective": {term: 1}, "units": units, "recipes": recipes})
    orders = []
    for number in range(count):
        release = START.timestamp() + HOUR * rng.randint(0, 3 * count)
        due, recipe = release + HOUR * rng.randint(15, 45), rng.choice(list(recipes))
        orders.append(Order(f"O{number}", recipe, rng.randint(15, 50), release, due, rng.randint(1, 3)))
    return build_problem(plant, orders, START)


def peers_cost(problem, budget_s):
    """Each load is led by its longest order, in whole hours. Infinite if it finds no plan."""
    plant, model, horizon = problem.plant, cp_model.CpModel(), 25 * len(problem.orders)
    steps = {name: recipe.steps[0] for name, recipe in plant.recipes.items()}
    hours = {name: round(step.units["oven"].duration / HOUR) for name, step in steps.items()}
    orders = sorted(problem.orders, key=lambda order: -hours[order.recipe])
    starts = [model.new_int_var(round((order.release - START.timestamp()) / HOUR), horizon, "") for order in orders]
    ends = [model.new_int_var(0, horizon + 20, "") for _ in orders]
    loads, intervals, costs = [{} for _ in orders], [], []
    for number, order in enumerate(orders):
        leaders = [other for other in range(number + 1) if steps[orders[other].recipe].load == steps[order.recipe].load]
        for leader in leaders:
            joins = loads[leader][number] = model.new_bool_var("")
            model.add(starts[number] == starts[leader]).only_enforce_if(joins)
            model.add(ends[number] == starts[leader] + hours[orders[leader].recipe]).only_enforce_if(joins)
        model.add_exactly_one(loads[leader][number] for leader in leaders)
        model.add(ends[number] >= starts[number] + hours[order.recipe])
        leads = loads[number][number]
        intervals.append(model.new_optional_fixed_size_interval_var(starts[number], hours[order.recipe], leads, ""))
        model.add((late := model.new_int_var(0, horizon, "")) >= ends[number] - round(problem.due_s(order) / HOUR))
        costs.append(round(order.weight) * (late if plant.objective.tardiness else ends[number]))
    for leader, members in enumerate(loads):
        model.add(sum(members.values()) <= BATCHES * members[leader])
        model.add(sum(round(orders[n].quantity) * joins for n, joins in members.items()) <= CAPACITY * members[leader])
    model.add_cumulative(intervals, [1] * len(intervals), len(OVENS))
    model.minimize(sum(costs))
    solver = cp_model.CpSolver()
    solver.parameters.max_time_in_seconds, solver.parameters.num_workers = budget_s, WORKERS
    return solver.objective_value if solver.solve(model) in (cp_model.OPTIMAL, cp_model.FEASIBLE) else float("inf")


def ovens(runner, arguments):
    def row(count, term):
        problem = ovens_of(count, term)
        ours, theirs = statistics.median(runner.costs(problem, 1)), peers_cost(problem, arguments.peer_budget)
        return count, term, f"{ours:.0f}", f"{theirs:.0f}", verdict(ours <= 1.01 * theirs)

    headings = ["Orders", "Objective", "Ours in 1 s, median", "CP-SAT", "Within 1%"]
    table("Two ovens", headings, [row(*case) for case in product((25, 100), ("tardiness", "completion"))])


def pharma(runner, arguments):
    problem = example("pharma")
    costs, long = runner.costs(problem, 1), runner.solve(problem, 20).plan.cost.total
    median = statistics.median(costs)
    row = f"{median:.0f}", f"{min(costs):.0f} to {max(costs):.0f}", f"{long:.0f}", verdict(median <= 1.03 * long)
    table("Pharma", ["In 1 s, median", "Five seeds", "In 20 s", "Within 3%"], [row])


def size(runner, arguments):
    """Ten books of orders, each six weeks after the last."""
    problem, orders = example("pharma"), []
    for number, order in product(range(10), problem.orders):
        later = {name: at + number * 42 * 24 * HOUR for name in ("due", "latest_end") if (at := getattr(order, name))}
        orders.append(replace(order, id=f"{order.id}-{number}", **later))
    began = time.perf_counter()
    runner.solve(build_problem(problem.plant, orders, problem.start), 3)
    took_s, processes = time.perf_counter() - began, [psutil.Process(), *psutil.Process().children(recursive=True)]
    megabytes = sum(process.memory_info().rss for process in processes) / 1e6
    row = len(orders), f"{took_s:.1f}", f"{megabytes:.0f}", verdict(megabytes < 1000)
    table("Pharma, ten times the orders, 3 s", ["Orders", "Seconds, with the check", "MB", "Under 1 GB"], [row])


def main():
    parts = {"ovens": ovens, "pharma": pharma, "size": size}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--part", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--peer-budget", type=float, default=10, help="seconds")
    arguments = parser.parse_args()
    with SolverWorker() as worker:
        for name in arguments.part:
            parts[name](Runner(worker), arguments)


if __name__ == "__main__":
    main()
