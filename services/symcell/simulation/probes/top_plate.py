"""The sideways force on a plane specimen's top plate, and the plate's drift and tilt."""

import numpy as np

from symcell.simulation.model.loading import BoundaryLoading
from symcell.simulation.model.model import Model
from symcell.simulation.probes.interface import Partials, State, Weights


class TopPlateProbe:
    """Each response is exactly 0 where the plate's kind makes it so."""

    names = ("shear_stress", "drift", "tilt")

    def __init__(self, model: Model) -> None:
        assert isinstance(model.loading, BoundaryLoading)
        self._loading, self._plate = model.loading, model.loading.top_plate
        self._sideways = 2 * np.flatnonzero(model.boundary.faces[1, 1])

    def measure(self, at: State) -> list[float]:
        loading, plate = self._loading, self._plate
        if not plate:
            return [at.forces[self._sideways].sum() / loading.extents[0], 0.0, 0.0]
        travel = plate.amplitudes(at.displacement)[0] * loading.size
        return [0.0, travel / loading.extents[1], plate.tilt(at.displacement)]

    def add_partials(self, total: Partials, at: State, weights: Weights) -> None:
        loading, plate, (shear, drift, _) = self._loading, self._plate, self.measure(at)
        by_extents = np.array([weights["shear_stress"] * shear, weights["drift"] * drift])
        total.by_points[:] -= by_extents / loading.extents @ loading.extent_gradients
        if not plate:
            total.by_forces[self._sideways] += weights["shear_stress"] / loading.extents[0]
            return
        by_travel, nodal = weights["drift"] / loading.extents[1], np.zeros((at.forces.size // 2, 2))
        nodal[plate.ends[0], 0] = by_travel
        if plate.tilts:
            _, shortening, sine = plate.amplitudes(at.displacement)
            cosine = 1 + shortening
            by_turn = weights["tilt"] * np.array([-sine, cosine]) / (sine**2 + cosine**2)
            by_turn[0] -= by_travel * plate.left_arm
            nodal[plate.ends] += np.outer([-1, 1], by_turn / plate.span)
        total.by_displacement[:] += nodal.ravel()
        # Both are functions of the amplitudes alone, so the modes' own change must not count.
        total.by_points[:] -= loading.modes_gradient(at.displacement, nodal.ravel())
