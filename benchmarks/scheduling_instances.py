"""Public instances and the examples as problems. In an instance a time unit is a minute, and so is a unit of cost."""

import math
import random
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from graphlib import TopologicalSorter
from pathlib import Path
from tempfile import TemporaryDirectory

import yaml

from batchpace.examples import FOLDER
from batchpace.files.order_file import load_orders
from batchpace.files.yaml.plant_file import load_plant
from batchpace.model.operations import operations
from batchpace.model.orders import Order
from batchpace.model.plant import Delivery, Plant
from batchpace.scheduling.problem import build_problem

START = datetime(2027, 3, 1, tzinfo=UTC)
WEEKS_APART = {"brewhouse": 5, "specialty": 2}
WAITING = {"plain": {}, "blocking": {"holds": True}, "no-wait": {"max_wait": "0s"}}


def _numbers(path):
    return (int(word) for line in path.read_text().splitlines() for word in line.partition("#")[0].split())


def job_shop(path, waiting):
    """Lawrence's format: jobs and machines, and then a machine and a time for each step."""
    read = _numbers(path).__next__
    jobs, machines = read(), read()
    routes = [[{"units": {f"M{read()}": f"{read()}min"}} for _ in range(machines)] for _ in range(jobs)]
    return {"recipes": [[*(step | WAITING[waiting] for step in route[:-1]), route[-1]] for route in routes]}


def stages(path):
    """Jobs and stages, the units of each stage, and then each job's times."""
    read = _numbers(path).__next__
    jobs, count = read(), read()
    groups = [[f"U{stage}-{number}" for number in range(read())] for stage in range(count)]
    return {"recipes": [[{"units": dict.fromkeys(group, f"{read()}min")} for group in groups] for _ in range(jobs)]}


def graph_shop(path):
    """Birgin's format: steps, arcs and machines, the arcs, and then each step's machines and times."""
    read = _numbers(path).__next__
    count, arcs, _ = read(), read(), read()
    before, jobs = {step: [] for step in range(count)}, list(range(count))
    for first, then in [(read(), read()) for _ in range(arcs)]:
        before[then].append(first)
        jobs = [jobs[first] if job == jobs[then] else job for job in jobs]
    units, recipes = [{f"M{read()}": f"{read()}min" for _ in range(read())} for _ in range(count)], {}
    for step in TopologicalSorter(before).static_order():
        after = [f"O{other}" for other in before[step]]
        recipes.setdefault(jobs[step], []).append({"name": f"O{step}", "units": units[step], "after": after})
    return {"recipes": list(recipes.values())}


def project(path):
    """PSPLIB in Patterson's format. The first and the last activity are dummies."""
    read = _numbers(path).__next__
    count, kinds = read(), read()
    resources = {f"R{number}": read() for number in range(kinds)}
    steps = [{"name": f"A{number}", "after": []} for number in range(count)]
    for step in steps:
        step |= {"duration": f"{read()}min", "needs": {name: n for name in resources if (n := read())}}
        for follower in [read() - 1 for _ in range(read())]:
            steps[follower]["after"] += [step["name"]] * (step is not steps[0])
    return {"recipes": [steps[1:-1]], "resources": resources}


def shop(spec, objective="makespan"):
    """Weights and due times follow Singer and Pinedo (1998): 4, 2 and 1, and 1.3 times an order's own work."""
    routes = [[{"name": f"O{n}"} | step for n, step in enumerate(route)] for route in spec["recipes"]]
    units = {unit: {} for route in routes for step in route for unit in step.get("units", ())} or {"unused": {}}
    sections = {"version": 1, "objective": {objective: 60}, "units": units | spec.get("units", {})}
    sections["recipes"] = {f"J{number}": {"steps": route} for number, route in enumerate(routes)}
    orders = []
    for number, route in enumerate(routes):
        order = Order(f"J{number}", f"J{number}")
        if objective != "makespan":
            work = sum(min(int(time.removesuffix("min")) for time in step["units"].values()) for step in route)
            weight = 4 if number < 0.2 * len(routes) else 2 if number < 0.8 * len(routes) else 1
            due = START.timestamp() + 13 * work // 10 * 60 if objective == "tardiness" else None
            order = replace(order, weight=weight, due=due)
        orders.append(order)
    return build_problem(Plant.model_validate(spec | sections), orders, START)


