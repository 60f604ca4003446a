"""Finds where a sheet first buckles out of its plane, and the thickness at which it would not."""

import math
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np

from symcell.numerics.arrays import Floats
from symcell.simulation.analyses.path.body import Body
from symcell.simulation.analyses.path.load_path import Step, bracket
from symcell.simulation.analyses.stability import bloch
from symcell.simulation.analyses.stability.plate import (
    COMPONENTS,
    THICKEST,
    Plate,
    plate_need,
    plate_supports,
)
from symcell.simulation.analyses.stability.seam import Seam
from symcell.simulation.linear.assembly import Blocks, LinearSystem
from symcell.simulation.linear.stencil import Stencil
from symcell.simulation.terms.elastic import Elastic

_BRACKET = 0.015  # of the critical strain, and of the thickness that holds
_PRESSED = 1e-3  # a mean compressive stress that counts, over the largest principal stress


class OutOfPlane(NamedTuple):
    strain: float
    holding_thickness: float | None


class FlatnessMonitor:
    """Tests each step of a plane body's `LoadPath` for stability as a plate."""

    def __init__(
        self,
        body: Body,
        elastic: Elastic,
        thickness: float,
        tolerance: float,
        longest_wave: float = math.inf,
    ) -> None:
        """A cell's `longest_wave` is in lengths of its mesh."""
        self._body, self._thickness, self._tolerance = body, thickness, tolerance
        self._longest_wave, nodes = longest_wave, len(body.supports.numbers)
        plate_need(nodes).reserve()
        self._stencil = Stencil(elastic.topology.cells, COMPONENTS, nodes)
        self._widened = lru_cache(2)(partial(_for_plate, nodes))  # a new stencil is analysed again
        self._plate = partial(Plate, self._stencil, elastic)
        self._cell, plane = body.loading.periodic, body.supports
        self._system = LinearSystem(plate_supports(plane, plane.anchored).numbers)
        self._stable: Step | None = None  # the last step before the first unstable one
        self._unstable: Step | None = None
        self._later: list[tuple[Floats, Floats]] = []  # displacements and forces from there on

    def __call__(self, step: Step) -> None:
        if self._unstable is None and (not step.load or self._is_flat(step)):
            self._stable = step
            return
        self._unstable = self._unstable or step
        self._later.append(step.state[:2])

    def first_mode(self, quick: bool = False) -> OutOfPlane | None:
        """The first buckling, once the path has ended. A `quick` one is good to a load step."""
        if not (self._stable and self._unstable):
            return None
        if not self._stable.load and self._is_pressed(*self._later[0]):
            return OutOfPlane(0, None)
        if quick:
            return OutOfPlane(self._unstable.load, None)
        ends = self._stable, self._unstable
        before, after = bracket(self._body, self._tolerance, ends, self._is_flat, _BRACKET)
        return OutOfPlane((before.load + after.load) / 2, self._holding_thickness())

    def _holding_thickness(self) -> float | None:
        """The least thickness that stays flat. The last state, usually the worst, goes first."""
        enough = self._thickness
        for displacement, forces in reversed(self._later):
            holds, thin = partial(self._holds, self._plate(displacement), displacement, forces), 0.0
            while not holds(enough):
                thin, enough = enough, 2 * enough
                if thin > THICKEST * self._body.loading.size:
                    return None
            while thin and enough > (1 + _BRACKET) * thin:
                middle = math.sqrt(thin * enough)
                thin, enough = (thin, middle) if holds(middle) else (middle, enough)
        return enough

    def _is_flat(self, step: Step) -> bool:
        displacement, forces, _ = step.state
        return self._holds(self._plate(displacement), displacement, forces, self._thickness)

    def _holds(self, plate: Plate, displacement: Floats, forces: Floats, thickness: float) -> bool:
        if self._is_pressed(displacement, forces):
            return False
        self._body.work.factorisations += 1
        tangent, contacts = plate.tangent(thickness), self._contacts(displacement, thickness)
        if self._system.factorise([tangent, *contacts], 0) is None:
            return False
        return not self._cell or self._resists_waves(tangent, displacement, forces)

    def _contacts(self, displacement: Floats, thickness: float) -> list[Blocks]:
        """What touches a wall does so through the whole thickness, and keeps it from tilting. A
        cell's waves are tested without that."""
        found = []
        for term in () if self._cell else self._body.at(displacement).terms:
            if not term.smooth:
                plane = term.tangent(displacement, True)
                stencil = self._widened(plane.stencil)
                matrices = [thickness**2 / 12 * np.asarray(one) for one in plane.matrices]
                found.append(Blocks.in_plane(stencil, matrices))
        return found

    def _is_pressed(self, displacement: Floats, forces: Floats) -> bool:
        """An infinite sheet under any mean compression buckles, in a wave that is long enough."""
        if not self._cell or self._longest_wave < math.inf:
            return False
        stresses = np.linalg.eigvalsh(self._mean_stress(displacement, forces))
        return bool(stresses[0] < -_PRESSED * np.abs(stresses).max())

    def _resists_waves(self, tangent: Blocks, displacement: Floats, forces: Floats) -> bool:
        """Test Bloch waves on a grid, and longer ones along the least mean tension."""
        lattice = self._seam.lattice
        if (condensed := self._seam.condensed([tangent])) is None:
            return False
        side = math.sqrt(abs(np.linalg.det(lattice)))
        slackest = np.linalg.eigh(self._mean_stress(displacement, forces))[1][:, 0]
        waves = np.vstack(
            [
                bloch.grid(bloch.GRID, 2)[1:],
                bloch.neighbours(2) / (2 * bloch.GRID),
                lattice @ slackest / side / bloch.LONG_WAVES[:, None],
            ]
        )
        lengths = 1 / (side * np.linalg.norm(waves @ np.linalg.inv(lattice).T, axis=1))
        stiffness = bloch.SeamStiffness(self._seam, condensed)
        return all(map(stiffness.resists, waves[lengths <= 1.001 * self._longest_wave]))

    def _mean_stress(self, displacement: Floats, forces: Floats) -> Floats:
        """The cell's mean second Piola stress."""
        assert self._cell
        deformation = np.eye(2) + self._cell.mean_gradient(displacement)
        return np.linalg.solve(deformation, self._cell.mean_stress(forces)).astype(float)

    @cached_property
    def _seam(self) -> Seam:
        assert self._cell
        seam = Seam(self._cell, [self._stencil])
        bloch.need(self._body.dofs * COMPONENTS // 2, len(seam.unknowns)).reserve()
        return seam


def _for_plate(nodes: int, plane: Stencil) -> Stencil:
    return Stencil(plane.nodes, COMPONENTS, nodes, chunk=plane.real.shape[1])
