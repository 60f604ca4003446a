"""What one step of the default p4 design costs each part of a cluster, for sizing one.

python -m tests.benchmarks.step_costs [--steps 60]
"""

import argparse
import tempfile
from pathlib import Path

import psutil
import psycopg
from tests.cluster import processes

WARM_UP_STEPS = 5


def cpu_ms(pids):
    """Of these processes and their children, alive or not."""
    parents = [psutil.Process(pid) for pid in pids]
    family = parents + [child for parent in parents for child in parent.children(recursive=True)]
    return 1000 * sum(sum(process.cpu_times()[:4]) for process in family)


def totals(cluster, database):
    (logged,) = database.execute("SELECT pg_current_wal_lsn() - '0/0'").fetchone()
    return {
        "geometry, CPU ms": cpu_ms([cluster.geometry.process.pid]),
        "simulation, CPU ms": cpu_ms(s.process.pid for s in cluster.simulations),
        "optimization, CPU ms": cpu_ms(s.process.pid for s in cluster.optimizers),
        "PostgreSQL, CPU ms": cpu_ms([psutil.Process(database.info.backend_pid).ppid()]),
        "PostgreSQL's log, kB": float(logged) / 1e3,
        "all loopback traffic, kB": psutil.net_io_counters(pernic=True)["lo"].bytes_sent / 1e3,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=60)
    last = WARM_UP_STEPS + parser.parse_args().steps
    with (
        tempfile.TemporaryDirectory() as folder,
        processes.cluster(Path(folder)) as cluster,
        psycopg.connect(cluster.postgres.url("postgres"), autocommit=True) as database,
    ):
        # Out of reach, so that the run does not stop early.
        run = cluster.client.runs.create(
            {
                "group": "p4",
                "pattern": "tile",
                "objective": {"kind": "poisson", "target": -2},
                "optimizer": {"cell_first": False},
            }
        )
        steps, before = [], None
        for news in cluster.client.runs.watch(run.id, from_step=WARM_UP_STEPS):
            if before:
                steps += news.steps
            elif news.steps:
                before = totals(cluster, database)
            if news.run.latest.step >= last:
                break
        after = totals(cluster, database)
    dofs, remeshes = [step.dofs for step in steps], sum(step.remeshed for step in steps)
    print(f"{len(steps)} steps, {remeshes} remeshes, {min(dofs)} to {max(dofs)} unknowns; a step:")
    for name, total in after.items():
        print(f"{name:26} {(total - before[name]) / len(steps):8.1f}")


if __name__ == "__main__":
    main()
