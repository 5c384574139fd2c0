"""What a plant would have on record after a simulated run, in each layout."""

import csv
import io
from collections import defaultdict
from datetime import UTC, timedelta

LAYOUTS = ("steps", "events", "batches", "tags")


def export(layout, plant, orders, outcomes, start):
    """`outcomes` follow each other, each from a Monday. Gives the text of a CSV file."""
    phases, cleanings, orders = [], [], {order.id: order for order in orders}
    weeks = timedelta()
    for number, outcome in enumerate(outcomes):

        def time(seconds, later=weeks):
            local = (start.astimezone(UTC) + timedelta(seconds=round(seconds))).astimezone(plant.zone)
            return (local + later).astimezone(UTC).isoformat()

        for slot in outcome.steps:
            order, step = orders[slot.order], slot.step.partition("#")[0]
            quantity = dict(order.step_quantities).get(step) or order.quantity * plant.step(order.recipe, step).share
            names = f"{slot.order}-{number}", order.recipe, next(iter(slot.units), ""), step, quantity
            phases.append((*names, *map(time, (slot.start_s, slot.end_s, slot.leaves_s))))
        cleanings += [
            ("", "", each.unit, "CIP", "", *map(time, (each.start_s, each.end_s, each.end_s)))
            for each in outcome.cleanings
        ]
        weeks += timedelta(weeks=outcome.makespan_s // (7 * 86400) + 1)
    text = io.StringIO()
    writer = {"steps": _steps, "events": _events, "batches": _batches, "tags": _tags}[layout]
    csv.writer(text).writerows(writer(sorted(phases + cleanings, key=lambda row: row[5])))
    return text.getvalue()


def _steps(rows):
    return [("Batch", "Product", "Unit", "Phase", "Quantity", "Start", "End"), *(row[:7] for row in rows)]


def _events(rows):
    events = [(at, *row[:5], event) for row in rows for at, event in ((row[5], "Started"), (row[6], "Complete"))]
    return [("Time", "Batch", "Product", "Unit", "Phase", "Quantity", "Event"), *sorted(events, key=lambda row: row[0])]


def _batches(rows):
    """A sheet has one start and one end for all the turns of a step, and no cleanings."""
    batches = defaultdict(dict)
    for batch, recipe, unit, step, quantity, start, end, _ in (row for row in rows if row[0]):
        cells = batches[batch]
        cells |= {"Batch": batch, "Product": recipe, "Quantity": max(quantity, cells.get("Quantity", 0))}
        cells |= {f"{step} unit": unit, f"{step} start": cells.get(f"{step} start", start), f"{step} end": end}
    headings = list({heading: None for cells in batches.values() for heading in cells})
    return [headings, *([cells.get(heading, "") for heading in headings] for cells in batches.values())]


def _tags(rows):
    """A step on no unit leaves no trace. A load shows the ids of all its batches, and the product of one."""
    changes, loads = [], defaultdict(list)
    for row in (row for row in rows if row[2]):
        loads[row[2], row[5]].append(row)
    for load in loads.values():
        _, recipe, unit, step, _, start, end, left = max(load, key=lambda row: row[7])
        batch, quantity = "+".join(row[0] for row in load), sum(row[4] or 0 for row in load)
        shown = {"BatchID": batch or "-", "Product": recipe or "-", "Phase": step, "Qty": quantity}
        changes += [(start, 1, f"{unit}.{tag}", value) for tag, value in shown.items()]
        changes += [(end, 0, f"{unit}.Phase", "IDLE"), (left, 0, f"{unit}.BatchID", "-")]
    return [("Time", "Tag", "Value"), *((at, tag, value) for at, _, tag, value in sorted(changes))]
