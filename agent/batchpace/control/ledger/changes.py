"""Says in a sentence what a person has changed about a batch."""

from typing import assert_never

from batchpace.control import facts


def spell_change(change: facts.Change) -> str:
    name = change.order
    match change:
        case facts.Move():
            return f"{name} was moved to {change.to} in {change.step}"
        case facts.Repeat():
            return f"{name} goes through {change.step} and the steps after it again"
        case facts.Resize():
            return f"The quantity of {name} was set to {change.quantity:g}"
        case facts.Transfer() if change.quantity < 0:
            return f"{-change.quantity:g} of {name} was split off as {change.other}"
        case facts.Transfer():
            return f"{change.other} was blended into {name}, which gained {change.quantity:g}"
        case facts.Branch():
            return f"{name} was split off {change.other} into {change.unit}"
        case facts.Dump():
            return f"{name} was blended into {change.other}" if change.other else f"{name} was dumped"
        case facts.Confirmation():
            return f"What the agent had assumed of {name} was confirmed"
        case facts.Relink():
            return f"The batch that was taken for {change.other.id} is that of {name}"
        case _:
            assert_never(change)
