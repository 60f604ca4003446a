"""An implicit solid: the region where a smooth function is negative. Lengths are in tiles.

A net's reference solid is a level set of its struts, blurred by a Gaussian. That gives round struts
and filleted joints, with the group's whole symmetry. A design's function is the reference's, pulled
back along the flow.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, Protocol, Self

import numpy as np
import scipy.fft

from symcell.geometry.space.spline import Spline
from symcell.geometry.symmetry.space import SpaceGroup
from symcell.numerics import cancellation
from symcell.numerics.arrays import Floats, Mask

_LEVEL = 0.35
"""The blurred net's value at a wall, over that on a strut's axis."""
_RADIUS = math.sqrt(-2 * math.log(_LEVEL))  # a strut's radius over the Gaussian's width
_FLOOR = 1e-3  # keeps the logarithm smooth far from the net
_WAVES = 1.7  # the grid points within the Gaussian's width
SAMPLES, _SPREAD = 1 << 19, 1.2207440846057596 ** -np.arange(1.0, 4)
"""The length and the steps of a low-discrepancy sequence, which samples the cell evenly."""


class Function(Protocol):
    """A periodic function of the primitive cell's uvw, which is called as a `Spline` is."""

    @property
    def nbytes(self) -> int: ...

    def __call__(self, uvw: Floats) -> tuple[Floats, Floats]: ...


@dataclass(frozen=True)
class Solid:
    thin_axes: ClassVar[int] = 2  # its volume grows as its radius to this power

    lattice: Floats  # the translations that its uvw are along
    function: Function
    radius: float  # the radius of a reference strut
    to_reference: Spline | None = None  # the displacement to a point's reference point, in uvw
    to_primitive: Floats | None = None  # if `lattice` is not primitive: its rows, in those that are

    def on_cell(self, cell: Floats) -> Self:
        """The same solid, with its uvw along other translations."""
        return replace(self, lattice=cell, to_primitive=np.rint(cell @ np.linalg.inv(self.lattice)))

    def reference(self, uvw: Floats) -> Floats:
        return uvw + self.to_reference(uvw)[0] if self.to_reference else uvw

    def __call__(self, uvw: Floats) -> tuple[Floats, Floats]:
        """The function, [points], and its Cartesian gradient, [points, 3]."""
        inverse = np.linalg.inv(self.lattice)
        if self.to_primitive is not None:
            uvw, inverse = uvw @ self.to_primitive, inverse @ self.to_primitive
        moved, slopes = self.to_reference(uvw) if self.to_reference else (0.0, None)
        values, gradients = (one[:, 0] for one in self.function(uvw + moved))
        if slopes is not None:
            gradients = gradients + np.einsum("pi,pij->pj", gradients, slopes)
        return values, gradients @ inverse.T

    def outwards(self, uvw: Floats) -> Floats:
        """A motion that thickens the solid evenly. The function is quadratic across a strut, so its
        gradient scales each cross-section."""
        return self(uvw)[1]

    def normals(self, uvw: Floats) -> Floats:
        gradients = self(uvw)[1]
        return gradients / np.linalg.norm(gradients, axis=1, keepdims=True).clip(1e-12)

    def project(
        self, uvw: Floats, reach: Floats, steps: int = 4, free: Mask | bool = True
    ) -> Floats:
        """Project points onto the wall, by Newton steps of at most `reach` along `free` axes."""
        inverse = np.linalg.inv(self.lattice)
        for _ in range(steps):
            values, gradients = self(uvw)
            ways = free * (free * (gradients @ self.lattice.T) @ inverse.T @ inverse)
            moves = ways @ self.lattice
            squares = np.einsum("pi,pi->p", moves, gradients).clip(1e-24)
            most = reach / np.sqrt(squares)
            uvw = uvw - np.clip(values / squares, -most, most)[:, None] * ways
        return uvw

    def least_radius(self) -> float:
        """Estimate the radius of the thinnest strut, which the flow may have flattened."""
        if not self.to_reference:
            return self.radius
        uvw = spread(SAMPLES // 32)
        uvw = uvw[self(uvw)[0] < 0]
        in_uvw = np.eye(3) + self.to_reference(uvw)[1]
        slopes = self.lattice.T @ in_uvw @ np.linalg.inv(self.lattice.T)
        return self.radius / float(np.quantile(np.linalg.norm(slopes, 2, (1, 2)), 0.9))


def thickened(group: SpaceGroup, struts: Floats, fraction: float) -> Solid:
    """The reference solid that takes up this share of the cell."""
    volume, along = abs(np.linalg.det(group.lattice)), struts[:, 1] - struts[:, 0]
    lengths = np.linalg.norm(along @ group.lattice, axis=1)
    width = math.sqrt(fraction * volume / (math.pi * lengths.sum())) / _RADIUS
    grid = 12 * np.ceil(_WAVES / width * np.linalg.norm(group.lattice, axis=1) / 12).astype(int)
    axes = [*(scipy.fft.fftfreq(n, 1 / n) for n in grid[:2]), np.arange(grid[2] // 2 + 1.0)]
    waves = np.stack(np.meshgrid(*axes, indexing="ij"), -1)
    squares = ((2 * np.pi * waves @ np.linalg.inv(group.lattice).T) ** 2).sum(-1)
    kept, net = squares < (np.pi * _WAVES / width) ** 2, np.zeros(squares.shape, complex)
    for middle, step, length in zip(struts.mean(1), along, lengths, strict=True):
        cancellation.check()
        net[kept] += (
            length * np.sinc(waves[kept] @ step) * np.exp(-2j * np.pi * waves[kept] @ middle)
        )

    def blurred(width: float) -> Floats:
        amplitudes = net * np.exp(-squares * width**2 / 2) * 2 * np.pi * width**2 / volume
        return scipy.fft.irfftn(amplitudes, grid, norm="forward")

    for _ in range(3):  # joints take up more or less than their share
        level = np.quantile(blurred(width), 1 - fraction)
        width *= (_LEVEL / max(level, _FLOOR)) ** 0.2
    values = -np.log(np.maximum(blurred(width), 0) + _FLOOR)[..., None]
    level = np.quantile(Spline(values)(spread(SAMPLES))[0], fraction)
    return Solid(group.lattice, Spline(values - level), _RADIUS * width)


def inverse_flow(group: SpaceGroup, inverse: Callable[[Floats], Floats], count: int) -> Spline:
    """Fit `Solid.to_reference` on a grid of `count`, a multiple of 12. Each orbit flows once."""
    uvw = np.indices([count] * 3).reshape(3, -1).T / count
    first, by = np.arange(len(uvw)), np.zeros(len(uvw), int)
    for index, (rotation, shift) in enumerate(zip(group.rotations, group.shifts, strict=True)):
        image = np.rint(count * (uvw @ rotation.T + shift)).astype(int)
        number = np.ravel_multi_index(tuple(image.T), [count] * 3, "wrap")
        first, by = np.minimum(first, number), np.where(number < first, index, by)
    flowed, numbers = np.unique(first, return_inverse=True)
    moves = (inverse(uvw[flowed]) - uvw[flowed])[numbers]
    turned = np.einsum("pij,pj->pi", np.linalg.inv(group.rotations)[by], moves)
    return Spline(turned.reshape(count, count, count, 3))


def spread(count: int) -> Floats:
    return np.asarray((0.5 + np.arange(count)[:, None] * _SPREAD) % 1, float)
