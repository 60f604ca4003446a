"""A flow that varies over a part. Lengths are in tiles.

    ψ(x, t) = envelope(x) · Σⱼ Bⱼ(x) ψⱼ(x, t)  +  a term with no symmetry

The Bⱼ are B-splines, which sum to 1. Each ψⱼ is the network's stream function plus its own weights
times the group's invariant modes, so with no such weights this is a specimen's flow. ψ is sampled
on a fine grid, and the flow is the curl of the cubic spline on those samples. That keeps area
whatever the samples are, and a point's cost does not grow with the part.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.sparse import diags_array, hstack

from symcell.geometry.flow import spline_stages, splines
from symcell.geometry.flow.integration import Trajectory
from symcell.geometry.flow.potential import StreamFunction
from symcell.geometry.symmetry.orbits import Placement
from symcell.numerics.arrays import Floats

SPACING = 1 / 8
"""That of the samples. Each has an effect within two spacings of itself."""
_MODES_SPACING, _FINEST_SPACING = 1.5, 0.75  # of the Bⱼ, and of the term with no symmetry
_NETWORK_GAIN = 0.1
"""The network moves every pore alike. At its full speed it would take up all of a step's length."""


class GradedFlow:
    """Its weights are the modes', then those of the term with no symmetry, then the network's."""

    def __init__(
        self,
        potential: StreamFunction,
        placed: Placement,
        bounds: Floats,
        depths: Callable[[Floats], Floats],
        band: float,
        steps: int,
    ) -> None:
        """`bounds` are the low and the high corner of the part's bounding box. `depths` gives some
        distances of each point, [distances, points]. The envelope is the product of tanh(distance /
        `band`), and its band is wider for the term that has no symmetry."""
        self.potential, self.stages = potential, 4 * steps
        self._times, self._origin = np.linspace(0, 1, 2 * steps + 1), bounds[0] - 2 * SPACING
        self._grid = tuple(np.ceil(np.ptp(bounds, axis=0) / SPACING).astype(int) + 6)
        nodes = self._origin + SPACING * np.indices(self._grid).reshape(2, -1).T
        tables, distances = potential.invariant_modes(), depths(nodes)

        def envelope(width: float) -> Floats:
            return np.tanh(distances / width).prod(0)

        flat = tables.reshape(len(tables), np.prod(tables.shape[1:]))
        self._to_modes = _NETWORK_GAIN * np.linalg.pinv(flat)
        self._table_shape, coordinates = tables.shape[1:], placed.lattice_coordinates(nodes)
        self._modes = potential.evaluate(tables, coordinates) * envelope(band)[:, None]
        self._blend = splines.basis(nodes, bounds, _MODES_SPACING)
        self._free = hstack(
            [
                diags_array(min(spacing, np.ptp(bounds, axis=0).min()) * envelope(spacing / 2))
                @ splines.basis(nodes, bounds, spacing)
                for spacing in splines.spacings(_FINEST_SPACING, bounds)
            ],
            format="csr",
        )
        self._ends = np.cumsum([self._blend.shape[1] * len(tables), self._free.shape[1]])
        self.size = int(self._ends[-1]) + potential.network.size
        held = self._modes.nbytes + 12 * (self._blend.nnz + self._free.nnz)
        self.nbytes = held + 32 * len(self._times) * len(nodes) + 20 * potential.activations(steps)

    def initial_weights(self, seed: int, speed: float) -> Floats:
        return np.append(np.zeros(self._ends[-1]), self.potential.initial_weights(seed, speed))

    def flow_map(self, theta: Floats, inverse: bool = False) -> Callable[[Floats], Floats]:
        """The map of points, [points, 2], from the reference shape to a design, or back."""
        tables = self._tables(theta)
        return partial(self._advect, -tables[::-1] if inverse else tables, np.zeros((0, 0, 0)))

    def trajectory(self, theta: Floats, points: Floats) -> Trajectory:
        """Flow points forwards, and keep what `vjp` needs."""
        tables, stage_points = self._tables(theta), np.empty((len(points), self.stages, 2))
        return Trajectory(self._advect(tables, stage_points, points), tables, [stage_points])

    def vjp(
        self, theta: Floats, trajectory: Trajectory, cotangent: Floats
    ) -> tuple[Floats, Floats]:
        """The gradient of cotangent · trajectory.points by θ and by the start."""
        by_start, by_tables = np.array(cotangent, order="C"), np.zeros_like(trajectory.tables)
        spline_stages.vjp(trajectory.tables, *trajectory.stage_points, by_start, by_tables)
        by_samples = by_tables.reshape(len(self._times), -1) / SPACING
        by_steady = by_samples.sum(0)
        by_series = (by_samples @ self._modes @ self._to_modes.T).reshape(-1, *self._table_shape)
        by_network = self.potential.coefficients_vjp(
            theta[self._ends[-1] :], self._times, by_series
        )
        by_modes = self._blend.T @ (by_steady[:, None] * self._modes)
        return np.concatenate([by_modes.ravel(), self._free.T @ by_steady, by_network]), by_start

    def _tables(self, theta: Floats) -> Floats:
        """The samples of ψ at each half step, with lengths in grid spacings."""
        of_modes, free, network = np.split(theta, self._ends)
        local = self._blend @ of_modes.reshape(self._blend.shape[1], -1)
        series = self.potential.coefficients(network, self._times).reshape(len(self._times), -1)
        samples = series @ self._to_modes @ self._modes.T
        samples += np.vecdot(local, self._modes) + self._free @ free
        return samples.reshape(-1, *self._grid) / SPACING**2

    def _advect(self, tables: Floats, stage_points: Floats, points: Floats) -> Floats:
        start = np.ascontiguousarray((points - self._origin) / SPACING)
        spline_stages.forward(np.ascontiguousarray(tables), end := start.copy(), stage_points)
        return points + SPACING * (end - start)
