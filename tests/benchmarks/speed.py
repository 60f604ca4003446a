"""symcell beside its peers, and each of its speed and memory targets. See docs/performance.md.

python -m tests.benchmarks.speed [PART ...]
"""

import argparse
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from itertools import product
from pathlib import Path
from unittest import mock

import matplotlib.figure
import numpy as np
import psutil
from cvxopt import cholmod
from prometheus_client import REGISTRY
from tests.benchmarks.peers.environments import PEERS, run_peer, stress_error
from tests.cluster.processes import Server
from tests.meshes import DATA, arrays_of, mesh_of, reference_design, reference_mesh

from symcell.client import Client, Credentials
from symcell.geometry import service as geometry
from symcell.optimization import messages
from symcell.optimization import service as optimization
from symcell.serving.server import running
from symcell.serving.settings import Settings
from symcell.simulation import service as simulation
from symcell.v1 import arrays

PLOT = Path(__file__).parents[2] / "docs" / "images" / "scaling.svg"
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
def remote(service):
    """A client of a server process."""
    with (
        tempfile.TemporaryDirectory() as folder,
        Server(service, Path(folder), database=Path(folder, "runs.db"), log_level="info") as server,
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


@contextmanager
def stopwatch(*targets):
    """Seconds spent in each (owner, name), by name."""
    spent = Counter()

    def timed(name, function):
        def call(*args, **kwargs):
            started = time.perf_counter()
            try:
                return function(*args, **kwargs)
            finally:
                spent[name] += time.perf_counter() - started

        return call

    with ExitStack() as stack:
        for owner, name in targets:
            stack.enter_context(mock.patch.object(owner, name, timed(name, getattr(owner, name))))
        yield spent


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


def peers():
    """Ten increments on holes-7x7. A machine's speed drifts, so symcell runs between peers."""
    mesh, ours = reference_mesh("holes-7x7"), []
    with remote("simulation") as (client, _):
        solved = client.simulate(*mesh)
        print(f"symcell's stress error {stress_error('symcell', solved.stress):.0e}")
        for name, title in PEERS.items():
            for plain in True, False:
                found = run_peer(
                    name, DATA / "holes-7x7.vtu", REPEATS if name == "ngsolve" else 3, plain
                )
                ours.append(median_seconds(lambda: client.simulate(*mesh)))
                theirs = statistics.median(found["seconds"])
                print(
                    f"{title} {found['version']}, {'plain' if plain else 'tuned'}: {theirs:.3f} s, "
                    f"stress error {stress_error(name, found['stress']):.0e}; "
                    f"symcell {ours[-1]:.3f} s, {theirs / ours[-1]:.2f} times as fast"
                )
    print(f"symcell through gRPC: {statistics.median(ours):.3f} s")


def floor():
    """How much of those ten increments is the sparse Cholesky itself."""
    mesh = reference_mesh("holes-7x7")
    with local() as client:
        work = client.simulate(*mesh).response.work
        with stopwatch((cholmod, "numeric"), (cholmod, "solve")) as spent:
            total = sum(seconds(lambda: client.simulate(*mesh)) for _ in range(REPEATS))
    print(
        f"{total / REPEATS:.3f} s, of which {work.factorisations} factorisations "
        f"{spent['numeric'] / total:.0%} and {work.back_substitutions} back-substitutions "
        f"{spent['solve'] / total:.0%}; {work.iterations} iterations"
    )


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


def far_spec(group, **keys):
    """Out of reach, so that no step stops to verify."""
    objective = {"kind": "poisson", "target": -3}
    return {"group": group, "objective": objective, "optimizer": {"cell_first": False}, **keys}


def steps():
    """Whole design steps at about 25,000 unknowns, with their remeshes and the run store."""
    handlers = [(geometry.GeometryService, name) for name in ("CreateMesh", "Map", "MapVjp")]
    handlers += [(simulation.SimulationService, name) for name in ("Solve", "SolveVjp")]
    others = (messages, "call"), (arrays, "encode"), (arrays, "decode")
    with stopwatch(*handlers, *others) as spent, local() as client:
        for group, size in ("p4", 0.3), ("p6m", 0.36):
            marks = {}

            def mark(step, marks=marks):
                marks[step.step] = (
                    spent.copy(),
                    REGISTRY.get_sample_value("symcell_compilations_total"),
                )

            taken, mean = run_steps(client, far_spec(group, mesh={"element_size": size}), 30, mark)
            (before, compiled), (after, recompiled) = marks[1], marks[taken[-1].step]
            used = {name: (after[name] - before[name]) / len(taken) for name in after}
            inside = sum(used[name] for _, name in handlers)
            remeshes = [step.seconds for step in taken if step.remeshed]
            dofs = np.mean([step.dofs for step in taken])
            plain = np.mean([step.seconds for step in taken if not step.remeshed])
            transport = used["call"] - inside + used["encode"] + used["decode"]
            print(
                f"{group}: {mean:.3f} s a step at a mean of {dofs:.0f} unknowns; "
                f"{plain:.3f} s without a remesh\n"
                f"  {', '.join(f'{name} {1000 * used[name]:.0f} ms' for _, name in handlers)}\n"
                f"  serialisation and transport {transport / mean:.1%}\n"
                f"  {len(remeshes)} of {len(taken)} steps remeshed, "
                f"the slowest in {max(remeshes):.2f} s, "
                f"with {recompiled - compiled:.0f} compilations"
            )


def cells():
    """A cell's step beside the specimen's, over the first 15 steps of a run."""
    with local() as client:
        for size, group in product((0.5, 0.2), ("p1", "p2", "p4")):
            specs = [
                far_spec(group, domain=d, mesh={"element_size": size}) for d in ("cell", "specimen")
            ]
            (_, cell), (taken, specimen) = (run_steps(client, spec, 15) for spec in specs)
            print(
                f"{group}, elements of {size}: cell {1000 * cell:.0f} ms, "
                f"specimen {1000 * specimen:.0f} ms at {np.mean([s.dofs for s in taken]):.0f} "
                f"unknowns, {specimen / cell:.1f} times"
            )


def command():
    """The command from a cold start."""
    for name, arguments in (
        ("symcell --help", [*SYMCELL, "--help"]),
        ("import symcell.client", [sys.executable, "-c", "import symcell.client"]),
    ):
        run = partial(subprocess.run, arguments, check=True, capture_output=True)
        print(f"{name}: {median_seconds(run):.3f} s")
    with tempfile.TemporaryDirectory() as folder:
        started, peak = time.perf_counter(), 0
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        process = subprocess.Popen([*SYMCELL, "design", "auxetic-p4", "--out", folder], **quiet)
        ended = threading.Thread(target=process.wait)
        ended.start()
        while ended.is_alive():
            with suppress(OSError, psutil.Error):  # it may end at any moment
                peak = max(peak, peak_megabytes(process.pid))
            ended.join(0.3)
    assert process.returncode == 0, "the design did not reach its target"
    print(f"symcell design auxetic-p4: {time.perf_counter() - started:.1f} s, {peak:.0f} MB")


def scaling():
    """Ten increments on ever finer meshes of the 7 × 7 round holes."""
    with local() as client:
        meshes = [
            arrays_of(mesh_of(client, reference_design(group="p1"), refinement=r))
            for r in (1.8, 3.85, 7.5, 13.3)
        ]
    sizes, times = [points.size for points, _ in meshes], []
    with remote("simulation") as (client, server):
        for size, mesh in zip(sizes, meshes, strict=True):
            times.append(median_seconds(lambda mesh=mesh: client.simulate(*mesh), 3))
            print(
                f"{size} unknowns: {times[-1]:.3f} s, {peak_megabytes(server.process.pid):.0f} MB"
            )
    print(
        f"{sizes[-1] / sizes[1]:.1f} times the unknowns take "
        f"{times[-1] / times[1]:.1f} times as long"
    )
    figure = matplotlib.figure.Figure((5, 3.4), layout="constrained")
    axes = figure.subplots()
    axes.loglog(sizes, times, "o-", label="symcell")
    axes.loglog(
        sizes, np.multiply(sizes, times[1] / sizes[1]), ":", color="grey", label="in proportion"
    )
    axes.set(xlabel="unknowns", ylabel="seconds for ten increments")
    axes.legend()
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "symcell"}):
        figure.savefig(PLOT, metadata={"Date": None, "Creator": None})


def memory():
    """Resident memory over 1,000 steps with remeshing, on 3 × 3 tiles."""
    resident = []
    with remote("all") as (client, server):

        def note(_):
            family = psutil.Process(server.process.pid)
            resident.append(sum(p.memory_info().rss for p in (family, *family.children())) >> 20)

        taken, _ = run_steps(
            client, far_spec("p4", tiles=3, size_mm=60, max_steps=2000), 1000, note
        )
    peaks = [max(resident[start : start + 100]) for start in range(0, 1000, 100)]
    print(f"{sum(step.remeshed for step in taken)} remeshes; MB in each hundred steps: {peaks}")
    print(
        "most unknowns:", [max(s.dofs for s in taken[at : at + 100]) for at in range(0, 1000, 100)]
    )


PARTS = {part.__name__: part for part in (peers, floor, steps, cells, command, scaling, memory)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    for name in parser.parse_args().parts:
        print(f"\n== {name}: {PARTS[name].__doc__}", flush=True)
        PARTS[name]()


if __name__ == "__main__":
    main()
