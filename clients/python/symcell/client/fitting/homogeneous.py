"""A solid block under even strain, with the simulation service's own energies.

Everything is in principal logarithmic strains, whose conjugate is the Kirchhoff stress.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from symcell.numerics.energies import ENERGIES
from symcell.v1.arrays import Floats

MODES = {
    "uniaxial": ((1, 0, 0), (0, 1, 1)),
    "equibiaxial": ((1, 1, 0), (0, 0, 1)),
    "planar": ((1, 0, 0), (0, 0, 1)),
}
"""The strains that a test drives, and those that it leaves free of stress."""

_BATCH, _ITERATIONS = 64, 40


class Loaded(NamedTuple):
    """A homogeneous test's response, each [strains]; NaN where there is no equilibrium."""

    stress: Floats  # nominal, in MPa
    least_stiffness: Floats  # the tangent's least eigenvalue, in MPa
    volume: Floats  # deformed over undeformed


@functools.partial(jax.jit, static_argnums=0)
def _derivatives(model: str, strains: jax.Array, constants: jax.Array) -> tuple[jax.Array, ...]:
    def energy(strain: jax.Array) -> jax.Array:
        shape = 2 * (strain - strain.mean())
        i1, i2 = jnp.expm1(shape).sum(), jnp.expm1(-shape).sum()
        return ENERGIES[model](i1, i2, strain.sum(), constants)

    return jax.vmap(jax.hessian(energy))(strains), jax.vmap(jax.grad(energy))(strains)


def _state(model: str, strains: Floats, constants: Floats) -> tuple[Floats, Floats]:
    """Tangent [n, 3, 3] and stress [n, 3]. Padding lets all curves share compiled code."""
    padded = np.pad(strains, ((0, -len(strains) % _BATCH), (0, 0)))
    tangent, stress = map(np.asarray, _derivatives(model, padded, constants))
    return tangent[: len(strains)], stress[: len(strains)]


def load(model: str, constants: Floats, strain: Floats, mode: str) -> Loaded:
    """Solve one of MODES at these engineering strains. `constants` are in the energy's order."""
    driven, free = np.array(MODES[mode], float)
    strains = np.outer(np.log1p(strain), driven - free * driven.sum() / free.sum())  # same volume
    with np.errstate(all="ignore"):
        for _ in range(_ITERATIONS):
            tangent, stress = _state(model, strains, constants)
            step = (stress @ free / np.abs(tangent @ free @ free)).clip(-0.3, 0.3)
            if (settled := np.abs(step) < 1e-12).all():
                break
            strains -= np.outer(step, free)
    least = np.linalg.eigvalsh(np.where(settled[:, None, None], tangent, 0))[:, 0]
    values = stress[:, 0] / (1 + strain), least, np.exp(strains.sum(axis=1))
    return Loaded(*np.where(settled, values, np.nan))
