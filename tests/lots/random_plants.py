"""Small random plants with every feature that bears on lots."""

import json
import random
from datetime import UTC, datetime

from batchpace.files.yaml.plant_file import parse_plant
from batchpace.lots.problem import Demand, LotProblem

START = datetime(2027, 3, 1, tzinfo=UTC)


def problem_of(spec, demands, **options):
    """A problem from a plant file's content and recipe → quantity or (low, quantity, high)."""
    plant = parse_plant(json.dumps({"version": 1, **spec}), "plant.yaml")
    rows = tuple(Demand(name, *(q if isinstance(q, tuple) else (q, q, q))) for name, q in demands.items())
    return LotProblem(plant, rows, START, **options)


def random_case(seed, spread=0.0):
    """(plant file's content, demands, options)."""
    rng = random.Random(seed)
    scale = rng.choice([1, 1, 1, 0.01, 1000])
    names = [f"P{n}" for n in range(rng.randint(1, 4))]
    stages = [[f"U{stage}{'abc'[n]}" for n in range(rng.choice([1, 1, 2, 3]))] for stage in range(rng.randint(1, 4))]
    spec = {
        "version": 1,
        "units": {unit: _unit(rng, scale) for units in stages for unit in units},
        "changeovers": {"wash": _changeovers(rng, names)},
        "calendars": {"days": {"days": ["mon", "tue", "wed", "thu", "fri"], "from": "06:00", "to": "22:00"}},
        "recipes": {name: {"steps": _steps(rng, stages, scale, spread)} for name in [*names, "unwanted"]},
    }
    quantities = {name: round(rng.uniform(8, 45), 1) * scale for name in names}
    demands = {name: (q * rng.choice([1, 0.8]), q, q * rng.choice([1, 1.3])) for name, q in quantities.items()}
    options = {
        "period": rng.choice([0, 20]),
        "confidence": rng.choice([1, 0.7, 0]),
        "cost": rng.choice(["total", "changeover"]),
    }
    return spec, demands, options


def random_problem(seed, spread=0.0):
    spec, demands, options = random_case(seed, spread)
    return problem_of(spec, demands, **options)


def _unit(rng, scale):
    capacity = rng.choice([8, 12, 20, 30]) * scale
    unit = {"capacity": capacity, "min_load": capacity * rng.choice([0, 0.2, 0.4, 0.6])}
    if rng.random() < 0.7:
        unit["changeover"] = "wash"
    if rng.random() < 0.4:
        unit["wear"] = {"factor": 1.5, "scale": 80, "shape": 2}
    if rng.random() < 0.2:
        hour = rng.randint(0, 20)
        unit["unavailable"] = [{"from": f"2027-03-01T{hour:02}:00", "to": f"2027-03-02T{hour // 2:02}:30"}]
    return unit


def _changeovers(rng, names):
    def entry():
        return {"time": f"{rng.choice([0, 20, 90])}min", "cost": rng.randint(0, 50)}

    pairs = [{rng.choice(["from", "to"]): rng.choice(names), **entry()} for _ in range(rng.randint(0, 3))]
    return {"same": entry() if rng.random() < 0.3 else {}, "other": entry(), "pairs": pairs}


def _steps(rng, stages, scale, spread):
    route = [units for units in stages if rng.random() < 0.9] or stages[:1]
    if rng.random() < 0.15:
        route.append(rng.choice(stages))
    steps = []
    for number, units in enumerate(route):
        step = {
            "name": f"s{number}",
            "units": {unit: f"{rng.randint(1, 12) * 30}min" for unit in rng.sample(units, rng.randint(1, len(units)))},
            "per_quantity": f"{rng.choice([0, 120, 400]) / scale:f}s",
            "yield": rng.choice([1, 0.9, 0.75, 1.1]),
            "storage": {"cost": rng.choice([0, 2, 10]) / scale},
            "spread": spread,
        }
        if rng.random() < 0.7:
            step["storage"]["limit"] = rng.choice([0, 4, 10, 20, 30]) * scale
        if rng.random() < 0.05:
            step["starts_in"] = "days"
        steps.append(step)
    return steps
