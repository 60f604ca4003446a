"""Symmetry groups, reference shapes, the neural flow, and meshes that follow it."""
