"""The benchmark case in JAX-FEM."""

import logging
from collections.abc import Callable
from importlib.metadata import version

import case
import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse
from jax_fem import logger
from jax_fem.generate_mesh import Mesh
from jax_fem.problem import Problem
from pardiso import Cholesky

jax.config.update("jax_enable_x64", True)
logger.setLevel(logging.WARNING)


class NeoHookean(Problem):
    def get_tensor_map(self) -> Callable[[jax.Array], jax.Array]:
        def stress(gradient: jax.Array) -> jax.Array:
            F = gradient + jnp.eye(2)
            cofactor = jnp.array([[F[1, 1], -F[1, 0]], [-F[0, 1], F[0, 0]]])
            J = F[0, 0] * F[1, 1] - F[0, 1] * F[1, 0]
            return case.MU * F + (case.LAMBDA * jnp.log(J) - case.MU) / J * cofactor

        return stress


class Model:
    version = version("jax-fem")
    settings = (
        f"JAX {jax.__version__} on {jax.default_backend()}, closed-form stress, jitted residual, "
        "Pardiso Cholesky with its ordering reused"
    )

    def __init__(self, points: np.ndarray, cells: np.ndarray) -> None:
        self.problem = NeoHookean(Mesh(points, cells), vec=2, dim=2, ele_type="TRI6")
        self.residual = jax.jit(lambda u: self.problem.compute_residual([u.reshape(-1, 2)])[0])
        self.free, self.lift = case.nodal_supports(points)
        self.cholesky = Cholesky(self.free)
        self.solve = self.cholesky.solve

    def forces(self, displacement: np.ndarray) -> np.ndarray:
        return np.asarray(self.residual(displacement)).ravel()

    def factorise(self, displacement: np.ndarray) -> None:
        problem = self.problem
        problem.newton_update([jnp.asarray(displacement.reshape(-1, 2))])
        self.tangent = scipy.sparse.csr_matrix((problem.V, (problem.I, problem.J)))
        self.cholesky.factorise(self.tangent)

    def tangent_times(self, vector: np.ndarray) -> np.ndarray:
        return self.tangent @ vector


if __name__ == "__main__":
    case.main(Model)
