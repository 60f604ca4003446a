"""Finite-strain equilibrium of a specimen, and its adjoint."""
