"""Plans that are just in time: beside CP-SAT on one stage, and in closed loop. Prints a Markdown table for each part.

python benchmarks/just_in_time.py [--part stage loop] [--peer-budget 10] [--runs 5]
"""

import argparse
import statistics
from datetime import UTC, datetime
from itertools import permutations, product

from scheduling import Runner, table, verdict
from scheduling_instances import example, one_stage
from scheduling_peer import WORKERS, cp_model

from batchpace.runtime.worker import SolverWorker
from batchpace_sim.policies.trial import Study, run_trial

START, HOUR = datetime(2027, 3, 1, tzinfo=UTC), 3600


def peers_cost(problem, budget_s):
    """A circuit through each unit's orders, in whole hours. Infinite if it finds no plan."""
    plant, orders, model, costs = problem.plant, problem.orders, cp_model.CpModel(), []
    starts, ends = ([model.new_int_var(0, 20 * len(orders), "") for _ in orders] for _ in range(2))
    on = {unit: {} for unit in plant.units}
    for number, order in enumerate(orders):
        for unit, placement in plant.placements(order.recipe, "make").items():
            length, chosen = round(placement.duration_s / HOUR), model.new_bool_var("")
            on[unit][number] = chosen, model.new_optional_interval_var(starts[number], length, ends[number], chosen, "")
        model.add_exactly_one(own[number][0] for own in on.values() if number in own)
        late = ends[number] - round(problem.due_s(order) / HOUR)
        for weight, over in ((plant.objective.tardiness, late), (plant.objective.earliness, -late)):
            model.add((excess := model.new_int_var(0, 20 * len(orders), "")) >= over)
            costs.append(round(weight * order.weight) * excess)
    for unit, own in on.items():
        model.add_no_overlap(interval for _, interval in own.values())
        arcs = [(0, 0, model.new_bool_var("")), *((n + 1, n + 1, ~chosen) for n, (chosen, _) in own.items())]
        arcs += [(*ends_of, model.new_bool_var("")) for n in own for ends_of in ((0, n + 1), (n + 1, 0))]
        for first, then in permutations(own, 2):
            change, is_next = plant.changeover(unit, orders[first].recipe, orders[then].recipe), model.new_bool_var("")
            model.add(starts[then] >= ends[first] + round(change.time / HOUR)).only_enforce_if(is_next)
            arcs.append((first + 1, then + 1, is_next))
            costs.append(round(change.cost) * is_next)
        model.add_circuit(arcs)
    model.minimize(sum(costs))
    solver = cp_model.CpSolver()
    solver.parameters.max_time_in_seconds, solver.parameters.num_workers = budget_s, WORKERS
    return solver.objective_value if solver.solve(model) in (cp_model.OPTIMAL, cp_model.FEASIBLE) else float("inf")


def stage(arguments):
    def row(runner, count, tardiness):
        problem = one_stage(count, tardiness)
        ours, theirs = statistics.median(runner.costs(problem, 1)), peers_cost(problem, arguments.peer_budget)
        return count, tardiness, f"{ours:.0f}", f"{theirs:.0f}", verdict(ours <= 1.01 * theirs)

    headings = ["Orders", "Tardiness over earliness", "Ours in 1 s, median", "CP-SAT", "Within 1%"]
    with SolverWorker() as worker:
        rows = [row(Runner(worker), *case) for case in product((25, 100), (2, 10))]
    table("One stage, with earliness and changeovers", headings, rows)


def loop(arguments):
    """Pharma as it is, beside a plan that starts at once and one that leaves no room for a slow batch."""
    problem = example("pharma")
    timely = problem.plant.objective

    def row(name, objective, share):
        control = problem.plant.control.model_copy(update={"on_time": share})
        study = Study(problem.plant.with_fields(objective=objective, control=control), problem.orders, problem.start)
        trials = [run_trial(study, "predictive", seed) for seed in range(arguments.runs)]
        on_time = statistics.mean(result.on_time for trial in trials for result in study.order_results(trial))
        weights = sum(order.weight for order in problem.orders)
        early_h = statistics.mean(trial.outcome.earliness_s for trial in trials) / weights / HOUR
        late_h = statistics.mean(trial.outcome.tardiness_s for trial in trials) / weights / HOUR
        return name, f"{early_h:.1f}", f"{late_h:.2f}", f"{on_time:.1%}"

    cases = (
        ("No earliness", timely.model_copy(update={"earliness": 0.0, "lead_time": 0.0}), 0.9),
        ("On time in 90% of futures", timely, 0.9),
        ("As late as nominal times allow", timely, 0.0),
    )
    headings = ["Plan", "Hours early, by weight", "Hours late, by weight", "Orders on time"]
    table("Just in time, in closed loop", headings, (row(*case) for case in cases))


def main():
    parts = {"stage": stage, "loop": loop}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--part", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--peer-budget", type=float, default=10, help="seconds")
    parser.add_argument("--runs", type=int, default=5, help="of the closed loop")
    arguments = parser.parse_args()
    for name in arguments.part:
        parts[name](arguments)


if __name__ == "__main__":
    main()
