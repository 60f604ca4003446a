import numpy as np
import pytest
import scipy.sparse
from tests.simulation.patterns import grid_cells

from symcell.numerics.elements import TETRAHEDRON
from symcell.simulation.linear import elimination, ordering
from symcell.simulation.linear.interface import Sparsity


def periodic_tetrahedra(side):
    """A cube of ten-node tetrahedra, six to a voxel, whose opposite faces are joined."""
    steps = np.eye(3, dtype=int)[[[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]]]
    paths = np.pad(steps.cumsum(1), ((0, 0), (1, 0), (0, 0)))
    corners = (np.mgrid[:side, :side, :side].reshape(3, -1).T[:, None, None] + paths).reshape(
        -1, 4, 3
    )
    doubled = np.hstack([2 * corners, corners[:, TETRAHEDRON.edges[:, :2]].sum(2)]) % (2 * side)
    return np.ravel_multi_index(tuple(np.moveaxis(doubled, 2, 0)), (2 * side,) * 3)


def entries(cells, dimension):
    unknowns = (dimension * cells[..., None] + np.arange(dimension)).reshape(len(cells), -1)
    sparsity = Sparsity(np.arange(unknowns.max() + 1) // dimension, [unknowns], dimension)
    return elimination.analyse(sparsity).fronts[-1, elimination.PANEL]


@pytest.mark.parametrize("method", ["minimum_degree", "nested_dissection"])
def test_an_order_has_every_node_and_the_middle_of_an_edge_before_both_ends(method):
    cells = grid_cells(7, 5)
    rows = np.repeat(np.arange(len(cells)), 6)
    count = cells.max() + 3  # two nodes are in no cell
    incidence = scipy.sparse.csr_array(
        (np.ones(cells.size, np.int32), (rows, cells.ravel())), (len(cells), count)
    )
    order = getattr(ordering.NodeGraph(incidence), method)()
    assert sorted(order) == list(range(count))
    rank = np.argsort(order)[cells]
    ends = np.stack([cells[:, :3], np.roll(cells[:, :3], -1, 1)])
    inner = (np.bincount(cells.ravel())[ends] > 2).all(0)
    assert (rank[:, 3:] < np.argsort(order)[ends].min(0))[inner].all()


def test_nested_dissection_fills_a_solid_cell_less_than_minimum_degree_does(monkeypatch):
    cells = periodic_tetrahedra(12)
    dissected = entries(cells, 3)
    monkeypatch.setattr(ordering, "HAS_METIS", False)
    assert dissected < entries(cells, 3)
