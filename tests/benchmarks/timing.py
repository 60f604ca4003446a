"""Servers, clocks and the unit T, for every benchmark."""

import functools
import os
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
from tests.benchmarks.peers.environments import run_peer
from tests.cluster.processes import Server
from tests.meshes import DATA

from symcell.client import Client, Credentials
from symcell.geometry import service as geometry
from symcell.optimization import service as optimization
from symcell.serving.server import running
from symcell.serving.settings import Settings
from symcell.simulation import service as simulation

SYMCELL = [sys.executable, "-m", "symcell.cli"]
REPEATS = 7


def seconds(work):
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def median_seconds(work, repeats=REPEATS):
    work()
    return statistics.median(seconds(work) for _ in range(repeats))


@contextmanager
def remote(service, **settings):
    """A client of a server process."""
    with (
        tempfile.TemporaryDirectory() as folder,
        Server(
            service, Path(folder), database=Path(folder, "runs.db"), log_level="info", **settings
        ) as server,
        Client(server.ready().address, credentials=Credentials()) as client,
    ):
        yield client, server


@contextmanager
def local():
    """A client of all three services in this process, as the command has."""
    services = {
        "geometry": geometry.register,
        "simulation": simulation.register,
        "optimization": optimization.register,
    }
    with (
        tempfile.TemporaryDirectory() as folder,
        running(services, Settings.local(database=Path(folder, "runs.db"))) as address,
        Client(address, credentials=Credentials()) as client,
    ):
        yield client


def peak_megabytes(pid):
    """The sum of the high-water marks of a process and its children."""
    parent = psutil.Process(pid)
    statuses = [
        Path(f"/proc/{p.pid}/status").read_text()
        for p in (parent, *parent.children(recursive=True))
    ]
    return (
        sum(int(text.split("VmHWM:")[1].split()[0]) for text in statuses if "VmHWM:" in text) / 1024
    )


@functools.cache
def unit():
    """T: NGSolve's seconds for the ten increments, with its usual settings."""
    return statistics.median(run_peer("ngsolve", DATA / "holes-7x7.vtu", REPEATS, True)["seconds"])


def in_units(seconds):
    return f"{seconds:.3f} s = {seconds / unit():.3f} T"


def run_steps(client, spec, last, watcher=lambda step: None):
    """A real run's steps and their mean wall time, without the first two, which compile."""
    run, steps, times = client.runs.create(spec), [], []
    for news in client.runs.watch(run.id):
        for step in news.steps:
            watcher(step)
            steps.append(step)
            times.append(time.perf_counter())
        if len(steps) > last:
            break
    client.runs.cancel(run.id)
    return steps[2:], (times[-1] - times[1]) / (len(steps) - 2)


def run_design(preset, programs, seed=0):
    """Its seconds and its peak megabytes, with this folder of compiled programs."""
    with tempfile.TemporaryDirectory() as folder:
        started, peak = time.perf_counter(), 0
        process = subprocess.Popen(
            [*SYMCELL, "design", preset, f"--seed={seed}", "--out", folder],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"SYMCELL_PROGRAM_FOLDER": programs},
        )
        ended = threading.Thread(target=process.wait)
        ended.start()
        while ended.is_alive():
            with suppress(OSError, psutil.Error):  # it may end at any moment
                peak = max(peak, peak_megabytes(process.pid))
            ended.join(0.3)
        assert process.returncode == 0, "the design did not reach its target"
        return time.perf_counter() - started, peak
