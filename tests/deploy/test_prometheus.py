"""A real Prometheus scrapes the demo, with the shipped configuration."""

import json
import re
from urllib.parse import urlencode, urlsplit

import pytest

from tests.deploy.test_files import DEPLOY, ROOT, run
from tests.tools import program
from tests.web.processes import VIEWER, alive, eventually, fetch, free_port, paused_demo, running

pytestmark = pytest.mark.tools


def configure(folder, target):
    (folder / "token").write_text(VIEWER)
    text = (DEPLOY / "prometheus" / "prometheus.yml").read_text()
    rules = str(DEPLOY / "prometheus" / "alerts.yml")
    swaps = {"agent:8750": target, "/run/secrets/viewer_token": str(folder / "token"), "alerts.yml": rules, "5s": "1s"}
    (folder / "prometheus.yml").write_text(re.sub("|".join(swaps), lambda found: swaps[found[0]], text))
    return folder / "prometheus.yml"


def test_every_query_of_the_dashboard_has_data_and_every_metric_is_sound(tmp_path):
    prometheus, promtool = program("prometheus"), program("promtool")
    panels = json.loads((DEPLOY / "grafana" / "dashboard.json").read_text())["panels"]
    address, log = f"127.0.0.1:{free_port()}", tmp_path / "prometheus.log"

    with paused_demo(tmp_path) as url:
        target = urlsplit(url).netloc
        configuration = configure(tmp_path, target)
        done = run(promtool, "check", "config", configuration)
        assert done.returncode == 0, done.stderr
        metrics = fetch(f"{url}metrics")
        done = run(promtool, "check", "metrics", input=metrics)
        assert done.returncode == 0, done.stderr

        def values(query):
            query = query.replace("$instance", target).replace("$__rate_interval", "1m")
            found = fetch(f"http://{address}/api/v1/query?{urlencode({'query': query})}")["data"]["result"]
            return [series["value"][1] for series in found if series["value"][1] != "NaN"]

        flags = [f"--config.file={configuration}", f"--storage.tsdb.path={tmp_path}", f"--web.listen-address={address}"]
        with running([prometheus, *flags], log) as process:
            eventually(lambda: alive(process, log) and values("up == 1"))
            fetch(f"{url}api/v1/orders", {"orders": [{"id": "solve-again", "recipe": "clear"}]})
            eventually(lambda: values("sum(rate(batchpace_solve_duration_seconds_count[1m])) > 0"), 60)
            queries = [query["expr"] for panel in panels for query in panel["targets"]]
            assert len(queries) >= 15
            assert [query for query in queries if not values(query)] == []
            # A rule on a misspelt name or label would pass its own test, and never fire.
            selectors = re.findall(r"batchpace_\w+(?:{.*?})?", (DEPLOY / "prometheus" / "alerts.yml").read_text())
            assert [selector for selector in selectors if not values(selector)] == []

    documented = set(
        re.findall(r"^\| `(batchpace_\w+)`", (ROOT / "docs/reference/metrics.md").read_text(), re.MULTILINE)
    )
    assert set(re.findall(r"# TYPE (batchpace_\w+)", metrics)) == documented
