"""A shape parameterisation of your own: how stress changes with a strip's waist and its modulus."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy.spatial import Delaunay

from symcell.client import RemoteSolve, connect
from symcell.client.jax import as_jax

jax.config.update("jax_enable_x64", True)
x, y = (axis.ravel() for axis in np.meshgrid(np.linspace(-5, 5, 5), np.linspace(0, 20, 9)))
strip = np.stack([x, y], axis=1)

with connect() as client:
    solve = as_jax(RemoteSolve(client, strip, Delaunay(strip).simplices, strain=[0.1]))

    def stress(waist: float, young: float) -> jax.Array:
        points = jnp.stack([x * (1 - waist * jnp.sin(jnp.pi * y / 20)), y], axis=1)
        return solve(points, material={"young_mpa": young}).stress[-1]

    value, (by_waist, by_young) = jax.jit(jax.value_and_grad(stress, (0, 1)))(0.3, 2.0)
    print(f"stress {value:.4f} MPa; by waist {by_waist:.4f} MPa; by modulus {by_young:.4f}")
