"""The symmetric stream function that the network defines.

    ψ(x, t) = mean over the coset representatives (A, b) of det(A) · h(ρ(A x + b), t)

h is sampled on a grid of the lattice cell, and ψ is kept as its Fourier series up to a bandwidth,
without the constant term. The mean is then a phase and a permutation of the coefficients, so the
symmetry is exact, and moving a point costs the same whatever the network or the group's order.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property, reduce

import numpy as np
import scipy.fft
from scipy.sparse import csr_array, kron

from symcell.geometry.flow.network import Network
from symcell.geometry.symmetry.space import SpaceGroup
from symcell.geometry.symmetry.wallpaper import Group
from symcell.numerics.arrays import Floats, Integers


def waves(lattice: Floats, bandwidth: float) -> tuple[Integers, Floats]:
    """The indices and frequencies (per tile) of the waves up to `bandwidth`, one of each ± pair."""
    reach = math.ceil(bandwidth * np.linalg.norm(lattice, axis=1).max()) + 1
    indices = np.indices([2 * reach + 1] * len(lattice)).reshape(len(lattice), -1).T - reach
    indices = indices[len(indices) // 2 + 1 :]
    frequency = np.linalg.norm(indices @ np.linalg.inv(lattice).T, axis=1)
    kept = (frequency <= bandwidth + 1e-9) | (np.abs(indices).sum(1) == 1)
    return indices[kept], frequency[kept]


class Potential(ABC):
    """A network's Fourier series, as a table C in a basis of cosines and sines along each axis."""

    _to_components: Floats = np.eye(1)  # from the series' components to the table's

    def __init__(
        self,
        group: Group | SpaceGroup,
        hidden: Sequence[int],
        bandwidth: float,
        input_bandwidth: float,
        smoothing: float = 0,
        outputs: int = 1,
    ) -> None:
        self.group = group
        self.network = Network(*waves(group.lattice, input_bandwidth), hidden, outputs)
        self._waves, self._frequency = waves(group.lattice, bandwidth)
        self._damping = 1 / (1 + (smoothing * self._frequency) ** 2)
        self.harmonics: Integers = np.abs(self._waves).max(0)
        self.grid = 2 * self.harmonics + 4
        self._table = (*[outputs] * (outputs > 1), *2 * self.harmonics + 1)

    def activations(self, steps: int) -> int:
        """Count the network's activations over the grid, for a flow of this many time steps."""
        return int(self.grid.prod()) * (2 * steps + 1) * sum(self.network.widths[1:])

    def coefficients(self, theta: Floats, times: Floats) -> Floats:
        """The table C at each time. An axis with M harmonics has 2 M + 1 entries."""
        return (self._spectrum(theta, times) @ self._to_table).real.reshape(-1, *self._table)

    def coefficients_vjp(self, theta: Floats, times: Floats, cotangent: Floats) -> Floats:
        """The gradient of cotangent · C with respect to θ."""
        by_plain = self._mean.T @ (self._to_table @ cotangent.reshape(len(times), -1).T)
        by_samples = self._transform(by_plain.T).real  # the transform is its own transpose
        return self.network.vjp(theta, self._features, times, by_samples)

    def initial_weights(self, seed: int, speed: float) -> Floats:
        """Random weights whose flow has this RMS speed.

        The gain is set so that output weights of unit norm would give unit speed. The group's
        mean cancels most of a random network, and this scaling lets all groups share a step size.
        """
        theta = self.network.random_weights(seed)
        amplitudes = self._spectrum(theta, np.linspace(0, 1, 5))
        power = 2 * (np.abs(self._speeds(amplitudes)) ** 2).sum(1).mean()
        theta[-1] = -math.log(max(power, 1e-12)) / 2
        theta[-1 - self.network.last : -1] *= speed
        return theta

    def _spectrum(self, theta: Floats, times: Floats) -> np.ndarray:
        """The complex amplitude for each wave, [times, waves]; its opposite has the conjugate."""
        return (self._mean @ self._transform(self.network(theta, self._features, times)).T).T

    def _transform(self, rows: np.ndarray) -> np.ndarray:
        found = scipy.fft.fftn(rows.reshape(-1, *self.grid), self.grid, norm="forward")
        return found.reshape(rows.shape)

    @cached_property
    def _features(self) -> Floats:
        uvw = np.indices(self.grid).reshape(len(self.grid), -1).T / self.grid
        return self.network.features(uvw)

    @abstractmethod
    def _speeds(self, amplitudes: np.ndarray) -> np.ndarray:
        """Convert the series' amplitudes to those of the velocity."""

    @cached_property
    @abstractmethod
    def _mean(self) -> csr_array: ...

    @cached_property
    def _to_table(self) -> csr_array:
        """C is the real part of the amplitudes times this: each wave and its opposite, in B."""
        whole = csr_array(reduce(kron, [csr_array(_in_real_basis(top)) for top in self.harmonics]))
        rows = np.ravel_multi_index((self._waves + self.harmonics).T, 2 * self.harmonics + 1)
        return csr_array(kron(csr_array(self._to_components), 2 * whole[rows]))


