"""A mesh of six-node triangles, extruded into layers of fifteen-node wedges."""

import numpy as np

from symcell.client.files.meshes.write import as_3d
from symcell.numerics.elements import TRIANGLE
from symcell.v1.arrays import Floats, Integers


class Wedges:
    """The first nodes are the plane mesh's own, on the lowest face.

    `numbers[level, node]` is the node above a plane node. Odd levels are the layers' middles, where
    only the triangles' corners have a node and the others have −1.
    """

    def __init__(self, points: Floats, cells: Integers, faces_mm: Floats) -> None:
        """`faces_mm` holds the z of the layers' faces, from the lowest up."""
        self._triangles, self._faces = cells, faces_mm
        steps = np.arange(len(faces_mm))
        heights = np.interp(np.arange(2 * len(steps) - 1) / 2, steps, faces_mm)
        exists = np.ones((len(heights), len(points)), bool)
        exists[1::2, cells[:, 3:]] = False
        self.numbers = np.where(exists, np.cumsum(exists).reshape(exists.shape) - 1, -1)
        self.points = np.array([as_3d(points, z) for z in heights])[exists]
        below, middle, above = (self.numbers[start:][::2][: steps[-1], cells] for start in range(3))
        in_order = below[..., :3], above[..., :3], below[..., 3:], above[..., 3:], middle[..., :3]
        self.cells = np.concatenate(in_order, axis=2).reshape(-1, 15)

    def above(self, nodes: Integers) -> Integers:
        """All the nodes above some plane nodes."""
        found = self.numbers[:, nodes]
        return found[found >= 0]

    def faces(self, sides: Integers) -> list[tuple[int, int]]:
        """The wedge and Abaqus's number of each face above some of the triangles' sides."""
        starts = range(0, len(self.cells), len(self._triangles))
        return [(start + side // 3, 3 + side % 3) for start in starts for side in sides.tolist()]

    def through_thickness(self, weights: Floats) -> Floats:
        """Weights on the plane nodes, as weights on all nodes that take the mean along z.

        That is Simpson's rule. A face has no node in its centre, where its shape functions give
        half of each mid-edge node less a quarter of each corner.
        """
        edges = self._triangles[:, TRIANGLE.edges].reshape(-1, 3)
        edges = edges[np.unique(edges[:, 2], return_index=True)[1]]
        ends, centres = edges[:, :2], weights[edges[:, 2]]
        at_ends = np.bincount(ends.ravel(), centres.repeat(2), len(weights))
        at_middles = np.bincount(edges[:, 2], centres, len(weights))
        on_face = weights / 6 + (at_middles / 2 - at_ends / 4) * 4 / 6
        spread = np.zeros(self.numbers.shape)
        for layer, share in enumerate(np.diff(self._faces) / np.ptp(self._faces)):
            spread[[2 * layer, 2 * layer + 2]] += share * on_face
            spread[2 * layer + 1] = share * (weights + at_ends / 2) * 4 / 6
        return spread[self.numbers >= 0]
