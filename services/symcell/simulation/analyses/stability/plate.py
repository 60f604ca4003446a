"""A sheet's stiffness against leaving its plane: a prestressed Reissner-Mindlin plate.

The mid-plane moves by w across the sheet, and its normal tilts by β. About a flat state with the
deformation gradient F, the thickness stretch λ and the second Piola stress S, twice the energy of
that motion, for each unit of undeformed area and of the thickness t, is

    (λ t)²/12 ∇β : A : ∇β  +  5/6 λ² γ · G γ  +  ∇w · S ∇w,      γ = Fᵀ β + ∇w.

A is the tangent in plane stress, and G the moduli of transverse shear. Both come from the solid's
own law in 3D, so this holds at finite strain. The sheet is stable while the sum is positive.
"""

from typing import NamedTuple

import numpy as np

from symcell.numerics.arrays import Floats
from symcell.numerics.elements import TRIANGLE
from symcell.numerics.sharing import share
from symcell.simulation.linear.assembly import Blocks
from symcell.simulation.linear.stencil import CHUNK, Stencil
from symcell.simulation.model import materials
from symcell.simulation.model.materials import Solid
from symcell.simulation.probes import fields
from symcell.simulation.terms.elastic import Elastic
from symcell.simulation.terms.kernels import Geometry, Nodal

COMPONENTS = 3
"""Each node has three unknowns: β along x and y, and then w."""
_SHEAR_FACTOR = 5 / 6
_RELIEF = 0.1
"""An element much wider than the sheet is thick would lock in shear. So its shear stiffness is
multiplied by t² / (t² + this × its area), after Lyly, Stenberg and Vihinen."""
_SHAPES = TRIANGLE.shape_functions(TRIANGLE.quadrature.T).T
_LOWER = np.tril_indices(COMPONENTS * len(TRIANGLE.nodes))


class _Parts(NamedTuple):
    """The element matrices of one chunk, term by term: [CHUNK, entries] each."""

    bending: Floats
    shear: Floats
    membrane: Floats
    areas: Floats


class Plate:
    """The plate's stiffness in one state, for any thickness."""

    def __init__(self, stencil: Stencil, elastic: Elastic, displacement: Floats) -> None:
        """`stencil` has `COMPONENTS` at each node of the mesh."""
        self._stencil = stencil
        gradients = np.split(elastic.gradients(displacement), len(stencil.real), -1)
        chunks = zip(elastic.chunks(displacement), gradients, strict=True)
        self._parts = share(_parts, ((*chunk, h) for chunk, h in chunks))

    def tangent(self, thickness: float) -> Blocks:
        def matrices(parts: _Parts) -> Floats:
            relief = thickness**2 / (thickness**2 + _RELIEF * parts.areas[:, None])
            return (thickness**2 / 12 * parts.bending + relief * parts.shear + parts.membrane).T

        return Blocks(self._stencil, list(map(matrices, self._parts)))


def _parts(at: Geometry, solid: Solid, displacement: Nodal, h: Floats) -> _Parts:
    """Integrate one chunk. Arrays here have the elements first, then their quadrature points."""
    xx, yy, _, xy, stretch = np.asarray(fields.in_plane(at, solid, displacement))
    whole = np.zeros((3, 3, *stretch.shape))
    whole[:2, :2], whole[2, 2] = h, stretch - 1
    moduli = np.asarray(materials.moduli(whole, solid.in_3d())).reshape(9, 9, -1, CHUNK).T
    deformation, stretch = h.T.mT + np.eye(2), stretch.T[..., None, None]
    inverse, cauchy = np.linalg.inv(deformation), np.array([[xx, xy], [xy, yy]]).T
    membrane = np.linalg.det(deformation)[..., None, None] * stretch * inverse @ cauchy @ inverse.mT
    flat, across = [0, 1, 3, 4], [6, 7]  # places in the gradient, by rows
    thinning = moduli[..., flat, 8:]
    bending = moduli[..., flat, :][..., flat] - thinning * thinning.mT / moduli[..., 8:, 8:]
    shear = moduli[..., across, :][..., across] - membrane  # λ² G

    slopes, weights = np.asarray(at.gradients).T, np.asarray(at.weights).T
    curvatures = np.zeros((*weights.shape, 2, *slopes.shape[2:], COMPONENTS))
    tilts = np.zeros((*slopes.shape, COMPONENTS))
    curvatures[:, :, 0, ..., 0] = curvatures[:, :, 1, ..., 1] = tilts[..., 2] = slopes
    shears = tilts.copy()
    shears[..., :2] = deformation.mT[:, :, :, None] * _SHAPES[:, None, :, None]

    def integral(strains: Floats, stiffness: Floats) -> Floats:
        rows = strains.reshape(*stiffness.shape[:3], -1)
        stresses = (weights[..., None, None] * stiffness) @ rows
        left, right = (one.reshape(len(rows), -1, rows.shape[-1]) for one in (rows, stresses))
        return (left.mT @ right)[:, *_LOWER]

    return _Parts(
        integral(curvatures, stretch**2 * bending),
        integral(shears, _SHEAR_FACTOR * shear),
        integral(tilts, membrane),
        weights.sum(1),
    )
