"""Periodic cubic splines on a grid of the primitive cell."""

import math

import numpy as np
from scipy import ndimage

from symcell.numerics.arrays import Floats
from symcell.numerics.lanes import at
from symcell.numerics.native import kernel
from symcell.numerics.sharing import share

_CHUNK = 8192


class Spline:
    def __init__(self, values: Floats) -> None:
        """`values` is [u, v, w, components]."""
        for axis in range(3):
            values = ndimage.spline_filter1d(values, 3, axis, mode="grid-wrap")
        self._coefficients = np.pad(values, [(1, 2)] * 3 + [(0, 0)], "wrap").copy("C")
        self.nbytes = self._coefficients.nbytes

    def __call__(self, uvw: Floats) -> tuple[Floats, Floats]:
        """The values, [points, components], and their gradients, [points, components, 3]."""
        found, uvw = np.empty((len(uvw), self._coefficients.shape[3], 4)), np.ascontiguousarray(uvw)
        parts = (slice(start, start + _CHUNK) for start in range(0, len(uvw), _CHUNK))
        share(
            _evaluate, ((self._coefficients, uvw[one], found[one], np.empty(24)) for one in parts)
        )
        return found[..., 0], found[..., 1:]


@kernel("f4 f2 F3 F1", rare=True)
def _evaluate(coefficients: Floats, uvw: Floats, found: Floats, weights: Floats) -> None:
    _, across, deep, count = coefficients.shape
    for point in range(len(uvw)):
        first = 0
        for axis in range(3):
            cells = coefficients.shape[axis] - 3
            scaled = (uvw[point, axis] - np.floor(uvw[point, axis])) * cells
            cell = math.floor(scaled) if scaled < cells else cells - 1  # which takes a NaN too
            first, t, own = first * (cells + 3) + cell, scaled - cell, at(weights, 8 * axis)
            s = 1 - t
            own[0], own[1] = s * s * s / 6, 2 / 3 - t * t * (1 - t / 2)
            own[2], own[3] = 2 / 3 - s * s * (1 - s / 2), t * t * t / 6
            own[4], own[5] = -cells * s * s / 2, cells * t * (1.5 * t - 2)
            own[6], own[7] = cells * s * (2 - 1.5 * s), cells * t * t / 2
        for component in range(count):
            total = by_u = by_v = by_w = 0.0
            for i in range(4):
                for j in range(4):
                    row = at(coefficients, (first + (i * across + j) * deep) * count + component)
                    value = slope = 0.0
                    for k in range(4):
                        value += row[k * count] * weights[16 + k]
                        slope += row[k * count] * weights[20 + k]
                    total += value * weights[i] * weights[8 + j]
                    by_u += value * weights[4 + i] * weights[8 + j]
                    by_v += value * weights[i] * weights[12 + j]
                    by_w += slope * weights[i] * weights[8 + j]
            to = at(found, 4 * (point * count + component))
            to[0], to[1], to[2], to[3] = total, by_u, by_v, by_w
