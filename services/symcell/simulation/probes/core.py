"""A plane specimen's Poisson's ratio away from its sides and grips.

The plane u ≈ Gᵀ φ, with φ = (1, x, y), is fitted by least squares over the solid in the central
half of the width and of the height, and ν = −(∂uₓ/∂x) / (∂u_y/∂y) of that plane. With the nodal
moments W = ∫ φ N dX over that solid, and φ's nodal values Φ, the fit is G = (W Φ)⁻¹ W u.

Elements that the window cuts are clipped, so ν changes smoothly as nodes cross its edge.
"""

import numpy as np
from scipy.special import roots_sh_jacobi

from symcell.numerics.arrays import Floats, Integers, totals
from symcell.numerics.elements import TRIANGLE
from symcell.simulation.model.loading import BoundaryLoading
from symcell.simulation.model.model import Model
from symcell.simulation.probes.interface import Partials, State, Weights

_HALF = 0.25  # of the window's side, over the specimen's
_SLIVER = 1e-9  # the least eigenvalue of W Φ that fixes a plane; a solid window has 0.005
_SLACK = 1e-7  # of the strain: a core that stretches less than this has a ratio of 0


def _conical_rule(order: int) -> tuple[Floats, Floats]:
    """Gauss points of a triangle as barycentric coordinates, [points, 3], and their weights."""
    (s, by_s), (t, by_t) = roots_sh_jacobi(order, 2, 1), roots_sh_jacobi(order, 1, 1)
    at = np.array([np.repeat(s, order), np.outer(1 - s, t).ravel()])
    return np.column_stack([1 - at.sum(0), *at]), np.outer(by_s, by_t).ravel()


_POINTS, _WEIGHTS = _conical_rule(4)  # exact for φ N det J, so clipping leaves no jumps
_AT_POINTS = TRIANGLE.shape_functions(_POINTS[:, 1:].T)


class CoreProbe:
    """Measures `core_poisson`, unless the central window holds no solid."""

    def __init__(self, model: Model) -> None:
        loading, points, cells = model.loading, model.points, model.topology.cells
        assert isinstance(loading, BoundaryLoading)
        self._loading, centre = loading, loading.low + loading.extents / 2
        self._scaled = (points - centre) / loading.extents  # the window is ±_HALF in these
        corners = self._scaled.T[:, cells.T[:3]]
        self._cells = cells[((corners.max(1) > -_HALF) & (corners.min(1) < _HALF)).all(0)].T
        self._basis = np.column_stack([np.ones(len(points)), self._scaled])
        by_cell = _moments(self._scaled.T[:, self._cells])
        self._moments = np.array([totals(self._cells, one, len(points)) for one in by_cell])
        self._normal = self._moments @ self._basis
        solid = np.linalg.eigvalsh(self._normal)[0] > _SLIVER
        self.names: tuple[str, ...] = ("core_poisson",) if solid else ()

    def measure(self, at: State) -> list[float]:
        return [float(_ratio(self._strains(self._fit(at)), at.load))] if self.names else []

    def add_partials(self, total: Partials, at: State, weights: Weights) -> None:
        if not weights.get("core_poisson"):
            return
        loading, fit = self._loading, self._fit(at)
        strains, step = self._strains(fit), 1e-30 * at.load
        probes = strains[:, None] + 1j * step * np.eye(2)
        by_slopes = weights["core_poisson"] * _ratio(probes, at.load).imag / step
        by_slopes /= loading.extents
        multipliers = np.linalg.solve(self._normal.T, np.vstack([[0, 0], np.diag(by_slopes)]))
        by_displacement = self._moments.T @ multipliers
        misfit = at.displacement.reshape(-1, 2) - self._basis @ fit
        by_scaled = self._moments_vjp(multipliers @ misfit.T) - by_displacement @ fit[1:].T
        by_points = by_scaled / loading.extents
        by_extents = (by_points * (self._scaled + 0.5)).sum(0) + by_slopes * strains
        total.by_displacement[:] += by_displacement.ravel()
        total.by_points[:] += by_points.ravel() - by_points.sum(0) @ loading.low_gradients
        total.by_points[:] -= by_extents @ loading.extent_gradients

    def _fit(self, at: State) -> Floats:
        return np.linalg.solve(self._normal, self._moments @ at.displacement.reshape(-1, 2))

    def _strains(self, fit: Floats) -> Floats:
        return np.diag(fit[1:]) / self._loading.extents

    def _moments_vjp(self, cotangent: Floats) -> Floats:
        """The gradient of cotangent · W by the scaled points, [nodes, 2], from complex steps."""
        nodes, weights = self._scaled.T[:, self._cells], cotangent[:, self._cells]
        probes = 1e-40j * np.eye(12).reshape(12, 2, 6, 1)
        slopes = [(_moments(nodes + probe).imag * weights).sum((0, 1)) / 1e-40 for probe in probes]
        by_axis = np.reshape(slopes, nodes.shape)
        return np.column_stack([totals(self._cells, one, len(self._scaled)) for one in by_axis])


