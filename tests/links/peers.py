"""Starts the servers that others wrote. `.ci/peers` installs them."""

import asyncio
import getpass
import json
import os
import shutil
import subprocess
from contextlib import asynccontextmanager, suppress
from pathlib import Path

from batchpace.model.tags import SIMULATOR
from tests.links.pki import PASSWORD
from tests.links.rig import plant_at, tags_of
from tests.tools import need, program

MODULES = Path(__file__).parents[2] / ".peers" / "node_modules"
SCRIPTS = Path(__file__).with_name("servers")


@asynccontextmanager
async def _process(*command, ready, env=None):
    """Yields the line in which it says that it is ready, and the process. It is killed, as in a power cut."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    process = await asyncio.create_subprocess_exec(*command, env=os.environ | (env or {}), **pipes)
    try:
        said = [""]
        async with asyncio.timeout(90):
            while ready not in said[-1]:
                said.append((await process.stdout.readline()).decode())
                assert said[-1], "".join(said)
        yield said[-1], process
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        await process.communicate()
        process.stdin.close()


@asynccontextmanager
async def node_plc(folder, port, pki=None):
    """Yields the path of its certificate. With a `pki` it takes only that agent, encrypted and with a password."""
    node = need((MODULES / "node-opcua").exists() and shutil.which("node"), "node-opcua", ".ci/peers")
    tags = [tag for tag in tags_of(plant_at("opc.tcp://127.0.0.1")).tags.values() if tag.name not in SIMULATOR]
    spec = {
        "port": port,
        "folder": str(folder),
        "tags": [[tag.address.removeprefix("s="), tag.type, tag.written] for tag in tags],
        "secure": pki and {"client": str(pki.folder / "agent.der"), "password": PASSWORD},
    }
    script, env = SCRIPTS / "node_plc.js", {"NODE_PATH": str(MODULES), "XDG_CONFIG_HOME": str(folder)}
    async with _process(node, script, json.dumps(spec), ready="ready /", env=env) as (line, _):
        yield Path(line.partition("ready ")[2].strip())


@asynccontextmanager
async def node_script(script, module, folder, **spec):
    """Yields a function that sends the script a line of JSON."""
    node = need((MODULES / module).exists() and shutil.which("node"), module, ".ci/peers")
    command = node, SCRIPTS / script, json.dumps(spec | {"folder": str(folder)}, default=str)
    env = {"NODE_PATH": str(MODULES), "XDG_CONFIG_HOME": str(folder)}
    async with _process(*command, ready="ready /", env=env) as (_, process):
        yield lambda *words: process.stdin.write(json.dumps(words).encode() + b"\n")


@asynccontextmanager
async def mosquitto(
    folder, port, secure_port=None, pki=None, acl="topic readwrite #", client_certificates=False, settings=()
):
    """`port` is open to all. `secure_port` has TLS, and takes only the user `agent` under the `acl`."""
    broker = program("mosquitto", ".ci/peers")
    lines = ["per_listener_settings true", f"user {getpass.getuser()}", f"listener {port} 127.0.0.1"]
    lines += ["allow_anonymous true", *settings]
    if pki:
        passwords = folder / "passwords"
        hashing = await asyncio.create_subprocess_exec("mosquitto_passwd", "-b", "-c", passwords, "agent", PASSWORD)
        await hashing.wait()
        (folder / "acl").write_text(f"user agent\n{acl}\n")
        lines += [f"listener {secure_port} 127.0.0.1", f"certfile {pki.server}", f"keyfile {pki.server_key}"]
        lines += [f"password_file {passwords}", f"acl_file {folder / 'acl'}"]
        lines += [f"cafile {pki.agent['certificate']}", "require_certificate true"] * client_certificates
    (folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")
    async with _process(broker, "-c", folder / "mosquitto.conf", ready=" running"):
        yield


def _python_of_plcs():
    python = MODULES.with_name("plcs") / "bin" / "python"
    return need(python.exists() and python, "Snap7 and cpppo", ".ci/peers")


def s7_plc(port, data):
    return _process(_python_of_plcs(), SCRIPTS / "s7_plc.py", str(port), data.hex(), ready="ready /")


def logix_plc(port, *tags):
    # Without -U it also listens for UDP.
    command = _python_of_plcs(), "-u", "-m", "cpppo.server.enip", "-a", f"127.0.0.1:{port}", "-U", "-A", *tags
    return _process(*command, ready="TCP Server address")
