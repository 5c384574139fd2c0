"""Solves in a process of its own, since only killing a solver bounds its time."""

import logging
import os
import pickle
import subprocess
import sys
from contextlib import suppress
from dataclasses import replace
from queue import Empty, SimpleQueue
from threading import Event, Lock, Thread, Timer
from time import perf_counter
from typing import TYPE_CHECKING, Any, Self, cast

from batchpace.operating_system import child_options
from batchpace.scheduling.plan import Budget, ChangePrice, Method, Plan, Result

if TYPE_CHECKING:  # A command starts its worker first, and imports the rest while that one does.
    from batchpace.scheduling.problem import Problem

log = logging.getLogger(__name__)

_FREE = ChangePrice()
_LONGEST_START_S = 600.0
_OVERRUN_SHARE, _LEAST_OVERRUN_S = 0.06, 0.02
_LINGER_S = 1.0
"""Most overruns are short and a new process takes seconds, so one that is given up on may finish for this long."""
_YIELDING = 15
_FIRST_PLAN_GRACE_S, _GRACE_PER_STEP_S = 1.0, 2e-3


class SolverFailed(RuntimeError):
    """The solver's process gave no plan."""


class _Process:
    """One life of the solver's process."""

    def __init__(self, engine: str, niceness: int, lazy: bool) -> None:
        self.ready = self.has_started = False
        self.answered = Event()
        """Set while it is ready, or dead."""
        self.messages: SimpleQueue[tuple[str, Any]] = SimpleQueue()
        self.popen = subprocess.Popen(
            [sys.executable, "-P", "-m", "batchpace.runtime.worker_process", engine, str(niceness), *["lazy"] * lazy],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
            # Ctrl-C is for the parent, also in the instant before the child can ignore it.
            **child_options(yielding=niceness > 0),
        )
        self._busy, self._lock = False, Lock()
        self._killer: Timer | None = None
        self._requests: SimpleQueue[bytes | None] = SimpleQueue()
        self._threads = [Thread(target=job, name="solver pipe", daemon=True) for job in (self._read, self._write)]
        for thread in self._threads:
            thread.start()

    def send(self, request: object) -> None:
        data = pickle.dumps(request)
        self.messages, self._busy = SimpleQueue(), True
        self._requests.put(data)

    def give_up(self) -> None:
        """It is not ready until it has finished, and is killed unless that is soon."""
        with self._lock:
            if self._busy:
                self.ready = False
                self.answered.clear()
                self._killer = Timer(_LINGER_S, self.kill)
                self._killer.daemon = True
                self._killer.start()

    def kill(self) -> None:
        self.ready = False
        self.popen.kill()

    def join(self) -> None:
        for thread in self._threads:
            thread.join()

    def _read(self) -> None:
        assert self.popen.stdout
        with self.popen.stdout as pipe, suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                message = pickle.load(pipe)
                # The queue is taken first, since the next request brings a new one.
                messages = self.messages
                if message[0] != "better":
                    self._fall_idle(ready=True)
                if message[0] != "ready":
                    messages.put(message)
        self.ready = False
        self.popen.kill()
        self.messages.put(("died", f"the solver's process ended with code {self.popen.wait()}"))
        self._requests.put(None)
        self._fall_idle(ready=False)

    def _fall_idle(self, ready: bool) -> None:
        with self._lock:
            if self._killer:
                self._killer.cancel()
            self._busy, self.ready = False, ready
            self.has_started |= ready
            self.answered.set()

    def _write(self) -> None:
        """In a thread, because a process that hangs stops reading and its pipe fills."""
        assert self.popen.stdin
        with suppress(OSError), self.popen.stdin as pipe:
            while request := self._requests.get():
                pickle.dump(request, pipe)
                pipe.flush()


