"""The solver's process: it reads requests from standard input and writes results to standard output, as pickles."""

import gc
import os
import pickle
import signal
import sys
import time
import traceback
from contextlib import suppress
from queue import SimpleQueue
from threading import Lock, Thread

from batchpace.importing import collector_paused, import_quickly
from batchpace.operating_system import lower_priority, start_afresh

_COMPILED_S = 5.0
"""More CPU time than loading the kernels takes."""
_AFRESH = "BATCHPACE_WORKER_AFRESH"


def serve(engine_name: str, niceness: int, warms_up: bool) -> None:
    """Answers requests until the parent is gone."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # Whatever a library prints must not land among the pickles.
    answers, lock = os.fdopen(os.dup(1), "wb"), Lock()
    os.dup2(2, 1)
    requests: SimpleQueue[bytes] = SimpleQueue()
    Thread(target=_listen, args=(requests,), daemon=True).start()

    def send(kind: str, content: object) -> None:
        with lock:
            try:
                answers.write(pickle.dumps((kind, content)))
                answers.flush()
            except OSError:
                os._exit(0)

    def report(result: object) -> None:
        """Packed twice, so that the parent spends no time on one that a later one replaces."""
        send("better", pickle.dumps(result))

    engine = import_quickly(engine_name)
    if warms_up:
        with collector_paused():
            engine.warm_up()
    if niceness and time.process_time() > _COMPILED_S and not os.environ.get(_AFRESH):
        # The compiler keeps about 100 MB. A live agent's worker runs for months, so it starts again from the cache.
        start_afresh(answers.fileno(), {_AFRESH: "1"})
    # A full collection over numba's objects would take a tenth of a second out of some solve.
    gc.freeze()
    # A thread that comes out of a short kernel would otherwise wait 5 ms for one that is in Python.
    sys.setswitchinterval(0.0005)
    lower_priority(niceness)
    send("ready", None)
    while True:
        request = requests.get()
        try:
            problem, budget, options = pickle.loads(request)
            if budget is None:
                with collector_paused():
                    engine.prepare()
            send("done", budget and engine.solve(problem, budget, **options, report=report))
        except Exception:  # noqa: BLE001 - the parent raises it
            send("failed", traceback.format_exc())


def _listen(requests: SimpleQueue[bytes]) -> None:
    """The pipe closes when the parent dies, however it dies, and this thread notices even in mid-solve."""
    with suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            requests.put(pickle.load(sys.stdin.buffer))
    os._exit(0)


if __name__ == "__main__":
    serve(sys.argv[1], int(sys.argv[2]), warms_up=not sys.argv[3:])
