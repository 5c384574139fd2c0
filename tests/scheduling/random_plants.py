"""Small random plants with every rule, and situations part-way through a run on them."""

import math
import random
from dataclasses import replace
from datetime import UTC, datetime, timedelta

from batchpace.model.maintenance import maintenance_orders
from batchpace.model.orders import Order
from batchpace.model.plant import Plant
from batchpace.model.units import Maintenance
from batchpace.scheduling.plan import Pin, Situation, Started, UnitPast
from batchpace.scheduling.problem import build_problem

START = datetime(2027, 3, 1, tzinfo=UTC)
HOUR = 3600.0


def random_problem(seed, orders=5, steps=4, margins=False):
    rng = random.Random(seed)
    plant = random_plant(rng, steps)
    made = []
    for number in range(rng.randint(2, orders)):
        made.append(
            Order(
                f"O{number}",
                rng.choice(list(plant.recipes)),
                quantity=rng.choice([5, 5, 10]),
                release=START.timestamp() + rng.choice([0, 0, 0, 3, 8]) * HOUR,
                due=rng.choice([None, START.timestamp() + rng.randint(4, 24) * HOUR]),
                weight=rng.choice([1, 1, 3]),
                after=(rng.choice(made).id,) if made and rng.random() < 0.1 else (),
                after_start=(rng.choice(made).id,) if made and rng.random() < 0.05 else (),
            )
        )
    shorter = {(r, s.name): rng.choice([0, 0.5, 3]) * HOUR for r, spec in plant.recipes.items() for s in spec.steps}
    return build_problem(plant, made, START, margins=shorter if margins else {})


def random_plant(rng, steps):
    strictness = rng.choice([0.0, 0.5, 1.0, 1.0])

    def sometimes(chance):
        return rng.random() < chance * strictness

    units = {f"U{number}": {"capacity": rng.choice([5, 10, 10, 10])} for number in range(rng.randint(2, 4))}
    units["U0"]["capacity"] = 10
    for unit in units.values():
        if sometimes(0.4):
            unit["changeover"] = "wash"
        if sometimes(0.25):
            begins = START + timedelta(hours=rng.randint(0, 14))
            unit["unavailable"] = [{"from": begins, "to": begins + timedelta(hours=rng.randint(1, 6))}]
    terms = rng.sample(["makespan", "completion", "tardiness", "changeover"], rng.randint(1, 3))
    return Plant.model_validate(
        {
            "version": 1,
            "objective": dict.fromkeys(terms, 1),
            "units": units,
            "resources": {"crew": rng.randint(2, 3)},
            "calendars": {"day": {"days": ["mon", "tue", "thu", "fri"], "from": "04:00", "to": "15:00"}},
            "changeovers": {
                "wash": {
                    "same": {"time": f"{rng.randint(0, 1)}h"},
                    "other": {"time": "1h", "cost": rng.randint(0, 2)},
                    "pairs": [{"from": "a", "to": "b", "time": f"{rng.randint(0, 6)}h", "cost": rng.randint(0, 6)}],
                }
            },
            "recipes": {
                name: {"steps": [_step(rng, sometimes, number, units) for number in range(rng.randint(1, steps))]}
                for name in "abc"
            },
        }
    )


def _step(rng, sometimes, number, units):
    step = {"name": f"s{number}", "holds": sometimes(0.5)}
    if number and sometimes(0.15):
        step |= {"same_unit": True, "duration": f"{rng.randint(1, 3)}h"}
    else:
        step["units"] = {unit: f"{rng.randint(1, 5)}h" for unit in rng.sample(list(units), rng.randint(1, 2))}
        step["pool"] = sometimes(0.15)
        if number and sometimes(0.3):
            step["transfer"] = "1h"
    if sometimes(0.3):
        step["max_wait"] = f"{rng.randint(0, 2)}h"
    if sometimes(0.2):
        step["starts_in"] = "day"
    if sometimes(0.3):
        step["needs"] = {"crew": rng.randint(1, 2)}
    return step


def random_graph_problem(seed, orders=4, steps=4):
    """As `random_problem`, with merges, splits, turns, working time, cleanings and materials too."""
    rng = random.Random(seed)
    plant = Plant.model_validate(random_graph_spec(rng, steps))
    made = []
    for number in range(rng.randint(min(2, orders), orders)):
        release, due = (START.timestamp() + hours * HOUR for hours in (rng.choice([0, 0, 5, 30]), rng.randint(4, 40)))
        after = (rng.choice(made).id,) if made and rng.random() < 0.1 else ()
        made.append(
            Order(f"O{number}", rng.choice("ab"), rng.choice([5, 10, 10]), release, due, rng.choice([1, 3]), after)
        )
    return build_problem(plant, made, START)


