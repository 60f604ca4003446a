"""The symmetric stream function that the network defines.

    ψ(x, t) = mean over the coset representatives (A, b) of det(A) · h(ρ(A x + b), t)

h is sampled on a grid of the lattice cell, and ψ is kept as its Fourier series up to a bandwidth,
without the constant term. The mean is then a phase and a permutation of the coefficients, so the
symmetry is exact, and moving a point costs the same whatever the network or the group's order.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from symcell.geometry.flow.network import Network
from symcell.geometry.symmetry.wallpaper import Group
from symcell.numerics.arrays import Floats, Integers
from symcell.numerics.compiling import jit


def waves(group: Group, bandwidth: float) -> tuple[Integers, Floats]:
    """One of each ± pair of the lattice's waves up to `bandwidth`: indices, and waves per tile."""
    reach = math.ceil(bandwidth * np.linalg.norm(group.lattice, axis=1).max()) + 1
    indices = np.mgrid[0 : reach + 1, -reach : reach + 1].reshape(2, -1).T
    indices = indices[(indices[:, 0] > 0) | (indices[:, 1] > 0)]
    frequency = np.linalg.norm(indices @ np.linalg.inv(group.lattice).T, axis=1)
    kept = (frequency <= bandwidth + 1e-9) | (np.abs(indices).sum(1) == 1)
    return indices[kept], frequency[kept]


class StreamFunction:
    """ψ = Σ C[a, b] Bₐ(u) B_b(v), with (u, v) the lattice coordinates.

    B is cos 2πmu for m = 0 … M, then sin 2πmu for m = 1 … M.
    """

    def __init__(
        self, group: Group, hidden: Sequence[int], bandwidth: float, input_bandwidth: float
    ) -> None:
        self.group, self.network = group, Network(*waves(group, input_bandwidth), hidden)
        self._waves, self._frequency = waves(group, bandwidth)
        self.harmonics: Integers = np.abs(self._waves).max(0)
        self.grid = 2 * self.harmonics + 4
        self._compiled: dict[int, tuple[Callable[..., Any], Callable[..., Any]]] = {}
        self._few_spectra = jax.jit(lambda theta: self.spectrum(theta, np.linspace(0, 1, 5)))

    def spectrum(self, theta: jax.Array, times: Floats) -> jax.Array:
        """ψ's complex amplitude for each wave, [times, waves]; its opposite has the conjugate."""
        rows, columns = self.grid
        grid = np.mgrid[:rows, :columns].reshape(2, -1).T / self.grid
        samples = self.network(theta, grid, times).reshape(len(times), rows, columns)
        plain = jnp.fft.fft2(samples) / (rows * columns)
        group = self.group
        to_lattice = np.linalg.inv(group.lattice.T)
        rotations = np.rint(to_lattice @ group.linear_parts @ group.lattice.T)
        # h(R u + t) has at the wave q what h has at k = R⁻ᵀ q, turned by the phase k · t.
        sources = np.rint(self._waves @ np.linalg.inv(rotations)).astype(int)
        phase = np.einsum("gwi,gi->gw", sources, group.shifts @ to_lattice.T)
        factor = np.linalg.det(rotations)[:, None] * np.exp(2j * np.pi * phase)
        return (plain[:, sources[..., 0] % rows, sources[..., 1] % columns] * factor[None]).mean(1)

    def coefficients(self, theta: jax.Array, times: Floats) -> jax.Array:
        """C at each time, [times, 2 Mᵤ + 1, 2 Mᵥ + 1]."""
        top_u, top_v = self.harmonics
        table = jnp.zeros((len(times), 2 * top_u + 1, 2 * top_v + 1), complex)
        place = self._waves + self.harmonics
        table = table.at[:, place[:, 0], place[:, 1]].set(self.spectrum(theta, times))
        return 2 * (_in_real_basis(top_u).T @ table @ _in_real_basis(top_v)).real

    def at_stages(self, steps: int) -> tuple[Callable[..., Any], Callable[..., Any]]:
        """C at each stage of some Runge-Kutta steps as a function of θ, and its VJP, compiled."""
        half_steps = (2 * np.arange(steps)[:, None] + np.array([0, 1, 1, 2])).ravel()

        def tables(theta: jax.Array) -> jax.Array:
            return self.coefficients(theta, np.linspace(0, 1, 2 * steps + 1))[half_steps]

        def tables_vjp(theta: jax.Array, weights: jax.Array) -> jax.Array:
            return jax.vjp(tables, theta)[1](weights)[0]

        return self._compiled.setdefault(steps, (jit(tables), jit(tables_vjp)))

    def initial_weights(self, seed: int, speed: float) -> Floats:
        """Random weights whose flow has this RMS speed.

        The gain is set so that output weights of unit norm would give unit speed. The group's
        mean cancels most of a random network, and by this one learning rate serves all 17.
        """
        theta = self.network.random_weights(seed)
        amplitudes = np.asarray(self._few_spectra(theta))
        power = 2 * (np.abs(2 * np.pi * self._frequency * amplitudes) ** 2).sum(1).mean()
        theta[-1] = -math.log(max(power, 1e-12)) / 2
        theta[-1 - self.network.widths[-1] : -1] *= speed
        return theta


def _in_real_basis(top: int) -> np.ndarray:
    """Row m + top holds exp(2πimu) in the basis B."""
    m = np.arange(-top, top + 1)[:, None]
    cosines = np.abs(m) == np.arange(top + 1)
    return np.hstack([cosines, 1j * np.sign(m) * cosines[:, 1:]])
