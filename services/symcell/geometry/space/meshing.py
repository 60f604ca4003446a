"""Periodic meshes of curved ten-node tetrahedra. Lengths are in tiles.

Every node is the image of a known reference point, and wall nodes come from the reference wall.
"""

import math
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
from scipy.spatial import cKDTree

from symcell.geometry.shapes import ShapeMesh, SizeField
from symcell.geometry.space import cutting
from symcell.geometry.space.coarsening import coarsened
from symcell.geometry.space.cutting import PeriodicMesh, minimum_image
from symcell.geometry.space.improving import Limits
from symcell.geometry.space.shape import MAX_GRID_POINTS, Shape3D, spacing_of
from symcell.geometry.space.solid import Solid
from symcell.numerics import periodic
from symcell.numerics.arrays import Floats, Integers
from symcell.numerics.elements import TETRAHEDRON
from symcell.numerics.memory import Need
from symcell.v1.errors import ComputationFailed

Result = TypeVar("Result")

_MAX_TURN = 1.2  # the most that an edge on the working mesh's wall may turn, in radians
_FINER, _TRIES = 1.25, 4
_EDGES = {2: 1.2, 1: 4.0}  # the longest edge that a strut, or a sheet, usually has, in radii
_VOLUME_TOLERANCE = 0.05  # the share of the solid's volume that a mesh may gain or lose
_FOLDED = 0.05  # a cell is folded if curving it leaves less than this share of its Jacobian


class Defect(Exception):
    """What is wrong with a mesh, which a finer grid may mend."""


def unknowns(shape: Shape3D, volume: float, length: float, refinement: float) -> int:
    """Estimate the unknowns in this volume of the lattice. Thin struts have shorter elements."""
    solid = shape.reference.solid
    edge = min(length, _EDGES[solid.thin_axes] * solid.radius) / refinement
    cubes = shape.reference.fraction * volume / edge**3
    return int(cubes * (45 + 22.5 * solid.thin_axes * edge / solid.radius))


def create(
    shape: Shape3D, length: float, refinement: float, field: SizeField | None, cells: int
) -> ShapeMesh:
    """Mesh cells × cells × cells primitive cells."""

    def flowed(solid: Solid, wrapped: PeriodicMesh) -> ShapeMesh:
        uvw, quadratic = curved(solid, wrapped)
        reference = solid.reference(uvw)
        sources, steps, quadratic = unwrapped(uvw, quadratic, [cells] * 3)
        points = shape.advect(reference)[sources] + steps @ shape.lattice
        check(shape, points, quadratic, cells * shape.lattice)
        start = (reference[sources] + steps) @ shape.reference.group.lattice
        return ShapeMesh(points, quadratic, start)

    return meshed(shape, flowed, length, refinement, field)


def meshed(
    shape: Shape3D,
    finish: Callable[[Solid, PeriodicMesh], Result],
    length: float,
    refinement: float = 1,
    field: SizeField | None = None,
    faces: bool = False,
    limits: Limits | None = None,
) -> Result:
    """Mesh a cell on finer grids, until one resolves the shape and `finish` finds no `Defect`.

    With `faces` it is the conventional cell, and no element crosses its faces.
    """
    solid = shape.solid(48 if field or refinement > 1 or faces else 36)
    limits = limits or Limits(_MAX_TURN / max(refinement, 1.3 * bool(field)))
    chord = math.sqrt(8 * limits.sag * solid.radius)
    spacing = min(spacing_of(solid) / math.sqrt(refinement), 0.7 * chord)
    solid = solid.on_cell(shape.cell) if faces else solid
    sizes = _Sizes(solid.lattice, length / refinement, field)
    spacing, problem = min(spacing, 0.7 * sizes.short), "its struts or sheets are too thin to mesh"
    repeats = round(abs(np.linalg.det(solid.lattice) / np.linalg.det(shape.lattice)))
    least, most = (1 + repeats * (shape.reference.genus[end] - 1) for end in (0, -1))
    for _ in range(_TRIES):
        if (count := int(cutting.grid_of(solid.lattice, spacing).prod())) > MAX_GRID_POINTS:
            break
        nbytes = int(count * (250 + 6000 * shape.reference.fraction))
        Need(nbytes, "the mesh's grid", "mesh.element_size", "raise it").reserve()
        wrapped = cutting.cut(solid, spacing, faces=faces)
        problem = "it breaks apart, or encloses a void"
        if wrapped.genus() in range(least, most + 1):
            try:
                return finish(solid, coarsened(solid, wrapped, spacing, sizes, limits))
            except Defect as defect:
                problem = str(defect)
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


def curved(solid: Solid, wrapped: PeriodicMesh) -> tuple[Floats, Integers]:
    """Add mid-edge nodes. One that would fold a cell is kept nearer to its edge's middle."""
    uvw, wall = wrapped.uvw.copy(), wrapped.on_wall
    free = PeriodicMesh.free_axes(wrapped.surfaces[wall])
    uvw[wall] = solid.project(uvw[wall], np.full(wall.sum(), solid.radius / 200), 2, free)
    ends, edges = TETRAHEDRON.number_edges(wrapped.cells)
    steps, bent = minimum_image(uvw[ends[:, 1]] - uvw[ends[:, 0]]), wall[ends].all(1)
    middles, bulges = uvw[ends[:, 0]] + steps / 2, np.zeros_like(steps)
    reach = 0.15 * np.linalg.norm(steps[bent] @ solid.lattice, axis=1)
    free = PeriodicMesh.free_axes(np.bitwise_and(*wrapped.surfaces[ends[bent].T]))
    bulges[bent] = solid.project(middles[bent], reach, 6, free) - middles[bent]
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


def unwrapped(
    uvw: Floats, cells: Integers, counts: Sequence[int] = (1, 1, 1)
) -> tuple[Integers, Floats, Integers]:
    """Unwrap a periodic mesh over some cells: each node's source and translation, and cells."""
    nodes = uvw[cells]
    steps = -np.rint(nodes - nodes[:, :1])
    steps -= np.floor((nodes + steps).mean(1, keepdims=True))
    repeats = np.indices(counts).reshape(3, -1).T
    steps = (steps + repeats[:, None, None]).reshape(-1, 3).astype(int)
    low = steps.min(0)
    sizes = len(uvw), *steps.max(0) - low + 1
    keys = np.ravel_multi_index((np.tile(cells.ravel(), len(repeats)), *(steps - low).T), sizes)
    distinct, numbers = np.unique(keys, return_inverse=True)
    sources, *shifts = np.unravel_index(distinct, sizes)
    return sources, np.transpose(shifts) + low, numbers.reshape(-1, cells.shape[1])


def check(shape: Shape3D, points: Floats, cells: Integers, periods: Floats) -> None:
    """Raise a `Defect` unless this mesh is fit to stand for the solid within `periods`."""
    jacobians = TETRAHEDRON.jacobians(points, cells)
    volume = TETRAHEDRON.integrate(jacobians).sum() / abs(np.linalg.det(periods))
    if jacobians.min() <= 0:
        raise Defect("an element folds")
    if abs(volume / shape.reference.fraction - 1) > _VOLUME_TOLERANCE:
        raise Defect(f"its solid fraction has become {volume:.4f}; raise flow.time_steps")
