"""Raises an alarm, with its cause, when the chance of keeping a date that was given has fallen."""

import asyncio
import logging
from dataclasses import replace

from batchpace.analysis.promises import Promise
from batchpace.control.effects import Watched
from batchpace.control.planning.outlook import Outlook
from batchpace.control.records import Commitment
from batchpace.model.operations import duration_s
from batchpace.model.orders import fresh_from
from batchpace.model.times import spell_duration, spell_time
from batchpace.runtime.agent import Agent
from batchpace.runtime.promising import LivePromises, Promising
from batchpace.scheduling.causes import late_orders
from batchpace.scheduling.problem import build_problem
from batchpace.scheduling.timing.retime import retime

log = logging.getLogger("batchpace")
EVERY_S = 1.0
_SAFE, _FALL, _HOPELESS, _TO_CLEAR = 0.85, 0.05, 0.5, 0.03


async def watch_commitments(agent: Agent, promising: Promising) -> None:
    standing, judged = dict[str, str](), promising.latest
    while True:
        await asyncio.sleep(EVERY_S)
        if given := agent.controller.commitments:
            await promising.catch_up()
        found = {name: text for name, text in standing.items() if name in given}
        if promising.latest is not judged and (judged := promising.latest).outlook:
            try:
                found = await asyncio.to_thread(_at_risk, judged, set(standing))
            except Exception:
                log.exception("The dates that were given could not be judged")
        for name in standing.keys() | found.keys():
            if standing.get(name) != found.get(name):
                agent.tell(Watched("commitment", name, found.get(name, "")))
        standing = found


def _at_risk(promises: LivePromises, standing: set[str]) -> dict[str, str]:
    outlook, found = promises.outlook, {}
    assert outlook
    for name, given in outlook.commitments.items():
        chance, least = promises.kept.get(name), max(_HOPELESS, min(_SAFE, given.chance - _FALL))
        if name in promises.orders and (chance is None or chance < least + _TO_CLEAR * (name in standing)):
            now = "unknown" if chance is None else f"{chance:.0%}"
            text = (
                f"{name} was promised for {spell_time(given.date, outlook.problem.plant.zone)}, and its chance is {now}"
            )
            found[name] = f"{text} (it was {given.chance:.0%}): {_cause(outlook, promises.orders[name], given)}"
    return found


def _cause(outlook: Outlook, promise: Promise, given: Commitment) -> str:
    """Its own steps that are slow, and what it waits for."""
    if promise.p90_s is None:
        return promise.reason or "it has no planned end"
    whole, name = outlook.whole_problem(), promise.order
    fresh = fresh_from(whole.plant, next(order for order in whole.orders if order.id == name))
    if fresh and fresh > given.date:
        return f"to be fresh when it is due, it may not end before {spell_time(fresh, whole.plant.zone)}"
    orders = [replace(order, due=whole.start.timestamp() if order.id == name else None) for order in whole.orders]
    problem = build_problem(whole.plant, orders, whole.start, margins=whole.margins).at(whole.situation)
    order, causes = next(order for order in orders if order.id == name), []
    for (owner, step), fact in whole.situation.started.items():
        if owner == name and fact.units:
            usual_s = duration_s(whole.plant, order, step, fact.units)
            if (over_s := fact.end_s - fact.start_s - usual_s) > usual_s / 10:
                causes.append(
                    f"{step} {'took' if fact.done else 'is taking'} {spell_duration(over_s)} longer than usual"
                )
    needed_s = max(0.0, whole.start.timestamp() + promise.p90_s - given.date)
    waits = (replace(late, late_s=needed_s).reason() for late in late_orders(problem, retime(problem, outlook.plan)))
    return "; ".join(filter(None, [*causes, *waits])) or "its own steps leave too little room"
