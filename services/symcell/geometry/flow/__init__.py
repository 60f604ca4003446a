"""The neural flow that keeps area and symmetry, and its VJP."""

from symcell.numerics import compiling  # noqa: F401 (sets JAX to float64)
