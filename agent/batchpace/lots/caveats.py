"""Notes on the rules and inputs that have no effect on a plan of lots."""

from collections.abc import Callable, Iterator

from batchpace.lots.as_schedule import timing_faults
from batchpace.lots.plan import LotPlan
from batchpace.lots.problem import LotProblem
from batchpace.model.plant import Step, Storage
from batchpace.model.wording import listing

_UNPLANNED: dict[str, Callable[[Step], bool]] = {
    "a lot comes from its buffer, so in spite of `same_unit` it may wait or change units": lambda step: step.same_unit,
    "each lot runs on one unit, so `pool` shares none": lambda step: step.pool,
}


def unplanned_rules(problem: LotProblem) -> Iterator[str]:
    """The plant file's rules that do not bind lots, each with the steps of the wanted products that have it."""
    recipes = {d.recipe: problem.plant.recipes[d.recipe].steps for d in problem.demands if d.at(problem.confidence)[0]}
    for caveat, has_rule in _UNPLANNED.items():
        if found := [f"{recipe}/{step.name}" for recipe, steps in recipes.items() for step in steps if has_rule(step)]:
            yield f"{caveat}: {listing(found)}"
    if found := [f"{recipe}/{steps[-1].name}" for recipe, steps in recipes.items() if steps[-1].storage != Storage()]:
        yield f"finished product leaves the line, so a last step's `storage` is not limited or priced: {listing(found)}"


def unkept_rules(problem: LotProblem, plan: LotPlan) -> Iterator[str]:
    """Of a plan for which no way was found to keep the waits, or one that was made before lots kept them."""
    if faults := timing_faults(problem, plan)[0]:
        yield f"the plan does not keep every `holds`, wait and `needs`; on the line lots wait for `needs`: {faults[0]}"


def surprises(problem: LotProblem, previous: LotPlan | None) -> Iterator[str]:
    """Where the demand or the previous plan has less effect than it seems to."""
    if unmade := [d.recipe for d in problem.demands if d.quantity and not d.at(problem.confidence)[0]]:
        yield f"at confidence {problem.confidence:g} an output of 0 will do, so there are no lots of {listing(unmade)}"
    if problem.confidence < 1 and all(d.low == d.high for d in problem.demands):
        yield "--confidence changes nothing, since the demand has no range from low to high"
    if previous and not {lot.recipe for lot in previous.lots} & {d.recipe for d in problem.demands}:
        yield "the previous plan has none of these products, so the distance from it says little"
