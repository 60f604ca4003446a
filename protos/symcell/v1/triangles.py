"""The six-node triangle of a `Mesh`: node order, shape functions and Jacobians."""

from symcell.numerics.elements import TRIANGLE

EDGES, NODES = TRIANGLE.edges, TRIANGLE.nodes
shape_gradients, jacobians = TRIANGLE.shape_gradients, TRIANGLE.jacobians
areas, corner_areas = TRIANGLE.volumes, TRIANGLE.corner_volumes
number_edges = TRIANGLE.number_edges
