"""Builds a plan by putting one run of tasks after another into the earliest gaps."""

from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from batchpace.scheduling.graph.open_work import OpenWork
from batchpace.scheduling.graph.packing import pack
from batchpace.scheduling.graph.runs import Moves
from batchpace.scheduling.graph.tables import NEVER, Edge, Task
from batchpace.scheduling.records import Packed, unpacked
from batchpace.scheduling.timing.run_kernel import lay_out
from batchpace.scheduling.timing.runner import run
from batchpace.scheduling.timing.timetable import is_complete

Runs = list[list[int]]

_MOST_ROUNDS, _TASKS_IN_ALL_ROUNDS, _TASKS_LIKE_A_ROUND = 40, 150_000, 150


def by_urgency(work: OpenWork, runs: Runs, starts: NDArray[np.float64] | None = None) -> Runs:
    """Batches in the plant first, from its far end; then pinned orders; then as `starts` has it; then by due time."""
    tasks, edges, graph = work.tasks, work.edges, work.graph
    orders, dues = tasks["order"].tolist(), np.minimum(graph.orders["due"], graph.orders["latest"]).tolist()
    ranks = [NEVER] * len(tasks) if starts is None else starts.tolist()
    pressing: dict[int, tuple[float, float]] = {}
    for edge in unpacked(Edge, edges[tasks["fixed"][edges["before"]] & ~tasks["fixed"][edges["after"]]]):
        if edge.holds or edge.fills or edge.most < NEVER:
            end = work.facts[edge.before].end_s
            pressing[edge.after] = min((end + edge.most, end), pressing.get(edge.after, (NEVER, NEVER)))
    pins: dict[int, tuple[float, int]] = {}
    for index in np.flatnonzero(tasks["pinned"] < NEVER).tolist():
        pins[orders[index]] = min(float(tasks["pinned"][index]), pins.get(orders[index], (NEVER,))[0]), index

    def urgency(members: list[int]) -> tuple[float, ...]:
        first, number = members[0], orders[members[0]]
        if pressing and (limits := [pressing[index] for index in members if index in pressing]):
            return 0, len(work.progress[number].open), min(limits)[0], ranks[first], min(limits)[1]
        if number in pins and first <= pins[number][1]:
            return 1, pins[number][0]
        if ranks[first] < NEVER:
            return 2, ranks[first]
        order = work.problem.orders[number]
        return 3, not work.progress[number].started, dues[number], max(0.0, graph.releases[number]), -order.weight

    ranked = sorted(runs, key=urgency)
    return _makers_first(work, ranked) if starts is None and graph.moves else ranked


def _makers_first(work: OpenWork, runs: Runs) -> Runs:
    """An order that makes a material, and may have no due time, goes just ahead of the first that would lack it."""
    stock = [sum(amount for _, amount in work.problem.supplies(name)) for name in work.problem.plant.materials]
    orders, firsts, ends = (work.tasks[name].tolist() for name in ("order", "flow", "flow_end"))
    own: dict[int, Runs] = defaultdict(list)
    gains: dict[int, dict[int, float]] = defaultdict(lambda: defaultdict(float))
    for members in runs:
        own[orders[members[0]]].append(members)
        for index in members:
            for store, amount in work.refs[firsts[index] : ends[index]].tolist():
                gains[orders[index]][store] += amount
    makers = [[order for order in reversed(own) if gains[order].get(store, 0) > 0] for store in range(len(stock))]
    stack, visited, ordered = list(reversed(own)), set[int](), list[list[int]]()
    while stack:
        order = stack[-1]
        visited.add(order)
        short = [store for store, gain in gains[order].items() if stock[store] + gain < 0 and makers[store]]
        if order in own and short:
            stack += [maker] if (maker := makers[short[0]].pop()) not in visited else []
        elif stack.pop() in own:
            ordered += own.pop(order)
            for store, gain in gains[order].items():
                stock[store] += gain
    # What was urgent stays so.
    pressing = held_runs(work, runs)
    return pressing + [members for members in ordered if members not in pressing]


def insert(
    work: OpenWork,
    runs: Runs,
    choices: NDArray[np.int64] | int = -1,
    postponed: NDArray[np.float64] | None = None,
    is_timely: bool = False,
) -> Packed:
    """With times to be `postponed`, it also finds which further tasks make their product too soon."""
    t = pack(work, runs)
    t.tasks["choice"] = choices
    if is_timely:
        t.tasks["earliest"] = work.timely
    if postponed is not None:
        t.tasks["postponed"], t.totals["learns"] = postponed, True
    run(lay_out, t)
    return t


def runs_in(t: Packed, placed: bool) -> Runs:
    """Those that found a place, in the order in which they did, or else those that did not."""
    sequence, rows = t.sequence["index"].tolist(), t.runs[np.argsort(t.runs["rank"], kind="stable")]
    return [sequence[first:end] for first, end, _, rank, *_ in rows.tolist() if (rank >= 0) == placed]


