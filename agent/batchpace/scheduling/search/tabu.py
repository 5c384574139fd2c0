"""Breeds plans for a plain job shop: each child of two good plans is improved by tabu search."""

from dataclasses import dataclass
from threading import Lock
from typing import Any

import numpy as np
from numpy.typing import NDArray

from batchpace.scheduling.allowance import Allowance
from batchpace.scheduling.backlog import Backlog
from batchpace.scheduling.incumbent import Incumbent, Timetable
from batchpace.scheduling.search.compiled import records, seed_for
from batchpace.scheduling.search.shop_kernel import Course, Machine, Node, Option, Shop
from batchpace.scheduling.search.tabu_kernel import descend
from batchpace.scheduling.tables import EPSILON, NEVER

EFFORT_PER_WORK = 300_000_000
_SLICE, _WORK_PER_CALL = 0.01, 1e-4
_FOUNDING_SHARE = 0.3
"""Of the budget, in which random plans may join the population."""
_KINSHIP = 0.1
"""Of the first population's width. Closer plans compete for one place."""


def is_plain_shop(backlog: Backlog) -> bool:
    """Whether the makespan is all that counts, and one step at a time on a unit is the only rule."""
    t, problem = backlog.tables, backlog.problem
    tasks = t.tasks[: backlog.size]
    changeovers = any(line.changes for line in t.lines) and any(c.time or c.cost for c in t.changes)
    return (
        problem.objective.makespan > 0
        and not changeovers
        and not any(route.obstacle for route in backlog.routes)
        and not any(down.closes > problem.situation.now_s for unit in problem.units.values() for down in unit.downtime)
        and all(way.unit + 1 == way.unit_end for way in t.ways)
        and all(
            t.tasks[past[0]].leave < NEVER and not t.tasks[past[0]].holds for past in backlog.past[: len(problem.units)]
        )
        and not any(task.rate or (task.late_rate and task.due < NEVER) for task in tasks)
        and not any(task.holds or task.same_unit or task.need_end or task.link_end > task.link for task in tasks)
        and all(task.calendar < 0 and task.wait == task.limit == NEVER for task in tasks)
    )


@dataclass(frozen=True, slots=True)
class _Member:
    span: float
    modes: NDArray[np.int64]
    starts: NDArray[np.float64]

    def distance(self, other: "_Member") -> float:
        shift = np.abs(self.starts - other.starts).mean() / max(self.span, EPSILON)
        return float(shift + 0.2 * (self.modes != other.modes).mean())


