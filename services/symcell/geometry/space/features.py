"""The width of struts and gaps, from points and normals on the wall. Lengths are in tiles.

Two points face each other if both normals lie within 26° of the line between them. Their width is
the diameter of a ball that touches the wall at both, which is exact across a round strut. By
symmetry, one of the two need only be sought in an asymmetric unit.
"""

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse

from symcell.geometry.shapes import Penalty
from symcell.numerics import cancellation, periodic
from symcell.numerics.arrays import Floats, Integers, Mask, totals
from symcell.numerics.elements import TRIANGLE

_FACING = 0.9  # cos 26°
_TURNED = 0.3  # a triangle is folded if its normal and its neighbours' have a smaller cosine
_CHUNK = 8192
FINEST, WIDEST = 0.008, 0.5
"""The smallest spacing of samples, and the largest width that is reported."""


class Samples:
    """Points on six-node triangles, about `spacing` apart. They move with the nodes."""

    def __init__(self, points: Floats, walls: Integers, spacing: float) -> None:
        sides = points[walls[:, 1:3]] - points[walls[:, :1]]
        lengths = np.sqrt(np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1))
        self.spacing = max(spacing, FINEST)
        counts = np.clip(np.ceil(lengths / self.spacing), 1, 20).astype(int)
        nodes, weights = [], []
        for count in np.unique(counts):
            own, at = walls[counts == count], _centres(count)
            slopes = TRIANGLE.shape_gradients(at).transpose(2, 0, 1) / (count * np.sqrt(2))
            nodes.append(np.repeat(own, len(at), 0))
            weights.append(np.tile([TRIANGLE.shape_functions(at.T).T, *slopes], (1, len(own), 1)))
        self.corners = np.vstack(nodes)[:, 0]  # one of each sample's triangle
        columns = np.tile(np.vstack(nodes).ravel(), 3)
        rows = np.concatenate(weights, 1).ravel(), columns, np.arange(0, len(columns) + 1, 6)
        self._matrix = scipy.sparse.csr_array(rows, (len(columns) // 6, len(points)))
        self.nbytes = 15 * len(columns)

    def __call__(self, points: Floats) -> list[Floats]:
        """Each sample's position, and two tangents whose cross product is its area, outwards."""
        return np.split(self._matrix @ points, 3)

    def area(self, points: Floats) -> float:
        _, first, second = self(points)
        return float(np.linalg.norm(np.cross(first, second), axis=1).sum())

    def transpose(self, *cotangents: Floats) -> Floats:
        return self._matrix.T @ np.vstack(cotangents)


def unfolded(points: Floats, walls: Integers) -> Integers:
    """Drop the slivers that fold back against the wall, which would read as thin features."""
    first, second = np.einsum(
        "qnd,tni->dqti", TRIANGLE.shape_gradients(TRIANGLE.nodes), points[walls]
    )
    normals, corners = np.cross(first, second), walls[:, :3]
    sums = [totals(corners.ravel(), one.repeat(3), len(points)) for one in normals.sum(0).T]
    around = np.transpose(sums)[corners].sum(1)
    sizes = np.linalg.norm(normals, axis=2) * np.linalg.norm(around, axis=1)
    return walls[((normals * around).sum(2) > _TURNED * sizes).all(0)]


def measure(samples: Samples, unit: Mask, points: Floats, lattice: Floats) -> tuple[float, float]:
    """The thinnest strut and the narrowest gap. A wider search takes fewer samples.

    `unit` says which samples are in the asymmetric unit.
    """
    at, first, second = samples(points)
    areas, found = np.cross(first, second), []
    spacing = np.sqrt(np.linalg.norm(areas, axis=1).mean())
    for side in -1, 1:
        reach, width = 2 * spacing, np.inf
        while width > reach and reach < WIDEST:
            reach = min(1.3 * reach, WIDEST)
            stride = max(1, int((reach / spacing / 8) ** 2))
            *_, widths = _pairs(at[::stride], areas[::stride], unit[::stride], lattice, side, reach)
            width = widths.min(initial=np.inf)
        found.append(float(min(width, WIDEST)))
    return found[0], found[1]


def penalty(
    samples: Samples, unit: Mask, points: Floats, lattice: Floats, margin: float
) -> Penalty:
    """∬ max(0, 1 − width / margin)² over the pairs that face, fading as they turn away."""
    at, first, second = samples(points)
    areas, reach = np.cross(first, second), 1.15 * margin
    sides = [_pairs(at, areas, unit, lattice, side, reach) for side in (-1, 1)]
    i, j, steps, widths = map(np.concatenate, zip(*sides, strict=True))
    i, j, steps = (one[widths < margin] for one in (i, j, steps))
    given = np.hstack([at[j] + steps @ lattice - at[i], areas[i], areas[j]])
    value, slopes, copies = 0.0, np.zeros_like(given), 1 / unit.mean()
    for start in range(0, len(given), _CHUNK):
        part = given[start : start + _CHUNK] / np.repeat([margin, margin**2, margin**2], 3)
        padded = np.pad(part, [(0, _CHUNK - len(part)), (0, 0)], "edge")
        total, gradient = _shortfall(padded.T, np.arange(_CHUNK) < len(part))
        value += copies * float(total)
        slopes[start : start + _CHUNK] = copies * np.asarray(gradient).T[: len(part)]
    by_apart, by_first, by_second = np.split(slopes, 3, 1)
    by_at, by_areas = (
        np.column_stack([totals(np.append(i, j), column, len(at)) for column in np.vstack(pair).T])
        for pair in ((-by_apart / margin, by_apart / margin), (by_first, by_second))
    )
    by_areas /= margin**2
    by_points = samples.transpose(by_at, np.cross(second, by_areas), np.cross(by_areas, first))
    strut, gap = (float(side[-1].min(initial=reach)) for side in sides)
    return Penalty(value, by_points, steps.T @ by_apart / margin, (strut, gap))


@jax.jit
@jax.value_and_grad
def _shortfall(given: jax.Array, real: jax.Array) -> jax.Array:
    """Sum the penalty over columns of two samples' separation and areas, in units of the margin."""
    vectors = given.reshape(3, 3, -1)
    length, first, second = sizes = jnp.sqrt((vectors**2).sum(1))
    cosines = jnp.abs((vectors[:1] * vectors[1:]).sum(1)) / (sizes[:1] * sizes[1:])
    facing = jnp.sin(jnp.pi / 2 * (cosines - _FACING) / (1 - _FACING)) ** 2
    return (real * first * second * facing.prod(0) * (1 - length / cosines.mean(0)) ** 2).sum()


def _pairs(
    at: Floats, areas: Floats, unit: Mask, lattice: Floats, side: int, reach: float
) -> tuple[Integers, Integers, Floats, Floats]:
    """Find samples that face across solid (-1) or void (1): i, j, j's translation, and widths."""
    cancellation.check()
    normals = side * areas / np.linalg.norm(areas, axis=1, keepdims=True)
    i, j, steps = periodic.near((at + normals * reach / 2)[unit], at, 0.499 * reach, lattice)
    i = np.flatnonzero(unit)[i]
    apart = at[j] + steps @ lattice - at[i]
    lengths = np.linalg.norm(apart, axis=1)
    cosines = np.array([(apart * normals[i]).sum(1), -(apart * normals[j]).sum(1)]) / lengths
    kept = cosines.min(0) > _FACING
    return i[kept], j[kept], steps[kept], lengths[kept] / cosines.mean(0)[kept]


def _centres(count: int) -> Floats:
    """The centroids of the count² equal triangles that the parent element divides into."""
    corners = np.indices((count, count)).reshape(2, -1).T
    every = np.vstack([corners + 1 / 3, corners + 2 / 3]) / count
    return every[every.sum(1) < 1]
