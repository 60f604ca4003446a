"""Solves a second from one simulation replica and from two, each held to a core of its own.

python -m tests.benchmarks.pool_throughput [--seconds 3] [--rounds 5]
"""

import argparse
import itertools
import os
import statistics
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import meshio
import numpy as np
import psutil
from tests.cluster.processes import Server, addresses

from symcell.client import Client, Credentials

TARGET = 1.7
CALLERS = 4
MESH = Path(__file__).parents[1] / "data" / "holes-7x7.vtu"


def cpu_seconds(servers):
    """So far: of the replicas, of this process, and of the whole machine."""
    replicas = sum(sum(psutil.Process(s.process.pid).cpu_times()[:2]) for s in servers)
    machine = psutil.cpu_times()
    return np.array([replicas, time.process_time(), machine.user + machine.nice + machine.system])


def throughput(servers, specimen, unit_stress, seconds):
    """Solves a second. Each is checked, and has its own modulus so that none can be cached."""
    shares, moduli = [], itertools.count(10, 0.01)

    def keep_calling(_):
        while time.perf_counter() < start + seconds:
            young = next(moduli)
            solved = client.simulate(*specimen, material={"young_mpa": young})
            # A solve that runs past the window counts by its share inside it.
            late = max(time.perf_counter() - start - seconds, 0)
            shares.append(max(1 - late / solved.response.work.seconds, 0))
            np.testing.assert_allclose(solved.stress, young * unit_stress, rtol=1e-5)

    with (
        Client(addresses(servers), credentials=Credentials()) as client,
        ThreadPoolExecutor(CALLERS) as threads,
    ):
        start, before = time.perf_counter(), cpu_seconds(servers)
        calls = threads.map(keep_calling, range(CALLERS))
        time.sleep(seconds)
        replicas, callers, machine = (cpu_seconds(servers) - before) / seconds
        list(calls)
    rate = sum(shares) / seconds
    print(
        f"{len(servers)} replicas: {rate:.2f} solves/s; cores used by replicas {replicas:.2f}, "
        f"callers {callers:.2f}, everything else {machine - replicas - callers:.2f}"
    )
    return rate


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=3)
    parser.add_argument("--rounds", type=int, default=5)
    arguments = parser.parse_args()
    cores = sorted(os.sched_getaffinity(0))[:2]
    if len(cores) < 2:
        sys.exit("this needs two cores")
    mesh = meshio.read(MESH)
    specimen = mesh.points[:, :2], mesh.cells_dict["triangle6"]
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        servers = [
            stack.enter_context(Server("simulation", folder, cores=str(core), workers=1))
            for core in cores
        ]

        def warm_up(server):
            with Client(server.ready().address, credentials=Credentials()) as client:
                return client.simulate(*specimen, material={"young_mpa": 1}).stress

        with ThreadPoolExecutor(2) as threads:
            unit_stress, _ = threads.map(warm_up, servers)
        ratios = []
        for _ in range(arguments.rounds):
            one, two = (
                throughput(servers[:n], specimen, unit_stress, arguments.seconds) for n in (1, 2)
            )
            ratios.append(two / one)
    ratio = statistics.median(ratios)
    print(f"two over one: {np.round(ratios, 2)}, median {ratio:.2f}; the target is {TARGET}")
    sys.exit(ratio < TARGET)


if __name__ == "__main__":
    main()