class StreamFunction(Potential):
    """ψ = Σ C[a, b] Bₐ(u) B_b(v), with (u, v) the lattice coordinates.

    B is cos 2πmu for m = 0 … M, then sin 2πmu for m = 1 … M.
    """

    def _speeds(self, amplitudes: np.ndarray) -> np.ndarray:
        return 2 * np.pi * self._frequency * amplitudes

    def invariant_modes(self) -> Floats:
        """Tables that span every ψ which it can give, [modes, ...]. Each has about unit speed."""
        ahead, back = (
            self._mean[:, np.ravel_multi_index(sign * self._waves.T, self.grid, "wrap")].toarray()
            for sign in (1, -1)
        )
        modes: list[np.ndarray] = []
        # The mean of each cosine and sine in turn. Eigenvectors would differ between machines.
        for mode in np.hstack([ahead + back, 1j * (ahead - back)]).T:
            mode = mode - sum(np.vdot(one, mode).real * one for one in modes)
            if (size := np.linalg.norm(mode)) > 1e-9:
                modes.append(mode / size)
        amplitudes = np.reshape(modes, (-1, len(self._waves))) * self._damping / (8**0.5 * np.pi)
        return (amplitudes @ self._to_table).real.reshape(-1, *self._table)

    def evaluate(self, tables: Floats, at: Floats) -> Floats:
        """ψ for each table at these lattice coordinates, [points, tables]."""
        across, down = (
            np.cos(2 * np.pi * (np.outer(one, np.r_[: top + 1, 1 : top + 1]) - sines / 4))
            for one, top in zip(at.T, self.harmonics, strict=True)
            for sines in [np.arange(2 * top + 1) > top]
        )
        return np.reshape([np.vecdot(across @ one, down) for one in tables], (-1, len(at))).T

    @cached_property
    def _mean(self) -> csr_array:
        """The mean over the cosets, from h's amplitudes on the grid to ψ's, [waves, grid]."""
        group = self.group
        to_lattice = np.linalg.inv(group.lattice.T)
        rotations = np.rint(to_lattice @ group.linear_parts @ group.lattice.T)
        # h(R u + t) has at the wave q what h has at k = R⁻ᵀ q, turned by the phase k · t.
        sources = np.rint(self._waves @ np.linalg.inv(rotations)).astype(int)
        phase = np.einsum("gwi,gi->gw", sources, group.shifts @ to_lattice.T)
        factor = np.linalg.det(rotations)[:, None] * np.exp(2j * np.pi * phase) / len(rotations)
        factor *= self._damping[None]
        columns = np.ravel_multi_index(sources.reshape(-1, 2).T, self.grid, "wrap")
        where = np.indices(factor.shape)[1].ravel(), columns
        return csr_array((factor.ravel(), where), (len(self._waves), self.grid.prod()))


def _in_real_basis(top: int) -> np.ndarray:
    """Row m + top holds exp(2πimu) in the basis B."""
    m = np.arange(-top, top + 1)[:, None]
    cosines = np.abs(m) == np.arange(top + 1)
    return np.hstack([cosines, 1j * np.sign(m) * cosines[:, 1:]])
