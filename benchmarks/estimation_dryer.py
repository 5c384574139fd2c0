"""The part of estimation.py that predicts a real dryer: `fit` on some of its batches, and `predict` on the rest."""

import contextlib
import io
import json
import tempfile
from pathlib import Path

import numpy as np

from batchpace.cli.main import main
from batchpace.examples import FOLDER

SHARES = (0.25, 0.5, 0.75)
DONE_AT = 80


def run(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()) as err:
        try:
            main([str(argument) for argument in (*arguments, "--step", "cake/heat", "--time-unit", "min", "--json")])
        except SystemExit as stop:
            if stop.code:
                raise RuntimeError(err.getvalue()) from None
    return json.loads(out.getvalue())


def end_of(batch):
    return int(np.argmax(batch["DryerTemp"] >= DONE_AT))


def moments(batch):
    return [int(share * end_of(batch)) for share in SHARES]


def ours(also, dead=()):
    """Each way takes the batches seen and unseen, and gives the 5%, 50% and 95% ends by unseen batch and share."""

    def way(seen, unseen):
        unseen = [batch.copy() for batch in unseen]
        for batch in unseen:
            for name in dead:
                batch[name][10:] = np.nan
        plant = (FOLDER / "dryer" / "plant.yaml").read_text().replace("done_at:", f"also: {also}, done_at:")
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            (folder / "plant.yaml").write_text(plant)
            for file, part in (("seen.csv", seen), ("unseen.csv", unseen)):
                rows = np.concatenate(part)
                np.savetxt(folder / file, rows, "%g", ",", header=",".join(rows.dtype.names), comments="")
            run("fit", folder / "plant.yaml", folder / "seen.csv", "--out", folder / "new.yaml", "--folds", 3)
            rows = run("predict", folder / "new.yaml", folder / "unseen.csv")["predictions"]
        said = {(int(p["batch"]), p["at_s"] / 60): [p[key] / 60 for key in ("p05_s", "p50_s", "p95_s")] for p in rows}
        return [[said[batch["batch_id"][0], at] for at in moments(batch)] for batch in unseen]

    return way


def boosting(seen, unseen):
    """The time left from the clock and every signal's present value, with scikit-learn's defaults."""
    from sklearn.ensemble import HistGradientBoostingRegressor

    def table(rows):
        return np.column_stack([rows[name] for name in rows.dtype.names[1:]])

    known = table(np.concatenate([batch[: end_of(batch)] for batch in seen]))
    left = np.concatenate([np.arange(end_of(batch), 0, -1) for batch in seen])
    fits = [HistGradientBoostingRegressor(loss="quantile", quantile=q).fit(known, left) for q in (0.05, 0.5, 0.95)]
    return [
        np.transpose([fit.predict(table(batch[moments(batch)])) + moments(batch) for fit in fits]) for batch in unseen
    ]


def past_durations(seen, unseen):
    ends = np.array([end_of(batch) for batch in seen])
    return [[np.quantile(ends[ends > at], [0.05, 0.5, 0.95]) for at in moments(batch)] for batch in unseen]


def scores(way, batches, folds, most_seen=None):
    misses = []
    for fold in range(5):
        seen, unseen = ([b for b, f in zip(batches, folds, strict=True) if (f == fold) == out] for out in (False, True))
        seen = [seen[i] for i in np.linspace(0, len(seen) - 1, most_seen or len(seen)).round().astype(int)]
        misses += [np.array(ends) - end_of(batch) for ends, batch in zip(way(seen, unseen), unseen, strict=True)]
    low, middle, high = np.array(misses).T
    return [", ".join(f"{x:.1f}" for x in np.abs(middle).mean(axis=1)), f"{((low <= 0) & (high >= 0)).mean():.0%}"]


def dryer(flags):
    if not flags.dryer:
        print("\nLeft out: give --dryer.")
        return []
    rows = np.genfromtxt(flags.dryer, delimiter=",", names=True)
    batches = np.split(rows, np.flatnonzero(np.diff(rows["batch_id"])) + 1)
    others = [name for name in rows.dtype.names[1:-1] if name != "DryerTemp"]
    order = np.arange(len(batches))
    ways = {
        "Ten signals": ours(others),
        "Gradient boosting, ten signals": boosting,
        "One signal": ours([]),
        "Past durations": past_durations,
    }
    splits = {
        "Dealt in turn": (order % 5, None),
        "Shuffled": (np.random.default_rng(0).permutation(order) % 5, None),
        "In blocks": (order * 5 // len(order), None),
        "Dealt in turn, ten batches seen": (order % 5, 10),
    }
    table = [["Five folds", "Way", "Error in samples at 25, 50 and 75%", "In 90%"]]
    table += [[split, name, *scores(way, batches, *how)] for split, how in splits.items() for name, way in ways.items()]
    table.append(
        ["Dealt in turn", "Ten signals, of which five die", *scores(ours(others, others[:5]), batches, order % 5)]
    )
    return [table]
