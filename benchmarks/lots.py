"""Lot sizing beside its targets, and beside pymoo (the `bench` extra).

    python benchmarks/lots.py [--part front --part large ...] [--seeds 10] [--checker PROGRAM]

`front` and `large` depend on the machine. The rest runs at counted work, and gives one result anywhere.
"""

import argparse
import json
import random
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import psutil
from pymoo.algorithms.moo.moead import ParallelMOEAD
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.moo.spea2 import SPEA2
from pymoo.core.problem import Problem
from pymoo.indicators.hv import HV
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from pymoo.util.ref_dirs import get_reference_directions

from batchpace.examples import FOLDER
from batchpace.files.tables.options import TableOptions
from batchpace.files.yaml.plant_file import load_plant
from batchpace.lots.checker import check
from batchpace.lots.demand_file import load_demand
from batchpace.lots.methods.construction import first_draft
from batchpace.lots.methods.front import Front
from batchpace.lots.methods.genes import Genome
from batchpace.lots.methods.tables import LotModel
from batchpace.lots.plan_file import Decision
from batchpace.lots.problem import LotProblem
from batchpace.lots.solve import SWARM_SIZE, SWARMS, solve, warm_up
from batchpace.scheduling.allowance import Allowance
from batchpace.scheduling.plan import Budget

CASE = FOLDER / "plasticiser"
START = datetime(2027, 3, 1, tzinfo=UTC)
TARGETS = ((54.59, 349.8), (54.85, 336.1), (55.64, 331.3), (56.66, 321.7))
BUDGET_S, EVALUATIONS = 10, 10_000
PEERS = {
    "NSGA-II": lambda: NSGA2(pop_size=SWARM_SIZE),
    "SPEA2": lambda: SPEA2(pop_size=SWARM_SIZE),
    "MOEA/D": lambda: ParallelMOEAD(get_reference_directions("uniform", 2, n_points=SWARM_SIZE)),
}


def table(title, rows):
    print(f"\n### {title}\n")
    for row in rows[0], ["---"] * len(rows[0]), *rows[1:]:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def verdict(met):
    return "yes" if met else "**no**"


def problem_of(plant_file, demand_file, **options):
    plant = load_plant(plant_file)
    return LotProblem(plant, load_demand(demand_file, plant, TableOptions())[0], START, **{"period": 24, **options})


def plan_command(plant_file, demand_file, *flags):
    """Runs `batchpace plan`. Gives its front as (hours, cost), the plans, and the peak memory of both processes."""
    command = [sys.executable, "-m", "batchpace", "plan", plant_file, demand_file, "--json", "--period", "24", *flags]
    with tempfile.TemporaryFile() as output:
        process, peak = psutil.Popen([*command, "--budget", f"{BUDGET_S}s"], stdout=output), 0
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, sum(p.memory_info().rss for p in (process, *process.children())))
            time.sleep(0.1)
        output.seek(0)
        result = json.load(output)
    counted = result["cost"] == "total"
    points = [(p["makespan_s"] / 3600, p["changeover_cost"] + counted * p["storage_cost"]) for p in result["front"]]
    return np.array(points), result["front"], peak / 1e6


class Spent(Exception):
    pass


class Trial(Problem):
    """Keeps every point that an optimiser has had evaluated, and stops it at a number of them or at a time."""

    def __init__(self, function, width, evaluations=np.inf, seconds=np.inf):
        super().__init__(n_var=width, n_obj=2, xl=0.0, xu=1.0)
        self.function, self.most, self.deadline = function, evaluations, time.perf_counter() + seconds
        self.points = np.empty((0, 2))

    def score(self, genes):
        if len(self.points) >= self.most or time.perf_counter() > self.deadline:
            raise Spent
        scores = self.function(genes)
        self.points = np.vstack([self.points, scores])[: int(min(self.most, 1e9))]
        return scores

    def _evaluate(self, x, out, *args, **kwargs):
        out["F"] = self.score(x)

    def run(self, name, seed):
        with suppress(Spent):
            if name in PEERS:
                minimize(self, PEERS[name](), ("n_gen", 10**6), seed=seed)
            else:
                for _ in SWARMS[name](self.score, self.n_var, SWARM_SIZE, np.random.default_rng(seed)):
                    pass
        ordered = self.points[np.lexsort(self.points.T[::-1])]
        return ordered[ordered[:, 1] < np.minimum.accumulate(np.r_[np.inf, ordered[:-1, 1]])]


