"""Plans from sales through the command line: the wall time, and the cost beside two rules of thumb.

python benchmarks/sales.py
"""

import csv
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from batchpace.examples import FOLDER

FRESH = "  pale:\n    fresh_for: 28d\n    batch_sizes: [20, 40, 60]"
CASES = {
    "as it is": (1, {}),
    "28 days fresh, three sizes": (1, {"  pale:": FRESH}),
    "twice the demand, enough malt": (2, {"stock: 4000": "stock: 400000"}),
    "three times the demand, enough malt": (3, {"stock: 4000": "stock: 400000"}),
}


def planned(folder, factor, edits):
    text = (FOLDER / "brewhouse/plant.yaml").read_text(encoding="utf-8")
    for old, new in edits.items():
        assert old in text
        text = text.replace(old, new, 1)
    (plant := Path(folder, "plant.yaml")).write_text(text, encoding="utf-8")
    rows = list(csv.DictReader((FOLDER / "brewhouse/demand.csv").read_text(encoding="utf-8").splitlines()))
    with (demand := Path(folder, "demand.csv")).open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(row | {n: factor * float(row[n]) for n in ("quantity", "stock") if row[n]} for row in rows)
    command = [sys.executable, "-m", "batchpace", "plan", plant, demand, "--start", "2027-03-01", "--json"]
    began = time.perf_counter()
    result = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)
    return time.perf_counter() - began, factor * sum(float(row["quantity"]) for row in rows), result["compared"]


if __name__ == "__main__":
    print("| Brewhouse, 12 weeks | Wanted, hl | Wall time | This plan | A batch for each row | Reorder points |")
    print("| --- " * 6 + "|")
    with tempfile.TemporaryDirectory() as folder:
        planned(folder, 1, {})  # It may compile.
        for name, case in CASES.items():
            seconds, wanted, compared = planned(folder, *case)
            cells = (f"{each['cost']:.1f}, {each['unmet']:,.0f} unmet" for each in compared)
            print(f"| {name} | {wanted:,.0f} | {seconds:.1f} s | {' | '.join(cells)} |", flush=True)
