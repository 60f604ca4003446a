"""Stress at the nodes, for plotting."""

import numpy as np

from symcell.simulation import kernels
from symcell.simulation.specimen import Specimen
from symcell.v1 import triangles
from symcell.v1.arrays import Floats


def _linear_basis(at: Floats) -> Floats:
    return np.column_stack([np.ones(len(at)), at])


_TO_NODES = _linear_basis(triangles.NODES) @ np.linalg.inv(_linear_basis(kernels.QUADRATURE))


def cauchy_stress(specimen: Specimen, displacement: Floats) -> Floats:
    """xx, yy, zz, xy, [nodes, 4], in MPa: extrapolated from the quadrature points, and averaged."""
    nodes = specimen.topology.cells.T
    chunks = [np.asarray(kernels.cauchy_stress(*chunk)) for chunk in specimen.chunks(displacement)]
    at_nodes = _TO_NODES @ np.concatenate(chunks, axis=2)[..., : nodes.shape[1]]
    sums = [np.bincount(nodes.ravel(), component.ravel()) for component in at_nodes]
    return np.column_stack(sums) / np.bincount(nodes.ravel())[:, None]


def von_mises(stress: Floats) -> Floats:
    """[..., 4] to [...]."""
    xx, yy, zz, xy = np.moveaxis(stress, -1, 0)
    return np.sqrt(((xx - yy) ** 2 + (yy - zz) ** 2 + (zz - xx) ** 2) / 2 + 3 * xy**2)