def lot_trial(problem, **limits):
    """The swarms' genes and decoder. The objectives are hours and cost, in shares of the first draft's."""
    model = LotModel(problem)
    front = Front(model, first_draft(model, Allowance(1.0, counted=True)))
    genome, first = Genome(front), front.points()[0]
    trial = Trial(lambda genes: genome.evaluate(genes) / first, genome.width, **limits)
    return trial, first / (3600, 1)


def front(flags):
    rows = [["Method", *(f"{hours} h, {cost}" for hours, cost in TARGETS), "Met"]]
    for method in ("auto", "milp", *SWARMS):
        points, _, _ = plan_command(
            CASE / "plant.yaml", CASE / "demand.csv", "--cost", "changeover", "--method", method
        )
        best = [min((h for h, c in points if c <= cost + 0.05), default=np.inf) for _, cost in TARGETS]
        met = all(round(found, 2) <= hours for found, (hours, _) in zip(best, TARGETS, strict=True))
        rows.append([method, *(f"{hours:.3f} h" if hours < np.inf else "none" for hours in best), verdict(met)])
    table(f"Plasticiser, period 24, changeover cost, {BUDGET_S} s: the least makespan at each target's cost", rows)


def fuzzy(flags):
    rows = [["Confidence", "Plans", "Fastest (h)", "Cheapest", "Pass our checker", "Pass --checker"]]
    for confidence in (0.0, 0.25, 0.5, 0.75, 0.9, 1.0):
        problem = problem_of(CASE / "plant.yaml", CASE / "demand-fuzzy.csv", confidence=confidence)
        plans, other = solve(problem, Budget(work=1.0)), "not run"
        if flags.checker:
            with tempfile.NamedTemporaryFile("w", suffix=".json") as file:
                print(json.dumps(Decision(problem, plans, 1).as_json()), file=file, flush=True)
                command = [sys.executable, flags.checker, CASE / "plant.yaml", CASE / "demand-fuzzy.csv", file.name]
                other = verdict(subprocess.run(command, capture_output=True, check=False).returncode == 0)
        ends = f"{plans[0].makespan_s / 3600:.2f}", f"{plans[-1].cost('total'):.1f}"
        rows.append([confidence, len(plans), *ends, verdict(not any(check(problem, plan) for plan in plans)), other])
    table("Fuzzy demand, period 24, total cost", rows)


def hypervolume(flags):
    names, plasticiser = [*SWARMS, *PEERS], problem_of(CASE / "plant.yaml", CASE / "demand.csv")

    def volume(case, name, seed):
        if case == "plasticiser":
            trial, scale = lot_trial(plasticiser, evaluations=EVALUATIONS)
            return HV(ref_point=np.ones(2))((trial.run(name, seed) * scale - (54, 300)) / (16, 700))
        zdt = get_problem(case)
        return HV(ref_point=np.array([1.1, 1.1]))(Trial(zdt.evaluate, zdt.n_var, EVALUATIONS).run(name, seed))

    rows = [["Problem", "SMOPSO-II", "IMOPSO", *PEERS]]
    for case in ("zdt1", "zdt2", "zdt3", "plasticiser"):
        volumes = [[volume(case, name, seed) for seed in range(flags.seeds)] for name in names]
        rows.append([case, *(f"{np.mean(found):.3f} ± {np.std(found):.3f}" for found in volumes)])
    table(f"Hypervolume after {EVALUATIONS:,} evaluations: mean and deviation over {flags.seeds} seeds", rows)


