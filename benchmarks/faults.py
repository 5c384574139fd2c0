"""Seeded fault runs in virtual time. Exits with 1 if any run breaks a promise."""

import argparse
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent))

from tests.faults.graph_storm import run_graph_storm
from tests.faults.load_storm import run_load_storm
from tests.faults.mixed_storm import run_mixed_storm
from tests.faults.storm import StormResult, run_storm
from tests.faults.untidy_storm import run_silent_storm, run_untidy_storm

STORMS = {
    "handshake": run_storm,
    "mixed": run_mixed_storm,
    "graph": run_graph_storm,
    "loads": run_load_storm,
    "untidy": run_untidy_storm,
    "untidy-silent": run_silent_storm,
}
PROMISES = {
    "A step started twice": ("double start",),
    "A start advised or commanded into a unit that was not empty": ("not empty", "maintenance"),
    "A lasting disagreement with the plant, with no alarm or mark": ("disagreement",),
    "A true report refused, or a wrong quantity made": ("truth refused", "quantity"),
    "A write outside the mode or the limits": ("mode", "limits"),
    "A command to a unit known to be in manual or held, or not seen": ("manual", "stale"),
    "A start of a batch that was not ready, dumped or cancelled": ("too early", "no batch", "cancelled"),
    "A command not journalled first, or out of turn": ("journal", "handshake"),
    "An acknowledged order lost, or falsely called finished": ("order lost", "false finish"),
    "A false alarm of a second agent": ("false alarm",),
    "A batch made up, planned again or misdated from its tags": ("phantom", "planned again", "misdated"),
    "Not finished once the faults stopped": ("unfinished",),
    "The agent raised an error": ("error",),
}


def timed_run(seed: int, follow: str) -> tuple[StormResult, float]:
    began = time.process_time()
    try:
        verdict = STORMS[follow](seed)
    except Exception as error:  # noqa: BLE001
        verdict = StormResult((f"error: {error!r}",), Counter())
    return verdict, time.process_time() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=10_000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--follow", choices=STORMS, default="handshake", help="see docs/explanation/safety.md")
    args = parser.parse_args()
    seeds = range(args.first, args.first + args.runs)
    broken, counts, cpu_s, failed = Counter[str](), Counter[str](), 0.0, 0
    with ProcessPoolExecutor(args.jobs) as pool:
        for seed, (verdict, took_s) in zip(
            seeds, pool.map(partial(timed_run, follow=args.follow), seeds, chunksize=25), strict=True
        ):
            counts, cpu_s, failed = counts + verdict.counts, cpu_s + took_s, failed + bool(verdict.violations)
            kinds = {violation.partition(":")[0] for violation in verdict.violations}
            broken.update(promise for promise, names in PROMISES.items() if kinds.intersection(names))
            if verdict.violations:
                print(f"seed {seed}: {verdict.violations[0]}", file=sys.stderr, flush=True)
            if (seed + 1) % 1000 == 0:
                print(f"up to seed {seed}: {failed} failed", file=sys.stderr, flush=True)
    print(f"{args.runs:,} runs from seed {args.first}, at {1000 * cpu_s / args.runs:.0f} ms of CPU each.\n")
    print("| Runs with | Found | Target |\n| --- | --- | --- |")
    for promise in PROMISES:
        print(f"| {promise} | {broken[promise]} | 0 |")
    print("\n| What they went through | Times |\n| --- | --- |")
    for name, count in sorted(counts.items()):
        print(f"| {name[0].upper()}{name[1:]} | {count:,} |")
    sys.exit(bool(failed))


if __name__ == "__main__":
    main()
