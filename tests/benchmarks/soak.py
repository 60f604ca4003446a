"""Strikes a loopback cluster with random faults, and checks every run against an unbroken one.

python -m tests.benchmarks.soak [--faults 100] [--seed 0]
"""

import argparse
import random
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from tests.cluster import processes
from tests.cluster.processes import fingerprint, tiny_spec

from symcell.v1.optimization_pb2 import RUN_STATE_FINISHED, RUN_STATE_RUNNING

STEPS = 40
DESIGN_SEEDS = (0, 1, 2)
KINDS = ("simulation", "geometry", "optimizer", "postgresql")


def strike(cluster, kind, run_id):
    """kill -9 whatever of that kind the run is using, and start it again."""
    if kind == "postgresql":
        cluster.postgres.crash()
        cluster.postgres.start()
        return
    victim = {
        "simulation": cluster.solver,
        "geometry": lambda _: cluster.geometry,
        "optimizer": cluster.owner,
    }[kind](run_id)
    victim.kill()
    victim.start()


def troubled_run(cluster, spec, kinds, chance):
    """Run a design, striking it with `kinds` in turn. Returns its id and the faults that landed."""
    cluster.ready()
    runs = cluster.client.runs
    run_id, landed, seen = runs.create(spec).id, [], []
    due = chance.randrange(STEPS // 4)
    for news in runs.watch(run_id):
        seen += [step.step for step in news.steps]
        if len(landed) == len(kinds) or len(seen) <= due:
            continue
        time.sleep(chance.uniform(0, news.run.latest.seconds % 0.1))  # anywhere within a step
        run = runs.get(run_id)
        if run.state == RUN_STATE_RUNNING and run.latest.step < STEPS - 2:
            strike(cluster, kinds[len(landed)], run_id)
            landed.append(kinds[len(landed)])
            due = runs.get(run_id).latest.step + 1 + chance.randrange(STEPS // 4)
    if news.run.state != RUN_STATE_FINISHED or seen != list(range(STEPS + 1)):
        sys.exit(f"run {run_id} was lost after {landed}: {news.run.error or seen}")
    return run_id, landed


def soak(cluster, faults, chance):
    unbroken = {
        seed: troubled_run(cluster, tiny_spec(STEPS, seed), [], chance)[0] for seed in DESIGN_SEEDS
    }
    counts, runs, repeated = Counter(), 0, 0
    while (left := faults - counts.total()) > 0:
        seed = chance.choice(DESIGN_SEEDS)
        kinds = chance.sample(KINDS, min(left, chance.randint(1, len(KINDS))))
        run_id, landed = troubled_run(cluster, tiny_spec(STEPS, seed), kinds, chance)
        if fingerprint(cluster.client, run_id) != fingerprint(cluster.client, unbroken[seed]):
            sys.exit(f"run {run_id} differs from the unbroken one after {landed}")
        again = cluster.gradients(run_id) - cluster.gradients(unbroken[seed])
        if again > len(landed):
            sys.exit(f"run {run_id} repeated {again} steps after {landed}")
        counts.update(landed)
        runs, repeated = runs + 1, repeated + max(again, 0)
        print(f"{counts.total():4d} faults: same result after {', '.join(landed)}", flush=True)
    print(f"{counts.total()} faults {dict(counts)} in {runs} runs")
    print(f"no run lost, every result identical, {repeated} finished steps computed again")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    folder = Path(tempfile.mkdtemp(prefix="symcell-soak-"))
    print(f"the servers' logs are in {folder}", flush=True)
    with processes.cluster(folder) as cluster:
        soak(cluster, arguments.faults, random.Random(arguments.seed))


if __name__ == "__main__":
    main()
