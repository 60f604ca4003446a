"""What is measured on an equilibrium, and each measure's partial derivatives."""

import numpy as np

from symcell.simulation import kernels
from symcell.simulation.body import Body, Partials, Weights
from symcell.simulation.contact import Walls
from symcell.v1.arrays import Floats


class Gauges:
    """A body's own responses, and those of any body. None turns a penalty off."""

    def __init__(
        self, body: Body, stretch_limit: float | None, contact_margin: float | None
    ) -> None:
        self.body, self.walls = body, Walls(body)
        self._limit, self._margin = stretch_limit or 1e30, contact_margin

    @property
    def names(self) -> set[str]:
        """Of the responses that `measure` gives."""
        rest = np.zeros(self.body.points.size)
        own = self.body.responses(1, rest, rest)
        return {*own, "peak_stretch", "stretch_penalty", "contact_penalty"}

    def measure(self, strain: float, displacement: Floats, forces: Floats) -> dict[str, float]:
        stretch, margin = self._stretch(displacement), self._margin
        return {
            **self.body.responses(strain, displacement, forces),
            "peak_stretch": stretch[:, 0].max(),
            "stretch_penalty": stretch[:, 1].sum() / self.body.area,
            "contact_penalty": self.walls.penalty(displacement, margin).value if margin else 0,
        }

    def differentiate(
        self, strain: float, displacement: Floats, forces: Floats, weights: Weights
    ) -> Partials:
        partials = self.body.partials(strain, displacement, forces, weights)
        if weights["peak_stretch"] or weights["stretch_penalty"]:
            self._add_stretch(partials, displacement, weights)
        if weights["contact_penalty"] and self._margin:
            push = self.walls.penalty(displacement, self._margin).gradient
            partials.by_displacement += weights["contact_penalty"] * push
            partials.by_points += weights["contact_penalty"] * push
        return partials

    def _stretch(self, displacement: Floats) -> Floats:
        chunks = self.body.chunks(displacement)
        return np.array([kernels.stretch(nodal, at, self._limit) for nodal, at, _ in chunks])

    def _add_stretch(self, partials: Partials, displacement: Floats, weights: Weights) -> None:
        body, stretch = self.body, self._stretch(displacement)
        cotangent = np.zeros_like(stretch)
        chunk, element = np.unravel_index(stretch[:, 0].argmax(), stretch[:, 0].shape)
        cotangent[chunk, 0, element] = weights["peak_stretch"]
        cotangent[:, 1] = weights["stretch_penalty"] / body.area
        given = body.gather(displacement), body.gather(body.points.ravel()), body.topology.real
        pulled = [
            kernels.stretch_vjp(u, x, real, self._limit, part)
            for u, x, real, part in zip(*given, cotangent, strict=True)
        ]
        partials.by_displacement += body.scatter(pair[0] for pair in pulled)
        partials.by_points += body.scatter(pair[1] for pair in pulled)
        penalty = (cotangent[:, 1] * stretch[:, 1]).sum()
        partials.by_points -= penalty / body.area * body.area_gradient()
