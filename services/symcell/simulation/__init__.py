"""Finite-strain equilibrium of a specimen or a periodic cell, and its adjoint."""

from symcell.numerics import compiling  # noqa: F401 (sets JAX to float64)
