"""Whether adding an order does what its what-if showed, on a live agent, and how long its routes take.

    python benchmarks/what_if.py [--tries 14] [--copies 1]

The agent runs the cellar's orders in real time, with units that people report on. Each order is tried, added, and read
again 4 s later, which is four solves' time.
"""

import argparse
import random
import re
import sys
import tempfile
import time
import urllib.error
from datetime import UTC, datetime, timedelta
from pathlib import Path
from statistics import median

sys.path.insert(0, str(Path(__file__).parent.parent))
from batchpace.examples import FOLDER
from tests.web.processes import BATCHPACE, TOKENS, eventually, fetch, free_port, running


def apart_s(first, second):
    return abs((datetime.fromisoformat(first) - datetime.fromisoformat(second)).total_seconds())


def tried(api, order, times):
    """How often it was shown anew, whether its end is as shown, and whether the same orders are late."""

    def book():
        found = []
        while page := fetch(f"{api}/orders?state=open&offset={len(found)}")["orders"]:
            found += page
        return {each["id"]: each for each in found}

    for refusals in range(5):
        before, began = book(), time.perf_counter()
        shown = fetch(f"{api}/what-if", order)
        asked = time.perf_counter()
        try:
            fetch(f"{api}/orders", {"orders": [order]})
        except urllib.error.HTTPError:
            continue
        times.append((asked - began, time.perf_counter() - asked))
        time.sleep(4)
        after, ends = book(), {name: each["end"] for name, each in before.items()}
        ends |= {move["order"]: move["end_after"] for move in shown["moves"]} | {order["id"]: shown["end"]}
        dated = ((name, end, after[name]["due"]) for name, end in ends.items() if end and after[name]["due"])
        late = {name for name, end, due in dated if end > due and apart_s(end, due) >= 60}  # As the agent counts.
        now_late = {name for name, each in after.items() if each["late"] and ends[name]}
        return refusals, apart_s(after[order["id"]]["end"], shown["end"]) <= 300, late == now_late
    return 5, False, False


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tries", type=int, default=14)
    parser.add_argument("--copies", type=int, default=1, help="of the cellar's 40 orders")
    arguments = parser.parse_args()
    draw, port, times = random.Random(0), free_port(), []
    with tempfile.TemporaryDirectory() as folder:
        text = re.sub(r"follow: \w+", "follow: operator", (FOLDER / "cellar/plant.yaml").read_text(encoding="utf-8"))
        (plant := Path(folder, "plant.yaml")).write_text(text + "follow: operator\n" * ("\nfollow" not in text))
        heading, *rows = (FOLDER / "cellar/orders.csv").read_text(encoding="utf-8").splitlines()
        rows = [f"{copy or ''}{row}" for copy in range(arguments.copies) for row in rows]
        (book := Path(folder, "orders.csv")).write_text("\n".join([heading, *rows]))
        command = [*BATCHPACE, "run", plant, "--orders", book, "--listen", str(port)]
        with running(command, Path(folder, "log"), **TOKENS):
            api = f"http://127.0.0.1:{port}/api/v1"
            orders = eventually(lambda: (found := fetch(f"{api}/orders")["orders"])[0]["promise"] and found)
            time.sleep(4)
            results = []
            for number in range(arguments.tries):
                like, due = draw.choice(orders), datetime.now(UTC) + timedelta(days=draw.randint(15, 50))
                order = {"id": f"N{number}", "due": due.isoformat(), "weight": draw.choice([1, 1, 5])}
                results.append(tried(api, order | {name: like[name] for name in ("recipe", "quantity")}, times))
    refusals, ends, lates = map(sum, zip(*results, strict=True))
    print(f"Of {len(results)}: the end as shown {ends}, the same orders late {lates}, shown anew first {refusals}")
    print("Median: what-if {:.2f} s, add {:.2f} s".format(*map(median, zip(*times, strict=True))))
