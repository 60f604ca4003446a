"""A cell's stiffness against Bloch waves, u(X + n · lattice) = exp(2πi n · wave) u(X).

A wave is its phase advance over each translation, in turns. Zeros stand for the limit of long
waves, which is stable while the homogenised tangent is strongly elliptic. The interior of a stable
cell is stable with its seam fixed, so only the tangent condensed onto the seam need be tested.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import product

import numpy as np
from scipy.linalg import cho_solve
from scipy.linalg.lapack import dpotrf, zpotrf
from scipy.ndimage import minimum_filter
from scipy.optimize import minimize

from symcell.numerics import cancellation
from symcell.numerics.arrays import Floats, totals
from symcell.numerics.memory import Need
from symcell.simulation.analyses.path.body import Body
from symcell.simulation.analyses.stability.seam import Seam
from symcell.simulation.linear.sizes import WORKING_BYTES, factor_bytes
from symcell.v1.errors import InvalidInput

GRID = 8
"""This many waves are tested along each translation, which gives one grid for any lattice basis."""
LONG_WAVES = np.array([11, 22, 64])
"""These wavelengths, in cells, are tested between the grid's longest and the long-wave limit."""
_SOFT_DIRECTIONS = 3
_ROUND_OFF = 1e-12
"""A stiffness below this share of a node's own counts as none, and not as negative."""
_BLOCH_FACTORS = 12
"""Factors are kept for the states that bracket an instability, and copied to condense them."""
_SEAM_BYTES = 200
"""The dense matrices of the states compared take these bytes for each pair of seam unknowns."""


class Tangents:
    """Condenses the tangents of one cell. It keeps its seam while no new walls come near."""

    def __init__(self, body: Body) -> None:
        self._body = body
        self._seam: Seam | None = None

    def at(self, *displacements: Floats) -> "list[SeamStiffness | None]":
        """Condense states onto one seam. None marks one that is unstable with the seam fixed."""
        body, tangents = self._body, []
        assert body.loading.periodic
        for displacement in displacements:
            if any(term.spans_seam(displacement) for term in body.inactive):
                raise InvalidInput(
                    "check_longer_modes",
                    "cannot follow contact across the seam; cut the cell through its solid",
                )
            terms = body.at(displacement).terms
            tangents.append([term.tangent(displacement, True) for term in terms])
            body.work.factorisations += 1
        stencils = list(dict.fromkeys(part.stencil for one in tangents for part in one))
        if self._seam is None or self._seam.stencils != stencils:
            first, self._seam = self._seam is None, Seam(body.loading.periodic, stencils)
            if first:
                need(
                    body.dofs, len(self._seam.unknowns), body.supports.fixed.shape[1] == 3
                ).reserve()
        found = map(self._seam.condensed, tangents)
        return [None if one is None else SeamStiffness(self._seam, one) for one in found]


