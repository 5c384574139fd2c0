"""Acts on running steps that allow it: moves a setpoint when that pays, and asks for a finish that the filter sees."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

from batchpace.control.dispatch.gate import Gate
from batchpace.control.drivers.commands import Commands
from batchpace.control.effects import AGENT, Effect
from batchpace.control.planning.pace import cost_per_hour
from batchpace.control.planning.planner import Planner
from batchpace.control.planning.plans import improves
from batchpace.control.planning.replanner import Replanner
from batchpace.control.state.predictor import RunningStep
from batchpace.control.state.snapshot import PlantState
from batchpace.messages import Action, Command
from batchpace.model.operations import operations, placements_of, step_of
from batchpace.model.plant import Plant
from batchpace.model.settings import Steer
from batchpace.scheduling.plan import Key, Plan, breach_s
from batchpace.scheduling.timing.retime import retime

_WORTHWHILE = 0.002
"""The least gain that moves a setpoint off its recipe value: an order ending sooner by this share of the step."""
_LOOKS_PER_STEP = 24


class Steering:
    def __init__(self, plant: Plant, gate: Gate, commands: Commands, planner: Planner, replanner: Replanner) -> None:
        self._plant, self._gate, self._commands, self._planner = plant, gate, commands, planner
        self._replanner = replanner
        self._due_at: dict[Key, float] = {}

    def act(self, state: PlantState, running: Mapping[Key, RunningStep]) -> Iterator[Effect]:
        known, self._due_at, due = self._due_at, {}, []
        for key, track in running.items():
            step, run = step_of(self._plant, track.order, track.run.step), track.run
            if step.request_finish and state.predictions[key].finished:
                command = self._commands.draft(Action.FINISH, track.order, run.step, run.units, {})
                yield from self._issue(state, command, "the filter has seen its end point")
            elif step.steer and run.steerable:
                # The clock may have been set back.
                self._due_at[key] = min(known.get(key, math.inf), state.now + track.nominal_s / _LOOKS_PER_STEP)
                if self._due_at[key] <= state.now:
                    due.append((track, step.steer, step.setpoints[step.steer.setpoint]))
        # One a tick, since each is weighed against the plan as it stands.
        for track, steer, nominal in due[:1]:
            self._due_at[track.run.key] = state.now + track.nominal_s / _LOOKS_PER_STEP
            yield from self._replanner.freshen(state)
            yield from self._steer(state, track, steer, nominal)

    def _issue(self, state: PlantState, command: Command, why: str) -> Iterator[Effect]:
        if not (self._gate.objection(state, command) or self._commands.in_the_way(command, state.now)):
            yield from self._commands.issue(command, why, AGENT, state.now)

    def wake_at(self, now: float) -> float:
        return min((at for at in self._due_at.values() if at > now), default=math.inf)

    def _steer(self, state: PlantState, track: RunningStep, steer: Steer, nominal: float) -> Iterator[Effect]:
        run = track.run
        current = nominal if run.steered_to is None else run.steered_to
        # Without its sensor, the filter could not tell what a move had done.
        blind = bool(state.predictions[run.key].sensor_fault)
        target = nominal if blind else self._best_value(track, steer, nominal, current)
        since_s = state.now - (run.started if run.steered_at is None else run.steered_at)
        reach = steer.per_hour * max(0.0, min(since_s, track.nominal_s / _LOOKS_PER_STEP)) / 3600
        value = min(max(target, current - reach), current + reach)
        if not math.isclose(value, current, abs_tol=1e-6):
            command = self._commands.draft(Action.ADJUST, track.order, run.step, run.units, {steer.setpoint: value})
            why = "back to the recipe's value" if target == nominal else f"the plan is better at {target:g}"
            yield from self._issue(state, command, why)

    def _best_value(self, track: RunningStep, steer: Steer, nominal: float, current: float) -> float:
        plant = self._plant
        limits = [plant.units[unit].limits.get(steer.setpoint, steer) for unit in track.run.units]
        low, high = max(band.min for band in [steer, *limits]), min(band.max for band in [steer, *limits])
        best, best_plan = nominal, self._plan_at(track, steer, nominal, current, nominal)
        least_gain = _WORTHWHILE * cost_per_hour(plant) * track.nominal_s / 3600
        values = {low, high, (low + nominal) / 2, (high + nominal) / 2} - {nominal}
        for value in sorted(values, key=lambda value: (abs(value - nominal), value)):
            plan = self._plan_at(track, steer, nominal, current, value)
            if improves(plan, best_plan, least_gain):
                best, best_plan = value, plan
        # A perishable step was released on this step's present pace, with a reserve that the plan's medians hide.
        if steer.rate_factor(best, current) < 1 and self._is_awaited(track):
            return best if breach_s(best_plan) < breach_s(self._planner.plan) - 1.0 else current
        return best

    def _is_awaited(self, track: RunningStep) -> bool:
        """Whether a batch under a hold limit may be counting on this step's unit."""
        plant, started = self._plant, self._planner.situation.started
        return any(
            operation.max_wait_s is not None
            and (order.id, name) in started
            and (order.id, then) not in started
            and not placements_of(plant, order, then).keys().isdisjoint(track.run.units)
            for order in self._planner.orders
            if order.id != track.order.id
            for name, operation in operations(plant, order).items()
            for then in operation.followers
        )

    def _plan_at(self, track: RunningStep, steer: Steer, nominal: float, current: float, value: float) -> Plan:
        """The plan if the rest of the step ran at this value, with the price of that in its cost."""
        planner, key = self._planner, track.run.key
        situation = planner.situation
        fact = situation.started[key]
        left_s = (fact.end_s - situation.now_s) / steer.rate_factor(value, current)
        started = {**situation.started, key: replace(fact, end_s=situation.now_s + left_s)}
        plan = retime(planner.problem.at(replace(situation, started=started)), planner.plan)
        price = steer.cost * abs(value - nominal) * left_s / 3600
        return replace(plan, cost=replace(plan.cost, total=plan.cost.total + price))
