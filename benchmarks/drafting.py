"""How near the plan of a drafted plant ends to that of the true one, and how long a large draft takes.

    python -m benchmarks.drafting [CASE...] [--runs 3] [--large] [--keep DIR]

A case is a folder with plant.yaml and orders.csv, or an example's name. It is simulated under `dispatch`, exported in
each layout and drafted from that. Both plants then plan the same orders, under the true plant's objective.
"""

import argparse
import contextlib
import io
import random
import tempfile
from datetime import datetime, timedelta
from pathlib import Path

import batchpace
from batchpace.examples import FOLDER
from benchmarks.learning import measured
from tests.learning.exports import LAYOUTS, export

START = "2027-03-01 00:00"


def round_trip(case, runs, folder):
    plant = batchpace.load_plant(case / "plant.yaml")
    orders = batchpace.load_orders(case / "orders.csv", plant, START)
    (simulated,) = batchpace.simulate(plant, orders, policies=["dispatch"], runs=runs, jobs=1).runs.values()
    outcomes, true = [trial.outcome for trial in simulated.trials], batchpace.schedule(plant, orders, budget_s=3)
    (folder / "head.yaml").write_text(f"timezone: {plant.timezone}\nobjective: {plant.objective.model_dump()}\n")
    cells = []
    for layout in LAYOUTS:
        history = folder / f"{case.name}-{layout}.csv"
        history.write_text(export(layout, plant, simulated.study.counted_orders, outcomes, true.start))
        with contextlib.redirect_stderr(io.StringIO()) as notes:
            draft = batchpace.learn(folder / "head.yaml", history, draft=True)
            plan = batchpace.schedule(
                draft.plant, batchpace.load_orders(case / "orders.csv", draft.plant, START), budget_s=3
            )
        history.with_suffix(".yaml").write_text(draft.text)
        history.with_suffix(".txt").write_text(notes.getvalue())
        cells.append(
            f"{plan.makespan_s / true.makespan_s - 1:+.1%}"
            + f", {len(plan.unplanned)} unplanned" * bool(plan.unplanned)
        )
    return [case.name, f"{true.makespan_s / 86400:.1f} d", *cells]


def large(folder, recipes=250, batches=5000):
    """Six phases on three kinds of unit, with a cleaning after each batch and 25 families."""
    luck, start = random.Random(1), datetime.fromisoformat(START + "Z")
    kinds = {"PM": ("charge", "mix"), "R": ("heat", "react", "cool"), "F": ("filter",)}
    hours = [{phase: luck.uniform(0.5, 4) for phases in kinds.values() for phase in phases} for _ in range(recipes)]
    free = {f"{kind}{n}": (0.0, 0) for kind in kinds for n in range(8)}
    steps, tags = ["Batch,Product,Unit,Phase,Start,End"], ["Time,Tag,Value"]

    def add(batch, product, unit, phase, begins, ends):
        begins, ends = (f"{start + timedelta(hours=at):%F %T}" for at in (begins, ends))
        steps.append(f"{batch},{product},{unit},{phase},{begins},{ends}")
        for at, values in (begins, (batch or "-", product or "-", phase)), (ends, ("-", "-", "IDLE")):
            tags.extend(
                f"{at},{unit}.{tag},{v}" for tag, v in zip(("BatchID", "Product", "Phase"), values, strict=True)
            )

    for batch in range(batches):
        recipe, now = luck.randrange(recipes), 2.0 * batch
        for kind, phases in kinds.items():
            unit = min((unit for unit in free if unit[:-1] == kind), key=free.get)
            left, before = free[unit]
            cleaned = left + (0.5 if before // 10 == recipe // 10 else 2)
            add("", "", unit, "CIP", left, cleaned)
            now = max(now, cleaned)
            for phase in phases:
                add(
                    f"B{batch}", f"P{recipe}", unit, phase, now, now := now + hours[recipe][phase] * luck.gauss(1, 0.05)
                )
            free[unit] = now, recipe
    for name, lines in ("steps", steps), ("tags", tags):
        (history := folder / f"large-{name}.csv").write_text("\n".join(lines))
        flags = "--draft", "--out", history.with_suffix(".yaml")
        _, wall_s, cpu_s, peak = measured("-m", "batchpace", "learn", folder / "none.yaml", history, *flags)
        print(f"{recipes} recipes, {batches:,} batches, {name}: {wall_s:.0f} s, {cpu_s:.0f} s of CPU, {peak:.2f} GB")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", type=Path)
    parser.add_argument("--runs", type=int, default=3, help="how many times the order book is made")
    parser.add_argument("--large", action="store_true")
    parser.add_argument("--keep", type=Path, help="where the exports and drafts are written")
    flags = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = flags.keep or Path(name)
        print("| Case | True plan | " + " | ".join(LAYOUTS) + " |\n" + "| --- " * (2 + len(LAYOUTS)) + "|")
        for case in flags.cases:
            print(
                "| " + " | ".join(round_trip(case if case.is_dir() else FOLDER / case, flags.runs, folder)) + " |",
                flush=True,
            )
        if flags.large:
            large(folder)


if __name__ == "__main__":
    main()
