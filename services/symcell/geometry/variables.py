"""The design variables θ: the network's weights, then the solid fraction and the lattice's shape.

The last two are there only if the spec lets them vary. A part has further variables after them.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import expm, expm_frechet

from symcell.geometry.flow.graded import GradedFlow
from symcell.geometry.flow.integration import Flow, Trajectory
from symcell.numerics.arrays import Floats
from symcell.v1.errors import InvalidInput

_SIZE_GAIN, _GAIN = 12.0, 4.0  # so that a step changes each about as much as it changes the flow
_LONGEST = math.log(2.0)  # the most that a lattice is stretched in one direction
_INSIDE = 0.98  # at the very end of its range, the solid fraction would have no gradient


@dataclass(frozen=True)
class DesignVariables:
    """One value of θ, and the deformation that it stands for. An empty θ deforms nothing."""

    theta: Floats
    flow: Flow | GradedFlow
    solid_range: tuple[float, ...]  # empty, or the least and the greatest solid fraction
    strains: Floats  # the traceless ones that keep the symmetry, [count, dimension, dimension]
    axes: Floats  # the base vectors of the coordinates that the flow acts on, one a row
    extra: int = 0  # the number of further variables

    def __post_init__(self) -> None:
        size = self.flow.size + self._count + self.extra
        if self.theta.size not in (0, size):
            raise InvalidInput("theta", f"must have {size} weights, not {self.theta.size}")

    def initial(self, seed: int, speed: float, solid_fraction: float | None) -> Floats:
        """Draw a first θ, whose flow has this RMS speed in tiles."""
        weights, rest = self.flow.initial_weights(seed, speed), len(self.strains) + self.extra
        return np.concatenate([weights, self._size(solid_fraction), np.zeros(rest)])

    def adapted(self, start: "DesignVariables", solid_fraction: float, area_ratio: float) -> Floats:
        """The θ that deforms this pattern as `start` does its own, at the nearest solid fraction.

        A period of this pattern has `area_ratio` times the area of one of `start`'s. A stream
        function is an area per unit time, so it grows by as much.
        """
        weights, count = start.weights.copy(), bool(start.solid_range)
        weights[-1] += math.log(area_ratio)  # the last weight is the log of the network's gain
        same_range = start.solid_range == self.solid_range
        size = start._values[:count] if same_range else self._size(solid_fraction)
        return np.concatenate([weights, size, start._values[count:], start.further])

    def _size(self, solid_fraction: float | None) -> Floats:
        """The variable for a solid fraction, or for its range's middle; none if it is fixed."""
        if not self.solid_range or solid_fraction is None:
            return np.zeros(int(bool(self.solid_range)))
        if not 0 < solid_fraction < math.inf:
            raise InvalidInput("solid_fraction", "must be a positive number")
        sine = np.interp(solid_fraction, self.solid_range, [-1, 1])
        return np.array([math.asin(np.clip(sine, -_INSIDE, _INSIDE)) / _SIZE_GAIN])

    @property
    def solid_fraction(self) -> float:
        low, high = self.solid_range
        return min(low + (high - low) * (1 + math.sin(_SIZE_GAIN * self._values[0])) / 2, high)

    @property
    def solid_slope(self) -> float:
        """The derivative of `solid_fraction` by its variable."""
        low, high = self.solid_range
        return (high - low) * _SIZE_GAIN * math.cos(_SIZE_GAIN * self._values[0]) / 2

    @cached_property
    def stretch(self) -> Floats:
        """The linear map that changes the lattice's shape after the flow. Its determinant is 1."""
        return expm(self._log_stretch) if len(self.strains) else np.eye(self.strains.shape[1])

    @cached_property
    def advect(self) -> Callable[[Floats], Floats]:
        """The flow alone, as a map of points, [points, dimension]."""
        return self.flow.flow_map(self.weights) if self.theta.size else np.asarray

    def advect_back(self, points: Floats) -> Floats:
        return self.flow.flow_map(self.weights, True)(points) if self.theta.size else points

    def flow_points(self, points: Floats, inverse: bool) -> Floats:
        """Map Cartesian points from the reference shape to the design, or back."""
        stretched = self.axes @ self.stretch.T
        if inverse:
            return self.advect_back(points @ np.linalg.inv(stretched)) @ self.axes
        return self.advect(points @ np.linalg.inv(self.axes)) @ stretched

    def trajectory(self, points: Floats) -> Trajectory:
        """`advect`, keeping what `vjp` needs."""
        if not self.theta.size:
            return Trajectory(points, np.zeros(0), [])
        return self.flow.trajectory(self.weights, points)

    def vjp(
        self, path: Trajectory, by_end: Floats, by_stretch: Floats, dilation: Floats, rate: float
    ) -> Floats:
        """The gradient by θ, given the gradients by `path.points` and by `stretch`.

        The path's start moves by `dilation` for each change of `rate` in the solid fraction.
        """
        by_weights, by_start = self.flow.vjp(self.weights, path, by_end)
        found, values = [], self._values
        if self.solid_range:
            found.append((by_start * dilation).sum() / rate * self.solid_slope)
        for strain, value in zip(self.strains, values[len(found) :], strict=True):
            change = expm_frechet(self._log_stretch, strain, compute_expm=False)
            slope = _GAIN * (1 - math.tanh(_GAIN * value / _LONGEST) ** 2)
            found.append(slope * (by_stretch * change).sum())
        return np.append(by_weights, found)

    @property
    def weights(self) -> Floats:
        return self.theta[: self.flow.size]

    @property
    def further(self) -> Floats:
        return (
            self.theta[self.flow.size + self._count :] if self.theta.size else np.zeros(self.extra)
        )

    @property
    def _count(self) -> int:
        return bool(self.solid_range) + len(self.strains)

    @property
    def _values(self) -> Floats:
        """The variables after the weights. They are all 0 for the reference shape."""
        if not self.theta.size:
            return np.zeros(self._count)
        return self.theta[self.flow.size :][: self._count]

    @property
    def _log_stretch(self) -> Floats:
        own = self._values[bool(self.solid_range) :]
        return np.tensordot(_LONGEST * np.tanh(_GAIN * own / _LONGEST), self.strains, 1)