class SeamStiffness:
    """The tangent of one state, condensed onto the seam."""

    def __init__(self, seam: Seam, matrix: Floats) -> None:
        self._seam, self._matrix = seam, matrix
        self._round_off = _ROUND_OFF * np.abs(matrix.diagonal()).max()

    def towards(self, other: "SeamStiffness", share: float) -> "SeamStiffness":
        """The linear interpolation between this state and a nearby one."""
        return SeamStiffness(self._seam, self._matrix + share * (other._matrix - self._matrix))

    def resists(self, wave: Floats) -> bool:
        """Whether every displacement with this wave takes energy."""
        if not wave.any():
            return bool(self._soft_directions[0][0] > -self._round_off)
        return self._root(self._of_wave(wave)) is not None

    def stable_when_untied(self) -> bool:
        """Whether the cell is stable with its seam untied, and so against every wave."""
        free = slice(self._seam.dimension, None)  # one node is fixed, against translation
        return self._root(self._matrix[free, free].copy()) is not None

    def unstable_waves(self) -> Iterator[Floats]:
        """Search the long-wave limit, the Brillouin zone's centre, a grid, and that grid's dips.

        Near the centre, an unstable region is a wedge about a direction in which long waves are
        soft. Elsewhere it can be a speck, where a pattern of hinges is nearly a mechanism.
        """
        lattice, dimension = self._seam.lattice, self._seam.dimension
        cell = abs(np.linalg.det(lattice)) ** (1 / dimension)
        rays = self._soft_directions[1] @ lattice.T / cell / LONG_WAVES[:, None, None]
        central = np.vstack([np.zeros(dimension), neighbours(dimension) / (2 * GRID), *rays])
        yield from (wave for wave in _distinct(central) if not self.resists(wave))
        least = np.zeros((GRID,) * dimension)
        for wave in (waves := grid(GRID, dimension)[1:]):
            index = np.rint(GRID * wave).astype(int)
            least[*index % GRID] = least[*-index % GRID] = value = self._least_stiffness(wave)
            if not value:
                yield wave
        dips = (least == minimum_filter(least, 3, mode="wrap")) & (least > 0)
        for wave in waves:
            # At half turns the stiffness is even in the wave, so a dip has its bottom there.
            if dips[*np.rint(GRID * wave).astype(int) % GRID] and (2 * wave % 1).any():
                simplex = wave + np.eye(dimension + 1, dimension) / (2 * GRID)
                options = {"initial_simplex": simplex, "xatol": 2e-3, "fatol": np.inf}
                bottom = minimize(
                    self._least_stiffness, wave, method="Nelder-Mead", options=options
                )
                if not bottom.fun:
                    yield folded(bottom.x)

    def _least_stiffness(self, wave: Floats) -> float:
        """About the least eigenvalue, by inverse iteration; 0 if the wave is unstable."""
        if (root := self._root(self._of_wave(wave))) is None:
            return 0.0
        mode = np.cos(np.arange(len(root)) ** 2.0)
        for _ in range(3):
            mode = cho_solve((root, True), mode / np.linalg.norm(mode), check_finite=False)
        return float(1 / np.linalg.norm(mode))

    def _of_wave(self, wave: Floats) -> np.ndarray:
        """The Hermitian stiffness of the seam's own unknowns. At half turns it is real."""
        angles, size = 2 * np.pi * self._seam.offsets @ wave, self._seam.size
        if (2 * wave % 1).any():
            phases = np.column_stack([np.cos(angles), np.sin(angles)])
            return (self._couplings.T @ phases).view(complex).reshape(size, size)
        return (np.cos(angles) @ self._couplings).reshape(size, size)

    def _root(self, matrix: np.ndarray) -> np.ndarray | None:
        """The Cholesky factor, in `matrix`'s place, if it is positive to within round-off."""
        cancellation.check()
        matrix.flat[:: len(matrix) + 1] += self._round_off
        cholesky = zpotrf if np.iscomplexobj(matrix) else dpotrf
        root, failed = cholesky(matrix.T, lower=True, clean=False, overwrite_a=True)
        return None if failed else root

    @cached_property
    def _couplings(self) -> Floats:
        """The stiffness between a cell's unknowns and each neighbour's, [offsets, size²]."""
        seam = self._seam
        length = len(seam.offsets) * seam.size**2
        return totals(seam.places, self._matrix, length).reshape(-1, seam.size**2)

    @cached_property
    def _soft_directions(self) -> tuple[Floats, Floats]:
        """The acoustic tensor's lowest minima over the wave's normal, in MPa, and those normals."""
        seam, dimension = self._seam, self._seam.dimension
        pushes, loads = self._matrix @ seam.affine, np.zeros((seam.size, dimension**2))
        np.add.at(loads, seam.unknowns, pushes)
        periodic = self._couplings.sum(0).reshape(seam.size, -1)[dimension:, dimension:]
        relaxed = loads[dimension:].T @ np.linalg.solve(periodic, loads[dimension:])
        return acoustic_minima((seam.affine.T @ pushes - relaxed).reshape((dimension,) * 4))


def grid(count: int, dimension: int) -> Floats:
    """The waves that fit in `count` cells each way, with the long-wave limit first."""
    return _distinct(np.array(list(np.ndindex((count,) * dimension)), float) / count)


def neighbours(dimension: int) -> Floats:
    """The steps from a point of a grid to those around it."""
    return np.array([step for step in product((0, 1, -1), repeat=dimension) if any(step)], float)


def folded(wave: Floats) -> Floats:
    """The same wave, or its mirror image −wave, within ±0.5 and with a positive first phase."""
    return np.array(max(tuple(0.5 - (0.5 - sign * wave) % 1) for sign in (1, -1)))


def _distinct(waves: Floats) -> Floats:
    return np.array(list(dict.fromkeys(tuple(folded(wave)) for wave in waves)))


def acoustic_minima(moduli: Floats) -> tuple[Floats, Floats]:
    """The acoustic tensor's lowest minima and their normals, by descent, as a grid misses them."""
    steps = np.vstack([np.zeros(len(moduli)), neighbours(len(moduli))])
    starts = np.array(list(product(range(-2, 3), repeat=len(moduli))), float)
    normals = starts[len(starts) // 2 + 1 :]
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    for reach in 0.3 * 0.6 ** np.arange(22):
        near = normals[:, None] + reach * steps
        near /= np.linalg.norm(near, axis=2, keepdims=True)
        least = np.linalg.eigvalsh(np.einsum("ijkl,abj,abl->abik", moduli, near, near))[..., 0]
        normals = near[np.arange(len(near)), least.argmin(1)]
    order = np.argsort(least.min(1))
    repeated = np.tril(np.abs(normals[order] @ normals[order].T) > 0.999, -1).any(1)
    order = order[~repeated][:_SOFT_DIRECTIONS]
    return least.min(1)[order], normals[order]


def need(count: int, seam: int, in_space: bool = False) -> Need:
    """The memory that Bloch waves add to a solve of `count` unknowns, `seam` of them tied."""
    nbytes = WORKING_BYTES[2] * count + _BLOCH_FACTORS * factor_bytes(count) + _SEAM_BYTES * seam**2
    nbytes += in_space * factor_bytes(count, 3)  # its seam is condensed by a direct solve
    what = f"the check of longer modes on a seam of {seam:,} unknowns"
    return Need(nbytes, what, "mesh", "use a coarser mesh")
