"""Finite elements: one description each, which meshing, kernels, assembly and boundaries read."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from symcell.numerics.arrays import Floats, Integers, cofactors, determinant, totals


@dataclass(frozen=True, eq=False)
class Element:
    """A quadratic simplex. Its corners come first, and then a node in the middle of each edge."""

    edges: Integers  # [edges, 3]: each edge's start, end and middle node
    facets: Integers  # [facets, nodes]: its sides, each with its normal outwards
    mirrored: Integers  # the node order that turns a cell inside out
    quadrature: Floats  # [points, dimension]: points of equal weight in the parent element

    @property
    def dimension(self) -> int:
        return self.quadrature.shape[1]

    @property
    def corners(self) -> int:
        return self.dimension + 1

    @property
    def weight(self) -> float:
        """Each quadrature point's share of the parent element's volume."""
        return 1 / (math.factorial(self.dimension) * len(self.quadrature))

    @cached_property
    def nodes(self) -> Floats:
        """The nodes' coordinates ξ in the parent element, [nodes, dimension]."""
        corners = np.eye(self.corners)[:, 1:]
        return np.vstack([corners, corners[self.edges[:, :2]].mean(1)])

    def shape_functions(self, at: np.ndarray) -> np.ndarray:
        """N at ξ: [dimension, ...] to [nodes, ...]. With barycentric L, L(2L − 1) and 4 Lₐ L_b."""
        linear = np.array([1 - at.sum(0), *at])
        at_corners = linear * [1 - 2 * at.sum(0), *(2 * at - 1)]
        return np.concatenate([at_corners, 4 * linear[self.edges[:, 0]] * linear[self.edges[:, 1]]])

    def shape_gradients(self, at: Floats) -> Floats:
        """dN/dξ at ξ: [points, dimension] to [points, nodes, dimension]."""
        linear = np.column_stack([np.subtract.reduce(at, 1, initial=1), at])[..., None]
        slopes = np.vstack([-np.ones(self.dimension), np.eye(self.dimension)])
        a, b, _ = self.edges.T
        on_edges = 4 * (linear[:, a] * slopes[b] + linear[:, b] * slopes[a])
        return np.hstack([(4 * linear - 1) * slopes, on_edges])

    def jacobians(self, points: Floats, cells: Integers, at: Floats | None = None) -> Floats:
        """det(dx/dξ) at each cell's own nodes, [nodes, cells]; or `at` some ξ."""
        slopes = self._gradients_at_nodes if at is None else self._gradient_rows(at)
        rows = [slopes @ axis[cells.T] for axis in points.T[: self.dimension]]
        return determinant([np.split(row, self.dimension) for row in rows])

    def integrate(self, nodal: Floats) -> Floats:
        """∫ dξ of values at the nodes, [nodes, cells]. Of `jacobians`, it is each cell's volume."""
        return self.weight * self.shape_functions(self.quadrature.T).sum(1) @ nodal

    def volumes(self, points: Floats, cells: Integers) -> Floats:
        """Each curved cell's signed volume, or in the plane its area, [cells]."""
        return self.integrate(self.jacobians(points, cells))

    def growth(self, points: Floats, cells: Integers) -> Floats:
        """The gradient of the log of the whole volume by the points."""
        slopes = self.shape_gradients(self.nodes)
        jacobians = np.einsum("eai,nad->idne", points[cells], slopes, optimize=True)
        weights = self.integrate(np.eye(len(slopes))) / self.integrate(determinant(jacobians)).sum()
        minors = np.array(cofactors(jacobians))
        nodal = np.einsum("idne,nad->iea", minors, weights[:, None, None] * slopes, optimize=True)
        return np.column_stack([totals(cells, axis, len(points)) for axis in nodal])

    def corner_volumes(self, points: Floats, cells: Integers) -> Floats:
        """The signed volume between each cell's corners, [cells]; anticlockwise is positive."""
        corners = [axis[cells.T[: self.corners]] for axis in points.T[: self.dimension]]
        return determinant([at[1:] - at[0] for at in corners]) / math.factorial(self.dimension)

    def boundary(self, cells: Integers) -> Integers:
        """The facets that belong to one cell, as places among every cell's `facets` in turn."""
        numbers = number_sets(cells[:, self.facets[:, : self.dimension]])[1].ravel()
        return np.flatnonzero(np.bincount(numbers)[numbers] == 1)

    def number_edges(self, cells: Integers) -> tuple[Integers, Integers]:
        """The distinct edges as pairs of corners, [edges, 2], and each cell's, [cells, edges]."""
        return number_sets(cells[:, self.edges[:, :2]])

    @cached_property
    def _gradients_at_nodes(self) -> Floats:
        return self._gradient_rows(self.nodes)

    def _gradient_rows(self, at: Floats) -> Floats:
        return self.shape_gradients(at).transpose(2, 0, 1).reshape(-1, len(self.nodes))


def number_sets(nodes: Integers) -> tuple[Integers, Integers]:
    """The distinct sets of nodes along the last axis, and the number of each among them."""
    sizes = [nodes.max() + 1] * nodes.shape[-1]
    keys = np.ravel_multi_index(tuple(np.moveaxis(np.sort(nodes), -1, 0)), sizes)
    distinct, numbers = np.unique(keys, return_inverse=True)
    return np.column_stack(np.unravel_index(distinct, sizes)), numbers.reshape(keys.shape)


LINE = Element(
    edges=np.array([[0, 1, 2]]),
    facets=np.array([[0], [1]]),
    mirrored=np.array([1, 0, 2]),
    quadrature=0.5 + np.array([[-0.5], [0.5]]) / np.sqrt(3),
)
TRIANGLE = Element(
    edges=np.array([[0, 1, 3], [1, 2, 4], [2, 0, 5]]),
    facets=np.array([[0, 1, 3], [1, 2, 4], [2, 0, 5]]),
    mirrored=np.array([0, 2, 1, 5, 4, 3]),
    quadrature=np.array([[1, 1], [4, 1], [1, 4]]) / 6,
)
TETRAHEDRON = Element(
    edges=np.array([[0, 1, 4], [1, 2, 5], [2, 0, 6], [0, 3, 7], [1, 3, 8], [2, 3, 9]]),
    facets=np.array(
        [[0, 2, 1, 6, 5, 4], [0, 1, 3, 4, 8, 7], [1, 2, 3, 5, 9, 8], [2, 0, 3, 6, 7, 9]]
    ),
    mirrored=np.array([0, 2, 1, 3, 6, 5, 4, 7, 9, 8]),
    quadrature=(5 - 5**0.5) / 20 + np.eye(4)[:, 1:] / 5**0.5,
)
ELEMENTS = {2: TRIANGLE, 3: TETRAHEDRON}
"""The element that meshes a solid, by the solid's dimension."""
QUARTERS = np.array([[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]])
"""A six-node triangle as four flat ones."""