class Breeding:
    """A population, on which several threads may work at once."""

    def __init__(self, incumbent: Incumbent, seed: int) -> None:
        self._incumbent, self._seed = incumbent, seed
        backlog = incumbent.backlog
        t, size = backlog.tables, backlog.size
        tasks = t.tasks[:size]
        counts = np.array([task.way_end - task.way for task in tasks])
        ends = np.cumsum(counts)
        self._to_way = np.array([task.way for task in tasks]) - (ends - counts)
        ways = np.arange(ends[-1]) + np.repeat(self._to_way, counts)
        self._options = np.repeat(records(Option, [Option(0, 0.0)]), len(ways))
        self._options["machine"] = np.array([t.refs[way.unit].index for way in t.ways])[ways]
        self._options["duration"] = np.array([way.duration for way in t.ways])[ways]
        users = np.bincount(self._options["machine"], minlength=len(backlog.unit_numbers))
        firsts = (np.cumsum(users) - users).tolist()
        self._machines = records(Machine, [Machine(t.lines[n].ready, first, first) for n, first in enumerate(firsts)])
        nodes = [
            Node(
                before=task.before if 0 <= task.before < size else size,
                after=task.after if task.after >= 0 else size,
                option=end - (task.way_end - task.way),
                option_end=end,
                release=max(task.earliest, t.tasks[task.before].end if task.before >= size else 0.0),
            )
            for task, end in zip(tasks, ends.tolist(), strict=True)
        ]
        self._nodes = records(Node, [*nodes, Node(size, size, 0, 0, 0.0)])
        self._jobs = np.array([task.job for task in tasks])
        self._members: list[_Member] = []
        self._best: _Member | None = None
        self._offered, self._width = NEVER, 0.0
        self._lock = Lock()

    def run(self, allowance: Allowance, stream: int = 0) -> None:
        """Breeds until the allowance is spent, or until a small shop has had more children than it can need."""
        size = len(self._jobs)
        rng = np.random.default_rng(seed_for(self._seed, stream))
        shop = self._shop(seed_for(self._seed, stream))
        # More time goes in equal measure to longer searches and to more of them.
        scale = allowance.size**0.5
        patience = min(int(1000 * scale) + 10 * size, 2 * size**2)
        capacity = min(max(3, int((100 if allowance.counted else 140) * scale / size**0.5)), 30)
        for _ in range(size**3 // 50 + 10):
            if not allowance.left or self._incumbent.finished:
                break
            self._conceive(shop, rng, capacity, allowance.progress)
            if child := self._raise(shop, rng, patience, allowance):
                self._admit(child, capacity, allowance.progress)
        self._offer()

    def _raise(self, shop: Any, rng: np.random.Generator, patience: int, allowance: Allowance) -> _Member | None:
        """The child after its tabu search, unless that is cut short. No one setting suits all shops, so each varies."""
        course, nodes = shop.course, shop.nodes[:-1]
        course["tenure"], course["exile"], course["thrift"] = (
            rng.integers(4, 8),
            rng.integers(15, 45),
            rng.uniform(0.4, 0.7),
        )
        frugality = rng.uniform(0, 4)
        while allowance.left and not self._incumbent.finished:
            before = int(course["effort"][0])
            exhausted = descend(shop, frugality, 1 + int(min(_SLICE, allowance.left) * EFFORT_PER_WORK), patience)
            allowance.spend((int(course["effort"][0]) - before) / EFFORT_PER_WORK + _WORK_PER_CALL)
            child = _Member(float(course["best"][0]), nodes["best_mode"].copy(), nodes["best_start"].copy())
            self._note(child, allowance)
            if exhausted:
                return child
            frugality = -1.0
        return None

    def _shop(self, seed: int) -> Any:
        size = len(self._jobs)
        order, spare = np.zeros((2, size), dtype=np.int64)
        queue = np.zeros(len(self._options), dtype=np.int64)
        barred = np.zeros(2 ** min(20, (size * size).bit_length()), dtype=np.int64)
        course = records(Course, [Course(seed)])
        arrays: list[Any] = [
            self._nodes.copy(),
            self._options.copy(),
            self._machines.copy(),
            queue,
            order,
            spare,
            barred,
        ]
        return Shop._make([*arrays, course])

    def _conceive(self, shop: Any, rng: np.random.Generator, capacity: int, progress: float) -> None:
        """A random plan while the population has room. Then a blend of two: its order keeps all that they share."""
        size, members = len(self._jobs), self._members
        if len(members) < 2 or (len(members) < capacity and progress < _FOUNDING_SHARE):
            steps = np.arange(size) - np.searchsorted(self._jobs, self._jobs)
            keys = rng.random(self._jobs[-1] + 1)[self._jobs] * rng.uniform(1, size / (steps.max() + 1) / 2 + 1) + steps
            modes = np.full(size, -1)
        else:
            first, second = (members[number] for number in rng.permutation(len(members))[:2])
            shares = rng.uniform(0.2, 0.8, self._jobs[-1] + 1)[self._jobs]
            keys = shares * first.starts + (1 - shares) * second.starts
            modes = np.where(rng.random(size) < shares, first.modes, second.modes)
        shop.order[:] = np.argsort(keys, kind="stable")
        shop.nodes["mode"][:size] = modes

    def _admit(self, child: _Member, capacity: int, progress: float) -> None:
        """Members must keep a distance from each other, which shrinks to nothing as the budget runs out."""
        with self._lock:
            members = sorted([child, *self._members], key=lambda member: member.span)
            distances = [child.distance(member) for member in members]
            if len(members) <= 2 or (len(members) <= capacity and progress < _FOUNDING_SHARE):
                self._width = max(distances)
            else:
                near = _KINSHIP * (1 - progress) * self._width
                kin = [place for place, distance in enumerate(distances) if distance <= near]
                members.pop(kin[-1] if len(kin) > 1 else -1)
            self._members = members

    def _note(self, child: _Member, allowance: Allowance) -> None:
        with self._lock:
            if self._best is None or child.span < self._best.span:
                self._best = child
        prices = self._incumbent.backlog.tables.prices[0]
        if child.span * prices.makespan <= self._incumbent.bound + EPSILON or allowance.time_to_report():
            self._offer()

    def _offer(self) -> None:
        best = self._best
        if best and best.span < self._offered:
            self._offered = best.span
            self._incumbent.offer(Timetable((best.modes + self._to_way).tolist(), best.starts.tolist()), "tabu")
