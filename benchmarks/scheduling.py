"""The scheduler beside CP-SAT, in one run. Prints a Markdown table for each part.

python benchmarks/scheduling.py DATA [--part due stages ...] [--only la16 la17] [--peer-budget 10]

DATA holds `fjsp/bounds.csv` (family, instance, upper), `fjsp/FAMILY/INSTANCE.fjs`, and `shops/` with the folders
`lawrence`, `birgin`, `psplib` and `stages`. With `--peer-budget 0`, CP-SAT is left out.
"""

import argparse
import csv
import math
import random
import statistics
import sys
import time
from dataclasses import replace
from itertools import product, starmap
from pathlib import Path
from threading import Event, Thread

import psutil
import scheduling_instances as instances
import scheduling_peer as peer
from scheduling_instances import example

from batchpace.analysis.promises import promises_of
from batchpace.control.planning.outlook import Outlook
from batchpace.control.planning.pace import change_price
from batchpace.runtime.worker import SolverWorker
from batchpace.scheduling.changes import price_of_changes
from batchpace.scheduling.check.checker import check
from batchpace.scheduling.fjsplib import load_fjsplib
from batchpace.scheduling.plan import Budget, ChangePrice, Pin, Plan, Situation, Started
from batchpace.scheduling.problem import build_problem
from batchpace.scheduling.timing.retime import retime
from batchpace.scheduling.timing.runner import use_compiled
from batchpace_sim.policies.comparison import interval
from batchpace_sim.policies.trial import Study, run_trial

SEEDS = range(5)
EXAMPLES = {"resin": 1454.5, "cellar": 3012, "specialty": 329, "brewhouse": 1315, "pharma": math.inf}
"""The costs that the second release reached in a second, on examples with fewer rules. It could not plan loads."""
STAGES = {"100": 610, "200": 1226, "800": 2661, "1400": 2294}
"""The best known, from PyJobShop's experiments."""
LAWRENCE = ("la01", "la02", "la03", "la04", "la05", "la16", "la17", "la21", "la26", "la31", "la36")
RELEASED = {
    "blocking": dict(zip(LAWRENCE, (881, 900, 808, 859, 732, 1148, 979, 1571, 2003, 2950, 1754), strict=True)),
    "no-wait": dict(zip(LAWRENCE, (971, 937, 820, 887, 777, 1575, 1371, 2081, 2688, 3798, 2860), strict=True)),
    "graph": {"DAFJS01": 257, "DAFJS06": 404, "DAFJS12": 598, "DAFJS21": 759}
    | {"YFJS03": 347, "YFJS14": 1317, "YFJS19": 931},
    "project": {"j60_9_1": 88, "j60_13_1": 116, "j60_25_1": 115},
}
"""The makespans that the second release's special searches reached in a second."""


class Runner:
    """Solves in the worker, checks every plan, and keeps the worst use of a budget."""

    def __init__(self, worker):
        self.worker, self.worst_share, self.solves = worker, 0.0, 0

    def solve(self, problem, budget_s, **options):
        self.worker.wait_ready()
        began = time.perf_counter()
        result = self.worker.solve(problem, Budget(seconds=budget_s), **options)
        self.worst_share = max(self.worst_share, (time.perf_counter() - began) / budget_s)
        self.solves += 1
        if faults := [*check(problem, result.plan), *result.plan.unplanned]:
            sys.exit(f"an invalid plan: {faults[0]}")
        return result

    def costs(self, problem, budget_s, **options):
        return [self.solve(problem, budget_s, seed=seed, **options).plan.cost.total for seed in SEEDS]


