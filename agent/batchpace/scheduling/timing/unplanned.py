"""Why orders are left out of a plan. Only what is proven is stated as a fact. Otherwise no plan was found."""

from collections.abc import Iterator, Sequence

import numpy as np

from batchpace.model.operations import pause_calendars, placements_of, step_of
from batchpace.model.times import spell_time
from batchpace.scheduling.graph.open_work import OpenWork
from batchpace.scheduling.graph.packing import pack
from batchpace.scheduling.graph.tables import NEVER
from batchpace.scheduling.records import Packed
from batchpace.scheduling.timing.construction import held_runs, runs_in
from batchpace.scheduling.timing.removals import without
from batchpace.scheduling.timing.run_kernel import lay_out
from batchpace.scheduling.timing.runner import run

_MOST_TRIED = 12
_CRUMB = 1e-4


def reasons(work: OpenWork, t: Packed) -> dict[str, str]:
    """Why to give up on some of the orders that found no place. The others may fit once these are gone."""
    tasks, keys, left = t.tasks, work.keys, runs_in(t, placed=False)
    short_of = t.runs["short_of"][t.runs["rank"] < 0].tolist()

    def waits(members: Sequence[int]) -> bool:
        before = [i for m in members for i in t.edges["before"][tasks["edge"][m] : tasks["edge_end"][m]].tolist()]
        return any(not (tasks["placed"][i] or tasks["absent"][i]) for i in set(before).difference(members))

    due = [(members, store) for members, store in zip(left, short_of, strict=True) if not waits(members)]
    if short := {keys[members[0]][0]: _shortage(work, t, members, store) for members, store in due if store >= 0}:
        return short
    if held := held_runs(work, [members for members, _ in due]):
        order, step = keys[held[-1][0]]
        return {order: f"no plan was found in which its batch goes on to {step}{_rule_in_the_way(work, held[-1])}"}
    unfit = {keys[members[0]][0]: members for members, _ in reversed(due)}
    found = {o: f"no plan was found from {keys[m[0]][1]} on{_rule_in_the_way(work, m)}" for o, m in unfit.items()}
    return found or {keys[members[0]][0]: "it waits for orders that wait for each other" for members in left}


def _rule_in_the_way(work: OpenWork, members: list[int]) -> str:
    """The first rule without which the order gets past these steps, if it has the plant to itself."""
    number = int(work.tasks["order"][members[0]])
    route, first = work.graph.routes[number], work.graph.firsts[number]
    # A live plan is timed again on every tick, and many orders take one route.
    if (question := ("in the way", members[0] - first, len(work.facts))) not in route.memo:
        tables = pack(work, [own for own in work.runs if work.tasks["order"][own[0]] == number])
        tables.tasks["absent"] |= (tables.tasks["order"] != number) & ~tables.tasks["fixed"]

        def fits(cause: str, *names: str) -> bool:
            run(lay_out, t := without(work, tables, cause, names))
            return bool(t.tasks["placed"][members].all())

        rules = [] if fits("unit") else list(dict.fromkeys(_rules(work, number, members)))[:_MOST_TRIED]
        blamed = (f"; there is one without {words}" for cause, name, words in rules if fits(cause, name))
        route.memo[question] = next(blamed, "")
    answer: str = route.memo[question]
    return answer


def _rules(work: OpenWork, number: int, members: list[int]) -> Iterator[tuple[str, str, str]]:
    """Those that the steps have, as (cause, name, words), the likeliest to be a mistake first."""
    plant, order = work.problem.plant, work.problem.orders[number]
    steps = [step_of(plant, order, work.keys[index][1]) for index in members]
    units = [unit for step in steps for unit in placements_of(plant, order, step.name)]
    for key in ("max_wait", "fill_within"):
        yield from ((key, s.name, f"the {key} of {s.name}") for s in steps if getattr(s, key) is not None)
    yield from (("resource", name, f"the limit on {name}") for step in steps for name in step.needs)
    for step in steps:
        names = step.fits_in, step.starts_in, *pause_calendars(plant, step, placements_of(plant, order, step.name))
        yield from (("shift", name, f"the calendar {name}") for name in names if name)
    yield from (("changeover", unit, f"the cleaning of {unit}") for unit in units if plant.cleaning_table(unit))
    yield from (("unit", unit, f"waiting for {unit}") for unit in units)


def _shortage(work: OpenWork, t: Packed, members: list[int], number: int) -> str:
    plant, store = work.problem.plant, t.stores[number]
    name, flows = list(plant.materials)[number], t.flows[store["first"] : store["end"]]
    if not (wanted := -work.flows_of(np.array(members), number).clip(max=0.0).sum()):
        return f"no plan was found in which what it makes keeps {name} within its limit of {store['limit']:g}"
    most, is_proven = work.balances[number]
    if wanted > most + _CRUMB:
        return f"it needs {wanted:g} of {name}, and there is only {most:g}"
    arrivals, draws = flows["at"][flows["amount"] > 0], flows["at"][flows["amount"] < 0]
    spoils = wanted <= flows["amount"].sum() and store["life"] < NEVER
    at_s = arrivals.max() + store["life"] if spoils else draws.max(initial=work.problem.situation.now_s)
    when = spell_time(work.problem.start.timestamp() + at_s, plant.zone)
    event = f"the last {name} is past its shelf life on {when}" if spoils else f"{name} runs out on {when}"
    return event if is_proven else f"no plan was found with enough {name}: in the best, {event}"
