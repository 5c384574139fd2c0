"""The Compose file's plant, broker and agent, as plain processes with its own commands and files."""

import getpass
import json
import shutil
import socket
from contextlib import ExitStack

import pytest
from ruamel.yaml import YAML

from tests.deploy.test_files import DEPLOY
from tests.tools import program
from tests.web.processes import BATCHPACE, OPERATOR, TOKENS, VIEWER, alive, eventually, fetch, free_port, running

pytestmark = pytest.mark.tools


def site(folder, broker_port):
    """A copy of the site's files, for a host that finds the broker at this port."""
    shutil.copytree(DEPLOY / "trial", folder)
    file = folder / "plant.yaml"
    file.write_text(file.read_text().replace("mosquitto:1883", f"127.0.0.1:{broker_port}"))
    return folder


def command(service, folder):
    words = YAML(typ="safe").load(DEPLOY / "compose.yaml")["services"][service]["command"]
    words = [word.replace("/etc/batchpace", str(folder)).replace("/var/lib/batchpace", str(folder)) for word in words]
    return [*BATCHPACE, *(word.replace("0.0.0.0", "127.0.0.1") for word in words)]


def test_the_agent_runs_the_plant_through_mosquitto_and_reports_to_systemd(tmp_path):
    mosquitto = program("mosquitto", ".ci/peers")
    plant_port, broker_port, port = free_port(), free_port(), free_port()
    settings = (DEPLOY / "trial" / "mosquitto.conf").read_text().replace("plant:1883", f"127.0.0.1:{plant_port}")
    settings = settings.replace("listener 1883", f"user {getpass.getuser()}\nlistener {broker_port} 127.0.0.1")
    (tmp_path / "mosquitto.conf").write_text(settings)
    url, log, notices = f"http://127.0.0.1:{port}", tmp_path / "agent.log", f"@batchpace-test-{port}"

    def started():
        return [step for step in fetch(f"{url}/api/v1/plan")["steps"] if step["state"] != "planned"]

    with ExitStack() as stack:
        systemd = stack.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
        systemd.bind(notices.replace("@", "\0"))
        systemd.settimeout(30)
        stack.enter_context(running(command("plant", site(tmp_path / "plant", plant_port)), tmp_path / "plant.log"))
        stack.enter_context(running([mosquitto, "-c", tmp_path / "mosquitto.conf"], tmp_path / "mosquitto.log"))
        eventually(lambda: "Serving" in (tmp_path / "plant.log").read_text())
        settings = {"BATCHPACE_LISTEN": f"127.0.0.1:{port}", "NOTIFY_SOCKET": notices, "WATCHDOG_USEC": "8000000"}
        agent = running(command("agent", site(tmp_path / "agent", broker_port)), log, **TOKENS, **settings)
        process = stack.enter_context(agent)

        assert eventually(lambda: alive(process, log) and started())[0]["step"] == "mix"
        assert fetch(f"{url}/readyz") == {"faults": []}
        with socket.create_connection(("127.0.0.1", port), timeout=30) as client:
            client.sendall(f"GET / HTTP/1.1\r\nAuthorization Bearer {VIEWER}\r\n\r\n".encode())
            assert b" 400 " in client.recv(100)
        assert [systemd.recv(100), systemd.recv(100)] == [b"READY=1", b"WATCHDOG=1"]

    assert process.returncode == 0
    lines = [json.loads(line) for line in log.read_text().splitlines()]
    assert any(line.get("kind") == "command" for line in lines)
    assert OPERATOR not in log.read_text()
    assert VIEWER not in log.read_text()
