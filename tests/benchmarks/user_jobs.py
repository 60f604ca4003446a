"""The jobs that users bring, each from three seeds: what is reached, and how soon.

python -m tests.benchmarks.user_jobs [--at-once 2] [JOB ...]

Each run is the whole command, from its start to its files. Finished ones are kept in out/jobs, so
an interrupted benchmark goes on where it was; delete that folder to measure again.
"""

import argparse
import json
import statistics
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tests.benchmarks.timing import SYMCELL, unit

from symcell.client import wording
from symcell.client.files.design import load_design

JOBS, OUT = Path(__file__).with_name("jobs"), Path("out", "jobs")
SEEDS = range(3)
UNCOUNTED = "cushion-40", "impossible"  # a test of contact, and a target to be explained


def run(job, seed):
    folder, record = OUT / f"{job}-{seed}", OUT / f"{job}-{seed}.json"
    if not record.exists():
        command = ["design", JOBS / f"{job}.toml", f"--seed={seed}", "--out", folder, "--force"]
        started = time.perf_counter()
        done = subprocess.run([*SYMCELL, *command], capture_output=True, text=True)
        found = {"reached": done.returncode == 0, "seconds": time.perf_counter() - started}
        found["design"] = f"failed: {done.stderr.splitlines()[-1]}"
        if done.returncode in (0, 3):
            found["design"] = wording.pattern(load_design(folder).spec)
        record.write_text(json.dumps(found), "utf-8")
    return json.loads(record.read_text("utf-8"))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", default=sorted(p.stem for p in JOBS.glob("*.toml")))
    parser.add_argument("--at-once", type=int, default=1, help="runs that share the machine")
    options = parser.parse_args()
    OUT.mkdir(parents=True, exist_ok=True)
    print(f"T = {unit():.2f} s\n\n| job | seeds reached | time, in T | design |\n|---|---|---|---|")
    reached, times = [], []
    with ThreadPoolExecutor(options.at_once) as threads:
        started = {job: [threads.submit(run, job, seed) for seed in SEEDS] for job in options.jobs}
        for job, futures in started.items():
            runs = [future.result() for future in futures]
            count, taken = sum(r["reached"] for r in runs), [r["seconds"] / unit() for r in runs]
            designs = "; ".join(dict.fromkeys(r["design"] for r in runs))
            print(
                f"| {job} | {count} | {', '.join(f'{t:.0f}' for t in taken)} | {designs} |",
                flush=True,
            )
            if job not in UNCOUNTED:
                reached, times = [*reached, count >= 2], times + taken
    if times:
        print(f"\n{sum(reached)} of {len(reached)} jobs are reached at two seeds in three.")
        print(
            f"The median run takes {statistics.median(times):.0f} T, the longest {max(times):.0f}."
        )


if __name__ == "__main__":
    main()
