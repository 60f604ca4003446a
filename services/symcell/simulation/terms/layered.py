"""A plane body's external term, acting on each plane of nodes of the body's extrusion."""

from collections.abc import Callable

import numpy as np

from symcell.numerics.arrays import Floats
from symcell.simulation.linear.assembly import Blocks
from symcell.simulation.linear.stencil import Stencil
from symcell.simulation.terms.interface import Term


class Layered(Term):
    """Node k of the column above the plane node n has the number n × planes + k."""

    def __init__(self, plane: Term, depths: Floats, nodes: int) -> None:
        """Each plane has this many `nodes`, and stands for one of the `depths`, in mm."""
        self._plane, self._depths = plane, depths
        self.smooth, self.conservative = plane.smooth, plane.conservative
        pieces, count = plane.tangent(np.zeros(2 * nodes), False).stencil.nodes, len(depths)
        stacked = np.vstack([pieces * count + level for level in range(count)])
        self._stencil = Stencil(stacked, 3, nodes * count, 3, chunk=len(pieces))

    def evaluate(self, displacement: Floats) -> tuple[float, Floats]:
        energies, forces = zip(*map(self._plane.evaluate, self._split(displacement)), strict=True)
        return float(self._depths @ energies), self._joined(np.array(forces))

    def tangent(self, displacement: Floats, stressed: bool) -> Blocks:
        chunks = [
            depth * np.asarray(self._plane.tangent(one, stressed).matrices[0])
            for depth, one in zip(self._depths, self._split(displacement), strict=True)
        ]
        return Blocks.in_plane(self._stencil, chunks)

    def tangent_times(self, displacement: Floats, direction: Floats) -> Floats:
        return self._on_each(self._plane.tangent_times, displacement, direction)

    def skew_times(self, displacement: Floats, direction: Floats) -> Floats:
        return self._on_each(self._plane.skew_times, displacement, direction)

    def forces_vjp(self, displacement: Floats, virtual: Floats) -> tuple[Floats, Floats]:
        raise NotImplementedError("an extrusion has no gradient")

    def safe_step(self, displacement: Floats, step: Floats) -> float:
        return min(map(self._plane.safe_step, self._split(displacement), self._split(step)))

    def _on_each(self, product: Callable[[Floats, Floats], Floats], *fields: Floats) -> Floats:
        return self._joined(np.array(list(map(product, *map(self._split, fields)))))

    def _split(self, values: Floats) -> Floats:
        """The components in the plane, [planes, nodes × 2]."""
        count = len(self._depths)
        return values.reshape(-1, count, 3)[..., :2].swapaxes(0, 1).reshape(count, -1)

    def _joined(self, forces: Floats) -> Floats:
        nodal = (self._depths[:, None] * forces).reshape(len(forces), -1, 2).swapaxes(0, 1)
        return np.pad(nodal, [(0, 0), (0, 0), (0, 1)]).ravel()
