"""Turns a request's arrays into a specimen, reusing the analysis of a mesh seen before."""

from dataclasses import dataclass

import jax

from symcell.serving.lru import Cache, digest
from symcell.serving.settings import Settings
from symcell.simulation import device_solver, topology
from symcell.simulation.host_solver import HostSolver
from symcell.simulation.linear import LinearSolver, Pattern
from symcell.simulation.specimen import Specimen
from symcell.v1.arrays import Floats, Integers
from symcell.v1.errors import InvalidInput

_MESHES_KEPT = 8


@dataclass(frozen=True)
class _Analysis:
    topology: topology.Topology
    solver: LinearSolver

    @property
    def nbytes(self) -> int:
        return 2000 * self.topology.pattern.unknowns  # index arrays, and two spare factors


def choose_solver(pattern: Pattern, choice: str, device: jax.Device) -> LinearSolver:
    """ "auto" keeps the solve on a GPU if its factors fit in the memory there."""
    if choice == "auto" and device.platform == "gpu":
        memory = (device.memory_stats() or {}).get("bytes_limit", 0)
        fits = device_solver.estimate(pattern).nbytes(factors=4, threads=2) <= memory / 2
        choice = "device" if fits else "host"
    return device_solver.DeviceSolver(pattern) if choice == "device" else HostSolver(pattern)


class Meshes:
    """Builds specimens for one server."""

    def __init__(self, settings: Settings, device: jax.Device) -> None:
        self._settings, self._device = settings, device
        self._cache: Cache[_Analysis] = Cache(
            "topology", settings.cache_megabytes << 19, _MESHES_KEPT
        )

    def specimen(self, points: Floats, cells: Integers, constants: Floats) -> Specimen:
        """Check the mesh, and refuse it by name if it cannot be loaded."""
        # A six-node mesh has about four unknowns a cell.
        unknowns, limit = max(2 * len(points), 4 * len(cells)), self._settings.max_unknowns
        if unknowns > limit:
            raise InvalidInput(
                "mesh",
                f"has about {unknowns} unknowns; the limit, SYMCELL_MAX_UNKNOWNS, is {limit}",
            )
        points = topology.plane_points(points)
        cells = topology.orient(points, cells)
        marks = topology.mark_extremes(points, cells)

        def analyse() -> _Analysis:
            built = topology.build(cells, marks)
            solver = choose_solver(built.pattern, self._settings.linear_solver, self._device)
            return _Analysis(built, solver)

        analysis = self._cache.get_or_make(digest(cells, marks), analyse)
        points = analysis.topology.prolongation @ points
        topology.check_curved(points, analysis.topology.cells)
        return Specimen(analysis.topology, analysis.solver, points, constants)
