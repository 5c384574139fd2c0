"""How often a real dryer's batches raise a warning when they are held out, and how soon a drift is found.

    python -m benchmarks.bands dryer.csv

Bands are learnt on four fifths of them. A drift starts a quarter of the way through a batch, and moves one signal by
so many standard deviations of all batches at that share of their time.
"""

import sys

import numpy as np

from batchpace.estimation.bands import first_warning
from batchpace.estimation.filter.replay import BatchLog
from batchpace.estimation.fitting.bands import with_bands
from batchpace.estimation.fitting.fitted import Fitted
from batchpace.estimation.fitting.past_batches import find_ends
from batchpace.model.process_models import Model
from benchmarks.estimation_dryer import DONE_AT, end_of

MODEL = Model(kind="profile", signal="DryerTemp", done_at=DONE_AT)
SHARES, DRIFTS = np.linspace(0, 1, 21), (3, -3, 6)


def held_out(seen, unseen, names, spreads):
    """The batches that warn, and for each drift the samples until it is found."""
    also = [name for name in names if name != MODEL.signal]
    logs = [
        BatchLog(str(n), b["ClockTime"], b[MODEL.signal], {name: (b["ClockTime"], b[name]) for name in also})
        for n, b in enumerate(seen)
    ]
    ended = find_ends(logs, MODEL)[0]
    duration = float(np.median([past.end_s for past in ended]))
    bands = with_bands(Fitted(duration, {}), ended, MODEL).model(MODEL).bands
    running = [batch[: end_of(batch) + 3] for batch in unseen]  # The filter takes a few samples to be sure of the end.
    warned = [
        b
        for b in running
        if any(first_warning(band, b["ClockTime"] / duration, b[name]) is not None for name, band in bands.items())
    ]
    delays = {size: [] for size in DRIFTS}
    for batch, name, size in ((b, name, size) for b in unseen for name in also for size in DRIFTS):
        at = np.arange(end_of(batch))
        values = batch[name][at] + size * np.interp(at / len(at), SHARES, spreads[name]) * (at >= len(at) // 4)
        band = bands.get(name)
        found = band and first_warning(band, at / duration, values)
        delays[size].append(found - len(at) // 4 if found and found >= len(at) // 4 else np.nan)
    return warned, delays


def main():
    rows = np.genfromtxt(sys.argv[1], delimiter=",", names=True)
    batches, names = np.split(rows, np.flatnonzero(np.diff(rows["batch_id"])) + 1), rows.dtype.names[1:-1]
    spreads = {n: np.std([b[n][(SHARES * end_of(b)).astype(int)] for b in batches], axis=0) for n in names}
    order = np.arange(len(batches))
    splits = {"Dealt in turn": order % 5, "In blocks": order * 5 // len(order)}
    splits["Shuffled"] = np.random.default_rng(1).permutation(order) % 5
    print("| Five folds | Batches that warn | " + " | ".join(f"{n:+} sd: found, median samples" for n in DRIFTS) + " |")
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
