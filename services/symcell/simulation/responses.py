"""What is measured on an equilibrium, and each measure's partial derivatives."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from symcell.simulation import kernels
from symcell.simulation.contact import Walls
from symcell.simulation.sides import Side
from symcell.simulation.specimen import Specimen
from symcell.v1.arrays import Floats


class Responses(NamedTuple):
    """One increment's responses, or their cotangents; simulation.proto defines them."""

    stress: float
    poisson: float
    left_displacement: float
    right_displacement: float
    peak_stretch: float
    stretch_penalty: float
    contact_penalty: float


@dataclass
class Partials:
    """The partial derivatives of a weighted sum of responses; each is [2 × nodes]."""

    by_forces: Floats
    by_displacement: Floats
    by_points: Floats


class Gauges:
    """Measures one specimen. A limit or a margin of None turns its penalty off."""

    def __init__(
        self, specimen: Specimen, stretch_limit: float | None, contact_margin: float | None
    ) -> None:
        self.specimen = specimen
        self.walls = Walls(specimen)
        self._left, self._right = Side(specimen, 0), Side(specimen, 1)
        self._limit = np.float64(stretch_limit or 1e30)
        self._margin = contact_margin

    def measure(self, strain: float, displacement: Floats, forces: Floats) -> Responses:
        specimen = self.specimen
        left, right = self._left.weights @ displacement, self._right.weights @ displacement
        stretch = self._stretch(displacement)
        return Responses(
            stress=specimen.stress(forces),
            poisson=float(left - right) / (specimen.width * strain),
            left_displacement=float(left),
            right_displacement=float(right),
            peak_stretch=stretch[:, 0].max(),
            stretch_penalty=stretch[:, 1].sum() / (specimen.width * specimen.height),
            contact_penalty=self.walls.penalty(displacement, self._margin).value
            if self._margin
            else 0,
        )

    def differentiate(
        self, strain: float, displacement: Floats, forces: Floats, weight: Responses
    ) -> Partials:
        specimen = self.specimen
        partials = Partials(
            weight.stress / specimen.width * specimen.lift,
            np.zeros_like(displacement),
            np.zeros_like(displacement),
        )
        per_width = weight.stress * specimen.stress(forces)
        narrowing = weight.poisson / (specimen.width * strain)
        for side, own, shared in (
            (self._left, weight.left_displacement, narrowing),
            (self._right, weight.right_displacement, -narrowing),
        ):
            if own or shared:
                partials.by_displacement += (own + shared) * side.weights
                partials.by_points += (own + shared) * side.points_gradient(displacement)
                per_width += shared * float(side.weights @ displacement)
        partials.by_points -= per_width / specimen.width * specimen.extent_gradient(0)
        if weight.peak_stretch or weight.stretch_penalty:
            self._add_stretch(partials, displacement, weight)
        if weight.contact_penalty and self._margin:
            push = weight.contact_penalty * self.walls.penalty(displacement, self._margin).gradient
            partials.by_displacement += push
            partials.by_points += push
        return partials

    def _stretch(self, displacement: Floats) -> Floats:
        chunks = self.specimen.chunks(displacement)
        return np.array([kernels.stretch(nodal, at, self._limit) for nodal, at, _ in chunks])

    def _add_stretch(self, partials: Partials, displacement: Floats, weight: Responses) -> None:
        specimen = self.specimen
        stretch = self._stretch(displacement)
        cotangent = np.zeros_like(stretch)
        chunk, element = np.unravel_index(stretch[:, 0].argmax(), stretch[:, 0].shape)
        cotangent[chunk, 0, element] = weight.peak_stretch
        cotangent[:, 1] = weight.stretch_penalty / (specimen.width * specimen.height)
        nodal = specimen.gather(displacement), specimen.gather(specimen.points.ravel())
        pulled = [
            kernels.stretch_vjp(u, x, real, self._limit, part)
            for u, x, real, part in zip(*nodal, specimen.topology.real, cotangent, strict=True)
        ]
        partials.by_displacement += specimen.scatter(pair[0] for pair in pulled)
        partials.by_points += specimen.scatter(pair[1] for pair in pulled)
        penalty = (cotangent[:, 1] * stretch[:, 1]).sum()
        for axis, extent in enumerate((specimen.width, specimen.height)):
            partials.by_points -= penalty / extent * specimen.extent_gradient(axis)
