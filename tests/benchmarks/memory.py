"""Sets the memory that each kind of call reserves beside its measured peak. Linux only.

python -m tests.benchmarks.memory
"""

import ctypes
import gc
import re
from pathlib import Path

import numpy as np
import psutil
from tests.benchmarks.lattices import meshed
from tests.meshes import arrays_of, problem, rectangle
from tests.serving.support import metric
from tests.solids import brick

from symcell.geometry.service import GeometryService
from symcell.serving import lru
from symcell.serving.memory import MEGABYTE, Budget
from symcell.serving.settings import Settings
from symcell.simulation.service import SimulationService
from symcell.v1 import arrays
from symcell.v1 import geometry_pb2 as gpb
from symcell.v1 import simulation_pb2 as spb

SETTINGS = Settings.local()


def megabytes(key):
    """A figure of /proc's, summed over this process and gmsh's."""
    texts = [(folder / "status").read_text() for folder in process_folders()]
    return sum(int(re.search(rf"{key}:\s*(\d+)", text)[1]) for text in texts) / 1024


def process_folders():
    this = psutil.Process()
    return [Path(f"/proc/{process.pid}") for process in (this, *this.children())]


def measure(name, method, request):
    """Print a row for one call on empty caches, and return its reply."""
    lru.shrink_all(0)
    gc.collect()
    ctypes.CDLL(None).malloc_trim(0)
    for folder in process_folders():
        (folder / "clear_refs").write_text("5")  # resets the peak
    before = megabytes("VmRSS")
    with Budget(SETTINGS).call(may_wait=True):
        reply = method(request, None)
        reply.SerializeToString()
        reserved = metric("symcell_memory_reserved_bytes") / MEGABYTE
    if name:
        print(f"| {name} | {megabytes('VmHWM') - before:.0f} | {reserved:.0f} |", flush=True)
    return reply


def geometry_rows(geometry):
    def design(name="", **keys):
        request = gpb.InitializeDesignRequest(spec={"group": "p4", "min_feature_mm": 0.1, **keys})
        return measure(name, geometry.InitializeDesign, request).design

    def mesh(name, design, refinement):
        request = gpb.CreateMeshRequest(design=design, refinement=refinement)
        return measure(name, geometry.CreateMesh, request).mesh

    def pull_back(name, design, mesh):
        request = gpb.MapVjpRequest(design=design, mesh=mesh, points_cotangent=mesh.mesh.points)
        measure(name, geometry.MapVjp, request)

    usual = design()
    coarse = mesh("", usual, 2.5)
    wide = design("a reference shape of 32 × 32 tiles", tiles=32)
    measure("its outline, measured", geometry.TraceOutline, gpb.TraceOutlineRequest(design=wide))
    fine = mesh("a mesh of 7 × 7 tiles, refined 8 times", usual, 8)
    pull_back(f"`MapVjp` on its {2 * fine.mesh.points.shape[0]:,} unknowns", usual, fine)
    large = design(tiles=2, flow={"hidden": [200, 200], "bandwidth": 8, "time_steps": 16})
    pull_back("`MapVjp` of a network with 17 million activations", large, mesh("", large, 1))
    points = arrays.encode(np.random.default_rng(0).uniform(0, 140, (900_000, 2)))
    request = gpb.FlowPointsRequest(design=usual, points=points)
    measure("900,000 flowed points", geometry.FlowPoints, request)
    return arrays_of(coarse)


def simulation_rows(simulation, pattern):
    def solve(name, mesh, strains, **options):
        request = spb.SolveRequest(problem=problem(*mesh, strains), **options)
        return measure(name, simulation.Solve, request)

    solve("", rectangle(1, 1, 4, 4), [0.01], return_fields=True)
    for side in 60, 180:
        name = f"a solid square of {2 * (2 * side + 1) ** 2:,} unknowns"
        solve(name, rectangle(1, 1, side, side), [0.01])
    solve(f"a pattern of {pattern[0].size:,} unknowns, buckling", pattern, [-0.1])
    strains = np.linspace(0.002, 0.06, 30)
    solve("the pattern with 30 fields", pattern, strains, return_fields=True)
    state = solve("the pattern with 30 states", pattern, strains, return_state=True).state
    request = spb.SolveVjpRequest(
        problem=problem(*pattern, strains), state=state, cotangent={"stress": [1] * 30}
    )
    measure("their VJP", simulation.SolveVjp, request)


def solid_rows(simulation):
    def solve(name, *given):
        name = name.format(f"{given[0].size:,} unknowns")
        measure(name, simulation.Solve, spb.SolveRequest(problem=problem(*given)))

    for refinement, strains, name in (
        (1, [0.01], ""),
        (2.3, [], "a lattice's stiffness at {}"),
        (2.3, [0.05, 0.1], "the same lattice, stretched"),
    ):
        mesh = meshed(refinement)
        solve(name, *arrays_of(mesh), strains, arrays.decode(mesh.lattice))
    solve(
        f"a solid cube of {3 * 29**3:,} unknowns, stretched",
        *brick((1, 1, 1), (14, 14, 14)),
        [0.1, 0.2, 0.3],
    )


if __name__ == "__main__":
    print("| call | peak, MB | reserved, MB |\n|---|---|---|")
    service = GeometryService(SETTINGS)
    try:
        simulation_rows(simulation := SimulationService(SETTINGS), geometry_rows(service))
        solid_rows(simulation)
    finally:
        service.triangulator.close()