def random_planners_problem(seed, orders=4, steps=4):
    """As `random_graph_problem`, with earliness, lead times, freshness, latest ends, campaigns and `during` too."""
    rng = random.Random(-seed)
    spec = random_graph_spec(random.Random(seed), steps)
    spec["objective"] = {"tardiness": 10, "changeover": 1} | rng.choice(
        [{"earliness": 0.2}, {"earliness": 0.1, "lead_time": 0.2}, {"lead_time": 1}, {"completion": 0.1}]
    )
    for recipe in spec["recipes"].values():
        recipe |= {"family": rng.choice("xxy")} | rng.choice([{}, {"fresh_for": f"{rng.choice([5, 30])}h"}])
        if rng.random() < 0.5:
            during = {"step": "s0", "at": f"{rng.randint(0, 3)}h"}
            recipe["steps"].insert(1, {"name": "dose", "duration": "1h", "during": during, "needs": {"crew": 1}})
    spec["changeovers"]["wash"] |= rng.choice([{}, {"major": {"every": rng.randint(1, 2), "time": "3h", "cost": 1}}])
    spec["changeovers"]["wash"] |= rng.choice([{"same_family": {"time": "1h"}}, {"matrix": {"a": {"b": "3h"}}}])
    made = []
    for order in random_graph_problem(seed, orders, steps).orders:
        due = order.due + rng.choice([0, 24, 80]) * HOUR
        made.append(replace(order, due=due, latest_end=rng.choice([None, None, due + 20 * HOUR])))
    return build_problem(Plant.model_validate(spec), made, START)


def random_loads_problem(seed, orders=6, steps=3):
    """As `random_planners_problem` or `random_graph_problem`, with shared loads and maintenance."""
    rng = random.Random(f"loads {seed}")
    base = (random_planners_problem if seed % 2 else random_graph_problem)(seed, orders, steps)
    plant, units, recipes = base.plant, {}, {}
    for name, unit in plant.units.items():
        keys = rng.choice([{}, {"batches": 2, "capacity": 20}, {"batches": 3, "capacity": 20}])
        if rng.random() < 0.25:
            begins = START + timedelta(hours=rng.randint(0, 12))
            work = {
                "name": "check",
                "duration": "2h",
                "from": begins,
                "to": begins + timedelta(rng.choice([2, 9])),
            }
            work |= rng.choice([{}, {"needs": {"crew": 1}}, {"starts_in": "day"}])
            keys |= {"maintenance": (Maintenance.model_validate(work),)}
        units[name] = unit.model_copy(update=keys)
    for name, recipe in plant.recipes.items():
        loaded = (s.model_copy(update={"load": rng.choice(["x", "x", "y"])}) if s.units else s for s in recipe.steps)
        recipes[name] = recipe.model_copy(update={"steps": tuple(loaded)})
    plant = plant.with_fields(units=units, recipes=recipes)
    return build_problem(plant, [*base.orders, *maintenance_orders(plant, START.timestamp())], START)


def random_graph_spec(rng, steps):
    strictness = rng.choice([0.4, 1.0])

    def some(chance, **keys):
        return keys if rng.random() < chance * strictness else {}

    units = {
        f"U{number}": {"capacity": 10}
        | some(0.6, changeover="wash")
        | some(0.15, works_in=rng.choice(["day", "late"]))
        | some(0.15, unavailable=[{"from": "2027-03-01 09:00", "to": "2027-03-01 13:00"}])
        for number in range(rng.randint(3, 5))
    }
    wash = {"same": {"time": f"{rng.randint(0, 1)}h", "cost": 1}, "other": {"time": "2h", "cost": 2}}
    wash |= (
        some(0.5, needs={"crew": 1}) | some(0.3, starts_in="day") | some(0.3, within="6h") | some(0.4, valid_for="3h")
    )
    delivery = {"at": f"2027-03-0{rng.randint(1, 3)} 12:00", "quantity": 200}
    made = {"stock": rng.choice([0, 10])} | some(0.5, limit=25) | some(0.5, shelf_life=f"{rng.choice([12, 48])}h")
    days = ["mon", "tue", "thu", "fri"]
    return {
        "version": 1,
        "objective": {"completion": 1} | some(0.5, tardiness=2) | some(0.5, changeover=1) | some(0.3, makespan=1),
        "units": units,
        "resources": {"crew": rng.choice([2, 1.5, {"day": 2, "late": 1.5, "otherwise": 1}, {"day": 2}])},
        "calendars": {
            "day": {"days": days, "from": "04:00", "to": "16:00"},
            "late": [
                {"days": days, "from": "12:00", "to": "17:00"},
                {"days": days, "from": "18:00" if strictness < 1 else "16:00", "to": "22:00"},
                {"dates": ["2027-03-03"], "from": "10:00", "to": "12:00"},
            ],
        },
        "changeovers": {"wash": wash},
        "materials": {"raw": {"stock": rng.choice([5, 20]), "deliveries": [delivery]}, "made": made},
        "recipes": {
            name: {"steps": _graph_steps(rng, some, rng.randint(1, steps), list(units), name)} for name in "ab"
        },
    }


