"""How long commands take from the shell, beside another build of Batchpace if one is named.

python benchmarks/commands.py [--part schedule late check first simulate] [--beside PROGRAM] [--runs 50]
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from batchpace.examples import FOLDER

OURS = [sys.executable, "-m", "batchpace"]
START = ("--start", "2027-03-01")


def example(name):
    return FOLDER / name / "plant.yaml", FOLDER / name / "orders.csv", *START


def seconds(program, arguments, **environment):
    began = time.perf_counter()
    subprocess.run([*program, *map(str, arguments)], check=True, capture_output=True, env=os.environ | environment)
    return time.perf_counter() - began


def schedule(_folder, _runs):
    yield "`schedule --budget 1s`, cellar", "2 s", ("schedule", *example("cellar"), "--budget", "1s"), 5, {}


def late(folder, _runs):
    plant, orders = folder / "late.yaml", folder / "late.csv"
    plant.write_text(example("resin")[0].read_text().replace("completion: 1", "tardiness: 1"))
    for count in 1500, 3000, 6000:
        rows = (f"R{n},{('clear', 'amber')[n % 2]},2027-03-05\n" for n in range(count))
        orders.write_text("order,recipe,due\n" + "".join(rows))
        arguments = "schedule", plant, orders, *START, "--budget", "1s"
        yield f"The same, {count:,} resin orders, nearly all late", "in proportion", arguments, 1, {}


def check(folder, _runs):
    steps = [[{"name": f"s{n}", "units": {f"k{(r + n) % 200}": "1h"}} for n in range(10)] for r in range(500)]
    units = {f"U{n}": {"kind": f"k{n % 200}"} for n in range(2000)}
    recipes = {f"r{n}": {"steps": each} for n, each in enumerate(steps)}
    plant = folder / "large.yaml"
    plant.write_text(json.dumps({"version": 1, "name": "Large", "units": units, "recipes": recipes}, indent=1))
    yield "`check`, 2,000 units and 5,000 steps", "", ("check", plant), 1, {}


def first(folder, _runs):
    arguments = "schedule", *example("cellar"), "--budget", "1s"
    yield "The first `schedule` after installation", "", arguments, 1, {"NUMBA_CACHE_DIR": str(folder / "cache")}


def simulate(_folder, runs):
    arguments = "simulate", *example("brewery"), "--runs", runs, "--policy", "predictive,fixed,clairvoyant"
    yield f"`simulate`, brewery, three policies, {runs} runs", "50 in 60 s", arguments, 1, {}


PARTS = {part.__name__: part for part in (schedule, late, check, first, simulate)}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--part", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--beside", help="another build's `batchpace`")
    parser.add_argument("--runs", type=int, default=50, help="of `simulate`")
    flags = parser.parse_args()
    programs = [OURS, [flags.beside]] if flags.beside else [OURS]
    for program in programs:
        seconds(program, ("simulate", *example("brewery"), "--policy", "predictive"))  # Compiles.
        seconds(program, ("schedule", *example("cellar"), "--budget", "1s"))
    print("| Command | Seconds | Target | Beside it | Ratio |\n" + "| --- " * 5 + "|")
    with tempfile.TemporaryDirectory() as folder:
        for part in flags.part:
            for name, target, arguments, times, environment in PARTS[part](Path(folder), flags.runs):
                rounds = [[seconds(program, arguments, **environment) for program in programs] for _ in range(times)]
                ours, *other = map(statistics.median, zip(*rounds, strict=True))
                beside = f"{other[0]:.1f} | {ours / other[0]:.2f}" if other else "|"
                print(f"| {name} | {ours:.1f} | {target} | {beside} |", flush=True)


if __name__ == "__main__":
    main()
