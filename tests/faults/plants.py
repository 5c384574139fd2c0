"""Small plants that differ in everything that the gate and the handshake look at. Their steps take about a minute."""

from functools import cache
from random import Random
from typing import Any

from batchpace.model.plant import Plant

CONTROL = {"heartbeat_timeout": "25s", "command_deadline": "30s", "solve_every": "80s", "frozen": "10s"}
_MODEL = {
    "kind": "first_order",
    "signal": "level",
    "initial": 100,
    "done_at": 30,
    "noise": 0.5,
    "sample_every": "5s",
    "batch_spread": 0.15,
}
_STEER = {"setpoint": "heat", "min": 40, "max": 70, "q10": 2, "per_hour": 600}


@cache
def small_plant(seed: int) -> Plant:
    """A line of two or three stages, on one PLC or two."""
    draw = Random(seed)
    connections = ["east", "west"][: draw.randint(1, 2)]
    units: dict[str, Any] = {}
    steps: list[dict[str, Any]] = []
    for stage in "ABC"[: draw.randint(2, 3)]:
        connection = draw.choice(connections)
        for number in range(draw.randint(1, 2)):
            units[f"{stage}{number + 1}"] = {
                "kind": stage,
                "capacity": 10,
                "connection": connection,
                "mode": draw.choices(["auto", "advise", "shadow"], [12, 2, 1])[0],
                "limits": {"heat": {"min": 45, "max": 55}},
            } | ({"changeover": "rinse"} if draw.random() < 0.3 else {})
        steps += _stage(draw, stage)
    steps[-1] = {key: value for key, value in steps[-1].items() if key not in ("holds", "max_wait")}
    used = sorted({unit["connection"] for unit in units.values()})
    return Plant.model_validate(
        {
            "version": 1,
            "name": f"Line {seed}",
            "objective": {"completion": 1},
            "connections": {name: {"url": f"opc.tcp://127.0.0.1:{4840 + port}"} for port, name in enumerate(used)},
            "changeovers": {"rinse": {"same": {"time": "5s"}, "other": {"time": "15s"}}},
            "units": units,
            "recipes": {"red": {"steps": steps}, "blue": {"steps": steps}},
            "control": CONTROL,
        }
    )


def _stage(draw: Random, stage: str) -> list[dict[str, Any]]:
    kind = draw.choices(["plain", "pool", "sensed", "steered", "finished", "two steps"], [3, 2, 1, 1, 1, 2])[0]
    seconds = 110 if kind == "steered" else draw.randint(20, 50)
    step: dict[str, Any] = {"name": stage.lower(), "units": {stage: f"{seconds}s"}, "setpoints": {"heat": 50}}
    step |= {"holds": kind == "two steps" or draw.random() < 0.6, "pool": kind == "pool"}
    if stage != "A" and draw.random() < 0.3:
        step["transfer"] = "5s"
    if kind in ("sensed", "steered", "finished"):
        step |= {"model": _MODEL, "request_finish": kind == "finished"}
    if kind == "steered":
        step["steer"] = _STEER
    if kind == "two steps":
        return [step, {"name": f"{stage.lower()} again", "same_unit": True, "duration": "15s", "holds": True}]
    return [step | ({"max_wait": "60s"} if draw.random() < 0.15 else {})]
