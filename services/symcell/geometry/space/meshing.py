"""Periodic meshes of curved ten-node tetrahedra. Lengths are in tiles.

Every node is the image of a known reference point, and wall nodes come from the reference wall.
"""

import math

import numpy as np
from scipy.spatial import cKDTree

from symcell.geometry.shapes import ShapeMesh, SizeField
from symcell.geometry.space import cutting
from symcell.geometry.space.coarsening import coarsened
from symcell.geometry.space.cutting import PeriodicMesh, minimum_image
from symcell.geometry.space.shape import SPACING, Shape3D
from symcell.geometry.space.solid import Solid
from symcell.numerics import periodic
from symcell.numerics.arrays import Floats, Integers
from symcell.numerics.elements import TETRAHEDRON
from symcell.numerics.memory import Need
from symcell.v1.errors import ComputationFailed

_MAX_TURN = 1.2  # the most that an edge on the working mesh's wall may turn, in radians
_FINER, _TRIES = 1.3, 3
_MAX_GRID_POINTS = 160**3
_VOLUME_TOLERANCE = 0.05  # the share of the solid's volume that a mesh may gain or lose
_FOLDED = 0.05  # a cell is folded if curving it leaves less than this share of its Jacobian


def unknowns(shape: Shape3D, length: float, refinement: float) -> int:
    """Estimate the unknowns in a primitive cell's mesh. Thin struts have shorter elements."""
    reference = shape.reference
    volume = reference.fraction * abs(np.linalg.det(shape.lattice))
    edge = min(length, 1.2 * reference.solid.radius) / refinement
    return int(volume / edge**3 * (45 + 45 * edge / reference.solid.radius))


def create(
    shape: Shape3D, length: float, refinement: float, field: SizeField | None, cells: int
) -> ShapeMesh:
    """Mesh cells × cells × cells primitive cells, on finer grids until one resolves the shape."""
    solid = shape.solid(48 if field or refinement > 1 else 36)
    sizes = _Sizes(solid.lattice, length / refinement, field)
    spacing = min(SPACING * solid.least_radius() / math.sqrt(refinement), 0.7 * sizes.short)
    problem = "its struts are too thin to mesh"
    for _ in range(_TRIES):
        if (count := int(cutting.grid_of(solid.lattice, spacing).prod())) > _MAX_GRID_POINTS:
            break
        nbytes = int(count * (250 + 6000 * shape.reference.fraction))
        Need(nbytes, "the mesh's grid", "mesh.element_size", "raise it").reserve()
        wrapped, problem = cutting.cut(solid, spacing), "it breaks apart, or encloses a void"
        if wrapped.genus() in shape.reference.genus:
            wrapped = coarsened(
                solid, wrapped, spacing, sizes, _MAX_TURN / max(refinement, 1.3 * bool(field))
            )
            uvw, quadratic = _curved(solid, wrapped)
            mesh = _flowed(shape, solid, uvw, quadratic, cells)
            if not (problem := _defect(shape, mesh, cells)):
                return mesh
        spacing /= _FINER
    raise ComputationFailed(f"this shape cannot be meshed: {problem}")


class _Sizes:
    def __init__(self, lattice: Floats, length: float, field: SizeField | None) -> None:
        self._lattice = lattice
        self.short = self._longest = min(
            length, 0.2 / np.linalg.norm(np.linalg.inv(lattice), axis=0).max()
        )
        self._tree = None
        if field:
            points, lengths = field
            sources, steps = periodic.images(points, lattice, length)
            self._tree, self._lengths = cKDTree(points[sources] + steps @ lattice), lengths[sources]
            self.short = min(self.short, float(np.quantile(lengths, 0.1)))

    def __call__(self, uvw: Floats) -> Floats:
        if self._tree is None:
            return np.full(len(uvw), self._longest)
        near = self._tree.query(uvw % 1 @ self._lattice, min(6, self._tree.n))[1]
        wanted = np.exp(np.log(self._lengths[near]).reshape(len(uvw), -1).mean(1))
        return np.minimum(wanted, self._longest)


def _curved(solid: Solid, wrapped: PeriodicMesh) -> tuple[Floats, Integers]:
    """Add mid-edge nodes. One that would fold a cell is kept nearer to its edge's middle."""
    uvw, wall = wrapped.uvw.copy(), wrapped.on_wall
    uvw[wall] = solid.project(uvw[wall], np.full(wall.sum(), solid.radius / 100), 2)[0]
    ends, edges = TETRAHEDRON.number_edges(wrapped.cells)
    steps, bent = minimum_image(uvw[ends[:, 1]] - uvw[ends[:, 0]]), wall[ends].all(1)
    middles, bulges = uvw[ends[:, 0]] + steps / 2, np.zeros_like(steps)
    reach = 0.15 * np.linalg.norm(steps[bent] @ solid.lattice, axis=1)
    bulges[bent] = solid.project(middles[bent], reach, 6)[0] - middles[bent]
    cells, tested = np.hstack([wrapped.cells, len(uvw) + edges]), np.arange(len(edges))
    for share in 0.8, 0.7, 0.6, 0.5, 0.5, 0, 0, 0:
        nodes = np.vstack([uvw, middles + bulges])[cells[tested]]
        points = (minimum_image(nodes - nodes[:, :1]) @ solid.lattice).reshape(-1, 3)
        own = np.arange(len(points)).reshape(-1, 10)
        straight = 6 * TETRAHEDRON.corner_volumes(points, own)
        folded = edges[tested[TETRAHEDRON.jacobians(points, own).min(0) < _FOLDED * straight]]
        if not folded.size:
            break
        bulges[folded] *= share
        tested = np.flatnonzero(np.isin(edges, folded).any(1))
    return np.vstack([uvw, middles + bulges]), cells


def unwrapped(uvw: Floats, cells: Integers, count: int = 1) -> tuple[Integers, Floats, Integers]:
    """Unwrap a periodic mesh over count³ cells: each node's source and translation, and cells."""
    nodes = uvw[cells]
    steps = -np.rint(nodes - nodes[:, :1])
    steps -= np.floor((nodes + steps).mean(1, keepdims=True))
    repeats = np.indices([count] * 3).reshape(3, -1).T
    steps = (steps + repeats[:, None, None]).reshape(-1, 3).astype(int)
    low = steps.min(0)
    sizes = len(uvw), *steps.max(0) - low + 1
    keys = np.ravel_multi_index((np.tile(cells.ravel(), count**3), *(steps - low).T), sizes)
    distinct, numbers = np.unique(keys, return_inverse=True)
    sources, *shifts = np.unravel_index(distinct, sizes)
    return sources, np.transpose(shifts) + low, numbers.reshape(-1, cells.shape[1])


def _flowed(shape: Shape3D, solid: Solid, uvw: Floats, cells: Integers, count: int) -> ShapeMesh:
    reference = solid.reference(uvw)
    sources, steps, cells = unwrapped(uvw, cells, count)
    points = shape.advect(reference)[sources] + steps @ shape.lattice
    return ShapeMesh(points, cells, (reference[sources] + steps) @ shape.reference.group.lattice)


def _defect(shape: Shape3D, mesh: ShapeMesh, count: int) -> str:
    jacobians = TETRAHEDRON.jacobians(mesh.points, mesh.cells)
    volume = TETRAHEDRON.integrate(jacobians).sum() / abs(np.linalg.det(count * shape.lattice))
    if jacobians.min() <= 0:
        return "an element folds"
    if abs(volume / shape.reference.fraction - 1) > _VOLUME_TOLERANCE:
        return f"its solid fraction has become {volume:.4f}; raise flow.time_steps"
    return ""
