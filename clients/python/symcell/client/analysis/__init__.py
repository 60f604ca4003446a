"""The analysis of a user's own part: its mesh, its material, and a mesh convergence study."""
