"""A 3D lattice as a solid to print: a block of cells, or the filling of a part."""
