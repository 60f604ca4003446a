"""Strain energies, and the stress and tangent moduli that follow from them."""
