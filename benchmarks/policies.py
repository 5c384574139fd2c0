"""What prediction is worth: the policies of `batchpace simulate` on the example plants, beside their targets.

    python benchmarks/policies.py [--part resin --part calm ...] [--runs 100] [--jobs 2]

Only `speed` depends on the machine. The rest runs at counted work, and gives one result anywhere.
"""

import argparse
import json
import subprocess
import sys
import time
from dataclasses import replace
from datetime import datetime
from itertools import pairwise

from ruamel.yaml import YAML

from batchpace.api.simulation.running import SimulateResult, spell_interval
from batchpace.examples import FOLDER
from batchpace.files.order_file import load_orders
from batchpace.files.yaml.plant_file import parse_plant
from batchpace.operating_system import cores
from batchpace_sim.policies.comparison import Comparison, run_all
from batchpace_sim.policies.trial import POLICIES, WORK, Study, run_trial
from batchpace_sim.scenario import Scenario

DAY = 86400
STEER = {"setpoint": "temperature", "q10": 2, "per_hour": 2, "cost": 0.2}
STEER_BY = 5


def table(rows):
    print()
    for row in rows[0], ["---"] * len(rows[0]), *rows[1:]:
        print("| " + " | ".join(row) + " |", flush=True)


def targets(*rows):
    """Each row is (target, result, whether it is met)."""
    table(
        [["Target", "Result", "Met"], *([target, result, "yes" if met else "**no**"] for target, result, met in rows)]
    )


