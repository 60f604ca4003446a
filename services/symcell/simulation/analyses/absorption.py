"""The energy that a crushed body absorbs, and the strain at which it becomes dense."""

from typing import NamedTuple

import numpy as np

from symcell.numerics.arrays import Floats

_PAST_PEAK = 0.85


class Absorption(NamedTuple):
    """The energy absorbed up to the densification strain, or to the end of a shorter path."""

    densification_strain: float | None
    energy: float  # the area under the curve, in MPa, which is mJ/mm³
    efficiency: float  # that area over the highest stress on the way


def absorption(curve: list[tuple[float, float]]) -> Absorption:
    """Integrate each load step's (strain, stress). Densification is where efficiency peaks."""
    strain, energy, efficiency = _along(curve)
    best = int(efficiency.argmax())
    densification = float(strain[best]) if best < len(energy) - 1 else None
    return Absorption(densification, float(energy[best]), float(efficiency[best]))


def is_dense(curve: list[tuple[float, float]]) -> bool:
    """Whether the efficiency has fallen well below its peak."""
    efficiency = _along(curve)[2]
    return bool(efficiency[-1] < _PAST_PEAK * efficiency.max())


def _along(curve: list[tuple[float, float]]) -> tuple[Floats, Floats, Floats]:
    """The strain, the energy and the efficiency after each load step."""
    strain, stress = np.transpose(curve)
    energy = np.cumsum(np.diff(strain) * (stress[1:] + stress[:-1]) / 2)
    return strain[1:], energy, energy / np.maximum.accumulate(np.abs(stress[1:]) + 1e-300)
