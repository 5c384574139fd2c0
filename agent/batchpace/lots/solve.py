"""Plans lots by one of the methods, in this process."""

from collections.abc import Callable
from datetime import UTC, datetime
from time import perf_counter

import numpy as np

from batchpace.lots.methods import annealing, milp
from batchpace.lots.methods.construction import first_draft
from batchpace.lots.methods.front import Front
from batchpace.lots.methods.genes import Genome
from batchpace.lots.methods.swarms import imopso, smopso
from batchpace.lots.methods.tables import LotModel
from batchpace.lots.plan import LotPlan
from batchpace.lots.problem import Demand, LotProblem, Method
from batchpace.model.errors import InputError
from batchpace.model.plant import Plant
from batchpace.scheduling.allowance import Allowance
from batchpace.scheduling.plan import Budget

SWARMS = {"smopso": smopso, "imopso": imopso}
SWARM_SIZE = 100
_WORK_PER_EVALUATION = 5e-5
_WORK_PER_LOT_EVALUATED = 2e-6
_WORK_PER_LOT_REPORTED = 1e-5


def solve(
    problem: LotProblem,
    budget: Budget,
    *,
    seed: int = 0,
    method: Method = "auto",
    report: Callable[[list[LotPlan]], None] | None = None,
) -> list[LotPlan] | InputError:
    """The front, fastest plan first, or why the demand cannot be met. `report` hears of the front as it improves."""
    whole = Allowance.of(budget)
    try:
        model = LotModel(problem)
        front = Front(model, first_draft(model, whole), report and _Reporter(report))
    except InputError as fault:
        return fault
    front.show_progress()
    # Turning a full front into plans takes time too.
    allowance = whole.part(1.0, max(whole.left / 2, whole.left - 10 * front.capacity * _WORK_PER_LOT_REPORTED))
    if method in SWARMS:
        _run_swarm(front, method, allowance, seed)
    elif method == "auto":
        annealing.search(front, allowance, seed)
    elif milp.fits(front):
        milp.trace(front, allowance.part(0.97), lambda draft, rate_s: annealing.polish(front, draft, rate_s, allowance))
    else:
        return InputError("--method milp: this demand takes too many lots for the exact model; use auto")
    return front.plans()


def warm_up() -> None:
    """Compiles the kernels, or loads them."""
    recipes = {"a": {"steps": [{"name": "a", "units": {"a": "1h"}}]}}
    plant = Plant.model_validate({"version": 1, "units": {"a": {}}, "recipes": recipes})
    solve(LotProblem(plant, (Demand("a", 1, 1, 1),), datetime.fromtimestamp(0, UTC)), Budget(work=0.006))


def _run_swarm(front: Front, method: str, allowance: Allowance, seed: int) -> None:
    genome, counted, left = Genome(front), 0, allowance.left
    work = _WORK_PER_EVALUATION + _WORK_PER_LOT_EVALUATED * len(front.first.entries)
    for _ in SWARMS[method](genome.evaluate, genome.width, SWARM_SIZE, np.random.default_rng(seed)):
        allowance.spend((genome.evaluations - counted) * work)
        front.show_progress()
        if allowance.left <= left - allowance.left:
            return
        counted, left = genome.evaluations, allowance.left


class _Reporter:
    """Hands in the front when it has changed, but spends at most a thirtieth of the time on that."""

    def __init__(self, report: Callable[[list[LotPlan]], None]) -> None:
        self._report = report
        self._next_at, self._shown = 0.0, b""

    def __call__(self, front: Front) -> None:
        began, points = perf_counter(), front.points().tobytes()
        if began >= self._next_at and points != self._shown:
            self._report(front.plans())
            self._next_at, self._shown = began + 30 * (perf_counter() - began), points
