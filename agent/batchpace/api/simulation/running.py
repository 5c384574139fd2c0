"""Runs policies on the simulated plant."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from batchpace.api.diagnostics import progress, warn
from batchpace.api.inputs import LoadedOrders, Time, checked
from batchpace.api.simulation.results import SimulateResult
from batchpace.files.yaml.cautions import order_cautions
from batchpace.model.batch_rules import has_batch_rules
from batchpace.model.errors import InputError
from batchpace.model.orders import Order
from batchpace.model.plant import Plant
from batchpace.model.wording import unknown
from batchpace_sim.policies.comparison import Runs, run_all
from batchpace_sim.policies.trial import POLICIES, WORK, Study
from batchpace_sim.scenario import NO_SCENARIO, load_scenario

_QUIET_S = 20.0


def simulate(
    plant: Plant,
    orders: Iterable[Order],
    start: Time | None = None,
    *,
    policies: Sequence[str] = ("predictive", "dispatch"),
    runs: int = 20,
    seed: int = 0,
    scenario: Path | str | None = None,
    work: float = WORK,
    jobs: int = 1,
) -> SimulateResult:
    """Runs each policy on the same draws. `jobs` is the number of processes, and does not change the result."""
    study = study_of(plant, checked(plant, orders, start), names := policy_names(policies), scenario, work)
    warn(order_cautions(plant, study.all_orders, study.start.timestamp()))
    return SimulateResult(seed, run_study({name: (study, name) for name in names}, runs, seed, jobs))


def policy_names(policies: Sequence[str]) -> list[str]:
    listed = policies.split(",") if isinstance(policies, str) else policies
    names = list(dict.fromkeys(name.strip().lower() for name in listed if name.strip()))
    for name in names or [""]:
        if name not in POLICIES:
            raise InputError(f"--policy: {unknown('policy', name, POLICIES)}")
    return names


def study_of(
    plant: Plant, book: LoadedOrders, policies: Sequence[str], scenario: Path | str | None, work: float
) -> Study:
    if not 0 < work <= 100:
        raise InputError(f"--work must be above 0 and at most 100, not {work:g}")
    if "clairvoyant" in policies and has_batch_rules(plant, book.orders):
        raise InputError("--policy clairvoyant cannot foresee merges, turns, pauses, cleanings or materials")
    start = book.start.astimezone(plant.zone).replace(microsecond=0)
    events = load_scenario(scenario, plant, book.orders, start) if scenario else NO_SCENARIO
    study = Study(plant, book.orders, start, events, work, book.started)
    if not study.counted_orders:
        raise InputError("there are no orders to simulate")
    return study


def run_study(entries: Mapping[str, tuple[Study, str]], runs: int, seed: int, jobs: int) -> dict[str, Runs]:
    """The runs of each study under its policy."""
    if runs < 1 or jobs < 1 or seed < 0:
        raise InputError("runs and jobs must be at least 1, and the seed at least 0")
    with progress("Simulating", False, _QUIET_S) as show:
        return run_all(entries, range(seed, seed + runs), jobs, show)
