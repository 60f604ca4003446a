"""What a design may vary beside its flow: its solid fraction, and the lattice's shape.

Their variables follow the network's weights in θ, and are 0 in the reference shape.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm, expm_frechet

from symcell.geometry.symmetry.orbits import Placement
from symcell.numerics.arrays import Floats
from symcell.v1.errors import InvalidInput

_SIZE_GAIN, _GAIN = 12.0, 4.0  # so that a step changes each about as much as it changes the flow
_LONGEST = math.log(2.0)  # the most that a lattice is stretched in one direction
_INSIDE = 0.98  # at the very end of its range, the solid fraction would have no gradient


class Freedoms(NamedTuple):
    solid_range: tuple[float, ...]  # empty, or the least and the greatest solid fraction
    strains: Floats  # the traceless ones that keep the symmetry, [count, dimension, dimension]

    @property
    def size(self) -> int:
        return bool(self.solid_range) + len(self.strains)

    def first_values(self, solid_fraction: float | None) -> Floats:
        values = np.zeros(self.size)
        if self.solid_range and solid_fraction is not None:
            if not 0 < solid_fraction < math.inf:
                raise InvalidInput("solid_fraction", "must be a positive number")
            sine = np.interp(solid_fraction, self.solid_range, [-1, 1])
            values[0] = math.asin(np.clip(sine, -_INSIDE, _INSIDE)) / _SIZE_GAIN
        return values

    def solid_fraction(self, values: Floats) -> float:
        low, high = self.solid_range
        return min(low + (high - low) * (1 + math.sin(_SIZE_GAIN * values[0])) / 2, high)

    def pore_scale(self, values: Floats) -> float:
        """Each pore's size over that in the reference shape, which has the least solid."""
        if not self.solid_range:
            return 1.0
        return math.sqrt((1 - self.solid_fraction(values)) / (1 - self.solid_range[0]))

    def stretch(self, values: Floats) -> Floats:
        """What the flowed pattern is multiplied by. It keeps area, or volume."""
        return (
            expm(self._log_stretch(values)) if len(self.strains) else np.eye(self.strains.shape[1])
        )

    def by_fraction(self, values: Floats, by_scale: float) -> float:
        """A derivative by the solid fraction, from that by `pore_scale`."""
        void = 1 - min(self.solid_range, default=0)
        return -by_scale / (2 * self.pore_scale(values) * void)

    def vjp(self, values: Floats, by_fraction: float, by_stretch: Floats) -> Floats:
        found = []
        if self.solid_range:
            low, high = self.solid_range
            rate = (high - low) * _SIZE_GAIN * math.cos(_SIZE_GAIN * values[0]) / 2
            found.append(by_fraction * rate)
        for strain, value in zip(self.strains, values[len(found) :], strict=True):
            change = expm_frechet(self._log_stretch(values), strain, compute_expm=False)
            rate = _GAIN * (1 - math.tanh(_GAIN * value / _LONGEST) ** 2)
            found.append(rate * (by_stretch * change).sum())
        return np.array(found)

    def _log_stretch(self, values: Floats) -> Floats:
        own = values[bool(self.solid_range) :]
        return np.tensordot(_LONGEST * np.tanh(_GAIN * own / _LONGEST), self.strains, 1)


def lattice_strains(placed: Placement) -> Floats:
    """`Freedoms.strains` for a lattice of a free shape; none for a square or a hexagonal one."""
    own = np.array([[[1.0, 0], [0, -1]], [[0, 1], [1, 0]]])[: placed.group.lattice_freedoms]
    return placed.frame @ own @ np.linalg.inv(placed.frame)
