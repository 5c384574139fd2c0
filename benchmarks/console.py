"""How soon a large plant's console is usable, and answers a click. It needs Playwright and Chromium."""

import json
import os
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from contextlib import suppress
from pathlib import Path
from statistics import median

from playwright.sync_api import sync_playwright

UNITS, ORDERS, LOADS, CLICKS = 100, 500, 5, 20
STAGES = {"mix": "2h", "react": "9h", "filter": "3h", "pack": "2h"}
PAINTED = "new Promise((done) => requestAnimationFrame(() => setTimeout(done)))"
CLICK = f"""async (number) => {{
  const bar = document.querySelectorAll(".bar")[number], panel = document.querySelector("#batch");
  const began = performance.now();
  bar.dispatchEvent(new MouseEvent("click", {{ bubbles: true }}));
  while (!panel.textContent.includes(bar.dataset.order) && performance.now() < began + 10000) await {PAINTED};
  await {PAINTED};
  return performance.now() - began;
}}"""


def write_plant(folder):
    steps = [{"name": name, "units": {name: took}, "holds": name != "pack"} for name, took in STAGES.items()]
    units = {f"{name[0].upper()}{n}": {"kind": name} for name in STAGES for n in range(UNITS // len(STAGES))}
    plant = {"version": 1, "follow": "operator", "units": units, "recipes": {"resin": {"steps": steps}}}
    (folder / "plant.yaml").write_text(json.dumps(plant | {"objective": {"completion": 1, "tardiness": 5}}))
    rows = "".join(f"O{n:03},resin,{24 + n // 3}h\n" for n in range(ORDERS))
    (folder / "orders.csv").write_text(f"order,recipe,due\n{rows}")


TOKEN = os.environ["BATCHPACE_OPERATOR_TOKEN"] = secrets.token_hex(24)


def planned_steps(url):
    """Waits until there is a plan."""
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    request = urllib.request.Request(f"{url}api/v1/state", headers={"Authorization": f"Bearer {TOKEN}"})
    for _ in range(1200):
        with suppress(OSError), opener.open(request) as answer:
            if steps := json.load(answer)["steps"]:
                return len(steps)
        time.sleep(0.2)
    sys.exit("the agent made no plan")


def measure(url):
    loads_ms, clicks_ms = [], []
    with sync_playwright() as driver, driver.chromium.launch(executable_path=shutil.which("chromium")) as browser:
        for _ in range(LOADS):
            page = browser.new_page(viewport={"width": 1440, "height": 1000})
            page.goto(f"{url}#token={TOKEN}")
            page.locator(".bar").first.wait_for()
            loads_ms.append(page.evaluate(f"async () => (await {PAINTED}, performance.now())"))
            for number in range(CLICKS // LOADS):
                clicks_ms.append(page.evaluate(CLICK, 7 * number))
            page.close()
    return loads_ms, clicks_ms


def main():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        address = f"127.0.0.1:{listener.getsockname()[1]}"
    with tempfile.TemporaryDirectory() as folder:
        write_plant(Path(folder))
        command = [sys.executable, "-m", "batchpace", "run", "plant.yaml", "--orders", "orders.csv"]
        with subprocess.Popen([*command, "--listen", address], cwd=folder, stderr=subprocess.DEVNULL) as agent:
            try:
                steps = planned_steps(f"http://{address}/")
                loads_ms, clicks_ms = measure(f"http://{address}/")
            finally:
                agent.terminate()
    print(f"{UNITS} units, {ORDERS} orders, {steps} planned steps.\n")
    print("| What | Median | Worst | Target |\n| --- | --- | --- | --- |")
    for what, times, most in ("The chart is drawn", loads_ms, 2000), ("A click on a step is answered", clicks_ms, 100):
        print(f"| {what} | {median(times):.0f} ms | {max(times):.0f} ms | {most} ms |")


if __name__ == "__main__":
    main()
