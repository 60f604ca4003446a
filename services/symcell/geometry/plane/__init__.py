"""Plane shapes: their pores, domains, outlines, features and meshes."""
