"""How often a real dryer's batches raise a warning when they are held out, and how soon a drift is found.

    python -m benchmarks.bands dryer.csv

`fit` sees four fifths of the batches. A drift starts a quarter of the way through a batch, and moves one signal up by
so many standard deviations of all batches at that share of their time.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from batchpace.estimation.bands import first_warning
from batchpace.examples import FOLDER
from batchpace.files.yaml.plant_file import load_plant
from benchmarks.estimation_dryer import end_of, run

SHARES, DRIFTS = np.linspace(0, 1, 21), (3, 6)


def held_out(seen, unseen, names, spreads):
    """The batches that warn, and for each drift the samples until it is found."""
    with tempfile.TemporaryDirectory() as name:
        plant, fitted, log = (Path(name, file) for file in ("plant.yaml", "new.yaml", "log.csv"))
        also = [name for name in names if name != "DryerTemp"]
        plant.write_text((FOLDER / "dryer" / "plant.yaml").read_text().replace("done_at:", f"also: {also}, done_at:"))
        np.savetxt(log, np.concatenate(seen), "%g", ",", header=",".join(seen[0].dtype.names), comments="")
        run("fit", plant, log, "--out", fitted, "--folds", 3)
        np.savetxt(log, np.concatenate(unseen), "%g", ",", header=",".join(seen[0].dtype.names), comments="")
        warned = {each["batch"] for each in run("predict", fitted, log)["unusual"]}
        placement = load_plant(fitted).placements("cake", "heat")["D1"]
    delays = {size: [] for size in DRIFTS}
    for batch, name, size in ((b, name, size) for b in unseen for name in also for size in DRIFTS):
        at = np.arange(end_of(batch))
        values = batch[name][at] + size * np.interp(at / len(at), SHARES, spreads[name]) * (at >= len(at) // 4)
        band = placement.model.bands.get(name)
        found = band and first_warning(band, at * 60 / placement.duration_s, values)
        delays[size].append(found - len(at) // 4 if found and found >= len(at) // 4 else np.nan)
    return warned, delays


def main():
    rows = np.genfromtxt(sys.argv[1], delimiter=",", names=True)
    batches, names = np.split(rows, np.flatnonzero(np.diff(rows["batch_id"])) + 1), rows.dtype.names[1:-1]
    spreads = {n: np.std([b[n][(SHARES * end_of(b)).astype(int)] for b in batches], axis=0) for n in names}
    order = np.arange(len(batches))
    splits = {"Dealt in turn": order % 5, "In blocks": order * 5 // len(order)}
    splits["Shuffled"] = np.random.default_rng(1).permutation(order) % 5
    print("| Five folds | Batches that warn | " + " | ".join(f"{n} sd: found, median samples" for n in DRIFTS) + " |")
    for split, folds in splits.items():
        parts = (([batches[n] for n in order[(folds == fold) == out]] for out in (False, True)) for fold in range(5))
        results = [held_out(*part, names, spreads) for part in parts]
        delays = (np.concatenate([each[size] for _, each in results]) for size in DRIFTS)
        cells = (f"{np.isfinite(each).mean():.0%}, {np.nanmedian(each):.0f}" for each in delays)
        print(
            f"| {split} | {sum(len(warned) for warned, _ in results)} of {len(batches)} | {' | '.join(cells)} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
