"""The nodes that a `Region`'s box holds."""

import numpy as np
from numpy.typing import ArrayLike

from symcell.numerics.arrays import Floats, Mask


def in_box(points: Floats, box: ArrayLike) -> Mask:
    """Whether each point is inside, or outside by less than a millionth of the points' extent."""
    (low, high), slack = np.reshape(box, (2, -1)), 1e-6 * np.ptp(points, axis=0).max()
    return ((points >= low - slack) & (points <= high + slack)).all(1)
