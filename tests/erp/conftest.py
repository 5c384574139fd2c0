import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest

from tests.tools import need
from tests.web.conftest import no_settings_from_outside, serve, worker  # noqa: F401


@pytest.fixture(scope="module")
def postgres():
    """The URL of a server of its own, on loopback. PostgreSQL refuses to run as root."""
    initdb = need(
        shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None), "PostgreSQL"
    )
    programs, user = Path(initdb).resolve().parent, "postgres" if os.getuid() == 0 else None
    with tempfile.TemporaryDirectory() as folder, socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
        free.close()
        if user:
            shutil.chown(folder, user)
        (secret := Path(folder, "password")).write_text("s3cret")

        def run(program, *arguments):
            command = [programs / program, "-D", f"{folder}/data", *arguments]
            subprocess.run(command, user=user, cwd=folder, check=True, stdout=subprocess.DEVNULL)

        run("initdb", "-U", "erp", "-A", "scram-sha-256", f"--pwfile={secret}", "-E", "UTF8", "--no-sync")
        run("pg_ctl", "-w", "-l", "log", "-o", f"-h 127.0.0.1 -p {port} -k {folder} -F", "start")
        try:
            yield f"postgresql://erp:s3cret@127.0.0.1:{port}/postgres"
        finally:
            run("pg_ctl", "-w", "-m", "immediate", "stop")