def _ratio(strains: np.ndarray, strain: float) -> np.ndarray:
    lateral, axial = strains
    return -lateral * axial / (axial**2 + (_SLACK * strain) ** 2)


def _moments(nodes: np.ndarray) -> np.ndarray:
    """∫ φ N dX over each cell's part of the window, [3, 6, cells]; `nodes` is [2, 6, cells]."""
    count = nodes.shape[-1]
    jacobians = TRIANGLE.jacobians(nodes.reshape(2, -1).T, np.arange(6 * count).reshape(6, -1).T)
    nodal = np.array([jacobians, *nodes])
    whole = (np.abs(nodes[:, :3].real) < _HALF).all((0, 1))
    moments = np.zeros_like(nodal)
    moments[..., whole] = _AT_POINTS @ _integrands(_AT_POINTS.T @ nodal[..., whole])
    owners, corners, areas = _clipped(nodes[:, :3], np.flatnonzero(~whole))
    shapes = TRIANGLE.shape_functions(_POINTS @ corners[1:])
    values = _integrands(np.einsum("aqp,iap->iqp", shapes, nodal[..., owners]))
    np.add.at(moments.T, owners, (areas * np.einsum("aqp,iqp->iap", shapes, values)).T)
    return moments


def _integrands(values: np.ndarray) -> np.ndarray:
    """φ det J times the rule's weights, from det J, x and y at its points, [3, points, cells]."""
    area = _WEIGHTS[:, None] * values[0]
    return np.array([area, area * values[1], area * values[2]])


def _clipped(vertices: np.ndarray, owners: Integers) -> tuple[Integers, np.ndarray, np.ndarray]:
    """Signed triangles that add up to these cells' parts of the window.

    Each has its cell, its corners' barycentric coordinates in that cell as [3, corners, pieces],
    and its signed share of the cell. A line cuts one corner off a triangle: what is left is that
    corner, or the whole less that corner.
    """
    corners = np.repeat(np.eye(3, dtype=vertices.dtype)[..., None], len(owners), -1)
    areas = np.ones(len(owners), vertices.dtype)
    for axis, sign in (0, 1), (0, -1), (1, 1), (1, -1):
        depths = _HALF + sign * (corners * vertices[axis][:, None, owners]).sum(0)
        inside = depths.real > 0
        count = inside.sum(0)
        kept, cut = count >= 2, np.flatnonzero(count % 3)
        alone = (inside[:, cut] == (count[cut] == 1)).argmax(0)
        order = (alone + np.arange(3)[:, None]) % 3
        depths, turned = depths[order, cut], corners[:, order, cut]
        along = depths[0] / (depths[0] - depths[1:])
        turned[:, 1:] = turned[:, :1] + along * (turned[:, 1:] - turned[:, :1])
        owners = np.append(owners[kept], owners[cut])
        corners = np.concatenate([corners[..., kept], turned], -1)
        areas = np.append(areas[kept], areas[cut] * along.prod(0) * np.where(kept[cut], -1, 1))
    return owners, corners, areas
