"""Measures the thickness at which a sheet would just stay flat, for an optimiser to steer on.

Each mode of the `Plate` takes no energy at some thickness tᵢ, and the sheet is flat above the
largest. That has a kink wherever two modes cross, as those of a regular pattern do. So the response
is a smooth maximum: the T for which Σ max(tᵢ/T − c, 0)² = (1 − c)², with c = `COUNTED`. It is the
largest tᵢ if no other is near, 0.9% more if two are equal, and 1.8% more if all six are.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from symcell.numerics.arrays import Floats
from symcell.simulation.analyses.stability.plate import (
    THICKEST,
    Mode,
    Plate,
    plate_need,
    thickness_vjp,
)
from symcell.simulation.analyses.stability.plate_modes import (
    COUNTED,
    MODES,
    Eigenproblem,
    plate_stencil,
    waves,
)
from symcell.simulation.model.model import Model
from symcell.simulation.probes.interface import Partials, State, Weights
from symcell.simulation.terms.elastic import Elastic


class _Measured(NamedTuple):
    thickness: float
    modes: list[Mode]
    slopes: Floats  # of `thickness`, by that of each mode


class HoldingThicknessProbe:
    """The response is 0 if half of `thickness` stays flat. It is `THICKEST` times the body's size
    if nothing thinner does. In both cases it has no gradient."""

    names = ("holding_thickness",)

    def __init__(self, thickness: float, model: Model, elastic: Elastic) -> None:
        """`thickness` is the sheet's, in mm. The search is shortest if the answer is near it."""
        self._model, self._elastic, self._thickness = model, elastic, thickness
        self._known: dict[bytes, _Measured] = {}

    def measure(self, at: State) -> list[float]:
        return [self._measured(at.displacement).thickness]

    def add_partials(self, total: Partials, at: State, weights: Weights) -> None:
        weight = weights["holding_thickness"]
        if not (weight and (found := self._measured(at.displacement)).modes):
            return
        stencil, scales = self._model.cached(plate_stencil), weight * found.slopes
        pulled = thickness_vjp(stencil, self._elastic, at.displacement, found.modes, scales)
        total.by_displacement[:] += pulled[0]
        total.by_points[:] += pulled[1]
        total.by_constants.append(pulled[2])

    def _measured(self, displacement: Floats) -> _Measured:
        if (key := displacement.tobytes()) not in self._known:
            self._known[key] = self._search(displacement)
        return self._known[key]

    def _search(self, displacement: Floats) -> _Measured:
        model = self._model
        plate_need(len(model.points)).reserve()
        plate = Plate(model.cached(plate_stencil), self._elastic, displacement)
        least, most = self._thickness / 2, max(THICKEST * model.loading.size, self._thickness)
        modes: list[Mode] = []
        for wave in model.cached(waves):
            problem = Eigenproblem(plate, wave)
            if problem.stable(least):
                continue
            guess = max(self._thickness, least / COUNTED)
            if (found := problem.modes(least, guess, most)) is None:
                return _Measured(most, [], np.zeros(0))
            modes = sorted([*modes, *found], key=lambda mode: -mode.thickness)[:MODES]
            least = max(least, COUNTED * modes[0].thickness)
        return _smooth_maximum(modes) if modes else _Measured(0, [], np.zeros(0))


def _smooth_maximum(modes: list[Mode]) -> _Measured:
    """The T of this module's docstring, and its slopes. The thickest mode comes first."""
    shares = np.array([mode.thickness for mode in modes]) / modes[0].thickness

    def excess(ratio: float) -> Floats:
        return np.maximum(shares / ratio - COUNTED, 0) / (1 - COUNTED)

    ratio = brentq(lambda ratio: (excess(ratio) ** 2).sum() - 1, 1, 1 / COUNTED, xtol=1e-14)
    counted = excess(ratio)[excess(ratio) > 0]
    slopes = ratio * counted / (counted @ shares[: len(counted)])
    return _Measured(ratio * modes[0].thickness, modes[: len(counted)], slopes)
