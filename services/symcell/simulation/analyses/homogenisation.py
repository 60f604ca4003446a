"""A cell's small-strain stiffness, for the normal strains and then the engineering shears.

    Cᵢⱼ = uᵢ · K uⱼ / volume

Here uᵢ is the equilibrium under unit strain i. C is stationary in those, so its gradient needs no
adjoint solve. With a known symmetry, only as many unit strains are solved as fix the rest of C:
three in a cubic cell.
"""

from functools import cached_property

import numpy as np

from symcell.numerics import voigt
from symcell.numerics.arrays import Floats
from symcell.simulation.analyses.adjoint import Gradient
from symcell.simulation.analyses.path.body import Body, Compliance
from symcell.simulation.linear.assembly import Blocks
from symcell.simulation.linear.interface import FOR_ENERGY
from symcell.simulation.linear.stencil import CHUNK, Stencil
from symcell.simulation.model.loading import PeriodicLoading
from symcell.simulation.terms.elastic import Elastic
from symcell.v1.errors import ComputationFailed

_SMALL = 2.0**-50
"""A strain at which every law is linear to round-off. They are written to keep their digits."""


class Stiffness:
    """`matrix` is C, in MPa, and `fields` are the uᵢ. The body is a cell with no free modes."""

    def __init__(self, body: Body, elastic: Elastic, symmetry: Floats) -> None:
        """`symmetry` is the pattern's rotations and reflections, or none."""
        cell = body.loading.periodic
        assert cell
        self._elastic, self.cell, compliance = elastic, cell, _at_rest(body, elastic, cell)
        strains = voigt.unit_strains(len(cell.lattice))
        solved, self._completion = _load_cases(symmetry, len(strains))
        affine = np.array([cell.affine(strain) for strain in strains[solved]])
        pushes = elastic.uniform_strain_forces(strains[solved])
        self.fields = affine - body.back_substitute(compliance, pushes, FOR_ENERGY)
        self.nbytes = 8 * self.fields.nbytes + 600 * body.dofs
        matrix = self.fields @ pushes.T / cell.volume
        whole = (self._completion @ matrix.ravel()).reshape(len(strains), -1)
        self.matrix: Floats = (whole + whole.T) / 2

    @cached_property
    def _forces(self) -> Floats:
        return np.array([self._elastic.tangent_times(0 * field, field) for field in self.fields])

    def vjp(self, cotangent: Floats) -> Gradient:
        """The gradient of cotangent : C by the points, the constants and the lattice."""
        self.cell.require_matched_sides()
        cell, symmetric = self.cell, (cotangent + cotangent.T).ravel() / 2
        weights = (symmetric @ self._completion).reshape(len(self.fields), -1) / cell.volume
        pulled = map(self._elastic.forces_vjp, _SMALL * self.fields, weights @ self.fields / _SMALL)
        by_lattice = map(cell.lattice_gradient, self.fields, (weights + weights.T) @ self._forces)
        parts = *zip(*pulled, strict=True), list(by_lattice)
        return Gradient(*(np.sum(part, 0) for part in parts))


def tangent_moduli(body: Body, at: Floats, compliance: Compliance, affine: Floats) -> Floats:
    """A cell's stiffness in a state, in MPa, between some `affine` displacements, [count, dofs]."""
    pushes = np.array([body.tangent_times(at, field) for field in affine])
    periodic = compliance._replace(modes=compliance.modes[:0])
    return (affine - body.back_substitute(periodic, pushes)) @ pushes.T / body.loading.volume


def _at_rest(body: Body, elastic: Elastic, cell: PeriodicLoading) -> Compliance:
    """The inverse of the tangent at rest, with the springs that tie any unmatched sides."""
    if not (springs := cell.springs):
        return body.at_rest()
    body.work.factorisations += 1
    nodes, dimension = cell.positions.shape
    unit = np.kron([[1, -1], [-1, 1]], np.eye(dimension))[np.tril_indices(2 * dimension)]
    padded = np.pad(body.modulus * springs.stiffness, (0, -len(springs.ends) % CHUNK))
    matrices = [np.outer(unit, chunk) for chunk in padded.reshape(-1, CHUNK)]
    ties = Blocks(Stencil(springs.ends, dimension, nodes), matrices)
    if not (factor := body.system.factorise([elastic.tangent(np.zeros(body.dofs), True), ties], 0)):
        raise ComputationFailed("the unloaded cell has no stiffness; check the mesh")
    return Compliance(factor, cell.modes)


def _load_cases(symmetry: Floats, count: int) -> tuple[list[int], Floats]:
    """The fewest unit strains whose block of C fixes it, and the map from that block to all C."""
    solved = list(range(count))
    if not len(symmetry):
        return solved, np.eye(count**2)
    basis = voigt.invariants(symmetry)

    def blocks(strains: list[int]) -> Floats:
        return basis[:, strains][:, :, strains].reshape(len(basis), -1)

    for strain in range(count)[::-1]:
        fewer = [other for other in solved if other != strain]
        if np.linalg.matrix_rank(blocks(fewer), 1e-6) == len(basis):
            solved = fewer
    return solved, basis.reshape(len(basis), -1).T @ np.linalg.pinv(blocks(solved).T)