class Benchmark:
    def __init__(self, flags):
        self.flags, self.seeds = flags, range(flags.seed, flags.seed + flags.runs)
        self._done = {}

    def study(self, case, edit=None):
        """An example, after `edit` has changed the keys of its plant file."""
        keys = YAML(typ="safe").load(FOLDER / case / "plant.yaml")
        if edit:
            edit(keys)
        plant = parse_plant(json.dumps(keys, default=str))
        start = datetime(2027, 3, 1, tzinfo=plant.zone)
        orders = load_orders(FOLDER / case / "orders.csv", plant, start)
        return Study(plant, tuple(orders), start, work=self.flags.work)

    def trials(self, study, *policies):
        """Runs that two parts share are made once."""
        done = self._done.setdefault(study.plant.model_dump_json(), {})
        if missing := [policy for policy in policies if policy not in done]:
            done |= run_all({policy: (study, policy) for policy in missing}, self.seeds, self.flags.jobs)
        trials = {policy: done[policy] for policy in policies}
        for warning in Comparison(self.flags.seed, trials).warnings():
            print(f"\nWarning: {warning}.")
        return trials

    def shown(self, trials):
        for section in SimulateResult(self.flags.seed, trials).document().sections:
            table(section.rows)
        return trials

    def resin(self):
        study = self.study("resin")
        trials = self.shown(self.trials(study, *POLICIES))
        gain = trials["predictive"].percent_less(trials["dispatch"], "completion_s")
        shares = {policy: 100 * trials[policy].mean("hold_breaches") / len(study.orders) for policy in trials}
        spoilt = f"{shares['predictive']:.2f}% (`events` at the same risk: {shares['events']:.2f}%)"
        targets(
            ("Total completion at least 11% below `dispatch`", spell_interval(gain, "%"), gain.mean <= -11),
            ("Breaches in at most 2% of batches", spoilt, shares["predictive"] <= 2),
        )

    def brewery(self):
        rows, verdicts = [["Varying", *(f"`{policy}` (d)" for policy in POLICIES)]], []
        for name, steady in ("both", ()), ("mash", ("boil",)), ("boil", ("mash",)):
            study = self.study("brewery", without_drift(*steady))
            trials = self.trials(study, *POLICIES)
            days = [trials[policy].mean("completion_s") / DAY for policy in POLICIES]
            rows.append([name, *(f"{value:.2f}" for value in days)])
            ours = trials["predictive"]
            gap, gain = (ours.percent_less(trials[other], "completion_s") for other in ("clairvoyant", "fixed"))
            verdicts.append((f"{name}: within 0.4% of `clairvoyant`", spell_interval(gap, "%"), gap.mean <= 0.4))
            verdicts.append((f"{name}: below `fixed`", spell_interval(gain, "%"), gain.mean < 0))
        table(rows)
        targets(*verdicts)

    def disruptions(self):
        """Nothing else varies, as in the thesis, so one run tells all."""
        study, rows = self.study("brewery", without_drift("mash", "boil")), []
        for unit, step, most_days in ("M1", "mash", 295), ("M4", "boil", 271):
            slow = {"unit": unit, "duration": "35d", "known": True}
            upset = replace(study, scenario=Scenario(version=1, slow_steps=[slow]))
            days = {p: run_trial(upset, p, self.flags.seed).outcome.completion_s / DAY for p in POLICIES}
            others = ", ".join(f"`{policy}` {days[policy]:.1f}" for policy in POLICIES[1:])
            result, met = f"{days['predictive']:.1f} d ({others})", round(days["predictive"], 2) <= most_days
            rows.append((f"{unit}'s first {step} takes 35 d: at most {most_days} d", result, met))
        targets(*rows)

    def cellar(self):
        study = self.study("cellar")
        trials = self.shown(self.trials(study, "predictive", "events", "dispatch"))
        dispatch, events = (trials["predictive"].percent_less(trials[p], "cost") for p in ("dispatch", "events"))
        ours, theirs = (trials[policy].mean("hold_breaches") for policy in ("predictive", "events"))
        targets(
            ("Cost below `dispatch`", spell_interval(dispatch, "%"), dispatch.mean < 0),
            ("Cost not above `events`", spell_interval(events, "%"), events.mean <= 0),
            ("Breaches not above `events`", f"{ours:.2f} against {theirs:.2f} a run", ours <= theirs),
        )

    def specialty(self):
        study = self.study("specialty")
        trials = self.shown(self.trials(study, "predictive", "dispatch"))
        cost = trials["predictive"].percent_less(trials["dispatch"], "cost")
        spent = sum(
            breach.step == "catalyst" for trial in trials["predictive"].trials for breach in trial.outcome.breaches
        )
        made = len(study.orders) * len(self.seeds)
        targets(
            ("At most 2% of catalysts past their life", f"{spent} of {made}", spent <= 0.02 * made),
            ("Cost below `dispatch`", spell_interval(cost, "%"), cost.mean < 0),
        )

    def calm(self):
        calm = self.trials(self.study("resin"), "predictive")["predictive"]
        free_plant = self.study("resin", lambda keys: keys.update(control={"change_price": 0}))
        free = self.trials(free_plant, "predictive")["predictive"]
        ours, theirs = calm.mean("plan_changes"), free.mean("plan_changes")
        cost = calm.percent_less(free, "cost")
        targets(
            ("At most a fifth of the changes made at price 0", f"{ours:.1f} against {theirs:.1f}", 5 * ours <= theirs),
            ("At most 0.5% more cost", spell_interval(cost, "%"), cost.mean <= 0.5),
        )

    def steering(self):
        print(f"\nResin, with the reactors' temperature free to move by {STEER_BY} either way: `{json.dumps(STEER)}`.")
        study = self.study("resin", with_steering)
        steered = self.trials(study, "predictive")["predictive"]
        plain = self.trials(self.study("resin"), "predictive")["predictive"]
        self.shown({"steered": steered, "not steered": plain})
        gain = steered.percent_less(plain, "cost")
        bands = {order.id: study.plant.step(order.recipe, "react").steer for order in study.orders}
        moves = [sorted(trial.outcome.steered) for trial in steered.trials]
        outside = sum(not bands[order].holds(value) for run in moves for order, _, _, value in run)
        hasty = sum(
            a[:2] == b[:2] and abs(b[3] - a[3]) > STEER["per_hour"] * (b[2] - a[2] + 1) / 3600
            for run in moves
            for a, b in pairwise(run)
        )
        targets(
            ("A gain, with steering's own cost counted", spell_interval(gain, "%"), (gain.high or gain.mean) < 0),
            ("No value outside the band", f"{outside} of {sum(map(len, moves))}", not outside),
            ("No move faster than the rate limit", f"{hasty} of {sum(map(len, moves))}", not hasty),
        )

    def speed(self):
        files = [str(FOLDER / "resin" / name) for name in ("plant.yaml", "orders.csv")]
        command = [sys.executable, "-m", "batchpace", "simulate", *files, "--json", "--start", "2027-03-01"]

        def simulate(runs, jobs):
            flags = ["--policy", "predictive,events", "--runs", str(runs), "--jobs", str(jobs)]
            return json.loads(subprocess.run([*command, *flags], check=True, stdout=subprocess.PIPE).stdout)["each_run"]

        alone = simulate(3, 1)
        began = time.perf_counter()
        shared = simulate(20, 2)
        took_s = time.perf_counter() - began
        same = all(values == shared[policy][name][:3] for policy in alone for name, values in alone[policy].items())
        targets(
            ("20 resin runs of `predictive` and `events` within 120 s on 2 cores", f"{took_s:.0f} s", took_s <= 120),
            ("One seed gives one result on 1 and on 2 cores", "same" if same else "different", same),
        )


def without_drift(*steps):
    def edit(keys):
        for step in keys["recipes"]["beer"]["steps"]:
            if step["name"] in steps:
                step["units"] = {unit: choice["duration"] for unit, choice in step["units"].items()}

    return edit


def with_steering(keys):
    for recipe in keys["recipes"].values():
        react = recipe["steps"][1]
        nominal = react["setpoints"]["temperature"]
        react["steer"] = STEER | {"min": nominal - STEER_BY, "max": nominal + STEER_BY}


def main():
    parts = ["resin", "brewery", "disruptions", "cellar", "specialty", "calm", "steering", "speed"]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--part", action="append", choices=parts, help="by default, all")
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=cores())
    parser.add_argument("--work", type=float, default=WORK)
    flags = parser.parse_args()
    benchmark = Benchmark(flags)
    print(f"{flags.runs} runs from seed {flags.seed}, work {flags.work:g} a solve. Intervals are paired, at 95%.")
    for part in flags.part or parts:
        print(f"\n### {part.capitalize()}", flush=True)
        began = time.perf_counter()
        getattr(benchmark, part)()
        print(f"{part}: {time.perf_counter() - began:.0f} s", file=sys.stderr)


if __name__ == "__main__":
    main()
