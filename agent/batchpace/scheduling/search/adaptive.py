"""The search: rounds of moves from the best plan so far, with most of the budget for the moves that are gaining."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial
from threading import Lock
from typing import Protocol

from batchpace.scheduling.allowance import Allowance
from batchpace.scheduling.compiled import seed_for
from batchpace.scheduling.graph.tables import NEVER
from batchpace.scheduling.incumbent import Incumbent
from batchpace.scheduling.milp.engine import solve_windows
from batchpace.scheduling.pricing.relaxation import Relaxation
from batchpace.scheduling.search.decoder import Candidate
from batchpace.scheduling.search.population import Population
from batchpace.scheduling.search.precedence import MOST_REINSERTED, GraphMoves
from batchpace.scheduling.search.prices import PriceMoves, cell_for_prices
from batchpace.scheduling.search.reordering import Justification, Reordering
from batchpace.scheduling.search.sequencing import Sequencing, whole_orders
from batchpace.scheduling.timing.construction import Runs

_FIRST_CYCLE, _LONGEST_CYCLE = 0.06, 0.25
"""Of the budget. In a cycle each kind of move has its share."""
_LEAST_ROUND, _LEAST_PER_TASK, _FIRST_ROUND, _WORK_PER_ROUND = 0.008, 1e-5, 0.02, 5e-4
_WINDOWS_ROUND, _WINDOWS_SHARE = 0.06, 0.4
_FIRST_PRICES_SHARE, _PRICES_SHARE = 0.3, 1.0
_LEAST_REPORT, _REPORT_PER_TASK = 0.02, 2e-4
_FAR_BEHIND = 1.05
_AGEING, _FINISHING_SHARE = 2.0, 0.15
_TAKING_OVER_AT, _TAKING_OVER_SHARE = 0.4, 20.0
"""Where orders are held back, lists of whole orders give only a rough plan, and reordering goes on gaining."""


class KindOfMove(Protocol):
    """One kind of move. Each kind takes any plan of any problem."""

    def improve(self, start: Candidate, allowance: Allowance) -> Candidate | None:
        """The best plan that it comes by."""


@dataclass(slots=True)
class _Record:
    """How a kind of move has done."""

    gains: float = 0.0
    spent: float = 0.0
    """Gains come ever harder, so late ones, and the budget spent late, count for far more than early ones."""
    best: float = NEVER
    least_share: float = 0.03
    idle_rounds: int = 0

    @property
    def merit(self) -> float:
        """Between its gains and their pace: the one starves a newcomer, and the other chases luck."""
        return self.gains / math.sqrt(self.spent) if self.spent else 0.0


class Search:
    """Several threads may run it at once. They share the best plan, and the record of each kind of move."""

    def __init__(self, incumbent: Incumbent, allowance: Allowance, seed: int) -> None:
        self._incumbent, self._whole, self._seed, self._lock = incumbent, allowance, seed, Lock()
        self._best, self._offered = Candidate(NEVER, incumbent.timetable, incumbent.source, lambda: None), NEVER
        self._records: dict[str, _Record] = {}
        self._tried_by: dict[str, int] = {}
        self._populations: dict[str, Population] = {}

    def run(self, allowance: Allowance, stream: int, with_highs: bool = False) -> None:
        incumbent, seed = self._incumbent, seed_for(self._seed, stream)
        if not allowance.left or incumbent.finished:
            return
        judge = Reordering(incumbent, seed)
        kinds = {name: cache(make) for name, make in self._kinds(judge, seed, with_highs).items()}
        if known := judge.judge(incumbent.timetable, incumbent.source):
            with self._lock:
                self._best = min(self._best, known, key=lambda each: each.value)
                self._offered = min(self._offered, known.value)
        least = dict.fromkeys(kinds, _LEAST_ROUND + len(incumbent.work.open) * _LEAST_PER_TASK)
        least["windows"] = min(_WINDOWS_ROUND, _WINDOWS_SHARE * allowance.size)
        owed = least | {"orders": min(max(least["orders"], _FIRST_ROUND), 0.7 * allowance.size)}
        owed["prices"] = _FIRST_PRICES_SHARE * allowance.size
        report_s = max(_LEAST_REPORT, len(incumbent.work.open) * _REPORT_PER_TASK)
        # The other moves need a fair plan to start from. Prices make one too, and take longer to get going.
        is_first, for_all = True, None if "prices" in kinds else "orders"
        while allowance.left and not incumbent.finished:
            for name, make in kinds.items():
                # One thread is enough to find out what a kind of move is worth.
                if self._tried_by.setdefault(name, stream) != stream and is_first and name != for_all:
                    owed[name] = 0.0
                if owed[name] >= min(least[name], allowance.left / 2) and allowance.left and not incumbent.finished:
                    self._round(name, make(), part := allowance.part(most=owed[name]))
                    owed[name] = min(0.0, owed[name] - part.spent)
                if self._whole.time_to_report(report_s) or incumbent.is_enough(self._best.value):
                    self.offer()
            is_first = False
            cycle = self._whole.size * min(max(_FIRST_CYCLE, self._whole.progress), _LONGEST_CYCLE)
            shares = {name: self._share(name) for name in kinds}
            for name, share in shares.items():
                owed[name] += min(cycle, max(allowance.left, _LEAST_ROUND)) * share / sum(shares.values())

    def offer(self) -> None:
        """Hands the best plan in."""
        with self._lock:
            best, is_new = self._best, self._best.value < self._offered
            self._offered = min(self._offered, best.value)
        if is_new and (plan := best.plan()):
            self._incumbent.offer(plan, best.source)

    def _kinds(self, judge: Reordering, seed: int, with_highs: bool) -> dict[str, Callable[[], KindOfMove]]:
        incumbent, work = self._incumbent, self._incumbent.work
        orders = whole_orders(work)
        # The graph knows only earliest times, and nothing of loads or of the count towards a major cleaning.
        holds_back = work.graph.totals.holds_back
        has_graph = not (holds_back or work.graph.catalogue.unit_rows["every"].any() or work.has_loads)
        # Prices put each order's runs in their places. Where an order is one run, its list is searched better directly.
        has_runs = len(orders) < len(work.runs)

        def sequencing(name: str, runs: Runs, queues: bool = False) -> Callable[[], KindOfMove]:
            population = self._populations.setdefault(name, Population())
            return partial(Sequencing, incumbent, runs, seed, self._whole, population, queues)

        def prices() -> KindOfMove:
            return PriceMoves(incumbent, self._relaxation, seed, self._whole, lambda: self._best.value)

        kinds: dict[str, Callable[[], KindOfMove] | bool] = {
            "orders": sequencing("orders", orders),
            "prices": has_runs and not holds_back and self._cell_s > 0 and prices,
            "queued orders": work.waits and sequencing("queued orders", orders, queues=True),
            "windows": with_highs and partial(_Windows, incumbent, self.offer, judge, seed),
            "runs": has_runs and sequencing("runs", work.runs),
            "critical": has_graph and partial(GraphMoves, incumbent, judge, seed, reinserts=False),
            "reinsertion": has_graph
            and len(work.open) <= MOST_REINSERTED
            and partial(GraphMoves, incumbent, judge, seed, True),
            "justification": not holds_back and partial(Justification, incumbent, seed),
            "reordering": lambda: judge,
        }
        return {name: make for name, make in kinds.items() if callable(make)}

    @cached_property
    def _cell_s(self) -> float:
        return cell_for_prices(self._incumbent, self._whole.size)

    @cached_property
    def _relaxation(self) -> Relaxation:
        return Relaxation(self._incumbent.bounds, self._cell_s, self._incumbent.plan.cost, nearest=True)

    def _share(self, name: str) -> float:
        with self._lock:
            record = self._records.get(name, _Record())
            records = [each for other, each in self._records.items() if other != "reordering"]
            if name == "reordering":
                # It gains a little after every other move, and mostly no more in a long round than in a short one.
                takes_over = self._incumbent.work.graph.totals.holds_back and self._whole.progress > _TAKING_OVER_AT
                return (_TAKING_OVER_SHARE if takes_over else _FINISHING_SHARE) / (1 + record.idle_rounds)
            if total := sum(each.merit for each in records):
                # Prices gain in leaps, and most at the end. In between, the other moves' last touches put them behind.
                is_near = name == "prices" and record.gains and record.best < _FAR_BEHIND * self._best.value
                return max(_PRICES_SHARE if is_near else record.least_share, record.merit / total)
            return record.least_share / (sum(each.least_share for each in records) or 1.0)

    def _round(self, name: str, moves: KindOfMove, allowance: Allowance) -> None:
        start = self._best
        found = moves.improve(start, allowance)
        allowance.spend(_WORK_PER_ROUND)
        with self._lock:
            record, value = self._records.setdefault(name, _Record()), found.value if found else NEVER
            weight, is_own = self._whole.progress**_AGEING, isinstance(moves, Sequencing | PriceMoves)
            if not found or min(record.best, value) > _FAR_BEHIND * start.value:
                record.gains, record.least_share = 0.3 * record.gains, 0.6 * record.least_share
            elif 0 < (gain := (record.best if is_own and value > start.value else start.value) - value) < NEVER:
                # Moves that go on from plans of their own count for as much as they are catching up.
                record.gains += weight * gain * gain / (gain + max(0.0, value - start.value))
            record.spent += weight * allowance.spent
            record.best = min(record.best, value)
            record.idle_rounds = 0 if value < start.value else record.idle_rounds + 1
            if found and value <= self._best.value:
                self._best = found


class _Windows:
    """HiGHS solves stretches of the plan exactly, beginning where it has moved since people saw it."""

    def __init__(self, incumbent: Incumbent, offer: Callable[[], None], judge: Reordering, seed: int) -> None:
        self._incumbent, self._offer, self._judge, self._seed = incumbent, offer, judge, seed

    def improve(self, start: Candidate, allowance: Allowance) -> Candidate | None:
        self._offer()
        before, self._seed = self._incumbent.plan, self._seed + 1
        solve_windows(self._incumbent, allowance, self._seed)
        return start if self._incumbent.plan is before else self._judge.judge(self._incumbent.timetable, "milp window")
