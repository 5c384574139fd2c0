"""All that differs between Windows and the other systems."""

import asyncio
import io
import os
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

WINDOWS = sys.platform == "win32"
_NEW_PROCESS_GROUP, _BELOW_NORMAL_PRIORITY = 0x0200, 0x4000


def new_event_loop() -> asyncio.AbstractEventLoop:
    """The default loop on Windows cannot watch a socket, which the simulated plant's MQTT client needs."""
    return asyncio.SelectorEventLoop()


def on_termination(stop: Callable[[], object]) -> None:
    """Calls `stop` in the running loop when a service manager asks the process to end."""
    loop = asyncio.get_running_loop()
    if threading.current_thread() is not threading.main_thread():
        return
    if WINDOWS:
        signal.signal(getattr(signal, "SIGBREAK", signal.SIGTERM), lambda *_: loop.call_soon_threadsafe(stop))
    else:
        loop.add_signal_handler(signal.SIGTERM, stop)


def on_hangup(reload: Callable[[], object]) -> None:
    """Calls `reload` in the running loop on SIGHUP, which Windows does not have."""
    if not WINDOWS and threading.current_thread() is threading.main_thread():
        asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, reload)


def prepare_output() -> None:
    """Output is UTF-8. A locale's own encoding, as of redirected output on Windows, lacks most letters."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="replace")


def child_options(yielding: bool) -> dict[str, Any]:
    """For `Popen`: a child that Ctrl-C does not reach. On Windows its priority is set now, and elsewhere by itself."""
    if WINDOWS:
        return {"creationflags": _NEW_PROCESS_GROUP | (_BELOW_NORMAL_PRIORITY if yielding else 0)}
    return {"process_group": 0}


def lower_priority(niceness: int) -> None:
    if hasattr(os, "nice"):
        os.nice(niceness)


def start_afresh(output: int, environment: dict[str, str]) -> None:
    """Replaces this process with a new one that writes to `output`. Windows cannot, so there it returns."""
    if not WINDOWS:
        os.dup2(output, 1)
        os.execve(sys.executable, sys.orig_argv, {**os.environ, **environment})


def private_temporary_folder() -> Path | None:
    """One that no other user can fill."""
    if not hasattr(os, "getuid"):
        return Path(tempfile.gettempdir()) / "batchpace"  # On Windows each user has a temporary folder.
    with suppress(OSError):
        folder = Path(tempfile.gettempdir()) / f"batchpace-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        if is_private(folder):
            return folder
    return None


def is_private(path: Path) -> bool:
    """Whether it is this user's, and closed to all others. Windows keeps that in the folder's permissions."""
    return not hasattr(os, "getuid") or (path.lstat().st_uid == os.getuid() and not path.lstat().st_mode & 0o077)


def write_private(path: Path, data: bytes) -> None:
    """Makes a new file that only its owner can read."""
    with open(path, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(data)


def uptime_s() -> float:
    """A clock that nobody sets, and that counts time spent suspended."""
    boot_clock = getattr(time, "CLOCK_BOOTTIME", None)
    return time.monotonic() if boot_clock is None else time.clock_gettime(boot_clock)


def cause_of(error: OSError) -> str:
    """An error's cause without its number. `strerror` does not know the numbers of Windows' sockets."""
    known = error.errno and error.errno > 0 and not WINDOWS
    return (os.strerror(error.errno or 0) if known else error.strerror or str(error)).lower()


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
