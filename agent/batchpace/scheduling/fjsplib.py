"""Reads flexible job shops in FJSPLIB text. A time unit is a second, and the cost is the makespan."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import lru_cache
from pathlib import Path

from batchpace.files.inputs import MB, read_text
from batchpace.model.errors import InputError
from batchpace.model.orders import Order
from batchpace.model.plant import Objective, Plant
from batchpace.model.recipes import Recipe, Step, UnitChoice
from batchpace.model.units import Unit
from batchpace.scheduling.problem import Problem, build_problem

MOST_BYTES, MOST_MACHINES, MOST_OPERATIONS, LONGEST_S = 5 * MB, 1_000, 20_000, 1_000_000
_EPOCH = datetime(2000, 1, 1, tzinfo=UTC)
_BLANK = Step(name="")

Row = tuple[int, list[str]]
"""A line's number and its words."""
Job = tuple[Step, ...]


def load_fjsplib(path: Path, start: datetime = _EPOCH) -> Problem:
    """The problem in a file."""
    return parse_fjsplib(read_text(path, MOST_BYTES), path, start)


def parse_fjsplib(text: str, file: Path | str, start: datetime = _EPOCH) -> Problem:
    """Orders are J1…, steps O1…, and units M with the file's own numbers, which may count from 0 or from 1."""
    rows = _rows(text)
    if not rows or len(rows[0][1]) not in (2, 3):
        cause = "should begin with the number of jobs, of machines and, if you like, of options per operation"
        raise InputError(cause, file, rows[0][0] if rows else 1)
    heading = _Numbers(iter((rows[0][0], word) for word in rows[0][1]), file)
    job_count = heading.whole("the number of jobs", 0, MOST_OPERATIONS)
    machines = heading.whole("the number of machines", 1, MOST_MACHINES)
    try:
        jobs, used = _read_jobs([rows[1:]], job_count, machines, file, rows[-1][0])
    except InputError:
        if len(rows) - 1 != job_count:
            raise
        # Some copies wrap a job over several lines. This one seems not to, so the error can be pinned to a job's line.
        jobs, used = _read_jobs([[row] for row in rows[1:]], job_count, machines, file, rows[-1][0])
    if 0 in used and machines in used:
        cause = f"names both machine 0 and machine {machines}, but there are only {machines}"
        raise InputError(cause, file, max(used[0], used[machines]))
    if sum(map(len, jobs)) > MOST_OPERATIONS:
        raise InputError(f"has more than {MOST_OPERATIONS} operations", file)
    units = {f"M{number + (0 not in used)}": Unit() for number in range(machines)}
    recipes = {f"J{number}": Recipe.model_construct(steps=steps) for number, steps in enumerate(jobs, 1)}
    # A plant file's limits, such as that every step takes some time, do not bind a job shop.
    plant = Plant.model_construct(version=1, objective=Objective(makespan=3600), units=units, recipes=recipes)
    return build_problem(plant, [Order(name, name) for name in recipes], start)


def _rows(text: str) -> list[Row]:
    """Without comments, an old editor's padding and end mark, or closing lines of words such as `EOF`."""
    lines = text.replace("\0", " ").replace("\x1a", " ").splitlines()
    rows = [(number, words) for number, line in enumerate(lines, 1) if (words := line.split("#")[0].split())]
    while len(rows) > 1 and rows[-1][1][0][0].isalpha():
        rows.pop()
    return rows


def _read_jobs(
    groups: list[list[Row]], count: int, machines: int, file: Path | str, last_line: int
) -> tuple[list[Job], dict[int, int]]:
    """From one group of rows for all jobs, or one for each. Also gives the line that first names each machine."""
    readers = [_Numbers(iter([(n, word) for n, words in group for word in words]), file, last_line) for group in groups]
    used: dict[int, int] = {}
    jobs = [_read_job(readers[n % len(readers)], f"J{n + 1}", machines, used) for n in range(count)]
    for reader in readers:
        reader.expect_end()
    return jobs, used


@dataclass(slots=True)
class _Numbers:
    words: Iterator[tuple[int, str]]
    file: Path | str
    line: int = 1

    def number(self, what: str, least: float, most: float) -> float:
        self.line, word = next(self.words, (self.line, ""))
        if not word:
            raise InputError(f"ends where {what} should be", self.file, self.line)
        try:
            value = float(word)
        except ValueError:
            value = math.nan
        if not least <= value <= most:
            raise InputError(f"{what} should be from {least} to {most}, not {word[:20]!r}", self.file, self.line)
        return value

    def whole(self, what: str, least: int, most: int) -> int:
        value = self.number(what, least, most)
        if not value.is_integer():
            raise InputError(f"{what} should be a whole number, not {value:g}", self.file, self.line)
        return int(value)

    def expect_end(self) -> None:
        if extra := next(self.words, None):
            raise InputError(f"has {extra[1][:20]!r} after the end of a job", self.file, extra[0])


def _read_job(numbers: _Numbers, name: str, machines: int, used: dict[int, int]) -> Job:
    operations = []
    for step in range(1, numbers.whole(f"{name}'s number of operations", 1, MOST_OPERATIONS) + 1):
        times_s: dict[int, float] = {}
        for _ in range(numbers.whole(f"{name}/O{step}'s number of machines", 1, MOST_MACHINES)):
            machine = numbers.whole(f"a machine of {name}/O{step}", 0, machines)
            used.setdefault(machine, numbers.line)
            duration_s = numbers.number(f"a duration of {name}/O{step}", 0, LONGEST_S)
            times_s[machine] = min(duration_s, times_s.get(machine, math.inf))
        choices = {f"M{machine}": _taking(duration_s) for machine, duration_s in times_s.items()}
        operations.append(_BLANK.model_copy(update={"name": f"O{step}", "units": choices}))
    return tuple(operations)


@lru_cache(maxsize=4096)
def _taking(duration_s: float) -> UnitChoice:
    return UnitChoice.model_construct(duration=duration_s)
