"""Cubic B-splines on a square grid, for fields that vary over a part. Lengths are in tiles."""

import math

import numpy as np
from scipy.interpolate import NdBSpline
from scipy.sparse import csr_array

from symcell.numerics.arrays import Floats


def basis(points: Floats, bounds: Floats, spacing: float) -> csr_array:
    """Each function's value at each point, [points, functions]. At any point they sum to 1.

    The grid is centred on `bounds`, the low and the high corner of a box, and is level beyond it.
    """
    counts = [math.ceil(extent / spacing + 1e-6) for extent in np.ptp(bounds, axis=0)]
    knots = tuple(
        middle + spacing * (np.arange(-3, count + 4) - count / 2)
        for middle, count in zip(bounds.mean(0), counts, strict=True)
    )
    found = NdBSpline.design_matrix(np.clip(points, *bounds, order="C"), knots, 3)
    found.resize(len(points), math.prod(count + 3 for count in counts))
    return csr_array(found)


def spacings(finest: float, bounds: Floats) -> list[float]:
    """From the finest, doubled for as long as the box is longer.

    The finest grid alone has every field that these have. The others let a short step of the
    weights make a change that is wide as readily as one that is local.
    """
    count = math.ceil(math.log2(max(np.ptp(bounds, axis=0).max() / finest, 2)))
    return [finest * 2**level for level in range(count)]
