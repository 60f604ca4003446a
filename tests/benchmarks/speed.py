"""symcell beside its peers, and each of its speed and memory targets. See docs/performance.md.

python -m tests.benchmarks.speed [PART ...]
"""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import product
from pathlib import Path
from unittest import mock

import matplotlib.figure
import numpy as np
import psutil
from prometheus_client import REGISTRY
from tests.benchmarks import fills, large_solids, lattices
from tests.benchmarks.kernels import kernels
from tests.benchmarks.peers.environments import PEERS, run_peer, stress_error
from tests.benchmarks.timing import (
    REPEATS,
    SYMCELL,
    in_units,
    local,
    median_seconds,
    peak_megabytes,
    remote,
    run_design,
    run_steps,
    seconds,
    unit,
)
from tests.meshes import DATA, arrays_of, mesh_of, reference_design, reference_mesh

from symcell.geometry import service as geometry
from symcell.optimization import remote as calls
from symcell.simulation import service as simulation
from symcell.v1 import arrays

PLOT = Path(__file__).parents[2] / "docs" / "images" / "scaling.svg"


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


def beside_peers(name, strain, settings):
    """A machine's speed drifts, so symcell runs between peers."""
    ours = []
    with remote("simulation") as (client, _):
        solve = partial(client.simulate, *reference_mesh(name), strain, 10)
        print(f"symcell's stress error {stress_error('symcell', solve().stress, name):.0e}")
        for (peer, title), plain in product(PEERS.items(), settings):
            repeats = REPEATS if peer == "ngsolve" and strain > 0 else 3
            found = run_peer(peer, DATA / f"{name}.vtu", repeats, plain, strain < 0)
            ours.append(median_seconds(solve))
            theirs = statistics.median(found["seconds"])
            print(
                f"{title} {found['version']}, {'plain' if plain else 'tuned'}: {theirs:.3f} s, "
                f"stress error {stress_error(peer, found['stress'], name):.0e}; "
                f"symcell {ours[-1]:.3f} s, {theirs / ours[-1]:.2f} times as fast"
            )
    print(f"symcell through gRPC: {in_units(statistics.median(ours))}")


def peers():
    """Ten increments in tension on holes-7x7."""
    print(f"T = {unit():.3f} s")
    beside_peers("holes-7x7", 0.1, [True, False])


def buckling():
    """Ten increments through buckling on holes-8x8."""
    beside_peers("holes-8x8", -0.1, [False])


def materials():
    """The ten increments in tension, for other solids than the default."""
    mesh, others = reference_mesh("holes-7x7"), [{}, {"poisson": 0.4999}, {"plane": "stress"}]
    with remote("simulation") as (client, _):
        solves = [partial(client.simulate, *mesh, material=material) for material in others]
        times = np.median([[seconds(solve) for solve in solves] for _ in range(31)], 0)
    for material, taken in zip(others, times, strict=True):
        print(f"{material or 'the default'}: {taken:.3f} s, {taken / times[0]:.2f} times")


def far_spec(group, **keys):
    """Out of reach, so that no step stops to verify."""
    objective = {"kind": "poisson", "target": -3}
    spec = {"group": group, "pattern": "tile", "optimizer": {"cell_first": False}}
    return {**spec, "objective": objective, **keys}


def steps():
    """Whole design steps at about 25,000 unknowns, with their remeshes and the run store."""
    handlers = [(geometry.GeometryService, name) for name in ("CreateMesh", "Map", "MapVjp")]
    handlers += [(simulation.SimulationService, name) for name in ("Solve", "SolveVjp")]
    others = (calls, "call"), (arrays, "encode"), (arrays, "decode")
    with stopwatch(*handlers, *others) as spent, local() as client:
        for group, size in ("p4", 0.24), ("p6m", 0.31):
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
                f"{group}: {in_units(mean)} a step at a mean of {dofs:.0f} unknowns; "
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
                f"{group}, elements of {size}: cell {in_units(cell)}, "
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
    demo = partial(run_design, "sheet-auxetic")
    with tempfile.TemporaryDirectory() as programs:
        first = demo(programs)
    with tempfile.TemporaryDirectory() as programs:
        demo(programs, seed=1)
        later = np.median([demo(programs) for _ in range(3)], 0)
    print(f"symcell design sheet-auxetic, the first time: {in_units(first[0])}, {first[1]:.0f} MB")
    print(f"after a run with another seed: {in_units(later[0])}, {later[1]:.0f} MB")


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
    """Resident memory over 3,000 steps with remeshing, on 3 × 3 tiles."""
    resident = []
    with remote("all") as (client, server):

        def note(_):
            family = psutil.Process(server.process.pid)
            resident.append(sum(p.memory_info().rss for p in (family, *family.children())) >> 20)

        taken, _ = run_steps(
            client, far_spec("p4", tiles=3, size_mm=60, max_steps=4000), 3000, note
        )
    peaks = [max(resident[start : start + 300]) for start in range(0, 3000, 300)]
    print(f"{sum(step.remeshed for step in taken)} remeshes; MB in each 300 steps: {peaks}")
    print(
        "most unknowns:", [max(s.dofs for s in taken[at : at + 300]) for at in range(0, 3000, 300)]
    )


_PARTS = peers, buckling, materials, steps, cells, command, kernels, scaling, memory
_IN_3D = *lattices.PARTS, *large_solids.PARTS, *fills.PARTS
PARTS = {part.__name__: part for part in (*_PARTS, *_IN_3D)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    for name in parser.parse_args().parts:
        print(f"\n== {name}: {PARTS[name].__doc__}", flush=True)
        PARTS[name]()


if __name__ == "__main__":
    main()
