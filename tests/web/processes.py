"""Real processes, on free loopback ports."""

import json
import os
import socket
import subprocess
import sys
import time
import urllib.request
from contextlib import contextmanager, suppress

OPERATOR, VIEWER = "operator-token-for-tests", "viewer-token-for-tests"
TOKENS = {"BATCHPACE_OPERATOR_TOKEN": f"anna:{OPERATOR}", "BATCHPACE_VIEWER_TOKEN": VIEWER}
BATCHPACE = [sys.executable, "-m", "batchpace"]
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def fetch(url, body=None, method=None):
    """The answer as data if it is JSON, else as text."""
    headers = {"Authorization": f"Bearer {OPERATOR}", "Content-Type": "application/json"}
    request = urllib.request.Request(url, None if body is None else json.dumps(body).encode(), headers, method=method)
    try:
        with _DIRECT.open(request, timeout=10) as response:
            text = response.read().decode()
            return json.loads(text) if text and "json" in response.headers["Content-Type"] else text
    except urllib.error.HTTPError as error:
        error.close()
        raise


def eventually(check, within_s=240):
    """What `check` gives, once that is true. The wait allows for compiling the solver on a busy machine."""
    deadline = time.monotonic() + within_s
    while time.monotonic() < deadline:
        with suppress(OSError):
            if found := check():
                return found
        time.sleep(0.05)
    raise AssertionError(f"it did not happen within {within_s} s")


@contextmanager
def running(command, log, **environment):
    with log.open("w") as output:
        process = subprocess.Popen(command, stdout=output, stderr=output, env=os.environ | environment)
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(20)
        finally:
            process.kill()


def alive(process, log):
    assert process.poll() is None, log.read_text()
    return True


@contextmanager
def paused_demo(folder):
    """The address of the resin demo, paused once a sensor is following a batch."""
    log = folder / "demo.log"
    with running([*BATCHPACE, "demo", "--speed", "15000"], log, **TOKENS) as process:
        said = eventually(lambda: alive(process, log) and log.read_text().partition("Console: ")[2])
        url = said.split()[0]

        def sensed():
            predictions = [step["prediction"] for step in fetch(f"{url}api/v1/plan")["steps"] if step["prediction"]]
            return any(prediction["source"] == "sensor" for prediction in predictions)

        eventually(lambda: alive(process, log) and sensed())
        fetch(f"{url}demo", {"pace": "pause"})
        yield url