def construct(work: OpenWork, runs: Runs, choices: NDArray[np.int64] | int = -1, budget: float = 0.0) -> Packed:
    """As many of the runs as can be placed. With a `budget`, it searches for a way to place those that are left."""
    if work.waits and is_complete(t := insert(work, runs, choices, is_timely=True)):
        return t
    t = insert(work, runs, choices)
    if not is_complete(t) and np.max(choices) >= 0:
        t = insert(work, runs)
    if not is_complete(t) and held_runs(work, runs_in(t, placed=False)):
        t = _untangled(work, runs) or t
    if budget and (t.runs["short_of"][t.runs["rank"] < 0] >= 0).any():
        for reorders, postpones in ((True, False), (False, True), (True, True)):
            t = t if is_complete(t) else _with_materials(work, t, reorders, postpones)
    short_of = set(t.runs["short_of"][t.runs["rank"] < 0].tolist()) - {-1}
    is_settled = is_complete(t) or not budget or any(work.balances[store][1] for store in short_of)
    return t if is_settled else _by_trial(work, t, budget)


def held_runs(work: OpenWork, runs: Runs) -> Runs:
    """The runs that take a batch out of a unit in which it is now."""
    edges = work.edges
    freeing = set(edges["after"][edges["holds"] & work.tasks["fixed"][edges["before"]]].tolist())
    return [members for members in runs if not freeing.isdisjoint(members)]


def _untangled(work: OpenWork, runs: Runs) -> Packed | None:
    """Held batches that are in each other's way move a step at a time, all in one run."""
    tasks = unpacked(Task, work.tasks)
    orders = {tasks[members[0]].order for members in held_runs(work, runs)}
    together = [index for members in runs for index in members if tasks[index].order in orders]
    moves = Moves(tasks, unpacked(Edge, work.edges), work.mode_units, together, work.obstacles.out).find()
    if moves is None:
        return None
    choices = np.full(len(tasks), -1)
    choices[[index for index, _ in moves]] = [mode for _, mode in moves]
    t = insert(work, [[index for index, _ in moves], *(m for m in runs if tasks[m[0]].order not in orders)], choices)
    return t if t.runs["rank"][0] >= 0 else None


def _with_materials(work: OpenWork, best: Packed, reorders: bool, postpones: bool) -> Packed:
    """Moves the orders that went short forward, or puts off those whose product spoiled, again and again."""
    orders, t = work.tasks["order"].tolist(), best
    sequence = t.sequence["index"].tolist()
    runs = [sequence[first:end] for first, end, *_ in t.runs.tolist()]
    postponed = t.tasks["postponed"].copy()
    for attempt in range(min(_MOST_ROUNDS, 2 + _TASKS_IN_ALL_ROUNDS // len(sequence))):
        left = {orders[members[0]] for members in runs_in(t, placed=False)}
        if reorders:
            jump = 1.5 + attempt % 4 * 3
            ranks = [place - jump * (orders[members[0]] in left) for place, members in enumerate(runs)]
            runs = [runs[place] for place in np.argsort(ranks, kind="stable")]
        t = insert(work, runs, postponed=postponed)
        if _left_out(t) < _left_out(best):
            best = t
        if is_complete(t) or not (reorders or (t.tasks["postponed"] > postponed).any()):
            break
        if postpones:
            postponed = t.tasks["postponed"].copy()
    return best


def _by_trial(work: OpenWork, first: Packed, budget: float) -> Packed:
    """A step's earliest unit may be a dead end for a later step, and so may the first use of a material.

    So this forces steps of an order that is left out onto other units, or moves one of its runs up the list, and keeps
    each change that places no fewer runs.
    """
    tasks, rng, sequence = work.tasks, np.random.default_rng(len(work.facts)), first.sequence["index"].tolist()
    runs = [sequence[start:end] for start, end, *_ in first.runs.tolist()]
    t, choices, postponed = first, np.full(len(tasks), -1), first.tasks["postponed"].copy()
    owners = tasks["order"][[members[0] for members in runs]]
    ranks = order = np.arange(len(runs))
    for _ in range(int(min(budget, 1.0) * _TASKS_IN_ALL_ROUNDS / (len(sequence) + _TASKS_LIKE_A_ROUND))):
        own = np.flatnonzero(owners == owners[rng.choice(order[t.runs["rank"] < 0])])
        new_ranks, new_choices = ranks.astype(float), choices.copy()
        if rng.random() < 0.5:
            members = np.concatenate([runs[number] for number in own])
            drawn = rng.integers(tasks["mode_first"][members], tasks["mode_end"][members])
            new_choices[members] = np.where(rng.random(len(members)) < 0.5, drawn, -1)
        moved = own if rng.random() < 0.3 else rng.choice(own, 2)
        new_ranks[moved] += rng.normal(0, len(runs) / 3, 1 if moved is own else 2)
        new_order = np.argsort(new_ranks, kind="stable")
        tried = insert(work, [runs[number] for number in new_order], new_choices, postponed)
        if (_left_out(tried), np.sum(tried.runs["rank"] < 0)) <= (_left_out(t), np.sum(t.runs["rank"] < 0)):
            t, order, ranks, choices = tried, new_order, np.argsort(new_order), new_choices
        if is_complete(t):
            break
    # Of plans that leave out as many, the first leaves out the least urgent.
    return t if _left_out(t) < _left_out(first) else first


def _left_out(t: Packed) -> int:
    return len(set(t.tasks["order"][t.sequence["index"][t.runs["first"][t.runs["rank"] < 0]]].tolist()))