def large_case(folder, units_per_step):
    """20 products through 4 steps, in about 200 lots. Gives the paths of the plant and the demand."""
    rng, names = random.Random(units_per_step), [f"P{n:02}" for n in range(20)]
    steps = [[f"U{step}{letter}" for letter in "ab"[:units_per_step]] for step in range(4)]
    units = {
        unit: {"capacity": rng.randint(16, 24), "min_load": 5, "changeover": f"wash {step}"}
        for step, group in enumerate(steps)
        for unit in group
    }
    pairs = [
        [
            {"from": a, "to": b, "time": f"{rng.randint(10, 120)}min", "cost": rng.randint(10, 60)}
            for a in names
            for b in names
            if a != b
        ]
        for _ in steps
    ]

    def step(number):
        return {
            "name": f"step {number}",
            "units": {unit: f"{rng.randint(120, 360)}min" for unit in steps[number]},
            "per_quantity": f"{rng.randint(4, 12)}min",
            "yield": rng.choice([0.9, 0.95, 1]),
            "storage": {"limit": rng.randint(16, 24), "cost": rng.randint(2, 10)},
        }

    recipes = {name: {"steps": [step(number) for number in range(4)]} for name in names}
    changeovers = {f"wash {number}": {"pairs": entries} for number, entries in enumerate(pairs)}
    plant_file, demand_file = folder / "plant.yaml", folder / "demand.csv"
    plant_file.write_text(json.dumps({"version": 1, "units": units, "changeovers": changeovers, "recipes": recipes}))
    demand_file.write_text("recipe,quantity\n" + "".join(f"{name},{rng.randint(22, 48)}\n" for name in names))
    return plant_file, demand_file


def large(flags):
    rows = [["Units a step", "Method", "Plans", "Lots", "Fastest (h)", "Cheapest", "Hypervolume", "MB", "Met"]]
    for units_per_step in (1, 2):
        with tempfile.TemporaryDirectory() as folder:
            files = large_case(Path(folder), units_per_step)
            runs = {method: plan_command(*files, "--method", method) for method in ("auto", *SWARMS)}
            trial, scale = lot_trial(problem_of(*files), seconds=BUDGET_S)
        runs["NSGA-II"] = trial.run("NSGA-II", 0) * scale, None, None
        every = np.vstack([points for points, _, _ in runs.values()])
        low, span = every.min(axis=0), 1.1 * np.ptp(every, axis=0)
        volumes = {name: HV(ref_point=np.ones(2))((run[0] - low) / span) for name, run in runs.items()}
        for name, (points, plans, megabytes) in runs.items():
            lots, memory = (len(plans[0]["lots"]), f"{megabytes:.0f}") if plans else ("", "")
            met = verdict(volumes[name] > volumes["NSGA-II"] and megabytes < 500) if name == "auto" else ""
            ends = f"{points[0, 0]:.1f}", f"{points[-1, 1]:,.0f}"
            rows.append([units_per_step, name, len(points), lots, *ends, f"{volumes[name]:.3f}", memory, met])
    table(f"20 products, 4 steps, total cost, {BUDGET_S} s. Target: auto under 500 MB and ahead of NSGA-II", rows)


def costs(flags):
    rows = [["Cost minimised", "Plan", "Makespan (h)", "Changeovers", "Storage", "Both", "Lots"]]
    problem = problem_of(CASE / "plant.yaml", CASE / "demand.csv")
    for kind, title in (("changeover", "changeovers only"), ("storage", "storage only"), ("total", "both")):
        plans = solve(replace(problem, cost=kind), Budget(work=5.0))
        for name, plan in (("fastest", plans[0]), ("cheapest", plans[-1])):
            figures = (f"{cost:.1f}" for cost in (plan.changeover_cost, plan.storage_cost, plan.cost("total")))
            rows.append([title, name, f"{plan.makespan_s / 3600:.2f}", *figures, len(plan.lots)])
    table("Plasticiser, period 24: the two ends of the front under each cost", rows)


def main():
    parts = {part.__name__: part for part in (front, fuzzy, hypervolume, large, costs)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--part", action="append", choices=parts, help="by default, all")
    parser.add_argument("--seeds", type=int, default=10, help="for the hypervolumes")
    parser.add_argument("--checker", help="a Python program that takes PLANT DEMAND FRONT.json, and exits 0 if valid")
    flags = parser.parse_args()
    warm_up()
    for name in flags.part or parts:
        parts[name](flags)


if __name__ == "__main__":
    main()
