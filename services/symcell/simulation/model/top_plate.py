"""A specimen's top plate, which may slide sideways and, in the plane, tilt.

Its motions are modes of the loading, and so are linear. A plate that tilts by θ moves the node at
x from its middle by x (cos θ − 1, sin θ). These two components are separate modes, and the stiff
bar of `terms/bar.py` keeps the plate's length, so that it is rigid however far it turns.
"""

import numpy as np

from symcell.numerics.arrays import Floats, Integers, Mask


class TopPlate:
    def __init__(
        self, nodes: Mask, points: Floats, middle: float, size: float, tilts: bool
    ) -> None:
        """`middle` is the x at which the plate is loaded, and `size` the body's, in mm."""
        self.tilts, self._nodes, self._size = tilts, np.flatnonzero(nodes), size
        self.ends = ends_of(nodes, points)
        arms = points[nodes, 0] - middle
        self.left_arm, self.span = arms.min(), np.ptp(arms)
        self._dimension = points.shape[1]
        modes = np.zeros((3 if tilts else self._dimension - 1, *points.shape))
        for mode, axis in enumerate(range(0, self._dimension, 2)):
            modes[mode, nodes, axis] = size
        if tilts:
            modes[1, nodes, 0] = modes[2, nodes, 1] = arms
        self.modes = modes.reshape(len(modes), -1)

    def amplitudes(self, displacement: Floats) -> Floats:
        """Of each mode: the drifts over the size, and then cos θ − 1 and sin θ."""
        left, right = displacement.reshape(-1, self._dimension)[self.ends]
        if not self.tilts:
            return left[::2] / self._size
        turn = (right - left) / self.span
        return np.append((left[0] - self.left_arm * turn[0]) / self._size, turn)

    def tilt(self, displacement: Floats) -> float:
        """The anticlockwise rotation, in radians."""
        if not self.tilts:
            return 0.0
        _, shortening, sine = self.amplitudes(displacement)
        return float(np.arctan2(sine, 1 + shortening))

    def arms_gradient(self, displacement: Floats, cotangent: Floats) -> Floats:
        """The gradient of cotangent · displacement by each node's x from the middle, flat."""
        found = np.zeros_like(cotangent).reshape(-1, self._dimension)
        if self.tilts:
            turn = self.amplitudes(displacement)[1:]
            found[self._nodes, 0] = cotangent.reshape(-1, 2)[self._nodes] @ turn
        return found.ravel()


def ends_of(nodes: Mask, points: Floats) -> Integers:
    """The leftmost and the rightmost of some nodes."""
    numbers = np.flatnonzero(nodes)
    return numbers[[points[nodes, 0].argmin(), points[nodes, 0].argmax()]]
