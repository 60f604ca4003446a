"""Finite-strain equilibrium of a specimen, and its adjoint."""

from symcell.serving import jax_runtime

jax_runtime.configure()
