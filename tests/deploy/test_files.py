"""The files under deploy/, before the programs that read them."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.tools import need, program
from tests.web.processes import TOKENS

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"


def run(*command, **options):
    return subprocess.run(command, capture_output=True, text=True, timeout=120, check=False, **options)


@pytest.fixture
def unit(tmp_path):
    """An instance of the template, with a program that exists on this machine."""
    text = (DEPLOY / "systemd" / "batchpace@.service").read_text()
    path = tmp_path / "batchpace@line1.service"
    path.write_text(text.replace("/opt/batchpace/bin/batchpace", sys.executable))
    return path


@pytest.fixture
def compose():
    own = ROOT / ".tools" / "compose" / "bin" / "docker-compose"
    plugin = shutil.which("docker") and run("docker", "compose", "version").returncode == 0
    command = need([own] if own.exists() else plugin and ["docker", "compose"], "Docker Compose")
    plain = {name: value for name, value in os.environ.items() if name not in TOKENS}
    file = DEPLOY / "compose.yaml"
    return lambda tokens: run(*command, "-f", file, "config", "--format", "json", env=plain | tokens)


@pytest.mark.tools
def test_systemd_accepts_the_unit_and_would_not_accept_a_misspelt_key(unit):
    verify = [program("systemd-analyze"), "verify", "--recursive-errors=no", unit]
    done = run(*verify)
    assert done.returncode == 0, done.stderr
    unit.write_text(unit.read_text().replace("WatchdogSec", "WatchdogSecs"))
    assert run(*verify).returncode != 0


@pytest.mark.tools
def test_the_unit_is_hardened(unit):
    done = run(program("systemd-analyze"), "security", "--offline=true", "--threshold=20", unit)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.tools
def test_compose_is_valid_publishes_only_on_loopback_and_mounts_files_that_exist(compose):
    done = compose(TOKENS)
    assert done.returncode == 0, done.stderr
    services = json.loads(done.stdout)["services"]
    assert services.keys() == {"agent", "plant", "mosquitto", "prometheus", "grafana"}
    assert {port["host_ip"] for service in services.values() for port in service.get("ports", [])} == {"127.0.0.1"}
    assert all(Path(volume["source"]).exists() for service in services.values() for volume in service["volumes"])


@pytest.mark.tools
def test_compose_has_no_default_token(compose):
    done = compose({})
    assert done.returncode != 0
    assert "_TOKEN" in done.stderr


@pytest.mark.tools
def test_the_alert_rules_pass_their_tests():
    tests = Path(__file__).with_name("alert_tests.yml")
    done = run(program("promtool"), "test", "rules", tests)
    assert done.returncode == 0, done.stdout + done.stderr
    alerts = re.findall(r"alert: (\w+)", (DEPLOY / "prometheus" / "alerts.yml").read_text())
    assert set(alerts) == set(re.findall(r"alertname: (\w+)", tests.read_text()))


def test_the_image_copies_what_exists_and_is_not_ignored():
    copied = re.findall(r"^COPY (?!--from)(.+) \S+$", (DEPLOY / "Dockerfile").read_text(), re.MULTILINE)
    sources = set(" ".join(copied).split())
    assert sources == set(re.findall(r"^!(.+)$", (DEPLOY / "Dockerfile.dockerignore").read_text(), re.MULTILINE))
    assert all((ROOT / source).exists() for source in sources)


def test_the_list_of_licences_has_every_dependency_at_its_pinned_version():
    """`make licences` brings it up to date."""

    def plain(name):
        return re.sub(r"[-_.]", "", name.lower())

    rows = re.findall(r"^\| (\S+) +\| (\d\S*) ", (ROOT / "docs/reference/dependencies.md").read_text(), re.MULTILINE)
    pins = re.findall(r"^(\S+)==(\S+)", (ROOT / "constraints.txt").read_text(), re.MULTILINE)
    listed, pinned = ({plain(name): version for name, version in pairs} for pairs in (rows, pins))
    needed = re.findall(r'^    "([\w.-]+)', (ROOT / "pyproject.toml").read_text().partition("\n]")[0], re.MULTILINE)
    assert listed.items() <= pinned.items()
    assert listed.keys() >= set(map(plain, needed)) != set()
