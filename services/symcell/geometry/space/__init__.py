"""Lattices in 3D: their nets, solids, meshes, surfaces and features."""
