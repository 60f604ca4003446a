"""Lattices in three dimensions: nets, their solids, meshes, surfaces and features."""
