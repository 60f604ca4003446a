"""Frictionless contact in the plane, as a barrier in the energy (after Li et al. 2020)."""