class Worker:
    """An engine in a process that is killed when it overruns, and started again when it is gone.

    The engine is a module with `warm_up()` and `solve(problem, budget, **options, report=)`. A `lazy` worker
    does not warm it up, and is asked to `prepare()` instead.
    """

    def __init__(self, engine: str, niceness: int = 0, lazy: bool = False) -> None:
        self._engine, self._niceness, self._lazy = engine, niceness, lazy
        self._process: _Process | None = None
        self._retired: _Process | None = None
        self._closed = False
        self._changing, self._solving = Lock(), Lock()

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def pid(self) -> int | None:
        return self._process.popen.pid if self._process else None

    @property
    def failure(self) -> str:
        """Says so if the latest process to end did that before it was ready, and none has become ready since."""
        for process in filter(None, (self._process, self._retired)):
            if process.has_started:
                break
            if process.popen.poll() is not None:
                return "the solver's process ended while it was starting; see the log"
        return ""

    def start(self) -> None:
        """Returns at once. The process imports and, on its first run after installation, compiles."""
        self._running()

    def wait_ready(self, timeout: float | None = None) -> bool:
        return self._when_ready(timeout) is not None

    def run(
        self, problem: object, budget: Budget | None, *, grace_s: float = _FIRST_PLAN_GRACE_S, **options: object
    ) -> Any:
        """The last thing that the engine reported or returned in the budget, which counts from when it is ready.

        A late answer is better than none, so an engine that has reported nothing by then gets `grace_s` more.
        """
        with self._solving:
            process = self._when_ready(_LONGEST_START_S)
            if process is None:
                raise SolverFailed(
                    "the solver has been closed" if self._closed else "the solver's process did not start"
                )
            deadline = perf_counter() + _limit_s(budget)
            process.send((problem, budget, options))
            return self._collect(process, deadline, grace_s)

    def close(self) -> None:
        """Ends the process, and with it any solve. Safe from any thread, and more than once."""
        with self._changing:
            self._closed = True
            processes = [process for process in (self._process, self._retired) if process]
            self._process = self._retired = None
        for process in processes:
            process.kill()
            process.join()

    def _collect(self, process: _Process, deadline: float, grace_s: float) -> Any:
        best = None
        while True:
            wait_s = deadline - perf_counter() + (grace_s if best is None else 0.0)
            try:
                kind, content = process.messages.get(timeout=max(0.0, wait_s))
            except Empty:
                kind, content = "overran", "the solver overran its budget"
            if kind == "done":
                return content
            if kind == "better":
                best = content
                continue
            if self._closed:
                content = "the solver has been closed"
            if kind == "overran" and best is not None:
                process.give_up()
            elif kind != "failed":
                process.kill()
                self._running(instead_of=process)
            if best is None:
                raise SolverFailed(content)
            log.log(logging.DEBUG if kind == "overran" or self._closed else logging.WARNING, "%s", content)
            return pickle.loads(best)

    def _when_ready(self, timeout: float | None) -> _Process | None:
        """A process that is killed while it is waited for is replaced once."""
        process = self._running()
        if process and process.answered.wait(timeout) and (process.popen.returncode or 0) < 0:
            process = self._running()
            if process:
                process.answered.wait(timeout)
        return process if process and process.ready else None

    def _running(self, instead_of: _Process | None = None) -> _Process | None:
        """The process, started anew if it is gone. None once closed."""
        with self._changing:
            process = self._process
            if not self._closed and (process is instead_of or process is None or process.popen.poll() is not None):
                self._retired, self._process = process, _Process(self._engine, self._niceness, self._lazy)
            return self._process


class _Pickled:
    """Unpickles as the value that it was made of."""

    def __init__(self, value: object) -> None:
        self.value, self._data = value, pickle.dumps(value)

    def __reduce__(self) -> tuple[object, tuple[bytes]]:
        return pickle.loads, (self._data,)


class SolverWorker(Worker):
    """The scheduler's `solve`, in a worker. One that is `yielding` gives its cores up whenever the agent needs one."""

    def __init__(self, yielding: bool = False, lazy: bool = False) -> None:
        super().__init__("batchpace.scheduling.solve", _YIELDING if yielding else 0, lazy)
        self._plant = _Pickled(None)

    def prepare(self) -> None:
        """Blocks until the code that a solve needs is compiled, or loaded."""
        self.run(None, None)

    def solve(
        self,
        problem: "Problem",
        budget: Budget,
        *,
        seed: int = 0,
        method: Method = "auto",
        start: Plan | None = None,
        price: ChangePrice = _FREE,
    ) -> Result:
        """Blocks until the budget is spent. Raises `SolverFailed` if there is no plan by then."""
        self.wait_ready(_LONGEST_START_S)
        began = perf_counter()
        grace_s = _FIRST_PLAN_GRACE_S + _GRACE_PER_STEP_S * problem.size
        result: Result = self.run(
            self._light(problem), budget, grace_s=grace_s, seed=seed, method=method, start=start, price=price
        )
        return replace(result, solve_s=perf_counter() - began)

    def _light(self, problem: "Problem") -> object:
        """Pickling holds up the tick. So the plant is pickled once, and a live worker makes its own graph."""
        if not self._niceness:
            return problem
        if self._plant.value is not problem.plant:
            self._plant = _Pickled(problem.plant)
        return replace(problem, plant=cast(Any, self._plant), compiled=type(problem.compiled)())


def _limit_s(budget: Budget | None) -> float:
    if budget is None:
        return _LONGEST_START_S
    if budget.seconds is None:
        return 60 + 30 * (budget.work or 0)
    return budget.seconds + max(_OVERRUN_SHARE * budget.seconds, _LEAST_OVERRUN_S)
