"""Turns a Problem message into a body, reusing the analysis of a mesh seen before."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from symcell.serving import cancellation
from symcell.serving.lru import Cache, digest
from symcell.serving.settings import Settings
from symcell.serving.status import device_is_full
from symcell.simulation import cell, device_solver, laws, specimen, topology
from symcell.simulation.body import Body
from symcell.simulation.host_solver import HostSolver
from symcell.simulation.linear import Factor, LinearSolver, Pattern
from symcell.v1 import arrays, specs
from symcell.v1.arrays import Floats, Integers
from symcell.v1.errors import InvalidInput
from symcell.v1.simulation_pb2 import Problem

log = logging.getLogger(__name__)

_MESHES_KEPT = 6


@dataclass(frozen=True)
class _Analysis:
    layout: Any
    solver: LinearSolver

    @property
    def nbytes(self) -> int:
        return self.solver.nbytes + 400 * self.layout.pattern.unknowns


class _DeviceOrHost:
    """The device solver until the device is full, which other processes can make it at any time."""

    def __init__(self, pattern: Pattern) -> None:
        self._pattern = pattern
        self._solver: LinearSolver
        try:
            self._solver = device_solver.DeviceSolver(pattern)
        except Exception as error:
            self._move_to_host(error)

    @property
    def nbytes(self) -> int:
        return self._solver.nbytes

    def factorise(self, element_matrices: Sequence[jax.Array], shift: float = 0.0) -> Factor | None:
        try:
            return self._solver.factorise(element_matrices, shift)
        except Exception as error:
            self._move_to_host(error)
        return self._solver.factorise(element_matrices, shift)

    def _move_to_host(self, error: Exception) -> None:
        if not device_is_full(error):
            raise error
        log.warning("the device is full; factorising this mesh on the host")
        self._solver = HostSolver(self._pattern)


def choose_solver(pattern: Pattern, choice: str, device: jax.Device) -> LinearSolver:
    """The choice "auto" keeps the solve on a GPU if its factors fit in the memory left there."""
    if choice == "auto" and device.platform == "gpu":
        memory = device.memory_stats() or {}
        free = memory.get("bytes_limit", 0) - memory.get("bytes_in_use", 0)
        if device_solver.estimate(pattern).nbytes(factors=4, threads=2) <= free / 2:
            return _DeviceOrHost(pattern)
    return device_solver.DeviceSolver(pattern) if choice == "device" else HostSolver(pattern)


class Bodies:
    """Builds bodies for one server."""

    def __init__(self, settings: Settings, device: jax.Device) -> None:
        self._settings, self._device = settings, device
        self._cache: Cache[_Analysis] = Cache(
            "topology", settings.cache_megabytes << 19, _MESHES_KEPT
        )

    def build(self, problem: Problem) -> Body:
        """Check the mesh, and refuse it by name if it cannot be loaded."""
        material = specs.resolve_material(problem.material)
        constants = [getattr(material, name) for name in specs.MODEL_KEYS[material.model]]
        solid = laws.Solid(
            laws.law(material.model, material.plane), jax.device_put(np.array(constants))
        )
        points, cells = self._mesh(problem)
        if not problem.HasField("periodicity"):
            marks = specimen.mark_extremes(points, cells)
            grips = self._analysed(
                points, cells, marks, lambda mesh: specimen.find_grips(mesh, marks)
            )
            return specimen.Specimen(*grips, solid)
        lattice = arrays.decode_floats(problem.periodicity.lattice, cell.LATTICE, (2, 2))
        if not 1e-6 < abs(np.linalg.det(lattice / np.ptp(points, axis=0).max())) < 1e6:
            raise InvalidInput(cell.LATTICE, "must be two independent translations of the mesh")
        ties = self._analysed(
            points,
            cells,
            cell.match_nodes(points, lattice),
            lambda mesh: cell.find_ties(mesh, mesh.prolongation @ points, lattice),
        )
        return cell.Cell(*ties, solid, lattice, _loading(problem))

    def _mesh(self, problem: Problem) -> tuple[Floats, Integers]:
        points = arrays.decode_floats(problem.mesh.points, topology.POINTS, ("nodes", "2"))
        cells = arrays.decode_integers(problem.mesh.cells, topology.CELLS, ("cells", "3 or 6"))
        points = topology.plane_points(points)
        return points, topology.orient(points, cells)

    def _analysed(
        self,
        points: Floats,
        cells: Integers,
        supports: np.ndarray,
        lay_out: Callable[[topology.Topology], topology.Layout],
    ) -> tuple[Any, LinearSolver, Floats]:
        """The layout, its solver, and its own points. `supports` tells layouts apart."""

        def analyse() -> _Analysis:
            layout = lay_out(topology.build(cells, len(points)))
            cancellation.check()
            return _Analysis(
                layout, choose_solver(layout.pattern, self._settings.linear_solver, self._device)
            )

        analysis = self._cache.get_or_make(digest(cells, supports), analyse)
        own = analysis.layout.topology.prolongation @ points
        topology.check_curved(own, analysis.layout.topology.cells)
        return analysis.layout, analysis.solver, own


def _loading(problem: Problem) -> cell.Loading:
    wanted, directed = problem.periodicity, problem.periodicity.HasField("direction_degrees")
    if not problem.strain:
        return cell.Loading.prescribed(np.eye(2))
    if not wanted.deformation_gradient:
        degrees = wanted.direction_degrees if directed else 90
        return cell.Loading.along(
            specs.check_range("periodicity.direction_degrees", degrees, -360, 360)
        )
    if directed:
        raise InvalidInput("periodicity.direction_degrees", "cannot go with deformation_gradient")
    specs.check_deformation("periodicity.deformation_gradient", wanted.deformation_gradient)
    gradient = np.reshape(wanted.deformation_gradient, (2, 2)) - np.eye(2)
    return cell.Loading.prescribed(gradient / problem.strain[-1])
