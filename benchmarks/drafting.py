"""How near the plan of a drafted plant ends to that of the true one, and how long a large draft takes.

    python -m benchmarks.drafting [CASE...] [--runs 3] [--large] [--keep DIR]

A case is a folder with plant.yaml and orders.csv, or an example's name. It is simulated under `dispatch`, exported in
each layout and drafted from that. Both plants then plan the same orders: under the true plant's
objective, and for the shortest makespan. So does the true plant without each kind of rule that no history shows, and
without them all. Each plan is the cheapest of some seeds.
"""

import argparse
import contextlib
import io
import math
import random
import tempfile
from datetime import datetime, timedelta
from pathlib import Path

import batchpace
from batchpace.examples import FOLDER
from batchpace.model.plant import Objective
from benchmarks.learning import measured
from tests.learning.exports import LAYOUTS, export

START, BUDGET_S = "2027-03-01 00:00", 2
UNSEEN = {
    "crews": {"needs": {}},
    "materials": {"uses": {}, "makes": {}},
    "limits": {"max_wait": None, "fill_within": None, "within": None, "valid_for": None, "unavailable": ()},
    "fresh_for": {"fresh_for": None},
}
UNSEEN["all four"] = {key: value for keys in UNSEEN.values() for key, value in keys.items()}


def round_trip(case, runs, seeds, folder):
    plant = batchpace.load_plant(case / "plant.yaml")
    orders = batchpace.load_orders(case / "orders.csv", plant, START)
    (simulated,) = batchpace.simulate(plant, orders, policies=["dispatch"], runs=runs, jobs=1).runs.values()
    outcomes, plants = [trial.outcome for trial in simulated.trials], [plant]
    plants += [without(plant, keys) for keys in UNSEEN.values()]
    (folder / "head.yaml").write_text(f"timezone: {plant.timezone}\n")
    for layout in LAYOUTS:
        history = folder / f"{case.name}-{layout}.csv"
        history.write_text(export(layout, plant, simulated.study.counted_orders, outcomes, simulated.study.start))
        with contextlib.redirect_stderr(io.StringIO()):
            draft = batchpace.learn(folder / "head.yaml", history, draft=True)
        history.with_suffix(".yaml").write_text(draft.text)
        plants.append(draft.plant)
    for name, objective in ("own", plant.objective), ("makespan", Objective(makespan=1)):
        true_s, *others_s = (makespan_s(each.with_fields(objective=objective), case, seeds) for each in plants)
        yield [case.name, name, f"{true_s / 86400:.1f} d", *(f"{each / true_s - 1:+.1%}" for each in others_s)]


def makespan_s(plant, case, seeds):
    with contextlib.redirect_stderr(io.StringIO()):
        orders = batchpace.load_orders(case / "orders.csv", plant, START)
        plans = [batchpace.schedule(plant, orders, budget_s=BUDGET_S, seed=seed) for seed in range(seeds)]
    plan = min(plans, key=lambda plan: (len(plan.unplanned), plan.cost))
    return math.nan if plan.unplanned else plan.makespan_s


def without(plant, keys):
    def bare(section, **more):
        own = {key: value for key, value in keys.items() if key in type(section).model_fields}
        return section.model_copy(update=own | more)

    recipes = {name: bare(recipe, steps=tuple(map(bare, recipe.steps))) for name, recipe in plant.recipes.items()}
    tables, units = ({name: bare(each) for name, each in part.items()} for part in (plant.changeovers, plant.units))
    return plant.with_fields(recipes=recipes, changeovers=tables, units=units)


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
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--large", action="store_true")
    parser.add_argument("--keep", type=Path, help="where the exports and drafts are written")
    flags = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = flags.keep or Path(name)
        headings = ["Case", "Objective", "True plan", *(f"No {name}" for name in UNSEEN), *LAYOUTS]
        print(f"| {' | '.join(headings)} |\n{'| --- ' * len(headings)}|")
        for case in flags.cases:
            for cells in round_trip(case if case.is_dir() else FOLDER / case, flags.runs, flags.seeds, folder):
                print(f"| {' | '.join(cells)} |", flush=True)
        if flags.large:
            large(folder)


if __name__ == "__main__":
    main()
