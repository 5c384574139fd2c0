"""The parts of estimation.py that measure time and memory."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from estimation_accuracy import placements, simulate
from filterpy.kalman import ExtendedKalmanFilter

from batchpace.estimation.estimator import Estimator, warm_up
from batchpace.examples import FOLDER

STEPS, ROUNDS, REPEATS = 1000, 30, 3
REACT = placements("resin", "clear", "react")["R1"]


def ours(at_s, values, predicting):
    """CPU seconds to give every step a reading and run the filters, ROUNDS times."""
    estimator = Estimator()
    for key in range(len(values)):
        estimator.begin(key, REACT.model, REACT.duration_s, 0.0)
    advance = estimator.predict if predicting else estimator.update
    rounds = list(zip(at_s.tolist(), values.T.tolist(), strict=True))
    began = time.process_time()
    for at, readings in rounds:
        for key, value in enumerate(readings):
            estimator.observe(key, at, value)
        advance(at)
    return time.process_time() - began


def peer(at_s, values):
    """The same for filterpy, on two states where ours has five, and with no screening of the readings."""
    model, dt = REACT.model, at_s[1]
    rate, keep = np.log(model.initial / model.done_at) / REACT.duration_s, np.exp(-dt / model.drift.time_constant)
    filters = [ExtendedKalmanFilter(dim_x=2, dim_z=1) for _ in values]
    for ekf in filters:
        # In the logarithm of the concentration the motion is linear, which spares filterpy a Jacobian at each step.
        ekf.x, ekf.P = np.array([[np.log(model.initial)], [0.0]]), np.diag([0.0, model.batch_spread**2])
        ekf.F, ekf.B = np.array([[1, -rate * dt], [0, keep]]), np.array([[-rate * dt], [0.0]])
        ekf.Q, ekf.R = np.diag([0.0, model.drift.sd**2 * (1 - keep**2)]), np.array([[model.noise**2]])
    rounds = values.T.tolist()
    began = time.process_time()
    for readings in rounds:
        for ekf, value in zip(filters, readings, strict=True):
            ekf.predict(u=1)
            ekf.update(value, lambda x: np.array([[np.exp(x[0, 0]), 0.0]]), lambda x: np.exp(x[:1]))
    return time.process_time() - began


def speed(_):
    warm_up()
    at_s, values, _ = simulate("R1", REACT.model, REACT.duration_s, STEPS)
    at_s, values = at_s[:ROUNDS], values[:, :ROUNDS]
    runs = [(ours(at_s, values, False), ours(at_s, values, True), peer(at_s, values)) for _ in range(REPEATS)]
    update, both, other = (values.size / np.min(runs, axis=0)).tolist()
    rates = [
        [f"{STEPS:,} running steps", "Per CPU-second", "÷ filterpy", "Met"],
        ["filterpy's EKF: updates", f"{other:,.0f}", "1", ""],
        ["Batchpace: updates (≥ 20)", f"{update:,.0f}", f"{update / other:.1f}", update >= 20 * other],
        ["Batchpace: updates, each followed by 13 quantiles of the end", f"{both:,.0f}", f"{both / other:.1f}", ""],
    ]
    ticks = [["Running steps", "One tick: a reading and a prediction for each"]]
    for count in 3, 100, STEPS:
        tick_s = min(ours(at_s, values[:count], True) for _ in range(REPEATS)) / ROUNDS
        ticks.append([f"{count:,}", f"{1000 * tick_s:.2f} ms"])
    return rates, ticks


def write_log(path, rows):
    at_s, values, _ = simulate("R1", REACT.model, REACT.duration_s, 50, until=1.2)
    with path.open("w") as file:
        file.write("batch,time,monomer\n")
        for batch in range(-(-rows // len(at_s))):
            times = np.datetime64("2020-01-01T00:00:00") + (batch * 86400 + at_s[: rows - batch * len(at_s)]).astype(
                int
            )
            pairs = zip(times.astype(str), values[batch % len(values)], strict=False)
            file.writelines(f"B{batch},{at},{value:.3f}\n" for at, value in pairs)


def command(*arguments):
    """CPU seconds and peak megabytes of a whole command."""
    line = [sys.executable, "-m", "batchpace", *map(str, arguments), "--step", "clear/react", "--json"]
    with subprocess.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as child:
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise RuntimeError(f"{' '.join(line)} failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6


def long_log(flags):
    warm_up()
    sizes = [flags.rows // 100, flags.rows // 2, flags.rows]
    plant, found = FOLDER / "resin" / "plant.yaml", {"predict": [], "fit": []}
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder) / "log.csv"
        for size in sizes:
            write_log(log, size)
            found["predict"].append(command("predict", plant, log))
            found["fit"].append(command("fit", plant, log, "--out", Path(folder) / "plant.yaml"))
    rows = [["CPU time", *(f"{size:,} rows" for size in sizes), "Twice the rows (≤ 2.2)", "Peak (< 500 MB)", "Met"]]
    for name, runs in found.items():
        growth, peak = runs[2][0] / runs[1][0], runs[2][1]
        times = (f"{cpu_s:.1f} s" for cpu_s, _ in runs)
        rows.append([f"`{name}`", *times, f"{growth:.2f}", f"{peak:.0f} MB", growth <= 2.2 and peak < 500])
    return [rows]