def _graph_steps(rng, some, count, units, recipe):
    steps = []
    for number in range(count):
        step, names = {"name": f"s{number}"}, [other["name"] for other in steps]
        step |= some(0.5, after=rng.sample(names, rng.randint(0, min(2, number))))
        host = next((other for other in steps if [other["name"]] == step.get("after", names[-1:])[:1]), {})
        if ("units" in host or "same_unit" in host) and some(0.2, yes=True):
            step |= {"same_unit": True, "duration": f"{rng.randint(1, 2)}h"} | some(0.6, holds=True)
        elif some(0.15, yes=True):
            step["duration"] = f"{rng.randint(1, 2)}h"
        else:
            step["units"] = {unit: f"{rng.randint(1, 4)}h" for unit in rng.sample(units, rng.randint(1, 3))}
            step |= some(0.6, holds=True) | some(0.1, pool=True) | some(0.4, transfer="1h")
            step |= some(0.25, turn_size=5, **some(0.5, fill_within="8h"))
            if not any("turn_size" in other for other in steps):
                step |= some(0.15, transfer="all")
        step |= (
            some(0.2, max_wait=f"{rng.choice([1, 3, 6])}h") | some(0.15, min_wait="1h") | some(0.2, per_quantity="6min")
        )
        step |= some(0.3, **{rng.choice(["starts_in", "fits_in", "works_in"]): "day"})
        step |= some(0.3, needs={"crew": rng.choice([0.5, 1])}) | some(0.15, share=0.5) | some(0.2, uses={"raw": 1})
        step |= some(0.25, makes={"made": 1}) if recipe == "a" else some(0.1, uses={"made": 0.5})
        steps.append(step)
    return steps


def part_way(problem, plan, seed, upsets=True):
    """The problem after the plan has run for a while, with steps that take other times than planned.

    The upsets are steps started by hand on any unit, steps never seen, blocked units, pins and trapped batches.
    """
    rng = random.Random(seed)
    now_s = rng.uniform(0, 0.7) * plan.cost.makespan_s
    started, waiting = {}, []
    for key, slot in plan.slots.items():
        if slot.start_s > now_s:
            waiting.append(key)
        elif slot.end_s <= now_s:
            started[key] = Started(slot.units, slot.start_s, slot.end_s, done=True)
        else:
            started[key] = Started(slot.units, slot.start_s, now_s + (slot.end_s - now_s) * rng.uniform(0, 3))
    for key, fact in list(started.items()) if upsets else ():
        if rng.random() < 0.05:
            started[key] = replace(fact, units=(rng.choice(list(problem.plant.units)),))
        elif fact.done and rng.random() < 0.05:
            del started[key]
    units, pins, not_before_s = {}, {}, {}
    if upsets and rng.random() < 0.4:
        until_s = rng.choice([math.inf, now_s + 5 * HOUR])
        units[rng.choice(list(problem.plant.units))] = UnitPast(rng.choice([None, "a"]), 0.0, until_s)
    for key in waiting if upsets else ():
        if rng.random() < 0.1:
            unit = rng.choice([None, (rng.choice(list(problem.plant.units)),)])
            pins[key] = Pin(unit, rng.choice([None, now_s + rng.randint(-1, 20) * HOUR]))
        if rng.random() < 0.04:
            not_before_s[key] = rng.choice([math.inf, now_s + 3 * HOUR, now_s + HOUR])
    return problem.at(Situation(now_s, started, units, pins, not_before_s))
