"""Stress and thickness at the nodes, for plotting."""

import numpy as np

from symcell.simulation import kernels
from symcell.simulation.body import Body
from symcell.v1 import triangles
from symcell.v1.arrays import Floats


def _linear_basis(at: Floats) -> Floats:
    return np.column_stack([np.ones(len(at)), at])


_TO_NODES = _linear_basis(triangles.NODES) @ np.linalg.inv(_linear_basis(kernels.QUADRATURE))


def at_nodes(body: Body, displacement: Floats) -> Floats:
    """`kernels.point_fields`, extrapolated to the nodes and averaged there, [nodes, 5]."""
    nodes = body.topology.cells.T
    chunks = [np.asarray(kernels.point_fields(*chunk)) for chunk in body.chunks(displacement)]
    extrapolated = _TO_NODES @ np.concatenate(chunks, axis=2)[..., : nodes.shape[1]]
    sums = [np.bincount(nodes.ravel(), component.ravel()) for component in extrapolated]
    return np.column_stack(sums) / np.bincount(nodes.ravel())[:, None]


def von_mises(stress: Floats) -> Floats:
    """[..., 4] to [...]."""
    xx, yy, zz, xy = np.moveaxis(stress, -1, 0)
    return np.sqrt(((xx - yy) ** 2 + (yy - zz) ** 2 + (zz - xx) ** 2) / 2 + 3 * xy**2)
