"""Shapes in 2D: their pores, domains, outlines, features and meshes."""
