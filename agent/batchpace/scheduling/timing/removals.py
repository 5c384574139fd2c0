"""Takes one rule out of the tables, to find what it costs or whether it is what keeps an order out."""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from batchpace.scheduling.graph.open_work import OpenWork
from batchpace.scheduling.graph.tables import NEVER, Tables
from batchpace.scheduling.records import Packed, members, stacked


def without(work: OpenWork, tables: Packed, cause: str, names: Iterable[str]) -> Packed:
    """A copy of the tables."""
    t = Packed(Tables, **{name: stacked(row, [getattr(tables, name)]) for name, (row, _) in members(Tables).items()})
    for name in names:
        _REMOVERS[cause](work, t, name)
    return t


def _without_unit(work: OpenWork, t: Packed, name: str) -> None:
    """Its steps then run side by side. A pool goes as a whole."""
    modes = [number for number, units in enumerate(work.mode_units) if name in units]
    t.modes["unit_end"][modes], t.modes["joins"][modes] = t.modes["unit"][modes], False


def _without_changeovers(work: OpenWork, t: Packed, name: str) -> None:
    unit = t.units[work.graph.catalogue.units[name]]
    unit["change"], unit["every"], unit["cleans"], unit["cleaned"] = -1, 0, False, -NEVER


def _without_downtime(work: OpenWork, t: Packed, name: str) -> None:
    unit = t.units[work.graph.catalogue.units[name]]
    unit["window_end"], unit["blocked"] = unit["window"], -NEVER


def _without_maintenance(work: OpenWork, t: Packed, name: str) -> None:
    own = [number for number, order in enumerate(work.problem.orders) if order.maintains == name]
    modes = t.tasks["mode_first"][np.isin(t.tasks["order"], own)]
    t.modes["unit_end"][modes] = t.modes["unit"][modes]


def _without_mate(work: OpenWork, t: Packed, name: str) -> None:
    """The order's batches go in by themselves, after the loads that they were in."""
    t.tasks["load"][t.tasks["order"] == work.graph.order_numbers[name]] = -1


def _without_shift(work: OpenWork, t: Packed, name: str) -> None:
    numbers = work.graph.catalogue.calendars_with(name)
    for column in (t.tasks["starts_in"], t.tasks["fits_in"], t.modes["works_in"], t.units["starts_in"]):
        column[np.isin(column, numbers)] = -1


def _without_resource(work: OpenWork, t: Packed, name: str) -> None:
    resource = t.resources[work.graph.catalogue.resources[name]]
    t.counts["amount"][resource["count"] : resource["count_end"]] = NEVER


def _without_material(work: OpenWork, t: Packed, name: str) -> None:
    number = work.graph.catalogue.stores[name]
    for first, end in set(zip(t.tasks["flow"].tolist(), t.tasks["flow_end"].tolist(), strict=True)):
        flows = t.refs[first:end]
        flows["amount"][flows["index"] == number] = 0.0


def _without_order(work: OpenWork, t: Packed, name: str) -> None:
    orders, number = t.tasks["order"], work.graph.order_numbers[name]
    t.edges["least"][(orders[t.edges["before"]] == number) & (orders[t.edges["after"]] != number)] = -NEVER


def _without_wish(work: OpenWork, t: Packed, name: str) -> None:
    """Pins and refusals of the steps with this name."""
    situation, graph = work.problem.situation, work.graph
    for key in (*situation.pins, *situation.not_before_s):
        if key[1] == name and key in graph.numbers:
            task = t.tasks[graph.numbers[key]]
            task["pinned"], task["earliest"] = NEVER, max(situation.now_s, graph.releases[task["order"]])


def _without_limit(work: OpenWork, t: Packed, name: str, of_turns: bool) -> None:
    """On the time after the steps with this name."""
    steps = [index for index, (_, step) in enumerate(work.keys) if step.partition("#")[0] == name]
    t.edges["most"][np.isin(t.edges["before"], steps) & (t.edges["to_end"] == of_turns)] = NEVER


_REMOVERS: dict[str, Callable[[OpenWork, Packed, str], None]] = {
    "max_wait": partial(_without_limit, of_turns=False),
    "fill_within": partial(_without_limit, of_turns=True),
    "unit": _without_unit,
    "changeover": _without_changeovers,
    "downtime": _without_downtime,
    "maintenance": _without_maintenance,
    "load": _without_mate,
    "shift": _without_shift,
    "resource": _without_resource,
    "material": _without_material,
    "order": _without_order,
    "pin": _without_wish,
    "held": _without_wish,
}
