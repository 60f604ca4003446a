"""Reference sheets. Each is the set |G| ≤ c of the nodal form of a periodic minimal surface.

A sheet serves every group that maps it onto itself, even if that exchanges its two sides.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy import cos, sin

from symcell.geometry.space.solid import SAMPLES, Solid, spread
from symcell.geometry.symmetry.space import SpaceGroup
from symcell.numerics.arrays import Floats

_SURFACES: dict[str, Callable[..., Floats]] = {
    "gyroid-sheet": lambda x, y, z: sin(x) * cos(y) + sin(y) * cos(z) + sin(z) * cos(x),
    "primitive-sheet": lambda x, y, z: cos(x) + cos(y) + cos(z),
    "diamond-sheet": lambda x, y, z: sin(x) * cos(y - z) + cos(x) * sin(y + z),
    "iwp-sheet": lambda x, y, z: (
        2 * (cos(x) * cos(y) + cos(y) * cos(z) + cos(z) * cos(x))
        - (cos(2 * x) + cos(2 * y) + cos(2 * z))
    ),
}
_REPEATS = 1, 0.5, 2  # the numbers of periods to try along a cell's edge
_EIGHTHS = np.indices([8] * 3).reshape(3, -1).T / 8


@dataclass(frozen=True)
class _Function:
    """(G / c)² − 1, where G / c = Σ amplitude · cos(wave · uvw + phase)."""

    waves: Floats
    amplitudes: Floats
    phases: Floats
    nbytes: int = 0

    def __call__(self, uvw: Floats) -> tuple[Floats, Floats]:
        angles = uvw @ self.waves.T + self.phases
        values = (cos(angles) @ self.amplitudes)[:, None]
        gradients = sin(angles) @ (-self.amplitudes[:, None] * self.waves)
        return values**2 - 1, (2 * values * gradients)[:, None]


@dataclass(frozen=True)
class Sheet(Solid):
    """Its `radius` is half of its thickness, where that is least."""

    thin_axes = 1

    def outwards(self, uvw: Floats) -> Floats:
        values, gradients = self(uvw)
        return gradients * ((values + 1) / (gradients**2).sum(1).clip(1e-20))[:, None]


def listed(group: SpaceGroup) -> list[str]:
    """The names of the sheets that a group admits."""
    return [name for name in _SURFACES if _placed(group, name)]


def thickened(group: SpaceGroup, name: str, fraction: float) -> Sheet | None:
    """The sheet that takes up this share of the cell, or None if the group has no such sheet."""
    if name not in _SURFACES or not (unit := _placed(group, name)):
        return None
    squares = unit(spread(SAMPLES // 4))[0] + 1
    function = replace(unit, amplitudes=unit.amplitudes / np.quantile(squares, fraction) ** 0.5)
    values, gradients = Sheet(group.lattice, function, 0)(spread(SAMPLES // 32))
    halves = 2 * np.sqrt(values + 1) / np.linalg.norm(gradients, axis=1)
    return Sheet(group.lattice, function, float(np.quantile(halves[values < 0], 0.1)))


@cache
def _placed(group: SpaceGroup, name: str) -> _Function | None:
    """The function for c = 1, at the first size and place at which the group leaves it the same."""
    if not np.array_equal(group.cell, np.eye(3)):
        return None
    surface, uvw = _SURFACES[name], spread(4)[1:]
    images = np.vstack([uvw + np.eye(3)[:, None], group.images(uvw)]) @ group.lattice
    for repeats in _REPEATS:
        sizes = np.abs(surface(*2 * np.pi * (repeats * images[..., None, :] + _EIGHTHS).T))
        own = np.abs(surface(*2 * np.pi * (repeats * uvw[:, None] @ group.lattice + _EIGHTHS).T))
        if (admitted := np.abs(sizes - own[..., None]).max((1, 2)) < 1e-9).any():
            shifted = surface(*2 * np.pi * (_EIGHTHS + _EIGHTHS[admitted.argmax()]).T)
            series = np.fft.fftn(shifted.reshape(8, 8, 8), norm="forward").ravel()
            waves = (8 * _EIGHTHS + 4) % 8 - 4
            kept = (np.abs(series) > 1e-9) & (np.sign(waves) @ [4, 2, 1] > 0)
            in_uvw = 2 * np.pi * repeats * waves[kept] @ group.lattice.T
            return _Function(in_uvw, 2 * np.abs(series[kept]), np.angle(series[kept]))
    return None
