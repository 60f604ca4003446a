"""Holds the device's solvers against the host's, times both, and prints the size from which the
device pays. It exits with 1 if any answers differ.

python -m scripts.gpu_check [--cpu] [--most UNKNOWNS]

A time is that of a mesh which the server has not seen, once its programs are compiled.
"""

import argparse
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from symcell.client import Client, connect
from symcell.client.files.design import load_design
from symcell.serving import jax_runtime
from symcell.serving.settings import Settings
from symcell.simulation.service import SimulationService
from symcell.v1 import arrays
from symcell.v1.errors import InvalidInput
from symcell.v1.geometry_pb2 import CreateMeshRequest
from symcell.v1.simulation_pb2 import Problem, SolveRequest

GALLERY = Path(__file__).parents[1] / "docs" / "gallery"
CASES = {
    "a lattice's stiffness": ("lattice-auxetic", [], (1.5, 2.3, 3.0, 4.0, 5.4)),
    "a sheet pulled by 10%": ("auxetic-p4", [0.05, 0.1], (1.5, 3.0, 6.0)),
}
TOLERANCE = 1e-5  # of the largest stiffness or stress


def problems(client: Client, case: str, most: int) -> Iterator[Problem]:
    name, strains, refinements = CASES[case]
    for refinement in refinements:
        request = CreateMeshRequest(design=load_design(GALLERY / name), refinement=refinement)
        made = client.geometry.CreateMesh(request).mesh
        if np.prod(made.mesh.points.shape) > most:
            return
        periodicity = None if strains else {"lattice": made.lattice}
        yield Problem(mesh=made.mesh, strain=strains, periodicity=periodicity)


def timed(problem: Problem, solver: str) -> tuple[float, np.ndarray]:
    service, cells = SimulationService(Settings.local(linear_solver=solver)), problem.mesh.cells
    for _ in range(2):
        cells.CopyFrom(arrays.encode(np.roll(arrays.decode(cells), 1, 0)))
        started = time.perf_counter()
        found = service.Solve(SolveRequest(problem=problem), None).responses
    return time.perf_counter() - started, np.array(found.stiffness or found.stress)


def crossover(rows: list[tuple[int, float, float]]) -> int | None:
    """The least size at which the device is the quicker, as it is at every larger one."""
    slower = max((size for size, host, device in rows if device >= host), default=0)
    return min((size for size, *_ in rows if size > slower), default=None)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cpu", action="store_true", help="run the device's solvers on the CPU")
    parser.add_argument("--most", type=int, default=1_000_000, help="the most unknowns to try")
    options, agree, least = parser.parse_args(), True, {}
    try:
        device = jax_runtime.start(Settings.local(device="cpu" if options.cpu else "gpu"))
    except InvalidInput as error:
        sys.exit(f"{error}. Give --cpu to run the device's solvers without one.")
    print(f"The device is {device.device_kind}.\n")
    print("| solve | unknowns | host, s | device, s | difference |\n|---|---|---|---|---|")
    with connect() as client:
        for case in CASES:
            rows = []
            for problem in problems(client, case, options.most):
                size = int(np.prod(problem.mesh.points.shape))
                (host, expected), (own, found) = (timed(problem, one) for one in ("host", "device"))
                difference = np.abs(found - expected).max() / np.abs(expected).max()
                agree &= bool(difference <= TOLERANCE)
                rows.append((size, host, own))
                print(
                    f"| {case} | {size:,} | {host:.2f} | {own:.2f} | {difference:.0e} |", flush=True
                )
            least[case] = crossover(rows)
    print()
    for case, size in least.items():
        verdict = f"from {size:,} unknowns" if size else "at none of the largest sizes"
        print(f"For {case}, the device is the quicker {verdict}.")
    size = next(filter(None, least.values()), None)  # most large solves are in 3D
    print(f"Set SYMCELL_DEVICE_MIN_UNKNOWNS={size}." if size else "Set SYMCELL_LINEAR_SOLVER=host.")
    sys.exit(None if agree else f"The device and the host differ by over {TOLERANCE:g}.")


if __name__ == "__main__":
    main()