def one_stage(count, tardiness, seed=0):
    """Three units, eight recipes in three families, and due times that fill about 80% of the units' time."""
    rng, units = random.Random(seed), ["U1", "U2", "U3"]
    hours = {f"P{n}": {unit: rng.randint(4, 14) for unit in rng.sample(units, rng.randint(2, 3))} for n in range(8)}
    recipes = {
        name: {"family": f"F{n % 3}", "steps": [{"name": "make", "units": {u: f"{h}h" for u, h in on.items()}}]}
        for n, (name, on) in enumerate(hours.items())
    }
    plant = {
        "version": 1,
        "objective": {"earliness": 1, "tardiness": tardiness, "changeover": 1},
        "changeovers": {"wash": {"same_family": {"time": "1h", "cost": 2}, "other": {"time": "4h", "cost": 10}}},
        "units": {unit: {"changeover": "wash"} for unit in units},
        "recipes": recipes,
    }
    dues = (START.timestamp() + 3600 * rng.randint(15, 15 + 4 * count) for _ in range(count))
    orders = [Order(f"O{n}", rng.choice(list(hours)), due=due, weight=rng.randint(1, 3)) for n, due in enumerate(dues)]
    return build_problem(Plant.model_validate(plant), orders, START)


def tight(name):
    """An example with too few units for its orders. The cellar also loses a brew day."""
    problem = example(name)
    gone = {"cellar": ("FV07", "FV12"), "brewhouse": ("FV03", "FV07"), "specialty": ("R2",)}[name]
    spec = yaml.safe_load((FOLDER / name / "plant.yaml").read_text())
    for unit in gone:
        del spec["units"][unit]
    if name == "cellar":
        spec["calendars"]["brew days"]["days"] = ["tue", "wed", "thu"]
    with TemporaryDirectory() as folder:
        (path := Path(folder, "plant.yaml")).write_text(yaml.safe_dump(spec, sort_keys=False))
        return build_problem(load_plant(path), problem.orders, problem.start)


def example(name, copies=1):
    """An example from 1 March 2027. Each further copy of its orders, deliveries and stock comes some weeks later."""
    plant = load_plant(FOLDER / name / "plant.yaml")
    start, period = datetime(2027, 3, 1, tzinfo=plant.zone), timedelta(weeks=WEEKS_APART.get(name, 8))
    orders = load_orders(FOLDER / name / "orders.csv", plant, start)
    for copy, order in [(copy, order) for copy in range(1, copies) for order in orders]:
        later_s = copy * period.total_seconds()
        times = {"release": (order.release or start.timestamp()) + later_s, "due": order.due and order.due + later_s}
        orders.append(replace(order, id=f"{order.id}-{copy}", **times))
    materials = {}
    for material, spec in plant.materials.items():
        # A store with a limit is topped up only by what a copy takes from it.
        steps = [step for order in orders for step in operations(plant, order).values()]
        taken = sum(s.quantity * (s.step.uses.get(material, 0) - s.step.makes.get(material, 0)) for s in steps) / copies
        first = [
            Delivery.model_construct(at=start, quantity=taken if spec.limit < math.inf else spec.stock),
            *spec.deliveries,
        ]
        later = [each.model_copy(update={"at": each.at + copy * period}) for copy in range(1, copies) for each in first]
        materials[material] = spec.model_copy(update={"deliveries": (*spec.deliveries, *later)})
    return build_problem(plant.model_copy(update={"materials": materials}), orders, start)