def table(title, headings, rows):
    print(f"\n### {title}\n\n| {' | '.join(headings)} |\n|{' --- |' * len(headings)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def verdict(met):
    return "met" if met else "**missed**"


def spread(costs):
    return f"{statistics.median(costs):.6g} (worst of {len(costs)} seeds: {max(costs):.6g})"


def plants(runner, _):
    def rows():
        for name, best, label in (("brewery", 202 * 24, "202 d"), ("chlor-alkali", 51, "51 h")):
            result = runner.solve(example(name), 10)
            found = f"{result.plan.cost.total:g} h, {result.status} in {result.solve_s:.2f} s"
            met = result.status == "optimal" and math.isclose(result.plan.cost.total, best)
            yield f"{name}, proof", found, f"{label}, proven within 10 s", verdict(met)
        for label, name, method, target in (
            ("chlor-alkali, 1 s", "chlor-alkali", "auto", 51),
            ("chlor-alkali, PSO, 1 s", "chlor-alkali", "pso", 54),
        ):
            costs = runner.costs(example(name), 1, method=method)
            yield label, spread(costs), f"at most {target}", verdict(max(costs) <= target + 1e-6)
        costs, theirs = runner.costs(example("resin"), 1), peer.blocking_line(example("resin"), 10, 0)
        target = f"at most 1475.5, and CP-SAT at 10 s ({theirs:g} here, changeover cost not counted)"
        yield "resin, 1 s", spread(costs), target, verdict(max(costs) <= min(theirs, 1475.5))

    table("Plants", ["Work", "Cost", "Target", ""], rows())


def gap(cost, reference):
    return 100 * (cost / reference - 1) if cost != reference else 0.0


def chosen(arguments, names):
    return [name for name in names if name in (arguments.only or names)]


def spec_of(arguments, kind, name):
    folder = arguments.data / "shops"
    if kind in instances.WAITING:
        return instances.job_shop(folder / "lawrence" / f"{name}.txt", kind)
    if kind == "project":
        return instances.project(folder / "psplib" / f"{name}.rcp")
    if kind == "graph":
        return instances.graph_shop(folder / "birgin" / f"{name}.txt")
    return instances.stages(folder / "stages" / f"{name}.txt")


def beside_peer(runner, arguments, problem):
    """Our cost in a second, and CP-SAT's. That is infinite if it has no plan or is left out."""
    theirs = peer.plant_cost(problem, arguments.peer_budget, 0) if arguments.peer_budget else math.inf
    return round(runner.solve(problem, 1).plan.cost.total, 3), theirs


def due(runner, arguments):
    def row(kind, objective, name):
        ours, theirs = beside_peer(runner, arguments, instances.shop(spec_of(arguments, kind, name), objective))
        judged = verdict(ours <= 1.01 * theirs) if arguments.peer_budget else ""
        return f"{kind} {name}", objective, f"{ours:g}", f"{theirs:g}", judged

    work = product(("plain", "blocking"), ("tardiness", "completion"), chosen(arguments, LAWRENCE))
    table("Job shops with due dates", ["Shop", "Objective", "Batchpace", "CP-SAT", "Within 1%"], starmap(row, work))


def stages(runner, arguments):
    def rows():
        gaps = []
        for name in chosen(arguments, STAGES):
            ours, theirs = beside_peer(runner, arguments, instances.shop(spec_of(arguments, "stages", name)))
            gaps.append(gap(ours, STAGES[name]))
            yield name, STAGES[name], f"{ours:g}", f"{theirs:g}", f"{gaps[-1]:.1f}%", verdict(gaps[-1] <= 5)
        yield "mean", "", "", "", f"{statistics.mean(gaps):.1f}%", verdict(statistics.mean(gaps) <= 2)

    table("Lines of stages", ["Line", "Best known", "Batchpace", "CP-SAT", "Gap", "5%; the mean 2%"], rows())

    def with_dates(name):
        ours, theirs = beside_peer(runner, arguments, instances.shop(spec_of(arguments, "stages", name), "tardiness"))
        return name, f"{ours:g}", f"{theirs:g}"

    table("Their weighted tardiness", ["Line", "Batchpace", "CP-SAT"], map(with_dates, chosen(arguments, STAGES)))


def harmless(runner, arguments):
    """The pin holds the last step to start where the plain plan has it, and a change costs a thousandth of a minute."""

    def row(kind, name, objective):
        spec = spec_of(arguments, kind, name)
        problem = instances.shop(spec, objective)
        plan = runner.solve(problem, 1).plan
        last = max(plan.slots.values(), key=lambda slot: slot.start_s)
        outage = {last.units[0]: {"unavailable": [{"from": "2027-12-01 00:00", "to": "2027-12-02 00:00"}]}}
        week = {"week": {"days": ["mon", "tue", "wed", "thu", "fri"], "from": "00:00", "to": "00:00"}}
        routes = [[step | {"starts_in": "week"} for step in route] for route in spec["recipes"]]
        results = (
            runner.solve(instances.shop(spec | {"units": outage}, objective), 1),
            runner.solve(problem.at(Situation(pins={(last.order, last.step): Pin(last.units, last.start_s)})), 1),
            runner.solve(instances.shop({"recipes": routes, "calendars": week}, objective), 1),
            runner.solve(problem, 1, start=retime(problem, Plan()), price=ChangePrice(1e-3)),
        )
        gaps = [math.inf if r.plan.breaches else gap(r.plan.cost.total, plan.cost.total) for r in results]
        cells = (f"{each:+.1f}%" for each in gaps)
        return f"{kind} {name}", objective, f"{plan.cost.total:.6g}", *cells, verdict(max(gaps) <= 2)

    shops = [*product(("plain", "blocking"), ("la17", "la21"), ("makespan", "tardiness"))]
    shops += [("stages", "100", "makespan"), ("stages", "800", "makespan"), ("graph", "DAFJS21", "makespan")]
    headings = ["Shop", "Objective", "Plain", "Outage", "Pin", "Calendar", "Change price", "Within 2%"]
    table("With something harmless added", headings, (row(*s) for s in shops if chosen(arguments, [s[1]])))


def makespan(runner, arguments):
    def row(kind, name):
        ours, theirs = beside_peer(runner, arguments, instances.shop(spec_of(arguments, kind, name)))
        before = RELEASED[kind][name]
        return f"{kind} {name}", f"{ours:g}", f"{theirs:g}", before, verdict(ours <= 1.02 * before)

    rows = (row(kind, name) for kind, spans in RELEASED.items() for name in chosen(arguments, spans))
    table("Holds, waits, graphs and resources", ["Shop", "Batchpace", "CP-SAT", "Special search", "Within 2%"], rows)


def flexible(runner, arguments):
    with (arguments.data / "fjsp" / "bounds.csv").open(newline="") as file:
        known = [row for row in csv.DictReader(file) if row["family"] in arguments.family]

    def rows():
        gaps = []
        for row in (row for row in known if chosen(arguments, [row["instance"]])):
            problem = load_fjsplib(arguments.data / "fjsp" / row["family"] / f"{row['instance']}.fjs")
            ours = runner.solve(problem, 1).plan.cost.makespan_s
            theirs = peer.job_shop(problem, arguments.peer_budget, 0) if arguments.peer_budget else math.inf
            gaps.append([gap(span, int(row["upper"])) for span in (ours, theirs)])
            yield f"{row['family']} {row['instance']}", row["upper"], f"{ours:g}", f"{theirs:g}", ""
        ours, theirs = map(statistics.mean, zip(*gaps, strict=True))
        yield "mean gap", "", f"{ours:.2f}%", f"{theirs:.2f}%", verdict(ours <= 1)

    table("Flexible job shops", ["Instance", "Best known", "Batchpace", "CP-SAT", "Within 1%"], rows())


def examples(runner, arguments):
    def row(name):
        results = [runner.solve(example(name), 1, seed=seed) for seed in SEEDS]
        cost = statistics.median(result.plan.cost.total for result in results)
        bound = statistics.median(result.bound for result in results)
        long = runner.solve(example(name), 20).plan.cost.total
        met = cost <= min(EXAMPLES[name] + 1e-6, (1.03 if name == "pharma" else 1.005) * long)
        short = -gap(bound, cost)
        return name, f"{cost:.6g}", f"{long:.6g}", verdict(met), f"{bound:.5g}", f"{short:.1f}%", verdict(short <= 15)

    headings = ["Plant", "Median of 1 s", "20 s", "Within 0.5% (pharma 3%)", "Bound", "Short by", "Within 15%"]
    table("The examples", headings, map(row, chosen(arguments, EXAMPLES)))


def tight(runner, arguments):
    def row(name):
        costs = runner.costs(instances.tight(name), 1)
        width = gap(max(costs), min(costs))
        return name, f"{min(costs):.6g}", f"{max(costs):.6g}", f"{width:.1f}%", verdict(width <= 2)

    rows = map(row, chosen(arguments, ("cellar", "brewhouse", "specialty")))
    table("Tight variants, five seeds", ["Plant", "Best", "Worst", "Apart", "Within 2%"], rows)


def size(_runner, _):
    def row(name, budget_s, most_mb):
        problem, peak, done = example(name, copies=10), [0], Event()

        def watch(processes):
            while not done.wait(0.02):
                peak[0] = max(peak[0], sum(process.memory_info().rss for process in processes))

        with SolverWorker() as worker:
            worker.wait_ready()
            watcher = Thread(target=watch, args=([psutil.Process(), psutil.Process(worker.pid)],))
            watcher.start()
            try:
                result = Runner(worker).solve(problem, budget_s)
            finally:
                done.set()
                watcher.join()
        found = f"{result.plan.cost.total:.0f}", f"{result.solve_s:.2f} s", f"{peak[0] / 1e6:.0f} MB"
        met = result.solve_s <= 1.1 * budget_s and peak[0] < most_mb * 1e6
        return name, problem.size, *found, f"{budget_s} s, {most_mb} MB", verdict(met)

    rows = (row(*item) for item in (("cellar", 2, 500), ("brewhouse", 3, 1000), ("specialty", 3, 1000)))
    table("Ten times the orders", ["Plant", "Steps", "Cost", "Solve", "Memory, caller and worker", "Target", ""], rows)


def highs(runner, _):
    """Live solves of a second. Part-way through the best plan, the running steps turn out a third slower or faster."""

    def upset(problem, plan, seed):
        rng = random.Random(seed)
        now_s, started = rng.uniform(0.1, 0.9) * plan.cost.makespan_s, {}
        for key, slot in plan.slots.items():
            if slot.start_s <= now_s:
                end_s = max(now_s, slot.start_s + (slot.end_s - slot.start_s) * rng.uniform(2 / 3, 4 / 3))
                is_done = slot.end_s <= now_s
                started[key] = Started(slot.units, slot.start_s, slot.end_s if is_done else end_s, is_done)
        return problem.at(Situation(now_s, started))

    def row(name, problem):
        price, plan, cells = ChangePrice(change_price(problem.plant)), runner.solve(problem, 1).plan, []
        situations = [upset(problem, plan, seed) for seed in range(6)]
        starts = [retime(later, plan) for later in situations]
        for method in ("search", "auto"):
            values, times_s = [], []
            for later, start in zip(situations, starts, strict=True):
                result = runner.worker.solve(later, Budget(seconds=1), method=method, start=start, price=price)
                values.append(result.plan.cost.total + price_of_changes(start, result.plan, later.situation, price))
                times_s.append(result.solve_s)
            cells += [f"{statistics.mean(values):.1f}", f"{statistics.mean(times_s):.2f} s"]
        return name, f"{statistics.mean(start.cost.total for start in starts):.1f}", *cells

    headings = ["Plant", "Re-timed", "Search", "It takes", "With HiGHS", "It takes"]
    problems = {name: example(name) for name in ("brewery", "resin", "cellar")}
    problems |= {f"{count} orders with earliness": instances.one_stage(count, 2) for count in (25, 100)}
    table("Live solves: cost with changes", headings, starmap(row, problems.items()))

    def first(name, problem):
        return name, *(f"{statistics.mean(runner.costs(problem, 1, method=each)):.1f}" for each in ("search", "auto"))

    held = {f"{count} orders with earliness": instances.one_stage(count, 2) for count in (25, 100)}
    table("First solves: mean of five seeds", ["Plant", "Search", "With HiGHS"], starmap(first, held.items()))


def calm(_runner, arguments):
    """Closed loop, at the default price of a change and with free changes."""

    def row(name):
        problem, cells, costs = example(name), [], []
        for hours in (None, 0.0):
            control = problem.plant.control.model_copy(update={"change_price": hours})
            study = Study(problem.plant.with_fields(control=control), problem.orders, problem.start)
            began = time.process_time()
            trials = [run_trial(study, "predictive", seed) for seed in range(arguments.runs)]
            days = sum(trial.outcome.makespan_s for trial in trials) / 86400
            cells += [
                f"{sum(getattr(t, name) for t in trials) / days:.2f}" for name in ("near_changes", "plan_changes")
            ]
            cells.append(f"{(time.process_time() - began) / len(trials):.1f} s")
            costs.append([trial.outcome.cost for trial in trials])
        more = interval([gap(ours, eager) for ours, eager in zip(*costs, strict=True)])
        return name, *cells, f"{more.mean:+.1f}% ({more.low:+.1f} to {more.high:+.1f})"

    each = ["near changes a day", "all", "CPU a run"]
    headings = ["Plant", *(f"{who}: {what}" for who in ("Default", "Free") for what in each), "Default costs"]
    table("A calm plan", headings, map(row, chosen(arguments, ("cellar", "brewhouse"))))


def backlog(_runner, _):
    def seconds(name, count):
        whole = example(name, count // len(example(name).orders))
        problem = build_problem(whole.plant, whole.orders[:60], whole.start)
        outlook = Outlook(problem, retime(problem, Plan()), tuple(replace(o, release=None) for o in whole.orders[60:]))
        began = time.process_time()
        promises_of(outlook, runs=20)
        return f"{time.process_time() - began:.2f} s"

    use_compiled()
    rows = ((name, seconds(name, 600), seconds(name, 6000)) for name in ("resin", "cellar"))
    table("Live promises: CPU for 20 futures", ["Plant", "600 orders", "6,000 orders"], rows)


def timing(_runner, _):
    use_compiled()

    def row(name, problem):
        plan, times_ms = retime(problem, Plan()), []
        for _ in range(50):
            began = time.process_time()
            retime(problem, plan)
            times_ms.append(1000 * (time.process_time() - began))
        return name, len(plan.slots), f"{statistics.median(times_ms):.1f} ms"

    problems = {
        "resin": example("resin"),
        "cellar": example("cellar"),
        "cellar × 3": example("cellar", 3),
        "brewhouse": example("brewhouse"),
    }
    table("Re-timing a plan", ["Problem", "Steps", "Median"], (row(*item) for item in problems.items()))


# Size comes first, since CP-SAT leaves this process much larger.
_PARTS = size, timing, plants, due, stages, harmless, makespan, flexible, examples, tight, highs, calm, backlog
PARTS = {part.__name__: part for part in _PARTS}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--part", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--only", nargs="+", help="names of instances or examples")
    parser.add_argument("--peer-budget", type=float, default=10, help="seconds")
    parser.add_argument("--family", nargs="+", default=["brandimarte"], help="of flexible job shops")
    parser.add_argument("--runs", type=int, default=10, help="of the closed loop; at least 2")
    arguments = parser.parse_args()
    with SolverWorker() as worker:
        runner = Runner(worker)
        runner.worker.wait_ready()
        for name, part in PARTS.items():
            if name in arguments.part:
                part(runner, arguments)
    if runner.solves:
        row = runner.solves, f"{runner.worst_share:.1%}", "at most 110%", verdict(runner.worst_share <= 1.1)
        table("Keeping to the budget", ["Solves", "Longest, as a share of its budget", "Target", ""], [row])


if __name__ == "__main__":
    main()
